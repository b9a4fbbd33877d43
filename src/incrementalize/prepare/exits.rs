//! Moves a `break` at the top of a round into the loop's condition.
//!
//! ```text
//! for (;;) { old = e; e = e - 1; if (!old) break; ... }    =>    while (e) { old = e; e = e - 1; ... }  e = e - 1;
//! ```

use crate::analysis::simplify::remove_dead;
use crate::analysis::structure::{breaks, has_labels};
use crate::analysis::symbolic::State;
use crate::analysis::vars::{assigned, declared, fresh_copy};
use crate::incrementalize::Context;
use crate::ir::{Block, Expr, Loop, Stmt, StmtKind, conjuncts, map_stmts};

pub fn into_conditions(cx: &Context, body: &[Stmt]) -> Block {
    map_stmts(body, &mut |mut stmt| {
        let mut after = Block::new();
        while let StmtKind::Loop(looped) = &stmt.kind
            && after.is_empty()
            && let Some((rotated, last)) = rotate(cx, looped)
        {
            (stmt.kind, after) = (StmtKind::Loop(rotated), last);
        }
        [vec![stmt], after].concat()
    })
}

/// The new loop, and what the round that breaks does before it breaks.
fn rotate(cx: &Context, looped: &Loop) -> Option<(Loop, Block)> {
    let is_simple = |stmt: &Stmt| {
        matches!(stmt.kind, StmtKind::Declare(..) | StmtKind::Assign(..))
            && cx.stored_by(stmt).is_none()
            && cx.call_of(stmt).is_none()
    };
    let at = looped.body.iter().position(|stmt| !is_simple(stmt))?;
    let (prefix, StmtKind::If(test, yes, no)) = (&looped.body[..at], &looped.body[at].kind) else { return None };
    let only_breaks = |block: &[Stmt]| matches!(block, [Stmt { kind: StmtKind::Break, .. }]);
    let (stays, rest) = match (only_breaks(yes), only_breaks(no)) {
        (true, _) => (test.negated(), no),
        (_, true) => (test.clone(), yes),
        _ => return None,
    };
    let (mut run, body) = (State::default(), [prefix, rest, &looped.body[at + 1..]].concat());
    run.run(prefix, &cx.frame.addressed).ok()?;
    let (own, lasts) = (conjuncts(&looped.condition), !assigned(prefix).is_subset(&declared(prefix)));
    if !looped.test_first || has_labels(&body) || (lasts && (!own.is_empty() || breaks(&body))) {
        return None;
    }
    let condition = Expr::all([own, conjuncts(&run.value(&stays, &cx.frame.addressed))].concat());
    let last = if lasts { remove_dead(cx.program, &fresh_copy(prefix)) } else { Block::new() };
    Some((Loop { condition, body, ..looped.clone() }, last))
}
