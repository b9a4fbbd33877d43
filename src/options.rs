//! What the user asks of a rewrite.

use crate::dialect::Dialect;
use crate::tuning::{self, Tuning};

/// A family of rewrites.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Pass {
    /// Gives divide-and-conquer recursion large base cases.
    Unroll,
    /// Turns overlapping recursion into loops or a table.
    Tabulate,
    /// Carries values from one round of a loop to the next.
    Incrementalize,
}

impl Pass {
    /// The name that `--passes` and reports use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unroll => "unroll",
            Self::Tabulate => "tabulate",
            Self::Incrementalize => "incrementalize",
        }
    }
}

/// The settings of a rewrite. Start from `Options::default()` and change fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The passes to run.
    pub passes: Vec<Pass>,
    /// If not empty, the only functions to rewrite.
    pub only: Vec<String>,
    /// Functions to leave alone.
    pub skip: Vec<String>,
    /// Runs the published unrolling algorithm alone, so many times.
    pub unroll: Option<u32>,
    /// With `unroll`: fuses conditionals.
    pub fuse: bool,
    /// With `unroll`: re-rolls the recursive part.
    pub reroll: bool,
    /// The target pays dearly for a multiplication.
    pub slow_multiply: bool,
    /// Generated code may allocate.
    pub heap: bool,
    /// The most stack, in bytes, that a generated kernel may take.
    pub max_stack: usize,
    /// The most C text, in bytes, that may be added for one function.
    pub max_growth: usize,
    pub(crate) tuning: Tuning,
    pub(crate) dialect: Dialect,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            passes: vec![Pass::Unroll, Pass::Tabulate, Pass::Incrementalize],
            only: Vec::new(),
            skip: Vec::new(),
            unroll: None,
            fuse: true,
            reroll: true,
            slow_multiply: false,
            heap: true,
            max_stack: tuning::MAX_STACK,
            max_growth: tuning::MAX_GROWTH,
            tuning: Tuning::default(),
            dialect: Dialect::default(),
        }
    }
}
