//! Carries a polynomial in Horner's form over a sliding window, with the weight of its oldest term.
//!
//! ```text
//! hash = hash * base + joining;   use hash;   hash -= weight * leaving;        weight = base^(count - 1)
//! ```

use super::{Ends, Outcome, Values};
use crate::incrementalize::derive::Horner;
use crate::incrementalize::exprs::with;
use crate::incrementalize::find::Found;
use crate::incrementalize::shape::{Lowering, Span};
use crate::ir::{BinOp, Block, Expr, Stmt, Type, Var};

pub struct Rolled<'a> {
    found: &'a Found<'a>,
    horner: &'a Horner,
    value: Var,
    weight: Var,
    /// With a modulus: no term so far could have made the user's arithmetic wrap or go negative.
    tame: Var,
}

impl<'a> Rolled<'a> {
    pub fn new(found: &'a Found<'a>, horner: &'a Horner) -> Self {
        let ty = if horner.modulus.is_some() { found.known.cx.count_type() } else { horner.term.ty().clone() };
        let value = Var::local(&format!("{}_kept", horner.var.name()), &ty);
        Self { found, horner, value, weight: Var::local("weight", &ty), tame: Var::local("tame", &Type::int()) }
    }

    fn reduced(&self, value: Expr) -> Expr {
        self.horner.modulus.map_or(value.clone(), |(modulus, _)| &value % Expr::int(modulus, self.value.ty()))
    }

    fn times_base(&self, value: &Var) -> Expr {
        if self.horner.base.as_int() == Some(1) { value.expr() } else { value * self.horner.base.cast(value.ty()) }
    }

    fn weighted(&self, value: Expr) -> Expr {
        if self.horner.base.as_int() == Some(1) { value } else { value * &self.weight }
    }

    fn term(&self, ends: &Ends, at: &Expr, lowering: &Lowering, out: &mut Block) -> Expr {
        lowering.operand(&with(&self.horner.term, &ends.span.index, at), out)
    }

    fn join(&self, ends: &Ends, at: &Expr, lowering: &Lowering) -> Block {
        let mut out = Block::new();
        let term = self.term(ends, at, lowering, &mut out);
        if let Some((_, most)) = self.horner.modulus {
            out.push(Stmt::assign(
                &self.tame,
                self.tame.expr().op(BinOp::BitAnd, term.op(BinOp::Le, Expr::int(most, term.ty()))),
            ));
        }
        out.push(Stmt::assign(&self.value, self.reduced(self.times_base(&self.value) + term)));
        out
    }
}

impl Values for Rolled<'_> {
    fn kept(&self) -> Vec<Var> {
        [&self.value, &self.weight].into_iter().chain(self.horner.modulus.map(|_| &self.tame)).cloned().collect()
    }

    fn restart(&self, ends: &Ends, lowering: &Lowering) -> Block {
        let span = Span { index: ends.span.index.twin(), ..ends.span.clone() };
        let start = self.kept().into_iter().map(|var| Stmt::assign(&var, i32::from(var != self.value)));
        let heavier = Stmt::assign(&self.weight, self.reduced(self.times_base(&self.weight)));
        let heavier = Stmt::when(span.index.expr().op(BinOp::Ne, &span.first), vec![heavier]);
        start
            .chain(
                lowering.over(&span, &|inside| {
                    [self.join(ends, &span.index.expr(), inside), vec![heavier.clone()]].concat()
                }),
            )
            .collect()
    }

    fn update(&self, ends: &Ends, lowering: &Lowering) -> Block {
        self.join(ends, &ends.span.last, lowering)
    }

    fn look_ahead(&self, ends: &Ends, lowering: &Lowering) -> Block {
        let mut out = Block::new();
        let term = self.reduced(self.term(ends, &ends.span.first, lowering, &mut out).cast(self.value.ty()));
        let rest = match self.horner.modulus {
            Some((modulus, _)) => self.reduced(&self.value + self.weighted(Expr::int(modulus, self.value.ty()) - term)),
            None => &self.value - self.weighted(term),
        };
        out.push(Stmt::assign(&self.value, rest));
        out
    }

    fn results(&self, _: &Ends, _: &Lowering, work: &mut Block) -> Vec<Outcome> {
        let (var, all) = (&self.horner.var, Var::local("whole", self.value.ty()));
        let value = match self.found.initial(var).cast(all.ty()) {
            zero if zero.as_int() == Some(0) => self.value.expr(),
            initial => self.reduced(self.reduced(self.times_base(&self.weight)) * initial + &self.value),
        };
        work.push(Stmt::define(&all, value));
        let is_reduced = |modulus| self.found.initial(var).cast(all.ty()).op(BinOp::Lt, Expr::int(modulus, all.ty()));
        let is_trusted = self.horner.modulus.map(|(modulus, _)| Expr::all([self.tame.expr(), is_reduced(modulus)]));
        vec![Outcome { var: var.clone(), value: all.expr(), is_trusted }]
    }
}
