//! What an editor of the user's file must know about it: its lines, directives and comments, and
//! what the preprocessor was asked on the way to a function.

use foldhash::HashSet;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::rc::Rc;

/// A preprocessing directive as it was saved, whether or not its branch was taken.
#[derive(Clone, Debug)]
pub struct Directive {
    /// From the `#` to the start of the next line.
    pub bytes: Range<usize>,
    /// `ifdef`, `define`; empty for a lone `#`.
    pub name: String,
    /// The rest, without comments and line continuations.
    pub text: String,
}

/// `#if` ... `#endif`: the indices of its directives, from the first to the last.
pub type Conditional = Vec<usize>;

/// A `#line` that took effect.
#[derive(Clone, Debug)]
pub struct Renumbering {
    /// The start of the line that it numbers.
    pub offset: usize,
    pub line: u32,
    /// As a string literal; `None` while the file has its own name.
    pub file: Option<Rc<str>>,
}

#[derive(Clone, Debug, Default)]
pub struct Layout {
    pub line_starts: Vec<usize>,
    pub comments: Vec<Range<usize>>,
    pub directives: Vec<Directive>,
    /// Outer before inner, earlier before later.
    pub conditionals: Vec<Conditional>,
    pub renumberings: Vec<Renumbering>,
    /// The identifiers in the text, also in the branches not taken.
    pub words: HashSet<Rc<str>>,
}

impl Layout {
    /// Counted from 1, whatever `#line` says.
    pub fn physical_line(&self, offset: usize) -> u32 {
        self.line_starts.partition_point(|start| *start <= offset).max(1) as u32
    }

    pub fn line_start(&self, offset: usize) -> usize {
        self.line_starts.get(self.physical_line(offset) as usize - 1).map_or(0, |start| offset.min(*start))
    }

    /// What `__LINE__` and `__FILE__` give at `offset`.
    pub fn presumed(&self, offset: usize) -> (u32, Option<&str>) {
        let line = self.physical_line(offset);
        match self.renumberings[..self.renumberings.partition_point(|mark| mark.offset <= offset)].last() {
            Some(mark) => (mark.line.saturating_add(line - self.physical_line(mark.offset)), mark.file.as_deref()),
            None => (line, None),
        }
    }

    pub fn directives_in(&self, bytes: Range<usize>) -> &[Directive] {
        let index = |offset| self.directives.partition_point(|directive| directive.bytes.start < offset);
        &self.directives[index(bytes.start)..index(bytes.end.max(bytes.start))]
    }

    pub fn comments_in(&self, bytes: Range<usize>) -> &[Range<usize>] {
        let index = |offset| self.comments.partition_point(|comment| comment.start < offset);
        &self.comments[index(bytes.start)..index(bytes.end.max(bytes.start))]
    }

    pub fn extent(&self, conditional: &[usize]) -> Range<usize> {
        self.directives[conditional[0]].bytes.start..self.directives[conditional[conditional.len() - 1]].bytes.end
    }
}

/// What must hold in another build for a function, and all that it uses, to mean what it means in
/// this one. Conditions are `#if` expressions, each of which may rely on those before it.
#[derive(Clone, Debug, Default)]
pub struct Assumptions {
    /// Conditions that hold where the function starts.
    pub conditions: Vec<String>,
    /// Conditions that hold at earlier offsets, after which the file changes the macros they test.
    pub earlier: BTreeMap<usize, Vec<String>>,
    /// Uses of macros from the command line, and what each expands to.
    pub expansions: BTreeMap<String, String>,
    /// Enums, and types from system headers, whose size a flag or the target may change.
    pub varying_types: BTreeSet<Rc<str>>,
    /// The sign of plain `char` may have gone into a constant.
    pub plain_char: bool,
}
