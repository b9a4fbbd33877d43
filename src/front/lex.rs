//! Cuts C text into preprocessing tokens. It serves the saved file and the preprocessed one alike.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Name,
    /// Never made here: which names are keywords depends on the dialect.
    Keyword,
    Number,
    Char,
    Str,
    Punct,
    /// The end of a logical line.
    Newline,
}

#[derive(Clone, Copy, Debug)]
pub struct Lexeme<'a> {
    pub kind: Kind,
    /// A digraph is given as the token it stands for.
    pub text: &'a str,
    pub offset: usize,
}

pub struct Lexer<'a> {
    text: &'a str,
    at: usize,
    /// The bytes of the comments that it has passed.
    pub comments: Vec<std::ops::Range<usize>>,
}

/// The offset of the first byte after any byte-order mark.
fn start(text: &str) -> usize {
    text.len() - text.strip_prefix('\u{feff}').unwrap_or(text).len()
}

pub fn line_starts(text: &str) -> Vec<usize> {
    let bytes = text.as_bytes();
    let ends_line = |at: &usize| bytes[*at] == b'\n' || bytes.get(at + 1) != Some(&b'\n');
    std::iter::once(start(text))
        .chain(memchr::memchr2_iter(b'\n', b'\r', bytes).filter(ends_line).map(|at| at + 1))
        .collect()
}

/// The length of the backslash and the line's end that start `bytes`, if they do.
pub fn continuation(bytes: &[u8]) -> Option<usize> {
    let after = bytes.strip_prefix(b"\\")?;
    let blanks = after.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
    match after[blanks..] {
        [b'\r', b'\n', ..] => Some(blanks + 3),
        [b'\r' | b'\n', ..] => Some(blanks + 2),
        _ => None,
    }
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: start(text), comments: Vec::new() }
    }

    /// Skips to the end of the physical line and returns what it passed.
    pub fn rest_of_line(&mut self) -> &'a str {
        let rest = &self.text[self.at..];
        let line = &rest[..rest.find('\n').unwrap_or(rest.len())];
        self.at += line.len();
        line.trim()
    }

    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    /// Skips a backslash that ends its line, if one stands here.
    fn skip_continuation(&mut self) -> bool {
        continuation(self.rest()).inspect(|length| self.at += length).is_some()
    }

    /// Skips `byte` if it comes next, continuations aside.
    fn skip_byte(&mut self, byte: u8) -> bool {
        while self.skip_continuation() {}
        let found = self.rest().first() == Some(&byte);
        self.at += usize::from(found);
        found
    }

    fn skip_comment(&mut self) -> bool {
        let start = self.at;
        self.at += 1;
        if self.skip_byte(b'*') {
            loop {
                self.at = memchr::memchr(b'*', self.rest()).map_or(self.text.len(), |star| self.at + star + 1);
                if self.skip_byte(b'/') || self.rest().is_empty() {
                    break;
                }
            }
        } else if self.skip_byte(b'/') {
            while !matches!(self.rest(), [] | [b'\n' | b'\r', ..]) {
                self.at += usize::from(!self.skip_continuation());
            }
        } else {
            self.at = start;
            return false;
        }
        self.comments.push(start..self.at);
        true
    }

    /// A literal that is not closed ends with its line, as an apostrophe under `#if 0` does.
    fn quoted(&mut self, quote: u8) -> Kind {
        self.at += 1;
        while !self.skip_byte(quote) {
            match self.rest() {
                [] | [b'\n' | b'\r', ..] => return Kind::Punct,
                [b'\\', _, ..] => self.at += 2,
                _ => self.at += 1,
            }
        }
        if quote == b'"' { Kind::Str } else { Kind::Char }
    }

    fn number(&mut self) -> Kind {
        loop {
            match self.rest() {
                [b'e' | b'E' | b'p' | b'P', b'+' | b'-', ..] => self.at += 2,
                [b'\'', next, ..] if next.is_ascii_hexdigit() => self.at += 1,
                [byte, ..] if is_word(*byte) || *byte == b'.' => self.at += 1,
                _ => return Kind::Number,
            }
        }
    }

    fn word(&mut self) -> Kind {
        let rest = self.rest();
        let length = rest.iter().position(|byte| !is_word(*byte)).unwrap_or(rest.len());
        self.at += length;
        match (&rest[..length], rest.get(length)) {
            (b"L" | b"u" | b"U" | b"u8", Some(quote @ (b'"' | b'\''))) => self.quoted(*quote),
            _ => Kind::Name,
        }
    }

    fn punctuator(&mut self) -> Kind {
        self.at += match self.rest() {
            [b'.', b'.', b'.', ..] | [b'<', b'<', b'=', ..] | [b'>', b'>', b'=', ..] => 3,
            [b'-' | b':' | b'%', b'>', ..] | [b'<', b':' | b'%', ..] | [b'%', b':', ..] => 2,
            [first @ (b'+' | b'-' | b'<' | b'>' | b'&' | b'|' | b'#'), second, ..] if first == second => 2,
            [b'+' | b'-' | b'*' | b'/' | b'%' | b'&' | b'|' | b'^' | b'<' | b'>' | b'=' | b'!', b'=', ..] => 2,
            _ => 1,
        };
        Kind::Punct
    }
}

impl<'a> Iterator for Lexer<'a> {
    type Item = Lexeme<'a>;

    fn next(&mut self) -> Option<Lexeme<'a>> {
        loop {
            let offset = self.at;
            let kind = match *self.rest() {
                [] => return None,
                [b' ' | b'\t' | 0 | 0x0b | 0x0c, ..] | [b'\r', b'\n', ..] => {
                    self.at += 1;
                    continue;
                }
                [b'\\', ..] if self.skip_continuation() => continue,
                [b'/', ..] if self.skip_comment() => continue,
                [b'\n' | b'\r', ..] => {
                    self.at += 1;
                    Kind::Newline
                }
                [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => self.number(),
                [quote @ (b'"' | b'\''), ..] => self.quoted(quote),
                [byte, ..] if is_word(byte) => self.word(),
                _ => self.punctuator(),
            };
            let text = match &self.text[offset..self.at] {
                "<%" => "{",
                "%>" => "}",
                "<:" => "[",
                ":>" => "]",
                "%:" => "#",
                text => text,
            };
            return Some(Lexeme { kind, text, offset });
        }
    }
}
