//! Gives all members the same keys.
//!
//! ```c
//! longest(list)                    longest(from, list)      /* passes `from` on, and ignores it */
//! continuing(from, list)     =>    continuing(from, list)
//! ```

use crate::ir::{Expr, Stmt, StmtKind, Var, any_stmt, map_stmts};
use crate::tabulate::recurrence::{Member, Recurrence};

/// Pads the members' keys, and gives for each member the positions of its own.
pub fn pad(recurrence: &mut Recurrence) -> Option<Vec<Vec<usize>>> {
    let old = recurrence.clone();
    let all = &old.members.iter().max_by_key(|member| member.keys.len())?.keys;
    let places: Vec<_> = old.members.iter().map(|member| places(member, all)).collect::<Option<_>>()?;
    for (member, places) in recurrence.members.iter_mut().zip(&places) {
        member.keys = spread(&member.keys, places, all.iter().map(Var::twin));
        member.name = Var::helper(member.name.name(), &member.result(), &member.keys);
    }
    let names: Vec<_> = recurrence.members.iter().map(|member| member.name.clone()).collect();
    for member in &mut recurrence.members {
        member.body = map_stmts(&member.body, &mut |stmt| {
            let Some(site) = old.site(&stmt) else { return vec![stmt] };
            let args = spread(site.args, &places[site.callee], member.keys.iter().map(Var::expr));
            vec![Stmt::define(site.result, Expr::call(&names[site.callee], args))]
        });
    }
    Some(places)
}

/// `filler`, with `own` at `places`.
pub fn spread<T: Clone>(own: &[T], places: &[usize], filler: impl Iterator<Item = T>) -> Vec<T> {
    let pick =
        |(at, filler): (usize, T)| places.iter().position(|place| *place == at).map_or(filler, |of| own[of].clone());
    filler.enumerate().map(pick).collect()
}

/// Where a member's keys stand among `all`: by name, or else by type. A member that lacks one is
/// evaluated anew for each value of that, which a member with a loop is too slow for.
fn places(member: &Member, all: &[Var]) -> Option<Vec<usize>> {
    if member.keys.len() == all.len() {
        return Some((0..all.len()).collect());
    }
    let mut places = Vec::new();
    for key in &member.keys {
        let fitting = (0..all.len()).filter(|at| all[*at].ty() == key.ty() && !places.contains(at));
        places.push(fitting.min_by_key(|at| all[*at].name() != key.name())?);
    }
    let loops = any_stmt(&member.body, &mut |stmt| matches!(stmt.kind, StmtKind::Loop(_)));
    (!loops && !places.is_empty() && all.iter().all(|key| key.ty().is_scalar())).then_some(places)
}
