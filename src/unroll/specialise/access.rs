//! The cells that a flat base case reads and writes, each at a known place.

use crate::analysis::effects::{Frame, Region};
use crate::analysis::frozen::{freeze, pointer_to, thaw};
use crate::analysis::records::{plain_fields, scalars};
use crate::analysis::structure::{has_labels, jumps_out};
use crate::analysis::symbolic::is_memory;
use crate::analysis::vars::{address_of, certainly_evaluated, declared, is_stable, root};
use crate::analysis::{Address, Facts, Library, Poly, Program, library};
use crate::ir::{Block, Expr, ExprKind, IntType, Stmt, StmtKind, Type, Var, map_exprs, map_stmts};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// A scalar in memory. The offset of `row` has no constant term.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cell {
    pub row: Address,
    pub column: i128,
    /// The members that lead from the element to the scalar.
    pub path: Vec<Rc<str>>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub written: bool,
    pub rewritten: bool,
    /// Whether it may be read before it is written.
    pub needs_value: bool,
    /// Whether every run accesses it, and whether every run writes it.
    pub surely_accessed: bool,
    pub surely_written: bool,
}

/// What a body does, in the order of its text.
pub enum Event {
    /// With whether it writes.
    Access(Cell, bool),
    Enter,
    Leave,
}

/// A statement that only leaves `Enter` or `Leave` in the trace.
pub fn bracket(enters: bool) -> Stmt {
    Stmt::eval(Expr::new(ExprKind::Builtin(if enters { "enter" } else { "leave" }.into(), Vec::new()), Type::void()))
}

pub struct Accesses {
    /// Loads the strides and pointers that `body` takes to be constant. They are cells as well.
    pub settings: Block,
    pub body: Block,
    pub cells: BTreeMap<Cell, Usage>,
    /// The cell of each lvalue in `body` that is one.
    pub places: BTreeMap<Expr, Cell>,
    /// The places are right only if these values lie between 0 and their limits, so that no index wraps.
    pub limits: BTreeMap<Expr, i128>,
    pub trace: Vec<Event>,
}

impl Accesses {
    /// `None` unless `body`, which does not return, runs through without loops and calls, and every
    /// access is to a cell, to its own memory, or through a `private` parameter.
    pub fn of(program: &Program, params: &[Var], private: &[Var], facts: &Facts, body: &[Stmt]) -> Option<Accesses> {
        let (mut body, settings) = hoist(params, &split_copies(body));
        if !settings.is_empty() {
            body = super::reduce::flat(program, facts, &body);
        }
        if has_labels(&body) || jumps_out(&body) {
            return None;
        }
        let inputs: Vec<Var> = params.iter().cloned().chain(settings.iter().map(|(var, _)| var.clone())).collect();
        let frame = Frame::new(program, &inputs, &body);
        let mut scan = Scan { program, frame, locals: declared(&body), private, facts, found: Found::default() };
        let mut sure = Sure::default();
        settings.iter().try_for_each(|(_, cell)| scan.read(cell, true, &mut sure))?;
        let constant: Vec<Cell> = scan.found.cells.keys().cloned().collect();
        scan.block(&body, &mut sure)?;
        let Found { mut cells, places, limits, trace } = scan.found;
        for (cell, usage) in &mut cells {
            usage.surely_written = sure.written.contains(cell);
            usage.surely_accessed = sure.accessed.contains(cell) || is_global(cell);
        }
        // An index such as `i / step` may be worked out ahead only where the original surely does that.
        let is_safe = |(cell, usage): (&Cell, &Usage)| {
            usage.surely_accessed || cell.row.offset.atoms().iter().all(|atom| atom.as_var().is_some())
        };
        let settings = settings.into_iter().map(|(var, cell)| Stmt::define(&var, cell)).collect();
        let sound = cells.iter().all(is_safe) && !constant.iter().any(|cell| cells[cell].written);
        sound.then_some(Accesses { settings, body, cells, places, limits, trace })
    }
}

/// Whether a cell is a global scalar, which can always be read.
fn is_global(cell: &Cell) -> bool {
    matches!(cell.row.base.kind(), ExprKind::AddrOf(lvalue) if root(lvalue).is_some())
        && cell.row.offset.is_zero()
        && cell.column == 0
}

/// Assignments of whole structs in memory, field by field.
fn split_copies(body: &[Stmt]) -> Block {
    map_stmts(body, &mut |stmt| match &stmt.kind {
        StmtKind::Assign(target, value) if root(target).is_none() && plain_fields(target.ty()).is_some() => {
            let (targets, values) = (scalars(target), scalars(value));
            if target
                .children()
                .iter()
                .any(|address| address.any(&mut |part| matches!(part.kind(), ExprKind::Deref(_))))
            {
                return vec![stmt];
            }
            let copies: Vec<Var> = values.iter().map(|value| Var::local("field", value.ty())).collect();
            let loads = copies.iter().zip(values).map(|(copy, value)| Stmt::define(copy, value));
            loads.chain(targets.iter().zip(&copies).map(|(target, copy)| Stmt::assign(target, copy))).collect()
        }
        _ => vec![stmt],
    })
}

/// Gives locals to the integers and pointers in globals and in structs that parameters point to.
fn hoist(params: &[Var], body: &[Stmt]) -> (Block, Vec<(Var, Expr)>) {
    let (frozen, all) = freeze(body, &params.iter().cloned().collect());
    let is_read =
        |cell: &Expr| body.iter().flat_map(Stmt::exprs).any(|expr| certainly_evaluated(expr, &|part| part == cell));
    let (settings, others): (Vec<_>, Vec<_>) = all.into_iter().partition(|frozen| {
        let cell = &frozen.cell;
        let in_struct =
            matches!(cell.kind(), ExprKind::Member(..)) && pointer_to(cell).is_some_and(|p| params.contains(p));
        !cell.ty().is_floating() && (root(cell).is_some() || (in_struct && is_read(cell)))
    });
    let body = map_exprs(&frozen, &mut |expr| thaw(expr, &others));
    (body, settings.into_iter().map(|frozen| (frozen.var, frozen.cell)).collect())
}

#[derive(Default)]
struct Found {
    cells: BTreeMap<Cell, Usage>,
    places: BTreeMap<Expr, Cell>,
    limits: BTreeMap<Expr, i128>,
    trace: Vec<Event>,
}

/// What every path to a point has done.
#[derive(Clone, Default)]
struct Sure {
    accessed: BTreeSet<Cell>,
    written: BTreeSet<Cell>,
}

struct Scan<'a> {
    program: &'a Program<'a>,
    frame: Frame<'a>,
    locals: BTreeSet<Var>,
    private: &'a [Var],
    facts: &'a Facts,
    found: Found,
}

impl Scan<'_> {
    fn block(&mut self, block: &[Stmt], sure: &mut Sure) -> Option<()> {
        block.iter().try_for_each(|stmt| match &stmt.kind {
            StmtKind::Assign(target, value) => {
                self.read(value, true, sure)?;
                self.access(target, true, true, sure)
            }
            StmtKind::If(condition, yes, no) => {
                self.read(condition, true, sure)?;
                let mut other = sure.clone();
                self.block(yes, sure)?;
                self.block(no, &mut other)?;
                sure.accessed.retain(|cell| other.accessed.contains(cell));
                sure.written.retain(|cell| other.written.contains(cell));
                Some(())
            }
            StmtKind::Scope(inner) => self.block(inner, sure),
            StmtKind::Eval(expr) if matches!(expr.kind(), ExprKind::Builtin(..)) => {
                self.found.trace.push(if stmt.kind == bracket(true).kind { Event::Enter } else { Event::Leave });
                Some(())
            }
            StmtKind::Declare(..) | StmtKind::Eval(_) => {
                stmt.exprs().into_iter().try_for_each(|e| self.read(e, true, sure))
            }
            _ => None,
        })
    }

    fn read(&mut self, expr: &Expr, always: bool, sure: &mut Sure) -> Option<()> {
        let is_pure = |callee| matches!(library(self.program.unit, callee), Some(Library::Constant | Library::Math));
        let certain = match expr.kind() {
            _ if address_of(expr).is_some() => return self.locate(expr.children()[0], always, sure),
            _ if is_memory(expr, &self.frame.addressed) => return self.access(expr, false, always, sure),
            ExprKind::Call(..) if !expr.as_call().is_some_and(|(callee, _)| is_pure(callee)) => return None,
            ExprKind::Cond(..) => 1,
            ExprKind::Binary(op, ..) if op.is_logical() => 1,
            _ => usize::MAX,
        };
        expr.children()
            .into_iter()
            .enumerate()
            .try_for_each(|(at, child)| self.read(child, always && at < certain, sure))
    }

    /// Scans what the address of an lvalue reads.
    fn locate(&mut self, lvalue: &Expr, always: bool, sure: &mut Sure) -> Option<()> {
        match lvalue.kind() {
            ExprKind::Deref(pointer) => self.read(pointer, always, sure),
            _ => lvalue.children().into_iter().try_for_each(|whole| self.locate(whole, always, sure)),
        }
    }

    fn is_private(&self, lvalue: &Expr) -> bool {
        self.frame.place(lvalue).iter().all(|region| match region {
            Region::Object(var) => var.is_local() || var.ty().innermost().quals.constant,
            Region::Behind(param) => self.private.contains(param),
            _ => false,
        })
    }

    fn access(&mut self, lvalue: &Expr, writes: bool, always: bool, sure: &mut Sure) -> Option<()> {
        let cell = match self.found.places.get(lvalue) {
            Some(cell) => cell.clone(),
            None if self.is_private(lvalue) => return self.locate(lvalue, always, sure),
            None => self.cell(lvalue)?,
        };
        self.found.places.entry(lvalue.clone()).or_insert_with(|| cell.clone());
        let usage = self.found.cells.entry(cell.clone()).or_default();
        self.found.trace.push(Event::Access(cell.clone(), writes));
        usage.rewritten |= usage.written && writes;
        usage.written |= writes;
        usage.needs_value |= !writes && !sure.written.contains(&cell);
        if writes {
            sure.written.insert(cell.clone());
        }
        if always {
            sure.accessed.insert(cell);
        }
        Some(())
    }

    fn cell(&mut self, lvalue: &Expr) -> Option<Cell> {
        let (mut element, mut path) = (lvalue, Vec::new());
        while let ExprKind::Member(whole, name) = element.kind() {
            let record = whole.ty().as_record().filter(|record| !record.is_union())?;
            record.fields()?.iter().find(|field| field.name == *name && field.bit_width.is_none())?;
            // A member of a larger struct is a place of its own, since that may hold arrays.
            if plain_fields(whole.ty()).is_none() {
                break;
            }
            path.insert(0, name.clone());
            element = whole;
        }
        if !lvalue.ty().is_scalar()
            || matches!(element.kind(), ExprKind::Unary(..))
            || !is_stable(&element.address(), &self.locals)
        {
            return None;
        }
        let Address { base, offset } = Address::of_place(element, &mut |poly, int| self.fits(poly, int));
        let address = Address { base, offset: offset.clone() - offset.constant() };
        let same_type = address.start().ty().pointee()?.unqualified() == element.ty().unqualified();
        let column = i32::try_from(offset.constant()).ok().filter(|_| same_type)?.into();
        Some(Cell { row: address, column, path })
    }

    /// Whether an index may be taken not to wrap.
    fn fits(&mut self, poly: &Poly, int: IntType) -> bool {
        if int.bits >= self.program.target().pointer_bits {
            return true;
        }
        let largest = |limit: i128| poly.replace(&mut |_| Some(limit.into())).constant();
        let plain =
            poly.terms().all(|(_, c)| c > 0) && poly.atoms().iter().all(|a| a.as_var().is_some() && a.ty().is_int());
        let Some(limit) = (12..31).rev().map(|bits| 1 << bits).find(|limit| plain && largest(*limit) <= int.highest())
        else {
            return self.facts.proves_in(poly, int);
        };
        for atom in poly.atoms() {
            self.found.limits.entry(atom.clone()).and_modify(|old| *old = limit.min(*old)).or_insert(limit);
        }
        true
    }
}
