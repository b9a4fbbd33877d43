//! The calls of a grid, each with what is known where it stands.

use super::cell::Cell;
use super::forms::{Forms, atom, slope};
use super::guard::{Cells, Guard, Log};
use crate::analysis::{Facts, Poly};
use crate::ir::{Block, Expr, Stmt, StmtKind, Var};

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
    pub fn new(forms: &Forms, cells: Cells, facts: &Facts) -> Self {
        let mut guard = Guard::new(forms, cells, facts.clone());
        guard.learns = false;
        let (mut calls, mut bodies) = (Vec::new(), Vec::new());
        let (members, most_rounds) = (&forms.grid.recurrence.members, Var::local("most_rounds", &forms.wide));
        for (caller, lane) in members.iter().enumerate() {
            guard.facts = facts.clone();
            let note = &mut |guard: &mut Guard, site: &crate::tabulate::recurrence::Site, args| {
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
        !forms.has_index(&self.args[axis]) && !forms.is_fixed(&self.args[axis])
    }

    /// The facts, and the hope that whatever sizes a step is at least `least`. A hope guides a guess
    /// that the cell then tests.
    pub fn hopes(&self, forms: &Forms, least: i128) -> Facts {
        let mut facts = self.facts.clone();
        for (at, axis) in forms.grid.axes.iter().enumerate() {
            if slope(&self.args[at], &axis.coordinate) == 1 {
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
