//! A loop nest as a box of points, with the same statements at each.

use super::canonical::Speller;
use crate::analysis::Poly;
use crate::analysis::symbolic::Store;
use crate::ir::{Block, Expr, ExprKind, IntType, Target, Var};
use std::collections::{BTreeMap, BTreeSet};

/// One loop. Its counter runs from 0 to below `extent`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Axis {
    pub index: Var,
    pub extent: Poly,
    /// A table of rising values that the index takes, where that is not the counter itself.
    pub positions: Option<Var>,
}

/// A local that the innermost loop carries from round to round.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sum {
    pub var: Var,
    pub first: Expr,
    pub next: Expr,
}

/// The stores are made once after every `chunk` rounds of one axis, from sums over those rounds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fold {
    pub index: Var,
    pub chunk: Poly,
    /// Takes the place of `chunk` where the chunks differ in length.
    pub search: Option<Search>,
    pub sums: Vec<Sum>,
}

/// Statements that return the end of the chunk that starts `at` a point, or that point if they cannot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Search {
    pub at: Var,
    pub body: Block,
}

/// Cells that are spelled differently are taken to be different, which the guard tests.
#[derive(Clone, Debug)]
pub struct Nest {
    pub axes: Vec<Axis>,
    /// Their values read memory as it was before the point.
    pub stores: Vec<Store>,
    pub fold: Option<Fold>,
    /// The cells that the original touches at every point, whatever the data.
    pub certain: BTreeSet<Expr>,
    /// Arithmetic that was taken not to wrap: each value must lie in its type at every point.
    pub fits: BTreeSet<(Poly, IntType)>,
    /// Integers that were taken to be small and not negative.
    pub bounded: BTreeSet<Var>,
    /// A point makes one store, after all its loads.
    pub stores_last: bool,
    /// It is known that no two points off a reduction's line store to one cell.
    pub distinct: bool,
    /// A cell's updates give the same result in any order.
    pub commutes: bool,
}

impl Nest {
    pub fn sums(&self) -> &[Sum] {
        self.fold.as_ref().map_or(&[], |fold| &fold.sums)
    }

    /// Everything that a point evaluates.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let stores = self.stores.iter().flat_map(|store| [&store.target, &store.value]);
        stores.chain(self.sums().iter().flat_map(|sum| [&sum.first, &sum.next]))
    }

    pub fn mentions(&self, var: &Var) -> bool {
        self.exprs().any(|expr| expr.mentions(var))
    }

    pub(super) fn is_target(&self, expr: &Expr) -> bool {
        self.stores.iter().any(|store| store.target == *expr)
    }

    pub(super) fn is_sum(&self, expr: &Expr) -> bool {
        self.sums().iter().any(|sum| expr.as_var() == Some(&sum.var))
    }

    /// Whether the points along `index` all update the same cells.
    pub fn reduces(&self, index: &Var) -> bool {
        self.stores.iter().all(|store| !store.target.mentions(index))
    }

    pub fn axis_mut(&mut self, index: &Var) -> Option<&mut Axis> {
        self.axes.iter_mut().find(|axis| axis.index == *index)
    }

    pub(super) fn map(&mut self, f: &mut dyn FnMut(&Expr) -> Expr) {
        for store in &mut self.stores {
            (store.target, store.value) = (f(&store.target), f(&store.value));
        }
        for sum in self.fold.iter_mut().flat_map(|fold| &mut fold.sums) {
            (sum.first, sum.next) = (f(&sum.first), f(&sum.next));
        }
        self.certain = self.certain.iter().map(f).collect();
    }

    /// The nest with indices replaced by linear forms, all at once. Its axes stay as they are.
    pub fn reindexed(&self, target: &Target, values: &BTreeMap<Var, Poly>) -> Nest {
        let exprs = values.iter().filter_map(|(var, poly)| Some((var.clone(), super::code::index_expr(target, poly)?)));
        let (exprs, mut nest) = (exprs.collect(), self.clone());
        let atoms = values.values().flat_map(Poly::atoms).filter_map(Expr::as_var);
        let mut speller = Speller::new(target, self.axes.iter().map(|axis| &axis.index).chain(atoms));
        nest.map(&mut |expr| speller.value(&expr.substitute(&exprs)));
        let replaced = |poly: &Poly| poly.replace(&mut |atom| values.get(atom.as_var()?).cloned());
        nest.fits = self.fits.iter().map(|(poly, int)| (replaced(poly), *int)).collect();
        nest
    }

    /// Whether the two do the same at each point.
    pub fn has_points_of(&self, other: &Nest) -> bool {
        let names = other.sums().iter().zip(self.sums()).map(|(theirs, ours)| (theirs.var.clone(), ours.var.expr()));
        let (names, mut other) = (names.collect(), other.clone());
        other.map(&mut |expr| expr.substitute(&names));
        let folds = |nest: &Nest| nest.fold.as_ref().map(|fold| (fold.index.clone(), fold.chunk.clone()));
        self.exprs().eq(other.exprs())
            && folds(self) == folds(&other)
            && self.stores.iter().map(|store| store.always).eq(other.stores.iter().map(|store| store.always))
    }

    /// The nest of which `count` consecutive points along `index` make the stores of one point of this.
    pub fn rerolled(&self, target: &Target, index: &Var, count: i128) -> Option<Nest> {
        let ahead = |by: i128| self.reindexed(target, &[(index.clone(), Poly::atom(&index.expr()) + by)].into());
        let copies: Vec<Nest> = (0..count).take(self.stores.len()).map(ahead).collect();
        let own: Vec<_> = self.stores.iter().map(|store| self.whole(store)).collect();
        let starts_run = |at: &usize| copies.iter().all(|copy| own.contains(&copy.whole(&copy.stores[*at])));
        let firsts: Vec<usize> = (0..self.stores.len()).filter(starts_run).collect();
        let covered: BTreeSet<&Expr> =
            firsts.iter().flat_map(|at| copies.iter().map(|copy| &copy.stores[*at].target)).collect();
        let is_exact = covered.len() == self.stores.len() && firsts.len() as i128 * count == self.stores.len() as i128;
        let is_certain = |cell: &&Expr| {
            let mut alone = Nest { stores: Vec::new(), certain: [(*cell).clone()].into(), ..self.clone() };
            (1..count).all(|_| {
                alone = alone.reindexed(target, &[(index.clone(), Poly::atom(&index.expr()) + 1)].into());
                alone.certain.is_subset(&self.certain)
            })
        };
        (is_exact && count > 1 && own.iter().all(Option::is_some)).then(|| Nest {
            stores: firsts.iter().map(|at| self.stores[*at].clone()).collect(),
            certain: self.certain.iter().filter(is_certain).cloned().collect(),
            ..self.clone()
        })
    }

    /// All that decides a store, with its own sum under a common name. `None` if it needs other sums too.
    fn whole(&self, store: &Store) -> Option<(bool, Vec<Expr>)> {
        let mut exprs = vec![store.target.clone(), store.value.clone()];
        if let Some(sum) = self.sums().iter().find(|sum| store.value.mentions(&sum.var)) {
            exprs.extend([sum.first.clone(), sum.next.clone()]);
            let name = Expr::new(ExprKind::Str("sum".into()), sum.var.ty().clone());
            exprs = exprs.iter().map(|expr| expr.substitute(&[(sum.var.clone(), name.clone())].into())).collect();
        }
        let is_alone = self.sums().iter().all(|sum| exprs.iter().all(|expr| !expr.mentions(&sum.var)));
        is_alone.then_some((store.always, exprs))
    }

    /// A loop that was unrolled by hand, `stride` cells to a round, as one with a cell to a round.
    pub(super) fn by_ones(&self, target: &Target, index: &Var, stride: i128) -> Option<Nest> {
        let finer = |poly: &Poly| {
            let (slope, rest) = poly.linear_in(&index.expr())?;
            Some(slope.divided(stride)? * Poly::atom(&index.expr()) + rest)
        };
        let mut nest = self.clone();
        nest.map(&mut |expr| super::canonical::with_offsets(target, expr, &finer));
        let back = [(index.clone(), Poly::atom(&index.expr()) * stride)].into();
        let mut nest = Some(nest).filter(|nest| nest.reindexed(target, &back).has_points_of(self))?;
        nest.fits = self.fits.iter().map(|(poly, int)| Some((finer(poly)?, *int))).collect::<Option<_>>()?;
        nest = nest.rerolled(target, index, stride)?;
        let axis = nest.axis_mut(index)?;
        axis.extent = axis.extent.clone() * stride;
        Some(nest)
    }

    /// Drops the axis `inner`, if a step along it is a step along `outer`, whose extent must be that of both.
    pub fn fused(&self, target: &Target, outer: &Var, inner: &Var) -> Option<Nest> {
        let atom = |var: &Var| Poly::atom(&var.expr());
        let traded = [(outer.clone(), atom(outer) + 1), (inner.clone(), atom(inner) - 1)];
        let folded = self.fold.as_ref().is_some_and(|fold| fold.index == *inner);
        let outside = self.stores.iter().map(|store| &store.value).chain(self.sums().iter().map(|sum| &sum.first));
        if !self.has_points_of(&self.reindexed(target, &traded.into()))
            || (folded && outside.into_iter().any(|expr| expr.mentions(outer)))
        {
            return None;
        }
        let mut nest = self.reindexed(target, &[(inner.clone(), Poly::default())].into());
        nest.axes.retain(|axis| axis.index != *inner);
        nest.fold.iter_mut().filter(|_| folded).for_each(|fold| fold.index = outer.clone());
        // A test over the whole range of `outer` covers each value that was asked about.
        for (poly, int) in &self.fits {
            let (along_inner, rest) = poly.linear_in(&inner.expr())?;
            match rest.linear_in(&outer.expr())?.0 {
                along_outer if along_outer == along_inner || along_inner.is_zero() => {}
                along_outer if along_outer.is_zero() => {
                    nest.fits.extend([(rest + along_inner * atom(outer), *int)]);
                }
                _ => return None,
            }
        }
        Some(nest)
    }
}
