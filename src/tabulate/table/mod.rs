//! Tables that are filled from the bottom.
//!
//! The keys become coordinates ([`grid`]), the cells to fill are guessed ([`domain`]) and put in an
//! order ([`order`]), and loops evaluate the body in each ([`sweep`]). By induction along that order
//! each cell that the original reaches gets the original's value, since it reads only such cells.
//!
//! The other cells must do no harm. Either every operation in the body is made harmless ([`guard`],
//! [`scout`]), or a first sweep marks the reached cells and only those are filled ([`slice`]).
//! Wherever a guess proves wrong the table gives up, and the memo takes over.

mod cell;
mod domain;
mod entry;
mod forms;
mod grid;
mod guard;
mod interior;
mod invariants;
mod lanes;
mod order;
mod remark;
mod scout;
mod settle;
mod slice;
mod storage;
mod survey;
mod sweep;

use super::code::Output;
use super::limits;
use super::memo::Memo;
use super::probe::Probe;
use super::select::Candidate;
use crate::analysis::structure::has_return;
use crate::analysis::{Facts, Poly, Program};
use crate::ir::{Block, Stmt, StmtKind, Var};
use crate::options::Options;
use domain::Domain;
use forms::Forms;
use grid::Grid;
use guard::Cells;
use order::Order;
use slice::Slice;
use storage::Storage;
use survey::{Survey, with_all};

pub struct Table {
    /// `int table(context..., keys..., result *)`: 1 unless it gives up. The call must be one that
    /// makes another.
    pub name: Var,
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
            let plan = Plan::new(&forms, cells)?;
            let stack = if options.heap { limits::MAX_LOCAL_RING } else { u64::MAX }.min(options.max_stack as u64);
            let storage = Storage::new(&forms, &plan.order, cells == Cells::Reached, stack);
            if storage.is_on_heap() && !options.heap {
                return Err("the cells that must be kept do not fit a fixed array on the stack");
            }
            let is_eager = plan.is_eager();
            let trial = memo.filter(|_| !is_eager);
            let name = entry::define(&plan, &storage, probe, trial, out);
            let (summary, steps) = remark::describe(&plan, &storage);
            Ok(Table { name, is_eager, may_allocate: storage.is_on_heap() || trial.is_some(), summary, steps })
        };
        attempt(Cells::All).or_else(|why| attempt(Cells::Reached).map_err(|_| why))
    }
}

impl<'a> Plan<'a> {
    fn new(forms: &'a Forms<'a>, cells: Cells) -> Result<Self, &'static str> {
        let grid = forms.grid;
        let unsigned =
            grid.axes.iter().filter(|axis| *axis.limits.start() == 0).map(|axis| forms::atom(&axis.coordinate));
        let survey = Survey::new(forms, cells, &with_all(&Facts::default(), &unsigned.collect::<Vec<_>>()));
        survey.log.obstacle.map_or(Ok(()), Err)?;
        let domain = Domain::guess(forms, &survey)?;
        let order = Order::choose(forms, &survey, &domain)?;
        let mut slice = Slice::new(grid, None);
        let slices =
            (cells == Cells::Reached).then(|| slice.lanes().iter().map(|lane| slice::without_glimpses(lane)).collect());
        if slices.is_some() && (slice.is_steered || grid.source.may_abort || !forms.ranges().is_empty()) {
            return Err("the cells that it reaches are not known before their results");
        }
        Ok(Self { forms, cells, survey, domain, order, slices, most_rounds: forms.symbol("most_rounds") })
    }

    /// Whether there is one axis, and away from its far end every path makes a call of constant step.
    /// Then the recursion takes at least as long as the table.
    fn is_eager(&self) -> bool {
        let [(axis, sign)] = self.order.loops[..] else { return false };
        let (recurrence, coordinate) = (&self.forms.grid.recurrence, &self.forms.grid.axes[axis].coordinate);
        let inset =
            |face: &Poly| face.clone() - if forms::slope(face, coordinate) == sign { interior::THIN } else { 0 };
        let deep = with_all(&Facts::default(), &self.domain.faces.iter().map(inset).collect::<Vec<_>>());
        let always_calls = |block: &Block| always_calls(block, &|stmt| recurrence.site(stmt).is_some());
        self.cells == Cells::All
            && self.survey.calls.iter().all(|call| call.step(self.forms, axis).as_constant().is_some())
            && Survey::new(self.forms, self.cells, &deep).bodies.iter().all(always_calls)
    }
}

fn always_calls(block: &[Stmt], is_call: &dyn Fn(&Stmt) -> bool) -> bool {
    for stmt in block {
        let in_both =
            matches!(&stmt.kind, StmtKind::If(_, yes, no) if always_calls(yes, is_call) && always_calls(no, is_call));
        if in_both || is_call(stmt) {
            return true;
        }
        if has_return(std::slice::from_ref(stmt)) {
            return false;
        }
    }
    false
}
