//! Shows at run time that cells which the original reads only under a condition may be read always.
//!
//! ```text
//! if (a[i][k] != NONE && b[k][j] != NONE) ...      b[0][0] and b[depth - 1][n - 1] are read for some i
//! ```
//!
//! If the original reads the first and the last cell of an operand, all between them lie in one object.

use super::access::Access;
use super::code::Code;
use super::guard::rises;
use super::nest::{Axis, Nest};
use super::plan::{Plan, at};
use super::sweep::over;
use crate::analysis::vars::{address_of, certainly_evaluated};
use crate::analysis::{Facts, simplify};
use crate::ir::{BinOp, Block, Expr, ExprKind, Inlining, Stmt};

/// The test that every doubtful cell of the plan may be read at every point. No store may reach another access.
pub(super) fn are_read(code: &mut Code, plan: &Plan) -> Option<Expr> {
    let mut tests = Vec::new();
    for cell in &plan.doubtful {
        let access = plan.accesses.get(cell).filter(|access| access.row.is_none())?;
        let is_read = condition(plan.nest, cell)?;
        let others: Vec<&Axis> = plan.nest.axes.iter().filter(|axis| !cell.mentions(&axis.index)).collect();
        for is_last in [false, true] {
            let corner = corner(code, plan.nest, access, is_last)?;
            let mut body: Block = over(code, &others, &corner, &mut |point| {
                let is_read = simplify::expr(code.program, &Facts::default(), &at(&is_read, point));
                vec![Stmt::when(is_read, vec![Stmt::ret(Some(1.into()))])]
            });
            body.push(Stmt::ret(Some(0.into())));
            tests.push(code.outline("reaches", body, Inlining::Free, "Whether a corner of an operand is ever read."));
        }
    }
    Some(Expr::all(tests))
}

/// Where an access has its lowest or its highest address.
fn corner<'a>(code: &Code, nest: &'a Nest, access: &Access, is_last: bool) -> Option<Vec<(&'a Axis, Expr)>> {
    let end = |axis: &'a Axis| {
        let stride = access.stride(&axis.index)?;
        let is_rising = rises(&stride);
        let counter = if is_rising == is_last { code.value(&axis.extent) - 1 } else { 0.into() };
        (is_rising || rises(&-stride)).then_some((axis, counter))
    };
    nest.axes.iter().filter(|axis| access.cell.mentions(&axis.index)).map(end).collect()
}

/// A condition under which a point reads `cell`. The original evaluates all of it there, and no store changes it.
fn condition(nest: &Nest, cell: &Expr) -> Option<Expr> {
    let each_point = |value: &&Expr| nest.fold.as_ref().is_none_or(|fold| !value.mentions(&fold.index));
    let stored = nest.stores.iter().filter(|store| each_point(&&store.value));
    let stored = stored
        .map(|store| Reads { nest, cell, unwritten: (!store.always).then_some(&store.target) }.when(&store.value));
    let firsts = nest.sums().iter().map(|sum| &sum.first).filter(each_point);
    let carried = nest.sums().iter().map(|sum| &sum.next).chain(firsts);
    any(stored.chain(carried.map(|value| Reads { nest, cell, unwritten: None }.when(value))))
}

fn any(conditions: impl IntoIterator<Item = Option<Expr>>) -> Option<Expr> {
    conditions.into_iter().flatten().reduce(|a, b| a.op(BinOp::Or, b))
}

#[derive(Clone, Copy)]
struct Reads<'a> {
    nest: &'a Nest,
    cell: &'a Expr,
    /// As an arm, this target stands for a store that is not made, and is no read. Any other arm is stored to it.
    unwritten: Option<&'a Expr>,
}

impl Reads<'_> {
    /// `None` if no condition is known under which evaluating `expr` reaches the cell.
    fn when(self, expr: &Expr) -> Option<Expr> {
        let operand = Reads { unwritten: None, ..self };
        let behind = |test: Expr, then: Option<Expr>| {
            let then = then.filter(|_| self.is_steady(&test))?;
            Some(if then.as_int().is_some() { test } else { test.op(BinOp::And, then) })
        };
        match expr.kind() {
            _ if self.unwritten == Some(expr) || address_of(expr).is_some() => None,
            ExprKind::Cond(test, yes, no) => {
                any([operand.when(test), behind(test.clone(), self.when(yes)), behind(test.negated(), self.when(no))])
            }
            _ if self.unwritten == Some(self.cell) || certainly_evaluated(expr, &|part| part == self.cell) => {
                Some(1.into())
            }
            ExprKind::Binary(BinOp::And, a, b) => any([operand.when(a), behind(a.clone(), operand.when(b))]),
            ExprKind::Binary(BinOp::Or, a, b) => any([operand.when(a), behind(a.negated(), operand.when(b))]),
            _ => any(expr.children().into_iter().map(|child| operand.when(child))),
        }
    }

    /// Whether `test` is the same before the nest as when its point comes.
    fn is_steady(self, test: &Expr) -> bool {
        !test.any(&mut |part| self.nest.is_target(part) || self.nest.is_sum(part))
    }
}
