//! Functions, and the translation unit that holds them.

use super::{Block, Init, Target, Type, Var};
use foldhash::{HashMap, HashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// Byte offsets of a definition in the user's file, as it was saved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The first byte of the definition.
    pub start: usize,
    /// The body's `{`.
    pub open: usize,
    /// The body's `}`.
    pub close: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// The place of the function's name, as the compiler would report it.
    pub file: Rc<str>,
    pub line: u32,
    pub column: u32,
    /// False for a definition in a header.
    pub in_main_file: bool,
    /// Absent where the text cannot be edited: in a header, or made by a macro.
    pub span: Option<Span>,
}

/// What to ask of the C compiler for a helper.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Inlining {
    #[default]
    Free,
    Always,
    Never,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub name: Var,
    pub params: Vec<Var>,
    pub body: Block,
    pub origin: Origin,
    pub is_static: bool,
    pub is_inline: bool,
    /// GNU attributes from all its declarations, without underscores or arguments: `weak`, `target`.
    pub attributes: Vec<Rc<str>>,
    pub inlining: Inlining,
    /// One line on what a helper is.
    pub comment: String,
}

impl Function {
    /// A generated `static` function; `name` comes from [`Var::helper`].
    pub fn helper(name: &Var, params: Vec<Var>, body: Block, comment: impl Into<String>) -> Self {
        Self {
            name: name.clone(),
            params,
            body,
            origin: Origin::default(),
            is_static: true,
            is_inline: false,
            attributes: Vec::new(),
            inlining: Inlining::Free,
            comment: comment.into(),
        }
    }

    pub fn result(&self) -> Type {
        self.name.ty().signature().map_or_else(Type::void, |signature| signature.result.unqualified())
    }
}

/// A definition that was not understood. It is left alone, and calling it may do anything.
#[derive(Clone, Debug)]
pub struct Opaque {
    pub name: Rc<str>,
    pub origin: Origin,
    pub reason: String,
}

#[derive(Debug, Default)]
pub struct Unit {
    pub target: Target,
    /// The main file's definitions and those in headers that they reach, in source order.
    pub functions: Vec<Function>,
    pub opaque: Vec<Opaque>,
    /// The names of both, each with its index in `functions` unless it is opaque.
    pub defined: BTreeMap<Rc<str>, Option<usize>>,
    /// The initialisers of the `const`, non-volatile globals that the functions name.
    pub constants: BTreeMap<Var, Init>,
    /// Functions that a system header or the compiler declares and the unit does not define.
    pub library: BTreeSet<Var>,
    /// Every identifier and macro name in the unit, which generated names must avoid.
    pub identifiers: HashSet<Rc<str>>,
    /// The names of file scope that stand for an object, a type or an enumerator.
    pub non_functions: HashSet<Rc<str>>,
    /// The names that are a macro at some point in the unit.
    pub macros: HashSet<Rc<str>>,
    /// For each file-scope name (`struct tag` too) first declared in the main file or in a header
    /// that it includes: the offset in the main file from which the name is in scope.
    pub visible_from: HashMap<Rc<str>, usize>,
}

impl Unit {
    pub fn function(&self, name: &str) -> Option<&Function> {
        self.functions.get((*self.defined.get(name)?)?)
    }
}
