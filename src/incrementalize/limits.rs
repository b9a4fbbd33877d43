//! The pass's cost model, and the bounds on its work.

/// A fold of at most so many elements is left to the C compiler, which unrolls and vectorises it.
pub const SHORT_FOLD: i128 = 16;
/// The same for the side of a box.
pub const SHORT_SIDE: i128 = 9;
/// Vectors find the minimum or maximum of so many narrow integers faster than a cache does.
pub const SHORT_SELECTION: i128 = 40;
/// A range of fixed length must be so many times as long as what enters and leaves it in a round.
pub const LEAST_REUSE: i128 = 3;
/// The farthest that a range may move in one round.
pub const MOST_SHIFT: i128 = 8;
/// The most values carried for one inner loop.
pub const MOST_PARTS: usize = 8;
/// The most intermediate results that one site caches.
pub const MOST_CACHED: i128 = 1 << 26;
/// The cells of a table that stay on the stack when a larger one can be allocated.
pub const LOCAL_CELLS: u64 = 256;
/// The tables that share `--max-stack` when none can be allocated.
pub const TABLES_ON_STACK: u64 = 8;

/// What a multiplication costs, in additions, under `--slow-multiply`.
pub const SLOW_MULTIPLY: usize = 32;
/// The most values maintained for the polynomials of one loop.
pub const MOST_MAINTAINED: usize = 16;

/// The most statements in a helper that is inlined.
pub const HELPER_STATEMENTS: usize = 40;
/// The most statements that inlining may add to a function.
pub const INLINED_STATEMENTS: usize = 300;
/// The most statements in a loop that is rewritten.
pub const LOOP_STATEMENTS: usize = 400;
/// The most nodes in a value that is forwarded to its uses.
pub const FORWARDED_NODES: usize = 120;
/// The most nodes in the term of a fold.
pub const TERM_NODES: usize = 600;
/// The most cases looked at in bounding the addresses of one loop.
pub const BOUND_CASES: u32 = 2000;
/// The subscripts that a guard computes stay below 2 to this power.
pub const SUBSCRIPT_BITS: u32 = 54;
/// How many levels of helpers are inlined.
pub const HELPER_DEPTH: u32 = 4;
/// The most loops that are rewritten in one function.
pub const DERIVATIONS: u32 = 24;
/// How often one loop is derived.
pub const VISITS: u32 = 3;
/// The most nodes in an end of a range that is written out wherever it is needed.
pub const REPEATED_NODES: usize = 7;
/// A guard that admits only values of fewer bits is not worth having.
pub const LEAST_CAP: u32 = 8;
/// The most shifts that stand in for a multiplication by a constant.
pub const MOST_SHIFTS: u32 = 4;
/// The most nodes in a value that the solver is told of.
pub const FACT_NODES: usize = 12;
