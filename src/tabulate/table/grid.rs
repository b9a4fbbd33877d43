//! A recurrence whose keys are coordinates: signed 64-bit integers, the same in every member.
//!
//! An integer key is its coordinate, and a pointer that walks is the outermost call's pointer plus
//! its coordinate.

use super::invariants::{self, is_invariant};
use super::lanes::{self, Lane};
use super::settle::{Settled, join_definitions};
use crate::analysis::Program;
use crate::analysis::inline::inline_all;
use crate::analysis::structure::{flatten, has_labels};
use crate::ir::{
    BinOp, Expr, ExprKind, Stmt, StmtKind, UnOp, Var, any_stmt, each_expr, map_exprs, map_stmts, substitute,
};
use crate::tabulate::code::{self, eq, values};
use crate::tabulate::limits;
use crate::tabulate::locals::{Locals, split_pointer};
use crate::tabulate::recurrence::Recurrence;
use crate::tabulate::select::Candidate;
use std::ops::RangeInclusive;

pub struct Axis {
    pub coordinate: Var,
    /// The outermost call's key.
    pub key: Var,
    /// The coordinates that every member's key can hold, with room to spare for arithmetic.
    pub limits: RangeInclusive<i128>,
}

impl Axis {
    /// The outermost call's coordinate.
    pub fn origin(&self) -> Expr {
        let origin = if self.key.ty().is_pointer() { 0.into() } else { self.key.expr() };
        origin.cast(self.coordinate.ty())
    }

    /// The key at `coordinate`, as the type of `like`.
    pub fn key_at(&self, coordinate: &Expr, like: &Var) -> Expr {
        if like.ty().is_pointer() { self.key.expr().offset(coordinate) } else { coordinate.clone() }.cast(like.ty())
    }
}

pub struct Grid<'a> {
    pub program: &'a Program<'a>,
    pub source: &'a Candidate,
    /// Its members are the lanes. Its context includes the outermost call's keys and the definitions.
    pub recurrence: Recurrence,
    pub lanes: Vec<Lane>,
    pub axes: Vec<Axis>,
    pub definitions: Vec<(Var, Expr)>,
    /// What the table relies on, in terms of the outermost call's parameters.
    pub conditions: Vec<Expr>,
    pub settled: Settled,
    pub locals: Locals,
}

impl<'a> Grid<'a> {
    pub fn new(program: &'a Program<'a>, source: &'a Candidate, inline: bool) -> Result<Self, &'static str> {
        let mut recurrence = source.recurrence.clone();
        let (context, keys) = (recurrence.context.clone(), recurrence.root().keys.clone());
        if recurrence.members.len() > source.group.len()
            || recurrence.members.iter().any(|m| m.keys.len() != keys.len())
        {
            return Err("its functions have different indices");
        }
        let mut settled = Settled::default();
        for member in &mut recurrence.members {
            let wanted = |callee: &Var| inline && !program.is_recursive(callee);
            let body = join_definitions(&flatten(&inline_all(program, &member.body, limits::MAX_INLINED, &wanted)));
            admit(&body)?;
            member.body = settled.forward(&body, &|expr| is_invariant(expr, &context));
        }
        let definitions = invariants::hoist(&mut recurrence, source.may_abort);
        let lanes = lanes::lanes(program, &recurrence);
        let recurrence = lanes::specialise(program, &recurrence, &lanes);
        let axes = axes(&recurrence)?;
        let conditions =
            vec![Expr::either(lanes.iter().filter(|lane| lane.member == 0).map(|lane| lane.matches(&values(&keys))))];
        let mut grid = Self {
            program,
            source,
            recurrence,
            lanes,
            axes,
            definitions,
            conditions,
            settled,
            locals: Locals::default(),
        };
        grid.use_coordinates()?;
        let context = grid.recurrence.context.clone();
        for member in &mut grid.recurrence.members {
            member.body = grid.settled.settle(&member.body, &|expr| is_invariant(expr, &context));
        }
        let all: Vec<_> = grid.recurrence.members.iter().flat_map(|member| member.body.clone()).collect();
        grid.locals = Locals::of(&all);
        let mut nodes = 0;
        each_expr(&all, &mut |_| nodes += 1);
        if nodes > limits::MAX_TABLE_NODES { Err("it is too long") } else { Ok(grid) }
    }

    pub fn coordinates(&self) -> Vec<Var> {
        self.axes.iter().map(|axis| axis.coordinate.clone()).collect()
    }

    pub fn is_invariant(&self, expr: &Expr) -> bool {
        is_invariant(expr, &self.recurrence.context)
    }

    /// The outermost call's lane, as a number.
    pub fn first_lane(&self) -> Expr {
        let keys = values(&self.source.recurrence.root().keys);
        let own = self.lanes.iter().take_while(|lane| lane.member == 0).enumerate();
        own.skip(1).fold(0.into(), |rest, (at, lane)| lane.matches(&keys).select(at as i32, rest))
    }

    fn use_coordinates(&mut self) -> Result<(), &'static str> {
        let (old, coordinates) = (self.recurrence.clone(), self.coordinates());
        self.recurrence.context.extend(self.axes.iter().map(|axis| axis.key.clone()));
        for member in &mut self.recurrence.members {
            member.name = Var::helper(member.name.name(), &member.result(), &coordinates);
            member.keys = coordinates.clone();
        }
        let mut strays = false;
        for (at, member) in old.members.iter().enumerate() {
            let keys = member.keys.iter().zip(&self.axes);
            let keys = keys.map(|(key, axis)| (key.clone(), axis.key_at(&axis.coordinate.expr(), key))).collect();
            let body = map_stmts(&substitute(&member.body, &keys), &mut |stmt| {
                let Some(site) = old.site(&stmt) else { return vec![stmt] };
                let args: Option<Vec<_>> =
                    site.args.iter().zip(&self.axes).map(|(arg, axis)| coordinate(arg, axis)).collect();
                strays |= args.is_none();
                vec![Stmt::define(
                    site.result,
                    Expr::call(&self.recurrence.members[site.callee].name, args.unwrap_or_default()),
                )]
            });
            let body = map_stmts(&body, &mut |mut stmt| {
                if let StmtKind::If(condition, ..) = &mut stmt.kind {
                    *condition = self.as_truth(condition);
                }
                vec![stmt]
            });
            self.recurrence.members[at].body = map_exprs(&body, &mut |expr| self.without_walkers(expr));
        }
        if strays { Err("a pointer does not move by offsets") } else { Ok(()) }
    }

    fn walks(&self, pointer: &Expr) -> bool {
        pointer.ty().is_pointer() && self.axes.iter().any(|axis| split_pointer(pointer).0.as_var() == Some(&axis.key))
    }

    /// A pointer that walks is null only if it was at the start.
    fn as_truth(&self, expr: &Expr) -> Expr {
        if self.walks(expr) { split_pointer(expr).0 } else { expr }.clone()
    }

    /// Compares and subtracts coordinates in the place of pointers that walk.
    fn without_walkers(&mut self, expr: &Expr) -> Expr {
        let expr = expr.map_children(&mut |child| self.without_walkers(child));
        let is_null =
            |pointer: &Expr| !pointer.any(&mut |part| !matches!(part.kind(), ExprKind::Cast(_) | ExprKind::Int(0)));
        match expr.kind() {
            ExprKind::Unary(UnOp::Not, a) => Some(Expr::unary(UnOp::Not, self.as_truth(a))),
            ExprKind::Binary(op, a, b) if op.is_logical() || self.walks(a) && is_null(b) => {
                Some(self.as_truth(a).op(*op, self.as_truth(b)))
            }
            ExprKind::Binary(op, a, b) => self.distance(a, b).map(|distance| distance.op(*op, 0)),
            ExprKind::Distance(a, b) => self.distance(a, b).map(|distance| distance.cast(expr.ty())),
            _ => None,
        }
        .unwrap_or(expr)
    }

    fn distance(&mut self, to: &Expr, from: &Expr) -> Option<Expr> {
        let (target, wide) = (self.program.target(), self.program.target().wide(true));
        let [(to_base, ahead), (from_base, behind)] = [to, from].map(split_pointer);
        let is_plain = |base: &Expr| base.as_var().is_some() && self.is_invariant(base);
        if !(self.walks(to) || self.walks(from))
            || !is_plain(to_base)
            || !is_plain(from_base)
            || to.ty().pointee()?.is_void()
        {
            return None;
        }
        let mut distance = sum(&ahead, &wide) - sum(&behind, &wide);
        if to_base != from_base {
            let bytes = (to_base.cast(&target.size_t()) - from_base.cast(&target.size_t())).cast(&target.ptrdiff_t());
            let size = code::size_of(to.ty().pointee()?, target).cast(&target.ptrdiff_t());
            let elements = (&bytes / &size).cast(&wide);
            let gap = self.definitions.iter().find(|(_, value)| *value == elements).map(|(var, _)| var.clone());
            let gap = gap.unwrap_or_else(|| {
                let gap = Var::local("gap", &wide);
                self.conditions.push(eq(bytes % size, 0));
                self.definitions.push((gap.clone(), elements));
                self.recurrence.context.push(gap.clone());
                gap
            });
            distance = distance + &gap;
        }
        Some(distance)
    }
}

pub fn sum(offsets: &[&Expr], wide: &crate::ir::Type) -> Expr {
    offsets
        .iter()
        .map(|offset| offset.cast(wide))
        .reduce(|a, b| a.op(BinOp::Add, b))
        .unwrap_or_else(|| Expr::int(0, wide))
}

fn coordinate(arg: &Expr, axis: &Axis) -> Option<Expr> {
    let wide = axis.coordinate.ty();
    if !arg.ty().is_pointer() {
        return Some(arg.cast(wide));
    }
    let (base, offsets) = split_pointer(arg);
    (base.as_var() == Some(&axis.key)).then(|| sum(&offsets, wide))
}

fn admit(body: &[Stmt]) -> Result<(), &'static str> {
    if has_labels(body)
        || any_stmt(body, &mut |stmt| {
            matches!(&stmt.kind, StmtKind::Loop(looped) if !looped.test_first)
                || matches!(stmt.kind, StmtKind::Switch(..))
        })
    {
        return Err("it has a goto, a do loop or a switch that falls through");
    }
    if Locals::of(body).any_escapes() { Err("it takes the address of a local") } else { Ok(()) }
}

fn axes(recurrence: &Recurrence) -> Result<Vec<Axis>, &'static str> {
    let keys = &recurrence.root().keys;
    if !(1..=limits::MAX_AXES).contains(&keys.len()) {
        return Err("it has no index, or too many");
    }
    let axis = |(at, key): (usize, &Var)| {
        let (mut low, mut high) = (-limits::MAX_INDEX, limits::MAX_INDEX);
        for ty in recurrence.members.iter().map(|member| member.keys[at].ty()) {
            match ty.as_int() {
                Some(int) if key.ty().is_int() => {
                    let most = if int.bits > 32 { limits::MAX_INDEX } else { limits::MAX_NARROW_INDEX };
                    (low, high) = (low.max(int.lowest()).max(-most), high.min(int.highest()).min(most));
                }
                None if ty.is_pointer() && ty == key.ty() => {}
                _ => return Err("an argument that changes is neither an integer nor a pointer"),
            }
        }
        let name = if key.ty().is_pointer() { format!("{}_offset", key.name()) } else { format!("at_{}", key.name()) };
        Ok(Axis { coordinate: Var::local(&name, &recurrence.target.wide(true)), key: key.clone(), limits: low..=high })
    };
    keys.iter().enumerate().map(axis).collect()
}
