//! Counts with an `int` where a loop counts with a narrower type.
//!
//! ```text
//! for (; j < w; j++) ... j ...     =>     for (wide = j; wide < w; wide++) ... wide ...;  j = wide;
//! ```
//!
//! A counter that wrapped would pass the loop's test at every value. C lets us take a loop that does
//! no input or output to end, so with no other way out it does not wrap.

use crate::analysis::Poly;
use crate::analysis::structure::has_labels;
use crate::analysis::vars::assigned;
use crate::incrementalize::Context;
use crate::incrementalize::exprs::{bits, estimate, is_signed, mentions_any};
use crate::incrementalize::shape::{changed_by, leaves_early, statements_of};
use crate::ir::{BinOp, Block, Expr, ExprKind, Loop, Stmt, StmtKind, Type, Var, any_stmt, map_exprs, map_stmts};

pub fn widen(cx: &Context, body: &[Stmt]) -> Block {
    map_stmts(body, &mut |stmt| {
        let StmtKind::Loop(looped) = &stmt.kind else { return vec![stmt] };
        let Some((counter, by)) = narrow_counter(cx, looped) else { return vec![stmt] };
        let wide = Var::local(counter.name(), &Type::int());
        let mut widened = |expr: &Expr| {
            expr.replace(&mut |part| match part.kind() {
                ExprKind::Cast(from) if from.as_var() == Some(&counter) => Some(wide.expr().cast(part.ty())),
                ExprKind::Offset(pointer, at) if at.as_var() == Some(&counter) && !pointer.mentions(&counter) => {
                    Some(pointer.offset(&wide))
                }
                _ => (part.as_var() == Some(&counter)).then(|| wide.expr().cast(counter.ty())),
            })
        };
        let (condition, step) =
            (widened(&looped.condition), vec![Stmt::assign(&wide, &wide + Expr::int(by, wide.ty()))]);
        let looped = Loop { condition, body: map_exprs(&looped.body, &mut widened), step, ..*looped };
        vec![
            Stmt::define(&wide, &counter),
            Stmt { kind: StmtKind::Loop(looped), line: stmt.line },
            Stmt::assign(&counter, &wide),
        ]
    })
}

/// The counter and its step, which is 1 or -1.
fn narrow_counter(cx: &Context, looped: &Loop) -> Option<(Var, i128)> {
    let [Stmt { kind: StmtKind::Assign(target, value), .. }] = looped.step.as_slice() else { return None };
    let counter = target.as_var().filter(|var| cx.is_plain(var) && (8..32).contains(&bits(var.ty())))?;
    let by = (estimate(value) - Poly::atom(target)).as_constant().filter(|by| by.abs() == 1)?;
    let ExprKind::Binary(op, a, b) = looped.condition.kind() else { return None };
    let (slope, rest) = (Poly::of(a) - Poly::of(b)).linear_in(target)?;
    let approaches = match op {
        BinOp::Lt | BinOp::Le => slope.as_constant()? == by,
        BinOp::Gt | BinOp::Ge => slope.as_constant()? == -by,
        _ => false,
    };
    let (all, changing) = (statements_of(looped), changed_by(looped));
    let is_fixed =
        rest.atoms().iter().all(|atom| (cx.is_stable(atom) || !cx.writes(&all)) && !mentions_any(atom, &changing));
    let is_closed = looped.test_first
        && !leaves_early(looped)
        && !has_labels(&all)
        && !any_stmt(&all, &mut |stmt| cx.call_of(stmt).is_some());
    let keeps_order = is_signed(a.ty()) || (a.ty().is_int() && !is_signed(counter.ty()));
    (approaches && is_fixed && is_closed && keeps_order && !assigned(&looped.body).contains(counter))
        .then(|| (counter.clone(), by))
}
