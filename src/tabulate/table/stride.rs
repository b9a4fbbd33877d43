//! Lets a scout skip a run of calls that the original is certain to make.
//!
//! Suppose that, wherever some linear conditions hold, every path through a lane calls the same lane
//! a constant step away. Those cells form a convex region, so the original goes from any of them
//! straight to the last one in that direction.

use super::forms::{Forms, atom, slope};
use super::guard::{Cells, Guard};
use super::interior::usual_sides;
use super::survey::{Survey, always_calls, with_all};
use crate::analysis::{Facts, Poly};
use crate::ir::{Block, Expr, Stmt, Var};
use crate::tabulate::code::{add, lower};
use crate::tabulate::limits;

/// Moves the coordinate to the end of a run in `lane` of a grid with one axis, if it is in one.
pub fn stride(forms: &Forms, survey: &Survey, lane: usize) -> Option<Block> {
    let (grid, coordinate) = (forms.grid, &forms.grid.axes[0].coordinate);
    let is_linear = |form: &Poly| {
        form.atoms().into_iter().all(|atom| {
            forms.is_index(atom) && forms.counter(atom).is_none()
                || forms.is_context(atom) && !grid.lists.iter().any(|list| atom.mentions(&list.length))
        })
    };
    let mut region: Vec<_> = usual_sides(forms, survey).into_iter().filter(is_linear).collect();
    let within = |region: &[Poly]| Survey::new(forms, Cells::Reached, &with_all(&Facts::default(), region));
    region.extend(within(&region).log.wishes.into_iter().filter(is_linear));
    region.sort();
    region.dedup();
    let inside = within(&region);
    let step = inside.calls.iter().filter(|call| call.caller == lane && call.callee == lane).find_map(|call| {
        let step = call.step(forms, 0).as_constant().filter(|step| *step != 0)?;
        let same: Vec<_> =
            inside.calls.iter().filter(|other| other.callee == lane && other.args == call.args).collect();
        let is_one = |stmt: &Stmt| {
            grid.recurrence.site(stmt).is_some_and(|site| same.iter().any(|it| it.result == *site.result))
        };
        always_calls(&inside.bodies[lane], &is_one).then_some(step)
    })?;

    let (mut guard, steps) = (Guard::new(forms, Cells::All, Facts::default()), Var::local("steps", &forms.wide));
    region.extend([atom(coordinate) + limits::MAX_INDEX, -atom(coordinate) + limits::MAX_INDEX]);
    region.iter().for_each(|form| guard.require(form));
    let mut block = Block::new();
    for form in region.iter().filter(|form| slope(form, coordinate) * step < 0) {
        let room = guard.value(form) / Expr::int(-slope(form, coordinate) * step, &forms.wide);
        block.push(if block.is_empty() { Stmt::define(&steps, room) } else { lower(&steps, room) });
    }
    block.push(add(coordinate, &steps * Expr::int(step, &forms.wide)));
    (!grid.source.may_abort).then_some(vec![Stmt::when(guard.take_needs()?, block)])
}
