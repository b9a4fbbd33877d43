//! Replaces the products of a loop's variables by values that additions and shifts maintain.
//!
//! ```text
//! for (i = 14; i >= 0; i--) {                 p = n - m*m;  v = 2*m*u;  w = u*u;        where u = 2^i
//!     p = n - m * m;                          while (w != 0) {
//!     if (p > 0) m += 1 << i;          =>         if (p > 0) { p -= v + w; v += 2*w; }
//!     else if (p < 0) m -= 1 << i;                else if (p < 0) { p += v - w; v -= 2*w; }
//! }                                               v >>= 1; w >>= 2;
//!                                             }
//!                                             m = v;
//! ```
//!
//! A maintained value equals its polynomial, modulo 2^width, at every point of the loop: each
//! assignment to a variable updates it by its difference. Halving is no operation of that ring, so a
//! value with a halved factor must be shown to fit its type (`halving.rs`).

mod basis;
mod halving;
mod ranges;
mod trim;

use super::explain::{Log, list, names, text, values};
use super::exprs::{bits, mentions_any, unsigned};
use super::shape::{Known, changed_by, induction_steps, statements_of};
use super::{has_loop, limits};
use crate::analysis::inline::statements;
use crate::analysis::simplify::remove_dead;
use crate::analysis::structure::has_labels;
use crate::analysis::vars::{assigned, declared, fresh_copy, mentioned};
use crate::ir::{BinOp, Block, Expr, ExprKind, Loop, Stmt, StmtKind, Type, any_expr, each_expr};
use basis::Basis;
use halving::Halving;
use ranges::Ranges;
use std::slice;

/// Whether `expr` multiplies two integers, of which neither is a constant or loaded through a pointer.
fn is_product(expr: &Expr) -> bool {
    let is_variable = |e: &Expr| {
        e.any(&mut |part| part.as_var().is_some()) && !e.any(&mut |part| matches!(part.kind(), ExprKind::Deref(_)))
    };
    matches!(expr.kind(), ExprKind::Binary(BinOp::Mul, a, b) if expr.ty().is_int() && is_variable(a) && is_variable(b))
}

pub fn has_product(block: &[Stmt]) -> bool {
    any_expr(block, &mut is_product)
}

/// Innermost loops first.
pub fn reduce_all(block: &[Stmt], mut known: Known, log: &mut Log) -> Block {
    let mut out = Block::new();
    for (at, stmt) in block.iter().enumerate() {
        out.push(match &stmt.kind {
            _ if !has_loop(&block[at..]) || !has_product(&block[at..]) => return [&out, &block[at..]].concat(),
            StmtKind::Loop(looped) if has_product(slice::from_ref(stmt)) => {
                let looped = Loop { body: reduce_all(&looped.body, known.inside(looped), log), ..looped.clone() };
                reduce(&looped, stmt.line, &known, log).unwrap_or(StmtKind::Loop(looped).into()).at(stmt.line)
            }
            StmtKind::If(..) | StmtKind::Scope(_) => {
                stmt.map_blocks(&mut |inner| reduce_all(inner, known.clone(), log))
            }
            _ => stmt.clone(),
        });
        known.pass(stmt);
    }
    out
}

fn whole(looped: &Loop) -> Block {
    vec![StmtKind::Loop(looped.clone()).into()]
}

fn products(looped: &Loop) -> usize {
    let mut count = 0;
    each_expr(&whole(looped), &mut |expr| count += usize::from(is_product(expr)));
    count
}

fn reduce(looped: &Loop, line: u32, before: &Known, log: &mut Log) -> Option<Stmt> {
    let (cx, all, changing) = (before.cx, statements_of(looped), changed_by(looped));
    let mut varies = |expr: &Expr| is_product(expr) && mentions_any(expr, &changing);
    if has_labels(&all)
        || !looped.test_first
        || statements(&all) > limits::LOOP_STATEMENTS
        || !any_expr(&whole(looped), &mut varies)
    {
        return None;
    }
    let resolved = remove_dead(cx.program, &before.settled().resolve(&whole(looped)));
    let [Stmt { kind: StmtKind::Loop(resolved), .. }] = resolved.as_slice() else { return None };
    let mut narrowest = 32;
    each_expr(&whole(resolved), &mut |expr| {
        if expr.ty().is_int() && matches!(expr.kind(), ExprKind::Binary(BinOp::Mul | BinOp::Shl, ..)) {
            narrowest = narrowest.max(bits(expr.ty()));
        }
    });
    let (narrow, wide) = (unsigned(&Type::int()), cx.count_type());
    let unguarded = [(&narrow, None), (&wide, None)].into_iter().filter(|(ty, _)| bits(ty) >= narrowest);
    let guarded = (limits::LEAST_CAP..63).rev().map(|cap| (&wide, Some(cap))).filter(|_| narrowest <= 64);
    let attempts = unguarded.chain(guarded.filter(|_| cx.options.slow_multiply && Halving::may_apply(resolved)));
    let reduced = attempts.into_iter().find_map(|(ty, cap)| attempt(resolved, line, before, ty, cap))?;
    if !cx.options.slow_multiply {
        log.object(
            line,
            "its products could be maintained by additions, which pays only with --slow-multiply".to_owned(),
        );
        return None;
    }
    log.derived(line, reduced.summary, reduced.steps);
    Some(match reduced.guards.is_empty() {
        true => Stmt::scope(reduced.code),
        false => Stmt::branch(Expr::all(reduced.guards), reduced.code, fresh_copy(&whole(looped))),
    })
}

struct Reduced {
    guards: Vec<Expr>,
    code: Block,
    summary: String,
    steps: [String; 6],
}

/// Computes in the unsigned type `ty`. With a `cap`, the guards keep unknown values below 2^cap.
fn attempt(original: &Loop, line: u32, before: &Known, ty: &Type, cap: Option<u32>) -> Option<Reduced> {
    let cx = before.cx;
    // Step 1: the state, with the power of two that the loop steps through as a variable.
    let (looped, halving) = Halving::expose(original, before, ty, cap)?;
    let ranges = Ranges::new(&looped, before, halving.as_ref(), cap);
    // Steps 2 and 3.
    let mut basis = Basis::new(&looped, before, ty, halving.as_ref(), &ranges);
    let ends_round = halving.as_ref().is_some_and(|halving| halving.ends_round(&looped));
    let looped = basis.maintain(&looped);
    let counters = induction_steps(cx, original);
    let saved = products(original).checked_sub(products(&looped))?;
    let added = statements(&whole(&looped)).saturating_sub(statements(&whole(original)));
    if basis.is_linear_in(&counters) || saved * limits::SLOW_MULTIPLY <= 2 * added || basis.lost_to_range() {
        return None;
    }
    // Steps 5 and 6.
    let trimmed = trim::trim(looped, ends_round, halving.as_ref(), &basis);
    // Step 4: the values follow from the state before the loop, so no round is peeled.
    let start = halving.iter().flat_map(Halving::declare).chain(basis.declare());
    let main = Stmt::from(StmtKind::Loop(trimmed.looped.clone())).at(line);
    let code = remove_dead(cx.program, &start.chain([main]).chain(trimmed.retrieval).collect::<Block>());

    let state = |looped: &Loop| &(&assigned(&whole(looped)) & &mentioned(&code)) - &declared(&whole(looped));
    let (kept, old) = (state(&trimmed.looped), &assigned(&whole(original)) - &declared(&whole(original)));
    let power = halving.as_ref().and_then(Halving::meaning).map_or(String::new(), |meaning| format!("; {meaning}"));
    let guards: Vec<Expr> = halving.iter().flat_map(|halving| halving.guards.clone()).chain(ranges.guards()).collect();
    let guarded = if guards.is_empty() { "" } else { ", behind a test that they fit their type" };
    let steps = [
        format!("a round changes {}{power}", names(&old)),
        format!("unfolding each assignment gives {}", list(basis.meanings())),
        format!("each assignment updates them, in the order of their dependences{guarded}"),
        "folded into the loop, since the values follow from the state before it".to_owned(),
        match trimmed.looped.condition == original.condition {
            true => "stays, since no maintained value decides it".to_owned(),
            false => format!("'{}' becomes '{}'", text(&original.condition), text(&trimmed.looped.condition)),
        },
        match names(&trimmed.dropped) {
            none if none.is_empty() => format!("keeps {}", names(&kept)),
            dropped => format!("keeps {}, and retrieves {dropped} on exit", names(&kept)),
        },
    ];
    let summary = format!(
        "the loop at line {line} maintains {} and needs {} multiplications",
        values(kept.len()),
        if products(&trimmed.looped) == 0 { "no" } else { "fewer" }
    );
    Some(Reduced { guards, code, summary, steps })
}
