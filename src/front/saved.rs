//! The main file as it was saved, and where each definition stands in it.
//!
//! The preprocessor keeps lines but not columns, so the file is lexed again. Groups under `#if` from
//! which no token came are dropped, and the braces of the rest are matched. A pair of braces counts
//! as a function's body only if both stand on the lines where the compiler saw that body's braces.

use super::lex::{self, Kind, Lexeme, Lexer};
use super::literal;
use super::outline::Definition;
use super::tokens::{Range, Tokens};
use crate::ir::Span;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// `bytes` with a letter for each that is no UTF-8, so that offsets stay as they are.
pub fn as_text(bytes: &[u8]) -> Cow<'_, str> {
    let mend = |_| bytes.utf8_chunks().flat_map(|chunk| [chunk.valid(), &"xxx"[..chunk.invalid().len()]]).collect();
    str::from_utf8(bytes).map_or_else(mend, Cow::Borrowed)
}

#[derive(Clone, Copy)]
struct Word<'a> {
    text: &'a str,
    offset: usize,
    line: u32,
    /// The earliest line on which a preprocessor may report the word. It is less than `line` after a
    /// continuation, a comment or a macro's arguments that span lines.
    earliest: u32,
}

/// The lines of one branch of an `#if`.
struct Group {
    lines: std::ops::Range<u32>,
    words: Range,
    /// The offset of the `#if`, and the index of the first word after it.
    opening: (usize, usize),
}

struct LineDirective {
    line: u32,
    file: Option<String>,
}

pub struct Saved<'a> {
    length: usize,
    line_starts: Vec<usize>,
    words: Vec<Word<'a>>,
    groups: Vec<Group>,
    /// By the line they name, then by the saved line that follows them.
    directives: BTreeMap<(u32, u32), LineDirective>,
}

impl<'a> Saved<'a> {
    pub fn read(text: &'a str) -> Self {
        let bytes = text.as_bytes();
        let line_starts = lex::line_starts(text);
        let (words, groups, directives) = Default::default();
        let mut saved = Self { length: text.len(), line_starts, words, groups, directives };
        let (mut open_groups, mut parentheses) = (Vec::new(), Vec::new());
        let (mut lexer, mut line, mut earliest, mut fresh) = (Lexer::new(text), 1, 1, true);
        while let Some(lexeme) = lexer.next() {
            while saved.line_starts.get(line as usize).is_some_and(|start| *start <= lexeme.offset) {
                line += 1;
            }
            if lexeme.kind == Kind::Newline {
                (earliest, fresh) = (line + 1, true);
            } else if fresh && lexeme.text == "#" {
                let mut parts: Vec<_> = Vec::new();
                let end = lexer.by_ref().inspect(|part| parts.push(*part)).find(|part| part.kind == Kind::Newline);
                earliest = saved.line_of(end.map_or(text.len(), |end| end.offset)) + 1;
                saved.directive(lexeme.offset, &parts, earliest, &mut open_groups);
            } else {
                match lexeme.text {
                    "(" => parentheses.push(saved.words.last().map_or(earliest, |word| word.earliest)),
                    ")" => earliest = earliest.min(parentheses.pop().unwrap_or(earliest)),
                    _ => {}
                }
                // A body starts one byte after its brace, also after the digraph `<%`.
                let offset = lexeme.offset + usize::from(lexeme.text == "{" && bytes[lexeme.offset] == b'<');
                saved.words.push(Word { text: lexeme.text, offset, line, earliest });
                fresh = false;
            }
        }
        saved
    }

    fn directive(&mut self, offset: usize, parts: &[Lexeme], next_line: u32, open: &mut Vec<Group>) {
        let Some(first) = parts.first() else { return };
        let here = self.words.len();
        let mut opening = (offset, here);
        if matches!(first.text, "elif" | "elifdef" | "elifndef" | "else" | "endif")
            && let Some(mut group) = open.pop()
        {
            (group.lines.end, group.words.end, opening) = (next_line, here, group.opening);
            self.groups.push(group);
        }
        if matches!(first.text, "if" | "ifdef" | "ifndef" | "elif" | "elifdef" | "elifndef" | "else") {
            open.push(Group { lines: next_line..next_line, words: here..here, opening });
        }
        if let [number, rest @ ..] = &parts[usize::from(first.text == "line")..]
            && let Ok(named) = number.text.parse()
        {
            let file = rest.first().filter(|part| part.kind == Kind::Str).map(|part| literal::file_name(part.text));
            self.directives.insert((named, next_line), LineDirective { line: next_line, file });
        }
    }

    fn line_of(&self, offset: usize) -> u32 {
        self.line_starts.partition_point(|start| *start <= offset).max(1) as u32
    }

    /// The offset at which the line after `line` starts.
    pub fn end_of_line(&self, line: u32) -> usize {
        self.line_starts.get(line as usize).copied().unwrap_or(self.length)
    }

    pub fn line_map(&self) -> LineMap<'_> {
        LineMap { saved: self, shift: 0, reached: 0, file: String::new() }
    }

    /// The 1-based column of `name` on `line`, or 1 where a macro made the name.
    pub fn column(&self, line: u32, from: usize, name: &str) -> u32 {
        let first = self.words.partition_point(|word| word.line < line || word.offset < from);
        let word = self.words[first..].iter().take_while(|word| word.line == line).find(|word| word.text == name);
        word.map_or(1, |word| (word.offset - self.line_starts[line as usize - 1] + 1) as u32)
    }

    /// The span of each of `definitions`, which are in source order.
    pub fn spans(&self, tokens: &Tokens, definitions: &[Definition]) -> Vec<Option<Span>> {
        let layout = Layout::new(self, tokens);
        let mut next = 0;
        definitions.iter().map(|definition| layout.span(tokens, definition, &mut next)).collect()
    }
}

/// Undoes the file's own `#line` directives, by finding the line marker that each one caused.
pub struct LineMap<'a> {
    saved: &'a Saved<'a>,
    shift: i64,
    reached: u32,
    file: String,
}

impl LineMap<'_> {
    /// What to add to a reported line to get the line as saved.
    pub fn shift(&self) -> i64 {
        self.shift
    }

    /// Notes that the preprocessor has got as far as this saved line.
    pub fn reach(&mut self, line: u32) {
        self.reached = self.reached.max(line);
    }

    /// Takes a marker in the main file, which comes from a `#line` or only skips empty lines.
    pub fn mark(&mut self, line: u32, file: &str) {
        let mut ahead = self.saved.directives.range((line, self.reached.saturating_add(1))..=(line, u32::MAX));
        if let Some((_, directive)) = ahead.find(|(_, it)| it.file.as_deref().unwrap_or(&self.file) == file) {
            let skipped_to = i64::from(line) + self.shift;
            let words = &self.saved.words;
            let next_word = words.get(words.partition_point(|word| i64::from(word.line) < skipped_to));
            let only_skips = (file == self.file || self.file.is_empty())
                && skipped_to >= i64::from(self.reached)
                && next_word.is_some_and(|word| word.line < directive.line);
            if !only_skips {
                self.shift = i64::from(directive.line) - i64::from(line);
                self.reached = directive.line;
            }
        }
        file.clone_into(&mut self.file);
    }
}

/// The words that the compiler saw and that stand in no brackets, with the outermost brackets.
struct Layout<'a> {
    outer: Vec<Word<'a>>,
    /// For the first word under an `#if`, by its offset: the offset of the `#if` and the group's last line.
    guards: BTreeMap<usize, Vec<(usize, u32)>>,
}

impl<'a> Layout<'a> {
    fn new(saved: &Saved<'a>, tokens: &Tokens) -> Self {
        let in_main_file = (0..tokens.len()).filter(|at| tokens.region(*at).in_main_file);
        let mut live: Vec<u32> = in_main_file.map(|at| tokens.saved_line(at)).collect();
        live.dedup();
        live.sort_unstable();
        let is_live = |group: &Group| {
            live.get(live.partition_point(|line| *line < group.lines.start)).is_some_and(|it| group.lines.contains(it))
        };
        let dead = saved.groups.iter().filter(|group| !is_live(group) && !group.words.is_empty());
        let dead: BTreeMap<usize, usize> = dead.map(|group| (group.words.start, group.words.end)).collect();
        let (mut outer, mut indices, mut depth, mut at) = (Vec::new(), Vec::new(), 0_usize, 0);
        while let Some(word) = saved.words.get(at) {
            if let Some(end) = dead.get(&at) {
                at = *end;
                continue;
            }
            depth = depth.saturating_sub(usize::from(matches!(word.text, ")" | "]" | "}")));
            if depth == 0 {
                outer.push(*word);
                indices.push(at);
            }
            depth += usize::from(matches!(word.text, "(" | "[" | "{"));
            at += 1;
        }
        let mut guards = BTreeMap::<_, Vec<_>>::new();
        for group in &saved.groups {
            let first = outer.get(indices.partition_point(|at| *at < group.opening.1));
            if let Some(first) = first.filter(|first| group.lines.contains(&first.line)) {
                guards.entry(first.offset).or_default().push((group.opening.0, group.lines.end));
            }
        }
        Self { outer, guards }
    }

    /// `next` is the index of the first word that no earlier definition has claimed.
    fn span(&self, tokens: &Tokens, definition: &Definition, next: &mut usize) -> Option<Span> {
        let (first, open, close) = (definition.head.start, definition.head.end, tokens.after(definition.head.end) - 1);
        if [first, open, close].iter().any(|at| !tokens.region(*at).in_main_file) {
            return None;
        }
        let reported_at = |word: &Word, at| (word.earliest..=word.line).contains(&tokens.saved_line(at));
        let from = self.outer.partition_point(|word| word.line < tokens.saved_line(open)).max(*next);
        let mut near = (from..self.outer.len()).take_while(|at| self.outer[*at].earliest <= tokens.saved_line(open));
        let (brace, start) = near.find_map(|at| {
            let [opening, closing, rest @ ..] = &self.outer[at..] else { return None };
            // One brace too many after the body shows that a macro opened one inside it.
            let is_body = opening.text == "{"
                && closing.text == "}"
                && reported_at(closing, close)
                && rest.first().is_none_or(|word| word.text != "}");
            Some((at, is_body.then(|| self.start(tokens, definition, *next..at))??))
        })?;
        *next = brace + 2;
        let (opening, closing) = (self.outer[brace], self.outer[brace + 1]);
        // What is put before the function must not fall under an `#if` that holds only its head.
        let guards = self.guards.get(&start).into_iter().flatten().filter(|guard| guard.1 <= closing.line);
        let start = guards.map(|guard| guard.0).min().unwrap_or(start);
        Some(Span { start, open: opening.offset, close: closing.offset })
    }

    /// The offset of the first word of the definition, if its head ends `words`.
    fn start(&self, tokens: &Tokens, definition: &Definition, words: Range) -> Option<usize> {
        let words = &self.outer[words];
        let first = definition.head.start;
        let previous = first.checked_sub(1).map_or(0, |at| tokens.saved_line(at));
        let mut semicolons = tokens.outer(definition.head.clone()).filter(|at| tokens.text(*at) == ";").count();
        let mut start = words.len();
        while let Some(word) = start.checked_sub(1).map(|at| words[at]) {
            match word.text {
                ";" if semicolons > 0 => semicolons -= 1,
                ";" => break,
                "}" if tokens.find(definition.head.clone(), "{").is_none() => break,
                _ if word.line <= previous && previous < tokens.saved_line(first) => break,
                _ => {}
            }
            start -= 1;
        }
        // These close the arguments of a macro that began on an earlier line.
        let head = &words[start..];
        let head = &head[head.iter().position(|word| !matches!(word.text, "(" | ")"))?..];
        let alone = previous < tokens.saved_line(first) && tokens.saved_line(first) >= head[0].line;
        let named = head.iter().any(|word| word.text == tokens.text(definition.name));
        let after = tokens.after(definition.head.end);
        let ends_its_line = after == tokens.len() || tokens.saved_line(after) > tokens.saved_line(after - 1);
        let begins_alike = tokens.macros.keyword(head[0].text).unwrap_or(head[0].text) == tokens.text(first);
        let is_call = head.get(1).is_some_and(|word| word.text == "(") && tokens.macros.has(head[0].text);
        (named && (alone || begins_alike || !is_call) || alone && ends_its_line).then_some(head[0].offset)
    }
}
