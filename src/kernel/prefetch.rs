//! Fetches what the next register block will need while this one computes.
//!
//! The rows of a block lie far apart and are short, so the processor's own prefetcher misses them.
//! Every address is that of a real cell.

use super::access::Access;
use super::block::Place;
use super::code::{Code, pieces};
use super::lanes::operation;
use super::nest::Axis;
use super::panels::Tiling;
use super::plan::{address, at};
use crate::ir::{BinOp, Block, Expr, Stmt, Type, VectorOp, least};
use crate::tuning::CACHE_LINE;

/// The `r`th of as many shares as a block has rows: that row of the next block's cells, and a part
/// of the next strip's operands.
pub(super) fn prefetch(code: &Code, tiling: &Tiling, place: &Place, r: &Expr) -> Block {
    let (shape, mut block) = (&tiling.shape, Block::new());
    let mut fetch = |access: &Access, i: Expr, axis: &Axis, from: Expr, count: Expr, per_line: i32| {
        let i = code.bind(&mut block, "ahead_row", i);
        let i = code.bind(&mut block, "i", least(i, code.value(&tiling.i.extent) - 1));
        let from = code.bind(&mut block, "from", from);
        let lines = if per_line == 1 { count } else { pieces(&count, &per_line.into()) + 1 };
        block.push(code.unrolled("line", lines, |line| {
            let along = least(&from + line * per_line, code.value(&axis.extent) - 1);
            let point = [place.point, &[(tiling.i, i.clone()), (axis, along)]].concat();
            vec![Stmt::eval(operation(VectorOp::Prefetch, [address(code, &at(&access.cell, &point))], &Type::void()))]
        }));
    };
    let (next, below) = (place.first + &shape.vectors, place.first_row + &shape.rows + r);
    let goes_on = next.op(BinOp::Lt, place.right);
    let target = tiling.plan.accesses_in(&tiling.plan.stores[0].target).into_iter();
    for (access, per_line) in target.filter_map(|access| Some((access, per_line(code, access, tiling.j)?))) {
        let (i, from) = (goes_on.select(place.first_row + r, &below), goes_on.select(&next, place.left) * &shape.lanes);
        fetch(access, i, tiling.j, from, &shape.vectors * &shape.lanes, per_line);
    }
    let share = code.constant("SHARE", pieces(&(&shape.depth * &shape.vectors), &shape.width));
    let from = &place.piece.front + (place.first - place.left) / &shape.vectors * &share;
    for access in tiling.rows.iter().flat_map(|panel| tiling.plan.accesses_in(&panel.operand)) {
        if let Some(per_line) = per_line(code, access, tiling.k) {
            fetch(access, below.clone(), tiling.k, from.clone(), share.clone(), per_line);
        } else if per_line(code, access, tiling.i).is_some() && access.cell.mentions(&tiling.k.index) {
            let part = pieces(&share, &shape.rows);
            fetch(access, place.first_row + &shape.rows * 2 - 1, tiling.k, &from + r * &part, part, 1);
        }
    }
    block
}

/// How many cells along `axis` share a cache line, if several do.
fn per_line(code: &Code, access: &Access, axis: &Axis) -> Option<i32> {
    let stride = access.stride(&axis.index)?.as_constant().filter(|stride| *stride > 0)?;
    // A struct is guessed to hold two such members, and nested blocks to give a line two rows.
    let spread = if access.is_whole() && axis.positions.is_none() { stride } else { 2 };
    let cells = i128::from(CACHE_LINE / code.target().size_of(access.cell.ty())?) / spread;
    i32::try_from(cells).ok().filter(|cells| *cells > 1)
}
