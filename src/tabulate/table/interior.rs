//! The stretch of a row in which a cell needs no tests.
//!
//! Each comparison and each need that is linear in the innermost coordinate holds on one side of a
//! point. The interior is where they all go the usual way, so that its loop is the one a person
//! would write: no base cases, no bounds, and steps from the data loaded once.

use super::forms::{Forms, at, atom, slope};
use super::guard::{Cells, Guard};
use super::survey::{Call, Survey, with_all};
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, Var};
use crate::tabulate::code::{self, lower, raise};

pub struct Interior<'a> {
    forms: &'a Forms<'a>,
    cells: Cells,
    inner: &'a Var,
    outer: Vec<Var>,
    /// What holds in every cell of the domain.
    known: &'a Facts,
    /// Forms that are non-negative in the interior.
    pub assumed: Vec<Poly>,
}

impl<'a> Interior<'a> {
    /// Starts with the side of each comparison on which more calls are made.
    pub fn new(forms: &'a Forms<'a>, cells: Cells, inner: &'a Var, known: &'a Facts, survey: &Survey) -> Self {
        let outer = forms.grid.coordinates().into_iter().filter(|coordinate| coordinate != inner).collect();
        let mut interior = Self { forms, cells, inner, outer, known, assumed: Vec::new() };
        for ((op, form), place) in survey.log.comparisons.iter().zip(&survey.log.places) {
            let matters = interior.admits(form) && !with_all(place, &interior.assumed).is_contradiction();
            let side =
                matters.then(|| usual_side(forms, &interior.facts(), &interior.assumed, *op, form, survey)).flatten();
            interior.assume(side);
        }
        interior
    }

    pub fn facts(&self) -> Facts {
        with_all(self.known, &self.assumed)
    }

    /// Narrows the interior to where these forms are non-negative, as far as a row can tell.
    pub fn assume(&mut self, forms: impl IntoIterator<Item = Poly>) {
        for form in forms.into_iter().filter_map(|form| self.forms.least(&form)) {
            let facts = self.facts();
            let is_open =
                |form: &Poly| !facts.proves_non_negative(form) && !facts.proves_non_negative(&(-form.clone() - 1));
            if self.admits(&form) && is_open(&form) {
                self.assumed.push(form);
            }
        }
    }

    fn admits(&self, form: &Poly) -> bool {
        let is_of_row = |atom: &Expr| {
            let loads = self
                .forms
                .meaning(atom)
                .any(&mut |part| matches!(part.kind(), ExprKind::Deref(_) | ExprKind::Call(..)));
            self.forms.depends_only_on(atom, &self.outer) && (self.cells == Cells::All || !loads)
        };
        slope(form, self.inner).abs() <= 1
            && form.atoms().into_iter().all(|atom| atom.as_var() == Some(self.inner) || is_of_row(atom))
    }

    /// Defines `first` and `last`, the ends of the interior within a row from `low` to `high`, at
    /// whose start `facts` hold.
    pub fn ends(&self, facts: &Facts, [low, high]: [&Var; 2], [first, last]: [&Var; 2]) -> Block {
        let mut guard = Guard::new(self.forms, Cells::All, facts.clone());
        let mut narrow = Block::new();
        for form in &self.assumed {
            let bound = |sign: i128| atom(self.inner) - form.clone() * sign;
            match slope(form, self.inner) {
                0 => guard.require(form),
                1 => narrow.push(raise(first, guard.value(&bound(1)))),
                _ => narrow.push(lower(last, guard.value(&bound(-1)))),
            }
        }
        let needs = guard.take_needs().map(|needs| if guard.log.obstacle.is_some() { 0.into() } else { needs });
        let rest = match needs {
            Some(needs) => vec![Stmt::branch(needs, narrow, vec![code::add(first, high - low + 1)])],
            None => narrow,
        };
        [vec![Stmt::define(first, low), Stmt::define(last, high)], rest].concat()
    }
}

/// A stretch of at most so many cells is an edge.
pub const THIN: i128 = 32;

/// The side of `form op 0` on which more calls are made, where `facts` hold.
fn usual_side(forms: &Forms, facts: &Facts, assumed: &[Poly], op: BinOp, form: &Poly, survey: &Survey) -> Option<Poly> {
    let (above, below) = (form.clone() - 1, -form.clone() - 1);
    let sides = match op {
        BinOp::Eq | BinOp::Ne if facts.proves_non_negative(form) => return Some(above),
        BinOp::Eq | BinOp::Ne if facts.proves_non_negative(&-form.clone()) => return Some(below),
        BinOp::Eq | BinOp::Ne => [above, below],
        BinOp::Lt | BinOp::Ge => [form.clone(), below],
        _ => [above, -form.clone()],
    };
    let calls = |side: &Poly| {
        let possible = |call: &&Call| !with_all(&call.facts, assumed.iter().chain([side])).is_contradiction();
        survey.calls.iter().filter(possible).count()
    };
    // Between sides with equally many calls, the one that is not a thin slice at an edge.
    let is_thin = |side: &Poly| {
        let is_near_zero = forms
            .grid
            .coordinates()
            .iter()
            .any(|c| (side.clone() + atom(c)).as_constant().is_some_and(|end| end.abs() <= THIN));
        is_near_zero || facts.proves_non_negative(&(-side.clone() + THIN))
    };
    let [a, b] = sides.each_ref().map(|side| (calls(side), !is_thin(side)));
    let [first, second] = sides;
    (a != b).then_some(if a > b { first } else { second })
}

/// The usual side of every comparison that has one.
pub fn usual_sides(forms: &Forms, survey: &Survey) -> Vec<Poly> {
    let mut sides = Vec::new();
    for (op, form) in survey.log.comparisons.iter().filter(|(_, form)| forms.is_free_of_data(form)) {
        let facts = with_all(&Facts::default(), &sides);
        let side =
            usual_side(forms, &facts, &sides, *op, form, survey).or_else(|| side_of_origin(forms, *op, form, survey));
        sides.extend(side.filter(|side| !facts.proves_non_negative(&(-side.clone() - 1))));
    }
    sides
}

/// Of the two sides of an equation, the one from which calls move towards it.
fn side_of_origin(forms: &Forms, op: BinOp, form: &Poly, survey: &Survey) -> Option<Poly> {
    let change =
        |call: &Call| (at(form, &forms.grid.coordinates(), &call.args) - form).as_constant().filter(|by| *by != 0);
    let by = survey.calls.iter().find_map(change).filter(|_| matches!(op, BinOp::Eq | BinOp::Ne))?;
    Some(form.clone() * -by.signum() - 1)
}
