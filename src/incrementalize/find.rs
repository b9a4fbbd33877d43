//! Finds the inner loops whose results one loop can carry from round to round.
//!
//! Such a site may stand inside a third loop, if that has the same range in every round. Each of its
//! columns then carries values of its own, in a table.

use super::derive::{Method, Plan, derive};
use super::explain::Log;
use super::exprs::mentions_any;
use super::has_loop;
use super::shape::{Known, Round, Site, Span, Walk, changed_by, leaves_early};
use crate::analysis::structure::{continues, drop_final};
use crate::ir::{BinOp, Block, Expr, ExprKind, Loop, Stmt, StmtKind, Var, conjuncts};
use std::collections::BTreeSet;
use std::slice;

/// Which rounds reach a site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Presence {
    Always,
    /// Probably runs of rounds.
    Stretches,
    Sporadic,
}

/// The loop between a site and the loop that carries it.
#[derive(Clone)]
pub struct Columns<'a> {
    pub stmt: &'a Stmt,
    /// Its index is not declared yet.
    pub span: Span,
    changing: BTreeSet<Var>,
}

pub struct Found<'a> {
    pub stmt: &'a Stmt,
    pub site: Site,
    pub plan: Plan,
    /// Just before the site.
    pub known: Known<'a>,
    pub presence: Presence,
    pub columns: Option<Columns<'a>>,
}

impl Found<'_> {
    /// Mentions the values, other than the terms, that two rounds are taken to agree on.
    pub fn assumed(&self) -> Block {
        let spans = [&self.plan.span].into_iter().chain(self.columns.as_ref().map(|columns| &columns.span));
        let ends = spans.flat_map(Span::exprs).cloned().map(Stmt::eval);
        ends.chain(self.plan.initial_values(&self.site)).collect()
    }

    /// What a variable of the state holds before the site.
    pub fn initial(&self, var: &Var) -> Expr {
        self.site.initial.get(var).filter(|value| value.as_int().is_some()).cloned().unwrap_or(var.expr())
    }

    /// Whether the site is a loop that the pass wrote.
    pub fn is_own(&self) -> bool {
        matches!(&self.stmt.kind, StmtKind::Loop(looped) if self.known.cx.was_made_here(&looped.condition))
    }
}

pub struct Search<'a, 'l> {
    pub round: &'a Round<'a>,
    /// Conditions whose second branch starts afresh, so that carrying a value there gains nothing.
    pub restarts: &'l BTreeSet<Var>,
    pub log: &'l mut Log,
    pub found: Vec<Found<'a>>,
}

impl<'a> Search<'a, '_> {
    pub fn block(
        &mut self,
        block: &'a [Stmt],
        mut known: Known<'a>,
        mut presence: Presence,
        columns: Option<&Columns<'a>>,
    ) {
        for (at, stmt) in block.iter().enumerate() {
            match &stmt.kind {
                _ if !has_loop(&block[at..]) => return,
                StmtKind::Loop(looped) => self.looped(stmt, looped, &known, presence, columns),
                StmtKind::Scope(inner) => self.block(inner, known.clone(), presence, columns),
                StmtKind::If(condition, yes, no) => {
                    let is_closed = known.cx.has_fallback(condition)
                        || condition.as_var().is_some_and(|var| self.restarts.contains(var));
                    for (branch, truth) in [(yes, true), (no, false)].into_iter().take(if is_closed { 1 } else { 2 }) {
                        let holds = known.value(&if truth { condition.clone() } else { condition.negated() });
                        if columns.is_none_or(|columns| self.keeps_columns(&holds, columns)) {
                            let presence = presence.max(self.presence_under(&holds));
                            self.block(branch, known.given(condition, truth), presence, columns);
                        }
                    }
                }
                _ => {}
            }
            if continues(slice::from_ref(stmt)) {
                if columns.is_some() {
                    return;
                }
                presence = presence.max(Presence::Stretches);
            }
            known.pass(stmt);
        }
    }

    fn presence_under(&self, condition: &Expr) -> Presence {
        let mut flickers = |part: &Expr| match part.kind() {
            ExprKind::Var(var) => self.round.erratic.contains(var) && !self.round.known.cx.is_made(var),
            ExprKind::Deref(_) | ExprKind::Binary(BinOp::Rem | BinOp::BitAnd, ..) => self.round.varies(part),
            _ => false,
        };
        if condition.any(&mut flickers) { Presence::Sporadic } else { Presence::Stretches }
    }

    /// Whether any two rounds in which some column passes `condition` agree on which columns do.
    fn keeps_columns(&self, condition: &Expr, columns: &Columns) -> bool {
        let is_regular =
            |part: &Expr| !mentions_any(part, &columns.changing) || self.round.keeps(part, &self.round.back());
        self.round.known.cx.is_stable(condition) && conjuncts(condition).iter().all(is_regular)
    }

    fn looped(
        &mut self,
        stmt: &'a Stmt,
        looped: &'a Loop,
        known: &Known<'a>,
        presence: Presence,
        columns: Option<&Columns<'a>>,
    ) {
        let site = Site::of(looped, known);
        let is_shared =
            |site: &Site| columns.is_none_or(|c| !site.span.exprs().iter().any(|end| mentions_any(end, &c.changing)));
        if let Some(site) = site.filter(is_shared) {
            match derive(&site, self.round, known, presence == Presence::Sporadic && columns.is_none()) {
                // A range that never moves is worth carrying only if every round needs it.
                Ok(plan)
                    if plan.motion.stands_still()
                        && presence != Presence::Always
                        && !known.cx.was_made_here(&looped.condition) => {}
                Ok(plan) if columns.is_none_or(|columns| fits_table(&plan, columns)) => {
                    return self.found.push(Found {
                        stmt,
                        site,
                        plan,
                        known: known.clone(),
                        presence,
                        columns: columns.cloned(),
                    });
                }
                Err(Some(reason)) if columns.is_none() => self.log.object(stmt.line, reason),
                _ => {}
            }
        }
        if columns.is_none() && has_loop(&looped.body) && !known.cx.was_made_here(&looped.condition) {
            self.table(stmt, looped, known, presence);
        }
    }

    fn table(&mut self, stmt: &'a Stmt, looped: &'a Loop, known: &Known<'a>, presence: Presence) {
        let mut body = looped.body.clone();
        drop_final(&mut body, &|kind| *kind == StmtKind::Continue);
        let Some(walk) = Walk::of(looped, known).filter(|_| !leaves_early(looped) && !continues(&body)) else { return };
        let is_fixed = |end: &&Expr| self.round.keeps(end, &self.round.back());
        if !walk.span.exprs().iter().all(is_fixed) || !known.cx.is_stable(&walk.span.first) {
            return;
        }
        let changing = changed_by(looped).into_iter().chain([walk.span.index.clone()]).collect();
        let (columns, before) = (Columns { stmt, span: walk.span.clone(), changing }, self.found.len());
        self.block(&looped.body, walk.inside(looped, known), presence, Some(&columns));
        // A single loop that the columns can hand on to each other needs no table.
        let flat: Vec<&Stmt> =
            self.found[before..].iter().filter(|found| found.site.is_flat()).map(|found| found.stmt).collect();
        if !flat.is_empty() {
            let round = Round::of(looped, known);
            let mut across =
                Search { round: &round, restarts: self.restarts, log: &mut Log::default(), found: Vec::new() };
            across.block(&looped.body, round.known.clone(), Presence::Always, None);
            let handed_on = |stmt: &Stmt| across.found.iter().any(|found| std::ptr::eq(found.stmt, stmt));
            self.found.retain(|found| !(found.site.is_flat() && handed_on(found.stmt)));
        }
    }
}

fn fits_table(plan: &Plan, columns: &Columns) -> bool {
    let rewinds = matches!(plan.method, Method::Resume) && plan.motion.losing().is_some();
    !rewinds && !plan.span.exprs().iter().any(|end| mentions_any(end, &columns.changing))
}
