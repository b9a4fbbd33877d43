//! One translation unit with its analyses, each computed when it is first asked for.

use super::calls::{CallGraph, callees};
use super::effects::{self, Summary};
use super::normalize::normalize;
use crate::ir::{Expr, Function, Refusal, Stmt, Target, Unit, Var};
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

#[derive(Clone)]
pub struct Program<'a> {
    pub unit: &'a Unit,
    functions: BTreeMap<&'a Var, &'a Function>,
    by_name: BTreeMap<&'a str, &'a Var>,
    /// A function whose calls of itself the normal form takes from left to right, even where the
    /// order might matter. Whoever sets it shows that it does not.
    pub unordered: Option<Var>,
    graph: Rc<CallGraph>,
    summaries: RefCell<BTreeMap<Var, Rc<Summary>>>,
    normal: RefCell<BTreeMap<Var, Result<Rc<Function>, Refusal>>>,
}

impl<'a> Program<'a> {
    pub fn new(unit: &'a Unit) -> Self {
        // The linker may put another definition in the place of a weak one.
        let fixed = unit.functions.iter().filter(|f| !f.attributes.iter().any(|name| &**name == "weak"));
        Self {
            unit,
            functions: fixed.map(|function| (&function.name, function)).collect(),
            by_name: unit.functions.iter().map(|function| (function.name.name(), &function.name)).collect(),
            unordered: None,
            graph: Rc::new(CallGraph::new(&unit.functions)),
            summaries: RefCell::default(),
            normal: RefCell::default(),
        }
    }

    /// The same unit, with [`Program::unordered`] set.
    pub fn with_unordered(&self, function: &Var) -> Self {
        Self { unordered: Some(function.clone()), normal: RefCell::default(), ..self.clone() }
    }

    pub fn target(&self) -> &'a Target {
        &self.unit.target
    }

    /// The definition as written, if it was understood.
    pub fn function(&self, name: &Var) -> Option<&'a Function> {
        self.functions.get(name).copied()
    }

    /// The functions that `name` is recursive with, itself among them; none if it is not recursive.
    pub fn group(&self, name: &Var) -> &[Var] {
        self.graph.group(name)
    }

    pub fn is_recursive(&self, name: &Var) -> bool {
        !self.group(name).is_empty()
    }

    /// The definitions that call `name` directly.
    pub fn callers(&self, name: &Var) -> impl Iterator<Item = &'a Function> {
        self.graph.callers(name).filter_map(|caller| self.function(caller))
    }

    /// `name` and then all that it calls, directly or not, defined or not, the nearest first.
    pub fn reached(&self, name: &Var) -> impl Iterator<Item = &Var> {
        self.graph.reached(name)
    }

    /// The functions that `block` calls directly.
    pub fn callees(&self, block: &[Stmt]) -> BTreeSet<Var> {
        callees(block)
    }

    /// The function in normal form, which `normalize.rs` defines. It keeps its name. A parameter
    /// that pointed to a variable-length array is another variable: see [`Program::arguments`].
    pub fn normal(&self, name: &Var) -> Result<Rc<Function>, Refusal> {
        if let Some(known) = self.normal.borrow().get(name) {
            return known.clone();
        }
        let normal = match self.function(name) {
            Some(function) => normalize(self, function).map(Rc::new),
            None => Err(Refusal::new(0, format!("the definition of '{}' is not known", name.name()))),
        };
        self.normal.borrow_mut().insert(name.clone(), normal.clone());
        normal
    }

    /// The user's own parameters, converted to those of `normal`: what a prologue passes on.
    pub fn arguments(&self, normal: &Function) -> Vec<Expr> {
        let written = self.function(&normal.name).unwrap_or(normal);
        written.params.iter().zip(&normal.params).map(|(own, flat)| own.expr().cast(flat.ty())).collect()
    }

    /// What a call of `name` may do, in terms of its own parameters; `None` without a definition.
    pub fn summary(&self, name: &Var) -> Option<Rc<Summary>> {
        if let Some(known) = self.summaries.borrow().get(name) {
            return Some(known.clone());
        }
        self.function(name)?;
        let group = if self.is_recursive(name) { self.group(name) } else { std::slice::from_ref(name) };
        let group: Vec<&Function> = group.iter().filter_map(|member| self.function(member)).collect();
        self.summaries.borrow_mut().extend(group.iter().map(|f| (f.name.clone(), Rc::default())));
        while self.refine(&group) && self.is_recursive(name) {}
        self.summaries.borrow().get(name).cloned()
    }

    /// Whether a rewrite may rest on the body of the function called `name`: it may have been
    /// copied, or its effects are known.
    pub fn may_rely_on(&self, name: &str) -> bool {
        self.by_name.get(name).is_some_and(|name| {
            let is_copied = self.normal.borrow().get(name).is_some_and(Result::is_ok);
            is_copied || self.summary(name).is_some_and(|summary| summary.effects.unknown.is_none())
        })
    }

    /// One round towards the least fixed point; true if another is needed.
    fn refine(&self, group: &[&Function]) -> bool {
        let mut changed = false;
        for function in group {
            let summary = Rc::new(effects::summarise(self, function));
            if summary.effects.unknown.is_some() {
                // Each member reaches all the others, and nothing is left to learn about "anything".
                self.summaries.borrow_mut().extend(group.iter().map(|f| (f.name.clone(), summary.clone())));
                return false;
            }
            let old = self.summaries.borrow_mut().insert(function.name.clone(), summary.clone());
            changed |= old.is_none_or(|old| !old.same_as(&summary));
        }
        changed
    }
}
