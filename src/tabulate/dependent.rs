//! Keys that follow from the others, as a length that shrinks while a pointer advances.
//!
//! If every call changes a key by the same signed sum of its changes to some others, the key is its
//! first value plus that sum of theirs. It then needs no axis in a table, and no place in a memo's key.

use super::recurrence::Recurrence;
use crate::analysis::Poly;
use crate::ir::{Expr, Var};
use std::collections::{BTreeMap, BTreeSet};

/// Positions of other keys, each with the sign of its change.
pub type Leaders = Vec<(usize, i128)>;

/// What the calls do to one key.
struct Motion {
    /// By call: the change, modulo 2^`bits`.
    steps: Vec<Poly>,
    bits: u32,
    may_wrap: bool,
}

/// By a key's position: the keys that it follows, none of which follows another.
pub fn dependent_keys(recurrence: &Recurrence) -> BTreeMap<usize, Leaders> {
    let keys = &recurrence.root().keys;
    let same_types = |other: &[Var]| other.iter().map(Var::ty).eq(keys.iter().map(Var::ty));
    if !recurrence.members.iter().all(|member| same_types(&member.keys)) {
        return BTreeMap::new();
    }
    let motions: BTreeMap<_, _> = (0..keys.len()).filter_map(|at| Some((at, motion(recurrence, at)?))).collect();
    // Conditions are mostly about integers, so those are the better axes.
    let mut order: Vec<_> = motions.keys().copied().rev().collect();
    order.sort_by_key(|at| !keys[*at].ty().is_pointer());
    let (mut found, mut leading) = (BTreeMap::new(), BTreeSet::new());
    for at in order {
        let own = &motions[&at];
        let may_lead = |other: &&usize| {
            **other != at
                && !found.contains_key(*other)
                && (!motions[other].may_wrap || motions[other].bits >= own.bits)
        };
        let others = motions.keys().filter(may_lead);
        let singles: Leaders = others.flat_map(|other| [(*other, 1), (*other, -1)]).collect();
        let pairs = singles.iter().flat_map(|a| singles.iter().filter(|b| a.0 <= b.0).map(|b| vec![*a, *b]));
        let explains = |leaders: &Leaders| {
            let sum =
                |call: usize| leaders.iter().map(|(other, sign)| motions[other].steps[call].clone() * *sign).sum();
            own.steps.iter().enumerate().all(|(call, step)| *step == sum(call))
        };
        let leaders = singles.iter().map(|single| vec![*single]).chain(pairs).find(explains);
        if let Some(leaders) = leaders.filter(|_| !leading.contains(&at)) {
            leading.extend(leaders.iter().map(|(other, _)| *other));
            found.insert(at, leaders);
        }
    }
    found
}

/// `None` unless each step is made of values so narrow that the sum of all steps fits 64 bits.
fn motion(recurrence: &Recurrence, at: usize) -> Option<Motion> {
    let ty = recurrence.root().keys[at].ty();
    let bits = if ty.is_pointer() { u32::MAX } else { ty.as_int().filter(|int| int.bits > 1)?.bits };
    let mut motion = Motion { steps: Vec::new(), bits, may_wrap: false };
    for (caller, site) in recurrence.sites() {
        let (arg, key) = (&site.args[at], recurrence.members[caller].keys[at].expr());
        let value = if ty.is_pointer() { Poly::of(arg) } else { Poly::modulo(arg, bits, &mut |_, _| false) };
        motion.may_wrap |= value != Poly::of(arg);
        motion.steps.push(value - Poly::atom(&key));
    }
    let is_narrow = |(product, factor): (&Vec<Expr>, i128)| match product.as_slice() {
        [] => factor.abs() < 1 << 31,
        [atom] => factor.abs() <= 2 && atom.ty().as_int().is_some_and(|int| int.bits <= 32),
        _ => false,
    };
    let is_narrow = motion.steps.iter().flat_map(Poly::terms).all(is_narrow);
    is_narrow.then_some(motion)
}
