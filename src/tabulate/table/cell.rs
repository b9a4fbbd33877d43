//! One cell of a table: a lane's body with its needs tested, and its calls left to the caller.

use super::forms::fitting;
use super::guard::{Cells, Guard};
use crate::analysis::Poly;
use crate::analysis::structure::always_jumps;
use crate::ir::{Block, Loop, Stmt, StmtKind, Var};
use crate::tabulate::code::{self, add, gt};
use crate::tabulate::recurrence::{Site, aborts};

/// The statements that define a call's result, from the forms of its arguments.
pub type Calls<'c> = &'c mut dyn FnMut(&mut Guard, &Site, Vec<Poly>) -> Block;

pub struct Cell<'c, 'a> {
    pub guard: &'c mut Guard<'a>,
    pub calls: Calls<'c>,
    pub give_up: Stmt,
    /// The most rounds of a loop that is not known to end.
    pub most_rounds: &'c Var,
}

impl Cell<'_, '_> {
    pub fn block(&mut self, block: &[Stmt]) -> Block {
        let mut out = Block::new();
        for stmt in block {
            if always_jumps(&out) {
                break;
            }
            self.stmt(stmt, &mut out);
        }
        out
    }

    fn test_needs(&mut self, out: &mut Block) {
        out.extend(self.guard.take_needs().map(|needs| Stmt::when(needs.negated(), vec![self.give_up.clone()])));
    }

    fn stmt(&mut self, stmt: &Stmt, out: &mut Block) {
        let grid = self.guard.forms.grid;
        let new = match &stmt.kind {
            _ if aborts(grid.program, stmt) => vec![self.give_up.clone()],
            StmtKind::Declare(var, _) if grid.settled.forwarded.contains(var) => Vec::new(),
            StmtKind::Declare(var, _) if !var.is_local() => vec![stmt.clone()],
            StmtKind::Declare(var, None) => vec![code::zeroed(var)],
            StmtKind::If(condition, yes, no) => return self.branch(condition, [yes, no], out),
            StmtKind::Loop(looped) => return self.looped(looped, out),
            StmtKind::Assign(target, value) => vec![Stmt::assign(self.guard.place(target), self.guard.expr(value))],
            _ => match grid.recurrence.site(stmt) {
                Some(site) => {
                    let args = site.args.iter().map(|arg| self.guard.form(arg)).collect();
                    (self.calls)(self.guard, &site, args)
                }
                None => vec![stmt.clone().map_own_exprs(&mut |expr| self.guard.expr(expr))],
            },
        };
        self.test_needs(out);
        out.extend(new);
    }

    fn branch(&mut self, condition: &crate::ir::Expr, [yes, no]: [&Block; 2], out: &mut Block) {
        let test = self.guard.truth(condition);
        self.test_needs(out);
        if let Some(value) = test.as_int() {
            return out.extend(self.block(if value != 0 { yes } else { no }));
        }
        let before = self.guard.facts.clone();
        let [(yes, then), (no, otherwise)] = [(yes, true), (no, false)].map(|(block, truth)| {
            self.guard.facts = before.clone();
            self.guard.assume(condition, truth);
            (self.block(block), self.guard.facts.clone())
        });
        self.guard.facts = match (always_jumps(&yes), always_jumps(&no)) {
            (true, _) => otherwise,
            (_, true) => then,
            _ => before,
        };
        out.push(if yes.is_empty() { Stmt::when(test.negated(), no) } else { Stmt::branch(test, yes, no) });
    }

    fn looped(&mut self, looped: &Loop, out: &mut Block) {
        let forms = self.guard.forms;
        let counted = match &looped.body[0].kind {
            StmtKind::Declare(copy, _) => forms.counter(&copy.expr()).map(|counter| (copy, counter)),
            _ => None,
        };
        let (mut body, mut rest) = (Block::new(), looped.body.as_slice());
        let mut before = self.guard.facts.clone();
        if let Some((copy, counter)) = counted
            && let Some(int) = counter.index.ty().as_int()
        {
            let start = self.guard.form(&counter.start);
            fitting(&start, int).iter().for_each(|need| self.guard.require(need));
            let first = Stmt::assign(&counter.index, self.guard.value(&start));
            self.test_needs(out);
            out.push(first);
            before = self.guard.facts.clone();
            let value = self.guard.forms.guess(&copy.expr());
            self.guard.facts.assume_non_negative((value.clone() - start) * counter.step.signum());
            body.extend([&rest[0]].map(Stmt::clone));
            self.stmt(&rest[1], &mut body);
            self.guard.form(&copy.expr());
            fitting(&(value + counter.step), int).iter().for_each(|need| self.guard.require(need));
            self.test_needs(&mut body);
            rest = &rest[2..];
        }
        if self.guard.cells == Cells::All && counted.is_none_or(|(copy, _)| forms.last(copy).is_none()) {
            let rounds = Var::local("rounds", &forms.wide);
            out.push(code::zeroed(&rounds));
            body.extend([add(&rounds, 1), Stmt::when(gt(&rounds, self.most_rounds), vec![self.give_up.clone()])]);
        }
        if !always_jumps(&body) {
            body.extend(self.block(rest));
        }
        self.guard.facts = before.clone();
        let is_count = |stmt: &Stmt| {
            counted.is_some_and(
                |(_, counter)| matches!(&stmt.kind, StmtKind::Assign(to, _) if to.as_var() == Some(&counter.index)),
            )
        };
        let step = looped
            .step
            .iter()
            .flat_map(|stmt| if is_count(stmt) { vec![stmt.clone()] } else { self.block(std::slice::from_ref(stmt)) });
        let step: Block = step.collect();
        if step.iter().any(|stmt| matches!(stmt.kind, StmtKind::If(..))) {
            self.guard.log.obstacle.get_or_insert("a loop's header could fail in a cell that is not reached");
        }
        self.guard.facts = before;
        out.push(Stmt::repeat(1.into(), step, body));
    }
}
