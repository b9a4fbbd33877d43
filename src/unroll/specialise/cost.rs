//! Estimates what one call of each instance does, and what it no longer has to.

use super::arrays::bytes;
use super::family::Family;
use super::limits;
use super::rounds::rounds;
use crate::analysis::structure::always_jumps;
use crate::analysis::vars::{address_of, declared};
use crate::analysis::{Facts, Library, library};
use crate::ir::{BinOp, Expr, ExprKind, Stmt, StmtKind, Var, any_stmt};
use std::collections::BTreeSet;

/// In simple operations, with all that it calls unless a field says otherwise.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    /// The code, were it written out flat. Infinite if a loop has no known count.
    pub size: f64,
    /// Its own text.
    pub text: f64,
    /// What a call is expected to run.
    pub work: f64,
    /// The part of that in library and unknown functions.
    pub outside: f64,
    /// What the original runs besides.
    pub saved: f64,
    /// The expected calls of instances: its own, and all.
    pub fanout: f64,
    pub calls: f64,
    /// Calls of `malloc` and `calloc` in the flat code.
    pub allocations: f64,
    /// The bytes of local arrays: its own, and the most that a callee needs.
    pub frame: u64,
    pub below: u64,
}

impl Cost {
    fn simple(operations: f64) -> Self {
        Self { size: operations, text: operations, work: operations, ..Self::default() }
    }

    /// Adds code that runs `often` times and stands `copies` times in the flat code.
    fn add(&mut self, other: &Cost, often: f64, copies: f64) {
        let copied = |amount: f64| if amount == 0.0 || copies == 0.0 { 0.0 } else { amount * copies };
        self.size += copied(other.size);
        self.allocations += copied(other.allocations);
        self.text += other.text;
        self.work += other.work * often;
        self.outside += other.outside * often;
        self.saved += other.saved * often;
        self.fanout += other.fanout * often;
        self.calls += other.calls * often;
        self.frame = self.frame.saturating_add(other.frame);
        self.below = self.below.max(other.below);
    }

    pub fn stack(&self) -> u64 {
        self.frame.saturating_add(self.below)
    }
}

/// Extends `costs` to all instances of the family.
pub fn update(family: &Family, costs: &mut Vec<Cost>) {
    for instance in &family.instances[costs.len()..] {
        let (body, facts) = (&instance.function.body, &instance.facts);
        let length = instance.key.numbers().map(i128::abs).max().unwrap_or(0) as f64;
        let cost = Meter { family, costs, facts, locals: declared(body), length }.block(body);
        costs.push(cost);
    }
}

/// Addresses are left out: at constant offsets they cost nothing.
fn operations(expr: &Expr) -> f64 {
    let inner = || expr.children().into_iter().map(operations).sum::<f64>();
    match expr.kind() {
        _ if expr.ty().is_pointer() || address_of(expr).is_some() => 0.0,
        ExprKind::Deref(_) => 1.0,
        ExprKind::Binary(op, ..) if matches!(expr.ty().kind(), crate::ir::TypeKind::Complex(_)) => {
            inner() + if matches!(op, BinOp::Mul | BinOp::Div) { 12.0 } else { 2.0 }
        }
        ExprKind::Binary(..) | ExprKind::Unary(..) | ExprKind::Cond(..) => inner() + 1.0,
        _ => inner(),
    }
}

struct Meter<'a> {
    family: &'a Family<'a>,
    costs: &'a [Cost],
    facts: &'a Facts,
    locals: BTreeSet<Var>,
    /// The count that a loop is taken to have if it is not known.
    length: f64,
}

impl Meter<'_> {
    fn block(&self, block: &[Stmt]) -> Cost {
        let (mut total, mut chance) = (Cost::default(), 1.0);
        for (at, stmt) in block.iter().enumerate() {
            total.add(&self.stmt(stmt, &block[..=at]), chance, 1.0);
            if let StmtKind::If(test, yes, no) = &stmt.kind
                && (always_jumps(yes) || always_jumps(no))
                && !is_check(test)
            {
                chance /= 2.0;
            }
        }
        total
    }

    fn stmt(&self, stmt: &Stmt, upto: &[Stmt]) -> Cost {
        if let Some((callee, args)) = stmt.as_call() {
            return self.call(callee, args);
        }
        let mut cost = Cost::simple(stmt.exprs().into_iter().map(operations).sum());
        let inner: Vec<Cost> = stmt.blocks().into_iter().map(|block| self.block(block)).collect();
        match &stmt.kind {
            StmtKind::Declare(var, _) if var.ty().is_array() => {
                cost.frame = bytes(self.family.program.target(), var.ty()).unwrap_or(0);
            }
            StmtKind::If(test, ..) if is_check(test) => {
                let usual = usize::from(inner[1].fanout > inner[0].fanout || inner[0].fanout == 0.0);
                inner.iter().enumerate().for_each(|(at, arm)| cost.add(arm, f64::from(at == usual), 1.0));
            }
            StmtKind::If(..) => {
                cost.add(&Cost::simple(limits::BRANCH), 1.0, 2.0);
                inner.iter().for_each(|arm| cost.add(arm, 0.5, 1.0));
            }
            StmtKind::Loop(looped) => {
                let count = rounds(upto, &self.locals, self.facts).map(|rounds| rounds.count as f64);
                let test = std::mem::take(&mut cost);
                let recurses = any_stmt(&looped.body, &mut |s| {
                    s.as_call().is_some_and(|(f, _)| self.family.position(f).is_some())
                });
                let often = count.unwrap_or(if recurses { 2.0 } else { self.length / 2.0 + 1.0 });
                let parts = if count.is_some() { vec![inner[0]] } else { vec![inner[0], inner[1], test] };
                parts.iter().for_each(|part| cost.add(part, often, count.unwrap_or(f64::INFINITY)));
                cost.text += limits::COMPILING_LOOP;
                match count {
                    Some(_) => cost.saved += limits::LOOP,
                    None => cost.work += limits::BRANCH * (often + 1.0),
                }
            }
            _ => inner.iter().for_each(|block| cost.add(block, 1.0, 1.0)),
        }
        if stmt.exprs().iter().any(|expr| matches!(expr.kind(), ExprKind::Call(..))) {
            cost.add(&outside(limits::UNKNOWN), 1.0, 1.0);
        }
        cost
    }

    fn call(&self, callee: &Var, args: &[Expr]) -> Cost {
        if let Some(below) = self.family.position(callee).and_then(|at| self.costs.get(at)) {
            let (saved, calls) = (below.saved + limits::CALL, below.calls + 1.0);
            return Cost {
                text: args.len() as f64,
                saved,
                fanout: 1.0,
                calls,
                frame: 0,
                below: below.stack(),
                ..*below
            };
        }
        match library(self.family.program.unit, callee) {
            Some(Library::Constant) => Cost::simple(args.iter().map(operations).sum::<f64>() + 1.0),
            Some(Library::Math) if super::libm::is_among(callee, &["sqrt", "fma"]) => Cost::simple(6.0),
            Some(Library::Math) => outside(limits::MATH),
            // Most pair up in a flat copy, or are saved with the call.
            Some(Library::Allocates) => Cost { allocations: 1.0, saved: limits::ALLOCATION, ..Cost::simple(2.0) },
            Some(Library::Frees) => Cost::simple(2.0),
            Some(Library::Writes) => match args.last().and_then(Expr::as_int) {
                Some(bytes) => Cost { saved: limits::CALL, text: 4.0, ..Cost::simple(bytes as f64 / 4.0) },
                None => outside(limits::CALL + self.length),
            },
            _ => outside(limits::UNKNOWN),
        }
    }
}

fn outside(work: f64) -> Cost {
    Cost { work, outside: work, ..Cost::simple(12.0) }
}

/// Whether a condition only tests pointers for null, which they seldom are.
fn is_check(test: &Expr) -> bool {
    match test.kind() {
        ExprKind::Binary(op, a, b) if op.is_logical() => is_check(a) && is_check(b),
        ExprKind::Binary(BinOp::Eq | BinOp::Ne, a, b) => is_check(a) && !b.any(&mut |part| part.as_var().is_some()),
        ExprKind::Unary(_, inner) | ExprKind::Cast(inner) => is_check(inner),
        _ => test.as_var().is_some_and(|var| var.ty().is_pointer()),
    }
}
