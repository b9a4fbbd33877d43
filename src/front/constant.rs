//! Integer constant expressions, which C needs for array lengths, enumerators and `case`.

use crate::ir::{BinOp, Expr, ExprKind, Length, Target, TypeKind, UnOp};

/// The value of `expr`, if it is an integer that is the same for every compiler of the target.
pub fn value(expr: &Expr, target: &Target) -> Option<i128> {
    let value = |expr| value(expr, target);
    let int = expr.ty().as_int()?;
    let exact = match expr.kind() {
        ExprKind::Int(value) => *value,
        ExprKind::SizeOf(ty) => target.size_of(ty)?.into(),
        ExprKind::Cast(inner) => match inner.kind() {
            ExprKind::Float(spelling) => whole_number(spelling).filter(|whole| int.holds(*whole))?,
            _ => value(inner)?,
        },
        ExprKind::Unary(UnOp::Neg, inner) => -value(inner)?,
        ExprKind::Unary(UnOp::BitNot, inner) => !value(inner)?,
        ExprKind::Unary(UnOp::Not, inner) => (value(inner)? == 0).into(),
        ExprKind::Cond(condition, yes, no) => value(if value(condition)? != 0 { yes } else { no })?,
        ExprKind::Binary(op, left, right) => match op {
            BinOp::And => (value(left)? != 0 && value(right)? != 0).into(),
            BinOp::Or => (value(left)? != 0 || value(right)? != 0).into(),
            _ => op.apply(value(left)?, value(right)?, int.bits)?,
        },
        _ => return None,
    };
    Some(int.wrap(exact))
}

/// The value of a decimal constant such as `1e6`, if every floating type holds it exactly.
fn whole_number(spelling: &str) -> Option<i128> {
    let number: f64 = spelling.parse().ok()?;
    (number.fract() == 0.0 && number < 2_f64.powi(53)).then_some(number as i128)
}

/// The value of `sizeof array / sizeof array[0]`, which does not depend on the element's layout.
pub fn element_count(op: BinOp, left: &Expr, right: &Expr) -> Option<i128> {
    let (BinOp::Div, ExprKind::SizeOf(whole), ExprKind::SizeOf(part)) = (op, left.kind(), right.kind()) else {
        return None;
    };
    let TypeKind::Array(element, Length::Fixed(length)) = whole.kind() else { return None };
    (element.kind() == part.kind() && !part.is_variably_modified()).then_some((*length).into())
}

/// Whether the C compiler can evaluate `expr`, though perhaps only with the layout of a struct.
pub fn is_constant(expr: &Expr) -> bool {
    !expr.any(&mut |part| match part.kind() {
        ExprKind::SizeOf(ty) => ty.is_variably_modified(),
        ExprKind::Builtin(name, _) => !matches!(&**name, "_Alignof" | "__alignof__" | "__builtin_offsetof"),
        ExprKind::Var(_) | ExprKind::Str(_) | ExprKind::Compound(_) => true,
        ExprKind::Comma(..) | ExprKind::Statements(..) | ExprKind::Call(..) => true,
        _ => false,
    })
}

/// Whether evaluating `expr` twice, or not at all, could show.
pub fn has_effects(expr: &Expr) -> bool {
    expr.any(&mut |part| match part.kind() {
        ExprKind::Call(..) | ExprKind::Assign(..) | ExprKind::Update(_) | ExprKind::Statements(..) => true,
        ExprKind::Builtin(..) => !is_constant(part),
        _ => part.ty().quals.volatile || part.ty().quals.atomic,
    })
}
