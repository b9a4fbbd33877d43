//! Which variables a block declares, assigns, reads and lets escape.

use crate::ir::{Block, Expr, ExprKind, Stmt, StmtKind, UnOp, Var, each_expr, each_stmt, map_stmts, substitute};
use std::collections::{BTreeMap, BTreeSet};

/// The variable that an lvalue is part of, if no pointer is followed on the way.
pub fn root(lvalue: &Expr) -> Option<&Var> {
    match lvalue.kind() {
        ExprKind::Var(var) => Some(var),
        ExprKind::Member(whole, _) | ExprKind::Unary(UnOp::Real | UnOp::Imag, whole) => root(whole),
        _ => None,
    }
}

/// The lvalue whose address `expr` takes, by `&` or by decay.
pub fn address_of(expr: &Expr) -> Option<&Expr> {
    match expr.kind() {
        ExprKind::AddrOf(lvalue) => Some(lvalue),
        ExprKind::Cast(array) if array.ty().is_array() => Some(array),
        _ => None,
    }
}

/// Variables that a pointer may reach: those whose address is taken, and arrays that are used.
pub fn addressed(block: &[Stmt]) -> BTreeSet<Var> {
    let mut found = BTreeSet::new();
    each_expr(block, &mut |expr| found.extend(address_of(expr).and_then(root).cloned()));
    found
}

/// Variables that are assigned by name, in whole or in part. A declaration is no assignment.
pub fn assigned(block: &[Stmt]) -> BTreeSet<Var> {
    let mut found = BTreeSet::new();
    each_stmt(block, &mut |stmt| {
        if let StmtKind::Assign(target, _) = &stmt.kind {
            found.extend(root(target).cloned());
        }
    });
    each_expr(block, &mut |expr| match expr.kind() {
        ExprKind::Assign(target, _) => found.extend(root(target).cloned()),
        ExprKind::Update(update) => found.extend(root(&update.target).cloned()),
        ExprKind::Statements(inner, _) => found.extend(assigned(inner)),
        _ => {}
    });
    found
}

pub fn declared(block: &[Stmt]) -> BTreeSet<Var> {
    let mut found = BTreeSet::new();
    each_stmt(block, &mut |stmt| {
        if let StmtKind::Declare(var, _) = &stmt.kind {
            found.insert(var.clone());
        }
    });
    found
}

/// Every variable and function that the block names in an expression.
pub fn mentioned(block: &[Stmt]) -> BTreeSet<Var> {
    let mut found = BTreeSet::new();
    each_expr(block, &mut |expr| found.extend(expr.as_var().cloned()));
    found
}

/// Whether `expr` is computed from constants, addresses and locals outside `changing` alone, with
/// no read of memory and no call. Pass at least the addressed variables.
pub fn is_stable(expr: &Expr, changing: &BTreeSet<Var>) -> bool {
    fn place(lvalue: &Expr, changing: &BTreeSet<Var>) -> bool {
        match lvalue.kind() {
            ExprKind::Var(_) => true,
            ExprKind::Deref(pointer) => is_stable(pointer, changing),
            ExprKind::Member(whole, _) => place(whole, changing),
            _ => false,
        }
    }
    use ExprKind as K;
    match expr.kind() {
        _ if address_of(expr).is_some() => place(expr.children()[0], changing),
        K::Var(var) => var.is_function() || (var.is_local() && !changing.contains(var)),
        K::Deref(_) | K::Call(..) | K::Intrinsic(..) | K::Builtin(..) => false,
        K::Assign(..) | K::Update(_) | K::Statements(..) => false,
        _ => expr.children().into_iter().all(|child| is_stable(child, changing)),
    }
}

/// A copy of a normal-form block that declares variables and labels of its own.
pub fn fresh_copy(block: &[Stmt]) -> Block {
    let mut twins = BTreeMap::new();
    each_stmt(block, &mut |stmt| {
        if let StmtKind::Declare(var, _) | StmtKind::Label(var) = &stmt.kind {
            twins.insert(var.clone(), var.twin());
        }
    });
    rename(block, &twins)
}

/// Renames variables and labels in declarations and uses alike.
pub fn rename(block: &[Stmt], names: &BTreeMap<Var, Var>) -> Block {
    if names.is_empty() {
        return block.to_vec();
    }
    let uses = names.iter().map(|(old, new)| (old.clone(), new.expr())).collect();
    map_stmts(&substitute(block, &uses), &mut |mut stmt| {
        if let StmtKind::Declare(var, _) | StmtKind::Label(var) | StmtKind::Goto(var) = &mut stmt.kind
            && let Some(new) = names.get(var)
        {
            *var = new.clone();
        }
        vec![stmt]
    })
}

/// Whether evaluating `expr` always evaluates a part that passes `test`.
pub fn certainly_evaluated(expr: &Expr, test: &dyn Fn(&Expr) -> bool) -> bool {
    let within = |part: &Expr| certainly_evaluated(part, test);
    match expr.kind() {
        _ if test(expr) => true,
        ExprKind::Cond(condition, yes, no) => within(condition) || (within(yes) && within(no)),
        ExprKind::Binary(op, first, _) if op.is_logical() => within(first),
        _ => address_of(expr).map_or(expr.children(), Expr::children).into_iter().any(within),
    }
}

/// The variables that `block` may read before it assigns them.
pub fn exposed(block: &[Stmt]) -> BTreeSet<Var> {
    let (mut read, mut set) = (BTreeSet::new(), BTreeSet::new());
    for stmt in block {
        let defined = match &stmt.kind {
            StmtKind::Declare(var, _) => Some(var),
            StmtKind::Assign(target, _) => target.as_var(),
            _ => None,
        };
        let own =
            stmt.exprs().into_iter().skip(usize::from(matches!(stmt.kind, StmtKind::Assign(..)) && defined.is_some()));
        let own: Block = own.map(|expr| Stmt::eval(expr.clone())).collect();
        let inside = match &stmt.kind {
            // Without a `continue`, the step runs only after the whole body.
            StmtKind::Loop(looped)
                if !crate::ir::any_stmt(&looped.body, &mut |stmt| stmt.kind == StmtKind::Continue) =>
            {
                exposed(&[looped.body.as_slice(), &looped.step].concat())
            }
            _ => stmt.blocks().into_iter().flat_map(|inner| exposed(inner)).collect(),
        };
        read.extend(&(&mentioned(&own) | &inside) - &set);
        set.extend(defined.cloned());
    }
    read
}
