//! The range of an index.

use crate::analysis::Poly;
use crate::incrementalize::exprs::unsigned;
use crate::ir::{BinOp, Block, Expr, Stmt, StmtKind, Type, Var};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    First,
    Last,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::First, Side::Last];

    pub fn other(self) -> Self {
        if self == Side::First { Side::Last } else { Side::First }
    }
}

/// `index` takes each value from `first` to `last`, if `entered`. Only then has `last` a meaning,
/// and the value after it is one of the index's type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    pub index: Var,
    pub first: Expr,
    pub last: Expr,
    /// 1 or -1.
    pub step: i128,
    pub entered: Expr,
}

impl Span {
    pub fn end(&self, side: Side) -> &Expr {
        if side == Side::First { &self.first } else { &self.last }
    }

    /// The direction in which the range grows at `side`.
    pub fn outward(&self, side: Side) -> i128 {
        if side == Side::First { -self.step } else { self.step }
    }

    pub fn exprs(&self) -> [&Expr; 3] {
        [&self.entered, &self.first, &self.last]
    }

    pub fn map(&self, f: &mut dyn FnMut(&Expr) -> Expr) -> Span {
        Span { first: f(&self.first), last: f(&self.last), entered: f(&self.entered), ..self.clone() }
    }

    /// The number of elements less one, with `value` to say what the ends are.
    pub fn reach(&self, value: &mut dyn FnMut(&Expr) -> Poly) -> Poly {
        (value(&self.last) - value(&self.first)) * self.step
    }

    /// How far `at` lies beyond the first element, in the unsigned type `ty`.
    pub fn position(&self, at: &Expr, ty: &Type) -> Expr {
        let (at, first) = (at.cast(ty), self.first.cast(ty));
        if first.as_int() == Some(0) && self.step > 0 {
            return at;
        }
        if self.step > 0 { at - first } else { first - at }
    }

    /// The index `count` elements away from `from` in `direction`, which must lie in the range.
    pub fn moved(&self, from: &Expr, direction: i128, count: &Expr) -> Expr {
        let op = if direction > 0 { BinOp::Add } else { BinOp::Sub };
        let ty = if count.as_int().is_some() { self.index.ty().clone() } else { unsigned(self.index.ty()) };
        if count.as_int() == Some(0) {
            from.clone()
        } else {
            from.cast(&ty).op(op, count.cast(&ty)).cast(self.index.ty())
        }
    }

    /// That the index lies in the range.
    pub fn holds(&self) -> Expr {
        let (low, high) = if self.step > 0 { (&self.first, &self.last) } else { (&self.last, &self.first) };
        Expr::all([self.entered.clone(), low.op(BinOp::Le, &self.index), high.op(BinOp::Ge, &self.index)])
    }

    fn advance(&self) -> Stmt {
        Stmt::assign(&self.index, self.moved(&self.index.expr(), self.step, &1.into()))
    }

    /// The loop over a range that is entered.
    pub fn repeat(&self, body: Block) -> Stmt {
        let test = self.index.expr().op(if self.step > 0 { BinOp::Le } else { BinOp::Ge }, &self.last);
        Stmt::scope(vec![Stmt::define(&self.index, &self.first), Stmt::repeat(test, vec![self.advance()], body)])
    }

    /// The loop that this is the range of, with the index declared and kept in step.
    pub fn alongside(&self, mut stmt: Stmt) -> Block {
        if let StmtKind::Loop(looped) = &mut stmt.kind {
            looped.step.push(self.advance());
        }
        vec![Stmt::define(&self.index, &self.first), stmt]
    }
}
