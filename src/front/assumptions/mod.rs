//! Works out what another build must have in common with this one for a rewrite to stay right.
//!
//! New code bakes in the declarations that its function names, and those that they name in turn.
//! They mean the same in any build in which the same lines of the user's files get through the
//! `#if`s and the macros on those lines expand alike. So each of these lines is held in place, and
//! each macro is followed back to an unconditional `#define` of the user's or to the outside.
//! Nothing else is tested, so a flag that does not bear on the function does not cost it its speed.
//!
//! System headers are taken to mean the same by a name everywhere, but for the values of their
//! integer macros, the sizes of their types, and `NDEBUG`.

mod history;
mod macros;
mod text;

pub use history::Headers;

use super::Reading;
use super::lex::Kind;
use super::outline::{Declared, Outline};
use super::tokens::{Range, Tokens};
use crate::ir::{Assumptions, Function, Layout, Refusal};
use history::{History, Place, join, split};
use macros::Collector;
use std::collections::BTreeSet;
use std::rc::Rc;
use text::Text;

/// Where the declarations and macros of a unit come from.
pub struct Provenance<'a> {
    tokens: &'a Tokens<'a>,
    outline: &'a Outline<'a>,
    history: History<'a>,
}

impl Reading<'_> {
    /// `layout` is that of the main file.
    pub fn provenance(&self, layout: &Layout, headers: Headers) -> Provenance<'_> {
        let history = History::new(&self.tokens, Text::new(self.input.bytes, layout.clone()), headers);
        Provenance { tokens: &self.tokens, outline: &self.outline, history }
    }
}

impl Provenance<'_> {
    /// `is_baked` tells the other functions on whose bodies a rewrite of `function` may have relied.
    pub fn assumptions(&self, function: &Function, is_baked: &dyn Fn(&str) -> bool) -> Result<Assumptions, Refusal> {
        let name = function.name.name();
        let (Some(main), Some(span)) = (self.history.text(&[]), function.origin.span) else {
            return Ok(Assumptions::default());
        };
        let lines = main.layout.physical_line(span.start)..=main.layout.physical_line(span.close);
        let items = self.reached_from(name, &|other| other == name || is_baked(other));
        let mut collector = Collector::new(&self.history, lines);
        let own: Vec<&Range> = items.iter().filter(|item| !self.is_system(item.start)).collect();
        own.iter().for_each(|item| self.hold(item, &mut collector));
        let end = own.iter().map(|item| self.place(item.end - 1)).max().unwrap_or_default();
        self.history.skipped_includes.iter().filter(|it| **it < end).for_each(|it| collector.hold(it, false));
        let mut found = collector.finish()?;
        let used = || own.iter().flat_map(|item| Range::clone(item));
        if self.history.definition("__GLIBC__", &[*end.first().unwrap_or(&0)]).is_some()
            && used().any(|at| self.is_private_to_library(at))
        {
            found.conditions.insert(0, "defined(__GLIBC__)".to_owned());
        }
        found.plain_char = used().any(|at| self.shows_sign_of_char(at));
        found.varying_types = self.varying_types(&items);
        Ok(found)
    }

    fn place(&self, at: usize) -> Place {
        let token = self.tokens.get(at);
        self.history.place(self.tokens, token.region, token.line)
    }

    fn is_system(&self, at: usize) -> bool {
        self.history.text(split(&self.place(at)).0).is_none()
    }

    /// The top-level declaration that holds the token at `at`, without the body of a function.
    fn item(&self, at: usize) -> Range {
        let ends = &self.outline.ends;
        let index = ends.partition_point(|end| *end < at);
        let start = index.checked_sub(1).map_or(0, |before| self.tokens.after(ends[before]));
        start.min(at)..ends.get(index).map_or(at + 1, |end| (end + 1).min(self.tokens.len()))
    }

    /// The declarations of `name`, of what they name, and so on, in source order.
    fn reached_from(&self, name: &str, with_body: &dyn Fn(&str) -> bool) -> Vec<Range> {
        let (mut pending, mut seen, mut items) = (vec![name], BTreeSet::from([name]), BTreeSet::new());
        while let Some(name) = pending.pop() {
            let mut places: Vec<usize> = match self.outline.names.get(name) {
                Some((_, Declared::Linked(all))) => all.iter().map(|declaration| declaration.name).collect(),
                other => other.map(|(first, _)| *first).into_iter().collect(),
            };
            places.extend(self.outline.tags.get(name).and_then(|tag| tag.definition));
            for mut item in places.into_iter().map(|at| self.item(at)) {
                if self.tokens.text(item.end - 1) == "{" && with_body(name) {
                    item.end = self.tokens.after(item.end - 1);
                }
                if items.insert((item.start, item.end)) && !self.is_system(item.start) {
                    let names = item.filter(|at| self.tokens.is_name(*at)).map(|at| self.tokens.text(at));
                    pending.extend(names.filter(|name| seen.insert(name)));
                }
            }
        }
        items.into_iter().map(|(start, end)| start..end).collect()
    }

    /// Holds the lines of a declaration, and the macros on them.
    fn hold(&self, item: &Range, collector: &mut Collector) {
        let (first, last) = (self.place(item.start), self.place(item.end - 1));
        let line_in = |path: &[u32], place: &[u32]| place.strip_prefix(path).and_then(|rest| rest.first().copied());
        let mut regions: Vec<usize> = item.clone().collect();
        regions.dedup_by_key(|at| self.tokens.get(*at).region);
        let paths: BTreeSet<Place> = regions.into_iter().map(|at| split(&self.place(at)).0.to_vec()).collect();
        for path in &paths {
            let Some(text) = self.history.text(path) else { continue };
            let neighbour = |at: Option<usize>| line_in(path, &self.place(at.filter(|at| *at < self.tokens.len())?));
            let lines = line_in(path, &first).unwrap_or(1)..=line_in(path, &last).unwrap_or(u32::MAX);
            let room = neighbour(item.start.checked_sub(1)).map_or(1, |line| line.saturating_add(1))
                ..neighbour(Some(item.end)).unwrap_or(u32::MAX);
            let directives = text.directives_on(lines.clone()).iter();
            for directive in directives.filter(|it| matches!(it.name.as_str(), "pragma" | "include")) {
                collector.hold(&join(path, text.line_of(directive)), true);
            }
            let tokens: Vec<(u32, &str)> = text.declaration(lines, room).collect();
            for line in tokens.chunk_by(|a, b| a.0 == b.0) {
                let place = join(path, line[0].0);
                collector.hold(&place, true);
                line.iter().for_each(|(_, word)| collector.word(word, &place));
            }
        }
    }

    /// Whether the token is a name that only a macro of the C library should have put there.
    fn is_private_to_library(&self, at: usize) -> bool {
        let name = self.tokens.text(at);
        self.outline.names.get(name).is_some_and(|(first, declared)| {
            (name.starts_with("__") || matches!(declared, Declared::Enumerator(_))) && self.is_system(*first)
        })
    }

    fn shows_sign_of_char(&self, at: usize) -> bool {
        let text = self.tokens.text(at);
        if self.tokens.get(at).kind == Kind::Char {
            return !text.is_ascii() || ["\\x", "\\2", "\\3"].iter().any(|escape| text.contains(escape));
        }
        text == "char" && !matches!(self.tokens.text(at.wrapping_sub(1)), "signed" | "unsigned")
    }

    /// The enums and the system's types among `items`, and the user's names for them.
    fn varying_types(&self, items: &[Range]) -> BTreeSet<Rc<str>> {
        let mut found = BTreeSet::<Rc<str>>::new();
        for at in items.iter().flat_map(Range::clone) {
            let name = self.tokens.text(at);
            match self.outline.names.get(name) {
                _ if name == "enum" => drop(found.insert(format!("enum {}", self.tokens.text(at + 1)).into())),
                Some((first, Declared::Typedef(declaration))) if *first == at && !has_fixed_size(name) => {
                    let varies = |at| self.tokens.text(at) == "enum" || found.contains(self.tokens.text(at));
                    if self.is_system(at) || declaration.specifiers.clone().any(varies) {
                        found.insert(name.into());
                    }
                }
                _ => {}
            }
        }
        found
    }
}

/// Whether the C standard and the size of a pointer settle the size of a typedef.
fn has_fixed_size(name: &str) -> bool {
    let signed = name.strip_prefix('u').unwrap_or(name);
    matches!(signed, "int8_t" | "int16_t" | "int32_t" | "int64_t" | "intptr_t" | "size_t" | "ssize_t" | "ptrdiff_t")
}
