//! Turns runs of tokens into typed IR, following C's scopes and conversions.
//!
//! Whatever is not understood ends the work on one function, with a reason. Nothing is guessed.

mod alignment;
mod builtins;
mod declarations;
mod declarators;
mod expressions;
mod file_scope;
mod functions;
mod initializers;
mod operators;
mod specifiers;
mod statements;
mod tags;

use super::limits::MAX_DEPTH;
use super::outline::{Outline, specifiers_end};
use super::syntax::{Fault, Grammar};
use super::tokens::Tokens;
use crate::ir::{Block, Expr, Opaque, Origin, Stmt, StmtKind, Target, Type, Unit, Var};
use file_scope::FileScope;
use foldhash::HashMap;
use std::collections::{BTreeMap, BTreeSet};

/// The error says what was not understood.
type Outcome<T> = Result<T, String>;

impl From<Fault> for String {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Syntax => "its syntax is not that of C17 or a common extension".to_owned(),
            Fault::TooDeep => format!("it nests too deeply: the limit is {MAX_DEPTH} levels"),
        }
    }
}

fn require(holds: bool, otherwise: &str) -> Outcome<()> {
    if holds { Ok(()) } else { Err(otherwise.to_owned()) }
}

/// What an ordinary identifier stands for.
#[derive(Clone)]
enum Symbol {
    Type(Type),
    /// An object, a function or an enumerator.
    Value(Expr),
    /// An object whose type waits for its initialiser.
    Unfinished,
}

#[derive(Default)]
struct Scope<'a> {
    names: HashMap<&'a str, Symbol>,
    tags: HashMap<&'a str, Type>,
}

/// The state of lowering one definition, or one declaration at file scope.
#[derive(Default)]
struct Context<'a> {
    /// Empty at file scope.
    scopes: Vec<Scope<'a>>,
    /// The block being built.
    out: Block,
    /// The index of the body's `{`.
    start: usize,
    line: u32,
    function: Option<Var>,
    labels: HashMap<&'a str, Var>,
    /// The type of the value of the innermost `switch`.
    switched: Option<Type>,
    /// The index of the first pragma that is not yet placed.
    next_pragma: usize,
    /// The variables that are assigned or have their address taken.
    changed: BTreeSet<Var>,
    /// Variably modified types that are used again away from their declarations.
    reused: Vec<Type>,
    /// Where alignments are asked for that no automatic variable has claimed.
    alignments: BTreeSet<usize>,
    /// The elements that designators have skipped or repeated.
    implied: usize,
}

struct Lowerer<'a> {
    tokens: &'a Tokens<'a>,
    outline: &'a Outline<'a>,
    grammar: Grammar,
    depth: usize,
    /// Only the C library asks for `__builtin_constant_p` in the main file, and it does the same on either answer.
    hints_are_the_librarys: bool,
    unit: Unit,
    file: FileScope<'a>,
    here: Context<'a>,
}

/// Lowers the main file's definitions and all that they reach. There is one origin for each definition.
pub fn unit<'a>(
    tokens: &'a Tokens<'a>,
    outline: &'a Outline<'a>,
    source: &str,
    target: Target,
    origins: Vec<Origin>,
) -> Unit {
    let (unit, file) = (Unit { target, ..Unit::default() }, FileScope::new(tokens, outline));
    let hints_are_the_librarys = tokens.is_from_system("__builtin_constant_p", source);
    let mut lowerer = Lowerer {
        tokens,
        outline,
        grammar: Grammar::new(),
        depth: 0,
        hints_are_the_librarys,
        unit,
        file,
        here: Context::default(),
    };
    lowerer.file.wanted.extend((0..origins.len()).filter(|at| origins[*at].in_main_file));
    let mut results = BTreeMap::new();
    while let Some(at) = lowerer.file.wanted.pop_front() {
        results.entry(at).or_insert_with(|| lowerer.definition(&outline.definitions[at], &origins[at]));
        lowerer.settle();
    }
    let mut unit = lowerer.unit;
    alignment::refuse_where_it_shows(&mut results, &lowerer.file.aligning, &unit.library);
    for (at, result) in results {
        let (name, origin) = (tokens.text(outline.definitions[at].name), &origins[at]);
        unit.defined.insert(name.into(), result.is_ok().then_some(unit.functions.len()));
        match result {
            Ok(function) => unit.functions.push(function),
            Err(reason) => unit.opaque.push(Opaque { name: name.into(), origin: origin.clone(), reason }),
        }
    }
    unit
}

impl<'a> Lowerer<'a> {
    fn text(&self, at: usize) -> &'a str {
        self.tokens.text(at)
    }

    /// Every recursion of the lowering passes through here.
    fn nested<T>(&mut self, work: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        if self.depth >= MAX_DEPTH {
            return Err(Fault::TooDeep.into());
        }
        self.depth += 1;
        let result = work(self);
        self.depth -= 1;
        result
    }

    fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        self.here.scopes.push(Scope::default());
        let result = self.nested(work);
        self.here.scopes.pop();
        result
    }

    /// The statements that `work` emits, in a scope of their own.
    fn block_of<T>(&mut self, work: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<(Block, T)> {
        let outer = std::mem::take(&mut self.here.out);
        let result = self.scoped(work);
        let block = std::mem::replace(&mut self.here.out, outer);
        Ok((block, result?))
    }

    fn emit(&mut self, kind: StmtKind) {
        self.here.out.push(Stmt { kind, line: self.here.line });
    }

    fn bind(&mut self, name: &'a str, symbol: Symbol) {
        match self.here.scopes.last_mut() {
            Some(scope) => drop(scope.names.insert(name, symbol)),
            None => drop(self.file.names.insert(name, Ok(symbol))),
        }
    }

    fn local(&self, name: &str) -> Option<&Symbol> {
        self.here.scopes.iter().rev().find_map(|scope| scope.names.get(name))
    }

    fn is_type_name(&self, at: usize) -> bool {
        match self.local(self.text(at)) {
            Some(symbol) => matches!(symbol, Symbol::Type(_)),
            None => self.outline.is_type(self.tokens, at),
        }
    }

    fn specifiers_end(&self, at: usize) -> usize {
        specifiers_end(self.tokens, at, |at| self.is_type_name(at))
    }

    fn starts_type(&self, at: usize) -> bool {
        self.specifiers_end(at) > at
    }

    /// What the name at `at` stands for there, if it is declared.
    fn lookup(&mut self, at: usize) -> Outcome<Option<Symbol>> {
        let name = self.text(at);
        match self.local(name) {
            Some(symbol) => Ok(Some(symbol.clone())),
            None if self.is_declared_before(name, at) => self.global(name).map(Some),
            None => Ok(None),
        }
    }

    fn is_declared_before(&self, name: &str, at: usize) -> bool {
        self.outline.names.get(name).is_some_and(|(first, _)| *first < at)
    }
}
