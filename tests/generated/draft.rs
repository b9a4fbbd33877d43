//! A program being written: random choices, and templates of C to put them in.
//!
//! In a template, `@name` stands for what was last set under that name, which may be a template itself,
//! and `$` for a suffix that keeps the programs of a batch apart.

use std::collections::BTreeMap;

/// The share of programs, in percent, that get a near miss.
const NEAR_MISSES: usize = 35;

pub struct Draft {
    seed: u64,
    random: fastrand::Rng,
    names: BTreeMap<String, String>,
    text: String,
}

impl Draft {
    pub fn new(seed: u64) -> Self {
        let mut draft =
            Self { seed, random: fastrand::Rng::with_seed(seed), names: BTreeMap::new(), text: String::new() };
        draft.emit("static unsigned long effects$;");
        draft
    }

    /// A number from `low` to `high`.
    pub fn between(&mut self, low: usize, high: usize) -> usize {
        self.random.u32(low as u32..=high as u32) as usize
    }

    pub fn chance(&mut self, percent: usize) -> bool {
        self.between(1, 100) <= percent
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.between(0, choices.len() - 1)].clone()
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        self.random.shuffle(items);
    }

    /// One of `misses` now and then, named in a comment; otherwise the empty string.
    pub fn near_miss(&mut self, misses: &[&'static str]) -> &'static str {
        if !self.chance(NEAR_MISSES) {
            return "";
        }
        let miss = self.pick(misses);
        self.emit(&format!("/* Near miss: {miss}. */"));
        miss
    }

    pub fn set(&mut self, name: &str, value: impl ToString) {
        self.names.insert(name.to_owned(), value.to_string());
    }

    /// Sets `name` to `yes` if `condition` holds, and to nothing otherwise.
    pub fn set_if(&mut self, name: &str, condition: bool, yes: &str) {
        self.set(name, if condition { yes } else { "" });
    }

    /// Sets `name` to one of `choices`, and returns that one.
    pub fn choose<'a>(&mut self, name: &str, choices: &[&'a str]) -> &'a str {
        let choice = self.pick(choices);
        self.set(name, choice);
        choice
    }

    /// Sets `name` to a number from `low` to `high`, and returns it.
    pub fn number(&mut self, name: &str, low: usize, high: usize) -> usize {
        let number = self.between(low, high);
        self.set(name, number);
        number
    }

    pub fn expand(&self, template: &str) -> String {
        let mut pieces = template.split('@');
        let mut text = pieces.next().unwrap().to_owned();
        for piece in pieces {
            let (name, rest) = piece.split_at(piece.find(|c: char| !c.is_alphanumeric()).unwrap_or(piece.len()));
            text += &self.expand(self.names.get(name).unwrap_or_else(|| panic!("@{name} is not set in {template}")));
            text += rest;
        }
        text
    }

    /// Appends a template. Its lines lose their indentation, and blank ones go.
    pub fn emit(&mut self, template: &str) {
        let text = self.expand(template).replace('$', &format!("_{}", self.seed));
        self.text.extend(text.lines().map(str::trim).filter(|line| !line.is_empty()).flat_map(|line| [line, "\n"]));
    }

    /// Sets `@effect` to a statement that writes where the optimiser may not be looking, if `wanted`.
    /// Its order shows only if `ordered`, since C leaves the order of operands open.
    pub fn hidden_write(&mut self, wanted: bool, value: &str, ordered: bool) {
        self.set("value", value);
        let writes = [
            "effects$++;",
            "touch$(@value);",
            "{ unsigned long *counter = &effects$; *counter += @value; }",
            "effects$ = effects$ * 31 + @value;",
            "trace(@value);",
        ];
        let write = self.pick(&writes[..if ordered { 5 } else { 3 }]);
        if wanted && write.starts_with("touch") {
            self.emit("static void touch$(long by) { if (by % 3 == 0) effects$ += by + 1; }");
        }
        self.set_if("effect", wanted, write);
    }

    /// Ends the program with its driver: `body` runs once for each trial, with the size in `n`.
    pub fn drive(&mut self, body: &str, trials: &[(usize, &str)]) {
        self.set("body", body);
        let calls: Vec<_> = trials.iter().map(|(n, placing)| format!("trial({n}, {placing}), try$({n});")).collect();
        let zeros = if self.text.contains("fmin") { "zeros_are_alike = 1;\n" } else { "" };
        self.set("trials", zeros.to_owned() + &calls.join("\n"));
        self.emit(
            "/* basecase: skip */
            static void try$(int n) {
                @body
                trace(effects$);
            }
            static void run$(void) {
                @trials
            }",
        );
    }

    /// The text, indented by its braces.
    pub fn finish(self) -> String {
        let mut depth = 0;
        let indented = |line: &str| {
            let indent = depth - usize::from(line.starts_with('}'));
            depth = depth + line.matches('{').count() - line.matches('}').count();
            format!("{}{line}\n", "    ".repeat(indent))
        };
        self.text.lines().map(indented).collect()
    }
}

/// Trials at these sizes in which no arrays overlap.
pub fn apart(sizes: &[usize]) -> Vec<(usize, &'static str)> {
    sizes.iter().map(|&size| (size, "APART")).collect()
}
