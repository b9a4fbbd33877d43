//! Says what a body does with pointers that move in terms of their offsets.
//!
//! ```c
//! if (s + i < end) ...            =>     if (i < gap) ...
//! if ((nodes + i)->next) ...      =>     if (i + 1 < length) ...
//! ```

use super::invariants::is_invariant;
use super::list::List;
use crate::analysis::vars::{address_of, mentioned};
use crate::ir::{
    BinOp, Block, Expr, ExprKind, Init, Stmt, StmtKind, Target, Type, UnOp, Var, each_stmt, map_exprs, map_stmts,
    size_of,
};
use crate::tabulate::code::{self, eq, lt, ne};
use crate::tabulate::locals::{Locals, split_pointer};
use std::collections::BTreeMap;

pub fn sum(offsets: &[&Expr], wide: &Type) -> Expr {
    offsets.iter().map(|offset| offset.cast(wide)).reduce(|a, b| a + b).unwrap_or_else(|| Expr::int(0, wide))
}

/// How far `pointer` is from `base`, if it is spelled as an offset from that.
pub fn offset_from(base: &Var, pointer: &Expr, wide: &Type) -> Option<Expr> {
    let (own, offsets) = split_pointer(pointer);
    (own.as_var() == Some(base)).then(|| sum(&offsets, wide))
}

pub struct Pointers<'a> {
    pub target: &'a Target,
    /// The variables that are the same in every cell.
    pub context: Vec<Var>,
    /// Those of them that keys are offsets from.
    pub bases: Vec<Var>,
    pub lists: &'a [List],
    /// The distances between two of them, and the conditions under which those are whole.
    pub gaps: Vec<(Var, Expr)>,
    pub conditions: Vec<Expr>,
    pub neighbours: Vec<(Expr, Expr, Var)>,
}

fn is_null(pointer: &Expr) -> bool {
    !pointer.any(&mut |part| !matches!(part.kind(), ExprKind::Cast(_) | ExprKind::Int(0)))
}

fn tested(value: &Expr) -> Expr {
    if value.ty().is_pointer() { ne(value, code::zero(value.ty())) } else { value.clone() }
}

impl Pointers<'_> {
    /// `body`, whose calls have been dealt with; `None` if a node is used in a way that its copy cannot be.
    pub fn body(&mut self, body: &[Stmt]) -> Option<Block> {
        let used = mentioned(body);
        let body = map_stmts(body, &mut |mut stmt| {
            match &mut stmt.kind {
                StmtKind::If(condition, ..) => *condition = tested(condition),
                StmtKind::Loop(looped) => looped.condition = tested(&looped.condition),
                StmtKind::Declare(var, _) if var.ty().is_pointer() && !used.contains(var) => return Vec::new(),
                _ => {}
            }
            vec![stmt]
        });
        let body = map_exprs(&body, &mut |expr| self.expr(expr));
        let used = mentioned(&body);
        self.lists.iter().all(|list| !used.contains(&list.nodes)).then_some(body)
    }

    /// Replaces each pointer that a loop moves along one array or list by its offset.
    pub fn without_cursors(&mut self, body: &[Stmt]) -> Block {
        let (locals, mut values) = (Locals::of(body), BTreeMap::<Var, Vec<Expr>>::new());
        each_stmt(body, &mut |stmt| {
            if let Some((var, value)) = definition(stmt).filter(|(var, _)| var.ty().is_pointer() && locals.changes(var))
            {
                values.entry(var.clone()).or_default().push(value.clone());
            }
        });
        values
            .iter()
            .fold(body.to_vec(), |body, (cursor, values)| self.as_offset(&body, cursor, values).unwrap_or(body))
    }

    fn as_offset(&mut self, body: &[Stmt], cursor: &Var, values: &[Expr]) -> Option<Block> {
        let (wide, first) = (self.target.wide(true), self.expr(&values[0]));
        let base = split_pointer(&first).0.as_var().filter(|base| self.context.contains(base))?;
        let offset = Var::local(&format!("at_{}", cursor.name()), &wide);
        let place = [(cursor.clone(), base.expr().offset(&offset).cast(cursor.ty()))].into();
        let mut strays = base.ty().pointee()?.unqualified() != cursor.ty().pointee()?.unqualified();
        let body = map_stmts(body, &mut |stmt| {
            let value = definition(&stmt).filter(|(var, _)| *var == cursor).map(|(_, value)| value.substitute(&place));
            let moved = value.as_ref().and_then(|value| offset_from(base, &self.expr(value), &wide));
            strays |= value.is_some() != moved.is_some();
            vec![match (&stmt.kind, moved) {
                (StmtKind::Declare(..), Some(moved)) => Stmt::define(&offset, moved),
                (StmtKind::Declare(var, _), None) if var == cursor => Stmt::declare(&offset),
                (_, Some(moved)) => Stmt::assign(&offset, moved),
                _ => stmt.map_own_exprs(&mut |expr| expr.substitute(&place)),
            }]
        });
        (!strays).then_some(body)
    }

    pub fn expr(&mut self, expr: &Expr) -> Expr {
        let takes_address = |list: &List| address_of(expr).is_some_and(|place| container(place).mentions(&list.nodes));
        if self.lists.iter().any(takes_address) {
            return expr.clone();
        }
        let tests = |at: usize| match expr.kind() {
            ExprKind::Unary(UnOp::Not, _) => true,
            ExprKind::Cast(_) => expr.ty().as_int().is_some_and(|int| int.bits == 1),
            ExprKind::Binary(op, ..) => op.is_logical(),
            ExprKind::Cond(..) => at == 0,
            _ => false,
        };
        let mut places = 0..;
        let expr = expr.map_children(&mut |child| match places.next().is_some_and(tests) {
            true => self.expr(&tested(child)),
            false if address_of(expr).is_some() => child.map_children(&mut |inner| self.place(inner)),
            false => self.expr(child),
        });
        self.chosen(&expr).or_else(|| self.node(&expr)).unwrap_or(expr)
    }

    /// An operand of an lvalue that must stay one.
    fn place(&mut self, operand: &Expr) -> Expr {
        if operand.ty().is_scalar() { self.expr(operand) } else { operand.map_children(&mut |inner| self.place(inner)) }
    }

    /// `(c ? p : q)->x` as `c ? p->x : q->x`.
    fn chosen(&mut self, expr: &Expr) -> Option<Expr> {
        fn choice(expr: &Expr) -> Option<&Expr> {
            match expr.kind() {
                _ if expr.ty().is_arithmetic() => None,
                ExprKind::Cond(..) => expr.ty().is_pointer().then_some(expr),
                _ => expr.children().into_iter().find_map(choice),
            }
        }
        let choice = expr.children().into_iter().find_map(choice).filter(|_| expr.ty().is_arithmetic())?;
        let ExprKind::Cond(test, yes, no) = choice.kind() else { return None };
        let is_steady =
            !expr.any(&mut |part| part.as_call().is_some()) && self.bases.iter().any(|base| choice.mentions(base));
        is_steady.then(|| {
            let [yes, no] =
                [yes, no].map(|arm| self.expr(&expr.replace(&mut |part| (part == choice).then(|| arm.clone()))));
            Expr::new(ExprKind::Cond(test.clone(), yes, no), expr.ty().unqualified())
        })
    }

    fn node(&mut self, expr: &Expr) -> Option<Expr> {
        let wide = self.target.wide(true);
        let in_list =
            |pointer: &Expr| self.lists.iter().find_map(|list| Some((list, offset_from(&list.nodes, pointer, &wide)?)));
        match expr.kind() {
            ExprKind::Member(whole, name) => {
                let ExprKind::Deref(pointer) = whole.kind() else { return None };
                let (list, at) = in_list(pointer)?;
                Some(list.member(at, name)?.cast(expr.ty()))
            }
            ExprKind::Binary(op @ (BinOp::Eq | BinOp::Ne), a, b)
                if a.ty().is_pointer() && (is_null(a) || is_null(b)) =>
            {
                let pointer = if is_null(a) { b } else { a };
                let is_there = match in_list(pointer) {
                    Some((list, at)) => lt(at, &list.length),
                    // A pointer that moves by offsets is null only if it was at the start.
                    None => tested(Some(split_pointer(pointer).0).filter(|base| self.is_base(base))?),
                };
                Some(if *op == BinOp::Ne { is_there } else { is_there.negated() })
            }
            ExprKind::Binary(op, a, b) if a.ty().is_pointer() => Some(self.distance(a, b)?.op(*op, 0)),
            ExprKind::Distance(a, b) => Some(self.distance(a, b)?.cast(expr.ty())),
            _ => None,
        }
    }

    fn is_base(&self, pointer: &Expr) -> bool {
        pointer.as_var().is_some_and(|var| self.bases.contains(var))
    }

    fn distance(&mut self, to: &Expr, from: &Expr) -> Option<Expr> {
        let (target, wide) = (self.target, self.target.wide(true));
        let [(to_base, ahead), (from_base, behind)] = [to, from].map(split_pointer);
        let is_plain = |base: &Expr| {
            let is_listed = self.lists.iter().any(|list| base.mentions(&list.nodes));
            base.as_var().is_some() && is_invariant(base, &self.context) && !is_listed
        };
        let moves = to_base == from_base || self.is_base(to_base) || self.is_base(from_base);
        if !moves || !is_plain(to_base) || !is_plain(from_base) || to.ty().pointee()?.is_void() {
            return None;
        }
        let distance = sum(&ahead, &wide) - sum(&behind, &wide);
        if to_base == from_base {
            return Some(distance);
        }
        let bytes = (to_base.cast(&target.size_t()) - from_base.cast(&target.size_t())).cast(&target.ptrdiff_t());
        let size = size_of(target, to.ty().pointee()?).cast(&target.ptrdiff_t());
        let elements = (&bytes / &size).cast(&wide);
        let known = self.gaps.iter().position(|(_, value)| *value == elements).unwrap_or_else(|| {
            self.conditions.push(eq(bytes % size, 0));
            let gap = Var::local("gap", &wide);
            self.neighbours.push((to_base.clone(), from_base.clone(), gap.clone()));
            self.gaps.push((gap, elements));
            self.gaps.len() - 1
        });
        Some(distance + &self.gaps[known].0)
    }
}

/// The local that `stmt` sets, and the value.
fn definition(stmt: &Stmt) -> Option<(&Var, &Expr)> {
    match &stmt.kind {
        StmtKind::Declare(var, Some(Init::Value(value))) => Some((var, value)),
        StmtKind::Assign(target, value) => Some((target.as_var()?, value)),
        _ => None,
    }
}

/// The variable that an lvalue is part of, or the pointer that leads to it, without any index.
fn container(place: &Expr) -> &Expr {
    match place.kind() {
        ExprKind::Member(inner, _) | ExprKind::Deref(inner) | ExprKind::Offset(inner, _) | ExprKind::Cast(inner) => {
            container(inner)
        }
        _ => place,
    }
}
