//! Recovers the nest of a recursion whose calls all have the same sizes.
//!
//! If the calls of one level form a grid, with a step of `h` along each axis, then a leaf's index on
//! an axis is a sum of such steps, one for each level. The generated code follows the sizes down as
//! the recursion would, and looks at the steps. Where each is as long as all the lower ones together,
//! the indices are consecutive. Where they never are, as in Z order, it writes them in a table.
//!
//! So nothing need be known about what the sizes mean: a side, a count of cells or a depth.

use super::order::Order;
use super::paths::Path;
use super::shift::Shift;
use super::{Recovered, Recursion, axis_name};
use crate::analysis::{Facts, Poly, simplify};
use crate::ir::{BinOp, Block, Expr, IntType, Refusal, Stmt, Type, Var, substitute};
use crate::kernel::{Access, Axis, Code, Nest, is_bounded};
use crate::safety;
use crate::tuning::{LEAST_LENGTH, LEAST_SIDE, MOST_BOUNDED, MOST_POSITIONS};
use std::collections::{BTreeMap, BTreeSet};

/// The calls of a level lie `0..radix` steps along a direction.
struct Ruler {
    step: Poly,
    radix: i32,
    direction: Shift,
    order: Order,
    index: Var,
}

/// The recursive path.
struct Level<'a> {
    code: &'a Code<'a>,
    recursion: &'a Recursion<'a>,
    path: &'a Path,
    /// Each size with its value at the next level.
    sizes: Vec<(&'a Var, &'a Expr)>,
    /// The locals in which the generated code follows the sizes.
    copies: BTreeMap<Var, Expr>,
    rulers: Vec<Ruler>,
    fits: BTreeSet<(Poly, IntType)>,
}

/// What a trial descent from a round size showed.
struct Trial<'a> {
    leaf: &'a Path,
    /// For each ruler, its steps from the top down.
    steps: Vec<Vec<i128>>,
}

/// What the generated code learns about the rulers with one step and radix.
struct Gauge {
    count: Var,
    /// The last step, or all the indices.
    record: Var,
}

/// `None` unless the calls of `path` form a grid of equal parts.
pub fn recover(code: &Code, recursion: &Recursion, path: &Path) -> Option<Result<Recovered, Refusal>> {
    let level = Level::of(code, recursion, Some(path).filter(|path| path.only_calls())?)?;
    let trials = level.trials();
    let is_even = |trial: &&Trial| {
        level
            .rulers
            .iter()
            .zip(&trial.steps)
            .all(|(ruler, steps)| steps.windows(2).all(|pair| pair[0] == pair[1] * i128::from(ruler.radix)))
    };
    let leaf = || {
        recursion
            .paths
            .iter()
            .find(|path| path.is_leaf() && path.works)
            .map(|leaf| Trial { leaf, steps: vec![vec![1]; level.rulers.len()] })
    };
    // Where there are other ways to recurse, a path that no trial keeps to would seldom be taken.
    let is_alone = recursion.paths.iter().filter(|path| path.only_calls()).count() == 1;
    Some(match (trials.iter().find(is_even), trials.first()) {
        (Some(trial), _) => level.consecutive(trial),
        (None, Some(trial)) => level.tabled(trial),
        (None, None) => level.consecutive(&leaf().filter(|_| is_alone)?),
    })
}

impl<'a> Level<'a> {
    fn of(code: &'a Code<'a>, recursion: &'a Recursion<'a>, path: &'a Path) -> Option<Level<'a>> {
        let is_size = |(at, _): &(usize, &Var)| path.calls.iter().all(|args| args[*at] == path.calls[0][*at]);
        let (sizes, positions): (Vec<_>, Vec<_>) = recursion.changing().partition(is_size);
        let sizes: Vec<(&Var, &Expr)> = sizes.into_iter().map(|(at, var)| (var, &path.calls[0][at])).collect();
        let mut fits = BTreeSet::new();
        let mut note = |poly: &Poly, int: IntType| {
            // Arithmetic as wide as an address wraps as addresses do.
            fits.extend((int.bits < 64).then(|| (poly.clone(), int)));
            true
        };
        let shift = |args: &Vec<Expr>| {
            Shift::of(positions.iter().map(|(at, var)| (*var, &args[*at])), &recursion.fixed, &[], &mut note)
        };
        let shifts: Vec<Shift> = path.calls.iter().map(shift).collect::<Option<_>>()?;
        let is_position = &mut |part: &Expr| positions.iter().any(|(_, var)| part.as_var() == Some(var));
        let tests = recursion
            .paths
            .iter()
            .filter(|other| other.is_leaf() || std::ptr::eq(*other, path))
            .flat_map(|path| &path.conditions);
        if tests.chain(sizes.iter().map(|(_, next)| *next)).any(|expr| expr.any(is_position))
            || positions.iter().any(|(_, var)| shifts.iter().any(|shift| shift.mentions(var)))
            || fits.iter().any(|(poly, _)| poly.any(is_position))
            || sizes.iter().any(|(var, _)| !var.ty().is_int())
        {
            return None;
        }
        let copies = sizes.iter().map(|(var, _)| ((*var).clone(), Var::local(var.name(), var.ty()).expr())).collect();
        Some(Level { code, recursion, path, sizes, copies, rulers: rulers(code, &shifts)?, fits })
    }

    /// Descents from a power of two, a power of three and a depth, counted down or up.
    fn trials(&self) -> Vec<Trial<'a>> {
        let starts = [(4096, 16), (6561, 16), (6, 1), (0, 6), (0, 4096), (2, 4096)];
        starts.into_iter().filter_map(|(size, fixed)| self.trial(size, fixed)).collect()
    }

    fn trial(&self, size: i128, fixed: i128) -> Option<Trial<'a>> {
        let number = |var: &Var, value: i128| (var.clone(), Expr::int(value, var.ty()));
        let fixed = self.recursion.fixed.iter().filter(|var| var.ty().is_int()).map(|var| number(var, fixed));
        let mut values: BTreeMap<Var, Expr> =
            fixed.chain(self.sizes.iter().map(|(var, _)| number(var, size))).collect();
        let mut steps = vec![Vec::new(); self.rulers.len()];
        for _ in 0..32 {
            let value =
                |expr: &Expr| simplify::expr(self.code.program, &Facts::default(), &expr.substitute(&values)).as_int();
            let taken = |path: &&Path| path.conditions.iter().all(|test| value(test).is_some_and(|truth| truth != 0));
            let path = self.recursion.paths.iter().find(taken)?;
            if !std::ptr::eq(path, self.path) {
                return (path.is_leaf() && path.works && steps[0].len() > 1).then_some(Trial { leaf: path, steps });
            }
            for (ruler, steps) in self.rulers.iter().zip(&mut steps) {
                steps.push(value(&ruler.step.to_expr(&self.code.index)?).filter(|step| *step > 0)?);
            }
            let next: Vec<_> =
                self.sizes.iter().map(|(var, next)| Some(number(var, value(next)?))).collect::<Option<_>>()?;
            values.extend(next);
        }
        None
    }

    /// The leaf at each point of the rulers' axes, each as long as a variable of its own says.
    fn nest(&self, leaf: &Path) -> Result<(Nest, Vec<Var>), Refusal> {
        let (indices, directions): (Vec<_>, Vec<_>) =
            self.rulers.iter().map(|ruler| (Poly::atom(&ruler.index.expr()), ruler.direction.clone())).unzip();
        let moved = Shift::along(&indices, &directions).applied(self.code.program);
        let mut values = moved.ok_or_else(|| Refusal::new(0, "its positions have no simple step"))?;
        values.extend(self.copies.clone());
        let lengths: Vec<Var> =
            self.rulers.iter().map(|ruler| self.code.var(&format!("{}_count", ruler.index.name()))).collect();
        let axis = |(ruler, length): (&Ruler, &Var)| Axis {
            index: ruler.index.clone(),
            extent: Poly::atom(&length.expr()),
            positions: None,
        };
        let axes = self.rulers.iter().zip(&lengths).map(axis).collect();
        Ok((self.recursion.nest(self.code, &substitute(&leaf.body, &values), axes)?, lengths))
    }

    fn consecutive(&self, trial: &Trial) -> Result<Recovered, Refusal> {
        let (code, (mut nest, lengths)) = (self.code, self.nest(trial.leaf)?);
        let gauges = self.gauges(|| code.var("step"));
        let (mut ends, mut has_loops) = (Block::new(), false);
        for (at, ruler) in self.rulers.iter().enumerate() {
            let Gauge { count, record } = &gauges[&(ruler.step.clone(), ruler.radix)];
            let own = nest.axes.iter().filter(|axis| self.rulers.iter().all(|ruler| ruler.index != axis.index));
            let fused = own
                .into_iter()
                .find_map(|axis| Some((nest.fused(code.target(), &ruler.index, &axis.index)?, axis.extent.clone())));
            let mut order = ruler.order;
            let (unit, length) = match fused {
                Some((fused, extent)) => {
                    (nest, order.falls, has_loops) = (fused, false, true);
                    ends.push(Code::require(&is_bounded(&code.value(&extent))));
                    (code.value(&extent), count * code.value(&extent))
                }
                None => {
                    let unit = trial.steps[at].last().copied().unwrap_or(1);
                    let rerolled = nest.rerolled(code.target(), &ruler.index, unit);
                    let length = if rerolled.is_some() { count * Expr::int(unit, &code.index) } else { count.expr() };
                    let spread = [(ruler.index.clone(), Poly::atom(&ruler.index.expr()) * unit)].into();
                    nest = rerolled.unwrap_or_else(|| nest.reindexed(code.target(), &spread));
                    (Expr::int(unit, &code.index), length)
                }
            };
            let test = Code::require(&count.expr().op(BinOp::Eq, 1).op(BinOp::Or, record.expr().op(BinOp::Eq, unit)));
            ends.extend([test, Stmt::define(&lengths[at], length)]);
            nest = order.impose(code.target(), nest, &ruler.index)?;
        }
        let mut seen = BTreeSet::new();
        ends.retain(|stmt| seen.insert(stmt.clone()));
        let start = gauges.values().map(|gauge| Stmt::define(&gauge.record, 0)).collect();
        let setup = self.descent(&gauges, trial.leaf, start, |gauge, step, radix| {
            let fills =
                gauge.count.expr().op(BinOp::Eq, 1).op(BinOp::Or, gauge.record.expr().op(BinOp::Eq, step * radix));
            let fills = if safety::is_off("nest-even-sizes") { 1.into() } else { fills };
            vec![Code::require(&fills), Stmt::assign(&gauge.record, step)]
        })?;
        let least = if nest.axes.len() == 1 { LEAST_LENGTH } else { LEAST_SIDE };
        let worthwhile = self.worthwhile(&nest, trial.leaf, least.into(), has_loops);
        let covers_leaves = self.recursion.paths.iter().filter(|path| path.is_leaf() && path.works).count() == 1;
        Ok(Recovered {
            nest,
            worthwhile,
            setup: [setup, ends].concat(),
            covers_leaves,
            sizes: "that divide evenly down to the base case",
        })
    }

    fn tabled(&self, trial: &Trial) -> Result<Recovered, Refusal> {
        let (code, (mut nest, lengths)) = (self.code, self.nest(trial.leaf)?);
        let refuse = || Refusal::new(0, "its parts are neither adjacent nor nested blocks");
        let gauges = self.gauges(|| Var::local("position", &Type::int().array(MOST_POSITIONS as u64)));
        let (mut ends, mut strides) = (Block::new(), Vec::new());
        for (at, ruler) in self.rulers.iter().enumerate() {
            let gauge = &gauges[&(ruler.step.clone(), ruler.radix)];
            nest.axis_mut(&ruler.index).ok_or_else(refuse)?.positions = Some(gauge.record.clone());
            ends.push(Stmt::define(&lengths[at], &gauge.count));
            nest = Order { falls: false, ..ruler.order }.impose(code.target(), nest, &ruler.index)?;
            let stride = |target: &Expr| Access::of(target, &nest.axes)?.stride(&ruler.index)?.as_constant();
            let all: BTreeSet<i128> =
                nest.stores.iter().map(|store| stride(&store.target)).collect::<Option<_>>().ok_or_else(refuse)?;
            let stride = all
                .first()
                .copied()
                .filter(|stride| all.len() == 1 && (0..1 << 16).contains(stride))
                .ok_or_else(refuse)?;
            strides.extend((stride > 0).then_some((stride * trial.steps[at][0], stride, ruler)));
        }
        if nest.axes.len() != self.rulers.len() {
            return Err(refuse());
        }
        // No two points store to one cell if each step, longest first, passes all the later ones together.
        strides.sort_by_key(|(length, ..)| -length);
        let (room, wide) = (Var::local("room", &code.target().wide(true)), code.target().wide(true));
        let mut nested = Block::new();
        for (_, stride, ruler) in strides {
            let step = code.value(&ruler.step).substitute(&self.copies).cast(&wide) * Expr::int(stride, &wide);
            let left = &room - &step * (ruler.radix - 1);
            nested.extend([
                Stmt::assign(&room, left.op(BinOp::Lt, &step).select(&left, &step)),
                Code::require(&room.expr().op(BinOp::Gt, 0)),
            ]);
        }
        let mut start = vec![Stmt::define(&room, Expr::int(MOST_BOUNDED, &wide))];
        start.extend(
            gauges
                .values()
                .flat_map(|gauge| [Stmt::declare(&gauge.record), Stmt::assign(gauge.record.expr().index(0), 0)]),
        );
        let last = gauges.values().last().map(|gauge| gauge.count.clone());
        let setup = self.descent(&gauges, trial.leaf, start, |gauge, step, radix| {
            let (table, at) = (gauge.record.expr(), code.var("at"));
            let reach = table.index(&gauge.count - 1) + step * (radix - 1);
            let fits = (&gauge.count * radix).op(BinOp::Le, MOST_POSITIONS).op(BinOp::And, is_bounded(&reach));
            let entry = Stmt::assign(table.index(&at), table.index(&at / radix) + &at % radix * step);
            let fill = Stmt::repeat(at.expr().op(BinOp::Gt, 0), vec![Stmt::assign(&at, &at - 1)], vec![entry]);
            let mut block =
                vec![Code::require(&fits), Stmt::scope(vec![Stmt::define(&at, &gauge.count * radix - 1), fill])];
            block.extend(nested.iter().filter(|_| Some(&gauge.count) == last.as_ref()).cloned());
            block
        })?;
        nest.distinct = true;
        let levels = &trial.steps[0];
        let least = levels[levels.len().saturating_sub(3)] * i128::from(self.rulers[0].radix);
        let worthwhile = self.worthwhile(&nest, trial.leaf, least, false);
        Ok(Recovered {
            nest,
            worthwhile,
            setup: [setup, ends].concat(),
            covers_leaves: true,
            sizes: "that are stored as nested blocks",
        })
    }

    fn gauges(&self, record: impl Fn() -> Var) -> BTreeMap<(Poly, i32), Gauge> {
        let gauge = |ruler: &Ruler| {
            ((ruler.step.clone(), ruler.radix), Gauge { count: self.code.var("count"), record: record() })
        };
        self.rulers.iter().map(gauge).collect()
    }

    /// Follows the sizes down to `leaf`, and lets `note` look at each step.
    fn descent(
        &self,
        gauges: &BTreeMap<(Poly, i32), Gauge>,
        leaf: &Path,
        mut start: Block,
        note: impl Fn(&Gauge, &Expr, i32) -> Block,
    ) -> Result<Block, Refusal> {
        let (code, copied) = (self.code, |expr: &Expr| expr.substitute(&self.copies));
        let unspoken = || Refusal::new(0, "its steps are not integers");
        let mut body = Block::new();
        for (poly, int) in &self.fits {
            let wide = code.target().wide(false);
            let value = copied(&(poly.clone() - int.lowest()).to_expr(&wide).ok_or_else(unspoken)?);
            body.push(Code::require(&value.op(BinOp::Le, Expr::int(int.highest() - int.lowest(), &wide))));
        }
        for ((step, radix), gauge) in gauges {
            let step = code.bind(&mut body, "half", copied(&step.to_wrapping_expr(&code.index).ok_or_else(unspoken)?));
            let most = Expr::int(MOST_BOUNDED / i128::from(*radix), &code.index);
            let is_small = [step.op(BinOp::Gt, 0), step.op(BinOp::Le, &most), gauge.count.expr().op(BinOp::Le, &most)];
            body.push(Code::require(&Expr::all(is_small)));
            body.extend(note(gauge, &step, *radix));
            body.push(Stmt::assign(&gauge.count, &gauge.count * *radix));
            start.push(Stmt::define(&gauge.count, 1));
        }
        let mut later = Block::new();
        for (at, (size, next)) in self.sizes.iter().enumerate() {
            let (copy, mut next) = (&self.copies[*size], copied(next));
            start.extend(copy.as_var().map(|copy| Stmt::define(copy, *size)));
            if at > 0 {
                let kept = Var::local("next", size.ty());
                body.push(Stmt::define(&kept, std::mem::replace(&mut next, kept.expr())));
            }
            later.push(Stmt::assign(copy, next));
        }
        let taken = |path: &Path| Expr::all(path.conditions.iter().map(copied));
        Ok([
            start,
            vec![Stmt::repeat(taken(self.path), Vec::new(), [body, later].concat()), Code::require(&taken(leaf))],
        ]
        .concat())
    }

    /// Whether a call spans at least `least` along the first ruler, or is a leaf with loops as long.
    fn worthwhile(&self, nest: &Nest, leaf: &Path, least: i128, has_loops: bool) -> Expr {
        let (ruler, taken) = (&self.rulers[0], |path: &Path| Expr::all(path.conditions.iter().cloned()));
        let least_step = Expr::int((least + i128::from(ruler.radix) - 1) / i128::from(ruler.radix), &self.code.index);
        let is_long =
            ruler.step.to_wrapping_expr(&self.code.index).map_or(0.into(), |step| step.op(BinOp::Ge, &least_step));
        let is_plain = ruler.step.atoms().into_iter().all(|atom| crate::kernel::is_total(self.code.program, atom));
        match () {
            () if is_plain => is_long,
            () if has_loops && nest.axes.len() > 1 => taken(self.path).select(is_long, taken(leaf)),
            () => taken(self.path).op(BinOp::And, is_long),
        }
    }
}

/// The steps of which each shift is one combination, if each combination is one shift.
fn rulers(code: &Code, shifts: &[Shift]) -> Option<Vec<Ruler>> {
    let all: BTreeSet<&Shift> = shifts.iter().collect();
    let moving = || shifts.iter().filter(|shift| !shift.is_zero());
    let is_basic =
        |shift: &&Shift| !moving().any(|part| part != *shift && all.contains(&shift.plus(&(-1).into(), part)));
    let (mut rulers, mut grid) = (Vec::new(), vec![(Shift::default(), Vec::new())]);
    for basic in moving().filter(is_basic).take(6) {
        let times = |count: usize| Shift::default().plus(&Poly::from(count as i128), basic);
        let radix = (2..).find(|count| !all.contains(&times(*count)))?;
        let extend = |(shift, numbers): &(Shift, Vec<usize>)| {
            (0..radix)
                .map(|number| (shift.plus(&1.into(), &times(number)), [numbers.as_slice(), &[number]].concat()))
                .collect::<Vec<_>>()
        };
        grid = Some(grid.iter().flat_map(extend).collect::<Vec<_>>()).filter(|grid| grid.len() <= shifts.len())?;
        let (step, direction) = basic.factored()?;
        rulers.push(Ruler {
            step,
            radix: radix as i32,
            direction,
            order: Order::ANY,
            index: code.var(axis_name(rulers.len())),
        });
    }
    let numbers = |shift: &Shift| grid.iter().find(|(own, _)| own == shift).map(|(_, numbers)| numbers.clone());
    let calls: Vec<Vec<usize>> = shifts.iter().map(numbers).collect::<Option<_>>()?;
    rulers.iter_mut().enumerate().for_each(|(axis, ruler)| ruler.order.note(&calls, axis));
    let has_each_once = all.len() == shifts.len() && grid.len() == shifts.len();
    (!rulers.is_empty() && (has_each_once || safety::is_off("nest-each-part-once"))).then_some(rulers)
}
