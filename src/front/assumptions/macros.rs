//! Turns "this line stays in or out" and "this macro keeps its meaning" into tests.
//!
//! A condition is tested again where it still means what it meant: at the function if nothing in
//! between touches its macros, else at its own `#if` or at the `#include` that leads to that. Where
//! neither will do, each of its macros is followed back to the user's directive or to the outside.

use super::history::{Author, History, Place, join, split};
use super::text::{Branch, Text, names};
use crate::front::lex::Lexer;
use crate::ir::{Assumptions, Directive, Refusal};
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

/// They have another value in each build, or each run of the preprocessor.
const CLOCKS: [&str; 3] = ["__DATE__", "__TIME__", "__TIMESTAMP__"];

/// `-Ddouble=float` is an old trick. A `-D` for any other name that is no macro renames it throughout.
const REDEFINED_KEYWORDS: [&str; 4] = ["double", "float", "int", "long"];

/// What is asked of a name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    Code,
    /// Its value in an `#if`.
    Value,
    /// Whether it is a macro.
    Defined,
}

/// Collects the tests for one function.
pub struct Collector<'a> {
    history: &'a History<'a>,
    /// The lines of the function in the main file.
    function: RangeInclusive<u32>,
    pending: Vec<(String, Place, Use)>,
    followed: BTreeSet<(String, Place, Use)>,
    held: BTreeSet<Place>,
    /// The tokens met so far, and the places at which a macro joins tokens.
    words: BTreeSet<String>,
    joins: BTreeSet<Place>,
    /// Where each condition comes from, its text, and the main file's line at which it is tested if
    /// that is not the function's.
    conditions: BTreeSet<(Place, usize, String, Option<u32>)>,
    found: Assumptions,
    /// The lines of a header could not be matched with its branches.
    is_lost: bool,
}

impl<'a> Collector<'a> {
    pub fn new(history: &'a History<'a>, function: RangeInclusive<u32>) -> Self {
        let (pending, followed, held, words, joins, conditions, found) = Default::default();
        Self { history, function, pending, followed, held, words, joins, conditions, found, is_lost: false }
    }

    fn site(&self) -> Place {
        vec![*self.function.start()]
    }

    /// Keeps the meaning of a word of the user's code.
    pub fn word(&mut self, word: &str, place: &[u32]) {
        if !self.words.contains(word) {
            self.words.insert(word.to_owned());
        }
        if self.history.changes.contains_key(word) || CLOCKS.contains(&word) {
            self.pending.push((word.to_owned(), place.to_vec(), Use::Code));
        } else if REDEFINED_KEYWORDS.contains(&word) {
            self.conditions.insert((Place::new(), 0, format!("!defined({word})"), None));
        }
    }

    /// Keeps a line in, or out, as it is in this build. A directive that is reached always shows in
    /// the output, but code may expand to nothing, or be reported on the line of a macro around it.
    pub fn hold(&mut self, place: &[u32], is_code: bool) {
        let (path, line) = split(place);
        let Some(inclusion) = self.history.inclusions.get(path).filter(|_| self.held.insert(place.to_vec())) else {
            return;
        };
        if !path.is_empty() {
            self.hold(path, false);
        }
        let Some(text) = &inclusion.text else { return };
        let branches = text.branches_at(line);
        self.is_lost |= !path.is_empty() && text.is_renumbered && !text.layout.conditionals.is_empty();
        for (depth, branch) in branches.iter().enumerate() {
            let at = |branch: &Branch| join(path, text.directives_of(branch).next().map_or(0, |it| text.line_of(it)));
            let holds_function = [self.function.start(), self.function.end()].map(|line| branch.lines.contains(line));
            match text.alternatives(branch).find(|it| inclusion.shows(it)) {
                _ if path.is_empty() && holds_function == [true; 2] => {}
                _ if !path.is_empty() && text.is_include_guard(branch) => {}
                Some(taken) => {
                    tests(text, taken).into_iter().enumerate().for_each(|(nth, test)| self.test(test, at(branch), nth));
                    if taken.position != branch.position {
                        return;
                    }
                }
                None => {
                    let all: Vec<String> = branches[depth..].iter().flat_map(|inner| tests(text, inner)).collect();
                    let test = negation(&conjunction(&all));
                    return if is_code { self.pin(&test, &at(branch)) } else { self.test(test, at(branch), 0) };
                }
            }
        }
    }

    /// Requires `test`, which holds at `place`.
    fn test(&mut self, test: String, place: Place, nth: usize) {
        match self.line_for(&test, &place) {
            _ if names(&test).next().is_none() => {}
            Some(line) => drop(self.conditions.insert((place, nth, test, line))),
            None => self.pin(&test, &place),
        }
    }

    /// Where `test` means what it does at `place`: at the function, or on an earlier line.
    fn line_for(&self, test: &str, place: &[u32]) -> Option<Option<u32>> {
        if self.history.is_same_at(test, place, &self.site()) {
            return Some(None);
        }
        let is_before = (1..*self.function.start()).contains(&place[0]);
        (is_before && self.history.is_same_at(test, place, &place[..1])).then_some(Some(place[0]))
    }

    /// Keeps the outcome of `test` by keeping the meaning of each name in it.
    fn pin(&mut self, test: &str, place: &[u32]) {
        let mut usage = Use::Value;
        for name in names(test).map(|name| name.text) {
            if name != "defined" && !name.starts_with("__has_") {
                self.pending.push((name.to_owned(), place.to_vec(), usage));
            }
            usage = if name == "defined" { Use::Defined } else { Use::Value };
        }
    }

    fn follow(&mut self, name: &str, place: &[u32], usage: Use) -> Result<(), Refusal> {
        if CLOCKS.contains(&name) {
            return Err(Refusal::new(0, format!("a copy of its code would freeze {name}")));
        }
        let history = self.history;
        let skipped = history.around(name, place).0.iter().rev().take_while(|change| change.skipped);
        skipped.for_each(|change| self.hold(&change.place, false));
        let change = history.in_force(name, place);
        let (author, definition) = change.map_or((Author::System, None), |it| (it.author, it.definition));
        if let Some(change) = change.filter(|_| author == Author::User) {
            self.hold(&change.place, false);
        } else if usage != Use::Code || (author == Author::CommandLine && definition.is_some()) {
            self.definedness(name, place, definition.is_some());
        }
        let (Some(change), Some(definition)) = (change, definition) else { return Ok(()) };
        let lasts = history.is_same_at(name, place, &self.site());
        let number = history.expand(name, place).and_then(|text| integer(&text)).filter(|_| lasts);
        let number = number.filter(|_| usage != Use::Defined && (author != Author::CommandLine || usage == Use::Value));
        // A header of the user's may be generated anew for each build, as `config.h` is.
        if let Some(number) = number.filter(|_| author != Author::User || change.place.len() > 1) {
            self.conditions.insert((vec![u32::MAX], 0, format!("({name}) == {number}"), None));
        }
        match author {
            Author::User if usage == Use::Defined => {}
            Author::User => self.definition(definition, place, usage),
            Author::CommandLine if usage == Use::Defined || number.is_some() => {}
            Author::CommandLine => self.expansion(name, definition, place).ok_or_else(|| {
                let what = "cannot be checked in another build; define it in the file";
                Refusal::new(0, format!("the macro '{name}' from the command line {what}"))
            })?,
            Author::System if name == "assert" => {
                self.pending.push(("NDEBUG".to_owned(), change.place.clone(), Use::Defined));
            }
            // Where the system lacks it, the user's own definition would step in unseen.
            Author::System if usage == Use::Defined && !lasts => drop(self.expansion(name, definition, place)),
            Author::System => {}
        }
        Ok(())
    }

    /// Requires that the outside still defines `name`, or still does not.
    fn definedness(&mut self, name: &str, place: &[u32], defined: bool) {
        let test = format!("{}defined({name})", if defined { "" } else { "!" });
        let holds_at = |line: u32| self.history.definition(name, &[line]).is_some() == defined;
        let earlier = Some(place[0].min(*self.function.start()).max(1)).filter(|line| holds_at(*line));
        let earlier = earlier.map(|line| Some(line).filter(|line| line < self.function.start()));
        if let Some(line) = self.line_for(&test, place).or(earlier) {
            self.conditions.insert((Place::new(), 0, test, line));
        }
    }

    /// Follows the names in the definition of one of the user's macros.
    fn definition(&mut self, definition: &str, place: &[u32], usage: Use) {
        let (params, body) = parts(definition);
        if usage == Use::Value {
            return self.pin(body, place);
        }
        for token in Lexer::new(body).filter(|token| names(params).all(|param| param.text != token.text)) {
            self.word(token.text, place);
        }
        if Lexer::new(body).any(|token| token.text == "##") {
            self.joins.insert(place.to_vec());
        }
    }

    /// Follows each macro whose name `##` could have made: one that starts and ends with words in use.
    fn follow_joined(&mut self) {
        let history = self.history;
        let is_part = |part: Option<&str>| part.is_some_and(|part| self.words.contains(part));
        let is_joined = |name: &str| {
            (1..name.len()).any(|at| is_part(name.get(..at))) && (1..name.len()).any(|at| is_part(name.get(at..)))
        };
        let names = history.changes.keys().filter(|name| !self.joins.is_empty() && is_joined(name));
        let uses = names.flat_map(|name| self.joins.iter().map(|place| (name.to_string(), place.clone(), Use::Code)));
        self.pending = uses.filter(|item| !self.followed.contains(item)).collect();
        self.pending.sort();
    }

    /// Has the compiler compare the text of a macro, at the function, with what it is here.
    fn expansion(&mut self, name: &str, definition: &str, place: &[u32]) -> Option<()> {
        let (params, body) = parts(definition);
        let text = self.history.expand(body, place)?;
        let site = self.site();
        let same =
            self.history.definition(name, &site) == Some(definition) && self.history.expand(body, &site)? == text;
        let plain = !params.contains("...") && self.history.expand(params, place)? == params;
        (same && plain).then(|| drop(self.found.expansions.insert(format!("{name}{params}"), text)))
    }

    pub fn finish(mut self) -> Result<Assumptions, Refusal> {
        while let Some(item) = self.pending.pop() {
            if self.followed.insert(item.clone()) {
                self.follow(&item.0, &item.1, item.2)?;
            }
            if self.pending.is_empty() {
                self.follow_joined();
            }
        }
        if self.is_lost {
            return Err(Refusal::new(0, "it uses a header in which #line hides the branches that #if took"));
        }
        let Some(main) = self.history.text(&[]) else { return Ok(self.found) };
        let mut seen = BTreeSet::new();
        for (_, _, test, line) in self.conditions.iter().filter(|(_, _, test, line)| seen.insert((test, line))) {
            let list = match line {
                Some(line) => self.found.earlier.entry(main.start_of(*line)).or_default(),
                None => &mut self.found.conditions,
            };
            list.push(test.clone());
        }
        Ok(self.found)
    }
}

/// The parameters, with their parentheses, and the body of a definition.
fn parts(definition: &str) -> (&str, &str) {
    definition.split_at(definition.find(')').filter(|_| definition.starts_with('(')).map_or(0, |close| close + 1))
}

/// The value of a small decimal or hexadecimal literal, perhaps negated or in parentheses.
fn integer(text: &str) -> Option<i32> {
    let text = text.trim();
    if let Some(inner) = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
        return integer(inner);
    }
    match text.strip_prefix("0x") {
        Some(digits) => i32::from_str_radix(digits, 16).ok().filter(|_| !digits.contains(['+', '-'])),
        None => text.parse().ok().filter(|value: &i32| value.to_string() == text),
    }
}

/// What must hold for `branch` to be taken, once its `#if` is reached.
fn tests(text: &Text, branch: &Branch) -> Vec<String> {
    let spell = |directive: &Directive| {
        let defined = || format!("defined({})", names(&directive.text).next().map_or("", |name| name.text));
        match directive.name.as_str() {
            "ifdef" | "elifdef" => Some(defined()),
            "ifndef" | "elifndef" => Some(negation(&defined())),
            "if" | "elif" => Some(directive.text.clone()),
            _ => None,
        }
    };
    let earlier = text.directives_of(branch).take(branch.position).filter_map(spell).map(|test| negation(&test));
    earlier.chain(text.directives_of(branch).nth(branch.position).and_then(spell)).collect()
}

fn is_definedness(test: &str) -> bool {
    let name = test.strip_prefix('!').unwrap_or(test).strip_prefix("defined(").and_then(|it| it.strip_suffix(')'));
    name.is_some_and(|name| Lexer::new(name).count() == 1)
}

fn negation(test: &str) -> String {
    match test.strip_prefix('!') {
        _ if !is_definedness(test) => format!("!({test})"),
        Some(positive) => positive.to_owned(),
        None => format!("!{test}"),
    }
}

fn conjunction(tests: &[String]) -> String {
    let operand =
        |test: &String| if tests.len() == 1 || is_definedness(test) { test.clone() } else { format!("({test})") };
    tests.iter().map(operand).collect::<Vec<_>>().join(" && ")
}
