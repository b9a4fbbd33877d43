//! The preprocessed unit as tokens with matched brackets.
//!
//! Line markers, macro definitions, pragmas and attributes may stand between any two tokens, which
//! no grammar allows for. They are kept in side tables.

use super::Error;
use super::dialect::Macros;
use super::lex::{Kind, Lexer};
use super::limits::MAX_TOKENS;
use super::literal;
use super::saved::LineMap;
use foldhash::HashSet;
use std::rc::Rc;

/// A run of tokens, by index.
pub type Range = std::ops::Range<usize>;

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    /// A keyword has its one plain spelling.
    pub text: &'a str,
    pub kind: Kind,
    /// As the compiler would report it.
    pub line: u32,
    pub region: u32,
    /// The distance to the closing bracket, for an opening one.
    reach: u32,
}

/// The tokens from one line marker to the next.
#[derive(Clone, Debug, Default)]
pub struct Region {
    pub file: Rc<str>,
    pub in_main_file: bool,
    pub system: bool,
    /// In the main file, what to add to a reported line to get the line as saved.
    shift: i64,
    /// In a header, the saved line of the main file's `#include`.
    included_at: u32,
    /// The marker's own line, and how many `#include`s lead to its file.
    pub line: u32,
    pub depth: usize,
}

impl Region {
    /// A line as it is reported, counted as the file was saved.
    pub fn saved_line(&self, line: u32) -> u32 {
        if self.in_main_file { (i64::from(line) + self.shift) as u32 } else { line }
    }
}

/// A `#define` or an `#undef`.
pub struct MacroDirective<'a> {
    pub region: u32,
    pub line: u32,
    pub name: &'a str,
    /// What follows the name in a `#define`.
    pub rest: Option<&'a str>,
}

/// A pragma's text or an attribute's name, and the index of the token after it.
pub type Note<'a> = (usize, &'a str);

#[derive(Default)]
pub struct Tokens<'a> {
    all: Vec<Token<'a>>,
    regions: Vec<Region>,
    pub pragmas: Vec<Note<'a>>,
    attributes: Vec<Note<'a>>,
    pub macros: Macros<'a>,
    pub definitions: Vec<MacroDirective<'a>>,
    /// The names after `#pragma weak`.
    pub weak: HashSet<&'a str>,
    /// The index of the token after the first `#pragma STDC FENV_ACCESS ON`.
    pub fenv_access: Option<usize>,
}

const END: Token = Token { text: "", kind: Kind::Newline, line: 0, region: 0, reach: 0 };

impl<'a> Tokens<'a> {
    pub fn read(path: &str, text: &'a str, lines: LineMap) -> Result<Self, Error> {
        let main = Region { file: path.into(), in_main_file: true, ..Region::default() };
        let tokens = Tokens { regions: vec![main], ..Tokens::default() };
        Reader { tokens, lexer: Lexer::new(text), lines, line: 1, depth: 0, open: Vec::new(), entered: 0 }.run()
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// Past the end there are empty tokens.
    pub fn get(&self, at: usize) -> &Token<'a> {
        self.all.get(at).unwrap_or(&END)
    }

    pub fn text(&self, at: usize) -> &'a str {
        self.get(at).text
    }

    pub fn is_name(&self, at: usize) -> bool {
        self.get(at).kind == Kind::Name
    }

    pub fn regions(&self) -> &[Region] {
        &self.regions
    }

    pub fn region(&self, at: usize) -> &Region {
        &self.regions[self.get(at).region as usize]
    }

    /// The line of the saved main file that holds the token, or includes its header.
    pub fn saved_line(&self, at: usize) -> u32 {
        let region = self.region(at);
        if region.in_main_file { region.saved_line(self.get(at).line) } else { region.included_at }
    }

    /// The index after the token, or after the whole group that it opens.
    pub fn after(&self, at: usize) -> usize {
        at + self.get(at).reach as usize + 1
    }

    /// What stands between the bracket at `at` and its partner.
    pub fn inside(&self, at: usize) -> Range {
        at + 1..(self.after(at) - 1).max(at + 1)
    }

    /// The tokens of `range` that are in no brackets, and the opening brackets.
    pub fn outer(&self, range: Range) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(range.start), |at| Some(self.after(*at))).take_while(move |at| *at < range.end)
    }

    pub fn find(&self, range: Range, text: &str) -> Option<usize> {
        self.outer(range).find(|at| self.text(*at) == text)
    }

    /// The first `mark` outside brackets and outside the middle of a `?:`.
    pub fn separator(&self, range: Range, mark: &str) -> Option<usize> {
        let mut questions = 0;
        self.outer(range).find(|at| {
            match self.text(*at) {
                text if text == mark && questions == 0 => return true,
                "?" => questions += 1,
                ":" if questions > 0 => questions -= 1,
                _ => {}
            }
            false
        })
    }

    /// Cuts `range` at each `mark`. Nothing after the last mark is no part.
    pub fn split(&self, mut range: Range, mark: &str) -> Vec<Range> {
        let mut parts = Vec::new();
        while !range.is_empty() {
            let end = self.separator(range.clone(), mark).unwrap_or(range.end);
            parts.push(range.start..end);
            range.start = end + 1;
        }
        parts
    }

    /// The attributes before, among and just after the tokens of `range`, leaving out those in braces.
    pub fn attributes(&self, range: Range) -> Vec<&'a str> {
        let mut found = Vec::new();
        let mut collect = |from: usize, to: usize| {
            let first = self.attributes.partition_point(|note| note.0 < from);
            found.extend(self.attributes[first..].iter().take_while(|note| note.0 <= to).map(|note| note.1));
        };
        let mut from = range.start;
        for brace in self.outer(range.clone()).filter(|at| self.text(*at) == "{") {
            collect(from, brace);
            from = self.after(brace);
        }
        collect(from, range.end);
        found
    }

    /// The attributes anywhere strictly inside `range`.
    pub fn attributes_within(&self, range: Range) -> impl Iterator<Item = &Note<'a>> {
        let first = self.attributes.partition_point(|note| note.0 <= range.start);
        self.attributes[first..].iter().take_while(move |note| note.0 < range.end)
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.all.iter().filter(|token| token.kind == Kind::Name).map(|token| token.text)
    }

    /// Whether `word` can come into the main file, saved as `source`, only through the system's macros.
    pub fn is_from_system(&self, word: &str, source: &str) -> bool {
        let mut own = self.definitions.iter().filter(|it| !self.regions[it.region as usize].system);
        !source.contains(word) && !own.any(|it| it.rest.is_some_and(|rest| rest.contains(word)))
    }

    pub fn error(&self, at: usize, message: impl Into<String>) -> Error {
        Error { file: self.region(at).file.to_string(), line: self.get(at).line.max(1), message: message.into() }
    }
}

struct Reader<'a, 'l> {
    tokens: Tokens<'a>,
    lexer: Lexer<'a>,
    lines: LineMap<'l>,
    line: u32,
    /// Of `#include`.
    depth: usize,
    /// The brackets not yet closed.
    open: Vec<usize>,
    /// The first region of the header that the main file included last.
    entered: usize,
}

impl<'a> Reader<'a, '_> {
    fn run(mut self) -> Result<Tokens<'a>, Error> {
        let mut line_start = true;
        while let Some(lexeme) = self.lexer.next() {
            match lexeme.kind {
                Kind::Newline => self.line = self.line.wrapping_add(1),
                Kind::Punct if line_start && lexeme.text == "#" => self.directive(),
                _ => self.push(lexeme.kind, lexeme.text)?,
            }
            line_start = lexeme.kind == Kind::Newline;
        }
        match self.open.last() {
            Some(at) => Err(self.tokens.error(*at, format!("this '{}' is never closed", self.tokens.text(*at)))),
            None => Ok(self.tokens),
        }
    }

    fn push(&mut self, kind: Kind, text: &'a str) -> Result<(), Error> {
        let at = self.tokens.len();
        let keyword = if kind == Kind::Name { self.tokens.macros.keyword(text) } else { None };
        let (kind, text) = keyword.map_or((kind, text), |keyword| (Kind::Keyword, keyword));
        match text {
            "__extension__" | "_Nullable" | "_Nonnull" | "_Null_unspecified" => return Ok(()),
            "_Noreturn" => {
                self.tokens.attributes.push((at, "noreturn"));
                return Ok(());
            }
            _ => {}
        }
        let region = self.tokens.regions.len() as u32 - 1;
        self.tokens.all.push(Token { text, kind, line: self.line, region, reach: 0 });
        if self.tokens.region(at).in_main_file {
            self.lines.reach(self.tokens.saved_line(at));
        }
        match text {
            _ if at == MAX_TOKENS => {
                return Err(self.tokens.error(at, format!("the file is too large: the limit is {MAX_TOKENS} tokens")));
            }
            "(" | "[" | "{" => self.open.push(at),
            ")" | "]" | "}" => {
                let opens =
                    |open: &usize| matches!((self.tokens.text(*open), text), ("(", ")") | ("[", "]") | ("{", "}"));
                let open = self.open.pop().filter(opens);
                let open = open.ok_or_else(|| self.tokens.error(at, format!("this '{text}' closes nothing")))?;
                self.tokens.all[open].reach = (at - open) as u32;
                self.lift_attribute(open);
            }
            _ => {}
        }
        Ok(())
    }

    /// Moves the group that was just closed to the side table, if it is an attribute.
    fn lift_attribute(&mut self, open: usize) {
        let tokens = &self.tokens;
        let listed = |list: usize| -> Vec<&'a str> {
            let name = |part: Range| tokens.outer(part).filter(|at| tokens.text(*at) != "(").last();
            let parts = tokens.split(tokens.inside(list), ",");
            parts.into_iter().filter_map(name).map(|at| tokens.text(at).trim_matches('_')).collect()
        };
        let (start, names) = match (tokens.text(open.wrapping_sub(1)), tokens.text(open), tokens.text(open + 1)) {
            ("__attribute__" | "__attribute", "(", "(") => (open - 1, listed(open + 1)),
            ("__declspec", "(", _) => (open - 1, listed(open)),
            ("_Alignas", "(", _) => (open - 1, vec!["aligned"]),
            (_, "[", "[") => (open, listed(open + 1)),
            _ => return,
        };
        self.tokens.all.truncate(start);
        for notes in [&mut self.tokens.attributes, &mut self.tokens.pragmas] {
            notes.truncate(notes.partition_point(|note| note.0 <= start));
        }
        self.tokens.attributes.extend(names.into_iter().map(|name| (start, name)));
    }

    fn directive(&mut self) {
        let line = self.lexer.rest_of_line();
        let (word, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
        match word {
            "define" | "undef" => {
                let (name, body) = rest.split_at(rest.find([' ', '(']).unwrap_or(rest.len()));
                let (region, rest) = (self.tokens.regions.len() as u32 - 1, (word == "define").then_some(body));
                self.tokens.macros.0.extend(rest.map(|body| (name, body.trim_start())));
                self.tokens.definitions.push(MacroDirective { region, line: self.line, name, rest });
            }
            "pragma" => self.pragma(rest.trim_start()),
            "line" => self.marker(rest),
            _ => self.marker(line),
        }
    }

    fn pragma(&mut self, text: &'a str) {
        let at = self.tokens.len();
        match Lexer::new(text).take(3).map(|word| word.text).collect::<Vec<_>>()[..] {
            ["weak", name, ..] => drop(self.tokens.weak.insert(name)),
            ["STDC", "FENV_ACCESS", "ON"] => drop(self.tokens.fenv_access.get_or_insert(at)),
            _ => {}
        }
        self.tokens.pragmas.push((at, text));
    }

    /// `# 12 "file.c" 1 3`, where 1 enters a header, 2 returns from one, and 3 marks a system header.
    fn marker(&mut self, text: &str) {
        let mut parts = Lexer::new(text);
        let Some(Ok(line)) = parts.next().map(|part| part.text.parse::<u32>()) else { return };
        let (Some(open), Some(close)) = (text.find('"'), text.rfind('"')) else { return };
        let flag = |flag| text[close + 1..].split(' ').any(|word| word == flag);
        let regions = &mut self.tokens.regions;
        let file: Rc<str> = literal::file_name(&text[open..=close]).into();
        let was_main = self.depth == 0;
        self.depth = (self.depth + usize::from(flag("1"))).saturating_sub(usize::from(flag("2")));
        let in_main_file = self.depth == 0 && !matches!(&*file, "<built-in>" | "<command-line>" | "<command line>");
        if was_main && self.depth > 0 {
            self.entered = regions.len();
        } else if in_main_file && was_main {
            self.lines.mark(line, &file);
        } else if in_main_file {
            let included_at = (i64::from(line) + self.lines.shift() - 1).max(0) as u32;
            regions[self.entered..].iter_mut().for_each(|region| region.included_at = included_at);
            self.lines.reach(included_at);
        }
        // tcc marks no header as the system's.
        let system = !in_main_file && (flag("3") || self.tokens.macros.has("__TINYC__") && file.starts_with("/usr/"));
        let (shift, depth) = (self.lines.shift(), self.depth);
        regions.push(Region { file, in_main_file, system, shift, included_at: 0, line, depth });
        self.line = line.wrapping_sub(1);
    }
}
