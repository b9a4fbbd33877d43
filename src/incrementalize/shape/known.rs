//! What the locals hold at a point, as expressions over the current values of other locals and of memory.
//!
//! ```text
//! lo = i - r; if (lo < 0) lo = 0;      =>      lo: i - r < 0 ? 0 : i - r
//! ```
//!
//! An entry is forgotten as soon as anything that it reads may change. Its expression has been
//! evaluated by the program, so evaluating it again is defined.

use super::round::{changed_by, induction_steps, statements_of};
use crate::analysis::structure::{always_jumps, has_labels};
use crate::analysis::symbolic::is_memory;
use crate::analysis::vars::{assigned, declared, is_stable, root};
use crate::analysis::{Facts, Poly, simplify};
use crate::incrementalize::exprs::mentions_any;
use crate::incrementalize::{Context, limits};
use crate::ir::{BinOp, Block, Expr, ExprKind, Init, Loop, Stmt, StmtKind, Var, any_stmt};
use std::collections::{BTreeMap, BTreeSet};
use std::slice;

#[derive(Clone)]
pub struct Known<'a> {
    pub cx: &'a Context<'a>,
    values: BTreeMap<Var, Expr>,
    /// The latest stores to memory, oldest first, with nothing else written since the first.
    pub stores: Vec<(Expr, Expr)>,
    pub facts: Facts,
}

impl<'a> Known<'a> {
    pub fn new(cx: &'a Context<'a>) -> Self {
        Self { cx, values: BTreeMap::new(), stores: Vec::new(), facts: Facts::default() }
    }

    pub fn get(&self, var: &Var) -> Option<&Expr> {
        self.values.get(var)
    }

    pub fn value(&self, expr: &Expr) -> Expr {
        simplify::expr(self.cx.program, &Facts::default(), &expr.substitute(&self.values))
    }

    /// An lvalue with its address worked out.
    pub fn place(&self, lvalue: &Expr) -> Expr {
        match lvalue.kind() {
            ExprKind::Deref(_) => lvalue.map_children(&mut |pointer| self.value(pointer)),
            _ => lvalue.map_children(&mut |whole| self.place(whole)),
        }
    }

    /// Records a value that is in terms of variables without an entry.
    pub fn define(&mut self, var: &Var, value: Expr) {
        self.values.insert(var.clone(), value);
    }

    /// Takes a condition that is worked out already to be true or false.
    pub fn assume(&mut self, condition: &Expr, truth: bool) {
        if self.cx.is_stable(condition) && !condition.any(&mut |part| part.ty().is_floating()) {
            self.facts.assume(condition, truth);
        }
    }

    /// At the start of a branch.
    pub fn given(&self, condition: &Expr, truth: bool) -> Self {
        let mut known = self.clone();
        known.assume(&self.value(condition), truth);
        known
    }

    /// At any point of a loop.
    pub fn throughout(&self, looped: &Loop) -> Self {
        let mut known = self.clone();
        known.skip(&statements_of(looped));
        known
    }

    /// At the start of any round of a loop.
    pub fn inside(&self, looped: &Loop) -> Self {
        self.at_round(looped, self.throughout(looped))
    }

    /// Adds what holds at the start of a round to `known`, which holds throughout the loop.
    pub fn at_round(&self, looped: &Loop, mut known: Self) -> Self {
        if looped.test_first {
            known = known.given(&looped.condition, true);
        }
        let changing = changed_by(looped);
        for (var, step) in induction_steps(self.cx, looped) {
            let start = self.get(&var).filter(|start| self.cx.is_stable(start) && is_stable(start, &changing));
            if let (Some(start), Some(by)) = (start, step.as_constant())
                && known.stays_in_range(&var, by)
            {
                let now = Poly::of(&known.value(&var.expr()));
                known.facts.assume_non_negative((now - self.facts.poly(start)) * by.signum());
            }
        }
        known
    }

    /// Whether adding `by` to `var` cannot wrap here.
    pub fn stays_in_range(&self, var: &Var, by: i128) -> bool {
        let unsigned = var.ty().as_int().filter(|int| !int.signed);
        unsigned.is_none_or(|int| self.facts.proves_in(&(Poly::of(&self.value(&var.expr())) + by), int))
    }

    /// Lets variables stand for themselves unless they hold a constant, and keeps their values as facts.
    pub fn settled(&self) -> Self {
        let mut known = self.clone();
        known.values.retain(|_, value| value.as_int().is_some());
        let is_brief = |value: &Expr| value.as_int().is_none() && value.size() <= limits::FACT_NODES;
        for (var, value) in self.values.iter().filter(|(var, value)| var.ty().is_int() && is_brief(value)) {
            known.assume(&var.expr().op(BinOp::Eq, value), true);
        }
        known
    }

    /// Moves past a statement.
    pub fn pass(&mut self, stmt: &Stmt) {
        match &stmt.kind {
            _ if has_labels(slice::from_ref(stmt)) || self.cx.acts(stmt) => self.skip(slice::from_ref(stmt)),
            StmtKind::Declare(var, Some(Init::Value(value))) => self.assign(&var.expr(), value),
            StmtKind::Assign(target, value) => self.assign(target, value),
            StmtKind::Scope(inner) => self.pass_block(inner),
            StmtKind::If(condition, yes, no) => self.pass_branches(condition, yes, no),
            _ => self.skip(slice::from_ref(stmt)),
        }
    }

    fn pass_block(&mut self, block: &[Stmt]) {
        block.iter().for_each(|stmt| self.pass(stmt));
        self.forget(&declared(block));
    }

    fn pass_branches(&mut self, condition: &Expr, yes: &[Stmt], no: &[Stmt]) {
        if always_jumps(yes) || always_jumps(no) {
            let truth = always_jumps(no);
            *self = self.given(condition, truth);
            return self.pass_block(if truth { yes } else { no });
        }
        let (condition, mut then, mut otherwise) = (self.value(condition), self.clone(), self.clone());
        then.pass_block(yes);
        otherwise.pass_block(no);
        let both = [yes, no].concat();
        self.skip(&both);
        let changed = assigned(&both);
        let still_holds =
            !mentions_any(&condition, &changed) && (self.cx.is_stable(&condition) || !self.cx.writes(&both));
        for var in changed {
            let (Some(a), Some(b)) = (then.get(&var), otherwise.get(&var)) else { continue };
            if a == b {
                self.define(&var, a.clone());
            } else if still_holds && condition.size() + a.size() + b.size() <= limits::FORWARDED_NODES {
                let either = ExprKind::Cond(condition.clone(), a.clone(), b.clone());
                self.define(&var, Expr::new(either, var.ty().unqualified()));
            }
        }
    }

    fn assign(&mut self, target: &Expr, value: &Expr) {
        let value = self.value(value);
        if is_memory(target, &self.cx.frame.addressed) {
            let target = self.place(target);
            self.forget_memory();
            return self.stores.push((target, value));
        }
        self.forget(&root(target).cloned().into_iter().collect());
        if let Some(var) = target.as_var()
            && var.ty().is_scalar()
            && !value.mentions(var)
            && !value.any(&mut |part| self.cx.is_costly_call(part))
            && value.size() <= limits::FORWARDED_NODES
        {
            self.define(var, value);
        }
    }

    /// Forgets whatever `block` may change.
    fn skip(&mut self, block: &[Stmt]) {
        if any_stmt(block, &mut |stmt| matches!(stmt.kind, StmtKind::Label(_))) {
            *self = Self::new(self.cx);
        }
        if self.cx.writes(block) {
            self.forget_memory();
            self.stores.clear();
        }
        self.forget(&(&assigned(block) | &declared(block)));
    }

    fn forget_memory(&mut self) {
        self.values.retain(|_, value| self.cx.is_stable(value));
    }

    fn forget(&mut self, vars: &BTreeSet<Var>) {
        self.values.retain(|var, value| !vars.contains(var) && !mentions_any(value, vars));
        self.facts.forget(&mut |expr| expr.as_var().is_some_and(|var| vars.contains(var)));
        if self.stores.iter().any(|(target, value)| mentions_any(target, vars) || mentions_any(value, vars)) {
            self.stores.clear();
        }
    }

    /// `block` with every known value in the place of its variable. Moves past it.
    pub fn resolve(&mut self, block: &[Stmt]) -> Block {
        let mut out = Block::new();
        for stmt in block {
            let kind = match &stmt.kind {
                StmtKind::Assign(target, value) => StmtKind::Assign(self.place(target), self.value(value)),
                StmtKind::If(condition, yes, no) => {
                    StmtKind::If(self.value(condition), self.clone().resolve(yes), self.clone().resolve(no))
                }
                StmtKind::Scope(inner) => StmtKind::Scope(self.clone().resolve(inner)),
                StmtKind::Loop(looped) => {
                    let known = self.throughout(looped);
                    let (body, step) = (known.clone().resolve(&looped.body), known.clone().resolve(&looped.step));
                    StmtKind::Loop(Loop { condition: known.value(&looped.condition), body, step, ..*looped })
                }
                StmtKind::Switch(..) => stmt.kind.clone(),
                _ => stmt.clone().map_own_exprs(&mut |expr| self.value(expr)).kind,
            };
            out.push(Stmt { kind, line: stmt.line });
            self.pass(stmt);
        }
        out
    }
}
