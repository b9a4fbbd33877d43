//! The run-time tests under which a nest may be reordered.
//!
//! 1. Its index arithmetic does not wrap, so that addresses are what their polynomials say.
//! 2. Points off a reduction's line store to different cells.
//! 3. No store reaches a cell that is spelled differently.

use super::access::{Access, element};
use super::canonical::{bounded_facts, is_bounded};
use super::code::{Code, index_expr};
use super::nest::{Axis, Nest};
use super::overlap::{Footprint, Range};
use super::pieces::each_chunk;
use super::plan::{Chunks, Plan, distance};
use super::rows::Rows;
use crate::analysis::{Poly, gcd};
use crate::ir::{BinOp, Block, Expr, Refusal};
use crate::safety;
use crate::tuning::MOST_BOUNDED;
use std::collections::BTreeSet;

/// Returns 0 unless each extent is positive and small, outermost first.
pub(super) fn extents(code: &Code, nest: &Nest) -> Block {
    let mut tests = Vec::new();
    for axis in nest.axes.iter().filter(|axis| axis.extent.as_constant().is_none_or(|extent| extent < 1)) {
        let last = (axis.extent.clone() - 1).to_expr(&code.target().wide(false));
        let test = last.map_or(0.into(), |last| is_bounded(&last));
        tests.extend((!tests.contains(&test)).then_some(test));
    }
    tests.iter().map(Code::require).collect()
}

/// Returns 0 unless the plan is right. The extents are positive.
pub(super) fn tests(code: &mut Code, plan: &Plan, frozen: &[Expr]) -> Result<Block, Refusal> {
    let nest = plan.nest;
    let ranges: Vec<Range> = nest.axes.iter().map(range).collect();
    let not_linear = || Refusal::new(0, "an index in its base case is not linear");
    let mut tests: Vec<Expr> = nest.bounded.iter().map(|var| is_bounded(&var.expr())).collect();
    tests = vec![Expr::all(tests)];
    // Wide arithmetic wraps just as addresses do, so only a value below zero matters there.
    let in_type = nest.fits.iter().filter(|(poly, int)| int.bits < 64 || !rises(poly));
    let in_type = in_type
        .map(|(poly, int)| (poly, if int.bits < 64 { (int.lowest(), int.highest()) } else { (0, i64::MAX.into()) }));
    let in_type = in_type.filter(|_| !safety::is_off("tile-index-range"));
    for (poly, limits) in in_type.chain(plan.within.iter().map(|(poly, length)| (poly, (0, length - 1)))) {
        tests.extend(stays_in(code, nest, poly, limits, &ranges).ok_or_else(not_linear)?);
    }
    let targets: Vec<&Access> = nest.stores.iter().filter_map(|store| plan.accesses.get(&store.target)).collect();
    if !nest.distinct && !safety::is_off("tile-distinct-cells") {
        for target in &targets {
            let shared = || Refusal::new(0, "different calls update one cell in no fixed order");
            tests.push(is_injective(code, target, &plan.parallel).ok_or_else(shared)?);
        }
    }
    if plan.accesses.values().any(|access| {
        access.address.base.any(&mut |part| plan.accesses.contains_key(part) && !nest.certain.contains(part))
    }) {
        return Err(Refusal::new(0, "its base case follows a pointer only under a condition"));
    }

    let mut late = Block::new();
    if let (Some(chunks @ Chunks::Found(..)), Some(axis)) = (&plan.chunks, plan.reduction) {
        let is_found = |from: &Expr, below: &Expr| vec![Code::require(&below.op(BinOp::Gt, from))];
        late.push(each_chunk(code, chunks, &code.value(&axis.extent), is_found));
    }
    let footprint = |code: &Code, access: &Access| match access.cell.as_var() {
        Some(_) => Some(Footprint::of_cell(code.target(), &access.cell)),
        None if crate::analysis::vars::root(&access.cell).is_some() => {
            Some(Footprint::of_cell(code.target(), element(&access.cell)))
        }
        None => Footprint::of(code.target(), &access.address, &ranges),
    };
    let mut compared = BTreeSet::new();
    for target in &targets {
        if !compared.insert(element(&target.cell)) {
            continue;
        }
        let (mut linear, mut tabled) = (Vec::new(), Vec::new());
        linear.extend(frozen.iter().map(|cell| (Footprint::of_cell(code.target(), cell), None)));
        let mut seen = compared.clone();
        for other in plan
            .accesses
            .values()
            .filter(|other| seen.insert(element(&other.cell)) && !interleaves(target, other, &nest.axes))
        {
            match other.row {
                Some(_) => tabled.push(Rows::of(code, other, &ranges).ok_or_else(not_linear)?),
                None => {
                    linear.push((footprint(code, other).ok_or_else(not_linear)?, coincide(code, plan, target, other)))
                }
            }
        }
        if target.row.is_some() {
            let rows = Rows::of(code, target, &ranges).ok_or_else(not_linear)?;
            late.extend(rows.require_apart(code, linear.into_iter().map(|(other, _)| other).collect(), &tabled));
            continue;
        }
        let own = footprint(code, target).ok_or_else(not_linear)?;
        for (other, same) in linear.into_iter().filter(|_| !safety::is_off("tile-overlap")) {
            tests.push(Expr::either(same.into_iter().chain([code.overlap.apart(&bounded(&own), &bounded(&other))])));
        }
        late.extend(tabled.iter().map(|rows| rows.each(code, |row| code.overlap.apart(&own, row))));
    }
    late.retain(|_| !safety::is_off("tile-row-overlap"));
    let mut seen = BTreeSet::from([Expr::from(1)]);
    Ok(tests.iter().filter(|test| seen.insert((*test).clone())).map(Code::require).chain(late).collect())
}

/// Without the tests that a bounded variable is not negative.
fn bounded(footprint: &Footprint) -> Footprint {
    let is_open = |test: &&Expr| !rises(&Poly::exact(test.children()[0], &mut |_, _| true));
    Footprint { requires: footprint.requires.iter().filter(is_open).cloned().collect(), ..footprint.clone() }
}

fn range(axis: &Axis) -> Range {
    let last = |table: &crate::ir::Var| Some(table.expr().index((axis.extent.clone() - 1).to_expr(axis.index.ty())?));
    let count = axis.positions.as_ref().and_then(last).map_or(axis.extent.clone(), |last| Poly::atom(&last) + 1);
    Range { index: axis.index.expr(), first: 0.into(), count }
}

/// Whether `poly` is a sum of products of bounded variables, so never negative.
pub(super) fn rises(poly: &Poly) -> bool {
    poly.terms().all(|(monomial, c)| c > 0 && monomial.iter().all(|atom| atom.as_var().is_some()))
}

/// The tests that `poly` lies between two limits at every point.
fn stays_in(code: &Code, nest: &Nest, poly: &Poly, (low, high): (i128, i128), ranges: &[Range]) -> Option<Vec<Expr>> {
    let (mut corners, mut facts) = (BTreeSet::from([poly.clone()]), bounded_facts(&nest.bounded));
    for range in ranges {
        let split: Option<Vec<_>> = corners.iter().map(|corner| corner.linear_in(&range.index)).collect();
        let ends = |(slope, rest): (Poly, Poly)| [rest.clone() + slope * (range.count.clone() - 1), rest];
        corners =
            split?.into_iter().flat_map(|line| ends(line).into_iter().take(if rises(poly) { 1 } else { 2 })).collect();
        facts.assume_non_negative(range.count.clone() - 1);
        facts.assume_non_negative(-range.count.clone() + MOST_BOUNDED + 1);
    }
    let wide = code.target().wide(false);
    let is_open = |corner: &Poly| {
        !facts.proves_non_negative(&(corner.clone() - low)) || !facts.proves_non_negative(&(-corner.clone() + high))
    };
    let test = |corner: Poly| Some((corner - low).to_expr(&wide)?.op(BinOp::Le, Expr::int(high - low, &wide)));
    corners.into_iter().filter(is_open).map(test).collect()
}

/// The test that each stride passes all the cells of the smaller ones. `None` if it would hardly ever hold.
fn is_injective(code: &Code, target: &Access, parallel: &[&Axis]) -> Option<Expr> {
    let mut axes: Vec<&Axis> =
        parallel.iter().copied().filter(|axis| target.row.as_ref() != Some(&axis.index)).collect();
    axes.sort_by_key(|axis| distance(target, axis));
    let step = |axis: &Axis| {
        let stride = target.stride(&axis.index)?;
        Some(if stride.terms().all(|(_, c)| c < 0) { -stride } else { stride })
    };
    let in_order = |axes: &[&Axis]| {
        let (mut span, mut tests) = (Poly::default(), Vec::new());
        for axis in axes {
            let step = step(axis)?;
            if step.as_constant().zip(span.as_constant()).is_none_or(|(step, span)| step <= span) {
                let (step, span) = (index_expr(code.target(), &step)?, index_expr(code.target(), &span)?);
                tests.push(step.op(BinOp::Gt, span));
            }
            span = span + step * (range(axis).count - 1);
        }
        Some(Expr::all(tests))
    };
    match axes.as_slice() {
        [a, b, ..] if step(a) == step(b) => None,
        [a, b] if step(a)?.as_constant().is_none() => Some(in_order(&[a, b])?.op(BinOp::Or, in_order(&[b, a])?)),
        _ => in_order(&axes),
    }
}

/// Whether two accesses to one array always differ in the remainder of their index.
fn interleaves(a: &Access, b: &Access, axes: &[Axis]) -> bool {
    let apart = (a.address.offset.clone() - &b.address.offset).as_constant();
    let strides = axes.iter().filter_map(|axis| a.address.offset.linear_in(&axis.index.expr())).map(|(slope, _)| slope);
    let unit = strides.fold(0, |all, stride| stride.terms().fold(all, |all, (_, c)| gcd(all, c)));
    a.address.base == b.address.base
        && a.row.is_none()
        && apart.is_some_and(|apart| apart.checked_rem(unit).unwrap_or(apart) != 0)
}

/// The test that a map reads at each point the very cell that it then writes, which is harmless.
fn coincide(code: &Code, plan: &Plan, target: &Access, other: &Access) -> Option<Expr> {
    let alike =
        target.is_whole() && other.is_whole() && target.cell.ty().unqualified() == other.cell.ty().unqualified();
    if !alike || plan.reduction.is_some() || !plan.nest.stores_last || target.row.is_some() {
        return None;
    }
    let origin: Vec<Range> = plan.nest.axes.iter().map(|axis| Range { count: 1.into(), ..range(axis) }).collect();
    let start =
        |access: &Access| Footprint::of(code.target(), &access.address, &origin).map(|footprint| footprint.start);
    let mut tests = vec![start(target)?.op(BinOp::Eq, start(other)?)];
    for axis in &plan.nest.axes {
        let difference = target.stride(&axis.index)? - other.stride(&axis.index)?;
        if !difference.is_zero() {
            let unknown = Some(&difference).filter(|difference| difference.as_constant().is_none())?;
            tests.push(index_expr(code.target(), unknown)?.op(BinOp::Eq, 0));
        }
    }
    Some(Expr::all(tests))
}
