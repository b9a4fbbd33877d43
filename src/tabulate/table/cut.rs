//! Narrows the rows of a table whose width was only guessed.
//!
//! Where a sum grows by data, as in `f(i + 1, s + a[i])`, the cells at the far end of a row call
//! cells beyond it. They are not reached, and need not make the table give up: such a cell is cut off
//! with all that lies beyond it, in this row and the later ones. No cell reads one that was cut off, so
//! all that remain have their values. The table gives up only if the cut would take the outermost call.

use super::Plan;
use super::forms::atom;
use super::guard::Cells;
use super::storage::Storage;
use crate::analysis::Poly;
use crate::ir::{Block, Expr, Stmt, StmtKind, Var};
use crate::tabulate::code::{self, goto, gt, label, lower, lt, raise};
use crate::tabulate::limits;

/// One end of the rows.
struct End {
    /// 1 for the low end, -1 for the high one.
    sign: i128,
    /// The last coordinate that is kept in this row, and in the rows before it.
    now: Var,
    before: Var,
}

pub struct Cuts<'a> {
    plan: &'a Plan<'a>,
    axis: usize,
    ends: Vec<End>,
}

impl<'a> Cuts<'a> {
    pub fn new(plan: &'a Plan<'a>) -> Self {
        let (forms, axis) = (plan.forms, plan.order.loops[plan.order.loops.len() - 1].0);
        let is_open = |sign: &i128| {
            plan.cells == Cells::All && plan.order.loops.len() > 1 && plan.domain.guessed.contains(&(axis, *sign))
        };
        let end = |sign: i128| {
            let name = if sign > 0 { "low" } else { "high" };
            End { sign, now: forms.symbol(&format!("{name}_cut")), before: forms.symbol(&format!("{name}_cut_before")) }
        };
        Self { plan, axis, ends: [1, -1].into_iter().filter(is_open).map(end).collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn define(&self, storage: &Storage) -> Block {
        let widest = |end: &End| &(if end.sign > 0 { &storage.low } else { &storage.high })[self.axis];
        self.ends.iter().map(|end| Stmt::define(&end.now, widest(end))).collect()
    }

    /// Forms that are non-negative at the start of a row.
    pub fn facts(&self) -> Vec<Poly> {
        let small = |var: &Var| [atom(var) + limits::MAX_INDEX, -atom(var) + limits::MAX_INDEX];
        let each = |end: &End| {
            [small(&end.now), small(&end.before)]
                .concat()
                .into_iter()
                .chain([(atom(&end.now) - atom(&end.before)) * end.sign])
        };
        self.ends.iter().flat_map(each).collect()
    }

    /// Forms that are non-negative if the cell at `coordinates` has not been cut off.
    pub fn keeps(&self, coordinates: &[Poly]) -> Vec<Poly> {
        let moves = |(at, (to, from)): (usize, (&Poly, Var))| {
            at != self.axis && (to.clone() - atom(&from)).as_constant().is_some_and(|step| step != 0)
        };
        let in_earlier_row = coordinates.iter().zip(self.plan.forms.grid.coordinates()).enumerate().any(moves);
        let each = |end: &End| {
            (coordinates[self.axis].clone() - atom(if in_earlier_row { &end.before } else { &end.now })) * end.sign
        };
        self.ends.iter().map(each).collect()
    }

    /// Runs `row`, which goes from one of `ends` to the other, and goes on after it jumps to `failed`.
    pub fn around(&self, row: Block, ends: &[Var; 2], failed: &Var, give_up: &Var) -> Block {
        if self.is_empty() {
            return row;
        }
        let (axis, direction) =
            (&self.plan.forms.grid.axes[self.axis], self.plan.order.loops[self.plan.order.loops.len() - 1].1);
        let clip =
            |end: &End| if end.sign > 0 { raise(&ends[0], end.now.expr()) } else { lower(&ends[1], end.now.expr()) };
        let mut attempt: Block = self.ends.iter().map(clip).collect();
        attempt.extend([Stmt::scope(row), StmtKind::Break.into(), label(failed)]);
        for end in &self.ends {
            let is_beyond =
                if end.sign > 0 { lt(&axis.coordinate, &axis.origin) } else { gt(&axis.coordinate, &axis.origin) };
            let next = if end.sign == direction { StmtKind::Continue } else { StmtKind::Break };
            let cut = Stmt::assign(&end.now, &axis.coordinate + Expr::int(end.sign, end.now.ty()));
            attempt.push(Stmt::when(is_beyond, vec![cut, next.into()]));
        }
        attempt.push(goto(give_up));
        self.ends.iter().map(|end| Stmt::define(&end.before, &end.now)).chain([code::forever(attempt)]).collect()
    }
}
