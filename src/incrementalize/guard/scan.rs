//! Lists the accesses of a loop, each in terms of the indices of the loops around it.

use super::operands;
use crate::analysis::structure::{has_labels, jumps_out};
use crate::incrementalize::Context;
use crate::incrementalize::exprs::mentions_any;
use crate::incrementalize::shape::{Known, Walk};
use crate::ir::{BinOp, Expr, ExprKind, Loop, Stmt, StmtKind, Var, any_stmt, conjuncts};
use std::collections::BTreeSet;
use std::slice;

#[derive(Clone, PartialEq, Eq)]
pub struct Condition {
    pub holds: Expr,
    /// It is an end of a loop's range, and no test of the user's.
    pub is_range: bool,
}

/// Where something is evaluated.
#[derive(Clone, Default)]
pub struct Point {
    /// Outermost first.
    pub indices: Vec<Var>,
    pub conditions: Vec<Condition>,
    /// The first round gets here, if the preconditions hold.
    is_certain: bool,
    in_site: bool,
}

impl Point {
    pub fn under(&self, condition: &Expr, truth: bool) -> Point {
        let mut point = Point { is_certain: false, ..self.clone() };
        let parts = conjuncts(&if truth { condition.clone() } else { condition.negated() });
        point.conditions.extend(parts.into_iter().map(|holds| Condition { holds, is_range: false }));
        point
    }
}

pub struct Access {
    pub place: Expr,
    pub point: Point,
}

pub struct Scan<'a> {
    cx: &'a Context<'a>,
    /// The condition of a branch that holds the site.
    marker: &'a Var,
    pub changing: BTreeSet<Var>,
    /// Those of the site.
    pub reads: Vec<Access>,
    pub stores: Vec<Access>,
    /// That the loops on the way to the site are entered. Each can be evaluated if those before it hold.
    pub preconditions: Vec<Expr>,
    /// Objects that the first round accesses if they all do.
    pub certain: BTreeSet<Expr>,
}

impl<'a> Scan<'a> {
    /// `None` if the loop does not count. Its induction variables must have values in `known`.
    pub fn of(looped: &Loop, known: &Known<'a>, marker: &'a Var, changing: BTreeSet<Var>) -> Option<Self> {
        let (reads, stores, preconditions, certain) = Default::default();
        let mut scan = Self { cx: known.cx, marker, changing, reads, stores, preconditions, certain };
        Walk::at_most(looped, known)?;
        scan.looped(looped, known, &Point { is_certain: true, ..Point::default() });
        Some(scan)
    }

    fn block(&mut self, block: &[Stmt], mut known: Known<'a>, mut point: Point) {
        for stmt in block {
            let whole = slice::from_ref(stmt);
            match &stmt.kind {
                StmtKind::If(condition, yes, _) if condition.as_var() == Some(self.marker) => {
                    let [Stmt { kind: StmtKind::If(entered, code, _), .. }] = yes.as_slice() else { continue };
                    let inside =
                        self.enter(&known.value(entered), &known, &Point { in_site: true, ..point.clone() }, true);
                    self.block(code, known.given(entered, true), inside);
                }
                StmtKind::If(condition, yes, no) => {
                    let value = known.value(condition);
                    self.value(&value, &point);
                    self.block(yes, known.given(condition, true), point.under(&value, true));
                    self.block(no, known.given(condition, false), point.under(&value, false));
                }
                StmtKind::Loop(looped) => self.looped(looped, &known, &point),
                StmtKind::Scope(inner) => self.block(inner, known.clone(), point.clone()),
                StmtKind::Switch(_, arms) => self.block(arms, Known::new(self.cx), point.under(&1.into(), true)),
                StmtKind::Assign(target, value) if self.cx.is_memory(target) => {
                    let place = known.place(target);
                    self.value(&known.value(value), &point);
                    self.value(&place.address(), &point);
                    self.certain.extend(point.is_certain.then(|| place.clone()));
                    self.stores.push(Access { place, point: point.clone() });
                }
                _ => stmt.exprs().into_iter().for_each(|expr| self.value(&known.value(expr), &point)),
            }
            point.is_certain &= !jumps_out(whole) && !any_stmt(whole, &mut |inner| self.cx.call_of(inner).is_some());
            if has_labels(whole) {
                known = Known::new(self.cx);
            }
            known.pass(stmt);
        }
    }

    fn looped(&mut self, looped: &Loop, known: &Known<'a>, point: &Point) {
        let Some(walk) = Walk::at_most(looped, known) else {
            let inside = point.under(&1.into(), true);
            self.value(&known.throughout(looped).value(&looped.condition), &inside);
            return self.rounds(looped, known.throughout(looped), known, inside);
        };
        let mut is_site =
            |stmt: &Stmt| stmt.exprs().first().is_some_and(|condition| condition.as_var() == Some(self.marker));
        let insists = point.in_site || any_stmt(&looped.body, &mut is_site);
        let mut inside = self.enter(&walk.span.entered, known, point, insists);
        inside.indices.push(walk.span.index.clone());
        inside.conditions.extend(
            conjuncts(&walk.span.holds()).into_iter().rev().take(2).map(|holds| Condition { holds, is_range: true }),
        );
        let start = walk.inside(looped, known);
        self.value(&start.value(&looped.condition), &inside.under(&1.into(), true));
        self.rounds(looped, start, known, inside);
    }

    /// The point behind `entered`. If it `insists`, the guard may ask for that to hold.
    fn enter(&mut self, entered: &Expr, known: &Known, point: &Point, insists: bool) -> Point {
        self.value(entered, point);
        let open: Vec<Expr> = conjuncts(entered).into_iter().filter(|part| !known.facts.proves(part)).collect();
        let is_fixed = |part: &Expr| {
            !mentions_any(part, &self.changing) && !point.indices.iter().any(|index| part.mentions(index))
        };
        let mut inside = point.under(entered, true);
        inside.conditions[point.conditions.len()..].iter_mut().for_each(|condition| condition.is_range = true);
        if point.is_certain && (open.is_empty() || (insists && open.iter().all(is_fixed))) {
            inside.is_certain = true;
            self.preconditions.extend(open);
        }
        inside
    }

    fn rounds(&mut self, looped: &Loop, start: Known<'a>, before: &Known<'a>, point: Point) {
        self.block(&looped.step, before.throughout(looped), point.under(&1.into(), true));
        self.block(&looped.body, start, point);
    }

    fn value(&mut self, expr: &Expr, point: &Point) {
        match expr.kind() {
            ExprKind::Cond(condition, yes, no) => {
                self.value(condition, point);
                self.value(yes, &point.under(condition, true));
                self.value(no, &point.under(condition, false));
            }
            ExprKind::Binary(op, a, b) if op.is_logical() => {
                self.value(a, point);
                self.value(b, &point.under(a, *op == BinOp::And));
            }
            _ => operands(self.cx, expr).into_iter().for_each(|operand| self.value(operand, point)),
        }
        if self.cx.is_memory(expr) {
            self.certain.extend(point.is_certain.then(|| expr.clone()));
            self.reads.extend(point.in_site.then(|| Access { place: expr.clone(), point: point.clone() }));
        }
    }
}
