//! Tidies a member's body, so that the generators meet few shapes.
//!
//! ```c
//! int x = f(a), y = f(b), r;                       int x = f(a), y = f(b);
//! if (x > y) r = f(a); else r = f(b);      =>      if (x > y) return x; else return y;
//! return r;
//! ```

use super::code;
use super::locals::Locals;
use crate::analysis::structure::{always_jumps, flatten, has_labels};
use crate::analysis::vars::mentioned;
use crate::ir::{Block, Expr, Init, Stmt, StmtKind, Type, Var, any_stmt, map_stmts, substitute};
use std::collections::BTreeMap;

/// The largest result that is copied into the branches before it.
const MOST_SUNK: usize = 12;

/// `members` are the functions whose calls matter. Also says whether a repeated call was dropped.
pub fn body(body: &[Stmt], result: &Type, members: &[Var]) -> (Block, bool) {
    let mut body = flatten(body);
    if !always_jumps(&body) {
        body.push(code::ret(code::zero(result)));
    }
    let locals = Locals::of(&body);
    if has_labels(&body) || locals.any_escapes() {
        return (body, false);
    }
    let is_site = |stmt: &Stmt| stmt.as_call().is_some_and(|(callee, _)| members.contains(callee));
    let once = without_repeats(&body, &mut BTreeMap::new(), &is_site);
    (sink_returns(without_copies(&once, &locals), &is_site), once != body)
}

/// Reuses the result of a call that has been made already, as a macro makes it twice.
fn without_repeats(block: &[Stmt], made: &mut BTreeMap<Expr, Var>, is_site: &dyn Fn(&Stmt) -> bool) -> Block {
    let each = |stmt: &Stmt| {
        if let StmtKind::Declare(result, Some(Init::Value(call))) = &stmt.kind
            && is_site(stmt)
        {
            let first = made.entry(call.clone()).or_insert_with(|| result.clone());
            return if first == result { stmt.clone() } else { Stmt::define(result, &*first) };
        }
        let (before, changed) = (made.clone(), Locals::of(std::slice::from_ref(stmt)));
        made.retain(|call, _| changed.is_steady(call));
        let on_entry = if matches!(stmt.kind, StmtKind::Loop(_)) { &*made } else { &before };
        stmt.map_blocks(&mut |inner| without_repeats(inner, &mut on_entry.clone(), is_site))
    };
    block.iter().map(each).collect()
}

/// Drops each local that is only another name for one that does not change.
fn without_copies(body: &[Stmt], locals: &Locals) -> Block {
    let mut originals = BTreeMap::new();
    let body = map_stmts(body, &mut |stmt| match &stmt.kind {
        StmtKind::Declare(var, Some(Init::Value(value)))
            if value.as_var().is_some_and(|from| from.is_local() && !locals.changes(from)) && !locals.changes(var) =>
        {
            originals.insert(var.clone(), value.substitute(&originals));
            Vec::new()
        }
        _ => vec![stmt],
    });
    substitute(&body, &originals)
}

fn sink_returns(mut block: Block, is_site: &dyn Fn(&Stmt) -> bool) -> Block {
    if let [.., before, last] = block.as_mut_slice()
        && let StmtKind::Return(Some(value)) = &last.kind
        && value.size() <= MOST_SUNK
    {
        let calls = any_stmt(std::slice::from_ref(before), &mut |stmt| is_site(stmt));
        match &mut before.kind {
            StmtKind::If(_, yes, no) if calls => {
                [yes, no]
                    .into_iter()
                    .filter(|branch| !always_jumps(branch))
                    .for_each(|branch| branch.push(last.clone()));
                block.pop();
            }
            StmtKind::Assign(target, assigned) if assigned.as_call().is_none() && !assigned.ty().is_floating() => {
                if let Some(var) = target.as_var().filter(|var| mentioned(std::slice::from_ref(last)).contains(var)) {
                    *before = code::ret(value.substitute(&[(var.clone(), assigned.clone())].into())).at(last.line);
                    block.pop();
                }
            }
            _ => {}
        }
    }
    block.iter().map(|stmt| stmt.map_blocks(&mut |inner| sink_returns(inner.clone(), is_site))).collect()
}
