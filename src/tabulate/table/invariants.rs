//! Reads once, before the table, what is the same in every cell: `bag->count`, a global, `strlen(s)`.
//!
//! A table is built only when the outermost call is known to make another. So whatever each path
//! with a call evaluates, the original evaluates too.

use crate::ir::{BinOp, Expr, ExprKind, Stmt, StmtKind, Storage, UnOp, Var, map_exprs};
use crate::tabulate::recurrence::Recurrence;
use std::collections::BTreeSet;

/// Whether `expr` names no variable of a call's own.
pub fn is_invariant(expr: &Expr, context: &[Var]) -> bool {
    !expr.any(&mut |part| {
        part.as_var().is_some_and(|var| {
            matches!(var.storage(), Storage::Local | Storage::StaticLocal | Storage::Helper) && !context.contains(var)
        })
    })
}

/// Adds the invariant values to the context, and gives their definitions.
pub fn hoist(recurrence: &mut Recurrence, may_abort: bool) -> Vec<(Var, Expr)> {
    let mut search = Search { recurrence, may_abort, certain: None };
    search.block(&recurrence.root().body, Paths { before: Some(Set::new()), after: None });
    let certain = search.certain.unwrap_or_default();
    let mut definitions: Vec<(Var, Expr)> = Vec::new();
    for member in &mut recurrence.members {
        member.body = map_exprs(&member.body, &mut |whole| {
            whole.replace(&mut |expr| {
                if !expr.ty().is_scalar() || !is_invariant(expr, &recurrence.context) || !is_safe(expr, &certain) {
                    return None;
                }
                let known = definitions.iter().position(|(_, value)| value == expr).unwrap_or_else(|| {
                    definitions.push((Var::local(name(expr), expr.ty()), expr.clone()));
                    definitions.len() - 1
                });
                Some(definitions[known].0.expr())
            })
        });
    }
    recurrence.context.extend(definitions.iter().map(|(var, _)| var.clone()));
    definitions
}

fn name(expr: &Expr) -> &str {
    match expr.kind() {
        ExprKind::Var(var) => var.name(),
        ExprKind::Member(_, name) => name,
        _ => "fixed",
    }
}

fn is_safe(expr: &Expr, certain: &Set) -> bool {
    match expr.kind() {
        ExprKind::Var(var) => var.storage() == Storage::Global,
        ExprKind::Member(whole, _) => whole.as_var().is_some() || is_safe(whole, certain),
        ExprKind::Deref(_) | ExprKind::Call(..) => certain.contains(expr),
        _ => false,
    }
}

type Set = BTreeSet<Expr>;

fn meet(a: Option<Set>, b: Option<Set>) -> Option<Set> {
    match (a, b) {
        (Some(a), Some(b)) => Some(&a & &b),
        (a, b) => a.or(b),
    }
}

/// What all paths to a point have evaluated: those that have made no call, and those that have.
#[derive(Clone, Default)]
struct Paths {
    before: Option<Set>,
    after: Option<Set>,
}

impl Paths {
    fn meet(self, other: Self) -> Self {
        Self { before: meet(self.before, other.before), after: meet(self.after, other.after) }
    }

    /// After `expr` is evaluated, and found to have `truth` if that is known.
    fn with(mut self, expr: &Expr, truth: Option<bool>) -> Self {
        match expr.kind() {
            ExprKind::Binary(op, a, b) if op.is_logical() && truth == Some(*op == BinOp::And) => {
                self.with(a, truth).with(b, truth)
            }
            ExprKind::Binary(op, first, _) if op.is_logical() => self.with(first, None),
            ExprKind::Cond(first, ..) => self.with(first, None),
            ExprKind::Unary(UnOp::Not, inner) => self.with(inner, truth.map(|truth| !truth)),
            ExprKind::AddrOf(_) => self,
            kind => {
                if matches!(kind, ExprKind::Deref(_) | ExprKind::Call(..)) {
                    self.before.iter_mut().chain(&mut self.after).for_each(|set| set.extend([expr.clone()]));
                }
                expr.children().into_iter().fold(self, |paths, child| paths.with(child, None))
            }
        }
    }
}

struct Search<'a> {
    recurrence: &'a Recurrence,
    /// Then nothing after a call is certain.
    may_abort: bool,
    certain: Option<Set>,
}

impl Search<'_> {
    fn block(&mut self, block: &[Stmt], paths: Paths) -> Paths {
        block.iter().fold(paths, |paths, stmt| self.stmt(stmt, paths))
    }

    fn leave(&mut self, paths: Paths) -> Paths {
        self.certain = meet(self.certain.take(), paths.after);
        Paths::default()
    }

    fn stmt(&mut self, stmt: &Stmt, paths: Paths) -> Paths {
        match &stmt.kind {
            StmtKind::If(condition, yes, no) => {
                let yes = self.block(yes, paths.clone().with(condition, Some(true)));
                yes.meet(self.block(no, paths.with(condition, Some(false))))
            }
            StmtKind::Loop(looped) => {
                let round = self.block(&looped.body, paths.clone().with(&looped.condition, Some(true)));
                paths.with(&looped.condition, None).meet(round)
            }
            _ => {
                let paths = stmt.exprs().into_iter().fold(paths, |paths, expr| paths.with(expr, None));
                if matches!(stmt.kind, StmtKind::Return(_) | StmtKind::Break | StmtKind::Continue) {
                    return self.leave(paths);
                }
                if self.recurrence.site(stmt).is_none() {
                    return paths;
                }
                let paths = Paths { before: None, after: meet(paths.before, paths.after) };
                if self.may_abort { self.leave(paths) } else { paths }
            }
        }
    }
}
