//! A recurrence whose keys are coordinates: signed 64-bit integers, the same in every member.
//!
//! [`super::keys`] says how a key's value follows from them.

use super::invariants::{self, is_invariant};
use super::keys::{Axis, Keys};
use super::lanes::{self, Lane};
use super::list::List;
use super::narrow::narrow;
use super::padding;
use super::pointers::Pointers;
use super::rows::{self, Rows};
use super::settle::{Settled, join_definitions};
use crate::analysis::Program;
use crate::analysis::inline::inline_all;
use crate::analysis::structure::{flatten, has_labels};
use crate::ir::{Expr, Stmt, StmtKind, Var, any_stmt, each_expr, map_stmts, substitute};
use crate::tabulate::code::{values, zero};
use crate::tabulate::limits;
use crate::tabulate::locals::Locals;
use crate::tabulate::recurrence::Recurrence;
use crate::tabulate::select::Candidate;

#[derive(Clone)]
pub struct Grid<'a> {
    pub program: &'a Program<'a>,
    pub source: &'a Candidate,
    /// Its members are the lanes. Its context includes the outermost call's keys and the definitions.
    pub recurrence: Recurrence,
    pub lanes: Vec<Lane>,
    pub axes: Vec<Axis>,
    /// The keys that are no flags, in terms of the coordinates.
    pub keys: Vec<Expr>,
    pub lists: Vec<List>,
    pub rows: Vec<Rows>,
    /// The outermost call's keys once padded, and by member, where its own stand among them.
    pub first: Vec<Var>,
    pub places: Vec<Vec<usize>>,
    /// Whether every result is 0 or 1.
    pub is_boolean: bool,
    /// Pointers that are compared with each other, and how many elements the first lies beyond the second.
    pub neighbours: Vec<(Expr, Expr, Var)>,
    pub definitions: Vec<(Var, Expr)>,
    /// What the table relies on, in terms of the outermost call's parameters.
    pub conditions: Vec<Expr>,
    pub settled: Settled,
    pub locals: Locals,
}

impl<'a> Grid<'a> {
    pub fn new(program: &'a Program<'a>, source: &'a Candidate, inline: bool) -> Result<Self, &'static str> {
        let mut recurrence = source.recurrence.clone();
        let places = padding::pad(&mut recurrence).ok_or("its functions have different indices")?;
        let (context, keys) = (recurrence.context.clone(), recurrence.root().keys.clone());
        let mut settled = Settled::default();
        for member in &mut recurrence.members {
            let wanted = |callee: &Var| inline && !program.is_recursive(callee);
            let body = join_definitions(&flatten(&inline_all(program, &member.body, limits::MAX_INLINED, &wanted)));
            admit(&body)?;
            member.body = settled.forward(&body, &|expr| is_invariant(expr, &context));
        }
        let mut definitions = invariants::hoist(&mut recurrence, source.may_abort);
        let fillers = keys.iter().filter(|key| !source.recurrence.root().keys.contains(key));
        definitions.extend(fillers.map(|key| (key.clone(), zero(key.ty()))));
        let seeds = padding::spread(&source.seeds, &places[0], keys.iter().map(|_| Default::default()));
        let lanes = lanes::lanes(program, &recurrence, &seeds);
        let recurrence = lanes::specialise(program, &recurrence, &lanes);
        let placed = Keys::new(&recurrence)?;
        let in_a_lane =
            Expr::either(lanes.iter().filter(|lane| lane.member == 0).map(|lane| lane.matches(&values(&keys))));
        let mut grid = Self {
            program,
            source,
            recurrence,
            lanes,
            axes: placed.axes.clone(),
            keys: placed.values.clone(),
            lists: Vec::new(),
            rows: Vec::new(),
            first: keys,
            places,
            is_boolean: false,
            neighbours: Vec::new(),
            definitions,
            conditions: [vec![in_a_lane], placed.conditions.clone()].concat(),
            settled,
            locals: Locals::default(),
        };
        grid.use_coordinates(placed).ok_or("a pointer moves neither by offsets nor along one list")?;
        grid.is_boolean = narrow(&mut grid.recurrence);
        let context = grid.recurrence.context.clone();
        for member in &mut grid.recurrence.members {
            member.body = grid.settled.settle(&member.body, &|expr| is_invariant(expr, &context));
        }
        let all: Vec<_> = grid.recurrence.members.iter().flat_map(|member| member.body.clone()).collect();
        grid.locals = Locals::of(&all);
        grid.rows = if inline { rows::find(&all, &context) } else { Vec::new() };
        grid.recurrence.context.extend(grid.rows.iter().map(|rows| rows.widths.clone()));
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

    /// The array of rows that `pointer` is loaded from, and its index in that.
    pub fn row_of(&self, pointer: &Expr) -> Option<(&Rows, Expr)> {
        let (base, offsets) = rows::source(pointer)?;
        let rows = self.rows.iter().find(|rows| rows.base == *base)?;
        Some((rows, super::pointers::sum(&offsets, &self.program.target().wide(true))))
    }

    /// The outermost call's lane, as a number.
    pub fn first_lane(&self) -> Expr {
        let keys = values(&self.first);
        let own = self.lanes.iter().take_while(|lane| lane.member == 0).enumerate();
        own.skip(1).fold(0.into(), |rest, (at, lane)| lane.matches(&keys).select(at as i32, rest))
    }

    fn use_coordinates(&mut self, keys: Keys) -> Option<()> {
        let (old, coordinates) = (self.recurrence.clone(), self.coordinates());
        self.recurrence.context.extend(old.root().keys.iter().cloned());
        let nodes: Vec<_> = keys.lists.iter().map(|list| list.nodes.clone()).collect();
        let mut pointers = Pointers {
            target: self.program.target(),
            context: [self.recurrence.context.as_slice(), &nodes].concat(),
            bases: [old.root().keys.clone(), nodes].concat(),
            lists: &keys.lists,
            gaps: Vec::new(),
            neighbours: Vec::new(),
            conditions: Vec::new(),
        };
        for member in &mut self.recurrence.members {
            member.name = Var::helper(member.name.name(), &member.result(), &coordinates);
            member.keys = coordinates.clone();
        }
        for (at, member) in old.members.iter().enumerate() {
            let body = pointers.without_cursors(&substitute(&member.body, &keys.substitution(&member.keys)));
            let mut strays = false;
            let body = map_stmts(&body, &mut |stmt| {
                let Some(site) = old.site(&stmt) else { return vec![stmt] };
                let args = keys.coordinates(site.args, &mut |arg| pointers.expr(arg));
                strays |= args.is_none();
                let call = Expr::call(&self.recurrence.members[site.callee].name, args.unwrap_or_default());
                vec![Stmt::define(site.result, call)]
            });
            self.recurrence.members[at].body = pointers.body(&body).filter(|_| !strays)?;
        }
        self.recurrence.context.extend(pointers.gaps.iter().map(|(gap, _)| gap.clone()));
        self.definitions.extend(pointers.gaps);
        self.neighbours = pointers.neighbours;
        self.conditions.extend(pointers.conditions);
        self.lists = keys.lists;
        self.recurrence
            .context
            .extend(self.lists.iter().flat_map(|list| [list.arrays(), vec![list.length.clone()]].concat()));
        Some(())
    }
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
