//! Keeps the cells of a flat base case in scalars.
//!
//! ```text
//! p[0] += q[0]; p[0] += q[1];     =>     if (p and q are apart) { t = p[0]; t += q[0]; t += q[1]; p[0] = t; }
//! ```
//!
//! Where the guard holds, two accesses meet only if they are to the same cell, so each written
//! cell may live in a variable until the end. No cell is loaded that the original might not
//! access, and none is stored to that it does not write.

use super::access::{Accesses, Cell, Event, Usage};
use super::{guard, limits, select};
use crate::analysis::simplify::{self, Effort};
use crate::analysis::vars::address_of;
use crate::analysis::{Address, Facts, Program};
use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, StmtKind, Target, Type, Var, each_expr, map_stmts};
use crate::kernel::overlap::Overlap;
use std::collections::{BTreeMap, BTreeSet};

/// The conditions to test after `accesses.settings`, and the code to run if they hold. `None` if
/// that cannot be done, or if the C compiler does as well by itself.
pub fn in_scalars(program: &Program, overlap: &Overlap, accesses: &Accesses) -> Option<(Vec<Expr>, Block)> {
    let target = program.target();
    let written = || accesses.cells.values().filter(|usage| usage.written);
    let (conditions, tests) = guard::conditions(target, overlap, accesses)?;
    let conditional = written().any(|usage| !usage.surely_written);
    let loadable = written().all(|usage| usage.surely_accessed || !usage.needs_value);
    // What comes before the first store the compiler is free to arrange anyway.
    let entangled = accesses.trace.iter().skip_while(|event| !matches!(event, Event::Access(_, true))).count();
    let worth = entangled >= limits::ACCESSES_PER_TEST * tests.max(1);
    if !worth || !loadable || (conditions.is_empty() && !conditional) {
        return None;
    }
    let mut out = Block::new();
    let lvalues = lvalues(target, accesses, &mut out)?;
    let homes: BTreeMap<&Cell, Home> = (accesses.cells.iter().filter(|(_, usage)| usage.written))
        .map(|(cell, usage)| (cell, Home::new(&lvalues[cell], usage)))
        .collect();
    let home = |lvalue: &Expr| accesses.places.get(lvalue).and_then(|cell| homes.get(cell));
    let value = |cell: &Cell| homes.get(cell).map_or_else(|| lvalues[cell].clone(), |home| home.value.expr());
    let (mut loaded, at_once) = (BTreeSet::new(), guard::is_scattered(accesses));
    for stmt in &accesses.body {
        let alone = std::slice::from_ref(stmt);
        each_expr(alone, &mut |expr| {
            out.extend(home(expr).filter(|home| loaded.insert(&home.value)).into_iter().flat_map(Home::load));
        });
        out.extend(map_stmts(alone, &mut |stmt| {
            let note = match &stmt.kind {
                StmtKind::Assign(to, _) => home(to).and_then(|home| home.after_write(at_once)),
                _ => None,
            };
            let stmt = stmt.map_own_exprs(&mut |expr| replace(expr, &|lvalue| accesses.places.get(lvalue).map(value)));
            [stmt].into_iter().chain(note).collect()
        }));
    }
    if conditional && !at_once {
        let branches;
        (out, branches) = select::without_branches(&out);
        if branches > 0 {
            return None;
        }
    }
    out.extend(homes.values().filter(|_| !at_once).flat_map(Home::store));
    Some((conditions, simplify::positions(program, &Facts::default(), &out, Effort::default())))
}

/// Replaces the lvalues that are accessed, and not those whose address is taken.
fn replace(expr: &Expr, new: &dyn Fn(&Expr) -> Option<Expr>) -> Expr {
    expr.replace(&mut |part| match address_of(part) {
        Some(_) => Some(part.map_children(&mut |lvalue| lvalue.map_children(&mut |inner| replace(inner, new)))),
        None => part.is_lvalue().then(|| new(part)).flatten(),
    })
}

/// The variable in which a written cell lives.
struct Home {
    cell: Expr,
    value: Var,
    needs_value: bool,
    stored: Stored,
}

/// When a cell is written back.
enum Stored {
    Always,
    /// For an integer that has been loaded. Storing an equal one would change nothing.
    IfDifferent,
    IfSet(Var),
}

impl Home {
    fn new(cell: &Expr, usage: &Usage) -> Self {
        let mut name = None;
        cell.walk(&mut |part| name = name.take().or(part.as_var().map(Var::name)));
        let name = name.unwrap_or("cell").trim_end_matches("_row");
        let stored = match usage {
            Usage { surely_written: true, .. } => Stored::Always,
            Usage { needs_value: true, .. } if cell.ty().is_int() => Stored::IfDifferent,
            _ => Stored::IfSet(Var::local(&format!("{name}_changed"), &Type::int())),
        };
        Self { cell: cell.clone(), value: Var::local(name, cell.ty()), needs_value: usage.needs_value, stored }
    }

    fn load(&self) -> Block {
        let first = if self.needs_value { Stmt::define(&self.value, &self.cell) } else { Stmt::define(&self.value, 0) };
        if let Stored::IfSet(flag) = &self.stored { vec![first, Stmt::define(flag, 0)] } else { vec![first] }
    }

    fn after_write(&self, at_once: bool) -> Option<Stmt> {
        match &self.stored {
            _ if at_once => Some(Stmt::assign(&self.cell, &self.value)),
            Stored::IfSet(flag) => Some(Stmt::assign(flag, 1)),
            _ => None,
        }
    }

    fn store(&self) -> Block {
        let store = Stmt::assign(&self.cell, &self.value);
        match &self.stored {
            Stored::Always => vec![store],
            Stored::IfSet(flag) => vec![Stmt::when(flag.expr(), vec![store])],
            Stored::IfDifferent => {
                let spare = Var::local("unchanged", self.value.ty());
                let to = self.cell.op(BinOp::Ne, &self.value).select(self.cell.address(), spare.expr().address());
                vec![Stmt::declare(&spare), Stmt::assign(to.deref(), &self.value)]
            }
        }
    }
}

/// A short spelling of each cell. A row with several gets a pointer, which is defined in `out`.
fn lvalues<'a>(target: &Target, accesses: &'a Accesses, out: &mut Block) -> Option<BTreeMap<&'a Cell, Expr>> {
    let cells: Vec<(&Cell, &Usage)> = accesses.cells.iter().collect();
    let mut lvalues = BTreeMap::new();
    for row in cells.chunk_by(|a, b| a.0.row == b.0.row) {
        let Address { base, offset } = &row[0].0.row;
        let mut start = row[0].0.row.start();
        if row.iter().any(|(_, usage)| usage.written) {
            start = start.cast(&start.ty().pointee()?.unqualified().pointer());
        }
        let at = |column: i128| match offset.clone() + column {
            offset if offset.is_zero() => Some(start.clone()),
            offset if offset.as_constant().is_some() => Some(start.offset(column as i32)),
            offset => Some(start.offset(offset.to_wrapping_expr(&target.ptrdiff_t())?)),
        };
        let mut anchor = None;
        if let Some((first, _)) =
            row.iter().find(|(_, usage)| usage.surely_accessed && row.len() > 1 && !offset.is_zero())
        {
            let pointer = Var::local(&format!("{}_row", base.as_var().map_or("a", Var::name)), start.ty());
            out.push(Stmt::define(&pointer, at(first.column)?));
            anchor = Some((pointer, first.column));
        }
        for (cell, _) in row {
            let pointer = match &anchor {
                Some((pointer, column)) => pointer.expr().offset(Expr::int(cell.column - column, &Type::int())),
                None => at(cell.column)?,
            };
            let element = if let ExprKind::AddrOf(whole) = pointer.kind() { whole.clone() } else { pointer.deref() };
            lvalues.insert(*cell, cell.path.iter().try_fold(element, |whole, name| whole.member(name))?);
        }
    }
    Some(lvalues)
}
