//! The ways through a recursive function, each with the conditions that lead to it.

use crate::analysis::structure::{flatten, has_labels, jumps_out};
use crate::analysis::vars::{addressed, assigned, is_stable};
use crate::analysis::{Facts, Program, simplify};
use crate::ir::{BinOp, Block, Expr, ExprKind, Init, Stmt, StmtKind, Var, any_stmt};
use crate::tuning::{MOST_GUESSED_ROUNDS, MOST_PATH_STATEMENTS, MOST_PATHS};
use crate::unroll::subject::Subject;
use std::collections::{BTreeMap, BTreeSet};

/// Conditions, arguments and values are in terms of the parameters and of memory on entry.
#[derive(Clone, Debug, Default)]
pub struct Path {
    /// In the order in which the function tests them.
    pub conditions: Vec<Expr>,
    /// The arguments of each recursive call.
    pub calls: Vec<Vec<Expr>>,
    /// Every other statement.
    pub body: Block,
    /// Whether `body` does more than work out those.
    pub works: bool,
    /// Whether it calls in a way that `calls` does not show: in a loop, or depending on data.
    pub is_tangled: bool,
    /// The locals that were known when the work began.
    pub values: BTreeMap<Var, Expr>,
}

impl Path {
    pub fn is_leaf(&self) -> bool {
        self.calls.is_empty() && !self.is_tangled
    }

    pub fn only_calls(&self) -> bool {
        !self.calls.is_empty() && !self.works && !self.is_tangled
    }

    /// Where two sizes are equal and only one is cut, spells the calls in terms of that one.
    fn untie(&mut self, params: &[Var]) {
        for condition in &self.conditions {
            let ExprKind::Binary(BinOp::Eq, a, b) = condition.kind() else { continue };
            let place =
                |size: &Expr| params.iter().position(|param| size.as_var() == Some(param) && param.ty().is_int());
            let Some((a, b)) = place(a).zip(place(b)) else { continue };
            let is_kept = |at: usize| self.calls.iter().all(|args| args[at] == params[at].expr());
            let Some((kept, cut)) = [(a, b), (b, a)].into_iter().find(|(kept, cut)| is_kept(*kept) && !is_kept(*cut))
            else {
                continue;
            };
            let same = [(params[kept].clone(), params[cut].expr())].into();
            for (_, arg) in
                self.calls.iter_mut().flat_map(|args| args.iter_mut().enumerate()).filter(|(at, _)| *at != kept)
            {
                *arg = arg.substitute(&same);
            }
        }
    }

    pub fn line(&self) -> u32 {
        self.body.iter().rev().map(|stmt| stmt.line).find(|line| *line != 0).unwrap_or(0)
    }
}

/// The paths of the calls whose parameters have the `given` values. `None` if there are too many.
pub fn paths(program: &Program, subject: &Subject, given: &BTreeMap<Var, Expr>) -> Option<Vec<Path>> {
    let body = crate::ir::substitute(&flatten(&subject.body), given);
    let mut walker = Walker { program, subject, addressed: addressed(&body), found: Vec::new() };
    walker.walk(Cursor { rest: body.into_iter().rev().collect(), ..Cursor::default() })?;
    Some(walker.found)
}

/// A point on a path.
#[derive(Clone, Default)]
struct Cursor {
    /// The statements still to run, last first.
    rest: Block,
    path: Path,
    values: BTreeMap<Var, Expr>,
    facts: Facts,
    /// How often the path has split at the test of a loop.
    guesses: usize,
}

struct Walker<'a> {
    program: &'a Program<'a>,
    subject: &'a Subject,
    addressed: BTreeSet<Var>,
    found: Vec<Path>,
}

impl Walker<'_> {
    fn walk(&mut self, mut at: Cursor) -> Option<()> {
        while let Some(stmt) = at.rest.pop() {
            match &stmt.kind {
                StmtKind::Eval(_) if self.open_selection(&stmt, &at).is_some() && !at.path.works => {}
                StmtKind::Return(None) => break,
                StmtKind::Return(Some(_)) => at.rest.clear(),
                StmtKind::Eval(_) if self.subject.call(&stmt).is_some() => {
                    match self.subject.call(&stmt)?.iter().map(|arg| self.known(arg, &at)).collect() {
                        Some(args) => at.path.calls.push(args),
                        None => at.path.is_tangled = true,
                    }
                    at.values.retain(|_, value| is_stable(value, &self.addressed));
                    continue;
                }
                _ => {}
            }
            let Some((test, branches)) = self.choice(&stmt, &at) else {
                self.pass(stmt, &mut at);
                continue;
            };
            let by_facts = || at.facts.decide(&test).filter(|_| is_stable(&test, &self.addressed));
            if let Some(truth) = test.as_int().map(|value| value != 0).or_else(by_facts) {
                at.rest.extend(branches[usize::from(!truth)].iter().rev().cloned());
                continue;
            }
            at.guesses += usize::from(matches!(stmt.kind, StmtKind::Loop(_)));
            for (truth, branch) in [true, false].into_iter().zip(branches) {
                let mut inside = at.clone();
                inside.path.conditions.push(if truth { test.clone() } else { test.negated() });
                inside.facts.assume(&test, truth);
                inside.rest.extend(branch.into_iter().rev());
                self.walk(inside)?;
            }
            return Some(());
        }
        at.path.untie(&self.subject.params);
        self.found.push(at.path);
        (self.found.len() <= MOST_PATHS).then_some(())
    }

    /// The test by which `stmt` chooses between paths, and what it then runs if that holds and if not.
    fn choice(&self, stmt: &Stmt, at: &Cursor) -> Option<(Expr, [Block; 2])> {
        let one = std::slice::from_ref(stmt);
        let leads_to_calls = !at.path.works && (self.subject.recurses(one) || self.subject.recurses(&at.rest));
        let is_new =
            |test: &Expr| !at.path.conditions.iter().any(|earlier| *earlier == *test || *earlier == test.negated());
        if let Some(test) = self.open_selection(stmt, at).filter(|test| leads_to_calls && is_new(test)) {
            return Some((test, [one.to_vec(), one.to_vec()]));
        }
        let (condition, branches) = match &stmt.kind {
            _ if jumps(one) => return None,
            StmtKind::If(condition, yes, no) => (condition, [yes.clone(), no.clone()]),
            StmtKind::Loop(looped) if looped.test_first && !jumps_out(&looped.body) && self.subject.recurses(one) => {
                let is_short =
                    at.guesses < MOST_GUESSED_ROUNDS && at.path.calls.len() + at.path.body.len() < MOST_PATH_STATEMENTS;
                let round = [looped.body.as_slice(), &looped.step, one].concat();
                (is_short && !at.path.works && !at.path.is_tangled)
                    .then_some((&looped.condition, [round, Block::new()]))?
            }
            _ => return None,
        };
        let test = self.known(condition, at)?;
        let is_new = |var: &Var| !at.path.conditions.iter().any(|earlier| earlier.mentions(var));
        let refines = is_stable(&test, &self.addressed) && !test.any(&mut |part| part.as_var().is_some_and(is_new));
        (refines || leads_to_calls).then_some((test, branches))
    }

    /// The test of a `?:` in `stmt` that only compares parameters, and whose outcome is not known.
    fn open_selection(&self, stmt: &Stmt, at: &Cursor) -> Option<Expr> {
        let mut open = None;
        for value in stmt.exprs().into_iter().filter_map(|expr| self.known(expr, at)) {
            value.walk(&mut |part| match part.kind() {
                ExprKind::Cond(test, ..) if compares_parameters(test) => open = open.take().or(Some(test.clone())),
                _ => {}
            });
        }
        open.filter(|test| at.facts.decide(test).is_none())
    }

    /// Takes `stmt` into the path's body.
    fn pass(&self, stmt: Stmt, at: &mut Cursor) {
        if let Some((var, value)) = self.definition(&stmt) {
            match value.and_then(|value| self.known(value, at)) {
                Some(value) => at.values.insert(var.clone(), value),
                None => at.values.remove(var),
            };
        } else {
            if !std::mem::replace(&mut at.path.works, true) {
                at.path.values = at.values.clone();
            }
            let one = std::slice::from_ref(&stmt);
            let changed = assigned(one);
            at.path.is_tangled |= self.subject.recurses(one);
            at.values.retain(|var, value| !changed.contains(var) && is_stable(value, &self.addressed));
        }
        at.path.body.push(stmt);
    }

    /// The value of `expr`, if it depends on the parameters alone, or on memory that is still untouched.
    fn known(&self, expr: &Expr, at: &Cursor) -> Option<Expr> {
        let is_untouched = !at.path.works && at.path.calls.is_empty();
        let value = simplify::expr(self.program, &Facts::default(), &selected(&expr.substitute(&at.values), &at.facts));
        let is_unknown = |var: &Var| var.is_local() && !self.subject.params.contains(var);
        let plain = value.size() <= 500 && !value.any(&mut |part| part.as_var().is_some_and(is_unknown));
        (plain && (is_untouched || is_stable(&value, &self.addressed))).then_some(value)
    }

    /// The local that `stmt` sets, and its value, if that is all that it does.
    fn definition<'s>(&self, stmt: &'s Stmt) -> Option<(&'s Var, Option<&'s Expr>)> {
        let (var, value) = match &stmt.kind {
            _ if stmt.as_call().is_some() => return None,
            StmtKind::Declare(var, None) => return Some((var, None)),
            StmtKind::Declare(var, Some(Init::Value(value))) => (var, value),
            StmtKind::Assign(target, value) => (target.as_var()?, value),
            _ => return None,
        };
        (var.is_local() && var.ty().is_scalar() && !self.addressed.contains(var)).then_some((var, Some(value)))
    }
}

fn jumps(block: &[Stmt]) -> bool {
    has_labels(block) || any_stmt(block, &mut |stmt| matches!(stmt.kind, StmtKind::Goto(_)))
}

/// Whether `test` is an order between sums of integers, which is harmless to work out early.
fn compares_parameters(test: &Expr) -> bool {
    let is_plain = |part: &Expr| match part.kind() {
        ExprKind::Var(var) => var.is_local() && var.ty().is_int(),
        ExprKind::Binary(op, ..) => op.is_comparison() || matches!(op, BinOp::Add | BinOp::Sub),
        kind => matches!(kind, ExprKind::Int(_) | ExprKind::Cast(_)),
    };
    !test.any(&mut |part| !is_plain(part))
}

/// `expr` with each such `?:` that the facts decide replaced by its arm.
fn selected(expr: &Expr, facts: &Facts) -> Expr {
    let expr = expr.map_children(&mut |child| selected(child, facts));
    match expr.kind() {
        ExprKind::Cond(test, yes, no) if compares_parameters(test) => {
            facts.decide(test).map_or(expr.clone(), |truth| if truth { yes } else { no }.clone())
        }
        _ => expr,
    }
}
