//! The constants that tabulation was tuned with.

/// Calls that the user's own recursion may make before anything is set up.
pub const PROBE_CALLS: i128 = 256;
/// How deep it may go meanwhile.
pub const PROBE_DEPTH: i128 = 128;
/// The largest single allocation, in bytes.
pub const MAX_BYTES: i128 = 1 << 32;

/// The most functions in one recurrence, and the most lanes in a table.
pub const MAX_MEMBERS: usize = 8;
/// The most scalars in a memo's key.
pub const MAX_KEY_WORDS: usize = 12;
/// A memo's hash table starts with 2 to this power entries.
pub const FIRST_HASH_BITS: i128 = 7;
/// A memo's first stack holds so many frames.
pub const FIRST_FRAMES: i128 = 64;
/// A memo turns into an array once one cell in so many would be in use.
pub const DENSE_SHARE: i128 = 32;
/// A memo of so many entries that is rarely hit lets the plain recursion try again...
pub const FIRST_REVIEW: i128 = 1 << 13;
/// ...with so many calls for each entry.
pub const REVIEW_CALLS: i128 = 256;

/// Before a table is filled, the memo gets one step for so many units of the table's work...
pub const TRIAL_SHARE: i128 = 128;
/// ...up to so many steps, and two for each cell of a side that a chain of calls may walk along...
pub const TRIAL_STEPS: i128 = 1024;
/// ...and one more for so many units.
pub const LARGE_TRIAL_SHARE: i128 = 16384;
/// It remembers so many results, and one for each `TRIAL_SHARE` cells that the table would keep.
pub const TRIAL_ROOM: i128 = 8192;

/// The most indices of a table.
pub const MAX_AXES: usize = 4;
/// The magnitude up to which a 64-bit value may enter an index.
pub const MAX_INDEX: i128 = 1 << 40;
/// The same for an index of 32 bits, which leaves room for sums in its own type.
pub const MAX_NARROW_INDEX: i128 = 1 << 29;
/// The largest coefficient in an index.
pub const MAX_COEFFICIENT: i128 = 1 << 16;
/// The most recent cells that are held in scalars.
pub const MAX_CARRIED: i128 = 6;
/// The most rows in a ring is 2 to this power.
pub const MAX_RING_BITS: u32 = 16;
/// The most expression nodes in the functions of a table.
pub const MAX_TABLE_NODES: usize = 2000;

/// A scout stops after so many steps without news.
pub const SCOUT_PATIENCE: i128 = 64;
/// It remembers so many calls that it did not follow. A power of two.
pub const SCOUT_TRAIL: i128 = 64;
/// It spends so many calls on a result that decides where to go.
pub const SCOUT_CALLS: i128 = 8;

/// How many levels of calls the search for overlap follows...
pub const OVERLAP_DEPTH: usize = 4;
/// ...and how many calls, and paths through one call.
pub const OVERLAP_CALLS: usize = 400;
pub const OVERLAP_PATHS: usize = 48;
/// How many statements it runs in all, and how many where only a remark depends on it.
pub const OVERLAP_STEPS: usize = 1_000_000;
pub const REMARK_STEPS: usize = 8000;
/// Calls that the recursion may make before a loop that is never slower takes over.
pub const EAGER_CALLS: i128 = 4;
/// A loop of fewer rounds does not share results between the recursions that it starts.
pub const FEW_QUESTIONS: i128 = 32;
/// The most bytes of a ring on the stack, where the heap could be used.
pub const MAX_LOCAL_RING: u64 = 4096;
/// The most statements in a member once its helpers are inlined.
pub const MAX_INLINED: usize = 300;
/// The most nodes of a local's value that are copied to its uses.
pub const MAX_FORWARDED: usize = 40;
/// Rounds that an uncounted loop may take beyond the sum of a table's sides.
pub const SPARE_ROUNDS: i128 = 1024;
/// A loop is written out if that takes at most so many statements.
pub const MAX_WRITTEN_OUT: usize = 64;
/// A table is filled along its diagonals if each side has so many cells.
pub const MIN_DIAGONAL: i128 = 48;
/// Scouts remember so many of a list's latest nodes. A power of two.
pub const RECENT_NODES: i128 = 64;
/// The most nodes of a cell of truth values that is computed without a branch.
pub const MAX_BITWISE_NODES: usize = 200;
/// Where cells hold loops, the memo on trial remembers one result for so many steps.
pub const TRIAL_STEPS_PER_RESULT: i128 = 16;
/// A loop over cells that are held in scalars is written out so many times, if a cell has at most so many statements.
pub const SCALAR_ROUNDS: usize = 4;
pub const MAX_REPEATED: usize = 16;
