//! Keeps results that are only ever 0 or 1 in bytes, of which a vector holds the most.

use crate::ir::{BinOp, Expr, ExprKind, Init, Stmt, StmtKind, Type, UnOp, Var, each_stmt, map_stmts};
use crate::tabulate::code::ret;
use crate::tabulate::recurrence::Recurrence;
use std::collections::BTreeSet;

/// Whether `expr` is 0 or 1, given that the variables in `truths` are.
fn is_truth(expr: &Expr, truths: &BTreeSet<Var>) -> bool {
    let Some(int) = expr.ty().as_int() else { return false };
    match expr.kind() {
        _ if int.bits == 1 => true,
        ExprKind::Int(value) => (0..=1).contains(value),
        ExprKind::Var(var) => truths.contains(var),
        ExprKind::Cast(from) => is_truth(from, truths),
        ExprKind::Unary(op, _) => *op == UnOp::Not,
        ExprKind::Binary(BinOp::BitAnd | BinOp::BitOr | BinOp::BitXor, a, b) | ExprKind::Cond(_, a, b) => {
            is_truth(a, truths) && is_truth(b, truths)
        }
        ExprKind::Binary(op, ..) => op.is_comparison() || op.is_logical(),
        _ => false,
    }
}

/// By induction on the depth of the calls.
fn returns_truths(recurrence: &Recurrence) -> bool {
    let (mut truths, mut flows, mut results) = (BTreeSet::new(), Vec::new(), Vec::new());
    for member in &recurrence.members {
        each_stmt(&member.body, &mut |stmt| match &stmt.kind {
            StmtKind::Declare(var, Some(Init::Value(value))) => {
                truths.insert(var.clone());
                flows.extend(recurrence.site(stmt).is_none().then_some((var, value)));
            }
            StmtKind::Declare(var, None) => truths.extend([var.clone()]),
            StmtKind::Assign(target, value) => flows.extend(target.as_var().map(|var| (var, value))),
            StmtKind::Return(value) => results.extend(value),
            _ => {}
        });
    }
    while let Some((var, _)) = flows.iter().find(|(var, value)| truths.contains(var) && !is_truth(value, &truths)) {
        truths.remove(var);
    }
    results.into_iter().all(|result| is_truth(result, &truths))
}

/// Whether it did so.
pub fn narrow(recurrence: &mut Recurrence) -> bool {
    if !returns_truths(recurrence) {
        return false;
    }
    let old = recurrence.clone();
    let names: Vec<_> = old.members.iter().map(|it| Var::helper(it.name.name(), &Type::byte(), &it.keys)).collect();
    for (member, name) in recurrence.members.iter_mut().zip(&names) {
        member.name = name.clone();
        member.body = map_stmts(&member.body, &mut |stmt| match (old.site(&stmt), &stmt.kind) {
            (Some(site), _) => {
                let byte = Var::local(site.result.name(), &Type::byte());
                vec![
                    Stmt::define(&byte, Expr::call(&names[site.callee], site.args.to_vec())),
                    Stmt::define(site.result, &byte),
                ]
            }
            (_, StmtKind::Return(Some(value))) => vec![ret(value.cast(&Type::byte()))],
            _ => vec![stmt],
        });
    }
    true
}
