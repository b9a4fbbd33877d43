//! Turns a `malloc` of a constant size and its `free` into a local array.
//!
//! ```text
//! long *t = malloc(16 * sizeof *t); ...; free(t);     =>     long block[16]; long *t = block; ...
//! ```
//!
//! Every path from the allocation frees that very pointer before it leaves the block. So nothing
//! else frees it or uses it later, and the array lives long enough.

use super::arrays::bytes;
use super::limits;
use crate::analysis::effects::Summary;
use crate::analysis::simplify::{self, Effort};
use crate::analysis::structure::{has_labels, jumps_out};
use crate::analysis::vars::{addressed, assigned, root};
use crate::analysis::{Facts, Library, Poly, Program, library};
use crate::ir::{BinOp, Block, Expr, ExprKind, Init, Stmt, StmtKind, Storage, Type, UnOp, Var};
use crate::ir::{any_stmt, each_expr, each_stmt, map_stmts};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// The array that may take the place of each allocated pointer.
type Arrays = BTreeMap<Var, Stmt>;

pub fn to_arrays(program: &Program, body: &[Stmt]) -> Block {
    if !any_stmt(body, &mut |stmt| freed(program, stmt).is_some()) || has_labels(body) {
        return body.to_vec();
    }
    let mut arrays = candidates(program, body);
    while !arrays.is_empty() {
        let (succeeding, mut paired) = (without_failure(program, body, &arrays), BTreeSet::new());
        find_pairs(program, &succeeding, &arrays, &mut paired);
        if paired.len() == arrays.len() {
            return map_stmts(&succeeding, &mut |stmt| replace(program, stmt, &arrays));
        }
        arrays.retain(|pointer, _| paired.contains(pointer));
    }
    body.to_vec()
}

fn replace(program: &Program, stmt: Stmt, arrays: &Arrays) -> Block {
    match &stmt.kind {
        StmtKind::Declare(pointer, _) => match arrays.get(pointer) {
            Some(array @ Stmt { kind: StmtKind::Declare(start, _), .. }) => {
                vec![array.clone(), Stmt::define(pointer, start)]
            }
            _ => vec![stmt],
        },
        _ if freed(program, &stmt).is_some_and(|pointer| arrays.contains_key(pointer)) => Block::new(),
        _ => vec![stmt],
    }
}

/// The small allocations that are used as one type.
fn candidates(program: &Program, body: &[Stmt]) -> Arrays {
    let element = |ty: &Type| ty.pointee().filter(|to| !to.is_void()).map(|to| to.innermost().unqualified());
    let (mut views, mut puns) = (BTreeMap::<&Var, BTreeSet<Type>>::new(), false);
    each_expr(body, &mut |expr| {
        if let (ExprKind::Cast(from), Some(to)) = (expr.kind(), element(expr.ty())) {
            // Allocated memory may be carved into objects of several types, which a declared array may not.
            puns |= element(from.ty()).is_some_and(|from| from != to);
            from.as_var().map(|var| views.entry(var).or_default().insert(to));
        }
    });
    let (changing, mut arrays) = (&(&assigned(body) | &addressed(body)) | &given_away(program, body), Arrays::new());
    each_stmt(body, &mut |stmt| {
        if let (StmtKind::Declare(pointer, _), Some(factors)) = (&stmt.kind, calls(program, stmt, Library::Allocates))
            && let Some(element) = views.get(pointer).filter(|views| views.len() == 1).and_then(BTreeSet::first)
            && let Some(ty) = array_type(program, factors, element).filter(|_| !puns && !changing.contains(pointer))
        {
            let cleared = (factors.len() == 2).then(|| Init::List(Vec::new()));
            arrays.insert(pointer.clone(), StmtKind::Declare(Var::local("scratch", &ty), cleared).into());
        }
    });
    arrays
}

/// The pointers that other code might free on a path that never returns, such as one to `exit`.
fn given_away(program: &Program, body: &[Stmt]) -> BTreeSet<Var> {
    let keeps = |callee: &Var| {
        let is_plain = |summary: Rc<Summary>| summary.effects.unknown.is_none() && !summary.effects.allocates;
        callee.storage() == Storage::Helper
            || program.is_recursive(callee)
            || library(program.unit, callee).is_some()
            || program.summary(callee).is_some_and(is_plain)
    };
    let mut found = BTreeSet::new();
    each_stmt(body, &mut |stmt| {
        let handed = match (&stmt.kind, stmt.exprs().last().map(|value| value.kind())) {
            (_, Some(ExprKind::Call(_, args))) if !stmt.as_call().is_some_and(|(callee, _)| keeps(callee)) => {
                args.iter().collect()
            }
            (StmtKind::Assign(target, value), _) if root(target).is_some_and(|var| !var.is_local()) => vec![value],
            _ => Vec::new(),
        };
        for pointer in handed.into_iter().filter(|value| !value.ty().is_arithmetic()) {
            pointer.walk(&mut |part| found.extend(part.as_var().cloned()));
        }
    });
    found
}

fn array_type(program: &Program, factors: &[Expr], element: &Type) -> Option<Type> {
    let size = factors.iter().fold(Poly::from(1), |size, factor| size * Poly::exact(factor, &mut |_, _| true));
    let is_element = |atom: &Expr| matches!(atom.kind(), ExprKind::SizeOf(of) if of.unqualified() == *element);
    let count = match (size.as_constant(), size.terms().collect::<Vec<_>>().as_slice()) {
        (Some(size), _) => u64::try_from(size).ok()?.div_ceil(program.target().size_of(element)?),
        (_, [(atoms, count)]) if atoms.len() == 1 && is_element(&atoms[0]) => u64::try_from(*count).ok()?,
        _ => return None,
    };
    let ty = element.array(count.max(1));
    (bytes(program.target(), &ty)? <= limits::HEAP_BLOCK).then_some(ty)
}

/// `body` where none of these pointers is null.
fn without_failure(program: &Program, body: &[Stmt], arrays: &Arrays) -> Block {
    fn bare(expr: &Expr) -> &Expr {
        match expr.kind() {
            ExprKind::Cast(from) if expr.ty().is_pointer() => bare(from),
            _ => expr,
        }
    }
    fn decided(test: &Expr, arrays: &Arrays) -> Expr {
        let is_array = |pointer: &Expr| bare(pointer).as_var().is_some_and(|var| arrays.contains_key(var));
        let with_null = |a: &Expr, b: &Expr| is_array(a) && bare(b).as_int() == Some(0);
        match test.kind() {
            _ if is_array(test) => 1.into(),
            ExprKind::Unary(UnOp::Not, inner) => Expr::unary(UnOp::Not, decided(inner, arrays)),
            ExprKind::Binary(op, a, b) if op.is_logical() => decided(a, arrays).op(*op, decided(b, arrays)),
            ExprKind::Binary(op @ (BinOp::Eq | BinOp::Ne), a, b) if with_null(a, b) || with_null(b, a) => {
                i32::from(*op == BinOp::Ne).into()
            }
            _ => test.clone(),
        }
    }
    let tested = map_stmts(body, &mut |stmt| match stmt.kind {
        StmtKind::If(..) => vec![stmt.map_own_exprs(&mut |test| decided(test, arrays))],
        _ => vec![stmt],
    });
    if tested == body { tested } else { simplify::positions(program, &Facts::default(), &tested, Effort::default()) }
}

fn find_pairs(program: &Program, block: &[Stmt], arrays: &Arrays, paired: &mut BTreeSet<Var>) {
    for (at, stmt) in block.iter().enumerate() {
        match &stmt.kind {
            StmtKind::Declare(var, _) if arrays.contains_key(var) && always_frees(program, &block[at + 1..], var) => {
                paired.insert(var.clone());
            }
            _ => stmt.blocks().into_iter().for_each(|inner| find_pairs(program, inner, arrays, paired)),
        }
    }
}

fn calls<'a>(program: &Program, stmt: &'a Stmt, kind: Library) -> Option<&'a [Expr]> {
    stmt.as_call().filter(|(callee, _)| library(program.unit, callee) == Some(kind)).map(|(_, args)| args)
}

/// The variable that a statement frees.
fn freed<'a>(program: &Program, stmt: &'a Stmt) -> Option<&'a Var> {
    calls(program, stmt, Library::Frees)?.first()?.as_var()
}

/// Whether no path gets through `block`, or out of it, without freeing `pointer`.
fn always_frees(program: &Program, block: &[Stmt], pointer: &Var) -> bool {
    for stmt in block {
        let all_paths = match &stmt.kind {
            StmtKind::If(_, yes, no) => always_frees(program, yes, pointer) && always_frees(program, no, pointer),
            StmtKind::Scope(inner) => always_frees(program, inner, pointer),
            _ => freed(program, stmt) == Some(pointer),
        };
        if all_paths || escapes(program, stmt, pointer) {
            return all_paths;
        }
    }
    false
}

/// Whether a path may jump out of `stmt` with `pointer` allocated.
fn escapes(program: &Program, stmt: &Stmt, pointer: &Var) -> bool {
    let leaves = |block: &Block| {
        !always_frees(program, block, pointer) && block.iter().any(|inner| escapes(program, inner, pointer))
    };
    jumps_out(std::slice::from_ref(stmt))
        && match &stmt.kind {
            StmtKind::If(..) | StmtKind::Scope(_) => stmt.blocks().into_iter().any(leaves),
            _ => true,
        }
}
