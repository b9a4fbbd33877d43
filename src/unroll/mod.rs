//! The unroll pass.

pub mod published;
mod subject;

use crate::analysis::Program;
use crate::ir::{Function, Verdict};
use crate::options::Options;

pub fn unroll(_program: &Program, _function: &Function, _options: &Options) -> Verdict {
    None
}
