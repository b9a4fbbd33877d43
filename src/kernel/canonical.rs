//! One spelling for each cell: a base, plus a polynomial in `ptrdiff_t`.
//!
//! ```text
//! (a + i * n)[j + 1]      =>      a[i * n + j + 1]
//! ```
//!
//! The polynomial is the index only if no unsigned operation wraps. Each such operation is noted,
//! for the guard to test.

use super::code::index_expr;
use crate::analysis::vars::is_stable;
use crate::analysis::{Address, Facts, Poly};
use crate::ir::{BinOp, Expr, ExprKind, IntType, Target, Var};
use crate::tuning::MOST_BOUNDED;
use std::collections::BTreeSet;

/// That each integer among `vars` is neither negative nor large.
pub fn bounded_facts<'a>(vars: impl IntoIterator<Item = &'a Var>) -> Facts {
    let mut facts = Facts::default();
    for value in vars.into_iter().filter(|var| var.ty().is_int()).map(|var| Poly::atom(&var.expr())) {
        facts.assume_non_negative(value.clone());
        facts.assume_non_negative(-value + MOST_BOUNDED);
    }
    facts
}

/// The test of what [`bounded_facts`] says about one value.
pub fn is_bounded(value: &Expr) -> Expr {
    let value = value.promoted();
    let unsigned = value.ty().as_int().map_or(value.clone(), |int| value.cast(&int.unsigned().into()));
    unsigned.op(BinOp::Le, Expr::int(MOST_BOUNDED, unsigned.ty()))
}

pub(super) struct Speller<'a> {
    target: &'a Target,
    indices: BTreeSet<Var>,
    pub fits: BTreeSet<(Poly, IntType)>,
    pub bounded: BTreeSet<Var>,
}

impl<'a> Speller<'a> {
    pub fn new<'v>(target: &'a Target, indices: impl IntoIterator<Item = &'v Var>) -> Self {
        Self {
            target,
            indices: indices.into_iter().cloned().collect(),
            fits: BTreeSet::new(),
            bounded: BTreeSet::new(),
        }
    }

    pub fn value(&mut self, expr: &Expr) -> Expr {
        let spelled = match expr.kind() {
            ExprKind::Deref(_) if !expr.ty().is_array() => self.cell(expr),
            ExprKind::Cast(wide) if expr.ty().is_int() => self.position(wide).map(|value| value.cast(expr.ty())),
            _ => self.position(expr),
        };
        spelled.unwrap_or_else(|| expr.map_children(&mut |child| self.value(child)))
    }

    fn cell(&mut self, cell: &Expr) -> Option<Expr> {
        let mut taken = Vec::new();
        let Address { base, offset } = Address::of_place(cell, &mut |poly, int| {
            taken.push((poly.clone(), int));
            true
        });
        let index = self.accept(&offset, taken)?;
        let start = Address { base: self.value(&base), offset: Poly::default() }.start();
        Some(if offset.is_zero() { start.deref() } else { start.index(index) })
    }

    /// An index that is used as a number.
    fn position(&mut self, expr: &Expr) -> Option<Expr> {
        if *expr.ty() != self.target.ptrdiff_t() || !self.varies(expr) {
            return None;
        }
        let mut taken = Vec::new();
        let value = Poly::exact(expr, &mut |poly, int| {
            // Large factors are meant to wrap.
            let plain = poly.terms().all(|(_, coefficient)| coefficient.abs() <= 4);
            taken.extend(plain.then(|| (poly.clone(), int)));
            plain
        });
        self.accept(&value, taken)
    }

    fn varies(&self, expr: &Expr) -> bool {
        self.indices.iter().any(|index| expr.mentions(index))
    }

    /// The expression for `poly`, if it and what was `taken` to fit are polynomials in the indices.
    fn accept(&mut self, poly: &Poly, taken: Vec<(Poly, IntType)>) -> Option<Expr> {
        let all = || taken.iter().map(|(poly, _)| poly).chain([poly]);
        let plain = |atom: &Expr| atom.as_var().is_some() || !self.varies(atom);
        if !all().flat_map(Poly::atoms).all(|atom| is_stable(atom, &BTreeSet::new()) && plain(atom))
            || all().any(|poly| index_expr(self.target, poly).is_none())
        {
            return None;
        }
        let vars = all().flat_map(Poly::atoms).filter_map(Expr::as_var);
        self.bounded.extend(vars.filter(|var| var.ty().is_int()).cloned());
        self.fits.extend(taken);
        index_expr(self.target, poly)
    }
}

/// A canonical expression with the offset of each cell changed, where `change` has an answer.
pub(super) fn with_offsets(target: &Target, expr: &Expr, change: &dyn Fn(&Poly) -> Option<Poly>) -> Expr {
    expr.replace(&mut |part| {
        let ExprKind::Offset(start, by) = part.kind() else { return None };
        let by = index_expr(target, &change(&Poly::exact(by, &mut |_, _| true))?)?;
        Some(with_offsets(target, start, change).offset(by))
    })
}
