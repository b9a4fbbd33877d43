//! Typed expressions. Every conversion is an explicit [`ExprKind::Cast`].
//!
//! `Var`, `Deref`, `Member` and `Compound` are lvalues and keep their qualifiers; reading one is
//! implicit. `a[i]` is `Deref(Offset(a, i))` and `p->x` is `Member(Deref(p), "x")`.

use super::{Block, Type, Var};
use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum UnOp {
    Neg,
    /// `!`, on any scalar.
    Not,
    BitNot,
    Real,
    Imag,
}

/// Both operands have one type, except that a shift promotes each alone, `And` and `Or` take any
/// scalars, and the real operand of a complex operation stays real. Comparisons give `int`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BinOp {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    Shl,
    Shr,
    BitAnd,
    BitOr,
    BitXor,
    Lt,
    Le,
    Gt,
    Ge,
    Eq,
    Ne,
    And,
    Or,
}

impl BinOp {
    pub fn is_comparison(self) -> bool {
        (Self::Lt..=Self::Ne).contains(&self)
    }

    pub fn is_logical(self) -> bool {
        matches!(self, Self::And | Self::Or)
    }

    pub fn is_shift(self) -> bool {
        matches!(self, Self::Shl | Self::Shr)
    }

    /// The result on values of at most 64 `bits`, before it is cut to their type. `None` for a
    /// division by zero, or a shift that is too long.
    pub fn apply(self, a: i128, b: i128, bits: u32) -> Option<i128> {
        let shift = || u32::try_from(b).ok().filter(|by| *by < bits);
        Some(match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a.wrapping_mul(b),
            Self::Div => a.checked_div(b)?,
            Self::Rem => a.checked_rem(b)?,
            Self::Shl => a.wrapping_shl(shift()?),
            Self::Shr => a >> shift()?,
            Self::BitAnd => a & b,
            Self::BitOr => a | b,
            Self::BitXor => a ^ b,
            Self::Lt => (a < b).into(),
            Self::Le => (a <= b).into(),
            Self::Gt => (a > b).into(),
            Self::Ge => (a >= b).into(),
            Self::Eq => (a == b).into(),
            Self::Ne => (a != b).into(),
            Self::And => (a != 0 && b != 0).into(),
            Self::Or => (a != 0 || b != 0).into(),
        })
    }

    /// The comparison that holds when this one does not, NaNs aside.
    pub fn negated(self) -> Option<Self> {
        use BinOp::{Eq, Ge, Gt, Le, Lt, Ne};
        [(Lt, Ge), (Ge, Lt), (Le, Gt), (Gt, Le), (Eq, Ne), (Ne, Eq)].iter().find(|pair| pair.0 == self).map(|p| p.1)
    }

    /// The comparison that means the same with its operands exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
            other => other,
        }
    }
}

/// `target op= value`, `++` and `--`: stores `Expr::binary(op, target, value)`, or for a pointer
/// the `Offset`, converted to the target's type. `value` keeps the type it was written with.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Update {
    pub op: BinOp,
    pub target: Expr,
    pub value: Expr,
    /// Postfix `++` or `--`.
    pub yields_old: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Init {
    /// Already converted to the object's type, or a string for a character array.
    Value(Expr),
    /// One entry per element or named field, in order and fully braced. `None` and what is missing
    /// at the end are zero. A union has one `Some`, at the position of its member.
    List(Vec<Option<Init>>),
    /// Normal form only: an uninitialised variable-length array of so many elements, whose
    /// variable has the type `Array(element, Length::Unknown)`.
    Length(Expr),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operand {
    Value(Expr),
    Type(Type),
    /// The member designator of `offsetof`.
    Text(Rc<str>),
}

/// What generated code needs from the C library or the machine. The printer finds a spelling that
/// works without the user having included any header.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Intrinsic {
    Malloc,
    Calloc,
    Free,
    Memcpy,
    Memset,
    Memcmp,
    /// The lvalue `errno`.
    Errno,
    /// Its one operand, a constant expression, under this name.
    Named(Rc<str>),
    Vector(VectorOp),
}

/// What vector code needs beyond C's operators. A mask is a comparison of vectors, or `&` and `|` of masks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum VectorOp {
    /// From a pointer to the first element.
    Load,
    /// `(pointer, vector)`
    Store,
    /// One scalar in every lane.
    Splat,
    /// `(mask, yes, no)`
    Select,
    /// Each lane's value, between integer and floating types.
    Convert,
    /// `(vector, all bits but the sign, the library's function)`
    Magnitude,
    Prefetch,
    /// How many vector registers the target has.
    Registers,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ExprKind {
    /// A value of the expression's integer type. Characters and enumerators are such too.
    Int(i128),
    /// A floating or imaginary constant without a sign, as spelled in C.
    Float(Rc<str>),
    /// A string literal as spelled in C, in ASCII, with its prefix and quotes. It is an array.
    Str(Rc<str>),
    Var(Var),
    Deref(Expr),
    AddrOf(Expr),
    Member(Expr, Rc<str>),
    /// To the expression's type. An array or function decays by a cast to a pointer, and a null
    /// pointer is a cast of 0.
    Cast(Expr),
    Unary(UnOp, Expr),
    Binary(BinOp, Expr, Expr),
    /// A pointer plus an integer of any type.
    Offset(Expr, Expr),
    /// One pointer minus another.
    Distance(Expr, Expr),
    /// `c ? a : b`, where both arms have the expression's type.
    Cond(Expr, Expr, Expr),
    SizeOf(Type),
    /// A compound literal of the expression's type.
    Compound(Init),
    /// The callee is a `Var` of function type, or a pointer. The arguments are converted.
    Call(Expr, Vec<Expr>),
    Intrinsic(Intrinsic, Vec<Expr>),
    /// A compiler form that takes types, such as `__builtin_va_arg` or `_Alignof`.
    Builtin(Rc<str>, Vec<Operand>),
    Assign(Expr, Expr),
    Update(Update),
    Comma(Expr, Expr),
    /// GNU `({ ...; value; })`.
    Statements(Block, Option<Expr>),
}

/// Cheap to clone, and compared by structure.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Expr(Rc<(ExprKind, Type)>);

impl std::fmt::Debug for Expr {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.kind().fmt(f)
    }
}

impl Expr {
    /// Takes `kind` as it is. The constructors in `build.rs` apply C's conversions.
    pub fn new(kind: ExprKind, ty: Type) -> Self {
        Self(Rc::new((kind, ty)))
    }

    pub fn kind(&self) -> &ExprKind {
        &self.0.0
    }

    pub fn ty(&self) -> &Type {
        &self.0.1
    }

    pub fn as_int(&self) -> Option<i128> {
        if let ExprKind::Int(value) = self.kind() { Some(*value) } else { None }
    }

    pub fn as_var(&self) -> Option<&Var> {
        if let ExprKind::Var(var) = self.kind() { Some(var) } else { None }
    }

    /// The callee and the arguments of a direct call.
    pub fn as_call(&self) -> Option<(&Var, &[Expr])> {
        let ExprKind::Call(callee, args) = self.kind() else { return None };
        callee.as_var().filter(|var| var.is_function()).map(|var| (var, args.as_slice()))
    }

    /// Whether it is a comparison or a logical operation, whose value is 0 or 1.
    pub fn is_truth(&self) -> bool {
        match self.kind() {
            ExprKind::Binary(op, ..) => op.is_comparison() || op.is_logical(),
            ExprKind::Unary(op, _) => *op == UnOp::Not,
            _ => false,
        }
    }

    pub fn is_lvalue(&self) -> bool {
        match self.kind() {
            ExprKind::Var(_) | ExprKind::Deref(_) | ExprKind::Compound(_) | ExprKind::Str(_) => true,
            ExprKind::Intrinsic(Intrinsic::Errno, _) => true,
            ExprKind::Member(whole, _) | ExprKind::Unary(UnOp::Real | UnOp::Imag, whole) => whole.is_lvalue(),
            _ => false,
        }
    }
}
