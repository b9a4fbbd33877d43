//! Gives variables, helpers and labels names that are close to their hints and collide with nothing.

use crate::ir::{Layout, Unit};
use foldhash::HashSet;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

const KEYWORDS: &str = "alignas alignof asm auto bool break case char const constexpr continue default do double else \
    enum errno extern false float for goto if inline int linux long nullptr register restrict return short signed sizeof \
    static struct switch true typedef typeof union unix unsigned void volatile while";

/// Which of the user's names a new name must avoid.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Avoid {
    /// Macros and what file scope declares: enough for a name in a block that holds no user text.
    FileScope,
    Everything,
}

/// What the user has named.
#[derive(Clone, Copy)]
pub struct Taken<'a> {
    pub unit: &'a Unit,
    pub layout: &'a Layout,
}

impl Taken<'_> {
    fn holds(self, name: &str, avoid: Avoid) -> bool {
        self.unit.macros.contains(name)
            || self.unit.visible_from.contains_key(name)
            || KEYWORDS.split(' ').any(|keyword| keyword == name)
            || (avoid == Avoid::Everything
                && (self.unit.identifiers.contains(name) || self.layout.words.contains(name)))
    }

    /// A start for the names of our macros and typedefs that no name of the user's has, in either case.
    pub fn free_prefix(self) -> String {
        let names = self.unit.identifiers.iter().chain(&self.layout.words);
        let starts: HashSet<&str> = names.filter_map(|name| name.get(..=name.find('_')?)).collect();
        let used = |prefix: &str| starts.contains(prefix);
        let (mut prefix, mut count) = ("BASECASE_".to_owned(), 1);
        while used(&prefix) || used(&prefix.to_lowercase()) {
            count += 1;
            prefix = format!("BASECASE{count}_");
        }
        prefix
    }
}

#[derive(Clone, Default)]
struct Scope {
    names: BTreeSet<String>,
    /// For each hint, the first suffix that may be free.
    next_suffix: BTreeMap<String, u32>,
}

/// The generated names in scope. None of them hides another.
#[derive(Clone, Default)]
pub struct Names {
    /// Those that stay for good. They are shared, since each attempt at a rewrite starts from a copy.
    settled: Rc<Scope>,
    own: Scope,
    /// Each name of its own, oldest first, with its hint and that hint's former `next_suffix`.
    history: Vec<(String, String, u32)>,
}

impl Names {
    pub fn fresh(&mut self, hint: &str, taken: Taken, avoid: Avoid) -> String {
        let mut hint: String =
            hint.chars().map(|c| if c.is_ascii() && !c.is_alphanumeric() { '_' } else { c }).collect();
        if hint.chars().next().is_none_or(|first| first.is_ascii_digit()) {
            hint.insert(0, 't');
        }
        let separator = if hint.ends_with(|last: char| last.is_ascii_digit()) { "_" } else { "" };
        let first = self.own.next_suffix.get(&hint).or(self.settled.next_suffix.get(&hint)).copied().unwrap_or(1);
        let (mut name, mut suffix) =
            (if first == 1 { hint.clone() } else { format!("{hint}{separator}{first}") }, first);
        while self.holds(&name) || taken.holds(&name, avoid) {
            suffix += 1;
            name = format!("{hint}{separator}{suffix}");
        }
        self.own.next_suffix.insert(hint.clone(), suffix + 1);
        self.own.names.insert(name.clone());
        self.history.push((name.clone(), hint, first));
        name
    }

    fn holds(&self, name: &str) -> bool {
        self.own.names.contains(name) || self.settled.names.contains(name)
    }

    /// Keeps the names in scope for good.
    pub fn settle(&mut self) {
        let (own, settled) = (std::mem::take(&mut self.own), Rc::make_mut(&mut self.settled));
        settled.names.extend(own.names);
        settled.next_suffix.extend(own.next_suffix);
        self.history.clear();
    }

    /// Notes a name that the user's text puts in scope.
    pub fn reserve(&mut self, name: &str) {
        if !self.holds(name) {
            self.own.names.insert(name.to_owned());
            self.history.push((name.to_owned(), name.to_owned(), 1));
        }
    }

    /// What to give [`Names::leave`] at the end of the scope that starts now.
    pub fn enter(&self) -> usize {
        self.history.len()
    }

    pub fn leave(&mut self, scope: usize) {
        for (name, hint, suffix) in self.history.drain(scope..).rev() {
            self.own.names.remove(&name);
            self.own.next_suffix.insert(hint, suffix);
        }
    }
}
