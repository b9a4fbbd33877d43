//! How often a loop runs in a copy whose size is known.

use crate::analysis::structure::{has_labels, jumps_out};
use crate::analysis::vars::{assigned, is_stable};
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Expr, ExprKind, Init, Stmt, StmtKind, Var};
use std::collections::BTreeSet;

#[derive(Clone, Copy)]
pub struct Rounds {
    pub count: u64,
    /// False if the count is right only where unsigned arithmetic does not wrap.
    pub exact: bool,
}

/// For the loop that ends `block`. Unlike `analysis::loops`, it takes any step, also a multiple of
/// a positive parameter. `locals` are all variables but the parameters.
pub fn rounds(block: &[Stmt], locals: &BTreeSet<Var>, facts: &Facts) -> Option<Rounds> {
    let (Stmt { kind: StmtKind::Loop(looped), .. }, before) = block.split_last()? else { return None };
    let ExprKind::Binary(op, left, right) = looped.condition.kind() else { return None };
    let round = [looped.body.as_slice(), &looped.step].concat();
    let (at, index, next) = round.iter().enumerate().rev().find_map(|(at, stmt)| {
        let StmtKind::Assign(target, value) = &stmt.kind else { return None };
        target.as_var().filter(|var| looped.condition.mentions(var)).map(|var| (at, var, value))
    })?;
    let sets = |stmt: &Stmt| assigned(std::slice::from_ref(stmt)).contains(index);
    let start =
        match &before.iter().rfind(|s| sets(s) || matches!(&s.kind, StmtKind::Declare(v, _) if v == index))?.kind {
            StmtKind::Declare(_, Some(Init::Value(start))) | StmtKind::Assign(_, start) => start,
            _ => return None,
        };
    let others = locals - &[index.clone()].into();
    let regular = looped.test_first && !jumps_out(&round) && !has_labels(block) && !left.ty().is_floating();
    let steady = is_stable(start, locals) && is_stable(next, &others) && is_stable(&looped.condition, &others);
    if !regular || !steady || round.iter().enumerate().any(|(other, stmt)| other != at && sets(stmt)) {
        return None;
    }
    let mut wrapping = Vec::new();
    let mut poly = |expr: &Expr| {
        Poly::exact(expr, &mut |poly, int| {
            wrapping.push((poly.clone(), int));
            true
        })
    };
    let (index, first) = (index.expr(), poly(start));
    let (one, step) = poly(next).linear_in(&index)?;
    let (slope, rest) = (poly(left) - poly(right)).linear_in(&index)?;
    let count = count(*op, &(slope.clone() * &first + rest), &(slope * &step), facts).filter(|_| one == 1.into())?;
    let fits = |value: &Poly| {
        wrapping.iter().all(|(poly, int)| {
            let there = poly.replace(&mut |atom| (*atom == index).then(|| value.clone()));
            poly.linear_in(&index).is_some() && facts.proves_in(&there, *int)
        })
    };
    Some(Rounds { count, exact: fits(&first) && fits(&(step * i128::from(count) + &first)) })
}

/// How often `value op 0` holds while the value grows by `step`.
fn count(op: BinOp, value: &Poly, step: &Poly, facts: &Facts) -> Option<u64> {
    let (unit, step) = step.terms().next().filter(|_| step.terms().count() == 1)?;
    let start = value.terms().next().map_or(0, |(_, start)| start);
    if *value != Poly::term(unit.clone(), start) || !facts.proves_non_negative(&(Poly::term(unit.clone(), 1) - 1)) {
        return None;
    }
    let (op, gap, step) = if step > 0 { (op, -start, step) } else { (op.mirrored(), start, -step) };
    let count = match op {
        BinOp::Lt => (gap + step - 1).div_euclid(step).max(0),
        BinOp::Le => (gap.div_euclid(step) + 1).max(0),
        BinOp::Ne if gap % step == 0 => gap / step,
        _ => return None,
    };
    u64::try_from(count).ok()
}
