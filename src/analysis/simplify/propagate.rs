//! Walks a body forwards with what is known about its locals.

use super::Effort;
use super::fold::Folder;
use crate::analysis::inline::statements;
use crate::analysis::structure::{always_jumps, drop_final, has_labels, jumps_out};
use crate::analysis::vars::{addressed, assigned, declared, fresh_copy, is_stable, mentioned, root};
use crate::analysis::{Facts, Program};
use crate::ir::{Block, Expr, ExprKind, Init, Loop, Stmt, StmtKind, Var, any_stmt};
use std::collections::{BTreeMap, BTreeSet};

/// The statements that a loop marked for unrolling may take, whatever the effort.
const MARKED_LOOP: usize = 1000;

pub(super) fn propagate(program: &Program, facts: &Facts, body: &[Stmt], effort: Effort, data: bool) -> Block {
    let mut known = Known { values: BTreeMap::new(), facts: facts.clone() };
    let (addressed, assigned) = (addressed(body), assigned(body));
    known.forget(&addressed);
    let inputs = &(&(&mentioned(body) - &declared(body)) - &assigned) - &addressed;
    let settled = &declared(body) - &assigned;
    let mut lasting = known.clone();
    lasting.forget(&assigned);
    Propagator { program, addressed, effort, data, inputs, settled, lasting: lasting.facts }.block(body, &mut known)
}

#[derive(Clone, Default)]
struct Known {
    /// In terms of the current values of other locals.
    values: BTreeMap<Var, Expr>,
    facts: Facts,
}

impl Known {
    fn forget(&mut self, vars: &BTreeSet<Var>) {
        if !vars.is_empty() {
            let mut stale = |expr: &Expr| expr.as_var().is_some_and(|var| vars.contains(var));
            // The address of a variable outlives its value, but not its scope; this forgets both.
            self.values.retain(|var, value| !vars.contains(var) && !value.any(&mut stale));
            self.facts.forget(&mut stale);
        }
    }
}

struct Propagator<'a> {
    program: &'a Program<'a>,
    addressed: BTreeSet<Var>,
    effort: Effort,
    /// Whether to forward integers that depend on more than the inputs.
    data: bool,
    /// Variables from outside the body that it never changes.
    inputs: BTreeSet<Var>,
    /// Variables that only their declaration sets.
    settled: BTreeSet<Var>,
    /// What holds throughout the body.
    lasting: Facts,
}

impl Propagator<'_> {
    fn is_of_inputs(&self, value: &Expr) -> bool {
        !value.any(&mut |part| part.as_var().is_some_and(|var| !self.inputs.contains(var)))
    }

    /// What is still known at a place that a jump leads to.
    fn across_jumps(&self, known: &Known) -> Known {
        let mut values = known.values.clone();
        values.retain(|var, value| self.settled.contains(var) && self.is_of_inputs(value));
        Known { values, facts: self.lasting.clone() }
    }

    fn value(&self, expr: &Expr, known: &Known) -> Expr {
        Folder { program: self.program, facts: &known.facts }.value(&expr.substitute(&known.values))
    }

    fn sequence(&mut self, block: &[Stmt], known: &mut Known) -> Block {
        let mut out = Block::new();
        for (at, stmt) in block.iter().enumerate() {
            if always_jumps(&out) && !has_labels(&block[at..]) {
                break;
            }
            if always_jumps(&out) && !has_labels(&block[at..=at]) && !block[at..].iter().any(is_declaration) {
                continue;
            }
            self.stmt(stmt, known, &mut out);
        }
        out
    }

    /// Variables that go out of scope at the end are forgotten.
    fn block(&mut self, block: &[Stmt], known: &mut Known) -> Block {
        let out = self.sequence(block, known);
        let local = out
            .iter()
            .filter_map(|stmt| if let StmtKind::Declare(var, _) = &stmt.kind { Some(var.clone()) } else { None });
        known.forget(&local.collect());
        out
    }

    fn set(&self, var: &Var, value: Option<&Expr>, known: &mut Known) {
        if self.addressed.contains(var) || !var.is_local() {
            return;
        }
        known.forget(&[var.clone()].into());
        let Some(value) =
            value.filter(|value| var.ty().is_scalar() && !value.mentions(var) && is_stable(value, &self.addressed))
        else {
            return;
        };
        let wanted = var.ty().is_pointer() || (var.ty().is_int() && (self.data || self.is_of_inputs(value)));
        let is_number = matches!(value.kind(), ExprKind::Cast(from) if from.as_int().is_some());
        if value.children().is_empty() || is_number || (wanted && value.size() <= self.effort.forward) {
            known.values.insert(var.clone(), value.clone());
        }
    }

    fn assume(&self, condition: &Expr, truth: bool, known: &Known) -> Known {
        let mut known = known.clone();
        if is_stable(condition, &self.addressed) && !condition.any(&mut |part| part.ty().is_floating()) {
            known.facts.assume(condition, truth);
        }
        known
    }

    fn stmt(&mut self, stmt: &Stmt, known: &mut Known, out: &mut Block) {
        let kind = match &stmt.kind {
            StmtKind::Declare(var, init) => {
                let init = init.as_ref().map(|init| init.map(&mut |expr| self.value(expr, known)));
                self.set(var, if let Some(Init::Value(value)) = &init { Some(value) } else { None }, known);
                StmtKind::Declare(var.clone(), init)
            }
            StmtKind::Assign(target, value) => {
                let value = self.value(value, known);
                let place = substitute_place(target, &known.values);
                let target = Folder { program: self.program, facts: &known.facts }.place(&place);
                if let Some(var) = root(&target) {
                    self.set(var, target.as_var().map(|_| &value), known);
                }
                if target == value && target.as_var().is_some() {
                    return;
                }
                StmtKind::Assign(target, value)
            }
            StmtKind::If(condition, yes, no) => {
                let condition = self.value(condition, known);
                match condition.as_int() {
                    Some(value) if !has_labels(if value != 0 { no } else { yes }) => {
                        return self.nested(if value != 0 { yes } else { no }, known, out);
                    }
                    _ => self.branch(condition, yes, no, known),
                }
            }
            StmtKind::Loop(looped) => match self.written_out(looped, known) {
                Some(rounds) => return out.extend(rounds),
                None => self.looped(looped, known),
            },
            StmtKind::Scope(inner) => return self.nested(inner, known, out),
            StmtKind::Switch(value, body) => {
                let kind = StmtKind::Switch(self.value(value, known), self.block(body, &mut self.across_jumps(known)));
                self.after(std::slice::from_ref(stmt), known);
                kind
            }
            StmtKind::Label(_) | StmtKind::Case(..) | StmtKind::Default => {
                *known = self.across_jumps(known);
                stmt.kind.clone()
            }
            _ => stmt.clone().map_own_exprs(&mut |expr| self.value(expr, known)).kind,
        };
        out.push(Stmt { kind, line: stmt.line });
    }

    /// A block that always runs. It keeps a scope only where that ends the life of an array or wraps a `for`.
    fn nested(&mut self, block: &[Stmt], known: &mut Known, out: &mut Block) {
        let declares_array = |stmt: &Stmt| matches!(&stmt.kind, StmtKind::Declare(var, _) if var.ty().is_array());
        if block.iter().any(declares_array) {
            return out.push(Stmt::scope(self.block(block, known)));
        }
        let mut inner = self.sequence(block, known);
        if let [Stmt { kind: StmtKind::Declare(index, _), .. }, Stmt { kind: StmtKind::Loop(_), .. }] = inner.as_slice()
        {
            known.forget(&[index.clone()].into());
            inner = vec![Stmt::scope(inner)];
        }
        out.extend(inner);
    }

    /// Forgets what `block` may change, or everything if it can be entered by a jump.
    fn after(&self, block: &[Stmt], known: &mut Known) {
        if has_labels(block) {
            *known = self.across_jumps(known);
        }
        known.forget(&(&assigned(block) - &self.addressed));
    }

    fn branch(&mut self, condition: Expr, yes: &[Stmt], no: &[Stmt], known: &mut Known) -> StmtKind {
        let (mut then, mut otherwise) = (self.assume(&condition, true, known), self.assume(&condition, false, known));
        let (yes, no) = (self.block(yes, &mut then), self.block(no, &mut otherwise));
        if always_jumps(&yes) {
            *known = otherwise;
        } else if always_jumps(&no) {
            *known = then;
        } else {
            self.after(&yes, known);
            self.after(&no, known);
            then.values.retain(|var, value| otherwise.values.get(var) == Some(value));
            known.values = then.values;
        }
        StmtKind::If(condition, yes, no)
    }

    fn looped(&mut self, looped: &Loop, known: &mut Known) -> StmtKind {
        self.after(&looped.body, known);
        self.after(&looped.step, known);
        let condition = self.value(&looped.condition, known);
        let mut inside = if looped.test_first { self.assume(&condition, true, known) } else { known.clone() };
        let body = self.block(&looped.body, &mut inside);
        let step = self.block(&looped.step, &mut known.clone());
        StmtKind::Loop(Loop { condition, body, step, ..*looped })
    }

    /// Whether the header of a loop alone shows that it makes more than so many rounds.
    fn outlasts(&mut self, looped: &Loop, known: &Known, rounds: usize) -> bool {
        let mut known = known.clone();
        known.forget(&assigned(&looped.body));
        (0..=rounds).all(|_| {
            let goes_on = self.value(&looped.condition, &known).as_int().is_some_and(|value| value != 0);
            self.sequence(&looped.step, &mut known);
            goes_on
        })
    }

    /// The rounds of a loop one after another, if each test can be decided and they are few.
    fn written_out(&mut self, looped: &Loop, known: &mut Known) -> Option<Block> {
        let mut round = looped.body.clone();
        drop_final(&mut round, &|kind| *kind == StmtKind::Continue);
        if has_labels(&round) {
            return None;
        }
        let holds = |this: &Self, known: &Known| this.value(&looped.condition, known).as_int().map(|value| value != 0);
        if looped.test_first && !holds(self, known)? {
            return Some(Block::new());
        }
        if jumps_out(&round) {
            return None;
        }
        round.extend(looped.step.iter().cloned());
        let (mut trial, mut out, mut cost) = (known.clone(), Block::new(), 0);
        let once = looped.condition.as_int() == Some(0);
        let budget = if looped.unroll { self.effort.unroll.max(MARKED_LOOP) } else { self.effort.unroll };
        // Without this, each round of a nest would try its inner loops again, and fail as slowly.
        let nests = any_stmt(&round, &mut |stmt| matches!(stmt.kind, StmtKind::Loop(_)));
        if nests && !once && self.outlasts(looped, known, budget / statements(&round)) {
            return None;
        }
        loop {
            if cost + statements(&round) > budget && !once {
                return None;
            }
            let copy = fresh_copy(&round);
            self.addressed.extend(addressed(&copy));
            let start = out.len();
            self.nested(&copy, &mut trial, &mut out);
            cost += statements(&out[start..]).max(1);
            if cost > budget && !once {
                return None;
            }
            if !holds(self, &trial)? {
                *known = trial;
                return Some(out);
            }
        }
    }
}

fn is_declaration(stmt: &Stmt) -> bool {
    matches!(stmt.kind, StmtKind::Declare(..))
}

/// Substitutes in the address of an lvalue, but not for the variable that is written.
fn substitute_place(lvalue: &Expr, values: &BTreeMap<Var, Expr>) -> Expr {
    match lvalue.kind() {
        ExprKind::Deref(_) => lvalue.substitute(values),
        _ => lvalue.map_children(&mut |whole| substitute_place(whole, values)),
    }
}
