//! Treats the settings that code reads from memory, such as a global stride or `m->rows`, as locals.
//!
//! That is right only while nothing writes them. Writes by name are ruled out here; for writes
//! through pointers, the caller tests for overlap at run time.

use super::vars::{address_of, root};
use crate::ir::{Block, Expr, ExprKind, Stmt, StmtKind, Var, each_expr, each_stmt, map_exprs};
use std::collections::BTreeSet;

/// A scalar in memory, and the local that stands for it.
#[derive(Clone, Debug)]
pub struct Frozen {
    pub var: Var,
    /// It may name the locals of earlier cells.
    pub cell: Expr,
}

/// Replaces each scalar that `block` never assigns, and that lies in a global or behind one of the
/// `fixed` pointers.
pub fn freeze(block: &[Stmt], fixed: &BTreeSet<Var>) -> (Block, Vec<Frozen>) {
    let (mut block, mut fixed, mut all) = (block.to_vec(), fixed.clone(), Vec::<Frozen>::new());
    loop {
        let mut touched = Vec::new();
        each_stmt(&block, &mut |stmt| {
            if let StmtKind::Assign(target, _) = &stmt.kind {
                touched.push(target.clone());
            }
        });
        each_expr(&block, &mut |expr| touched.extend(address_of(expr).cloned()));
        let known = all.len();
        block = map_exprs(&block, &mut |expr| {
            expr.replace(&mut |part| {
                let free = |other: &Expr| !wholes(part).any(|whole| whole == other);
                if !part.ty().is_scalar() || !is_fixed(part, &fixed) || !touched.iter().all(free) {
                    return None;
                }
                if !all.iter().any(|frozen| frozen.cell == *part) {
                    all.push(Frozen { var: Var::local(&name(part), part.ty()), cell: part.clone() });
                }
                all.iter().find(|frozen| frozen.cell == *part).map(|frozen| frozen.var.expr())
            })
        });
        if all.len() == known {
            return (block, all);
        }
        fixed.extend(all.iter().map(|frozen| frozen.var.clone()));
    }
}

/// `expr` with the cells in the place of their locals.
pub fn thaw(expr: &Expr, frozen: &[Frozen]) -> Expr {
    expr.replace(&mut |part| {
        let found = frozen.iter().find(|frozen| part.as_var() == Some(&frozen.var))?;
        Some(thaw(&found.cell, frozen))
    })
}

/// An lvalue and the structs that it is a member of.
fn wholes(lvalue: &Expr) -> impl Iterator<Item = &Expr> {
    std::iter::successors(Some(lvalue), |part| match part.kind() {
        ExprKind::Member(whole, _) => Some(whole),
        _ => None,
    })
}

/// The pointer behind which an lvalue lies, with no offset.
pub fn pointer_to(lvalue: &Expr) -> Option<&Var> {
    let ExprKind::Deref(pointer) = wholes(lvalue).last()?.kind() else { return None };
    match pointer.kind() {
        ExprKind::Cast(from) if same_pointee(from, pointer) => from.as_var(),
        _ => pointer.as_var(),
    }
}

fn same_pointee(a: &Expr, b: &Expr) -> bool {
    a.ty().pointee().zip(b.ty().pointee()).is_some_and(|(a, b)| a.unqualified() == b.unqualified())
}

fn is_fixed(lvalue: &Expr, fixed: &BTreeSet<Var>) -> bool {
    let plain = |part: &Expr| match part.kind() {
        ExprKind::Member(whole, name) => whole
            .ty()
            .as_record()
            .is_some_and(|record| !record.is_union() && record.field(name).is_some_and(|f| f.bit_width.is_none())),
        ExprKind::Unary(..) => false,
        _ => true,
    };
    let global = root(lvalue).is_some_and(|var| var.storage() == crate::ir::Storage::Global);
    wholes(lvalue).all(plain) && (global || pointer_to(lvalue).is_some_and(|pointer| fixed.contains(pointer)))
}

fn name(cell: &Expr) -> String {
    match cell.kind() {
        ExprKind::Var(var) => var.name().to_owned(),
        ExprKind::Member(whole, field) => format!("{}_{field}", name(whole)),
        _ => cell.children().first().map_or_else(|| "cell".to_owned(), |inner| name(inner)),
    }
}
