//! Joins a loop that sets cells with the loop after it that updates them.
//!
//! ```text
//! for (j...) c[i][j] = 0;                                   sum: first 0, next sum + a[i][k] * b[k][j]
//! for (k...) for (j...) c[i][j] += a[i][k] * b[k][j];  =>   store c[i][j] = sum
//! ```
//!
//! A `memset` of a row to zero counts as the first loop.

use super::nest::{Axis, Fold, Nest, Sum};
use crate::analysis::inline::through_void;
use crate::analysis::structure::flatten;
use crate::analysis::symbolic::Store;
use crate::analysis::vars::{assigned, exposed};
use crate::analysis::{Library, Poly, Program, library};
use crate::ir::{BinOp, Block, Expr, ExprKind, Loop, Stmt, StmtKind, Var, map_stmts};
use std::collections::{BTreeMap, BTreeSet};

/// The one nest of a block in which two such loops stand side by side.
pub(super) fn joined(program: &Program, block: &[Stmt], outer: &[Axis], addressed: &BTreeSet<Var>) -> Option<Nest> {
    let block = map_stmts(block, &mut |stmt| zeroing_loop(program, &stmt).unwrap_or_else(|| vec![stmt]));
    let ([setting, updating], depth) = apart(&block, &BTreeSet::new())?;
    let [setting, updating] =
        [setting, updating].map(|block| Nest::of(program, &block, outer.to_vec(), addressed).ok());
    let (setting, mut updating) = (setting?, updating?);
    let (reductions, parallel): (Vec<&Axis>, Vec<&Axis>) =
        updating.axes.iter().partition(|axis| updating.reduces(&axis.index));
    // The reduction must lie inside the loops that the two share, or its cells would be set again.
    let along = (*reductions.iter().find(|axis| !updating.axes[..outer.len() + depth].contains(axis))?).clone();
    let common = setting.axes.iter().filter(|axis| !setting.reduces(&axis.index) || !outer.contains(axis));
    let pairs: Vec<(&Axis, &Axis)> = common.zip(parallel.iter().copied()).collect();
    let same_box = pairs.len() == parallel.len()
        && setting.axes.len() + 1 == updating.axes.len()
        && pairs.iter().all(|(a, b)| a.extent == b.extent);
    let names: BTreeMap<Var, Poly> =
        pairs.iter().map(|(a, b)| (a.index.clone(), Poly::atom(&b.index.expr()))).collect();
    let setting = setting.reindexed(program.target(), &names);
    let ([first], [update]) = (setting.stores.as_slice(), updating.stores.as_slice()) else { return None };
    if !same_box || first.target != update.target || !first.always || setting.fold.is_some() || updating.fold.is_some()
    {
        return None;
    }
    let var = Var::local("sum", update.target.ty());
    let next = update.value.replace(&mut |part: &Expr| (*part == update.target).then(|| var.expr()));
    let store = Store { target: update.target.clone(), value: var.expr(), always: true };
    let sums = vec![Sum { var, first: first.value.clone(), next }];
    updating.fold = Some(Fold { index: along.index, chunk: along.extent, search: None, sums });
    updating.stores = vec![store];
    updating.certain.extend(setting.certain);
    updating.fits.extend(setting.fits);
    updating.bounded.extend(setting.bounded);
    Some(Nest { stores_last: false, ..updating })
}

/// `memset(row, 0, count * sizeof *row)` as a loop.
fn zeroing_loop(program: &Program, stmt: &Stmt) -> Option<Block> {
    let (StmtKind::Eval(_), Some((callee, [to, byte, size]))) = (&stmt.kind, stmt.as_call()) else { return None };
    let row = through_void(to);
    let cell = row.ty().pointee().filter(|cell| cell.is_arithmetic() && cell.quals == Default::default())?;
    // The padding of wider types is zeroed by `memset` alone.
    let width = program.target().size_of(cell).filter(|width| *width <= 8)?;
    let is_width = |factor: &Expr| match factor.kind() {
        ExprKind::SizeOf(ty) => program.target().size_of(ty) == Some(width),
        _ => factor.as_int() == Some(width.into()),
    };
    let count = match size.kind() {
        ExprKind::Binary(BinOp::Mul, count, factor) | ExprKind::Binary(BinOp::Mul, factor, count)
            if is_width(factor) =>
        {
            count
        }
        _ => Some(size).filter(|_| width == 1)?,
    };
    let is_memset = library(program.unit, callee) == Some(Library::Writes) && byte.ty().is_int();
    let index = Var::local("j", count.ty());
    let looped = Stmt::count(&index, 0, count, 1, vec![Stmt::assign(row.index(&index), 0)]);
    (is_memset && byte.as_int() == Some(0)).then(|| flatten(&[looped]))
}

/// `block` without the second loop and without the first, and how many loops are around them. The
/// variables in `live` may be read after it.
fn apart(block: &[Stmt], live: &BTreeSet<Var>) -> Option<([Block; 2], usize)> {
    let is_loop = |at: &usize| matches!(block[*at].kind, StmtKind::Loop(_));
    let is_local = |stmt: &Stmt| match &stmt.kind {
        StmtKind::Declare(..) | StmtKind::Loop(_) => stmt.as_call().is_none(),
        StmtKind::Assign(target, _) => target.as_var().is_some_and(Var::is_local) && stmt.as_call().is_none(),
        _ => false,
    };
    let reads_memory = |stmt: &Stmt| {
        stmt.exprs().iter().any(|expr| {
            expr.any(&mut |part| {
                part.is_lvalue()
                    && !part.ty().is_pointer()
                    && !part.ty().is_array()
                    && part.as_var().is_none_or(|var| !var.is_local())
            })
        })
    };
    if !block.iter().all(is_local) || block.iter().any(reads_memory) {
        return None;
    }
    let without = |at: usize| [&block[..at], &block[at + 1..]].concat();
    match (0..block.len()).filter(is_loop).collect::<Vec<_>>()[..] {
        [at] => {
            let StmtKind::Loop(looped) = &block[at].kind else { return None };
            let (bodies, depth) = apart(&looped.body, &(live | &exposed(&block[at..])))?;
            let with = |body: Block| {
                let looped = Stmt::from(StmtKind::Loop(Loop { body, ..looped.clone() })).at(block[at].line);
                [&block[..at], &[looped], &block[at + 1..]].concat()
            };
            Some((bodies.map(with), depth + 1))
        }
        [first, second] => {
            let leaks = |at: usize| !assigned(&block[at..=at]).is_disjoint(&(live | &exposed(&block[at + 1..])));
            (!leaks(first) && !leaks(second)).then(|| ([without(second), without(first)], 0))
        }
        _ => None,
    }
}
