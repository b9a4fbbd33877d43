//! Drops what a pass left behind and nothing uses: helpers, labels and variables.

use crate::ir::{
    Block, Expr, ExprKind, Function, Init, Length, Operand, Stmt, StmtKind, Type, TypeKind, Var, any_expr, any_stmt,
    each_expr, each_stmt, map_stmts,
};
use std::collections::{BTreeMap, BTreeSet};

/// Visits the types that printing `block` may spell.
pub fn each_type<'a>(block: &'a [Stmt], f: &mut dyn FnMut(&'a Type)) {
    each_stmt(block, &mut |stmt| {
        if let StmtKind::Declare(var, _) = &stmt.kind {
            f(var.ty());
        }
    });
    each_expr(block, &mut |expr| {
        f(expr.ty());
        match expr.kind() {
            ExprKind::SizeOf(ty) => f(ty),
            ExprKind::Builtin(_, operands) => {
                operands.iter().for_each(|operand| {
                    if let Operand::Type(ty) = operand {
                        f(ty)
                    }
                });
            }
            _ => {}
        }
    });
}

/// `ty`, what that points to or is an array of, and so on.
pub fn layers(ty: &Type) -> impl Iterator<Item = &Type> {
    std::iter::successors(Some(ty), |ty| ty.pointee().or(ty.element()))
}

/// The variables, functions and labels that `block` uses. To assign to a variable is not to use it.
pub fn used(block: &[Stmt]) -> BTreeSet<Var> {
    let mut used = BTreeSet::new();
    let note = |expr: &Expr, used: &mut BTreeSet<Var>| expr.walk(&mut |part| used.extend(part.as_var().cloned()));
    each_stmt(block, &mut |stmt| match &stmt.kind {
        StmtKind::Goto(label) => drop(used.insert(label.clone())),
        StmtKind::Assign(target, value) if is_plain_local(target) => note(value, &mut used),
        _ => stmt.exprs().into_iter().for_each(|expr| note(expr, &mut used)),
    });
    each_type(block, &mut |ty| {
        for layer in layers(ty) {
            if let TypeKind::Array(_, Length::Variable(count) | Length::Symbolic(count)) = layer.kind() {
                note(count, &mut used);
            }
        }
    });
    used
}

fn is_plain_local(target: &Expr) -> bool {
    target.as_var().is_some_and(|var| var.is_local() && !var.ty().is_volatile())
}

fn has_effects(expr: &Expr) -> bool {
    use ExprKind::{Assign, Builtin, Call, Intrinsic, Statements, Update};
    expr.any(&mut |part| {
        part.ty().is_volatile()
            || part.ty().is_variably_modified()
            || matches!(part.kind(), Assign(..) | Builtin(..) | Call(..) | Intrinsic(..) | Statements(..) | Update(_))
    })
}

/// `body` without the labels and the variables of its own that it does not use.
pub fn body(body: &[Stmt]) -> Block {
    /// Each round frees what only the last round's variables used.
    const ROUNDS: usize = 4;
    // A pragma may name a variable, and a statement expression may hold a jump.
    let hides_uses = any_stmt(body, &mut |stmt| matches!(stmt.kind, StmtKind::Pragma(_)))
        || any_expr(body, &mut |expr| matches!(expr.kind(), ExprKind::Statements(..)));
    let mut body = body.to_vec();
    for _ in 0..if hides_uses { 0 } else { ROUNDS } {
        let unused = unused(&body);
        if unused.is_empty() {
            break;
        }
        body = map_stmts(&body, &mut |stmt| without(stmt, &unused));
    }
    with_initial_values(&body)
}

/// Turns `T x; x = value;` into `T x = value;`.
fn with_initial_values(block: &[Stmt]) -> Block {
    let mut out = Block::new();
    for stmt in block {
        if let StmtKind::Assign(target, value) = &stmt.kind
            && let Some(Stmt { kind: StmtKind::Declare(var, init @ None), .. }) = out.last_mut()
            && target.as_var() == Some(var)
            && is_plain_local(target)
        {
            *init = Some(Init::Value(value.clone()));
        } else {
            out.push(stmt.map_blocks(&mut |inner| with_initial_values(inner)));
        }
    }
    out
}

fn unused(body: &[Stmt]) -> BTreeSet<Var> {
    let (used, mut unused) = (used(body), BTreeSet::new());
    each_stmt(body, &mut |stmt| match &stmt.kind {
        StmtKind::Declare(var, init) if used.contains(var) || matches!(init, Some(Init::List(_))) => {}
        StmtKind::Declare(var, _) if is_plain_local(&var.expr()) && !var.ty().is_variably_modified() => {
            unused.insert(var.clone());
        }
        StmtKind::Label(label) if !used.contains(label) => drop(unused.insert(label.clone())),
        _ => {}
    });
    unused
}

fn without(stmt: Stmt, unused: &BTreeSet<Var>) -> Block {
    let values = match &stmt.kind {
        StmtKind::Declare(var, _) | StmtKind::Label(var) if unused.contains(var) => stmt.exprs(),
        StmtKind::Assign(target, value) if target.as_var().is_some_and(|var| unused.contains(var)) => vec![value],
        _ => return vec![stmt],
    };
    values.into_iter().filter(|value| has_effects(value)).map(|value| Stmt::eval(value.clone())).collect()
}

/// The helpers that `entry` reaches. As far as cycles allow, each comes after those that it uses.
pub fn reachable<'a>(entry: &[Stmt], helpers: &'a [Function]) -> Vec<&'a Function> {
    let by_name: BTreeMap<_, _> = helpers.iter().map(|helper| (&helper.name, helper)).collect();
    reachable_by(entry, &|var| by_name.get(var).copied())
}

type Finder<'a, 'f> = &'f dyn Fn(&Var) -> Option<&'a Function>;

/// The same, among the functions that `find` knows.
pub fn reachable_by<'a>(entry: &[Stmt], find: Finder<'a, '_>) -> Vec<&'a Function> {
    fn visit<'a>(block: &[Stmt], find: Finder<'a, '_>, seen: &mut BTreeSet<Var>, order: &mut Vec<&'a Function>) {
        for var in used(block) {
            if let Some(function) = find(&var).filter(|_| seen.insert(var)) {
                visit(&function.body, find, seen, order);
                order.push(function);
            }
        }
    }
    let mut order = Vec::new();
    visit(entry, find, &mut BTreeSet::new(), &mut order);
    order
}

pub fn uses_records(block: &[Stmt]) -> bool {
    let mut found = false;
    each_type(block, &mut |ty| found |= layers(ty).any(|layer| layer.as_record().is_some()));
    found
}
