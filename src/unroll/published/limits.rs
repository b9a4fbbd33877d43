//! The limits of the published algorithm.

/// The largest factor of `--unroll`. Two calls a level then make 4,096 leaves.
pub const MOST_ROUNDS: u32 = 12;
/// The most statements and expression nodes of an unrolled body, before it is re-rolled.
pub const MOST_NODES: usize = 1_000_000;
/// A loop of recursive calls is written out if that takes at most so many statements.
pub const SHORT_LOOP: usize = 64;
/// A helper of at most so many statements is inlined, since it may hold a test or compute a size.
pub const SMALL_HELPER: usize = 3;
/// The most statements that inlining helpers may bring one level of the recursion to.
pub const LARGEST_LEVEL: usize = 1000;
/// A local is replaced by its value if that has at most so many nodes.
pub const FORWARDED_NODES: usize = 16;
