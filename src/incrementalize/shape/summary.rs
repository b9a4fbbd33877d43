//! Sees each variable of a fold's state as a reduction: `v = v ⊕ term`.
//!
//! ```text
//! sum += a[k]; if (sum < min) min = sum;    =>    sum: + of a[k];   min: minimum of (sum of a[first..k])
//! ```
//!
//! Loops inside the fold are summarised first, as [`Fold`] nodes. So is a running value that another
//! reduction reads. A term is made of operands that the user's loop evaluates, under the same conditions.

use super::same::equal;
use super::{Fold, Known, Monoid, Op, Site, Span, Tie};
use crate::analysis::symbolic::State;
use crate::incrementalize::exprs::{bits, is_signed, mentions_any, with};
use crate::incrementalize::limits;
use crate::ir::{BinOp, Block, Expr, ExprKind, FloatKind, Stmt, StmtKind, Type, TypeKind, UnOp, Var};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug)]
pub struct Reduction {
    pub var: Var,
    pub monoid: Monoid,
    pub term: Expr,
    /// A sum in a signed type, with one operand a round, which therefore does not wrap.
    pub exact: bool,
}

/// The whole state as reductions whose terms read none of it, or else a variable that is not one.
pub fn reductions(site: &Site, known: &Known) -> Result<Vec<Reduction>, Var> {
    let mut run = State::default();
    let flat = without_loops(&site.body, &mut Known::new(known.cx));
    flat.and_then(|flat| run.run(&flat, &known.cx.frame.addressed).ok()).ok_or(site.state[0].clone())?;
    let state: BTreeSet<Var> = site.state.iter().cloned().collect();
    let reduction = |var: &Var| Reduction::of(var, run.values.get(var)?, &known.cx.program.unit.library);
    let mut all = site.state.iter().map(|var| reduction(var).ok_or(var.clone())).collect::<Result<Vec<_>, _>>()?;
    let is_scan = |scan: &&Reduction| scan.var.ty().is_int() && !mentions_any(&scan.term, &state);
    let running = |scan: &Reduction| Some((scan.var.clone(), scan.so_far(&site.span, site.initial.get(&scan.var)?)));
    let scans: BTreeMap<Var, Expr> = all.iter().filter(is_scan).filter_map(running).collect();
    for reduction in &mut all {
        reduction.term = reduction.term.substitute(&scans);
        if mentions_any(&reduction.term, &site.own()) || reduction.term.size() > limits::TERM_NODES {
            return Err(reduction.var.clone());
        }
    }
    Ok(all)
}

/// `block` with an assignment of a [`Fold`] in the place of each loop.
fn without_loops(block: &[Stmt], known: &mut Known) -> Option<Block> {
    let mut out = Block::new();
    for stmt in block {
        out.push(match &stmt.kind {
            StmtKind::Loop(looped) => {
                let site = Site::of(looped, known).filter(|site| site.cells.is_empty())?;
                let folds = reductions(&site, known).ok()?.into_iter().map(|reduction| {
                    let fold = reduction.over(site.span.clone(), &reduction.var.expr());
                    reduction.var.ty().is_int().then(|| Stmt::assign(&reduction.var, fold.expr()))
                });
                let finals = Stmt::when(site.span.entered.clone(), site.finals.clone());
                Stmt::scope(folds.chain([Some(finals)]).collect::<Option<_>>()?)
            }
            StmtKind::If(condition, yes, no) => {
                let (yes, no) = (without_loops(yes, &mut known.clone())?, without_loops(no, &mut known.clone())?);
                Stmt::branch(condition.clone(), yes, no)
            }
            StmtKind::Scope(inner) => Stmt::scope(without_loops(inner, &mut known.clone())?),
            _ => stmt.clone(),
        });
        known.pass(stmt);
    }
    Some(out)
}

/// `expr` without the conversions that keep its value.
pub fn without_widening(expr: &Expr) -> &Expr {
    let ExprKind::Cast(from) = expr.kind() else { return expr };
    let inner = without_widening(from);
    if holds_all(expr.ty(), inner.ty()) { inner } else { expr }
}

fn holds_all(wide: &Type, narrow: &Type) -> bool {
    let ints = wide.as_int().zip(narrow.as_int());
    let floats = (wide.kind(), narrow.kind());
    matches!(floats, (TypeKind::Float(FloatKind::Double), TypeKind::Float(FloatKind::Float)))
        || wide.unqualified() == narrow.unqualified()
        || ints.is_some_and(|(wide, narrow)| wide.covers(narrow))
}

impl Reduction {
    /// From the value that a round leaves in `var`.
    fn of(var: &Var, new: &Expr, library: &BTreeSet<Var>) -> Option<Reduction> {
        let mut split = Split { var, library, monoid: None, exact: is_signed(var.ty()) };
        let term = split.term(new)??;
        let monoid = split.monoid?;
        Some(Reduction { var: var.clone(), exact: split.exact && monoid.op == Op::Sum, monoid, term })
    }

    fn over(&self, span: Span, initial: &Expr) -> Fold {
        Fold { op: self.monoid.op, span, initial: initial.clone(), term: self.term.clone(), exact: self.exact }
    }

    /// The value at the start of the round for the index of `span`.
    fn so_far(&self, span: &Span, initial: &Expr) -> Expr {
        let (now, index) = (span.index.expr(), span.index.twin());
        let entered = now.op(if span.step > 0 { BinOp::Gt } else { BinOp::Lt }, &span.first);
        let term = with(&self.term, &span.index, &index.expr());
        let before = Span { index, last: span.moved(&now, -span.step, &1.into()), entered, ..span.clone() };
        Fold { term, ..self.over(before, initial) }.expr()
    }
}

/// Takes an expression apart into `var ⊕ term`.
struct Split<'a> {
    var: &'a Var,
    library: &'a BTreeSet<Var>,
    monoid: Option<Monoid>,
    exact: bool,
}

impl Split<'_> {
    /// The term, which is `None` where the variable keeps its value.
    fn term(&mut self, expr: &Expr) -> Option<Option<Expr>> {
        let (var, ty) = (self.var, self.var.ty());
        let wraps_like_var =
            |ty: &Type| ty.is_int() && var.ty().is_int() && bits(ty) >= bits(var.ty()) && bits(var.ty()) > 1;
        if without_widening(expr).as_var() == Some(var) {
            return Some(None);
        }
        self.exact &= expr.ty().unqualified() == ty.unqualified();
        match expr.kind() {
            ExprKind::Cond(condition, yes, no) if condition.mentions(var) => self.selection(condition, yes, no),
            ExprKind::Cond(condition, yes, no) => self.either(condition, yes, no),
            ExprKind::Cast(from) if wraps_like_var(expr.ty()) && wraps_like_var(from.ty()) => self.term(from),
            ExprKind::Cast(from) if ty.is_floating() && holds_all(expr.ty(), ty) && holds_all(from.ty(), ty) => {
                self.term(from)
            }
            ExprKind::Call(..) => {
                let (callee, [a, b]) = expr.as_call().filter(|(callee, _)| self.library.contains(callee))? else {
                    return None;
                };
                let op = match callee.name().trim_start_matches("__builtin_").trim_end_matches(['f', 'l']) {
                    "fmin" => Op::Min,
                    "fmax" => Op::Max,
                    _ => return None,
                };
                let (own, operand) = if a.mentions(var) { (a, without_widening(b)) } else { (b, without_widening(a)) };
                let is_exact = holds_all(expr.ty(), ty) && holds_all(ty, operand.ty()) && ty.is_floating();
                is_exact.then(|| {
                    self.extend(own, Monoid { tie: Tie::Unspecified, ..Monoid::new(op, ty) }, operand.cast(ty))
                })?
            }
            ExprKind::Binary(operator, a, b) if wraps_like_var(expr.ty()) => {
                let (own, operand) = if a.mentions(var) || *operator == BinOp::Sub { (a, b) } else { (b, a) };
                let monoid = Monoid::new(if *operator == BinOp::Sub { Op::Sum } else { Op::of(*operator)? }, ty);
                let operand = operand.cast(&monoid.ty);
                self.extend(
                    own,
                    monoid,
                    if *operator == BinOp::Sub { Expr::unary(UnOp::Neg, operand) } else { operand },
                )
            }
            _ => {
                let fold = Fold::of(expr).filter(|fold| fold.initial.ty().unqualified() == ty.unqualified())?;
                self.exact &= fold.exact;
                let alone = Fold { initial: fold.monoid().identity(), exact: false, ..fold.clone() };
                self.extend(&fold.initial, fold.monoid(), alone.expr())
            }
        }
    }

    /// The term of `own ⊕ operand`.
    fn extend(&mut self, own: &Expr, monoid: Monoid, operand: Expr) -> Option<Option<Expr>> {
        if operand.mentions(self.var) || *self.monoid.get_or_insert(monoid.clone()) != monoid {
            return None;
        }
        let earlier = self.term(own)?;
        self.exact &= earlier.is_none() && !Fold::is_in(&operand);
        Some(Some(earlier.map_or(operand.clone(), |earlier| monoid.combine(&earlier, &operand))))
    }

    fn either(&mut self, condition: &Expr, yes: &Expr, no: &Expr) -> Option<Option<Expr>> {
        let terms = [self.term(yes)?, self.term(no)?];
        let Some(monoid) = self.monoid.as_ref().filter(|_| terms.iter().any(Option::is_some)) else {
            return Some(None);
        };
        let [yes, no] = terms.map(|term| term.unwrap_or_else(|| monoid.identity()));
        Some(Some(Expr::new(ExprKind::Cond(condition.clone(), yes, no), monoid.ty.clone())))
    }

    /// `condition ? yes : no`, where the condition reads the variable.
    fn selection(&mut self, condition: &Expr, yes: &Expr, no: &Expr) -> Option<Option<Expr>> {
        let choose = |test: &Expr, a: &Expr, b: &Expr| {
            Expr::new(ExprKind::Cond(test.clone(), a.clone(), b.clone()), yes.ty().clone())
        };
        let (op, a, b) = match condition.kind() {
            ExprKind::Unary(UnOp::Not, inner) => return self.selection(inner, no, yes),
            ExprKind::Binary(BinOp::And, a, b) if !a.mentions(self.var) => {
                return self.either(a, &choose(b, yes, no), no);
            }
            ExprKind::Binary(op @ (BinOp::Lt | BinOp::Le | BinOp::Gt | BinOp::Ge), a, b) => (*op, a, b),
            _ => return None,
        };
        let [a, b, yes, no] = [a, b, yes, no].map(without_widening);
        let (op, own, operand) = if a.mentions(self.var) { (op.mirrored(), a, b) } else { (op, b, a) };
        // Now the test is `operand op own`.
        let takes_if_true = equal(yes, operand) && equal(no, own);
        if !(takes_if_true || (equal(no, operand) && equal(yes, own))) || !holds_all(self.var.ty(), operand.ty()) {
            return None;
        }
        let taken_when = if takes_if_true { op } else { op.negated()? };
        let op = if matches!(taken_when, BinOp::Lt | BinOp::Le) { Op::Min } else { Op::Max };
        let later_wins = own.ty().is_floating() && matches!(taken_when, BinOp::Le | BinOp::Ge);
        let monoid =
            Monoid { tie: if later_wins { Tie::Later } else { Tie::Earlier }, ..Monoid::new(op, self.var.ty()) };
        let in_range = holds_all(self.var.ty(), own.ty()) && self.var.ty().is_arithmetic();
        in_range.then(|| self.extend(own, monoid.clone(), operand.cast(&monoid.ty)))?
    }
}
