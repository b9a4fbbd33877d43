//! Tables that are filled from the bottom.
//!
//! The keys become coordinates ([`grid`]), the cells to fill are guessed ([`domain`]) and put in an
//! order ([`order`]), and loops evaluate the body in each ([`sweep`]). By induction along that order
//! each cell that the original reaches gets the original's value, since it reads only such cells.
//!
//! The other cells must do no harm. Either every operation in the body is made harmless ([`guard`],
//! [`scout`]), or a first sweep marks the reached cells and only those are filled ([`slice`]).
//! Wherever a guess proves wrong the table gives up, and the memo takes over.

mod bitwise;
mod cell;
mod cut;
mod domain;
mod entry;
mod forms;
mod grid;
mod guard;
mod interior;
mod invariants;
mod keys;
mod lanes;
mod list;
mod matching;
mod narrow;
mod order;
mod padding;
mod pointers;
mod remark;
mod rows;
mod scout;
mod settle;
mod skew;
mod slice;
mod storage;
mod stride;
mod survey;
mod sweep;

use super::code::Output;
use super::limits;
use super::memo::Memo;
use super::probe::Probe;
use super::select::Candidate;

use crate::analysis::{Facts, Poly, Program};
use crate::ir::{Block, Var};
use crate::options::Options;
use domain::Domain;
use forms::Forms;
use grid::Grid;
use guard::Cells;
use order::Order;
use slice::Slice;
use storage::Storage;
use survey::{Survey, always_calls, with_all};

pub struct Table {
    /// `int table(context..., keys..., result *)`: 1 unless it gives up. The call must be one that
    /// makes another. They are to be tried in turn.
    pub names: Vec<Var>,
    /// The recursion is never much faster, so it need not be tried first.
    pub is_eager: bool,
    pub may_allocate: bool,
    pub summary: String,
    pub steps: Vec<String>,
}

pub struct Plan<'a> {
    forms: &'a Forms<'a>,
    cells: Cells,
    survey: Survey,
    domain: Domain,
    order: Order,
    /// The lanes' slices, if only reached cells are filled.
    slices: Option<Vec<Block>>,
    most_rounds: Var,
}

impl Table {
    pub fn new(
        program: &Program,
        candidate: &Candidate,
        probe: &Probe,
        memo: Option<&Memo>,
        options: &Options,
        out: &mut Output,
    ) -> Result<Self, &'static str> {
        let mut attempt = |cells: Cells| {
            let grid = Grid::new(program, candidate, cells == Cells::All)?;
            let forms = Forms::new(&grid);
            let survey = Survey::of_grid(&forms, cells)?;
            let domain = Domain::guess(&forms, &survey)?;
            forms.walks_strings.set(cells == Cells::All && grid.axes.len() > 1 && !domain.guessed.is_empty());
            let plan = Plan::new(&forms, cells, survey, domain)?;
            let stack = if options.heap { limits::MAX_LOCAL_RING } else { u64::MAX }.min(options.max_stack as u64);
            let storage = Storage::new(&forms, &plan.order, cells == Cells::Reached, stack);
            if storage.allocates() && !options.heap {
                return Err("the cells that must be kept do not fit a fixed array on the stack");
            }
            let is_linear = plan.is_linear();
            let (trial, is_eager) = (memo.filter(|_| !is_linear), is_linear && !storage.allocates());
            let diagonals = plan.diagonals(out);
            let (summary, steps) = remark::describe(&plan, &storage, diagonals.is_some());
            let names = vec![entry::define(&plan, &storage, probe, trial, diagonals, out)];
            let table = Table { names, is_eager, may_allocate: storage.allocates() || trial.is_some(), summary, steps };
            Ok((table, (grid.axes.len() > 1 || !grid.rows.is_empty()) && !forms.ranges().is_empty()))
        };
        match attempt(Cells::All) {
            Ok((mut table, needs_scouts)) => {
                if let Some(Ok((second, _))) = needs_scouts.then(|| attempt(Cells::Reached)) {
                    table.names.extend(second.names);
                    table
                        .steps
                        .push("where data keeps that from being safe, only the reached cells are filled".to_owned());
                }
                Ok(table)
            }
            Err(why) => attempt(Cells::Reached).map(|(table, _)| table).map_err(|_| why),
        }
    }
}

impl<'a> Plan<'a> {
    fn new(forms: &'a Forms<'a>, cells: Cells, survey: Survey, mut domain: Domain) -> Result<Self, &'static str> {
        let grid = forms.grid;
        let mut slice = Slice::new(grid, None);
        let slices =
            (cells == Cells::Reached).then(|| slice.lanes().iter().map(|lane| slice::without_glimpses(lane)).collect());
        if slices.is_some() && (slice.is_steered || grid.source.may_abort) {
            return Err("the cells that it reaches are not known before their results");
        }
        let order = Order::choose(forms, &survey, &domain)?;
        // A ring still holds the outermost call's cell at the end only if no row comes after it.
        let (axis, sign) = (&grid.axes[order.loops[0].0], order.loops[0].1);
        let last_row = (forms.guess(&axis.origin) - forms::atom(&axis.coordinate)) * sign;
        if !with_all(&Facts::default(), &domain.faces).proves_non_negative(&last_row) {
            domain.faces.push(last_row);
        }
        Ok(Self { forms, cells, survey, domain, order, slices, most_rounds: forms.symbol("most_rounds") })
    }

    /// A function that fills the table along its diagonals, and what it takes before `result *`.
    fn diagonals(&self, out: &mut Output) -> Option<(Var, Vec<Var>)> {
        let (grid, domain) = skew::by_diagonals(self)?;
        let forms = self.forms.over(&grid);
        let plan = Plan::new(&forms, Cells::All, Survey::of_grid(&forms, Cells::All).ok()?, domain).ok()?;
        let is_as_meant = plan.order.loops[0] == self.order.loops[0] && plan.order.ring.is_some();
        is_as_meant.then(|| entry::define_within(&plan, &Storage::new(&forms, &plan.order, false, 0), out))
    }

    /// Whether there is one axis, and away from its far end every path makes a call of constant step.
    /// Then the recursion takes at least as long as the table.
    fn is_linear(&self) -> bool {
        let [(axis, sign)] = self.order.loops[..] else { return false };
        let (recurrence, coordinate) = (&self.forms.grid.recurrence, &self.forms.grid.axes[axis].coordinate);
        let inset =
            |face: &Poly| face.clone() - if forms::slope(face, coordinate) == sign { interior::THIN } else { 0 };
        let deep = with_all(&Facts::default(), &self.domain.faces.iter().map(inset).collect::<Vec<_>>());
        let deep = with_all(&deep, &Survey::new(self.forms, Cells::Reached, &deep).log.wishes);
        let always_calls = |block: &Block| always_calls(block, &|stmt| recurrence.site(stmt).is_some());
        self.cells == Cells::All
            && self.survey.calls.iter().all(|call| call.step(self.forms, axis).as_constant().is_some())
            && Survey::new(self.forms, Cells::Reached, &deep).bodies.iter().all(always_calls)
    }
}
