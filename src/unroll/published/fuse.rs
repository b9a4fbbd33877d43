//! Conditional fusion: conditionals with equivalent or opposite tests become one.
//!
//! ```c
//! if (c) A; else B;  W;  if (c) C; else D;      =>      if (c) { A; W; C; } else { B; W; D; }
//! ```
//!
//! Sound if nothing from the new test on changes what `c` reads. Work before, between and after the
//! conditionals is copied into both branches, an extension that the paper suggests and that
//! re-rolling needs. Where the recursive calls of a block stand under different tests, copying would
//! double the code for each of them, so there only neighbours are fused.

use super::Recursion;
use crate::analysis::Facts;
use crate::analysis::effects::Frame;
use crate::analysis::structure::{has_labels, jumps_out};
use crate::analysis::vars::{assigned, declared, fresh_copy, is_stable};
use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, StmtKind, UnOp};
use crate::safety;
use std::slice::from_ref;

pub fn fuse(recursion: &Recursion, body: &[Stmt]) -> Block {
    Fusion { recursion, frame: Frame::new(recursion.program, &recursion.function.params, body) }.block(body)
}

struct Fusion<'a> {
    recursion: &'a Recursion<'a>,
    /// Of the body before fusion. It does not know the variables of copied statements.
    frame: Frame<'a>,
}

impl Fusion<'_> {
    fn block(&self, block: &[Stmt]) -> Block {
        let fused = self.under_one_test(block).unwrap_or_else(|| self.neighbours(block));
        // Copies are made on the way back up, so that `frame` is only asked about what it knows.
        fused.iter().map(|stmt| self.inside(stmt)).collect()
    }

    fn inside(&self, stmt: &Stmt) -> Stmt {
        match &stmt.kind {
            StmtKind::If(test, yes, no) if !declared(yes).is_disjoint(&declared(no)) => {
                Stmt::branch(test.clone(), fresh_copy(&self.block(yes)), self.block(no)).at(stmt.line)
            }
            StmtKind::Loop(_) => stmt.clone(),
            _ => stmt.map_blocks(&mut |inner| self.block(inner)),
        }
    }

    /// `block` as one conditional, after only the statements that its test must follow.
    fn under_one_test(&self, block: &[Stmt]) -> Option<Block> {
        let mut tests = Vec::new();
        self.tests_of_calls(block, &mut tests)?;
        let test = tests.first().filter(|first| tests.iter().all(|other| agreement(first, other).is_some()))?;
        let first = block.iter().position(|stmt| self.recursion.recurs_in(from_ref(stmt)))?;
        let may_precede = |(at, stmt): (usize, &Stmt)| {
            self.keeps(test, from_ref(stmt))
                && (at > first || is_total(test) || self.comes_to_its_test(stmt, at == first))
        };
        let start = block.iter().enumerate().rposition(|item| !may_precede(item)).map_or(0, |last| last + 1);
        let (before, rest) = block.split_at(start);
        let branch = |truth| assuming(rest, test, truth);
        (start <= first).then(|| [before, &[Stmt::branch((*test).clone(), branch(true), branch(false))]].concat())
    }

    /// Collects the outermost test over each recursive call; `None` if one has none.
    fn tests_of_calls<'b>(&self, block: &'b [Stmt], tests: &mut Vec<&'b Expr>) -> Option<()> {
        for stmt in block.iter().filter(|stmt| self.recursion.recurs_in(from_ref(stmt))) {
            match &stmt.kind {
                StmtKind::If(test, ..) => tests.push(test),
                StmtKind::Scope(inner) => self.tests_of_calls(inner, tests)?,
                _ => return None,
            }
        }
        Some(())
    }

    /// Whether control always gets past `stmt`, or, if it `holds_the_test`, as far as that. Then the
    /// test was going to be evaluated anyway.
    fn comes_to_its_test(&self, stmt: &Stmt, holds_the_test: bool) -> bool {
        match &stmt.kind {
            StmtKind::Scope(inner) if holds_the_test => {
                let first = inner.iter().position(|stmt| self.recursion.recurs_in(from_ref(stmt))).unwrap_or(0);
                inner.iter().take(first + 1).enumerate().all(|(at, stmt)| self.comes_to_its_test(stmt, at == first))
            }
            _ if holds_the_test => true,
            _ => {
                let effects = self.frame.of_block(from_ref(stmt));
                !jumps_out(from_ref(stmt)) && effects.unknown.is_none() && effects.aborts.is_none()
            }
        }
    }

    fn neighbours(&self, block: &[Stmt]) -> Block {
        let mut out = Block::new();
        for stmt in block {
            if let Some(Stmt { kind: StmtKind::If(test, yes, no), .. }) = out.last_mut()
                && let StmtKind::If(next, more_yes, more_no) = &stmt.kind
                && let Some(same) = agreement(test, next)
                && [&*yes, &*no].iter().all(|branch| self.keeps(test, branch))
            {
                let (more_yes, more_no) = if same { (more_yes, more_no) } else { (more_no, more_yes) };
                yes.extend(contained(more_yes.clone()));
                no.extend(contained(more_no.clone()));
            } else {
                out.push(stmt.clone());
            }
        }
        out
    }

    /// Whether `test` has the same value before, throughout and after `block`, which no jump enters.
    fn keeps(&self, test: &Expr, block: &[Stmt]) -> bool {
        let changed = &assigned(block) | &declared(block);
        let in_memory_unchanged = || !self.frame.disturbs(&self.frame.of_block(block), &self.frame.of_expr(test));
        !has_labels(block)
            && !test.any(&mut |part| part.as_var().is_some_and(|var| changed.contains(var)))
            && (is_stable(test, &self.frame.addressed) || in_memory_unchanged() || safety::is_off("fuse-same-test"))
    }
}

/// True if two tests agree wherever both are evaluated in the same state, and false if they never do.
pub fn agreement(a: &Expr, b: &Expr) -> Option<bool> {
    if a == b {
        return Some(true);
    }
    let is_integral = |test: &Expr| !test.any(&mut |part| part.ty().is_floating());
    let given = |truth| Facts::default().with(a, truth).decide(b);
    let same = (is_integral(a) && is_integral(b)).then(|| given(true))??;
    (given(false)? != same).then_some(same)
}

/// Whether evaluating `test` is defined in every state.
fn is_total(test: &Expr) -> bool {
    !test.any(&mut |part| match part.kind() {
        ExprKind::Int(_) | ExprKind::Var(_) | ExprKind::Unary(UnOp::Not | UnOp::BitNot, _) => false,
        ExprKind::Cast(from) => !from.ty().is_int(),
        ExprKind::Binary(BinOp::Div | BinOp::Rem | BinOp::Shr, _, by) => {
            by.as_int().is_none_or(|by| !(1..32).contains(&by))
        }
        ExprKind::Binary(BinOp::Add | BinOp::Sub | BinOp::Mul, ..) => part.ty().as_int().is_none_or(|int| int.signed),
        ExprKind::Binary(op, ..) => *op == BinOp::Shl,
        _ => true,
    })
}

/// `block` with each outermost conditional on `test`, which it does not change, decided.
fn assuming(block: &[Stmt], test: &Expr, truth: bool) -> Block {
    let decided = |stmt: &Stmt| match &stmt.kind {
        StmtKind::If(own, yes, no) => match agreement(test, own) {
            Some(same) => contained(if truth == same { yes } else { no }.clone()),
            None => vec![stmt.clone()],
        },
        StmtKind::Scope(inner) => vec![Stmt::scope(assuming(inner, test, truth))],
        _ => vec![stmt.clone()],
    };
    block.iter().flat_map(decided).collect()
}

/// A branch as a part of a longer block. Its arrays keep their short lives, and so share the stack.
fn contained(branch: Block) -> Block {
    let is_array = |stmt: &Stmt| matches!(&stmt.kind, StmtKind::Declare(var, _) if var.ty().is_array());
    if branch.iter().any(is_array) { vec![Stmt::scope(branch)] } else { branch }
}
