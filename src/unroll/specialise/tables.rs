//! Calls the mathematical library once for each size, not once for each call of that size.
//!
//! ```text
//! fft_8(x) { ... for (k = 0; k < 4; k++) w = cos(PI * k / 4) ... }
//!     =>     fft_8_fill(table) { for (k = 0; k < 4; k++) table[3 + k] = cos(PI * k / 4); }
//!            fft_8(x, table) { ... for (k = 0; k < 4; k++) w = table[3 + k] ... }
//! ```
//!
//! The entry to the family keeps the table on its stack and fills it first. Only calls that the
//! original is sure to make are moved, and all of them can set `errno` to one value only, so their
//! order and number cannot be noticed.

use super::family::{Family, Instance};
use super::libm::{is_among, is_mark};
use super::rounds::rounds;
use crate::analysis::inline::through_void;
use crate::analysis::records::plain_fields;
use crate::analysis::simplify::remove_dead;
use crate::analysis::structure::{has_labels, jumps_out};
use crate::analysis::vars::{addressed, assigned, declared, fresh_copy, mentioned, root};
use crate::analysis::{Library, Program, library};
use crate::ir::{BinOp, Block, Expr, ExprKind, Function, Init, Inlining, Loop, Stmt, StmtKind, Storage, Type, Var};
use crate::ir::{any_expr, each_stmt, map_exprs};
use std::collections::{BTreeMap, BTreeSet};

/// Functions whose only error is `EDOM`, and those whose only error is `ERANGE`.
const ERRORS: [&[&str]; 2] = [&["sin", "cos", "sqrt"], &["exp", "exp2", "cexp", "cabs", "hypot"]];
/// The most nodes of an argument, in terms of the entry's.
const MOST_NODES: usize = 200;

/// The values that the parameters of each instance have in every call below one entry.
type Values = BTreeMap<usize, BTreeMap<Var, Expr>>;

/// What can be moved out of the instances of a family.
#[derive(Default)]
pub struct Tables {
    /// Only for the instances below which nothing stands in the way.
    slices: BTreeMap<usize, Slice>,
}

/// What one instance computes from the size and its unvarying parameters alone.
struct Slice {
    params: Vec<Var>,
    vars: BTreeSet<Var>,
    /// The length of its part of each table.
    lengths: BTreeMap<Type, u64>,
}

impl Tables {
    pub fn new(family: &Family) -> Self {
        let has_marks = |instance: &Instance| any_expr(&instance.function.body, &mut is_mark);
        if !family.instances.iter().any(has_marks) {
            return Self::default();
        }
        ERRORS
            .iter()
            .map(|functions| Self::of(family, functions))
            .find(|tables| !tables.slices.is_empty())
            .unwrap_or_default()
    }

    fn of(family: &Family, functions: &[&str]) -> Self {
        let mut uniform: BTreeMap<usize, Vec<Var>> = BTreeMap::new();
        for (at, instance) in family.instances.iter().enumerate() {
            let clear = instance.callees.iter().all(|callee| uniform.contains_key(callee));
            if clear && is_regular(family, instance, functions) {
                uniform.insert(at, instance.function.params.clone());
                for (below, known) in values(family, at) {
                    uniform.entry(below).or_default().retain(|param| known.contains_key(param));
                }
            }
        }
        let steady = steady_globals(family);
        let slice = |(at, params): (usize, Vec<Var>)| {
            let instance = &family.instances[at];
            let body = &instance.function.body;
            let mut vars = &declared(body) - &addressed(body);
            vars.extend(params.iter().chain(&steady).cloned());
            vars.retain(|var| var.ty().is_arithmetic());
            loop {
                let mut cutter = Cutter::new(family.program, instance, &vars, Layout::default());
                cutter.block(body, Place::Top);
                if cutter.varying.is_disjoint(&vars) {
                    break (at, Slice { params, lengths: cutter.layout.ends, vars });
                }
                vars = &vars - &cutter.varying;
            }
        };
        let slices: BTreeMap<usize, Slice> = uniform.into_iter().map(slice).collect();
        let shared = |at: &usize| family.instances[*at].callees.iter().any(|callee| !slices[callee].lengths.is_empty());
        if slices.keys().any(shared) { Self { slices } } else { Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.slices.is_empty()
    }

    /// Whether an instance may be an entry.
    pub fn admits(&self, at: usize) -> bool {
        self.is_empty() || self.slices.contains_key(&at)
    }

    /// The types and numbers of the values that an instance takes from the tables.
    pub fn lengths(&self, at: usize) -> impl Iterator<Item = (&Type, u64)> {
        self.slices.get(&at).into_iter().flat_map(|slice| &slice.lengths).map(|(ty, length)| (ty, *length))
    }

    /// Makes the instances below `entries` read the tables. Gives the parameters that point to
    /// them, and the new functions: first one to call in the place of each entry.
    pub fn apply(&self, family: &mut Family, entries: &[usize]) -> (Vec<Var>, Vec<Function>) {
        let mut used = family.reached(entries);
        used.sort_by_key(|at| self.lengths(*at).map(|(_, length)| length).sum::<u64>());
        let types: BTreeSet<&Type> = used.iter().flat_map(|at| self.lengths(*at)).map(|(ty, _)| ty).collect();
        let pointers = types.into_iter().map(|ty| (ty.clone(), Var::local("table", &ty.pointer()))).collect();
        let mut layout = Layout { pointers, ends: BTreeMap::new() };
        let pointers: Vec<Var> = layout.pointers.values().cloned().collect();
        let values: Vec<Values> = entries.iter().map(|entry| values(family, *entry)).collect();
        let (mut fills, mut bodies) = (BTreeMap::new(), Vec::new());
        for at in used {
            let (instance, slice) = (&family.instances[at], &self.slices[&at]);
            let mut cutter = Cutter::new(family.program, instance, &slice.vars, layout);
            let (body, fill) = cutter.block(&instance.function.body, Place::Top);
            layout = cutter.layout;
            bodies.push((at, remove_dead(family.program, &body)));
            if !slice.lengths.is_empty() {
                let own = instance.function.name.name();
                let params = [slice.params.as_slice(), &pointers].concat();
                let name = Var::helper(&format!("{own}_fill"), &Type::void(), &params);
                let fill = fresh_copy(&remove_dead(family.program, &fill));
                let fill = Function::helper(&name, params, fill, format!("What every call of {own} would compute."));
                fills.insert(at, (Function { inlining: Inlining::Never, ..fill }, layout.ends.clone()));
            }
        }
        pass_on(family, bodies, &pointers);
        let start = |(entry, values): (&usize, &Values)| {
            let own = &family.instances[*entry].function;
            let params = &own.params[..own.params.len() - pointers.len()];
            let below = || values.iter().filter_map(|(at, known)| Some((fills.get(at)?, known)));
            let length = |ty: &Type| below().filter_map(|((_, ends), _)| ends.get(ty).copied()).max().unwrap_or(1);
            let arrays: Vec<Var> =
                layout.pointers.keys().map(|ty| Var::local("table", &ty.array(length(ty)))).collect();
            let call = |callee: &Var, args: Vec<Expr>| {
                Expr::call(callee, args.into_iter().chain(arrays.iter().map(Var::expr)))
            };
            let mut body: Block = arrays.iter().map(Stmt::declare).collect();
            for ((fill, _), known) in below() {
                let args = fill.params.iter().filter_map(|param| known.get(param).cloned());
                body.push(Stmt::eval(call(&fill.name, args.collect())));
            }
            body.extend(super::dispatch::finish(call(&own.name, params.iter().map(Var::expr).collect())));
            let name = Var::helper(&format!("{}_start", own.name.name()), &own.result(), params);
            let comment = format!("Fills the tables and runs {}.", own.name.name());
            Function { inlining: Inlining::Never, ..Function::helper(&name, params.to_vec(), body, comment) }
        };
        let starts: Vec<Function> = entries.iter().zip(&values).map(start).collect();
        (pointers, starts.into_iter().chain(fills.into_values().map(|(fill, _)| fill)).collect())
    }
}

/// Gives these instances their new bodies, and `pointers` as further parameters.
fn pass_on(family: &mut Family, bodies: Vec<(usize, Block)>, pointers: &[Var]) {
    let mut names = BTreeMap::new();
    for Instance { function, .. } in &mut family.instances {
        function.params.extend_from_slice(pointers);
        let name = Var::helper(function.name.name(), &function.result(), &function.params);
        names.insert(std::mem::replace(&mut function.name, name.clone()), name);
    }
    for (at, body) in bodies {
        family.instances[at].function.body = map_exprs(&body, &mut |expr| match expr.as_call() {
            Some((callee, args)) if names.contains_key(callee) => {
                Expr::call(&names[callee], args.iter().cloned().chain(pointers.iter().map(Var::expr)))
            }
            _ => expr.clone(),
        });
    }
}

/// Whether an instance is sure to make its recursive calls, and calls nothing that could tell when
/// `functions` are called.
fn is_regular(family: &Family, instance: &Instance, functions: &[&str]) -> bool {
    fn harmless(family: &Family, block: &[Stmt], functions: &[&str]) -> bool {
        let kind = |callee: &Var| library(family.program.unit, callee);
        let ends = |callee: &Var| {
            kind(callee) == Some(Library::Aborts)
                || (family.program.unit.library.contains(callee) && callee.name() == "exit")
        };
        let quiet = |expr: &Expr| match expr.as_call() {
            Some((callee, args)) if kind(callee) == Some(Library::Math) => {
                is_among(callee, functions)
                    || !args.iter().any(|arg| arg.any(&mut |part| part.as_var().is_some() || is_mark(part)))
            }
            Some((callee, _)) => kind(callee).is_some() || family.position(callee).is_some(),
            None => !matches!(expr.kind(), ExprKind::Call(..)),
        };
        block.last().and_then(Stmt::as_call).is_some_and(|(callee, _)| ends(callee))
            || block.iter().all(|stmt| {
                stmt.exprs().into_iter().all(quiet) && stmt.blocks().into_iter().all(|b| harmless(family, b, functions))
            })
    }
    let body = &instance.function.body;
    !has_labels(body) && sure_calls(family, body).len() == instance.callees.len() && harmless(family, body, functions)
}

/// The global numbers that no instance can change: none names them in a store, and whatever is
/// stored to through a pointer is too large to lie inside one.
fn steady_globals(family: &Family) -> BTreeSet<Var> {
    let (program, mut smallest, mut globals) = (family.program, u64::MAX, BTreeSet::new());
    let least_bytes = |ty: &Type| match plain_fields(ty) {
        Some(fields) => fields.iter().filter_map(|(_, ty)| program.target().size_of(ty)).sum(),
        None => program.target().size_of(ty).unwrap_or(0),
    };
    let bodies = || family.instances.iter().map(|instance| &instance.function.body);
    for body in bodies() {
        globals.extend(mentioned(body).into_iter().filter(|var| var.storage() == Storage::Global));
        each_stmt(body, &mut |stmt| match (&stmt.kind, stmt.as_call()) {
            (_, Some((callee, args))) if library(program.unit, callee) == Some(Library::Writes) => {
                let size = args.first().and_then(|to| through_void(to).ty().pointee()).map_or(0, least_bytes);
                smallest = smallest.min(size);
            }
            (StmtKind::Assign(target, _), _) if root(target).is_none() => {
                let whole = if let ExprKind::Member(whole, _) = target.kind() { whole } else { target };
                smallest = smallest.min(least_bytes(whole.ty()));
            }
            _ => {}
        });
    }
    globals.retain(|var| var.ty().is_arithmetic() && least_bytes(var.ty()) < smallest);
    bodies().fold(globals, |steady, body| &(&steady - &assigned(body)) - &addressed(body))
}

/// The calls of instances that every run of `block` makes.
fn sure_calls<'a>(family: &Family, block: &'a [Stmt]) -> Vec<(usize, &'a [Expr])> {
    let mut calls = Vec::new();
    for stmt in block {
        match (&stmt.kind, stmt.as_call()) {
            (StmtKind::Scope(inner), _) => calls.extend(sure_calls(family, inner)),
            (_, Some((callee, args))) => calls.extend(family.position(callee).map(|at| (at, args))),
            _ => {}
        }
        if jumps_out(std::slice::from_ref(stmt)) {
            break;
        }
    }
    calls
}

/// Whether `expr` is a number computed from `known` variables and constants alone.
fn is_closed(program: &Program, expr: &Expr, known: &dyn Fn(&Var) -> bool) -> bool {
    !expr.any(&mut |part| match part.kind() {
        ExprKind::Var(var) if var.is_function() => {
            !matches!(library(program.unit, var), Some(Library::Math | Library::Constant))
        }
        ExprKind::Var(var) => !known(var) && !program.unit.constants.contains_key(var),
        _ => !part.ty().is_arithmetic() || matches!(part.kind(), ExprKind::Deref(_)),
    })
}

fn values(family: &Family, entry: usize) -> Values {
    let numbers = family.instances[entry].function.params.iter().filter(|param| param.ty().is_arithmetic());
    let mut all: Values = [(entry, numbers.map(|param| (param.clone(), param.expr())).collect())].into();
    for at in family.reached(&[entry]).into_iter().rev() {
        let (body, mut known) = (&family.instances[at].function.body, all.get(&at).cloned().unwrap_or_default());
        let value = |expr: &Expr, known: &BTreeMap<Var, Expr>| {
            let plain = expr.as_call().is_none() && is_closed(family.program, expr, &|var| known.contains_key(var));
            plain.then(|| expr.substitute(known)).filter(|value| value.size() <= MOST_NODES)
        };
        let changing = &assigned(body) | &addressed(body);
        each_stmt(body, &mut |stmt| match &stmt.kind {
            StmtKind::Declare(var, Some(Init::Value(init))) if !changing.contains(var) => {
                known.extend(value(init, &known).map(|value| (var.clone(), value)));
            }
            _ => {}
        });
        for (callee, args) in sure_calls(family, body) {
            let params = family.instances[callee].function.params.iter().zip(args);
            let passed: BTreeMap<Var, Expr> =
                params.filter_map(|(p, arg)| Some((p.clone(), value(arg, &known)?))).collect();
            all.entry(callee).or_insert_with(|| passed.clone()).retain(|param, value| passed.get(param) == Some(value));
        }
    }
    all
}

/// For each type, its table and how much of that is taken.
#[derive(Default)]
struct Layout {
    pointers: BTreeMap<Type, Var>,
    ends: BTreeMap<Type, u64>,
}

/// Whether and how often a statement runs.
#[derive(Clone, Copy)]
enum Place<'a> {
    Top,
    /// In a loop of so many rounds, which the variable counts.
    Loop(u64, &'a Var),
    /// That depends on data.
    Varying,
}

/// Cuts a body into what remains and what fills the tables.
struct Cutter<'a> {
    program: &'a Program<'a>,
    instance: &'a Instance,
    locals: BTreeSet<Var>,
    /// The variables that are taken to be the same in every call.
    vars: &'a BTreeSet<Var>,
    /// Those that turn out not to be.
    varying: BTreeSet<Var>,
    layout: Layout,
}

impl<'a> Cutter<'a> {
    fn new(program: &'a Program<'a>, instance: &'a Instance, vars: &'a BTreeSet<Var>, layout: Layout) -> Self {
        Self { program, instance, locals: declared(&instance.function.body), vars, varying: BTreeSet::new(), layout }
    }

    fn is_fixed(&self, expr: &Expr, place: Place) -> bool {
        !matches!(place, Place::Varying) && is_closed(self.program, expr, &|var| self.vars.contains(var))
    }

    fn block(&mut self, block: &[Stmt], mut place: Place) -> (Block, Block) {
        let (mut body, mut fill) = (Block::new(), Block::new());
        for (at, stmt) in block.iter().enumerate() {
            let (rest, moved) = match &stmt.kind {
                StmtKind::Loop(looped) => self.looped(&block[..=at], looped, place),
                StmtKind::If(..) | StmtKind::Scope(_) | StmtKind::Switch(..) => self.nested(stmt, place),
                _ => self.simple(stmt, place),
            };
            body.extend(rest);
            fill.extend(moved);
            if jumps_out(std::slice::from_ref(stmt)) {
                place = Place::Varying;
            }
        }
        (body, fill)
    }

    fn nested(&mut self, stmt: &Stmt, place: Place) -> (Block, Block) {
        let fixed = stmt.exprs().into_iter().all(|test| self.is_fixed(test, place));
        let mut fills = Vec::new();
        let body = stmt.map_blocks(&mut |inner| {
            let (body, fill) = self.block(inner, if fixed { place } else { Place::Varying });
            fills.insert(0, fill);
            body
        });
        let fill = fixed.then(|| stmt.map_blocks(&mut |_| fills.pop().unwrap_or_default()));
        (vec![body], fill.into_iter().collect())
    }

    fn looped(&mut self, upto: &[Stmt], looped: &Loop, place: Place) -> (Block, Block) {
        let count = rounds(upto, &self.locals, &self.instance.facts).filter(|rounds| rounds.exact);
        let count = count.filter(|_| matches!(place, Place::Top) && self.is_fixed(&looped.condition, place));
        let (round, before) = (Var::local("round", &self.program.target().ptrdiff_t()), self.layout.ends.clone());
        let inside = count.map_or(Place::Varying, |rounds| Place::Loop(rounds.count, &round));
        let (body, step) = (self.block(&looped.body, inside), self.block(&looped.step, inside));
        let rebuilt = |body: Block, step: Block| Stmt::from(StmtKind::Loop(Loop { body, step, ..looped.clone() }));
        if self.layout.ends == before {
            // What such a loop computes is not worth keeping it for.
            self.varying.extend(assigned(&body.0).into_iter().filter(|var| !looped.condition.mentions(var)));
            let sets_index = !assigned(&upto[upto.len() - 1..]).is_disjoint(self.vars) && count.is_some();
            return (vec![rebuilt(body.0, step.0)], sets_index.then(|| rebuilt(body.1, step.1)).into_iter().collect());
        }
        let counted = |body: Block, mut step: Block| {
            step.push(Stmt::assign(&round, round.expr().op(BinOp::Add, 1)));
            vec![Stmt::define(&round, 0), rebuilt(body, step)]
        };
        (counted(body.0, step.0), counted(body.1, step.1))
    }

    fn simple(&mut self, stmt: &Stmt, place: Place) -> (Block, Block) {
        let (target, value) = match &stmt.kind {
            StmtKind::Declare(var, None) => {
                return (vec![stmt.clone()], self.vars.contains(var).then(|| stmt.clone()).into_iter().collect());
            }
            StmtKind::Declare(var, Some(Init::Value(value))) => (Some(var), value),
            StmtKind::Assign(target, value) if target.as_var().is_some() => (target.as_var(), value),
            StmtKind::Assign(..) | StmtKind::Declare(..) => {
                self.varying.extend(&assigned(std::slice::from_ref(stmt)) | &declared(std::slice::from_ref(stmt)));
                return (vec![stmt.clone()], Block::new());
            }
            _ => return (vec![stmt.clone()], Block::new()),
        };
        if !self.is_fixed(value, place) {
            self.varying.extend(target.cloned());
            return (vec![stmt.clone()], Block::new());
        }
        let (mut rest, mut fill) = (stmt.clone(), Block::new());
        if value.as_call().is_some_and(|(_, args)| args.iter().any(|arg| arg.any(&mut is_mark))) {
            let slot = self.slot(value.ty(), place);
            fill.push(Stmt::assign(&slot, value));
            rest = rest.map_own_exprs(&mut |expr| if expr == value { slot.clone() } else { expr.clone() });
        }
        fill.extend(target.is_some_and(|var| self.vars.contains(var)).then(|| rest.clone()));
        (vec![rest], fill)
    }

    fn slot(&mut self, ty: &Type, place: Place) -> Expr {
        let table = self.layout.pointers.entry(ty.clone()).or_insert_with(|| Var::local("table", &ty.pointer()));
        let end = self.layout.ends.entry(ty.clone()).or_default();
        let first = Expr::int((*end).into(), &self.program.target().ptrdiff_t());
        let (count, index) = if let Place::Loop(count, round) = place { (count, first + round) } else { (1, first) };
        *end = end.saturating_add(count);
        table.expr().index(index)
    }
}
