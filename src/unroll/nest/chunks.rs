//! Finds where a recursion cuts one side of its box, when that decides the result.
//!
//! A base case that adds a local sum to each cell rounds differently if its range is longer. Whole
//! calls can still be one nest if the cuts of that side do not depend on the other sides: the side
//! is cut, always in the same way, exactly as long as a test on it alone holds.

use super::paths::Path;
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, Var, conjuncts};
use crate::kernel::{Code, Search};
use std::collections::{BTreeMap, BTreeSet};

/// A path that cuts the side.
pub struct Cut<'a> {
    pub facts: &'a Facts,
    /// For each part in order: its length, and the arguments for the side's own parameters.
    pub parts: Vec<(Poly, Vec<Expr>)>,
}

/// The code that finds the end of the base case's range that starts at a given place. `own` are the
/// parameters that describe the side, and `length` is its length.
pub fn search(
    code: &Code,
    (own, fixed): (&[&Var], &BTreeSet<Var>),
    length: &Poly,
    cuts: &[Cut],
    leaves: &[(&Path, Facts)],
) -> Option<Search> {
    let is_own = |expr: &Expr| {
        !expr.any(&mut |part| part.as_var().is_some_and(|var| !own.contains(&var) && !fixed.contains(var)))
    };
    let is_linear = |test: &Expr| {
        let is_risky = |op| matches!(op, BinOp::Mul | BinOp::Div | BinOp::Rem | BinOp::Shl | BinOp::Shr);
        !test.any(&mut |part| matches!(part.kind(), ExprKind::Binary(op, ..) if is_risky(*op)))
    };
    let tests = leaves.first()?.0.conditions.iter().flat_map(conjuncts);
    let is_whole =
        Expr::all(tests.filter(|test| is_own(test) && is_linear(test) && own.iter().any(|var| test.mentions(var))));
    let parts = &cuts.first()?.parts;
    let is_sound = leaves.iter().all(|(_, facts)| facts.proves(&is_whole))
        && cuts.iter().all(|cut| cut.parts == *parts && cut.facts.decide(&is_whole) == Some(false))
        && parts.iter().all(|(length, args)| args.iter().all(is_own) && length.atoms().into_iter().all(is_own));
    if !is_sound {
        return None;
    }

    let copies: BTreeMap<Var, Expr> =
        own.iter().map(|var| ((*var).clone(), Var::local(var.name(), var.ty()).expr())).collect();
    let (at, start) = (code.var("at"), code.var("start"));
    let (mut round, mut choices) = (Block::new(), Vec::new());
    for (length, args) in parts {
        let length = code.bind(&mut round, "part", length.to_wrapping_expr(&code.index)?.substitute(&copies));
        // An empty base case would still add its zero.
        round.push(Stmt::when(length.op(BinOp::Le, 0), vec![Stmt::ret(Some(at.expr()))]));
        let next: Vec<Var> = own.iter().map(|var| Var::local("next", var.ty())).collect();
        let read = next.iter().zip(args).map(|(next, arg)| Stmt::define(next, arg.substitute(&copies)));
        let enter: Block =
            read.chain(own.iter().zip(&next).map(|(var, next)| Stmt::assign(&copies[*var], next))).collect();
        choices.push((length, enter));
    }
    let last = choices.pop()?.1;
    round.extend(choices.into_iter().rev().fold(last, |later, (length, enter)| {
        let skip = [vec![Stmt::assign(&start, &start + &length)], later].concat();
        vec![Stmt::branch(at.expr().op(BinOp::Lt, &start + &length), enter, skip)]
    }));
    let mut body: Block = copies.iter().filter_map(|(var, copy)| Some(Stmt::define(copy.as_var()?, var))).collect();
    body.push(Stmt::define(&start, 0));
    body.push(Stmt::repeat(is_whole.substitute(&copies).negated(), Vec::new(), round));
    body.push(Stmt::ret(Some(&start + length.to_wrapping_expr(&code.index)?.substitute(&copies))));
    Some(Search { at, body })
}
