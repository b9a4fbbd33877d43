//! Turns away, from the text alone, the recursions that make up most of ordinary code.

use crate::analysis::vars::assigned;
use crate::analysis::{Poly, Program};
use crate::ir::{Expr, ExprKind, Function, Refusal, Var, each_expr, each_stmt};
use crate::tuning::{MOST_FOREIGN_FUNCTIONS, MOST_REACHED_FUNCTIONS};
use std::collections::BTreeSet;
use std::iter::successors;

pub const FOLLOWS_LINKS: &str =
    "it follows links, so no size decides whether it recurses; a tree in an array would have one";

/// Why `function` is not worth a closer look.
pub fn obstacle(program: &Program, function: &Function) -> Option<Refusal> {
    let entangled = || Refusal::new(0, "it has unknown side effects, and calls too many other functions");
    let stepping = || Refusal::new(0, "its calls step by constants, and divide nothing");
    let linked = || Refusal::new(0, FOLLOWS_LINKS);
    let partners = || program.group(&function.name).iter().filter_map(|name| program.function(name));
    follows_links(program, function)
        .or_else(|| only_steps(function).then(stepping))
        .or_else(|| is_entangled(program, &function.name).then(entangled))
        .or_else(|| partners().any(|partner| follows_links(program, partner).is_some()).then(linked))
}

/// Whether `function` is a recurrence such as `f(n - 1) + f(n - 2)`, which is for tabulation to take or leave.
fn only_steps(function: &Function) -> bool {
    let mut calls = BTreeSet::new();
    each_expr(&function.body, &mut |expr| {
        calls.extend(expr.as_call().filter(|(callee, _)| **callee == function.name).map(|(_, args)| args));
    });
    let changed = assigned(&function.body);
    let steps = |(param, arg): (&Var, &Expr)| {
        let by = Poly::exact(arg, &mut |_, _| true) - Poly::atom(&param.expr());
        !changed.contains(param) && by.as_constant().is_some()
    };
    calls.len() > 1 && calls.iter().all(|args| function.params.iter().zip(*args).all(steps))
}

/// A recursive call that passes a pointer to a struct, read from a struct of that very type or passed on its own.
fn follows_links(program: &Program, function: &Function) -> Option<Refusal> {
    let is_link = |arg: &Expr| {
        let record = arg.ty().pointee().and_then(|to| to.as_record());
        record.is_some()
            && arg.any(&mut |part| {
                matches!(part.kind(), ExprKind::Member(whole, _) if whole.ty().as_record() == record)
                    && successors(part.ty().innermost().pointee(), |to| to.pointee()).any(|to| to.as_record() == record)
            })
    };
    let is_field = |arg: &Expr| {
        matches!(arg.kind(), ExprKind::Member(..)) && arg.ty().pointee().is_some_and(|to| to.as_record().is_some())
    };
    let mut found = None;
    each_stmt(&function.body, &mut |stmt| {
        let mut descends = |expr: &Expr| {
            let call = expr.as_call().filter(|(callee, _)| program.group(&function.name).contains(callee));
            call.is_some_and(|(_, args)| args.iter().any(is_link) || matches!(args, [only] if is_field(only)))
        };
        if found.is_none() && stmt.exprs().into_iter().any(|expr| expr.any(&mut descends)) {
            found = Some(Refusal::new(stmt.line, FOLLOWS_LINKS));
        }
    });
    found
}

/// Whether `name` is part of a larger program rather than a kernel. Restating it would take long and gain nothing.
fn is_entangled(program: &Program, name: &Var) -> bool {
    if program.summary(name).is_none_or(|summary| summary.effects.unknown.is_none()) {
        return false;
    }
    let reached = program.reached(name).filter(|callee| !program.unit.library.contains(callee));
    let reached: Vec<&Var> = reached.take(MOST_REACHED_FUNCTIONS + 1).collect();
    let foreign = reached.iter().filter(|callee| program.function(callee).is_none());
    reached.len() > MOST_REACHED_FUNCTIONS || foreign.count() > MOST_FOREIGN_FUNCTIONS
}
