//! Recursion inlining: each call of a recursive function becomes one level of that function.
//!
//! ```c
//! f(p, n / 2);      =>      if (n / 2 == 1) { *p += 1; } else { f(p, n / 2 / 2); f(p + n / 2 / 2, n / 2 / 2); }
//! ```
//!
//! The paper first splits `f` into two copies that call each other. Here the inliner leaves alone
//! the calls that it brings in, which comes to the same. Other recursive functions advance in step,
//! so that a base case which calls them, as LU's does, is free of calls too.

use super::level::Levels;
use super::limits::MOST_NODES;
use crate::analysis::inline::inline_calls;
use crate::ir::{Block, Expr, Stmt, Var, each_expr, each_stmt};

/// Fails with the number of nodes that the result would have, if those are too many.
pub fn inline(levels: &Levels, body: &[Stmt]) -> Result<Block, usize> {
    let level = |callee: &Var| levels.program.is_recursive(callee).then(|| levels.of(callee).ok()).flatten();
    let mut expected = nodes(body, &[], &[]);
    each_stmt(body, &mut |stmt| {
        if let Some((callee, args)) = stmt.as_call()
            && let Some(callee) = level(callee)
        {
            expected += nodes(&callee.body, &callee.params, args);
        }
    });
    if expected > MOST_NODES { Err(expected) } else { Ok(inline_calls(body, &mut |callee, _| level(callee))) }
}

/// The size of `body` with `args` pasted in for `params`.
fn nodes(body: &[Stmt], params: &[Var], args: &[Expr]) -> usize {
    let sizes: Vec<(&Var, usize)> = params.iter().zip(args.iter().map(Expr::size)).collect();
    let mut count = 0;
    each_stmt(body, &mut |_| count += 1);
    each_expr(body, &mut |expr| {
        count += sizes.iter().find(|(param, _)| expr.as_var() == Some(param)).map_or(1, |(_, size)| *size);
    });
    count
}
