//! The copies of a recursive function, one for each size, which call each other.
//!
//! ```text
//! sum(a, lo, hi) at hi = lo + 4     =>     sum_4(a, lo) { return sum_2(a, lo) + sum_1(a, lo + 3); }
//! ```
//!
//! A copy is the function's body with what its key knows put in, and simplified. So it does what
//! the function does on every call that matches the key, whatever that is.

use super::key::{Key, Known};
use super::member::{Member, Members};
use super::size::Measure;
use super::{limits, reduce};
use crate::analysis::inline::statements;
use crate::analysis::{Facts, Program};
use crate::ir::{Block, Expr, Function, Stmt, StmtKind, Var, any_stmt, each_stmt, map_stmts, substitute};
use std::collections::BTreeMap;
use std::rc::Rc;

#[derive(Clone)]
pub struct Instance {
    pub key: Key,
    pub function: Function,
    /// About its parameters, which it never assigns.
    pub facts: Facts,
    /// The instances that it calls, once for each call in its text.
    pub callees: Vec<usize>,
    /// For each call of an instance of another recursive group, the call as the user wrote it.
    pub originals: BTreeMap<Expr, Expr>,
}

#[derive(Clone)]
pub struct Family<'a> {
    pub program: &'a Program<'a>,
    members: &'a Members<'a>,
    pub root: Rc<Member>,
    pub measures: Vec<Measure>,
    /// Whether signed ranges are taken not to reach below zero.
    natural: bool,
    /// Each after those that it calls.
    pub instances: Vec<Instance>,
    /// `None` while an instance is being made, and for good if that fails.
    index: BTreeMap<Key, Option<usize>>,
    depth: usize,
}

impl<'a> Family<'a> {
    /// The family under the first guess at the size that works.
    pub fn find(program: &'a Program<'a>, members: &'a Members<'a>, root: &Rc<Member>) -> Option<Self> {
        let mut wasted = 0;
        for measures in root.clues.guesses() {
            let is_signed = |at: usize| root.params[at].ty().as_int().is_some_and(|int| int.signed);
            let has_sign = measures.iter().any(|m| matches!(m, Measure::Span { low, .. } if is_signed(*low)));
            for natural in [false, true].into_iter().filter(|natural| has_sign || !natural) {
                let (root, measures, index) = (root.clone(), measures.clone(), BTreeMap::new());
                let mut family =
                    Self { program, members, root, measures, natural, instances: Vec::new(), index, depth: 0 };
                if family.shrinks(has_sign && !natural) {
                    return Some(family);
                }
                wasted += family.index.len() * statements(&family.root.body);
                if wasted > limits::WASTED_STATEMENTS {
                    return None;
                }
            }
        }
        None
    }

    /// Whether some sample recurses a few levels deep, to an end, with each dimension getting smaller.
    /// With `odd_too` the next size must as well: only there does a midpoint depend on the sign.
    fn shrinks(&mut self, odd_too: bool) -> bool {
        let dimensions = self.dimensions();
        for side in limits::SAMPLES {
            let mut shrunk = vec![false; dimensions];
            for key in self.keys(&vec![side; dimensions]) {
                let Some(top) = self.instance(&key) else { continue };
                for below in self.reached(&[top]).into_iter().filter_map(|at| self.sizes(&self.instances[at].key)) {
                    shrunk.iter_mut().zip(below).for_each(|(shrunk, size)| *shrunk |= size < side);
                }
            }
            if shrunk.iter().all(|shrunk| *shrunk) {
                return !odd_too
                    || self.keys(&vec![side + 1; dimensions]).iter().any(|key| self.instance(key).is_some());
            }
        }
        false
    }

    /// The number of measures that are not modes.
    pub fn dimensions(&self) -> usize {
        self.measures.iter().filter(|measure| !measure.is_mode()).count()
    }

    /// Whether a measure that is a range is taken to be a natural one.
    pub fn is_natural(&self, measure: &Measure) -> bool {
        self.root.params[measure.fixed()].ty().as_int().is_some_and(|int| self.natural || !int.signed)
    }

    /// The keys of the root at these sizes, one for each mode. None if a parameter cannot hold its value.
    pub fn keys(&self, sizes: &[i128]) -> Vec<Key> {
        let mut keys = vec![Key { function: self.root.name.clone(), known: vec![Known::Free; self.root.params.len()] }];
        let mut sizes = sizes.iter();
        for measure in &self.measures {
            let values = match measure {
                Measure::Mode(_, values) => values.clone(),
                _ => sizes.next().copied().into_iter().collect(),
            };
            let int = self.root.params[measure.fixed()].ty().as_int();
            let possible = |known: &Known| match *known {
                Known::Value(value) => int.is_some_and(|int| int.holds(value)),
                Known::Times { by, .. } => by > 0,
                _ => true,
            };
            let choices = values.into_iter().map(|size| measure.at(size, self.is_natural(measure))).filter(possible);
            let with = |known: Known, mut key: Key| {
                key.known[measure.fixed()] = known;
                key
            };
            keys = choices.flat_map(|known| keys.iter().map(move |key| with(known, key.clone()))).collect();
        }
        keys
    }

    /// The sizes of a key of the root.
    pub fn sizes(&self, key: &Key) -> Option<Vec<i128>> {
        let sizes = self.measures.iter().filter(|measure| !measure.is_mode()).map(|measure| measure.size(&key.known));
        (key.function == self.root.name).then(|| sizes.collect())
    }

    /// `from` and the instances that those call, directly or not, in order.
    pub fn reached(&self, from: &[usize]) -> Vec<usize> {
        let mut wanted = vec![false; self.instances.len()];
        from.iter().for_each(|at| wanted[*at] = true);
        for at in (0..wanted.len()).rev() {
            if wanted[at] {
                self.instances[at].callees.iter().for_each(|callee| wanted[*callee] = true);
            }
        }
        (0..wanted.len()).filter(|at| wanted[*at]).collect()
    }

    /// The instance that `name` names.
    pub fn position(&self, name: &Var) -> Option<usize> {
        // Names are made in the order of the instances.
        self.instances.binary_search_by(|instance| instance.function.name.cmp(name)).ok()
    }

    /// The sizes of the calls that the root makes of itself at `key`, without following them.
    pub fn split(&self, key: &Key) -> Option<Vec<Vec<i128>>> {
        let (body, facts) = self.body(&self.root, key);
        let mut sizes = Vec::new();
        each_stmt(&body, &mut |stmt| {
            if let Some((_, args)) = stmt.as_call().filter(|(callee, _)| **callee == self.root.inner) {
                sizes.push(self.key(&self.root, args, &facts).and_then(|key| self.sizes(&key)));
            }
        });
        sizes.into_iter().collect()
    }

    /// The instance for `key`, if every call that leads back to its function has one too, without a cycle.
    pub fn instance(&mut self, key: &Key) -> Option<usize> {
        if let Some(known) = self.index.get(key) {
            return *known;
        }
        if self.depth >= limits::DEPTH || self.index.len() >= limits::INSTANCES {
            return None;
        }
        self.index.insert(key.clone(), None);
        self.depth += 1;
        let made = self.make(key);
        self.depth -= 1;
        self.instances.push(made?);
        self.index.insert(key.clone(), Some(self.instances.len() - 1));
        Some(self.instances.len() - 1)
    }

    fn body(&self, member: &Member, key: &Key) -> (Block, Facts) {
        let facts = key.facts(&member.params);
        let body = substitute(&member.body, &key.values(&member.params));
        let body = reduce::step(self.program, &facts, &body, limits::SHORT_LOOP);
        let recurses =
            &mut |stmt: &Stmt| stmt.as_call().is_some_and(|(callee, _)| member.recurses(self.program, callee));
        let calls_in_loop = any_stmt(
            &body,
            &mut |stmt| matches!(&stmt.kind, StmtKind::Loop(looped) if any_stmt(&looped.body, recurses)),
        );
        (if calls_in_loop { reduce::step(self.program, &facts, &body, limits::LOOP_OF_CALLS) } else { body }, facts)
    }

    fn make(&mut self, key: &Key) -> Option<Instance> {
        let member = self.members.get(&key.function).ok()?;
        let (body, facts) = self.body(&member, key);
        let (mut callees, mut originals, mut closed) = (Vec::new(), BTreeMap::new(), true);
        let body = map_stmts(&body, &mut |stmt| {
            vec![stmt.map_own_exprs(&mut |expr| {
                let Some((callee, args)) = expr.as_call().filter(|(f, _)| closed && member.recurses(self.program, f))
                else {
                    return expr.clone();
                };
                let leads_back = *callee == member.inner || self.program.group(&member.name).contains(callee);
                let Some((at, call)) = self.call(&member, callee, args, &facts) else {
                    closed &= !leads_back;
                    return expr.clone();
                };
                callees.push(at);
                if !leads_back {
                    originals.insert(call.clone(), expr.clone());
                }
                call
            })]
        });
        let numbers: String = key.numbers().map(|number| format!("_{number}").replace('-', "minus")).collect();
        let params = key.free(&member.params);
        let name = Var::helper(&format!("{}{numbers}", member.name.name()), &member.result, &params);
        let values = key.values(&member.params);
        let values =
            values.iter().map(|(param, value)| format!("{} = {}", param.name(), crate::print::expression(value)));
        let comment = format!("{} where {}.", member.name.name(), values.collect::<Vec<_>>().join(", "));
        let function = Function::helper(&name, params, body, comment);
        closed.then(|| Instance { key: key.clone(), function, facts, callees, originals })
    }

    /// A call in `caller` as the call of an instance.
    fn call(&mut self, caller: &Member, callee: &Var, args: &[Expr], facts: &Facts) -> Option<(usize, Expr)> {
        let member = self.members.get(if *callee == caller.inner { &caller.name } else { callee }).ok()?;
        let args = if *callee == caller.inner { args.to_vec() } else { member.arguments(self.program, args, facts)? };
        let key = self.key(&member, &args, facts)?;
        let at = self.instance(&key)?;
        Some((at, Expr::call(&self.instances[at].function.name, key.free(&args))))
    }

    fn key(&self, member: &Member, args: &[Expr], facts: &Facts) -> Option<Key> {
        let mut known = vec![Known::Free; member.params.len()];
        if args.len() != known.len() {
            return None;
        }
        if member.name == self.root.name {
            for measure in &self.measures {
                known[measure.fixed()] = measure.in_call(args, self.is_natural(measure), facts)?;
            }
        } else {
            other_sizes(member, args, facts, &mut known);
        }
        for flag in member.clues.flags.iter().copied() {
            if let (Known::Free, false, Some(value)) = (known[flag], is_base(&known, flag), args[flag].as_int()) {
                known[flag] = Known::Value(value);
            }
        }
        known.iter().any(|known| *known != Known::Free).then(|| Key { function: member.name.clone(), known })
    }
}

fn is_base(known: &[Known], at: usize) -> bool {
    known.iter().any(|known| matches!(known, Known::Above { base, .. } | Known::Times { base, .. } if *base == at))
}

/// Whatever is constant of all that might be the size of a function other than the root.
fn other_sizes(member: &Member, args: &[Expr], facts: &Facts, known: &mut [Known]) {
    for measure in &member.clues.measures {
        let (fixed, base) = match *measure {
            Measure::Span { low: base, .. } | Measure::Ratio { step: base, .. } => (measure.fixed(), Some(base)),
            _ => (measure.fixed(), None),
        };
        if known[fixed] != Known::Free || is_base(known, fixed) || base.is_some_and(|base| known[base] != Known::Free) {
            continue;
        }
        let unsigned = args[fixed].ty().as_int().is_some_and(|int| !int.signed);
        let mut naturals = [args[fixed].ty().is_int(), unsigned].into_iter();
        let constant = args[fixed].as_int().map(Known::Value);
        let found = constant.or_else(|| naturals.find_map(|natural| measure.in_call(args, natural, facts)));
        known[fixed] = found.unwrap_or(Known::Free);
    }
}
