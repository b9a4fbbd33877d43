//! A linear recursion as a loop: the base case is its initialization, and the recursive case its body.
//!
//! ```text
//! n == 0 ? 1 : f(n - 1) * n      =>      if (n == 0) r = 1; else for (k = 0, r = 1; k < n;) k++, r = r * k;
//! ```
//!
//! A tail call just goes round. Any other call must move the parameters by constants, so that the
//! base case can be computed and the way back retraced. What stood before the call then runs after
//! it, so either the function is pure or that code touches no memory.

use crate::analysis::inline::without_returns;
use crate::analysis::structure::{flatten, has_labels, has_return};
use crate::analysis::vars::{assigned, declared, fresh_copy};
use crate::analysis::{Poly, Program};
use crate::incrementalize::Context;
use crate::incrementalize::exprs::{is_signed, mentions_any, value_of};
use crate::incrementalize::order::in_sequence;
use crate::incrementalize::shape::{Known, Walk, induction_steps};
use crate::ir::{
    BinOp, Block, Expr, Function, Loop, Stmt, StmtKind, Var, any_stmt, conjuncts, each_stmt, map_stmts, substitute,
};
use crate::options::Options;
use std::collections::{BTreeMap, BTreeSet};
use std::slice;

/// The body of `function`, which is in normal form, without its calls of itself.
pub fn as_loop(program: &Program, options: &Options, function: &Function) -> Option<Block> {
    if program.group(&function.name).len() != 1 || has_labels(&function.body) {
        return None;
    }
    let cx = Context::new(program, options, &function.params, &function.body);
    let changed = assigned(&function.body);
    if cx.frame.addressed.iter().any(Var::is_local) || function.params.iter().any(|param| changed.contains(param)) {
        return None;
    }
    let (body, recursion) = (Known::new(&cx).resolve(&function.body), Recursion { cx: &cx, function });
    let descends = recursion.condition(&body)?.filter(|parts| !parts.is_empty()).map(Expr::all)?;
    if !cx.is_stable(&descends) || mentions_any(&descends, &declared(&body)) {
        return None;
    }
    let (base, step) = (recursion.case(&body, false), recursion.case(&body, true));
    recursion.round_trip(&descends, &base, &step).or_else(|| recursion.there_and_back(&descends, &base, &step))
}

struct Recursion<'a> {
    cx: &'a Context<'a>,
    function: &'a Function,
}

impl Recursion<'_> {
    fn arguments<'s>(&self, stmt: &'s Stmt) -> Option<&'s [Expr]> {
        let (callee, args) = stmt.as_call()?;
        (*callee == self.function.name).then_some(args)
    }

    fn recurs(&self, block: &[Stmt]) -> bool {
        any_stmt(block, &mut |stmt| self.arguments(stmt).is_some())
    }

    /// The conjunction under which `block` calls the function; `Some(None)` if it never does.
    fn condition(&self, block: &[Stmt]) -> Option<Option<Vec<Expr>>> {
        let Some(at) = block.iter().position(|stmt| self.recurs(slice::from_ref(stmt))) else { return Some(None) };
        let parts = match &block[at].kind {
            _ if has_return(&block[..at]) => return None,
            StmtKind::Scope(inner) => self.condition(inner)??,
            StmtKind::If(test, yes, no) => match (self.condition(yes)?, self.condition(no)?) {
                (Some(a), Some(b)) => (a.is_empty() && b.is_empty()).then_some(a)?,
                (Some(more), None) => [conjuncts(test), more].concat(),
                (None, more) => [conjuncts(&test.negated()), more?].concat(),
            },
            _ => self.arguments(&block[at]).map(|_| Vec::new())?,
        };
        (parts.is_empty() || !self.recurs(&block[at + 1..])).then_some(Some(parts))
    }

    /// What `block` does when that condition holds, or when it fails.
    fn case(&self, block: &[Stmt], recursive: bool) -> Block {
        let Some(at) = block.iter().position(|stmt| self.recurs(slice::from_ref(stmt))) else { return block.to_vec() };
        let always = |branch: &[Stmt]| self.condition(branch) == Some(Some(Vec::new()));
        let middle = match &block[at].kind {
            _ if always(&block[at..=at]) => vec![block[at].clone()],
            StmtKind::If(_, yes, no) if recursive => self.case(if self.recurs(yes) { yes } else { no }, true),
            StmtKind::If(_, yes, no) if always(yes) || always(no) => if always(yes) { no } else { yes }.clone(),
            _ => vec![block[at].map_blocks(&mut |inner| self.case(inner, recursive))],
        };
        [&block[..at], &middle, &block[at + 1..]].concat()
    }

    /// A new variable for each parameter that a call changes.
    fn copies(&self, step: &[Stmt]) -> Option<BTreeMap<Var, Var>> {
        let (mut copies, mut matching) = (BTreeMap::new(), true);
        each_stmt(step, &mut |stmt| {
            let Some(args) = self.arguments(stmt) else { return };
            matching &= args.len() == self.function.params.len();
            for (param, _) in self.function.params.iter().zip(args).filter(|(param, arg)| arg.as_var() != Some(param)) {
                copies.entry(param.clone()).or_insert_with(|| Var::local(param.name(), param.ty()));
            }
        });
        (matching && copies.keys().all(|param| param.ty().is_scalar())).then_some(copies)
    }

    /// Gives the copies the values of `args`, which are in terms of the copies.
    fn descend(&self, copies: &BTreeMap<Var, Var>, args: &[Expr]) -> Block {
        let change = |(param, arg): (&Var, &Expr)| Some((copies.get(param)?.clone(), arg.cast(param.ty())));
        in_sequence(&self.function.params.iter().zip(args).filter_map(change).collect::<Vec<_>>())
    }

    fn repeat(&self, condition: Expr, body: Block) -> Stmt {
        Stmt::repeat(condition, Block::new(), body).at(self.function.origin.line)
    }

    /// The loop for tail calls.
    fn round_trip(&self, descends: &Expr, base: &[Stmt], step: &[Stmt]) -> Option<Block> {
        let copies = self.copies(step)?;
        let names = uses_of(&copies);
        let round = self.without_tail_calls(&substitute(&fresh_copy(step), &names), &copies)?;
        let start = copies.iter().map(|(param, copy)| Stmt::define(copy, param));
        Some(start.chain([self.repeat(descends.substitute(&names), round)]).chain(substitute(base, &names)).collect())
    }

    fn without_tail_calls(&self, block: &[Stmt], copies: &BTreeMap<Var, Var>) -> Option<Block> {
        let at = block.iter().position(|stmt| self.recurs(slice::from_ref(stmt)))?;
        let end = match (&block[at].kind, &block[at + 1..]) {
            (StmtKind::If(test, yes, no), []) => {
                let (yes, no) = (self.without_tail_calls(yes, copies)?, self.without_tail_calls(no, copies)?);
                vec![Stmt::branch(test.clone(), yes, no)]
            }
            (StmtKind::Eval(_), [] | [Stmt { kind: StmtKind::Return(None), .. }]) => {
                self.descend(copies, self.arguments(&block[at])?)
            }
            (StmtKind::Declare(part, _), [Stmt { kind: StmtKind::Return(Some(value)), .. }]) => {
                self.descend(copies, self.arguments(&block[at]).filter(|_| value.as_var() == Some(part))?)
            }
            _ => return None,
        };
        Some([&block[..at], &end].concat())
    }

    /// The arguments, if every call has the same and the call may be made first.
    fn sole_call(&self, step: &[Stmt]) -> Option<Vec<Expr>> {
        let mut calls = Vec::new();
        each_stmt(step, &mut |stmt| calls.extend(self.arguments(stmt)));
        let effects = &self.cx.program.summary(&self.function.name)?.effects;
        let is_inert = |stmt: &&Stmt| {
            matches!(stmt.kind, StmtKind::Declare(..)) && stmt.exprs().into_iter().all(|expr| self.cx.is_stable(expr))
        };
        let comes_first =
            flatten(step).iter().find(|stmt| !is_inert(stmt)).is_some_and(|s| self.arguments(s).is_some());
        let may_move = (effects.impurity().is_none() && !effects.allocates) || (calls.len() == 1 && comes_first);
        let is_plain = |arg: &Expr| self.cx.is_stable(arg) && !mentions_any(arg, &declared(step));
        let alike = calls.iter().collect::<BTreeSet<_>>().len() == 1;
        (may_move && alike && calls[0].iter().all(is_plain)).then(|| calls[0].to_vec())
    }

    /// Jumps to the base case, and climbs back.
    fn there_and_back(&self, descends: &Expr, base: &[Stmt], step: &[Stmt]) -> Option<Block> {
        let (copies, mut known) = (self.copies(step)?, Known::new(self.cx));
        let names = uses_of(&copies);
        let args: Vec<Expr> = self.sole_call(step)?.iter().map(|arg| arg.substitute(&names)).collect();
        let (condition, body) = (descends.substitute(&names), self.descend(&copies, &args));
        let descent = Loop { condition, body, step: Block::new(), test_first: true, unroll: false };
        copies.iter().for_each(|(param, copy)| known.define(copy, param.expr()));
        let (walk, steps) = (Walk::of(&descent, &known)?, induction_steps(self.cx, &descent));
        let back = |copy: &Var| {
            let value = Poly::atom(&copy.expr()) - steps.get(copy)?.as_constant()?;
            Some(Stmt::assign(copy, value_of(&value, copy.ty(), &self.cx.offset_type())?))
        };
        let climb = copies.values().map(back).collect::<Option<Block>>()?;
        let is_leader = |copy: &Var| descent.condition.mentions(copy) && steps[copy].constant().abs() == 1;
        let (goal, leader) = copies.iter().find(|(_, copy)| is_leader(copy))?;
        let below = match steps[leader].constant() {
            _ if leader.ty().is_int() && !is_signed(leader.ty()) => BinOp::Ne,
            1 => BinOp::Gt,
            _ => BinOp::Lt,
        };

        let result = Some(self.function.result()).filter(|ty| !ty.is_void());
        let result = result.map(|ty| Var::local(self.function.name.name(), &ty));
        let value = result.as_ref().map(Var::expr);
        let piece = |block: &[Stmt]| without_returns(&self.with_result(&fresh_copy(block), &value), value.as_ref());
        let round = [climb, substitute(&piece(step), &names)].concat();
        let mut deep: Block = copies.values().map(Stmt::declare).chain(walk.finals).collect();
        deep.extend(substitute(&piece(base), &names));
        deep.push(self.repeat(leader.expr().op(below, goal), round));
        let mut body: Block = result.iter().map(Stmt::declare).collect();
        body.push(Stmt::branch(descends.clone(), deep, piece(base)));
        body.extend(value.clone().map(|value| Stmt::ret(Some(value))));
        (!has_labels(&body) && result.is_none_or(|result| result.ty().is_scalar())).then_some(body)
    }

    /// `block` with `result` in the place of each call.
    fn with_result(&self, block: &[Stmt], result: &Option<Expr>) -> Block {
        map_stmts(block, &mut |stmt| match (&stmt.kind, result) {
            _ if self.arguments(&stmt).is_none() => vec![stmt],
            (StmtKind::Declare(var, _), Some(result)) => vec![Stmt::define(var, result)],
            (StmtKind::Assign(target, _), Some(result)) => vec![Stmt::assign(target, result)],
            _ => Block::new(),
        })
    }
}

fn uses_of(copies: &BTreeMap<Var, Var>) -> BTreeMap<Var, Expr> {
    copies.iter().map(|(param, copy)| (param.clone(), copy.expr())).collect()
}
