//! Reads preprocessed C into the IR.

use std::fmt;

use crate::ir::Unit;

/// Why a file could not be read at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// The file, as the compiler names it.
    pub file: String,
    /// The line, counted from 1.
    pub line: u32,
    /// What is wrong.
    pub message: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.file, self.line, self.message)
    }
}

impl std::error::Error for Error {}

/// Reads the file `path`, saved as `source`, from the output of `cc -E -dD` for it.
pub fn parse(path: &str, _source: &[u8], _preprocessed: &[u8]) -> Result<Unit, Error> {
    Err(Error { file: path.to_owned(), line: 1, message: "C cannot be read yet".to_owned() })
}

mod layout;
pub use layout::layout;
