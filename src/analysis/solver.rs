//! Refutes systems of linear inequalities over the integers, by Fourier-Motzkin elimination.
//!
//! Each product of atoms is an unknown of its own. "Not refuted" is always a safe answer, and is
//! given when the work or a coefficient grows too large.

use super::Poly;
use std::collections::{BTreeMap, BTreeSet};

const MOST_ROWS: usize = 400;
const MOST_CASES: u32 = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Formula {
    NonNegative(Poly),
    All(Vec<Formula>),
    Any(Vec<Formula>),
}

impl Formula {
    pub fn each_poly<'a>(&'a self, f: &mut dyn FnMut(&'a Poly)) {
        match self {
            Formula::NonNegative(poly) => f(poly),
            Formula::All(parts) | Formula::Any(parts) => parts.iter().for_each(|part| part.each_poly(f)),
        }
    }
}

/// Whether the formulas certainly cannot all hold.
pub(super) fn refuted(formulas: Vec<&Formula>) -> bool {
    split(Vec::new(), formulas, &mut MOST_CASES.clone())
}

fn split<'a>(mut known: Vec<&'a Poly>, mut pending: Vec<&'a Formula>, budget: &mut u32) -> bool {
    let mut choices = Vec::new();
    while let Some(formula) = pending.pop() {
        match formula {
            Formula::NonNegative(poly) => known.push(poly),
            Formula::All(parts) => pending.extend(parts),
            Formula::Any(_) => choices.push(formula),
        }
    }
    if *budget == 0 {
        return false;
    }
    *budget -= 1;
    if infeasible(&known) {
        return true;
    }
    choices.reverse();
    let Some(Formula::Any(cases)) = choices.pop() else { return false };
    cases.iter().all(|case| split(known.clone(), [choices.as_slice(), &[case]].concat(), budget))
}

/// Coefficients of the unknowns, with the least constant that is known to make the sum non-negative.
type Rows = BTreeMap<Vec<i128>, i128>;

pub fn gcd(a: i128, b: i128) -> i128 {
    if b == 0 { a.abs() } else { gcd(b, a % b) }
}

/// Adds a row, tightened to the integers. True if it is a contradiction by itself.
fn add(rows: &mut Rows, mut row: Vec<i128>, constant: i128) -> bool {
    let divisor = row.iter().fold(0, |all, coefficient| gcd(all, *coefficient));
    if divisor == 0 {
        return constant < 0;
    }
    row.iter_mut().for_each(|coefficient| *coefficient /= divisor);
    let constant = constant.div_euclid(divisor);
    rows.entry(row).and_modify(|known| *known = constant.min(*known)).or_insert(constant);
    false
}

fn infeasible(polys: &[&Poly]) -> bool {
    let polys = || polys.iter().filter(|poly| !poly.is_huge());
    let unknowns: BTreeSet<_> =
        polys().flat_map(|poly| poly.terms()).map(|(m, _)| m).filter(|m| !m.is_empty()).collect();
    let columns: BTreeMap<_, usize> = unknowns.into_iter().zip(0..).collect();
    let mut rows = Rows::new();
    for poly in polys() {
        let mut row = vec![0; columns.len()];
        poly.terms().filter(|(monomial, _)| !monomial.is_empty()).for_each(|(monomial, c)| row[columns[monomial]] = c);
        if add(&mut rows, row, poly.constant()) {
            return true;
        }
    }
    while let Some(column) = cheapest(&rows, columns.len()) {
        let (mut involved, mut kept) = (Vec::new(), rows);
        kept.retain(|row, constant| {
            involved.extend((row[column] != 0).then(|| (row.clone(), *constant)));
            row[column] == 0
        });
        for (lower, c) in involved.iter().filter(|(row, _)| row[column] > 0) {
            for (upper, d) in involved.iter().filter(|(row, _)| row[column] < 0) {
                let mix = |x: i128, y: i128| {
                    x.checked_mul(-upper[column])?
                        .checked_add(y.checked_mul(lower[column])?)
                        .filter(|sum| *sum != i128::MIN)
                };
                let row = lower.iter().zip(upper).map(|(x, y)| mix(*x, *y)).collect::<Option<Vec<_>>>();
                if row.zip(mix(*c, *d)).is_some_and(|(row, constant)| add(&mut kept, row, constant)) {
                    return true;
                }
            }
        }
        if kept.len() > MOST_ROWS {
            return false;
        }
        rows = kept;
    }
    false
}

/// The unknown to eliminate next: one with unit coefficients if possible, since that loses nothing.
fn cheapest(rows: &Rows, columns: usize) -> Option<usize> {
    // By column, for the lower and the upper bounds: how many there are, and whether one has a factor.
    let mut bounds = vec![[(0usize, false); 2]; columns];
    for row in rows.keys() {
        let (row, bounds) = (row.as_slice(), bounds.as_mut_slice());
        for column in 0..columns {
            if row[column] != 0 {
                let side = &mut bounds[column][usize::from(row[column] < 0)];
                *side = (side.0 + 1, side.1 || row[column].abs() > 1);
            }
        }
    }
    let used = bounds.iter().enumerate().filter(|(_, [lower, upper])| lower.0 + upper.0 > 0);
    used.min_by_key(|(_, [lower, upper])| (lower.1 && upper.1, lower.0 * upper.0)).map(|(column, _)| column)
}
