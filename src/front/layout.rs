//! Finds the lines, comments and directives of a file as it was saved.

use super::lex::{self, Kind, Lexer};
use super::saved;
use crate::ir::{Directive, Layout, Renumbering};
use foldhash::HashSet;
use std::ops::Range;
use std::rc::Rc;

/// `preprocessed` tells which `#line` directives took effect.
pub fn layout(source: &[u8], preprocessed: &[u8]) -> Layout {
    let text = saved::as_text(source);
    let (mut lexer, mut words, mut extents) = (Lexer::new(&text), HashSet::default(), Vec::new());
    let (mut fresh, mut directive) = (true, None);
    for lexeme in lexer.by_ref() {
        match lexeme.kind {
            Kind::Name => _ = words.insert(lexeme.text),
            Kind::Newline => extents.extend(directive.take().map(|start| start..lexeme.offset + 1)),
            _ if fresh && lexeme.text == "#" => directive = Some(lexeme.offset),
            _ => {}
        }
        fresh = lexeme.kind == Kind::Newline;
    }
    extents.extend(directive.map(|start| start..text.len()));
    let words = words.into_iter().map(Rc::from).collect();
    let mut layout =
        Layout { line_starts: lex::line_starts(&text), comments: lexer.comments, words, ..Layout::default() };
    layout.directives = extents.into_iter().map(|bytes| read_directive(source, bytes, &layout)).collect();
    layout.conditionals = conditionals(&layout.directives);
    layout.renumberings = renumberings(&layout.directives, preprocessed);
    layout
}

fn read_directive(source: &[u8], bytes: Range<usize>, layout: &Layout) -> Directive {
    let mut comments = layout.comments_in(bytes.clone()).iter().peekable();
    let (mut text, mut at) = (Vec::new(), bytes.start + if source[bytes.start] == b'#' { 1 } else { "%:".len() });
    while at < bytes.end {
        if let Some(comment) = comments.next_if(|comment| comment.start == at) {
            text.push(b' ');
            at = comment.end;
        } else if let Some(length) = lex::continuation(&source[at..]) {
            at += length;
        } else {
            text.push(source[at]);
            at += 1;
        }
    }
    let text = text.trim_ascii();
    let (name, text) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_alphabetic()).count());
    let [name, text] = [name, text].map(|bytes| String::from_utf8_lossy(bytes.trim_ascii()).into_owned());
    Directive { bytes, name, text }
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
fn line_operands(text: &str) -> Option<(u32, Option<&str>)> {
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
