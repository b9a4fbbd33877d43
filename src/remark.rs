//! What basecase tells the user about one function.

use crate::options::Pass;
use std::fmt;

/// Says that a function was rewritten, or why it was left alone.
///
/// It displays in clang's form: `file.c:12:6: remark: rewrote 'f': ...`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remark {
    /// The file, as the compiler would name it.
    pub file: String,
    /// The line of the function's name, or of the statement at fault.
    pub line: u32,
    /// The column of the function's name, or 1 for a statement.
    pub column: u32,
    /// The function's name.
    pub function: String,
    /// The pass that speaks; `None` where no pass saw the function.
    pub pass: Option<Pass>,
    /// Whether the function was rewritten.
    pub rewritten: bool,
    /// One sentence: `rewrote 'f': ...` or `left 'f' alone: ...`.
    pub message: String,
    /// How the rewrite was derived, a line a step.
    pub steps: Vec<String>,
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}:{}: remark: {}", self.file, self.line, self.column, self.message)
    }
}
