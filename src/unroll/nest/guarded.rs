//! The body of a helper that runs a nest if it may, and returns whether it did.

use crate::analysis::frozen::{Frozen, thaw};
use crate::analysis::records::plain_fields;
use crate::analysis::vars::{certainly_evaluated, mentioned, root};
use crate::ir::{Block, Expr, ExprKind, Refusal, Stmt, map_exprs};
use crate::kernel::{Code, Kernel, Nest};
use crate::options::Options;
use std::collections::BTreeSet;

/// The settings in memory that the nest takes for constants.
pub struct Cells<'a> {
    /// Those that may be read at once.
    pub early: &'a [Frozen],
    /// Those that may be read only where the original would.
    pub late: &'a [Frozen],
}

/// `setup` defines the extents, or returns 0.
pub fn guarded(
    code: &mut Code,
    options: &Options,
    nest: &Nest,
    setup: Block,
    cells: &Cells,
) -> Result<(Block, Kernel), Refusal> {
    // To follow a pointer to one member is to vouch for the whole struct.
    let is_read = |frozen: &Frozen| {
        let uses = |expr: &Expr| expr.as_var() == Some(&frozen.var);
        nest.axes.iter().any(|axis| axis.extent.any(&mut |part| uses(part)))
            || nest.certain.iter().any(|cell| cell.mentions(&frozen.var))
            || nest
                .stores
                .iter()
                .map(|store| &store.value)
                .chain(nest.sums().iter().map(|sum| &sum.next))
                .any(|expr| certainly_evaluated(expr, &uses))
    };
    let is_safe = |frozen: &Frozen| {
        root(&frozen.cell).is_some()
            || cells.late.iter().any(|other| object(&other.cell) == object(&frozen.cell) && is_read(other))
    };
    let early = mentioned(&setup);
    if let Some(frozen) = cells.late.iter().find(|frozen| !is_safe(frozen) || early.contains(&frozen.var)) {
        return Err(Refusal::new(
            0,
            format!("not every call reads '{}'; read it before the first test", frozen.var.name()),
        ));
    }
    let whole = |frozen: &Frozen| {
        Some(object(&frozen.cell)).filter(|whole| plain_fields(whole.ty()).is_some()).unwrap_or(&frozen.cell).clone()
    };
    let watched: BTreeSet<Expr> = cells.early.iter().chain(cells.late).map(whole).collect();
    let kernel = Kernel::of(code, options, nest, &watched.into_iter().collect::<Vec<_>>())?;
    let read = |all: &[Frozen]| all.iter().map(|frozen| Stmt::define(&frozen.var, &frozen.cell)).collect();
    let if_empty = map_exprs(&kernel.if_empty, &mut |expr| thaw(expr, cells.late));
    let body =
        [read(cells.early), setup, if_empty, read(cells.late), kernel.run.clone(), vec![Stmt::ret(Some(1.into()))]];
    Ok((body.concat(), kernel))
}

/// The outermost struct that holds a cell, or the cell itself.
fn object(cell: &Expr) -> &Expr {
    if let ExprKind::Member(whole, _) = cell.kind() { object(whole) } else { cell }
}
