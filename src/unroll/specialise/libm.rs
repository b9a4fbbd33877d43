//! Keeps the C compiler from evaluating what the original leaves to the library.
//!
//! A compiler rounds `cos(2 * PI * 3 / 8)` correctly, and the library need not. So an argument that
//! was not constant in the user's function goes through a `volatile`, in case it has become one.
//! Until the very end such an argument only wears a mark, which the simplifier carries along.

use crate::analysis::simplify::{self, Effort};
use crate::analysis::symbolic::is_memory;
use crate::analysis::vars::{addressed, assigned, is_stable};
use crate::analysis::{Facts, Library, Program, library};
use crate::ir::{Block, Expr, ExprKind, Init, Operand, Quals, Stmt, StmtKind, Storage, TypeKind, UnOp, Var};
use crate::ir::{any_expr, any_stmt, each_stmt, map_stmts};
use std::collections::{BTreeMap, BTreeSet};

const MARK: &str = "hidden";

pub fn marked(value: &Expr) -> Expr {
    match value.kind() {
        // The compiler pairs `cos(x)` with `sin(-x)` into one call, whose last bit may differ again.
        ExprKind::Unary(UnOp::Neg, inner) => Expr::unary(UnOp::Neg, marked(inner)),
        _ => Expr::new(ExprKind::Builtin(MARK.into(), vec![Operand::Value(value.clone())]), value.ty().unqualified()),
    }
}

pub fn is_mark(expr: &Expr) -> bool {
    matches!(expr.kind(), ExprKind::Builtin(name, _) if &**name == MARK)
}

/// Whether `function` has one of these names, in any precision.
pub fn is_among(function: &Var, names: &[&str]) -> bool {
    let name = function.name().trim_start_matches("__builtin_");
    names.contains(&name) || name.strip_suffix(['f', 'l']).is_some_and(|name| names.contains(&name))
}

/// Whether `callee` is a function of the library that may round differently from the compiler.
fn is_inexact(program: &Program, callee: &Var) -> bool {
    let exact = ["sqrt", "fma", "fmod", "remainder", "fdim", "ldexp", "scalbn", "lround", "llround"];
    match library(program.unit, callee) {
        Some(kind) => kind == Library::Math && !is_among(callee, &exact),
        None => {
            program.unit.library.contains(callee) && callee.ty().signature().is_some_and(|s| s.result.is_floating())
        }
    }
}

/// Marks the arguments that the compiler cannot know in the user's function. Products of complex
/// constants are rounded differently too, so it also marks where a complex variable starts.
pub fn hide(program: &Program, body: &[Stmt]) -> Block {
    let is_complex = |expr: &Expr| matches!(expr.ty().kind(), TypeKind::Complex(_));
    let rounds = &mut |stmt: &Stmt| stmt.as_call().is_some_and(|(callee, _)| is_inexact(program, callee));
    if !any_stmt(body, rounds) && !any_expr(body, &mut |expr| is_complex(expr)) {
        return body.to_vec();
    }
    let body = simplify::positions(program, &Facts::default(), body, Effort { unroll: 64, forward: 0 });
    let constants = constants(program, &body);
    let hidden = |arg: &Expr| arg.ty().is_arithmetic() && !is_constant(program, arg, &constants);
    map_stmts(&body, &mut |stmt| {
        let varies = match &stmt.kind {
            StmtKind::Declare(var, _) => !constants.contains(var),
            StmtKind::Assign(target, _) => target.as_var().is_some(),
            _ => false,
        };
        let complex_constant = |value: &Expr| is_complex(value) && is_constant(program, value, &constants);
        vec![stmt.map_own_exprs(&mut |expr| match expr.as_call() {
            Some((callee, _)) if is_inexact(program, callee) => {
                expr.map_children(&mut |arg| if hidden(arg) { marked(arg) } else { arg.clone() })
            }
            Some((callee, _)) if !program.unit.library.contains(callee) => {
                expr.map_children(&mut |arg| if complex_constant(arg) { marked(arg) } else { arg.clone() })
            }
            None if varies && complex_constant(expr) => marked(expr),
            _ => expr.clone(),
        })]
    })
}

fn is_constant(program: &Program, value: &Expr, constants: &BTreeSet<Var>) -> bool {
    !value.any(&mut |part| match part.as_var() {
        Some(var) if var.is_function() => {
            !matches!(library(program.unit, var), Some(Library::Math | Library::Constant))
        }
        Some(var) => !constants.contains(var) && !program.unit.constants.contains_key(var),
        None => false,
    })
}

/// The locals that are set once, to a constant.
fn constants(program: &Program, body: &[Stmt]) -> BTreeSet<Var> {
    let (mut definitions, reachable) = (Vec::new(), addressed(body));
    each_stmt(body, &mut |stmt| match &stmt.kind {
        StmtKind::Declare(var, Some(Init::Value(value))) => definitions.push((var, value)),
        StmtKind::Assign(target, value) => {
            definitions.extend(crate::analysis::vars::root(target).map(|var| (var, value)))
        }
        _ => {}
    });
    let mut constants = BTreeSet::new();
    for (var, value) in &definitions {
        let own = matches!(var.storage(), Storage::Local | Storage::StaticLocal) && !reachable.contains(var);
        let once = || definitions.iter().filter(|(other, _)| other == var).count() == 1;
        if own && is_constant(program, value, &constants) && once() {
            constants.insert((*var).clone());
        }
    }
    constants
}

/// Whether a call of a function of the user's may end in an inexact one, which the compiler may see.
fn leads_to_inexact(program: &Program, callee: &Var, seen: &mut BTreeSet<Var>) -> bool {
    match program.function(callee) {
        Some(function) => {
            let leads = |next: &Var, seen: &mut _| is_inexact(program, next) || leads_to_inexact(program, next, seen);
            seen.insert(callee.clone()) && program.callees(&function.body).iter().any(|next| leads(next, seen))
        }
        None => program.unit.opaque.iter().any(|opaque| &*opaque.name == callee.name()),
    }
}

/// Replaces the marks by reads of `volatile` locals, and hides the arguments of the user's functions too.
pub fn lower(program: &Program, body: &[Stmt]) -> Block {
    let body = map_stmts(body, &mut |stmt| {
        vec![stmt.map_own_exprs(&mut |expr| match expr.as_call() {
            Some((callee, _)) if leads_to_inexact(program, callee, &mut BTreeSet::new()) => {
                expr.map_children(&mut |arg| if arg.ty().is_arithmetic() { marked(arg) } else { arg.clone() })
            }
            _ => expr.clone(),
        })]
    });
    lower_block(&body, &addressed(&body), BTreeMap::new())
}

/// Equal arguments share one read, so that the compiler pairs `sin` and `cos` as it does in the original.
fn lower_block(block: &[Stmt], reachable: &BTreeSet<Var>, mut read: BTreeMap<Expr, Var>) -> Block {
    let mut out = Block::new();
    for stmt in block {
        let alone = std::slice::from_ref(stmt);
        let (changed, writes) = (assigned(alone), any_stmt(alone, &mut |stmt| may_write(stmt, reachable)));
        let stale = |value: &Expr| {
            changed.iter().any(|var| value.mentions(var)) || (writes && !is_stable(value.children()[0], reachable))
        };
        if !stmt.blocks().is_empty() || matches!(stmt.kind, StmtKind::Label(_) | StmtKind::Case(..) | StmtKind::Default)
        {
            read.retain(|value, _| !stmt.blocks().is_empty() && !stale(value));
        }
        let lowered = stmt.clone().map_own_exprs(&mut |expr| lower_expr(expr, &mut read, &mut out));
        out.push(lowered.map_blocks(&mut |inner| lower_block(inner, reachable, read.clone())));
        read.retain(|value, _| !stale(value));
    }
    out
}

/// Whether a statement may change memory. `sin` and `cos` only set `errno`, which is no argument of theirs.
fn may_write(stmt: &Stmt, reachable: &BTreeSet<Var>) -> bool {
    let calls = stmt.exprs().iter().any(|expr| matches!(expr.kind(), ExprKind::Call(..)));
    (calls && !stmt.as_call().is_some_and(|(callee, _)| is_among(callee, &["sin", "cos"])))
        || matches!(&stmt.kind, StmtKind::Assign(target, _) if is_memory(target, reachable))
}

fn lower_expr(expr: &Expr, read: &mut BTreeMap<Expr, Var>, out: &mut Block) -> Expr {
    expr.replace(&mut |part| {
        if is_mark(part) && !read.contains_key(part) {
            let value = lower_expr(part.children()[0], read, out);
            let shelter =
                Var::new("hidden", part.ty().with_quals(Quals { volatile: true, ..Quals::default() }), Storage::Local);
            let copy = Var::local("argument", part.ty());
            out.extend([Stmt::define(&shelter, value), Stmt::define(&copy, &shelter)]);
            read.insert(part.clone(), copy);
        }
        is_mark(part).then(|| read[part].expr())
    })
}
