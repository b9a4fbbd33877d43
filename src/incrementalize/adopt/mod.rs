//! Step 3: puts the incremental computation in the place of an inner loop.
//!
//! ```text
//! if (entered) {
//!     if (held && the ends moved as expected) update the carried values;
//!     else compute them afresh;
//!     hand out the results;
//!     take out the element that the next round lacks;
//!     held = 1;
//! } else held = 0;
//! ```
//!
//! Every term that is evaluated is one that the user's loop evaluates in this round or did in the last.

mod buffer;
mod cache;
mod combine;
mod commit;
mod ends;
mod resume;
mod roll;
mod start;

use super::derive::Method;
use super::find::{Found, Presence};
use super::shape::{Lowering, Round};
use crate::analysis::vars::{declared, mentioned};
use crate::ir::{BinOp, Block, Expr, Stmt, Type, Var};
use buffer::Buffer;
use commit::{Outcome, commit};
use ends::Ends;

/// What the sites of one loop share.
pub struct Setting<'a> {
    pub round: &'a Round<'a>,
    /// True until a store hits memory that a site has read.
    pub intact: Option<&'a Var>,
    /// Some rounds make a call that may change such memory.
    pub is_disturbed: bool,
}

/// The carried values of one site: how they start, change and give the results.
trait Values {
    fn kept(&self) -> Vec<Var>;

    /// What those hold for an empty range, if that can be said before the loop.
    fn empty(&self) -> Option<Vec<Expr>> {
        None
    }

    fn buffers(&self) -> Vec<&Buffer> {
        Vec::new()
    }

    /// `forget` is for when the buffers lose their contents.
    fn room(&self, _forget: &[Stmt]) -> Room {
        Room::default()
    }

    fn restart(&self, ends: &Ends, lowering: &Lowering) -> Block;

    /// From the values of the last visit to those of this one.
    fn update(&self, ends: &Ends, lowering: &Lowering) -> Block;

    /// In terms of variables that `look_ahead` does not change.
    fn results(&self, ends: &Ends, lowering: &Lowering, work: &mut Block) -> Vec<Outcome>;

    /// Takes out the elements that are certain to leave, while memory still holds what was added.
    fn look_ahead(&self, _ends: &Ends, _lowering: &Lowering) -> Block {
        Block::new()
    }
}

/// The memory that a visit needs.
#[derive(Default)]
struct Room {
    /// Before the loop.
    declare: Block,
    /// Before the visit.
    make: Block,
    /// Unless they hold, the user's loop runs.
    needs: Vec<Expr>,
}

/// The pieces of code that carry one site.
#[derive(Default)]
pub struct Carrier {
    pub before: Block,
    /// Starts each round.
    pub top: Block,
    /// Goes before the loop over the columns.
    pub reserve: Block,
    pub site: Block,
    /// Makes the next visit start afresh.
    pub forget: Block,
    /// Goes wherever the loop is left.
    pub release: Block,
    /// Chooses between updating and starting afresh. There is none if the initialization is folded.
    pub steady: Option<Var>,
    /// For a site with columns: the tests whose outcome is the same in all of them.
    pub warmth: Option<Warmth>,
}

pub struct Warmth {
    /// The last round filled the tables.
    pub ready: Var,
    /// Pairs of a test in a column, and the test before the columns that implies it.
    pub fits: Vec<(Expr, Expr)>,
}

fn flag(name: &str) -> Var {
    Var::local(name, &Type::int())
}

impl Carrier {
    pub fn new(found: &Found, setting: &Setting) -> Self {
        let (cx, span, mut carrier) = (found.known.cx, &found.plan.span, Self::default());
        let values: Box<dyn Values> = match &found.plan.method {
            Method::Resume => Box::new(resume::Resumed::new(found, setting.round)),
            Method::Combine { results, .. } => Box::new(combine::Combined::new(found, setting.round, results)),
            Method::Roll(horner) => Box::new(roll::Rolled::new(found, horner)),
        };
        let unwrapped = setting.round.did_not_wrap(&(&found.site.uses() | &mentioned(&found.plan.inputs(&found.site))));
        let lowering = Lowering { cx, facts: found.known.facts.clone() }.given(&span.entered, true);
        let (mut work, mut room) = (Block::new(), Room::default());
        let ends = Ends::new(found, &lowering, &mut carrier, &mut work);
        let (outcome, otherwise);
        if let Some(empty) = values.empty().filter(|_| unwrapped.is_empty() && start::can_fold(found, setting)) {
            let empty: Vec<(Var, Expr)> = values.kept().into_iter().zip(empty).collect();
            carrier.before.extend(empty.iter().map(|(var, value)| Stmt::define(var, value)));
            work.extend(values.update(&ends, &lowering));
            outcome = values.results(&ends, &lowering, &mut work);
            otherwise = empty.iter().map(|(var, value)| Stmt::assign(var, value)).collect();
        } else {
            let (held, ready) = carrier.flags(found, unwrapped);
            room = values.room(&carrier.forget);
            carrier.before.append(&mut room.declare);
            values.buffers().into_iter().for_each(|buffer| carrier.own(buffer));
            let (load, save) = carrier.storage(found, &values.kept(), &ready, &mut work, &mut room);
            let steady = if ends.as_expected().is_empty() { ready.clone() } else { flag("steady") };
            if steady != ready {
                work.push(Stmt::define(&steady, Expr::all([vec![ready.expr()], ends.as_expected()].concat())));
            }
            let update = [load, values.update(&ends, &lowering)].concat();
            work.push(Stmt::branch(steady.expr(), update, values.restart(&ends, &lowering)));
            outcome = values.results(&ends, &lowering, &mut work);
            work.extend(
                [values.look_ahead(&ends, &lowering), save, ends.remember(), vec![Stmt::assign(&held, 1)]].concat(),
            );
            (otherwise, carrier.steady) = (vec![Stmt::assign(&held, 0)], Some(steady));
        }
        cx.made_here([&work, &carrier.before, &carrier.top].into_iter().flat_map(|block| declared(block)));
        let visit = commit(found, setting, room, work, &outcome);
        carrier.site = match found.known.facts.decide(&span.entered) {
            Some(true) => vec![Stmt::scope(visit)],
            _ => vec![Stmt::branch(span.entered.clone(), visit, otherwise)],
        };
        carrier
    }

    fn own(&mut self, buffer: &Buffer) {
        self.before.extend(buffer.declare());
        self.release.extend(buffer.release());
    }

    /// The flag that a visit sets, and the one that says whether the values are those it should build on.
    fn flags(&mut self, found: &Found, unwrapped: Vec<Expr>) -> (Var, Var) {
        let held = flag("held");
        self.before.push(Stmt::define(&held, 0));
        self.forget.push(Stmt::assign(&held, 0));
        if !unwrapped.is_empty() {
            self.top.push(Stmt::when(Expr::all(unwrapped).negated(), self.forget.clone()));
        }
        if found.columns.is_none() && (found.presence == Presence::Always || found.plan.motion.outlasts_gaps) {
            return (held.clone(), held);
        }
        let ready = flag("ready");
        self.top.extend([Stmt::define(&ready, &held), Stmt::assign(&held, 0)]);
        self.forget.push(Stmt::assign(&ready, 0));
        (held, ready)
    }

    /// Declares the carried values. Gives the code that fetches them from their tables and puts them back.
    fn storage(
        &mut self,
        found: &Found,
        kept: &[Var],
        ready: &Var,
        work: &mut Block,
        room: &mut Room,
    ) -> (Block, Block) {
        let Some(span) = found.columns.as_ref().map(|columns| &columns.span) else {
            self.before.extend(kept.iter().map(|var| Stmt::define(var, 0)));
            return Default::default();
        };
        let (cx, mut load, mut save, mut reserve) = (found.known.cx, Block::new(), Block::new(), Block::new());
        let [column, last] = [&span.index.expr(), &span.last].map(|at| span.position(at, &cx.count_type()));
        let mut fits = Vec::new();
        for var in kept {
            let table = Buffer::new(cx, &format!("{}_at", var.name()), var.ty());
            self.own(&table);
            reserve.extend(table.reserve(&last));
            let [here, everywhere] = [&column, &last].map(|at| at.op(BinOp::Lt, table.capacity()));
            room.needs.push(here.clone());
            fits.push((here, everywhere));
            work.push(Stmt::declare(var));
            load.push(Stmt::assign(var, table.at(&column)));
            save.push(Stmt::assign(table.at(&column), var));
        }
        self.reserve.push(Stmt::when(Expr::all([ready.expr().negated(), span.entered.clone()]), reserve));
        // A cache may have to be enlarged in any column.
        self.warmth = room.make.is_empty().then(|| Warmth { ready: ready.clone(), fits });
        (load, save)
    }
}
