//! Bounds a subscript over all the rounds that evaluate it.
//!
//! ```text
//! i + d   for 0 <= i < n,  -r <= d <= r,  if (i + d >= 0 && i + d < n)      lies in  0 ..= n - 1
//! ```
//!
//! Indices go innermost first, each replaced by the last condition that limits it. A `?:` is taken
//! arm by arm. What this assumes, such as that a stride is not negative or that unsigned arithmetic
//! does not wrap, becomes a requirement that the guard tests.

use super::scan::{Condition, Point};
use crate::analysis::{Facts, Poly};
use crate::incrementalize::exprs::estimate;
use crate::incrementalize::limits;
use crate::ir::{BinOp, Expr, ExprKind, IntType, conjuncts};

pub struct Bounds<'a> {
    /// Hold before the loop.
    facts: &'a Facts,
    /// Each must not be negative.
    pub requirements: Vec<Poly>,
    budget: u32,
}

/// The arithmetic that was taken not to wrap.
pub type Unwrapped = Vec<(Poly, IntType)>;

fn varies(poly: &Poly, point: &Point) -> bool {
    poly.any(&mut |part| part.as_var().is_some_and(|var| point.indices.contains(var)))
}

/// `condition` as something that is not negative, with `value` to say what its sides are.
fn margin(condition: &Expr, value: &mut dyn FnMut(&Expr) -> Poly) -> Option<Poly> {
    let ExprKind::Binary(op, a, b) = condition.kind() else { return None };
    match op {
        _ if a.ty().is_floating() => None,
        BinOp::Lt => Some(value(b) - value(a) - 1),
        BinOp::Le => Some(value(b) - value(a)),
        BinOp::Gt => Some(value(a) - value(b) - 1),
        BinOp::Ge => Some(value(a) - value(b)),
        _ => None,
    }
}

fn opened(expr: &Expr, unwrapped: &mut Unwrapped) -> Poly {
    Poly::exact(expr, &mut |poly, int| {
        unwrapped.push((poly.clone(), int));
        true
    })
}

impl<'a> Bounds<'a> {
    pub fn new(facts: &'a Facts) -> Self {
        Self { facts, requirements: Vec::new(), budget: limits::BOUND_CASES }
    }

    fn require(&mut self, poly: Poly) -> Option<()> {
        if !self.facts.proves_non_negative(&poly) && !self.requirements.contains(&poly) {
            poly.as_constant().is_none().then(|| self.requirements.push(poly))?;
        }
        Some(())
    }

    /// Sees to it that nothing in `unwrapped` wraps at `point`. Without `by_test` that must be provable.
    pub fn justify(&mut self, unwrapped: &Unwrapped, point: &Point, by_test: bool) -> Option<()> {
        let mut facts = self.facts.clone();
        point
            .conditions
            .iter()
            .filter(|_| !unwrapped.is_empty())
            .for_each(|condition| facts.assume(&condition.holds, true));
        for (poly, int) in unwrapped {
            // The guard keeps every bound far inside 64 bits.
            let above = (int.bits < 64).then(|| poly.clone() - int.highest());
            let below = (int.bits < 64 || !int.signed).then(|| -poly.clone() + int.lowest());
            for excess in above.into_iter().chain(below).filter(|excess| !facts.proves_non_negative(&-excess.clone())) {
                let most = self.highest(&excess, point).filter(|_| by_test || !varies(&excess, point))?;
                most.into_iter().try_for_each(|most| self.require(-most))?;
            }
        }
        Some(())
    }

    /// Polynomials without the indices, of which one is at least `poly` wherever `point` is reached.
    pub fn highest(&mut self, poly: &Poly, point: &Point) -> Option<Vec<Poly>> {
        self.budget = self.budget.checked_sub(1).filter(|_| !poly.is_huge())?;
        let is_choice = |atom: &&Expr| matches!(atom.kind(), ExprKind::Cond(..)) && varies(&Poly::atom(atom), point);
        if let Some(choice) = poly.atoms().into_iter().find(is_choice) {
            return Some([self.arm(poly, choice, true, point)?, self.arm(poly, choice, false, point)?].concat());
        }
        let Some(level) = point.indices.iter().rposition(|index| poly.any(&mut |part| part.as_var() == Some(index)))
        else {
            return Some(vec![poly.clone()]);
        };
        let (slope, rest) = poly.linear_in(&point.indices[level].expr()).filter(|(slope, _)| !varies(slope, point))?;
        let sign = if slope.terms().all(|(_, coefficient)| coefficient < 0) { -1 } else { 1 };
        self.require(slope.clone() * sign)?;
        let limit = self.limit(level, sign, point)?;
        self.highest(&(slope * limit + rest), point)
    }

    fn arm(&mut self, poly: &Poly, choice: &Expr, truth: bool, point: &Point) -> Option<Vec<Poly>> {
        let ExprKind::Cond(condition, yes, no) = choice.kind() else { return None };
        let (arm, mut unwrapped) = (if truth { yes } else { no }, Unwrapped::new());
        let opposite = conjuncts(&if truth { condition.negated() } else { condition.clone() });
        if opposite.iter().all(|part| point.conditions.iter().any(|known| known.holds == *part)) {
            return Some(Vec::new());
        }
        let mut point = point.under(condition, truth);
        for Condition { holds, .. } in &mut point.conditions {
            *holds = holds.replace(&mut |part| (part == choice).then(|| arm.clone()));
        }
        let value = opened(arm, &mut unwrapped);
        self.justify(&unwrapped, &point, true)?;
        self.highest(&poly.replace(&mut |atom| (atom == choice).then(|| value.clone())), &point)
    }

    /// The most (`sign` 1) or the least (-1) that an index can be, in terms of those outside it.
    fn limit(&mut self, level: usize, sign: i128, point: &Point) -> Option<Poly> {
        let (index, inner) = (point.indices[level].expr(), &point.indices[level..]);
        let solve = |margin: Poly| {
            let (slope, rest) = margin.linear_in(&index)?;
            let is_outer = !rest.any(&mut |part| part.as_var().is_some_and(|var| inner.contains(var)));
            (is_outer && slope.as_constant() == Some(-sign)).then(|| rest * sign)
        };
        let is_usable = |condition: &Condition| {
            let reads = condition
                .holds
                .any(&mut |part| matches!(part.kind(), ExprKind::Deref(at) if varies(&Poly::atom(at), point)));
            (condition.is_range || !reads) && margin(&condition.holds, &mut estimate).and_then(solve).is_some()
        };
        let at = point.conditions.iter().rposition(is_usable)?;
        let (condition, mut unwrapped, mut earlier) = (&point.conditions[at], Unwrapped::new(), point.clone());
        let limit = solve(margin(&condition.holds, &mut |side| opened(side, &mut unwrapped))?)?;
        earlier.conditions.remove(at);
        self.justify(&unwrapped, &earlier, condition.is_range)?;
        Some(limit)
    }
}
