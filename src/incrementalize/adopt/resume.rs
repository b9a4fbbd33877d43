//! Carries the state of any fold over a prefix, by running the user's own step.
//!
//! A prefix that grows goes on from the last state. One that shrinks has been through the state it
//! needs, so the states are cached on the way.

use super::{Buffer, Ends, Outcome, Room, Values};
use crate::analysis::vars::{fresh_copy, rename};
use crate::incrementalize::exprs::total;
use crate::incrementalize::find::Found;
use crate::incrementalize::limits;
use crate::incrementalize::shape::{Lowering, Round, Side, Span};
use crate::ir::{BinOp, Block, Expr, Stmt, Var};

pub struct Resumed<'a> {
    found: &'a Found<'a>,
    round: &'a Round<'a>,
    /// One for each variable of the state.
    kept: Vec<Var>,
    /// What each held after each element, if the prefix shrinks.
    history: Vec<Buffer>,
}

impl<'a> Resumed<'a> {
    pub fn new(found: &'a Found<'a>, round: &'a Round<'a>) -> Self {
        let state = &found.site.state;
        let kept = state.iter().map(|var| Var::local(&format!("{}_kept", var.name()), var.ty())).collect();
        let history = |var: &Var| Buffer::new(found.known.cx, &format!("{}_after", var.name()), var.ty());
        let history = state.iter().filter(|_| found.plan.motion.losing().is_some()).map(history).collect();
        Self { found, round, kept, history }
    }

    fn step(&self, index: &Var) -> Block {
        let site = &self.found.site;
        let names = site.state.iter().zip(&self.kept).chain([(&site.span.index, index)]);
        rename(&fresh_copy(&site.body), &names.map(|(old, new)| (old.clone(), new.clone())).collect())
    }
}

impl Values for Resumed<'_> {
    fn kept(&self) -> Vec<Var> {
        self.kept.clone()
    }

    fn empty(&self) -> Option<Vec<Expr>> {
        let is_fixed = |value: &&Expr| !self.round.varies(value) && self.found.known.cx.is_stable(value);
        let initial = |var: &Var| total(self.found.site.initial.get(var).filter(is_fixed)?, &mut |_| None);
        self.found.site.state.iter().map(initial).collect()
    }

    fn buffers(&self) -> Vec<&Buffer> {
        self.history.iter().collect()
    }

    fn room(&self, forget: &[Stmt]) -> Room {
        let (span, ty, mut room) = (&self.found.plan.span, self.found.known.cx.count_type(), Room::default());
        let reach = span.position(&span.last, &ty);
        for buffer in &self.history {
            let fits = reach.op(BinOp::Lt, buffer.capacity());
            let grow = Stmt::when(reach.op(BinOp::Lt, Expr::int(limits::MOST_CACHED, &ty)), buffer.reserve(&reach));
            room.make.push(Stmt::when(fits.negated(), [&[grow], forget].concat()));
            room.needs.push(fits);
        }
        room
    }

    fn restart(&self, ends: &Ends, lowering: &Lowering) -> Block {
        let span = Span { index: ends.span.index.twin(), ..ends.span.clone() };
        let start = self.kept.iter().zip(&self.found.site.state).map(|(kept, var)| Stmt::assign(kept, var));
        let position = span.position(&span.index.expr(), &lowering.cx.count_type());
        let notes =
            || self.history.iter().zip(&self.kept).map(|(buffer, kept)| Stmt::assign(buffer.at(&position), kept));
        start.chain(lowering.over(&span, &|_| self.step(&span.index).into_iter().chain(notes()).collect())).collect()
    }

    fn update(&self, ends: &Ends, _: &Lowering) -> Block {
        let joined = ends.each_joined(Side::Last, &|at| {
            let index = ends.span.index.twin();
            [vec![Stmt::define(&index, at)], self.step(&index)].concat()
        });
        let recalled =
            self.history.iter().zip(&self.kept).map(|(buffer, kept)| Stmt::assign(kept, buffer.at(&ends.reach())));
        recalled.chain(joined).collect()
    }

    fn results(&self, _: &Ends, _: &Lowering, _: &mut Block) -> Vec<Outcome> {
        let outcome = |(var, kept): (&Var, &Var)| Outcome { var: var.clone(), value: kept.expr(), is_trusted: None };
        self.found.site.state.iter().zip(&self.kept).map(outcome).collect()
    }
}
