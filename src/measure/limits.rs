//! How long, how often and how much.

use std::time::Duration;

use super::race::Effort;

/// How much of a program's output is kept for quoting. The rest is compared by a digest.
pub const KEPT_OUTPUT: usize = 1 << 20;
/// How often a silent program is looked at.
pub const POLL: Duration = Duration::from_millis(50);
/// The time limit of the small programs that ask what the compiler and the processor can do.
pub const PROBE_TIMEOUT: Duration = Duration::from_secs(60);
/// How many times the time limit a sanitized program gets.
pub const SANITIZER_SLOWDOWN: u32 = 10;
/// How often the original runs again, to show that it is steady, before a rewrite is blamed.
pub const STEADY_RUNS: usize = 3;
/// Below this many seconds, starting a process is a large part of its time.
pub const SHORT_PROCESS: f64 = 0.01;

pub const BENCH_EFFORT: Effort = Effort { warm_up: 1, least_runs: 3, most_runs: 100, seconds: 2.0 };
pub const SUITE_EFFORT: Effort = Effort { warm_up: 1, least_runs: 1, most_runs: 20, seconds: 0.4 };
pub const TUNE_EFFORT: Effort = Effort { warm_up: 1, least_runs: 3, most_runs: 15, seconds: 0.5 };

/// How much faster than the best so far a candidate must be. Less than this is taken for noise.
pub const TUNE_MARGIN: f64 = 1.02;
/// What `tune` tries, the most likely first.
pub const BASE_SIZES: [u32; 5] = [64, 128, 256, 32, 16];
pub const REGISTER_BLOCKS: [(u32, u32); 7] = [(4, 4), (4, 2), (4, 3), (6, 4), (6, 2), (8, 2), (8, 3)];
pub const UNROLL_FACTORS: [u32; 4] = [4, 1, 2, 8];

/// The least time limit of a point on a growth curve.
pub const CURVE_TIMEOUT: Duration = Duration::from_secs(3);
/// Each point of a curve is the best of so many runs.
pub const CURVE_RUNS: usize = 3;
