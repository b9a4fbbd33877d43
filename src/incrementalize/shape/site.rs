//! An inner loop as a fold: a pure step, applied to some state at each index of a range.

use super::counting::leaves_early;
use super::round::{changed_by, statements_of};
use super::{Known, Span, Walk};
use crate::analysis::Poly;
use crate::analysis::vars::{assigned, declared, mentioned, root};
use crate::incrementalize::exprs::{mentions_any, name_in};
use crate::incrementalize::{Context, has_loop};
use crate::ir::{Block, Expr, ExprKind, Loop, Stmt, StmtKind, Var, any_expr, any_stmt, each_stmt, map_exprs};
use std::collections::{BTreeMap, BTreeSet};

pub struct Site {
    pub span: Span,
    /// Assigns the state and what it declares, and does nothing else that could be noticed, except
    /// that it may end the program or set `errno`.
    pub body: Block,
    pub state: Vec<Var>,
    /// What the state holds before the loop, where that is known.
    pub initial: BTreeMap<Var, Expr>,
    /// The state that the user's loop keeps in memory. The fold is right only while these cells
    /// overlap neither each other nor anything else that it reads.
    pub cells: Vec<(Expr, Var)>,
    /// Leaves the induction variables as the loop would.
    pub finals: Block,
}

/// A quick test that most loops fail.
fn may_be_fold(cx: &Context, looped: &Loop) -> bool {
    let changing = changed_by(looped);
    let mut is_impure = |stmt: &Stmt| {
        cx.stored_by(stmt).is_some_and(|place| root(&place).is_none() && mentions_any(&place, &changing))
            || cx.acts(stmt)
    };
    mentions_any(&looped.condition, &changing)
        && !any_stmt(&statements_of(looped), &mut is_impure)
        && !leaves_early(looped)
}

impl Site {
    pub fn of(looped: &Loop, known: &Known) -> Option<Site> {
        let cx = known.cx;
        let mut walk = may_be_fold(cx, looped).then(|| Walk::of(looped, known))??;
        let body = walk.body(looped, known)?;
        let cells = cells(&body, known)?;
        let cell = |expr: &Expr| cells.iter().find(|(place, _)| place == expr).map(|(_, var)| var.expr());
        let body = map_exprs(&body, &mut |expr| expr.replace(&mut |part| cell(part)));
        let state: Vec<Var> = (&assigned(&body) - &declared(&body)).into_iter().collect();
        if state.is_empty() || !state.iter().all(|var| var.ty().is_arithmetic() || var.ty().is_pointer()) {
            return None;
        }
        let changing: BTreeSet<Var> = state.iter().cloned().collect();
        let mut initial: BTreeMap<_, _> =
            state.iter().filter_map(|var| Some((var.clone(), known.get(var)?.clone()))).collect();
        for (place, value) in known.stores.iter().rev() {
            let Some(var) = cell(place).and_then(|cell| cell.as_var().cloned()) else { break };
            initial.entry(var).or_insert(value.clone());
        }
        initial.retain(|_, value| !mentions_any(value, &changing) && !value.any(&mut |part| cell(part).is_some()));
        if !mentioned(&body).contains(&walk.span.index) && walk.span.first.as_int().is_none() {
            // Only the number of steps matters, so they may as well be counted from zero.
            let (ty, reach) = (cx.offset_type(), walk.span.reach(&mut Poly::of));
            let (first, last) = (Expr::int(0, &ty), reach.to_wrapping_expr(&ty)?);
            walk.span = Span { index: Var::local("step", &ty), first, last, step: 1, ..walk.span };
        }
        let in_range = walk.span.exprs().iter().any(|end| end.any(&mut |part| cell(part).is_some()));
        (!in_range).then_some(Site { span: walk.span, body, state, initial, cells, finals: walk.finals })
    }

    /// Whether the step holds no loop.
    pub fn is_flat(&self) -> bool {
        !has_loop(&self.body)
    }

    /// The state and the body's own variables.
    pub fn own(&self) -> BTreeSet<Var> {
        self.state.iter().cloned().chain(declared(&self.body)).collect()
    }

    /// The variables that the range and the step name.
    pub fn uses(&self) -> BTreeSet<Var> {
        let ends: Block = self.span.exprs().into_iter().cloned().map(Stmt::eval).collect();
        &mentioned(&ends) | &mentioned(&self.body)
    }
}

/// A variable for each place that `body` stores to. Each must be one that the program writes anyway.
fn cells(body: &[Stmt], known: &Known) -> Option<Vec<(Expr, Var)>> {
    let (cx, mut places) = (known.cx, BTreeSet::new());
    each_stmt(body, &mut |stmt| places.extend(cx.stored_by(stmt)));
    let cell = |place: &Expr| {
        let written = known.stores.iter().any(|(target, _)| target == place)
            || body.iter().any(|stmt| matches!(&stmt.kind, StmtKind::Assign(target, _) if target == place));
        let escapes = any_expr(body, &mut |expr| matches!(expr.kind(), ExprKind::AddrOf(inner) if inner == place));
        let nested = places.iter().any(|other| other != place && other.any(&mut |part| part == place));
        let is_plain = place.ty().is_arithmetic() && cx.has_address(place) && !mentions_any(place, &declared(body));
        (written && is_plain && !escapes && !nested).then(|| (place.clone(), Var::local(name_in(place), place.ty())))
    };
    places.iter().map(cell).collect()
}
