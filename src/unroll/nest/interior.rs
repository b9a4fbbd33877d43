//! The calls of a clipped recursion that lie wholly inside its bounds, and so are clipped nowhere below.
//!
//! ```text
//! if (i >= n || j >= n) return;        =>        where i + size <= n && j + size <= n, there is no such test
//! ```
//!
//! The bounds are a guess: each test at the worst cell of the box. They count once every call is shown to keep them.

use super::paths::paths;
use crate::analysis::{Facts, Poly, Program, simplify};
use crate::ir::{BinOp, Expr, ExprKind, Var, conjuncts};
use crate::kernel::is_bounded;
use crate::tuning::{MOST_BOUNDED, MOST_CLIP_FACTOR, MOST_FORWARDED_NODES};
use crate::unroll::subject::Subject;
use std::collections::{BTreeMap, BTreeSet};

/// The subject as it runs inside the bounds, and the test that a call lies there.
pub fn interior(program: &Program, subject: &Subject) -> Option<(Subject, Expr)> {
    let all = paths(program, subject, &BTreeMap::new()).filter(|all| all.iter().all(|path| !path.is_tangled))?;
    let calls: Vec<&Vec<Expr>> = all.iter().flat_map(|path| &path.calls).collect();
    let sizes = sizes(subject, &calls);
    let tests = all.iter().find(|path| !path.calls.is_empty())?.conditions.iter().flat_map(conjuncts);
    let mut bounds: BTreeSet<Poly> = tests.filter_map(|test| at_worst(&margin(&test)?, &sizes)).collect();
    if bounds.is_empty() {
        return None;
    }
    // Small values keep unsigned arithmetic from wrapping.
    let used = bounds.iter().flat_map(Poly::atoms).map(|atom| atom.as_var().filter(|var| subject.params.contains(var)));
    let used: BTreeSet<Var> = used.map(|var| var.cloned()).collect::<Option<_>>()?;
    for (position, size) in sizes.iter().filter(|(position, _)| used.contains(position)) {
        bounds.extend([atom(size) - 1, -atom(position) - atom(size) + MOST_BOUNDED]);
    }
    let small: BTreeSet<Var> = used.iter().chain(used.iter().filter_map(|var| sizes.get(var))).cloned().collect();
    let wide = program.target().wide(true);
    let holds = bounds.iter().map(|bound| Some(bound.to_expr(&wide)?.op(BinOp::Ge, 0)));
    let test = small.iter().map(|var| Some(is_bounded(&var.expr()))).chain(holds).collect::<Option<Vec<_>>>()?;
    bounds.extend(small.iter().flat_map(|var| [atom(var), -atom(var) + MOST_BOUNDED]));

    let mut inside = Facts::default();
    bounds.iter().for_each(|bound| inside.assume_non_negative(bound.clone()));
    let is_kept = all.iter().all(|path| {
        let facts = path.conditions.iter().fold(inside.clone(), |facts, condition| facts.with(condition, true));
        path.calls.iter().all(|args| {
            let passed =
                |part: &Expr| Some(facts.poly(&args[subject.params.iter().position(|it| part.as_var() == Some(it))?]));
            bounds.iter().all(|bound| facts.proves_non_negative(&bound.replace(&mut |part| passed(part))))
        })
    });
    is_kept.then(|| {
        let effort = simplify::Effort { unroll: 0, forward: MOST_FORWARDED_NODES };
        (Subject { body: simplify::block(program, &inside, &subject.body, effort), ..subject.clone() }, Expr::all(test))
    })
}

fn atom(var: &Var) -> Poly {
    Poly::atom(&var.expr())
}

/// For each integer that the calls move by a part of one other, that other.
fn sizes(subject: &Subject, calls: &[&Vec<Expr>]) -> BTreeMap<Var, Var> {
    let size = |(at, position): (usize, &Var)| {
        let is_source = |other: &&Var| *other != position && calls.iter().any(|args| args[at].mentions(other));
        match subject.params.iter().filter(is_source).collect::<Vec<_>>()[..] {
            [size] if size.ty().is_int() && position.ty().is_int() => Some((position.clone(), size.clone())),
            _ => None,
        }
    };
    subject.params.iter().enumerate().filter_map(size).collect()
}

/// What is not negative where a comparison of integers holds, if nothing wraps.
fn margin(test: &Expr) -> Option<Poly> {
    let ExprKind::Binary(op, a, b) = test.kind() else { return None };
    let value = |side: &Expr| side.ty().is_int().then(|| Poly::exact(side, &mut |_, _| true));
    let excess = value(a)? - value(b)?;
    match op {
        BinOp::Lt => Some(-excess - 1),
        BinOp::Le => Some(-excess),
        BinOp::Gt => Some(excess - 1),
        BinOp::Ge => Some(excess),
        _ => None,
    }
}

/// The least that `margin` gets in the parts of a box. `None` unless it is linear and shrinks with some position.
fn at_worst(margin: &Poly, sizes: &BTreeMap<Var, Var>) -> Option<Poly> {
    let is_small = |(monomial, factor): (&Vec<Expr>, i128)| match monomial.len() {
        0 => factor.abs() <= MOST_BOUNDED,
        degree => degree == 1 && factor.abs() <= MOST_CLIP_FACTOR,
    };
    let slope = |var: &Var| margin.linear_in(&var.expr()).and_then(|(slope, _)| slope.as_constant()).unwrap_or(0);
    let worst = margin.replace(&mut |part| match part.as_var()? {
        position if slope(position) < 0 => Some(atom(position) + atom(sizes.get(position)?) - 1),
        size if slope(size) > 0 && sizes.values().any(|it| it == size) => Some(1.into()),
        _ => None,
    });
    let is_of_integers = margin.atoms().into_iter().all(|atom| atom.ty().is_int());
    (is_of_integers && margin.terms().all(is_small) && sizes.keys().any(|position| slope(position) < 0))
        .then_some(worst)
}
