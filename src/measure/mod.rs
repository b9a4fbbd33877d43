//! Builds programs, runs them, and compares their results and their times.
//!
//! A [`Lab`] is a compiler with its flags and a way to run what it builds. A [`Subject`] is a C file that
//! can be rewritten in several ways. The commands are made of these two, and give a [`Report`].

mod bench;
mod chart;
mod check;
mod export;
mod lab;
mod limits;
mod machine;
mod openblas;
mod process;
mod progress;
mod race;
mod report;
mod statistics;
mod subject;
mod suite;
mod table;
mod tune;

use std::fmt;

pub(crate) use bench::bench;
pub(crate) use check::{Sanitize, check};
pub(crate) use export::Export;
pub use lab::{Case, Lab, Program, Setup};
pub(crate) use limits::{BENCH_EFFORT, SUITE_EFFORT};
pub use openblas::OpenBlas;
pub use process::End;
pub(crate) use progress::Progress;
pub use race::{Effort, Timed, race};
pub(crate) use report::Report;
pub use statistics::{duration, figure};
pub use subject::{Subject, Version};
pub(crate) use suite::{Part, Suite, variant_names};
pub use table::Table;
pub(crate) use tune::tune;

/// Why there is no result, in words for the user.
#[derive(Debug)]
pub struct Problem(pub String);

impl From<crate::Error> for Problem {
    fn from(error: crate::Error) -> Self {
        Self(error.to_string())
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}
