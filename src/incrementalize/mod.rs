//! The incrementalize pass.

use crate::analysis::Program;
use crate::ir::{Function, Verdict};
use crate::options::Options;

pub fn incrementalize(_program: &Program, _function: &Function, _options: &Options) -> Verdict {
    None
}
