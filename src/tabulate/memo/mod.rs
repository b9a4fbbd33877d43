//! Memoisation on demand, for any pure recurrence.
//!
//! The bodies become one function that keeps suspended calls on the heap, so depth costs no stack:
//!
//! ```c
//! long a = f(n - 1);      if (!f_find(&store, n - 1, &value)) {
//!                             top->site = 1; top->n = n; top++;
//!                             n = n - 1; goto f;
//!                         resume1:
//!                             n = top->n;
//!                         }
//!                         a = value;
//! ```
//!
//! It evaluates the calls that the original evaluates, in the same order, less the repeats. So
//! nothing has to be proved about them but purity.

mod frame;
mod key;
mod store;

pub use key::word_count;

use super::code::{self, Output, add, eq, field, goto, gt, label, lt, ret, values};
use super::limits;
use super::locals::Locals;
use super::probe::Probe;
use super::recurrence::{Recurrence, Site};
use crate::ir::{
    Block, Expr, ExprKind, Init, Inlining, Stmt, StmtKind, Type, TypeKind, Var, each_stmt, map_stmts, size_of,
    substitute,
};
use key::Keys;
use std::collections::{BTreeMap, BTreeSet};
use store::Store;

/// `int memo(context..., keys..., steps, room, result *)`: 1 unless it runs out of steps or memory.
/// It remembers at most `room` results.
pub struct Memo(Var);

impl Memo {
    pub fn new(recurrence: &Recurrence, probe: &Probe, out: &mut Output) -> Self {
        Self(Machine::new(recurrence, out).define(probe, out))
    }

    pub fn call(&self, recurrence: &Recurrence, steps: Expr, room: Expr, result: Expr) -> Expr {
        Expr::call(&self.0, values(&recurrence.params(recurrence.root())).into_iter().chain([steps, room, result]))
    }

    /// The call that has no limit.
    pub fn run(&self, recurrence: &Recurrence, args: Vec<Expr>, result: Expr) -> Expr {
        Expr::call(&self.0, args.into_iter().chain([unlimited(recurrence), unlimited(recurrence), result]))
    }
}

fn unlimited(recurrence: &Recurrence) -> Expr {
    Expr::int(-1, &recurrence.target.wide(false))
}

/// `ty` without any `const` that would forbid copying into it.
fn writable(ty: &Type) -> Type {
    match ty.kind() {
        TypeKind::Array(element, length) => Type::new(TypeKind::Array(writable(element), length.clone())),
        _ => ty.unqualified(),
    }
}

struct Machine<'a> {
    recurrence: &'a Recurrence,
    keys: Keys,
    store_kind: Store,
    store: Var,
    /// The result of the call that has just ended.
    value: Var,
    steps: Var,
    /// For each member, where a call starts and where it ends.
    entries: Vec<Var>,
    exits: Vec<Var>,
    stop: Var,
    /// The declarations of all locals, and the variable that stands for each.
    declarations: Block,
    hoisted: BTreeMap<Var, Var>,
    /// By a call's result: what is kept while it runs, under which name in a frame.
    kept: BTreeMap<Var, Vec<(Var, String)>>,
    /// The first, the next free and the end of the frames.
    stack: [Var; 3],
    deepen: Var,
    resumes: Vec<Var>,
}

impl<'a> Machine<'a> {
    fn new(recurrence: &'a Recurrence, out: &mut Output) -> Self {
        let (name, target, members) = (recurrence.name(), &recurrence.target, &recurrence.members);
        let value = match members.iter().all(|member| member.result() == recurrence.root().result()) {
            true => recurrence.root().result(),
            false => {
                let fields = members.iter().enumerate().map(|(at, member)| (format!("of{at}"), member.result()));
                out.record(&format!("{name}_value"), true, fields)
            }
        };
        let keys = Keys::new(recurrence, out);
        let store_kind = Store::new(name, keys.words, &value, target, out);
        let (declarations, hoisted) = hoist(recurrence);
        let (kept, fields) = frame_layout(recurrence, &hoisted);
        let frame = out.record(&format!("{name}_frame"), false, fields);
        Self {
            recurrence,
            keys,
            store: Var::local("store", &store_kind.ty),
            store_kind,
            value: Var::local("value", &value),
            steps: Var::local("steps", &target.wide(false)),
            entries: members.iter().map(|member| Var::label(&member.helper_name("start"))).collect(),
            exits: members.iter().map(|member| Var::label(&member.helper_name("end"))).collect(),
            stop: Var::label("stop"),
            declarations,
            hoisted,
            kept,
            stack: ["stack", "top", "end"].map(|name| Var::local(name, &frame.pointer())),
            deepen: deepen(recurrence, &frame, out),
            resumes: Vec::new(),
        }
    }

    fn value_of(&self, member: usize) -> Expr {
        let shared = *self.value.ty() == self.recurrence.members[member].result();
        if shared { self.value.expr() } else { field(&self.value, &format!("of{member}")) }
    }

    fn define(mut self, probe: &Probe, out: &mut Output) -> Var {
        let (recurrence, word) = (self.recurrence, self.steps.ty().clone());
        let [room, review] = ["room", "review"].map(|name| Var::local(name, &word));
        let result = Var::local("result", &recurrence.root().result().pointer());
        let (done, unwind) = (Var::local("done", &Type::int()), Var::label("unwind"));
        let finish = |value: Expr, stop: &Var| {
            vec![Stmt::assign(result.expr().deref(), value), Stmt::assign(&done, 1), goto(stop)]
        };
        let first: Vec<_> =
            recurrence.root().keys.iter().map(|key| Var::local(&format!("first_{}", key.name()), key.ty())).collect();
        let [stack, top, _] = self.stack.clone();

        let mut body: Block =
            first.iter().zip(&recurrence.root().keys).map(|(to, key)| Stmt::define(to, key)).collect();
        body.extend(recurrence.members[1..].iter().flat_map(|member| &member.keys).map(code::zeroed));
        body.append(&mut self.declarations);
        body.extend([&self.store, &self.value, &done].into_iter().chain(&self.stack).map(code::zeroed));
        let first_review = Expr::int(limits::FIRST_REVIEW, &word);
        body.push(Stmt::define(
            &review,
            eq(&self.steps, unlimited(recurrence)).select(first_review, unlimited(recurrence)),
        ));
        body.push(self.grow());
        for at in 0..recurrence.members.len() {
            let called = recurrence.sites().any(|(_, site)| site.callee == at);
            body.extend(called.then(|| label(&self.entries[at])));
            body.extend(self.member(at));
            body.push(label(&self.exits[at]));
            if !recurrence.is_inner_loop(at) {
                body.push(Stmt::when(lt(field(&self.store, "total"), &room), self.remember(at)));
            }
            body.extend((at + 1 < recurrence.members.len()).then(|| goto(&unwind)));
        }
        body.extend((recurrence.members.len() > 1).then(|| label(&unwind)));
        body.push(Stmt::when(eq(&top, &stack), finish(self.value_of(0), &self.stop)));

        // Without repeats a memo only wastes time and memory, so the recursion gets further chances.
        let total = field(&self.store, "total").cast(&word);
        let args = [values(&recurrence.context), values(&first)].concat();
        let calls = &total * Expr::int(limits::REVIEW_CALLS, &word);
        let retry = probe.attempt(0, args, calls, |value| finish(value.expr(), &self.stop));
        let rarely_hit = lt(unlimited(recurrence) - &self.steps, &total + &total / 8);
        let reviewed = vec![Stmt::assign(&review, &review * 4), Stmt::when(rarely_hit, retry)];
        let full = vec![Stmt::when(gt(field(&self.store, "hashed"), &review), reviewed), self.grow()];
        body.push(Stmt::when(Store::is_full(&self.store.expr()), full));

        body.push(add(&top, -1));
        body.extend(self.dispatch());
        body.push(label(&self.stop));
        body.extend(Store::release(&self.store.expr()));
        body.extend([code::free(&stack), ret(&done)]);
        let params = [recurrence.params(recurrence.root()), vec![self.steps, room, result]].concat();
        let comment = "Solves each subproblem once, on demand; 0 if it runs out of steps or memory.";
        let name = out.define(&recurrence.root().helper_name("memo"), &Type::int(), params, body, comment);
        out.inlining(Inlining::Never);
        name
    }

    fn grow(&self) -> Stmt {
        let grown = Expr::call(&self.store_kind.grow, [self.store.expr().address()]);
        Stmt::when(grown.negated(), vec![goto(&self.stop)])
    }

    fn remember(&self, member: usize) -> Block {
        let key = self.keys.of(member, &values(&self.recurrence.members[member].keys));
        let args = [vec![self.store.expr().address()], key, vec![self.value.expr()]].concat();
        vec![Stmt::eval(Expr::call(&self.store_kind.put, args)), add(field(&self.store, "total"), 1)]
    }

    /// Goes on with the call in the top frame.
    fn dispatch(&self) -> Block {
        let site = field(&self.stack[1], "site");
        let jump = |(at, resume): (usize, &Var)| match at + 1 == self.resumes.len() {
            true => goto(resume),
            false => Stmt::when(eq(&site, at as i32), vec![goto(resume)]),
        };
        self.resumes.iter().enumerate().map(jump).collect()
    }

    fn member(&mut self, at: usize) -> Block {
        let (recurrence, target) = (self.recurrence, &self.recurrence.target);
        let stand_ins = self.hoisted.iter().map(|(local, hoisted)| (local.clone(), hoisted.expr())).collect();
        map_stmts(&substitute(&recurrence.members[at].body, &stand_ins), &mut |stmt| {
            if let Some(site) = recurrence.site(&stmt) {
                return self.call(&site);
            }
            match &stmt.kind {
                StmtKind::Return(Some(value)) => vec![Stmt::assign(self.value_of(at), value), goto(&self.exits[at])],
                StmtKind::Declare(var, init) => match (self.hoisted.get(var), init) {
                    (Some(local), Some(Init::Value(value))) if !var.ty().is_array() => vec![Stmt::assign(local, value)],
                    (Some(local), Some(_)) => {
                        vec![Stmt::scope(vec![stmt.clone(), code::copy(local.expr(), var.expr(), target)])]
                    }
                    _ => Vec::new(),
                },
                _ => vec![stmt],
            }
        })
    }

    fn call(&mut self, site: &Site) -> Block {
        let (target, [stack, top, end]) = (&self.recurrence.target, &self.stack);
        let (resume, kept) = (Var::label("resume"), &self.kept[site.result]);
        let (wider, depth) = (Var::local("wider", stack.ty()), Var::local("depth", &target.size_t()));
        let deepen = vec![
            Stmt::define(&depth, stack.expr().select(distance(top, stack, &target.ptrdiff_t()), 0)),
            Stmt::define(&wider, Expr::call(&self.deepen, [stack.expr(), depth.expr()])),
            Stmt::when(wider.expr().negated(), vec![goto(&self.stop)]),
            Stmt::assign(stack, &wider),
            Stmt::assign(top, stack.expr().offset(&depth)),
            Stmt::assign(end, stack.expr().offset(frames_after(&depth))),
        ];
        let mut miss =
            vec![Stmt::when(eq(top, end), deepen), Stmt::assign(field(top, "site"), self.resumes.len() as i32)];
        miss.extend(kept.iter().map(|(var, name)| code::copy(field(top, name), var.expr(), target)));
        miss.push(add(top, 1));
        miss.push(Stmt::scope(code::assign_all(&self.recurrence.members[site.callee].keys, site.args)));
        miss.extend([goto(&self.entries[site.callee]), label(&resume)]);
        miss.extend(kept.iter().map(|(var, name)| code::copy(var.expr(), field(top, name), target)));
        self.resumes.push(resume);
        let is_new = (!self.recurrence.is_inner_loop(site.callee)).then(|| {
            let key = self.keys.of(site.callee, site.args);
            let args = [vec![self.store.expr().address()], key, vec![self.value.expr().address()]].concat();
            Expr::call(&self.store_kind.find, args).negated()
        });
        vec![
            add(&self.steps, -1),
            Stmt::when(eq(&self.steps, 0), vec![goto(&self.stop)]),
            Stmt::when(Expr::all(is_new), miss),
            Stmt::assign(&self.hoisted[site.result], self.value_of(site.callee)),
        ]
    }
}

fn distance(to: &Var, from: &Var, ty: &Type) -> Expr {
    Expr::new(ExprKind::Distance(to.expr(), from.expr()), ty.clone())
}

fn frames_after(depth: &Var) -> Expr {
    depth * 2 + Expr::int(limits::FIRST_FRAMES, depth.ty())
}

/// `frame *deepen(frame *stack, size_t depth)`: a larger copy of a full stack, or null.
fn deepen(recurrence: &Recurrence, frame: &Type, out: &mut Output) -> Var {
    let target = &recurrence.target;
    let [stack, wider] = ["stack", "wider"].map(|name| Var::local(name, &frame.pointer()));
    let depth = Var::local("depth", &target.size_t());
    let moved =
        vec![code::copy_bytes(wider.expr(), stack.expr(), &depth * size_of(target, frame), target), code::free(&stack)];
    let body = vec![
        Stmt::when(gt(frames_after(&depth), code::most_objects(frame, target)), vec![ret(code::zero(stack.ty()))]),
        Stmt::define(&wider, code::allocate(frame, frames_after(&depth), target)),
        Stmt::when(Expr::all([wider.expr(), stack.expr()]), moved),
        ret(&wider),
    ];
    let name = format!("{}_deepen", recurrence.name());
    let name = out.define(&name, wider.ty(), vec![stack, depth], body, "Moves the suspended calls to a larger block.");
    out.inlining(Inlining::Never);
    name
}

/// Moves every declaration to the top, since a resumed call jumps into the middle of its scope.
/// What is constant moves as it is; every other local gets a stand-in that can be assigned to.
fn hoist(recurrence: &Recurrence) -> (Block, BTreeMap<Var, Var>) {
    let (mut declarations, mut hoisted) = (Vec::new(), BTreeMap::new());
    for member in &recurrence.members {
        let locals = Locals::of(&member.body);
        each_stmt(&member.body, &mut |stmt| {
            let StmtKind::Declare(var, init) = &stmt.kind else { return };
            let literal = |expr: &Expr| !expr.any(&mut |part| part.as_var().is_some());
            let constant =
                !locals.changes(var) && init.as_ref().is_some_and(|init| init.exprs().into_iter().all(literal));
            if !var.is_local() || constant && var.ty().is_array() {
                return declarations.push(stmt.clone());
            }
            let stand_in = Var::local(var.name(), &writable(var.ty()));
            declarations.push(code::zeroed(&stand_in));
            hoisted.insert(var.clone(), stand_in);
        });
    }
    (declarations, hoisted)
}

type Kept = BTreeMap<Var, Vec<(Var, String)>>;

/// What each call keeps, and the fields of a frame. Calls share the fields of a type.
fn frame_layout(recurrence: &Recurrence, hoisted: &BTreeMap<Var, Var>) -> (Kept, Vec<(String, Type)>) {
    let (mut kept, mut fields) = (Kept::new(), Vec::<(String, Type)>::new());
    for member in &recurrence.members {
        for (result, live) in frame::live_across_calls(recurrence, &member.body) {
            let mut taken = BTreeSet::new();
            let mut place = |var: &Var| {
                let free = (0..fields.len()).find(|at| fields[*at].1 == *var.ty() && !taken.contains(at));
                let at = free.unwrap_or_else(|| {
                    fields.push((format!("kept{}", fields.len()), var.ty().clone()));
                    fields.len() - 1
                });
                taken.insert(at);
                (var.clone(), fields[at].0.clone())
            };
            let vars = member.keys.iter().chain(live.iter().filter_map(|var| hoisted.get(var)));
            kept.insert(result, vars.map(&mut place).collect());
        }
    }
    fields.push(("site".to_owned(), Type::int()));
    fields.sort_by_key(|(_, ty)| std::cmp::Reverse(recurrence.target.size_of(ty).unwrap_or(u64::MAX)));
    (kept, fields)
}
