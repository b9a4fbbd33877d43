//! Turns the expression for one cell into the same operations on a vector of cells.
//!
//! Both arms of a `?:` are evaluated, so nothing in them may be undefined: integers are added and
//! multiplied unsigned, and only constants divide or shift. An integer narrower than a lane is held
//! with its own value, and cut back wherever C would convert it.

use crate::analysis::{Library, Program, library};
use crate::ir::{
    BinOp, Expr, ExprKind, FloatKind, Intrinsic, Length, Rank, Stmt, Type, TypeKind, UnOp, VectorOp, size_of,
};

/// The width of a lane. Without one, a "vector" is a scalar of any type.
#[derive(Clone, Copy)]
pub(super) struct Lanes<'a> {
    program: &'a Program<'a>,
    bits: Option<u32>,
}

/// Gives the vector for a subexpression that is not to be taken apart. It is told whether the
/// original might not evaluate that.
pub(super) type Leaf<'a> = &'a mut dyn FnMut(&Expr, bool) -> Option<Expr>;

pub(super) fn operation(op: VectorOp, args: impl IntoIterator<Item = Expr>, ty: &Type) -> Expr {
    Expr::intrinsic(Intrinsic::Vector(op), args, ty)
}

fn raw(op: BinOp, a: Expr, b: Expr) -> Expr {
    let ty = a.ty().unqualified();
    Expr::new(ExprKind::Binary(op, a, b), ty)
}

/// Whether evaluating `expr` is harmless whatever its cells hold.
pub fn is_total(program: &Program, expr: &Expr) -> bool {
    let wraps = expr.ty().as_int().is_none_or(|int| !int.signed);
    let own = match expr.kind() {
        _ if expr.is_lvalue() => return true,
        ExprKind::Binary(BinOp::Div | BinOp::Rem, _, by) => {
            expr.ty().is_floating() || by.as_int().is_some_and(|by| by > 0)
        }
        ExprKind::Binary(BinOp::Shl, _, by) => wraps && by.as_int().is_some(),
        ExprKind::Binary(BinOp::Shr, _, by) => by.as_int().is_some(),
        ExprKind::Binary(BinOp::Add | BinOp::Sub | BinOp::Mul, ..) | ExprKind::Unary(UnOp::Neg, _) => wraps,
        ExprKind::Cast(from) => !(from.ty().is_floating() && expr.ty().is_int()),
        ExprKind::Call(..) => {
            expr.ty().is_floating()
                && expr.as_call().and_then(|(f, _)| library(program.unit, f)) == Some(Library::Constant)
        }
        _ => true,
    };
    own && expr.children().into_iter().all(|child| is_total(program, child))
}

impl<'a> Lanes<'a> {
    /// The widths to try, best first.
    pub fn vectors(program: &'a Program<'a>) -> [Self; 2] {
        [32, 64].map(|bits| Lanes { program, bits: Some(bits) })
    }

    pub fn scalar(program: &'a Program<'a>) -> Self {
        Lanes { program, bits: None }
    }

    pub fn is_vector(self) -> bool {
        self.bits.is_some()
    }

    /// The type in which a lane holds a value of type `ty`.
    pub fn held(self, ty: &Type) -> Option<Type> {
        let Some(bits) = self.bits else { return ty.is_arithmetic().then(|| ty.unqualified()) };
        match (ty.kind(), bits) {
            (TypeKind::Float(FloatKind::Float), 32) | (TypeKind::Float(FloatKind::Double), 64) => {
                Some(ty.unqualified())
            }
            (TypeKind::Int(int), _) if int.bits == bits => Some(ty.unqualified()),
            (TypeKind::Int(int), _) if int.bits < bits => Some(self.integer(true)),
            _ => None,
        }
    }

    fn integer(self, signed: bool) -> Type {
        let target = self.program.target();
        if self.bits == Some(64) { target.wide(signed) } else { target.int(Rank::Int, signed) }
    }

    /// The vector of a held type.
    pub fn vector(self, held: &Type) -> Type {
        if self.is_vector() { Type::new(TypeKind::Vector(Type::new(held.kind().clone()))) } else { held.clone() }
    }

    /// An array of `count` such vectors.
    pub fn array(self, held: &Type, count: Expr) -> Type {
        Type::new(TypeKind::Array(self.vector(held), Length::Symbolic(count)))
    }

    /// How many lanes a vector of a held type has.
    pub fn count(self, held: &Type) -> Expr {
        let target = self.program.target();
        let lanes = (size_of(target, &self.vector(held)) / size_of(target, held)).cast(&Type::int());
        if self.is_vector() {
            Expr::intrinsic(Intrinsic::Named("LANES".into()), [lanes], &Type::int())
        } else {
            1.into()
        }
    }

    /// Whether cells of type `ty` can be loaded and stored a vector at a time.
    pub fn moves(self, ty: &Type) -> bool {
        self.held(ty) == Some(ty.unqualified())
    }

    pub fn load(self, pointer: &Expr) -> Expr {
        let cell = pointer.deref();
        if self.is_vector() { operation(VectorOp::Load, [pointer.clone()], &self.vector(cell.ty())) } else { cell }
    }

    pub fn store(self, pointer: &Expr, value: Expr) -> Stmt {
        match self.is_vector() {
            true => Stmt::eval(operation(VectorOp::Store, [pointer.clone(), value], &Type::void())),
            false => Stmt::assign(pointer.deref(), value),
        }
    }

    pub fn splat(self, value: &Expr) -> Option<Expr> {
        let held = self.held(value.ty())?;
        Some(if self.is_vector() {
            operation(VectorOp::Splat, [value.cast(&held)], &self.vector(&held))
        } else {
            value.clone()
        })
    }

    /// `None` if some operation has no vector form.
    pub fn lower(self, expr: &Expr, leaf: Leaf) -> Option<Expr> {
        if self.is_vector() { self.value(expr, false, leaf) } else { Some(scalar(expr, false, leaf)) }
    }

    fn value(self, expr: &Expr, lazy: bool, leaf: Leaf) -> Option<Expr> {
        if let Some(whole) = leaf(expr, lazy) {
            return Some(whole);
        }
        let ty = self.vector(&self.held(expr.ty())?);
        let unsigned =
            |value: Expr| if expr.ty().is_int() { value.cast(&self.vector(&self.integer(false))) } else { value };
        let select = |mask: Expr, yes: Expr, no: Expr| operation(VectorOp::Select, [mask, yes, no], &ty);
        let number = |value: i128| self.splat(&Expr::int(value, expr.ty()));
        Some(match expr.kind() {
            ExprKind::Cond(test, yes, no) => {
                select(self.mask(test, lazy, leaf)?, self.value(yes, true, leaf)?, self.value(no, true, leaf)?)
            }
            _ if expr.is_truth() => select(self.mask(expr, lazy, leaf)?, number(1)?, number(0)?),
            ExprKind::Cast(from) if expr.ty().as_int().is_some_and(|int| int.rank == Rank::Bool) => {
                select(self.mask(from, lazy, leaf)?, number(1)?, number(0)?)
            }
            ExprKind::Cast(from) => match (from.ty().as_int(), expr.ty().as_int()) {
                (Some(old), Some(new)) if new.covers(old) => self.value(from, lazy, leaf)?.cast(&ty),
                (Some(_), Some(_)) => self.cut(self.value(from, lazy, leaf)?, expr.ty(), true)?,
                (Some(_), None) => operation(VectorOp::Convert, [self.value(from, lazy, leaf)?], &ty),
                _ => return None,
            },
            ExprKind::Unary(op @ (UnOp::Neg | UnOp::BitNot), a) => {
                let a = unsigned(self.value(a, lazy, leaf)?);
                self.cut(Expr::new(ExprKind::Unary(*op, a.clone()), a.ty().unqualified()), expr.ty(), false)?
            }
            ExprKind::Binary(op @ (BinOp::Shl | BinOp::Shr), a, by) => {
                let by = Expr::int(by.as_int().filter(|by| (0..32).contains(by))?, &Type::int());
                let a = self.value(a, lazy, leaf)?;
                if *op == BinOp::Shr { raw(*op, a, by) } else { self.cut(raw(*op, unsigned(a), by), expr.ty(), false)? }
            }
            ExprKind::Binary(op @ (BinOp::Div | BinOp::Rem), a, by) if expr.ty().is_int() => {
                // No instruction set multiplies 64-bit lanes into their high halves.
                let by = number(by.as_int().filter(|by| *by > 0 && self.bits == Some(32))?)?;
                raw(*op, self.value(a, lazy, leaf)?, by)
            }
            ExprKind::Binary(op, a, b) => {
                let (a, b) = (unsigned(self.value(a, lazy, leaf)?), unsigned(self.value(b, lazy, leaf)?));
                self.cut(raw(*op, a, b), expr.ty(), false)?
            }
            _ => return self.magnitude(expr, lazy, leaf),
        })
    }

    /// A wrapped result as a value of type `ty`. Signed arithmetic needs no cut, since it did not overflow.
    fn cut(self, value: Expr, ty: &Type, converts: bool) -> Option<Expr> {
        let held = self.vector(&self.held(ty)?);
        let Some(int) = ty.as_int().filter(|int| Some(int.bits) < self.bits && (converts || !int.signed)) else {
            return Some(value.cast(&held));
        };
        let (spare, value) =
            (Expr::from((self.bits? - int.bits) as i32), value.cast(&self.vector(&self.integer(false))));
        let high = raw(BinOp::Shl, value, spare.clone());
        Some(raw(BinOp::Shr, if int.signed { high.cast(&held) } else { high }, spare).cast(&held))
    }

    fn magnitude(self, call: &Expr, lazy: bool, leaf: Leaf) -> Option<Expr> {
        let (callee, [argument]) = call.as_call()? else { return None };
        library(self.program.unit, callee)?;
        match callee.name().trim_start_matches("__builtin_") {
            "abs" | "labs" | "llabs" => {
                self.value(&argument.op(BinOp::Lt, 0).select(Expr::unary(UnOp::Neg, argument), argument), lazy, leaf)
            }
            "fabs" | "fabsf" => {
                let (value, bits) = (self.value(argument, lazy, leaf)?, self.integer(true));
                let ty = value.ty().unqualified();
                Some(operation(
                    VectorOp::Magnitude,
                    [value, Expr::int(bits.as_int()?.highest(), &bits), callee.expr()],
                    &ty,
                ))
            }
            _ => None,
        }
    }

    fn mask(self, test: &Expr, lazy: bool, leaf: Leaf) -> Option<Expr> {
        let ty = self.vector(&self.integer(true));
        let compare = |op: BinOp, a: Expr, b: Expr| {
            Expr::new(ExprKind::Cast(Expr::new(ExprKind::Binary(op, a, b), Type::int())), ty.clone())
        };
        let zero = |ty: &Type| self.splat(&Expr::int(0, ty));
        if let Some(whole) = leaf(test, lazy) {
            return Some(compare(BinOp::Ne, whole, zero(test.ty())?));
        }
        Some(match test.kind() {
            ExprKind::Binary(op, a, b) if op.is_logical() => {
                let bitwise = if *op == BinOp::And { BinOp::BitAnd } else { BinOp::BitOr };
                raw(bitwise, self.mask(a, lazy, leaf)?, self.mask(b, true, leaf)?)
            }
            ExprKind::Binary(op, a, b) if op.is_comparison() => {
                compare(*op, self.value(a, lazy, leaf)?, self.value(b, lazy, leaf)?)
            }
            ExprKind::Unary(UnOp::Not, inner) => compare(BinOp::Eq, self.mask(inner, lazy, leaf)?, zero(&Type::int())?),
            _ => compare(BinOp::Ne, self.value(test, lazy, leaf)?, zero(test.ty())?),
        })
    }
}

fn scalar(expr: &Expr, lazy: bool, leaf: Leaf) -> Expr {
    let branches = matches!(expr.kind(), ExprKind::Cond(..) | ExprKind::Binary(BinOp::And | BinOp::Or, ..));
    let mut is_later = false;
    leaf(expr, lazy).unwrap_or_else(|| {
        expr.map_children(&mut |child| scalar(child, lazy || std::mem::replace(&mut is_later, branches), leaf))
    })
}
