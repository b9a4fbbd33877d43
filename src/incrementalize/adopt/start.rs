//! Step 4: folds the initialization into the loop.
//!
//! A range that starts with at most one element and gains one a round was empty a round before the
//! first. The values of that empty range go before the loop, and every round is an update.

use super::Setting;
use crate::incrementalize::derive::Pace;
use crate::incrementalize::exprs::mentions_any;
use crate::incrementalize::find::{Found, Presence};
use crate::incrementalize::shape::Side;

/// Whether the loop may start from the values of an empty range.
pub fn can_fold(found: &Found, setting: &Setting) -> bool {
    let is_undisturbed = setting.intact.is_none() && !setting.is_disturbed;
    is_undisturbed && found.presence == Presence::Always && found.columns.is_none() && starts_empty(found, setting)
}

fn starts_empty(found: &Found, setting: &Setting) -> bool {
    let (round, span, motion) = (setting.round, &found.plan.span, &found.plan.motion);
    let gains_one = |side: Side| {
        motion.end(side).joins && motion.end(side).pace == Pace::Exactly(true) && motion.end(side.other()).is_fixed()
    };
    if !Side::BOTH.into_iter().any(gains_one) || span.exprs().iter().any(|end| mentions_any(end, &round.erratic)) {
        return false;
    }
    let first = span.map(&mut |end| end.substitute(&round.starts));
    let at_first = round.facts_before.with(&first.entered, true);
    let mut later = found.known.facts.with(&span.entered, true);
    later.assume_non_negative(span.reach(&mut |end| later.poly(end)) - 1);
    at_first.proves_non_negative(&-first.reach(&mut |end| at_first.poly(end)))
        && later.proves(&round.earlier(&span.entered, &1.into()))
}
