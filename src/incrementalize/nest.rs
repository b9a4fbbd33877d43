//! Goes through the loops of a function, and puts the derived rounds in their place.
//!
//! Inner loops are summarised innermost first (`shape/summary.rs`), so a loop sees a whole nest as one
//! fold. What is left of the nest in its new round is derived again: against the same loop, and then
//! against each loop further in.

use super::adopt::{Carrier, Setting, Warmth};
use super::explain::Log;
use super::exprs::replace_stmts;
use super::find::{Found, Presence, Search};
use super::guard::{self, Protection, Watch};
use super::shape::{Known, Round, statements_of};
use super::{Context, has_loop, limits, powers};
use crate::analysis::inline::statements;
use crate::analysis::structure::has_labels;
use crate::analysis::vars::fresh_copy;
use crate::ir::{Block, Expr, Loop, Stmt, StmtKind, Var, conjuncts, map_stmts};
use std::collections::{BTreeMap, BTreeSet};
use std::{ptr, slice};

pub fn rewrite(cx: &Context, body: &[Stmt]) -> (Block, Log) {
    let mut nest = Nest { log: Log::default(), derivations: limits::DERIVATIONS };
    let body = nest.block(body, Known::new(cx), &Visit::default());
    (powers::reduce_all(&body, Known::new(cx), &mut nest.log), nest.log)
}

struct Nest {
    log: Log,
    /// How many more loops may be rewritten.
    derivations: u32,
}

/// What was done to a loop already.
#[derive(Clone, Default)]
struct Visit {
    number: u32,
    restarts: BTreeSet<Var>,
}

impl Nest {
    fn block(&mut self, block: &[Stmt], mut known: Known, visit: &Visit) -> Block {
        let mut out = Block::new();
        for (at, stmt) in block.iter().enumerate() {
            out.push(match &stmt.kind {
                _ if !has_loop(&block[at..]) => return [&out, &block[at..]].concat(),
                StmtKind::Loop(looped) if has_loop(&looped.body) => self.looped(stmt, looped, &known, visit),
                StmtKind::Scope(inner) => Stmt::scope(self.block(inner, known.clone(), visit)),
                StmtKind::If(condition, yes, no) if has_loop(slice::from_ref(stmt)) => {
                    let mut branch = |block, truth| self.block(block, known.given(condition, truth), visit);
                    let no = if known.cx.has_fallback(condition) { no.clone() } else { branch(no, false) };
                    Stmt::branch(condition.clone(), branch(yes, true), no).at(stmt.line)
                }
                StmtKind::Switch(..) => stmt.map_blocks(&mut |arms| self.block(arms, Known::new(known.cx), visit)),
                _ => stmt.clone(),
            });
            known.pass(stmt);
        }
        out
    }

    fn looped(&mut self, stmt: &Stmt, looped: &Loop, known: &Known, visit: &Visit) -> Stmt {
        let all = statements_of(looped);
        let is_open = visit.number < limits::VISITS && self.derivations > 0;
        if is_open
            && statements(&all) <= limits::LOOP_STATEMENTS
            && !has_labels(&all)
            && let Some(carrying) = self.carry(stmt, looped, known, visit)
        {
            return carrying;
        }
        let body = self.block(&looped.body, known.inside(looped), &Visit::default());
        Stmt { kind: StmtKind::Loop(Loop { body, ..looped.clone() }), line: stmt.line }
    }

    fn carry(&mut self, stmt: &Stmt, looped: &Loop, known: &Known, visit: &Visit) -> Option<Stmt> {
        let round = Round::of(looped, known);
        let mut search = Search { round: &round, restarts: &visit.restarts, log: &mut self.log, found: Vec::new() };
        search.block(&looped.body, round.known.clone(), Presence::Always, None);
        let mut found = search.found;
        let protection = guard::protect(looped, &round, known, &mut found, &mut self.log);
        if found.is_empty() {
            return None;
        }
        self.derivations -= 1;
        let mut tested = known.clone();
        for fact in protection.test.iter().flat_map(|test| &test.implies) {
            found
                .iter_mut()
                .map(|found| &mut found.known)
                .chain([&mut tested])
                .for_each(|known| known.assume(fact, true));
        }
        let job = Job { line: stmt.line, looped, round: &round, found: &found, protection: &protection };
        let new = self.version(&job, &tested, visit);
        Some(Stmt::scope(match &protection.test {
            None => new,
            Some(test) => {
                let original = fresh_copy(slice::from_ref(stmt));
                [test.setup.clone(), vec![Stmt::branch(test.condition.clone(), new, original)]].concat()
            }
        }))
    }

    /// The loop with its sites carried.
    fn version(&mut self, job: &Job, known: &Known, visit: &Visit) -> Block {
        let watch = job.protection.watches.then(|| Watch::new(known.cx));
        let intact = watch.as_ref().map(Watch::flag);
        let setting = Setting { round: job.round, intact, is_disturbed: !job.protection.calls.is_empty() };
        let carriers: Vec<Carrier> = job.found.iter().map(|found| Carrier::new(found, &setting)).collect();
        for (found, carrier) in job.found.iter().zip(&carriers) {
            self.log.carried(job.line, found, carrier, job.round, job.protection);
        }
        let block = job.assemble(&carriers);
        let restarts =
            visit.restarts.iter().chain(carriers.iter().flat_map(|carrier| &carrier.steady)).cloned().collect();
        let block = self.block(&block, known.clone(), &Visit { number: visit.number + 1, restarts });
        match watch {
            Some(watch) => watch.instrument(&block),
            None => block,
        }
    }
}

struct Job<'a> {
    line: u32,
    looped: &'a Loop,
    round: &'a Round<'a>,
    found: &'a [Found<'a>],
    protection: &'a Protection,
}

impl Job<'_> {
    fn assemble(&self, carriers: &[Carrier]) -> Block {
        let all = |part: fn(&Carrier) -> &Block| carriers.iter().flat_map(part).cloned().collect::<Block>();
        let (forget, release) = (all(|carrier| &carrier.forget), all(|carrier| &carrier.release));
        let pairs = || self.found.iter().zip(carriers);
        let site =
            |stmt: &Stmt| pairs().find(|(found, _)| ptr::eq(found.stmt, stmt)).map(|(_, carrier)| carrier.site.clone());
        let body = replace_stmts(&self.looped.body, &mut |stmt| {
            let inside = || {
                pairs().filter_map(|(found, carrier)| {
                    Some((found.columns.as_ref().filter(|c| ptr::eq(c.stmt, stmt))?, carrier))
                })
            };
            let Some((columns, _)) = inside().next() else { return site(stmt) };
            let room = inside().flat_map(|(_, carrier)| carrier.reserve.clone());
            let filled = stmt.map_blocks(&mut |block| replace_stmts(block, &mut |inner| site(inner)));
            let (carriers, filled) =
                (inside().map(|(_, carrier)| carrier).collect::<Vec<_>>(), columns.span.alongside(filled));
            let split =
                (!self.protection.watches).then(|| by_warmth(&carriers, &columns.span.entered, &filled)).flatten();
            Some(room.chain(split.unwrap_or(filled)).collect())
        });
        let body = map_stmts(&body, &mut |stmt| match &stmt.kind {
            _ if self.protection.calls.contains(&stmt) => [vec![stmt], forget.clone()].concat(),
            StmtKind::Return(_) | StmtKind::Goto(_) => [release.clone(), vec![stmt]].concat(),
            _ => vec![stmt],
        });
        let body = [self.round.snapshots.clone(), all(|carrier| &carrier.top), body].concat();
        let looped = Stmt { kind: StmtKind::Loop(Loop { body, ..self.looped.clone() }), line: self.line };
        [all(|carrier| &carrier.before), vec![looped], release].concat()
    }
}

/// The loop over the columns twice, so that neither copy tests what is the same in every column:
/// one builds on full tables, and the other starts afresh.
fn by_warmth(carriers: &[&Carrier], entered: &Expr, columns: &[Stmt]) -> Option<Block> {
    let (mut tests, mut warm, mut cold) = (vec![entered.clone()], BTreeMap::new(), BTreeMap::new());
    for carrier in carriers {
        let Warmth { ready, fits } = carrier.warmth.as_ref()?;
        tests.extend([ready.expr()].into_iter().chain(fits.iter().map(|(_, everywhere)| everywhere.clone())));
        warm.extend([ready.expr()].into_iter().chain(fits.iter().map(|(here, _)| here.clone())).map(|test| (test, 1)));
        cold.extend(carrier.steady.iter().map(|steady| (steady.expr(), 0)));
    }
    let knowing = |values: &BTreeMap<Expr, i32>| {
        map_stmts(columns, &mut |stmt| {
            let StmtKind::If(condition, yes, no) = &stmt.kind else { return vec![stmt] };
            match conjuncts(&condition.replace(&mut |part| values.get(part).map(|value| Expr::from(*value)))).as_slice()
            {
                [] => vec![Stmt::scope(yes.clone())],
                [only] if only.as_int() == Some(0) => vec![Stmt::scope(no.clone())],
                _ => vec![stmt],
            }
        })
    };
    Some(vec![Stmt::branch(Expr::all(tests), knowing(&warm), knowing(&cold))])
}
