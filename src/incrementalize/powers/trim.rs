//! Steps 5 and 6: tests a maintained value instead of the counter, and drops what can be retrieved.
//!
//! A loop that runs while its power `u` is at least 1 may as well run while `u * u` is. Its last round
//! halves 1, so a maintained `2 * m * u` is `m` on exit, and `m` itself need not be kept.

use super::basis::{Basis, Element};
use super::halving::{Halving, assigned_value};
use super::whole;
use crate::analysis::vars::{assigned, mentioned};
use crate::analysis::{Facts, Poly};
use crate::incrementalize::exprs::bits;
use crate::incrementalize::shape::leaves_early;
use crate::ir::{BinOp, Block, Expr, Loop, Stmt, Var, map_stmts};

pub struct Trimmed {
    pub looped: Loop,
    /// Gives the dropped variables their final values.
    pub retrieval: Block,
    pub dropped: Vec<Var>,
}

/// `ends_round` says that halving the power is the last thing that a round does.
pub fn trim(looped: Loop, ends_round: bool, halving: Option<&Halving>, basis: &Basis) -> Trimmed {
    let mut trimmed = Trimmed { looped, retrieval: Block::new(), dropped: Vec::new() };
    let Some(halving) = halving.filter(|halving| runs_to_zero(&trimmed.looped, halving)) else { return trimmed };
    let power = halving.power.expr();
    let is_pure_power = |element: &&Element| matches!(element.poly.terms().collect::<Vec<_>>()[..], [(monomial, 1)] if monomial.iter().all(|atom| *atom == power) && !monomial.is_empty());
    let witness = basis.elements.iter().find(is_pure_power).map_or(power.clone(), |element| element.var.expr());
    trimmed.looped.condition = witness.op(BinOp::Ne, 0);
    if leaves_early(&trimmed.looped) {
        return trimmed;
    }
    for element in basis.elements.iter().filter(|_| halving.by == 1 && ends_round) {
        if let [(monomial, factor)] = element.poly.terms().collect::<Vec<_>>()[..]
            && let [other] = monomial.iter().filter(|atom| **atom != power).collect::<Vec<_>>()[..]
            && let Some(var) = other.as_var().filter(|var| bits(var.ty()) <= bits(element.var.ty()))
            && factor == 1 << basis.degree(monomial)
            && monomial.len() > 1
        {
            trimmed.retrieve(var, element.var.expr());
        }
    }
    trimmed.retrieve(&halving.power, 0.into());
    if let Some((counter, least)) = &halving.exponent {
        trimmed.dropped.retain(|var| *var != halving.power);
        trimmed.retrieve(counter, Expr::int(-least - 1, counter.ty()));
    }
    trimmed
}

/// Whether the loop's condition holds exactly while the power is not zero.
fn runs_to_zero(looped: &Loop, halving: &Halving) -> bool {
    let (mut facts, power) = (Facts::default(), Poly::atom(&halving.power.expr()));
    let margin = match &halving.exponent {
        Some((counter, least)) => Poly::atom(&counter.expr()) + *least,
        None => power - 1,
    };
    // It goes down from a start that is not negative, and the loop would have ended at -1.
    facts.assume_non_negative(margin.clone() + 1);
    let wraps = halving
        .exponent
        .as_ref()
        .is_some_and(|(counter, least)| counter.ty().as_int().is_none_or(|int| !int.holds(-least - 1)));
    halving.by > 0
        && !wraps
        && facts.with(&looped.condition, true).proves_non_negative(&margin)
        && facts.with(&looped.condition, false).proves_non_negative(&(-margin - 1))
}

impl Trimmed {
    /// Stops maintaining `var`, if nothing else in the loop reads it.
    fn retrieve(&mut self, var: &Var, value: Expr) {
        let without = |block: &[Stmt]| {
            map_stmts(block, &mut |stmt| assigned_value(&stmt, var).is_none().then_some(stmt).into_iter().collect())
        };
        let looped = Loop { body: without(&self.looped.body), step: without(&self.looped.step), ..self.looped.clone() };
        if assigned(&whole(&self.looped)).contains(var) && !mentioned(&whole(&looped)).contains(var) {
            self.looped = looped;
            self.retrieval.push(Stmt::assign(var, value));
            self.dropped.push(var.clone());
        }
    }
}
