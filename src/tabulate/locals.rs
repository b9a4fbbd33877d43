//! How a body uses its local variables.

use crate::ir::{Expr, ExprKind, Stmt, StmtKind, Type, Var, each_stmt};
use std::collections::BTreeSet;

#[derive(Clone, Default)]
pub struct Locals {
    assigned: BTreeSet<Var>,
    escaped: BTreeSet<Var>,
}

/// The variable that an lvalue is part of, unless it is reached by a pointer.
pub fn owner(place: &Expr) -> Option<&Var> {
    match place.kind() {
        ExprKind::Var(var) => Some(var),
        ExprKind::Member(whole, _) | ExprKind::Unary(_, whole) => owner(whole),
        ExprKind::Deref(pointer) => owner(decayed_array(split_pointer(pointer).0)?),
        _ => None,
    }
}

/// A pointer without the casts that change only its qualifiers, or go by way of `void *`.
pub fn without_casts(pointer: &Expr) -> &Expr {
    let ExprKind::Cast(from) = pointer.kind() else { return pointer };
    match (from.ty().pointee(), pointer.ty().pointee()) {
        (Some(old), Some(new)) if new.is_void() || old.unqualified() == new.unqualified() => without_casts(from),
        _ => pointer,
    }
}

/// `base + a + b` as the base and the offsets.
pub fn split_pointer(pointer: &Expr) -> (&Expr, Vec<&Expr>) {
    let pointer = if pointer.ty().pointee().is_some_and(Type::is_void) { pointer } else { without_casts(pointer) };
    let (inner, by) = match pointer.kind() {
        ExprKind::Offset(inner, by) => (inner, by),
        ExprKind::AddrOf(place) if matches!(place.kind(), ExprKind::Deref(_)) => {
            return split_pointer(place.children()[0]);
        }
        _ => return (pointer, Vec::new()),
    };
    let (base, mut offsets) = split_pointer(inner);
    offsets.push(by);
    (base, offsets)
}

/// The array whose first element `pointer` points to.
pub fn decayed_array(pointer: &Expr) -> Option<&Expr> {
    let ExprKind::Cast(array) = pointer.kind() else { return None };
    (array.ty().element()?.unqualified() == pointer.ty().pointee()?.unqualified()).then_some(array)
}

impl Locals {
    pub fn of(body: &[Stmt]) -> Self {
        let mut locals = Self::default();
        each_stmt(body, &mut |stmt| {
            if let StmtKind::Assign(target, _) = &stmt.kind {
                locals.assigned.extend(owner(target).cloned());
            }
            stmt.exprs().into_iter().for_each(|expr| locals.scan(expr));
        });
        locals
    }

    fn scan(&mut self, expr: &Expr) {
        match expr.kind() {
            ExprKind::Deref(pointer) => {
                let (base, offsets) = split_pointer(pointer);
                self.scan(decayed_array(base).unwrap_or(base));
                return offsets.into_iter().for_each(|offset| self.scan(offset));
            }
            ExprKind::AddrOf(place) => self.escape(place),
            ExprKind::Cast(array) if array.ty().is_array() => self.escape(array),
            _ => {}
        }
        expr.children().into_iter().for_each(|child| self.scan(child));
    }

    fn escape(&mut self, place: &Expr) {
        self.escaped.extend(owner(place).filter(|var| var.is_local()).cloned());
    }

    /// Whether a pointer to it may exist.
    pub fn escapes(&self, var: &Var) -> bool {
        self.escaped.contains(var)
    }

    pub fn any_escapes(&self) -> bool {
        !self.escaped.is_empty()
    }

    /// Whether it may change after its declaration.
    pub fn changes(&self, var: &Var) -> bool {
        self.assigned.contains(var) || self.escapes(var)
    }

    /// Whether `expr` has one value wherever its variables are in scope. Other memory is read-only.
    pub fn is_steady(&self, expr: &Expr) -> bool {
        !expr.any(&mut |part| match part.kind() {
            ExprKind::Var(var) => self.changes(var),
            ExprKind::Deref(_) | ExprKind::Call(..) => self.any_escapes(),
            _ => false,
        })
    }
}
