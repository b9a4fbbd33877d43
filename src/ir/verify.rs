//! Checks that a function is well formed, so that a fault in a pass never reaches the user's file.

use super::{Expr, ExprKind, Stmt, StmtKind, Storage, Type, TypeKind, Var, each_stmt};
use std::collections::BTreeSet;

/// Checks scopes, jumps and operand types in the body of a function that returns `result`.
pub fn body(params: &[Var], result: &Type, body: &[Stmt]) -> Result<(), String> {
    let mut checker =
        Checker { scope: params.iter().cloned().collect(), result, labels: BTreeSet::new(), gotos: Vec::new() };
    checker.block(body, Jumps::default())?;
    match checker.gotos.iter().find(|label| !checker.labels.contains(label)) {
        Some(label) => Err(format!("label '{}' is missing", label.name())),
        None => Ok(()),
    }
}

#[derive(Clone, Copy, Default)]
struct Jumps {
    in_loop: bool,
    in_switch: bool,
}

struct Checker<'a> {
    scope: BTreeSet<Var>,
    result: &'a Type,
    labels: BTreeSet<Var>,
    gotos: Vec<Var>,
}

fn require(holds: bool, fault: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault.to_owned()) }
}

fn same(a: &Type, b: &Type) -> bool {
    a.unqualified() == b.unqualified() || a.is_variably_modified() || b.is_variably_modified()
}

impl Checker<'_> {
    fn block(&mut self, block: &[Stmt], jumps: Jumps) -> Result<(), String> {
        block.iter().try_for_each(|stmt| self.stmt(stmt, jumps))?;
        self.leave(block);
        Ok(())
    }

    fn leave(&mut self, block: &[Stmt]) {
        each_stmt(block, &mut |stmt| {
            if let StmtKind::Declare(var, _) = &stmt.kind {
                self.scope.remove(var);
            }
        });
    }

    fn stmt(&mut self, stmt: &Stmt, jumps: Jumps) -> Result<(), String> {
        let mut inner = jumps;
        match &stmt.kind {
            StmtKind::Declare(var, _) => require(self.scope.insert(var.clone()), "a variable is declared twice")?,
            StmtKind::Assign(target, value) => {
                require(target.is_lvalue() && !target.ty().quals.constant, "an assignment has no modifiable target")?;
                require(same(target.ty(), value.ty()), "an assigned value is not converted")?;
            }
            StmtKind::Loop(_) => inner.in_loop = true,
            StmtKind::Switch(..) => inner.in_switch = true,
            StmtKind::Case(..) | StmtKind::Default => require(jumps.in_switch, "a case is outside a switch")?,
            StmtKind::Break => require(jumps.in_loop || jumps.in_switch, "a break has nothing to leave")?,
            StmtKind::Continue => require(jumps.in_loop, "a continue is outside a loop")?,
            StmtKind::Label(label) => require(self.labels.insert(label.clone()), "a label stands twice")?,
            StmtKind::Goto(label) => self.gotos.push(label.clone()),
            StmtKind::Return(Some(value)) => require(same(value.ty(), self.result), "a result is not converted")?,
            _ => {}
        }
        stmt.exprs().into_iter().try_for_each(|expr| self.expr(expr, jumps))?;
        stmt.blocks().into_iter().try_for_each(|block| self.block(block, inner))
    }

    fn expr(&mut self, expr: &Expr, jumps: Jumps) -> Result<(), String> {
        let special =
            |e: &Expr| matches!(e.ty().kind(), TypeKind::Complex(_) | TypeKind::Vector(_) | TypeKind::Foreign(_));
        match expr.kind() {
            ExprKind::Int(value) => {
                require(expr.ty().as_int().is_some_and(|int| int.holds(*value)), "a constant is out of range")?
            }
            ExprKind::Var(var) if var.storage() == Storage::Local && !self.scope.contains(var) => {
                return Err(format!("'{}' is used outside its scope", var.name()));
            }
            ExprKind::Deref(pointer) => require(pointer.ty().is_pointer(), "a non-pointer is dereferenced")?,
            ExprKind::Offset(pointer, by) => {
                require(pointer.ty().is_pointer() && by.ty().is_int(), "an offset is ill typed")?
            }
            ExprKind::Binary(op, a, b) if !op.is_logical() && !op.is_shift() && !special(a) && !special(b) => {
                require(same(a.ty(), b.ty()), "the operands of an operator differ in type")?;
                require(op.is_comparison() || same(a.ty(), expr.ty()), "an operator changes the type")?;
            }
            ExprKind::Statements(block, value) => {
                block.iter().try_for_each(|stmt| self.stmt(stmt, jumps))?;
                value.iter().try_for_each(|value| self.expr(value, jumps))?;
                self.leave(block);
                return Ok(());
            }
            _ => {}
        }
        expr.children().into_iter().try_for_each(|child| self.expr(child, jumps))
    }
}
