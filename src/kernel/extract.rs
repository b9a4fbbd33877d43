//! Reads loops as a [`Nest`], by running one round of each on symbols.
//!
//! ```text
//! for (i = 0; i < m; i++) {                        axes i < m, k < n
//!     double s = 0, *p = a + i * n;         =>     sum s: first 0, next s + a[i * n + k] * x[k]
//!     for (k = 0; k < n; k++) s += *p++ * x[k];    store y[i] = y[i] + s
//!     y[i] += s;
//! }
//! ```

use super::access::moved;
use super::canonical::{Speller, bounded_facts};
use super::code::index_expr;
use super::nest::{Axis, Fold, Nest, Sum};
use crate::analysis::loops::{Counted, with_steps_last};
use crate::analysis::records::split_stores;
use crate::analysis::structure::flatten;
use crate::analysis::symbolic::{State, is_memory};
use crate::analysis::vars::{assigned, certainly_evaluated, declared, is_stable, mentioned};
use crate::analysis::{Address, Facts, Library, Poly, Program, library, simplify};
use crate::ir::{BinOp, Expr, ExprKind, Loop, Refusal, Stmt, StmtKind, Var};
use std::collections::{BTreeMap, BTreeSet};

/// Each loop is read twice for each reading of the one around it.
const MOST_AXES: usize = 7;

impl Nest {
    /// The nest that runs `block`, which is in normal form, at each point of the `outer` axes.
    /// What `block` leaves in locals is dropped. Pointers may reach the `addressed` variables.
    pub fn of(program: &Program, block: &[Stmt], outer: Vec<Axis>, addressed: &BTreeSet<Var>) -> Result<Nest, Refusal> {
        let block = flatten(&with_steps_last(&split_stores(block)));
        if let Some(joined) = super::siblings::joined(program, &block, &outer, addressed) {
            return Ok(joined);
        }
        let own = declared(&block);
        let free = &mentioned(&block) - &own;
        let facts = bounded_facts(free.iter().filter(|var| var.is_local()));
        let mut reader = Reader { program, addressed, facts: &facts, found: Found { axes: outer, ..Found::default() } };
        let mut state = State::default();
        reader.level(&block, &mut state)?;
        let (line, found) = (block.iter().map(|stmt| stmt.line).find(|line| *line != 0).unwrap_or(0), reader.found);
        let mut nest = Nest {
            axes: found.axes,
            stores_last: state.stores.len() == 1 && !state.assumes_no_overlap && found.hoisted.is_empty(),
            stores: state.stores,
            fold: found.fold,
            certain: found.certain,
            fits: BTreeSet::new(),
            bounded: found.bounded,
            distinct: false,
            commutes: false,
        };
        drop_unused_sums(&mut nest);
        let is_sum = |var: &Var| nest.sums().iter().any(|sum| sum.var == *var);
        let mut unknown = own.iter().chain(&found.carried).filter(|var| !is_sum(var));
        if let Some(var) = unknown.find(|var| nest.mentions(var)) {
            return Err(Refusal::new(
                line,
                format!("'{}' is carried from one round of a loop to the next", var.name()),
            ));
        }
        let refuse = |reason: &str| Err(Refusal::new(line, reason));
        if nest.stores.is_empty() {
            return refuse("its base case stores nothing");
        }
        let repeatable = |call: &Expr| {
            reorderable_call(program, call) && nest.exprs().any(|e| certainly_evaluated(e, &|part| part == call))
        };
        if !found.calls.iter().all(repeatable) {
            return refuse("its base case calls a function that may have an effect");
        }
        let written = cells(nest.exprs(), addressed);
        let mut speller = Speller::new(program.target(), nest.axes.iter().map(|axis| &axis.index));
        nest.map(&mut |expr| speller.value(expr));
        for target in nest.stores.iter().map(|store| &store.target) {
            let spellings = written.iter().filter(|cell| speller.value(cell) == *target).count();
            let stale = found.hoisted.iter().any(|cell| speller.value(cell) == *target);
            if stale
                || target.ty().quals.constant
                || (spellings > 1 && (state.assumes_no_overlap || nest.fold.is_some()))
            {
                return refuse("its base case reaches one cell in two ways");
            }
        }
        nest.fits = speller.fits;
        nest.bounded.extend(speller.bounded);
        nest.bounded
            .retain(|var| free.contains(var) && var.ty().is_int() && nest.axes.iter().all(|axis| axis.index != *var));
        let roll =
            |nest: Nest, (index, stride): &(Var, i128)| nest.by_ones(program.target(), index, *stride).unwrap_or(nest);
        let mut nest = found.strides.iter().fold(nest, roll);
        drop_unused_sums(&mut nest);
        unfold(&mut nest);
        Ok(nest)
    }
}

/// A square root can only set `errno` to one value, so the order of such calls does not show.
fn reorderable_call(program: &Program, call: &Expr) -> bool {
    call.as_call().is_some_and(|(callee, _)| {
        library(program.unit, callee) == Some(Library::Math)
            && callee.name().trim_end_matches(['f', 'l']).ends_with("sqrt")
    })
}

/// The scalars in memory that `exprs` read or write.
pub(super) fn cells<'a>(exprs: impl IntoIterator<Item = &'a Expr>, addressed: &BTreeSet<Var>) -> BTreeSet<Expr> {
    fn visit(expr: &Expr, is_read: bool, addressed: &BTreeSet<Var>, found: &mut BTreeSet<Expr>) {
        let in_memory = is_memory(expr, addressed);
        if is_read && in_memory {
            found.insert(expr.clone());
        }
        let locates = crate::analysis::vars::address_of(expr).is_some()
            || (in_memory && !matches!(expr.kind(), crate::ir::ExprKind::Deref(_)));
        expr.children().into_iter().for_each(|child| visit(child, !locates, addressed, found));
    }
    let mut found = BTreeSet::new();
    exprs.into_iter().for_each(|expr| visit(expr, true, addressed, &mut found));
    found
}

fn drop_unused_sums(nest: &mut Nest) {
    let Some(fold) = &mut nest.fold else { return };
    let mut unused = std::mem::take(&mut fold.sums);
    let is_used = |sum: &Sum, kept: &[Sum]| {
        nest.stores
            .iter()
            .map(|store| &store.value)
            .chain(kept.iter().map(|sum| &sum.next))
            .any(|e| e.mentions(&sum.var))
    };
    while let Some(at) = unused.iter().position(|sum| is_used(sum, &fold.sums)) {
        fold.sums.push(unused.remove(at));
    }
}

/// Sums that only keep cells in locals become updates of those cells again, which may be cut anywhere.
fn unfold(nest: &mut Nest) {
    let Some(fold) = &nest.fold else { return };
    let pairs = || fold.sums.iter().zip(&nest.stores);
    let keeps_cells = fold.sums.len() == nest.stores.len()
        && pairs().all(|(sum, store)| sum.first == store.target && store.value == sum.var.expr() && store.always)
        && !pairs().any(|(_, store)| fold.sums.iter().any(|sum| sum.next.any(&mut |part| *part == store.target)));
    if keeps_cells {
        let cells: BTreeMap<Var, Expr> = pairs().map(|(sum, store)| (sum.var.clone(), store.target.clone())).collect();
        nest.stores.iter_mut().zip(&fold.sums).for_each(|(store, sum)| store.value = sum.next.substitute(&cells));
        (nest.fold, nest.stores_last) = (None, false);
    }
}

#[derive(Clone, Default)]
struct Found {
    axes: Vec<Axis>,
    fold: Option<Fold>,
    certain: BTreeSet<Expr>,
    bounded: BTreeSet<Var>,
    /// Each stands for what an earlier round left in a local.
    carried: BTreeSet<Var>,
    /// Cells that were read before a loop that stores, for use inside or after it.
    hoisted: BTreeSet<Expr>,
    /// The axes of loops that count in steps of more than one.
    strides: Vec<(Var, i128)>,
    /// Calls that are statements of their own.
    calls: Vec<Expr>,
}

#[derive(Clone)]
struct Reader<'a> {
    program: &'a Program<'a>,
    addressed: &'a BTreeSet<Var>,
    facts: &'a Facts,
    found: Found,
}

impl Reader<'_> {
    /// Runs statements with at most one loop among them.
    fn level(&mut self, block: &[Stmt], state: &mut State) -> Result<(), Refusal> {
        let Some((at, looped)) = block.iter().enumerate().find_map(|(at, stmt)| match &stmt.kind {
            StmtKind::Loop(looped) => Some((at, looped)),
            _ => None,
        }) else {
            return self.straight(block, state);
        };
        self.straight(&block[..at], state)?;
        self.repeat(looped, block[at].line, &block[at + 1..], state)?;
        self.straight(&block[at + 1..], state)
    }

    fn straight(&mut self, block: &[Stmt], state: &mut State) -> Result<(), Refusal> {
        for stmt in block {
            let one = std::slice::from_ref(stmt);
            let is_action = |stmt: &Stmt| {
                stmt.as_call().is_some_and(|(callee, _)| library(self.program.unit, callee) != Some(Library::Constant))
            };
            if stmt.blocks().into_iter().any(|inner| crate::ir::any_stmt(inner, &mut |stmt| is_action(stmt))) {
                return Err(Refusal::new(stmt.line, "its base case makes a call under a condition"));
            }
            if is_action(stmt) {
                self.found.calls.extend(stmt.exprs().last().map(|call| state.clone().value(call, self.addressed)));
            }
            let touched = self.touched(one, &mut state.clone());
            self.found.certain.extend(touched);
            state.run(one, self.addressed)?;
        }
        Ok(())
    }

    /// The cells that `block` reads or writes on every path.
    fn touched(&self, block: &[Stmt], state: &mut State) -> BTreeSet<Expr> {
        let mut found = BTreeSet::new();
        for stmt in block {
            let mut locals = State { values: state.values.clone(), ..State::default() };
            for expr in stmt.exprs().into_iter().map(|expr| locals.value(expr, self.addressed)) {
                let all = cells([&expr], self.addressed).into_iter();
                found.extend(all.filter(|cell| certainly_evaluated(&expr, &|part| part == cell)));
            }
            if let StmtKind::If(_, yes, no) = &stmt.kind {
                found.extend(&self.touched(yes, &mut state.clone()) & &self.touched(no, &mut state.clone()));
            }
            if state.run(std::slice::from_ref(stmt), self.addressed).is_err() {
                break;
            }
        }
        found
    }

    fn repeat(&mut self, looped: &Loop, line: u32, after: &[Stmt], state: &mut State) -> Result<(), Refusal> {
        let refuse = |reason: &str| Refusal::new(line, reason);
        let by_rows = |counted: &Counted| counted.index.ty().pointee().is_some_and(|to| to.is_array() || to.is_void());
        let counted = Counted::of(looped, self.addressed)
            .filter(|counted| !by_rows(counted) && self.found.axes.len() < MOST_AXES);
        let counted = counted.ok_or_else(|| refuse("a loop in its base case does not simply count"))?;
        let mut changing = &assigned(&counted.body) - &declared(&counted.body);
        changing.retain(|var| var.is_local() && !self.addressed.contains(var));
        let extent = self.rounds(&counted, &changing, state);
        let extent = extent.ok_or_else(|| refuse("the bounds of a loop in its base case are not fixed"))?;
        let index = Var::local(counted.index.name(), &self.program.target().ptrdiff_t());
        let before = |var: &Var| state.values.get(var).cloned().unwrap_or_else(|| var.expr());

        // A trial round shows which locals move by a fixed step.
        let carried: BTreeMap<Var, Var> = changing.iter().map(|var| (var.clone(), var.twin())).collect();
        let mut inside = State { values: state.values.clone(), ..State::default() };
        inside.values.extend(carried.iter().map(|(var, twin)| (var.clone(), twin.expr())));
        let mut moving = vec![(counted.index.clone(), Poly::from(counted.step))];
        let at_round = |(var, step): &(Var, Poly), round: &Poly| {
            moved(self.program.target(), &before(var), &(step.clone() * round))
        };
        let round = Poly::atom(&index.expr());
        inside.values.extend(at_round(&moving[0], &round).map(|value| (counted.index.clone(), value)));
        let (mut trial, mut trier) = (inside.clone(), self.clone());
        trier.found.carried.extend(carried.values().cloned().chain([index.clone()]));
        trier.level(&counted.body, &mut trial)?;
        moving.extend(
            carried.iter().filter_map(|(var, twin)| Some((var.clone(), trier.step(twin, &trial.values[var])?))),
        );
        let at = |round: &Poly| -> Option<BTreeMap<Var, Expr>> {
            moving.iter().map(|pair| Some((pair.0.clone(), at_round(pair, round)?))).collect()
        };
        let (during, ended) =
            at(&round).zip(at(&extent)).ok_or_else(|| refuse("a loop's pointer has no simple step"))?;

        let used = &mentioned(&counted.body) | &mentioned(after);
        let kept = state.values.iter().filter(|(var, _)| used.contains(var) && !changing.contains(var));
        let loaded = cells(kept.map(|(_, value)| value), self.addressed);
        inside.values.extend(during);
        let depth = self.found.axes.len();
        self.found.strides.extend((counted.step > 1).then(|| (index.clone(), counted.step)));
        self.found.axes.push(Axis { index: index.clone(), extent: extent.clone(), positions: None });
        self.found.carried.extend(carried.values().cloned());
        self.level(&counted.body, &mut inside)?;

        let mut sums = Vec::new();
        for (var, twin) in carried.iter().filter(|(var, _)| !ended.contains_key(var)) {
            sums.push(Sum { var: twin.clone(), first: before(var), next: inside.values[var].clone() });
        }
        state.values.extend(carried.iter().map(|(var, twin)| (var.clone(), twin.expr())).chain(ended));
        state.assumes_no_overlap |= inside.assumes_no_overlap;
        let is_innermost = self.found.axes.len() == depth + 1;
        if inside.stores.is_empty() && is_innermost {
            self.found.fold = Some(Fold { index, chunk: extent, search: None, sums });
            state.assumes_no_overlap |= !state.stores.is_empty();
            return if state.stores.is_empty() { Ok(()) } else { Err(refuse("its base case stores before a loop")) };
        }
        self.found.hoisted.extend(loaded);
        let follows = !cells(after.iter().flat_map(Stmt::exprs), self.addressed).is_empty();
        if state.stores.is_empty() && !follows && !after.iter().any(|stmt| !stmt.blocks().is_empty()) {
            state.stores = inside.stores;
            return Ok(());
        }
        // Cells that are also set around the loop are its sums.
        let in_place = |store: &crate::analysis::symbolic::Store| {
            !store.target.mentions(&index)
                && (store.always || state.stores.iter().any(|own| own.target == store.target && own.always))
        };
        if !is_innermost || inside.stores.is_empty() || !inside.stores.iter().all(in_place) {
            return Err(refuse("its base case stores both inside and outside a loop"));
        }
        let vars: Vec<Var> = inside.stores.iter().map(|store| Var::local("sum", store.target.ty())).collect();
        let held = |part: &Expr| inside.stores.iter().position(|store| store.target == *part).map(|at| vars[at].expr());
        let earlier = std::mem::take(&mut state.stores);
        if earlier.iter().any(|store| held(&store.target).is_none()) {
            return Err(refuse("its base case stores both inside and outside a loop"));
        }
        sums.iter_mut().for_each(|sum| sum.next = sum.next.replace(&mut |part| held(part)));
        for (store, var) in inside.stores.iter().zip(&vars) {
            let first = earlier.iter().find(|own| own.target == store.target).map_or(&store.target, |own| &own.value);
            sums.push(Sum {
                var: var.clone(),
                first: first.clone(),
                next: store.value.replace(&mut |part| held(part)),
            });
            state.stores.push(crate::analysis::symbolic::Store {
                target: store.target.clone(),
                value: var.expr(),
                always: true,
            });
        }
        state.assumes_no_overlap = true;
        self.found.fold = Some(Fold { index, chunk: extent, search: None, sums });
        Ok(())
    }

    /// How many rounds the loop makes, if that is the same each time it is entered.
    fn rounds(&mut self, counted: &Counted, changing: &BTreeSet<Var>, state: &State) -> Option<Poly> {
        let mut values = state.values.clone();
        let start = values.remove(&counted.index).unwrap_or_else(|| counted.index.expr());
        values.retain(|var, _| !changing.contains(var));
        let condition = counted.condition.substitute(&values);
        if !is_stable(&condition, self.addressed) || !is_stable(&start, self.addressed) {
            return None;
        }
        let header = [Stmt::eval(condition.clone()), Stmt::eval(start.clone())];
        let mut facts = self.facts.clone();
        for axis in &self.found.axes {
            let index = Poly::atom(&axis.index.expr());
            facts.assume_non_negative(index.clone());
            facts.assume_non_negative(-index + crate::tuning::MOST_BOUNDED);
        }
        self.found
            .bounded
            .extend(mentioned(&header).into_iter().filter(|var| *var != counted.index || start.mentions(var)));
        let (stride, meets) = (counted.step.abs(), matches!(condition.kind(), ExprKind::Binary(BinOp::Ne, ..)));
        let mut rounds =
            Counted { condition, step: counted.step.signum(), ..counted.clone() }.rounds(&start, &facts)?;
        if stride > 1 {
            // Counting down, an unsigned index might step past zero.
            let is_safe = !meets && stride <= 64 && (counted.step > 0 || counted.index.ty().as_int()?.signed);
            let most = index_expr(self.program.target(), &(rounds + stride - 1)).filter(|_| is_safe)?;
            rounds = Poly::of(&simplify::expr(
                self.program,
                &Facts::default(),
                &(most / Expr::int(stride, &self.program.target().ptrdiff_t())),
            ));
        }
        (self.is_fixed(&rounds) && index_expr(self.program.target(), &rounds).is_some()).then_some(rounds)
    }

    fn is_fixed(&self, poly: &Poly) -> bool {
        let varies =
            |var: &Var| self.found.carried.contains(var) || self.found.axes.iter().any(|axis| axis.index == *var);
        poly.atoms().into_iter().all(|atom| is_stable(atom, self.addressed))
            && !poly.any(&mut |part| part.as_var().is_some_and(varies))
    }

    /// By how much a round moves a pointer or an index, given its value `after` the round.
    fn step(&self, var: &Var, after: &Expr) -> Option<Poly> {
        let step = if var.ty().is_pointer() {
            let address = Address::of(after, &mut |poly, int| self.facts.proves_in(poly, int));
            (address.base == var.expr()).then_some(address.offset)?
        } else {
            // The value is converted back to the variable's type, so it need only be congruent.
            let bits = var.ty().as_int().filter(|int| int.bits >= 32)?.bits;
            Poly::modulo(after, bits, &mut |_, _| false) - Poly::atom(&var.expr())
        };
        self.is_fixed(&step).then_some(step)
    }
}
