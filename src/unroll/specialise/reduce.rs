//! Simplifies a body whose sizes are known, until its scratch memory is local and its pointers plain.

use super::{arrays, heap, limits};
use crate::analysis::records::{split_arrays_up_to, split_records};
use crate::analysis::simplify::{self, Effort};
use crate::analysis::structure::{flatten, has_labels};
use crate::analysis::vars::addressed;
use crate::analysis::{Facts, Program};
use crate::ir::{Block, Init, Stmt, StmtKind, any_stmt};

/// One level of the recursion. Loops of at most `unroll` statements in all are written out.
pub fn step(program: &Program, facts: &Facts, body: &[Stmt], unroll: usize) -> Block {
    settle(program, facts, body, unroll, &|block| block.to_vec())
}

/// A whole base case, as one run of statements where that can be done.
pub fn flat(program: &Program, facts: &Facts, body: &[Stmt]) -> Block {
    settle(program, facts, body, limits::FLAT_LOOP, &|block| {
        let varies = &mut |stmt: &Stmt| matches!(stmt.kind, StmtKind::Declare(_, Some(Init::Length(_))));
        let block = arrays::expand_copies(program, block);
        if has_labels(&block) || any_stmt(&block, varies) { block } else { flatten(&block) }
    })
}

fn settle(program: &Program, facts: &Facts, body: &[Stmt], unroll: usize, open: &dyn Fn(&[Stmt]) -> Block) -> Block {
    let effort = Effort { unroll, forward: limits::FORWARD };
    let mut body = open(body);
    for _ in 0..limits::ROUNDS {
        let reachable = addressed(&body).len();
        let simple = simplify::positions(program, facts, &body, effort);
        let local = heap::to_arrays(program, &arrays::fix_lengths(&open(&simple)));
        body = split_records(&split_arrays_up_to(&local, limits::ARRAY_CELLS));
        if body == simple && addressed(&body).len() == reachable {
            break;
        }
    }
    body
}
