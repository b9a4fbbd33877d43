//! Groups cells into blocks of rows, and tests at run time that different cells are different memory.

use super::access::{Accesses, Cell};
use super::limits;
use crate::analysis::vars::{address_of, root};
use crate::analysis::{Address, Poly, gcd};
use crate::ir::{BinOp, Expr, Target, Var, size_of};
use crate::kernel::overlap::{Footprint, Overlap};
use crate::safety;
use std::collections::{BTreeMap, BTreeSet};

/// The cells `origin + row * stride + column`, for some rows and columns.
pub struct Block {
    origin: Address,
    stride: Poly,
    rows: i128,
    columns: i128,
    pub written: bool,
}

/// A cell's offset and whether it is written.
type Point = (Poly, i128, bool);

impl Block {
    /// Around points given as row, column and whether they are written.
    fn around(base: &Expr, zero: &Poly, stride: Poly, points: &[(i128, i128, bool)]) -> Block {
        let range = |values: Vec<i128>| {
            let (least, most) = (values.iter().copied().min().unwrap_or(0), values.iter().copied().max().unwrap_or(0));
            (least, most - least + 1)
        };
        let (row, rows) = range(points.iter().map(|point| point.0).collect());
        let (column, columns) = range(points.iter().map(|point| point.1).collect());
        let origin = Address { base: base.clone(), offset: stride.clone() * row + zero + column };
        Block { origin, stride, rows, columns, written: points.iter().any(|point| point.2) }
    }

    pub fn footprint(&self, target: &Target) -> Option<Footprint> {
        let (size, start) = (target.size_t(), self.origin.start());
        let element = size_of(target, start.ty().pointee()?);
        let bytes = |cells: &Poly| Some(cells.to_expr(&size)? * &element);
        let stride = if self.rows > 1 { bytes(&self.stride)? } else { Expr::int(0, &size) };
        let start = if self.origin.offset.is_zero() {
            start.cast(&size)
        } else {
            start.cast(&size) + bytes(&self.origin.offset)?
        };
        Some(Footprint {
            start,
            width: bytes(&self.columns.into())?,
            rows: Expr::int(self.rows, &size),
            stride,
            requires: Vec::new(),
        })
    }

    /// That its rows go upwards, and share nothing if it is written.
    pub fn is_orderly(&self, target: &Target) -> Option<Vec<Expr>> {
        if self.rows == 1 || self.stride.as_constant().is_some() {
            return Some(Vec::new());
        }
        let least = Expr::int(
            if self.written && !safety::is_off("scalars-distinct-rows") { self.columns } else { 0 },
            &target.ptrdiff_t(),
        );
        Some(vec![self.stride.to_wrapping_expr(&target.ptrdiff_t())?.op(BinOp::Ge, least)])
    }

    /// The variable that it lies in, if it names one.
    fn object(&self) -> Option<&Var> {
        let base = &self.origin.base;
        root(if base.ty().is_array() { base } else { address_of(base)? })
    }
}

/// Covers the cells with a few blocks. Within one, different cells have different rows or columns.
pub fn blocks(accesses: &Accesses) -> Vec<Block> {
    let mut bases: BTreeMap<&Expr, Vec<Point>> = BTreeMap::new();
    for (Cell { row, column, .. }, usage) in &accesses.cells {
        bases.entry(&row.base).or_default().push((row.offset.clone(), *column, usage.written));
    }
    let (mut blocks, mut lines) = (Vec::new(), Vec::new());
    for (base, mut points) in bases {
        while let Some((zero, ..)) = points.first().cloned() {
            let stride = likeliest_stride(&zero, &points);
            let mut inside = Vec::new();
            points.retain(|(offset, column, written)| {
                let row = multiple(&(offset.clone() - &zero), &stride);
                inside.extend(row.map(|row| (row, *column, *written)));
                row.is_none()
            });
            match stride.is_zero() {
                true => lines.push((base, zero, inside)),
                false => blocks.push(Block::around(base, &zero, stride, &inside)),
            }
        }
    }
    let stride = constant_stride(lines.iter().map(|(.., points)| points.iter().map(|point| point.1).collect()));
    for (base, zero, mut points) in lines {
        let first = points.iter().map(|point| point.1).min().unwrap_or(0);
        if let Some(stride) = stride {
            for (row, column, _) in &mut points {
                *row = (*column - first + stride / 2).div_euclid(stride);
                *column -= *row * stride;
            }
        }
        blocks.push(Block::around(base, &zero, stride.unwrap_or(0).into(), &points));
    }
    blocks
}

/// The integer by which `stride` must be multiplied to give `distance`.
fn multiple(distance: &Poly, stride: &Poly) -> Option<i128> {
    let Some((_, lead)) = distance.terms().next() else { return Some(0) };
    Some(lead / stride.terms().next()?.1).filter(|times| stride.clone() * *times == *distance)
}

/// The stride that brings the most rows into line with the one at `zero`; 0 if there is no other.
fn likeliest_stride(zero: &Poly, points: &[Point]) -> Poly {
    let rows: BTreeSet<Poly> = points.iter().map(|(offset, ..)| offset.clone() - zero).collect();
    let primitive = |distance: &Poly| {
        let divisor = distance.terms().fold(0, |all, (_, c)| gcd(all, c));
        distance.divided(divisor * distance.terms().next()?.1.signum())
    };
    let strides: BTreeSet<Poly> = rows.iter().filter_map(primitive).collect();
    let lined_up = |stride: &Poly| rows.iter().filter(|row| multiple(row, stride).is_some()).count();
    // Two rows may as well be two ranges of one array, in either order.
    let is_stride = |stride: &Poly| lined_up(stride) > 2 || stride.terms().count() == 1;
    strides.into_iter().filter(is_stride).max_by_key(lined_up).unwrap_or_default()
}

/// The commonest long distance between columns: the length of a row, where that is a constant.
fn constant_stride(lines: impl Iterator<Item = BTreeSet<i128>>) -> Option<i128> {
    let mut counts: BTreeMap<i128, usize> = BTreeMap::new();
    for columns in lines {
        let sorted: Vec<i128> = columns.into_iter().collect();
        let runs: Vec<&[i128]> = sorted.chunk_by(|a, b| b - a == 1).collect();
        let longest = runs.iter().map(|run| run.len() as i128).max().unwrap_or(0);
        for pair in runs.windows(2) {
            let distances = pair[0].iter().flat_map(|a| pair[1].iter().map(move |b| b - a));
            distances
                .filter(|distance| *distance >= 2 * longest)
                .for_each(|distance| *counts.entry(distance).or_default() += 1);
        }
    }
    counts.into_iter().max_by_key(|(_, count)| *count).map(|(stride, _)| stride)
}

/// That no index wraps.
pub fn in_range(target: &Target, accesses: &Accesses) -> Vec<Expr> {
    let wide = target.wide(false);
    accesses.limits.iter().map(|(value, limit)| value.cast(&wide).op(BinOp::Le, Expr::int(*limit, &wide))).collect()
}

/// The conditions under which no written cell is also another cell, and roughly how many tests they make.
pub fn conditions(target: &Target, overlap: &Overlap, accesses: &Accesses) -> Option<(Vec<Expr>, usize)> {
    let blocks = blocks(accesses);
    let (mut orderly, mut apart, mut tests) = (BTreeSet::new(), Vec::new(), 0);
    for (at, a) in blocks.iter().enumerate() {
        if a.written {
            orderly.extend(a.is_orderly(target)?);
        }
        for b in blocks[..at].iter().filter(|b| a.written || b.written) {
            if a.object().zip(b.object()).is_none_or(|(a, b)| a == b) {
                orderly.extend([a.is_orderly(target)?, b.is_orderly(target)?].concat());
                apart.push(overlap.apart(&a.footprint(target)?, &b.footprint(target)?));
                tests += if a.rows > 1 && b.rows > 1 { 3 } else { 1 };
            }
        }
    }
    apart.iter_mut().filter(|_| safety::is_off("scalars-overlap")).for_each(|test| *test = 1.into());
    let few = apart.len() <= limits::PAIRS;
    few.then(|| (in_range(target, accesses).into_iter().chain(orderly).chain(apart).collect(), tests))
}

/// Whether each cell is written once, and the written ones fill little of their blocks. Such stores
/// neither merge nor make vectors, and are best made at once.
pub fn is_scattered(accesses: &Accesses) -> bool {
    let area: i128 =
        blocks(accesses).iter().filter(|block| block.written).map(|block| block.rows * block.columns).sum();
    let written = accesses.cells.values().filter(|usage| usage.written).count() as i128;
    3 * written < 2 * area && !accesses.cells.values().any(|usage| usage.rewritten)
}
