//! Pure functions that call each other, as equations over what changes from call to call.
//!
//! Parameters that every call passes on unchanged are the *context*; the others are a member's
//! *keys*. Since no member writes anything that outlives it, memory is the same throughout one
//! outermost call, and a result depends on the keys alone.

use super::code;
use super::flatten;
use super::limits;
use super::locals::{Locals, without_casts};
use super::memo::word_count;
use super::prepare;
use crate::analysis::{Library, Program, has_const_member, library};
use crate::ir::{
    Block, Expr, Function, Init, Refusal, Stmt, StmtKind, Target, Type, Var, any_stmt, each_stmt, map_stmts, substitute,
};
use std::collections::BTreeMap;

#[derive(Clone)]
pub struct Member {
    /// A function of the keys alone, named as the user's.
    pub name: Var,
    /// They are never assigned to.
    pub keys: Vec<Var>,
    /// In normal form. Every path returns, and every call of a member is a [`Site`].
    pub body: Block,
}

impl Member {
    pub fn result(&self) -> Type {
        self.name.ty().signature().map_or_else(Type::void, |signature| signature.result.clone())
    }

    pub fn helper_name(&self, role: &str) -> String {
        format!("{}_{role}", self.name.name())
    }
}

/// `T result = member(args);`, where nothing else sets `result`.
pub struct Site<'a> {
    pub callee: usize,
    pub args: &'a [Expr],
    pub result: &'a Var,
}

#[derive(Clone)]
pub struct Recurrence {
    pub context: Vec<Var>,
    /// The first is the function to rewrite.
    pub members: Vec<Member>,
    pub target: Target,
    /// Whether a body made one call twice, as a macro does. It no longer does.
    pub repeated: bool,
}

impl Recurrence {
    /// The recurrence of `functions`, which are in normal form and all reachable from the first;
    /// and the values of [`Recurrence::params`], in terms of that one's parameters.
    pub fn new(program: &Program, written: &[Function]) -> (Self, Vec<Expr>) {
        let mut functions = flatten::inlined(program, written);
        let whole = sources(&functions);
        let own = functions[0].params.iter().cloned().zip(code::values(&written[0].params)).collect();
        let arguments = flatten::split_structs(program, &mut functions, &|at, position| whole[at][position].is_none());
        let (recurrence, positions) = Self::of_flat(&functions, program.target());
        (recurrence, positions.iter().map(|at| arguments[*at].substitute(&own)).collect())
    }

    /// Takes `functions` as they are. Also gives the position of each of [`Recurrence::params`] among the first function's.
    pub fn of_flat(functions: &[Function], target: &Target) -> (Self, Vec<usize>) {
        let sources = sources(functions);
        let root = &functions[0];
        let (fixed, varying): (Vec<_>, Vec<_>) = (0..root.params.len()).partition(|at| sources[0][*at].is_some());
        let context: BTreeMap<_, _> = fixed.iter().map(|at| (*at, assignable(&root.params[*at]))).collect();
        let head = |(function, sources): (&Function, &Vec<Option<usize>>)| {
            let keys: Vec<_> = select(&function.params, sources).iter().map(assignable).collect();
            Member { name: Var::helper(function.name.name(), &function.result(), &keys), keys, body: Vec::new() }
        };
        let mut members: Vec<_> = functions.iter().zip(&sources).map(head).collect();
        let names: Vec<_> = members.iter().map(|member| member.name.clone()).collect();
        let mut repeated = false;
        let as_site = &mut |stmt: Stmt| {
            let call = stmt.as_call().and_then(|(f, args)| Some((functions.iter().position(|g| g.name == *f)?, args)));
            let Some((callee, args)) = call else { return vec![stmt] };
            site(&stmt, Expr::call(&names[callee], select(args, &sources[callee])))
        };
        for ((member, function), sources) in members.iter_mut().zip(functions).zip(&sources) {
            let mut keys = member.keys.iter();
            let value = |(param, source): (&Var, &Option<usize>)| {
                Some((param.clone(), source.map(|at| &context[&at]).or_else(|| keys.next())?.expr().cast(param.ty())))
            };
            let values = function.params.iter().zip(sources).filter_map(value).collect();
            let body = map_stmts(&substitute(&function.body, &values), as_site);
            let (body, had_repeats) = prepare::body(&body, &member.result(), &names);
            (member.body, repeated) = (body, repeated || had_repeats);
        }
        (
            Self { context: context.into_values().collect(), members, target: target.clone(), repeated },
            [fixed, varying].concat(),
        )
    }

    pub fn root(&self) -> &Member {
        &self.members[0]
    }

    pub fn name(&self) -> &str {
        self.root().name.name()
    }

    pub fn params(&self, member: &Member) -> Vec<Var> {
        [self.context.as_slice(), &member.keys].concat()
    }

    pub fn site<'s>(&self, stmt: &'s Stmt) -> Option<Site<'s>> {
        let (StmtKind::Declare(result, _), Some((name, args))) = (&stmt.kind, stmt.as_call()) else { return None };
        Some(Site { callee: self.members.iter().position(|member| member.name == *name)?, args, result })
    }

    /// Every call, with the member that makes it.
    pub fn sites(&self) -> impl Iterator<Item = (usize, Site<'_>)> {
        let mut all = Vec::new();
        for (at, member) in self.members.iter().enumerate() {
            each_stmt(&member.body, &mut |stmt| all.extend(self.site(stmt).map(|site| (at, site))));
        }
        all.into_iter()
    }

    /// Whether a member is a loop of the first, written as a recursion: it has more keys, and calls
    /// itself in one place. Its calls are hardly ever repeated.
    pub fn is_inner_loop(&self, at: usize) -> bool {
        let calls =
            |callee: usize| self.sites().filter(|(caller, site)| *caller == at && site.callee == callee).count();
        let has_loop = any_stmt(&self.members[at].body, &mut |stmt| matches!(stmt.kind, StmtKind::Loop(_)));
        self.members.len() == 2
            && self.members[at].keys.len() > self.root().keys.len()
            && calls(at) == 1
            && calls(0) > 0
            && !has_loop
    }

    pub fn calls_in(&self, block: &[Stmt]) -> bool {
        any_stmt(block, &mut |stmt| self.site(stmt).is_some())
    }

    /// Refuses what a call's keys cannot identify, and what a suspended call cannot keep.
    pub fn admit(&self) -> Result<(), Refusal> {
        for member in &self.members {
            let mut words = 0;
            for key in &member.keys {
                let reason = || format!("'{}' changes from call to call, and its type cannot be a key", key.name());
                words +=
                    word_count(key).filter(|_| !has_const_member(key.ty())).ok_or_else(|| Refusal::new(0, reason()))?;
            }
            if words > limits::MAX_KEY_WORDS {
                return Err(Refusal::new(0, "too many values change from call to call"));
            }
            let (escapes, mut fault) = (Locals::of(&member.body).any_escapes(), None);
            each_stmt(&member.body, &mut |stmt| {
                let holds_pointer = |arg: &Expr| !arg.ty().is_arithmetic();
                let reason = match &stmt.kind {
                    StmtKind::Declare(_, Some(Init::Length(_))) => "it declares a variable-length array",
                    StmtKind::Declare(var, _) if var.is_local() && has_const_member(var.ty()) => {
                        "it declares a struct with a const member"
                    }
                    _ if escapes && self.site(stmt).is_some_and(|site| site.args.iter().any(holds_pointer)) => {
                        "this call may be given the address of a local"
                    }
                    _ => return,
                };
                fault.get_or_insert(Refusal::new(stmt.line, reason));
            });
            fault.map_or(Ok(()), Err)?;
        }
        Ok(())
    }
}

/// Whether `stmt` is a call that ends the program.
pub fn aborts(program: &Program, stmt: &Stmt) -> bool {
    stmt.as_call().is_some_and(|(callee, _)| library(program.unit, callee) == Some(Library::Aborts))
}

fn assignable(param: &Var) -> Var {
    Var::local(param.name(), param.ty())
}

/// Those of `items` that stand for keys.
fn select<T: Clone>(items: &[T], sources: &[Option<usize>]) -> Vec<T> {
    items.iter().zip(sources).filter(|(_, source)| source.is_none()).map(|(item, _)| item.clone()).collect()
}

/// `stmt`, which is a call, making `call` in its place by way of a [`Site`].
fn site(stmt: &Stmt, call: Expr) -> Block {
    let name = match &stmt.kind {
        StmtKind::Declare(var, _) => var.name(),
        _ => "part",
    };
    let result = Var::local(name, call.ty());
    let rest =
        stmt.clone().map_own_exprs(&mut |expr| if expr.as_call().is_some() { result.expr() } else { expr.clone() });
    let mut block = vec![Stmt::define(&result, call).at(stmt.line)];
    block.extend((!matches!(rest.kind, StmtKind::Eval(_))).then_some(rest));
    block
}

/// For each parameter of each function: the parameter of the first that it always equals, if any.
fn sources(functions: &[Function]) -> Vec<Vec<Option<usize>>> {
    // A function that no call has reached yet has no row.
    let mut rows: Vec<Option<Vec<Option<usize>>>> = vec![None; functions.len()];
    rows[0] = Some((0..functions[0].params.len()).map(Some).collect());
    loop {
        let before = rows.clone();
        for (function, row) in functions.iter().zip(&before) {
            let (Some(row), locals) = (row, Locals::of(&function.body)) else { continue };
            let source = |arg: &Expr| {
                let param = without_casts(arg).as_var().filter(|var| !locals.changes(var))?;
                row[function.params.iter().position(|own| own == param)?]
            };
            each_stmt(&function.body, &mut |stmt| {
                let Some((callee, args)) = stmt.as_call() else { return };
                let Some(at) = functions.iter().position(|known| known.name == *callee) else { return };
                let passed: Vec<_> = args.iter().map(source).collect();
                let known = rows[at].get_or_insert_with(|| passed.clone());
                known.iter_mut().zip(passed).for_each(|(known, passed)| *known = known.filter(|_| *known == passed));
            });
        }
        if rows == before {
            break;
        }
    }
    let fixed = rows[0].clone().unwrap_or_default();
    let row = |(row, function): (Option<Vec<Option<usize>>>, &Function)| {
        let row = row.unwrap_or_else(|| vec![None; function.params.len()]);
        row.into_iter().map(|source| source.filter(|at| fixed[*at].is_some())).collect()
    };
    rows.into_iter().zip(functions).map(row).collect()
}
