//! Runs a two-dimensional reduction in tiles.
//!
//! ```text
//! for each panel of columns
//!     for each piece of the reduction, in order       copy the column operands: they stay in L2
//!         for each strip of rows                      copy the row operands: they stay in L1
//!             for each few vectors of columns         a block, whose sums stay in registers
//! ```
//!
//! Edges need no code of their own. A strip past the last row repeats that row, and the first
//! vector of a row overlaps the second. A repeated cell is computed twice within one block, from
//! the same operands, and is stored only after both are done.

use super::access::Access;
use super::block::{Place, block};
use super::code::{Code, pieces};
use super::lanes::Lanes;
use super::panels::{Panel, Tiling};
use super::pieces::{each_chunk, each_piece};
use super::plan::{Plan, Point, at};
use super::sweep::{Vectors, over};
use crate::ir::{BinOp, Block, Expr, Inlining, Stmt, Var, least};
use crate::options::Options;

pub(super) struct Tile {
    /// Whether the nest has the rows and columns that `call` needs.
    pub fits: Expr,
    pub call: Expr,
    pub description: String,
}

pub(super) fn tile(code: &mut Code, options: &Options, plan: &Plan) -> Option<Tile> {
    let reader = code.clone();
    let mut choices = Lanes::vectors(reader.program).into_iter().chain([Lanes::scalar(reader.program)]);
    let tiling = choices.find_map(|lanes| Tiling::of(&reader, options, plan, lanes))?;
    let shape = &tiling.shape;
    let (m, n) = (code.value(&tiling.i.extent), code.value(&tiling.j.extent));

    let mut body: Block = tiling.rows.iter().chain(&tiling.columns).map(|panel| Stmt::declare(&panel.array)).collect();
    let aside = |held| Var::local("aside", &tiling.lanes.array(held, &shape.band * &shape.width));
    let aside: Vec<Var> = tiling.sums.iter().filter(|_| plan.chunks.is_some()).map(|sum| aside(&sum.held)).collect();
    body.extend(aside.iter().map(Stmt::declare));
    let total = code.bind(&mut body, "total", pieces(&n, &shape.lanes));
    let slack = code.bind(&mut body, "slack", &total * &shape.lanes - &n);
    let band = plan.chunks.as_ref().map(|chunks| {
        let band = code.bind(&mut body, "band", &m);
        body.push(each_chunk(code, chunks, &code.value(&tiling.k.extent), |from, below| {
            vec![Stmt::when((below - from).op(BinOp::Gt, &shape.depth), vec![Stmt::assign(&band, &shape.band)])]
        }));
        band
    });
    body.extend(over(&reader, &plan.parallel[..plan.parallel.len() - 2], &[], &mut |point| {
        vec![reader.steps("left", (0, &total, &shape.width), |left| {
            let mut block = Block::new();
            let right = reader.bind(&mut block, "right", least(left + &shape.width, &total));
            let panel = Columns { point, left, right: &right, slack: &slack, aside: &aside };
            block.push(match &band {
                None => panel.band(code, &tiling, &0.into(), &m),
                Some(band) => reader
                    .steps("top", (0, &m, band), |top| vec![panel.band(code, &tiling, top, &least(top + band, &m))]),
            });
            block
        })]
    }));
    Some(Tile {
        fits: m.op(BinOp::Gt, 1).op(BinOp::And, n.op(BinOp::Ge, &shape.lanes)),
        call: code.outline("tiles", body, Inlining::Never, "Runs the base case in tiles, from copies of its operands."),
        description: if tiling.lanes.is_vector() { "vector tiles" } else { "register tiles" }.to_owned(),
    })
}

/// The first column of the `number`th vector of a row.
pub(super) fn column(tiling: &Tiling, number: &Expr, slack: &Expr) -> Expr {
    match tiling.lanes.is_vector() {
        true => number.op(BinOp::Eq, 0).select(0, number * &tiling.shape.lanes - slack),
        false => number.clone(),
    }
}

/// A loop over the lanes of a vector. Where a table gives the columns it is written out, since gcc
/// would vectorise it with gathers that are slower than the plain loads.
pub(super) fn each_lane(code: &Code, tiling: &Tiling, body: impl FnOnce(&Expr) -> Block) -> Stmt {
    match tiling.j.positions {
        Some(_) => code.unrolled("lane", &tiling.shape.lanes, body),
        None => code.each("lane", &tiling.shape.lanes, body),
    }
}

/// A panel's storage, element by element.
pub(super) fn elements(panel: &Panel) -> Expr {
    panel.array.expr().cast(&panel.held.pointer())
}

/// The vectors `left..right` of each row.
struct Columns<'a> {
    point: &'a Point<'a>,
    left: &'a Expr,
    right: &'a Expr,
    slack: &'a Expr,
    aside: &'a [Var],
}

impl Columns<'_> {
    /// The whole reduction for the rows `top..bottom`.
    fn band(&self, code: &mut Code, tiling: &Tiling, top: &Expr, bottom: &Expr) -> Stmt {
        let (reader, shape) = (code.clone(), &tiling.shape);
        let Columns { point, left, right, slack, aside } = *self;
        each_piece(&reader, tiling, |piece| {
            let (front, depth) = (&piece.front, &piece.depth);
            let mut body: Block =
                tiling.columns.iter().map(|panel| self.copy_columns(&reader, tiling, panel, front, depth)).collect();
            body.push(reader.steps("first_row", (top, bottom, &shape.rows), |first_row| {
                let copy = |panel| self.copy_rows(&reader, tiling, panel, first_row, front, depth);
                let mut strip: Block = tiling.rows.iter().map(copy).collect();
                strip.push(reader.steps("first", (left, right, &shape.vectors), |first| {
                    piece.each_run(&reader, |run| {
                        block(
                            code,
                            tiling,
                            &Place { point, left, right, slack, aside, top, first_row, first, piece, run },
                        )
                    })
                }));
                strip
            }));
            body
        })
    }

    /// Lays an operand out so that a block reads it in order: by strips of vectors, then by `k`.
    fn copy_columns(&self, code: &Code, tiling: &Tiling, panel: &Panel, front: &Expr, depth: &Expr) -> Stmt {
        let (shape, lanes) = (&tiling.shape, tiling.lanes);
        let point = |k: &Expr, j: Expr| [self.point, &[(tiling.k, front + k), (tiling.j, j)]].concat();
        let slot = |first: &Expr, k: &Expr, v: &Expr| (first - self.left) * depth + k * &shape.vectors + v;
        let strips = |body: &dyn Fn(&Expr, &Expr, &Expr) -> Block, whole: bool| {
            code.steps("first", (self.left, self.right, &shape.vectors), |first| {
                let each = |v: &Expr| {
                    let mut block = Block::new();
                    let j = code.bind(&mut block, "j", column(tiling, &(first + v), self.slack));
                    block.extend(body(first, v, &j));
                    vec![Stmt::when((first + v).op(BinOp::Lt, self.right), block)]
                };
                vec![if whole {
                    code.unrolled("v", &shape.vectors, each)
                } else {
                    code.each("v", &shape.vectors, each)
                }]
            })
        };
        let vector = |point: &Point| {
            Vectors { code, plan: tiling.plan, lanes, axis: Some(tiling.j), point, sums: [].into() }
                .value(&panel.operand)
        };
        if lanes.is_vector() && vector(&point(front, front.clone())).is_some() {
            return code.each("k", depth, |k| {
                let copy = |first: &Expr, v: &Expr, j: &Expr| {
                    let value = vector(&point(k, j.clone()));
                    value
                        .map(|value| Stmt::assign(panel.array.expr().index(slot(first, k, v)), value))
                        .into_iter()
                        .collect()
                };
                vec![strips(&copy, true)]
            });
        }
        let copy = |first: &Expr, v: &Expr, j: &Expr| {
            vec![code.each("k", depth, |k| {
                vec![each_lane(code, tiling, |lane| {
                    let element = elements(panel).index(slot(first, k, v) * &shape.lanes + lane);
                    vec![Stmt::assign(element, at(&panel.operand, &point(k, j + lane)))]
                })]
            })]
        };
        strips(&copy, false)
    }

    fn copy_rows(
        &self,
        code: &Code,
        tiling: &Tiling,
        panel: &Panel,
        first_row: &Expr,
        front: &Expr,
        depth: &Expr,
    ) -> Stmt {
        let (shape, lanes) = (&tiling.shape, tiling.lanes);
        let row = |r: &Expr| least(first_row + r, code.value(&tiling.i.extent) - 1);
        let is_scattered = |access: &&Access| access.cell.mentions(&tiling.k.index) && !access.is_contiguous(tiling.k);
        if tiling.plan.accesses_in(&panel.operand).iter().any(is_scattered) {
            return code.each("k", depth, |k| {
                vec![code.unrolled("r", &shape.rows, |r| {
                    let point = [self.point, &[(tiling.i, row(r)), (tiling.k, front + k)]].concat();
                    vec![Stmt::assign(elements(panel).index(r * &shape.depth + k), at(&panel.operand, &point))]
                })]
            });
        }
        code.each("r", &shape.rows, |r| {
            let mut block = Block::new();
            let i = code.bind(&mut block, "i", row(r));
            let point = |k: &Expr| [self.point, &[(tiling.i, i.clone()), (tiling.k, front + k)]].concat();
            let slot = |k: &Expr| elements(panel).offset(r * &shape.depth + k);
            let scalars = code.each("k", depth, |k| vec![Stmt::assign(slot(k).deref(), at(&panel.operand, &point(k)))]);
            let (k, next) = (code.var("k"), code.var("next"));
            let point = point(&k.expr());
            let vectors =
                Vectors { code, plan: tiling.plan, lanes, axis: Some(tiling.k), point: &point, sums: [].into() };
            block.push(match vectors.value(&panel.operand).filter(|_| lanes.is_vector()) {
                None => scalars,
                Some(value) => {
                    let copy = vec![
                        Stmt::define(&k, least(&next, depth - &shape.lanes)),
                        lanes.store(&slot(&k.expr()), value),
                    ];
                    let whole = Stmt::count(&next, 0, depth, &shape.lanes, copy);
                    Stmt::branch(depth.op(BinOp::Ge, &shape.lanes), vec![whole], vec![scalars])
                }
            });
            block
        })
    }
}
