//! Finds what each top-level declaration declares, by bracket matching alone.
//!
//! Nearly all of a unit is headers that its functions never use. The outline lets a declaration be
//! parsed only when something names it.

use super::lex::Kind;
use super::tokens::{Range, Tokens};
use foldhash::HashMap;

/// One declarator at file scope.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub specifiers: Range,
    /// With its initialiser.
    pub declarator: Range,
    pub name: usize,
    pub defines_function: bool,
}

#[derive(Clone, Debug)]
pub enum Declared {
    Typedef(Declaration),
    /// Every declaration of an object or function, in order.
    Linked(Vec<Declaration>),
    /// The index of the keyword `enum`.
    Enumerator(usize),
}

#[derive(Clone, Debug)]
pub struct Definition {
    /// Everything before the body's `{`.
    pub head: Range,
    pub specifiers: Range,
    /// What stands between it and the body declares the parameters of a K&R definition.
    pub declarator: Range,
    pub name: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Tag {
    /// The index of `struct`, `union` or `enum` where the tag first stands.
    pub first: usize,
    /// The same, where it is defined.
    pub definition: Option<usize>,
}

#[derive(Default)]
pub struct Outline<'a> {
    /// With the index of the token that first declares the name.
    pub names: HashMap<&'a str, (usize, Declared)>,
    pub tags: HashMap<&'a str, Tag>,
    pub definitions: Vec<Definition>,
    /// Where each top-level declaration ends: its `;`, or the `{` of its body.
    pub ends: Vec<usize>,
}

/// Types that compilers know without a declaration.
pub fn is_builtin_type(name: &str) -> bool {
    matches!(name, "__builtin_va_list" | "__builtin_ms_va_list" | "__int128_t" | "__uint128_t" | "__fp16" | "__bf16")
        || matches!(name, "__float80" | "__float128" | "__ibm128" | "__ieee128")
        || matches!(name, "_Float16" | "_Float32" | "_Float64" | "_Float128" | "_Float32x" | "_Float64x")
        || matches!(name, "_Decimal32" | "_Decimal64" | "_Decimal128")
}

pub fn is_qualifier(word: &str) -> bool {
    matches!(word, "const" | "volatile" | "__restrict__" | "_Atomic")
}

/// The index after the declaration specifiers that start at `at`, which is `at` if there are none.
pub fn specifiers_end(tokens: &Tokens, mut at: usize, is_type: impl Fn(usize) -> bool) -> usize {
    let mut typed = false;
    loop {
        match tokens.text(at) {
            _ if tokens.get(at).kind != Kind::Keyword => {
                if typed || !tokens.is_name(at) || !is_type(at) {
                    return at;
                }
                typed = true;
            }
            "struct" | "union" | "enum" => {
                at += usize::from(tokens.is_name(at + 1));
                at += usize::from(tokens.text(at + 1) == "{");
                typed = true;
            }
            "__typeof__" | "_Atomic" if tokens.text(at + 1) == "(" => (at, typed) = (at + 1, true),
            "void" | "char" | "short" | "int" | "long" | "float" | "double" | "signed" | "unsigned" | "_Bool"
            | "__int128" | "__auto_type" => typed = true,
            "typedef" | "extern" | "static" | "auto" | "register" | "__inline__" | "_Thread_local" | "_Complex" => {}
            word if is_qualifier(word) => {}
            _ => return at,
        }
        at = tokens.after(at);
    }
}

/// The index of the name in a declarator that has one.
fn declared_name(tokens: &Tokens, mut declarator: Range) -> Option<usize> {
    let is_prefix = |at: usize| matches!(tokens.text(at), "*" | "(") || is_qualifier(tokens.text(at));
    declarator.find(|at| !is_prefix(*at)).filter(|at| tokens.is_name(*at))
}

impl<'a> Outline<'a> {
    pub fn new(tokens: &Tokens<'a>) -> Self {
        let mut outline = Self::default();
        let mut at = 0;
        while at < tokens.len() {
            let end = outline.item(tokens, at);
            outline.ends.push(end);
            at = tokens.after(end);
        }
        outline
    }

    /// Whether the name at `at` is a type, as far as the file scope goes.
    pub fn is_type(&self, tokens: &Tokens, at: usize) -> bool {
        match self.names.get(tokens.text(at)) {
            Some((first, declared)) if *first <= at => *first < at && matches!(declared, Declared::Typedef(_)),
            _ => is_builtin_type(tokens.text(at)),
        }
    }

    /// Takes in the declaration at `start`, and returns the index of its `;` or of its body.
    fn item(&mut self, tokens: &Tokens<'a>, start: usize) -> usize {
        // A name before another name is a type, though perhaps one that only this compiler knows.
        let is_type = |at| self.is_type(tokens, at) || tokens.is_name(at + 1) || tokens.text(at + 1) == "*";
        let specifiers = start..specifiers_end(tokens, start, is_type);
        self.note_tags(tokens, specifiers.clone());
        let rest = specifiers.end..tokens.len();
        let stop = tokens.outer(rest.clone()).find(|at| matches!(tokens.text(*at), ";" | "=" | "{"));
        if let Some((declarator, body)) = stop.and_then(|stop| self.function_head(tokens, specifiers.end..stop)) {
            if let Some(name) = declared_name(tokens, declarator.clone()) {
                let (head, defines_function) = (start..body, true);
                let (its_specifiers, its_declarator) = (specifiers.clone(), declarator.clone());
                self.definitions.push(Definition {
                    head,
                    specifiers: its_specifiers,
                    declarator: its_declarator,
                    name,
                });
                self.declare(tokens, Declaration { specifiers, declarator, name, defines_function });
            }
            return body;
        }
        let end = tokens.find(rest, ";").unwrap_or(tokens.len());
        for declarator in tokens.split(specifiers.end..end, ",") {
            if let Some(name) = declared_name(tokens, declarator.clone()) {
                let specifiers = specifiers.clone();
                self.declare(tokens, Declaration { specifiers, declarator, name, defines_function: false });
            }
        }
        end
    }

    /// The declarator and the body, if `range` and the token after it begin a function's definition.
    fn function_head(&self, tokens: &Tokens, range: Range) -> Option<(Range, usize)> {
        let starts_declaration = |at: usize| specifiers_end(tokens, at, |at| self.is_type(tokens, at)) > at;
        let mut ends = tokens.outer(range.clone()).filter(|at| matches!(tokens.text(*at), "(" | "["));
        let Some(end) = ends.find(|at| starts_declaration(tokens.after(*at))).map(|at| tokens.after(at)) else {
            return (tokens.text(range.end) == "{").then(|| (range.clone(), range.end));
        };
        // No more declarations follow than there are names for parameters.
        let semicolons = tokens.outer(end..tokens.len()).filter(|at| tokens.text(*at) == ";");
        let last = semicolons.take(end - range.start).find(|at| tokens.text(at + 1) == "{")?;
        Some((range.start..end, last + 1))
    }

    fn declare(&mut self, tokens: &Tokens<'a>, declaration: Declaration) {
        let name = tokens.text(declaration.name);
        match self.names.get_mut(name) {
            Some((_, Declared::Linked(all))) => all.push(declaration),
            Some(_) => {}
            None if tokens.find(declaration.specifiers.clone(), "typedef").is_some() => {
                self.names.insert(name, (declaration.name, Declared::Typedef(declaration)));
            }
            None => drop(self.names.insert(name, (declaration.name, Declared::Linked(vec![declaration])))),
        }
    }

    /// Notes the tags and enumerators in `specifiers`, also those inside a struct.
    fn note_tags(&mut self, tokens: &Tokens<'a>, specifiers: Range) {
        for keyword in specifiers.filter(|at| matches!(tokens.text(*at), "struct" | "union" | "enum")) {
            let body = keyword + 1 + usize::from(tokens.is_name(keyword + 1));
            let defined = tokens.text(body) == "{";
            if tokens.is_name(keyword + 1) {
                let tag = self.tags.entry(tokens.text(keyword + 1)).or_insert(Tag { first: keyword, definition: None });
                tag.definition = tag.definition.or(defined.then_some(keyword));
            }
            if defined && tokens.text(keyword) == "enum" {
                for part in tokens.split(tokens.inside(body), ",") {
                    self.names.entry(tokens.text(part.start)).or_insert((part.start, Declared::Enumerator(keyword)));
                }
            }
        }
    }
}
