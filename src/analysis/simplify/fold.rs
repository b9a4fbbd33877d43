//! Simplifies expressions, bottom up.

use crate::analysis::records::field_of;
use crate::analysis::vars::address_of;
use crate::analysis::{Facts, Poly, Program, tables};
use crate::ir::{BinOp, Expr, ExprKind, IntType, Type, UnOp};

pub(super) struct Folder<'a> {
    pub program: &'a Program<'a>,
    pub facts: &'a Facts,
}

fn truth(expr: &Expr) -> Expr {
    match expr.as_int() {
        Some(value) => i32::from(value != 0).into(),
        None if expr.is_truth() => expr.clone(),
        None => expr.op(BinOp::Ne, 0),
    }
}

/// `a op b` in `int`, unless that is undefined.
fn arithmetic(op: BinOp, a: i128, b: i128, int: IntType) -> Option<i128> {
    let value = op.apply(a, b, int.bits)?;
    (!int.signed || int.holds(value)).then_some(value)
}

impl Folder<'_> {
    pub fn value(&self, expr: &Expr) -> Expr {
        let rebuilt = match address_of(expr) {
            Some(_) => expr.map_children(&mut |lvalue| self.place(lvalue)),
            None => expr.map_children(&mut |child| self.value(child)),
        };
        self.node(&rebuilt)
            .map_or(rebuilt, |simpler| if simpler.ty().is_scalar() { simpler.cast(expr.ty()) } else { simpler })
    }

    /// Simplifies an lvalue that is not read, which therefore stays one.
    pub fn place(&self, lvalue: &Expr) -> Expr {
        match lvalue.kind() {
            ExprKind::Deref(pointer) => {
                let pointer = self.value(pointer);
                match pointer.kind() {
                    ExprKind::AddrOf(inner) if inner.ty() == lvalue.ty() => inner.clone(),
                    _ => Expr::new(ExprKind::Deref(pointer), lvalue.ty().clone()),
                }
            }
            ExprKind::Member(..) | ExprKind::Unary(..) if lvalue.is_lvalue() => {
                lvalue.map_children(&mut |whole| self.place(whole))
            }
            _ => lvalue.map_children(&mut |child| self.value(child)),
        }
    }

    /// One step on a node whose operands are simplified already.
    fn node(&self, expr: &Expr) -> Option<Expr> {
        use ExprKind as K;
        let ty = expr.ty();
        match expr.kind() {
            K::Var(_) => self.constant(expr),
            K::SizeOf(of) => Some(Expr::int(self.program.target().size_of(of)?.into(), ty)),
            K::Deref(pointer) => match pointer.kind() {
                K::AddrOf(inner) if inner.ty().unqualified() == ty.unqualified() => Some(inner.clone()),
                K::Cast(from) if matches!(from.kind(), K::AddrOf(inner) if inner.ty().unqualified() == ty.unqualified()) => {
                    Some(from.children()[0].clone())
                }
                _ => self.constant(expr),
            },
            K::AddrOf(place) => {
                if let K::Deref(pointer) = place.kind() {
                    Some(pointer.clone())
                } else {
                    None
                }
            }
            K::Member(whole, name) if matches!(whole.kind(), K::Compound(_)) => field_of(whole, name),
            K::Cast(from) if !from.ty().is_array() => self.cast(from, ty).or_else(|| self.linear(expr)),
            K::Cond(condition, yes, no) => match condition.as_int() {
                Some(value) => Some(if value != 0 { yes } else { no }.clone()),
                None => (yes == no).then(|| yes.clone()),
            },
            K::Unary(UnOp::Not, operand) => match operand.kind() {
                K::Int(value) => Some(i32::from(*value == 0).into()),
                K::Unary(UnOp::Not, inner) => Some(truth(inner)),
                _ => Some(operand.negated()),
            },
            K::Unary(UnOp::Neg | UnOp::BitNot, _) | K::Distance(..) => self.linear(expr),
            K::Offset(pointer, by) => self.offset(pointer, by),
            K::Binary(op, a, b) => self.binary(expr, *op, a, b),
            _ => None,
        }
    }

    /// The value of an integer in a `const` global.
    fn constant(&self, lvalue: &Expr) -> Option<Expr> {
        tables::constant(self.program, lvalue, &|var| self.program.unit.constants.get(var))
    }

    fn cast(&self, from: &Expr, to: &Type) -> Option<Expr> {
        let keeps_value = |a: &Type, b: &Type| a.as_int().zip(b.as_int()).is_some_and(|(a, b)| b.covers(a));
        match from.kind() {
            _ if from.ty().unqualified() == to.unqualified() => Some(from.clone()),
            ExprKind::Int(value) if to.is_int() => Some(Expr::int(*value, to)),
            ExprKind::Cast(inner) if inner.ty().is_pointer() && from.ty().is_pointer() && to.is_pointer() => {
                Some(inner.cast(to))
            }
            ExprKind::Cast(inner) if to.is_int() && keeps_value(inner.ty(), from.ty()) => Some(inner.cast(to)),
            _ => None,
        }
    }

    fn binary(&self, expr: &Expr, op: BinOp, a: &Expr, b: &Expr) -> Option<Expr> {
        if op.is_logical() {
            let decides = |value: i128| (value != 0) == (op == BinOp::Or);
            return match (a.as_int(), b.as_int()) {
                (Some(value), _) => Some(truth(if decides(value) { a } else { b })),
                (_, Some(value)) => Some(truth(if decides(value) { b } else { a })),
                _ => None,
            };
        }
        if a.ty().is_floating() || b.ty().is_floating() {
            return None;
        }
        let int = expr.ty().as_int()?;
        match (op, a.as_int(), b.as_int()) {
            (_, Some(x), Some(y)) => Some(Expr::int(arithmetic(op, x, y, int)?, expr.ty())),
            (BinOp::Ne, _, Some(0)) if a.is_truth() => Some(a.clone()),
            _ if op.is_comparison() => self.compare(expr, op, a, b),
            (BinOp::Div, _, Some(1)) | (BinOp::Shr | BinOp::Shl | BinOp::BitOr | BinOp::BitXor, _, Some(0)) => {
                Some(a.clone())
            }
            (BinOp::Div | BinOp::Rem, _, Some(divisor @ 1..)) => self.divide(a, divisor, true, op == BinOp::Rem),
            (BinOp::Shr, _, Some(by @ 1..32)) => self.divide(a, 1 << by, false, false),
            (BinOp::BitAnd, _, Some(mask @ 0..)) if (mask + 1).count_ones() == 1 => {
                self.divide(a, mask + 1, false, true)
            }
            (BinOp::Add | BinOp::Sub | BinOp::Mul | BinOp::Shl | BinOp::BitOr, ..) => self.linear(expr),
            _ => None,
        }
    }

    fn compare(&self, expr: &Expr, op: BinOp, a: &Expr, b: &Expr) -> Option<Expr> {
        let constant = |difference: Poly| arithmetic(op, difference.as_constant()?, 0, expr.ty().as_int()?);
        let decided = constant(Poly::of(a) - Poly::of(b)).map(|value| value != 0).or_else(|| {
            // Facts are about locals, so a comparison of loaded data is not worth the solver's time.
            let loads = expr.any(&mut |part| matches!(part.kind(), ExprKind::Deref(_)));
            if self.facts.is_empty() || loads { None } else { self.facts.decide(expr) }
        });
        decided.map(|holds| i32::from(holds).into())
    }

    /// The quotient or remainder of `d * x + c` by `d`. A division that truncates needs `d * x + c >= 0`.
    fn divide(&self, dividend: &Expr, divisor: i128, truncates: bool, remainder: bool) -> Option<Expr> {
        let constant = Poly::modulo(dividend, dividend.ty().as_int()?.bits, &mut |_, _| true);
        (constant.clone() - constant.constant()).divided(divisor)?;
        let poly = self.facts.poly(dividend);
        let rest = poly.constant().rem_euclid(divisor);
        let quotient = (poly.clone() - rest).divided(divisor)?;
        if truncates && rest != 0 && !self.facts.proves_non_negative(&poly) {
            return None;
        }
        if remainder { Some(Expr::int(rest, dividend.ty())) } else { quotient.to_wrapping_expr(dividend.ty()) }
    }

    /// The expression rebuilt from its polynomial, if that is smaller and as safe.
    fn linear(&self, expr: &Expr) -> Option<Expr> {
        let int = expr.ty().as_int().filter(|int| int.bits >= 32)?;
        let poly = if int.signed { Poly::of(expr) } else { Poly::modulo(expr, int.bits, &mut |_, _| false) };
        if poly.as_atom() == Some(expr) || !(poly.cannot_overflow(int) || is_aligned(&poly, int)) {
            return None;
        }
        poly.to_expr(expr.ty()).filter(|rebuilt| rebuilt.size() < expr.size())
    }

    fn offset(&self, pointer: &Expr, by: &Expr) -> Option<Expr> {
        let wide = self.program.target().ptrdiff_t();
        match pointer.kind() {
            _ if by.as_int() == Some(0) => Some(pointer.clone()),
            // Both steps stay inside one object, so their sum is a `ptrdiff_t`.
            ExprKind::Offset(start, first) => {
                let sum = self.value(&(first.cast(&wide) + by.cast(&wide)));
                let sum = sum.as_int().and_then(|value| i32::try_from(value).ok()).map_or(sum, Expr::from);
                Some(if sum.as_int() == Some(0) { start.clone() } else { start.offset(sum) })
            }
            _ => None,
        }
    }
}

/// Whether `poly` is `2^k * x + c` with `0 <= c < 2^k`, whose product is in range whenever the sum is.
fn is_aligned(poly: &Poly, int: IntType) -> bool {
    let product = poly.clone() - poly.constant();
    let mut terms = product.terms();
    match (terms.next(), terms.next()) {
        (Some((_, scale)), None) => {
            scale.count_ones() == 1 && (0..scale).contains(&poly.constant()) && product.cannot_overflow(int)
        }
        _ => false,
    }
}
