//! Splits the update of a two-dimensional reduction into what rows share, what columns share, and a core.
//!
//! ```text
//! sum + alpha * a[i][k] * b[k][j]      =>      row panel alpha * a[i][k], column panel b[k][j]
//! ```
//!
//! A panel holds its operand's values, whatever the layout and the conversions that they come from.

use super::code::Code;
use super::lanes::{Lanes, is_total, operation};
use super::nest::{Axis, Sum};
use super::plan::Plan;
use crate::ir::{BinOp, Expr, Type, Var, VectorOp, size_of};
use crate::options::Options;
use crate::tuning::{self, FRAME_RESERVE, PANEL_ROW_BYTES};

pub(super) struct Panel {
    pub operand: Expr,
    pub held: Type,
    /// Stands in the core for the operand's vector.
    pub var: Var,
    pub array: Var,
}

/// A sum, with a vector for each cell of the register block.
pub(super) struct Accumulator {
    pub sum: Sum,
    pub held: Type,
    /// Stands in the core for the current vector.
    pub var: Var,
    /// The next vector.
    pub core: Expr,
}

/// Constants of the generated code.
#[derive(Clone)]
pub(super) struct Shape {
    pub lanes: Expr,
    /// The register block has so many rows of so many vectors.
    pub rows: Expr,
    pub vectors: Expr,
    pub most_vectors: i32,
    /// The column panels have so many vectors for each of so many points of the reduction.
    pub width: Expr,
    pub depth: Expr,
    /// The rows whose sums are put aside between the pieces of a long chunk.
    pub band: Expr,
    pub unroll: i32,
}

pub(super) struct Tiling<'a> {
    pub plan: &'a Plan<'a>,
    pub lanes: Lanes<'a>,
    pub i: &'a Axis,
    pub j: &'a Axis,
    pub k: &'a Axis,
    pub rows: Vec<Panel>,
    pub columns: Vec<Panel>,
    pub sums: Vec<Accumulator>,
    pub shape: Shape,
}

impl<'a> Tiling<'a> {
    /// `None` if the nest has nothing to reuse, or the stack allows no panels.
    pub fn of(code: &Code<'a>, options: &Options, plan: &'a Plan<'a>, lanes: Lanes<'a>) -> Option<Tiling<'a>> {
        let (&[.., i, j], Some(k)) = (plan.parallel.as_slice(), plan.reduction) else { return None };
        let panel = |panels: &mut Vec<Panel>, name: &str, operand: &Expr| {
            if !panels.iter().any(|panel| panel.operand == *operand) {
                let held = lanes.held(operand.ty())?;
                let var = Var::local(name, &lanes.vector(&held));
                panels.push(Panel { operand: operand.clone(), held, array: var.clone(), var });
            }
            panels.iter().find(|panel| panel.operand == *operand).map(|panel| panel.var.expr())
        };
        let accumulator = |sum: &Sum| {
            let held = lanes.held(sum.var.ty())?;
            let var = Var::local(sum.var.name(), &lanes.vector(&held));
            Some(Accumulator { sum: sum.clone(), held, core: var.expr(), var })
        };
        let mut sums: Vec<Accumulator> = plan.sums.iter().map(accumulator).collect::<Option<_>>()?;
        let (mut rows, mut columns) = (Vec::new(), Vec::new());
        for (at, sum) in plan.sums.iter().enumerate() {
            let core = lanes.lower(&sum.next, &mut |part, lazy| {
                let uses = |axis: &Axis| part.mentions(&axis.index);
                if let Some(own) = sums.iter().find(|own| {
                    part.as_var() == Some(&own.sum.var)
                        || (own.core == own.var.expr() && !plan.sums.contains(&own.sum) && own.sum.first == *part)
                }) {
                    Some(own.var.expr())
                } else if plan.mentions_sum(part)
                    || !part.ty().is_arithmetic()
                    || (lazy && !is_total(code.program, part))
                {
                    None
                } else if !plan.nest.axes.iter().any(uses) {
                    lanes.splat(part)
                } else if !uses(j) {
                    panel(&mut rows, "row", part)
                } else if !uses(i) {
                    panel(&mut columns, "column", part)
                } else if !uses(k) {
                    let var = Var::local("cell", part.ty());
                    sums.push(accumulator(&Sum { first: part.clone(), next: var.expr(), var })?);
                    sums.last().map(|own| own.var.expr())
                } else {
                    None
                }
            })?;
            if plan.nest.axes.iter().any(|axis| core.mentions(&axis.index)) {
                return None;
            }
            sums[at].core = core;
        }
        if sums.is_empty() || !plan.is_eager() || !plan.repeats.is_empty() {
            return None;
        }
        let shape = shape(code, options, plan, lanes, (&rows, &columns, &sums))?;
        for panel in &mut rows {
            let count = &shape.rows * &shape.depth / &shape.lanes + 1;
            panel.array = Var::local("rows", &lanes.array(&panel.held, count));
        }
        for panel in &mut columns {
            panel.array = Var::local("columns", &lanes.array(&panel.held, &shape.width * &shape.depth));
        }
        Some(Tiling { plan, lanes, i, j, k, rows, columns, sums, shape })
    }
}

fn shape(
    code: &Code,
    options: &Options,
    plan: &Plan,
    lanes: Lanes,
    (rows, columns, sums): (&[Panel], &[Panel], &[Accumulator]),
) -> Option<Shape> {
    let size = |ty: &Type| code.target().size_of(ty).unwrap_or(32) as usize;
    let is_simple = sums.len() == 1 && columns.len() <= 1;
    let crowd = sums.len() as u32;
    let ((many_rows, many_vectors), (few_rows, few_vectors)) = match options.tuning.register_block {
        Some((rows, vectors)) => ((rows.clamp(1, 16), vectors.clamp(2, 8)), (rows.clamp(1, 16), vectors.clamp(2, 8))),
        None if !lanes.is_vector() => (tuning::scalar_block(crowd), tuning::scalar_block(crowd)),
        None if is_simple => (tuning::BLOCK_OF_32_REGISTERS, tuning::BLOCK_OF_16_REGISTERS),
        None => (((10 / crowd).clamp(2, 6), 2), ((4 / crowd).max(1), 2)),
    };
    let is_default = is_simple && lanes.is_vector() && options.tuning.register_block.is_none();
    let (short_rows, short_vectors) = if is_default { tuning::BLOCK_OF_SSE2 } else { (few_rows, few_vectors) };
    let is_wide = size_of(code.target(), &lanes.vector(&sums[0].held)).op(BinOp::Ge, 32);
    let by_registers = |many: u32, few: u32, short: u32| {
        let [many, few, short] = [many, few, short].map(|count| Expr::from(count as i32));
        let few = if few == short { few } else { is_wide.select(few, short) };
        let has_many = operation(VectorOp::Registers, [], &Type::int()).op(BinOp::Ge, 32);
        if many == few { many } else { has_many.select(many, few) }
    };

    // A row of a column panel has `row` elements, whatever the width of a vector.
    let element = sums.iter().map(|sum| size(&sum.held)).chain(columns.iter().map(|panel| size(&panel.held))).max()?;
    let strip = many_vectors as usize * if lanes.is_vector() { 64 / element } else { 1 };
    let cells = sums.len() * many_rows as usize * strip * element * 2;
    let budget = options.max_stack.checked_sub(FRAME_RESERVE + cells)?;
    let budget = if plan.chunks.is_some() { budget * 5 / 8 } else { budget };
    let wanted = match options.tuning.base_size {
        Some(depth) => budget / depth.max(8) as usize,
        None => PANEL_ROW_BYTES.min(budget / 32),
    };
    let row = (wanted / columns.len().max(1) / element / strip).max(1) * strip;
    let per_point =
        columns.len() * row * element + rows.iter().map(|panel| size(&panel.held) * many_rows as usize).sum::<usize>();
    let depth = (budget / per_point.max(1)).min(tuning::MOST_PANEL_DEPTH) / 8 * 8;
    let band = budget * 3 / 5 / (sums.len() * row * element) / (many_rows * few_rows) as usize
        * (many_rows * few_rows) as usize;
    let band = if band == 0 { budget * 3 / 5 / (sums.len() * row * element) } else { band };
    if depth < 8 || (plan.chunks.is_some() && band < many_rows as usize) {
        return None;
    }

    let count = lanes.count(&sums[0].held);
    let rows = code.constant("ROWS", by_registers(many_rows, few_rows, short_rows));
    let vectors = code.constant("VECTORS", by_registers(many_vectors, few_vectors, short_vectors));
    Some(Shape {
        width: code.constant("WIDTH", Expr::from(row as i32) / (&count * &vectors) * &vectors),
        depth: code.constant("DEPTH", (depth as i32).into()),
        band: code.constant("BAND", Expr::from(band as i32) / &rows * &rows),
        most_vectors: many_vectors as i32,
        unroll: options.tuning.unroll_factor.map_or(tuning::TILE_UNROLL, |factor| factor.clamp(1, 16) as i32),
        lanes: count,
        rows,
        vectors,
    })
}
