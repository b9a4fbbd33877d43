//! Gives divide-and-conquer recursion large base cases.

mod nest;
pub mod published;
mod subject;

use crate::analysis::Program;
use crate::ir::{Function, Verdict};
use crate::options::Options;

pub fn unroll(program: &Program, function: &Function, options: &Options) -> Verdict {
    program.is_recursive(&function.name).then(|| nest::recover(program, function, options))
}
