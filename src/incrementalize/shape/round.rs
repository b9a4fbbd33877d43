//! One round of a loop as a change to its variables: the paper's ⊕.

use super::Known;
use super::same::{Shift, same};
use crate::analysis::structure::continues;
use crate::analysis::vars::{assigned, declared};
use crate::analysis::{Facts, Poly};
use crate::incrementalize::Context;
use crate::incrementalize::exprs::{bits, estimate, is_signed, mentions_any, residue, value_of};
use crate::ir::{BinOp, Block, Expr, Init, Loop, Stmt, StmtKind, Var, each_stmt};
use std::collections::{BTreeMap, BTreeSet};
use std::slice;

pub fn statements_of(looped: &Loop) -> Block {
    [looped.body.as_slice(), &looped.step].concat()
}

/// The variables that a loop assigns by name or declares.
pub fn changed_by(looped: &Loop) -> BTreeSet<Var> {
    [&looped.body, &looped.step].into_iter().flat_map(|block| &assigned(block) | &declared(block)).collect()
}

/// The induction variables of a loop, each with what every round adds to it. The step of an
/// unsigned one is a constant, and holds modulo its width.
pub fn induction_steps(cx: &Context, looped: &Loop) -> BTreeMap<Var, Poly> {
    let (changing, own) = (changed_by(looped), declared(&looped.body));
    let counts =
        |var: &&Var| cx.is_plain(var) && (var.ty().is_pointer() || (var.ty().is_int() && bits(var.ty()) >= 32));
    let start = changing.iter().filter(counts).filter(|var| !own.contains(var));
    let start = start.map(|var| (var.clone(), Poly::atom(&var.expr()))).collect();
    let mut run = Increments { cx, changing: &changing, continued: None };
    let end = meet(run.block(&looped.body, start), run.continued.take());
    let end = end.and_then(|values| run.block(&looped.step, values)).unwrap_or_default();
    let step = |(var, value): (Var, Poly)| {
        let step = value - Poly::atom(&var.expr());
        let fixed = !step.is_zero() && !step.any(&mut |part| part.as_var().is_some_and(|var| changing.contains(var)));
        let exact = is_signed(var.ty()) || var.ty().is_pointer() || step.as_constant().is_some();
        (fixed && exact && !own.contains(&var)).then_some((var, step))
    };
    end.into_iter().filter_map(step).collect()
}

fn creeping(looped: &Loop) -> BTreeMap<Var, i128> {
    let mut signs = BTreeMap::<Var, BTreeSet<Option<i128>>>::new();
    each_stmt(&statements_of(looped), &mut |stmt| match &stmt.kind {
        StmtKind::Declare(var, _) => signs.entry(var.clone()).or_default().extend([None]),
        StmtKind::Assign(target, value) => {
            let sign = (estimate(value) - Poly::atom(target)).as_constant().map(i128::signum);
            target.as_var().into_iter().for_each(|var| signs.entry(var.clone()).or_default().extend([sign]));
        }
        _ => {}
    });
    signs.into_iter().filter(|(_, all)| all.len() == 1).filter_map(|(var, all)| Some((var, (*all.first()?)?))).collect()
}

/// In terms of the values at the start of the round.
type Values = BTreeMap<Var, Poly>;

/// What two paths agree on. `None` is a path that does not get here.
fn meet(a: Option<Values>, b: Option<Values>) -> Option<Values> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.into_iter().filter(|(var, value)| b.get(var) == Some(value)).collect()),
        (a, b) => a.or(b),
    }
}

struct Increments<'a> {
    cx: &'a Context<'a>,
    changing: &'a BTreeSet<Var>,
    continued: Option<Values>,
}

impl Increments<'_> {
    fn block(&mut self, block: &[Stmt], mut values: Values) -> Option<Values> {
        for stmt in block {
            match &stmt.kind {
                StmtKind::Declare(var, Some(Init::Value(value))) => self.assign(var, value, &mut values),
                StmtKind::Assign(target, value) if target.as_var().is_some() => {
                    self.assign(target.as_var()?, value, &mut values);
                }
                StmtKind::Scope(inner) => values = self.block(inner, values)?,
                StmtKind::If(_, yes, no) => values = meet(self.block(yes, values.clone()), self.block(no, values))?,
                StmtKind::Break | StmtKind::Return(_) | StmtKind::Goto(_) => return None,
                StmtKind::Label(_) => values.clear(),
                _ => {
                    let changed = assigned(slice::from_ref(stmt));
                    values.retain(|var, _| !changed.contains(var));
                    if continues(slice::from_ref(stmt)) {
                        self.continued = meet(self.continued.take(), Some(values.clone()));
                    }
                    if stmt.kind == StmtKind::Continue {
                        return None;
                    }
                }
            }
        }
        Some(values)
    }

    fn assign(&self, var: &Var, value: &Expr, values: &mut Values) {
        let poly = if is_signed(var.ty()) { Poly::of(value) } else { residue(value) };
        let tracked =
            |atom: &Expr| values.get(atom.as_var().filter(|_| *atom.ty() == var.ty().unqualified())?).cloned();
        let is_fixed = |atom: &Expr| self.cx.is_stable(atom) && !mentions_any(atom, self.changing);
        let linear = self.cx.is_plain(var) && poly.atoms().iter().all(|atom| tracked(atom).is_some() || is_fixed(atom));
        let new = linear.then(|| poly.replace(&mut |atom| tracked(atom))).filter(|new| !new.is_huge());
        values.remove(var);
        values.extend(new.map(|new| (var.clone(), new)));
    }
}

/// The loop across whose rounds a value is carried.
pub struct Round<'a> {
    /// At the start of a round. An induction variable that the body assigns stands for its snapshot.
    pub known: Known<'a>,
    /// Declares the snapshots, at the top of the body.
    pub snapshots: Block,
    /// The induction variables, by the names that hold their values at the start of the round.
    pub steps: BTreeMap<Var, Poly>,
    /// The other variables that the loop changes.
    pub erratic: BTreeSet<Var>,
    /// Those of them that only ever go up (1) or down (-1) by constants.
    pub creeping: BTreeMap<Var, i128>,
    /// What the names hold in the first round, where that is known.
    pub starts: BTreeMap<Var, Expr>,
    pub facts_before: Facts,
    /// The names that may wrap on the way to the next round.
    may_wrap: BTreeSet<Var>,
}

impl<'a> Round<'a> {
    pub fn of(looped: &Loop, before: &Known<'a>) -> Self {
        let (own_steps, in_body) = (induction_steps(before.cx, looped), assigned(&looped.body));
        let name = |var: &Var| (var.clone(), if in_body.contains(var) { var.twin() } else { var.clone() });
        let names: BTreeMap<Var, Var> = own_steps.keys().map(name).collect();
        let settled = before.settled();
        let (mut known, mut snapshots) = (settled.throughout(looped), Block::new());
        for (var, name) in names.iter().filter(|(var, name)| var != name) {
            snapshots.push(Stmt::define(name, var));
            known.define(var, name.expr());
        }
        let known = before.at_round(looped, known);
        let start = |var: &Var| {
            before.get(var).filter(|value| before.cx.is_stable(value) && !mentions_any(value, &changed_by(looped)))
        };
        let starts = names.iter().filter_map(|(var, name)| Some((name.clone(), start(var)?.clone()))).collect();
        // No loop runs long enough to count to the end of 64 bits.
        let is_far = |var: &Var, by: i128| {
            bits(var.ty()) == 64
                && (1..16).contains(&by)
                && start(var).and_then(Expr::as_int).is_some_and(|first| first < 1 << 32)
        };
        let wrapping = own_steps
            .iter()
            .filter(|(var, step)| !is_far(var, step.constant()) && !known.stays_in_range(var, step.constant()));
        let may_wrap = wrapping.map(|(var, _)| names[var].clone()).collect();
        let steps: BTreeMap<_, _> = own_steps.into_iter().map(|(var, step)| (names[&var].clone(), step)).collect();
        let erratic = changed_by(looped).into_iter().filter(|var| !steps.contains_key(var)).collect();
        Self {
            known,
            snapshots,
            steps,
            erratic,
            creeping: creeping(looped),
            starts,
            facts_before: settled.facts,
            may_wrap,
        }
    }

    /// Whether `expr` may have another value in the next round though memory stays as it is.
    pub fn varies(&self, expr: &Expr) -> bool {
        expr.any(&mut |part| {
            part.as_var().is_some_and(|var| self.steps.contains_key(var) || self.erratic.contains(var))
        })
    }

    /// The change back to the previous round.
    pub fn back(&self) -> Shift {
        self.steps.iter().map(|(var, step)| (var.clone(), -step.clone())).collect()
    }

    /// The change back to the previous round, where the element `index` was `index + shift`.
    pub fn back_along(&self, index: &Var, shift: i128) -> Shift {
        self.back().into_iter().chain([(index.clone(), shift.into())]).collect()
    }

    /// Whether `expr` has the value that it had before the change `back`, if memory is as it was.
    pub fn keeps(&self, expr: &Expr, back: &Shift) -> bool {
        !mentions_any(expr, &self.erratic) && same(expr, back)
    }

    /// `expr`, which has no erratic variable, as it was evaluated so many `rounds` ago.
    pub fn earlier(&self, expr: &Expr, rounds: &Poly) -> Expr {
        let offset = self.known.cx.offset_type();
        expr.replace(&mut |part| {
            value_of(&(Poly::atom(part) - self.steps.get(part.as_var()?)?.clone() * rounds), part.ty(), &offset)
        })
    }

    /// Conditions under which none of the induction variables in `used` has just wrapped.
    pub fn did_not_wrap(&self, used: &BTreeSet<Var>) -> Vec<Expr> {
        let test = |var: &Var| match self.steps[var].constant() {
            by @ 1.. => var.expr().op(BinOp::Ge, Expr::int(by, var.ty())),
            by => var.expr().op(BinOp::Le, Expr::int(by - 1, var.ty())),
        };
        self.may_wrap.intersection(used).map(test).collect()
    }
}
