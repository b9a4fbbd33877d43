//! Which functions are tabulated, and why the others are not.

use super::assertions;
use super::limits;
use super::overlap::{Overlap, overlap};
use super::recurrence::Recurrence;
use crate::analysis::effects::{Effects, Region};
use crate::analysis::{Poly, Program};
use crate::ir::{BinOp, Expr, ExprKind, Function, Refusal, StmtKind, Var, any_stmt, each_expr};
use crate::safety;
use std::collections::BTreeSet;

pub struct Candidate {
    /// The function and those it is recursive with, in normal form.
    pub group: Vec<Function>,
    /// Also has the overlapping recursions that those call, so that their results are shared.
    pub recurrence: Recurrence,
    /// The recurrence's parameters, in terms of those of the first in `group`.
    pub arguments: Vec<Expr>,
    /// By a key's position: the constants that the unit's other functions pass for it.
    pub seeds: Vec<BTreeSet<i128>>,
    /// Calls share nothing once each body makes each of them once.
    pub only_repeats: bool,
    pub sets_errno: bool,
    pub may_abort: bool,
}

pub fn candidate(program: &Program, function: &Function) -> Option<Result<Candidate, Refusal>> {
    let name = &function.name;
    let callees = program.callees(&function.body);
    if function.result().is_void()
        || !callees.iter().any(|callee| program.is_recursive(callee)) && !program.is_recursive(name)
    {
        return None;
    }
    let summary = program.summary(name)?;
    let impurity = impurity(program, name).filter(|_| !safety::is_off("table-purity"));
    if impurity.is_some() && !program.is_recursive(name) {
        return None;
    }
    let group = match group(program, name) {
        Ok(group) => group,
        Err(why) => return program.is_recursive(name).then(|| Err(impurity.unwrap_or(why))),
    };
    if let Some(why) = impurity {
        let rough = Recurrence::of_flat(&group, program.target()).0;
        return matches!(overlap(&rough, limits::REMARK_STEPS), Overlap::Yes).then_some(Err(why));
    }
    let all = with_overlapping_callees(program, &group);
    if all.len() == group.len() && !program.is_recursive(name) {
        return None;
    }
    let alone = Recurrence::new(program, &group);
    let own = overlap(&alone.0, limits::OVERLAP_STEPS);
    let (recurrence, arguments) = if all.len() > group.len() { Recurrence::new(program, &all) } else { alone };
    let shares = all.len() > group.len() && asks_repeatedly(program, &group, &recurrence);
    let only_repeats = !shares && matches!(own, Overlap::Disjoint(_)) && !summary.effects.sets_errno;
    let refusal = match own {
        _ if shares => None,
        _ if !program.is_recursive(name) => return None,
        _ if recurrence.repeated => None,
        Overlap::Yes => None,
        Overlap::Linear(line) => Some(Refusal::new(line, "no overlap: each call makes at most one other")),
        Overlap::Disjoint(line) => {
            Some(Refusal::new(line, "no overlap: this call shares no subproblem with the others"))
        }
    };
    let Effects { sets_errno, aborts, .. } = summary.effects;
    let admitted = refusal.map_or_else(|| recurrence.admit(), Err);
    let may_abort = aborts.is_some() && !assertions::are_inductive(program, &recurrence);
    let seeds = arguments[recurrence.context.len()..].iter().map(|key| seeds(program, &group[0], key)).collect();
    Some(admitted.map(|()| Candidate { group, recurrence, arguments, seeds, only_repeats, sets_errno, may_abort }))
}

/// The constants that functions outside its recursion pass for a parameter of `function`.
fn seeds(program: &Program, function: &Function, param: &Expr) -> BTreeSet<i128> {
    let position = function.params.iter().position(|own| Some(own) == param.as_var());
    let mut found = BTreeSet::new();
    for caller in program.callers(&function.name).filter(|f| !program.group(&function.name).contains(&f.name)) {
        each_expr(&caller.body, &mut |expr| {
            let arg =
                expr.as_call().filter(|(callee, _)| **callee == function.name).and_then(|(_, all)| all.get(position?));
            found.extend(arg.filter(|arg| arg.ty() == param.ty()).and_then(|arg| Poly::of(arg).as_constant()));
        });
    }
    found
}

/// Why a call of `name` or of a function that it is recursive with might be missed. A failed
/// assertion is no reason, since a call that fails has no repeat.
fn impurity(program: &Program, name: &Var) -> Option<Refusal> {
    std::iter::once(name).chain(program.group(name)).find_map(|member| {
        let effects = &program.summary(member)?.effects;
        let Some(mut why) = Effects { aborts: None, ..effects.clone() }.impurity() else {
            return effects.allocates.then(|| Refusal::new(0, "it is not pure: it allocates memory"));
        };
        let is_table = |region: &Region| !matches!(region, Region::Object(var) if var.ty().is_arithmetic());
        let remembers =
            effects.unknown.is_none() && effects.writes.keys().any(|at| is_table(at) && effects.reads.contains(at));
        let kind = if remembers { "it is not pure, or is memoised already" } else { "it is not pure" };
        why.reason = format!("{kind}: {}", why.reason);
        Some(why)
    })
}

/// The normal forms of `name` and then of the functions that it is recursive with.
fn group(program: &Program, name: &Var) -> Result<Vec<Function>, Refusal> {
    let names: Vec<_> =
        std::iter::once(name).chain(program.group(name).iter().filter(|other| *other != name)).collect();
    if names.len() > limits::MAX_MEMBERS {
        return Err(Refusal::new(0, format!("more than {} functions call each other", limits::MAX_MEMBERS)));
    }
    let group: Vec<_> =
        names.into_iter().map(|name| program.normal(name).map(|f| (*f).clone())).collect::<Result<_, _>>()?;
    for function in &group {
        if function.result().is_void() {
            return Err(Refusal::new(0, format!("'{}' returns nothing", function.name.name())));
        }
    }
    Ok(group)
}

fn with_overlapping_callees(program: &Program, first: &[Function]) -> Vec<Function> {
    let mut all = first.to_vec();
    let mut at = 0;
    while let Some(callees) = all.get(at).map(|function| program.callees(&function.body)) {
        at += 1;
        for callee in &callees {
            if !program.is_recursive(callee)
                || all.iter().any(|f| f.name == *callee)
                || impurity(program, callee).is_some()
            {
                continue;
            }
            let Ok(more) = group(program, callee) else { continue };
            let theirs = Recurrence::new(program, &more).0;
            let fits = all.len() + more.len() <= limits::MAX_MEMBERS;
            if fits && theirs.admit().is_ok() && matches!(overlap(&theirs, limits::OVERLAP_STEPS), Overlap::Yes) {
                all.extend(more);
            }
        }
    }
    all
}

/// Whether `group` puts many questions about the same data to the other members of `recurrence`.
fn asks_repeatedly(program: &Program, group: &[Function], recurrence: &Recurrence) -> bool {
    let in_long_loop = any_stmt(&recurrence.root().body, &mut |stmt| {
        let StmtKind::Loop(looped) = &stmt.kind else { return false };
        let few = matches!(looped.condition.kind(), ExprKind::Binary(BinOp::Lt | BinOp::Le, _, end)
            if end.as_int().is_some_and(|end| end < limits::FEW_QUESTIONS));
        !few && recurrence.calls_in(&looped.body)
    });
    let mut others =
        recurrence.members.iter().filter(|member| group.iter().all(|f| f.name.name() != member.name.name()));
    let own_keys = |name: &Var| Some(Recurrence::new(program, &self::group(program, name).ok()?).0.root().keys.len());
    let callees: Vec<_> = group.iter().flat_map(|function| program.callees(&function.body)).collect();
    // A value that the callee passes on unchanged must not change between the questions either.
    let same_data = others.all(|member| {
        let called = callees.iter().find(|callee| callee.name() == member.name.name());
        called.is_none_or(|callee| own_keys(callee) == Some(member.keys.len()))
    });
    same_data && (in_long_loop || program.is_recursive(&group[0].name))
}
