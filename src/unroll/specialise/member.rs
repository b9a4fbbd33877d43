//! The recursive functions that a family copies, each prepared once.

use super::size::Clues;
use super::{libm, narrowing};
use crate::analysis::{Facts, Program, simplify};
use crate::ir::{Block, Expr, Refusal, Type, Var};
use crate::unroll::subject::{Memory, Subject, Subjects};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

pub struct Member {
    /// The user's function.
    pub name: Var,
    /// What it calls in `body` to call itself, with arguments that match `params`.
    pub inner: Var,
    pub params: Vec<Var>,
    pub body: Block,
    pub result: Type,
    pub clues: Clues,
    pub subject: Rc<Subject>,
}

impl Member {
    pub fn recurses(&self, program: &Program, callee: &Var) -> bool {
        *callee == self.inner || program.is_recursive(callee)
    }

    /// The values of `params` in a call of the user's function.
    pub fn arguments(&self, program: &Program, args: &[Expr], facts: &Facts) -> Option<Vec<Expr>> {
        let own = &program.function(&self.name)?.params;
        let matches = |(param, arg): (&Var, &Expr)| {
            param.ty().unqualified() == arg.ty().unqualified() || (param.ty().is_pointer() && arg.ty().is_pointer())
        };
        if own.len() != args.len() || !own.iter().zip(args).all(matches) || !self.subject.frozen.is_empty() {
            return None;
        }
        let values = own.iter().cloned().zip(args.iter().cloned()).collect();
        Some(
            self.subject.arguments.iter().map(|arg| simplify::expr(program, facts, &arg.substitute(&values))).collect(),
        )
    }
}

pub struct Members<'a> {
    subjects: &'a Subjects<'a>,
    /// The function that is being rewritten, and how it treats memory. The others leave it live.
    root: (&'a Var, Memory),
    known: RefCell<BTreeMap<Var, Result<Rc<Member>, Refusal>>>,
}

impl<'a> Members<'a> {
    pub fn new(subjects: &'a Subjects<'a>, root: &'a Var, memory: Memory) -> Self {
        Self { subjects, root: (root, memory), known: RefCell::default() }
    }

    pub fn get(&self, name: &Var) -> Result<Rc<Member>, Refusal> {
        self.known.borrow_mut().entry(name.clone()).or_insert_with(|| self.prepare(name).map(Rc::new)).clone()
    }

    fn prepare(&self, name: &Var) -> Result<Member, Refusal> {
        let program = self.subjects.program;
        program.function(name).ok_or_else(|| Refusal::new(0, "the linker may replace it"))?;
        let subject = self.subjects.get(name, if name == self.root.0 { self.root.1 } else { Memory::Live })?;
        narrowing::admit(&subject)?;
        let leads_back = |callee: &Var| *callee == subject.name || program.group(name).contains(callee);
        Ok(Member {
            name: name.clone(),
            inner: subject.name.clone(),
            params: subject.params.clone(),
            body: libm::hide(program, &subject.body),
            result: subject.result.clone(),
            clues: Clues::new(&subject.name, &subject.params, &subject.body, &leads_back),
            subject,
        })
    }
}
