//! What code may read and write.
//!
//! Memory is divided into regions by where a pointer came from, whatever the order of the
//! statements. Types play no part, so the answers also hold under `-fno-strict-aliasing`.

use super::{Library, Program, library, vars};
use crate::ir::{Expr, ExprKind, Function, Init, Intrinsic, Refusal, Stmt, StmtKind, Storage, UnOp, Var};
use crate::ir::{each_expr, each_stmt};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Region {
    /// A local, global or static variable itself.
    Object(Var),
    /// The object that a parameter pointed into on entry.
    Behind(Var),
    /// Memory allocated since the function was entered.
    Fresh,
    /// Whatever a pointer may reach.
    Anywhere,
}

type Regions = BTreeSet<Region>;

#[derive(Clone, Debug, Default)]
pub struct Effects {
    pub reads: Regions,
    /// With the line of a statement that writes it.
    pub writes: BTreeMap<Region, u32>,
    /// Input, output, volatile accesses, or calls that may do anything. Then the rest is incomplete.
    pub unknown: Option<Refusal>,
    /// Calls `malloc`, `calloc` or `free`.
    pub allocates: bool,
    pub sets_errno: bool,
    /// The line of a call that may end the program, such as a failed `assert`.
    pub aborts: Option<u32>,
}

impl Effects {
    /// The first reason why running the code twice, or not at all, could be noticed. Allocation and
    /// `errno` are the caller's to judge.
    pub fn impurity(&self) -> Option<Refusal> {
        let write = self.writes.iter().min_by_key(|(_, line)| **line).map(|(region, line)| match region {
            Region::Object(var) => Refusal::new(*line, format!("it writes '{}'", var.name())),
            Region::Behind(var) => Refusal::new(*line, format!("it writes through '{}'", var.name())),
            _ => Refusal::new(*line, "it writes through a pointer"),
        });
        self.unknown.clone().or(write).or(self.aborts.map(|line| Refusal::new(line, "it may end the program")))
    }
}

/// The effects of a call as its caller sees them: without the callee's locals and fresh memory.
#[derive(Debug, Default)]
pub struct Summary {
    pub effects: Effects,
    /// Where a returned pointer may point.
    pub returns: Regions,
}

impl Summary {
    pub(super) fn same_as(&self, other: &Self) -> bool {
        let (a, b) = (&self.effects, &other.effects);
        (&a.reads, a.allocates, a.sets_errno, a.aborts.is_some(), &self.returns)
            == (&b.reads, b.allocates, b.sets_errno, b.aborts.is_some(), &other.returns)
            && a.writes.keys().eq(b.writes.keys())
    }
}

pub(super) fn summarise(program: &Program, function: &Function) -> Summary {
    let frame = Frame::new(program, &function.params, &function.body);
    let outlives = |region: &Region| !matches!(region, Region::Object(var) if var.is_local());
    let mut effects = frame.of_block(&function.body);
    effects.reads.retain(|region| outlives(region) && *region != Region::Fresh);
    effects.writes.retain(|region, _| outlives(region) && *region != Region::Fresh);
    let mut returns = Regions::new();
    each_nested_stmt(&function.body, &mut |stmt| {
        if let StmtKind::Return(Some(value)) = &stmt.kind {
            returns.extend(frame.targets(value).into_iter().filter(outlives));
        }
    });
    Summary { effects, returns }
}

/// Every statement, those inside statement expressions too.
fn each_nested_stmt<'a>(block: &'a [Stmt], f: &mut dyn FnMut(&'a Stmt)) {
    each_stmt(block, f);
    each_expr(block, &mut |expr| {
        if let ExprKind::Statements(inner, _) = expr.kind() {
            each_stmt(inner, f);
        }
    });
}

/// Answers for the pieces of one function body.
pub struct Frame<'a> {
    program: &'a Program<'a>,
    pub addressed: BTreeSet<Var>,
    points_to: BTreeMap<Var, Regions>,
}

impl<'a> Frame<'a> {
    pub fn new(program: &'a Program<'a>, params: &[Var], body: &[Stmt]) -> Self {
        let points_to = params.iter().map(|param| (param.clone(), [Region::Behind(param.clone())].into())).collect();
        let mut frame = Self { program, addressed: vars::addressed(body), points_to };
        let mut flows: Vec<(&Var, &Expr)> = Vec::new();
        each_nested_stmt(body, &mut |stmt| match &stmt.kind {
            StmtKind::Declare(var, Some(init)) => flows.extend(init.exprs().into_iter().map(|value| (var, value))),
            StmtKind::Assign(target, value) => flows.extend(target.as_var().map(|var| (var, value))),
            _ => {}
        });
        each_expr(body, &mut |expr| {
            if let ExprKind::Assign(target, value) = expr.kind() {
                flows.extend(target.as_var().map(|var| (var, value)));
            }
        });
        flows.retain(|(var, _)| var.ty().is_pointer() && var.is_local());
        let mut growing = true;
        while std::mem::take(&mut growing) {
            for (var, value) in &flows {
                for region in frame.targets(value) {
                    growing |= frame.points_to.entry((*var).clone()).or_default().insert(region);
                }
            }
        }
        frame
    }

    /// Where the value of `pointer` may point.
    pub fn targets(&self, pointer: &Expr) -> Regions {
        use ExprKind as K;
        if let Some(lvalue) = vars::address_of(pointer) {
            return self.place(lvalue);
        }
        match pointer.kind() {
            _ if !pointer.ty().is_pointer() => Regions::new(),
            K::Var(var) if var.is_local() && !self.addressed.contains(var) => {
                self.points_to.get(var).cloned().unwrap_or_default()
            }
            K::Cast(zero) if zero.as_int() == Some(0) => Regions::new(),
            K::Cast(from) if from.ty().is_pointer() => self.targets(from),
            K::Offset(from, _) | K::Assign(_, from) | K::Comma(_, from) => self.targets(from),
            K::Update(update) => self.targets(&update.target),
            K::Cond(_, yes, no) => &self.targets(yes) | &self.targets(no),
            K::Intrinsic(Intrinsic::Malloc | Intrinsic::Calloc, _) => [Region::Fresh].into(),
            _ => pointer.as_call().and_then(|(f, args)| self.returned(f, args)).unwrap_or([Region::Anywhere].into()),
        }
    }

    fn returned(&self, callee: &Var, args: &[Expr]) -> Option<Regions> {
        if library(self.program.unit, callee) == Some(Library::Allocates) {
            return Some([Region::Fresh].into());
        }
        let summary = self.program.summary(callee).filter(|summary| summary.effects.unknown.is_none())?;
        Some(summary.returns.iter().flat_map(|region| self.at_call(region, callee, args)).collect())
    }

    /// A region of the callee's in the caller's terms.
    fn at_call(&self, region: &Region, callee: &Var, args: &[Expr]) -> Regions {
        let Region::Behind(param) = region else { return [region.clone()].into() };
        let at = self.program.function(callee).and_then(|f| f.params.iter().position(|known| known == param));
        at.and_then(|at| args.get(at)).map_or([Region::Anywhere].into(), |arg| self.targets(arg))
    }

    /// Where an lvalue may lie. Literals and temporaries lie nowhere that matters.
    pub fn place(&self, lvalue: &Expr) -> Regions {
        match lvalue.kind() {
            ExprKind::Var(var) if var.is_function() || self.program.unit.constants.contains_key(var) => Regions::new(),
            ExprKind::Var(var) => [Region::Object(var.clone())].into(),
            ExprKind::Deref(pointer) => self.targets(pointer),
            ExprKind::Member(whole, _) | ExprKind::Unary(UnOp::Real | UnOp::Imag, whole) => self.place(whole),
            ExprKind::Compound(_) => [Region::Fresh].into(),
            ExprKind::Intrinsic(Intrinsic::Errno, _) => [Region::Anywhere].into(),
            _ => Regions::new(),
        }
    }

    pub fn may_alias(&self, a: &Region, b: &Region) -> bool {
        use Region::{Anywhere, Behind, Fresh, Object};
        match (a.min(b), a.max(b)) {
            (Object(x), Object(y)) => x == y,
            (Object(x), Anywhere) => !x.is_local() || self.addressed.contains(x),
            (Object(x), Behind(_)) => !x.is_local(),
            (Object(_) | Behind(_), Fresh) => false,
            _ => true,
        }
    }

    /// Whether code with the effects `writer` may change what code with the effects `other` touches.
    pub fn disturbs(&self, writer: &Effects, other: &Effects) -> bool {
        let anywhere = |effects: &Effects| effects.unknown.is_some().then_some(&Region::Anywhere);
        let touched = || other.reads.iter().chain(other.writes.keys()).chain(anywhere(other));
        writer.writes.keys().chain(anywhere(writer)).any(|a| touched().any(|b| self.may_alias(a, b)))
            || (writer.unknown.is_some() && (other.aborts.is_some() || other.sets_errno))
    }

    /// Whether the order of two pieces of code could be noticed.
    pub fn conflict(&self, a: &Effects, b: &Effects) -> bool {
        self.disturbs(a, b) || self.disturbs(b, a)
    }

    pub fn of_block(&self, block: &[Stmt]) -> Effects {
        let mut scan = Scan { frame: self, effects: Effects::default(), line: 0 };
        scan.block(block);
        scan.effects
    }

    pub fn of_expr(&self, expr: &Expr) -> Effects {
        self.of_block(&[Stmt::eval(expr.clone())])
    }
}

struct Scan<'a> {
    frame: &'a Frame<'a>,
    effects: Effects,
    line: u32,
}

impl Scan<'_> {
    fn unknown(&mut self, reason: impl Into<String>) {
        self.effects.unknown.get_or_insert_with(|| Refusal::new(self.line, reason));
    }

    fn write(&mut self, regions: Regions) {
        for region in regions {
            self.effects.writes.entry(region).or_insert(self.line);
        }
    }

    fn block(&mut self, block: &[Stmt]) {
        each_stmt(block, &mut |stmt| {
            self.line = if stmt.line == 0 { self.line } else { stmt.line };
            match &stmt.kind {
                StmtKind::Assign(target, value) => self.store(target, value),
                StmtKind::Declare(var, _) if var.storage() == Storage::StaticLocal => {}
                StmtKind::Declare(var, init) => {
                    if var.ty().is_variably_modified() {
                        super::flatten_arrays::lengths(var.ty()).iter().for_each(|length| self.value(length));
                    }
                    init.iter().flat_map(Init::exprs).for_each(|value| self.value(value));
                    self.write([Region::Object(var.clone())].into());
                }
                StmtKind::Pragma(text) if !super::normalize::is_hint(text) => self.unknown("it holds a pragma"),
                _ => stmt.exprs().into_iter().for_each(|expr| self.value(expr)),
            }
        });
    }

    fn store(&mut self, target: &Expr, value: &Expr) {
        self.value(value);
        self.access(target);
        self.write(self.frame.place(target));
    }

    fn access(&mut self, lvalue: &Expr) {
        if lvalue.ty().is_volatile() {
            self.unknown("it accesses a volatile or atomic object");
        }
        self.locate(lvalue);
    }

    /// Works out where an lvalue is, without reading it.
    fn locate(&mut self, lvalue: &Expr) {
        match lvalue.kind() {
            ExprKind::Member(whole, _) | ExprKind::Unary(UnOp::Real | UnOp::Imag, whole) => self.locate(whole),
            _ if lvalue.is_lvalue() => lvalue.children().into_iter().for_each(|child| self.value(child)),
            _ => self.value(lvalue),
        }
    }

    fn value(&mut self, expr: &Expr) {
        use ExprKind as K;
        match expr.kind() {
            _ if vars::address_of(expr).is_some() => self.locate(expr.children()[0]),
            _ if expr.is_lvalue() => {
                self.access(expr);
                self.effects
                    .reads
                    .extend(self.frame.place(expr).into_iter().filter(|_| !matches!(expr.kind(), K::Compound(_))));
            }
            K::Assign(target, value) => self.store(target, value),
            K::Update(update) => {
                self.value(&update.target);
                self.store(&update.target, &update.value);
            }
            K::Statements(block, value) => {
                self.block(block);
                value.iter().for_each(|value| self.value(value));
            }
            kind => {
                expr.children().into_iter().for_each(|child| self.value(child));
                match (kind, expr.as_call()) {
                    (_, Some((callee, args))) => self.call(callee, args),
                    (K::Call(..), _) => self.unknown("it calls through a function pointer"),
                    (K::Builtin(name, _), _) if name.contains("va_") => self.unknown("it uses variable arguments"),
                    (K::Builtin(name, _), _) if name.contains("asm") => self.unknown("it holds assembly code"),
                    (K::Intrinsic(Intrinsic::Malloc | Intrinsic::Calloc, args), _) => {
                        self.library(Library::Allocates, args)
                    }
                    (K::Intrinsic(Intrinsic::Free, args), _) => self.library(Library::Frees, args),
                    (K::Intrinsic(Intrinsic::Memcpy | Intrinsic::Memset, args), _) => {
                        self.library(Library::Writes, args)
                    }
                    _ => {}
                }
            }
        }
    }

    fn call(&mut self, callee: &Var, args: &[Expr]) {
        let program = self.frame.program;
        if let Some(kind) = library(program.unit, callee) {
            return self.library(kind, args);
        }
        let Some(summary) = program.summary(callee) else {
            return self.unknown(format!("it calls '{}', which may have side effects", callee.name()));
        };
        let theirs = &summary.effects;
        if theirs.unknown.is_some() {
            return self.unknown(format!("it calls '{}', which may have side effects", callee.name()));
        }
        self.effects.reads.extend(theirs.reads.iter().flat_map(|region| self.frame.at_call(region, callee, args)));
        theirs.writes.keys().for_each(|region| self.write(self.frame.at_call(region, callee, args)));
        self.effects.allocates |= theirs.allocates;
        self.effects.sets_errno |= theirs.sets_errno;
        self.effects.aborts = self.effects.aborts.or(theirs.aborts.map(|_| self.line));
    }

    fn library(&mut self, kind: Library, args: &[Expr]) {
        let frame = self.frame;
        let written = usize::from(matches!(kind, Library::Writes | Library::Frees)).min(args.len());
        args[..written].iter().for_each(|arg| self.write(frame.targets(arg)));
        self.effects.reads.extend(args[written..].iter().flat_map(|arg| frame.targets(arg)));
        match kind {
            Library::Math => self.effects.sets_errno = true,
            Library::Allocates | Library::Frees => self.effects.allocates = true,
            Library::Aborts => self.effects.aborts = self.effects.aborts.or(Some(self.line)),
            Library::Frame => self.unknown("it depends on its own stack frame"),
            Library::Constant | Library::Reads | Library::Writes => {}
        }
    }
}
