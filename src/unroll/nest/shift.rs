//! How a call moves its positions: the pointers and indices that say where its part of the data lies.

use crate::analysis::{Address, Poly, Program, gcd};
use crate::ir::{Expr, IntType, Var};
use crate::kernel::{is_total, moved};
use crate::tuning::{MOST_DIAGONAL_STEPS, MOST_SHARING_AXES};
use std::collections::{BTreeMap, BTreeSet};

/// For each position and each product of fixed parameters (such as a stride), how many of those
/// the position moves by. No entry is zero.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shift(BTreeMap<(Var, Vec<Expr>), Poly>);

/// The terms of `poly`, gathered by their factors that depend on `fixed` parameters alone.
pub fn by_fixed_factors(poly: &Poly, fixed: &BTreeSet<Var>) -> BTreeMap<Vec<Expr>, Poly> {
    let is_fixed = |atom: &Expr| !atom.any(&mut |part| part.as_var().is_some_and(|var| !fixed.contains(var)));
    let mut gathered = BTreeMap::<_, Poly>::new();
    for (monomial, coefficient) in poly.terms() {
        let (factors, others) = monomial.iter().cloned().partition(is_fixed);
        let entry = gathered.entry(factors).or_default();
        *entry = entry.clone() + Poly::term(others, coefficient);
    }
    gathered
}

impl Shift {
    /// The shift that passes each position its argument. `fits` is asked about arithmetic that may wrap.
    pub fn of<'a>(
        passed: impl IntoIterator<Item = (&'a Var, &'a Expr)>,
        fixed: &BTreeSet<Var>,
        ends: &[(&Var, &Var)],
        fits: &mut dyn FnMut(&Poly, IntType) -> bool,
    ) -> Option<Shift> {
        let mut shift = Shift::default();
        for (position, argument) in passed {
            let by = match position.ty().as_int() {
                // It is converted to the position's type wherever it is used, so it need only be congruent.
                Some(int) if int.bits > 1 => Poly::modulo(argument, int.bits, fits) - Poly::atom(&position.expr()),
                _ if !position.ty().pointee()?.innermost().is_void() => {
                    let address = Address::of(argument, fits);
                    // The base may also be the other end of a range.
                    let is_plain = address.base.as_var().is_some() && !position.ty().pointee()?.is_array();
                    let between = Poly::atom(&address.base) - Poly::atom(&position.expr());
                    (between.is_zero() || (is_plain && ends.contains(&(position, address.base.as_var()?))))
                        .then(|| between + address.offset)?
                }
                _ => return None,
            };
            shift.0.extend(
                by_fixed_factors(&by, fixed).into_iter().map(|(factors, by)| ((position.clone(), factors), by)),
            );
        }
        Some(shift)
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub fn mentions(&self, var: &Var) -> bool {
        self.0.values().any(|by| by.any(&mut |part| part.as_var() == Some(var)))
    }

    /// `self + times * other`
    pub fn plus(&self, times: &Poly, other: &Shift) -> Shift {
        let mut sum = self.clone();
        for (key, by) in &other.0 {
            let total = sum.0.remove(key).unwrap_or_default() + times.clone() * by;
            sum.0.extend((!total.is_zero()).then(|| (key.clone(), total)));
        }
        sum
    }

    /// The direction with constant entries of which this is `length` steps.
    pub fn direction(&self, length: &Poly) -> Option<Shift> {
        let (monomial, coefficient) = length.terms().next()?;
        let entry = |(key, by): (&(Var, Vec<Expr>), &Poly)| {
            let times = Poly::from(by.terms().find(|(own, _)| *own == monomial)?.1 / coefficient);
            (times.clone() * length == *by).then(|| (key.clone(), times))
        };
        self.0.iter().map(entry).collect::<Option<_>>().map(Shift)
    }

    /// This as a length and a direction.
    pub fn factored(&self) -> Option<(Poly, Shift)> {
        let some = self.0.values().next()?;
        let sign = some.terms().find(|(monomial, _)| !monomial.is_empty())?.1.signum();
        let length = some.divided(sign * some.terms().fold(0, |all, (_, coefficient)| gcd(all, coefficient)))?;
        Some((length.clone(), self.direction(&length)?))
    }

    /// How many steps in each of `directions` this is.
    pub fn coordinates(&self, directions: &[Shift]) -> Option<Vec<Poly>> {
        let along = |direction: &Shift| {
            let is_own =
                |key: &(Var, Vec<Expr>)| directions.iter().filter(|other| other.0.contains_key(key)).count() == 1;
            let (key, step) = direction.0.iter().find(|(key, _)| is_own(key))?;
            self.0.get(key).cloned().unwrap_or_default().divided(step.as_constant()?)
        };
        let coordinates: Vec<Poly> =
            directions.iter().map(along).collect::<Option<_>>().or_else(|| self.fewest_steps(directions))?;
        (Shift::along(&coordinates, directions) == *self).then_some(coordinates)
    }

    /// A guess at the coordinates where directions share their entries, as a row and a column do under a constant stride.
    fn fewest_steps(&self, directions: &[Shift]) -> Option<Vec<Poly>> {
        let monomials: BTreeSet<_> = self.0.values().flat_map(Poly::terms).map(|(monomial, _)| monomial).collect();
        let mut coordinates = vec![Poly::default(); directions.len()];
        for monomial in monomials {
            let entry = |(key, by): (&(Var, Vec<Expr>), &Poly)| {
                by.terms().find(|(own, _)| *own == monomial).map(|(_, coefficient)| (key.clone(), coefficient.into()))
            };
            let steps = Shift(self.0.iter().filter_map(entry).collect()).steps(directions)?;
            for (coordinate, steps) in coordinates.iter_mut().zip(steps) {
                *coordinate = coordinate.clone() + Poly::term(monomial.clone(), steps);
            }
        }
        Some(coordinates)
    }

    /// The fewest steps that make up a constant shift: a few in each direction, and any number in one.
    fn steps(&self, directions: &[Shift]) -> Option<Vec<i128>> {
        let Some((first, others)) = directions.split_first() else { return self.is_zero().then(Vec::new) };
        let (key, step) = first.0.first_key_value()?;
        let whole = self.0.get(key).and_then(|by| by.constant().checked_div(step.as_constant()?));
        let with = |count: i128| Some([vec![count], self.plus(&(-count).into(), first).steps(others)?].concat());
        let counts = (0..=MOST_DIAGONAL_STEPS).chain([-1]).chain(whole).filter(|_| others.len() < MOST_SHARING_AXES);
        counts.filter_map(with).min_by_key(|steps| steps.iter().map(|count| count.abs()).sum::<i128>())
    }

    pub fn along(coordinates: &[Poly], directions: &[Shift]) -> Shift {
        coordinates.iter().zip(directions).fold(Shift::default(), |sum, (times, direction)| sum.plus(times, direction))
    }

    /// How far it moves one position.
    pub fn of_position(&self, position: &Var) -> Poly {
        let own = self.0.iter().filter(|((var, _), _)| var == position);
        own.map(|((_, factors), by)| Poly::term(factors.clone(), 1) * by).sum()
    }

    /// The value of each position that moves.
    pub fn applied(&self, program: &Program) -> Option<BTreeMap<Var, Expr>> {
        // A call that is not cut along an axis never works out the stride of that axis.
        let target = Some(program.target())
            .filter(|_| self.0.keys().flat_map(|(_, all)| all).all(|factor| is_total(program, factor)))?;
        let value = |var: &Var| Some((var.clone(), moved(target, &var.expr(), &self.of_position(var))?));
        self.0.keys().map(|(var, _)| value(var)).collect()
    }
}
