//! Step 2: finds the polynomials to maintain, by unfolding each assignment and simplifying.
//!
//! A product that the loop evaluates is an intermediate result worth caching. Its difference under an
//! assignment is either a sum of known values, or holds products of its own: those are the auxiliary
//! values, whose differences are taken in turn. A polynomial is split by its degree in the power of
//! two, so that halving that power is a shift of each piece.

use super::halving::{Halving, assigned_value};
use super::is_product;
use super::ranges::Ranges;
use crate::analysis::Poly;
use crate::analysis::vars::declared;
use crate::incrementalize::explain::text;
use crate::incrementalize::exprs::{bits, mentions_any, total};
use crate::incrementalize::limits;
use crate::incrementalize::order::in_sequence;
use crate::incrementalize::shape::{Known, changed_by, induction_steps, statements_of};
use crate::ir::{BinOp, Block, Expr, ExprKind, IntType, Loop, Stmt, StmtKind, Type, UnOp, Var, each_stmt, map_stmts};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone)]
pub struct Element {
    pub var: Var,
    pub poly: Poly,
    /// Its new value at each assignment that changes it, in terms of the values before.
    updates: BTreeMap<Stmt, Expr>,
}

pub struct Basis<'a> {
    pub elements: Vec<Element>,
    before: &'a Known<'a>,
    ty: &'a Type,
    halving: Option<&'a Halving>,
    ranges: &'a Ranges<'a>,
    changing: BTreeSet<Var>,
    /// What the loop declares.
    own: BTreeSet<Var>,
    assignments: Vec<(Var, Stmt)>,
    /// The counters whose one step is known not to wrap.
    exact: BTreeSet<Var>,
    lost_to_range: bool,
}

/// `value * factor` for a positive factor, by shifts where a few will do.
pub fn scaled(value: &Expr, factor: i128) -> Expr {
    let shifted = |by: i32| if by == 0 { value.clone() } else { value.op(BinOp::Shl, by) };
    let pieces = (0..64).rev().filter(|bit| factor >> bit & 1 == 1).map(shifted);
    let sum = pieces.reduce(|a, b| a + b).filter(|_| factor.count_ones() <= limits::MOST_SHIFTS);
    sum.unwrap_or_else(|| value * Expr::int(factor, value.ty()))
}

fn select(poly: &Poly, wanted: impl Fn(&[Expr]) -> bool) -> Poly {
    poly.terms().filter(|(monomial, _)| wanted(monomial)).map(|(monomial, c)| Poly::term(monomial.clone(), c)).sum()
}

impl<'a> Basis<'a> {
    pub fn new(
        looped: &Loop,
        before: &'a Known<'a>,
        ty: &'a Type,
        halving: Option<&'a Halving>,
        ranges: &'a Ranges<'a>,
    ) -> Self {
        let (all, mut assignments) = (statements_of(looped), Vec::new());
        each_stmt(&all, &mut |stmt| {
            if let StmtKind::Assign(target, _) = &stmt.kind {
                assignments.extend(target.as_var().map(|var| (var.clone(), stmt.clone())));
            }
        });
        let inside = before.inside(looped);
        let is_exact = |var: &Var, step: &Poly| {
            assignments.iter().filter(|(own, _)| own == var).count() == 1
                && step.as_constant().is_some_and(|by| inside.stays_in_range(var, by))
        };
        let exact = induction_steps(before.cx, looped)
            .into_iter()
            .filter(|(var, step)| is_exact(var, step))
            .map(|(var, _)| var)
            .collect();
        let (changing, own) = (changed_by(looped), declared(&all));
        Self {
            elements: Vec::new(),
            before,
            ty,
            halving,
            ranges,
            changing,
            own,
            assignments,
            exact,
            lost_to_range: false,
        }
    }

    /// The loop with maintained values in the place of the products that allow it.
    pub fn maintain(&mut self, looped: &Loop) -> Loop {
        // The condition is evaluated once more after the power has reached zero.
        let sees_zero = self.halving.is_some_and(|halving| looped.condition.mentions(&halving.power));
        let condition = if sees_zero { looped.condition.clone() } else { self.replace(&looped.condition) };
        let mut replaced = |block: &[Stmt]| {
            let mut new = BTreeMap::new();
            each_stmt(block, &mut |stmt| {
                new.extend(stmt.exprs().into_iter().map(|expr| (expr.clone(), self.replace(expr))))
            });
            new
        };
        let new: BTreeMap<Expr, Expr> = replaced(&looped.body).into_iter().chain(replaced(&looped.step)).collect();
        let adopt = |block: &[Stmt]| {
            map_stmts(block, &mut |stmt| {
                let mut parallel: Vec<_> =
                    self.elements.iter().filter_map(|e| Some((e.var.clone(), e.updates.get(&stmt)?.clone()))).collect();
                let stmt = stmt.map_own_exprs(&mut |expr| new[expr].clone());
                let (StmtKind::Assign(target, value), false) = (&stmt.kind, parallel.is_empty()) else {
                    return vec![stmt];
                };
                parallel.extend(target.as_var().map(|var| (var.clone(), value.clone())));
                in_sequence(&parallel)
            })
        };
        let (body, mut step) = (adopt(&looped.body), adopt(&looped.step));
        // A step holds only assignments, so the temporaries of a cycle are declared outside it.
        for stmt in &mut step {
            if let (StmtKind::Declare(var, _), Some(value)) = (&stmt.kind, stmt.exprs().pop()) {
                self.elements.push(Element { var: var.clone(), poly: Poly::default(), updates: BTreeMap::new() });
                *stmt = Stmt::assign(var, value);
            }
        }
        Loop { condition, body, step, ..*looped }
    }

    fn replace(&mut self, expr: &Expr) -> Expr {
        expr.replace(&mut |part| {
            let is_arithmetic = matches!(
                part.kind(),
                ExprKind::Binary(BinOp::Add | BinOp::Sub | BinOp::Mul, ..) | ExprKind::Unary(UnOp::Neg, _)
            );
            if !is_arithmetic || !part.ty().is_int() || bits(part.ty()) > bits(self.ty) || !part.any(&mut is_product) {
                return None;
            }
            let (poly, saved) = (self.poly(part, bits(part.ty()))?, self.elements.clone());
            let value = self.express(&poly).filter(|_| self.close(saved.len()).is_some());
            if value.is_none() {
                self.elements = saved;
            }
            Some(value?.cast(part.ty()))
        })
    }

    /// `expr` modulo 2^`width`, over variables that outlive a round and values that the loop does not change.
    fn poly(&self, expr: &Expr, width: u32) -> Option<Poly> {
        self.checked(Poly::modulo(expr, width, &mut |poly, int| self.ranges.fits(poly, int)))
    }

    fn checked(&self, poly: Poly) -> Option<Poly> {
        let cx = self.before.cx;
        let is_plain = |atom: &&Expr| match atom.as_var() {
            Some(var) => var.ty().is_int() && cx.is_plain(var) && !self.own.contains(var),
            None => {
                cx.is_stable(atom)
                    && !mentions_any(atom, &self.changing)
                    && total(atom, &mut |_| None).as_ref() == Some(atom)
            }
        };
        (poly.atoms().iter().all(is_plain) && !poly.is_huge()).then_some(poly)
    }

    fn varies(&self, monomial: &[Expr]) -> bool {
        monomial.iter().any(|atom| mentions_any(atom, &self.changing))
    }

    /// The terms that would take a multiplication in each round.
    fn core(&self, poly: &Poly) -> Poly {
        select(poly, |monomial| monomial.len() > 1 && self.varies(monomial))
    }

    pub fn degree(&self, monomial: &[Expr]) -> u32 {
        let is_power = |atom: &&Expr| self.halving.is_some_and(|halving| atom.as_var() == Some(&halving.power));
        monomial.iter().filter(is_power).count() as u32
    }

    /// `poly` as a sum of variables and maintained values.
    fn express(&mut self, poly: &Poly) -> Option<Expr> {
        let (mut rest, mut sum) = (poly.clone(), Vec::new());
        while let Some(degree) = self.core(&rest).terms().map(|(monomial, _)| self.degree(monomial)).min() {
            let piece = select(&rest, |monomial| self.degree(monomial) == degree);
            let (at, factor) = self.multiple(&self.core(&piece)).or_else(|| self.add_for(&piece, degree))?;
            sum.push((self.elements[at].var.expr(), factor));
            rest = rest - self.elements[at].poly.clone() * factor;
        }
        let fixed = select(&rest, |monomial| !self.varies(monomial));
        if fixed.terms().any(|(monomial, c)| monomial.len() > 1 || (monomial.len() == 1 && c.abs() != 1)) {
            let at =
                self.elements.iter().position(|element| element.poly == fixed).or_else(|| self.add(fixed.clone()))?;
            sum.push((self.elements[at].var.expr(), 1));
            rest = rest - fixed;
        }
        let term = |(monomial, c): (&Vec<Expr>, i128)| match monomial.first() {
            Some(atom) => (atom.cast(self.ty), c),
            None => (Expr::int(c.abs(), self.ty), c.signum()),
        };
        sum.extend(rest.terms().map(term));
        Some(self.sum(sum))
    }

    fn sum(&self, mut terms: Vec<(Expr, i128)>) -> Expr {
        terms.sort_by_key(|(_, factor)| *factor < 0);
        let add = |sum: Option<Expr>, (value, factor): (Expr, i128)| {
            let value = scaled(&value, factor.abs());
            Some(match sum {
                Some(sum) => sum.op(if factor < 0 { BinOp::Sub } else { BinOp::Add }, value),
                None if factor < 0 => Expr::unary(UnOp::Neg, value),
                None => value,
            })
        };
        terms.into_iter().fold(None, add).unwrap_or_else(|| Expr::int(0, self.ty))
    }

    /// An element whose products, times a number, are `core`.
    fn multiple(&self, core: &Poly) -> Option<(usize, i128)> {
        self.elements.iter().enumerate().find_map(|(at, element)| {
            let own = self.core(&element.poly);
            let factor = core.terms().next()?.1.checked_div(own.terms().next()?.1)?;
            (own * factor == *core).then_some((at, factor))
        })
    }

    /// A new element for the products in `piece`. It takes along the terms that cost it no more updates.
    fn add_for(&mut self, piece: &Poly, degree: u32) -> Option<(usize, i128)> {
        let core = self.core(piece);
        let poly =
            select(piece, |monomial| !self.varies(monomial) || monomial.iter().all(|atom| core.atoms().contains(atom)));
        let sign = if degree > 0 { poly.terms().next()?.1.signum() } else { 1 };
        Some((self.add(poly * sign)?, sign))
    }

    fn add(&mut self, poly: Poly) -> Option<usize> {
        let at = Some(self.elements.len()).filter(|count| *count < limits::MOST_MAINTAINED && !poly.is_huge())?;
        let name = ["p", "v", "w"].get(at).map_or_else(|| format!("aux{}", at - 2), |name| (*name).to_owned());
        self.elements.push(Element { var: Var::local(&name, self.ty), poly, updates: BTreeMap::new() });
        Some(at)
    }

    /// Finds the updates of the elements from `at` on, and of those that these need in turn.
    fn close(&mut self, at: usize) -> Option<()> {
        let Some(Element { var, poly, .. }) = self.elements.get(at).cloned() else { return Some(()) };
        for (changed, stmt) in
            self.assignments.clone().into_iter().filter(|(changed, _)| poly.atoms().contains(&changed.expr()))
        {
            let new = match self.halving.filter(|halving| halving.by > 0 && halving.power == changed) {
                Some(halving) => self.halved(&var, &poly, halving.by)?,
                None => {
                    let value = self.new_value(&changed, assigned_value(&stmt, &changed)?)?;
                    let after = poly.replace(&mut |atom| (atom.as_var() == Some(&changed)).then(|| value.clone()));
                    let difference = Some(after - &poly).filter(|difference| !difference.is_huge())?;
                    let falls = difference.terms().all(|(_, c)| c < 0);
                    match falls {
                        true => &var - self.express(&-difference)?,
                        false => &var + self.express(&difference)?,
                    }
                }
            };
            self.elements[at].updates.insert(stmt, new);
        }
        self.close(at + 1)
    }

    fn new_value(&self, var: &Var, value: &Expr) -> Option<Poly> {
        let is_exact = self.exact.contains(var) || self.ranges.never_wraps(var);
        self.poly(value, if is_exact { bits(var.ty()).min(bits(self.ty)) } else { bits(self.ty) })
    }

    fn halved(&mut self, var: &Var, poly: &Poly, by: u32) -> Option<Expr> {
        let (unsigned, by) = (self.ty.as_int()?, by * self.degree(poly.terms().next()?.0));
        let fitting = [unsigned, IntType { signed: true, ..unsigned }]
            .into_iter()
            .find(|int| by < int.bits && self.ranges.fits(poly, *int));
        self.lost_to_range |= fitting.is_none();
        Some(var.expr().cast(&fitting?.into()).op(BinOp::Shr, Expr::int(by.into(), &Type::int())).cast(self.ty))
    }

    /// Whether a product stays because a value might not fit, which a wider type or a guard could mend.
    pub fn lost_to_range(&self) -> bool {
        self.lost_to_range
    }

    /// Whether each product is a counter times an invariant, which C compilers reduce by themselves.
    pub fn is_linear_in(&self, counters: &BTreeMap<Var, Poly>) -> bool {
        let is_linear = |monomial: &Vec<Expr>| {
            let mut varying = monomial.iter().filter(|atom| mentions_any(atom, &self.changing));
            varying.next().is_none_or(|atom| atom.as_var().is_some_and(|var| counters.contains_key(var)))
                && varying.next().is_none()
        };
        self.elements.iter().all(|element| element.poly.terms().all(|(monomial, _)| is_linear(monomial)))
    }

    /// The values before the loop.
    pub fn declare(&self) -> Block {
        let first = |atom: &Expr| match self.halving.filter(|halving| atom.as_var() == Some(&halving.power)) {
            Some(halving) => halving.start.as_int().map(Poly::from),
            None => self.before.get(atom.as_var()?)?.as_int().map(Poly::from),
        };
        let term = |(monomial, c): (&Vec<Expr>, i128)| {
            let number = monomial.iter().filter_map(first).fold(c, |all, known| all.wrapping_mul(known.constant()));
            let number = IntType { signed: true, ..self.ty.as_int()? }.wrap(number);
            let product = monomial
                .iter()
                .filter(|atom| first(atom).is_none())
                .map(|atom| atom.cast(self.ty))
                .reduce(|a, b| a * b);
            (number != 0).then(|| {
                product.map_or((Expr::int(number.abs(), self.ty), number.signum()), |product| (product, number))
            })
        };
        let define =
            |element: &Element| Stmt::define(&element.var, self.sum(element.poly.terms().filter_map(term).collect()));
        self.elements.iter().map(define).collect()
    }

    pub fn meanings(&self) -> Vec<String> {
        let meaning = |element: &Element| {
            let value = element.poly.to_expr(&self.before.cx.offset_type()).filter(|_| !element.poly.is_zero())?;
            Some(format!("{} = {}", element.var.name(), text(&value)))
        };
        self.elements.iter().filter_map(meaning).collect()
    }
}
