//! Finds the lines, comments and directives of a file as it was saved.

use crate::ir::{Directive, Layout, Renumbering};
use std::rc::Rc;

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

pub fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

/// `preprocessed` tells which `#line` directives took effect.
pub fn layout(source: &[u8], preprocessed: &[u8]) -> Layout {
    let start = if source.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
    let ends_line = |at: &usize| source[*at] == b'\n' || (source[*at] == b'\r' && source.get(at + 1) != Some(&b'\n'));
    let line_starts = std::iter::once(start).chain((0..source.len()).filter(ends_line).map(|at| at + 1)).collect();
    let mut scanner = Scanner { source, at: start, layout: Layout { line_starts, ..Layout::default() } };
    while scanner.at < source.len() {
        scanner.line();
    }
    let mut layout = scanner.layout;
    layout.conditionals = conditionals(&layout.directives);
    layout.renumberings = renumberings(&layout.directives, preprocessed);
    layout
}

struct Scanner<'a> {
    source: &'a [u8],
    at: usize,
    layout: Layout,
}

impl Scanner<'_> {
    /// The next byte that is not part of a line continuation.
    fn peek(&mut self) -> Option<u8> {
        while self.source.get(self.at) == Some(&b'\\') {
            let rest = &self.source[self.at + 1..];
            let blanks = rest.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
            match rest[blanks..] {
                [b'\r', b'\n', ..] => self.at += blanks + 3,
                [b'\r' | b'\n', ..] => self.at += blanks + 2,
                _ => break,
            }
        }
        self.source.get(self.at).copied()
    }

    fn take_if(&mut self, test: impl Fn(u8) -> bool) -> Option<u8> {
        self.peek().filter(|byte| test(*byte)).inspect(|_| self.at += 1)
    }

    fn take(&mut self, wanted: u8) -> bool {
        self.take_if(|byte| byte == wanted).is_some()
    }

    fn take_in_line(&mut self) -> Option<u8> {
        self.take_if(|byte| !matches!(byte, b'\r' | b'\n'))
    }

    /// Reads one logical line.
    fn line(&mut self) {
        let (mut text, mut first) = (Vec::new(), None);
        while let Some(byte) = self.take_in_line() {
            let start = self.at - 1;
            if byte == b'/' && self.comment() {
                self.layout.comments.push(start..self.at);
                text.push(b' ');
                continue;
            }
            if !byte.is_ascii_whitespace() {
                first.get_or_insert(start);
            }
            text.push(byte);
            if matches!(byte, b'"' | b'\'') {
                self.literal(byte, &mut text);
            } else if is_word_byte(byte) {
                self.word(&mut text);
            }
        }
        self.take(b'\r');
        self.take(b'\n');
        let text = text.trim_ascii();
        if let (Some(start), Some(rest)) = (first, text.strip_prefix(b"#").or_else(|| text.strip_prefix(b"%:"))) {
            let rest = rest.trim_ascii();
            let (name, text) = rest.split_at(rest.iter().take_while(|byte| byte.is_ascii_alphabetic()).count());
            let [name, text] = [name, text].map(|bytes| String::from_utf8_lossy(bytes.trim_ascii()).into_owned());
            self.layout.directives.push(Directive { bytes: start..self.at, name, text });
        }
    }

    /// Reads the rest of a comment, if the `/` just read opens one.
    fn comment(&mut self) -> bool {
        if self.take(b'/') {
            while self.take_in_line().is_some() {}
        } else if self.take(b'*') {
            while self.take_if(|_| true).is_some_and(|byte| byte != b'*' || !self.take(b'/')) {}
        } else {
            return false;
        }
        true
    }

    fn literal(&mut self, quote: u8, text: &mut Vec<u8>) {
        while let Some(byte) = self.take_in_line() {
            text.push(byte);
            match byte {
                b'\\' => text.extend(self.take_in_line()),
                _ if byte == quote => break,
                _ => {}
            }
        }
    }

    fn word(&mut self, text: &mut Vec<u8>) {
        let start = text.len() - 1;
        text.extend(std::iter::from_fn(|| self.take_if(is_word_byte)));
        let word = String::from_utf8_lossy(&text[start..]);
        if !self.layout.words.contains(&*word) {
            self.layout.words.insert(word.into());
        }
    }
}

fn conditionals(directives: &[Directive]) -> Vec<Vec<usize>> {
    let (mut open, mut closed) = (Vec::<Vec<usize>>::new(), Vec::new());
    for (index, directive) in directives.iter().enumerate() {
        match (directive.name.as_str(), open.last_mut()) {
            ("if" | "ifdef" | "ifndef", _) => open.push(vec![index]),
            ("elif" | "elifdef" | "elifndef" | "else" | "endif", Some(innermost)) => innermost.push(index),
            _ => {}
        }
        if directive.name == "endif" {
            closed.extend(open.pop());
        }
    }
    closed.sort();
    closed
}

/// The line and the file, still quoted, in the operands of `#line` or in a line marker.
pub fn line_operands(text: &str) -> Option<(u32, Option<&str>)> {
    let number = text.split([' ', '\t', '"']).next()?.parse().ok()?;
    Some((number, text.find('"').zip(text.rfind('"')).map(|(first, last)| &text[first..=last])))
}

fn renumberings(directives: &[Directive], preprocessed: &[u8]) -> Vec<Renumbering> {
    let candidates = directives.iter().filter(|directive| matches!(directive.name.as_str(), "line" | ""));
    let mut candidates =
        candidates.filter_map(|directive| Some((directive, line_operands(&directive.text)?))).peekable();
    if candidates.peek().is_none() {
        return Vec::new();
    }
    let output = String::from_utf8_lossy(preprocessed);
    let markers: std::collections::BTreeSet<_> =
        output.lines().filter_map(|line| Some(line_operands(line.strip_prefix("# ")?)?.0)).collect();
    let mut file = None;
    let taken = candidates.filter(|(_, (line, _))| markers.contains(line)).map(|(directive, (line, named))| {
        file = named.map(Rc::from).or(file.take());
        Renumbering { offset: directive.bytes.end, line, file: file.clone() }
    });
    taken.collect()
}
