//! The ways through a recursive function, each with the conditions that lead to it.

use crate::analysis::structure::{flatten, has_labels};
use crate::analysis::vars::{addressed, assigned, is_stable};
use crate::analysis::{Facts, Program, simplify};
use crate::ir::{Block, Expr, Init, Stmt, StmtKind, Var, any_stmt};
use crate::tuning::MOST_PATHS;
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

    pub fn line(&self) -> u32 {
        self.body.iter().rev().map(|stmt| stmt.line).find(|line| *line != 0).unwrap_or(0)
    }
}

/// The paths of the calls whose parameters have the `given` values. `None` if there are too many.
pub fn paths(program: &Program, subject: &Subject, given: &BTreeMap<Var, Expr>) -> Option<Vec<Path>> {
    let body = crate::ir::substitute(&flatten(&subject.body), given);
    let mut walker = Walker { program, subject, addressed: addressed(&body), found: Vec::new() };
    walker.walk(body.iter().rev().collect(), Path::default(), BTreeMap::new(), Facts::default())?;
    Some(walker.found)
}

struct Walker<'a> {
    program: &'a Program<'a>,
    subject: &'a Subject,
    addressed: BTreeSet<Var>,
    found: Vec<Path>,
}

impl Walker<'_> {
    /// `rest` holds the statements still to run, last first.
    fn walk(
        &mut self,
        mut rest: Vec<&Stmt>,
        mut path: Path,
        mut values: BTreeMap<Var, Expr>,
        facts: Facts,
    ) -> Option<()> {
        while let Some(stmt) = rest.pop() {
            let is_untouched = !path.works && path.calls.is_empty();
            let known = |expr: &Expr| self.known(expr, &values, is_untouched);
            let one = std::slice::from_ref(stmt);
            match &stmt.kind {
                StmtKind::Return(None) => break,
                StmtKind::Return(Some(_)) => rest.clear(),
                StmtKind::Eval(_) if self.subject.call(stmt).is_some() => {
                    match self.subject.call(stmt)?.iter().map(known).collect() {
                        Some(args) => path.calls.push(args),
                        None => path.is_tangled = true,
                    }
                    values.retain(|_, value| is_stable(value, &self.addressed));
                    continue;
                }
                StmtKind::If(condition, yes, no) if !jumps(one) => {
                    let decided = |test: &Expr| test.as_int().map(|value| value != 0).or_else(|| facts.decide(test));
                    let test =
                        known(condition).filter(|test| test.as_int().is_some() || self.forks(test, stmt, &rest, &path));
                    if let Some(test) = test {
                        let decided = decided(&test).filter(|_| is_stable(&test, &self.addressed));
                        for (truth, branch) in
                            [(true, yes), (false, no)].into_iter().filter(|(truth, _)| decided != Some(!truth))
                        {
                            let (mut path, mut facts) = (path.clone(), facts.clone());
                            if decided.is_none() {
                                path.conditions.push(if truth { test.clone() } else { test.negated() });
                                facts.assume(&test, truth);
                            }
                            self.walk(
                                rest.iter().copied().chain(branch.iter().rev()).collect(),
                                path,
                                values.clone(),
                                facts,
                            )?;
                        }
                        return Some(());
                    }
                }
                _ => {}
            }
            path.body.push(stmt.clone());
            match self.definition(stmt) {
                Some((var, value)) => drop(match value.and_then(known) {
                    Some(value) => values.insert(var.clone(), value),
                    None => values.remove(var),
                }),
                None => {
                    if !std::mem::replace(&mut path.works, true) {
                        path.values = values.clone();
                    }
                    path.is_tangled |= self.subject.recurses(one);
                    let changed = assigned(one);
                    values.retain(|var, value| !changed.contains(var) && is_stable(value, &self.addressed));
                }
            }
        }
        self.found.push(path);
        (self.found.len() <= MOST_PATHS).then_some(())
    }

    /// The value of `expr`, if it depends on the parameters alone, or on memory that is still untouched.
    fn known(&self, expr: &Expr, values: &BTreeMap<Var, Expr>, is_untouched: bool) -> Option<Expr> {
        let value = simplify::expr(self.program, &Facts::default(), &expr.substitute(values));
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

    /// Whether a test chooses between paths, rather than being part of the work of one.
    fn forks(&self, test: &Expr, stmt: &Stmt, rest: &[&Stmt], path: &Path) -> bool {
        let recurses = |stmt: &Stmt| self.subject.recurses(std::slice::from_ref(stmt));
        let is_new = |var: &Var| !path.conditions.iter().any(|earlier| earlier.mentions(var));
        let refines = is_stable(test, &self.addressed) && !test.any(&mut |part| part.as_var().is_some_and(is_new));
        refines || (!path.works && (recurses(stmt) || rest.iter().copied().any(recurses)))
    }
}

fn jumps(block: &[Stmt]) -> bool {
    has_labels(block) || any_stmt(block, &mut |stmt| matches!(stmt.kind, StmtKind::Goto(_)))
}
