//! Rewrites a body so that its indices can be read off its expressions.
//!
//! ```c
//! for (k = i; k < j; k++) {                 k = i;
//!     int next = k + 1;             =>      for (;; k++) {
//!     ... f(next, j) ...                        int k1 = k; if (k1 >= j) break;
//! }                                             ... f(k1 + 1, j) ...
//! ```
//!
//! Memory is read-only, so even a load may be copied from a local's definition to its uses. The
//! definition stays, as a record of what the original reads.

use crate::analysis::Poly;
use crate::analysis::structure::{breaks, continues, drop_final, has_return};
use crate::analysis::vars::{assigned, mentioned};
use crate::ir::{BinOp, Block, Expr, ExprKind, Init, IntType, Loop, Stmt, StmtKind, Var, each_stmt, map_stmts};
use crate::tabulate::limits;
use crate::tabulate::locals::Locals;
use std::collections::{BTreeMap, BTreeSet};

/// The index of a counted loop. The loop's body starts by copying it and testing the copy.
#[derive(Clone)]
pub struct Counter {
    pub index: Var,
    pub start: Expr,
    pub step: i128,
    /// In terms of the copy.
    pub condition: Expr,
}

#[derive(Clone, Default)]
pub struct Settled {
    /// Locals that are defined and no longer used.
    pub forwarded: BTreeSet<Var>,
    /// By the copy.
    pub counters: BTreeMap<Var, Counter>,
}

/// Joins a declaration with the only assignment to it, where that stands in the same block.
pub fn join_definitions(body: &[Stmt]) -> Block {
    fn join(block: &[Stmt], writes: &BTreeMap<Var, usize>) -> Block {
        let mut out = Block::new();
        for stmt in block {
            if let StmtKind::Assign(target, value) = &stmt.kind
                && let Some(var) = target.as_var().filter(|var| writes[*var] == 1 && !value.mentions(var))
                && let Some(at) = out.iter().position(|old| old.kind == StmtKind::Declare(var.clone(), None))
                && !mentioned(&out[at..]).contains(var)
            {
                out.remove(at);
                out.push(Stmt::define(var, value));
            } else {
                out.push(stmt.map_blocks(&mut |inner| join(inner, writes)));
            }
        }
        out
    }
    let mut writes = BTreeMap::new();
    each_stmt(body, &mut |stmt| {
        if let StmtKind::Assign(target, _) = &stmt.kind {
            crate::tabulate::locals::owner(target)
                .into_iter()
                .for_each(|var| *writes.entry(var.clone()).or_insert(0) += 1);
        }
    });
    join(body, &writes)
}

impl Settled {
    /// Copies the values of integer and pointer locals to their uses. Calls are copied only if `is_fixed`.
    pub fn forward(&mut self, body: &[Stmt], is_fixed: &dyn Fn(&Expr) -> bool) -> Block {
        Settler { settled: self, locals: Locals::of(body), values: BTreeMap::new(), is_fixed, counts: false }
            .block(body)
    }

    /// Also turns each loop into one that is left by `break`, and finds its counter.
    pub fn settle(&mut self, body: &[Stmt], is_fixed: &dyn Fn(&Expr) -> bool) -> Block {
        Settler { settled: self, locals: Locals::of(body), values: BTreeMap::new(), is_fixed, counts: true }.block(body)
    }
}

struct Settler<'a> {
    settled: &'a mut Settled,
    locals: Locals,
    values: BTreeMap<Var, Expr>,
    is_fixed: &'a dyn Fn(&Expr) -> bool,
    counts: bool,
}

/// The variable and the constant of `index = index + step`.
fn stepping(stmt: &Stmt) -> Option<(&Var, i128)> {
    let StmtKind::Assign(target, value) = &stmt.kind else { return None };
    let index = target.as_var().filter(|var| var.ty().as_int().is_some_and(|int| int.bits > 1))?;
    let step = (Poly::exact(value, &mut |_, _| true) - Poly::atom(target)).as_constant()?;
    (step != 0 && step.abs() <= limits::MAX_COEFFICIENT).then_some((index, step))
}

/// `index != end` as `index < end`, where a signed index could otherwise only overflow.
fn as_bound(looped: &Loop, index: &Var, step: i128) -> Option<Expr> {
    let ExprKind::Binary(BinOp::Ne, a, b) = looped.condition.kind() else { return None };
    let (slope, rest) = (Poly::of(a) - Poly::of(b)).linear_in(&index.expr())?;
    let changing = assigned(&[looped.body.clone(), looped.step.clone()].concat());
    let is_fixed = !rest.any(&mut |part| part.as_var().is_some_and(|var| changing.contains(var)));
    let is_signed = [index.ty(), a.ty()].iter().all(|ty| ty.as_int().is_some_and(|int| int.signed && int.bits >= 32));
    let rise = slope.as_constant()? * step;
    let is_only_exit = !breaks(&looped.body) && !has_return(&looped.body);
    (is_fixed && is_signed && rise.abs() == 1 && is_only_exit)
        .then(|| a.op(if rise > 0 { BinOp::Lt } else { BinOp::Gt }, b))
}

impl Settler<'_> {
    fn block(&mut self, block: &[Stmt]) -> Block {
        let mut out = Block::new();
        for stmt in block {
            let stmt = match &stmt.kind {
                StmtKind::Loop(looped) if self.counts => self.looped(looped, &out),
                _ => stmt.clone().map_own_exprs(&mut |expr| expr.substitute(&self.values)),
            };
            if let StmtKind::Declare(var, Some(Init::Value(value))) = &stmt.kind
                && self.may_forward(var, value)
            {
                self.values.insert(var.clone(), value.clone());
                self.settled.forwarded.insert(var.clone());
            }
            let is_settled = self.counts && matches!(stmt.kind, StmtKind::Loop(_));
            out.push(if is_settled { stmt } else { stmt.map_blocks(&mut |inner| self.block(inner)) });
        }
        out
    }

    fn may_forward(&self, var: &Var, value: &Expr) -> bool {
        (var.ty().is_int() || var.ty().is_pointer())
            && var.is_local()
            && !self.locals.changes(var)
            && self.locals.is_steady(value)
            && value.size() <= limits::MAX_FORWARDED
            && !value.any(&mut |part| matches!(part.kind(), ExprKind::Call(..)) && !(self.is_fixed)(part))
    }

    /// The value of `index` after `before`, if it is plain to see.
    fn start(&self, index: &Var, before: &[Stmt]) -> Option<Expr> {
        let sets = |stmt: &&Stmt| {
            matches!(&stmt.kind, StmtKind::Declare(var, _) if var == index)
                || assigned(std::slice::from_ref(stmt)).contains(index)
        };
        let (StmtKind::Declare(_, Some(Init::Value(value))) | StmtKind::Assign(_, value)) =
            &before.iter().rev().find(sets)?.kind
        else {
            return None;
        };
        (self.locals.is_steady(value) && value.as_call().is_none()).then(|| value.clone())
    }

    fn looped(&mut self, looped: &Loop, before: &[Stmt]) -> Stmt {
        let (mut body, mut step) = (looped.body.clone(), looped.step.clone());
        drop_final(&mut body, &|kind| *kind == StmtKind::Continue);
        if step.is_empty() && !continues(&body) && body.last().and_then(stepping).is_some() {
            step.extend(body.pop());
        }
        let counted = step.iter().enumerate().find_map(|(at, stmt)| {
            let (index, by) = stepping(stmt)?;
            let others = [&body, &step[..at], &step[at + 1..]].concat();
            (!assigned(&others).contains(index)).then_some((index.clone(), by, self.start(index, before)?))
        });
        let step = map_stmts(&step, &mut |stmt| vec![stmt.map_own_exprs(&mut |expr| expr.substitute(&self.values))]);
        let mut head = Block::new();
        let looped = &Loop {
            condition: counted
                .as_ref()
                .and_then(|(index, by, _)| as_bound(looped, index, *by))
                .unwrap_or(looped.condition.clone()),
            ..looped.clone()
        };
        if let Some((index, step, start)) = &counted {
            // A form's atoms are signed.
            let ty = index.ty().as_int().filter(|int| int.bits == 64).map(|int| IntType { signed: true, ..int }.into());
            let copy = Var::local(index.name(), ty.as_ref().unwrap_or(index.ty()));
            head.push(Stmt::define(&copy, index));
            self.values.insert(index.clone(), copy.expr().cast(index.ty()));
            let condition = looped.condition.substitute(&self.values);
            self.settled
                .counters
                .insert(copy, Counter { index: index.clone(), start: start.clone(), step: *step, condition });
        }
        head.push(Stmt::branch(looped.condition.substitute(&self.values), Vec::new(), vec![StmtKind::Break.into()]));
        head.extend(self.block(&body));
        counted.iter().for_each(|(index, ..)| drop(self.values.remove(index)));
        Stmt::repeat(1.into(), step, head)
    }
}
