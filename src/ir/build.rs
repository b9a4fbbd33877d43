//! Constructors that apply C's conversions, so that what they build is well typed.

use super::{BinOp, Expr, ExprKind, Intrinsic, Target, Type, TypeKind, UnOp, Var};

impl From<&Var> for Expr {
    fn from(var: &Var) -> Self {
        Expr::new(ExprKind::Var(var.clone()), var.ty().clone())
    }
}

/// An `int`, so that `&n + 1` reads as in C.
impl From<i32> for Expr {
    fn from(value: i32) -> Self {
        Expr::int(value.into(), &Type::int())
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Self {
        expr.clone()
    }
}

impl Var {
    pub fn expr(&self) -> Expr {
        self.into()
    }
}

impl Expr {
    /// `value` converted to the scalar type `ty`.
    pub fn int(value: i128, ty: &Type) -> Expr {
        match ty.as_int() {
            Some(int) => Expr::new(ExprKind::Int(int.wrap(value)), ty.unqualified()),
            None => Expr::int(value, &Type::int()).cast(ty),
        }
    }

    /// An array or function as a pointer; anything else as it is.
    pub fn decayed(&self) -> Expr {
        match self.ty().kind() {
            TypeKind::Array(element, _) => Expr::new(ExprKind::Cast(self.clone()), element.pointer()),
            TypeKind::Function(_) => Expr::new(ExprKind::Cast(self.clone()), self.ty().pointer()),
            _ => self.clone(),
        }
    }

    pub fn cast(&self, to: &Type) -> Expr {
        let (value, to) = (self.decayed(), to.unqualified());
        match value.as_int() {
            _ if value.ty().unqualified() == to => value,
            Some(constant) if to.is_int() => Expr::int(constant, &to),
            _ => Expr::new(ExprKind::Cast(value), to),
        }
    }

    pub fn promoted(&self) -> Expr {
        let value = self.decayed();
        value.cast(&value.ty().promoted())
    }

    pub fn unary(op: UnOp, operand: impl Into<Expr>) -> Expr {
        let operand = operand.into().decayed();
        let (operand, ty) = match (op, operand.ty().kind()) {
            (UnOp::Not, _) => (operand, Type::int()),
            (UnOp::Real | UnOp::Imag, TypeKind::Complex(kind)) => (operand.clone(), Type::new(TypeKind::Float(*kind))),
            _ => (operand.promoted(), operand.ty().promoted()),
        };
        Expr::new(ExprKind::Unary(op, operand), ty)
    }

    /// Arithmetic, a comparison, or `&&` and `||`. Pointer arithmetic has [`Expr::offset`].
    pub fn binary(op: BinOp, left: impl Into<Expr>, right: impl Into<Expr>) -> Expr {
        let (left, right) = (left.into().decayed(), right.into().decayed());
        let (left, right, ty) = if op.is_logical() {
            (left, right, Type::int())
        } else if op.is_shift() {
            (left.promoted(), right.promoted(), left.ty().promoted())
        } else if left.ty().is_pointer() || right.ty().is_pointer() {
            let ty = if left.ty().is_pointer() { left.ty() } else { right.ty() };
            (left.cast(ty), right.cast(ty), Type::int())
        } else {
            let common = left.ty().common(right.ty());
            let convert = |operand: &Expr| match (common.kind(), operand.ty().kind()) {
                (TypeKind::Complex(kind), TypeKind::Int(_) | TypeKind::Float(_)) => {
                    operand.cast(&Type::new(TypeKind::Float(*kind)))
                }
                _ => operand.cast(&common),
            };
            (convert(&left), convert(&right), if op.is_comparison() { Type::int() } else { common })
        };
        Expr::new(ExprKind::Binary(op, left, right), ty)
    }

    /// `self op other`, for chaining.
    pub fn op(&self, op: BinOp, other: impl Into<Expr>) -> Expr {
        Expr::binary(op, self, other)
    }

    /// `!self`, without the `!` where a comparison can be turned round.
    pub fn negated(&self) -> Expr {
        if let ExprKind::Binary(op, left, right) = self.kind()
            && let Some(opposite) = op.negated()
            && (!left.ty().is_floating() || matches!(op, BinOp::Eq | BinOp::Ne))
        {
            return Expr::binary(opposite, left, right);
        }
        Expr::unary(UnOp::Not, self)
    }

    /// The conjunction, which is 1 for no conditions.
    pub fn all(conditions: impl IntoIterator<Item = Expr>) -> Expr {
        conditions.into_iter().reduce(|a, b| a.op(BinOp::And, b)).unwrap_or_else(|| 1.into())
    }

    /// The disjunction, which is 0 for no conditions.
    pub fn either(conditions: impl IntoIterator<Item = Expr>) -> Expr {
        conditions.into_iter().reduce(|a, b| a.op(BinOp::Or, b)).unwrap_or_else(|| 0.into())
    }

    /// `self ? yes : no`. Arms that are not both arithmetic take the type of `yes`.
    pub fn select(&self, yes: impl Into<Expr>, no: impl Into<Expr>) -> Expr {
        let (yes, no) = (yes.into().decayed(), no.into().decayed());
        let arithmetic = yes.ty().is_arithmetic() && no.ty().is_arithmetic();
        let ty = if arithmetic { yes.ty().common(no.ty()) } else { yes.ty().unqualified() };
        Expr::new(ExprKind::Cond(self.decayed(), yes.cast(&ty), no.cast(&ty)), ty)
    }

    /// `self + elements`, for a pointer or array.
    pub fn offset(&self, elements: impl Into<Expr>) -> Expr {
        let pointer = self.decayed();
        let ty = pointer.ty().unqualified();
        Expr::new(ExprKind::Offset(pointer, elements.into()), ty)
    }

    /// `*self`, for a pointer or array.
    pub fn deref(&self) -> Expr {
        let pointer = self.decayed();
        let ty = pointer.ty().pointee().cloned().unwrap_or_else(Type::void);
        Expr::new(ExprKind::Deref(pointer), ty)
    }

    pub fn index(&self, index: impl Into<Expr>) -> Expr {
        self.offset(index).deref()
    }

    pub fn address(&self) -> Expr {
        Expr::new(ExprKind::AddrOf(self.clone()), self.ty().pointer())
    }

    /// `self.name`, if there is such a field. It inherits `const` and `volatile`.
    pub fn member(&self, name: &str) -> Option<Expr> {
        fn inherit(ty: &Type, from: &Type) -> Type {
            match ty.kind() {
                _ if !from.quals.constant && !from.quals.volatile => ty.clone(),
                TypeKind::Array(element, length) => Type::new(TypeKind::Array(inherit(element, from), length.clone())),
                _ => {
                    let mut ty = ty.clone();
                    ty.quals.constant |= from.quals.constant;
                    ty.quals.volatile |= from.quals.volatile;
                    ty
                }
            }
        }
        let field = self.ty().as_record()?.field(name)?;
        Some(Expr::new(ExprKind::Member(self.clone(), field.name), inherit(&field.ty, self.ty())))
    }

    /// A direct call, with the arguments converted as the callee's prototype asks.
    pub fn call(callee: &Var, args: impl IntoIterator<Item = Expr>) -> Expr {
        let signature = callee.ty().signature();
        let convert = |(at, arg): (usize, Expr)| match signature.and_then(|s| s.params.get(at)) {
            // The lengths in such a type name the callee's parameters, so it has no spelling here.
            Some(param) if param.is_variably_modified() => arg.cast(&Type::void().pointer()),
            Some(param) => arg.cast(param),
            None => arg.decayed(),
        };
        let args = args.into_iter().enumerate().map(convert).collect();
        Expr::new(ExprKind::Call(callee.expr(), args), signature.map_or_else(Type::int, |s| s.result.unqualified()))
    }

    pub fn intrinsic(which: Intrinsic, args: impl IntoIterator<Item = Expr>, ty: &Type) -> Expr {
        Expr::new(ExprKind::Intrinsic(which, args.into_iter().collect()), ty.clone())
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident) => {
        impl<R: Into<Expr>> std::ops::$trait<R> for Expr {
            type Output = Expr;
            fn $method(self, right: R) -> Expr {
                Expr::binary(BinOp::$trait, self, right)
            }
        }
        impl<R: Into<Expr>> std::ops::$trait<R> for &Expr {
            type Output = Expr;
            fn $method(self, right: R) -> Expr {
                Expr::binary(BinOp::$trait, self, right)
            }
        }
        impl<R: Into<Expr>> std::ops::$trait<R> for &Var {
            type Output = Expr;
            fn $method(self, right: R) -> Expr {
                Expr::binary(BinOp::$trait, self, right)
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);
operator!(Rem, rem);

/// The conditions that all hold if `condition` does: the operands of its `&&`s, and of its negated `||`s.
pub fn conjuncts(condition: &Expr) -> Vec<Expr> {
    match condition.kind() {
        ExprKind::Binary(BinOp::And, a, b) => [conjuncts(a), conjuncts(b)].concat(),
        ExprKind::Unary(UnOp::Not, inner) => match inner.kind() {
            ExprKind::Binary(BinOp::Or, a, b) => [conjuncts(&a.negated()), conjuncts(&b.negated())].concat(),
            ExprKind::Unary(UnOp::Not, twice) => conjuncts(twice),
            _ => vec![inner.negated()],
        },
        ExprKind::Int(value) if *value != 0 => Vec::new(),
        _ => vec![condition.clone()],
    }
}

pub fn least(a: impl Into<Expr>, b: impl Into<Expr>) -> Expr {
    let (a, b) = (a.into(), b.into());
    a.op(BinOp::Lt, &b).select(&a, &b)
}

pub fn size_of(target: &Target, ty: &Type) -> Expr {
    Expr::new(ExprKind::SizeOf(ty.unqualified()), target.size_t())
}
