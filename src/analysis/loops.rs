//! Loops that count, in normal form.

use super::structure::{breaks, continues, drop_final, has_labels, has_return, jumps_out};
use super::vars::{addressed, assigned, declared};
use super::{Facts, Poly};
use crate::ir::{BinOp, Block, Expr, ExprKind, Init, Loop, Stmt, StmtKind, UnOp, Var, any_stmt, map_stmts, substitute};
use std::collections::BTreeSet;

/// `while (condition) { body; index += step; }`, where nothing else changes the index and each
/// round runs to its end. The index is an integer or a pointer.
#[derive(Clone, Debug)]
pub struct Counted {
    pub index: Var,
    pub step: i128,
    pub condition: Expr,
    /// With whatever else the loop's header does each round.
    pub body: Block,
}

impl Counted {
    /// `addressed` holds the function's variables that a pointer may reach.
    pub fn of(looped: &Loop, addressed: &BTreeSet<Var>) -> Option<Counted> {
        let mut body = looped.body.clone();
        drop_final(&mut body, &|kind| *kind == StmtKind::Continue);
        let leaves = breaks(&body) || continues(&body) || has_return(&body);
        if !looped.test_first
            || leaves
            || has_labels(&body)
            || any_stmt(&body, &mut |s| matches!(s.kind, StmtKind::Goto(_)))
        {
            return None;
        }
        body.extend(looped.step.iter().cloned());
        let (at, index, step) = body.iter().enumerate().rev().find_map(|(at, stmt)| {
            let StmtKind::Assign(target, value) = &stmt.kind else { return None };
            let index = target.as_var().filter(|var| looped.condition.mentions(var))?;
            let wide_enough = index.ty().is_pointer() || index.ty().as_int()?.bits >= 32;
            // Whether an unsigned index wraps is settled with the condition, in `rounds`.
            let step = (Poly::exact(value, &mut |_, _| true) - Poly::atom(target)).as_constant()?;
            (wide_enough && step != 0).then(|| (at, index.clone(), step))
        })?;
        body.remove(at);
        let read_later = super::vars::mentioned(&body[at..]).contains(&index);
        let counts =
            index.is_local() && !addressed.contains(&index) && !assigned(&body).contains(&index) && !read_later;
        counts.then(|| Counted { index, step, condition: looped.condition.clone(), body })
    }

    /// For a step of one either way: how many rounds are left when the index has the value `start`,
    /// or at most 0 if none. It reads no variable that the body assigns by name; whether the memory
    /// that it reads changes is for the caller to say. `facts` hold before the loop.
    pub fn rounds(&self, start: &Expr, facts: &Facts) -> Option<Poly> {
        let ExprKind::Binary(op, left, right) = self.condition.kind() else { return None };
        let changing = &assigned(&self.body) | &declared(&self.body);
        if self.step.abs() != 1 || left.ty().is_floating() || changing.iter().any(|var| self.condition.mentions(var)) {
            return None;
        }
        let (index, first) = (self.index.expr(), facts.poly(start));
        // Conversions of the index are looked into now, and checked below over its whole range.
        let mut converted = Vec::new();
        let mut side = |expr: &Expr| {
            Poly::exact(expr, &mut |poly, int| match poly.linear_in(&index) {
                Some((slope, _)) if slope.is_zero() => facts.proves_in(poly, int),
                _ => {
                    converted.push((poly.clone(), int));
                    true
                }
            })
        };
        let (slope, rest) = (side(left) - side(right)).linear_in(&index)?;
        let rising = slope.as_constant().filter(|slope| slope.abs() == 1)? == self.step;
        let gap = slope * &first + rest;
        let (op, gap) = if rising { (*op, -gap) } else { (op.mirrored(), gap) };
        let rounds = match op {
            BinOp::Lt => gap,
            BinOp::Le => gap + 1,
            BinOp::Ne if facts.proves_non_negative(&gap) => gap,
            _ => return None,
        };
        converted.extend(self.index.ty().as_int().filter(|int| !int.signed).map(|int| (Poly::atom(&index), int)));
        let mut running = facts.clone();
        running.assume_non_negative(rounds.clone() - 1);
        let at = |poly: &Poly, value: &Poly| poly.replace(&mut |atom| (*atom == index).then(|| value.clone()));
        let last = first.clone() + rounds.clone() * self.step;
        let linear = |poly: &Poly| poly.linear_in(&index).is_some();
        let in_range = |(poly, int): &(Poly, _)| {
            linear(poly) && facts.proves_in(&at(poly, &first), *int) && running.proves_in(&at(poly, &last), *int)
        };
        converted.iter().all(in_range).then_some(rounds)
    }
}

/// Moves the step of each `while (n--)` to the end of its round, where [`Counted`] looks for it.
///
/// ```text
/// for (;;) { old = n; n--; if (!old) break; a[n]; }      =>      for (; n; n--) a[n - 1];  n--;
/// ```
pub fn with_steps_last(block: &[Stmt]) -> Block {
    map_stmts(block, &mut |stmt| rotated(&stmt).unwrap_or_else(|| vec![stmt]))
}

fn rotated(stmt: &Stmt) -> Option<Block> {
    let StmtKind::Loop(looped @ Loop { test_first: true, .. }) = &stmt.kind else { return None };
    let [saving, stepping, leaving, body @ ..] = looped.body.as_slice() else { return None };
    let (
        StmtKind::Declare(old, Some(Init::Value(saved))),
        StmtKind::Assign(index, next),
        StmtKind::If(ended, exit, no),
    ) = (&saving.kind, &stepping.kind, &leaving.kind)
    else {
        return None;
    };
    let (var, body) = (index.as_var().filter(|var| var.is_local() && saved == index)?, [no.as_slice(), body].concat());
    let is_plain = looped.condition.as_int().is_some_and(|value| value != 0)
        && looped.step.is_empty()
        && matches!(exit.as_slice(), [Stmt { kind: StmtKind::Break, .. }])
        && !next.any(&mut |part| part.is_lvalue() && part != index)
        && !ended.mentions(var)
        && !jumps_out(&body)
        && (&assigned(&body) | &addressed(&body)).iter().all(|changed| changed != var && changed != old);
    let values = [(old.clone(), index.clone()), (var.clone(), next.clone())].into();
    let condition = match ended.substitute(&values).kind() {
        ExprKind::Unary(UnOp::Not, count) => count.op(BinOp::Ne, 0),
        _ => ended.substitute(&values).negated(),
    };
    let looped = Stmt::repeat(condition, vec![stepping.clone()], substitute(&body, &values)).at(stmt.line);
    is_plain.then(|| vec![looped, stepping.clone()])
}
