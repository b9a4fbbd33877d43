//! Assertions that hold in every call once they hold in the outermost.
//!
//! While an assertion may fail, nothing after a call is certain to happen, and so little may be read
//! ahead. But most stand at the top of a body, and each call passes arguments that meet them again.

use super::locals::Locals;
use super::recurrence::{Member, Recurrence, aborts};
use crate::analysis::effects::Frame;
use crate::analysis::structure::{always_jumps, has_labels};
use crate::analysis::{Facts, Program};
use crate::ir::{Expr, Stmt, StmtKind};

/// Whether only the outermost call can end the program, and only before it makes another.
pub fn are_inductive(program: &Program, recurrence: &Recurrence) -> bool {
    let (asserted, rests): (Vec<_>, Vec<_>) = recurrence.members.iter().map(|member| split(program, member)).unzip();
    recurrence.members.iter().zip(&asserted).zip(rests).all(|((member, own), rest)| {
        let proof = Proof { recurrence, asserted: &asserted, locals: Locals::of(&member.body) };
        let frame = Frame::new(program, &recurrence.params(member), rest);
        frame.of_block(rest).aborts.is_none() && proof.block(rest, Facts::default().with(own, true))
    })
}

/// The conjunction of the assertions that a body starts with, and the rest of it.
fn split<'m>(program: &Program, member: &'m Member) -> (Expr, &'m [Stmt]) {
    let assertion = |stmt: &Stmt| match &stmt.kind {
        StmtKind::If(condition, yes, no) => match (yes.as_slice(), no.as_slice()) {
            ([], [fails]) if aborts(program, fails) => Some(condition.clone()),
            ([fails], []) if aborts(program, fails) => Some(condition.negated()),
            _ => None,
        },
        _ => None,
    };
    let conditions: Vec<_> = member.body.iter().map_while(assertion).collect();
    (Expr::all(conditions.clone()), &member.body[conditions.len()..])
}

struct Proof<'a> {
    recurrence: &'a Recurrence,
    asserted: &'a [Expr],
    locals: Locals,
}

impl Proof<'_> {
    fn given(&self, facts: &Facts, condition: &Expr, truth: bool) -> Facts {
        if self.locals.is_steady(condition) { facts.with(condition, truth) } else { facts.clone() }
    }

    fn block(&self, block: &[Stmt], mut facts: Facts) -> bool {
        !has_labels(block)
            && block.iter().all(|stmt| match (self.recurrence.site(stmt), &stmt.kind) {
                (Some(site), _) => {
                    let args = self.recurrence.members[site.callee].keys.iter().cloned().zip(site.args.to_vec());
                    facts.proves(&self.asserted[site.callee].substitute(&args.collect()))
                }
                (_, StmtKind::If(condition, yes, no)) => {
                    let [then, otherwise] = [true, false].map(|truth| self.given(&facts, condition, truth));
                    if always_jumps(yes) {
                        facts = otherwise.clone();
                    }
                    self.block(yes, then) && self.block(no, otherwise)
                }
                _ => stmt.blocks().into_iter().all(|inner| self.block(inner, facts.clone())),
            })
    }
}
