//! What basecase tells the user about one function.

use crate::ir::{Function, Origin, Refusal, Rewrite};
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

const INTERNAL_ERROR: &str = "internal error";

impl Remark {
    pub(crate) fn rewrote(function: &Function, pass: Pass, rewrite: Rewrite) -> Self {
        let name = function.name.name();
        let message = format!("rewrote '{name}': {}", rewrite.summary);
        Self { rewritten: true, steps: rewrite.steps, ..Self::new(name, &function.origin, Some(pass), message) }
    }

    pub(crate) fn left_alone(name: &str, origin: &Origin, pass: Option<Pass>, why: Refusal) -> Self {
        let remark = Self::new(name, origin, pass, format!("left '{name}' alone: {}", why.reason));
        if why.line == 0 { remark } else { Self { line: why.line, column: 1, ..remark } }
    }

    /// The refusal that stands for a fault in basecase itself.
    pub(crate) fn internal_error(fault: &str) -> Refusal {
        Refusal::new(0, format!("{INTERNAL_ERROR}: {fault}"))
    }

    pub(crate) fn is_internal_error(&self) -> bool {
        self.message.contains(INTERNAL_ERROR)
    }

    fn new(name: &str, origin: &Origin, pass: Option<Pass>, message: String) -> Self {
        Self {
            file: origin.file.to_string(),
            line: origin.line,
            column: origin.column,
            function: name.to_owned(),
            pass,
            rewritten: false,
            message,
            steps: Vec::new(),
        }
    }
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}:{}: remark: {}", self.file, self.line, self.column, self.message)
    }
}
