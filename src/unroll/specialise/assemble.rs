//! Turns the chosen instances into C functions, and decides which are merged into their callers.

use super::access::Accesses;
use super::arrays::bytes;
use super::dispatch::Entry;
use super::family::{Family, Instance};
use super::plan::Plan;
use super::{cells, guard, libm, limits, narrowing, order, reduce};
use crate::analysis::effects::Region;
use crate::analysis::frozen::pointer_to;
use crate::analysis::inline::{inline_calls, without_returns};
use crate::analysis::records::plain_fields;
use crate::analysis::vars::{declared, fresh_copy};
use crate::analysis::{Library, library};
use crate::ir::{Block, Expr, Function, Inlining, Stmt, Var, each_stmt, map_exprs};
use crate::kernel::overlap::{Footprint, Overlap};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

pub struct Assembly {
    pub entries: Vec<Entry>,
    pub helpers: Vec<Function>,
    /// The instances that keep their cells in scalars.
    pub in_scalars: Vec<usize>,
}

pub fn assemble(family: &mut Family, plan: &Plan) -> Assembly {
    delegate(family, plan);
    let (tables, starts) =
        if plan.tables.is_empty() { Default::default() } else { plan.tables.apply(family, &plan.entries) };
    let overlap = Overlap::new(family.program.target(), family.root.name.name());
    let mut builder = Builder { family, plan, tables, overlap, whole: BTreeMap::new() };
    let entry = |(place, at): (usize, &usize)| {
        let instance = &builder.family.instances[*at];
        let function = starts.get(place).unwrap_or(&instance.function).name.clone();
        let guard = [builder.keeps_settings(*at)?, builder.keeps_order(*at)?].concat();
        Some((*at, Entry { key: instance.key.clone(), function, guard }))
    };
    let (chosen, entries): (Vec<usize>, Vec<Entry>) = plan.entries.iter().enumerate().filter_map(entry).unzip();
    let (copies, in_scalars) = builder.functions(chosen);
    let mut helpers = [starts, copies].concat();
    narrowing::keep(&mut helpers);
    helpers.iter_mut().for_each(|helper| helper.body = libm::lower(builder.family.program, &helper.body));
    helpers.push(builder.overlap.helper());
    Assembly { entries, helpers, in_scalars }
}

/// Large calls of other recursive functions go to the user's own, which may have better base cases.
fn delegate(family: &mut Family, plan: &Plan) {
    for at in (0..family.instances.len()).filter(|at| !plan.is_flat(*at) && plan.tables.is_empty()) {
        let (instance, mut callees) = (&family.instances[at], Vec::new());
        let body = map_exprs(&instance.function.body, &mut |expr| {
            let callee = expr.as_call().and_then(|(callee, _)| family.position(callee));
            let original = instance.originals.get(expr);
            callees.extend(callee.filter(|_| original.is_none()));
            original.unwrap_or(expr).clone()
        });
        (family.instances[at].function.body, family.instances[at].callees) = (body, callees);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    /// One level, which calls the smaller instances.
    Step,
    /// All levels in one body.
    Flat,
    /// All levels with the cells in scalars, and a step for when they overlap.
    Guarded,
}

struct Builder<'a> {
    family: &'a Family<'a>,
    plan: &'a Plan,
    /// The parameters that point to tables.
    tables: Vec<Var>,
    overlap: Overlap,
    /// Instances with all that they call inlined.
    whole: BTreeMap<usize, Rc<Function>>,
}

impl Builder<'_> {
    /// The functions that `entries` need, and the instances among them that keep cells in scalars.
    fn functions(&mut self, entries: Vec<usize>) -> (Vec<Function>, Vec<usize>) {
        let (family, plan) = (self.family, self.plan);
        let (mut waiting, mut functions, mut in_scalars) = (BTreeSet::from_iter(entries), Vec::new(), Vec::new());
        // Those that a large call reaches only inside a flat one, those that it reaches itself, and those to inline.
        let [mut covered, mut exposed, mut merged] = [(); 3].map(|()| BTreeSet::<usize>::new());
        while let Some(at) = waiting.pop_last() {
            let Instance { function, callees, .. } = &family.instances[at];
            let hot = !covered.contains(&at) || exposed.contains(&at);
            let (body, form) = if hot { self.body(at) } else { (function.body.clone(), Form::Step) };
            // Where blocks overlap, most of their many parts do not.
            let retries = form == Form::Guarded && callees.len() > 3 && !covered.contains(&at);
            if !plan.is_flat(at) || retries {
                exposed.extend(callees);
            }
            if plan.is_flat(at) {
                covered.extend(callees);
                merged.extend(callees.iter().filter(|_| form == Form::Step));
            }
            waiting.extend(callees.iter().filter(|_| form != Form::Flat));
            in_scalars.extend((form == Form::Guarded).then_some(at));
            let small = merged.contains(&at) || plan.costs[at].size <= limits::TINY;
            let inline = form == Form::Step && small && plan.costs[at].stack() <= limits::INLINE_STACK;
            let inlining = if inline { Inlining::Always } else { Inlining::Never };
            functions.push(Function { body, inlining, ..function.clone() });
        }
        (functions, in_scalars)
    }

    fn inlined(&mut self, at: usize) -> Rc<Function> {
        if !self.whole.contains_key(&at) {
            let own = &self.family.instances[at].function;
            let body = inline_calls(&own.body, &mut |callee, _| Some(self.inlined(self.family.position(callee)?)));
            self.whole.insert(at, Rc::new(Function { body, ..own.clone() }));
        }
        self.whole[&at].clone()
    }

    /// The instance as one run of statements, and the declaration and the return of its result.
    fn flat(&mut self, at: usize) -> (Block, Block, Stmt) {
        let whole = self.inlined(at);
        let result = (!whole.result().is_void()).then(|| Var::local("result", &whole.result()));
        let value = result.as_ref().map(Var::expr);
        let body = without_returns(&fresh_copy(&whole.body), value.as_ref());
        let body = reduce::flat(self.family.program, &self.family.instances[at].facts, &body);
        (result.iter().map(Stmt::declare).collect(), body, Stmt::ret(value))
    }

    fn accesses(&self, at: usize, body: &[Stmt]) -> Option<Accesses> {
        let instance = &self.family.instances[at];
        Accesses::of(self.family.program, &instance.function.params, &self.tables, &instance.facts, body)
    }

    /// What an instance and those below it do to memory other than their own.
    fn writes(&self, at: usize) -> BTreeSet<Region> {
        let summary = self.family.program.summary(&self.family.instances[at].key.function);
        match summary.filter(|summary| summary.effects.unknown.is_none()) {
            Some(summary) => summary.effects.writes.keys().cloned().collect(),
            None => [Region::Anywhere].into(),
        }
    }

    fn body(&mut self, at: usize) -> (Block, Form) {
        let (program, cost) = (self.family.program, &self.plan.costs[at]);
        let step = self.family.instances[at].function.body.clone();
        if !self.plan.is_flat(at) || cost.calls == 0.0 || (self.writes(at).is_empty() && cost.allocations == 0.0) {
            return (step, Form::Step);
        }
        let (head, flat, tail) = self.flat(at);
        let arrays = declared(&flat).into_iter().filter(|var| var.ty().is_array());
        if arrays.filter_map(|array| bytes(program.target(), array.ty())).sum::<u64>()
            > cost.stack() + limits::INLINE_STACK
        {
            return (step, Form::Step);
        }
        if let Some(accesses) = self.accesses(at, &flat)
            && let Some((conditions, fast)) = cells::in_scalars(program, &self.overlap, &accesses)
        {
            let fast = [head, fast, vec![tail]].concat();
            return match conditions.is_empty() {
                true => ([accesses.settings, fast].concat(), Form::Flat),
                false => {
                    ([accesses.settings, vec![Stmt::when(Expr::all(conditions), fast)], step].concat(), Form::Guarded)
                }
            };
        }
        let mut allocations = 0.0;
        each_stmt(&flat, &mut |stmt| {
            let allocates = stmt.as_call().is_some_and(|(f, _)| library(program.unit, f) == Some(Library::Allocates));
            allocations += f64::from(allocates);
        });
        if allocations < cost.allocations {
            ([head, flat, vec![tail]].concat(), Form::Flat)
        } else {
            (step, Form::Step)
        }
    }

    /// The conditions, over the user's parameters, under which an entry's calls may run as it orders them.
    fn keeps_order(&self, at: usize) -> Option<Vec<Expr>> {
        if self.family.program.unordered.is_none() {
            return Some(Vec::new());
        }
        let conditions = self.plan.is_flat(at).then(|| order::conditions(self.family, &self.overlap, at))??;
        Some(conditions.iter().map(|condition| self.family.root.subject.at_entry(condition)).collect())
    }

    /// The conditions, over the user's parameters, under which an entry stores to none of the sizes
    /// and strides that were read from memory before it. `None` if that cannot be told.
    fn keeps_settings(&mut self, at: usize) -> Option<Vec<Expr>> {
        let (family, target) = (self.family, self.family.program.target());
        let subject = &family.root.subject;
        let frozen = subject.params.iter().zip(&subject.arguments).filter(|(param, _)| subject.frozen.contains(param));
        let whole = |cell: &Expr| {
            let whole = pointer_to(cell).map(|pointer| pointer.expr().deref());
            whole.filter(|whole| plain_fields(whole.ty()).is_some()).unwrap_or(cell.clone())
        };
        let settings: BTreeSet<Expr> = frozen.map(|(_, cell)| whole(cell)).collect();
        if settings.is_empty() || self.writes(at).is_empty() {
            return Some(Vec::new());
        }
        let flat = self.plan.is_flat(at).then(|| self.flat(at).1)?;
        let accesses = self.accesses(at, &flat).filter(|accesses| accesses.settings.is_empty())?;
        let mut conditions = guard::in_range(target, &accesses);
        for block in guard::blocks(&accesses).iter().filter(|block| block.written) {
            conditions.extend(block.is_orderly(target)?);
            let footprint = block.footprint(target)?;
            conditions
                .extend(settings.iter().map(|cell| self.overlap.apart(&footprint, &Footprint::of_cell(target, cell))));
        }
        Some(conditions.iter().map(|condition| subject.at_entry(condition)).collect())
    }
}
