//! Runs loop-free code on symbols: what it leaves behind, in terms of what it found.
//!
//! ```text
//! t = *p + 1; if (t < m) m = t;      =>      t: *p + 1,  m: *p + 1 < m ? *p + 1 : m
//! ```

use super::structure::has_return;
use super::vars::{address_of, root};
use crate::ir::{Expr, ExprKind, Init, Refusal, Stmt, StmtKind, Var};
use std::collections::{BTreeMap, BTreeSet};

/// Keeps repeated substitution from growing an expression exponentially.
const MOST_NODES: usize = 2000;

#[derive(Clone, Debug)]
pub struct Store {
    pub target: Expr,
    /// Where the store does not happen, this is the target's old value.
    pub value: Expr,
    /// False if some path leaves the target unwritten.
    pub always: bool,
}

/// Every expression in it reads variables and memory as they were at the start.
#[derive(Clone, Debug, Default)]
pub struct State {
    /// The locals that were assigned. One that is read before that stands for itself.
    pub values: BTreeMap<Var, Expr>,
    /// In order, each target once. Different targets are taken to be different cells.
    pub stores: Vec<Store>,
    /// Whether memory was read or written after a store to a target that is spelled differently.
    /// Then the state is right only if the two do not overlap.
    pub assumes_no_overlap: bool,
    pub result: Option<Expr>,
}

impl State {
    /// Runs normal-form code without loops. Variables in `addressed` count as memory. A call whose
    /// result is kept becomes part of an expression: the caller checks that it is pure.
    pub fn run(&mut self, block: &[Stmt], addressed: &BTreeSet<Var>) -> Result<(), Refusal> {
        for (at, stmt) in block.iter().enumerate() {
            let refuse = |reason: &str| Err(Refusal::new(stmt.line, reason));
            if at + 1 < block.len() && has_return(std::slice::from_ref(stmt)) {
                return refuse("it returns early");
            }
            match &stmt.kind {
                StmtKind::Declare(_, None) => {}
                StmtKind::Declare(var, Some(Init::Value(value))) => {
                    self.assign(&var.expr(), value, addressed, stmt.line)?
                }
                StmtKind::Assign(target, value) => self.assign(target, value, addressed, stmt.line)?,
                StmtKind::Return(value) => self.result = value.as_ref().map(|value| self.value(value, addressed)),
                StmtKind::Scope(inner) => self.run(inner, addressed)?,
                StmtKind::If(condition, yes, no) => {
                    let condition = self.value(condition, addressed);
                    let mut other = self.clone();
                    self.run(yes, addressed)?;
                    other.run(no, addressed)?;
                    self.merge(&condition, other);
                    if self
                        .values
                        .values()
                        .chain(self.stores.iter().map(|store| &store.value))
                        .any(|value| value.size() > MOST_NODES)
                    {
                        return refuse("its expressions grow too large");
                    }
                }
                StmtKind::Eval(_) => return refuse("it makes a call"),
                StmtKind::Loop(_) => return refuse("it holds a loop"),
                _ => return refuse("it jumps, or declares an array"),
            }
        }
        Ok(())
    }

    /// The value of `expr` now.
    pub fn value(&mut self, expr: &Expr, addressed: &BTreeSet<Var>) -> Expr {
        if address_of(expr).is_some() {
            return expr.map_children(&mut |lvalue| self.place(lvalue, addressed));
        }
        if !is_memory(expr, addressed) {
            return match expr.as_var() {
                Some(var) => self.values.get(var).unwrap_or(expr).clone(),
                None => expr.map_children(&mut |child| self.value(child, addressed)),
            };
        }
        let place = self.place(expr, addressed);
        self.assumes_no_overlap |= self.stores.iter().any(|store| store.target != place);
        self.stores.iter().find(|store| store.target == place).map_or(place, |store| store.value.clone())
    }

    fn place(&mut self, lvalue: &Expr, addressed: &BTreeSet<Var>) -> Expr {
        match lvalue.kind() {
            ExprKind::Deref(_) => lvalue.map_children(&mut |pointer| self.value(pointer, addressed)),
            _ => lvalue.map_children(&mut |whole| self.place(whole, addressed)),
        }
    }

    fn assign(&mut self, target: &Expr, value: &Expr, addressed: &BTreeSet<Var>, line: u32) -> Result<(), Refusal> {
        let value = self.value(value, addressed);
        if value.size() > MOST_NODES {
            return Err(Refusal::new(line, "its expressions grow too large"));
        }
        if is_memory(target, addressed) {
            let target = self.place(target, addressed);
            self.stores.retain(|store| store.target != target);
            self.assumes_no_overlap |= !self.stores.is_empty();
            self.stores.push(Store { target, value, always: true });
        } else {
            let var = target.as_var().ok_or_else(|| Refusal::new(line, "it assigns to part of a struct"))?;
            self.values.insert(var.clone(), value);
        }
        Ok(())
    }

    /// Becomes the state that is this one where `condition` holds, and `other` elsewhere.
    fn merge(&mut self, condition: &Expr, other: State) {
        let choose = |yes: &Expr, no: &Expr| match yes == no {
            true => yes.clone(),
            false => Expr::new(ExprKind::Cond(condition.clone(), yes.clone(), no.clone()), yes.ty().unqualified()),
        };
        let vars: BTreeSet<Var> = self.values.keys().chain(other.values.keys()).cloned().collect();
        for var in vars {
            let old = var.expr();
            let merged = choose(self.values.get(&var).unwrap_or(&old), other.values.get(&var).unwrap_or(&old));
            self.values.insert(var, merged);
        }
        for store in &other.stores {
            if !self.stores.iter().any(|own| own.target == store.target) {
                self.stores.push(Store { value: store.target.clone(), always: false, ..store.clone() });
            }
        }
        for own in &mut self.stores {
            let theirs = other.stores.iter().find(|store| store.target == own.target);
            own.value = choose(&own.value, theirs.map_or(&own.target, |store| &store.value));
            own.always &= theirs.is_some_and(|store| store.always);
        }
        self.assumes_no_overlap |= other.assumes_no_overlap || self.stores.len() > 1;
        self.result = self.result.take().zip(other.result).map(|(yes, no)| choose(&yes, &no));
    }
}

/// Whether `expr` is an lvalue that a pointer may reach.
pub fn is_memory(expr: &Expr, addressed: &BTreeSet<Var>) -> bool {
    let in_memory = |var: &Var| !var.is_function() && (!var.is_local() || addressed.contains(var));
    let literal = || {
        matches!(expr.kind(), ExprKind::Compound(_))
            || matches!(expr.kind(), ExprKind::Member(whole, _) if !is_memory(whole, addressed))
    };
    expr.is_lvalue() && root(expr).map_or_else(|| !literal(), in_memory)
}
