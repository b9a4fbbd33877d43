//! Proves by induction that a call runs a nest over the box that its sizes describe.
//!
//! The sizes give the box's sides, and a step along each side moves the positions in a fixed
//! direction. If every recursive path cuts the box into a grid of adjacent parts, with one call for
//! each, and every leaf runs the same nest over its own box, then so does every call that returns.
//!
//! Halving twice by `n / 2` loses a cell of an odd side. Such code is proved for powers of two.

use super::chunks::{self, Cut};
use super::order::Order;
use super::paths::Path;
use super::shift::{Shift, by_fixed_factors};
use super::{Recovered, Recursion, axis_name};
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Block, Expr, IntType, Refusal, Stmt, Var, substitute};
use crate::kernel::{Axis, Code, Fold, Nest, Search, is_bounded};
use crate::safety;
use crate::tuning::{LEAST_LENGTH, LEAST_SIDE, MOST_BOUNDED};
use std::collections::{BTreeMap, BTreeSet};

const DEPENDS_ON_CUTS: &str = "its result depends on where the ranges are cut";

/// What the induction assumes of every call's sides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sides {
    Positive,
    NotNegative,
    PowersOfTwo,
    OnePowerOfTwo,
}

/// A side of the box: `high - low + extra`.
#[derive(Clone)]
struct Side {
    low: Option<Var>,
    high: Var,
    extra: i128,
    /// Holds its length at the outermost call.
    length: Var,
    index: Var,
}

impl Side {
    fn value(&self, of: &dyn Fn(&Var) -> Poly) -> Poly {
        of(&self.high) - self.low.as_ref().map_or(Poly::default(), of) + self.extra
    }

    fn own(&self) -> Poly {
        self.value(&|var| Poly::atom(&var.expr()))
    }
}

/// `None` unless the calls fill a box.
pub fn recover(code: &Code, recursion: &Recursion, assumed: Sides) -> Option<Result<Recovered, Refusal>> {
    let mut best = None;
    let ranges = ranges(recursion)?;
    let has_pairs = ranges.iter().any(|(low, _)| low.is_some());
    for (swapped, extra) in
        [(false, 0), (false, 1), (true, 0), (true, 1)].into_iter().take(if has_pairs { 4 } else { 1 })
    {
        let side = |(at, (low, high)): (usize, &(Option<Var>, Var))| {
            let (low, high) = match low {
                Some(low) if swapped => (Some(high.clone()), low.clone()),
                _ => (low.clone(), high.clone()),
            };
            let length =
                code.var(&if low.is_some() { format!("{}_count", axis_name(at)) } else { high.name().to_owned() });
            Side { extra: if low.is_some() { extra } else { 0 }, low, high, length, index: code.var(axis_name(at)) }
        };
        let proof = Proof {
            code,
            recursion,
            assumed,
            sides: ranges.iter().enumerate().map(side).collect(),
            fits: BTreeSet::new(),
        };
        best = proof.run().or(best);
        if best.as_ref().is_some_and(Result::is_ok) {
            break;
        }
    }
    best
}

/// The parameters that decide the path or move the others, each alone or with the one that it is computed from.
fn ranges(recursion: &Recursion) -> Option<Vec<(Option<Var>, Var)>> {
    let changing: Vec<(usize, &Var)> = recursion.changing().collect();
    let calls = || recursion.paths.iter().flat_map(|path| &path.calls);
    let feeds = |from: &Var, to: &(usize, &Var)| from != to.1 && calls().any(|args| args[to.0].mentions(from));
    let is_tested = |var: &Var| recursion.paths.iter().flat_map(|path| &path.conditions).any(|test| test.mentions(var));
    let sizes: Vec<_> =
        changing.iter().filter(|(_, var)| is_tested(var) || changing.iter().any(|to| feeds(var, to))).collect();
    let mut ranges = Vec::new();
    for size in &sizes {
        let sources: Vec<_> = sizes.iter().filter(|other| feeds(other.1, size)).collect();
        match sources.as_slice() {
            [] if size.1.ty().is_int() => ranges.push((None, size.1.clone())),
            [other] if feeds(size.1, other) && size.1.ty().is_pointer() == other.1.ty().is_pointer() => {
                ranges.extend((other.0 < size.0).then(|| (Some(other.1.clone()), size.1.clone())));
            }
            _ => return None,
        }
    }
    let is_plain = |var: &Var| var.ty().is_int() || var.ty().pointee().is_some_and(|to| !to.is_array());
    (!ranges.is_empty() && sizes.iter().all(|(_, var)| is_plain(var))).then_some(ranges)
}

struct Proof<'a> {
    code: &'a Code<'a>,
    recursion: &'a Recursion<'a>,
    assumed: Sides,
    sides: Vec<Side>,
    /// Bounds on the offsets that calls compute in narrow unsigned arithmetic.
    fits: BTreeSet<(Poly, IntType)>,
}

/// One recursive call: how it moves the positions, and its sides.
struct Part {
    shift: Shift,
    sides: Vec<Poly>,
    args: Vec<Expr>,
}

impl Proof<'_> {
    /// `None` if the calls do not fill the box.
    fn run(mut self) -> Option<Result<Recovered, Refusal>> {
        let assumptions = self.assumptions()?;
        let (mut cuts, mut leaves) = (Vec::new(), Vec::new());
        for path in &self.recursion.paths {
            let mut facts = assumptions.clone();
            path.conditions.iter().for_each(|condition| facts.assume(condition, true));
            if facts.is_contradiction() {
                continue;
            } else if path.only_calls() {
                cuts.push((path.calls.iter().map(|args| self.part(args, &facts)).collect::<Option<Vec<_>>>()?, facts));
            } else if path.is_leaf() && path.works {
                leaves.push((path, facts));
            } else {
                self.sides.iter().for_each(|side| facts.assume_non_negative(side.own() - 1));
                (path.is_leaf() && facts.is_contradiction()).then_some(())?;
            }
        }
        let direction = |axis: usize| {
            cuts.iter().find_map(|(parts, _)| {
                let first = parts.iter().find(|part| part.shift.is_zero())?;
                parts
                    .iter()
                    .filter(|part| !part.shift.is_zero())
                    .find_map(|part| part.shift.direction(&first.sides[axis]))
            })
        };
        let directions: Vec<Shift> = (0..self.sides.len()).map(direction).collect::<Option<_>>()?;
        let (mut orders, mut grids) = (vec![Order::ANY; directions.len()], Vec::new());
        for (parts, facts) in &cuts {
            let grid = self.grid(parts, &directions, facts)?;
            orders.iter_mut().enumerate().for_each(|(axis, order)| order.note(&grid, axis));
            grids.push(grid);
        }
        Some(self.nest(&leaves, &directions, orders).and_then(|(mut nest, has_loops)| {
            let is_cut = |fold: &&mut Fold| {
                self.sides.iter().any(|side| fold.chunk.any(&mut |part| part.as_var() == Some(&side.length)))
            };
            if let Some(fold) = nest.fold.as_mut().filter(is_cut) {
                let axis = self.sides.iter().position(|side| side.index == fold.index);
                let search = axis.and_then(|axis| self.search(axis, &cuts, &grids, &leaves));
                fold.search = Some(search.ok_or_else(|| Refusal::new(0, DEPENDS_ON_CUTS))?);
            }
            let (worthwhile, setup) = self.entry().ok_or_else(|| Refusal::new(0, "its sizes have no difference"))?;
            let is_exact = matches!(self.assumed, Sides::Positive | Sides::NotNegative);
            let sizes = if is_exact { "at any size" } else { "whose sides are powers of two" };
            Ok(Recovered { nest, worthwhile, setup, covers_leaves: is_exact || !has_loops, sizes })
        }))
    }

    /// The code that finds where the base cases' ranges along `axis` end.
    fn search(
        &self,
        axis: usize,
        cuts: &[(Vec<Part>, Facts)],
        grids: &[Vec<Vec<usize>>],
        leaves: &[(&Path, Facts)],
    ) -> Option<Search> {
        let side = &self.sides[axis];
        let own: Vec<(usize, &Var)> =
            self.recursion.changing().filter(|(_, var)| side.high == **var || side.low.as_ref() == Some(var)).collect();
        let mut along = Vec::new();
        for ((parts, facts), grid) in cuts.iter().zip(grids) {
            let describe =
                |part: &Part| (part.sides[axis].clone(), own.iter().map(|(at, _)| part.args[*at].clone()).collect());
            let numbered: BTreeMap<usize, _> =
                grid.iter().map(|numbers| numbers[axis]).zip(parts.iter().map(describe)).collect();
            along.extend((numbered.len() > 1).then(|| Cut { facts, parts: numbered.into_values().collect() }));
        }
        let own: Vec<&Var> = own.into_iter().map(|(_, var)| var).collect();
        chunks::search(self.code, (&own, &self.recursion.fixed), &side.own(), &along, leaves)
    }

    fn least(&self) -> i128 {
        i128::from(self.assumed != Sides::NotNegative)
    }

    /// A part lies inside its box, so the bounds hold of every call if they hold of the first.
    fn assumptions(&self) -> Option<Facts> {
        let mut facts = Facts::default();
        for side in &self.sides {
            facts.assume_non_negative(side.own() - self.least());
            facts.assume_non_negative(-side.own() + MOST_BOUNDED + 1);
            if side.high.ty().is_int() {
                side.low.iter().for_each(|low| facts.assume_non_negative(Poly::atom(&low.expr())));
                facts.assume_non_negative(-Poly::atom(&side.high.expr()) + MOST_BOUNDED);
            }
            if matches!(self.assumed, Sides::PowersOfTwo | Sides::OnePowerOfTwo) {
                let length = side.own().to_expr(&self.code.target().wide(true))?;
                facts.assume(&length.op(BinOp::Eq, 1).op(BinOp::Or, (&length % 2).op(BinOp::Eq, 0)), true);
            }
            if self.assumed == Sides::OnePowerOfTwo {
                facts.assume_non_negative(side.own() - self.sides[0].own());
                facts.assume_non_negative(self.sides[0].own() - side.own());
            }
        }
        Some(facts)
    }

    /// The call with these arguments, if the assumptions hold of it too.
    fn part(&mut self, args: &[Expr], facts: &Facts) -> Option<Part> {
        let recursion = self.recursion;
        let passed = |var: &Var| {
            recursion.changing().find(|(_, own)| *own == var).map_or(Poly::default(), |(at, _)| facts.poly(&args[at]))
        };
        let sides: Vec<Poly> = self.sides.iter().map(|side| side.value(&passed)).collect();
        let is = |a: &Poly, b: &Poly| a == b || facts.proves_zero(&(a.clone() - b));
        for (new, side) in sides.iter().zip(&self.sides) {
            let halves = || is(new, &side.own()) || is(&(new.clone() * 2), &side.own());
            let holds = match self.assumed {
                Sides::Positive | Sides::NotNegative => facts.proves_non_negative(&(new.clone() - self.least())),
                Sides::PowersOfTwo => halves(),
                Sides::OnePowerOfTwo => halves() && is(new, &sides[0]),
            };
            holds.then_some(())?;
        }
        let is_low = |var: &Var| self.sides.iter().any(|side| side.low.as_ref() == Some(var));
        let is_high = |var: &Var| self.sides.iter().any(|side| side.high == *var);
        let positions = recursion.changing().filter(|(_, var)| !is_high(var)).map(|(at, var)| (var, &args[at]));
        let (own, whole): (Poly, Poly) = (
            self.sides.iter().map(Side::own).sum(),
            self.sides.iter().map(|side| Poly::atom(&side.length.expr())).sum(),
        );
        let mut bounds = Vec::new();
        let ends: Vec<_> = self.sides.iter().filter_map(|side| Some((side.low.as_ref()?, &side.high))).collect();
        let shift = Shift::of(positions, &recursion.fixed, &ends, &mut |poly, int| {
            let gathered = by_fixed_factors(poly, &recursion.fixed);
            let within = |by: &Poly| facts.proves_non_negative(by) && facts.proves_non_negative(&(own.clone() - by));
            // Arithmetic as wide as an address wraps as addresses do.
            int.bits >= 64
                || facts.proves_in(poly, int)
                || (gathered.values().all(within) && {
                    bounds.push((gathered.into_keys().map(|factors| Poly::term(factors, 1) * &whole).sum(), int));
                    true
                })
        })?;
        let lows_agree = recursion
            .changing()
            .filter(|(_, var)| is_low(var))
            .all(|(_, low)| is(&passed(low), &(Poly::atom(&low.expr()) + shift.of_position(low))));
        self.fits.extend(bounds);
        lows_agree.then_some(Part { shift, sides, args: args.to_vec() })
    }

    /// The number of each part along each axis, if they are a whole grid over the box.
    fn grid(&self, parts: &[Part], directions: &[Shift], facts: &Facts) -> Option<Vec<Vec<usize>>> {
        let corners: Vec<Vec<Poly>> =
            parts.iter().map(|part| part.shift.coordinates(directions)).collect::<Option<_>>()?;
        let (mut grid, mut cells) = (vec![Vec::new(); parts.len()], 1);
        for (axis, side) in self.sides.iter().enumerate() {
            let span = |at: usize| (&corners[at][axis], &parts[at].sides[axis]);
            let mut spans: Vec<_> = (0..parts.len()).map(span).collect::<BTreeSet<_>>().into_iter().collect();
            let (mut reached, mut row) = (Poly::default(), Vec::new());
            while !spans.is_empty() {
                let next = spans.iter().position(|(start, _)| **start == reached);
                let next = next
                    .or_else(|| spans.iter().position(|(start, _)| facts.proves_zero(&(reached.clone() - *start))))?;
                reached = spans[next].0.clone() + spans[next].1;
                row.push(spans.remove(next));
            }
            (facts.proves_zero(&(reached - side.own())) || safety::is_off("nest-whole-side")).then_some(())?;
            for (at, numbers) in grid.iter_mut().enumerate() {
                numbers.push(row.iter().position(|own| *own == span(at))?);
            }
            cells *= row.len();
        }
        let is_whole = grid.len() == cells && grid.iter().collect::<BTreeSet<_>>().len() == cells;
        (is_whole || safety::is_off("nest-whole-grid")).then_some(grid)
    }

    /// The nest that every leaf runs, and whether any has loops of its own.
    fn nest(
        &self,
        leaves: &[(&Path, Facts)],
        directions: &[Shift],
        mut orders: Vec<Order>,
    ) -> Result<(Nest, bool), Refusal> {
        let (mut all, mut has_loops) = (None::<Nest>, false);
        for (path, facts) in leaves {
            let refuse = |reason: &str| Refusal::new(path.line(), reason);
            let constant = |side: &Side| {
                [1, 2, 3, 4, 8, 16, 32, 64].into_iter().find(|length| facts.proves_zero(&(side.own() - *length)))
            };
            let lengths: Vec<Poly> = self
                .sides
                .iter()
                .map(|side| constant(side).map_or(Poly::atom(&side.length.expr()), Poly::from))
                .collect();
            let mut nest =
                self.leaf(path, directions, &lengths).ok_or_else(|| refuse("its positions have no simple step"))??;
            for (axis, side) in self.sides.iter().enumerate().filter(|(axis, _)| lengths[*axis] != 1.into()) {
                let inner = nest.axes.iter().filter(|inner| {
                    inner.extent == lengths[axis] && self.sides.iter().all(|side| side.index != inner.index)
                });
                let fused =
                    inner.into_iter().find_map(|inner| nest.fused(self.code.target(), &side.index, &inner.index));
                (orders[axis].falls, has_loops) = (false, has_loops || fused.is_some());
                let whole =
                    fused.or_else(|| nest.rerolled(self.code.target(), &side.index, lengths[axis].as_constant()?));
                nest = whole.ok_or_else(|| refuse("its base case does not cover the whole of its range"))?;
            }
            // The lengths stood for the leaf's own. From here on they are those of the whole.
            let is_own = |axis: &Axis| self.sides.iter().all(|side| side.index != axis.index);
            let extents = nest.axes.iter().filter(|axis| is_own(axis)).map(|axis| &axis.extent);
            let is_length = &mut |part: &Expr| self.sides.iter().any(|side| part.as_var() == Some(&side.length));
            if nest.exprs().any(|expr| expr.any(is_length)) || extents.into_iter().any(|poly| poly.any(is_length)) {
                return Err(refuse(DEPENDS_ON_CUTS));
            }
            nest.fits.retain(|(poly, _)| poly.as_constant().is_none_or(|value| value < 0));
            match &mut all {
                None => all = Some(nest),
                Some(all)
                    if all.has_points_of(&nest)
                        && all.axes.len() == nest.axes.len()
                        && !nest.axes.iter().any(is_own) =>
                {
                    all.certain = &all.certain & &nest.certain;
                    all.stores_last &= nest.stores_last;
                    all.fits.extend(nest.fits);
                    all.bounded.extend(nest.bounded);
                }
                Some(_) if safety::is_off("nest-same-leaves") => {}
                Some(_) => return Err(refuse("its base cases differ in what they do to a cell")),
            }
        }
        let mut nest = all.ok_or_else(|| Refusal::new(0, "no base case does any work"))?;
        nest.fits.extend(self.fits.iter().cloned());
        let factors = self.fits.iter().flat_map(|(poly, _)| poly.atoms()).filter_map(Expr::as_var);
        nest.bounded.extend(factors.cloned());
        nest.bounded.retain(|var| self.sides.iter().all(|side| side.length != *var && side.low.as_ref() != Some(var)));
        for (side, order) in self.sides.iter().zip(orders) {
            nest = order.impose(self.code.target(), nest, &side.index)?;
        }
        Ok((nest, has_loops))
    }

    /// A leaf with sides of these lengths, at each point of the whole box.
    fn leaf(&self, path: &Path, directions: &[Shift], lengths: &[Poly]) -> Option<Result<Nest, Refusal>> {
        let index = |side: &Side| Poly::atom(&side.index.expr());
        let shift = Shift::along(&self.sides.iter().map(index).collect::<Vec<_>>(), directions);
        let mut values = shift.applied(self.code.program)?;
        for (side, length) in self.sides.iter().zip(lengths) {
            let high = match &side.low {
                Some(low) => {
                    let (low, by) = (values.get(low)?, self.code.value(&(length.clone() - side.extra)));
                    if low.ty().is_pointer() { low.offset(by) } else { low + by.cast(low.ty()) }
                }
                None => self.code.value(length),
            };
            values.insert(side.high.clone(), high.cast(side.high.ty()));
        }
        let axis =
            |side: &Side| Axis { index: side.index.clone(), extent: Poly::atom(&side.length.expr()), positions: None };
        Some(self.recursion.nest(self.code, &substitute(&path.body, &values), self.sides.iter().map(axis).collect()))
    }

    /// The cheap test that a call is large, and the statements that test the assumptions.
    fn entry(&self) -> Option<(Expr, Block)> {
        let (code, mut setup) = (self.code, Block::new());
        let ends =
            self.sides.iter().flat_map(|side| side.low.iter().chain([&side.high])).filter(|var| var.ty().is_int());
        setup.push(Code::require(&Expr::all(ends.map(|var| is_bounded(&var.expr())))));
        for side in &self.sides {
            setup.push(Stmt::define(&side.length, side.own().to_expr(&code.index)?));
            let length = side.length.expr();
            let is_power =
                length.op(BinOp::Gt, 0).op(BinOp::And, length.op(BinOp::BitAnd, &length - 1).op(BinOp::Eq, 0));
            setup.extend(match self.assumed {
                Sides::OnePowerOfTwo if side.length != self.sides[0].length => {
                    Some(Code::require(&length.op(BinOp::Eq, &self.sides[0].length)))
                }
                Sides::PowersOfTwo | Sides::OnePowerOfTwo => Some(Code::require(&is_power)),
                Sides::Positive | Sides::NotNegative => None,
            });
        }
        let lengths = self.sides.iter().map(|side| side.own().to_expr(&code.target().size_t()));
        let total = lengths.collect::<Option<Vec<_>>>()?.into_iter().reduce(|a, b| a + b)?;
        let least = if self.sides.len() == 1 && !self.recursion.has_loops() {
            LEAST_LENGTH
        } else {
            LEAST_SIDE * self.sides.len() as i32
        };
        Some((total.cast(&code.index).op(BinOp::Ge, least), setup))
    }
}
