//! The operations whose operands may be regrouped in C's arithmetic.

use super::Side;
use crate::incrementalize::exprs::unsigned;
use crate::ir::{BinOp, Expr, ExprKind, FloatKind, Type, TypeKind, UnOp};
use crate::safety;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Op {
    Sum,
    Product,
    Xor,
    And,
    Or,
    Min,
    Max,
}

/// Each operation with its name, and the operator that computes it or picks its later operand.
const OPS: [(Op, &str, BinOp); 7] = [
    (Op::Sum, "sum", BinOp::Add),
    (Op::Product, "product", BinOp::Mul),
    (Op::Xor, "xor", BinOp::BitXor),
    (Op::And, "and", BinOp::BitAnd),
    (Op::Or, "or", BinOp::BitOr),
    (Op::Min, "minimum", BinOp::Lt),
    (Op::Max, "maximum", BinOp::Gt),
];

impl Op {
    pub fn name(self) -> &'static str {
        OPS[self as usize].1
    }

    pub fn named(name: &str) -> Option<Op> {
        OPS.iter().find(|entry| entry.1 == name).map(|entry| entry.0)
    }

    /// The operation that an arithmetic operator computes.
    pub fn of(operator: BinOp) -> Option<Op> {
        OPS.iter().find(|entry| entry.2 == operator && !operator.is_comparison()).map(|entry| entry.0)
    }

    pub fn selects(self) -> bool {
        matches!(self, Op::Min | Op::Max)
    }
}

/// An operation on one type. Arithmetic is unsigned, so that no grouping overflows.
///
/// A floating minimum or maximum is a monoid too: it passes any NaN on, and has a large number for
/// its identity. Where the result is either, [`Monoid::is_trusted`] fails.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Monoid {
    pub op: Op,
    pub ty: Type,
    pub tie: Tie,
}

/// Which of two equal floating operands is kept, since zeros of both signs are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tie {
    Earlier,
    Later,
    /// As with `fmin` and `fmax`.
    Unspecified,
}

impl Monoid {
    /// For accumulating in a variable of type `ty`.
    pub fn new(op: Op, ty: &Type) -> Self {
        Self {
            op,
            ty: if op.selects() || safety::is_off("carry-overflow") { ty.unqualified() } else { unsigned(ty) },
            tie: Tie::Earlier,
        }
    }

    pub fn identity(&self) -> Expr {
        let huge = || Expr::new(ExprKind::Float("1e37f".into()), Type::new(TypeKind::Float(FloatKind::Float)));
        match (self.op, self.ty.as_int()) {
            (Op::Min, Some(int)) => Expr::int(int.highest(), &self.ty),
            (Op::Max, Some(int)) => Expr::int(int.lowest(), &self.ty),
            (Op::Min, None) => huge().cast(&self.ty),
            (Op::Max, None) => Expr::unary(UnOp::Neg, huge()).cast(&self.ty),
            (Op::Product, _) => Expr::int(1, &self.ty),
            (Op::And, _) => Expr::int(-1, &self.ty),
            (Op::Sum | Op::Xor | Op::Or, _) => Expr::int(0, &self.ty),
        }
    }

    pub fn combine(&self, earlier: &Expr, later: &Expr) -> Expr {
        let (earlier, later, operator) = (earlier.cast(&self.ty), later.cast(&self.ty), OPS[self.op as usize].2);
        if self.ty.is_floating() {
            let ties = if self.op == Op::Min { BinOp::Le } else { BinOp::Ge };
            let beats = later.op(if self.tie == Tie::Later { ties } else { operator }, &earlier);
            later.op(BinOp::Ne, &later).select(&later, beats.select(&later, earlier))
        } else if earlier == self.identity() {
            later
        } else if later == self.identity() {
            earlier
        } else if self.op.selects() {
            later.op(operator, &earlier).select(later, earlier).cast(&self.ty)
        } else {
            earlier.op(operator, later)
        }
    }

    /// `own` combined with what lies beyond its `side`.
    pub fn extend(&self, own: &Expr, more: &Expr, side: Side) -> Expr {
        if side == Side::First && self.ty.is_floating() { self.combine(more, own) } else { self.combine(own, more) }
    }

    /// The operator that takes an operand out again, if there is one.
    pub fn inverse(&self) -> Option<BinOp> {
        match self.op {
            Op::Sum => Some(BinOp::Sub),
            Op::Xor => Some(BinOp::BitXor),
            _ => None,
        }
    }

    /// For a floating type, whether combining `initial` with `value` gives what the user's loop would.
    pub fn is_trusted(&self, initial: &Expr, value: &Expr) -> Option<Expr> {
        let beats_identity = || value.op(OPS[self.op as usize].2, self.identity());
        let is_signless = (self.tie == Tie::Unspecified).then(|| value.op(BinOp::Ne, 0));
        (self.ty.is_floating() && !safety::is_off("carry-nan"))
            .then(|| Expr::all([beats_identity(), initial.op(BinOp::Eq, initial)].into_iter().chain(is_signless)))
    }
}
