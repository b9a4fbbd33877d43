//! Step 1: finds the power of two that a loop steps through, and makes it a variable.
//!
//! ```text
//! for (; i >= 0; i--) r |= 1 << i;       =>      for (u = 1 << i; i >= 0; i--, u >>= 1) r += u;
//! ```
//!
//! The user's own `bit >>= 1` serves too. Halving is exact until the power reaches zero, and after that
//! nothing uses it: the shift would be undefined, or the loop ends.

use super::basis::scaled;
use super::whole;
use crate::analysis::structure::continues;
use crate::analysis::vars::mentioned;
use crate::analysis::{Facts, Poly, simplify};
use crate::incrementalize::explain::text;
use crate::incrementalize::exprs::{bits, estimate, residue, with};
use crate::incrementalize::shape::{Known, induction_steps, statements_of};
use crate::ir::{
    BinOp, Expr, ExprKind, Loop, Stmt, StmtKind, Type, Var, any_expr, any_stmt, conjuncts, each_expr, each_stmt,
    map_exprs, map_stmts,
};
use std::collections::BTreeSet;

pub struct Halving {
    pub power: Var,
    /// A round shifts it right by so much. It is 0 for a power that doubles, which needs no care.
    pub by: u32,
    /// No less than its first value.
    pub highest: i128,
    /// Its first value.
    pub start: Expr,
    /// `(i, k)` if it stands for `2^(i + k)`.
    pub exponent: Option<(Var, i128)>,
    pub guards: Vec<Expr>,
}

/// The statements of a loop that assign to `var`.
pub fn assignments(looped: &Loop, var: &Var) -> Vec<Stmt> {
    let mut found = Vec::new();
    each_stmt(&statements_of(looped), &mut |stmt| found.extend(assigned_value(stmt, var).map(|_| stmt.clone())));
    found
}

pub fn assigned_value<'s>(stmt: &'s Stmt, var: &Var) -> Option<&'s Expr> {
    let StmtKind::Assign(target, value) = &stmt.kind else { return None };
    (target.as_var() == Some(var)).then_some(value)
}

/// Whether `stmt` runs at most once in a round.
pub fn is_outside_inner_loops(looped: &Loop, stmt: &Stmt) -> bool {
    let mut holds_it = |outer: &Stmt| matches!(&outer.kind, StmtKind::Loop(inner) if any_stmt(&statements_of(inner), &mut |s| s == stmt));
    !any_stmt(&looped.body, &mut holds_it)
}

/// The statement that ends every round.
pub fn last_of(looped: &Loop) -> Option<&Stmt> {
    looped.step.last().or(looped.body.last().filter(|_| !continues(&looped.body)))
}

fn rebuilt(looped: &Loop, f: &dyn Fn(&[Stmt]) -> Vec<Stmt>) -> Loop {
    Loop { body: f(&looped.body), step: f(&looped.step), ..looped.clone() }
}

/// `(c, k)` if `expr` is `c << (counter + k)`.
fn shift_of(expr: &Expr, counter: &Var) -> Option<(i128, i128)> {
    let ExprKind::Binary(BinOp::Shl, number, by) = expr.kind() else { return None };
    Some((
        number.as_int().filter(|c| *c > 0)?,
        (residue(by) - Poly::atom(&counter.expr())).as_constant().filter(|k| k.abs() < 64)?,
    ))
}

/// By how many bits `stmt` shifts `var` right.
fn halves(stmt: &Stmt, var: &Var) -> Option<u32> {
    let value = assigned_value(stmt, var)?;
    let ExprKind::Binary(op, own, by) = (if let ExprKind::Cast(wide) = value.kind() { wide } else { value }).kind()
    else {
        return None;
    };
    let by = by.as_int().filter(|by| *by > 0 && Poly::of(own).as_atom() == Some(&var.expr()))?;
    match op {
        BinOp::Shr => u32::try_from(by).ok(),
        BinOp::Div if by.count_ones() == 1 => Some(by.ilog2()),
        _ => None,
    }
    .filter(|by| (1..=4).contains(by))
}

impl Halving {
    pub fn may_apply(looped: &Loop) -> bool {
        any_expr(&whole(looped), &mut |expr| {
            matches!(expr.kind(), ExprKind::Binary(BinOp::Shl | BinOp::Shr | BinOp::Div, ..))
        })
    }

    /// `None` if there is a power, but nothing bounds its first value.
    pub fn expose(looped: &Loop, before: &Known, ty: &Type, cap: Option<u32>) -> Option<(Loop, Option<Halving>)> {
        let found = if let Some((var, by)) = Self::variable(looped, before) {
            Some((looped.clone(), Self::of_variable(&var, by, before, cap)?))
        } else if let Some((counter, least, step)) = Self::counter(looped, before) {
            let halving = Self::of_counter(&counter, least, step, before, ty, cap)?;
            Some((halving.in_place_of_shifts(looped, &counter, least), halving))
        } else {
            None
        };
        Some(
            found.map_or((looped.clone(), None), |(looped, halving)| {
                (halving.with_sums(&looped, before), Some(halving))
            }),
        )
    }

    /// A variable that the end of each round halves, and whose zero ends the loop.
    fn variable(looped: &Loop, before: &Known) -> Option<(Var, u32)> {
        let last = last_of(looped)?;
        let var = last.exprs().first()?.as_var().filter(|var| before.cx.is_plain(var) && var.ty().is_int())?;
        let at_zero = |part: &Expr| simplify::expr(before.cx.program, &Facts::default(), &with(part, var, &0.into()));
        let ends = conjuncts(&looped.condition).first().is_some_and(|part| at_zero(part).as_int() == Some(0));
        (ends && assignments(looped, var).len() == 1).then_some((var.clone(), halves(last, var)?))
    }

    fn of_variable(var: &Var, by: u32, before: &Known, cap: Option<u32>) -> Option<Self> {
        let (power, own) = (var.clone(), var.expr());
        if let Some(first) = before.get(var).and_then(Expr::as_int) {
            let start = Expr::int(first, var.ty());
            return (first > 0 && first.count_ones() == 1).then_some(Self {
                power,
                by,
                highest: first,
                start,
                exponent: None,
                guards: Vec::new(),
            });
        }
        let highest = 1 << cap?.min(var.ty().as_int()?.highest().ilog2());
        let single = own.op(BinOp::BitAnd, &own - 1).op(BinOp::Eq, 0);
        let guards = vec![own.op(BinOp::Gt, 0), own.op(BinOp::Le, Expr::int(highest, var.ty())), single];
        Some(Self { power, by, highest, start: own, exponent: None, guards })
    }

    /// An induction variable that is the amount of shifts, the least that they add to it, and its step.
    fn counter(looped: &Loop, before: &Known) -> Option<(Var, i128, i128)> {
        induction_steps(before.cx, looped).into_iter().find_map(|(var, step)| {
            let (mut offsets, own) = (BTreeSet::new(), assignments(looped, &var));
            each_expr(&whole(looped), &mut |expr| offsets.extend(shift_of(expr, &var).map(|(_, k)| k)));
            let (least, step) =
                (*offsets.first()?, step.as_constant().filter(|step| step.abs() == 1 && own.len() == 1)?);
            // A shift by more must not run in a round in which the power has reached zero.
            let is_alive = || {
                let in_condition = looped.condition.any(&mut |part| shift_of(part, &var).is_some());
                last_of(looped) == own.first()
                    && !in_condition
                    && before.inside(looped).facts.proves_non_negative(&(Poly::atom(&var.expr()) + least))
            };
            (offsets.len() == 1 || is_alive()).then_some((var, least, step))
        })
    }

    fn of_counter(counter: &Var, least: i128, step: i128, before: &Known, ty: &Type, cap: Option<u32>) -> Option<Self> {
        let (own, width) = (counter.expr(), i128::from(bits(ty)));
        let (most, start, guards) = match before.get(counter).and_then(Expr::as_int).map(|first| first + least) {
            Some(first) => (0..width).contains(&first).then(|| (first, Expr::int(1 << first, ty), Vec::new()))?,
            None => {
                let (most, exponent) = (i128::from(cap?), own.cast(ty) + Expr::int(least, ty));
                let exponent = simplify::expr(before.cx.program, &Facts::default(), &exponent);
                (most, Expr::int(1, ty).op(BinOp::Shl, &exponent), vec![exponent.op(BinOp::Le, Expr::int(most, ty))])
            }
        };
        let (by, highest) = if step < 0 { (1, 1 << most) } else { (0, (1 << width) - 1) };
        Some(Self {
            power: Var::local("power", ty),
            by,
            highest,
            start,
            exponent: Some((counter.clone(), least)),
            guards,
        })
    }

    fn in_place_of_shifts(&self, looped: &Loop, counter: &Var, least: i128) -> Loop {
        let (power, ty) = (self.power.expr(), self.power.ty());
        let replace = |expr: &Expr| {
            expr.replace(&mut |part| {
                let (number, k) = shift_of(part, counter).filter(|_| bits(part.ty()) <= bits(ty))?;
                let factor = number.checked_mul(1 << (k - least)).filter(|factor| *factor < 1 << 15)?;
                Some(scaled(&power, factor).cast(part.ty()))
            })
        };
        let next = if self.by > 0 { power.op(BinOp::Shr, 1) } else { &power + &power };
        let stepped = |stmt: Stmt| match assigned_value(&stmt, counter) {
            Some(_) => vec![stmt, Stmt::assign(&power, &next)],
            None => vec![stmt],
        };
        let looped = rebuilt(looped, &|block| {
            map_stmts(&map_exprs(block, &mut |expr| replace(expr)), &mut |stmt| stepped(stmt))
        });
        Loop { condition: replace(&looped.condition), ..looped }
    }

    /// Turns `x | power` into a sum, where `x` starts at zero and holds only the powers of earlier rounds.
    fn with_sums(&self, looped: &Loop, before: &Known) -> Loop {
        let is_power = |expr: &Expr| estimate(expr).as_atom() == Some(&self.power.expr());
        let setter = |expr: &Expr| match expr.kind() {
            ExprKind::Binary(BinOp::BitOr | BinOp::BitXor, a, b) if is_power(a) || is_power(b) => {
                let own = Poly::of(if is_power(a) { b } else { a }).as_atom()?.as_var()?.clone();
                Some((own, a + b))
            }
            _ => None,
        };
        let as_sum = |expr: &Expr, var: &Var| {
            expr.replace(&mut |part| setter(part).filter(|(own, _)| own == var).map(|(_, sum)| sum))
        };
        let mut candidates = BTreeSet::new();
        each_expr(&looped.body, &mut |expr| candidates.extend(setter(expr).map(|(var, _)| var)));
        let mut looped = looped.clone();
        for var in
            candidates.iter().filter(|var| before.cx.is_plain(var) && before.get(var).and_then(Expr::as_int) == Some(0))
        {
            let own = assignments(&looped, var);
            let [only] = own.as_slice() else { continue };
            let adds_power = assigned_value(only, var).is_some_and(|value| {
                residue(&as_sum(value, var)) == Poly::atom(&var.expr()) + Poly::atom(&self.power.expr())
            });
            // The bit is clear only until that statement has run, and the power must not change before it.
            let (mut is_set, mut is_used_later) = (false, false);
            each_stmt(&looped.body, &mut |stmt| {
                is_used_later |= is_set && stmt.exprs().into_iter().any(|expr| as_sum(expr, var) != *expr);
                is_set |= stmt == only;
            });
            let fits = var.ty().as_int().is_some_and(|int| int.holds(2 * self.highest - 1));
            let halves_once = self.by > 0
                && assignments(&looped, &self.power)
                    .iter()
                    .all(|stmt| looped.step.contains(stmt) || looped.body.contains(stmt));
            if adds_power
                && !is_used_later
                && fits
                && halves_once
                && is_outside_inner_loops(&looped, only)
                && !looped.step.contains(only)
                && self.is_steady(&looped, only)
            {
                looped.body = map_exprs(&looped.body, &mut |expr| as_sum(expr, var));
            }
        }
        looped
    }

    /// Whether the power is halved at the end of a round, or before anything else that uses it.
    fn is_steady(&self, looped: &Loop, user: &Stmt) -> bool {
        let is_halving = |stmt: &Stmt| assigned_value(stmt, &self.power).is_some();
        let first = looped.body.iter().find(|stmt| mentioned(std::slice::from_ref(stmt)).contains(&self.power));
        looped.step.iter().any(is_halving)
            || self.ends_round(looped)
            || first.is_some_and(|stmt| stmt != user && is_halving(stmt))
    }

    /// Whether halving the power is the last thing that a round does.
    pub fn ends_round(&self, looped: &Loop) -> bool {
        last_of(looped).is_some_and(|last| assigned_value(last, &self.power).is_some())
    }

    pub fn declare(&self) -> Option<Stmt> {
        self.exponent.as_ref().map(|_| Stmt::define(&self.power, &self.start))
    }

    pub fn meaning(&self) -> Option<String> {
        let (counter, least) = self.exponent.as_ref()?;
        let exponent = (Poly::atom(&counter.expr()) + *least).to_expr(&Type::int())?;
        Some(format!("'{}' stands for 1 << {}", self.power.name(), text(&exponent)))
    }
}
