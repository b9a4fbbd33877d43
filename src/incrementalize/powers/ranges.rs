//! Intervals for the variables of a loop that steps through a power of two.
//!
//! A variable that a round changes by multiples of the power stays within twice those multiples of
//! the first power from where it began. One that the loop does not change stays where it is.

use super::halving::{Halving, assigned_value, assignments, is_outside_inner_loops};
use crate::analysis::Poly;
use crate::analysis::vars::declared;
use crate::incrementalize::exprs::residue;
use crate::incrementalize::shape::{Known, changed_by};
use crate::ir::{BinOp, Expr, IntType, Loop, Var};
use std::cell::RefCell;
use std::collections::BTreeSet;

type Interval = (i128, i128);

pub struct Ranges<'a> {
    looped: &'a Loop,
    before: &'a Known<'a>,
    halving: Option<&'a Halving>,
    changing: BTreeSet<Var>,
    cap: Option<u32>,
    /// The variables whose first value was taken to be under the cap.
    capped: RefCell<BTreeSet<Var>>,
}

impl<'a> Ranges<'a> {
    pub fn new(looped: &'a Loop, before: &'a Known<'a>, halving: Option<&'a Halving>, cap: Option<u32>) -> Self {
        Self { looped, before, halving, changing: changed_by(looped), cap, capped: RefCell::default() }
    }

    pub fn fits(&self, poly: &Poly, int: IntType) -> bool {
        self.of(poly).is_some_and(|(low, high)| int.holds(low) && int.holds(high))
    }

    /// Whether no assignment to `var` wraps.
    pub fn never_wraps(&self, var: &Var) -> bool {
        self.creep(var).zip(var.ty().as_int()).is_some_and(|((low, high), int)| int.holds(low) && int.holds(high))
    }

    pub fn guards(&self) -> Vec<Expr> {
        let tests = |var: &Var| {
            let (own, (low, high)) = (var.expr(), self.first(var)?);
            let above = (low < 0).then(|| own.op(BinOp::Ge, Expr::int(low, var.ty())));
            Some(above.into_iter().chain([own.op(BinOp::Le, Expr::int(high, var.ty()))]))
        };
        let capped = self.capped.borrow().clone();
        capped.iter().filter_map(tests).flatten().collect()
    }

    fn of(&self, poly: &Poly) -> Option<Interval> {
        let times = |(a, b): Interval, atom: &Expr| {
            let (c, d) = self.atom(atom)?;
            let corners = [a.checked_mul(c)?, a.checked_mul(d)?, b.checked_mul(c)?, b.checked_mul(d)?];
            corners.into_iter().min().zip(corners.into_iter().max())
        };
        poly.terms().try_fold((0i128, 0i128), |(low, high), (monomial, coefficient)| {
            let (a, b) = monomial.iter().try_fold((coefficient, coefficient), times)?;
            low.checked_add(a).zip(high.checked_add(b))
        })
    }

    fn atom(&self, atom: &Expr) -> Option<Interval> {
        let (int, var) = (atom.ty().as_int()?, atom.as_var().filter(|var| self.before.cx.is_plain(var)));
        match (var, self.halving) {
            (Some(var), Some(halving)) if *var == halving.power => Some((0, halving.highest)),
            (Some(var), Some(_)) if !self.changing.contains(var) => self.first(var),
            (Some(var), Some(_)) if self.never_wraps(var) => self.creep(var),
            _ => Some((int.lowest(), int.highest())),
        }
    }

    fn first(&self, var: &Var) -> Option<Interval> {
        if let Some(value) = self.before.get(var).and_then(Expr::as_int) {
            return Some((value, value));
        }
        let int = var.ty().as_int()?;
        let Some(most) = self.cap.map(|cap| 2 << cap).filter(|most| *most < int.highest()) else {
            return Some((int.lowest(), int.highest()));
        };
        self.capped.borrow_mut().insert(var.clone());
        Some((int.lowest().max(-most), most))
    }

    fn creep(&self, var: &Var) -> Option<Interval> {
        let halving = self.halving.filter(|halving| halving.by > 0 && !declared(&self.looped.body).contains(var))?;
        let (mut down, mut up) = (0, 0);
        for stmt in assignments(self.looped, var) {
            let (slope, rest) =
                (residue(assigned_value(&stmt, var)?) - Poly::atom(&var.expr())).linear_in(&halving.power.expr())?;
            let multiple = slope
                .as_constant()
                .filter(|c| c.abs() < 1 << 16 && rest.is_zero() && is_outside_inner_loops(self.looped, &stmt))?;
            (down, up) = (down + multiple.min(0), up + multiple.max(0));
        }
        let ((low, high), all_powers) = (self.first(var)?, 2 * halving.highest - 1);
        Some((low + down * all_powers, high + up * all_powers))
    }
}
