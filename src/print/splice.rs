//! Puts text into the user's bytes. Each piece is followed by a `#line`, so that everything else
//! keeps its file, line and column.

use crate::ir::Layout;
use std::fmt::Write;
use std::ops::Range;

/// Says that the lines after it are not the user's. It is given their number in the new file.
pub const OWN_LINES: &str = "#line 0 \"<basecase>\"\n";

/// Whole lines that take the place of some bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub bytes: Range<usize>,
    pub text: String,
}

impl Edit {
    pub fn insert(at: usize, text: String) -> Self {
        Self { bytes: at..at, text }
    }
}

/// `text` as a string literal.
pub fn quoted(text: &str) -> String {
    let mut literal = String::from('"');
    for character in text.chars() {
        match character {
            '?' if !literal.ends_with('?') => literal.push('?'),
            '"' | '\\' | '?' => literal.extend(['\\', character]),
            _ if character.is_ascii_control() => drop(write!(literal, "\\{:03o}", u32::from(character))),
            _ => literal.push(character),
        }
    }
    literal + "\""
}

/// The user's file.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub path: &'a str,
    pub bytes: &'a [u8],
    pub layout: &'a Layout,
}

impl Source<'_> {
    fn is_blank(self, bytes: Range<usize>) -> bool {
        self.bytes[bytes].iter().all(u8::is_ascii_whitespace)
    }

    /// `offset`, or the start of its line if only blanks lie between.
    pub fn before(self, offset: usize) -> usize {
        let start = self.layout.line_start(offset);
        if self.is_blank(start..offset) { start } else { offset }
    }

    /// Where a block starts that opens at `offset`, with `{` or with `<%`.
    pub fn after_brace(self, offset: usize) -> usize {
        self.after(offset + if self.bytes[offset] == b'{' { 1 } else { 2 })
    }

    /// `offset`, or the start of the next line if only blanks lie between.
    fn after(self, offset: usize) -> usize {
        let next = self.layout.line_starts.get(self.layout.physical_line(offset) as usize);
        next.copied().filter(|next| self.is_blank(offset..*next)).unwrap_or(offset)
    }

    /// Where the comments and OpenMP pragmas start that stand right above `offset` and belong to it.
    pub fn above(self, offset: usize) -> usize {
        let mut start = offset;
        loop {
            let pragma =
                self.layout.directives_in(0..start).last().filter(|d| d.name == "pragma" && d.text.contains("simd"));
            let items = [self.layout.comments_in(0..start).last(), pragma.map(|pragma| &pragma.bytes)];
            let adjoins = |item: &&Range<usize>| {
                item.end <= start
                    && self.is_blank(item.end..start)
                    && self.layout.physical_line(start) <= self.layout.physical_line(item.end - 1) + 1
                    && self.before(item.start) == self.layout.line_start(item.start)
            };
            match items.into_iter().flatten().find(adjoins) {
                Some(item) => start = item.start,
                None => return self.before(start),
            }
        }
    }

    /// Where the file's opening comments end.
    pub fn top(self) -> usize {
        let mut at = self.layout.line_starts.first().copied().unwrap_or(0);
        for comment in &self.layout.comments {
            if !self.is_blank(at.min(comment.start)..comment.start) {
                break;
            }
            at = comment.end;
        }
        self.after(at).min(self.bytes.len())
    }

    /// The file with `edits`, which must not overlap. Those at one place keep their order.
    pub fn apply(self, mut edits: Vec<Edit>) -> Vec<u8> {
        edits.sort_by_key(|edit| edit.bytes.start);
        edits.extend(self.renumbering_after_branches(&edits));
        edits.sort_by_key(|edit| edit.bytes.start);
        let (mut out, mut copied) = (Vec::with_capacity(self.bytes.len()), 0);
        let mut added_lines = 0;
        for group in edits.chunk_by(|a, b| a.bytes.end == b.bytes.start) {
            let (start, end) = (group[0].bytes.start, group[group.len() - 1].bytes.end);
            out.extend_from_slice(&self.bytes[copied..start]);
            let text: String = group.iter().map(|edit| edit.text.as_str()).collect();
            for line in format!("{}{text}{}", self.line_break(start), self.resume(end)).split_inclusive('\n') {
                added_lines += u32::from(line.ends_with('\n'));
                let next = (self.layout.physical_line(start) + added_lines).to_string();
                let line = if line == OWN_LINES { line.replace('0', &next) } else { line.to_owned() };
                out.extend(line.replace('\n', self.newline()).bytes());
            }
            copied = end;
        }
        out.extend_from_slice(&self.bytes[copied..]);
        out
    }

    fn newline(self) -> &'static str {
        let first_line = &self.bytes[..self.layout.line_starts.get(1).copied().unwrap_or(0)];
        if first_line.ends_with(b"\r\n") { "\r\n" } else { "\n" }
    }

    /// The bytes that `edit` adds to the file, with the `#line` after it.
    pub fn cost(self, edit: &Edit) -> usize {
        let text = format!("\n\n{}{}", edit.text, self.resume(edit.bytes.end));
        text.len() + text.matches('\n').count() * (self.newline().len() - 1)
    }

    /// What it takes to start a new line at `offset`.
    fn line_break(self, offset: usize) -> &'static str {
        let continued = self.bytes[..offset].trim_ascii_end().ends_with(b"\\");
        &"\n\n"[..usize::from(continued) + usize::from(self.layout.line_start(offset) != offset)]
    }

    /// Restores the file, line and column of `offset`.
    fn resume(self, offset: usize) -> String {
        if offset == self.bytes.len() {
            return String::new();
        }
        let (line, file) = self.layout.presumed(offset);
        let before = &self.bytes[self.layout.line_start(offset)..offset];
        let padding: String = before.iter().map(|byte| if *byte == b'\t' { '\t' } else { ' ' }).collect();
        format!("#line {line} {}\n{padding}", file.map_or_else(|| quoted(self.path), str::to_owned))
    }

    /// A build that skips a branch skips the `#line` in it, but still counts the lines that were added.
    fn renumbering_after_branches(self, sorted: &[Edit]) -> Vec<Edit> {
        let mut added = Vec::new();
        for conditional in &self.layout.conditionals {
            let opened = self.layout.directives[conditional[0]].bytes.end;
            let Some(first) = sorted.get(sorted.partition_point(|edit| edit.bytes.start < opened)) else { continue };
            for directive in conditional.iter().map(|index| &self.layout.directives[*index].bytes) {
                let earlier = &sorted[..sorted.partition_point(|edit| edit.bytes.start < directive.end)];
                let replaced = earlier.last().is_some_and(|edit| edit.bytes.end > directive.start);
                if first.bytes.start <= directive.start && !replaced && directive.end < self.bytes.len() {
                    added.push(Edit::insert(directive.end, String::new()));
                }
            }
        }
        added
    }
}
