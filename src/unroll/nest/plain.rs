//! Takes out of a recursion the habits that hide its shape.
//!
//! - A loop around the whole body is a last call that its author removed by hand.
//! - A result that is always one constant says nothing.
//! - A test for a null pointer need be made only once, since calls only move their pointers.

use crate::analysis::structure::{drop_final, nest_exits};
use crate::analysis::vars::{addressed, declared, exposed, fresh_copy};
use crate::ir::{BinOp, Block, Expr, ExprKind, Function, Stmt, StmtKind, UnOp, Var, any_stmt, each_stmt, map_stmts};
use crate::unroll::subject::Subject;
use std::collections::BTreeSet;

/// `normal` with a call of itself wherever it goes back to its start.
pub fn with_last_calls(normal: &Function) -> Option<Function> {
    let start = normal.body.iter().position(|stmt| !matches!(stmt.kind, StmtKind::Declare(_, None)))?;
    let (declarations, first, rest) = (&normal.body[..start], &normal.body[start], &normal.body[start + 1..]);
    let call = Stmt::eval(Expr::call(&normal.name, normal.params.iter().map(Var::expr)));
    let again = vec![call, Stmt::ret(None)];
    let is_itself = &mut |stmt: &Stmt| stmt.as_call().is_some_and(|(callee, _)| *callee == normal.name);
    let body = match &first.kind {
        StmtKind::Label(top) => map_stmts(rest, &mut |stmt| {
            if stmt.kind == StmtKind::Goto(top.clone()) { again.clone() } else { vec![stmt] }
        }),
        StmtKind::Loop(looped) if looped.test_first && any_stmt(&looped.body, is_itself) => {
            let (next, leave) = ([looped.step.as_slice(), &again].concat(), [rest, &[Stmt::ret(None)]].concat());
            let round = [without_jumps(&looped.body, &next, &leave), next].concat();
            vec![Stmt::branch(looped.condition.clone(), round, leave)]
        }
        _ => return None,
    };
    let is_labelled = any_stmt(&body, &mut |stmt| matches!(stmt.kind, StmtKind::Label(_) | StmtKind::Switch(..)));
    let keeps_nothing = exposed(&body).is_disjoint(&declared(declarations))
        && addressed(&body).iter().all(|var| !var.is_local() || declared(&body).contains(var));
    let mut body = nest_exits(&[declarations, &body].concat());
    drop_final(&mut body, &|kind| *kind == StmtKind::Return(None));
    (normal.result().is_void() && keeps_nothing && !is_labelled).then(|| Function { body, ..normal.clone() })
}

/// The body of a loop, with `next` for each `continue` and `leave` for each `break`.
fn without_jumps(block: &[Stmt], next: &[Stmt], leave: &[Stmt]) -> Block {
    let replace = |stmt: &Stmt| match stmt.kind {
        StmtKind::Continue => next.to_vec(),
        StmtKind::Break => fresh_copy(leave),
        StmtKind::Loop(_) => vec![stmt.clone()],
        _ => vec![stmt.map_blocks(&mut |inner| without_jumps(inner, next, leave))],
    };
    block.iter().flat_map(replace).collect()
}

/// Makes a subject that always returns one integer return nothing, and gives that integer.
pub fn take_constant_result(subject: &mut Subject) -> Option<Expr> {
    let mut results = BTreeSet::new();
    each_stmt(&subject.body, &mut |stmt| {
        if let StmtKind::Return(value) = &stmt.kind {
            results.insert(value.clone());
        }
    });
    let result = results.pop_first()?.filter(|value| results.is_empty() && value.as_int().is_some())?;
    subject.body = map_stmts(&subject.body, &mut |stmt| match stmt.kind {
        StmtKind::Return(_) => vec![Stmt::ret(None)],
        _ => vec![stmt],
    });
    Some(result)
}

/// Takes each pointer parameter that the subject tests for null to be none, and gives those.
pub fn take_null_tests(subject: &mut Subject) -> BTreeSet<Var> {
    let moves_only = |(at, param): &(usize, &Var)| {
        let base = |arg: &Expr| crate::analysis::Address::of(arg, &mut |_, _| false).base;
        param.ty().is_pointer() && subject.calls().iter().all(|args| base(&args[*at]) == param.expr())
    };
    let pointers: BTreeSet<Var> =
        subject.params.iter().enumerate().filter(moves_only).map(|(_, var)| var.clone()).collect();
    let mut tested = BTreeSet::new();
    subject.body = map_stmts(&subject.body, &mut |stmt| match &stmt.kind {
        StmtKind::If(..) => vec![stmt.map_own_exprs(&mut |test| without_nulls(test, &pointers, &mut tested))],
        _ => vec![stmt],
    });
    tested
}

fn without_nulls(test: &Expr, pointers: &BTreeSet<Var>, tested: &mut BTreeSet<Var>) -> Expr {
    fn uncast(expr: &Expr) -> &Expr {
        match expr.kind() {
            ExprKind::Cast(from) if expr.ty().is_pointer() => uncast(from),
            _ => expr,
        }
    }
    let mut is_pointer = |expr: &Expr| {
        let found = uncast(expr).as_var().filter(|var| pointers.contains(var));
        tested.extend(found.cloned());
        found.is_some()
    };
    let is_null = |expr: &Expr| uncast(expr).as_int() == Some(0);
    match test.kind() {
        ExprKind::Unary(UnOp::Not, inner) => Expr::unary(UnOp::Not, without_nulls(inner, pointers, tested)),
        ExprKind::Binary(op, a, b) if op.is_logical() => {
            without_nulls(a, pointers, tested).op(*op, without_nulls(b, pointers, tested))
        }
        ExprKind::Binary(op @ (BinOp::Eq | BinOp::Ne), a, b)
            if (is_null(b) && is_pointer(a)) || (is_null(a) && is_pointer(b)) =>
        {
            i32::from(*op == BinOp::Ne).into()
        }
        _ if is_pointer(test) => 1.into(),
        _ => test.clone(),
    }
}
