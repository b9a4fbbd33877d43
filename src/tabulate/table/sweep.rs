//! The loops over a table's cells.
//!
//! ```c
//! for (i = i_low; i <= i_high; i++)
//!     for (j = from; j <= to; j++) {
//!         if (first <= j && j <= last) {
//!             left = table[i][j - 1];
//!             for (; j <= last; j++) left = table[i][j] = /* the cell, without tests */;
//!             if (j > to) break;
//!         }
//!         table[i][j] = /* the cell, with tests */;
//!     }
//! ```
//!
//! A table of reached cells is swept twice: against the order to mark what each marked cell calls,
//! and along it to fill the marked ones.

use super::Plan;
use super::bitwise::without_branches;
use super::cell::Cell;
use super::cut::Cuts;
use super::domain::{bounds, eliminate, without_implied};
use super::forms::{at, atom};
use super::guard::{Cells, Guard, Log};
use super::interior::Interior;
use super::storage::Storage;
use super::survey::with_all;
use crate::analysis::inline::{statements, without_returns};
use crate::analysis::vars::fresh_copy;
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Block, Expr, Stmt, StmtKind, Var};
use crate::tabulate::code::{self, add, ge, goto, le, lower, raise, values};
use crate::tabulate::limits;
use crate::tabulate::recurrence::Site;
use std::cell::RefCell;

pub struct Sweep<'a> {
    pub plan: &'a Plan<'a>,
    pub storage: &'a Storage<'a>,
    /// What holds of the symbols.
    pub facts: &'a Facts,
    /// By lane: `int edge(symbols..., coordinates..., result *)`, for a call that leaves the table.
    pub edges: &'a [Var],
    pub symbols: &'a [Var],
    pub give_up: &'a Var,
    pub cuts: &'a Cuts<'a>,
    /// The lanes' slices, if the sweep is to mark.
    pub marking: Option<&'a [Block]>,
}

/// What the interior keeps of the cells before the current one.
struct Recent {
    /// By lane, and by how many steps back; the current cell's result is the first.
    scalars: Vec<Vec<Var>>,
    /// How many steps back each lane is used.
    used: RefCell<Vec<usize>>,
    /// Whether anything is loaded from the table.
    loads: RefCell<bool>,
}

impl Sweep<'_> {
    pub fn block(&self) -> Block {
        let (plan, coordinates) = (self.plan, self.plan.forms.grid.coordinates());
        let mut shadows = vec![plan.domain.faces.clone()];
        for (axis, _) in plan.order.loops[1..].iter().rev() {
            shadows.insert(0, without_implied(eliminate(&shadows[0], &coordinates[*axis], &coordinates), self.facts));
        }
        [self.cuts.define(self.storage), self.level(0, &shadows, self.facts.clone())].concat()
    }

    fn direction(&self, level: usize) -> i128 {
        self.plan.order.loops[level].1 * if self.marking.is_some() { -1 } else { 1 }
    }

    fn level(&self, level: usize, shadows: &[Vec<Poly>], facts: Facts) -> Block {
        let (forms, at) = (self.plan.forms, self.plan.order.loops[level].0);
        let (axis, is_innermost) = (&forms.grid.axes[at], level + 1 == shadows.len());
        let coordinate = &axis.coordinate;
        let ends = ["from", "to"].map(|role| Var::local(&format!("{}_{role}", axis.key.name()), &forms.wide));
        let mut block =
            vec![Stmt::define(&ends[0], &self.storage.low[at]), Stmt::define(&ends[1], &self.storage.high[at])];
        // The box is as tight as every face that names no other coordinate.
        let mut guard = Guard::new(forms, Cells::All, facts.clone());
        let slanted =
            |sign| bounds(&shadows[level], coordinate, sign).into_iter().filter(|bound| forms.has_index(bound));
        block.extend(slanted(1).map(|bound| raise(&ends[0], guard.value(&bound))));
        block.extend(slanted(-1).map(|bound| lower(&ends[1], guard.value(&bound))));
        block.splice(0..0, guard.take_needs().map(|needs| Stmt::when(needs.negated(), vec![goto(self.give_up)])));

        let limits = [atom(coordinate) - *axis.limits.start(), -atom(coordinate) + *axis.limits.end()];
        let is_enforced = |face: &&Poly| {
            is_innermost
                || face.atoms().contains(&coordinate.expr())
                    && face.atoms().into_iter().filter(|atom| forms.is_index(atom)).count() > 1
        };
        let inside = with_all(&facts, shadows[level].iter().filter(is_enforced).chain(&limits));
        let start = Stmt::define(coordinate, &ends[usize::from(self.direction(level) < 0)]);
        if is_innermost {
            let (cuts, failed) = (self.cuts, Var::label("failed"));
            let here: Vec<_> = forms.grid.coordinates().iter().map(atom).collect();
            let (facts, inside) =
                (with_all(&facts, &cuts.facts()), with_all(&inside, &[cuts.facts(), cuts.keeps(&here)].concat()));
            let row = self.row(&facts, &inside, &ends, if cuts.is_empty() { self.give_up } else { &failed });
            block.push(start);
            block.extend(cuts.around(row, &ends, &failed, self.give_up));
        } else {
            block.push(Stmt::scope(vec![start, self.run(level, &ends, self.level(level + 1, shadows, inside))]));
        }
        block
    }

    /// Whether the coordinate of a loop has not passed the far one of `ends`.
    fn within(&self, level: usize, ends: &[Var; 2]) -> Expr {
        let coordinate = &self.plan.forms.grid.axes[self.plan.order.loops[level].0].coordinate;
        if self.direction(level) > 0 { le(coordinate, &ends[1]) } else { ge(coordinate, &ends[0]) }
    }

    fn run(&self, level: usize, ends: &[Var; 2], body: Block) -> Stmt {
        let coordinate = &self.plan.forms.grid.axes[self.plan.order.loops[level].0].coordinate;
        let op = if self.direction(level) > 0 { BinOp::Add } else { BinOp::Sub };
        let step =
            Stmt::assign(coordinate, coordinate.expr().op(op, Expr::int(self.plan.order.stride, coordinate.ty())));
        Stmt::repeat(self.within(level, ends), vec![step], body)
    }

    fn inner(&self) -> (usize, i128) {
        self.plan.order.loops[self.plan.order.loops.len() - 1]
    }

    /// The coordinates of the cell so many steps back along the row.
    fn behind(&self, steps: i128) -> Vec<Poly> {
        let (inner, sign) = self.inner();
        let mut cell: Vec<_> = self.plan.forms.grid.coordinates().iter().map(atom).collect();
        cell[inner] = cell[inner].clone() - steps * sign * self.plan.order.stride;
        cell
    }

    fn steps_back(&self, args: &[Poly]) -> Option<usize> {
        (0..=limits::MAX_CARRIED).position(|steps| self.behind(steps) == args)
    }

    fn row(&self, at_start: &Facts, in_domain: &Facts, ends: &[Var; 2], failed: &Var) -> Block {
        let (plan, forms) = (self.plan, self.plan.forms);
        let (level, coordinates) = (plan.order.loops.len() - 1, forms.grid.coordinates());
        let inner = &coordinates[self.inner().0];
        let mut interior = Interior::new(forms, plan.cells, inner, in_domain, &plan.survey);
        interior.assume(self.cell(&interior.facts(), false, true, &self.recent()).1.wishes);
        // Where every call is to a recent cell, the interior needs no table at all.
        let reach = plan.survey.calls.iter().try_fold(1, |most, call| Some(self.steps_back(&call.args)?.max(most)));
        let reach = reach.filter(|_| level == 0 && self.storage.marks.is_none());
        let farthest = reach.iter().flat_map(|reach| {
            plan.domain.faces.iter().map(|face| at(face, &coordinates, &self.behind(*reach as i128)))
        });
        let farthest: Vec<_> = farthest.collect();
        interior.assume(farthest.clone());
        let reach = reach.filter(|_| farthest.iter().all(|face| interior.facts().proves_non_negative(face)));

        let stretch = ["first", "last"].map(|name| Var::local(name, &forms.wide));
        let mut inside = self.stretch(&interior.facts(), reach, level, &stretch);
        inside.push(Stmt::when(self.within(level, ends).negated(), vec![StmtKind::Break.into()]));
        let recent = self.recent();
        let general = Sweep { give_up: failed, ..*self }.cell(in_domain, false, true, &recent).0;
        let body =
            vec![Stmt::when(Expr::all([le(&stretch[0], inner), le(inner, &stretch[1])]), inside), Stmt::scope(general)];
        let mut block = interior.ends(at_start, ends.each_ref(), stretch.each_ref());
        block.extend(
            (!self.cuts.is_empty()).then(|| Stmt::assign(inner, &ends[usize::from(self.direction(level) < 0)])),
        );
        block.push(self.run(level, ends, body));
        block
    }

    fn recent(&self) -> Recent {
        let lanes = &self.plan.forms.grid.recurrence.members;
        let name = |back| if back == 0 { "cell".to_owned() } else { format!("back{back}") };
        let scalars = lanes
            .iter()
            .map(|lane| (0..=limits::MAX_CARRIED).map(|back| Var::local(&name(back), &lane.result())).collect());
        Recent { scalars: scalars.collect(), used: vec![0; lanes.len()].into(), loads: false.into() }
    }

    fn stored(&self, lane: usize, back: usize) -> Expr {
        let cell: Vec<_> = self.behind(back as i128).iter().map(|form| self.plan.forms.sum(form)).collect();
        self.storage.result(lane, &cell)
    }

    /// Stores the scalars of the cell so many steps back.
    fn keep(&self, recent: &Recent, back: usize) -> Block {
        let lanes = recent.scalars.iter().enumerate().filter(|_| self.marking.is_none());
        lanes.map(|(lane, scalars)| Stmt::assign(self.stored(lane, back), &scalars[back])).collect()
    }

    /// The loop over the interior, with what comes before and after it.
    fn stretch(&self, facts: &Facts, reach: Option<usize>, level: usize, ends: &[Var; 2]) -> Block {
        let recent = self.recent();
        let mut body = self.cell(facts, true, reach.is_none(), &recent).0;
        if reach.is_some() && recent.loads.take() {
            return self.stretch(facts, None, level, ends);
        }
        let used: Vec<_> = recent.used.borrow().iter().map(|used| reach.unwrap_or(*used)).collect();
        let mut block = Block::new();
        for (lane, scalars) in recent.scalars.iter().enumerate() {
            block.extend((1..=used[lane]).map(|back| Stmt::define(&scalars[back], self.stored(lane, back))));
            body.extend((1..=used[lane]).rev().map(|back| Stmt::assign(&scalars[back], &scalars[back - 1])));
        }
        if reach.is_some() && statements(&body) <= limits::MAX_REPEATED {
            block.push(self.repeated(ends, &body));
        }
        block.push(self.run(level, ends, body));
        block.extend((1..=reach.unwrap_or(0)).flat_map(|back| self.keep(&recent, back)));
        block
    }

    /// Several rounds of the only loop at a time, so that its scalars need not be moved in each.
    fn repeated(&self, ends: &[Var; 2], body: &[Stmt]) -> Stmt {
        let ((axis, sign), wide) = (self.inner(), &self.plan.forms.wide);
        let (coordinate, step) = (&self.plan.forms.grid.axes[axis].coordinate, sign * self.plan.order.stride);
        let last = coordinate + Expr::int(step * (limits::SCALAR_ROUNDS as i128 - 1), wide);
        let round = |_| [Stmt::scope(fresh_copy(body)), add(coordinate, Expr::int(step, wide))];
        let fits = if sign > 0 { le(last, &ends[1]) } else { ge(last, &ends[0]) };
        Stmt::repeat(fits, Vec::new(), (0..limits::SCALAR_ROUNDS).flat_map(round).collect())
    }

    /// Evaluates every lane of a cell in which `facts` hold, into the first of its recent scalars.
    fn cell(&self, facts: &Facts, is_interior: bool, stores: bool, recent: &Recent) -> (Block, Log) {
        let (plan, grid) = (self.plan, self.plan.forms.grid);
        let mut guard = Guard::new(plan.forms, plan.cells, facts.clone());
        guard.ambient = is_interior.then(|| facts.clone());
        let mut lanes = plan.order.lanes.clone();
        if self.marking.is_some() {
            lanes.reverse();
        }
        let mut block = Block::new();
        for lane in lanes {
            guard.facts = facts.clone();
            let calls = &mut |guard: &mut Guard, site: &Site, args: Vec<Poly>| match self.marking {
                Some(_) => self.mark(guard, site, &args),
                None => self.fetch(guard, site, &args, recent),
            };
            let body = self.marking.map_or(&grid.recurrence.members[lane].body, |slices| &slices[lane]);
            let body = Cell { guard: &mut guard, calls, give_up: goto(self.give_up), most_rounds: &plan.most_rounds }
                .block(body);
            let result = &recent.scalars[lane][0];
            block.extend(self.marking.is_none().then(|| code::zeroed(result)));
            let is_bitwise = is_interior && grid.is_boolean && plan.cells == Cells::All;
            let body = is_bitwise.then(|| without_branches(&body)).flatten().unwrap_or(body);
            let body = without_returns(&body, Some(&result.expr()));
            block.push(match self.storage.mark(&values(&grid.coordinates())) {
                Some(mark) if grid.lanes.len() > 1 => Stmt::when(mark.op(BinOp::BitAnd, 1 << lane), body),
                Some(mark) => Stmt::when(mark, body),
                None => Stmt::scope(body),
            });
            block.extend((stores && self.marking.is_none()).then(|| Stmt::assign(self.stored(lane, 0), result)));
        }
        block.splice(0..0, guard.hoisted.iter().map(|(var, value)| Stmt::define(var, value)));
        (block, guard.log)
    }

    /// The test that a call's cell is in the domain, filled, and still kept; none if that is known.
    fn is_ready(&self, guard: &mut Guard, site: &Site, args: &[Poly]) -> Option<Expr> {
        let coordinates = self.plan.forms.grid.coordinates();
        let faces = self.plan.domain.faces.iter().map(|face| at(face, &coordinates, args));
        let unplanned = vec![Poly::from(-1)];
        let needs = faces.chain(self.plan.order.needs.get(site.result).unwrap_or(&unplanned).iter().cloned());
        needs.chain(self.cuts.keeps(args)).filter_map(|need| guard.test(&need)).reduce(|a, b| a.op(BinOp::And, b))
    }

    fn fetch(&self, guard: &mut Guard, site: &Site, args: &[Poly], recent: &Recent) -> Block {
        let cell = |guard: &mut Guard| args.iter().map(|arg| guard.value(arg)).collect::<Vec<_>>();
        let (forms, coordinates) = (self.plan.forms, self.plan.forms.grid.coordinates());
        let is_of_cell = args.iter().flat_map(Poly::atoms).all(|atom| forms.depends_only_on(atom, &coordinates));
        let load = |top: &mut Guard| {
            (is_of_cell && self.is_ready(top, site, args).is_none())
                .then(|| self.storage.result(site.callee, &cell(top)))
        };
        let ready = self.is_ready(guard, site, args);
        if let Some(back) =
            self.steps_back(args).filter(|back| *back == 0 && ready.is_none() || guard.anywhere(&load).is_some())
        {
            let used = &mut recent.used.borrow_mut()[site.callee];
            *used = back.max(*used);
            return vec![Stmt::define(site.result, &recent.scalars[site.callee][back])];
        }
        recent.loads.replace(true);
        // An earlier lane of this very cell is not there yet at its top.
        let moves = |(arg, own): (&Poly, &Var)| {
            let step = arg.clone() - atom(own);
            [step.clone() - 1, -step - 1]
                .iter()
                .any(|form| guard.ambient.as_ref().is_some_and(|facts| facts.proves_non_negative(form)))
        };
        let is_elsewhere = self.plan.order.lanes.len() == 1 || args.iter().zip(&coordinates).any(moves);
        if let Some(hoisted) = is_elsewhere.then(|| guard.hoist(site.result.name(), &load)).flatten() {
            return vec![Stmt::define(site.result, hoisted)];
        }
        let cell = cell(guard);
        let value = self.storage.result(site.callee, &cell);
        let Some(ready) = ready else { return vec![Stmt::define(site.result, value)] };
        let outside = site.result.twin();
        let edge =
            Expr::call(&self.edges[site.callee], [values(self.symbols), cell, vec![outside.expr().address()]].concat());
        let ask = vec![
            code::zeroed(&outside),
            Stmt::when(edge.negated(), vec![goto(self.give_up)]),
            Stmt::assign(site.result, &outside),
        ];
        vec![Stmt::declare(site.result), Stmt::branch(ready, vec![Stmt::assign(site.result, value)], ask)]
    }

    /// A call whose cell is not ready is left to the edge, when the cell is filled.
    fn mark(&self, guard: &mut Guard, site: &Site, args: &[Poly]) -> Block {
        let ready = self.is_ready(guard, site, args);
        let cell: Vec<_> = args.iter().map(|arg| guard.value(arg)).collect();
        let set = |mark: Expr| match self.plan.order.lanes.len() {
            1 => Stmt::assign(mark, 1),
            _ => Stmt::assign(&mark, mark.op(BinOp::BitOr, 1 << site.callee)),
        };
        let set: Block = self.storage.mark(&cell).map(set).into_iter().collect();
        ready.map_or(set.clone(), |ready| vec![Stmt::when(ready, set)])
    }
}
