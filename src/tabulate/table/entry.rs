//! The function that sets a table up, fills it and gives the outermost call's result.

use super::Plan;
use super::cell::Cell;
use super::domain::outer_bounds;
use super::forms::{at, atom, slope};
use super::guard::{Cells, Guard};
use super::scout::{measure_texts, scout};
use super::storage::Storage;
use super::sweep::Sweep;

use super::cut::Cuts;
use super::list::List;
use crate::analysis::structure::always_jumps;
use crate::analysis::vars::{declared, mentioned};
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Block, Expr, Inlining, Stmt, StmtKind, Type, Var, least, map_stmts};
use crate::tabulate::code::{self, Output, add, eq, ge, goto, gt, label, lower, lt, raise, ret, values};
use crate::tabulate::limits;
use crate::tabulate::memo::Memo;
use crate::tabulate::probe::Probe;
use crate::tabulate::recurrence::Member;

/// With `trial`, the memo first gets a small share of the time that the table would take. `diagonals`
/// comes from [`define_within`].
pub fn define(
    plan: &Plan,
    storage: &Storage,
    probe: &Probe,
    trial: Option<&Memo>,
    diagonals: Option<(Var, Vec<Var>)>,
    out: &mut Output,
) -> Var {
    let (grid, source) = (plan.forms.grid, &plan.forms.grid.source.recurrence);
    let mut setup = Setup::new(plan, storage);
    let result = setup.result.clone();
    trial.into_iter().for_each(|memo| setup.trial(memo));
    let shortcut = diagonals.map(|(name, symbols)| {
        let is_wide = storage.sides.iter().map(|side| ge(side, Expr::int(limits::MIN_DIAGONAL, side.ty())));
        Expr::all(is_wide.chain([Expr::call(&name, values(&[symbols, vec![result.clone()]].concat()))]))
    });
    let fill = setup.fill(&grid.lists, shortcut, out);

    let mut body: Block = grid.definitions.iter().map(|(var, value)| Stmt::define(var, value)).collect();
    let conditions = grid.conditions.iter().filter(|condition| condition.as_int().is_none());
    body.extend(conditions.map(|condition| Stmt::when(condition.negated(), vec![ret(0)])));
    // Only now is it known which ranges are needed.
    let rest = [scout(plan.forms, &plan.survey, probe, out), measure_texts(plan.forms), fill].concat();
    body.extend(grid.rows.iter().map(|rows| code::zeroed(&rows.widths)));
    body.extend(map_stmts(&rest, &mut |stmt| {
        let leaving = grid.rows.iter().filter(|_| matches!(stmt.kind, StmtKind::Return(_)));
        leaving.map(|rows| code::free(&rows.widths)).chain([stmt.clone()]).collect()
    }));
    let (role, comment) = match plan.cells {
        Cells::All => ("table", "Fills a table from the bottom; 0 if it gives up."),
        Cells::Reached => ("reached", "Marks the cells that the recursion reaches, and fills those; 0 if it gives up."),
    };
    let params = [source.params(source.root()), vec![result]].concat();
    let name = out.define(&source.root().helper_name(role), &Type::int(), params, body, comment);
    out.inlining(Inlining::Never);
    name
}

/// A table for another's function to call, once that has sent its scouts; and the symbols that it takes.
pub fn define_within(plan: &Plan, storage: &Storage, out: &mut Output) -> (Var, Vec<Var>) {
    let setup = Setup::new(plan, storage);
    let result = setup.result.clone();
    let body = setup.fill(&[], None, out);
    let symbols = symbols_in(plan, &body);
    let (name, params) =
        (plan.forms.grid.recurrence.root().helper_name("diagonals"), [symbols.clone(), vec![result]].concat());
    let name = out.define(&name, &Type::int(), params, body, "Fills the table along its diagonals; 0 if it gives up.");
    out.inlining(Inlining::Never);
    (name, symbols)
}

/// What `block` uses, but does not define, of all that is known before a table is filled.
fn symbols_in(plan: &Plan, block: &[Stmt]) -> Vec<Var> {
    let (grid, ranges) = (plan.forms.grid, plan.forms.ranges());
    let ends = ranges.into_iter().flat_map(|(_, range)| [range.low, range.high, range.text]);
    let flags = grid.first.iter().filter(|key| !grid.recurrence.context.contains(key));
    let all = grid.recurrence.context.iter().chain(flags).cloned().chain(ends).chain([plan.most_rounds.clone()]);
    let used = &mentioned(block) - &declared(block);
    all.filter(|symbol| used.contains(symbol)).collect()
}

/// For each lane the function that evaluates a cell outside the table, and the symbols that they take.
fn edges(plan: &Plan, facts: &Facts, out: &mut Output) -> (Vec<Var>, Vec<Var>) {
    let lanes = &plan.forms.grid.recurrence.members;
    let results: Vec<_> = lanes.iter().map(|lane| Var::local("result", &lane.result().pointer())).collect();
    let mut bodies = Vec::new();
    for (lane, result) in lanes.iter().zip(&results) {
        let guard = &mut Guard::new(plan.forms, plan.cells, facts.clone());
        let give_up = Stmt::ret(None);
        let body = Cell { guard, calls: &mut |_, _, _| vec![Stmt::ret(None)], give_up, most_rounds: &plan.most_rounds }
            .block(&lane.body);
        let mut body = map_stmts(&body, &mut |stmt| match &stmt.kind {
            StmtKind::Return(Some(value)) => vec![Stmt::assign(result.expr().deref(), value), ret(1)],
            StmtKind::Return(None) => vec![ret(0)],
            _ => vec![stmt],
        });
        body.extend((!always_jumps(&body)).then(|| ret(0)));
        bodies.push(body);
    }
    let symbols = symbols_in(plan, &bodies.concat());
    let define = |((lane, result), body): ((&Member, Var), Block)| {
        let params = [symbols.as_slice(), &lane.keys, &[result]].concat();
        out.define(
            &lane.helper_name("edge"),
            &Type::int(),
            params,
            body,
            "A base case outside the table; 0 if it is none.",
        )
    };
    let names = lanes.iter().zip(results).zip(bodies).map(define).collect();
    (symbols, names)
}

struct Setup<'a> {
    plan: &'a Plan<'a>,
    storage: &'a Storage<'a>,
    guard: Guard<'a>,
    block: Block,
    /// The length of an array of results, and of the marks.
    counts: [Var; 2],
    result: Var,
}

impl<'a> Setup<'a> {
    /// Starts with the statements that find the table's size, or return 0.
    fn new(plan: &'a Plan<'a>, storage: &'a Storage<'a>) -> Self {
        let recurrence = &plan.forms.grid.source.recurrence;
        let mut setup = Self {
            plan,
            storage,
            guard: Guard::new(plan.forms, Cells::All, Facts::default()),
            block: Block::new(),
            counts: ["cells", "marks"].map(|name| Var::local(name, &recurrence.target.wide(false))),
            result: Var::local("result", &recurrence.root().result().pointer()),
        };
        setup.bound();
        if storage.is_on_heap() {
            setup.block.extend(storage.measure(&setup.counts, &ret(0)));
        }
        setup
    }

    /// The statements so far, and then those that fill the table unless `shortcut` gives the result.
    fn fill(self, lists: &[List], shortcut: Option<Expr>, out: &mut Output) -> Block {
        let Self { plan, storage, guard, block: mut body, counts, result } = self;
        let (grid, done, give_up) = (plan.forms.grid, Var::local("done", &Type::int()), Var::label("give_up"));
        body.push(code::zeroed(&done));
        body.extend(storage.allocate(&counts, lists, &goto(&give_up)));
        body.extend(shortcut.map(|found| Stmt::when(found, vec![Stmt::assign(&done, 1), goto(&give_up)])));
        let (symbols, edges) = edges(plan, &guard.facts, out);
        let (facts, cuts) = (&guard.facts, &Cuts::new(plan));
        let sweep =
            Sweep { plan, storage, facts, edges: &edges, symbols: &symbols, give_up: &give_up, cuts, marking: None };
        let origin: Vec<_> = grid.axes.iter().map(|axis| axis.origin.clone()).collect();
        if let Some(mark) = storage.mark(&origin) {
            body.push(Stmt::assign(mark, Expr::from(1).op(BinOp::Shl, grid.first_lane())));
            body.push(Stmt::scope(Sweep { marking: plan.slices.as_deref(), ..sweep }.block()));
        }
        body.push(Stmt::scope(sweep.block()));
        let own = grid.lanes.iter().take_while(|lane| lane.member == 0).count();
        let choose = |rest, lane: usize| eq(grid.first_lane(), lane as i32).select(storage.result(lane, &origin), rest);
        body.push(Stmt::assign(result.expr().deref(), (1..own).fold(storage.result(0, &origin), choose)));
        body.extend([Stmt::assign(&done, 1), label(&give_up)]);
        body.extend(storage.release(lists));
        body.push(ret(&done));
        body
    }

    fn test_needs(&mut self) {
        let needs =
            self.guard.take_needs().map(|needs| if self.guard.log.obstacle.is_some() { 0.into() } else { needs });
        self.block.extend(needs.map(|needs| Stmt::when(needs.negated(), vec![ret(0)])));
    }

    fn value(&mut self, form: &Poly) -> Expr {
        let value = self.guard.value(form);
        self.test_needs();
        value
    }

    /// Defines `var` as the first of `forms`, and applies `improve` with each of the others.
    fn extreme(&mut self, var: &Var, forms: &[Poly], improve: fn(Expr, Expr) -> Stmt) {
        for (at, form) in forms.iter().enumerate() {
            let value = self.value(form);
            self.block.push(if at == 0 { Stmt::define(var, value) } else { improve(var.expr(), value) });
        }
    }

    /// Defines the box, and gives up unless the origin is in the domain and the box within the limits.
    fn bound(&mut self) {
        let (Plan { forms, domain, order, .. }, storage) = (self.plan, self.storage);
        let (axes, coordinates) = (&forms.grid.axes, forms.grid.coordinates());
        let origin: Vec<_> = axes.iter().map(|axis| self.guard.form(&axis.origin)).collect();
        for (_, range) in forms.ranges() {
            self.value(&(atom(&range.high) - atom(&range.low)));
        }
        for (symbol, values) in &domain.extremes {
            self.extreme(symbol, values, raise);
            values.iter().for_each(|value| self.guard.facts.assume_non_negative(atom(symbol) - value));
        }
        for face in &domain.faces {
            self.value(&at(face, &coordinates, &vec![Poly::default(); axes.len()]));
            self.guard.require(&at(face, &coordinates, &origin));
        }
        self.test_needs();
        for (at, axis) in axes.iter().enumerate() {
            let (low, high) = (&storage.low[at], &storage.high[at]);
            self.extreme(low, &outer_bounds(&domain.faces, &axis.coordinate, 1, &coordinates), raise);
            self.extreme(high, &outer_bounds(&domain.faces, &axis.coordinate, -1, &coordinates), lower);
            let [least, most] = [axis.limits.start(), axis.limits.end()].map(|limit| Expr::int(*limit, &forms.wide));
            self.block.push(Stmt::when(Expr::either([lt(low, least), gt(high, most)]), vec![ret(0)]));
            let stride = Expr::int(order.stride, &forms.wide);
            if order.stride > 1 {
                self.block.push(add(low, (&axis.origin - low) % &stride));
                self.block.push(Stmt::assign(high, high - (high - &axis.origin) % &stride));
            }
            let across = if order.stride > 1 { (high - low) / stride } else { high - low };
            self.block.push(Stmt::define(&storage.sides[at], across + 1));
        }
        let spare = Expr::int(limits::SPARE_ROUNDS, &forms.wide);
        self.block.push(Stmt::define(&self.plan.most_rounds, storage.sides.iter().fold(spare, |sum, side| sum + side)));
    }

    /// Returns the memo's result if it finds one in a small share of the table's work. Until then it
    /// remembers a small share of the results that the table would keep.
    fn trial(&mut self, memo: &Memo) {
        let (cells, result) =
            (if self.storage.is_on_heap() { self.counts[0].expr() } else { 0.into() }, self.result.clone());
        let (forms, storage) = (self.plan.forms, self.storage);
        let (word, coordinates) = (forms.grid.recurrence.target.wide(false), forms.grid.coordinates());
        let number = |value: i128| Expr::int(value, &word);
        let [work, factor, steps] = ["work", "factor", "steps"].map(|name| Var::local(name, &word));
        let mut factors = values(&storage.sides);
        for rounds in super::remark::inner_rounds(forms) {
            let corner = |(at, coordinate)| {
                atom(if slope(&rounds, coordinate) > 0 { &storage.high[at] } else { &storage.low[at] })
            };
            let most = at(&rounds, &coordinates, &coordinates.iter().enumerate().map(corner).collect::<Vec<_>>());
            factors.push(code::greatest(self.value(&most), 1.into()));
        }
        self.block.extend([Stmt::define(&work, factors.remove(0)), code::zeroed(&factor)]);
        for next in factors {
            let product = gt(&factor, number(1 << 62) / &work).select(number(1 << 62), &work * &factor);
            self.block.extend([Stmt::assign(&factor, next), Stmt::assign(&work, product)]);
        }
        let is_walked =
            |axis: &usize| self.plan.survey.calls.iter().all(|call| call.step(forms, *axis).as_constant().is_some());
        let walked = (0..coordinates.len()).filter(is_walked).map(|axis| storage.sides[axis].expr().cast(&word));
        let chain = walked.reduce(code::greatest).unwrap_or_else(|| number(0));
        let share = least(&work / number(limits::TRIAL_SHARE), chain * 2 + number(limits::TRIAL_STEPS));
        self.block.push(Stmt::define(&steps, share + &work / number(limits::LARGE_TRIAL_SHARE)));
        let mut room = cells / number(limits::TRIAL_SHARE) + number(limits::TRIAL_ROOM);
        // Loops that are left early make the table cheaper than it seems, and the trial the longer.
        if !super::remark::inner_rounds(forms).is_empty() {
            room = room + &steps / number(limits::TRIAL_STEPS_PER_RESULT);
        }
        let attempt = memo.call(&forms.grid.source.recurrence, steps.expr(), room, result.expr());
        self.block.push(Stmt::when(Expr::all([gt(&steps, number(limits::PROBE_DEPTH)), attempt]), vec![ret(1)]));
    }
}
