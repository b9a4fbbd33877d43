//! The integration tests, as modules of one binary so that they link once.
//!
//! The programs under `fixtures/programs` have a runner of their own, with a test for each file:
//! `cargo test --test programs NAME`. See `tests/programs.rs`.

mod builds;
mod command_line;
mod guards;
mod incrementalize;
mod input_limits;
mod launcher;
mod meaning;
mod measuring;
mod output;
mod output_files;
mod published;
mod reading;
mod saved_files;
mod support;
mod tabulate;
