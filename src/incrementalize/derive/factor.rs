//! Discovers auxiliary reductions, by moving what changes from round to round out of a term.
//!
//! ```text
//! Σ (k - i) * a[k]    =    Σ k * a[k]  -  i * Σ a[k]          in the integers modulo 2^n
//! max (b[i] - a[k])   =    b[i]  -  min a[k]                  where the subtraction is signed
//! ```

use super::Change;
use crate::analysis::Poly;
use crate::incrementalize::exprs::{bits, is_signed, residue, total, unsigned};
use crate::incrementalize::shape::{Monoid, Op, Reduction, without_widening};
use crate::ir::{BinOp, Expr, ExprKind, Type, Var};
use std::collections::BTreeMap;

/// The value of `reduction` over an entered range, in terms of those that it hands to `carry`.
pub fn factor(reduction: &Reduction, change: &Change, carry: &mut dyn FnMut(Monoid, Expr) -> Expr) -> Option<Expr> {
    match reduction.monoid.op {
        Op::Sum => {
            let products = expand(&reduction.term, change)?;
            let product = |(outside, term): (Expr, Expr)| outside * carry(reduction.monoid.clone(), term);
            products.into_iter().map(product).reduce(|a, b| a + b)
        }
        Op::Min | Op::Max => shifted_extreme(reduction, change, carry),
        _ => None,
    }
}

/// `term` as a sum of products, each of a factor without the index and a term that the round keeps.
fn expand(term: &Expr, change: &Change) -> Option<Vec<(Expr, Expr)>> {
    let (index, ty) = (&change.span.index, term.ty());
    if let ExprKind::Cond(condition, yes, no) = term.kind() {
        let under = |(outside, term): (Expr, Expr)| {
            let term = Expr::new(ExprKind::Cond(condition.clone(), term, no.clone()), ty.clone());
            // The condition may never hold, and then the user's loop never evaluates the factor.
            Some((total(&outside, &mut |_| None)?, term))
        };
        let guards = no.as_int() == Some(0) && change.keeps(condition);
        return guards.then(|| expand(yes, change)?.into_iter().map(under).collect())?;
    }
    let mut groups = BTreeMap::<Expr, Poly>::new();
    let poly = from_position(residue(term), bits(ty), change)?;
    for (monomial, coefficient) in poly.terms() {
        let (inside, outside): (Vec<Expr>, _) = monomial.iter().cloned().partition(|atom| atom.mentions(index));
        let group = groups.entry(Poly::term(inside, 1).to_expr(ty)?).or_default();
        *group = group.clone() + Poly::term(outside, coefficient);
    }
    let product =
        |(inside, outside): (Expr, Poly)| Some((outside.to_expr(ty)?, inside)).filter(|pair| change.keeps(&pair.1));
    groups.into_iter().map(product).collect()
}

/// `poly` with the index written as the element's position, which a shift does not change, less an offset.
fn from_position(poly: Poly, width: u32, change: &Change) -> Option<Poly> {
    let (index, shift) = (change.span.index.expr(), change.motion.shift);
    if shift == 0 || !poly.atoms().contains(&index) {
        return Some(poly);
    }
    let counters = change.round.steps.iter().filter(|(var, _)| var.ty().is_int());
    let offset = |(var, step): (&Var, &Poly)| (Poly::atom(&var.expr()) * shift).divided(step.as_constant()?);
    let offset = counters.filter_map(offset).next()?;
    let cx = change.known.cx;
    let ty = if width == 64 { cx.count_type() } else { unsigned(&Type::int()) };
    let position = Poly::atom(&(Poly::atom(&index) + &offset).to_expr(&ty)?);
    Some(poly.replace(&mut |atom| (*atom == index).then(|| position.clone() - &offset))).filter(|poly| !poly.is_huge())
}

fn shifted_extreme(
    reduction: &Reduction,
    change: &Change,
    carry: &mut dyn FnMut(Monoid, Expr) -> Expr,
) -> Option<Expr> {
    let term = without_widening(&reduction.term);
    let ExprKind::Binary(operator @ (BinOp::Add | BinOp::Sub), a, b) = term.kind() else { return None };
    let index = &change.span.index;
    let inside = if a.mentions(index) { a } else { b };
    if !is_signed(term.ty()) || (a.mentions(index) && b.mentions(index)) || !change.keeps(inside) {
        return None;
    }
    let reversed = *operator == BinOp::Sub && !a.mentions(index);
    let op = if reversed == (reduction.monoid.op == Op::Max) { Op::Min } else { Op::Max };
    let extreme = carry(Monoid::new(op, term.ty()), inside.cast(term.ty()));
    Some(if a.mentions(index) { extreme.op(*operator, b) } else { a.op(*operator, extreme) })
}
