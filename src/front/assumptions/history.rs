//! What the preprocessor did: the files it entered, the branches it took, and each change of a macro.

use super::text::{Branch, Text, names};
use crate::front::layout;
use crate::front::tokens::{Region, Tokens};
use foldhash::HashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// The lines of the `#include`s that lead to a file, and then a line in it, so that places compare
/// in the order in which they are read. What comes before the main file stands on its line 0.
pub type Place = Vec<u32>;

/// Gives the bytes of a header, by the name that the compiler has for it.
pub type Headers<'a> = &'a dyn Fn(&str) -> Option<Vec<u8>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Author {
    /// The compiler or a system header.
    System,
    /// `-D`, `-U` or `-include`.
    CommandLine,
    User,
}

/// One reading of a file.
#[derive(Default)]
pub struct Inclusion {
    /// Absent for a system header.
    pub text: Option<Rc<Text>>,
    /// The lines that left something in the output.
    traces: BTreeSet<u32>,
}

impl Inclusion {
    /// False also for a branch that was taken and gave nothing.
    pub fn shows(&self, branch: &Branch) -> bool {
        self.traces.range(branch.lines.clone()).next().is_some()
    }
}

/// A `#define` or an `#undef`.
pub struct Change<'a> {
    pub place: Place,
    pub author: Author,
    /// What follows the name in a `#define` that took effect.
    pub definition: Option<&'a str>,
    /// It stands in a branch that was not taken.
    pub skipped: bool,
}

#[derive(Default)]
pub struct History<'a> {
    /// By the place of the `#include`.
    pub inclusions: BTreeMap<Place, Inclusion>,
    /// For each of the tokens' regions, its inclusion; `None` for the compiler's own definitions.
    regions: Vec<Option<Place>>,
    /// In the order of their places.
    pub changes: HashMap<Rc<str>, Vec<Change<'a>>>,
    /// The `#include`s in branches not taken whose file is the user's and was never read.
    pub skipped_includes: Vec<Place>,
}

fn is_file(region: &Region) -> bool {
    !matches!(&*region.file, "<built-in>" | "<command-line>" | "<command line>")
}

/// The inclusion of a place, and the line in it.
pub fn split(place: &[u32]) -> (&[u32], u32) {
    place.split_last().map_or((place, 0), |(line, inclusion)| (inclusion, *line))
}

pub fn join(inclusion: &[u32], line: u32) -> Place {
    [inclusion, &[line]].concat()
}

impl<'a> History<'a> {
    pub fn new(tokens: &Tokens<'a>, main: Text, headers: Headers) -> Self {
        let mut history = Self::default();
        history.read_inclusions(tokens.regions(), main, headers);
        let mut last = None;
        for token in (0..tokens.len()).map(|at| tokens.get(at)) {
            if last.replace((token.region, token.line)) != Some((token.region, token.line)) {
                history.trace(&history.place(tokens, token.region, token.line));
            }
        }
        for directive in &tokens.definitions {
            let (region, name) = (&tokens.regions()[directive.region as usize], directive.name);
            let place = history.place(tokens, directive.region, directive.line);
            let author = match history.inclusions.get(split(&place).0) {
                _ if &*region.file == "<built-in>" || (place[0] == 0 && name.starts_with("__")) => Author::System,
                Some(Inclusion { text: None, .. }) => Author::System,
                _ if place[0] == 0 => Author::CommandLine,
                _ => Author::User,
            };
            history.trace(&place);
            let change = Change { place, author, definition: directive.rest, skipped: false };
            history.changes.entry(name.into()).or_default().push(change);
        }
        history.read_skipped(tokens.regions());
        history.changes.values_mut().for_each(|changes| changes.sort_by(|a, b| a.place.cmp(&b.place)));
        history
    }

    fn read_inclusions(&mut self, regions: &[Region], main: Text, headers: Headers) {
        let mut texts = BTreeMap::new();
        let mut open = vec![Place::new()];
        self.inclusions.entry(Place::new()).or_default().text = Some(Rc::new(main));
        for (index, region) in regions.iter().enumerate() {
            open.truncate(region.depth + 1);
            if region.depth == open.len() {
                // Only the marker that returns from a header tells the line of its `#include`.
                let resumed = regions[index..].iter().find(|later| later.depth < region.depth);
                let place = match resumed.filter(|parent| is_file(parent) && is_file(region)) {
                    Some(parent) => join(&open[region.depth - 1], parent.saved_line(parent.line).saturating_sub(1)),
                    None => vec![0, index as u32],
                };
                let read = || (is_file(region) && !region.system).then(|| headers(&region.file)).flatten();
                let text = texts
                    .entry(&region.file)
                    .or_insert_with(|| read().map(|it| Rc::new(Text::new(&it, layout(&it, &[])))));
                self.inclusions.entry(place.clone()).or_default().text.clone_from(text);
                self.trace(&place);
                open.push(place);
            }
            self.regions.push(open.last().filter(|_| is_file(region)).cloned());
        }
    }

    fn trace(&mut self, place: &[u32]) {
        let (inclusion, line) = split(place);
        if let Some(inclusion) = self.inclusions.get_mut(inclusion) {
            inclusion.traces.insert(line);
        }
    }

    fn read_skipped(&mut self, regions: &[Region]) {
        let base_name = |path: &str| path.rsplit('/').next().unwrap_or_default().trim_matches('"').to_owned();
        let read: BTreeSet<String> = regions.iter().map(|region| base_name(&region.file)).collect();
        for (path, inclusion) in &self.inclusions {
            let Some(text) = &inclusion.text else { continue };
            for directive in &text.layout.directives {
                let line = text.line_of(directive);
                let branches = text.branches_at(line);
                let is_repeated = branches.first().is_some_and(|it| text.is_include_guard(it) && !inclusion.shows(it));
                if is_repeated || branches.last().is_none_or(|branch| inclusion.shows(branch)) {
                    continue;
                }
                let place = join(path, line);
                match (directive.name.as_str(), names(&directive.text).next()) {
                    ("define" | "undef", Some(name)) => {
                        let change = Change { place, author: Author::User, definition: None, skipped: true };
                        self.changes.entry(name.text.into()).or_default().push(change);
                    }
                    ("include", _) if directive.text.starts_with('<') || read.contains(&base_name(&directive.text)) => {
                    }
                    ("include", _) => self.skipped_includes.push(place),
                    _ => {}
                }
            }
        }
    }

    /// The text of an inclusion, unless it is the system's.
    pub fn text(&self, inclusion: &[u32]) -> Option<&Text> {
        self.inclusions.get(inclusion)?.text.as_deref()
    }

    /// The place of a line as the compiler reports it.
    pub fn place(&self, tokens: &Tokens, region: u32, line: u32) -> Place {
        let line = tokens.regions()[region as usize].saved_line(line);
        self.regions[region as usize].as_ref().map_or_else(|| vec![0], |inclusion| join(inclusion, line))
    }

    /// The changes of a macro, taken or not, up to `place` and after it.
    pub fn around(&self, name: &str, place: &[u32]) -> (&[Change<'a>], &[Change<'a>]) {
        let changes = self.changes.get(name).map_or(&[][..], Vec::as_slice);
        changes.split_at(changes.partition_point(|change| *change.place <= *place))
    }

    /// The change that decides what `name` means at `place`.
    pub fn in_force(&self, name: &str, place: &[u32]) -> Option<&Change<'a>> {
        self.around(name, place).0.iter().rfind(|change| !change.skipped)
    }

    pub fn definition(&self, name: &str, place: &[u32]) -> Option<&'a str> {
        self.in_force(name, place)?.definition
    }

    /// Whether no directive between the two places, taken or not, bears on what `text` expands to.
    pub fn is_same_at(&self, text: &str, one: &[u32], other: &[u32]) -> bool {
        let (mut pending, mut seen) = (vec![text], BTreeSet::new());
        while let Some(text) = pending.pop() {
            for name in names(text).map(|name| name.text).filter(|name| seen.insert(*name)) {
                if self.around(name, one).0.len() != self.around(name, other).0.len() {
                    return false;
                }
                pending.extend(self.definition(name, one));
            }
        }
        true
    }

    /// `text` with its macros expanded, if none of them takes arguments or joins tokens.
    pub fn expand(&self, text: &str, place: &[u32]) -> Option<String> {
        /// Ends cycles and exponential growth.
        const MOST_STEPS: usize = 256;
        let mut text = text.trim().to_owned();
        for _ in 0..MOST_STEPS {
            let next =
                names(&text).find_map(|name| Some((name.offset, name.text.len(), self.definition(name.text, place)?)));
            let Some((offset, length, definition)) = next else { return (!text.contains('#')).then_some(text) };
            if definition.starts_with('(') {
                return None;
            }
            text.replace_range(offset..offset + length, definition.trim());
        }
        None
    }
}
