//! Scouts find out which elements a table may read, by following some of the original's calls.
//!
//! One scout sets out along each axis. In each cell it runs the lane's slice, notes the indices that
//! are read, and goes on with the call that keeps closest to its axis; at a dead end it goes back to
//! one that it passed over. It stops when it has seen nothing new for a while. Each of its steps is a
//! call that the original makes, so what it notes may be read, and so may all between that and the
//! pointer.

use super::forms::{Forms, Range};
use super::guard::{Bounds, bounds, measured};
use super::list::Trail;
use super::matching::may_assume_failure;
use super::pointers::sum;
use super::slice::Slice;
use super::stride::stride;
use super::survey::{Call, Survey};
use crate::analysis::inline::without_returns;
use crate::analysis::vars::mentioned;
use crate::ir::{BinOp, Block, Expr, ExprKind, Inlining, Stmt, StmtKind, Type, Var};
use crate::tabulate::code::{self, Output, add, eq, gt, le, lower, lt, raise, values};
use crate::tabulate::limits;
use crate::tabulate::locals::split_pointer;
use crate::tabulate::probe::Probe;
use crate::tabulate::recurrence::Site;

/// The statements that define the ends of every range.
pub fn scout(forms: &Forms, survey: &Survey, probe: &Probe, out: &mut Output) -> Block {
    let (grid, ranges) = (forms.grid, forms.ranges());
    if ranges.is_empty() && grid.lists.is_empty() {
        return Vec::new();
    }
    let ends = Var::local("ends", &forms.wide.array((2 * ranges.len() + grid.lists.len()) as u64));
    let length_at = |list: usize| (2 * ranges.len() + list) as i32;
    let [found, lane] =
        [("ends", forms.wide.pointer()), ("first_lane", Type::int())].map(|(name, ty)| Var::local(name, &ty));
    let scout = Scout::new(forms, probe);
    let mut walk = scout.walk(survey, &lane);
    for (at, (_, range)) in ranges.iter().enumerate() {
        walk.push(lower(found.expr().index(2 * at as i32), range.low.expr()));
        walk.push(raise(found.expr().index(2 * at as i32 + 1), range.high.expr()));
    }
    // Two headings for each axis, but none in which no call goes.
    let heading = Var::local("heading", &Type::int());
    let is_taken = |heading: &usize| {
        let (axis, sign) = (heading / 2, [1, -1][heading % 2]);
        let may_go = |call: &Call| !call.hopes(forms, 0).proves_non_negative(&(call.step(forms, axis) * -sign));
        survey.calls.iter().any(may_go)
    };
    let taken: i32 = (0..2 * grid.axes.len()).filter(is_taken).map(|heading| 1 << heading).sum();
    let setting_out = vec![Stmt::define(&scout.axis, &heading / 2), Stmt::define(&scout.is_backward, &heading % 2)];
    let walk =
        Stmt::when(Expr::from(taken).op(BinOp::Shr, &heading).op(BinOp::BitAnd, 1), [setting_out, walk].concat());
    let mut body = vec![Stmt::count(&heading, 0, 2 * grid.axes.len() as i32, 1, vec![walk])];
    for (at, list) in grid.lists.iter().enumerate() {
        let trail = Trail::new(list, grid.recurrence.name(), out);
        let is_own = |at: &usize| ranges[*at].0.as_var().is_some_and(|base| list.arrays().contains(base));
        let lasts: Vec<_> = (0..ranges.len()).filter(is_own).map(|at| found.expr().index(2 * at as i32 + 1)).collect();
        body =
            [trail.start(), trail.on_nodes(&body), trail.finish(&lasts, &found.expr().index(length_at(at)))].concat();
    }
    let (used, mut context) = (mentioned(&body), grid.recurrence.context.clone());
    context.retain(|var| used.contains(var));
    let params = [context.clone(), vec![lane, found]].concat();
    let comment = "Follows some of the recursion's calls, and notes how far they read.";
    let name = out.define(&grid.recurrence.root().helper_name("scout"), &Type::void(), params, body, comment);
    out.inlining(Inlining::Never);

    let mut block = vec![code::zeroed(&ends)];
    block.extend((0..ranges.len()).map(|at| Stmt::assign(ends.expr().index(2 * at as i32 + 1), -1)));
    let send = Stmt::eval(Expr::call(&name, [values(&context), vec![grid.first_lane(), ends.expr()]].concat()));
    block.push(send.clone());
    for (at, (base, _)) in
        ranges.iter().enumerate().filter(|(_, (base, _))| grid.rows.iter().any(|rows| rows.widths.expr() == *base))
    {
        let [first, last] = [0, 1].map(|end| ends.expr().index(2 * at as i32 + end));
        let is_refused = Expr::either([lt(first, 0), gt(&last, Expr::int(limits::MAX_NARROW_INDEX, &forms.wide))]);
        block.push(Stmt::when(is_refused, vec![code::ret(0)]));
        block.push(Stmt::assign(base, code::allocate_zeroed(&Type::int(), last + 2, &grid.recurrence.target)));
        block.push(Stmt::when(base.negated(), vec![code::ret(0)]));
    }
    block.extend((!grid.rows.is_empty()).then_some(send));
    let symbols = ranges.iter().flat_map(|(_, range)| [&range.low, &range.high]);
    block.extend(symbols.enumerate().map(|(at, end)| Stmt::define(end, ends.expr().index(at as i32))));
    block.extend(grid.neighbours.iter().filter_map(|(ahead, behind, gap)| join(&ranges, [ahead, behind], gap)));
    for (at, list) in grid.lists.iter().enumerate() {
        block.push(Stmt::define(&list.length, ends.expr().index(length_at(at))));
        block.push(Stmt::when(lt(&list.length, 0), vec![code::ret(0)]));
    }
    block
}

/// Defines how far each string is known to go without a terminator.
pub fn measure_texts(forms: &Forms) -> Block {
    let each = |(base, _): (Expr, Range)| {
        let Range { high, text, .. } = forms.string(&base)?;
        let goes_on = Expr::all([le(&text, &high), base.index(&text)]);
        Some([code::zeroed(&text), Stmt::repeat(goes_on, vec![add(&text, 1)], Vec::new())])
    };
    forms.ranges().into_iter().filter_map(each).flatten().collect()
}

/// Two ranges that share an element lie in one object, so that each pointer may reach both.
fn join(ranges: &[(Expr, Range)], pointers: [&Expr; 2], gap: &Var) -> Option<Stmt> {
    let [ahead, behind] =
        pointers.map(|pointer| ranges.iter().find(|(base, _)| base == pointer).map(|(_, range)| range));
    let (ahead, behind, far) = (ahead?, behind?, Expr::int(limits::MAX_INDEX, gap.ty()));
    let overlap = [
        lt(gap, &far),
        gt(gap, Expr::int(-limits::MAX_INDEX, gap.ty())),
        le(&ahead.low, &ahead.high),
        le(&behind.low, &behind.high),
        le(&ahead.low + gap, &behind.high),
        le(&behind.low, &ahead.high + gap),
    ];
    let widen = vec![
        lower(&behind.low, &ahead.low + gap),
        raise(&behind.high, &ahead.high + gap),
        Stmt::assign(&ahead.low, &behind.low - gap),
        Stmt::assign(&ahead.high, &behind.high - gap),
    ];
    Some(Stmt::when(Expr::all(overlap), widen))
}

struct Scout<'a> {
    forms: &'a Forms<'a>,
    probe: &'a Probe,
    ranges: Vec<(Expr, Range)>,
    word: Type,
    axis: Var,
    is_backward: Var,
    /// The coordinates and, if there are several, the lane: of this cell, and of the best call so far.
    here: Vec<Var>,
    next: Vec<Var>,
    /// How good that call is; 0 while there is none.
    merit: Var,
    /// The calls passed over, as a ring; where the next goes; and how many it holds.
    trail: Var,
    top: Var,
    held: Var,
    /// Whether the results of this cell's calls are known so far, if any of them steers.
    known: Option<Var>,
    /// They may all be taken for 0.
    assumes_failure: bool,
}

impl<'a> Scout<'a> {
    fn new(forms: &'a Forms<'a>, probe: &'a Probe) -> Self {
        let (grid, word) = (forms.grid, forms.grid.recurrence.target.wide(false));
        let lane = (grid.lanes.len() > 1).then(|| Var::local("lane", &forms.wide));
        let here: Vec<_> = grid.coordinates().into_iter().chain(lane).collect();
        let slice = Slice::of(grid);
        Self {
            forms,
            probe,
            ranges: forms.ranges(),
            axis: Var::local("axis", &Type::int()),
            is_backward: Var::local("backward", &Type::int()),
            next: here.iter().map(|var| Var::local(&format!("next_{}", var.name()), var.ty())).collect(),
            merit: Var::local("merit", &word),
            trail: Var::local("trail", &forms.wide.array(here.len() as u64).array(limits::SCOUT_TRAIL as u64)),
            top: Var::local("top", &word),
            held: Var::local("held", &word),
            assumes_failure: slice.is_steered && may_assume_failure(forms),
            known: slice.is_steered.then(|| Var::local("known", &Type::int())),
            here,
            word,
        }
    }

    fn number(&self, value: i128) -> Expr {
        Expr::int(value, &self.word)
    }

    /// `|a - b|`, modulo 2^64.
    fn apart(&self, a: &Expr, b: &Expr) -> Expr {
        let (x, y) = (a.cast(&self.word), b.cast(&self.word));
        lt(a, b).select(&y - &x, x - y)
    }

    /// The sum over the axes of `own` for the scout's and `other` for the others.
    fn by_axis(&self, own: &dyn Fn(usize) -> Expr, other: &dyn Fn(usize) -> Expr) -> Expr {
        let axes = self.forms.grid.axes.len();
        let term = |at: usize| if axes == 1 { own(at) } else { eq(&self.axis, at as i32).select(own(at), other(at)) };
        (1..axes).fold(term(0), |sum, at| sum + term(at))
    }

    fn walk(&self, survey: &Survey, first_lane: &Var) -> Block {
        let grid = self.forms.grid;
        let origin: Vec<_> = grid.axes.iter().map(|axis| axis.origin.clone()).chain([first_lane.expr()]).collect();
        let [steps, seen, farthest] = ["steps", "seen", "farthest"].map(|name| Var::local(name, &self.word));
        let mut block: Block = self.here.iter().zip(&origin).map(|(var, value)| Stmt::define(var, value)).collect();
        block.extend(
            self.ranges.iter().flat_map(|(_, range)| [Stmt::define(&range.low, 0), Stmt::define(&range.high, -1)]),
        );
        block.extend(self.next.iter().chain([&self.top, &self.held, &steps, &seen, &farthest]).map(code::zeroed));
        block.push(Stmt::declare(&self.trail));

        let mut step = vec![code::zeroed(&self.merit)];
        step.extend(self.known.iter().map(|known| Stmt::define(known, 1)));
        for (axis, origin) in grid.axes.iter().zip(&origin) {
            let travelled = axis.coordinate.expr().cast(&self.word) - origin.cast(&self.word);
            step.extend(self.note(&axis.coordinate.expr(), travelled.cast(&self.forms.wide)));
        }
        let lanes = Slice::new(grid, self.known.as_ref()).lanes();
        let mut lanes: Vec<_> = lanes.iter().map(|lane| without_returns(&self.block(lane), None)).collect();
        let last = lanes.pop().unwrap_or_default();
        let choose = |rest, (at, lane): (usize, Block)| {
            vec![Stmt::branch(eq(&self.here[grid.axes.len()], at as i32), lane, rest)]
        };
        step.push(Stmt::scope(lanes.into_iter().enumerate().rfold(last, choose)));
        let mut back = vec![
            Stmt::when(self.held.expr().negated(), vec![StmtKind::Break.into()]),
            add(&self.held, -1),
            add(&self.top, -1),
        ];
        back.extend(self.here.iter().enumerate().map(|(at, var)| Stmt::assign(var, self.on_trail(at))));
        step.push(Stmt::branch(self.merit.expr(), code::assign_all(&self.here, &values(&self.next)), back));

        // A pointer that nothing has been read through yet makes mere distance news.
        let unread = Expr::either(self.ranges.iter().map(|(_, range)| gt(&range.low, &range.high)));
        let travelled = self.by_axis(&|at| self.apart(&self.here[at].expr(), &origin[at]), &|_| self.number(0));
        let widths =
            self.ranges.iter().map(|(_, range)| range.high.expr().cast(&self.word) - range.low.expr().cast(&self.word));
        let news = widths.fold(farthest.expr(), |sum, width| sum + width);
        let mut review = vec![
            Stmt::when(unread, vec![raise(&farthest, travelled)]),
            Stmt::when(eq(&news, &seen), vec![StmtKind::Break.into()]),
            Stmt::assign(&seen, news),
        ];
        // Only a table of one axis is so quick that the scouts' time counts.
        for lane in (0..grid.lanes.len()).filter(|_| grid.axes.len() == 1) {
            let in_lane = Expr::all(self.here.get(1).map(|own| eq(own, lane as i32)));
            review.extend(stride(self.forms, survey, lane).map(|skip| Stmt::when(in_lane, skip)));
        }
        step.extend([add(&steps, 1), Stmt::when(eq(&steps % self.number(limits::SCOUT_PATIENCE), 0), review)]);
        block.push(code::forever(step));
        block
    }

    fn on_trail(&self, part: usize) -> Expr {
        self.trail.expr().index(&self.top % self.number(limits::SCOUT_TRAIL)).index(part as i32)
    }

    fn pass_over(&self, cell: &[Var]) -> Block {
        let mut block: Block =
            cell.iter().enumerate().map(|(at, part)| Stmt::assign(self.on_trail(at), part)).collect();
        block.extend([add(&self.top, 1), add(&self.held, lt(&self.held, self.number(limits::SCOUT_TRAIL)))]);
        block
    }

    fn block(&self, block: &[Stmt]) -> Block {
        let each = |stmt: &Stmt| {
            let mut out: Block = stmt.exprs().into_iter().flat_map(|expr| self.reads(expr)).collect();
            match (self.forms.grid.recurrence.site(stmt), &stmt.kind) {
                (Some(site), _) => out.extend(self.call(&site)),
                (_, StmtKind::Eval(_)) => {}
                (_, StmtKind::Loop(looped)) => {
                    out.push(Stmt::repeat(1.into(), looped.step.clone(), self.block(&looped.body)))
                }
                (_, StmtKind::If(condition, yes, no)) => {
                    let (yes, no) = (self.block(yes), self.block(no));
                    out.extend((!yes.is_empty() || !no.is_empty()).then(|| Stmt::branch(condition.clone(), yes, no)));
                }
                _ => out.push(stmt.clone()),
            }
            out
        };
        block.iter().flat_map(each).collect()
    }

    fn call(&self, site: &Site) -> Block {
        let grid = self.forms.grid;
        let cell: Vec<_> = self.here.iter().map(|var| Var::local(&format!("to_{}", var.name()), var.ty())).collect();
        let args = site.args.iter().cloned().chain([Expr::from(site.callee as i32)]);
        let mut block: Block = cell.iter().zip(args).map(|(var, arg)| Stmt::define(var, arg)).collect();
        let merit = Var::local("own_merit", &self.word);
        let moved = |at: usize| self.apart(&cell[at].expr(), &self.here[at].expr());
        let straying = |at: usize| self.number(0) - moved(at).op(BinOp::Shl, 24);
        let gained = |at: usize| {
            let [to, from] = [&cell[at], &self.here[at]].map(|var| var.expr().cast(&self.word));
            self.is_backward.expr().select(&from - &to, to - from)
        };
        block.push(Stmt::define(
            &merit,
            (self.by_axis(&gained, &straying) + self.number(1 << 62)).op(BinOp::Shl, 1) + 1,
        ));
        if let Some(known) = self.known.as_ref().filter(|_| !self.assumes_failure) {
            let (lane, source) = (&grid.lanes[site.callee], &grid.source.recurrence);
            let there = grid.coordinates().into_iter().zip(values(&cell)).collect();
            let mut others = grid.keys.iter().map(|value| value.substitute(&there));
            let key = |at: usize| {
                lane.flags.get(&at).map(|value| Expr::int(*value, &self.forms.wide)).or_else(|| others.next())
            };
            let keys: Vec<_> = (0..lane.flags.len() + grid.keys.len()).filter_map(key).collect();
            let args =
                values(&source.context).into_iter().chain(grid.places[lane.member].iter().map(|at| keys[*at].clone()));
            let ended = |result: &Var| {
                vec![Stmt::assign(site.result, result), Stmt::assign(known, 1), Stmt::assign(&merit, &merit / 4 + 1)]
            };
            let glance = self.probe.glance(lane.member, args.collect(), self.number(limits::SCOUT_CALLS), ended);
            block.push(Stmt::when(known.expr(), [vec![Stmt::assign(known, 0)], glance].concat()));
        }
        let mut prefer =
            vec![Stmt::when(self.merit.expr(), self.pass_over(&self.next)), Stmt::assign(&self.merit, &merit)];
        prefer.extend(code::assign_all(&self.next, &values(&cell)));
        block.push(Stmt::branch(gt(&merit, &self.merit), prefer, self.pass_over(&cell)));
        self.known.iter().map(|_| code::zeroed(site.result)).chain([Stmt::scope(block)]).collect()
    }

    fn note(&self, of: &Expr, index: Expr) -> Block {
        let Some((_, range)) = self.ranges.iter().find(|(key, _)| key == of) else { return Vec::new() };
        vec![lower(&range.low, index.clone()), raise(&range.high, index)]
    }

    /// The first time round there is no array of widths yet. The second time the same rows are read.
    fn note_in_row(&self, pointer: &Expr, index: Expr) -> Block {
        let Some((rows, row)) = self.forms.grid.row_of(pointer) else { return Vec::new() };
        let is_kept =
            Expr::all([rows.widths.expr(), le(0, &row), lt(&index, Expr::int(limits::MAX_NARROW_INDEX, index.ty()))]);
        let widen = Stmt::when(is_kept, vec![raise(rows.widths.expr().index(&row), index + 1)]);
        [self.note(&rows.widths.expr(), row), vec![widen]].concat()
    }

    /// Notes what evaluating `expr` reads.
    fn reads(&self, expr: &Expr) -> Block {
        let branch = |first: &Expr, yes: Block, no: Block| {
            let rest = (!yes.is_empty() || !no.is_empty()).then(|| Stmt::branch(first.clone(), yes, no));
            self.reads(first).into_iter().chain(rest).collect()
        };
        let own = match (expr.kind(), measured(self.forms, expr)) {
            (ExprKind::Binary(BinOp::And, a, b), _) => return branch(a, self.reads(b), Vec::new()),
            (ExprKind::Binary(BinOp::Or, a, b), _) => return branch(a, Vec::new(), self.reads(b)),
            (ExprKind::Cond(condition, yes, no), _) => return branch(condition, self.reads(yes), self.reads(no)),
            (ExprKind::AddrOf(_), _) => return Vec::new(),
            (ExprKind::Deref(pointer), _) => match split_pointer(pointer) {
                (base, offsets) if self.forms.grid.row_of(base).is_some() => {
                    self.note_in_row(base, sum(&offsets, &self.forms.wide))
                }
                (base, offsets) if matches!(bounds(base), Bounds::Scouted) => {
                    self.note(base, sum(&offsets, &self.forms.wide))
                }
                _ => Vec::new(),
            },
            (_, Some(string)) => {
                let (base, offsets) = split_pointer(string);
                let (start, end) = (sum(&offsets, &self.forms.wide), Var::local("end", &self.forms.wide));
                let noted = [
                    vec![Stmt::define(&end, &start + expr.cast(end.ty()))],
                    self.note(base, start),
                    self.note(base, end.expr()),
                ];
                vec![Stmt::scope(noted.concat())]
            }
            _ => Vec::new(),
        };
        expr.children().into_iter().flat_map(|child| self.reads(child)).chain(own).collect()
    }
}
