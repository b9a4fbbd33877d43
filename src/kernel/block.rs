//! The register block: a few rows of a few vectors of cells, through one piece of the reduction.
//!
//! Its loops over rows and vectors have constant bounds, so that the C compiler writes them out
//! and keeps each sum in a register. Cells that are not contiguous pass through a buffer.

use super::code::{Code, pieces};
use super::panels::Tiling;
use super::pieces::{Piece, Run};
use super::plan::{Point, address, at, indices};
use super::prefetch::prefetch;
use super::sweep::{Vectors, assign_all};
use super::tile::{column, each_lane, elements};
use crate::ir::{BinOp, Block, Expr, Inlining, Length, Stmt, Type, TypeKind, Var, least};
use crate::tuning::PREFETCH_DEPTH;
use std::collections::BTreeMap;

/// Where a block lies. Columns count in vectors.
pub(super) struct Place<'a> {
    /// On the axes outside the tile.
    pub point: &'a Point<'a>,
    /// The columns that the panels hold.
    pub left: &'a Expr,
    pub right: &'a Expr,
    pub slack: &'a Expr,
    /// The sums of the rows from `top` on, between the pieces of a long chunk.
    pub aside: &'a [Var],
    pub top: &'a Expr,
    pub first_row: &'a Expr,
    pub first: &'a Expr,
    pub piece: &'a Piece,
    pub run: &'a Run,
}

/// Runs the block at `place`, through a copy that is no wider than it must be.
pub(super) fn block(code: &mut Code, tiling: &Tiling, place: &Place) -> Block {
    let (shape, vectors) = (&tiling.shape, Var::local("vectors", &Type::int()));
    let grid = |held: &Type| {
        Type::new(TypeKind::Array(
            tiling.lanes.array(held, shape.vectors.clone()),
            Length::Symbolic(shape.rows.clone()),
        ))
    };
    let registers = tiling.sums.iter().map(|sum| Var::local(sum.var.name(), &grid(&sum.held))).collect();
    let body = Registers { code, tiling, place, vectors: vectors.expr(), registers }.body();
    let call = code.outline("block", body, Inlining::Always, "Updates a block of cells, which it holds in registers.");
    let with = |count: &Expr| vec![Stmt::eval(call.substitute(&[(vectors.clone(), count.clone())].into()))];
    (1..shape.most_vectors).fold(with(&shape.vectors), |wider, count| {
        let is_short =
            shape.vectors.op(BinOp::Gt, count).op(BinOp::And, (place.right - place.first).op(BinOp::Eq, count));
        vec![Stmt::branch(is_short, with(&count.into()), wider)]
    })
}

struct Registers<'a> {
    code: &'a Code<'a>,
    tiling: &'a Tiling<'a>,
    place: &'a Place<'a>,
    vectors: Expr,
    /// For each sum, its vectors by row.
    registers: Vec<Var>,
}

impl Registers<'_> {
    fn body(&self) -> Block {
        let (tiling, place) = (self.tiling, self.place);
        let mut body: Block = self.registers.iter().map(Stmt::declare).collect();
        let (load, store) =
            (self.load().unwrap_or_else(|| self.gather()), self.store().unwrap_or_else(|| self.scatter()));
        let Some((opens, closes)) = place.run.edges.clone() else {
            return [body, load, self.reduce(), store].concat();
        };
        let put_aside = |save: bool| {
            vec![self.grid(&|r, v| {
                let slot = (place.first_row - place.top + r) * &tiling.shape.width + (place.first - place.left) + v;
                let pairs =
                    place.aside.iter().zip(self.at(r, v)).map(|(aside, held)| (aside.expr().index(&slot), held));
                pairs
                    .map(|(aside, held)| if save { Stmt::assign(aside, held) } else { Stmt::assign(held, aside) })
                    .collect()
            })]
        };
        body.push(Stmt::branch(opens, load, put_aside(false)));
        body.extend(self.reduce());
        body.push(Stmt::branch(closes, store, put_aside(true)));
        body
    }

    fn grid(&self, body: &dyn Fn(&Expr, &Expr) -> Block) -> Stmt {
        self.code
            .unrolled("r", &self.tiling.shape.rows, |r| vec![self.code.unrolled("v", &self.vectors, |v| body(r, v))])
    }

    /// The register of each sum.
    fn at(&self, r: &Expr, v: &Expr) -> Vec<Expr> {
        self.registers.iter().map(|grid| grid.expr().index(r).index(v)).collect()
    }

    fn row(&self, number: Expr) -> Expr {
        least(number, self.code.value(&self.tiling.i.extent) - 1)
    }

    /// `body` for each vector of the block, on the user's arrays. `None` if it has no vector form.
    fn directly(&self, body: &dyn Fn(&Vectors, Vec<Expr>) -> Option<Block>) -> Option<Stmt> {
        let (code, tiling, place) = (self.code, self.tiling, self.place);
        let complete = std::cell::Cell::new(true);
        let grid = self.grid(&|r, v| {
            let mut block = Block::new();
            let i = code.bind(&mut block, "i", self.row(place.first_row + r));
            let j = code.bind(&mut block, "j", column(tiling, &(place.first + v), place.slack));
            let point = [place.point, &[(tiling.i, i), (tiling.j, j)]].concat();
            let sums = tiling.sums.iter().map(|own| own.sum.var.clone()).zip(self.at(r, v)).collect();
            let vectors =
                Vectors { code, plan: tiling.plan, lanes: tiling.lanes, axis: Some(tiling.j), point: &point, sums };
            let made = body(&vectors, self.at(r, v));
            complete.set(made.is_some());
            [block, made.unwrap_or_default()].concat()
        });
        complete.get().then_some(grid)
    }

    fn load(&self) -> Option<Block> {
        let load = self.directly(&|vectors, held| {
            held.iter()
                .zip(&self.tiling.sums)
                .map(|(held, own)| Some(Stmt::assign(held, vectors.value(&own.sum.first)?)))
                .collect()
        });
        Some(vec![load?])
    }

    /// The values take the place of the sums first, since a repeated cell must not be read after its store.
    fn store(&self) -> Option<Block> {
        let (lanes, stores) = (self.tiling.lanes, &self.tiling.plan.stores);
        let fits = |(store, own): (&crate::analysis::symbolic::Store, &super::panels::Accumulator)| {
            store.always && store.target.ty().unqualified() == own.held
        };
        if stores.len() > self.tiling.sums.len() || !stores.iter().zip(&self.tiling.sums).all(fits) {
            return None;
        }
        let finish = self.directly(&|vectors, held| {
            let pairs = held.into_iter().zip(stores).map(|(held, store)| Some((held, vectors.value(&store.value)?)));
            Some(assign_all(pairs.collect::<Option<_>>()?))
        })?;
        let write = self.directly(&|vectors, held| {
            let pointer = |target: &Expr| match lanes.is_vector() {
                true => vectors.pointer(target),
                false => Some(address(self.code, &at(target, vectors.point))),
            };
            held.into_iter()
                .zip(stores)
                .map(|(held, store)| Some(lanes.store(&pointer(&store.target)?, held)))
                .collect()
        })?;
        let is_plain = stores.iter().zip(&self.tiling.sums).all(|(store, own)| store.value == own.sum.var.expr());
        Some(if is_plain { vec![write] } else { vec![finish, write] })
    }

    /// A buffer for each sum, and statements that copy between them and the registers.
    fn buffers(&self, to_registers: bool) -> (Vec<Var>, Stmt) {
        let shape = &self.tiling.shape;
        let buffer = |held: &Type| Var::local("cells", &self.tiling.lanes.array(held, &shape.rows * &shape.vectors));
        let buffers: Vec<Var> = self.tiling.sums.iter().map(|sum| buffer(&sum.held)).collect();
        let copy = self.grid(&|r, v| {
            let pairs = buffers.iter().map(|buffer| buffer.expr().index(r * &shape.vectors + v)).zip(self.at(r, v));
            pairs
                .map(|(slot, held)| if to_registers { Stmt::assign(held, slot) } else { Stmt::assign(slot, held) })
                .collect()
        });
        (buffers, copy)
    }

    /// `body` for each cell of the block, or for each one that is not `repeated`, with its element of each buffer.
    fn cells(&self, buffers: &[Var], repeated: bool, body: &dyn Fn(&Point, Vec<Expr>) -> Block) -> Stmt {
        let (code, tiling, place, shape) = (self.code, self.tiling, self.place, &self.tiling.shape);
        let rows = if repeated {
            shape.rows.clone()
        } else {
            least(&shape.rows, code.value(&tiling.i.extent) - place.first_row)
        };
        code.each("r", rows, |r| {
            vec![code.each("v", &self.vectors, |v| {
                let mut block = Block::new();
                let i = code.bind(&mut block, "i", self.row(place.first_row + r));
                let j = code.bind(&mut block, "j", column(tiling, &(place.first + v), place.slack));
                let own = (place.first + v).op(BinOp::Eq, 0).select(&shape.lanes - place.slack, &shape.lanes);
                let own = (!repeated).then(|| code.bind(&mut block, "own", own));
                block.push(each_lane(code, tiling, |lane| {
                    let slot = (r * &shape.vectors + v) * &shape.lanes + lane;
                    let element = |(buffer, sum): (&Var, &super::panels::Accumulator)| {
                        buffer.expr().cast(&sum.held.pointer()).index(&slot)
                    };
                    let point = [place.point, &[(tiling.i, i), (tiling.j, j + lane)]].concat();
                    let body = body(&point, buffers.iter().zip(&tiling.sums).map(element).collect());
                    own.map_or(body.clone(), |own| vec![Stmt::when(lane.op(BinOp::Lt, own), body)])
                }));
                block
            })]
        })
    }

    fn gather(&self) -> Block {
        let (buffers, copy) = self.buffers(true);
        let fill = self.cells(&buffers, true, &|point, elements| {
            elements
                .iter()
                .zip(&self.tiling.sums)
                .map(|(element, own)| Stmt::assign(element, at(&own.sum.first, point)))
                .collect()
        });
        vec![Stmt::scope(buffers.iter().map(Stmt::declare).chain([fill, copy]).collect())]
    }

    fn scatter(&self) -> Block {
        let (buffers, copy) = self.buffers(false);
        let write = self.cells(&buffers, false, &|point, elements| {
            let sums = self
                .tiling
                .sums
                .iter()
                .zip(elements)
                .map(|(own, element)| (own.sum.var.clone(), element.cast(own.sum.var.ty())));
            self.tiling.plan.write(&indices(point).into_iter().chain(sums).collect())
        });
        vec![Stmt::scope(buffers.iter().map(Stmt::declare).chain([copy, write]).collect())]
    }

    /// The loop over the reduction. It is cut into a part for each row, before which that row of
    /// the next block is fetched: all at once, the fetches would wait for each other.
    fn reduce(&self) -> Block {
        let (code, place, shape) = (self.code, self.place, &self.tiling.shape);
        let mut block = Block::new();
        let (Run { from, below: last, .. }, is_deep) = (place.run, place.piece.depth.op(BinOp::Ge, PREFETCH_DEPTH));
        let (is_long, count) = match from.as_int() {
            Some(_) => (is_deep, last.clone()),
            None => (is_deep.op(BinOp::And, from.op(BinOp::Eq, 0)), last - from),
        };
        let part = code.bind(&mut block, "part", is_long.select(pieces(&count, &shape.rows), &count));
        let (k, ahead, end) = (code.var("k"), code.var("ahead"), code.var("end"));
        let advance = |by: i32| vec![Stmt::assign(&k, &k + by)];
        let mut body = vec![
            Stmt::define(&end, least(&k + &part, last)),
            Stmt::when(is_long, prefetch(code, self.tiling, place, &ahead.expr())),
        ];
        if shape.unroll > 1 {
            let rounds = code.unrolled("u", shape.unroll, |u| self.step(&(&k + u)));
            body.push(Stmt::repeat((&k + shape.unroll).op(BinOp::Le, &end), advance(shape.unroll), vec![rounds]));
        }
        body.push(Stmt::repeat(k.expr().op(BinOp::Lt, &end), advance(1), self.step(&k.expr())));
        let parts = Stmt::repeat(k.expr().op(BinOp::Lt, last), vec![Stmt::assign(&ahead, &ahead + 1)], body);
        block.push(Stmt::scope(vec![Stmt::define(&k, from), Stmt::define(&ahead, 0), parts]));
        block
    }

    fn step(&self, k: &Expr) -> Block {
        let (tiling, place, shape) = (self.tiling, self.place, &self.tiling.shape);
        vec![self.grid(&|r, v| {
            let mut values: BTreeMap<Var, Expr> =
                tiling.sums.iter().map(|sum| sum.var.clone()).zip(self.at(r, v)).collect();
            for panel in &tiling.rows {
                values.extend(
                    tiling
                        .lanes
                        .splat(&elements(panel).index(r * &shape.depth + k))
                        .map(|value| (panel.var.clone(), value)),
                );
            }
            for panel in &tiling.columns {
                let strip = panel.array.expr().offset((place.first - place.left) * &place.piece.depth);
                values.insert(panel.var.clone(), strip.index(k * &shape.vectors + v));
            }
            assign_all(
                self.at(r, v).into_iter().zip(tiling.sums.iter().map(|sum| sum.core.substitute(&values))).collect(),
            )
        })]
    }
}
