//! Alignment that a function asks for its automatic variables, which the IR does not keep.
//!
//! Dropping it changes nothing where no code can tell an address's low bits: where the function and
//! all that it calls are plain C that turns no pointer into an integer or a pointer to another type.

use super::Outcome;
use crate::ir::{Expr, ExprKind, Function, TypeKind, Var, any_expr};
use foldhash::HashSet;
use std::collections::{BTreeMap, BTreeSet};

/// The library functions that take pointers and are known not to care.
const INDIFFERENT: [&str; 7] = ["memcpy", "memmove", "memset", "memcmp", "prefetch", "free", "__assert_fail"];

/// Makes opaque each of `aligning` whose alignment something might rely on.
pub fn refuse_where_it_shows(
    results: &mut BTreeMap<usize, Outcome<Function>>,
    aligning: &HashSet<&str>,
    library: &BTreeSet<Var>,
) {
    if aligning.is_empty() {
        return;
    }
    let defined: BTreeSet<&Var> = results.values().flatten().map(|function| &function.name).collect();
    let (mut callers, mut waiting) = (BTreeMap::<Var, Vec<Var>>::new(), Vec::new());
    for function in results.values().flatten() {
        let may_tell = any_expr(&function.body, &mut |expr| match expr.as_call() {
            Some((callee, _)) if defined.contains(callee) => {
                callers.entry(callee.clone()).or_default().push(function.name.clone());
                false
            }
            Some((callee, args)) => !library.contains(callee) || !is_indifferent(callee, args),
            None => shows_address(expr),
        });
        waiting.extend(may_tell.then(|| function.name.clone()));
    }
    let mut telling = BTreeSet::new();
    while let Some(name) = waiting.pop() {
        waiting.extend(callers.remove(&name).unwrap_or_default());
        telling.insert(name);
    }
    for result in results.values_mut() {
        if result.as_ref().is_ok_and(|it| telling.contains(&it.name) && aligning.contains(it.name.name())) {
            *result = Err("it aligns a variable, and runs code that may rely on that".to_owned());
        }
    }
}

fn is_indifferent(function: &Var, args: &[Expr]) -> bool {
    INDIFFERENT.contains(&function.name().trim_start_matches("__builtin_"))
        || !args.iter().any(|arg| arg.ty().is_pointer())
}

fn shows_address(expr: &Expr) -> bool {
    match expr.kind() {
        // A pointer to another type may need more alignment than the variable's own type gives.
        ExprKind::Cast(inner) if inner.ty().is_pointer() && !expr.ty().is_void() => {
            let [from, to] = [inner, expr].map(|it| it.ty().pointee().map(|to| to.innermost().kind()));
            from != to
                && to != Some(&TypeKind::Void)
                && !inner.as_call().is_some_and(|(it, _)| matches!(it.name(), "malloc" | "calloc"))
        }
        ExprKind::Call(..) => true,
        _ => matches!(expr.ty().kind(), TypeKind::Foreign(_)),
    }
}
