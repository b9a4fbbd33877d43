//! Rows that are allocated one by one, as in `grid[r][c]` with `int **grid`.
//!
//! Each row has a length of its own. So scouts set out twice: once to find how many rows there are,
//! and again to note in an array how many elements of each the original is known to reach.

use super::invariants::is_invariant;
use crate::ir::{Expr, ExprKind, Stmt, Type, Var, each_expr};
use crate::tabulate::locals::split_pointer;

#[derive(Clone)]
pub struct Rows {
    /// The pointer to the rows' pointers.
    pub base: Expr,
    /// By a row's index, from 0 up.
    pub widths: Var,
}

/// The pointer that `row` is loaded through, and the offsets from it.
pub fn source(row: &Expr) -> Option<(&Expr, Vec<&Expr>)> {
    let ExprKind::Deref(pointer) = row.kind() else { return None };
    row.ty().is_pointer().then(|| split_pointer(pointer))
}

/// The arrays of rows that `block` reads elements through.
pub fn find(block: &[Stmt], context: &[Var]) -> Vec<Rows> {
    let mut found: Vec<Rows> = Vec::new();
    each_expr(block, &mut |expr| {
        if let ExprKind::Deref(pointer) = expr.kind()
            && let Some((base, _)) = source(split_pointer(pointer).0)
            && is_invariant(base, context)
            && !is_invariant(split_pointer(pointer).0, context)
            && found.iter().all(|known| known.base != *base)
        {
            found.push(Rows { base: base.clone(), widths: Var::local("widths", &Type::int().pointer()) });
        }
    });
    found
}
