//! Keeps a `double` that is rounded to `float` and widened again from skipping the rounding.
//!
//! gcc 12 drops both conversions once it has vectorised them side by side, as it may in merged calls.

use super::libm::marked;
use crate::ir::{Expr, ExprKind, FloatKind, Function, Init, Refusal, Stmt, StmtKind, Type, TypeKind, Var};
use crate::ir::{any_expr, any_stmt, each_stmt, map_exprs};
use crate::unroll::subject::Subject;

fn converts(expr: &Expr, from: FloatKind, to: FloatKind) -> bool {
    let is =
        |ty: &Type, wanted| matches!(ty.kind(), TypeKind::Float(kind) | TypeKind::Complex(kind) if *kind == wanted);
    matches!(expr.kind(), ExprKind::Cast(value)
        if is(value.ty(), from) && is(expr.ty(), to) && value.any(&mut |part| part.as_var().is_some()))
}

fn narrows(expr: &Expr) -> bool {
    converts(expr, FloatKind::Double, FloatKind::Float)
}

fn widens(expr: &Expr) -> bool {
    converts(expr, FloatKind::Float, FloatKind::Double)
}

/// Where the two conversions meet in an argument, the compiler's own inlining may drop them in the
/// original, so that there is no one result to keep.
pub fn admit(subject: &Subject) -> Result<(), Refusal> {
    let is_rounded = |var: &Var| {
        any_stmt(&subject.body, &mut |stmt| match &stmt.kind {
            StmtKind::Declare(own, Some(Init::Value(value))) => own == var && narrows(value),
            StmtKind::Assign(target, value) => target.as_var() == Some(var) && narrows(value),
            _ => false,
        })
    };
    let is_widened = |param: &Var| any_expr(&subject.body, &mut |expr| widens(expr) && expr.mentions(param));
    let mut refusal = Ok(());
    each_stmt(&subject.body, &mut |stmt| {
        for (param, arg) in subject.params.iter().zip(subject.call(stmt).unwrap_or_default()) {
            if (narrows(arg) || arg.as_var().is_some_and(is_rounded)) && is_widened(param) {
                let reason = "is rounded from double to float and widened again, which compilers round differently \
                              as they inline; compute it in one type";
                refusal = Err(Refusal::new(stmt.line, format!("'{}' {reason}", param.name())));
            }
        }
    });
    refusal
}

/// Multiplies each rounded value by a one that the compiler cannot see, which changes no value.
pub fn keep(helpers: &mut [Function]) {
    fn kept(expr: &Expr, one: &Var) -> Expr {
        let rebuilt = expr.map_children(&mut |child| kept(child, one));
        if narrows(expr) { rebuilt * one } else { rebuilt }
    }
    if !helpers.iter().any(|helper| any_expr(&helper.body, &mut widens)) {
        return;
    }
    for helper in helpers.iter_mut().filter(|helper| any_expr(&helper.body, &mut narrows)) {
        let one = Var::local("one", &Type::new(TypeKind::Float(FloatKind::Float)));
        helper.body = map_exprs(&helper.body, &mut |expr| kept(expr, &one));
        helper.body.insert(0, Stmt::define(&one, marked(&Expr::int(1, one.ty()))));
    }
}
