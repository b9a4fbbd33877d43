//! Step 2: derives how a fold follows from its value in the previous round.
//!
//! First find the *shift*: the `s` for which the element at `k` now is the element at `k + s` a round
//! ago. That tells how many elements each end of the range gains or loses. Then one of three rules holds.
//!
//! - *Resume.* Only the far end moves, and the initial state is the same: the two rounds pass
//!   through the same states. This holds for any step whatever.
//! - *Combine.* The state consists of reductions: elements may join at either end, and leave by the
//!   inverse or, where there is none, by way of cached partial results.
//! - *Roll.* The step is Horner's rule, and the window slides by one (`horner.rs`).
//!
//! A term that changes from round to round is first split into auxiliary terms that do not
//! (`factor.rs`), or shown to change by the same amount at every index (`drift.rs`).

mod drift;
mod factor;
mod horner;
mod interchange;
mod motion;

pub use horner::Horner;
pub use motion::{Motion, Pace};

use super::exprs::{bits, estimate, mentions_any};
use super::limits;
use super::shape::same::same;
use super::shape::{Known, Monoid, Op, Reduction, Round, Side, Site, Span, reductions, without_widening};
use crate::ir::{Block, Expr, ExprKind, Stmt, Var, any_stmt, each_stmt};
use crate::safety;

/// One carried reduction.
#[derive(Clone)]
pub struct Part {
    pub monoid: Monoid,
    pub term: Expr,
    /// What a round adds to every term that stays.
    pub drift: Option<Expr>,
    /// Stands for the reduction in the plan's results.
    pub value: Var,
}

/// `var` is to be combined with `value`, which is in terms of the parts.
pub struct Retrieval {
    pub var: Var,
    pub monoid: Monoid,
    pub value: Expr,
}

pub enum Method {
    Resume,
    Combine { parts: Vec<Part>, results: Vec<Retrieval> },
    Roll(Horner),
}

pub struct Plan {
    /// The range that moves. After an interchange it is not the site's own.
    pub span: Span,
    pub motion: Motion,
    pub method: Method,
}

/// Why there is no plan, if the ranges of two rounds overlap so that one might have been expected.
pub type Objection = Option<String>;

/// `sporadic` says that rounds may skip the site.
pub fn derive(site: &Site, round: &Round, known: &Known, sporadic: bool) -> Result<Plan, Objection> {
    let plan = match sporadic.then(|| solve(&Problem { site, round, known, sporadic })) {
        Some(Ok(plan)) => plan,
        _ => solve(&Problem { site, round, known, sporadic: false })?,
    };
    let least = plan.motion.break_even(!site.is_flat()).max(plan.least_cached().unwrap_or(0));
    let shortfall = -plan.span.reach(&mut estimate) + least - 1;
    if known.facts.proves_non_negative(&shortfall) { Err(None) } else { Ok(plan) }
}

fn solve(problem: &Problem) -> Result<Plan, Objection> {
    let Problem { site, known, .. } = *problem;
    let plan = |motion, method| Plan { span: site.span.clone(), motion, method };
    if let Some(motion) = problem.prefix(Motion::only_extends) {
        return Ok(plan(motion, Method::Resume));
    }
    let combined = reductions(site, known).map_err(|var| problem.irregular(&var)).and_then(|all| {
        problem.combine(&site.span, &all).or_else(|objection| {
            let (span, turned) = interchange::interchange(&site.span, &all, known).ok_or(objection.clone())?;
            problem.combine(&span, &turned).map_err(|other| objection.or(other))
        })
    });
    combined.or_else(|objection| {
        let rewound =
            problem.prefix(|motion| motion.end(Side::First).is_fixed()).map(|motion| plan(motion, Method::Resume));
        rewound
            .or_else(|| problem.rolling().map(|(motion, horner)| plan(motion, Method::Roll(horner))))
            .ok_or(objection)
    })
}

struct Problem<'a> {
    site: &'a Site,
    round: &'a Round<'a>,
    known: &'a Known<'a>,
    sporadic: bool,
}

impl Problem<'_> {
    /// The ways in which `span` may move, unless it has a fixed length that is too short to gain.
    fn motions(&self, span: &Span) -> Vec<Motion> {
        let (mut all, reach) = (Motion::candidates(span, self.round, self.sporadic), span.reach(&mut estimate));
        all.retain(|motion| reach.as_constant().is_none_or(|reach| reach >= motion.break_even(!self.site.is_flat())));
        all
    }

    /// The motions under which the site's step is the step of the previous round.
    fn steady(&self) -> impl Iterator<Item = Motion> {
        let (mut exprs, own) = (Vec::new(), self.site.own());
        each_stmt(&self.site.body, &mut |stmt| exprs.extend(stmt.exprs()));
        let is_regular = !exprs.iter().any(|expr| mentions_any(expr, &(&self.round.erratic - &own)));
        let motions = if is_regular { self.motions(&self.site.span) } else { Vec::new() };
        motions.into_iter().filter(move |motion| {
            let back = self.round.back_along(&self.site.span.index, motion.shift);
            exprs.iter().all(|expr| same(expr, &back)) || safety::is_off("carry-same-step")
        })
    }

    /// A `wanted` motion under which the site passes through the states of the previous round.
    fn prefix(&self, wanted: fn(&Motion) -> bool) -> Option<Motion> {
        let starts_alike =
            |var| self.site.initial.get(var).is_some_and(|value| self.round.keeps(value, &self.round.back()));
        (self.site.state.iter().all(starts_alike) || safety::is_off("carry-same-start"))
            .then(|| self.steady().find(wanted))?
    }

    fn rolling(&self) -> Option<(Motion, Horner)> {
        let horner = horner::horner(self.site, self.known.cx).filter(|horner| !self.round.varies(&horner.base))?;
        let is_one = |motion: &Motion, side, joins| {
            motion.end(side).pace == Pace::Exactly(true) && motion.end(side).joins == joins
        };
        let motion =
            self.steady().find(|motion| is_one(motion, Side::First, false) && is_one(motion, Side::Last, true))?;
        let is_worth = horner.term.mentions(&self.site.span.index) && !self.may_abort();
        is_worth.then_some((motion, horner))
    }

    fn may_abort(&self) -> bool {
        any_stmt(&self.site.body, &mut |stmt| {
            self.known.cx.call_of(stmt).is_some_and(|(_, does)| does.aborts.is_some())
        })
    }

    fn irregular(&self, var: &Var) -> Objection {
        let (name, motion) = (var.name(), self.steady().next()?);
        Some(match (motion.only_extends(), var.ty().is_floating()) {
            (true, _) => {
                format!("'{name}' does not start each round from the same value; give each round a total of its own")
            }
            (false, true) => format!(
                "regrouping the floating-point '{name}' would change its rounding; only a prefix can be extended"
            ),
            (false, false) => format!(
                "'{name}' is no sum, product, count, bitwise reduction, minimum or maximum, so only a prefix can be extended"
            ),
        })
    }

    fn combine(&self, span: &Span, all: &[Reduction]) -> Result<Plan, Objection> {
        if all.iter().all(|reduction| reduction.monoid.op == Op::Sum && !reduction.term.mentions(&span.index)) {
            return Err(None);
        }
        let mut objection = None;
        for motion in self.motions(span) {
            match self.parts(span, &motion, all) {
                Ok(method) => return Ok(Plan { span: span.clone(), motion, method }),
                Err(why) => objection = objection.or(why),
            }
        }
        Err(objection)
    }

    fn parts(&self, span: &Span, motion: &Motion, all: &[Reduction]) -> Result<Method, Objection> {
        let (mut parts, mut results) = (Vec::<Part>::new(), Vec::new());
        let change = Change { round: self.round, known: self.known, span, motion };
        for reduction in all {
            let mut carry = |monoid: Monoid, term: Expr, drift: Option<Expr>| {
                let known = parts.iter().position(|part| (&part.monoid, &part.term) == (&monoid, &term));
                let at = known.unwrap_or_else(|| {
                    let value = Var::local(&format!("{}_kept", reduction.var.name()), &monoid.ty);
                    parts.push(Part { monoid, term, drift, value });
                    parts.len() - 1
                });
                parts[at].value.expr()
            };
            let value = if change.keeps(&reduction.term) {
                carry(reduction.monoid.clone(), reduction.term.clone(), None)
            } else if let Some(value) =
                factor::factor(reduction, &change, &mut |monoid, term| carry(monoid, term, None))
            {
                value
            } else {
                carry(reduction.monoid.clone(), reduction.term.clone(), Some(drift::drift(reduction, &change)?))
            };
            results.push(Retrieval { var: reduction.var.clone(), monoid: reduction.monoid.clone(), value });
        }
        let cached = parts.iter().find(|part| part.monoid.inverse().is_none());
        if let Some(part) = cached.filter(|_| Side::BOTH.iter().all(|side| motion.end(*side).loses())) {
            return Err(Some(format!(
                "a {} cannot be carried over a range that shrinks at both ends",
                part.monoid.op.name()
            )));
        }
        if parts.len() > limits::MOST_PARTS || self.may_abort() {
            Err(None)
        } else {
            Ok(Method::Combine { parts, results })
        }
    }
}

/// A round, as it bears on the terms of one range.
struct Change<'a> {
    round: &'a Round<'a>,
    known: &'a Known<'a>,
    span: &'a Span,
    motion: &'a Motion,
}

impl Change<'_> {
    /// Whether `term` is at each index what it was at that element a round ago.
    fn keeps(&self, term: &Expr) -> bool {
        self.round.keeps(term, &self.round.back_along(&self.span.index, self.motion.shift))
            || safety::is_off("carry-same-term")
    }
}

impl Plan {
    pub fn parts(&self) -> &[Part] {
        if let Method::Combine { parts, .. } = &self.method { parts } else { &[] }
    }

    /// Whether `part` needs its partial results cached, because elements leave and it has no inverse.
    pub fn caches(&self, part: &Part) -> bool {
        part.monoid.inverse().is_none() && self.motion.losing().is_some()
    }

    /// The length that a range must exceed for its cache to pay, if the C compiler vectorises the site well.
    pub fn least_cached(&self) -> Option<i128> {
        let is_cheap = |part: &Part| {
            let is_load = matches!(without_widening(&part.term).kind(), ExprKind::Deref(_));
            self.caches(part) && part.monoid.op.selects() && is_load && bits(&part.monoid.ty) <= 32
        };
        (!self.parts().is_empty() && self.parts().iter().all(is_cheap)).then_some(limits::SHORT_SELECTION)
    }

    /// What the carried values are computed from, besides the site's own step.
    pub fn inputs(&self, site: &Site) -> Block {
        self.parts().iter().map(|part| Stmt::eval(part.term.clone())).chain(self.initial_values(site)).collect()
    }

    /// The initial values on which the carried values depend.
    pub fn initial_values(&self, site: &Site) -> Block {
        let matters = |value: &Expr| {
            matches!(self.method, Method::Resume)
                || self.parts().iter().any(|part| part.term.any(&mut |inner| inner == value))
        };
        site.initial.values().filter(|value| matters(value)).cloned().map(Stmt::eval).collect()
    }
}
