//! A reduction as an expression, so that it can be substituted and compared, and its way back to a loop.

use super::{Monoid, Op, Side, Span};
use crate::analysis::{Facts, simplify};
use crate::incrementalize::Context;
use crate::incrementalize::exprs::with;
use crate::ir::{BinOp, Block, Expr, ExprKind, Operand, Stmt, Type, Var};

/// `initial` combined with `term` at each index of `span`, as an integer of the type of `initial`.
#[derive(Clone, Debug)]
pub struct Fold {
    pub op: Op,
    pub span: Span,
    pub initial: Expr,
    /// Of the monoid's type.
    pub term: Expr,
    /// The user's loop computed it without wrapping.
    pub exact: bool,
}

impl Fold {
    pub fn monoid(&self) -> Monoid {
        Monoid::new(self.op, self.initial.ty())
    }

    /// A node that only this pass knows. [`Lowering`] removes it again.
    pub fn expr(&self) -> Expr {
        let Span { index, first, last, step, entered } = self.span.clone();
        let numbers = [Expr::int(step, &Type::int()), i32::from(self.exact).into()];
        let operands = [index.expr(), first, last, entered, self.initial.clone(), self.term.clone()];
        let operands = operands.into_iter().chain(numbers).map(Operand::Value).collect();
        Expr::new(ExprKind::Builtin(self.op.name().into(), operands), self.initial.ty().unqualified())
    }

    pub fn of(expr: &Expr) -> Option<Fold> {
        let ExprKind::Builtin(name, _) = expr.kind() else { return None };
        let operands: Vec<Expr> = expr.children().into_iter().cloned().collect();
        let [index, first, last, entered, initial, term, step, exact] = <[Expr; 8]>::try_from(operands).ok()?;
        let span = Span { index: index.as_var()?.clone(), first, last, step: step.as_int()?, entered };
        Some(Fold { op: Op::named(name)?, span, initial, term, exact: exact.as_int()? != 0 })
    }

    pub fn is_in(expr: &Expr) -> bool {
        expr.any(&mut |part| Fold::of(part).is_some())
    }
}

/// Writes expressions with folds in them as statements, which evaluate no more than they do.
pub struct Lowering<'a> {
    pub cx: &'a Context<'a>,
    pub facts: Facts,
}

impl Lowering<'_> {
    pub fn given(&self, condition: &Expr, truth: bool) -> Self {
        let facts = if self.cx.is_stable(condition) { self.facts.with(condition, truth) } else { self.facts.clone() };
        Lowering { cx: self.cx, facts }
    }

    /// Appends what computes the folds of `expr` to `out`, and gives what is left of it.
    pub fn value(&self, expr: &Expr, out: &mut Block) -> Expr {
        match (Fold::of(expr), expr.kind()) {
            _ if !Fold::is_in(expr) => simplify::expr(self.cx.program, &Facts::default(), expr),
            (Some(fold), _) => self.fold(&fold, out),
            (_, ExprKind::Binary(BinOp::And, a, b)) => self.value(&a.select(b.op(BinOp::Ne, 0), 0), out),
            (_, ExprKind::Binary(BinOp::Or, a, b)) => self.value(&a.select(1, b.op(BinOp::Ne, 0)), out),
            (_, ExprKind::Cond(condition, yes, no)) => {
                let (condition, chosen) = (self.value(condition, out), Var::local("chosen", expr.ty()));
                let arm = |value, truth| {
                    let mut block = Block::new();
                    let value = self.given(&condition, truth).value(value, &mut block);
                    block.push(Stmt::assign(&chosen, value));
                    block
                };
                out.extend([Stmt::declare(&chosen), Stmt::branch(condition.clone(), arm(yes, true), arm(no, false))]);
                chosen.expr()
            }
            _ => expr.map_children(&mut |child| self.value(child, out)),
        }
    }

    /// `expr` with its folds of no element, and of one, written out.
    pub fn without_trivial_folds(&self, expr: &Expr) -> Expr {
        expr.replace(&mut |part| {
            let fold = Fold::of(part)?;
            if !self.facts.decide(&fold.span.entered)? {
                return Some(fold.initial);
            }
            let only = with(&fold.term, &fold.span.index, &fold.span.first);
            self.is_single(&fold.span).then(|| fold.monoid().combine(&fold.initial, &only).cast(part.ty()))
        })
    }

    fn is_single(&self, span: &Span) -> bool {
        self.facts.proves_zero(&span.reach(&mut |end| self.facts.poly(end)))
    }

    /// As [`Lowering::value`], but what is left is cheap to repeat.
    pub fn operand(&self, expr: &Expr, out: &mut Block) -> Expr {
        let value = self.value(expr, out);
        if value.children().is_empty() {
            return value;
        }
        let var = Var::local("term", value.ty());
        out.push(Stmt::define(&var, value));
        var.expr()
    }

    /// `into = into ⊕ term`, where the term lies beyond the `side` of those that `into` covers.
    pub fn accumulate(&self, monoid: &Monoid, into: &Var, term: &Expr, side: Side) -> Block {
        let mut out = Block::new();
        let term = if monoid.op.selects() { self.operand(term, &mut out) } else { self.value(term, &mut out) };
        out.push(Stmt::assign(into, monoid.extend(&into.expr(), &term, side)));
        out
    }

    /// The loop over an entered range, with the body that `body` writes.
    pub fn over(&self, span: &Span, body: &dyn Fn(&Lowering) -> Block) -> Block {
        if self.is_single(span) {
            let only = [vec![Stmt::define(&span.index, &span.first)], body(&self.given(&span.holds(), true))];
            return vec![Stmt::scope(only.concat())];
        }
        vec![span.repeat(body(&self.given(&span.holds(), true)))]
    }

    fn fold(&self, fold: &Fold, out: &mut Block) -> Expr {
        let (monoid, index) = (fold.monoid(), fold.span.index.twin());
        let (result, initial) = (Var::local(fold.op.name(), &monoid.ty), self.value(&fold.initial, out));
        out.push(Stmt::define(&result, initial));
        let (entered, mut rounds) = (self.value(&fold.span.entered, out), Block::new());
        let inside = self.given(&entered, true);
        let span =
            Span { entered: entered.clone(), ..fold.span.clone() }.map(&mut |end| inside.value(end, &mut rounds));
        let term = with(&fold.term, &span.index, &index.expr());
        rounds.extend(
            inside.over(&Span { index, ..span }, &|inner| inner.accumulate(&monoid, &result, &term, Side::Last)),
        );
        match self.facts.decide(&entered) {
            Some(true) => out.extend(rounds),
            Some(false) => {}
            None => out.push(Stmt::when(entered, rounds)),
        }
        result.expr().cast(fold.initial.ty())
    }
}
