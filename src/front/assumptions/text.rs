//! One of the user's files as it was saved, with the branches that the preprocessor skipped.

use crate::front::lex::{Kind, Lexeme, Lexer};
use crate::front::saved;
use crate::ir::{Directive, Layout};
use std::ops::{Range, RangeInclusive};

/// One branch of an `#if`.
pub struct Branch {
    /// Its index in the layout's conditionals.
    pub conditional: usize,
    /// Its position in that conditional.
    pub position: usize,
    /// The directive that ends it is included, because tcc may report a `#define` one line late.
    pub lines: RangeInclusive<u32>,
    parent: Option<usize>,
}

pub struct Text {
    pub layout: Layout,
    /// It has a `#line`.
    pub is_renumbered: bool,
    text: String,
    /// The line and the bytes of each token outside directives.
    code: Vec<(u32, Range<usize>)>,
    /// In the order in which they start.
    branches: Vec<Branch>,
}

/// The identifiers in a line of C.
pub fn names(text: &str) -> impl Iterator<Item = Lexeme<'_>> {
    Lexer::new(text).filter(|lexeme| lexeme.kind == Kind::Name)
}

impl Text {
    pub fn new(bytes: &[u8], layout: Layout) -> Self {
        let text = saved::as_text(bytes).into_owned();
        let (mut code, mut line, mut directives) = (Vec::new(), 1, layout.directives.iter().peekable());
        for Lexeme { text, offset, .. } in Lexer::new(&text).filter(|it| it.kind != Kind::Newline) {
            line += layout.line_starts[line..].iter().take_while(|start| **start <= offset).count();
            while directives.next_if(|it| it.bytes.end <= offset).is_some() {}
            if directives.peek().is_none_or(|it| offset < it.bytes.start) {
                code.push((line as u32, offset..offset + text.len()));
            }
        }
        let is_renumbered = layout.directives.iter().any(|directive| directive.name == "line");
        Self { branches: branches(&layout), is_renumbered, layout, text, code }
    }

    pub fn line_of(&self, directive: &Directive) -> u32 {
        self.layout.physical_line(directive.bytes.start)
    }

    pub fn directives_on(&self, lines: RangeInclusive<u32>) -> &[Directive] {
        let start = |line: u32| self.layout.line_starts.get(line as usize).copied().unwrap_or(self.text.len());
        self.layout.directives_in(start(lines.start().saturating_sub(1))..start(*lines.end()))
    }

    /// The offset of the directive that reaches `line`, or else of the line.
    pub fn start_of(&self, line: u32) -> usize {
        let start = self.layout.line_starts.get(line as usize - 1).copied().unwrap_or(self.text.len());
        let directive = self.directives_on(1..=line).last().filter(|directive| directive.bytes.end > start);
        directive.map_or(start, |directive| directive.bytes.start)
    }

    /// The `#if`, each `#elif` and so on, and the `#endif`.
    pub fn directives_of(&self, branch: &Branch) -> impl Iterator<Item = &Directive> {
        self.layout.conditionals[branch.conditional].iter().map(|index| &self.layout.directives[*index])
    }

    /// The branches that hold `line`, from the outermost in.
    pub fn branches_at(&self, line: u32) -> Vec<&Branch> {
        let last = self.branches.partition_point(|branch| *branch.lines.start() <= line).checked_sub(1);
        let chain = std::iter::successors(last, |index| self.branches[*index].parent);
        let mut found: Vec<_> = chain.map(|at| &self.branches[at]).filter(|it| it.lines.contains(&line)).collect();
        found.reverse();
        found
    }

    /// `branch` and its alternatives.
    pub fn alternatives(&self, branch: &Branch) -> impl Iterator<Item = &Branch> {
        let starts = self.directives_of(branch).map(|it| self.layout.physical_line(it.bytes.end - 1) + 1);
        starts.filter_map(|line| {
            Some(&self.branches[self.branches.binary_search_by_key(&line, |it| *it.lines.start()).ok()?])
        })
    }

    /// Whether `branch` is the whole file, behind `#ifndef X` and `#define X`.
    pub fn is_include_guard(&self, branch: &Branch) -> bool {
        let directives = &self.layout.directives;
        let [test, define, _, _, ..] = directives.as_slice() else {
            let holds_code = self.code.first().is_some_and(|(line, _)| branch.lines.contains(line));
            return holds_code && matches!(directives.as_slice(), [test, define, _] if guards(test, define));
        };
        self.layout.conditionals[branch.conditional] == [0, directives.len() - 1] && guards(test, define)
    }

    /// The tokens, each with its line, of a declaration that the compiler saw on `lines`. They
    /// include what a skipped branch or an empty macro puts before it, and the rest of the arguments
    /// of a macro, but nothing outside `room`.
    pub fn declaration(&self, lines: RangeInclusive<u32>, room: Range<u32>) -> impl Iterator<Item = (u32, &str)> {
        let index = |line: u32| self.code.partition_point(|(own, _)| *own < line);
        let token = |at: usize| self.text.get(self.code[at].1.clone()).unwrap_or_default();
        let (first, last) = (index(*lines.start()), index(lines.end().saturating_add(1)));
        let ahead = (index(room.start)..first).rev().take_while(|at| !matches!(token(*at), ";" | "{" | "}")).count();
        let nesting = |at: usize| i64::from(token(at) == "(") - i64::from(token(at) == ")");
        let (mut end, mut open) = (last, (first - ahead..last).map(nesting).sum::<i64>());
        while open > 0 && self.code.get(end).is_some_and(|(line, _)| *line <= room.end) {
            open += nesting(end);
            end += 1;
        }
        (first - ahead..end).map(move |at| (self.code[at].0, token(at)))
    }
}

/// `#ifndef N`, `#define N 8` gives a default; a guard has no value worth the name.
fn guards(test: &Directive, define: &Directive) -> bool {
    let value = define.text.strip_prefix(&test.text).map(str::trim);
    test.name == "ifndef" && define.name == "define" && value == Some("")
}

fn branches(layout: &Layout) -> Vec<Branch> {
    let last_line = |index: usize| layout.physical_line(layout.directives[index].bytes.end - 1);
    let mut all = Vec::new();
    for (conditional, directives) in layout.conditionals.iter().enumerate() {
        for (position, pair) in directives.windows(2).enumerate() {
            all.push(Branch {
                conditional,
                position,
                lines: last_line(pair[0]) + 1..=last_line(pair[1]),
                parent: None,
            });
        }
    }
    all.sort_by_key(|branch| *branch.lines.start());
    let mut open: Vec<usize> = Vec::new();
    for index in 0..all.len() {
        while open.pop_if(|outer| all[*outer].lines.end() < all[index].lines.start()).is_some() {}
        all[index].parent = open.last().copied();
        open.push(index);
    }
    all
}
