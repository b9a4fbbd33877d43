//! Control flow: where a block jumps, and how jumps become plain conditionals.

use super::vars::{declared, fresh_copy, mentioned};
use crate::ir::{BinOp, Block, Expr, Stmt, StmtKind, any_stmt};

pub fn has_labels(block: &[Stmt]) -> bool {
    any_stmt(block, &mut |stmt| matches!(stmt.kind, StmtKind::Label(_) | StmtKind::Case(..) | StmtKind::Default))
}

pub fn has_return(block: &[Stmt]) -> bool {
    any_stmt(block, &mut |stmt| matches!(stmt.kind, StmtKind::Return(_)))
}

/// Whether a `break` in `block` leaves it.
pub fn breaks(block: &[Stmt]) -> bool {
    block.iter().any(|stmt| match stmt.kind {
        StmtKind::Break => true,
        StmtKind::Loop(_) | StmtKind::Switch(..) => false,
        _ => stmt.blocks().into_iter().any(|inner| breaks(inner)),
    })
}

/// Whether a `continue` in `block` leaves it.
pub fn continues(block: &[Stmt]) -> bool {
    block.iter().any(|stmt| match stmt.kind {
        StmtKind::Continue => true,
        StmtKind::Loop(_) => false,
        _ => stmt.blocks().into_iter().any(|inner| continues(inner)),
    })
}

/// Whether `block` may be left other than through its end.
pub fn jumps_out(block: &[Stmt]) -> bool {
    breaks(block)
        || continues(block)
        || any_stmt(block, &mut |s| matches!(s.kind, StmtKind::Return(_) | StmtKind::Goto(_)))
}

/// Whether the end of `block` is certainly never reached.
pub fn always_jumps(block: &[Stmt]) -> bool {
    block.last().is_some_and(|last| match &last.kind {
        StmtKind::Return(_) | StmtKind::Goto(_) | StmtKind::Break | StmtKind::Continue => true,
        StmtKind::If(_, yes, no) => always_jumps(yes) && always_jumps(no),
        StmtKind::Scope(inner) => always_jumps(inner),
        _ => false,
    })
}

/// Splices every `Scope` into the block around it. Variables are unique, so nothing is captured.
pub fn flatten(block: &[Stmt]) -> Block {
    crate::ir::map_stmts(block, &mut |stmt| match stmt.kind {
        StmtKind::Scope(inner) => inner,
        _ => vec![stmt],
    })
}

/// Moves what follows an early exit into the other branch.
///
/// ```text
/// if (c) return a; rest     =>     if (c) return a; else { rest }
/// ```
pub fn nest_exits(block: &[Stmt]) -> Block {
    if has_labels(block) {
        return block.to_vec();
    }
    let mut rest = Block::new();
    for stmt in block.iter().rev() {
        push_front(stmt.map_blocks(&mut |inner| nest_exits(inner)), &mut rest);
    }
    rest.reverse();
    rest
}

/// Puts `stmt` before the statements that `reversed` holds in reverse.
fn push_front(mut stmt: Stmt, reversed: &mut Block) {
    if always_jumps(std::slice::from_ref(&stmt)) {
        reversed.clear();
    } else if !reversed.is_empty()
        && let Some(end) = open_end(&mut stmt)
    {
        end.extend(reversed.drain(..).rev());
    }
    reversed.push(stmt);
}

/// The one block through whose end control leaves `stmt`, if its other paths all jump.
fn open_end(stmt: &mut Stmt) -> Option<&mut Block> {
    let open = match &mut stmt.kind {
        StmtKind::If(_, yes, no) => match (always_jumps(yes), always_jumps(no)) {
            (true, _) => no,
            (_, true) => yes,
            _ => return None,
        },
        StmtKind::Scope(inner) => return open_end(inner.last_mut()?),
        _ => return None,
    };
    let is_split =
        |stmt: &Stmt| matches!(&stmt.kind, StmtKind::If(_, yes, no) if always_jumps(yes) || always_jumps(no));
    if open.last().is_some_and(is_split) { open_end(open.last_mut()?) } else { Some(open) }
}

/// Removes the statements that satisfy `is_jump` and stand last on their path through `block`.
pub fn drop_final(block: &mut Block, is_jump: &dyn Fn(&StmtKind) -> bool) {
    match block.last_mut().map(|last| &mut last.kind) {
        Some(StmtKind::If(_, yes, no)) => [yes, no].into_iter().for_each(|branch| drop_final(branch, is_jump)),
        Some(StmtKind::Scope(inner)) => drop_final(inner, is_jump),
        Some(kind) if is_jump(kind) => drop(block.pop()),
        _ => {}
    }
}

/// A `switch` on a value without side effects as a chain of conditionals, where its labels all
/// stand at its top level and each `break` ends a path.
pub fn switch_as_ifs(value: &Expr, body: &[Stmt], line: u32) -> Option<Block> {
    /// Bounds the copies that falling through makes, and the depth of the chain.
    const MOST_ARMS: usize = 16;
    let is_label = |stmt: &Stmt| matches!(stmt.kind, StmtKind::Case(..) | StmtKind::Default);
    let runs: Vec<&[Stmt]> = body.chunk_by(|a, b| is_label(a) == is_label(b)).collect();
    if runs.len() > 2 * MOST_ARMS || !body.first().is_some_and(is_label) {
        return None;
    }
    let (mut arms, mut chain, names) = (Vec::new(), Block::new(), declared(body));
    for (at, labels) in runs.iter().enumerate().step_by(2) {
        let mut arm = Block::new();
        for statements in runs.iter().skip(at + 1).step_by(2) {
            if !always_jumps(&arm) {
                arm.extend_from_slice(statements);
            }
        }
        let mut arm = nest_exits(&arm);
        drop_final(&mut arm, &|kind| *kind == StmtKind::Break);
        if has_labels(&arm) || breaks(&arm) || !(&mentioned(&arm) & &names).is_subset(&declared(&arm)) {
            return None;
        }
        let matches = |label: &Stmt| {
            let StmtKind::Case(low, high) = label.kind else { return None };
            let compare = |op, with| value.op(op, Expr::int(with, value.ty()));
            Some(if low == high {
                compare(BinOp::Eq, low)
            } else {
                Expr::all([compare(BinOp::Ge, low), compare(BinOp::Le, high)])
            })
        };
        match labels.iter().map(matches).collect::<Option<Vec<_>>>() {
            Some(tests) => arms.push((Expr::either(tests), fresh_copy(&arm))),
            None => chain = fresh_copy(&arm),
        }
    }
    for (condition, arm) in arms.into_iter().rev() {
        chain = vec![Stmt::branch(condition, arm, chain).at(line)];
    }
    Some(chain)
}
