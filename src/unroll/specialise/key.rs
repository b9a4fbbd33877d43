//! What a copy of a function knows about its arguments.

use crate::analysis::{Facts, Poly};
use crate::ir::{Expr, IntType, Var};
use std::collections::BTreeMap;

/// One parameter. A `base` is the position of a parameter that is itself `Free`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Known {
    Free,
    Value(i128),
    /// `base + by`. In a `natural` range of integers both ends lie between 0 and [`ceiling`], so
    /// that a midpoint rounds down and does not wrap.
    Above {
        base: usize,
        by: i128,
        natural: bool,
    },
    /// `base * by`, where both are positive and the product is at most [`ceiling`].
    Times {
        base: usize,
        by: i128,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub function: Var,
    pub known: Vec<Known>,
}

/// The largest end of a range. Two unsigned ends can be added; that signed ones can is the user's promise.
pub fn ceiling(int: IntType) -> i128 {
    if int.signed { int.highest() } else { int.highest() / 2 }
}

impl Known {
    /// What `args[high]` is, if it lies a constant above `args[base]`.
    pub fn above(args: &[Expr], base: usize, high: usize, natural: bool, facts: &Facts) -> Option<Known> {
        let (from, to) = (facts.poly(&args[base]), facts.poly(&args[high]));
        let by = (to.clone() - &from).as_constant().filter(|by| i32::try_from(*by).is_ok())?;
        let holds = match args[base].ty().as_int() {
            Some(int) if natural => facts.proves_non_negative(&from) && is_below_ceiling(&to, int, facts),
            _ => true,
        };
        holds.then_some(Known::Above { base, by, natural })
    }

    /// What `args[product]` is, if it is a constant multiple of `args[base]`.
    pub fn times(args: &[Expr], base: usize, product: usize, facts: &Facts) -> Option<Known> {
        let (unit, whole) = (facts.poly(&args[base]), facts.poly(&args[product]));
        let by = ratio(&whole, &unit).filter(|by| *by > 0)?;
        let in_range = is_below_ceiling(&whole, args[base].ty().as_int()?, facts);
        (in_range && facts.proves_non_negative(&(unit - 1))).then_some(Known::Times { base, by })
    }
}

/// The constant by which `unit` must be multiplied to give `whole`.
fn ratio(whole: &Poly, unit: &Poly) -> Option<i128> {
    let by = whole.terms().next()?.1 / unit.terms().next()?.1;
    (unit.clone() * by == *whole).then_some(by)
}

/// For the value of an expression of the type `int`.
fn is_below_ceiling(value: &Poly, int: IntType, facts: &Facts) -> bool {
    int.signed || facts.proves_non_negative(&(Poly::from(ceiling(int)) - value))
}

impl Key {
    /// The parameters or arguments that the copy still takes.
    pub fn free<T: Clone>(&self, all: &[T]) -> Vec<T> {
        all.iter().zip(&self.known).filter(|(_, known)| **known == Known::Free).map(|(item, _)| item.clone()).collect()
    }

    /// The other parameters in terms of those.
    pub fn values(&self, params: &[Var]) -> BTreeMap<Var, Expr> {
        let value = |param: &Var, known: Known| {
            let constant = |value: i128| Expr::int(value, param.ty());
            Some(match known {
                Known::Free => return None,
                Known::Value(value) => constant(value),
                Known::Above { base, by, .. } if param.ty().is_pointer() => {
                    params[base].expr().offset(Expr::int(by, &crate::ir::Type::int())).cast(param.ty())
                }
                Known::Above { base, by: by @ 0.., .. } => &params[base] + constant(by),
                Known::Above { base, by, .. } => &params[base] - constant(-by),
                Known::Times { base, by } => constant(by) * &params[base],
            })
        };
        params
            .iter()
            .zip(&self.known)
            .filter_map(|(param, known)| Some((param.clone(), value(param, *known)?)))
            .collect()
    }

    /// What holds of the free parameters.
    pub fn facts(&self, params: &[Var]) -> Facts {
        let mut facts = Facts::default();
        for known in &self.known {
            let (base, least, scale, by) = match *known {
                Known::Above { base, by, natural: true } => (base, 0, 1, by),
                Known::Times { base, by } => (base, 1, by, 0),
                _ => continue,
            };
            let (value, Some(int)) = (Poly::atom(&params[base].expr()), params[base].ty().as_int()) else { continue };
            let other = value.clone() * scale + by;
            facts.assume_non_negative(value - least);
            facts.assume_non_negative(Poly::from(ceiling(int)) - &other);
            if !int.signed && by < 0 {
                facts.assume_non_negative(other);
            }
        }
        facts
    }

    /// The constants in the key, in the order of the parameters.
    pub fn numbers(&self) -> impl Iterator<Item = i128> {
        self.known.iter().filter_map(|known| match known {
            Known::Free => None,
            Known::Value(by) | Known::Above { by, .. } | Known::Times { by, .. } => Some(*by),
        })
    }
}
