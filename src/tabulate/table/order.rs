//! The order in which cells are filled, and how many rows must be kept.
//!
//! For each call it gives conditions under which the callee's cell is filled already and is still
//! kept. The cell proves or tests them, so a poor choice here costs only time.

use super::domain::Domain;
use super::forms::Forms;
use super::survey::{Call, Survey, with_all};
use crate::analysis::{Poly, gcd};
use crate::ir::{BinOp, ExprKind, Var, each_expr};
use crate::tabulate::limits;
use std::collections::BTreeMap;

pub struct Order {
    /// The axes from the outermost loop in, each with its direction: 1 or -1.
    pub loops: Vec<(usize, i128)>,
    /// The lanes in the order in which a cell evaluates them.
    pub lanes: Vec<usize>,
    /// The step of the only loop; 1 if there are more.
    pub stride: i128,
    /// If only the latest steps of the outermost loop are kept, how many: a power of two.
    pub ring: Option<i128>,
    /// Of the row before, a cell reads only the one that it takes the place of.
    pub in_place: bool,
    /// By a call's result: forms that are non-negative if its cell can be read.
    pub needs: BTreeMap<Var, Vec<Poly>>,
}

/// How far back along a loop a call is hoped to go.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Lag {
    Behind,
    /// Perhaps not at all.
    NotAhead,
    /// Data decides.
    Unknown,
    Ahead,
}

struct Search<'a> {
    forms: &'a Forms<'a>,
    calls: &'a [Call],
    domain: &'a Domain,
    /// By call, axis and direction.
    lags: BTreeMap<(usize, usize, i128), Lag>,
}

/// Every order of `axes`, each in both directions.
fn nests(axes: &[usize]) -> Vec<Vec<(usize, i128)>> {
    if axes.is_empty() {
        return vec![Vec::new()];
    }
    let starting = |first: &usize| {
        let rest = nests(&axes.iter().copied().filter(|axis| axis != first).collect::<Vec<_>>());
        [1, -1]
            .map(|sign| rest.iter().map(|inner| [&[(*first, sign)], inner.as_slice()].concat()).collect::<Vec<_>>())
            .concat()
    };
    axes.iter().flat_map(starting).collect()
}

impl Order {
    /// How many rows are stored, if not all.
    pub fn rows(&self) -> Option<i128> {
        if self.in_place { Some(1) } else { self.ring }
    }

    pub fn choose(forms: &Forms, survey: &Survey, domain: &Domain) -> Result<Self, &'static str> {
        let axes: Vec<_> = (0..forms.grid.axes.len()).collect();
        let mut search = Search { forms, calls: &survey.calls, domain, lags: BTreeMap::new() };
        for (at, call) in survey.calls.iter().enumerate() {
            for (axis, sign) in axes.iter().flat_map(|axis| [(*axis, 1), (*axis, -1)]) {
                search.lags.insert((at, axis, sign), search.lag(call, axis, sign));
            }
        }
        let stride = match axes.len() {
            1 => survey
                .calls
                .iter()
                .try_fold(0, |all, call| Some(gcd(all, call.step(forms, 0).as_constant()?)))
                .unwrap_or(1)
                .max(1),
            _ => 1,
        };
        let rings: BTreeMap<_, _> = axes
            .iter()
            .flat_map(|axis| [1, -1].map(|sign| ((*axis, sign), search.ring(*axis, sign, stride))))
            .collect();
        let forward: Vec<_> = (0..forms.grid.lanes.len()).collect();
        let lane_orders = [forward.iter().rev().copied().collect(), forward];
        let orders = nests(&axes).into_iter().flat_map(|loops| lane_orders.clone().map(|lanes| (loops.clone(), lanes)));
        let valid = orders.filter_map(|(loops, lanes)| {
            let mut order =
                Order { ring: rings[&loops[0]], in_place: false, loops, lanes, stride, needs: BTreeMap::new() };
            order.needs = (0..survey.calls.len())
                .map(|at| Some((survey.calls[at].result.clone(), search.needs(at, &order)?)))
                .collect::<Option<_>>()?;
            Some(order)
        });
        let mut order = valid
            .min_by_key(|order| search.cost(order))
            .ok_or("no order was found in which each cell comes after those it needs")?;
        let moves = |call: &Call, (axis, _): &(usize, i128)| !call.step(forms, *axis).is_zero();
        let is_straight =
            |call: &Call| !moves(call, &order.loops[0]) || !order.loops[1..].iter().any(|inner| moves(call, inner));
        order.in_place =
            axes.len() > 1 && order.ring == Some(2) && order.lanes.len() == 1 && survey.calls.iter().all(is_straight);
        Ok(order)
    }
}

impl Search<'_> {
    fn back(&self, call: &Call, axis: usize, sign: i128) -> Poly {
        call.step(self.forms, axis) * -sign
    }

    fn lag(&self, call: &Call, axis: usize, sign: i128) -> Lag {
        let (back, facts) = (self.back(call, axis, sign), with_all(&call.hopes(self.forms, 1), &self.domain.faces));
        let is_sure = back.atoms().into_iter().all(|atom| self.forms.is_index(atom));
        match () {
            _ if call.leaps(self.forms, axis) => Lag::Unknown,
            _ if facts.proves_non_negative(&(back.clone() - 1)) => {
                if is_sure {
                    Lag::Behind
                } else {
                    Lag::Unknown
                }
            }
            _ if facts.proves_non_negative(&back) => Lag::NotAhead,
            _ => Lag::Ahead,
        }
    }

    fn ring(&self, axis: usize, sign: i128, stride: i128) -> Option<i128> {
        let within = |rows: i128| {
            let reaches =
                |call: &Call| call.facts.proves_non_negative(&(-self.back(call, axis, sign) + (rows - 1) * stride));
            self.calls.iter().all(reaches)
        };
        let most = 1 << limits::MAX_RING_BITS;
        within(most)
            .then(|| (0..limits::MAX_RING_BITS).map(|bits| 1 << bits).find(|rows| within(*rows)).unwrap_or(most))
    }

    /// The call must lag along some loop, and not run ahead along those outside it.
    fn needs(&self, at: usize, order: &Order) -> Option<Vec<Poly>> {
        let call = &self.calls[at];
        let place = |lane| order.lanes.iter().position(|known| *known == lane);
        let mut needs = (place(call.callee) < place(call.caller)).then(Vec::new);
        for (axis, sign) in order.loops.iter().rev() {
            let back = self.back(call, *axis, *sign);
            needs = match (self.lags[&(at, *axis, *sign)], needs) {
                (Lag::Ahead, _) | (Lag::NotAhead, None) => None,
                (Lag::Behind, _) | (Lag::Unknown, None) => Some(vec![back - 1]),
                (_, Some(inner)) => Some([inner, vec![back]].concat()),
            };
        }
        let (axis, sign) = order.loops[0];
        let kept = order.ring.map(|rows| -self.back(call, axis, sign) + (rows - 1) * order.stride);
        Some(needs?.into_iter().chain(kept).collect())
    }

    /// What makes an order slow, the worst first.
    fn cost(&self, order: &Order) -> (bool, usize, usize, usize) {
        let Some(((inner, _), outer)) = order.loops.split_last() else { return Default::default() };
        let in_row = |at: &usize| outer.iter().all(|(axis, sign)| self.lags[&(*at, *axis, *sign)] != Lag::Behind);
        let downward = order.loops.iter().filter(|(_, sign)| *sign < 0).count();
        (order.ring.is_none(), self.scattering(*inner), (0..self.calls.len()).filter(in_row).count().min(1), downward)
    }

    /// How often the coordinate of `axis` picks a row of the data, or the size of a step.
    fn scattering(&self, axis: usize) -> usize {
        let coordinate = &self.forms.grid.axes[axis].coordinate;
        let sizes = self.calls.iter().flat_map(|call| (0..call.args.len()).map(|axis| call.step(self.forms, axis)));
        let sized_by = |step: Poly| step.atoms().into_iter().any(|atom| self.forms.meaning(atom).mentions(coordinate));
        let mut count = sizes.filter(|step| sized_by(step.clone())).count();
        for lane in &self.forms.grid.recurrence.members {
            each_expr(&lane.body, &mut |expr| {
                let ExprKind::Deref(pointer) = expr.kind() else { return };
                let scaled = pointer.any(&mut |part| {
                    matches!(part.kind(), ExprKind::Binary(BinOp::Mul, ..)) && part.mentions(coordinate)
                });
                count += usize::from(scaled || !expr.ty().is_arithmetic() && pointer.mentions(coordinate));
            });
        }
        count
    }
}
