//! Decides whether an expression keeps its value when its variables move.
//!
//! Both sides are brought to a key in which integer arithmetic is a polynomial: an exact one where
//! the arithmetic cannot wrap, and one modulo the width elsewhere. Equal keys mean equal values,
//! provided that the program evaluates both sides and that memory is the same. Keys are never emitted.

use crate::analysis::Poly;
use crate::incrementalize::exprs::residue;
use crate::ir::{Expr, ExprKind, IntType, Operand, Rank, Type, Var};
use std::collections::BTreeMap;

/// What is added to each variable, without wrapping.
pub type Shift = BTreeMap<Var, Poly>;

pub fn same(expr: &Expr, shift: &Shift) -> bool {
    !expr.any(&mut |part| part.as_var().is_some_and(|var| shift.contains_key(var)))
        || key(expr, shift) == key(expr, &Shift::new())
}

pub fn equal(a: &Expr, b: &Expr) -> bool {
    a == b || key(a, &Shift::new()) == key(b, &Shift::new())
}

/// By how much `poly` exceeds its value after `shift`, if that is a constant.
pub fn excess(poly: &Poly, shift: &Shift) -> Option<i128> {
    (keyed(poly, &Shift::new()) - keyed(poly, shift)).as_constant()
}

fn exact(expr: &Expr) -> Poly {
    if expr.ty().is_pointer() { residue(expr) } else { Poly::of(expr) }
}

fn key(expr: &Expr, shift: &Shift) -> Expr {
    if expr.ty().is_int() || expr.ty().is_pointer() {
        encode(&keyed(&exact(expr), shift), expr.ty())
    } else {
        expr.map_children(&mut |child| key(child, shift))
    }
}

fn keyed(poly: &Poly, shift: &Shift) -> Poly {
    let keyed = poly.replace(&mut |atom| match atom.as_var() {
        Some(var) => Some(Poly::atom(atom) + shift.get(var)?),
        None => Some(Poly::atom(&atom_key(atom, shift))),
    });
    // A coefficient may have saturated, so this equals nothing else.
    if keyed.is_huge() { Poly::atom(&Var::local("huge", &Type::int()).expr()) } else { keyed }
}

fn atom_key(atom: &Expr, shift: &Shift) -> Expr {
    if let ExprKind::Binary(op, a, b) = atom.kind()
        && op.is_comparison()
        && !a.ty().is_floating()
    {
        let difference = encode(&keyed(&(exact(a) - exact(b)), shift), a.ty());
        return Expr::new(ExprKind::Binary(*op, difference, 0.into()), Type::int());
    }
    let wrapped = atom.ty().as_int().filter(|int| int.rank != Rank::Bool).map(|_| residue(atom));
    match wrapped.filter(|wrapped| wrapped.as_atom() != Some(atom)) {
        Some(wrapped) => encode(&keyed(&wrapped, shift), atom.ty()),
        None => atom.map_children(&mut |child| key(child, shift)),
    }
}

fn encode(poly: &Poly, ty: &Type) -> Expr {
    let number = |value| Expr::new(ExprKind::Int(value), IntType::new(Rank::LongLong, true, 64).into());
    let terms = poly.terms().flat_map(|(monomial, c)| std::iter::once(number(c)).chain(monomial.iter().cloned()));
    Expr::new(ExprKind::Builtin("polynomial".into(), terms.map(Operand::Value).collect()), ty.unqualified())
}
