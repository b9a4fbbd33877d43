//! The typing rules of C's operators, with every conversion made explicit.

use super::specifiers::{int128, qualified};
use super::{Lowerer, Outcome, require};
use crate::front::constant;
use crate::ir::{BinOp, Expr, ExprKind, FloatKind, Length, Quals, Rank, Type, TypeKind, UnOp, Update};

const ILL_TYPED: &str = "an operator has operands of an unusual type";

fn binary_operator(symbol: &str) -> Outcome<BinOp> {
    use BinOp::{Add, And, BitAnd, BitOr, BitXor, Div, Eq, Ge, Gt, Le, Lt, Mul, Ne, Or, Rem, Shl, Shr, Sub};
    let symbols = "+ - * / % << >> & | ^ < <= > >= == != && ||".split(' ');
    let operators = [Add, Sub, Mul, Div, Rem, Shl, Shr, BitAnd, BitOr, BitXor, Lt, Le, Gt, Ge, Eq, Ne, And, Or];
    symbols.zip(operators).find(|pair| pair.0 == symbol).map(|pair| pair.1).ok_or_else(|| ILL_TYPED.to_owned())
}

fn is_int128(ty: &Type) -> bool {
    matches!(ty.kind(), TypeKind::Foreign(name) if name.ends_with("int128_t"))
}

fn is_integer(ty: &Type) -> bool {
    ty.is_int() || is_int128(ty)
}

fn is_number(ty: &Type) -> bool {
    ty.is_arithmetic() || is_int128(ty)
}

/// The usual arithmetic conversions, also for 128-bit integers.
fn common(a: &Type, b: &Type) -> Type {
    match (is_int128(a), is_int128(b)) {
        (false, false) => a.common(b),
        _ if a.is_floating() => a.unqualified(),
        _ if b.is_floating() => b.unqualified(),
        _ => int128(![a, b].iter().any(|ty| ty.kind() == int128(false).kind())),
    }
}

/// The width of the bit-field that `expr` reads.
pub fn bit_width(expr: &Expr) -> Option<u32> {
    match expr.kind() {
        ExprKind::Member(whole, name) => whole.ty().as_record()?.field(name)?.bit_width,
        ExprKind::Assign(target, _) | ExprKind::Update(Update { target, .. }) => bit_width(target),
        _ => None,
    }
}

impl Lowerer<'_> {
    /// The value of `expr`: an array or a function decays, and a bit-field is promoted by its width.
    pub(super) fn read(&self, expr: &Expr) -> Outcome<Expr> {
        let (Some(width), Some(int)) = (bit_width(expr), expr.ty().as_int()) else { return Ok(expr.decayed()) };
        let is_postfix = matches!(expr.kind(), ExprKind::Update(update) if update.yields_old);
        if int.rank < Rank::Int || width == int.bits || is_postfix && self.tokens.macros.has("__clang__") {
            return Ok(expr.clone());
        }
        // gcc computes in exactly so many bits, and clang in all 64.
        require(width <= 32, "it reads a bit-field of more than 32 bits, on which compilers disagree")?;
        Ok(expr.cast(&self.unit.target.int(Rank::Int, int.signed || width < 32)))
    }

    /// The type of an operand of `sizeof` or `typeof`.
    pub(super) fn unevaluated(&self, operand: &Expr) -> Outcome<Type> {
        let is_evaluated = operand.ty().is_variably_modified() && constant::has_effects(operand);
        require(!is_evaluated && bit_width(operand).is_none(), "it takes the size or type of an unusual operand")?;
        Ok(operand.ty().clone())
    }

    pub(super) fn size_of(&mut self, ty: &Type) -> Outcome<Expr> {
        require(!matches!(ty.kind(), TypeKind::Array(_, Length::Unknown)), "it takes the size of an incomplete array")?;
        self.reuse(ty);
        let ty = if ty.quals.atomic { ty.clone() } else { ty.unqualified() };
        Ok(Expr::new(ExprKind::SizeOf(ty), self.unit.target.size_t()))
    }

    /// An operand that is only compared with zero.
    pub(super) fn truth(&self, value: Expr) -> Outcome<Expr> {
        require(is_number(value.ty()) || value.ty().is_pointer(), ILL_TYPED)?;
        let is_flag = |inner: &Expr| match inner.kind() {
            ExprKind::Binary(op, ..) => op.is_comparison() || op.is_logical(),
            kind => matches!(kind, ExprKind::Unary(UnOp::Not, _)),
        };
        Ok(match value.kind() {
            ExprKind::Cast(inner) if value.ty().is_int() && is_flag(inner) => inner.clone(),
            _ => value,
        })
    }

    fn is_null(&self, expr: &Expr) -> bool {
        let integer = match expr.kind() {
            ExprKind::Cast(inner) if *expr.ty() == Type::void().pointer() => inner,
            _ => expr,
        };
        constant::value(integer, &self.unit.target) == Some(0)
    }

    /// `value` converted as if by assignment.
    pub(super) fn convert(&self, value: &Expr, to: &Type) -> Outcome<Expr> {
        let convertible = |ty: &Type| ty.is_scalar() || matches!(ty.kind(), TypeKind::Foreign(_));
        if to.is_pointer() && self.is_null(value) {
            return Ok(Expr::int(0, to));
        }
        let is_valid = value.ty().kind() == to.kind() || convertible(value.ty()) && convertible(to);
        require(is_valid, "a value is converted to an unusual type")?;
        Ok(value.cast(to))
    }

    pub(super) fn cast(&self, operand: &Expr, to: &Type) -> Outcome<Expr> {
        // Converting a bit-field keeps its value, however it would be promoted.
        let is_bit_field = bit_width(operand).is_some();
        let value = operand.decayed();
        let converted = if to.is_void() { value.cast(to) } else { self.convert(&value, to)? };
        // Even a cast to the same type drops excess precision, a width and qualifiers.
        let matters = is_bit_field
            || to.is_floating() && self.unit.target.excess_precision
            || value.ty().quals.atomic
            || value.ty().quals.volatile && value.ty().is_scalar();
        Ok(if matters { Expr::new(ExprKind::Cast(value), to.unqualified()) } else { converted })
    }

    pub(super) fn prefix(&mut self, symbol: &str, operand: Expr) -> Outcome<Expr> {
        match symbol {
            "sizeof" => return self.size_of(&self.unevaluated(&operand)?),
            "&" => {
                require(operand.is_lvalue(), "it takes the address of a value")?;
                self.here.changed.extend(operand.as_var().cloned());
                return Ok(operand.address());
            }
            "++" | "--" => return self.update(&symbol[1..], operand, 1.into(), false),
            _ => {}
        }
        let value = self.read(&operand)?;
        Ok(match (symbol, value.ty().kind()) {
            ("*", TypeKind::Pointer(_)) => value.deref(),
            ("!", _) => Expr::unary(UnOp::Not, self.truth(value)?),
            ("__real__", TypeKind::Complex(_)) => Expr::unary(UnOp::Real, value),
            ("__imag__", TypeKind::Complex(_)) => Expr::unary(UnOp::Imag, value),
            _ if !is_number(value.ty()) => return Err(ILL_TYPED.to_owned()),
            ("+", _) => value.promoted(),
            ("~", _) => Expr::unary(UnOp::BitNot, value),
            ("-", _) => match value.as_int() {
                Some(constant) if constant >= 0 => Expr::int(-constant, &value.ty().promoted()),
                _ => Expr::unary(UnOp::Neg, value),
            },
            _ => return Err(format!("it applies '{symbol}' to an unusual operand")),
        })
    }

    /// `member` is the token after the operator.
    pub(super) fn postfix(&mut self, symbol: &str, operand: Expr, member: &str) -> Outcome<Expr> {
        let whole = match symbol {
            "." => operand,
            "->" => operand.deref(),
            _ => return self.update(&symbol[1..], operand, 1.into(), true),
        };
        self.fields(whole.ty().as_record().ok_or(ILL_TYPED)?)?;
        whole.member(member).ok_or_else(|| format!("there is no member '{member}'"))
    }

    pub(super) fn binary(&self, symbol: &str, left: &Expr, right: &Expr) -> Outcome<Expr> {
        let (op, a, b) = (binary_operator(symbol)?, left.ty(), right.ty());
        Ok(match op {
            _ if op.is_logical() => Expr::binary(op, self.truth(left.clone())?, self.truth(right.clone())?),
            BinOp::Add if a.is_pointer() && b.is_int() => left.offset(right),
            BinOp::Add if a.is_int() && b.is_pointer() => right.offset(left),
            BinOp::Sub if a.is_pointer() && b.is_int() => {
                let distance = right.cast(&self.unit.target.ptrdiff_t());
                let known = distance.as_int().map(|value| Expr::int(-value, distance.ty()));
                left.offset(known.unwrap_or_else(|| Expr::unary(UnOp::Neg, distance)))
            }
            BinOp::Sub if a.is_pointer() && b.is_pointer() => {
                Expr::new(ExprKind::Distance(left.clone(), right.clone()), self.unit.target.ptrdiff_t())
            }
            _ if op.is_comparison() && (a.is_pointer() || b.is_pointer()) => {
                let ty = self.common_pointer(left, right);
                Expr::binary(op, self.convert(left, &ty)?, self.convert(right, &ty)?)
            }
            _ if !is_number(a) || !is_number(b) => return Err(ILL_TYPED.to_owned()),
            BinOp::Rem | BinOp::Shl | BinOp::Shr | BinOp::BitAnd | BinOp::BitOr | BinOp::BitXor
                if !is_integer(a) || !is_integer(b) =>
            {
                return Err(ILL_TYPED.to_owned());
            }
            _ if !op.is_shift() && (is_int128(a) || is_int128(b)) => {
                let ty = common(a, b);
                require(!matches!(ty.kind(), TypeKind::Complex(_)), ILL_TYPED)?;
                Expr::binary(op, left.cast(&ty), right.cast(&ty))
            }
            _ => match constant::element_count(op, left, right) {
                Some(count) => Expr::int(count, a),
                None => Expr::binary(op, left, right),
            },
        })
    }

    /// The type in which two operands meet, of which at least one is a pointer.
    fn common_pointer(&self, left: &Expr, right: &Expr) -> Type {
        match (left.ty().pointee(), right.ty().pointee()) {
            (Some(a), Some(b)) if !self.is_null(left) && !self.is_null(right) => {
                let (kept, other) = if b.is_void() { (b, a) } else { (a, b) };
                let quals = Quals { atomic: false, restrict: false, ..other.innermost().quals };
                let pointee = qualified(kept, quals);
                if pointee == *a { left.ty().unqualified() } else { pointee.pointer() }
            }
            (Some(_), Some(_)) if self.is_null(left) => right.ty().unqualified(),
            (Some(_), _) => left.ty().unqualified(),
            _ => right.ty().unqualified(),
        }
    }

    pub(super) fn conditional(&mut self, test: Expr, yes: &Expr, no: &Expr) -> Outcome<Expr> {
        let (test, a, b) = (self.truth(test)?, yes.ty(), no.ty());
        let ty = match () {
            () if a.is_void() || b.is_void() => Type::void(),
            () if is_number(a) && is_number(b) => common(a, b),
            () if a.is_pointer() || b.is_pointer() => self.common_pointer(yes, no),
            () => require(a.kind() == b.kind(), ILL_TYPED).map(|()| a.unqualified())?,
        };
        self.reuse(&ty);
        let arm = |arm: &Expr| if ty.is_void() { Ok(arm.cast(&ty)) } else { self.convert(arm, &ty) };
        Ok(Expr::new(ExprKind::Cond(test, arm(yes)?, arm(no)?), ty))
    }

    fn modify(&mut self, target: &Expr) -> Outcome<()> {
        self.here.changed.extend(target.as_var().cloned());
        require(target.is_lvalue() && !target.ty().is_array(), "it assigns to something that is no object")
    }

    pub(super) fn assignment(&mut self, symbol: &str, target: Expr, value: &Expr) -> Outcome<Expr> {
        if symbol != "=" {
            return self.update(&symbol[..symbol.len() - 1], target, value.clone(), false);
        }
        self.modify(&target)?;
        let (value, ty) = (self.convert(value, target.ty())?, target.ty().unqualified());
        Ok(Expr::new(ExprKind::Assign(target, value), ty))
    }

    fn update(&mut self, symbol: &str, target: Expr, value: Expr, yields_old: bool) -> Outcome<Expr> {
        self.modify(&target)?;
        self.binary(symbol, &self.read(&target)?, &value)?;
        let (op, ty) = (binary_operator(symbol)?, target.ty().unqualified());
        let is_wide = !op.is_shift() && (is_int128(&ty) || is_int128(value.ty()));
        // The IR's own conversions know no 128-bit integers.
        require(!is_wide || common(&ty, value.ty()) == ty, "it updates a variable with a 128-bit integer")?;
        let value = if is_wide { value.cast(&ty) } else { value };
        Ok(Expr::new(ExprKind::Update(Update { op, target, value, yields_old }), ty))
    }

    pub(super) fn call(&mut self, callee: &Expr, args: Vec<Expr>) -> Outcome<Expr> {
        let callee = match callee.kind() {
            ExprKind::Var(var) if var.is_function() => callee.clone(),
            ExprKind::Deref(pointer) if !callee.ty().is_pointer() => pointer.clone(),
            _ => callee.decayed(),
        };
        let signature = callee.ty().signature().ok_or("it calls something that is no function")?;
        let (params, result) = (&signature.params, signature.result.unqualified());
        let takes_more = signature.variadic || !signature.prototyped && params.is_empty();
        let fits = args.len() == params.len() || takes_more && args.len() > params.len();
        require(fits, "a call has the wrong number of arguments")?;
        let convert = |(at, arg): (usize, &Expr)| match params.get(at) {
            // The lengths in such a type name the callee's parameters, so it has no spelling here.
            Some(param) if param.is_variably_modified() => self.convert(arg, &Type::void().pointer()),
            Some(param) => self.convert(arg, param),
            None if *arg.ty().kind() == TypeKind::Float(FloatKind::Float) => {
                Ok(arg.cast(&Type::new(TypeKind::Float(FloatKind::Double))))
            }
            None => Ok(arg.promoted()),
        };
        let args = args.iter().enumerate().map(convert).collect::<Outcome<_>>()?;
        Ok(Expr::new(ExprKind::Call(callee, args), result))
    }
}
