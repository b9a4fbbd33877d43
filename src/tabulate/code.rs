//! Shorthand for the statements that the generators build.

use super::limits;
use crate::ir::{
    BinOp, Block, Expr, ExprKind, Field, Function, Init, Inlining, Intrinsic, Record, Stmt, StmtKind, Target, Type,
    TypeKind, Var, size_of,
};

pub fn lt(a: impl Into<Expr>, b: impl Into<Expr>) -> Expr {
    Expr::binary(BinOp::Lt, a, b)
}

pub fn le(a: impl Into<Expr>, b: impl Into<Expr>) -> Expr {
    Expr::binary(BinOp::Le, a, b)
}

pub fn gt(a: impl Into<Expr>, b: impl Into<Expr>) -> Expr {
    Expr::binary(BinOp::Gt, a, b)
}

pub fn ge(a: impl Into<Expr>, b: impl Into<Expr>) -> Expr {
    Expr::binary(BinOp::Ge, a, b)
}

pub fn eq(a: impl Into<Expr>, b: impl Into<Expr>) -> Expr {
    Expr::binary(BinOp::Eq, a, b)
}

pub fn ne(a: impl Into<Expr>, b: impl Into<Expr>) -> Expr {
    Expr::binary(BinOp::Ne, a, b)
}

pub fn greatest(a: Expr, b: Expr) -> Expr {
    gt(&a, &b).select(a, b)
}

pub fn values(vars: &[Var]) -> Vec<Expr> {
    vars.iter().map(Var::expr).collect()
}

pub fn goto(label: &Var) -> Stmt {
    StmtKind::Goto(label.clone()).into()
}

pub fn label(label: &Var) -> Stmt {
    StmtKind::Label(label.clone()).into()
}

pub fn ret(value: impl Into<Expr>) -> Stmt {
    Stmt::ret(Some(value.into()))
}

pub fn forever(body: Block) -> Stmt {
    Stmt::repeat(1.into(), Vec::new(), body)
}

/// `target += by`
pub fn add(target: impl Into<Expr>, by: impl Into<Expr>) -> Stmt {
    let target = target.into();
    let sum = match by.into() {
        by if target.ty().is_pointer() => target.offset(by),
        by if by.as_int() == Some(-1) => &target - 1,
        by => &target + by,
    };
    Stmt::assign(target, sum)
}

/// `target = max(target, to)`
pub fn raise(target: impl Into<Expr>, to: Expr) -> Stmt {
    let target = target.into();
    Stmt::when(lt(&target, &to), vec![Stmt::assign(target, to)])
}

/// `target = min(target, to)`
pub fn lower(target: impl Into<Expr>, to: Expr) -> Stmt {
    let target = target.into();
    Stmt::when(gt(&target, &to), vec![Stmt::assign(target, to)])
}

/// Declares `var` with every part zero.
pub fn zeroed(var: &Var) -> Stmt {
    if var.ty().is_scalar() {
        return Stmt::define(var, 0);
    }
    StmtKind::Declare(var.clone(), Some(Init::List(Vec::new()))).into()
}

pub fn zero(ty: &Type) -> Expr {
    if ty.is_scalar() { Expr::int(0, ty) } else { Expr::new(ExprKind::Compound(Init::List(Vec::new())), ty.clone()) }
}

pub fn record(tag: &str, union: bool, fields: impl IntoIterator<Item = (String, Type)>) -> Type {
    let record = Record::new(Some(tag), union);
    record.set_fields(fields.into_iter().map(|(name, ty)| Field { name: name.into(), ty, bit_width: None }).collect());
    Type::new(TypeKind::Record(record))
}

/// `whole.name` or `whole->name`, for a record made by [`record`].
pub fn field(whole: impl Into<Expr>, name: &str) -> Expr {
    let whole = whole.into();
    let whole = if whole.ty().is_pointer() { whole.deref() } else { whole };
    whole.member(name).expect("generated records have the fields that are asked of them")
}

/// How many objects of type `ty` one allocation may hold, as a 64-bit unsigned value.
pub fn most_objects(ty: &Type, target: &Target) -> Expr {
    let bytes = limits::MAX_BYTES.min(1 << (target.pointer_bits - 2));
    Expr::int(bytes, &target.wide(false)) / size_of(target, ty)
}

/// Room for `count` objects, which is at most [`most_objects`].
pub fn allocate(ty: &Type, count: impl Into<Expr>, target: &Target) -> Expr {
    let bytes = count.into().cast(&target.size_t()) * size_of(target, ty);
    Expr::intrinsic(Intrinsic::Malloc, [bytes], &Type::void().pointer()).cast(&ty.pointer())
}

pub fn allocate_zeroed(ty: &Type, count: impl Into<Expr>, target: &Target) -> Expr {
    let args = [count.into().cast(&target.size_t()), size_of(target, ty)];
    Expr::intrinsic(Intrinsic::Calloc, args, &Type::void().pointer()).cast(&ty.pointer())
}

pub fn free(pointer: impl Into<Expr>) -> Stmt {
    Stmt::eval(Expr::intrinsic(Intrinsic::Free, [pointer.into().cast(&Type::void().pointer())], &Type::void()))
}

pub fn copy_bytes(to: Expr, from: Expr, bytes: Expr, target: &Target) -> Stmt {
    let (writable, readable) = (Type::void().pointer(), Type::void().constant().pointer());
    let args = [to.cast(&writable), from.cast(&readable), bytes.cast(&target.size_t())];
    Stmt::eval(Expr::intrinsic(Intrinsic::Memcpy, args, &writable))
}

/// `to = from`, also for arrays.
pub fn copy(to: Expr, from: Expr, target: &Target) -> Stmt {
    if !to.ty().is_array() {
        return Stmt::assign(to, from);
    }
    let bytes = size_of(target, to.ty());
    copy_bytes(to, from, bytes, target)
}

/// `targets = values`, with every value read before any target is written.
pub fn assign_all(targets: &[Var], values: &[Expr]) -> Block {
    let moves: Vec<_> = targets.iter().zip(values).filter(|(target, value)| value.as_var() != Some(target)).collect();
    let (mut first, mut last) = (Vec::new(), Vec::new());
    for (at, (target, value)) in moves.iter().enumerate() {
        if moves[at + 1..].iter().any(|(_, later)| later.mentions(target)) {
            let next = Var::local(&format!("next_{}", target.name()), target.ty());
            first.push(Stmt::define(&next, *value));
            last.push(Stmt::assign(*target, &next));
        } else {
            first.push(Stmt::assign(*target, *value));
        }
    }
    first.extend(last);
    first
}

/// What the generators add to the user's file.
#[derive(Default)]
pub struct Output {
    pub helpers: Vec<Function>,
    pub records: Vec<Record>,
}

impl Output {
    /// Adds a function that does not call itself, and gives its name.
    pub fn define(&mut self, name: &str, result: &Type, params: Vec<Var>, body: Block, comment: &str) -> Var {
        let name = Var::helper(name, result, &params);
        self.helpers.push(Function::helper(&name, params, body, comment));
        name
    }

    /// Sets how the last function is to be inlined.
    pub fn inlining(&mut self, inlining: Inlining) {
        if let Some(last) = self.helpers.last_mut() {
            last.inlining = inlining;
        }
    }

    pub fn record(&mut self, tag: &str, union: bool, fields: impl IntoIterator<Item = (String, Type)>) -> Type {
        let ty = record(tag, union, fields);
        self.records.extend(ty.as_record().cloned());
        ty
    }
}
