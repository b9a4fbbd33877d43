//! Carries reductions: an element joins by the operation, and leaves by its inverse or through a cache.

use super::cache::Cache;
use super::{Buffer, Ends, Outcome, Room, Values};
use crate::incrementalize::derive::{Pace, Part, Retrieval};
use crate::incrementalize::exprs::{bits, is_signed, residue, unsigned, with};
use crate::incrementalize::find::Found;
use crate::incrementalize::shape::{Lowering, Op, Round, Side, Span};
use crate::ir::{BinOp, Block, Expr, Stmt, Var};
use std::collections::BTreeMap;

pub struct Combined<'a> {
    found: &'a Found<'a>,
    round: &'a Round<'a>,
    results: &'a [Retrieval],
    /// The parts that need no cache, each with its variable.
    plain: Vec<(&'a Part, Var)>,
    cache: Option<Cache<'a>>,
}

impl<'a> Combined<'a> {
    pub fn new(found: &'a Found<'a>, round: &'a Round<'a>, results: &'a [Retrieval]) -> Self {
        let parts = found.plan.parts().iter().map(|part| (part, part.value.twin()));
        let (cached, plain) = parts.partition(|(part, _)| found.plan.caches(part));
        Self { found, round, results, plain, cache: Cache::new(found, cached) }
    }

    fn each_plain(&self, f: &dyn Fn(&Part, &Var) -> Block) -> Block {
        self.plain.iter().flat_map(|(part, kept)| f(part, kept)).collect()
    }
}

impl Values for Combined<'_> {
    fn kept(&self) -> Vec<Var> {
        self.plain.iter().map(|(_, kept)| kept.clone()).chain(self.cache.iter().flat_map(Cache::kept)).collect()
    }

    fn empty(&self) -> Option<Vec<Expr>> {
        self.plain.iter().map(|(part, _)| part.drift.is_none().then(|| part.monoid.identity())).collect()
    }

    fn buffers(&self) -> Vec<&Buffer> {
        self.cache.iter().flat_map(Cache::buffers).collect()
    }

    fn room(&self, forget: &[Stmt]) -> Room {
        self.cache.as_ref().map(|cache| cache.room(forget)).unwrap_or_default()
    }

    fn restart(&self, ends: &Ends, lowering: &Lowering) -> Block {
        let span = Span { index: ends.span.index.twin(), ..ends.span.clone() };
        let term = |part: &Part| with(&part.term, &ends.span.index, &span.index.expr());
        let mut out = self.each_plain(&|part, kept| vec![Stmt::assign(kept, part.monoid.identity())]);
        if !self.plain.is_empty() {
            let add = |inside: &Lowering| {
                self.each_plain(&|part, kept| inside.accumulate(&part.monoid, kept, &term(part), Side::Last))
            };
            out.extend(lowering.over(&span, &add));
        }
        out.extend(self.cache.iter().flat_map(|cache| cache.fill(ends, lowering)));
        out
    }

    fn update(&self, ends: &Ends, lowering: &Lowering) -> Block {
        let at_once = |part: &Part, kept: &Var| drift_and_join(part, kept, ends, lowering);
        let drifted =
            |part: &Part, kept: &Var| at_once(part, kept).unwrap_or_else(|| drift(part, kept, ends, lowering));
        let (index, mut out) = (&ends.span.index, self.each_plain(&drifted));
        // The facts are about this round, and the terms that leave are those of the last.
        let unaided = Lowering { cx: lowering.cx, facts: Default::default() };
        let earlier = |part: &Part, at: &Expr| with(&self.round.earlier(&part.term, &ends.rounds_since()), index, at);
        out.extend(self.cache.iter().map(|cache| cache.advance(ends)));
        for side in Side::BOTH {
            if !self.plain.is_empty() {
                out.extend(ends.each_left(side, &|at| {
                    self.each_plain(&|part, kept| take_out(&unaided, part, kept, &earlier(part, at)))
                }));
            }
            out.extend(ends.each_joined(side, &|at| {
                let plain = self.each_plain(&|part, kept| match at_once(part, kept) {
                    Some(_) => Block::new(),
                    None => lowering.accumulate(&part.monoid, kept, &with(&part.term, index, at), side),
                });
                plain.into_iter().chain(self.cache.iter().flat_map(|cache| cache.push(index, at, lowering))).collect()
            }));
        }
        out
    }

    fn look_ahead(&self, ends: &Ends, lowering: &Lowering) -> Block {
        let is_certain =
            |side: &Side| ends.motion.end(*side).loses() && ends.motion.end(*side).pace == Pace::Exactly(true);
        let leave = |side| {
            self.each_plain(&|part, kept| {
                take_out(lowering, part, kept, &with(&part.term, &ends.span.index, ends.span.end(side)))
            })
        };
        Side::BOTH.into_iter().filter(is_certain).flat_map(leave).collect()
    }

    fn results(&self, ends: &Ends, lowering: &Lowering, work: &mut Block) -> Vec<Outcome> {
        let mut wholes: BTreeMap<Var, Expr> =
            self.plain.iter().map(|(part, kept)| (part.value.clone(), kept.expr())).collect();
        wholes.extend(self.cache.iter().flat_map(|cache| cache.wholes(ends, lowering, work)));
        let outcome = |Retrieval { var, monoid, value }: &Retrieval| {
            let (all, value) =
                (Var::local(monoid.op.name(), &monoid.ty), lowering.value(&value.substitute(&wholes), work));
            work.push(Stmt::define(&all, value));
            let (initial, all) = (self.found.initial(var), all.expr());
            Outcome {
                var: var.clone(),
                value: monoid.combine(&initial, &all),
                is_trusted: monoid.is_trusted(&initial, &all),
            }
        };
        self.results.iter().map(outcome).collect()
    }
}

fn take_out(lowering: &Lowering, part: &Part, from: &Var, term: &Expr) -> Block {
    let mut out = Block::new();
    let term = lowering.value(term, &mut out);
    out.extend(part.monoid.inverse().map(|inverse| Stmt::assign(from, from.expr().op(inverse, term))));
    out
}

/// Applies what the round adds to every term that stays.
fn drift(part: &Part, kept: &Var, ends: &Ends, lowering: &Lowering) -> Block {
    let (mut out, ty) = (Block::new(), unsigned(kept.ty()));
    let Some(mut amount) = part.drift.clone() else { return out };
    if part.monoid.op == Op::Sum {
        amount = amount * (ends.reach() + 1 - ends.crossed(Side::First) - ends.crossed(Side::Last)).cast(&ty);
    }
    let amount = lowering.value(&amount, &mut out);
    out.push(Stmt::assign(kept, kept.expr().cast(&ty) + amount));
    out
}

/// `min(kept + x, x)` as `kept < 0 ? kept + x : x`, in which the test need not wait for the addition.
fn drift_and_join(part: &Part, kept: &Var, ends: &Ends, lowering: &Lowering) -> Option<Block> {
    let amount = part.drift.as_ref().filter(|_| part.monoid.op.selects() && is_signed(kept.ty()))?;
    let side = Side::BOTH.into_iter().find(|side| ends.motion.end(*side).grows())?;
    let joining = lowering.without_trivial_folds(&with(&part.term, &ends.span.index, ends.span.end(side)));
    let x = residue(amount);
    if x.as_atom().is_none() || x != residue(&joining) || bits(kept.ty()) != bits(amount.ty()) {
        return None;
    }
    let mut out = Block::new();
    let x = lowering.operand(amount, &mut out);
    let helps = kept.expr().op(if part.monoid.op == Op::Min { BinOp::Lt } else { BinOp::Gt }, 0);
    out.push(Stmt::assign(kept, helps.select((kept.expr().cast(x.ty()) + &x).cast(kept.ty()), x.cast(kept.ty()))));
    Some(out)
}
