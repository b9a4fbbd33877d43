//! What is known to hold at a point of a program, and what follows from it.
//!
//! Conditions become linear inequalities over [`Poly`]'s atoms. Each atom brings what its form
//! implies: the range of its type, the bounds of a quotient or remainder, the arms of a `?:`.
//! Facts speak of values: whoever changes a variable or memory must [`Facts::forget`] them.

use super::Poly;
use super::solver::{Formula, refuted};
use crate::ir::{BinOp, Expr, ExprKind, IntType, UnOp};
use std::collections::BTreeSet;
use std::rc::Rc;

#[derive(Clone, Debug, Default)]
pub struct Facts {
    known: Vec<Rc<Formula>>,
}

fn at_least_zero(poly: Poly) -> Formula {
    Formula::NonNegative(poly)
}

fn between(value: &Poly, low: impl Into<Poly>, high: impl Into<Poly>) -> Formula {
    Formula::All(vec![at_least_zero(value.clone() - low), at_least_zero(high.into() - value)])
}

impl Facts {
    pub fn is_empty(&self) -> bool {
        self.known.is_empty()
    }

    /// Takes `condition`, which has no side effects, to be true or false.
    pub fn assume(&mut self, condition: &Expr, truth: bool) {
        match condition.kind() {
            // One at a time, so that the first part can show that the second does not wrap.
            ExprKind::Binary(op, a, b) if *op == if truth { BinOp::And } else { BinOp::Or } => {
                self.assume(a, truth);
                self.assume(b, truth);
            }
            _ => self.known.push(Rc::new(self.formula(condition, truth))),
        }
    }

    pub fn assume_non_negative(&mut self, poly: Poly) {
        self.known.push(Rc::new(at_least_zero(poly)));
    }

    pub fn with(&self, condition: &Expr, truth: bool) -> Facts {
        let mut facts = self.clone();
        facts.assume(condition, truth);
        facts
    }

    /// Drops the facts that mention an expression which passes `stale`.
    pub fn forget(&mut self, stale: &mut dyn FnMut(&Expr) -> bool) {
        self.known.retain(|formula| {
            let mut keep = true;
            formula.each_poly(&mut |poly| keep &= !poly.any(stale));
            keep
        });
    }

    pub fn proves(&self, condition: &Expr) -> bool {
        self.excludes(&self.formula(condition, false))
    }

    /// The truth of `condition`, if it follows.
    pub fn decide(&self, condition: &Expr) -> Option<bool> {
        [true, false].into_iter().find(|truth| self.excludes(&self.formula(condition, !truth)))
    }

    pub fn proves_non_negative(&self, poly: &Poly) -> bool {
        let is_stated = |known: &Rc<Formula>| matches!(&**known, Formula::NonNegative(other) if other.is_at_most(poly));
        poly.as_constant().is_some_and(|value| value >= 0)
            || self.known.iter().any(is_stated)
            || self.excludes(&at_least_zero(-poly.clone() - 1))
    }

    pub fn proves_zero(&self, poly: &Poly) -> bool {
        self.proves_non_negative(poly) && self.proves_non_negative(&-poly.clone())
    }

    pub fn proves_in(&self, poly: &Poly, int: IntType) -> bool {
        self.proves_non_negative(&(poly.clone() - int.lowest()))
            && self.proves_non_negative(&(-poly.clone() + int.highest()))
    }

    /// Whether the facts certainly cannot all hold, so that the point is never reached.
    pub fn is_contradiction(&self) -> bool {
        self.refutes(self.known.iter().map(|formula| &**formula).collect())
    }

    /// The value of `expr`, looking into the arithmetic that is known not to wrap.
    pub fn poly(&self, expr: &Expr) -> Poly {
        Poly::exact(expr, &mut |poly, int| self.proves_in(poly, int))
    }

    fn formula(&self, condition: &Expr, truth: bool) -> Formula {
        let compare = |op: BinOp, difference: Poly| {
            let (above, below) = (at_least_zero(difference.clone() - 1), at_least_zero(-difference.clone() - 1));
            match if truth { op } else { op.negated().unwrap_or(op) } {
                BinOp::Lt => below,
                BinOp::Gt => above,
                BinOp::Le => at_least_zero(-difference),
                BinOp::Ge => at_least_zero(difference),
                BinOp::Eq => between(&difference, 0, 0),
                _ => Formula::Any(vec![below, above]),
            }
        };
        match condition.kind() {
            ExprKind::Unary(UnOp::Not, inner) => self.formula(inner, !truth),
            ExprKind::Binary(op, a, b) if op.is_logical() => {
                let parts = vec![self.formula(a, truth), self.formula(b, truth)];
                if (*op == BinOp::And) == truth { Formula::All(parts) } else { Formula::Any(parts) }
            }
            ExprKind::Binary(op, a, b) if op.is_comparison() && !a.ty().is_floating() => {
                compare(*op, self.operand(a) - self.operand(b))
            }
            _ if condition.ty().is_floating() => self.formula(&condition.op(BinOp::Ne, 0), truth),
            _ => compare(BinOp::Ne, self.operand(condition)),
        }
    }

    /// A null pointer is 0.
    fn operand(&self, expr: &Expr) -> Poly {
        match expr.kind() {
            ExprKind::Cast(from)
                if expr.ty().is_pointer() && (from.as_int() == Some(0) || self.operand(from).is_zero()) =>
            {
                Poly::default()
            }
            _ => self.poly(expr),
        }
    }

    /// Whether `claim` cannot hold. Only the facts that are linked to it by shared atoms take part.
    fn excludes(&self, claim: &Formula) -> bool {
        let parts = |formula: &'_ Formula| {
            let mut parts = BTreeSet::new();
            formula.each_poly(&mut |poly| {
                for atom in poly.atoms() {
                    atom.walk(&mut |part| parts.extend(part.as_var().cloned()));
                }
            });
            parts
        };
        let (mut linked, mut chosen) = (parts(claim), vec![claim]);
        let mut rest: Vec<_> = self.known.iter().rev().map(|formula| (&**formula, parts(formula))).collect();
        while let Some(at) = rest.iter().position(|(_, own)| own.is_empty() || !own.is_disjoint(&linked)) {
            let (formula, own) = rest.remove(at);
            linked.extend(own);
            chosen.push(formula);
        }
        self.refutes(chosen)
    }

    fn refutes(&self, formulas: Vec<&Formula>) -> bool {
        const MOST_AXIOMS: usize = 48;
        let (mut seen, mut pending, mut axioms) = (BTreeSet::new(), Vec::new(), Vec::new());
        let mut note = |formula: &Formula, pending: &mut Vec<Vec<Expr>>| {
            formula.each_poly(&mut |poly| {
                pending.extend(poly.terms().map(|(m, _)| m.clone()).filter(|m| seen.insert(m.clone())))
            });
        };
        formulas.iter().for_each(|formula| note(formula, &mut pending));
        let mut at = 0;
        while at < pending.len().min(MOST_AXIOMS) {
            let implied = axioms_of(&pending[at]);
            implied.iter().for_each(|formula| note(formula, &mut pending));
            axioms.extend(implied);
            at += 1;
        }
        refuted(axioms.iter().rev().chain(formulas.into_iter().rev()).collect())
    }
}

/// What the form of a product of atoms says about its value.
fn axioms_of(monomial: &[Expr]) -> Vec<Formula> {
    let value = Poly::term(monomial.to_vec(), 1);
    match monomial {
        [] => Vec::new(),
        [atom] => {
            let range = atom.ty().as_int().map(|int| between(&value, int.lowest(), int.highest()));
            range.into_iter().chain(definition(atom, &value)).collect()
        }
        [first, others @ ..] => {
            // With both factors positive a product is at least their sum less one, and with one of them zero it is zero.
            let (a, b) = (Poly::atom(first), Poly::term(others.to_vec(), 1));
            let negative = |factor: &Poly| at_least_zero(-factor.clone() - 1);
            let zero = |factor: &Poly| Formula::All(vec![between(factor, 0, 0), between(&value, 0, 0)]);
            let positive = [a.clone() - 1, b.clone() - 1, value.clone() - &a - &b + 1].map(at_least_zero);
            let mut positive = positive.to_vec();
            positive.push(Formula::Any(vec![at_least_zero(a.clone() + &b - 3), between(&value, 1, 1)]));
            vec![Formula::Any(vec![negative(&a), negative(&b), zero(&a), zero(&b), Formula::All(positive)])]
        }
    }
}

/// The few low bits that a mask such as `~7` clears.
fn cleared_bits(mask: &Expr) -> Option<i128> {
    let cleared = mask.ty().as_int()?.wrap(!mask.as_int()?);
    ((0..1 << 16).contains(&cleared) && mask.ty().as_int()?.bits >= 32).then_some(cleared)
}

fn definition(atom: &Expr, value: &Poly) -> Option<Formula> {
    let facts = Facts::default();
    let int = atom.ty().as_int();
    let either = |condition: &Expr, yes: Poly, no: Poly| {
        let arm =
            |truth, result: Poly| Formula::All(vec![facts.formula(condition, truth), between(value, &result, &result)]);
        Formula::Any(vec![arm(true, yes), arm(false, no)])
    };
    // A remainder takes the sign of the dividend.
    let remainder = |rest: &Poly, dividend: &Poly, divisor: Poly| {
        let upward = Formula::All(vec![
            at_least_zero(dividend.clone()),
            between(rest, 0, divisor.clone() - 1),
            at_least_zero(dividend.clone() - rest),
        ]);
        let downward = Formula::All(vec![at_least_zero(-dividend.clone() - 1), between(rest, -divisor + 1, 0)]);
        if int.is_some_and(|int| int.signed) { Formula::Any(vec![upward, downward]) } else { upward }
    };
    Some(match atom.kind() {
        ExprKind::Cond(condition, yes, no) => either(condition, Poly::of(yes), Poly::of(no)),
        ExprKind::Binary(op, a, _) if op.is_comparison() && a.ty().is_floating() => between(value, 0, 1),
        ExprKind::Binary(op, ..) if op.is_comparison() || op.is_logical() => either(atom, 1.into(), 0.into()),
        ExprKind::Unary(UnOp::Not, _) => either(atom, 1.into(), 0.into()),
        ExprKind::Binary(BinOp::Div, a, by) => {
            let divisor = by.as_int().filter(|divisor| *divisor > 0)?;
            remainder(&(Poly::of(a) - value.clone() * divisor), &Poly::of(a), divisor.into())
        }
        ExprKind::Binary(BinOp::Rem, a, by) => {
            let bounded = remainder(value, &Poly::of(a), Poly::of(by));
            match by.as_int() {
                Some(divisor) if divisor > 0 => {
                    let whole = Poly::of(a) - Poly::atom(&(a / by)) * divisor;
                    Formula::All(vec![bounded, between(value, &whole, &whole)])
                }
                _ => Formula::Any(vec![at_least_zero(-Poly::of(by)), bounded]),
            }
        }
        ExprKind::Binary(BinOp::Shr, a, by) => {
            let divisor = 1 << by.as_int().filter(|by| (0..64).contains(by))?;
            between(&(Poly::of(a) - value.clone() * divisor), 0, divisor - 1)
        }
        ExprKind::Binary(BinOp::BitAnd, a, b) if cleared_bits(b).is_some() => {
            between(&(Poly::of(a) - value), 0, cleared_bits(b)?)
        }
        ExprKind::Binary(BinOp::BitAnd, a, b) => {
            between(value, 0, b.as_int().or(a.as_int()).filter(|mask| *mask >= 0)?)
        }
        _ => {
            // Arithmetic that may wrap has its plain value wherever that is in range.
            let int = int.filter(|int| int.bits > 1)?;
            let plain = Some(Poly::modulo(atom, int.bits, &mut |_, _| false)).filter(|plain| plain != value)?;
            let outside = [-plain.clone() + int.lowest() - 1, plain.clone() - int.highest() - 1].map(at_least_zero);
            Formula::Any([between(value, &plain, &plain)].into_iter().chain(outside).collect())
        }
    })
}
