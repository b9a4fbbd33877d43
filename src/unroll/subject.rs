//! A recursive function, restated so that it depends on nothing but scalars that it never assigns.
//!
//! ```text
//! void f(const View *v) {                        void f(double *v_data, int v_n, int stride) {
//!     View low = half(v); ... stride ...    =>       ... stride ...
//!     f(&low);                                       f(v_data, v_n / 2, stride);
//! }                                              }
//! ```
//!
//! Helpers and the other members of a mutual recursion are inlined, and loops of calls written out.

use crate::analysis::effects::Region;
use crate::analysis::frozen::{freeze, pointer_to, thaw};
use crate::analysis::inline::inline_all;
use crate::analysis::records::{of_new_scalars, plain_fields, scalars, split_arrays, split_records, with_parts};
use crate::analysis::simplify::{self, Effort};
use crate::analysis::structure::{jumps_out, nest_exits};
use crate::analysis::tables::fold_tables;
use crate::analysis::vars::{address_of, addressed, assigned, certainly_evaluated, declared, mentioned, rename, root};
use crate::analysis::{Facts, Program};
use crate::ir::{Block, Expr, ExprKind, Function, Refusal, Stmt, StmtKind, Type, Var};
use crate::ir::{any_expr, any_stmt, each_stmt, map_exprs, map_stmts};
use crate::tuning::{MOST_FORWARDED_NODES, MOST_INLINED_STATEMENTS};
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// What to do with the sizes and strides that lie in globals or behind pointers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Memory {
    /// They stay loads.
    Live,
    /// They become parameters, and [`Subject::frozen`] lists them.
    Frozen,
}

#[derive(Clone, Debug)]
pub struct Subject {
    /// What the recursive calls in `body` call. No function of this name exists.
    pub name: Var,
    pub params: Vec<Var>,
    /// In normal form.
    pub body: Block,
    pub result: Type,
    /// The value of each parameter, in terms of the user's parameters.
    pub arguments: Vec<Expr>,
    /// The parameters whose argument is a cell in memory. The subject does what the function does
    /// only if the call stores to none of these cells through a pointer.
    pub frozen: BTreeSet<Var>,
    /// Those of them behind a pointer that some calls never follow, so that it may be invalid.
    pub late: BTreeSet<Var>,
}

type Restated = Result<Rc<Subject>, Refusal>;

/// The subjects of one program, each made once.
pub struct Subjects<'a> {
    pub program: &'a Program<'a>,
    known: RefCell<BTreeMap<(Var, Memory), Restated>>,
}

impl<'a> Subjects<'a> {
    pub fn new(program: &'a Program<'a>) -> Self {
        Self { program, known: RefCell::default() }
    }

    pub fn get(&self, name: &Var, memory: Memory) -> Restated {
        let key = (name.clone(), memory);
        if let Some(known) = self.known.borrow().get(&key) {
            return known.clone();
        }
        let subject = match memory {
            Memory::Live => self.program.normal(name).and_then(|normal| Subject::live(self.program, &normal)),
            Memory::Frozen => self.get(name, Memory::Live).map(|live| (*live).clone().frozen(self.program, name)),
        };
        self.known.borrow_mut().entry(key).or_insert(subject.map(Rc::new)).clone()
    }
}

impl Subject {
    /// The subject of a function in normal form, under [`Memory::Live`].
    pub fn live(program: &Program, normal: &Function) -> Result<Subject, Refusal> {
        let own = &normal.name;
        let inlined = |callee: &Var| {
            let calls_itself = program.function(callee).is_some_and(|f| program.callees(&f.body).contains(callee));
            callee != own && (!program.is_recursive(callee) || (program.group(own).contains(callee) && !calls_itself))
        };
        let mut subject = Subject {
            name: own.clone(),
            params: normal.params.clone(),
            body: inline_all(program, &normal.body, MOST_INLINED_STATEMENTS, &inlined),
            result: normal.result(),
            arguments: program.arguments(normal),
            frozen: BTreeSet::new(),
            late: BTreeSet::new(),
        };
        if subject.calls().iter().any(|args| args.len() != subject.params.len()) {
            return Err(Refusal::new(0, "it calls itself with the wrong number of arguments"));
        }
        subject.copy_assigned_parameters();
        subject.tidy(program);
        subject.unpack(program, &BTreeSet::new());
        Ok(subject)
    }

    /// The live subject of the function `own`, under [`Memory::Frozen`].
    pub fn frozen(mut self, program: &Program, own: &Var) -> Subject {
        self.unpack_pointers(program);
        self.freeze(program, own);
        self
    }

    /// The arguments of the recursive call that `stmt` makes.
    pub fn call<'a>(&self, stmt: &'a Stmt) -> Option<&'a [Expr]> {
        stmt.as_call().filter(|(callee, _)| **callee == self.name).map(|(_, args)| args)
    }

    /// The arguments of every recursive call.
    pub fn calls(&self) -> Vec<&[Expr]> {
        let mut calls = Vec::new();
        each_stmt(&self.body, &mut |stmt| calls.extend(self.call(stmt)));
        calls
    }

    pub fn recurses(&self, block: &[Stmt]) -> bool {
        any_stmt(block, &mut |stmt| self.call(stmt).is_some())
    }

    /// The parameters that every recursive call passes on as they are.
    pub fn invariants(&self) -> BTreeSet<Var> {
        let calls = self.calls();
        let kept = |(at, param): &(usize, &Var)| calls.iter().all(|args| args[*at].as_var() == Some(param));
        self.params.iter().enumerate().filter(kept).map(|(_, param)| param.clone()).collect()
    }

    /// `expr` on entry, in terms of the user's parameters.
    pub fn at_entry(&self, expr: &Expr) -> Expr {
        expr.substitute(&self.params.iter().cloned().zip(self.arguments.iter().cloned()).collect())
    }

    fn copy_assigned_parameters(&mut self) {
        let changed = &assigned(&self.body) | &addressed(&self.body);
        let copies: BTreeMap<Var, Var> = self
            .params
            .iter()
            .filter(|param| changed.contains(param))
            .map(|param| (param.clone(), param.twin()))
            .collect();
        let entry = copies.iter().map(|(param, copy)| Stmt::define(copy, param));
        self.body = entry.chain(rename(&self.body, &copies)).collect();
    }

    fn tidy(&mut self, program: &Program) {
        let simplified = |body: &Block| {
            simplify::block(program, &Facts::default(), body, Effort { unroll: 0, forward: MOST_FORWARDED_NODES })
        };
        let views: BTreeSet<Var> = declared(&self.body)
            .into_iter()
            .filter(|var| var.ty().is_array() && !var.ty().innermost().is_arithmetic())
            .collect();
        let wanted = |body: &Block| self.recurses(body) || !mentioned(body).is_disjoint(&views);
        let body = mark_loops(&simplified(&mark_loops(&self.body, &wanted)), &|_| false);
        self.body = nest_exits(&simplified(&split_records(&split_arrays(&fold_tables(program, &body)))));
    }

    /// Gives the function other parameters. `pass` turns the arguments of a recursive call into the new ones.
    fn restate(&mut self, params: Vec<Var>, pass: &dyn Fn(&[Expr]) -> Vec<Expr>) {
        let name = Var::helper(self.name.name(), &self.result, &params);
        self.body = map_exprs(&self.body, &mut |expr| match expr.as_call() {
            Some((callee, args)) if *callee == self.name => Expr::call(&name, pass(args)),
            _ => expr.clone(),
        });
        (self.name, self.params) = (name, params);
    }

    /// Replaces each struct parameter, and what each of `pointers` points to, by its scalars.
    fn unpack(&mut self, program: &Program, pointers: &BTreeSet<Var>) {
        let old = self.params.clone();
        let passed = |param: &Var, arg: &Expr| match arg.cast(param.ty()) {
            pointer if pointers.contains(param) => simplify::expr(program, &Facts::default(), &pointer.deref()),
            value => value,
        };
        let (mut params, mut wholes) = (Vec::new(), BTreeMap::new());
        for param in &old {
            let (value, first) = (passed(param, &param.expr()), params.len());
            if pointers.contains(param) || plain_fields(param.ty()).is_some() {
                wholes.insert(param.clone(), of_new_scalars(param.name(), value.ty(), &mut params));
            } else {
                params.push(param.clone());
            }
            if pointers.contains(param) {
                self.note_frozen(&params[first..], Some(param));
            }
        }
        let pass = |args: &[Expr]| old.iter().zip(args).flat_map(|(param, arg)| scalars(&passed(param, arg))).collect();
        self.restate(params, &pass);
        self.arguments = pass(&self.arguments);
        let by_value = wholes.iter().filter(|(param, _)| !pointers.contains(param));
        let by_value = by_value.map(|(param, whole)| (param.clone(), whole.clone())).collect();
        self.body = map_exprs(&self.body, &mut |expr| {
            let loaded = expr.replace(&mut |part| match part.kind() {
                ExprKind::Deref(_) => wholes.get(pointer_to(part)?).cloned(),
                _ => None,
            });
            with_parts(&loaded, &by_value)
        });
        self.tidy(program);
    }

    /// Unpacks the pointers through which a call only reads a view or a size that its caller made.
    fn unpack_pointers(&mut self, program: &Program) {
        let invariants = self.invariants();
        let small = |ty: &Type| ty.is_int() || plain_fields(ty).is_some();
        let mut pointers: BTreeSet<Var> = (self.params.iter())
            .filter(|param| param.ty().pointee().is_some_and(small) && !invariants.contains(param))
            .filter(|param| !self.frozen.contains(param))
            .cloned()
            .collect();
        loop {
            let kept = pointers.iter().filter(|pointer| self.only_reads(pointer, &pointers)).cloned().collect();
            if pointers == kept {
                break;
            }
            pointers = kept;
        }
        if pointers.is_empty() {
            return;
        }
        let mut unpacked = self.clone();
        unpacked.unpack(program, &pointers);
        // A local whose address went elsewhere too could change under the callee.
        let escapes = addressed(&unpacked.body).iter().any(|var| var.is_local() && small(var.ty().innermost()));
        if !escapes && mentioned(&unpacked.body).is_disjoint(&pointers) {
            *self = unpacked;
        }
    }

    fn only_reads(&self, pointer: &Var, candidates: &BTreeSet<Var>) -> bool {
        let at = self.params.iter().position(|param| param == pointer).unwrap_or_default();
        let local = |arg: &Expr| {
            !arg.any(&mut |part| part.as_var().is_some_and(|var| var.ty().is_pointer() && !candidates.contains(var)))
                && (arg.any(&mut |part| address_of(part).and_then(root).is_some_and(Var::is_local))
                    || pointer_to(&arg.deref()).is_some())
        };
        let behind = |lvalue: &Expr| pointer_to(lvalue) == Some(pointer);
        self.calls().iter().all(|args| local(&args[at]))
            && !any_stmt(&self.body, &mut |stmt| matches!(&stmt.kind, StmtKind::Assign(target, _) if behind(target)))
            && !any_expr(&self.body, &mut |expr| address_of(expr).is_some_and(behind))
    }

    fn freeze(&mut self, program: &Program, own: &Var) {
        let Some(summary) = program.summary(own).filter(|summary| summary.effects.unknown.is_none()) else { return };
        let (body, cells) = freeze(&self.body, &self.invariants());
        let written = |cell: &Expr| {
            root(cell).is_some_and(|var| summary.effects.writes.contains_key(&Region::Object(var.clone())))
        };
        let constant = |cell: &Expr| root(cell).is_some_and(|var| var.ty().quals.constant);
        let (live, kept): (Vec<_>, Vec<_>) = cells.iter().cloned().partition(|frozen| {
            let cell = thaw(&frozen.cell, &cells);
            cell.any(&mut |part| written(part)) || (constant(&cell) && cell.ty().is_int())
        });
        for frozen in &kept {
            let cell = thaw(&frozen.cell, &cells);
            self.arguments.push(self.at_entry(&cell));
            self.note_frozen(std::slice::from_ref(&frozen.var), pointer_to(&frozen.cell));
        }
        self.body = map_exprs(&body, &mut |expr| thaw(expr, &live));
        let added: Vec<Var> = kept.into_iter().map(|frozen| frozen.var).collect();
        let pass = |args: &[Expr]| args.iter().cloned().chain(added.iter().map(Var::expr)).collect();
        self.restate([self.params.clone(), added.clone()].concat(), &pass);
        self.tidy(program);
    }

    fn note_frozen(&mut self, params: &[Var], behind: Option<&Var>) {
        self.frozen.extend(params.iter().cloned());
        if behind.is_some_and(|pointer| self.late.contains(pointer) || !self.always_follows(&self.body, pointer)) {
            self.late.extend(params.iter().cloned());
        }
    }

    /// Whether every run of `block` that ends has read through `pointer`, given that the recursive calls do.
    fn always_follows(&self, block: &[Stmt], pointer: &Var) -> bool {
        let at = self.params.iter().position(|param| param == pointer);
        let follows = |expr: &Expr| certainly_evaluated(expr, &|part| pointer_to(part) == Some(pointer));
        for stmt in block {
            let passes = self.call(stmt).zip(at).is_some_and(|(args, at)| args[at].as_var() == Some(pointer));
            let within = matches!(stmt.kind, StmtKind::If(..) | StmtKind::Scope(_))
                && stmt.blocks().into_iter().all(|inner| self.always_follows(inner, pointer));
            if passes || within || stmt.exprs().into_iter().any(follows) {
                return true;
            }
            if jumps_out(std::slice::from_ref(stmt)) {
                break;
            }
        }
        false
    }
}

fn mark_loops(block: &[Stmt], wanted: &dyn Fn(&Block) -> bool) -> Block {
    map_stmts(block, &mut |mut stmt| {
        if let StmtKind::Loop(looped) = &mut stmt.kind {
            looped.unroll = wanted(&looped.body);
        }
        vec![stmt]
    })
}
