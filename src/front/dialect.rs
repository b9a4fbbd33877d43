//! What the predefined macros say about the target and about which names are keywords.

use crate::ir::{Rank, Target};
use foldhash::HashMap;

/// The latest replacement text of every macro seen so far.
#[derive(Default)]
pub struct Macros<'a>(pub HashMap<&'a str, &'a str>);

impl Macros<'_> {
    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn text(&self, name: &str) -> &str {
        self.0.get(name).copied().unwrap_or_default()
    }

    pub fn number(&self, name: &str) -> Option<u32> {
        self.text(name).trim_end_matches('L').parse().ok()
    }

    /// Whether an enum takes the narrowest type that holds its values.
    pub fn has_short_enums(&self) -> bool {
        self.number("__ARM_SIZEOF_MINIMAL_ENUM") == Some(1)
    }

    /// The one spelling of the keyword `word`, if it is one. No dialect takes that spelling for a name.
    pub fn keyword<'w>(&self, word: &'w str) -> Option<&'w str> {
        let since = |version| self.number("__STDC_VERSION__").is_some_and(|standard| standard >= version);
        Some(match word {
            "auto" | "break" | "case" | "char" | "const" | "continue" | "default" | "do" | "double" | "else"
            | "enum" | "extern" | "float" | "for" | "goto" | "if" | "int" | "long" | "register" | "return"
            | "short" | "signed" | "sizeof" | "static" | "struct" | "switch" | "typedef" | "union" | "unsigned"
            | "void" | "volatile" | "while" | "_Alignof" | "_Atomic" | "_Bool" | "_Complex" | "_Generic"
            | "_Static_assert" | "_Thread_local" | "__auto_type" | "__int128" | "__label__" | "__real__"
            | "__imag__" | "__alignof__" => word,
            "restrict" if since(199901) => "__restrict__",
            "inline" if since(199901) || !self.has("__STRICT_ANSI__") => "__inline__",
            "asm" if !self.has("__STRICT_ANSI__") => "__asm__",
            "typeof" if since(202311) || !self.has("__STRICT_ANSI__") => "__typeof__",
            "bool" if since(202311) => "_Bool",
            "alignof" if since(202311) => "_Alignof",
            "static_assert" if since(202311) => "_Static_assert",
            "thread_local" if since(202311) => "_Thread_local",
            "__const" | "__const__" => "const",
            "__volatile" | "__volatile__" => "volatile",
            "__restrict" | "__restrict__" => "__restrict__",
            "__signed" | "__signed__" => "signed",
            "__inline" | "__inline__" => "__inline__",
            "__asm" | "__asm__" => "__asm__",
            "__typeof" | "__typeof__" => "__typeof__",
            "__complex" | "__complex__" => "_Complex",
            "__alignof" => "__alignof__",
            "__real" => "__real__",
            "__imag" => "__imag__",
            "__thread" => "_Thread_local",
            _ => return None,
        })
    }

    /// The target, or why it is not supported.
    pub fn target(&self) -> Result<Target, &'static str> {
        if self.has("__cplusplus") || self.has("__OBJC__") {
            return Err("this is compiled as C++ or Objective-C, and basecase reads only C");
        }
        let bits = |name| self.number(name).map(|bytes| bytes.saturating_mul(8));
        let narrow = self.has("__i386__") || self.has("__arm__") || self.has("__ILP32__");
        let pointer_bits = bits("__SIZEOF_POINTER__").unwrap_or(if narrow { 32 } else { 64 });
        let long_bits = bits("__SIZEOF_LONG__").unwrap_or(if self.has("_WIN32") { 32 } else { pointer_bits });
        let expected = [
            ("__SIZEOF_SHORT__", 16),
            ("__SIZEOF_INT__", 32),
            ("__SIZEOF_LONG_LONG__", 64),
            ("__SIZEOF_FLOAT__", 32),
            ("__SIZEOF_DOUBLE__", 64),
            ("__SIZEOF_SIZE_T__", pointer_bits),
        ];
        if expected.iter().any(|(name, width)| bits(name).is_some_and(|found| found != *width))
            || self.number("__CHAR_BIT__").is_some_and(|width| width != 8)
            || [pointer_bits, long_bits].iter().any(|width| !matches!(width, 32 | 64))
        {
            return Err("this target is not supported: int must have 32 bits, double 64, and pointers 32 or 64");
        }
        let size_rank = match self.text("__SIZE_TYPE__") {
            "" if pointer_bits == 32 => Rank::Int,
            "" => Rank::Long,
            spelling => [Rank::Int, Rank::Long, Rank::LongLong][spelling.matches("long").count().min(2)],
        };
        Ok(Target {
            char_signed: !self.has("__CHAR_UNSIGNED__"),
            long_bits,
            pointer_bits,
            long_double_bytes: self.number("__SIZEOF_LONG_DOUBLE__").map_or(if narrow { 12 } else { 16 }, u64::from),
            size_rank,
            standard: self.number("__STDC_VERSION__").unwrap_or(0),
            excess_precision: match self.text("__FLT_EVAL_METHOD__") {
                "" => self.has("__i386__") && !self.has("__SSE2_MATH__"),
                method => !matches!(method, "0" | "16" | "32"),
            },
        })
    }
}
