//! Arrays once the size is known: their lengths are fixed, and a short `memcpy` is so many assignments.

use super::limits;
use crate::analysis::inline::through_void;
use crate::analysis::vars::rename;
use crate::analysis::{Library, Program, library};
use crate::ir::{Block, Expr, Init, Length, Stmt, StmtKind, Target, Type, TypeKind, Var, map_stmts};
use std::collections::BTreeMap;

/// Variable-length arrays of a constant length become plain ones.
pub fn fix_lengths(body: &[Stmt]) -> Block {
    let mut fixed = BTreeMap::new();
    let body = map_stmts(body, &mut |stmt| {
        if let StmtKind::Declare(var, Some(Init::Length(count))) = &stmt.kind
            && let (Some(element), Some(Ok(count))) = (var.ty().element(), count.as_int().map(u64::try_from))
        {
            fixed.insert(var.clone(), Var::local(var.name(), &element.array(count.max(1))));
            return vec![Stmt::declare(var).at(stmt.line)];
        }
        vec![stmt]
    });
    rename(&body, &fixed)
}

/// An upper bound of the bytes in an object, whose layout C leaves to the compiler.
pub fn bytes(target: &Target, ty: &Type) -> Option<u64> {
    match ty.kind() {
        TypeKind::Array(element, Length::Fixed(length)) => bytes(target, element)?.checked_mul(*length),
        TypeKind::Record(record) => {
            let sizes = record.fields()?.iter().map(|field| bytes(target, &field.ty)).collect::<Option<Vec<_>>>()?;
            let alignment = sizes.iter().max()?.checked_next_power_of_two()?.min(16);
            sizes.iter().try_fold(0u64, |sum, size| sum.checked_add(size.checked_next_multiple_of(alignment)?))
        }
        _ => target.size_of(ty),
    }
}

/// Writes out each `memcpy`, `memmove` and zeroing `memset` of a few numbers of one type.
pub fn expand_copies(program: &Program, body: &[Stmt]) -> Block {
    map_stmts(body, &mut |stmt| assignments(program, &stmt).unwrap_or_else(|| vec![stmt]))
}

fn assignments(program: &Program, stmt: &Stmt) -> Option<Block> {
    let (StmtKind::Eval(_), Some((callee, [to, from, size]))) = (&stmt.kind, stmt.as_call()) else { return None };
    let (to, from) = (through_void(to), through_void(from));
    let element = to.ty().pointee().filter(|_| library(program.unit, callee) == Some(Library::Writes))?;
    // Other types have bits that an assignment need not copy.
    let width = program.target().size_of(element).filter(|width| {
        matches!(element.kind(), TypeKind::Float(_) | TypeKind::Complex(_) if *width <= 8)
            || element.as_int().is_some_and(|int| int.bits >= 8)
    })?;
    let size = u64::try_from(size.as_int()?).ok().filter(|size| size % width == 0)?;
    let cells = 0..i32::try_from(size / width).ok().filter(|_| size / width <= limits::ARRAY_CELLS)?;
    let (start, mut out) = (Var::local("to", to.ty()), Block::new());
    out.push(Stmt::define(&start, to));
    let mut read = |at: i32| {
        let copy = Var::local("copied", element);
        out.push(Stmt::define(&copy, from.index(at)));
        copy.expr()
    };
    let values: Vec<Expr> = match from.ty().pointee() {
        Some(source) if source.unqualified() == *element => cells.clone().map(&mut read).collect(),
        None if from.as_int() == Some(0) => cells.clone().map(|_| 0.into()).collect(),
        _ => return None,
    };
    out.extend(cells.zip(values).map(|(at, value)| Stmt::assign(start.expr().index(at), value)));
    Some(out)
}
