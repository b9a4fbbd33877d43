//! Which functions are tabulated, and why the others are not.

use super::limits;
use super::overlap::{Overlap, overlap};
use super::recurrence::Recurrence;
use crate::analysis::Program;
use crate::analysis::effects::{Effects, Region};
use crate::ir::{BinOp, ExprKind, Function, Refusal, StmtKind, Var, any_expr, any_stmt};

pub struct Candidate {
    /// The function and those it is recursive with, in normal form.
    pub group: Vec<Function>,
    /// Also has the overlapping recursions that those call, so that their results are shared.
    pub recurrence: Recurrence,
    /// Where each parameter of the recurrence stands among the function's.
    pub positions: Vec<usize>,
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
    let impurity = impurity(program, name);
    if impurity.is_some() && !program.is_recursive(name) {
        return None;
    }
    let group = match group(program, name) {
        Ok(group) => group,
        Err(why) => return program.is_recursive(name).then(|| Err(impurity.unwrap_or(why))),
    };
    let own = |steps| overlap(&Recurrence::new(&group, program.target()).0, steps);
    if let Some(why) = impurity {
        return matches!(own(limits::REMARK_STEPS), Overlap::Yes).then_some(Err(why));
    }
    let all = with_overlapping_callees(program, &group);
    let (recurrence, positions) = Recurrence::new(&all, program.target());
    let shares = all.len() > group.len() && asks_repeatedly(program, &group, &recurrence);
    let refusal = match own(limits::OVERLAP_STEPS) {
        _ if shares => None,
        _ if !program.is_recursive(name) => return None,
        Overlap::Yes => None,
        Overlap::Linear(line) => Some(Refusal::new(line, "no overlap: each call makes at most one other")),
        Overlap::Disjoint(line) => {
            Some(Refusal::new(line, "no overlap: this call shares no subproblem with the others"))
        }
    };
    let Effects { sets_errno, aborts, .. } = summary.effects;
    let admitted = refusal.map_or_else(|| recurrence.admit(), Err);
    Some(admitted.map(|()| Candidate { group, recurrence, positions, sets_errno, may_abort: aborts.is_some() }))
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
        if !is_called_as_defined(function, &group) {
            return Err(Refusal::new(
                0,
                format!("'{}' is called without a prototype; give it one", function.name.name()),
            ));
        }
    }
    Ok(group)
}

/// Whether the calls of `function` in `callers` need no conversion that a prototype would have made.
fn is_called_as_defined(function: &Function, callers: &[Function]) -> bool {
    let differs = &mut |expr: &crate::ir::Expr| {
        let Some((_, args)) = expr.as_call().filter(|(callee, _)| **callee == function.name) else { return false };
        let fits = |(param, arg): (&Var, &crate::ir::Expr)| {
            let (to, from) = (param.ty(), arg.ty());
            to.unqualified() == from.unqualified() || to.is_pointer() && from.is_pointer()
        };
        args.len() != function.params.len() || !function.params.iter().zip(args).all(fits)
    };
    !callers.iter().any(|caller| any_expr(&caller.body, differs))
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
            let theirs = Recurrence::new(&more, program.target()).0;
            let fits =
                all.len() + more.len() <= limits::MAX_MEMBERS && more.iter().all(|f| is_called_as_defined(f, &all));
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
    let others = &recurrence.members[group.len()..];
    let own_keys =
        |name: &Var| Some(Recurrence::new(&self::group(program, name).ok()?, program.target()).0.root().keys.len());
    let callees: Vec<_> = group.iter().flat_map(|function| program.callees(&function.body)).collect();
    // A value that the callee passes on unchanged must not change between the questions either.
    let same_data = others.iter().all(|member| {
        let called = callees.iter().find(|callee| callee.name() == member.name.name());
        called.is_none_or(|callee| own_keys(callee) == Some(member.keys.len()))
    });
    same_data && (in_long_loop || program.is_recursive(&group[0].name))
}
