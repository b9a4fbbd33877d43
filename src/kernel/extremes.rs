//! Turns `fmin` and `fmax` into comparisons, which have a vector form.
//!
//! ```text
//! c = fmin(c, a + b)      =>      c = a + b < c ? a + b : c
//! ```
//!
//! The two differ only in which zero they choose, and where the arm that is kept is a NaN. So the operands are
//! scanned first for -0 and NaN. Without those, sums and differences give no -0 either.

use super::code::Code;
use super::lanes::is_total;
use super::nest::Nest;
use super::plan::{at, differ};
use super::sweep::over;
use crate::analysis::{Program, library};
use crate::ir::{BinOp, Block, Expr, ExprKind, FloatKind, Inlining, Stmt, Type, TypeKind};
use std::collections::BTreeSet;

/// A nest that does what another does, as long as its `operands` are neither -0 nor NaN.
pub(super) struct Compared {
    pub nest: Nest,
    operands: BTreeSet<Expr>,
}

impl Compared {
    /// `None` unless `nest` calls `fmin` or `fmax`, and no call can meet a -0.
    pub fn of(program: &Program, nest: &Nest) -> Option<Self> {
        [false, true].into_iter().find_map(|is_inductive| {
            let mut reader = Reader { program, nest, is_inductive, operands: BTreeSet::new(), has_extremes: false };
            let mut compared = nest.clone();
            let sums = compared.fold.iter_mut().flat_map(|fold| &mut fold.sums);
            let values = compared.stores.iter_mut().map(|store| &mut store.value);
            for value in values.chain(sums.flat_map(|sum| [&mut sum.first, &mut sum.next])) {
                *value = reader.whole(value)?;
            }
            reader.has_extremes.then_some(Self { nest: compared, operands: reader.operands })
        })
    }

    /// The call that scans the operands. Every cell of the nest must be safe to read.
    pub fn applies(&self, code: &mut Code) -> Expr {
        let mut body = Block::new();
        for operand in &self.operands {
            let is_not_zero = differ(code, operand, &Expr::int(0, operand.ty()));
            let is_signed = operand.op(BinOp::Lt, 0).op(BinOp::Or, operand.op(BinOp::Gt, 0));
            let is_ordinary = is_signed.op(BinOp::Or, is_not_zero.negated());
            let axes: Vec<_> = self.nest.axes.iter().filter(|axis| operand.mentions(&axis.index)).collect();
            body.extend(over(code, &axes, &[], &mut |point| vec![Code::require(&at(&is_ordinary, point))]));
        }
        body.push(Stmt::ret(Some(1.into())));
        code.outline(
            "ordinary",
            body,
            Inlining::Never,
            "Whether no operand is -0 or NaN, so that fmin and fmax compare.",
        )
    }
}

/// A value that is never -0.
struct Read {
    value: Expr,
    may_be_nan: bool,
}

struct Reader<'a> {
    program: &'a Program<'a>,
    nest: &'a Nest,
    /// Whether all that the nest stores or carries must be free of -0 and NaN, and so may be compared again.
    is_inductive: bool,
    operands: BTreeSet<Expr>,
    has_extremes: bool,
}

impl Reader<'_> {
    fn whole(&mut self, value: &Expr) -> Option<Expr> {
        if self.is_inductive {
            return self.read(value, value.ty()).filter(|read| !read.may_be_nan).map(|read| read.value);
        }
        let compared = value.replace(&mut |part| {
            let call = if let ExprKind::Cast(from) = part.kind() { from } else { part };
            self.extreme(call)?;
            self.read(part, part.ty()).map(|read| read.value)
        });
        Some(compared).filter(|compared| !compared.any(&mut |part| self.extreme(part).is_some()))
    }

    /// `expr` in the type `ty`, which must hold it exactly.
    fn read(&mut self, expr: &Expr, ty: &Type) -> Option<Read> {
        let rank =
            |ty: &Type| [FloatKind::Float, FloatKind::Double].iter().position(|it| *ty.kind() == TypeKind::Float(*it));
        let (own, wanted) = (rank(expr.ty())?, rank(ty)?);
        if let Some((op, a, b)) = self.extreme(expr) {
            self.has_extremes = true;
            return Some(select(op, self.read(a, ty)?, self.read(b, ty)?));
        }
        match expr.kind() {
            ExprKind::Cast(from) if own <= wanted && self.extreme(from).is_some() => {
                self.read(from, expr.ty()).map(|read| Read { value: read.value.cast(ty), ..read })
            }
            ExprKind::Cast(from) if rank(from.ty()).is_some_and(|from| from <= own) => self.read(from, ty),
            _ if own > wanted => None,
            _ if self.is_inductive && self.nest.is_sum(expr) => Some(Read { value: expr.cast(ty), may_be_nan: false }),
            _ if self.is_operand(expr) => {
                self.operands.insert(expr.clone());
                Some(Read { value: expr.cast(ty), may_be_nan: false })
            }
            ExprKind::Binary(op @ (BinOp::Add | BinOp::Sub), a, b) => {
                let (a, b) = (self.read(a, expr.ty())?, self.read(b, expr.ty())?);
                Some(Read { value: a.value.op(*op, b.value).cast(ty), may_be_nan: true })
            }
            _ => None,
        }
    }

    /// The comparison by which a call of `fmin` or `fmax` chooses, and its arguments.
    fn extreme<'e>(&self, expr: &'e Expr) -> Option<(BinOp, &'e Expr, &'e Expr)> {
        let (callee, [a, b]) = expr.as_call()? else { return None };
        library(self.program.unit, callee)?;
        match callee.name().trim_start_matches("__builtin_") {
            "fmin" | "fminf" => Some((BinOp::Lt, a, b)),
            "fmax" | "fmaxf" => Some((BinOp::Gt, a, b)),
            _ => None,
        }
    }

    /// Whether a scan of `expr` costs less than the nest, and no store can spoil what it finds.
    fn is_operand(&self, expr: &Expr) -> bool {
        let changes = |part: &Expr| self.nest.is_target(part) || self.nest.is_sum(part) || self.extreme(part).is_some();
        self.nest.axes.iter().any(|axis| !expr.mentions(&axis.index))
            && is_total(self.program, expr)
            && (self.is_inductive && self.nest.is_target(expr) || !expr.any(&mut |part| changes(part)))
    }
}

/// The one of two values that wins by `op`. A NaN loses.
fn select(op: BinOp, a: Read, b: Read) -> Read {
    let (kept, other) = if a.may_be_nan { (b, a) } else { (a, b) };
    let wins = other.value.op(op, &kept.value);
    let wins = if kept.may_be_nan { wins.op(BinOp::Or, kept.value.op(BinOp::Ne, &kept.value)) } else { wins };
    Read { value: wins.select(other.value, &kept.value), may_be_nan: kept.may_be_nan }
}
