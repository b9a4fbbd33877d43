//! The simplifier, from normal form to normal form.
//!
//! It folds what is known, forwards small integer and pointer values, drops branches that cannot be
//! taken, writes out short loops, and removes what nothing reads. It never touches floating-point
//! arithmetic, and never adds an operation that could overflow.

mod dead;
mod fold;
mod propagate;

pub use dead::remove_dead;

use super::{Facts, Program};
use crate::ir::{Block, Expr, Stmt};

/// Simplifies an expression without side effects, at a point where `facts` hold.
pub fn expr(program: &Program, facts: &Facts, expr: &Expr) -> Expr {
    fold::Folder { program, facts }.value(expr)
}

/// How far [`block`] may grow code in order to simplify it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    /// A loop with a known number of rounds is written out if that takes at most so many statements.
    pub unroll: usize,
    /// A value is forwarded to its uses if it has at most so many nodes. Constants and copies always are.
    pub forward: usize,
}

/// Simplifies a whole function body, on whose entry `facts` about locals hold.
pub fn block(program: &Program, facts: &Facts, body: &[Stmt], effort: Effort) -> Block {
    remove_dead(program, &propagate::propagate(program, facts, body, effort, true))
}

/// As [`block`], but an integer that is computed from the body's own variables keeps its name. In
/// long runs of statements those are data, which forwarding would only repeat.
pub fn positions(program: &Program, facts: &Facts, body: &[Stmt], effort: Effort) -> Block {
    remove_dead(program, &propagate::propagate(program, facts, body, effort, false))
}
