//! The user's own recursion, twice: as it is, for when all else fails, and on a budget.
//!
//! The budgeted copy answers tiny and easy calls before anything is set up:
//!
//! ```c
//! long f_probe(int n, long *fuel, int depth) {
//!     if (n < 2) return n;
//!     if (--*fuel < 0 || !depth) { *fuel = -1; return 0; }
//!     long a = f_probe(n - 1, fuel, depth - 1);
//!     if (*fuel < 0) return 0;
//!     ...
//! ```
//!
//! It runs a prefix of what the original runs, so it is safe wherever that is. A last call whose
//! result is only passed on, tested or added to becomes a jump, as the C compiler would make it:
//! a long chain of those needs no depth, and no fuel in the outermost call.

use super::code::{self, Output, add, eq, le, lt, ne, ret, values};
use super::limits;
use super::recurrence::{Member, Recurrence, Site};
use crate::ir::{BinOp, Block, Expr, ExprKind, Function, Rank, Stmt, StmtKind, Type, Var, any_stmt, map_stmts};

/// The budgeted copy of each member: `f(context..., keys..., fuel *, depth)`. Its result is good
/// unless the fuel ends below zero.
pub struct Probe {
    names: Vec<Var>,
    fuel: Var,
    depth: Var,
}

/// What is left to do after a last call.
enum Tail {
    Pass,
    Test,
    Add(Expr),
}

impl Tail {
    fn of(result: &Var, returned: &Expr) -> Option<Self> {
        let is_result = |expr: &Expr| expr.as_var() == Some(result);
        match returned.kind() {
            _ if is_result(returned) => Some(Tail::Pass),
            _ if returned.ty().unqualified() != *result.ty() => None,
            _ if tests(returned, result) => Some(if is_bool(result.ty()) { Tail::Pass } else { Tail::Test }),
            ExprKind::Binary(BinOp::Add, a, b) if result.ty().is_int() => {
                let other = if is_result(a) { b } else { a };
                ((is_result(a) || is_result(b)) && !other.mentions(result)).then(|| Tail::Add(other.clone()))
            }
            _ => None,
        }
    }
}

fn is_bool(ty: &Type) -> bool {
    ty.as_int().is_some_and(|int| int.rank == Rank::Bool)
}

/// Whether `expr` is 1 or 0 as the integer `var` is non-zero or zero.
fn tests(expr: &Expr, var: &Var) -> bool {
    let is_var = |expr: &Expr| *expr == var.expr().promoted() && var.ty().is_int();
    match expr.kind() {
        ExprKind::Cast(inner) => expr.ty().is_int() && tests(inner, var),
        ExprKind::Binary(BinOp::Ne, a, b) => is_var(a) && b.as_int() == Some(0),
        _ => false,
    }
}

impl Probe {
    pub fn new(recurrence: &Recurrence, out: &mut Output) -> Self {
        let fuel = Var::local("fuel", &recurrence.target.wide(true).pointer());
        let depth = Var::local("depth", &Type::int());
        let params = |member: &Member| [recurrence.params(member), vec![fuel.clone(), depth.clone()]].concat();
        let name = |member: &Member| Var::helper(&member.helper_name("probe"), &member.result(), &params(member));
        let probe =
            Self { names: recurrence.members.iter().map(name).collect(), fuel: fuel.clone(), depth: depth.clone() };
        for (at, member) in recurrence.members.iter().enumerate() {
            let body = Copier::new(&probe, recurrence, at).body();
            let comment = "The recursion on a budget: the result is good unless the fuel ends below zero.";
            out.helpers.push(Function::helper(&probe.names[at], params(member), body, comment));
        }
        probe
    }

    /// Defines `fuel` and `result`, and runs `then` if a member's call ends within `calls` calls.
    pub fn attempt(&self, member: usize, args: Vec<Expr>, calls: Expr, then: impl FnOnce(&Var) -> Block) -> Block {
        self.attempt_from(limits::PROBE_DEPTH, member, args, calls, then)
    }

    /// The same where even last calls cost fuel.
    pub fn glance(&self, member: usize, args: Vec<Expr>, calls: Expr, then: impl FnOnce(&Var) -> Block) -> Block {
        self.attempt_from(limits::PROBE_DEPTH - 1, member, args, calls, then)
    }

    fn attempt_from(
        &self,
        depth: i128,
        at: usize,
        args: Vec<Expr>,
        calls: Expr,
        then: impl FnOnce(&Var) -> Block,
    ) -> Block {
        let fuel = Var::local("fuel", self.fuel.expr().deref().ty());
        let call = Expr::call(
            &self.names[at],
            args.into_iter().chain([fuel.expr().address(), Expr::int(depth, &Type::int())]),
        );
        let result = Var::local("result", call.ty());
        vec![Stmt::define(&fuel, calls), Stmt::define(&result, call), Stmt::when(le(0, &fuel), then(&result))]
    }
}

struct Copier<'a> {
    probe: &'a Probe,
    recurrence: &'a Recurrence,
    at: usize,
    again: Var,
    /// What the jumps so far would have added to the result, without overflow.
    sum: Option<Var>,
    /// Whether one of them would have tested the result.
    tested: Option<Var>,
}

impl<'a> Copier<'a> {
    fn new(probe: &'a Probe, recurrence: &'a Recurrence, at: usize) -> Self {
        let mut copier = Self { probe, recurrence, at, again: Var::label("again"), sum: None, tested: None };
        let tails = copier.tails(&recurrence.members[at].body);
        let result = recurrence.members[at].result().as_int();
        if tails.iter().any(|tail| matches!(tail, Tail::Add(_))) {
            copier.sum = result.map(|int| Var::local("sum", &int.unsigned().into()));
        } else if tails.iter().any(|tail| matches!(tail, Tail::Test)) {
            copier.tested = Some(Var::local("tested", &Type::int()));
        }
        copier
    }

    fn member(&self) -> &'a Member {
        &self.recurrence.members[self.at]
    }

    fn tail<'s>(&self, rest: &'s [Stmt]) -> Option<(Site<'s>, Tail)> {
        let [call, Stmt { kind: StmtKind::Return(Some(returned)), .. }, ..] = rest else { return None };
        let site = self.recurrence.site(call).filter(|site| site.callee == self.at)?;
        let tail = Tail::of(site.result, returned)?;
        Some((site, tail))
    }

    fn tails(&self, block: &[Stmt]) -> Vec<Tail> {
        let here = (0..block.len()).filter_map(|at| self.tail(&block[at..])).map(|(_, tail)| tail);
        here.chain(block.iter().flat_map(Stmt::blocks).flat_map(|inner| self.tails(inner))).collect()
    }

    fn body(&self) -> Block {
        let copy = self.block(&self.member().body);
        if !any_stmt(&copy, &mut |stmt| *stmt == code::goto(&self.again)) {
            return copy;
        }
        let state = self.sum.iter().chain(&self.tested).map(code::zeroed);
        state.chain([code::label(&self.again), Stmt::scope(copy)]).collect()
    }

    fn block(&self, block: &[Stmt]) -> Block {
        let mut out = Vec::new();
        for (at, stmt) in block.iter().enumerate() {
            if let Some(jump) = self.tail(&block[at..]).and_then(|(site, tail)| self.jump(&site, tail)) {
                out.extend(jump);
                out.extend(self.block(&block[at + 2..]));
                break;
            }
            out.extend(self.stmt(stmt));
        }
        out
    }

    fn give_up(&self) -> Block {
        vec![Stmt::assign(self.probe.fuel.expr().deref(), -1), ret(code::zero(&self.member().result()))]
    }

    fn stmt(&self, stmt: &Stmt) -> Block {
        let (fuel, depth) = (self.probe.fuel.expr().deref(), &self.probe.depth);
        if let Some(site) = self.recurrence.site(stmt) {
            let args = [values(&self.recurrence.context), site.args.to_vec(), vec![self.probe.fuel.expr(), depth - 1]];
            return vec![
                add(&fuel, -1),
                Stmt::when(Expr::either([lt(&fuel, 0), eq(depth, 0)]), self.give_up()),
                Stmt::define(site.result, Expr::call(&self.probe.names[site.callee], args.concat())),
                Stmt::when(lt(&fuel, 0), vec![ret(code::zero(&self.member().result()))]),
            ];
        }
        match (&stmt.kind, &self.sum, &self.tested) {
            (StmtKind::Return(Some(value)), Some(sum), _) => vec![ret((sum + value.cast(sum.ty())).cast(value.ty()))],
            (StmtKind::Return(Some(value)), _, Some(tested)) => {
                vec![ret(tested.expr().select(ne(value, 0), value).cast(value.ty()))]
            }
            _ => vec![stmt.map_blocks(&mut |inner| self.block(inner))],
        }
    }

    fn jump(&self, site: &Site, tail: Tail) -> Option<Block> {
        let mut block = match tail {
            Tail::Pass => Vec::new(),
            Tail::Test => vec![Stmt::assign(self.tested.as_ref()?, 1)],
            Tail::Add(term) => {
                let sum = self.sum.as_ref()?;
                vec![add(sum, term.cast(sum.ty()))]
            }
        };
        let fuel = self.probe.fuel.expr().deref();
        let nested = lt(&self.probe.depth, Expr::int(limits::PROBE_DEPTH, &Type::int()));
        block.push(Stmt::when(nested, vec![add(&fuel, -1), Stmt::when(lt(&fuel, 0), self.give_up())]));
        block.extend(code::assign_all(&self.member().keys, site.args));
        block.push(code::goto(&self.again));
        Some(block)
    }
}

/// Copies `functions`, which call only each other recursively, and gives the first copy's name.
/// The user's own would start the search for a faster way anew at every level.
pub fn plain(functions: &[Function], out: &mut Output) -> Var {
    let name = |f: &Function| Var::helper(&format!("{}_plain", f.name.name()), &f.result(), &f.params);
    let names: Vec<_> = functions.iter().map(name).collect();
    let redirect = |expr: &Expr| {
        let (callee, args) = expr.as_call()?;
        let at = functions.iter().position(|function| function.name == *callee)?;
        Some(Expr::call(&names[at], args.to_vec()))
    };
    for (function, name) in functions.iter().zip(&names) {
        let body = crate::ir::map_exprs(&function.body, &mut |expr| redirect(expr).unwrap_or_else(|| expr.clone()));
        out.helpers.push(Function::helper(name, function.params.clone(), body, "The recursion as it was written."));
    }
    names[0].clone()
}

/// Copies the members of `recurrence`, and gives the first copy's name.
pub fn once(recurrence: &Recurrence, out: &mut Output) -> Var {
    let name = |member: &Member| Var::helper(&member.helper_name("once"), &member.result(), &recurrence.params(member));
    let names: Vec<_> = recurrence.members.iter().map(name).collect();
    for (member, name) in recurrence.members.iter().zip(&names) {
        let body = map_stmts(&member.body, &mut |stmt| {
            let Some(site) = recurrence.site(&stmt) else { return vec![stmt] };
            let args = [values(&recurrence.context), site.args.to_vec()].concat();
            vec![Stmt::define(site.result, Expr::call(&names[site.callee], args))]
        });
        let comment = "The recursion without its repeated calls.";
        out.helpers.push(Function::helper(name, recurrence.params(member), body, comment));
    }
    names[0].clone()
}
