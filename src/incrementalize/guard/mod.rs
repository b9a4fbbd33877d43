//! A carried value is right only while the memory that it was computed from stays as it is.
//!
//! Where the effect analysis cannot show that, the rewrite finds out when it runs. If every address
//! can be bounded beforehand, one test chooses between the new loop and the user's (`hoist.rs`).
//! Otherwise the loop compares each store with what it has read so far (`watch.rs`).

mod bounds;
mod hoist;
mod scan;
mod watch;

pub use hoist::Test;
pub use watch::{Watch, probe};

use super::Context;
use super::explain::Log;
use super::exprs::name_in;
use super::find::Found;
use super::shape::{Known, Round, statements_of};
use crate::analysis::Address;
use crate::analysis::effects::Region;
use crate::analysis::vars::address_of;
use crate::ir::{BinOp, Expr, ExprKind, Loop, Record, Stmt, StmtKind, Var, any_stmt, each_stmt};
use crate::kernel::overlap::{Footprint, Overlap};
use crate::safety;
use std::collections::BTreeSet;
use std::rc::Rc;

#[derive(Default)]
pub struct Protection {
    pub test: Option<Test>,
    pub watches: bool,
    /// After these the sites must start afresh.
    pub calls: Vec<Stmt>,
}

/// Removes the sites that cannot be protected.
pub fn protect(looped: &Loop, round: &Round, before: &Known, found: &mut Vec<Found>, log: &mut Log) -> Protection {
    let (cx, mut protection) = (before.cx, Protection::default());
    if found.is_empty() {
        return protection;
    }
    let writes = Writes::of(cx, looped);
    let mut exposed = Vec::new();
    let mut keep = |site: &Found, danger: Option<String>| danger.map(|why| log.object(site.stmt.line, why)).is_none();
    found.retain(|site| {
        let threats = writes.threats(site);
        let is_kept = keep(site, threats.fatal);
        if is_kept {
            protection.calls.extend(threats.calls);
            exposed.extend(
                (threats.has_stores && !safety::is_off("carry-overlap")).then_some(std::ptr::from_ref(site.stmt)),
            );
        }
        is_kept
    });
    if !protection.calls.is_empty() {
        found.retain(|site| site.columns.is_none());
    }
    let is_exposed = |site: &Found| exposed.contains(&std::ptr::from_ref(site.stmt));
    let guarded: Vec<&Found> = found.iter().filter(|site| is_exposed(site)).collect();
    if !guarded.is_empty() && writes.calls.is_empty() {
        protection.test = hoist::test(looped, round, before, &guarded);
    }
    if protection.test.is_none() {
        found.retain(|site| keep(site, watch::obstacle(site).filter(|_| is_exposed(site))));
        protection.watches = found.iter().any(is_exposed);
        found.retain(|site| !protection.watches || watch::obstacle(site).is_none());
    }
    protection
}

/// A statement that may change memory.
struct Write {
    stmt: Stmt,
    regions: BTreeSet<Region>,
    is_conditional: bool,
}

struct Writes {
    stores: Vec<Expr>,
    calls: Vec<Write>,
}

struct Threats {
    fatal: Option<String>,
    calls: Vec<Stmt>,
    has_stores: bool,
}

impl Writes {
    fn of(cx: &Context, looped: &Loop) -> Self {
        let (all, mut conditional) = (statements_of(looped), BTreeSet::new());
        let mut writes = Self { stores: Vec::new(), calls: Vec::new() };
        each_stmt(&all, &mut |stmt| {
            if let StmtKind::If(..) | StmtKind::Switch(..) = stmt.kind {
                stmt.blocks().into_iter().for_each(|block| each_stmt(block, &mut |inner| conditional.extend([inner])));
            }
            writes.stores.extend(cx.stored_by(stmt).filter(|_| matches!(stmt.kind, StmtKind::Assign(..))));
            let regions = cx.written_by_call(stmt);
            if !regions.is_empty() && !safety::is_off("carry-calls") {
                writes.calls.push(Write { stmt: stmt.clone(), regions, is_conditional: conditional.contains(stmt) });
            }
        });
        writes
    }

    fn threats(&self, found: &Found) -> Threats {
        let (cx, site) = (found.known.cx, &found.site);
        let code =
            [found.assumed(), site.body.clone(), site.span.exprs().into_iter().cloned().map(Stmt::eval).collect()]
                .concat();
        let (mut places, mut by_calls) = (Vec::new(), BTreeSet::new());
        each_stmt(&code, &mut |stmt| {
            stmt.exprs().into_iter().for_each(|expr| each_read(cx, expr, &mut |place| places.push(place.clone())));
            by_calls.extend(cx.read_by_call(stmt));
        });
        // A call that the pass cannot see into may also reset or read `errno`.
        let sets_errno = any_stmt(&code, &mut |stmt| cx.call_of(stmt).is_some_and(|(_, does)| does.sets_errno));
        let mut read: BTreeSet<Region> =
            places.iter().flat_map(|place| cx.regions(place)).chain(by_calls.clone()).collect();
        read.extend(sets_errno.then_some(Region::Anywhere));
        let calls: Vec<&Write> = self.calls.iter().filter(|call| cx.may_meet(&call.regions, &read)).collect();
        // The loop that the pass made this one for has seen to the stores.
        let stores = || self.stores.iter().filter(|_| !found.is_own());
        let by_call = calls.iter().find(|call| !call.is_conditional).map(|call| {
            let name = call
                .stmt
                .as_call()
                .map_or("a function pointer".to_owned(), |(callee, _)| format!("'{}'", callee.name()));
            format!(
                "each round calls {name}, which may change what the inner loop reads; move the call out of the loop"
            )
        });
        let unbounded = stores().find(|place| cx.may_meet(&cx.regions(place), &by_calls)).map(|place| {
            format!(
                "a function that the inner loop calls may read what is stored to '{}'; pass it values",
                name_in(place)
            )
        });
        Threats {
            fatal: by_call.or(unbounded),
            calls: calls.into_iter().map(|call| call.stmt.clone()).collect(),
            has_stores: stores().any(|store| places.iter().any(|place| may_overlap(cx, store, place))),
        }
    }
}

/// Visits the objects in memory that evaluating `expr` may read, those in an address first.
fn each_read(cx: &Context, expr: &Expr, visit: &mut dyn FnMut(&Expr)) {
    operands(cx, expr).into_iter().for_each(|operand| each_read(cx, operand, visit));
    if cx.is_memory(expr) {
        visit(expr);
    }
}

/// The values that `expr` is computed from, or for an lvalue those that its address is.
fn operands<'e>(cx: &Context, expr: &'e Expr) -> Vec<&'e Expr> {
    fn of_address(place: &Expr) -> Vec<&Expr> {
        match place.kind() {
            ExprKind::Member(whole, _) | ExprKind::Unary(_, whole) if whole.is_lvalue() => of_address(whole),
            _ => place.children(),
        }
    }
    match address_of(expr) {
        Some(place) => of_address(place),
        None if cx.is_memory(expr) => of_address(expr),
        None => expr.children(),
    }
}

fn may_overlap(cx: &Context, a: &Expr, b: &Expr) -> bool {
    let are_other_fields = field(a).zip(field(b)).is_some_and(|(a, b)| (a.0, a.1) == (b.0, b.1) && a.2 != b.2);
    cx.may_meet(&cx.regions(a), &cx.regions(b)) && !are_other_fields
}

/// The array of structs that `place` lies in, their type, and the field.
fn field(place: &Expr) -> Option<(Expr, Record, Rc<str>)> {
    let base = |place: &Expr| Address::of_place(place, &mut |_, _| false).base;
    match place.kind() {
        ExprKind::Member(whole, name) => field(whole).or_else(|| {
            let record = whole.ty().as_record().filter(|record| !record.is_union())?;
            Some((base(whole), record.clone(), name.clone()))
        }),
        ExprKind::Deref(_) => Some(base(place))
            .filter(|array| matches!(array.kind(), ExprKind::Member(..)) && array.ty().is_array())
            .and_then(|array| field(&array)),
        _ => None,
    }
}

/// The test that two cells share no byte, unless that is certain.
pub fn apart(cx: &Context, a: &Expr, b: &Expr) -> Option<Expr> {
    let target = cx.program.target();
    may_overlap(cx, a, b)
        .then(|| Overlap::new(target, "").apart(&Footprint::of_cell(target, a), &Footprint::of_cell(target, b)))
}

/// Makes `bound` the lesser (`Lt`) or the greater (`Gt`) of itself and `value`.
fn stretch(bound: &Var, op: BinOp, value: &Expr) -> Stmt {
    Stmt::assign(bound, value.op(op, bound).select(value, bound))
}
