//! Re-rolling: the new base cases stay, and the recursive part becomes the original's again, so
//! that the recursion does not step over the largest of them.
//!
//! ```c
//! if (n == 1) A; else if (n / 2 == 1) B; else { four calls }      =>      ... else { the two calls }
//! ```
//!
//! A branch that is reached by tests and declarations alone, and after which the function returns,
//! does all that the call does. So the whole rolled body may take its place. Of that body, the tests
//! that the path to the branch has decided are left out: what remains is its recursive part.

use super::Recursion;
use super::fuse::agreement;
use crate::analysis::structure::has_labels;
use crate::analysis::vars::fresh_copy;
use crate::ir::{Block, Expr, ExprKind, Stmt, StmtKind};
use crate::safety;

/// `None` if the result would have no more base cases than the rolled body.
pub fn reroll(recursion: &Recursion, unrolled: &[Stmt]) -> Option<Block> {
    let rolled = &recursion.function.body;
    let gains = base_cases(recursion, unrolled) > base_cases(recursion, rolled) && !has_labels(rolled);
    gains.then(|| replace_recursive_parts(recursion, unrolled, &Path::default()))
}

/// A block that is nothing but declarations and a conditional.
struct Fork<'a> {
    declarations: &'a [Stmt],
    test: &'a Expr,
    branches: [(&'a [Stmt], bool); 2],
}

fn fork(block: &[Stmt]) -> Option<Fork<'_>> {
    let (Stmt { kind: StmtKind::If(test, yes, no), .. }, declarations) = block.split_last()? else { return None };
    let calls =
        |expr: &Expr| matches!(expr.kind(), ExprKind::Call(..) | ExprKind::Intrinsic(..) | ExprKind::Builtin(..));
    let only_declares =
        |stmt: &Stmt| matches!(stmt.kind, StmtKind::Declare(..)) && !stmt.exprs().into_iter().any(calls);
    let plain = declarations.iter().all(only_declares);
    (plain || safety::is_off("reroll-no-effects")).then_some(Fork {
        declarations,
        test,
        branches: [(yes, true), (no, false)],
    })
}

fn base_cases(recursion: &Recursion, block: &[Stmt]) -> usize {
    match fork(block) {
        _ if !recursion.recurs_in(block) => 1,
        Some(fork) => fork.branches.iter().map(|(branch, _)| base_cases(recursion, branch)).sum(),
        None => 0,
    }
}

/// What has happened between the function's entry and a branch. None of it changes any state.
#[derive(Clone, Default)]
struct Path<'a> {
    declarations: Vec<&'a Stmt>,
    tests: Vec<(&'a Expr, bool)>,
}

fn replace_recursive_parts<'a>(recursion: &Recursion, block: &'a [Stmt], path: &Path<'a>) -> Block {
    if !recursion.recurs_in(block) {
        return block.to_vec();
    }
    let Some(fork) = fork(block).filter(|_| base_cases(recursion, block) > 0 || path.tests.is_empty()) else {
        return fresh_copy(&remainder(&recursion.function.body, path));
    };
    let [yes, no] = fork.branches.map(|(branch, truth)| {
        let mut path = path.clone();
        path.declarations.extend(fork.declarations);
        path.tests.push((fork.test, truth));
        replace_recursive_parts(recursion, branch, &path)
    });
    [fork.declarations, &[Stmt::branch(fork.test.clone(), yes, no)]].concat()
}

/// What `rolled` still has to do at the end of `path`.
fn remainder(rolled: &[Stmt], path: &Path) -> Block {
    let done = rolled.iter().take_while(|stmt| path.declarations.contains(stmt)).count();
    let decided = fork(rolled).and_then(|fork| {
        let truth = path.tests.iter().find_map(|(test, truth)| Some(agreement(test, fork.test)? == *truth))?;
        Some([&fork.declarations[done..], &remainder(fork.branches[usize::from(!truth)].0, path)].concat())
    });
    decided.unwrap_or_else(|| rolled[done..].to_vec())
}
