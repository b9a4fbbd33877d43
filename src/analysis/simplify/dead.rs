//! Removes the locals that nothing reads, and the statements that do nothing.

use crate::analysis::vars::{declared, root};
use crate::analysis::{Library, Program, library};
use crate::ir::{Block, Expr, ExprKind, Init, Stmt, StmtKind, Var, each_stmt, map_stmts};
use std::collections::{BTreeMap, BTreeSet};

/// Only what `body` itself declares is removed.
pub fn remove_dead(program: &Program, body: &[Stmt]) -> Block {
    let mut body = body.to_vec();
    loop {
        let dead = &declared(&body) - &live(program, &body);
        let mut shrunk = false;
        body = map_stmts(&body, &mut |stmt| {
            let kept = prune(program, stmt.clone(), &dead);
            shrunk |= matches!(stmt.kind, StmtKind::If(..)) && kept.is_empty();
            kept
        });
        if !shrunk {
            return body;
        }
    }
}

/// The local that a statement defines, if it defines one.
fn defined(stmt: &Stmt) -> Option<&Var> {
    match &stmt.kind {
        StmtKind::Declare(var, _) => Some(var),
        StmtKind::Assign(target, _) => root(target),
        _ => None,
    }
}

/// The call in a definition that must be made even if its result is not needed.
fn needed_call<'a>(program: &Program, stmt: &'a Stmt) -> Option<&'a Expr> {
    let (StmtKind::Declare(_, Some(Init::Value(value))) | StmtKind::Assign(_, value)) = &stmt.kind else { return None };
    let constant = value.as_call().is_some_and(|(callee, _)| library(program.unit, callee) == Some(Library::Constant));
    (matches!(value.kind(), ExprKind::Call(..) | ExprKind::Intrinsic(..)) && !constant).then_some(value)
}

/// The variables that something other than a dead definition reads.
fn live(program: &Program, body: &[Stmt]) -> BTreeSet<Var> {
    let candidates = declared(body);
    let (mut pending, mut feeds) = (Vec::new(), BTreeMap::<&Var, Vec<&Var>>::new());
    each_stmt(body, &mut |stmt| {
        let (reads, exprs) = match (defined(stmt).filter(|var| candidates.contains(var)), needed_call(program, stmt)) {
            (Some(_), Some(call)) => (&mut pending, vec![call]),
            (Some(var), None) => (feeds.entry(var).or_default(), stmt.exprs()),
            (None, _) => (&mut pending, stmt.exprs()),
        };
        exprs.into_iter().for_each(|expr| expr.walk(&mut |part| reads.extend(part.as_var())));
    });
    let mut live = BTreeSet::new();
    while let Some(var) = pending.pop() {
        if live.insert(var.clone()) {
            pending.extend(feeds.remove(var).into_iter().flatten());
        }
    }
    live
}

fn prune(program: &Program, stmt: Stmt, dead: &BTreeSet<Var>) -> Block {
    if defined(&stmt).is_some_and(|var| dead.contains(var)) {
        return needed_call(program, &stmt).map(|call| Stmt::eval(call.clone()).at(stmt.line)).into_iter().collect();
    }
    match stmt.kind {
        StmtKind::If(_, yes, no) if yes.is_empty() && no.is_empty() => Block::new(),
        StmtKind::If(condition, yes, no) if yes.is_empty() => vec![Stmt::when(condition.negated(), no).at(stmt.line)],
        StmtKind::Scope(inner) if !inner.iter().any(|stmt| matches!(stmt.kind, StmtKind::Declare(..))) => inner,
        _ => vec![stmt],
    }
}
