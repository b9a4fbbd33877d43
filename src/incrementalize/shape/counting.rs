//! Sees any loop that counts as one index running over a range.
//!
//! ```text
//! p = a + i; for (left = w; left; left--) s += *p++;     =>     k from w down to 1:  s += a[i + w - k]
//! ```
//!
//! Each part of the condition compares something that moves evenly with something that stands still,
//! and so says how many rounds follow the first. Every induction variable then has a closed form.

use super::round::{changed_by, induction_steps, statements_of};
use super::{Known, Span};
use crate::analysis::Poly;
use crate::analysis::simplify::remove_dead;
use crate::analysis::structure::{breaks, continues, drop_final, has_labels, has_return};
use crate::analysis::vars::mentioned;
use crate::incrementalize::exprs::{bits, estimate, is_signed, mentions_any, residue, unsigned, value_of};
use crate::ir::{BinOp, Block, Expr, ExprKind, Loop, Stmt, StmtKind, Type, Var, any_stmt, conjuncts, map_stmts};
use std::collections::BTreeMap;

pub struct Walk {
    /// Holds every round. It holds no more if the loop ends only by its condition, and the memory
    /// that the condition reads stays as it is.
    pub span: Span,
    /// The induction variables at the start of a round, in terms of the index.
    pub values: BTreeMap<Var, Expr>,
    /// Gives them the values with which the last round leaves them.
    pub finals: Block,
}

/// One part of the condition, with the loop's starting values put in: `moving op bound`.
struct Limit {
    /// The variable, if `moving` is just that.
    var: Option<Var>,
    moving: Expr,
    op: BinOp,
    bound: Expr,
    /// What a round adds to `moving`.
    pace: i128,
    /// Whether `moving` cannot wrap.
    exact: bool,
}

struct Counter<'a> {
    steps: BTreeMap<Var, Poly>,
    starts: BTreeMap<Var, Expr>,
    known: &'a Known<'a>,
    /// A part of the condition that never fails does not make the loop endless.
    has_other_ends: bool,
}

impl Walk {
    /// The result names no variable that the loop changes.
    pub fn of(looped: &Loop, known: &Known) -> Option<Walk> {
        Walk::from(looped, known, true)
    }

    /// As [`Walk::of`], but passes over the parts of the condition that do not count.
    pub fn at_most(looped: &Loop, known: &Known) -> Option<Walk> {
        Walk::from(looped, known, false)
    }

    fn from(looped: &Loop, known: &Known, exactly: bool) -> Option<Walk> {
        let changing = changed_by(looped);
        let start = |var: &Var| known.get(var).filter(|value| !mentions_any(value, &changing)).cloned();
        let mut steps = induction_steps(known.cx, looped);
        let starts: BTreeMap<_, _> = steps.keys().filter_map(|var| Some((var.clone(), start(var)?))).collect();
        steps.retain(|var, _| starts.contains_key(var));
        let parts = conjuncts(&looped.condition);
        let counter = Counter { steps, starts, known, has_other_ends: parts.len() > 1 || leaves_early(looped) };
        let limits: Vec<Limit> = parts.iter().filter_map(|part| counter.limit(part, looped)).collect();
        let is_partial = limits.len() < parts.len();
        let may_miss = (is_partial || leaves_early(looped)) && limits.iter().any(|limit| limit.op == BinOp::Ne);
        if !looped.test_first || may_miss || (exactly && is_partial) {
            return None;
        }
        let span = counter.span(&limits, known.value(&looped.condition))?;
        if span.exprs()[usize::from(!exactly)..].iter().any(|end| mentions_any(end, &changing)) {
            return None;
        }
        let at = |index: Poly| {
            let closed = |var: &Var| Some((var.clone(), counter.closed_form(var, &span, &index)?));
            counter.steps.keys().map(closed).collect::<Option<BTreeMap<_, _>>>()
        };
        let finals =
            at(Poly::of(&span.last) + span.step)?.iter().map(|(var, value)| Stmt::assign(var, value)).collect();
        Some(Walk { values: at(Poly::atom(&span.index.expr()))?, finals, span })
    }

    /// At the start of a round, given what is known before the loop.
    pub fn inside<'a>(&self, looped: &Loop, before: &Known<'a>) -> Known<'a> {
        let mut known = before.throughout(looped);
        self.values.iter().for_each(|(var, value)| known.define(var, value.clone()));
        conjuncts(&self.span.holds()).iter().for_each(|part| known.assume(part, true));
        known
    }

    /// One round in terms of the index alone, if each round runs to its end.
    pub fn body(&self, looped: &Loop, before: &Known) -> Option<Block> {
        let mut body = looped.body.clone();
        drop_final(&mut body, &|kind| *kind == StmtKind::Continue);
        if leaves_early(looped) || continues(&body) || has_labels(&body) {
            return None;
        }
        body.extend(looped.step.iter().cloned());
        let body = map_stmts(&self.inside(looped, before).resolve(&body), &mut |stmt| match &stmt.kind {
            StmtKind::Assign(target, _) if target.as_var().is_some_and(|var| self.values.contains_key(var)) => vec![],
            _ => vec![stmt],
        });
        let body = remove_dead(before.cx.program, &body);
        mentioned(&body).iter().all(|var| !self.values.contains_key(var)).then_some(body)
    }
}

pub fn leaves_early(looped: &Loop) -> bool {
    let all = statements_of(looped);
    breaks(&all) || has_return(&all) || any_stmt(&all, &mut |stmt| matches!(stmt.kind, StmtKind::Goto(_)))
}

impl Counter<'_> {
    fn limit(&self, part: &Expr, looped: &Loop) -> Option<Limit> {
        let changing = changed_by(looped);
        let (moving, op, bound) = match part.kind() {
            ExprKind::Binary(op, a, b) if op.is_comparison() && mentions_any(b, &changing) => {
                (b, op.mirrored(), a.clone())
            }
            ExprKind::Binary(op, a, b) if op.is_comparison() => (a, *op, b.clone()),
            _ => (part, BinOp::Ne, Expr::int(0, part.ty())),
        };
        if mentions_any(&bound, &changing) || moving.ty().is_floating() || bits(moving.ty()) < 32 {
            return None;
        }
        let (mut pace, mut rest, mut narrow) = (0, residue(moving), false);
        for (var, step) in self.steps.iter().filter(|(var, _)| moving.mentions(var)) {
            let (slope, others) = rest.linear_in(&var.expr())?;
            (pace, rest) = (pace + (slope * step).as_constant()?, others);
            narrow |= var.ty().is_int() && !is_signed(var.ty()) && bits(var.ty()) < bits(moving.ty());
        }
        let wraps = |var: &Var| moving.mentions(var) && var.ty().is_int() && !is_signed(var.ty());
        let exact = Poly::of(moving) == residue(moving) && !self.steps.keys().any(wraps);
        let op = match op {
            BinOp::Ne if !is_signed(moving.ty()) && bound.as_int() == Some(0) && pace == -1 => BinOp::Gt,
            op => op,
        };
        let approaches = match op {
            BinOp::Lt | BinOp::Le => {
                pace == 1 || (pace > 1 && (exact || (bits(moving.ty()) == 64 && !self.has_other_ends)))
            }
            BinOp::Gt | BinOp::Ge => pace == -1 || (pace < -1 && exact),
            _ => op == BinOp::Ne && pace.abs() == 1,
        };
        let erratic = rest.any(&mut |part| part.as_var().is_some_and(|var| changing.contains(var)));
        if !approaches || erratic || (narrow && (self.has_other_ends || pace != 1 || op == BinOp::Ne)) {
            return None;
        }
        let var =
            residue(moving).as_atom().and_then(Expr::as_var).filter(|var| bits(var.ty()) <= bits(moving.ty())).cloned();
        let (moving, bound) = (self.known.value(moving), self.known.value(&bound));
        Some(Limit { var, moving, op, bound, pace, exact })
    }

    /// The rounds that `limit` allows after the first, which it must allow. It is unsigned.
    fn reach(&self, limit: &Limit) -> Option<Expr> {
        let ty = if limit.moving.ty().is_pointer() { self.known.cx.count_type() } else { unsigned(limit.moving.ty()) };
        let inclusive = matches!(limit.op, BinOp::Le | BinOp::Ge);
        let gap = (residue(&limit.bound) - residue(&limit.moving)) * limit.pace.signum() - i128::from(!inclusive);
        let mut reach = gap.to_expr(&ty)?;
        if limit.pace.abs() > 1 {
            reach = reach / Expr::int(limit.pace.abs(), &ty);
        }
        let Some(int) = limit.bound.ty().as_int().filter(|_| inclusive && !limit.exact && self.has_other_ends) else {
            return Some(reach);
        };
        // Every value passes a test against the end of its type.
        let end = Expr::int(if limit.pace > 0 { int.highest() } else { int.lowest() }, limit.bound.ty());
        let endless = self.known.value(&limit.bound.op(BinOp::Eq, end));
        Some(self.known.value(&endless.select(Expr::int(-1, &ty), reach)))
    }

    fn span(&self, limits: &[Limit], entered: Expr) -> Option<Span> {
        let cx = self.known.cx;
        let leader =
            limits.iter().find_map(|limit| Some((limit.var.as_ref().filter(|_| limit.pace.abs() == 1)?, limit)));
        let is_counter =
            |var: &&Var| is_signed(var.ty()) && self.steps[*var].as_constant().is_some_and(|step| step.abs() == 1);
        let counter =
            self.steps.keys().find(is_counter).filter(|_| leader.is_none() && limits.iter().all(|limit| limit.exact));
        let (index, first, step) = match leader {
            Some((var, limit)) if var.ty().is_pointer() => {
                let offset = residue(&self.starts[var]).replace(&mut |atom| atom.ty().is_pointer().then(Poly::default));
                (Var::local("at", &cx.offset_type()), offset.to_wrapping_expr(&cx.offset_type())?, limit.pace)
            }
            Some((var, limit)) if is_signed(var.ty()) || self.stops_before_wrapping(limit) => {
                (var.twin(), self.starts[var].clone(), limit.pace)
            }
            _ => match counter {
                Some(var) => (var.twin(), self.starts[var].clone(), self.steps[var].constant()),
                None => (Var::local("round", &cx.offset_type()), Expr::int(0, &cx.offset_type()), 1),
            },
        };
        let mut span = Span { index, last: first.clone(), first, step, entered };
        let mut nearest: Option<(Expr, Expr)> = None;
        for limit in limits.iter().filter(|limit| !limits.iter().any(|other| other.comes_just_before(limit))) {
            let reach = self.reach(limit)?;
            let last = match leader {
                Some((var, own))
                    if std::ptr::eq(own, limit) && span.index.name() == var.name() && var.ty().is_int() =>
                {
                    (limit.exact || !self.has_other_ends).then(|| limit.last().cast(var.ty()))
                }
                _ if counter.is_some() && limit.pace.abs() == 1 && limit.moving.ty().is_int() => {
                    let reach = (Poly::of(&limit.last()) - Poly::of(&limit.moving)) * limit.pace;
                    (Poly::of(&span.first) + reach * step).to_wrapping_expr(span.index.ty())
                }
                _ => None,
            };
            let last = self.known.value(&last.unwrap_or_else(|| span.moved(&span.first, step, &reach)));
            nearest = Some(match nearest {
                None => (reach, last),
                Some((least, end)) => {
                    let nearer = reach.op(BinOp::Lt, &least);
                    (nearer.select(reach, least), nearer.select(last, end))
                }
            });
        }
        span.last = nearest?.1;
        Some(span)
    }

    /// Whether an unsigned variable that `limit` tests by itself keeps its order.
    fn stops_before_wrapping(&self, limit: &Limit) -> bool {
        let strict = matches!(limit.op, BinOp::Lt | BinOp::Gt);
        let from_zero = limit.pace == 1 && limit.moving.as_int() == Some(0);
        let in_order =
            !is_signed(limit.moving.ty()) || limit.var.as_ref().is_some_and(|v| bits(v.ty()) < bits(limit.moving.ty()));
        let away_from_end = limit.bound.as_int().is_some_and(|bound| (1..1 << 31).contains(&bound));
        in_order && (strict || from_zero || (limit.op != BinOp::Ne && (away_from_end || !self.has_other_ends)))
    }

    fn closed_form(&self, var: &Var, span: &Span, index: &Poly) -> Option<Expr> {
        let rounds = (index.clone() - Poly::of(&span.first)) * span.step;
        let step = self.steps[var].replace(&mut |atom| Some(Poly::of(&self.known.value(atom))));
        let poly = Poly::of(&self.starts[var]) + step * rounds;
        let offset = self.known.cx.offset_type();
        // Opening up what may wrap lets more cancel, and is right for an expression that wraps too.
        let opened =
            poly.replace(&mut |atom| (atom.ty().is_int() && bits(atom.ty()) >= bits(var.ty())).then(|| residue(atom)));
        if opened == poly || var.ty().is_pointer() {
            let poly = if var.ty().is_pointer() { opened } else { poly };
            return value_of(&poly, var.ty(), &offset).filter(|_| !poly.is_huge());
        }
        Some(opened.to_expr(&unsigned(var.ty())).filter(|_| !opened.is_huge())?.cast(var.ty()))
    }
}

impl Limit {
    /// The last value of `moving` that passes.
    fn last(&self) -> Expr {
        let ty: &Type = self.bound.ty();
        match self.op {
            BinOp::Le | BinOp::Ge => self.bound.clone(),
            BinOp::Ne if !self.exact => (self.bound.cast(&unsigned(ty)) - Expr::int(self.pace, &unsigned(ty))).cast(ty),
            _ if self.pace > 0 => &self.bound - 1,
            _ => &self.bound + 1,
        }
    }

    /// Whether both test the same value with `!=`, and this one's bound is met a round before the other's.
    fn comes_just_before(&self, other: &Limit) -> bool {
        (self.op, other.op, self.pace, &self.moving) == (BinOp::Ne, BinOp::Ne, other.pace, &other.moving)
            && (estimate(&other.bound) - estimate(&self.bound)).as_constant() == Some(self.pace)
    }
}
