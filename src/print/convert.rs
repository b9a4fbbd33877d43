//! Decides which casts C would make by itself.
//!
//! A cast is left out only if it keeps every value, so that no compiler warns, and if C converts
//! the bare operand to the very same type.

use crate::ir::{Expr, ExprKind, FloatKind, Quals, Type, TypeKind};

/// Whether the value is a bit-field's, which C promotes by its width rather than by its type.
pub fn is_bit_field(expr: &Expr) -> bool {
    match expr.kind() {
        ExprKind::Member(whole, name) => {
            whole.ty().as_record().and_then(|record| record.field(name)).is_some_and(|field| field.bit_width.is_some())
        }
        ExprKind::Assign(inner, _) | ExprKind::Comma(_, inner) => is_bit_field(inner),
        ExprKind::Update(update) => is_bit_field(&update.target),
        _ => false,
    }
}

/// Whether a cast of `from` to `to` is the decay of an array or a function.
pub fn decays(from: &Type, to: &Type) -> bool {
    let decayed = if let TypeKind::Function(_) = from.kind() { Some(from) } else { from.element() };
    decayed.is_some() && decayed == to.pointee()
}

/// Whether a cast to `to` takes a `double` that is no constant to `float`.
pub fn rounds_to_float(value: &Expr, to: &Type) -> bool {
    let is =
        |ty: &Type, wanted| matches!(ty.kind(), TypeKind::Float(kind) | TypeKind::Complex(kind) if *kind == wanted);
    let varies = &mut |part: &Expr| part.as_var().is_some_and(|var| !var.is_function());
    is(value.ty(), FloatKind::Double) && is(to, FloatKind::Float) && value.any(varies)
}

fn keeps_every_value(from: &Type, to: &Type) -> bool {
    match (from.kind(), to.kind()) {
        (TypeKind::Int(from), TypeKind::Int(to)) => to.covers(*from),
        (TypeKind::Int(from), TypeKind::Float(to)) => from.bits <= if *to == FloatKind::Float { 16 } else { 32 },
        (TypeKind::Float(from), TypeKind::Float(to)) => from < to,
        _ => false,
    }
}

/// The operand of a cast that keeps every value, or a small constant as an `int`.
pub fn narrower(expr: &Expr) -> Option<Expr> {
    match expr.kind() {
        ExprKind::Int(value) => i32::try_from(*value).ok().map(Expr::from),
        ExprKind::Cast(inner) if keeps_every_value(inner.ty(), expr.ty()) && !is_bit_field(inner) => {
            Some(inner.clone())
        }
        _ => None,
    }
}

/// Operands that the usual arithmetic conversions turn into `left` and `right`.
pub fn balanced(left: &Expr, right: &Expr) -> (Expr, Expr) {
    let ty = left.ty().unqualified();
    let bare = |operand: &Expr| narrower(operand).unwrap_or_else(|| operand.clone());
    let choices = [(bare(left), bare(right)), (left.clone(), bare(right)), (bare(left), right.clone())];
    let same =
        |(a, b): &(Expr, Expr)| ty.is_arithmetic() && right.ty().unqualified() == ty && a.ty().common(b.ty()) == ty;
    choices.into_iter().find(same).unwrap_or_else(|| (left.clone(), right.clone()))
}

/// An operand that the integer promotions turn into `expr`.
pub fn unpromoted(expr: &Expr) -> Expr {
    narrower(expr).filter(|bare| bare.ty().promoted() == expr.ty().unqualified()).unwrap_or_else(|| expr.clone())
}

/// An expression that assignment to the type of `expr` turns into `expr`.
pub fn unconverted(expr: &Expr) -> Expr {
    match expr.kind() {
        ExprKind::Cast(inner) if expr.ty().is_pointer() && inner.as_int() == Some(0) => 0.into(),
        ExprKind::Cast(inner) if assignable_pointer(inner.ty(), expr.ty()) => inner.clone(),
        _ => narrower(expr).unwrap_or_else(|| expr.clone()),
    }
}

fn assignable_pointer(from: &Type, to: &Type) -> bool {
    let (Some(from), Some(to)) = (from.pointee(), to.pointee()) else { return false };
    let flags = |quals: Quals| [quals.constant, quals.volatile, quals.restrict];
    let keeps_qualifiers = flags(from.innermost().quals).into_iter().zip(flags(to.quals)).all(|(old, new)| new || !old);
    let is_function = |ty: &Type| matches!(ty.kind(), TypeKind::Function(_));
    let related =
        from.kind() == to.kind() || ((from.is_void() || to.is_void()) && !is_function(from) && !is_function(to));
    related && keeps_qualifiers && from.quals.atomic == to.quals.atomic
}
