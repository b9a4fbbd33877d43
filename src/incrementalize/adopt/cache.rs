//! Caches intermediate results, for an operation that cannot take an element out again.
//!
//! ```text
//! leaves <-  [ partial results, each over one more old element ][ the terms that joined since ]  <- joins
//! ```
//!
//! The whole is the last partial result, combined with the running result of the newer terms. An
//! element leaves by dropping a partial result. When none is left, the newer terms are turned into
//! partial results. That happens to each term once, so a round costs three operations on average.

use super::{Buffer, Ends, Room, flag};
use crate::incrementalize::derive::{Pace, Part};
use crate::incrementalize::exprs::with;
use crate::incrementalize::find::Found;
use crate::incrementalize::limits;
use crate::incrementalize::shape::{Lowering, Side};
use crate::ir::{BinOp, Block, Expr, Stmt, Var};

struct Cached<'a> {
    part: &'a Part,
    /// The result of the newer terms.
    newer: Var,
    partials: Buffer,
    terms: Buffer,
}

pub struct Cache<'a> {
    found: &'a Found<'a>,
    /// The end at which elements leave.
    side: Side,
    parts: Vec<Cached<'a>>,
    /// How many partial results and how many terms there are.
    cached: Var,
    pending: Var,
}

impl<'a> Cache<'a> {
    pub fn new(found: &'a Found<'a>, parts: Vec<(&'a Part, Var)>) -> Option<Self> {
        let (cx, side) = (found.known.cx, found.plan.motion.losing().filter(|_| !parts.is_empty())?);
        let with_buffers = |(part, newer): (&'a Part, Var)| {
            let [partials, terms] = ["partials", "terms"].map(|name| Buffer::new(cx, name, &part.monoid.ty));
            Cached { part, newer, partials, terms }
        };
        let [cached, pending] = ["cached", "pending"].map(|name| Var::local(name, &cx.count_type()));
        Some(Self { found, side, parts: parts.into_iter().map(with_buffers).collect(), cached, pending })
    }

    pub fn kept(&self) -> Vec<Var> {
        self.parts.iter().map(|own| &own.newer).chain([&self.cached, &self.pending]).cloned().collect()
    }

    pub fn buffers(&self) -> impl Iterator<Item = &Buffer> {
        self.parts.iter().flat_map(|own| [&own.partials, &own.terms])
    }

    /// The site's column and the number of columns, if it has any.
    fn columns(&self) -> Option<(Expr, Expr)> {
        let (span, ty) = (&self.found.columns.as_ref()?.span, self.cached.ty());
        Some((span.position(&span.index.expr(), ty), span.position(&span.last, ty) + 1))
    }

    fn at(&self, buffer: &Buffer, row: &Expr) -> Expr {
        buffer.at(&self.columns().map_or(row.clone(), |(column, count)| row * count + column))
    }

    /// There may be twice as many terms as the range is long, just before they are turned.
    pub fn room(&self, forget: &[Stmt]) -> Room {
        let (span, ty) = (&self.found.plan.span, self.cached.ty());
        let (reach, rows, full) = (span.position(&span.last, ty), Var::local("longest", ty), flag("full"));
        let (wanted, most) = (Var::local("wanted", ty), Expr::int(limits::MOST_CACHED, ty));
        let columns = self.columns();
        let per_column = |cells: Expr| columns.as_ref().map_or(cells.clone(), |(_, count)| cells / count);
        let cells = columns.as_ref().map_or(&reach + 1, |(_, count)| (&reach + 1) * count) * 2;
        let mut grow = vec![Stmt::define(&wanted, cells), Stmt::assign(&rows, &most)];
        for own in &self.parts {
            grow.extend([own.partials.reserve(&wanted.expr()), own.terms.reserve(&(&wanted * 2))].concat());
            for held in [own.partials.capacity().cast(ty), own.terms.capacity().cast(ty) / 2].map(per_column) {
                grow.push(Stmt::when(rows.expr().op(BinOp::Gt, &held), vec![Stmt::assign(&rows, &held)]));
            }
        }
        let (is_short, mut needs) = (reach.op(BinOp::Ge, &rows), vec![full.expr().negated()]);
        needs.extend(columns.as_ref().map(|(column, count)| column.op(BinOp::Lt, count)));
        let is_modest = Expr::all([needs.clone(), vec![reach.op(BinOp::Lt, per_column(most))]].concat());
        let enlarge =
            [&[Stmt::when(is_modest, grow), Stmt::when(is_short.clone(), vec![Stmt::assign(&full, 1)])], forget]
                .concat();
        let mut make = vec![Stmt::when(is_short, enlarge)];
        if let Some(least) = self.found.plan.least_cached() {
            let pays = reach.op(BinOp::Ge, Expr::int(least, ty));
            make = vec![Stmt::branch(pays.clone(), make, forget.to_vec())];
            needs.insert(0, pays);
        }
        Room { declare: vec![Stmt::define(&rows, 0), Stmt::define(&full, 0)], make, needs }
    }

    /// Drops the elements that left.
    pub fn advance(&self, ends: &Ends) -> Stmt {
        let (left, cached) = (ends.crossed(self.side), self.cached.expr());
        let may_exceed = matches!(ends.motion.end(self.side).pace, Pace::Several(_));
        Stmt::assign(
            &cached,
            if may_exceed { cached.op(BinOp::Gt, &left).select(&cached - &left, 0) } else { &cached - left },
        )
    }

    /// Adds the element at which `index` is `at`.
    pub fn push(&self, index: &Var, at: &Expr, lowering: &Lowering) -> Block {
        let mut out = Block::new();
        for own in &self.parts {
            let term = lowering.operand(&with(&own.part.term, index, at), &mut out);
            out.push(Stmt::assign(self.at(&own.terms, &self.pending.expr()), &term));
            out.push(Stmt::assign(&own.newer, own.part.monoid.extend(&own.newer.expr(), &term, self.side.other())));
        }
        out.push(Stmt::assign(&self.pending, &self.pending + 1));
        out
    }

    fn clear(&self) -> Block {
        let newer = self.parts.iter().map(|own| Stmt::assign(&own.newer, own.part.monoid.identity()));
        newer.chain([Stmt::assign(&self.pending, 0)]).collect()
    }

    pub fn fill(&self, ends: &Ends, lowering: &Lowering) -> Block {
        let push = self.push(&ends.span.index, &ends.inward(self.side, &self.pending.expr()), lowering);
        let all = Stmt::repeat(self.pending.expr().op(BinOp::Le, ends.reach()), Block::new(), push);
        [self.clear(), vec![Stmt::assign(&self.cached, 0), all]].concat()
    }

    /// The value of each part, after appending what turns the terms if that is due.
    pub fn wholes(&self, ends: &Ends, lowering: &Lowering, work: &mut Block) -> Vec<(Var, Expr)> {
        let (cached, mut turn, mut each) = (self.cached.expr(), Block::new(), Block::new());
        for Cached { part, newer, partials, terms } in &self.parts {
            let run = Var::local("run", newer.ty());
            turn.push(Stmt::define(&run, part.monoid.identity()));
            each.extend(lowering.accumulate(
                &part.monoid,
                &run,
                &self.at(terms, &(&self.pending - 1 - &cached)),
                self.side,
            ));
            each.push(Stmt::assign(self.at(partials, &cached), &run));
        }
        turn.push(Stmt::repeat(cached.op(BinOp::Le, ends.reach()), vec![Stmt::assign(&cached, &cached + 1)], each));
        work.push(Stmt::when(cached.op(BinOp::Eq, 0), [turn, self.clear()].concat()));
        let whole = |own: &Cached| {
            let older = lowering.operand(&self.at(&own.partials, &(&cached - 1)), work);
            (own.part.value.clone(), own.part.monoid.extend(&own.newer.expr(), &older, self.side))
        };
        self.parts.iter().map(whole).collect()
    }
}
