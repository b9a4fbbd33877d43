//! Brings one level of a recursion into the form that the paper assumes: its tests in terms of its
//! parameters and ahead of its work, and each recursive call written out.
//!
//! ```c
//! if (n == 1) return;                          if (n == 1) {
//! int h = n / 2;                      =>       } else {
//! for (int i = 0; i < 2; i++)                      f(p, n / 2);
//!     row(p + i * h, h);  /* calls f */            f(p + n / 2, n / 2);
//!                                              }
//! ```

use super::{Recursion, fuse, limits};
use crate::analysis::inline::{inline_all, statements};
use crate::analysis::simplify::{self, Effort};
use crate::analysis::structure::{drop_final, nest_exits};
use crate::analysis::{Facts, Program};
use crate::ir::{Block, Function, Refusal, Stmt, StmtKind, Var, any_stmt};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

pub struct Levels<'a> {
    pub program: &'a Program<'a>,
    known: RefCell<BTreeMap<Var, Rc<Function>>>,
}

impl<'a> Levels<'a> {
    pub fn new(program: &'a Program<'a>) -> Self {
        Self { program, known: RefCell::default() }
    }

    pub fn of(&self, name: &Var) -> Result<Rc<Function>, Refusal> {
        if let Some(known) = self.known.borrow().get(name) {
            return Ok(known.clone());
        }
        let mut level = Function::clone(&*self.program.normal(name)?);
        let wanted = |callee: &Var| callee != name && (self.passes_calls_on(callee) || self.is_small(callee));
        level.body =
            nest_exits(&self.simplified(&inline_all(self.program, &level.body, limits::LARGEST_LEVEL, &wanted)));
        drop_final(&mut level.body, &|kind| *kind == StmtKind::Return(None));
        level.body = fuse::fuse(&Recursion { program: self.program, function: &level }, &level.body);
        Ok(self.known.borrow_mut().entry(name.clone()).or_insert(Rc::new(level)).clone())
    }

    /// Whether `name` has no test of its own before it calls some other recursive function.
    pub fn passes_calls_on(&self, name: &Var) -> bool {
        let Ok(normal) = self.program.normal(name) else { return false };
        let always_calls = || self.simplified(&normal.body).iter().any(|stmt| self.is_recursive_call(stmt));
        !self.program.callees(&normal.body).contains(name) && self.calls_recursive(&normal.body) && always_calls()
    }

    fn is_small(&self, name: &Var) -> bool {
        !self.program.is_recursive(name)
            && self.program.normal(name).is_ok_and(|normal| statements(&normal.body) <= limits::SMALL_HELPER)
    }

    fn is_recursive_call(&self, stmt: &Stmt) -> bool {
        stmt.as_call().is_some_and(|(callee, _)| self.program.is_recursive(callee))
    }

    fn calls_recursive(&self, block: &[Stmt]) -> bool {
        any_stmt(block, &mut |stmt| self.is_recursive_call(stmt))
    }

    fn simplified(&self, body: &[Stmt]) -> Block {
        let loops =
            any_stmt(body, &mut |stmt| matches!(&stmt.kind, StmtKind::Loop(l) if self.calls_recursive(&l.body)));
        let effort = Effort { unroll: if loops { limits::SHORT_LOOP } else { 0 }, forward: limits::FORWARDED_NODES };
        simplify::block(self.program, &Facts::default(), body, effort)
    }
}
