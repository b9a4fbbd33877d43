//! The intermediate representation: typed expressions in a hierarchical control-flow graph.
//!
//! A [`Block`] is a meta-basic-block: a sequence of instructions, conditionals and loops, whose
//! branches and bodies are blocks again. The front end gives a faithful tree in which every
//! conversion is explicit; `analysis::normalize` narrows it to the form that passes work on.

mod build;
mod expr;
mod rewrite;
mod source;
mod stmt;
mod target;
mod types;
mod unit;
mod var;
pub mod verify;
mod visit;

pub use build::{conjuncts, least, size_of};
pub use expr::{BinOp, Expr, ExprKind, Init, Intrinsic, Operand, UnOp, Update, VectorOp};
pub use rewrite::{Change, Refusal, Rewrite, Verdict};
pub use source::{Assumptions, Directive, Layout, Renumbering};
pub use stmt::{Block, Loop, Stmt, StmtKind};
pub use target::Target;
pub use types::{Field, FloatKind, IntType, Length, Quals, Rank, Record, Signature, Type, TypeKind};
pub use unit::{Function, Inlining, Opaque, Origin, Span, Unit};
pub use var::{Storage, Var};
pub use visit::{any_expr, any_stmt, each_expr, each_stmt, map_exprs, map_stmts, substitute};
