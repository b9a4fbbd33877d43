//! Compares each store with the addresses that the sites have read so far.
//!
//! ```text
//! if (intact) { low = min(low, &a[j]); high = max(high, &a[j] + 1); kept += a[j]; ... }
//! intact &= &out[k] + 1 <= low || &out[k] >= high;
//! out[k] = ...
//! ```
//!
//! After the first store that lands between them, the user's inner loops run for good. This needs to
//! know nothing about the addresses, so it serves scattered stores, rows behind pointers, and loops
//! that read what their earlier rounds wrote.

use super::{operands, stretch};
use crate::analysis::effects::Region;
use crate::incrementalize::Context;
use crate::incrementalize::exprs::{is_signed, mentions_any, name_in, unsigned};
use crate::incrementalize::find::Found;
use crate::ir::{
    BinOp, Block, Expr, ExprKind, Loop, Stmt, StmtKind, Type, Var, any_expr, any_stmt, each_stmt, map_exprs, map_stmts,
};
use crate::kernel::overlap::Footprint;
use std::collections::BTreeSet;

/// Why a site cannot be watched.
pub fn obstacle(found: &Found) -> Option<String> {
    let (site, cx) = (&found.site, found.known.cx);
    // An overlap with a cell is noticed only after the terms have been computed from its old value.
    let own = site.own();
    let is_data = |value: &Expr| {
        value.any(&mut |part| cx.is_memory(part) && part.ty().is_arithmetic() && part.mentions(&site.span.index))
            || mentions_any(value, &own)
    };
    let mut may_trap = |expr: &Expr| match expr.kind() {
        ExprKind::Binary(BinOp::Div | BinOp::Rem | BinOp::Shl | BinOp::Shr, _, by) => expr.ty().is_int() && is_data(by),
        ExprKind::Deref(pointer) => {
            pointer.any(&mut |part| cx.is_memory(part) && part.ty().is_arithmetic() && is_data(part))
                || site.state.iter().any(|var| pointer.mentions(var))
        }
        _ => cx.is_costly_call(expr),
    };
    if let Some((place, _)) = site.cells.first().filter(|_| any_expr(&site.body, &mut may_trap)) {
        return Some(format!(
            "the inner loop may read the cell of '{}' that it accumulates in; use a local",
            name_in(place)
        ));
    }
    let mut tests_last = |stmt: &Stmt| matches!(&stmt.kind, StmtKind::Loop(looped) if !looped.test_first || !looped.step.iter().all(|s| s.exprs().into_iter().all(|e| cx.is_stable(e))));
    any_stmt(&site.body, &mut tests_last)
        .then(|| "a loop in the inner loop reads memory in its step, or tests at its end".to_owned())
}

/// Stands for the check of a store to `place`.
pub fn probe(intact: &Var, place: &Expr) -> Stmt {
    Stmt::eval(intact.expr().op(BinOp::And, place.address()))
}

/// The addresses that were read in one array.
struct Hull {
    array: Expr,
    regions: BTreeSet<Region>,
    low: Var,
    high: Var,
}

pub struct Watch<'a> {
    cx: &'a Context<'a>,
    intact: Var,
    stored: BTreeSet<Region>,
    hulls: Vec<Hull>,
}

/// `expr` without its subscripts.
fn array_of(expr: &Expr) -> Expr {
    expr.replace(&mut |part| {
        if let ExprKind::Offset(pointer, _) = part.kind() { Some(array_of(pointer)) } else { None }
    })
}

/// `expr` with signed arithmetic that wraps, outside its addresses.
fn wrapping(expr: &Expr) -> Expr {
    let wraps = |operand: &Expr| wrapping(operand).cast(&unsigned(expr.ty()));
    match expr.kind() {
        ExprKind::Binary(op @ (BinOp::Add | BinOp::Sub | BinOp::Mul), a, b) if is_signed(expr.ty()) => {
            wraps(a).op(*op, wraps(b)).cast(expr.ty())
        }
        _ if expr.is_lvalue() => expr.clone(),
        _ => expr.map_children(&mut wrapping),
    }
}

impl<'a> Watch<'a> {
    pub fn new(cx: &'a Context<'a>) -> Self {
        Self { cx, intact: Var::local("intact", &Type::int()), stored: BTreeSet::new(), hulls: Vec::new() }
    }

    /// The sites do their reading in branches on this.
    pub fn flag(&self) -> &Var {
        &self.intact
    }

    pub fn instrument(mut self, block: &[Stmt]) -> Block {
        each_stmt(block, &mut |stmt| {
            self.stored.extend(self.cx.stored_by(stmt).iter().flat_map(|place| self.cx.regions(place)))
        });
        let block = self.sites(block);
        let size = self.cx.program.target().size_t();
        let hulls = self
            .hulls
            .iter()
            .flat_map(|hull| [Stmt::define(&hull.low, Expr::int(-1, &size)), Stmt::define(&hull.high, 0)]);
        [Stmt::define(&self.intact, 1)].into_iter().chain(hulls).chain(self.stores(&block)).collect()
    }

    fn is_site(&self, stmt: &Stmt) -> bool {
        matches!(&stmt.kind, StmtKind::If(condition, ..) if condition.as_var() == Some(&self.intact))
    }

    fn probed<'s>(&self, stmt: &'s Stmt) -> Option<&'s Expr> {
        let StmtKind::Eval(probe) = &stmt.kind else { return None };
        let ExprKind::Binary(BinOp::And, flag, address) = probe.kind() else { return None };
        address.children().pop().filter(|_| flag.as_var() == Some(&self.intact))
    }

    fn sites(&mut self, block: &[Stmt]) -> Block {
        let has_cells = block.iter().any(|stmt| self.probed(stmt).is_some());
        let site = |stmt: &Stmt| match self.is_site(stmt) {
            true if has_cells => stmt.map_blocks(&mut |code| self.reads(&map_exprs(code, &mut wrapping))),
            true => stmt.map_blocks(&mut |code| self.reads(code)),
            false => stmt.map_blocks(&mut |inner| self.sites(inner)),
        };
        block.iter().map(site).collect()
    }

    fn reads(&mut self, code: &[Stmt]) -> Block {
        map_stmts(code, &mut |stmt| {
            let mut notes: Block = stmt.exprs().into_iter().flat_map(|expr| self.note(expr)).collect();
            match stmt.kind {
                StmtKind::Eval(expr) if !self.cx.is_costly_call(&expr) => notes,
                StmtKind::Loop(looped) if !notes.is_empty() => {
                    notes.push(Stmt::when(looped.condition.negated(), vec![StmtKind::Break.into()]));
                    vec![
                        StmtKind::Loop(Loop { condition: 1.into(), body: [notes, looped.body].concat(), ..looped })
                            .into(),
                    ]
                }
                _ => [notes, vec![stmt]].concat(),
            }
        })
    }

    /// Widens the hulls by what evaluating `expr` reads.
    fn note(&mut self, expr: &Expr) -> Block {
        let (condition, yes, no) = match expr.kind() {
            ExprKind::Cond(condition, yes, no) => (condition, self.note(yes), self.note(no)),
            ExprKind::Binary(BinOp::And, a, b) => (a, self.note(b), Block::new()),
            ExprKind::Binary(BinOp::Or, a, b) => (a, Block::new(), self.note(b)),
            _ => {
                let inner: Block = operands(self.cx, expr).into_iter().flat_map(|operand| self.note(operand)).collect();
                return [inner, self.widen(expr)].concat();
            }
        };
        let mut notes = self.note(condition);
        notes.extend((yes.len() + no.len() > 0).then(|| Stmt::branch(condition.clone(), yes, no)));
        notes
    }

    fn widen(&mut self, place: &Expr) -> Block {
        let (regions, array) = (self.cx.regions(place), array_of(place));
        if !self.cx.is_memory(place) || !self.cx.may_meet(&regions, &self.stored) {
            return Block::new();
        }
        let (bytes, size) = (self.bytes(place), self.cx.program.target().size_t());
        let at = self.hulls.iter().position(|hull| hull.array == array).unwrap_or_else(|| {
            let [low, high] = ["low", "high"].map(|end| Var::local(&format!("{}_{end}", name_in(place)), &size));
            self.hulls.push(Hull { array, regions, low, high });
            self.hulls.len() - 1
        });
        let (hull, address) = (&self.hulls[at], Var::local("read", &size));
        let end = &address + &bytes.width;
        vec![
            Stmt::define(&address, bytes.start),
            stretch(&hull.low, BinOp::Lt, &address.expr()),
            stretch(&hull.high, BinOp::Gt, &end),
        ]
    }

    fn bytes(&self, place: &Expr) -> Footprint {
        let whole = if self.cx.has_address(place) { place } else { place.children()[0] };
        Footprint::of_cell(self.cx.program.target(), whole)
    }

    fn stores(&self, block: &[Stmt]) -> Block {
        let mut out = Block::new();
        for stmt in block {
            let stored = self.cx.stored_by(stmt).filter(|_| matches!(stmt.kind, StmtKind::Assign(..)));
            out.extend(self.probed(stmt).or(stored.as_ref()).iter().flat_map(|place| self.check(place)));
            match &stmt.kind {
                _ if self.probed(stmt).is_some() => {}
                // The site's own results and the user's loop store only to the cells that were just probed.
                StmtKind::If(condition, ..)
                    if self.cx.has_fallback(condition) && block.iter().any(|s| self.is_site(s)) =>
                {
                    out.push(stmt.clone())
                }
                _ => out.push(stmt.map_blocks(&mut |inner| self.stores(inner))),
            }
        }
        out
    }

    fn check(&self, place: &Expr) -> Block {
        let (regions, bytes) = (self.cx.regions(place), self.bytes(place));
        let misses =
            |hull: &Hull| bytes.end().op(BinOp::Le, &hull.low).op(BinOp::BitOr, bytes.start.op(BinOp::Ge, &hull.high));
        let near = self.hulls.iter().filter(|hull| self.cx.may_meet(&hull.regions, &regions));
        near.map(|hull| Stmt::assign(&self.intact, self.intact.expr().op(BinOp::BitAnd, misses(hull)))).collect()
    }
}
