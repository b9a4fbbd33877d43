//! Fills a table along its diagonals, where each cell of a row would wait for the one before it.
//!
//! With `d = i + j` in the place of `i`, the calls `(i - 1, j)`, `(i, j - 1)` and `(i - 1, j - 1)` all
//! go to earlier values of `d`. So the cells of one diagonal are independent, and the C compiler
//! vectorises their loop. It is only a change of coordinates: each cell does what it did.

use super::Plan;
use super::domain::Domain;
use super::forms::{at, atom, slope};
use super::grid::Grid;
use super::guard::Cells;
use crate::ir::{BinOp, Expr, ExprKind, Stmt, StmtKind, Var, any_expr, any_stmt, map_stmts, substitute};
use crate::tabulate::limits;

/// The grid and the domain of `plan` by diagonals, if that is likely to be faster.
pub fn by_diagonals<'a>(plan: &Plan<'a>) -> Option<(Grid<'a>, Domain)> {
    let [(outer, outward), (inner, inward)] = plan.order.loops[..] else { return None };
    if !is_worthwhile(plan, outer) {
        return None;
    }
    let (old, mut grid) = (plan.forms.grid, plan.forms.grid.clone());
    let (row, column) = (&old.axes[outer].coordinate, &old.axes[inner].coordinate);
    let (join, part) = if outward == inward { (BinOp::Add, BinOp::Sub) } else { (BinOp::Sub, BinOp::Add) };
    let diagonal = Var::local("diagonal", row.ty());
    grid.axes[outer].coordinate = diagonal.clone();
    grid.axes[outer].origin = old.axes[outer].origin.op(join, &old.axes[inner].origin);
    grid.axes[outer].limits = -limits::MAX_INDEX..=limits::MAX_INDEX;
    let coordinates = grid.coordinates();
    for lane in &mut grid.recurrence.members {
        let body = map_stmts(&lane.body, &mut |stmt| {
            let Some(site) = old.recurrence.site(&stmt) else { return vec![stmt] };
            let mut args = site.args.to_vec();
            args[outer] = args[outer].op(join, &args[inner]);
            vec![Stmt::define(site.result, Expr::call(&old.recurrence.members[site.callee].name, args))]
        });
        lane.body = substitute(&body, &[(row.clone(), diagonal.expr().op(part, column))].into());
        lane.keys = coordinates.clone();
    }
    let in_row = [atom(&diagonal) - atom(column) * (outward * inward)];
    let faces: Vec<_> = plan.domain.faces.iter().map(|face| at(face, std::slice::from_ref(row), &in_row)).collect();
    let is_plain = faces.iter().all(|face| slope(face, column).abs() <= 1);
    is_plain.then(|| (grid, Domain { faces, extremes: plan.domain.extremes.clone(), guessed: Default::default() }))
}

/// Whether calls go to fixed neighbours, one of them in the row, and no data is laid out by rows.
fn is_worthwhile(plan: &Plan, outer: usize) -> bool {
    let (forms, calls) = (plan.forms, &plan.survey.calls);
    let steps = |call: &super::survey::Call| [outer, 1 - outer].map(|axis| call.step(forms, axis).as_constant());
    let coordinates = forms.grid.coordinates();
    let is_two_dimensional = &mut |expr: &Expr| {
        let ExprKind::Deref(pointer) = expr.kind() else { return false };
        let direct = pointer.replace(&mut |part| {
            part.is_lvalue().then_some(part).filter(|it| is_item(it)).map(|it| Expr::int(0, it.ty()))
        });
        coordinates.iter().all(|coordinate| direct.mentions(coordinate))
            && direct.any(&mut |part| part.ty().is_array() || matches!(part.kind(), ExprKind::Binary(BinOp::Mul, ..)))
    };
    plan.cells == Cells::All
        && forms.grid.rows.is_empty()
        && calls.iter().all(|call| steps(call).iter().all(Option::is_some))
        && calls.iter().any(|call| matches!(steps(call), [Some(0), Some(along)] if along != 0))
        && forms.grid.recurrence.members.iter().all(|lane| {
            !any_stmt(&lane.body, &mut |stmt| matches!(stmt.kind, StmtKind::Loop(_)))
                && !any_expr(&lane.body, is_two_dimensional)
        })
}

fn is_item(place: &Expr) -> bool {
    place.ty().is_arithmetic() && place.as_var().is_none()
}
