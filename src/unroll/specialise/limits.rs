//! The limits of the search and the figures of the cost model. Costs count simple operations.

/// A size has at most so many dimensions and modes together.
pub const MEASURES: usize = 4;
/// The most guesses at the size that are tried.
pub const GUESSES: usize = 24;
/// No further guess is tried once the copies under the wrong ones come to so many statements.
pub const WASTED_STATEMENTS: usize = 20_000;
/// The most values of one mode.
pub const MODES: usize = 4;
/// The sizes at which a guess is tried, the last of them beyond the usual cutoffs.
pub const SAMPLES: [i128; 5] = [4, 9, 16, 64, 256];
/// The deepest chain of copies, and the most copies that are made, used or not.
pub const DEPTH: usize = 70;
pub const INSTANCES: usize = 600;

/// The statements that a loop may take when it is written out: in any copy, in one that makes
/// recursive calls from a loop, and in a flat one.
pub const SHORT_LOOP: usize = 12;
pub const LOOP_OF_CALLS: usize = 160;
pub const FLAT_LOOP: usize = 4000;
/// The most nodes of a position that is written out at each use.
pub const FORWARD: usize = 120;
/// The most rounds of simplifying and splitting.
pub const ROUNDS: usize = 6;
/// The longest local array that is split into scalars.
pub const ARRAY_CELLS: u64 = 128;
/// The largest allocation, in bytes, that moves to the stack.
pub const HEAP_BLOCK: u64 = 8192;

/// What a recursive call costs, with its test and its split.
pub const CALL: f64 = 8.0;
/// What a loop saves by a known count.
pub const LOOP: f64 = 4.0;
/// What a branch on data costs, being mispredicted now and then.
pub const BRANCH: f64 = 3.0;
/// What a call of `malloc` or `free`, of the mathematical library, and of anything else costs.
pub const ALLOCATION: f64 = 30.0;
pub const MATH: f64 = 120.0;
pub const UNKNOWN: f64 = 100.0;
/// What compiling a loop or a function costs, in operations of straight code.
pub const COMPILING_LOOP: f64 = 50.0;
pub const COMPILING_FUNCTION: f64 = 15.0;

/// A rewrite must save this share of what remains.
pub const LEAST_GAIN: f64 = 0.25;
/// The most operations, and the most calls, that make up one flat base case.
pub const FLAT: f64 = 3200.0;
pub const FLAT_CALLS: f64 = 600.0;
/// Larger scratch arrays do not fit in registers, and are better left to vector loops.
pub const FLAT_WITH_ARRAYS: f64 = 1600.0;
/// A copy of so few operations is always inlined.
pub const TINY: f64 = 24.0;
/// The bytes of arrays that may go into the frame of a caller.
pub const INLINE_STACK: u64 = 1024;
/// A call of so much work is not worth saving.
pub const LARGE_CALL: f64 = 1000.0;
/// The operations that the C compiler is given for one function.
pub const BUDGET: f64 = 7000.0;
/// Sizes that follow one another are flat up to the first, and have a copy up to the second.
pub const DENSE_FLAT: i128 = 32;
pub const DENSE: i128 = 64;
/// An even split also gets the sizes below this.
pub const DENSE_EVEN: i128 = 16;
/// The largest size of all, and the longest side of an uneven size of several dimensions.
pub const LARGEST: i128 = 4096;
pub const SIDE: i128 = 8;

/// The most pairs of blocks that one guard compares.
pub const PAIRS: usize = 10;
/// Cells go into scalars only where they are accessed so often for each test in the guard.
pub const ACCESSES_PER_TEST: usize = 14;
