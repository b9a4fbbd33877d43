//! Finds and runs the user's C compiler, and joins it to the core.

mod arguments;
mod compiler;
mod headers;
mod meaning;
mod scratch;
mod source;

pub use arguments::{Argument, Arguments, Role};
pub use compiler::{Compiler, DEPENDENCY_VARIABLES, processor_family};
pub use scratch::{Scratch, remove_scratch_and};
pub use source::Source;
