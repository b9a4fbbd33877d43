//! Gives each key a value in terms of coordinates.
//!
//! | The key                                   | Its value at the coordinate `c`                   |
//! |-------------------------------------------|---------------------------------------------------|
//! | an integer                                | `c`                                               |
//! | a pointer that moves by offsets           | the first pointer plus `c`                        |
//! | a pointer that follows links              | node `c` of a [`List`]                            |
//! | one that follows from the others          | a sum of theirs; it has no axis                   |
//! | the element last taken, as `f(i+1, a[i])` | `a[c]`, or the first value where `c` is before all |

use super::invariants::is_invariant;
use super::list::{self, List};
use super::pointers::offset_from;
use crate::analysis::Poly;
use crate::ir::{BinOp, Expr, ExprKind, Type, Var};
use crate::tabulate::code::{ge, gt, le, lt};
use crate::tabulate::dependent::dependent_keys;
use crate::tabulate::limits;
use crate::tabulate::locals::without_casts;
use crate::tabulate::recurrence::{Recurrence, Site};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

#[derive(Clone)]
pub struct Axis {
    pub coordinate: Var,
    /// The outermost call's key, and its coordinate.
    pub key: Var,
    pub origin: Expr,
    /// The coordinates that every member's key can hold, with room to spare for arithmetic.
    pub limits: RangeInclusive<i128>,
    position: usize,
    role: Role,
}

#[derive(Clone)]
enum Role {
    Index,
    /// The key is this pointer plus the coordinate.
    Pointer(Var),
    /// A call passes the key on, or passes something that this coordinate of the caller determines.
    Remembers(Var),
}

impl Axis {
    pub fn remembers(&self) -> bool {
        matches!(self.role, Role::Remembers(_))
    }
}

pub struct Keys {
    pub axes: Vec<Axis>,
    /// By a key's position.
    pub values: Vec<Expr>,
    pub lists: Vec<List>,
    /// What the values rely on, in terms of the outermost call's keys.
    pub conditions: Vec<Expr>,
}

impl Keys {
    /// The members of `recurrence` have equally many keys.
    pub fn new(recurrence: &Recurrence) -> Result<Self, &'static str> {
        let (wide, first) = (recurrence.target.wide(true), &recurrence.root().keys);
        let mut keys = Self { axes: Vec::new(), values: Vec::new(), lists: Vec::new(), conditions: Vec::new() };
        for (position, key) in first.iter().enumerate() {
            let coordinate = Var::local(&format!("at_{}", key.name()), &wide);
            let list = list::link(recurrence, position).map(|link| List::new(key, link, &wide));
            let base = list.as_ref().map_or(key, |list| &list.nodes);
            let (role, origin, value) = match key.ty().is_int() {
                true => (Role::Index, key.expr().cast(&wide), coordinate.expr()),
                false if key.ty().is_pointer() => {
                    (Role::Pointer(base.clone()), Expr::int(0, &wide), base.expr().offset(&coordinate))
                }
                false => (Role::Index, Expr::int(0, &wide), key.expr()),
            };
            let limits = -limits::MAX_INDEX..=limits::MAX_INDEX;
            keys.axes.push(Axis { coordinate, key: key.clone(), origin, limits, position, role });
            keys.values.push(value);
            keys.lists.extend(list);
        }
        for axis in keys.axes.iter().filter(|axis| axis.key.ty().as_int().is_some_and(|int| int.bits > 32)) {
            let bound = |value: i128| Expr::int(value, &wide);
            let within = [ge(&axis.origin, bound(-limits::MAX_INDEX)), le(&axis.origin, bound(limits::MAX_INDEX))];
            keys.conditions.push(Expr::all(within));
        }
        keys.drop_dependents(recurrence, &wide);
        for at in 0..keys.axes.len() {
            if keys.remember(recurrence, at).is_none() {
                keys.axes[at].limits = limits_of(recurrence, keys.axes[at].position)?;
            }
        }
        if (1..=limits::MAX_AXES).contains(&keys.axes.len()) { Ok(keys) } else { Err("it has no index, or too many") }
    }

    /// The values of a member's `keys`.
    pub fn substitution(&self, keys: &[Var]) -> BTreeMap<Var, Expr> {
        keys.iter().zip(&self.values).map(|(key, value)| (key.clone(), value.cast(key.ty()))).collect()
    }

    /// The coordinates of a call, given its arguments in terms of the caller's coordinates.
    pub fn coordinates(&self, args: &[Expr], as_offset: &mut dyn FnMut(&Expr) -> Expr) -> Option<Vec<Expr>> {
        let each = |axis: &Axis| {
            let (arg, wide) = (&args[axis.position], axis.coordinate.ty());
            match &axis.role {
                Role::Index => Some(as_offset(arg).cast(wide)),
                Role::Pointer(base) => offset_from(base, &as_offset(arg), wide),
                Role::Remembers(_) if self.is_passed_on(axis, arg) => Some(axis.coordinate.expr()),
                Role::Remembers(source) => Some(source.expr()),
            }
        };
        self.axes.iter().map(each).collect()
    }

    fn is_passed_on(&self, axis: &Axis, arg: &Expr) -> bool {
        *without_casts(arg) == self.values[axis.position]
    }

    fn drop_dependents(&mut self, recurrence: &Recurrence, wide: &Type) {
        let dependents = dependent_keys(recurrence);
        for (position, leaders) in &dependents {
            let travelled = |(at, sign): &(usize, i128)| {
                let Axis { coordinate, origin, .. } = &self.axes[*at];
                if *sign > 0 { coordinate - origin } else { origin - coordinate }
            };
            let moved = leaders.iter().map(travelled).reduce(|a, b| a + b).unwrap_or_else(|| Expr::int(0, wide));
            let Axis { key, origin, .. } = &self.axes[*position];
            self.values[*position] = if key.ty().is_pointer() { key.expr().offset(moved) } else { origin + moved };
        }
        self.axes.retain(|axis| !dependents.contains_key(&axis.position));
    }

    /// The argument at `position` of each call, in terms of coordinates.
    fn arguments(&self, recurrence: &Recurrence, position: usize) -> Vec<Expr> {
        let each = |(caller, site): (usize, Site)| {
            site.args[position].substitute(&self.substitution(&recurrence.members[caller].keys))
        };
        recurrence.sites().map(each).collect()
    }

    /// Lets an axis stand for the place that its key was taken from, if that is how calls set it.
    fn remember(&mut self, recurrence: &Recurrence, at: usize) -> Option<()> {
        let Axis { key, coordinate, position, .. } = self.axes[at].clone();
        let ty = key.ty();
        // A byte has so few values that it is the better index itself.
        let is_suited = ty.is_scalar() && ty.as_int().is_none_or(|int| int.bits > 8);
        if !is_suited || recurrence.members.iter().any(|member| member.keys[position].ty() != ty) {
            return None;
        }
        let mut taken = self.arguments(recurrence, position);
        taken.retain(|arg| *without_casts(arg) != self.values[position].cast(ty));
        taken.dedup();
        let [value] = taken.as_slice() else { return None };
        let source =
            self.axes.iter().find(|axis| axis.position != position && value.mentions(&axis.coordinate))?.clone();
        let mut known =
            [recurrence.context.clone(), recurrence.root().keys.clone(), vec![source.coordinate.clone()]].concat();
        known.extend(self.lists.iter().map(|list| list.nodes.clone()));
        let is_data = ty.is_pointer() || value.any(&mut |part| matches!(part.kind(), ExprKind::Deref(_)));
        if !is_data || !is_invariant(value, &known) || value.mentions(&key) {
            return None;
        }
        let direction = self.direction(recurrence, &source)?;
        let is_first = if direction > 0 { lt(&coordinate, &source.origin) } else { gt(&coordinate, &source.origin) };
        let there = value.substitute(&[(source.coordinate.clone(), coordinate.expr())].into());
        self.values[position] = Expr::new(ExprKind::Cond(is_first, key.expr(), there.cast(ty)), ty.clone());
        self.axes[at].origin = source.origin.op(if direction > 0 { BinOp::Sub } else { BinOp::Add }, 1);
        self.axes[at].role = Role::Remembers(source.coordinate);
        Some(())
    }

    /// The one way in which calls move along `axis`.
    fn direction(&self, recurrence: &Recurrence, axis: &Axis) -> Option<i128> {
        let bits = match &axis.role {
            Role::Index => axis.key.ty().as_int().filter(|int| int.bits >= 32)?.bits,
            Role::Pointer(base) if self.lists.iter().any(|list| list.nodes == *base) => {
                return list::only_advances(recurrence, axis.position).then_some(1);
            }
            Role::Pointer(_) => 0,
            Role::Remembers(_) => return None,
        };
        let step = |(caller, site): (usize, Site)| {
            let (arg, key) = (&site.args[axis.position], &recurrence.members[caller].keys[axis.position]);
            let value = if bits == 0 { Poly::of(arg) } else { Poly::modulo(arg, bits, &mut |_, _| false) };
            (value - Poly::atom(&key.expr())).as_constant().filter(|step| step.abs() <= limits::MAX_COEFFICIENT)
        };
        let steps: Vec<_> = recurrence.sites().map(step).collect::<Option<_>>()?;
        [1, -1].into_iter().find(|sign| steps.iter().all(|step| step * sign >= 0))
    }
}

fn limits_of(recurrence: &Recurrence, position: usize) -> Result<RangeInclusive<i128>, &'static str> {
    let (first, mut low, mut high) = (recurrence.root().keys[position].ty(), -limits::MAX_INDEX, limits::MAX_INDEX);
    for ty in recurrence.members.iter().map(|member| member.keys[position].ty()) {
        match ty.as_int() {
            Some(int) if first.is_int() => {
                let most = if int.bits > 32 { limits::MAX_INDEX } else { limits::MAX_NARROW_INDEX };
                (low, high) = (low.max(int.lowest()).max(-most), high.min(int.highest()).min(most));
            }
            None if ty.is_pointer() && ty == first => {}
            _ => return Err("an argument that changes is neither an integer nor a pointer"),
        }
    }
    Ok(low..=high)
}
