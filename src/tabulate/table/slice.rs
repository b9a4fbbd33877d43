//! The part of a body that decides which calls are made and what is read, without the calls' results.
//!
//! ```c
//! int a = f(i - 1);                         int a = f(i - 1);
//! if (a + x[i] > best) best = a;    =>      x[i];
//! if (a) return 1;                          return;
//! ... f(i - 2) ...
//! ```
//!
//! All that is left is certain to happen in the original, once the cell is reached. It ends where a
//! result steers the rest. With a flag that says whether the results so far are known, it goes on
//! while they are.

use super::grid::Grid;
use crate::analysis::structure::{always_jumps, breaks, continues, has_return};
use crate::ir::{BinOp, Block, Expr, ExprKind, Loop, Stmt, StmtKind, Var};
use crate::tabulate::code;
use crate::tabulate::locals::owner;
use crate::tabulate::recurrence::aborts;
use std::collections::BTreeSet;

pub struct Slice<'a> {
    grid: &'a Grid<'a>,
    /// The locals that may depend on a result.
    tainted: BTreeSet<Var>,
    known: Option<&'a Var>,
    /// Whether a result decides on a further call.
    pub is_steered: bool,
}

impl<'a> Slice<'a> {
    pub fn new(grid: &'a Grid<'a>, known: Option<&'a Var>) -> Self {
        let mut slice = Self { grid, tainted: BTreeSet::new(), known, is_steered: false };
        let mut size = None;
        while size.replace(slice.tainted.len()) != Some(slice.tainted.len()) {
            grid.recurrence.members.iter().for_each(|lane| slice.taint(&lane.body, false));
        }
        slice
    }

    /// The slice without a flag, once it knows whether it is steered.
    pub fn of(grid: &'a Grid<'a>) -> Self {
        let mut slice = Self::new(grid, None);
        slice.lanes();
        slice
    }

    /// The slice of each lane.
    pub fn lanes(&mut self) -> Vec<Block> {
        self.grid.recurrence.members.iter().map(|lane| self.block(&lane.body, false)).collect()
    }

    fn depends(&self, expr: &Expr) -> bool {
        expr.any(&mut |part| part.as_var().is_some_and(|var| self.tainted.contains(var)))
    }

    fn is_tainted(&self, stmt: &Stmt) -> bool {
        matches!(&stmt.kind, StmtKind::Declare(var, Some(_)) if self.tainted.contains(var))
            || stmt.exprs().into_iter().any(|expr| self.depends(expr))
    }

    fn taint(&mut self, block: &[Stmt], steered: bool) {
        for stmt in block {
            let tainted = steered || self.is_tainted(stmt);
            match &stmt.kind {
                StmtKind::Declare(var, _) if tainted && var.is_local() || self.grid.recurrence.site(stmt).is_some() => {
                    self.tainted.insert(var.clone());
                }
                StmtKind::Assign(target, _) if tainted => self.tainted.extend(owner(target).cloned()),
                _ => stmt.blocks().into_iter().for_each(|inner| self.taint(inner, tainted)),
            }
        }
    }

    /// `more` says whether a call may follow the block.
    fn block(&mut self, block: &[Stmt], more: bool) -> Block {
        let mut out = Block::new();
        for (at, stmt) in block.iter().enumerate() {
            if !always_jumps(&out) {
                out.extend(self.stmt(stmt, more || self.grid.recurrence.calls_in(&block[at + 1..])));
            }
        }
        out
    }

    /// `then` if the results are known, and else `otherwise`.
    fn if_known(&mut self, then: &dyn Fn(&mut Self) -> Block, otherwise: Block) -> Block {
        match self.known {
            Some(known) => vec![Stmt::branch(known.expr(), then(self), otherwise)],
            None => otherwise,
        }
    }

    fn stmt(&mut self, stmt: &Stmt, more: bool) -> Block {
        let (recurrence, whole) = (&self.grid.recurrence, std::slice::from_ref(stmt));
        let glimpses: Block = stmt.exprs().into_iter().flat_map(|expr| self.glimpse(expr)).collect();
        let stop = [glimpses.clone(), vec![Stmt::ret(None)]].concat();
        if let Some(site) = recurrence.site(stmt) {
            let mut out = Block::new();
            if site.args.iter().any(|arg| self.depends(arg)) {
                self.is_steered = true;
                out = self.if_known(&|_| Vec::new(), vec![Stmt::ret(None)]);
            }
            out.extend((!always_jumps(&out)).then(|| stmt.clone()));
            if self.grid.source.may_abort {
                self.is_steered |= more;
                out.extend(self.if_known(&|_| Vec::new(), vec![Stmt::ret(None)]));
            }
            return out;
        }
        match &stmt.kind {
            _ if aborts(self.grid.program, stmt) => vec![Stmt::ret(None)],
            StmtKind::Return(_) => {
                let values: Block = stmt.exprs().into_iter().cloned().map(Stmt::eval).collect();
                [self.if_known(&|_| values.clone(), glimpses), vec![Stmt::ret(None)]].concat()
            }
            StmtKind::Loop(looped) => {
                let body = self.block(&looped.body, more || recurrence.calls_in(whole));
                // Only the scouts' copy could keep a tainted step, and it has no place for the test.
                let (lost, step): (Block, Block) = looped.step.iter().cloned().partition(|stmt| self.is_tainted(stmt));
                let forget = self.known.filter(|_| !lost.is_empty()).map(|known| Stmt::assign(known, 0));
                vec![
                    StmtKind::Loop(Loop { body, step: step.into_iter().chain(forget).collect(), ..looped.clone() })
                        .into(),
                ]
            }
            StmtKind::If(..) if self.is_tainted(stmt) => {
                let (calls, jumps) =
                    (recurrence.calls_in(whole), breaks(whole) || continues(whole) || has_return(whole));
                self.is_steered |= calls || jumps && more;
                let then = |slice: &mut Self| vec![stmt.map_blocks(&mut |inner| slice.block(inner, more))];
                self.if_known(&then, if calls || jumps || self.grid.source.may_abort { stop } else { glimpses })
            }
            StmtKind::Declare(var, None) if var.is_local() => vec![code::zeroed(var)],
            StmtKind::Declare(var, Some(_)) if self.is_tainted(stmt) => {
                let value = var.twin();
                let define = crate::analysis::vars::rename(whole, &[(var.clone(), value.clone())].into());
                let copy = code::copy(var.expr(), value.expr(), &recurrence.target);
                let is_writable = !var.ty().innermost().quals.constant;
                let then = |slice: &mut Self| match is_writable {
                    true => [define.clone(), vec![copy.clone()]].concat(),
                    false => slice.known.map(|known| Stmt::assign(known, 0)).into_iter().collect(),
                };
                [self.known.map(|_| code::zeroed(var)).into_iter().collect(), self.if_known(&then, glimpses)].concat()
            }
            _ if self.is_tainted(stmt) => self.if_known(&|_| whole.to_vec(), glimpses),
            _ => vec![stmt.map_blocks(&mut |inner| self.block(inner, more))],
        }
    }

    /// Statements that evaluate the parts of `expr` that are evaluated whatever the results are.
    fn glimpse(&self, expr: &Expr) -> Block {
        let branch = |first: &Expr, yes: Block, no: Block| match self.depends(first) {
            true => self.glimpse(first),
            false => vec![Stmt::branch(first.clone(), yes, no)],
        };
        match expr.kind() {
            _ if !expr.any(&mut |part| matches!(part.kind(), ExprKind::Deref(_) | ExprKind::Call(..))) => Vec::new(),
            _ if !self.depends(expr) => vec![Stmt::eval(expr.clone())],
            ExprKind::Binary(BinOp::And, a, b) => branch(a, self.glimpse(b), Vec::new()),
            ExprKind::Binary(BinOp::Or, a, b) => branch(a, Vec::new(), self.glimpse(b)),
            ExprKind::Cond(condition, yes, no) => branch(condition, self.glimpse(yes), self.glimpse(no)),
            _ => expr.children().into_iter().flat_map(|child| self.glimpse(child)).collect(),
        }
    }
}

/// A slice without the statements that only read.
pub fn without_glimpses(slice: &[Stmt]) -> Block {
    crate::ir::map_stmts(slice, &mut |stmt| match &stmt.kind {
        StmtKind::Eval(_) => Vec::new(),
        StmtKind::If(_, yes, no) if yes.is_empty() && no.is_empty() => Vec::new(),
        _ => vec![stmt],
    })
}
