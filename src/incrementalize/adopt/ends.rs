//! The ends of a range in the rewritten loop, and the elements that crossed them since the last visit.

use super::Carrier;
use crate::analysis::Poly;
use crate::incrementalize::derive::{Motion, Pace};
use crate::incrementalize::find::Found;
use crate::incrementalize::limits;
use crate::incrementalize::shape::{Lowering, Side, Span};
use crate::ir::{BinOp, Block, Expr, Stmt, Type, Var};

/// An end whose pace is not proved.
struct Mark {
    side: Side,
    /// Where a visit leaves it.
    seen: Var,
    /// Where it was at the last visit.
    old: Var,
    /// How many elements crossed it since, in the expected direction; huge for the other direction.
    moved: Var,
}

pub struct Ends<'a> {
    /// With ends that are cheap to repeat.
    pub span: Span,
    pub motion: &'a Motion,
    marks: Vec<Mark>,
    /// Counts the rounds since the last visit, where that may be more than one.
    age: Option<Var>,
    count_type: Type,
}

impl<'a> Ends<'a> {
    /// Appends what measures the ends to `work`.
    pub fn new(found: &'a Found, lowering: &Lowering, carrier: &mut Carrier, work: &mut Block) -> Self {
        let (motion, mut span, ty) = (&found.plan.motion, found.plan.span.clone(), lowering.cx.count_type());
        for (name, end) in [("first", &mut span.first), ("last", &mut span.last)] {
            if end.size() > limits::REPEATED_NODES {
                let var = Var::local(name, end.ty());
                work.push(Stmt::define(&var, &*end));
                *end = var.expr();
            }
        }
        let age = motion.outlasts_gaps.then(|| Var::local("age", &ty));
        carrier.before.extend(age.iter().map(|age| Stmt::define(age, 0)));
        carrier.top.extend(age.iter().map(|age| Stmt::assign(age, age + 1)));
        let mut ends = Self { span, motion, marks: Vec::new(), age, count_type: ty.clone() };
        for side in Side::BOTH.into_iter().filter(|side| !matches!(motion.end(*side).pace, Pace::Exactly(_))) {
            let (end, joins) = (ends.span.end(side), motion.end(side).joins);
            let seen = Var::local(if side == Side::First { "seen_first" } else { "seen_last" }, ends.span.index.ty());
            carrier.before.push(Stmt::define(&seen, 0));
            let old = if found.columns.is_some() { seen.twin() } else { seen.clone() };
            carrier.top.extend((old != seen).then(|| Stmt::define(&old, &seen)));
            let now =
                end.cast(&ty) + Expr::int(motion.shift, &ty) * ends.rounds_since().to_expr(&ty).unwrap_or(1.into());
            let (then, rises) = (old.expr().cast(&ty), (ends.span.outward(side) > 0) == joins);
            let moved = Var::local(if joins { "joined" } else { "left" }, &ty);
            let distance = lowering.value(&if rises { now - then } else { then - now }, work);
            work.push(Stmt::define(&moved, distance));
            ends.marks.push(Mark { side, seen, old, moved });
        }
        ends
    }

    pub fn rounds_since(&self) -> Poly {
        self.age.as_ref().map_or(1.into(), |age| Poly::atom(&age.expr()))
    }

    /// The number of elements less one.
    pub fn reach(&self) -> Expr {
        self.span.position(&self.span.last, &self.count_type)
    }

    /// That each end moved the expected way, and by less than starting afresh would cost.
    pub fn as_expected(&self) -> Vec<Expr> {
        let most =
            |mark: &Mark| if self.motion.end(mark.side).pace == Pace::AtMostOne { 1.into() } else { self.reach() };
        self.marks.iter().map(|mark| mark.moved.expr().op(BinOp::Le, most(mark))).collect()
    }

    pub fn remember(&self) -> Block {
        let marks = self.marks.iter().map(|mark| Stmt::assign(&mark.seen, self.span.end(mark.side)));
        marks.chain(self.age.iter().map(|age| Stmt::assign(age, 0))).collect()
    }

    fn mark(&self, side: Side) -> Option<&Mark> {
        self.marks.iter().find(|mark| mark.side == side)
    }

    /// How many elements crossed an end.
    pub fn crossed(&self, side: Side) -> Expr {
        let exactly = || Expr::int((!self.motion.end(side).is_fixed()).into(), &self.count_type);
        self.mark(side).map_or_else(exactly, |mark| mark.moved.expr())
    }

    /// The index of the element that lies `depth` in from an end.
    pub fn inward(&self, side: Side, depth: &Expr) -> Expr {
        self.span.moved(self.span.end(side), -self.span.outward(side), depth)
    }

    /// Runs `body` on the index of each element that joined at `side`, from the inside out.
    pub fn each_joined(&self, side: Side, body: &dyn Fn(&Expr) -> Block) -> Block {
        match self.mark(side) {
            _ if !self.motion.end(side).grows() => Block::new(),
            None => body(self.span.end(side)),
            Some(mark) => self.each_moved(mark, &|nth| match nth.as_int() {
                Some(_) => body(self.span.end(side)),
                None => body(&self.inward(side, &(&mark.moved - 1 - nth))),
            }),
        }
    }

    /// Runs `body` on the index, as of the last visit, of each element that left at a measured end.
    pub fn each_left(&self, side: Side, body: &dyn Fn(&Expr) -> Block) -> Block {
        let Some(mark) = self.mark(side).filter(|_| self.motion.end(side).loses()) else { return Block::new() };
        self.each_moved(mark, &|nth| body(&self.span.moved(&mark.old.expr(), -self.span.outward(side), nth)))
    }

    fn each_moved(&self, mark: &Mark, body: &dyn Fn(&Expr) -> Block) -> Block {
        if self.motion.end(mark.side).pace == Pace::AtMostOne {
            return vec![Stmt::when(mark.moved.expr(), body(&0.into()))];
        }
        let nth = Var::local("nth", &self.count_type);
        vec![Stmt::count(&nth, 0, &mark.moved, 1, body(&nth.expr()))]
    }
}
