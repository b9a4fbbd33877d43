//! Unfolds one round of a term, to find that it changes by the same amount at every index.
//!
//! ```text
//! min over j of Σ a[j..=i]      each term gains a[i], and so does their minimum
//! ```
//!
//! A sum of terms gains the amount once for each, modulo 2^n. A minimum or maximum gains it only
//! if the terms never wrap: they must be signed. The new value is then one that the user's loop
//! computes too, so it does not matter that the amount is added unsigned.

use super::{Change, Objection, Pace};
use crate::analysis::{Facts, simplify};
use crate::incrementalize::exprs::{bits, is_signed, mentions_any, unsigned, with};
use crate::incrementalize::shape::same::{Shift, excess, same};
use crate::incrementalize::shape::{Fold, Op, Reduction, Side, without_widening};
use crate::ir::{BinOp, Expr, ExprKind, Type, UnOp, conjuncts};

/// What a round adds to each term of `reduction` that the previous round had too.
pub fn drift(reduction: &Reduction, change: &Change) -> Result<Expr, Objection> {
    let (span, motion, op) = (change.span, change.motion, reduction.monoid.op);
    let fixed = Side::BOTH.into_iter().find(|side| motion.end(*side).is_fixed()).ok_or(None)?;
    let other = motion.end(fixed.other());
    let regular = !mentions_any(&reduction.term, &change.round.erratic) && reduction.monoid.ty.is_int();
    if other.loses()
        || motion.outlasts_gaps
        || !matches!(other.pace, Pace::Exactly(_))
        || !regular
        || !(op == Op::Sum || op.selects())
    {
        return Err(None);
    }
    let mut facts = change.known.facts.clone();
    let is_old = other.grows().then(|| span.index.expr().op(BinOp::Ne, span.end(fixed.other())));
    conjuncts(&span.holds()).iter().chain(&is_old).for_each(|fact| facts.assume(fact, true));
    let unfolding = Unfolding { change, facts, ty: unsigned(&reduction.monoid.ty) };
    match unfolding.difference(&reduction.term, op.selects()) {
        // Any element of both rounds will do to compute it.
        Some(amount) => {
            Ok(simplify::expr(change.known.cx.program, &Facts::default(), &with(&amount, &span.index, span.end(fixed))))
        }
        None => Err(unfolding.difference(&reduction.term, false).map(|_| {
            let (name, kind) = (reduction.var.name(), op.name());
            format!("the terms of '{name}' may wrap, so their {kind} does not move with them; use a signed type")
        })),
    }
}

struct Unfolding<'a> {
    change: &'a Change<'a>,
    /// About an index that both rounds have.
    facts: Facts,
    ty: Type,
}

impl Unfolding<'_> {
    fn back(&self) -> Shift {
        self.change.round.back_along(&self.change.span.index, self.change.motion.shift)
    }

    fn is_uniform(&self, expr: &Expr) -> bool {
        same(expr, &Shift::from([(self.change.span.index.clone(), 1.into())]))
    }

    /// `expr` less its previous value, in `ty`, if that is the same at every index: as an integer if
    /// `exactly`, else modulo the width of `ty`.
    fn difference(&self, expr: &Expr, exactly: bool) -> Option<Expr> {
        let exactly = exactly || bits(expr.ty()) < bits(&self.ty);
        match expr.kind() {
            _ if self.change.keeps(expr) => Some(Expr::int(0, &self.ty)),
            _ if !expr.ty().is_int() => None,
            _ if !expr.mentions(&self.change.span.index) && !Fold::is_in(expr) => {
                Some(expr.cast(&self.ty) - self.change.round.earlier(expr, &1.into()).cast(&self.ty))
            }
            ExprKind::Cast(from) if !exactly || without_widening(expr) != expr => {
                self.difference(if exactly { without_widening(expr) } else { from }, exactly)
            }
            ExprKind::Binary(op @ (BinOp::Add | BinOp::Sub), a, b) if !exactly || is_signed(expr.ty()) => {
                Some(self.difference(a, exactly)?.op(*op, self.difference(b, exactly)?))
            }
            _ => {
                let fold = Fold::of(expr).filter(|fold| fold.op == Op::Sum && (fold.exact || !exactly))?;
                let joined = [0, self.change.motion.shift].into_iter().find_map(|shift| self.joined(&fold, shift))?;
                Some(self.difference(&fold.initial, exactly)? + joined)
            }
        }
    }

    /// The one term that a sum has and lacked a round ago, when its elements were `shift` further on.
    fn joined(&self, fold: &Fold, shift: i128) -> Option<Expr> {
        let (span, mut back) = (&fold.span, self.back());
        let facts = self.facts.proves(&span.entered).then(|| self.facts.with(&span.entered, true));
        let gained =
            |side: Side| Some((excess(&facts.as_ref()?.poly(span.end(side)), &back)? + shift) * span.outward(side));
        let side = match (gained(Side::First)?, gained(Side::Last)?) {
            (1, 0) => Side::First,
            (0, 1) => Side::Last,
            _ => return None,
        };
        back.insert(span.index.clone(), shift.into());
        let element = with(&fold.term, &span.index, span.end(side));
        // A narrower sum is exact here, but only its signed terms say by how much it grew.
        let widened =
            if bits(element.ty()) < bits(&self.ty) { signed_operand(&element, fold.initial.ty())? } else { element };
        let uniform = self.is_uniform(&widened) || self.is_uniform_at(fold, side);
        (same(&fold.term, &back) && uniform).then(|| widened.cast(&self.ty))
    }

    /// Whether the end at `side` is the same element for every index, though it is spelled with it.
    fn is_uniform_at(&self, fold: &Fold, side: Side) -> bool {
        let next = Shift::from([(self.change.span.index.clone(), 1.into())]);
        let end = self.facts.with(&fold.span.entered, true).poly(fold.span.end(side));
        let along = |by: i128| next.clone().into_iter().chain([(fold.span.index.clone(), (-by).into())]).collect();
        excess(&end, &next).is_some_and(|by| same(&fold.term, &along(by)))
    }
}

/// A term that is added to a sum of the signed type `ty`, as a value of that type.
fn signed_operand(term: &Expr, ty: &Type) -> Option<Expr> {
    let subtracts =
        term.any(&mut |part| matches!(part.kind(), ExprKind::Unary(UnOp::Neg, _)) && part.ty() == term.ty());
    (!subtracts).then(|| term.cast(ty))
}
