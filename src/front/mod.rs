//! Reads preprocessed C into the IR.
//!
//! `tokens` cuts the text and matches its brackets, `outline` finds what each top-level declaration
//! declares, and `lower` turns the definitions into typed trees, with tree-sitter-c parsing each
//! piece on the way (`stand_in`, `syntax`). `saved` finds the definitions in the user's own file.

mod assumptions;
mod constant;
mod dialect;
mod layout;
mod lex;
mod limits;
mod literal;
mod lower;
mod outline;
mod saved;
mod stand_in;
mod syntax;
mod tokens;

pub use assumptions::Headers;
pub use layout::layout;

use crate::ir::{Origin, Span, Unit};
use foldhash::{HashMap, HashSet};
use limits::MAX_BYTES;
use outline::{Definition, Outline};
use saved::Saved;
use std::borrow::Cow;
use std::fmt;
use std::rc::Rc;
use tokens::Tokens;

/// Why a file could not be read at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// The file, as the compiler names it.
    pub file: String,
    /// The line, counted from 1.
    pub line: u32,
    /// What is wrong.
    pub message: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.file, self.line, self.message)
    }
}

impl std::error::Error for Error {}

/// A file as it was saved, and the output of `cc -E -dD` for it.
pub struct Input<'a> {
    path: &'a str,
    bytes: &'a [u8],
    source: Cow<'a, str>,
    preprocessed: String,
}

/// What is kept of the text once the IR is made.
pub struct Reading<'a> {
    input: &'a Input<'a>,
    tokens: Tokens<'a>,
    outline: Outline<'a>,
}

impl<'a> Input<'a> {
    pub fn new(path: &'a str, source: &'a [u8], preprocessed: &[u8]) -> Result<Self, Error> {
        if source.len().max(preprocessed.len()) > MAX_BYTES {
            let limit = MAX_BYTES >> 20;
            let message = format!("the file is too large: the limit is {limit} MiB, before and after preprocessing");
            return Err(Error { file: path.to_owned(), line: 1, message });
        }
        Ok(Self { path, bytes: source, source: saved::as_text(source), preprocessed: literal::as_text(preprocessed) })
    }

    pub fn parse(&self) -> Result<(Unit, Reading<'_>), Error> {
        let refuse = |why: &str| Error { file: self.path.to_owned(), line: 1, message: why.to_owned() };
        let saved = Saved::read(&self.source);
        let tokens = Tokens::read(self.path, &self.preprocessed, saved.line_map())?;
        let target = tokens.macros.target().map_err(refuse)?;
        let outline = Outline::new(&tokens);
        let spans = saved.spans(&tokens, &outline.definitions);
        let origins = outline.definitions.iter().zip(&spans).map(|(it, span)| origin(&tokens, &saved, it, *span));
        let (origins, visible_from) = (origins.collect(), visibility(&tokens, &saved, &outline, &spans));
        // The IR can have its memory.
        drop(saved);
        let mut unit = Unit { visible_from, ..lower::unit(&tokens, &outline, &self.source, target, origins) };
        unit.macros = tokens.macros.0.keys().map(|name| Rc::from(*name)).collect();
        let names: HashSet<&str> = tokens.names().collect();
        unit.identifiers = names.into_iter().map(Rc::from).chain(unit.macros.iter().cloned()).collect();
        let non_functions = outline.names.iter().filter(|(_, (at, _))| !matches!(tokens.text(at + 1), "(" | ")"));
        unit.non_functions = non_functions.map(|(name, _)| Rc::from(*name)).collect();
        Ok((unit, Reading { input: self, tokens, outline }))
    }
}

fn origin(tokens: &Tokens, saved: &Saved, definition: &Definition, span: Option<Span>) -> Origin {
    let (name, region) = (definition.name, tokens.region(definition.name));
    let column = span.map_or(1, |span| saved.column(tokens.saved_line(name), span.start, tokens.text(name)));
    Origin { file: region.file.clone(), line: tokens.get(name).line, column, in_main_file: region.in_main_file, span }
}

/// A name is in scope from the line after its declaration, or from the next definition on that line.
fn visibility(tokens: &Tokens, saved: &Saved, outline: &Outline, spans: &[Option<Span>]) -> HashMap<Rc<str>, usize> {
    let offset = |first: usize| {
        let end = outline.ends.get(outline.ends.partition_point(|end| *end < first)).map_or(first, |end| *end);
        let next = spans.get(outline.definitions.partition_point(|definition| definition.head.start <= end));
        let next = next.copied().flatten().map_or(usize::MAX, |span| span.start);
        saved.end_of_line(tokens.saved_line(end.min(tokens.len() - 1))).min(next)
    };
    let names = outline.names.iter().map(|(name, (first, _))| (Rc::from(*name), offset(*first)));
    let tags = outline.tags.iter().map(|(name, tag)| (format!("{} {name}", tokens.text(tag.first)), tag.first));
    names.chain(tags.map(|(name, first)| (name.into(), offset(first)))).collect()
}
