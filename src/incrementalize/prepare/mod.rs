//! Brings the ways of writing a loop to one form: helpers inlined, linear recursions as loops, exits
//! and tests of the index in the range, counters wide, and scratch variables declared where they are used.

mod counters;
mod exits;
mod narrowing;
mod recursion;
mod scopes;

use super::shape::{induction_steps, statements_of};
use super::{Context, limits, powers};
use crate::analysis::inline::{inline_calls, statements, without_returns};
use crate::analysis::records::split_records;
use crate::analysis::structure::{has_labels, jumps_out};
use crate::analysis::vars::addressed;
use crate::analysis::{Program, library};
use crate::ir::{Block, Function, Stmt, StmtKind, Var, any_stmt, each_stmt};
use crate::options::Options;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::slice;

/// A quick test, on the function as written, that most functions fail.
pub fn is_candidate(program: &Program, function: &Function) -> bool {
    let repeats = |round: &[Stmt]| repeats_work(program, round, &function.name, limits::HELPER_DEPTH);
    let mut is_promising = |stmt: &Stmt| match &stmt.kind {
        StmtKind::Loop(looped) => {
            repeats(&looped.body) || repeats(&looped.step) || repeats(&[Stmt::eval(looped.condition.clone())])
        }
        _ => false,
    };
    any_stmt(&function.body, &mut is_promising) || (program.group(&function.name).len() == 1 && repeats(&function.body))
}

/// Whether `block` has a product or a loop that may be a fold, itself or in a helper other than `own`.
fn repeats_work(program: &Program, block: &[Stmt], own: &Var, depth: u32) -> bool {
    let is_known = |callee: &Var| match program.summary(callee) {
        Some(summary) => summary.effects.unknown.is_none(),
        None => library(program.unit, callee).is_some(),
    };
    let mut may_fold = |stmt: &Stmt| {
        let whole = slice::from_ref(stmt);
        matches!(stmt.kind, StmtKind::Loop(_)) && !jumps_out(whole) && program.callees(whole).iter().all(is_known)
    };
    let brings_some = |callee: &Var| {
        let helper = program.function(callee).filter(|helper| callee != own && is_small(program, helper));
        helper.is_some_and(|helper| {
            program.group(callee).len() == 1 || repeats_work(program, &helper.body, callee, depth - 1)
        })
    };
    any_stmt(block, &mut may_fold)
        || powers::has_product(block)
        || (depth > 0 && program.callees(block).iter().any(brings_some))
}

fn is_small(program: &Program, helper: &Function) -> bool {
    statements(&helper.body) <= limits::HELPER_STATEMENTS
        && program.summary(&helper.name).is_some_and(|summary| summary.effects.unknown.is_none())
}

/// Whether `function` is a recursion that the pass sees as a loop.
pub fn is_linear_recursion(program: &Program, function: &Function, options: &Options) -> bool {
    let is_loop = |normal: Rc<Function>| recursion::as_loop(program, options, &normal).is_some();
    program.is_recursive(&function.name)
        && is_candidate(program, function)
        && program.normal(&function.name).is_ok_and(is_loop)
}

/// The body of a function in normal form.
pub fn prepare(program: &Program, options: &Options, function: &Function) -> Block {
    let mut body = recursion::as_loop(program, options, function).unwrap_or_else(|| function.body.clone());
    let (mut room, mut helpers) = (limits::INLINED_STATEMENTS, BTreeMap::new());
    for _ in 0..limits::HELPER_DEPTH {
        let (wanted, before) = (called_in_loops(program, &body), room);
        body = inline_calls(&body, &mut |callee, _| {
            let name = wanted.get(callee)?;
            let helper = helpers.entry(name.clone()).or_insert_with(|| helper(program, options, name)).clone()?;
            room = room.checked_sub(statements(&helper.body) + 1)?;
            Some(helper)
        });
        if room == before {
            break;
        }
    }
    let body = split_records(&body);
    let cx = Context::new(program, options, &function.params, &body);
    let body = counters::widen(&cx, &exits::into_conditions(&cx, &body));
    scopes::localise(&narrowing::narrow_ranges(&cx, &body, &BTreeSet::new()))
}

fn called_in_loops(program: &Program, body: &[Stmt]) -> BTreeSet<Var> {
    let mut found = BTreeSet::new();
    each_stmt(body, &mut |stmt| {
        if let StmtKind::Loop(looped) = &stmt.kind {
            found.extend(program.callees(&statements_of(looped)));
        }
    });
    found
}

/// The function to inline for `name`. One whose loops do not count stays a call, which a term can hold.
fn helper(program: &Program, options: &Options, name: &Var) -> Option<Rc<Function>> {
    program.function(name).filter(|helper| is_small(program, helper))?;
    let normal = program.normal(name).ok()?;
    let body =
        if program.is_recursive(name) { recursion::as_loop(program, options, &normal)? } else { normal.body.clone() };
    let cx = Context::new(program, options, &normal.params, &body);
    let body = counters::widen(&cx, &exits::into_conditions(&cx, &body));
    let is_erratic = |stmt: &Stmt| match &stmt.kind {
        StmtKind::Loop(looped) => !induction_steps(&cx, looped).keys().any(|var| looped.condition.mentions(var)),
        _ => false,
    };
    let is_plain = !has_labels(&without_returns(&body, None)) && addressed(&body).iter().all(|var| !var.is_local());
    (is_plain && !any_stmt(&body, &mut |stmt| is_erratic(stmt)))
        .then(|| Rc::new(Function { body, ..(*normal).clone() }))
}
