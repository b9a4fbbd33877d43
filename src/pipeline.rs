//! The core, which does no I/O: source and preprocessed text in, text and remarks out.

use crate::front;
use crate::options::Options;
use crate::remark::Remark;

/// A rewritten file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The new file. With nothing to gain, it is the input.
    pub text: Vec<u8>,
    /// What was rewritten, and what was left alone and why, in source order.
    pub remarks: Vec<Remark>,
}

/// The views of a file that `--emit` gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Emit {
    /// The hierarchical control-flow graph as text.
    Ir,
    /// The same for Graphviz.
    Dot,
    /// The file with every understood function printed back from the IR.
    Reprint,
}

pub fn rewrite(path: &str, source: &[u8], preprocessed: &[u8], _options: &Options) -> Result<Outcome, front::Error> {
    front::parse(path, source, preprocessed)?;
    Ok(Outcome { text: source.to_vec(), remarks: Vec::new() })
}

pub fn emit(
    path: &str,
    source: &[u8],
    preprocessed: &[u8],
    _options: &Options,
    _view: Emit,
) -> Result<Vec<u8>, front::Error> {
    front::parse(path, source, preprocessed)?;
    Ok(source.to_vec())
}
