//! Chooses the sizes that get a copy.
//!
//! A recursion that splits evenly is meant for the powers of its divisor, so it gets those, as far
//! as they pay, and the smallest other sizes. One that splits unevenly may arrive at any size, so
//! it gets them all, up to where the budget ends.

use super::arrays::bytes;
use super::cost::{self, Cost};
use super::family::Family;
use super::limits;
use super::tables::Tables;
use crate::ir::Refusal;
use crate::options::Options;

pub struct Plan {
    /// The instances that the user's function dispatches to.
    pub entries: Vec<usize>,
    /// Of all instances.
    pub costs: Vec<Cost>,
    /// The most operations in a flat instance.
    flat: f64,
    pub tables: Tables,
}

/// The size at which the kind of split is read off.
const PROBE: i128 = 256;
/// A size that shrinks by no more than this counts down, as a depth does.
const SMALL_STEP: i128 = 8;

enum Split {
    /// With the sizes that leave no remainder.
    Even(Vec<i128>),
    Uneven,
}

impl Plan {
    pub fn is_flat(&self, at: usize) -> bool {
        let Cost { size, calls, frame, .. } = self.costs[at];
        size <= self.flat && calls <= limits::FLAT_CALLS && (frame == 0 || size <= limits::FLAT_WITH_ARRAYS)
    }

    /// `budget` is in operations to compile.
    pub fn new(family: &mut Family, options: &Options, budget: f64) -> Result<Plan, Refusal> {
        let plan = Plan {
            entries: Vec::new(),
            costs: Vec::new(),
            flat: limits::FLAT.min(budget / 2.0),
            tables: Tables::default(),
        };
        let largest = options.tuning.base_size.map_or(limits::LARGEST, i128::from);
        let mut chooser = Chooser { family, options, plan, budget, largest, stack_bound: false };
        let split = chooser.split()?;
        chooser.find_tables(&split);
        match split {
            Split::Even(sizes) => chooser.even(&sizes),
            Split::Uneven => chooser.uneven(),
        }
        chooser.judge()
    }
}

struct Chooser<'a, 'f> {
    family: &'a mut Family<'f>,
    options: &'a Options,
    plan: Plan,
    budget: f64,
    largest: i128,
    /// Whether a size was passed over for its stack.
    stack_bound: bool,
}

fn powers(of: i128) -> impl Iterator<Item = i128> {
    std::iter::successors(Some(1), move |power| Some(power * of)).take_while(|power| *power <= limits::LARGEST)
}

impl Chooser<'_, '_> {
    fn split(&self) -> Result<Split, Refusal> {
        let parts = |side: i128| {
            let key = self.family.keys(&vec![side; self.family.dimensions()]).into_iter().next()?;
            Some(self.family.split(&key)?.concat()).filter(|parts| !parts.is_empty())
        };
        let Some(here) = parts(PROBE) else { return Ok(Split::Uneven) };
        let (least, most) = (here.iter().copied().min().unwrap_or(0), here.iter().copied().max().unwrap_or(0));
        if PROBE - least <= SMALL_STEP {
            let summary = self.family.program.summary(&self.family.root.name);
            return if least == most {
                Ok(Split::Even((0..=limits::DENSE_FLAT).collect()))
            } else if summary.is_some_and(|summary| summary.effects.writes.is_empty()) {
                Err(Refusal::new(0, "it does not divide its problem: its calls are nearly as large as it is"))
            } else {
                Ok(Split::Uneven)
            };
        }
        let divisor = (PROBE + most / 2) / most.max(1);
        let base = if divisor.count_ones() == 1 { 2 } else { divisor };
        let Some(power) = powers(base).find(|power| *power >= PROBE) else { return Ok(Split::Uneven) };
        // An even split loses the remainder. The length of an inclusive range is one more than its size.
        let (below, at, above) = (parts(power - 1), parts(power), parts(power + 1));
        Ok(if divisor > 1 && (above == at || above.is_none()) && below != at {
            Split::Even(powers(base).collect())
        } else if divisor > 1 && below == at && at.is_some_and(|parts| parts.iter().all(|part| part * divisor < power))
        {
            Split::Even(powers(base).map(|power| power - 1).collect())
        } else {
            Split::Uneven
        })
    }

    /// The instances that recurse, among those of these sizes.
    fn instances(&mut self, sizes: &[Vec<i128>]) -> Vec<usize> {
        let keys: Vec<_> = sizes.iter().flat_map(|sizes| self.family.keys(sizes)).collect();
        let found: Vec<usize> = keys.iter().filter_map(|key| self.family.instance(key)).collect();
        cost::update(self.family, &mut self.plan.costs);
        found.into_iter().filter(|at| !self.family.instances[*at].callees.is_empty()).collect()
    }

    fn cube(&mut self, side: i128) -> Vec<usize> {
        self.instances(&[vec![side; self.family.dimensions()]])
    }

    /// Tables are worth having for large sizes, which are looked at for their sake alone.
    fn find_tables(&mut self, split: &Split) {
        self.cube(limits::SAMPLES[2]);
        if self.family.dimensions() == 1 && !Tables::new(self.family).is_empty() {
            let large = if let Split::Even(sizes) = split { sizes.clone() } else { uneven_powers() };
            large.into_iter().chain(0..=limits::DENSE).for_each(|size| drop(self.cube(size)));
            self.plan.tables = Tables::new(self.family);
        }
    }

    /// What the C compiler is given for these entries.
    fn bill(&self, entries: &[usize]) -> f64 {
        let own = |at: usize| {
            let cost = &self.plan.costs[at];
            let flat = if self.plan.is_flat(at) { cost.size } else { cost.text };
            let foreign = self.family.sizes(&self.family.instances[at].key).is_none();
            if foreign { 0.0 } else { flat + limits::COMPILING_FUNCTION }
        };
        self.family.reached(entries).into_iter().map(own).sum()
    }

    fn stack(&self, entry: usize) -> u64 {
        let lengths = self.family.reached(&[entry]).into_iter().flat_map(|at| self.plan.tables.lengths(at));
        let tables =
            lengths.map(|(ty, length)| length.saturating_mul(bytes(self.family.program.target(), ty).unwrap_or(0)));
        tables.fold(self.plan.costs[entry].stack(), u64::saturating_add)
    }

    /// Adds the entries if there is room for them.
    fn take(&mut self, found: &[usize]) -> bool {
        let mut entries = self.plan.entries.clone();
        entries.extend(found.iter().filter(|at| !self.plan.entries.contains(at)));
        let fits_stack = found.iter().all(|at| self.stack(*at) <= self.options.max_stack as u64);
        self.stack_bound |= !fits_stack;
        let fits =
            fits_stack && found.iter().all(|at| self.plan.tables.admits(*at)) && self.bill(&entries) <= self.budget;
        if fits {
            self.plan.entries = entries;
        }
        fits
    }

    /// Whether an instance is noticeably faster than the user's function calling the smaller ones.
    fn pays(&self, at: usize) -> bool {
        let (cost, instance) = (&self.plan.costs[at], &self.family.instances[at]);
        let each = cost.work / cost.fanout.max(1.0);
        let has_loops = cost.text > limits::COMPILING_LOOP + 8.0 * instance.callees.len() as f64;
        let scratch = cost.frame > 0 && each < 8.0 * limits::LARGE_CALL;
        self.plan.is_flat(at)
            || self.options.tuning.base_size.is_some()
            || !self.plan.tables.is_empty()
            || scratch
            || (each < limits::LARGE_CALL && (has_loops || cost.calls < 2.0 * limits::FLAT_CALLS))
    }

    /// Takes one set of entries after another, until one does not pay or fit.
    fn climb(&mut self, sides: impl IntoIterator<Item = i128>, wanted: &dyn Fn(&Self, usize) -> bool) {
        for side in sides.into_iter().take_while({
            let largest = self.largest;
            move |side| *side <= largest
        }) {
            let found = self.cube(side);
            if !found.iter().all(|at| wanted(self, *at)) || !self.take(&found) {
                break;
            }
        }
    }

    fn even(&mut self, sizes: &[i128]) {
        self.climb(sizes.iter().copied(), &Self::pays);
        let others = (1..limits::DENSE_EVEN).filter(|size| !sizes.contains(size));
        self.climb(others, &|this, at| this.plan.costs[at].size <= this.plan.flat / 6.0);
    }

    fn uneven(&mut self) {
        let dimensions = self.family.dimensions();
        if !self.plan.tables.is_empty() {
            self.plan.flat /= 4.0;
            self.climb(uneven_powers(), &Self::pays);
        }
        let last_flat = if dimensions == 1 { limits::DENSE_FLAT } else { limits::SIDE };
        let mut side = 0;
        while side <= last_flat.min(self.largest) {
            let found = self.instances(&shapes(dimensions, side));
            // Half of the budget stays for the sizes that are not flat.
            let room = dimensions > 1 || self.bill(&self.plan.entries) <= self.budget * 0.6;
            if !room || !found.iter().all(|at| self.plan.is_flat(*at) || self.pays(*at)) || !self.take(&found) {
                break;
            }
            side += 1;
        }
        if dimensions == 1 {
            let flat = self.plan.entries.iter().filter(|at| self.plan.is_flat(**at));
            self.plan.flat = flat.map(|at| self.plan.costs[*at].size).fold(0.0, f64::max);
            let last = self.options.tuning.base_size.map_or(limits::DENSE, i128::from);
            self.climb(side..=last, &Self::pays);
        }
    }

    fn judge(mut self) -> Result<Plan, Refusal> {
        let refuse = |reason: &str| Err(Refusal::new(0, reason));
        let costs = &self.plan.costs;
        let best = self.plan.entries.iter().copied().max_by(|a, b| costs[*a].work.total_cmp(&costs[*b].work));
        let Some(best) = best else {
            return refuse(if self.stack_bound {
                "a base case would take more stack than --max-stack allows"
            } else if self.budget < limits::BUDGET {
                "no base case fits in what --max-growth allows"
            } else {
                "its base cases are large already; a smaller cutoff would let it be specialised"
            });
        };
        let Cost { mut work, mut outside, mut saved, .. } = costs[best];
        if !self.plan.tables.is_empty() {
            (work, saved, outside) = (work - outside * 0.75, saved + outside * 0.75, 0.0);
        }
        let branching = self.plan.entries.iter().filter(|at| costs[**at].fanout > 1.0).count();
        if 2 * branching < self.plan.entries.len() {
            return refuse("most of its calls make one further call or none, so a base case would save few of them");
        }
        if saved < limits::LEAST_GAIN * work && self.options.tuning.base_size.is_none() {
            return refuse(if 2.0 * outside > work {
                "its time goes to the functions that it calls, not to the recursion; each that this file defines is judged on its own"
            } else if costs[best].size.is_infinite() {
                "its time goes to loops whose length depends on the data, which a known size does not shorten"
            } else {
                "its time goes to its loops, not to the recursion; a smaller cutoff would let it be specialised"
            });
        }
        self.plan.entries.sort_by_key(|at| self.family.instances[*at].key.clone());
        Ok(self.plan)
    }
}

/// The powers of two as the size of a half-open and of an inclusive range.
fn uneven_powers() -> Vec<i128> {
    powers(2).flat_map(|power| [power - 1, power]).collect()
}

/// The sizes whose longest side is `side`. Halving the longest side leaves none much shorter.
fn shapes(dimensions: usize, side: i128) -> Vec<Vec<i128>> {
    let longer = |shapes: Vec<Vec<i128>>, _| {
        let sides = if side <= 2 { 0..=side } else { side / 2..=side };
        shapes.iter().flat_map(|shape| sides.clone().map(|next| [shape.as_slice(), &[next]].concat())).collect()
    };
    (0..dimensions).fold(vec![Vec::new()], longer).into_iter().filter(|shape| shape.contains(&side)).collect()
}
