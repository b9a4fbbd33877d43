//! One test before the loop, that no store of any round touches what the sites read.
//!
//! The test must be harmless even where the loop would not get far. It reads only objects that the
//! first round accesses, and fields next to those. It computes in 64 bits, on operands that it has
//! found to be small.

use super::bounds::{Bounds, Unwrapped};
use super::scan::{Access, Point, Scan};
use super::{each_read, may_overlap, stretch};
use crate::analysis::vars::{address_of, root};
use crate::analysis::{Address, Poly};
use crate::incrementalize::exprs::{bits, is_signed, mentions_any, name_in, replace_stmts, total};
use crate::incrementalize::find::Found;
use crate::incrementalize::shape::{Known, Round, changed_by, induction_steps};
use crate::incrementalize::{Context, limits};
use crate::ir::{BinOp, Block, Expr, ExprKind, Loop, Stmt, Type, Var, size_of};
use crate::kernel::overlap::{Footprint, Overlap, Range};
use std::collections::{BTreeMap, BTreeSet};
use std::ptr;

pub struct Test {
    pub setup: Block,
    pub condition: Expr,
    /// What it implies about the locals that the loop does not change.
    pub implies: Vec<Expr>,
}

/// `None` if some address cannot be bounded, or if a store goes to the very array that is read.
pub fn test(looped: &Loop, round: &Round, before: &Known, sites: &[&Found]) -> Option<Test> {
    let (cx, mut known, mut setup) = (before.cx, before.settled(), Block::new());
    for var in
        induction_steps(cx, looped).keys().filter(|var| before.get(var).is_none_or(|value| value.as_int().is_none()))
    {
        let start = Var::local(&format!("first_{}", var.name()), var.ty());
        setup.push(Stmt::define(&start, var));
        known.define(var, start.expr());
    }
    let (marker, mut guard) = (Var::local("site", &Type::int()), Guard::new(cx));
    let mut implies = Vec::new();
    for site in sites {
        let shadow = shadow(looped, round, site, &marker);
        let scan = Scan::of(&shadow, &known, &marker, changed_by(&shadow))?;
        implies.extend(scan.preconditions.iter().filter(|part| cx.is_stable(part)).cloned());
        guard.cover(&scan, &mut Bounds::new(&known.facts))?;
    }
    let (apart, mut body) = (Var::local("apart", &Type::int()), Block::new());
    let tests = guard.comparisons(&mut body)?;
    body.push(Stmt::assign(&apart, Expr::all(tests)));
    setup.extend([Stmt::define(&apart, 0), Stmt::when(Expr::all(guard.conditions), body)]);
    Some(Test { setup, condition: apart.expr(), implies })
}

/// The loop with what the rewritten site may access in the place of the site.
fn shadow(looped: &Loop, round: &Round, found: &Found, marker: &Var) -> Loop {
    let site = &found.site;
    let inner =
        Stmt::when(site.span.entered.clone(), [found.assumed(), vec![site.span.repeat(site.body.clone())]].concat());
    let stores = site.cells.iter().map(|(place, _)| Stmt::assign(place, 0));
    let stand_in: Block = [Stmt::when(marker.expr(), vec![inner])].into_iter().chain(stores).collect();
    let finals = site.finals.iter().cloned().chain(site.state.iter().map(|var| Stmt::assign(var, var)));
    let stand_in: Block = stand_in.into_iter().chain(finals).collect();
    let swap = |stmt: &Stmt| ptr::eq(stmt, found.stmt).then(|| stand_in.clone());
    let body = replace_stmts(&looped.body, &mut |stmt| match &found.columns {
        Some(columns) if ptr::eq(stmt, columns.stmt) => {
            Some(columns.span.alongside(stmt.map_blocks(&mut |block| replace_stmts(block, &mut |inner| swap(inner)))))
        }
        _ => swap(stmt),
    });
    Loop { body: [round.snapshots.clone(), body].concat(), ..looped.clone() }
}

/// An array, and whether the accesses meant are the stores.
type Key = (Expr, bool);

struct Guard<'a> {
    cx: &'a Context<'a>,
    /// In an order in which they can be evaluated.
    conditions: Vec<Expr>,
    /// The bits that those allow an operand.
    widths: BTreeMap<Expr, u32>,
    /// Candidates for the negated lowest and for the highest subscript.
    extents: BTreeMap<Key, [Vec<Poly>; 2]>,
    /// The array that is stored to, and the one that is read.
    pairs: BTreeSet<(Expr, Expr)>,
    /// Memory that the test itself reads.
    consulted: Vec<Expr>,
}

impl<'a> Guard<'a> {
    fn new(cx: &'a Context<'a>) -> Self {
        Self {
            cx,
            conditions: Vec::new(),
            widths: BTreeMap::new(),
            extents: BTreeMap::new(),
            pairs: BTreeSet::new(),
            consulted: Vec::new(),
        }
    }

    fn add(&mut self, condition: Expr) {
        if !self.conditions.contains(&condition) {
            self.conditions.push(condition);
        }
    }

    fn cover(&mut self, scan: &Scan, bounds: &mut Bounds) -> Option<()> {
        self.consulted.clear();
        scan.preconditions.iter().for_each(|condition| self.add(condition.clone()));
        for read in &scan.reads {
            self.separate(read, scan, bounds)?;
        }
        let mut at = 0;
        loop {
            for requirement in std::mem::take(&mut bounds.requirements) {
                let value = self.admit(&requirement, scan)?.to_expr(&self.cx.offset_type())?;
                self.add(value.op(BinOp::Ge, 0));
            }
            // The bounds hold only while the memory that they were computed from stays as it is.
            let Some(place) = self.consulted.get(at).cloned() else { return Some(()) };
            self.separate(&Access { place, point: Point::default() }, scan, bounds)?;
            at += 1;
        }
    }

    fn separate(&mut self, read: &Access, scan: &Scan, bounds: &mut Bounds) -> Option<()> {
        for store in scan.stores.iter().filter(|store| may_overlap(self.cx, &store.place, &read.place)) {
            let pair = (self.extend(store, true, scan, bounds)?, self.extend(read, false, scan, bounds)?);
            (pair.0 != pair.1).then(|| self.pairs.insert(pair))?;
        }
        Some(())
    }

    /// Adds an access to the extent of its array, and gives that.
    fn extend(&mut self, access: &Access, stores: bool, scan: &Scan, bounds: &mut Bounds) -> Option<Expr> {
        let (mut element, mut unwrapped) = (&access.place, Unwrapped::new());
        while let ExprKind::Member(whole, _) | ExprKind::Unary(_, whole) = element.kind() {
            element = whole;
        }
        let address = Address::of_place(element, &mut |poly, int| {
            unwrapped.extend((int.bits < 64).then(|| (poly.clone(), int)));
            true
        });
        bounds.justify(&unwrapped, &access.point, true)?;
        let base = self
            .harmless(&address.start(), scan)
            .filter(|base| !access.point.indices.iter().any(|index| base.mentions(index)))?;
        for (side, sign) in [-1, 1].into_iter().enumerate() {
            for bound in bounds.highest(&(address.offset.clone() * sign), &access.point)? {
                let bound = self.admit(&bound, scan)?;
                let known = &mut self.extents.entry((base.clone(), stores)).or_default()[side];
                let lead = |other: &Poly| (bound.clone() - other).as_constant();
                if known.iter().all(|other| lead(other).is_none_or(|lead| lead > 0)) {
                    known.retain(|other| lead(other).is_none());
                    known.push(bound);
                }
            }
        }
        Some(base)
    }

    /// `poly` over operands that the test can evaluate, and has found small enough.
    fn admit(&mut self, poly: &Poly, scan: &Scan) -> Option<Poly> {
        let weight: i128 = poly.terms().filter(|(monomial, _)| !monomial.is_empty()).map(|(_, c)| c.abs()).sum();
        let room = limits::SUBSCRIPT_BITS
            .checked_sub(weight.max(1).ilog2() + 1)
            .filter(|_| poly.constant().abs() < 1 << 40)?;
        let mut safe = BTreeMap::new();
        for atom in poly.atoms() {
            let degree = poly
                .terms()
                .filter(|(monomial, _)| monomial.contains(atom))
                .map(|(monomial, _)| monomial.len())
                .max()?;
            let (value, most) = (self.harmless(atom, scan)?, room / u32::try_from(degree).ok()?);
            if value.ty().is_int() && self.widths.get(&value).copied().unwrap_or(bits(value.ty())) > most {
                self.widths.insert(value.clone(), most);
                self.add(value.op(BinOp::Lt, Expr::int(1 << most, value.ty())));
                if is_signed(value.ty()) {
                    self.add(value.op(BinOp::Gt, Expr::int(-(1 << most), value.ty())));
                }
            }
            safe.insert(atom, Poly::atom(&value));
        }
        Some(poly.replace(&mut |atom| safe.get(atom).cloned()))
    }

    /// `expr`, if it has one value throughout the loop and can be evaluated before it.
    fn harmless(&mut self, expr: &Expr, scan: &Scan) -> Option<Expr> {
        let holder =
            |place: &Expr| if let ExprKind::Member(whole, _) = place.kind() { Some(whole.clone()) } else { None };
        let is_there = |place: &Expr| {
            let is_near = |known: &Expr| known.any(&mut |part| holder(part).is_some() && holder(part) == holder(place));
            root(place).is_some() || scan.certain.contains(place) || scan.certain.iter().any(is_near)
        };
        each_read(self.cx, expr, &mut |place| {
            self.consulted.extend((!self.consulted.contains(place)).then(|| place.clone()))
        });
        let mut inner = expr;
        while let (ExprKind::Cast(from), true) = (inner.kind(), address_of(inner).is_none() && inner.ty().is_pointer())
        {
            inner = from;
        }
        match address_of(inner) {
            _ if mentions_any(expr, &scan.changing) && address_of(inner).and_then(root).is_none_or(Var::is_local) => {
                None
            }
            Some(place) => is_there(place).then(|| expr.clone()),
            None => total(expr, &mut |place| is_there(place).then(|| place.clone())),
        }
    }

    /// The tests, after appending what computes their operands to `out`.
    fn comparisons(&self, out: &mut Block) -> Option<Vec<Expr>> {
        let (target, offset) = (self.cx.program.target(), self.cx.offset_type());
        let (mut footprints, mut tests) = (BTreeMap::new(), Vec::new());
        for (key, [lows, highs]) in &self.extents {
            let name = |part: &str| format!("{}_{part}", name_in(&key.0));
            let mut most = |candidates: &[Poly], part: &str| {
                let [first, others @ ..] = candidates else { return None };
                if others.is_empty() {
                    return Some(first.clone());
                }
                let var = Var::local(&name(part), &offset);
                out.push(Stmt::define(&var, first.to_expr(&offset)?));
                out.extend(
                    others
                        .iter()
                        .map(|other| Some(stretch(&var, BinOp::Gt, &other.to_expr(&offset)?)))
                        .collect::<Option<Block>>()?,
                );
                Some(Poly::atom(&var.expr()))
            };
            let (first, index) = (-most(lows, "below")?, Var::local("index", &offset).expr());
            let count = most(highs, "above")? - &first + 1;
            if target.pointer_bits < 64 {
                let bytes = count.to_expr(&offset)? * size_of(target, key.0.ty().pointee()?).cast(&offset);
                tests.push(bytes.op(BinOp::Lt, Expr::int(1 << 31, &offset)));
            }
            let address = Address { base: key.0.clone(), offset: Poly::atom(&index) };
            let whole = Footprint::of(target, &address, &[Range { index, first, count }])?;
            let [start, width] = ["start", "bytes"].map(|part| Var::local(&name(part), &target.size_t()));
            out.extend([Stmt::define(&start, &whole.start), Stmt::define(&width, &whole.width)]);
            let footprint = Footprint { start: start.expr(), width: width.expr(), ..whole };
            tests.push(footprint.start.op(BinOp::Le, footprint.end()));
            footprints.insert(key, footprint);
        }
        let overlap = Overlap::new(target, "");
        for (stored, read) in &self.pairs {
            tests
                .push(overlap.apart(footprints.get(&(stored.clone(), true))?, footprints.get(&(read.clone(), false))?));
        }
        Some(tests)
    }
}
