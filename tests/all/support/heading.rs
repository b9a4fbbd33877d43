//! The lines `key: value` in the first comment of a program under `fixtures/programs`.

pub struct Heading(String);

impl Heading {
    pub fn of(text: &[u8]) -> Self {
        Self(String::from_utf8_lossy(text).split("*/").next().unwrap().to_owned())
    }

    pub fn lines(&self, key: &'static str) -> impl Iterator<Item = &str> {
        let value = move |line| str::trim_start_matches(line, [' ', '/', '*']).strip_prefix(key)?.strip_prefix(": ");
        self.0.lines().filter_map(value).map(str::trim)
    }

    pub fn words(&self, key: &'static str) -> Vec<&str> {
        self.lines(key).flat_map(str::split_whitespace).collect()
    }
}
