//! Keys that take only a few values, such as whose turn it is, select a *lane*: a copy of a member
//! with those values filled in. A cell of a table holds one result for each lane.

use crate::analysis::{Facts, Program, simplify, vars};
use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, UnOp, Var, map_stmts, substitute};
use crate::tabulate::code::eq;
use crate::tabulate::limits;
use crate::tabulate::recurrence::{Member, Recurrence, Site};
use std::collections::{BTreeMap, BTreeSet};

const MOST_VALUES: usize = 6;

/// A member, and the values of its flags by their position among the keys.
#[derive(Clone, PartialEq, Eq)]
pub struct Lane {
    pub member: usize,
    pub flags: BTreeMap<usize, i128>,
}

/// The values that `expr` may have, if its form says so.
fn outcomes(program: &Program, expr: &Expr) -> Option<BTreeSet<i128>> {
    let expr = simplify::expr(program, &Facts::default(), expr);
    match expr.kind() {
        ExprKind::Int(value) => Some([*value].into()),
        ExprKind::Cond(_, yes, no) => Some(&outcomes(program, yes)? | &outcomes(program, no)?),
        ExprKind::Binary(op, ..) if op.is_comparison() || op.is_logical() => Some([0, 1].into()),
        ExprKind::Unary(UnOp::Not, _) => Some([0, 1].into()),
        _ if expr.ty().as_int()?.bits == 1 => Some([0, 1].into()),
        ExprKind::Cast(from) => {
            Some(outcomes(program, from)?.into_iter().filter_map(|v| Some(expr.ty().as_int()?.wrap(v))).collect())
        }
        _ => None,
    }
}

/// The values of the key at `position`, if calls that start from `seeds`, or else from 0 or 1, keep it among a few.
fn flag_values(
    program: &Program,
    recurrence: &Recurrence,
    position: usize,
    seeds: &BTreeSet<i128>,
) -> Option<BTreeSet<i128>> {
    let mut values = if seeds.is_empty() { [0, 1].into() } else { seeds.clone() };
    loop {
        let before = values.clone();
        for (caller, site) in recurrence.sites() {
            let (key, arg) = (&recurrence.members[caller].keys[position], &site.args[position]);
            let shrinks = |part: &Expr| matches!(part.kind(), ExprKind::Binary(BinOp::Div | BinOp::Shr, ..));
            if !key.ty().is_int() || key.ty() != arg.ty() || arg.mentions(key) && arg.any(&mut |part| shrinks(part)) {
                return None;
            }
            for value in &before {
                values
                    .extend(outcomes(program, &arg.substitute(&[(key.clone(), Expr::int(*value, key.ty()))].into()))?);
            }
        }
        if values.len() > MOST_VALUES || values == before {
            return (values == before).then_some(values);
        }
    }
}

/// The lanes of a recurrence whose members have equally many keys. Those of the first member come first.
pub fn lanes(program: &Program, recurrence: &Recurrence, seeds: &[BTreeSet<i128>]) -> Vec<Lane> {
    let mut lanes: Vec<_> =
        (0..recurrence.members.len()).map(|member| Lane { member, flags: BTreeMap::new() }).collect();
    for (position, seeds) in seeds.iter().enumerate() {
        let Some(values) = flag_values(program, recurrence, position, seeds) else { continue };
        if lanes.len() * values.len() <= limits::MAX_MEMBERS {
            let with = |lane: &Lane, value: &i128| Lane {
                member: lane.member,
                flags: lane.flags.clone().into_iter().chain([(position, *value)]).collect(),
            };
            lanes = lanes.iter().flat_map(|lane| values.iter().map(move |value| with(lane, value))).collect();
        }
    }
    lanes
}

impl Lane {
    /// Whether keys with these values belong to the lane.
    pub fn matches(&self, keys: &[Expr]) -> Expr {
        Expr::all(self.flags.iter().map(|(at, value)| eq(&keys[*at], Expr::int(*value, keys[*at].ty()))))
    }

    /// Those of a member's keys or arguments that are not flags.
    pub fn others<T: Clone>(&self, items: &[T]) -> Vec<T> {
        items.iter().enumerate().filter(|(at, _)| !self.flags.contains_key(at)).map(|(_, item)| item.clone()).collect()
    }
}

/// The recurrence whose members are the lanes.
pub fn specialise(program: &Program, recurrence: &Recurrence, lanes: &[Lane]) -> Recurrence {
    let head = |lane: &Lane| {
        let member = &recurrence.members[lane.member];
        let keys = lane.others(&member.keys);
        Member { name: Var::helper(member.name.name(), &member.result(), &keys), keys, body: Block::new() }
    };
    let heads: Vec<_> = lanes.iter().map(head).collect();
    let fill = |(lane, head): (&Lane, &Member)| {
        let member = &recurrence.members[lane.member];
        let flag = |(at, value): (&usize, &i128)| (member.keys[*at].clone(), Expr::int(*value, member.keys[*at].ty()));
        let body = substitute(&vars::fresh_copy(&member.body), &lane.flags.iter().map(flag).collect());
        let body = map_stmts(&body, &mut |stmt| match recurrence.site(&stmt) {
            Some(site) => dispatch(program, &site, lanes, &heads),
            None => vec![stmt],
        });
        Member { body, ..head.clone() }
    };
    Recurrence { members: lanes.iter().zip(&heads).map(fill).collect(), ..recurrence.clone() }
}

/// A call of a member as a call of the lane that its arguments select.
fn dispatch(program: &Program, site: &Site, lanes: &[Lane], heads: &[Member]) -> Block {
    let possible =
        |(at, value): (&usize, &i128)| outcomes(program, &site.args[*at]).is_none_or(|all| all.contains(value));
    let fits = |(lane, _): &(&Lane, &Member)| lane.member == site.callee && lane.flags.iter().all(possible);
    let call = |(lane, head): (&Lane, &Member)| Expr::call(&head.name, lane.others(site.args));
    let mut choices: Vec<_> = lanes.iter().zip(heads).filter(fits).collect();
    let Some(last) = choices.pop() else { return vec![Stmt::declare(site.result)] };
    if choices.is_empty() {
        return vec![Stmt::define(site.result, call(last))];
    }
    let branch = |choice| {
        let result = site.result.twin();
        vec![Stmt::define(&result, call(choice)), Stmt::assign(site.result, &result)]
    };
    let chain = choices
        .into_iter()
        .rfold(branch(last), |rest, choice| vec![Stmt::branch(choice.0.matches(site.args), branch(choice), rest)]);
    [vec![Stmt::declare(site.result)], chain].concat()
}
