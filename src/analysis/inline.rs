//! The inliner, from normal form to normal form.
//!
//! ```text
//! x = f(p + 1, *q);     =>     int b = *q; if (b < 0) x = 0; else x = (p + 1)[b];
//! ```
//!
//! An argument is pasted in only if the callee can change neither it nor the parameter; any other
//! is converted and read once, into a new local.

use super::Program;
use super::structure::drop_final;
use super::vars::{addressed, assigned, fresh_copy, is_stable, rename};
use crate::ir::{Block, Expr, Function, Stmt, StmtKind, Var, any_stmt, each_stmt, map_stmts, substitute};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// Gives the body for a callee and its arguments, if the call is to be inlined.
pub type Choose<'a> = &'a mut dyn FnMut(&Var, &[Expr]) -> Option<Rc<Function>>;

/// Replaces each call for which `choose` gives a body. `block` is a whole function body. Calls in
/// the inserted bodies stay.
pub fn inline_calls(block: &[Stmt], choose: Choose) -> Block {
    let reachable = addressed(block);
    map_stmts(block, &mut |stmt| {
        let chosen = stmt.as_call().and_then(|(callee, args)| Some((choose(callee, args)?, args)));
        let Some((callee, args)) = chosen.filter(|(callee, args)| fits(callee, args)) else { return vec![stmt] };
        let body = |result| expand(&callee, args, result, &reachable);
        match &stmt.kind {
            StmtKind::Assign(target, _) => body(Some(target)),
            StmtKind::Declare(var, _) if var.ty().quals.constant => {
                let result = Var::local(var.name(), var.ty());
                [vec![Stmt::declare(&result)], body(Some(&result.expr())), vec![Stmt::define(var, &result)]].concat()
            }
            StmtKind::Declare(var, _) => [vec![Stmt::declare(var).at(stmt.line)], body(Some(&var.expr()))].concat(),
            _ => body(None),
        }
    })
}

/// Inlines the functions that `wanted` accepts and that have a normal form, and those they call in
/// turn, until none is left or the block has `limit` statements.
pub fn inline_all(program: &Program, block: &[Stmt], limit: usize, wanted: &dyn Fn(&Var) -> bool) -> Block {
    let (mut block, mut size) = (block.to_vec(), statements(block));
    loop {
        let before = size;
        block = inline_calls(&block, &mut |callee, args| {
            let body = wanted(callee).then(|| program.normal(callee).ok())?.filter(|body| fits(body, args))?;
            size = Some(size + statements(&body.body) + 1).filter(|grown| *grown <= limit)?;
            Some(body)
        });
        if size == before {
            return block;
        }
    }
}

/// The number of statements at all depths.
pub fn statements(block: &[Stmt]) -> usize {
    let mut count = 0;
    each_stmt(block, &mut |_| count += 1);
    count
}

/// A call without a prototype may not match the definition.
fn fits(callee: &Function, args: &[Expr]) -> bool {
    let convertible = |(param, arg): (&Var, &Expr)| {
        let (to, from) = (param.ty(), arg.ty());
        (to.is_arithmetic() && from.is_arithmetic())
            || (to.is_pointer() && from.is_pointer())
            || to.unqualified() == from.unqualified()
    };
    callee.params.len() == args.len() && callee.params.iter().zip(args).all(convertible)
}

/// The body of `callee` run on `args`, with its result stored in `result`. `reachable` holds the
/// caller's addressed variables.
pub fn expand(callee: &Function, args: &[Expr], result: Option<&Expr>, reachable: &BTreeSet<Var>) -> Block {
    let changed = &assigned(&callee.body) | &addressed(&callee.body);
    let (mut out, mut pasted, mut copies) = (Block::new(), BTreeMap::new(), BTreeMap::new());
    for (param, arg) in callee.params.iter().zip(args) {
        let arg = through_void(arg).cast(param.ty());
        // Floating operations stay in expressions of their own, where the compiler may not fuse them with others.
        let cheap = !arg.ty().is_floating() || arg.children().is_empty();
        if cheap && !changed.contains(param) && is_stable(&arg, reachable) {
            pasted.insert(param.clone(), arg);
        } else {
            let copy = Var::local(param.name(), param.ty());
            out.push(Stmt::define(&copy, arg));
            copies.insert(param.clone(), copy);
        }
    }
    let body = substitute(&rename(&fresh_copy(&callee.body), &copies), &pasted);
    out.extend(without_returns(&body, result));
    // The scope ends the life of arrays, and keeps jumps out of the scope of a variable-length one.
    let holds_array = |stmt: &Stmt| matches!(&stmt.kind, StmtKind::Declare(var, _) if var.ty().is_array());
    if out.iter().any(holds_array) { vec![Stmt::scope(out)] } else { out }
}

/// A pointer without the cast to `void *` that lets it stand for a variable-length array.
pub fn through_void(arg: &Expr) -> &Expr {
    match arg.kind() {
        crate::ir::ExprKind::Cast(from)
            if from.ty().is_pointer() && arg.ty().pointee().is_some_and(|to| to.is_void()) =>
        {
            from
        }
        _ => arg,
    }
}

/// `body` as a piece of another function: each `return` stores to `result` and goes to the end.
pub fn without_returns(body: &[Stmt], result: Option<&Expr>) -> Block {
    let end = Var::label("done");
    let mut out = map_stmts(body, &mut |stmt| {
        let StmtKind::Return(value) = &stmt.kind else { return vec![stmt] };
        let store = result.zip(value.as_ref()).map(|(result, value)| Stmt::assign(result, value).at(stmt.line));
        store.into_iter().chain([Stmt::from(StmtKind::Goto(end.clone())).at(stmt.line)]).collect()
    });
    let to_end = |kind: &StmtKind| matches!(kind, StmtKind::Goto(label) if *label == end);
    drop_final(&mut out, &to_end);
    if any_stmt(&out, &mut |stmt| to_end(&stmt.kind)) {
        out = vec![Stmt::scope(out), StmtKind::Label(end).into()];
    }
    out
}
