//! What a pass answers about one function.

use super::{Block, Function, Record};

/// Why a function is left alone, and what would let the rewrite go ahead.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The statement at fault, or 0 for the function as a whole.
    pub line: u32,
    pub reason: String,
}

impl Refusal {
    pub fn new(line: u32, reason: impl Into<String>) -> Self {
        Self { line, reason: reason.into() }
    }
}

/// Both kinds of block name the function's own parameters.
#[derive(Clone, Debug)]
pub enum Change {
    /// Runs before the user's body, which stays as written. It returns, or falls into that body.
    Prologue(Block),
    /// Takes the place of the user's body.
    Body(Block),
}

#[derive(Clone, Debug)]
pub struct Rewrite {
    pub change: Change,
    /// They may call each other in any order, and the user's functions.
    pub helpers: Vec<Function>,
    /// Structs that the helpers need, each after those it contains. A tag is a hint.
    pub records: Vec<Record>,
    /// Completes the remark "rewrote 'f': ...".
    pub summary: String,
    /// The derivation, a line a step, for `--explain`.
    pub steps: Vec<String>,
}

impl Rewrite {
    pub fn new(change: Change, helpers: Vec<Function>, summary: impl Into<String>) -> Self {
        Self { change, helpers, records: Vec::new(), summary: summary.into(), steps: Vec::new() }
    }
}

/// `None` when the function is not of the pass's kind at all, so that there is nothing to explain.
pub type Verdict = Option<Result<Rewrite, Refusal>>;
