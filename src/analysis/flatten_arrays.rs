//! Removes variably modified types, whose hidden lengths would not survive being copied.
//!
//! ```text
//! void f(int n, double a[n][n]) { a[i][j] }     =>     void f(int n, double *a) { (a + i * n)[j] }
//! ```

use super::vars::{addressed, assigned, is_stable};
use crate::ir::{Block, Expr, ExprKind, Function, Init, Length, Refusal, Stmt, StmtKind, Target, Type, TypeKind, Var};
use crate::ir::{any_expr, any_stmt, map_stmts};
use std::collections::{BTreeMap, BTreeSet};

/// The variable lengths in `ty`, outermost first.
pub(super) fn lengths(ty: &Type) -> Vec<Expr> {
    match ty.kind() {
        TypeKind::Array(inner, Length::Variable(length)) => [vec![length.clone()], lengths(inner)].concat(),
        TypeKind::Array(inner, _) | TypeKind::Pointer(inner) => lengths(inner),
        _ => Vec::new(),
    }
}

/// The part of an array that has a fixed size.
fn cell(ty: &Type) -> Type {
    match ty.element() {
        Some(element) if ty.is_variably_modified() => cell(element),
        _ => flat(ty),
    }
}

fn flat(ty: &Type) -> Type {
    match ty.kind() {
        _ if !ty.is_variably_modified() => ty.clone(),
        TypeKind::Pointer(to) => cell(to).pointer().with_quals(ty.quals),
        TypeKind::Array(element, _) => Type::new(TypeKind::Array(cell(element), Length::Unknown)),
        _ => ty.clone(),
    }
}

/// The parameters and body of `function` without variably modified types.
pub(super) fn flatten_arrays(target: &Target, function: &Function) -> Result<(Vec<Var>, Block), Refusal> {
    let body = &function.body;
    let variable = |ty: &Type| ty.is_variably_modified();
    if !function.params.iter().any(|param| variable(param.ty()))
        && !any_stmt(body, &mut |stmt| matches!(&stmt.kind, StmtKind::Declare(var, _) if variable(var.ty())))
        && !any_expr(body, &mut |e| variable(e.ty()) || matches!(e.kind(), ExprKind::SizeOf(ty) if variable(ty)))
    {
        return Ok((function.params.clone(), body.clone()));
    }
    let changing = &addressed(body) | &assigned(body);
    let mut pass = Flattener { target, changing, twins: BTreeMap::new(), saved: BTreeMap::new(), failed: false };
    let mut out = Block::new();
    for length in function.params.iter().flat_map(|param| lengths(param.ty())) {
        if !is_stable(&length, &pass.changing) && !pass.saved.contains_key(&length) {
            let copy = Var::local("length", length.ty());
            pass.failed |= super::normalize::has_effects(&length);
            out.push(Stmt::define(&copy, pass.expr(&length)));
            pass.saved.insert(length, copy);
        }
    }
    let params = function.params.iter().map(|param| pass.var(param)).collect();
    out.extend(map_stmts(body, &mut |stmt| vec![pass.stmt(stmt)]));
    match pass.failed {
        true => Err(Refusal::new(0, "the length of a variable-length array may change; keep it in a const local")),
        false => Ok((params, out)),
    }
}

struct Flattener<'a> {
    target: &'a Target,
    changing: BTreeSet<Var>,
    twins: BTreeMap<Var, Var>,
    /// Lengths of parameters that may change later, as they were on entry.
    saved: BTreeMap<Expr, Var>,
    failed: bool,
}

impl Flattener<'_> {
    fn var(&mut self, var: &Var) -> Var {
        if !var.ty().is_variably_modified() {
            return var.clone();
        }
        self.twins.entry(var.clone()).or_insert_with(|| Var::new(var.name(), flat(var.ty()), var.storage())).clone()
    }

    /// A new type must not be confused with a parameter's that is spelled alike.
    fn introduce(&mut self, ty: &Type) {
        self.failed |=
            lengths(ty).iter().any(|length| self.saved.contains_key(length) || super::normalize::has_effects(length));
    }

    fn stmt(&mut self, stmt: Stmt) -> Stmt {
        let mut stmt = stmt.map_own_exprs(&mut |expr| self.expr(expr));
        if let StmtKind::Declare(var, init) = &mut stmt.kind
            && var.ty().is_variably_modified()
        {
            self.introduce(var.ty());
            if let TypeKind::Array(element, length) = var.ty().kind() {
                self.failed |= init.is_some();
                *init = Some(Init::Length(match length {
                    Length::Variable(count) if !element.is_variably_modified() => self.expr(count),
                    _ => self.cells(var.ty()),
                }));
            }
            *var = self.var(var);
        }
        stmt
    }

    /// How many of its `cell`s a type holds.
    fn cells(&mut self, ty: &Type) -> Expr {
        let wide = self.target.ptrdiff_t();
        let (TypeKind::Array(element, length), true) = (ty.kind(), ty.is_variably_modified()) else {
            return Expr::int(1, &wide);
        };
        let count = match length {
            Length::Fixed(count) => Expr::int((*count).into(), &wide),
            Length::Variable(count) if self.saved.contains_key(count) => self.saved[count].expr(),
            Length::Variable(count) | Length::Symbolic(count) if is_stable(count, &self.changing) => self.expr(count),
            _ => {
                self.failed = true;
                1.into()
            }
        };
        if element.is_array() && element.is_variably_modified() {
            count.cast(&wide) * self.cells(element)
        } else {
            count.cast(&wide)
        }
    }

    /// The number of cells that `pointer` steps over, if that is not fixed.
    fn stride(&mut self, pointer: &Expr) -> Option<Expr> {
        let row = pointer.ty().pointee().filter(|to| to.is_array() && to.is_variably_modified())?;
        if matches!(pointer.kind(), ExprKind::Cast(from) if !from.ty().is_array()) {
            self.introduce(row);
        }
        Some(self.cells(row))
    }

    fn expr(&mut self, expr: &Expr) -> Expr {
        use ExprKind as K;
        match expr.kind() {
            K::Var(var) if var.ty().is_variably_modified() => return self.var(var).expr(),
            K::Cast(array) | K::AddrOf(array) if array.ty().is_array() && array.ty().is_variably_modified() => {
                let start = if let K::Deref(pointer) = array.kind() { pointer } else { array };
                return self.expr(start).decayed();
            }
            K::Offset(pointer, by) => {
                if let Some(stride) = self.stride(pointer) {
                    return self.expr(pointer).offset(self.expr(by).cast(stride.ty()) * stride);
                }
            }
            K::SizeOf(ty) if ty.is_variably_modified() => {
                let one = Expr::new(K::SizeOf(cell(ty)), expr.ty().clone());
                return self.cells(ty).cast(expr.ty()) * one;
            }
            K::Distance(pointer, _) => self.failed |= self.stride(pointer).is_some(),
            K::Update(update) => self.failed |= self.stride(&update.target).is_some(),
            K::Statements(block, _) => {
                self.failed |= super::vars::declared(block).iter().any(|var| var.ty().is_variably_modified());
            }
            _ => {}
        }
        let rebuilt = expr.map_children(&mut |child| self.expr(child));
        match rebuilt.as_call() {
            Some((callee, args)) => Expr::call(callee, args.to_vec()),
            None => Expr::new(rebuilt.kind().clone(), flat(expr.ty())),
        }
    }
}
