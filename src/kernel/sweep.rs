//! Runs a nest as plain loops over its own arrays, a few vectors at a time.
//!
//! This serves maps, transposes, and reductions with nothing to reuse. A reduction takes several
//! cells at once, so that their chains of dependent operations overlap.

use super::code::Code;
use super::lanes::{Lanes, is_total};
use super::nest::Axis;
use super::pieces::each_chunk;
use super::plan::{Chunks, Plan, Point, address, at, indices};
use crate::ir::{BinOp, Block, Expr, Stmt, Var, least};
use crate::tuning::{SWEEP_CHAINS, SWEEP_VECTORS, TRANSPOSE_BLOCK};
use std::collections::BTreeMap;

pub(super) struct Sweep {
    pub body: Block,
    pub description: String,
    pub is_blocked: bool,
}

pub(super) fn sweep(code: &Code, plan: &Plan) -> Sweep {
    let mut outer: Vec<&Axis> = plan.parallel.clone();
    let inner = outer.pop();
    outer.extend(&plan.repeats);
    if plan.sums.is_empty() {
        outer.extend(plan.reduction);
    }
    // An operand that is contiguous along another axis is used up a block at a time.
    let crosses = |axis: &&Axis| {
        let apart = |access: &super::Access| {
            inner.is_some_and(|inner| access.cell.mentions(&inner.index) && !access.is_contiguous(inner))
        };
        plan.reduction.is_none() && plan.accesses.values().any(|access| access.is_contiguous(axis) && apart(access))
    };
    let crossing = outer.iter().position(crosses).map(|at| outer.remove(at));
    let mut is_vector = false;
    let body = over(code, &outer, &[], &mut |point| {
        let Some(inner) = inner else {
            return cells(code, plan, Lanes::scalar(code.program), point, None).unwrap_or_default();
        };
        let extent = code.value(&inner.extent);
        let mut line = |point: &Point, from: &Expr, below: &Expr| {
            let (block, vector) = line(code, plan, point, inner, from, below);
            is_vector = vector;
            block
        };
        let Some(crossing) = crossing else { return line(point, &0.into(), &extent) };
        let (height, (rows, columns)) = (code.value(&crossing.extent), TRANSPOSE_BLOCK);
        vec![code.steps("top", (0, &height, rows), |top| {
            let mut block = Block::new();
            let bottom = code.bind(&mut block, "bottom", least(top + rows, &height));
            // Strips of a constant width, which the C compiler writes out, and then what is left.
            let whole = code.bind(&mut block, "whole", &extent / columns * columns);
            let mut strip = |left: &Expr, right: &Expr| {
                code.steps(crossing.index.name(), (top, &bottom, 1), |i| {
                    line(&[point, &[(crossing, i.clone())]].concat(), left, right)
                })
            };
            block.push(code.steps("left", (0, &whole, columns), |left| vec![strip(left, &(left + columns))]));
            block.push(strip(&whole, &extent));
            block
        })]
    });
    let is_blocked = inner.is_some() && plan.sums.iter().any(|sum| is_vector || sum.var.ty().is_floating());
    let description = match (crossing, is_vector) {
        (Some(_), _) => "blocked loops",
        (_, true) => "vector loops",
        _ if is_blocked => "interleaved loops",
        _ => "loops",
    };
    Sweep { body, description: description.to_owned(), is_blocked }
}

/// Loops over `axes`, outermost first.
pub(super) fn over<'a>(
    code: &Code,
    axes: &[&'a Axis],
    point: &Point<'a>,
    body: &mut dyn FnMut(&Point<'a>) -> Block,
) -> Block {
    let Some((axis, rest)) = axes.split_first() else { return body(point) };
    let inside = |counter: &Expr| over(code, rest, &[point, &[(*axis, counter.clone())]].concat(), body);
    vec![code.each(axis.index.name(), code.value(&axis.extent), inside)]
}

/// The points `from..below` of the innermost axis, in ever smaller groups, and whether those are vectors.
fn line(code: &Code, plan: &Plan, point: &Point, axis: &Axis, from: &Expr, below: &Expr) -> (Block, bool) {
    let counter = code.var(axis.index.name());
    let pass = |lanes: Lanes, group: i32| {
        let count = lanes.count(&lanes.held(plan.stores[0].target.ty()).unwrap_or(code.index.clone()));
        let body =
            cells(code, plan, lanes, point, Some(Group { axis, first: counter.expr(), lanes: count.clone(), group }))?;
        let width = if group == 1 {
            count
        } else if lanes.is_vector() {
            count * group
        } else {
            group.into()
        };
        let more = if width.as_int() == Some(1) {
            counter.expr().op(BinOp::Lt, below)
        } else {
            (&counter + &width).op(BinOp::Le, below)
        };
        Some(Stmt::repeat(more, vec![Stmt::assign(&counter, &counter + width)], body))
    };
    let scalar = Lanes::scalar(code.program);
    let vector = Lanes::vectors(code.program).into_iter().find(|lanes| plan.is_eager() && pass(*lanes, 1).is_some());
    let widest = match vector {
        _ if plan.sums.is_empty() => None,
        Some(lanes) => pass(lanes, SWEEP_VECTORS),
        // The C compiler may reorder a sum of integers, and does better with a plain loop.
        None if plan.sums.iter().all(|sum| sum.var.ty().is_int()) => None,
        None => pass(scalar, (SWEEP_CHAINS / plan.sums.len() as i32).max(2)),
    };
    let passes = widest.into_iter().chain(vector.and_then(|lanes| pass(lanes, 1))).chain(pass(scalar, 1));
    (vec![Stmt::scope([Stmt::define(&counter, from)].into_iter().chain(passes).collect())], vector.is_some())
}

/// `group` vectors of `lanes` cells along `axis`.
struct Group<'a> {
    axis: &'a Axis,
    first: Expr,
    lanes: Expr,
    group: i32,
}

/// All that the nest does to a group of cells, or to its only one.
fn cells(code: &Code, plan: &Plan, lanes: Lanes, point: &Point, group: Option<Group>) -> Option<Block> {
    let size = group.as_ref().map_or(1, |group| group.group);
    let vars = plan.sums.iter().map(|sum| {
        let ty = if lanes.is_vector() { lanes.vector(&lanes.held(sum.var.ty())?) } else { sum.var.ty().clone() };
        Some(Var::local(sum.var.name(), &if size == 1 { ty } else { ty.array(size as u64) }))
    });
    let vars: Vec<Var> = vars.collect::<Option<_>>()?;
    let mut complete = true;
    let mut members = |point: &Point, body: &dyn Fn(&Vectors) -> Option<Block>| {
        let mut one = |number: Option<&Expr>| {
            let along = group.as_ref().map(|Group { axis, first, lanes, .. }| match number {
                Some(number) if lanes.as_int() == Some(1) => (*axis, first + number),
                Some(number) => (*axis, first + number * lanes),
                None => (*axis, first.clone()),
            });
            let held = |var: &Var| number.map_or(var.expr(), |number| var.expr().index(number));
            let sums = plan.sums.iter().zip(&vars).map(|(sum, var)| (sum.var.clone(), held(var))).collect();
            let point: Vec<_> = point.iter().cloned().chain(along).collect();
            let block =
                body(&Vectors { code, plan, lanes, axis: group.as_ref().map(|group| group.axis), point: &point, sums });
            complete &= block.is_some();
            block.unwrap_or_default()
        };
        if size == 1 { one(None) } else { vec![code.unrolled("v", size, |number| one(Some(number)))] }
    };
    let Some(reduction) = plan.reduction.filter(|_| !plan.sums.is_empty()) else {
        let block = members(point, &|vectors| vectors.write());
        return complete.then_some(block);
    };
    let mut fold = |from: &Expr, below: Expr| {
        let mut block: Block = vars.iter().map(Stmt::declare).collect();
        block.extend(members(point, &|vectors| vectors.assign(|sum| &sum.first)));
        block.push(code.steps(reduction.index.name(), (from, below, 1), |k| {
            members(&[point, &[(reduction, k.clone())]].concat(), &|vectors| vectors.assign(|sum| &sum.next))
        }));
        block.extend(members(point, &|vectors| vectors.write()));
        block
    };
    let extent = code.value(&reduction.extent);
    let block = match &plan.chunks {
        Some(Chunks::Every(length)) if *length == extent => fold(&0.into(), extent),
        Some(chunks) => vec![each_chunk(code, chunks, &extent, |from, below| fold(from, below.clone()))],
        None => fold(&0.into(), extent),
    };
    complete.then_some(block)
}

/// Expressions of the plan for the vector of cells that starts at a point, read from their arrays.
pub(super) struct Vectors<'a> {
    pub code: &'a Code<'a>,
    pub plan: &'a Plan<'a>,
    pub lanes: Lanes<'a>,
    pub axis: Option<&'a Axis>,
    pub point: &'a Point<'a>,
    /// Where each sum is held.
    pub sums: BTreeMap<Var, Expr>,
}

impl Vectors<'_> {
    pub fn value(&self, expr: &Expr) -> Option<Expr> {
        let Some(axis) = self.axis.filter(|_| self.lanes.is_vector()) else {
            return Some(at(expr, self.point).substitute(&self.sums));
        };
        self.lanes.lower(expr, &mut |part, lazy| {
            if let Some(held) = part.as_var().and_then(|var| self.sums.get(var)) {
                Some(held.clone())
            } else if part.mentions(&axis.index) || self.sums.keys().any(|sum| part.mentions(sum)) {
                self.pointer(part).map(|pointer| self.lanes.load(&pointer))
            } else {
                self.lanes.splat(&at(part, self.point)).filter(|_| !lazy || is_total(self.code.program, part))
            }
        })
    }

    /// Where a vector of the cell starts, if there is such a thing.
    pub fn pointer(&self, cell: &Expr) -> Option<Expr> {
        let is_vector = self.plan.is_contiguous(cell, self.axis?) && self.lanes.moves(cell.ty());
        is_vector.then(|| address(self.code, &at(cell, self.point)))
    }

    /// Gives all sums their new values at once.
    fn assign(&self, value: impl Fn(&super::nest::Sum) -> &Expr) -> Option<Block> {
        let pairs = self.plan.sums.iter().map(|sum| Some((self.sums[&sum.var].clone(), self.value(value(sum))?)));
        Some(assign_all(pairs.collect::<Option<_>>()?))
    }

    fn write(&self) -> Option<Block> {
        if !self.lanes.is_vector() {
            return Some(self.plan.write(&indices(self.point).into_iter().chain(self.sums.clone()).collect()));
        }
        let (mut reads, mut writes) = (Block::new(), Block::new());
        for store in &self.plan.stores {
            let (pointer, mut value) =
                (self.pointer(&store.target).filter(|_| store.always)?, self.value(&store.value)?);
            if self.plan.stores.len() > 1 {
                let var = Var::local("value", value.ty());
                reads.push(Stmt::define(&var, std::mem::replace(&mut value, var.expr())));
            }
            writes.push(self.lanes.store(&pointer, value));
        }
        Some([reads, writes].concat())
    }
}

/// Assignments that all read the old values.
pub(super) fn assign_all(mut pairs: Vec<(Expr, Expr)>) -> Block {
    pairs.retain(|(target, value)| target != value);
    let mut block = Block::new();
    let last = pairs.len().saturating_sub(1);
    for (_, value) in &mut pairs[..last] {
        let var = Var::local("next", value.ty());
        block.push(Stmt::define(&var, std::mem::replace(value, var.expr())));
    }
    block.extend(pairs.into_iter().rev().map(|(target, value)| Stmt::assign(target, value)));
    block
}
