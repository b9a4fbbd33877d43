//! Small operations on expressions that every part of the pass needs.

use crate::analysis::Poly;
use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, Type, UnOp, Var};
use std::collections::{BTreeMap, BTreeSet};

pub fn mentions_any(expr: &Expr, vars: &BTreeSet<Var>) -> bool {
    expr.any(&mut |part| part.as_var().is_some_and(|var| vars.contains(var)))
}

/// `expr` with `value` in the place of `var`.
pub fn with(expr: &Expr, var: &Var, value: &Expr) -> Expr {
    expr.substitute(&BTreeMap::from([(var.clone(), value.cast(var.ty()))]))
}

/// The type in which arithmetic on `ty` wraps. Any but an integer type stays as it is.
pub fn unsigned(ty: &Type) -> Type {
    ty.promoted().as_int().map_or_else(|| ty.unqualified(), |int| int.unsigned().into())
}

/// The width of an integer type; 64 for a pointer.
pub fn bits(ty: &Type) -> u32 {
    ty.as_int().map_or(64, |int| int.bits)
}

pub fn is_signed(ty: &Type) -> bool {
    ty.as_int().is_some_and(|int| int.signed)
}

/// The value of an integer modulo the width of its type, or of a pointer modulo 2^64.
pub fn residue(expr: &Expr) -> Poly {
    match expr.ty().as_int() {
        Some(int) => Poly::modulo(expr, int.bits, &mut |_, _| false),
        None => Poly::exact(expr, &mut |_, int| int.bits == 64),
    }
}

/// The value of an integer or pointer if nothing in it wraps. Only estimates may rest on it.
pub fn estimate(expr: &Expr) -> Poly {
    Poly::exact(expr, &mut |_, _| true)
}

/// `poly` as a value of the integer or pointer type `ty`, computed without overflow.
pub fn value_of(poly: &Poly, ty: &Type, offset: &Type) -> Option<Expr> {
    if !ty.is_pointer() {
        return poly.to_wrapping_expr(ty);
    }
    let is_base = |atom: &&Expr| atom.ty().is_pointer() && poly.linear_in(atom).is_some_and(|(a, _)| a == 1.into());
    let base = poly.atoms().into_iter().find(is_base)?;
    let rest = poly.clone() - Poly::atom(base);
    Some(if rest.is_zero() { base.clone() } else { base.offset(rest.to_wrapping_expr(offset)?) }.cast(ty))
}

/// An expression that is defined for all values of its variables, and equals `expr` where that is
/// defined. `may_read` answers for each object in memory.
pub fn total(expr: &Expr, may_read: &mut dyn FnMut(&Expr) -> Option<Expr>) -> Option<Expr> {
    use ExprKind as K;
    let ty = expr.ty();
    match expr.kind() {
        K::Int(_) | K::Float(_) | K::SizeOf(_) | K::Var(_) => return Some(expr.clone()),
        K::Deref(_) | K::Member(..) => return may_read(expr),
        K::Cast(from) if from.ty().is_floating() && !ty.is_floating() => return None,
        K::Binary(BinOp::Div | BinOp::Rem, _, by) if ty.is_int() && by.as_int().is_none_or(|by| by <= 0) => {
            return None;
        }
        K::Binary(BinOp::Shl | BinOp::Shr, _, by) if !(0..bits(ty).into()).contains(&by.as_int()?) => return None,
        K::Cast(_) | K::Unary(..) | K::Binary(..) | K::Cond(..) => {}
        _ => return None,
    }
    let mut operands = expr.children().into_iter().map(|child| total(child, may_read)).collect::<Option<Vec<_>>>()?;
    let wrapping = |operand: &Expr| operand.cast(&unsigned(ty));
    Some(match (expr.kind(), operands.as_slice()) {
        (K::Unary(UnOp::Neg, _), [a]) if is_signed(ty) => Expr::unary(UnOp::Neg, wrapping(a)).cast(ty),
        (K::Binary(op @ (BinOp::Add | BinOp::Sub | BinOp::Mul | BinOp::Shl), ..), [a, b]) if is_signed(ty) => {
            wrapping(a).op(*op, wrapping(b)).cast(ty)
        }
        _ => expr.map_children(&mut |_| operands.remove(0)),
    })
}

/// The name of the first variable in `expr`, which for a place in memory is its array's.
pub fn name_in(expr: &Expr) -> &str {
    let mut first = None;
    expr.walk(&mut |part| first = first.or(part.as_var()));
    first.map_or("memory", Var::name)
}

/// Replaces the outermost statements for which `f` has an answer. It sees the statements of `block` themselves.
pub fn replace_stmts(block: &[Stmt], f: &mut dyn FnMut(&Stmt) -> Option<Block>) -> Block {
    let mut out = Block::new();
    for stmt in block {
        out.extend(f(stmt).unwrap_or_else(|| vec![stmt.map_blocks(&mut |inner| replace_stmts(inner, f))]));
    }
    out
}
