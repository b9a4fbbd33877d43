//! The `switch` at the top of the user's function.
//!
//! ```text
//! if (lo <= hi && lo >= 0) switch ((unsigned)hi - (unsigned)lo) { case 1: return sum_1(a, lo); ... }
//! ```

use super::family::Family;
use super::key::{Key, Known, ceiling};
use super::size::Measure;
use crate::ir::{BinOp, Block, Expr, ExprKind, Function, Stmt, StmtKind, Type, Var};
use crate::unroll::subject::Subject;

/// One way into the family.
pub struct Entry {
    pub key: Key,
    pub function: Var,
    /// What must hold besides, over the parameters of the root.
    pub guard: Vec<Expr>,
}

/// Makes `call` and returns what it does.
pub fn finish(call: Expr) -> Block {
    if call.ty().is_void() { vec![Stmt::eval(call), Stmt::ret(None)] } else { vec![Stmt::ret(Some(call))] }
}

pub fn prologue(family: &Family, entries: &[Entry]) -> Block {
    let fixed: Vec<usize> = family.measures.iter().map(|measure| measure.fixed()).collect();
    choose(family, &fixed, entries.iter().collect())
}

/// Sends a range that lies below zero, and so never meets a base case, to a plain copy of the function.
/// Compilers inline that into itself, which they no longer do once it holds the `switch`.
pub fn bypass(family: &Family) -> Option<(Stmt, Function)> {
    let Subject { name, params, body, arguments, frozen, .. } = &*family.root.subject;
    let ranges = family.measures.iter().filter(|m| matches!(m, Measure::Span { .. }) && family.is_natural(m));
    let ends = ranges.map(|measure| &arguments[measure.fixed()]);
    let below: Vec<Expr> =
        ends.filter(|end| end.ty().as_int().is_some_and(|int| int.signed)).map(|end| end.op(BinOp::Lt, 0)).collect();
    (!below.is_empty() && frozen.is_empty() && family.program.unordered.is_none()).then(|| {
        let comment = format!("{} for ranges below zero.", family.root.name.name());
        let test = Stmt::when(Expr::either(below), finish(Expr::call(name, arguments.iter().cloned())));
        (test, Function::helper(name, params.clone(), body.clone(), comment))
    })
}

/// Picks among `entries` by the parameters at `fixed`.
fn choose(family: &Family, fixed: &[usize], mut entries: Vec<&Entry>) -> Block {
    let subject = &family.root.subject;
    let Some((&at, rest)) = fixed.split_first() else {
        let Entry { key, function, guard } = entries[0];
        let call = finish(Expr::call(function, key.free(&subject.arguments)));
        return if guard.is_empty() { call } else { vec![Stmt::when(Expr::all(guard.iter().cloned()), call)] };
    };
    entries.sort_by_key(|entry| entry.key.known[at]);
    let mut cases = Block::new();
    for group in entries.chunk_by(|a, b| a.key.known[at] == b.key.known[at]) {
        if let Known::Value(by) | Known::Above { by, .. } | Known::Times { by, .. } = group[0].key.known[at] {
            let arm = choose(family, rest, group.to_vec());
            let leave = (!crate::analysis::structure::always_jumps(&arm)).then(|| StmtKind::Break.into());
            cases.extend([StmtKind::Case(by, by).into()].into_iter().chain(arm).chain(leave));
        }
    }
    let (conditions, value) = selector(family, at, entries[0].key.known[at]);
    let switch = vec![StmtKind::Switch(value.promoted(), cases).into()];
    if conditions.is_empty() { switch } else { vec![Stmt::when(Expr::all(conditions), switch)] }
}

/// When the number in `known` can be worked out, and how. Neither can overflow.
fn selector(family: &Family, at: usize, known: Known) -> (Vec<Expr>, Expr) {
    let arguments = &family.root.subject.arguments;
    let value = &arguments[at];
    let (Known::Above { base, .. } | Known::Times { base, .. }) = known else { return (Vec::new(), value.clone()) };
    let base = &arguments[base];
    let Some(int) = value.ty().as_int() else {
        let distance = ExprKind::Distance(value.clone(), base.cast(value.ty()));
        return (Vec::new(), Expr::new(distance, family.program.target().ptrdiff_t()));
    };
    let bounded = (!int.signed).then(|| value.op(BinOp::Le, Expr::int(ceiling(int), value.ty())));
    if let Known::Above { natural, .. } = known {
        let from_zero = (natural && int.signed).then(|| base.op(BinOp::Ge, 0));
        let unsigned = Type::from(int.unsigned());
        let conditions = [base.op(BinOp::Le, value)].into_iter().chain(from_zero).chain(bounded);
        return (conditions.collect(), value.cast(&unsigned) - base.cast(&unsigned));
    }
    let divides = [base.op(BinOp::Gt, 0), (value % base).op(BinOp::Eq, 0)];
    (divides.into_iter().chain(bounded).collect(), value / base)
}
