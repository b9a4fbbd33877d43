//! Shows that recursive calls may run in any order, where C leaves theirs to the compiler.
//!
//! ```text
//! return tree[node] = build(2 * node, lo, mid) + build(2 * node + 1, mid + 1, hi);
//! ```
//!
//! The whole base case is written out with each call in brackets. The order cannot matter if no call
//! touches a cell that another call of the same caller writes, and different cells do not overlap.

use super::access::{Accesses, Cell, Event, bracket};
use super::family::Family;
use super::{guard, reduce};
use crate::analysis::inline::{inline_calls, without_returns};
use crate::analysis::vars::addressed;
use crate::ir::{Block, Expr, Function, Init, StmtKind, Var, map_stmts};
use crate::kernel::overlap::Overlap;
use std::collections::BTreeMap;
use std::rc::Rc;

/// The conditions, over the parameters of a flat instance, under which the order of its calls does not matter.
pub fn conditions(family: &Family, overlap: &Overlap, at: usize) -> Option<Vec<Expr>> {
    let (program, instance) = (family.program, &family.instances[at]);
    // A caller's locals and `errno` are no cells, so calls must not share them.
    let lends = |at: usize| addressed(&family.instances[at].function.body).iter().any(Var::is_local);
    if family.reached(&[at]).into_iter().any(lends) || program.summary(&family.root.name)?.effects.sets_errno {
        return None;
    }
    let result = Var::local("result", &instance.function.result());
    let result = (!result.ty().is_void()).then(|| result.expr());
    let body = reduce::flat(program, &instance.facts, &without_returns(&bracketed(family, at), result.as_ref()));
    let accesses = Accesses::of(program, &instance.function.params, &[], &instance.facts, &body)?;
    let (conditions, _) = guard::conditions(program.target(), overlap, &accesses)?;
    let mut settings = BTreeMap::new();
    for stmt in &accesses.settings {
        if let StmtKind::Declare(var, Some(Init::Value(cell))) = &stmt.kind {
            settings.insert(var.clone(), cell.clone());
        }
    }
    are_independent(&accesses.trace).then(|| conditions.iter().map(|test| test.substitute(&settings)).collect())
}

fn bracketed(family: &Family, at: usize) -> Block {
    let body = map_stmts(&family.instances[at].function.body, &mut |stmt| match stmt.as_call() {
        Some((callee, _)) if family.position(callee).is_some() => vec![bracket(true), stmt, bracket(false)],
        _ => vec![stmt],
    });
    inline_calls(&body, &mut |callee, _| {
        let below = family.position(callee)?;
        Some(Rc::new(Function { body: bracketed(family, below), ..family.instances[below].function.clone() }))
    })
}

/// The cells that a running call has touched, and whether it wrote them.
#[derive(Default)]
struct Call<'a> {
    itself: BTreeMap<&'a Cell, bool>,
    through_calls: BTreeMap<&'a Cell, bool>,
}

fn are_independent(trace: &[Event]) -> bool {
    let (mut running, mut callers) = (Call::default(), Vec::new());
    for event in trace {
        match event {
            Event::Access(cell, writes) => *running.itself.entry(cell).or_default() |= writes,
            Event::Enter => callers.push(std::mem::take(&mut running)),
            Event::Leave => {
                let Call { mut itself, through_calls } =
                    std::mem::replace(&mut running, callers.pop().unwrap_or_default());
                through_calls.into_iter().for_each(|(cell, writes)| *itself.entry(cell).or_default() |= writes);
                for (cell, writes) in itself {
                    if running.through_calls.insert(cell, writes).is_some_and(|written| written || writes) {
                        return false;
                    }
                }
            }
        }
    }
    true
}
