//! The calls of a grid, each with what is known where it stands.

use super::cell::Cell;
use super::forms::{Forms, atom, slope};
use super::guard::{Cells, Guard, Log};
use crate::analysis::structure::jumps_out;
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, StmtKind, Var};
use crate::tabulate::recurrence::Site;

pub struct Call {
    pub caller: usize,
    pub callee: usize,
    pub result: Var,
    pub args: Vec<Poly>,
    pub facts: Facts,
}

pub struct Survey {
    pub calls: Vec<Call>,
    pub log: Log,
    /// The lanes without the branches that the facts rule out.
    pub bodies: Vec<Block>,
}

impl Survey {
    /// The survey of every cell that the keys' types allow.
    pub fn of_grid(forms: &Forms, cells: Cells) -> Result<Self, &'static str> {
        let unsigned =
            forms.grid.axes.iter().filter(|axis| *axis.limits.start() == 0).map(|axis| atom(&axis.coordinate));
        let survey = Self::new(forms, cells, &with_all(&Facts::default(), &unsigned.collect::<Vec<_>>()));
        survey.log.obstacle.map_or(Ok(survey), Err)
    }

    pub fn new(forms: &Forms, cells: Cells, facts: &Facts) -> Self {
        let mut guard = Guard::new(forms, cells, facts.clone());
        guard.learns = false;
        let (mut calls, mut bodies) = (Vec::new(), Vec::new());
        let (members, most_rounds) = (&forms.grid.recurrence.members, Var::local("most_rounds", &forms.wide));
        for (caller, lane) in members.iter().enumerate() {
            guard.facts = facts.clone();
            let note = &mut |guard: &mut Guard, site: &Site, args: Vec<Poly>| {
                args.iter().for_each(|arg| drop(guard.value(arg)));
                calls.push(Call {
                    caller,
                    callee: site.callee,
                    result: site.result.clone(),
                    args,
                    facts: guard.facts.clone(),
                });
                vec![Stmt::define(site.result, Expr::call(&members[site.callee].name, site.args.to_vec()))]
            };
            let give_up = StmtKind::Goto(Var::label("give_up")).into();
            bodies.push(Cell { guard: &mut guard, calls: note, give_up, most_rounds: &most_rounds }.block(&lane.body));
        }
        Self { calls, log: guard.log, bodies }
    }
}

impl Call {
    /// How far the call moves along an axis.
    pub fn step(&self, forms: &Forms, axis: usize) -> Poly {
        self.args[axis].clone() - atom(&forms.grid.axes[axis].coordinate)
    }

    /// Whether the call goes to a coordinate that is data or not linear, as in `f(next[i])` and `f(n / 2)`.
    pub fn leaps(&self, forms: &Forms, axis: usize) -> bool {
        !forms.has_index(&self.args[axis]) && !forms.is_fixed(&self.args[axis]) && self.drift(forms, axis).is_none()
    }

    /// The way that the call is likely to go along an axis that is a set of bits.
    pub fn drift(&self, forms: &Forms, axis: usize) -> Option<i128> {
        let (coordinate, arg) = (&forms.grid.axes[axis].coordinate, forms.meaning(self.args[axis].as_atom()?));
        let ExprKind::Binary(op, a, b) = arg.kind() else { return None };
        let is_set = |operand: &&Expr| forms.guess(operand) == atom(coordinate);
        match [a, b].into_iter().find(is_set).and(Some(op))? {
            BinOp::BitOr => Some(1),
            BinOp::BitAnd => Some(-1),
            // A recursion that ends at the empty set takes bits out.
            BinOp::BitXor => Some(if self.facts.proves(&coordinate.expr().op(BinOp::Ne, 0)) { -1 } else { 1 }),
            _ => None,
        }
    }

    /// The facts, and the hope that whatever sizes a step is at least `least`. A hope guides a guess
    /// that the cell then tests.
    pub fn hopes(&self, forms: &Forms, least: i128) -> Facts {
        let mut facts = self.facts.clone();
        for (at, axis) in forms.grid.axes.iter().enumerate() {
            if let Some(sign) = self.drift(forms, at) {
                facts.assume_non_negative(self.step(forms, at) * sign - least);
            } else if slope(&self.args[at], &axis.coordinate) == 1 {
                let step = self.step(forms, at);
                let sizes: Vec<_> = step
                    .atoms()
                    .into_iter()
                    .filter(|atom| !forms.is_index(atom) || step.terms().count() == 1)
                    .collect();
                sizes.into_iter().for_each(|size| facts.assume_non_negative(Poly::atom(size) - least));
            }
        }
        facts
    }
}

pub fn with_all<'p>(facts: &Facts, forms: impl IntoIterator<Item = &'p Poly>) -> Facts {
    let mut facts = facts.clone();
    forms.into_iter().for_each(|form| facts.assume_non_negative(form.clone()));
    facts
}

/// Whether every path through `block` runs a statement that passes `is_call`.
pub fn always_calls(block: &[Stmt], is_call: &dyn Fn(&Stmt) -> bool) -> bool {
    for stmt in block {
        let in_both =
            matches!(&stmt.kind, StmtKind::If(_, yes, no) if always_calls(yes, is_call) && always_calls(no, is_call));
        if in_both || is_call(stmt) {
            return true;
        }
        if jumps_out(std::slice::from_ref(stmt)) {
            return false;
        }
    }
    false
}
