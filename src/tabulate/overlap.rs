//! Whether a recursion solves the same subproblem twice.
//!
//! The bodies are run on large sample arguments along every path, without data. The calls overlap
//! if two that one path makes lead to a common call within a few levels. Data stands for a value of
//! its own (so the children of a tree node never meet) except where it sizes a step, and is 1 there
//! (so the choices of a knapsack do). Only profit depends on the answer, never correctness.

use super::limits;
use super::recurrence::{Recurrence, Site};
use crate::ir::{BinOp, Expr, ExprKind, Init, Stmt, StmtKind, UnOp, Var};
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

/// Rounds of a loop that are run.
const ROUNDS: usize = 3;

pub enum Overlap {
    Yes,
    /// No path makes a second call; the line of a first.
    Linear(u32),
    /// The line of a call that shares nothing with those before it.
    Disjoint(u32),
}

/// The search gives up after running `steps` statements, counted once for each path.
pub fn overlap(recurrence: &Recurrence, steps: usize) -> Overlap {
    let mut verdict = Overlap::Linear(0);
    // One of the two orders of the samples puts the ends of an interval the right way round.
    let has_order = recurrence.members.iter().any(|member| member.keys.len() > 1);
    for ascending in [true].into_iter().chain(has_order.then_some(false)) {
        let mut search = Search { recurrence, ascending, expanded: BTreeMap::new(), steps: Cell::new(steps / 2) };
        for member in 0..recurrence.members.len() {
            let keys = &recurrence.members[member].keys;
            let args = keys.iter().enumerate().map(|(at, key)| search.sample(key, at)).collect();
            for calls in search.paths(&Call { member, args }) {
                if search.meet(&calls) {
                    return Overlap::Yes;
                }
                verdict = match (verdict, calls.as_slice()) {
                    (Overlap::Linear(_), [_, second, ..]) => Overlap::Disjoint(second.line),
                    (Overlap::Linear(0), [only]) => Overlap::Linear(only.line),
                    (known, _) => known,
                };
            }
        }
    }
    verdict
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Value {
    /// An integer, an address, or the bits of a double.
    number: i64,
    /// It comes from data alone, and `number` only tells it from other data.
    data: bool,
}

impl Value {
    fn known(number: i64) -> Self {
        Self { number, data: false }
    }

    fn real(value: f64) -> Self {
        Self::known(value.to_bits() as i64)
    }

    fn data(parts: impl IntoIterator<Item = i64>) -> Self {
        let mix = |hash: u64, part: i64| (hash.rotate_left(29) ^ part as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Self { number: (parts.into_iter().fold(1, mix) >> 34) as i64, data: true }
    }

    /// As an operand beside something known.
    fn step(self) -> i64 {
        if self.data { 1 } else { self.number }
    }

    fn as_real(self) -> f64 {
        if self.data { 2.0 } else { f64::from_bits(self.number as u64) }
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Call {
    member: usize,
    args: Vec<Value>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Made {
    call: Call,
    line: u32,
    in_loop: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flow {
    On,
    Continue,
    Break,
    Return,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Path {
    calls: Vec<Made>,
    values: BTreeMap<Var, Value>,
    flow: Flow,
    loops: usize,
}

struct Search<'a> {
    recurrence: &'a Recurrence,
    ascending: bool,
    expanded: BTreeMap<Call, BTreeSet<Call>>,
    steps: Cell<usize>,
}

impl Search<'_> {
    fn sample(&self, var: &Var, at: usize) -> Value {
        let rank = if self.ascending { at } else { limits::MAX_KEY_WORDS.saturating_sub(at) } as i64;
        let number = 1_000_003 + rank * rank * 104_729 + rank * 1_299_709;
        if var.ty().is_floating() { Value::real(number as f64) } else { Value::known(number) }
    }

    /// The calls that each path through `call` makes.
    fn paths(&self, call: &Call) -> BTreeSet<Vec<Made>> {
        let member = &self.recurrence.members[call.member];
        let values = member.keys.iter().cloned().zip(call.args.iter().copied()).collect();
        let start = Path { calls: Vec::new(), values, flow: Flow::On, loops: 0 };
        self.block(&member.body, vec![start]).into_iter().map(|path| path.calls).collect()
    }

    fn meet(&mut self, calls: &[Made]) -> bool {
        if calls.len() < 2 {
            return false;
        }
        if self.follows_links(calls) {
            return true;
        }
        let mut seen = BTreeSet::new();
        calls.iter().any(|made| {
            let below = self.below(&made.call);
            let met = !seen.is_disjoint(&below);
            seen.extend(below);
            met
        })
    }

    /// Whether the calls go to indices that data names, as the edges of a graph do, other than to
    /// a fixed number of children.
    fn follows_links(&self, calls: &[Made]) -> bool {
        let linked = |made: &Made| {
            let keys = &self.recurrence.members[made.call.member].keys;
            keys.iter().zip(&made.call.args).any(|(key, arg)| key.ty().is_int() && arg.data)
                && keys.iter().all(|key| key.ty().is_int())
        };
        let beside_step = |made: &Made| made.call.args.len() == 1 && !calls.iter().all(linked);
        calls.iter().any(|made| linked(made) && (made.in_loop || beside_step(made)))
    }

    /// `call` and the calls of the next few levels.
    fn below(&mut self, call: &Call) -> BTreeSet<Call> {
        let mut all = BTreeSet::from([call.clone()]);
        let mut level = all.clone();
        for _ in 0..limits::OVERLAP_DEPTH {
            let next: BTreeSet<_> = level.iter().flat_map(|call| self.callees(call)).collect();
            level = next.into_iter().filter(|call| all.insert(call.clone())).collect();
        }
        all
    }

    fn callees(&mut self, call: &Call) -> BTreeSet<Call> {
        if !self.expanded.contains_key(call) && self.expanded.len() < limits::OVERLAP_CALLS {
            let callees = self.paths(call).into_iter().flatten().map(|made| made.call).collect();
            self.expanded.insert(call.clone(), callees);
        }
        self.expanded.get(call).cloned().unwrap_or_default()
    }

    fn block(&self, block: &[Stmt], mut paths: Vec<Path>) -> Vec<Path> {
        for stmt in block {
            if paths.is_empty() || self.steps.replace(self.steps.get().saturating_sub(paths.len())) == 0 {
                return Vec::new();
            }
            let (running, mut next): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| path.flow == Flow::On);
            next.extend(self.stmt(stmt, running));
            next.sort_by(|a, b| b.calls.len().cmp(&a.calls.len()).then_with(|| a.cmp(b)));
            next.dedup_by(|a, b| a.calls == b.calls && a.flow == b.flow);
            // Those that have yet to make their calls are worth as much as those that made many.
            if next.len() > limits::OVERLAP_PATHS {
                next.drain(limits::OVERLAP_PATHS / 2..next.len() - limits::OVERLAP_PATHS / 2);
            }
            paths = next;
        }
        paths
    }

    fn stmt(&self, stmt: &Stmt, mut paths: Vec<Path>) -> Vec<Path> {
        match &stmt.kind {
            StmtKind::If(_, yes, no) => return [self.block(yes, paths.clone()), self.block(no, paths)].concat(),
            StmtKind::Scope(block) => return self.block(block, paths),
            StmtKind::Switch(_, block) => {
                let is_case = |at: &usize| matches!(block[*at].kind, StmtKind::Case(..) | StmtKind::Default);
                let cases = (0..block.len()).filter(is_case).flat_map(|at| self.block(&block[at..], paths.clone()));
                return cases.map(|path| path.resumed(Flow::Break)).collect();
            }
            StmtKind::Loop(looped) => {
                let mut done = Vec::new();
                for _ in 0..ROUNDS {
                    let ends = |path: &Path| path.flow != Flow::On || path.eval(&looped.condition) == Value::known(0);
                    let (ended, mut running): (Vec<_>, Vec<_>) = paths.into_iter().partition(ends);
                    done.extend(ended);
                    running.iter_mut().for_each(|path| path.loops += 1);
                    running = self.block(&looped.body, running);
                    running.iter_mut().for_each(|path| path.loops -= 1);
                    paths = self.block(&looped.step, running.into_iter().map(|p| p.resumed(Flow::Continue)).collect());
                }
                return done.into_iter().chain(paths).map(|path| path.resumed(Flow::Break)).collect();
            }
            _ => {}
        }
        for path in &mut paths {
            match (self.recurrence.site(stmt), &stmt.kind) {
                (Some(site), _) => path.call(&site, stmt.line),
                (_, StmtKind::Declare(var, Some(Init::Value(value)))) => path.set(var, value),
                (_, StmtKind::Assign(target, value)) => {
                    target.as_var().into_iter().for_each(|var| path.set(var, value))
                }
                (_, StmtKind::Return(_)) => path.flow = Flow::Return,
                (_, StmtKind::Break) => path.flow = Flow::Break,
                (_, StmtKind::Continue) => path.flow = Flow::Continue,
                _ => {}
            }
        }
        paths
    }
}

fn spelled(text: &str) -> impl Iterator<Item = i64> {
    text.bytes().map(i64::from)
}

impl Path {
    fn resumed(self, after: Flow) -> Self {
        if self.flow == after { Self { flow: Flow::On, ..self } } else { self }
    }

    fn set(&mut self, var: &Var, value: &Expr) {
        self.values.insert(var.clone(), self.eval(value));
    }

    fn call(&mut self, site: &Site, line: u32) {
        let call = Call { member: site.callee, args: site.args.iter().map(|arg| self.eval(arg)).collect() };
        self.calls.push(Made { call, line, in_loop: self.loops > 0 });
        self.values.insert(site.result.clone(), Value::known(1));
    }

    fn eval(&self, expr: &Expr) -> Value {
        let parts: Vec<_> = expr.children().into_iter().map(|child| self.eval(child)).collect();
        let opaque = |tag: &str| Value::data(spelled(tag).chain(parts.iter().map(|part| part.number)));
        match (expr.kind(), parts.as_slice()) {
            (ExprKind::Int(value), _) => Value::known(*value as i64),
            (ExprKind::Float(text), _) => {
                Value::real(text.trim_end_matches(['f', 'F', 'l', 'L']).parse().unwrap_or(2.0))
            }
            (ExprKind::Var(var), _) => self.values.get(var).copied().unwrap_or_else(|| opaque(var.name())),
            (ExprKind::Member(_, name), _) => opaque(name),
            (ExprKind::AddrOf(place), _) if matches!(place.kind(), ExprKind::Deref(_)) => {
                self.eval(place.children()[0])
            }
            (ExprKind::Cast(from), [value]) => match (from.ty().is_floating(), expr.ty().is_floating()) {
                (false, true) if !value.data => Value::real(value.number as f64),
                (true, false) if !value.data => Value::known(value.as_real() as i64),
                _ => *value,
            },
            (ExprKind::Cond(..), [test, yes, no]) => *if test.number != 0 { yes } else { no },
            (ExprKind::Offset(..), [base, _]) if base.data => opaque("+"),
            (ExprKind::Deref(_) | ExprKind::Call(..) | ExprKind::Compound(_), _) => opaque("*"),
            _ if parts.iter().all(|part| part.data) => opaque("?"),
            (ExprKind::Unary(UnOp::Neg, _), [a]) if expr.ty().is_floating() => Value::real(-a.as_real()),
            (ExprKind::Unary(UnOp::Neg, _), [a]) => Value::known(a.number.wrapping_neg()),
            (ExprKind::Unary(UnOp::BitNot, _), [a]) => Value::known(!a.number),
            (ExprKind::Unary(UnOp::Not, _), [a]) => Value::known((a.number == 0).into()),
            (ExprKind::Binary(op, ..), [a, b]) if (op.is_comparison() || op.is_logical()) && (a.data || b.data) => {
                opaque("<")
            }
            (ExprKind::Binary(op, left, _), [a, b]) if left.ty().is_floating() => real(*op, a.as_real(), b.as_real()),
            (ExprKind::Binary(_, left, right), [a, b])
                if a.data && right.as_int().is_some() || b.data && left.as_int().is_some() =>
            {
                opaque("#")
            }
            (ExprKind::Binary(op, ..), [a, b]) => Value::known(integer(*op, a.step(), b.step())),
            (ExprKind::Offset(..), [a, b]) => Value::known(a.number.wrapping_add(b.step())),
            (ExprKind::Distance(..), [a, b]) => Value::known(a.number.wrapping_sub(b.step())),
            _ => opaque("!"),
        }
    }
}

fn real(op: BinOp, a: f64, b: f64) -> Value {
    match op {
        BinOp::Add => Value::real(a + b),
        BinOp::Sub => Value::real(a - b),
        BinOp::Mul => Value::real(a * b),
        BinOp::Div => Value::real(a / b),
        _ => Value::known(integer(op, a as i64, b as i64)),
    }
}

fn integer(op: BinOp, a: i64, b: i64) -> i64 {
    op.apply(a.into(), b.into(), 64).unwrap_or(0) as i64
}
