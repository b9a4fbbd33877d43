//! What all parts of the pass need to know about the function.

use super::exprs::mentions_any;
use crate::analysis::effects::{Effects, Frame, Region};
use crate::analysis::symbolic::is_memory;
use crate::analysis::vars::{address_of, declared, is_stable};
use crate::analysis::{Library, Program, library};
use crate::ir::{Expr, ExprKind, Stmt, StmtKind, Type, Var, any_stmt};
use crate::options::Options;
use std::cell::RefCell;
use std::collections::BTreeSet;

pub struct Context<'a> {
    pub program: &'a Program<'a>,
    pub options: &'a Options,
    pub frame: Frame<'a>,
    /// The variables that `frame` knows.
    originals: BTreeSet<Var>,
    /// The variables of the code that the pass wrote. What that reads is guarded already.
    made: RefCell<BTreeSet<Var>>,
    /// The pointers to the pass's own arrays.
    buffers: RefCell<BTreeSet<Var>>,
    /// The flags whose second branch is the user's inner loop.
    switches: RefCell<BTreeSet<Var>>,
}

impl<'a> Context<'a> {
    pub fn new(program: &'a Program<'a>, options: &'a Options, params: &[Var], body: &[Stmt]) -> Self {
        let (frame, originals) =
            (Frame::new(program, params, body), params.iter().cloned().chain(declared(body)).collect());
        let (made, buffers, switches) = Default::default();
        Self { program, options, frame, originals, made, buffers, switches }
    }

    /// A signed type for distances between elements.
    pub fn offset_type(&self) -> Type {
        self.program.target().wide(true)
    }

    /// An unsigned type for numbers of elements.
    pub fn count_type(&self) -> Type {
        self.program.target().wide(false)
    }

    /// Whether `var` is a local that only an assignment by name can change.
    pub fn is_plain(&self, var: &Var) -> bool {
        var.is_local() && !self.frame.addressed.contains(var)
    }

    pub fn is_memory(&self, expr: &Expr) -> bool {
        is_memory(expr, &self.frame.addressed)
    }

    /// Whether `expr` reads no memory.
    pub fn is_stable(&self, expr: &Expr) -> bool {
        is_stable(expr, &self.frame.addressed)
    }

    /// False for a bit-field.
    pub fn has_address(&self, place: &Expr) -> bool {
        let ExprKind::Member(whole, name) = place.kind() else { return !matches!(place.kind(), ExprKind::Unary(..)) };
        whole.ty().as_record().and_then(|record| record.field(name)).is_some_and(|field| field.bit_width.is_none())
    }

    /// The memory that a statement itself stores to.
    pub fn stored_by(&self, stmt: &Stmt) -> Option<Expr> {
        match &stmt.kind {
            StmtKind::Assign(target, _) => Some(target.clone()),
            StmtKind::Declare(var, _) => Some(var.expr()),
            _ => None,
        }
        .filter(|place| self.is_memory(place))
    }

    /// Whether `expr` is a call that normal form gives a statement of its own.
    pub fn is_costly_call(&self, expr: &Expr) -> bool {
        let is_constant = expr.as_call().is_some_and(|(f, _)| library(self.program.unit, f) == Some(Library::Constant));
        matches!(expr.kind(), ExprKind::Call(..) | ExprKind::Intrinsic(..)) && !is_constant
    }

    /// The call that a statement itself makes, with what it does.
    pub fn call_of<'s>(&self, stmt: &'s Stmt) -> Option<(&'s Expr, Effects)> {
        let call = stmt.exprs().pop().filter(|value| self.is_costly_call(value))?;
        Some((call, self.frame.of_expr(call)))
    }

    /// Whether a statement itself makes a call that writes, allocates or may do anything.
    pub fn acts(&self, stmt: &Stmt) -> bool {
        self.call_of(stmt).is_some_and(|(_, does)| does.unknown.is_some() || does.allocates || !does.writes.is_empty())
    }

    /// Whether `block` may change memory.
    pub fn writes(&self, block: &[Stmt]) -> bool {
        any_stmt(block, &mut |stmt| self.acts(stmt) || self.stored_by(stmt).is_some())
    }

    /// Where a place in memory may lie. The pass's own arrays and `errno` lie nowhere that matters.
    pub fn regions(&self, place: &Expr) -> BTreeSet<Region> {
        let mut is_new = |part: &Expr| {
            part.as_var().is_some_and(|var| var.is_local() && var.ty().is_pointer() && !self.originals.contains(var))
        };
        match place.kind() {
            ExprKind::Intrinsic(..) => BTreeSet::new(),
            _ if mentions_any(place, &self.buffers.borrow()) => BTreeSet::new(),
            _ if place.any(&mut is_new) => [Region::Anywhere].into(),
            _ => self.frame.place(place),
        }
    }

    pub fn may_meet(&self, a: &BTreeSet<Region>, b: &BTreeSet<Region>) -> bool {
        a.iter().any(|a| b.iter().any(|b| self.frame.may_alias(a, b)))
    }

    /// The memory that the call in a statement of the user's may read.
    pub fn read_by_call(&self, stmt: &Stmt) -> BTreeSet<Region> {
        let mut regions = BTreeSet::new();
        for (callee, args) in stmt.exprs().into_iter().flat_map(calls_in) {
            let reads = self.program.summary(callee).map(|summary| summary.effects.reads.clone());
            regions.extend(reads.iter().flatten().filter(|region| !matches!(region, Region::Behind(_))).cloned());
            regions.extend(args.iter().filter(|arg| arg.ty().is_pointer()).flat_map(|arg| self.regions(&arg.deref())));
        }
        regions
    }

    /// The memory that it may write.
    pub fn written_by_call(&self, stmt: &Stmt) -> BTreeSet<Region> {
        match self.call_of(stmt) {
            Some((call, _)) if !matches!(call.kind(), ExprKind::Call(..)) || self.only_prints(call) => BTreeSet::new(),
            Some((_, does)) if does.unknown.is_some() => [Region::Anywhere].into(),
            Some((call, does)) => {
                let has_new_pointer = call
                    .children()
                    .iter()
                    .any(|arg| arg.ty().is_pointer() && self.regions(&arg.deref()).contains(&Region::Anywhere));
                let is_writer = call.as_call().is_none_or(|(callee, _)| match self.program.summary(callee) {
                    Some(summary) => !summary.effects.writes.is_empty(),
                    None => matches!(library(self.program.unit, callee), Some(Library::Writes | Library::Frees)),
                });
                does.writes.into_keys().chain((has_new_pointer && is_writer).then_some(Region::Anywhere)).collect()
            }
            None => BTreeSet::new(),
        }
    }

    /// Whether `call` writes to a standard stream, and to nothing else.
    fn only_prints(&self, call: &Expr) -> bool {
        let Some((callee, args)) = call.as_call().filter(|(callee, _)| self.program.unit.library.contains(callee))
        else {
            return false;
        };
        let is_standard = |stream: &Expr| {
            stream.as_var().is_some_and(|var| !var.is_local() && matches!(var.name(), "stdout" | "stderr"))
        };
        let counts_nothing = |format: &Expr| match address_of(
            format.children().first().copied().filter(|inner| inner.ty().is_pointer()).unwrap_or(format),
        )
        .map(Expr::kind)
        {
            Some(ExprKind::Str(text)) => {
                let conversion = |spec: &str| spec.chars().find(|c| !"#0123456789-+ '.*$hlLqjzt".contains(*c));
                text.split('%').skip(1).all(|spec| !matches!(conversion(spec), Some('n' | '\\')))
            }
            _ => false,
        };
        match (callee.name(), args) {
            ("puts" | "putchar", _) => true,
            ("printf", [format, ..]) => counts_nothing(format),
            ("fprintf", [stream, format, ..]) => is_standard(stream) && counts_nothing(format),
            _ => false,
        }
    }

    pub fn made_here(&self, vars: impl IntoIterator<Item = Var>) {
        self.made.borrow_mut().extend(vars);
    }

    pub fn is_made(&self, var: &Var) -> bool {
        self.made.borrow().contains(var)
    }

    /// Whether a loop with this condition is the pass's own.
    pub fn was_made_here(&self, condition: &Expr) -> bool {
        mentions_any(condition, &self.made.borrow())
    }

    pub fn points_to_buffer(&self, var: &Var) {
        self.buffers.borrow_mut().insert(var.clone());
    }

    pub fn stands_before_fallback(&self, flag: &Var) {
        self.switches.borrow_mut().insert(flag.clone());
    }

    pub fn has_fallback(&self, condition: &Expr) -> bool {
        condition.as_var().is_some_and(|var| self.switches.borrow().contains(var))
    }
}

fn calls_in(expr: &Expr) -> Vec<(&Var, &[Expr])> {
    let mut calls = Vec::new();
    expr.walk(&mut |part| calls.extend(part.as_call()));
    calls
}
