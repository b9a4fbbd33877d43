//! Declares a variable inside a loop if no round passes its value on, so that it is not taken for state.
//!
//! ```text
//! int k; while (c) { for (k = 0; ...) ... }    =>    while (c) { int k; for (k = 0; ...) ... }
//! ```

use crate::analysis::structure::has_labels;
use crate::analysis::vars::{addressed, assigned, declared, mentioned, rename};
use crate::ir::{Block, Expr, Loop, Stmt, StmtKind, Var, any_stmt};
use std::collections::{BTreeMap, BTreeSet};
use std::slice;

type Live = BTreeSet<Var>;

pub fn localise(body: &[Stmt]) -> Block {
    let liveness = Liveness { all: mentioned(body), addressed: addressed(body) };
    liveness.block(body, Live::new(), &Jumps::default())
}

/// What is live where a `break` or a `continue` leads.
#[derive(Default)]
struct Jumps {
    out: Live,
    on: Live,
}

struct Liveness {
    all: Live,
    addressed: BTreeSet<Var>,
}

fn read(expr: &Expr, live: &mut Live) {
    expr.walk(&mut |part| live.extend(part.as_var().cloned()));
}

impl Liveness {
    /// What is live before `block`, given what is live after it.
    fn before(&self, block: &[Stmt], mut live: Live, jumps: &Jumps) -> Live {
        for stmt in block.iter().rev() {
            let whole = slice::from_ref(stmt);
            match &stmt.kind {
                StmtKind::Assign(target, value) if target.as_var().is_some() => {
                    live.retain(|var| Some(var) != target.as_var());
                    read(value, &mut live);
                    continue;
                }
                StmtKind::Declare(var, _) => drop(live.remove(var)),
                StmtKind::If(_, yes, no) => {
                    live = &self.before(yes, live.clone(), jumps) | &self.before(no, live, jumps)
                }
                StmtKind::Scope(inner) => live = self.before(inner, live, jumps),
                StmtKind::Loop(looped) => {
                    let on = self.before(&looped.step, Live::new(), jumps);
                    live.extend(self.before(&looped.body, on.clone(), &Jumps { out: Live::new(), on }));
                }
                StmtKind::Break => live = jumps.out.clone(),
                StmtKind::Continue => live = jumps.on.clone(),
                StmtKind::Return(_) => live.clear(),
                _ if any_stmt(whole, &mut |inner| matches!(inner.kind, StmtKind::Goto(_))) => live = self.all.clone(),
                StmtKind::Switch(..) => live.extend(&mentioned(whole) | &jumps.on),
                _ => {}
            }
            stmt.exprs().into_iter().for_each(|expr| read(expr, &mut live));
        }
        live
    }

    fn block(&self, block: &[Stmt], mut live: Live, jumps: &Jumps) -> Block {
        let mut out = Block::new();
        for stmt in block.iter().rev() {
            let before = self.before(slice::from_ref(stmt), live.clone(), jumps);
            out.push(match &stmt.kind {
                StmtKind::Loop(looped) if !has_labels(&looped.body) => {
                    Stmt { kind: StmtKind::Loop(self.looped(looped, &before, live)), line: stmt.line }
                }
                StmtKind::If(..) | StmtKind::Scope(_) => {
                    stmt.map_blocks(&mut |inner| self.block(inner, live.clone(), jumps))
                }
                _ => stmt.clone(),
            });
            live = before;
        }
        out.reverse();
        out
    }

    fn looped(&self, looped: &Loop, at_test: &Live, after: Live) -> Loop {
        let passed_on = at_test | &mentioned(&looped.step);
        let body = self.block(&looped.body, passed_on.clone(), &Jumps { out: after, on: passed_on.clone() });
        let is_scratch = |var: &&Var| {
            var.is_local() && var.ty().is_scalar() && !self.addressed.contains(var) && !passed_on.contains(var)
        };
        let outer = &assigned(&body) - &declared(&body);
        let twins: BTreeMap<Var, Var> = outer.iter().filter(is_scratch).map(|var| (var.clone(), var.twin())).collect();
        Loop { body: twins.values().map(Stmt::declare).chain(rename(&body, &twins)).collect(), ..looped.clone() }
    }
}
