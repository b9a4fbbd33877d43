//! IR to C: the only place that writes C text.
//!
//! [`Printer`](printer::Printer) turns statements into lines. [`Editor`] places what it prints in
//! the user's file, behind guards, and keeps the line numbers of everything else.

mod assertion;
mod c89;
mod convert;
mod editor;
mod expr;
mod graph;
mod guard;
mod names;
mod printer;
mod splice;
mod stmt;
mod support;
mod tidy;
mod types;
mod vector;
mod wrap;

pub use editor::{Editor, is_rewritten};
pub use graph::{dot, outline};
pub use printer::expression;
pub use splice::quoted;
