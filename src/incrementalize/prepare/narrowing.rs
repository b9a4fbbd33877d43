//! Moves a test of the index against an outer loop's variable into the range.
//!
//! ```text
//! for (j = 0; j < n; j++)            for (j = 0; j < n && j < i; j++) p *= a[j];
//!     if (j != i) p *= a[j];    =>   for (j = the first beyond i; j < n; j++) p *= a[j];
//! ```

use crate::analysis::structure::{drop_final, has_labels, jumps_out};
use crate::analysis::vars::{assigned, fresh_copy};
use crate::incrementalize::Context;
use crate::incrementalize::exprs::{bits, mentions_any, total, with};
use crate::incrementalize::shape::changed_by;
use crate::ir::{BinOp, Block, Expr, ExprKind, Init, Loop, Stmt, StmtKind, Var, conjuncts};
use std::collections::BTreeSet;

/// `outer` holds what the loops around `block` change.
pub fn narrow_ranges(cx: &Context, block: &[Stmt], outer: &BTreeSet<Var>) -> Block {
    let narrowed = |stmt: &Stmt| match &stmt.kind {
        StmtKind::Loop(looped) => {
            stmt.map_blocks(&mut |inner| narrow_ranges(cx, inner, &(outer | &changed_by(looped))))
        }
        _ => narrow(cx, stmt, outer).unwrap_or_else(|| stmt.map_blocks(&mut |inner| narrow_ranges(cx, inner, outer))),
    };
    block.iter().map(narrowed).collect()
}

fn narrow(cx: &Context, scope: &Stmt, outer: &BTreeSet<Var>) -> Option<Stmt> {
    let StmtKind::Scope(inner) = &scope.kind else { return None };
    let [Stmt { kind: StmtKind::Declare(index, Some(Init::Value(start))), .. }, main] = inner.as_slice() else {
        return None;
    };
    let StmtKind::Loop(looped) = &main.kind else { return None };
    let (tests, work) = guarded_work(looped)?;
    let changing = changed_by(looped);
    let is_fixed = |value: &Expr| (cx.is_stable(value) || !cx.writes(&work)) && !mentions_any(value, &changing);
    let limit = |test: &Expr| match test.kind() {
        ExprKind::Binary(op, a, b) if op.is_comparison() && a.as_var() == Some(index) && is_fixed(b) => {
            Some((*op, b.clone()))
        }
        ExprKind::Binary(op, a, b) if op.is_comparison() && b.as_var() == Some(index) && is_fixed(a) => {
            Some((op.mirrored(), a.clone()))
        }
        _ => None,
    };
    let counts = index.ty().is_int()
        && bits(index.ty()) >= 32
        && looped.step == [Stmt::assign(index, index + 1).at(looped.step.first()?.line)];
    let is_plain = counts && cx.is_plain(index) && is_fixed(start) && !assigned(&work).contains(index);
    let (BinOp::Lt | BinOp::Le, _) = limit(&looped.condition).filter(|_| is_plain)? else { return None };

    // The first value of the index, and the parts of the condition, of each loop.
    let (mut ranges, mut others) = (vec![(start.clone(), vec![looped.condition.clone()])], Vec::new());
    for test in &tests {
        let Some((op, edge)) = limit(test)
            .filter(|(op, edge)| *op != BinOp::Eq && mentions_any(edge, outer))
            .and_then(|(op, edge)| Some((op, total(&edge, &mut |_| None)?)))
        else {
            others.push(test.clone());
            continue;
        };
        let beyond = with(&looped.condition, index, &edge).select(&edge + 1, &edge);
        let from = |first: &Expr| {
            if op == BinOp::Ge {
                first.op(BinOp::Gt, &edge).select(first, &edge)
            } else {
                first.op(BinOp::Gt, &edge).select(first, &beyond)
            }
        };
        let until = |(first, parts): &(Expr, Vec<Expr>), op| {
            (first.clone(), [parts.clone(), vec![index.expr().op(op, &edge)]].concat())
        };
        let split = |range: &(Expr, Vec<Expr>)| match op {
            BinOp::Lt | BinOp::Le => vec![until(range, op)],
            BinOp::Ne => vec![until(range, BinOp::Lt), (from(&range.0), range.1.clone())],
            _ => vec![(from(&range.0), range.1.clone())],
        };
        ranges = ranges.iter().flat_map(split).collect();
    }
    if others.len() == tests.len() || ranges.len() > 2 {
        return None;
    }
    let body = if others.is_empty() { work } else { vec![Stmt::when(Expr::all(others), work)] };
    let piece = |(first, parts): (Expr, Vec<Expr>)| {
        let looped = Loop { condition: Expr::all(parts), body: body.clone(), ..looped.clone() };
        Stmt::scope(fresh_copy(&[Stmt::define(index, first), Stmt { kind: StmtKind::Loop(looped), line: main.line }]))
    };
    Some(Stmt::scope(ranges.into_iter().map(piece).collect()))
}

/// The conditions and the branch of a body that is one conditional without an `else`.
fn guarded_work(looped: &Loop) -> Option<(Vec<Expr>, Block)> {
    let mut body = looped.body.clone();
    drop_final(&mut body, &|kind| *kind == StmtKind::Continue);
    let [Stmt { kind: StmtKind::If(test, yes, no), .. }] = body.as_slice() else { return None };
    match (yes.is_empty(), no.is_empty()) {
        _ if !looped.test_first || jumps_out(&body) || has_labels(&body) => None,
        (_, true) => Some((conjuncts(test), yes.clone())),
        (true, _) => Some((conjuncts(&test.negated()), no.clone())),
        _ => None,
    }
}
