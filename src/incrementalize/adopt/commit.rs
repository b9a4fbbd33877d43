//! Hands the results of a visit to the user's variables and cells. Wherever the visit may fail, it
//! works on copies, and the user's loop stands by.

use super::{Room, Setting, flag};
use crate::analysis::vars::fresh_copy;
use crate::incrementalize::find::Found;
use crate::incrementalize::guard::{apart, probe};
use crate::ir::{BinOp, Block, Expr, Stmt, Var};
use std::slice;

/// The new value of a variable of the state, and a condition without which it may be wrong.
pub struct Outcome {
    pub var: Var,
    pub value: Expr,
    pub is_trusted: Option<Expr>,
}

pub fn commit(found: &Found, setting: &Setting, room: Room, mut work: Block, outcome: &[Outcome]) -> Block {
    let (cx, site) = (found.known.cx, &found.site);
    let mut out: Block = site.cells.iter().map(|(place, var)| Stmt::define(var, place)).chain(room.make).collect();
    let stores = site.finals.iter().cloned().chain(site.cells.iter().map(|(place, var)| Stmt::assign(place, var)));
    let mut trusted: Vec<Expr> = outcome.iter().filter_map(|result| result.is_trusted.clone()).collect();
    for (at, (place, _)) in site.cells.iter().enumerate() {
        trusted.extend(site.cells[..at].iter().filter_map(|(other, _)| apart(cx, place, other)));
    }
    if setting.intact.is_none() && room.needs.is_empty() && trusted.is_empty() {
        let results = outcome.iter().map(|result| Stmt::assign(&result.var, &result.value));
        return out.into_iter().chain(work).chain(results).chain(stores).collect();
    }
    let (done, mut results) = (flag("done"), Block::new());
    cx.stands_before_fallback(&done);
    out.push(Stmt::define(&done, 0));
    for Outcome { var, value, .. } in outcome {
        let new = Var::local(&format!("{}_new", var.name()), var.ty());
        out.push(Stmt::define(&new, 0));
        work.push(Stmt::assign(&new, value));
        results.push(Stmt::assign(var, &new));
    }
    work.push(Stmt::assign(&done, Expr::all(trusted)));
    if !room.needs.is_empty() {
        work = vec![Stmt::when(Expr::all(room.needs), work)];
    }
    if let Some(intact) = setting.intact {
        out.push(Stmt::when(intact.expr(), [found.assumed(), work].concat()));
        out.extend(site.cells.iter().map(|(place, _)| probe(intact, place)));
        out.extend(site.cells.first().map(|_| Stmt::assign(&done, done.expr().op(BinOp::BitAnd, intact))));
    } else {
        out.extend(work);
    }
    results.extend(stores);
    out.push(Stmt::branch(done.expr(), results, fresh_copy(slice::from_ref(found.stmt))));
    out
}
