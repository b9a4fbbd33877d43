//! How the ends of a range move in one round.
//!
//! Only [`Pace::Exactly`] is proved. The other paces are expectations, which the rewritten loop
//! tests in each round, and it starts afresh when one fails.

use crate::analysis::Poly;
use crate::incrementalize::exprs::{estimate, mentions_any, residue};
use crate::incrementalize::limits;
use crate::incrementalize::shape::same::excess;
use crate::incrementalize::shape::{Round, Side, Span};
use crate::ir::{BinOp, Expr, ExprKind};

/// How many elements join or leave at an end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// None or one.
    Exactly(bool),
    AtMostOne,
    /// Perhaps about so many.
    Several(i128),
}

#[derive(Clone, Copy, Debug)]
pub struct End {
    pub joins: bool,
    pub pace: Pace,
}

impl End {
    pub fn is_fixed(self) -> bool {
        self.pace == Pace::Exactly(false)
    }

    pub fn loses(self) -> bool {
        !self.joins && !self.is_fixed()
    }

    pub fn grows(self) -> bool {
        self.joins && !self.is_fixed()
    }

    fn elements(self) -> i128 {
        match self.pace {
            Pace::Exactly(one) => one.into(),
            Pace::AtMostOne => 1,
            Pace::Several(about) => about,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Motion {
    /// The element at `k` was at `k + shift` a round ago.
    pub shift: i128,
    first: End,
    last: End,
    /// The ends are measured from the last round that ran the site, however long ago that was.
    pub outlasts_gaps: bool,
}

/// The least and the most by which a value is expected to grow in a round.
type Growth = (i128, i128);

/// Stands for any distance.
const FAR: i128 = 1 << 20;

impl Motion {
    /// The motions that fit the ends of `span`, those that touch fewest elements first.
    pub fn candidates(span: &Span, round: &Round, outlasts_gaps: bool) -> Vec<Motion> {
        let proved = |end: &Expr| {
            excess(&residue(end), &round.back()).filter(|by| by.abs() <= 1 && !mentions_any(end, &round.erratic))
        };
        let end = |side: Side, shift: i128| {
            let (exactly, outward) = (proved(span.end(side)), span.outward(side));
            let (least, most) = exactly.map(|by| (by, by)).or_else(|| growth(span.end(side), round))?;
            let (a, b) = ((least + shift) * outward, (most + shift) * outward);
            let pace = match a.abs().max(b.abs()) {
                _ if a * b < 0 => return None,
                0 if exactly.is_some() => Pace::Exactly(false),
                0 | 1 if outlasts_gaps => Pace::Several(a.abs().max(b.abs())),
                1 if exactly.is_some() => Pace::Exactly(true),
                0 | 1 => Pace::AtMostOne,
                most => Pace::Several(if most > FAR / 2 { 2 } else { most }),
            };
            Some(End { joins: a + b >= 0, pace })
        };
        let motion = |shift| {
            Some(Motion { shift, first: end(Side::First, shift)?, last: end(Side::Last, shift)?, outlasts_gaps })
        };
        let strides = round
            .steps
            .values()
            .filter_map(Poly::as_constant)
            .filter(|step| step.abs() > limits::MOST_SHIFT && step.abs() < FAR / 2);
        let shifts = (-limits::MOST_SHIFT..=limits::MOST_SHIFT).chain(strides.flat_map(|step| [step, -step]));
        let mut all: Vec<Motion> = shifts.filter_map(motion).collect();
        all.sort_by_key(|motion| {
            (motion.elements(), motion.losing().is_some(), !motion.first.is_fixed(), motion.shift.abs())
        });
        all
    }

    pub fn end(&self, side: Side) -> End {
        if side == Side::First { self.first } else { self.last }
    }

    pub fn losing(&self) -> Option<Side> {
        Side::BOTH.into_iter().find(|side| self.end(*side).loses())
    }

    /// Whether elements join only after all those of the previous round.
    pub fn only_extends(&self) -> bool {
        self.first.is_fixed() && !self.last.loses()
    }

    pub fn stands_still(&self) -> bool {
        self.elements() == 0
    }

    fn elements(&self) -> i128 {
        self.first.elements() + self.last.elements()
    }

    /// The cost model: the length that a range must exceed for this to beat starting afresh.
    pub fn break_even(&self, nested: bool) -> i128 {
        let short = if nested { limits::SHORT_SIDE } else { limits::SHORT_FOLD };
        short.max(self.elements() * limits::LEAST_REUSE)
    }
}

fn growth(expr: &Expr, round: &Round) -> Option<Growth> {
    let term = |(monomial, c): (&Vec<Expr>, i128)| {
        let (least, most) = match monomial.as_slice() {
            _ if !monomial.iter().any(|atom| round.varies(atom)) => (0, 0),
            [atom] if c.abs() < FAR => growth_of_atom(atom, round)?,
            _ => return None,
        };
        Some(((least * c).min(most * c), (least * c).max(most * c)))
    };
    let poly: Poly = estimate(expr);
    poly.terms().map(term).try_fold((0, 0), |(a, b), next| next.map(|(c, d)| (a + c, b + d)))
}

fn growth_of_atom(atom: &Expr, round: &Round) -> Option<Growth> {
    let divided = |dividend: &Expr, by: i128| {
        growth(dividend, round).map(|(least, most)| (least.div_euclid(by), -(-most).div_euclid(by)))
    };
    match atom.kind() {
        ExprKind::Var(var) => match round.steps.get(var) {
            Some(step) => step.as_constant().filter(|by| by.abs() < FAR).map(|by| (by, by)),
            None => round.creeping.get(var).map(|sign| ((sign * FAR).min(0), (sign * FAR).max(0))),
        },
        // A minimum or maximum moves like one of its operands.
        ExprKind::Cond(test, a, b) if matches!(test.kind(), ExprKind::Binary(op, ..) if op.is_comparison()) => {
            test.children().into_iter().try_for_each(|side| growth(side, round).map(drop))?;
            let (a, b) = (growth(a, round)?, growth(b, round)?);
            Some((a.0.min(b.0), a.1.max(b.1)))
        }
        ExprKind::Binary(BinOp::Div, dividend, by) => divided(dividend, by.as_int().filter(|by| *by > 0)?),
        ExprKind::Binary(BinOp::Shr, dividend, by) => {
            divided(dividend, 1 << by.as_int().filter(|by| (0..32).contains(by))?)
        }
        _ => None,
    }
}
