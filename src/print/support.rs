//! What generated code needs around it: macros that hide the differences between compilers,
//! defined once at the top of the file, and a preamble of declarations before each set of helpers.

use super::printer::Printer;
use crate::ir::{Expr, Intrinsic, Type};
use std::collections::BTreeSet;

/// Collected while printing.
#[derive(Clone, Default)]
pub struct Needs {
    /// Keys of [`MACROS`].
    pub macros: BTreeSet<&'static str>,
    /// Typedefs, declarations and macros for one rewrite, in the order in which they were asked for.
    pub preamble: Vec<String>,
    /// The text has GNU C from the user's own, which another compiler's headers would not have given.
    pub gnu: bool,
}

/// The shared macros. `@` stands for the prefix.
const MACROS: &[(&str, &str)] = &[
    (
        // Specialised code has constant conditions and unreachable branches, which draw warnings
        // that the user can do nothing about.
        "QUIET",
        r#"#if defined(__clang__)
#define @QUIET _Pragma("clang diagnostic push") _Pragma("clang diagnostic ignored \"-Weverything\"")
#define @LOUD _Pragma("clang diagnostic pop")
#elif defined(__GNUC__) && __GNUC__ >= 5
#define @PRAGMA(text) _Pragma(#text)
#define @NO(warning) @PRAGMA(GCC diagnostic ignored warning)
#define @QUIET _Pragma("GCC diagnostic push") @NO("-Wpragmas") \
%
#define @LOUD _Pragma("GCC diagnostic pop")
#else
#define @QUIET
#define @LOUD
#endif"#,
    ),
    (
        "INLINE",
        "#ifdef __GNUC__\n#define @INLINE __inline__ __attribute__((__always_inline__))\n#else\n#define @INLINE\n#endif",
    ),
    ("VECTOR", super::vector::MACROS),
    ("NOINLINE", "#ifdef __GNUC__\n#define @NOINLINE __attribute__((__noinline__))\n#else\n#define @NOINLINE\n#endif"),
    ("RESTRICT", "#ifdef __GNUC__\n#define @RESTRICT __restrict__\n#else\n#define @RESTRICT\n#endif"),
    (
        "UNROLL",
        r#"#if defined(__clang__)
#define @UNROLL _Pragma("clang loop unroll(full)")
#elif defined(__GNUC__) && __GNUC__ >= 8
#define @UNROLL _Pragma("GCC unroll 64")
#else
#define @UNROLL
#endif"#,
    ),
    (
        "FUNCTION",
        "#ifdef __clang__\n#define @FUNCTION(name, head) head\n#else\n#define @FUNCTION(name, head) name\n#endif",
    ),
    (
        // Once it has vectorised them, gcc 12 cancels a conversion to `float` against the one back to
        // `double`. Inlining makes such pairs. A factor that it cannot see is exact and still vectorises.
        "ROUNDED",
        "#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__clang__)
static __attribute__((__const__, __noipa__, __unused__)) float @ONE(void) { return 1; }
#define @ROUNDED(value) ((value) * @ONE())\n#else\n#define @ROUNDED(value) (value)\n#endif",
    ),
    (
        // True if `marker` joined with the first word of `value` is a macro that expands to `~, 1,`.
        "STARTS",
        "#ifdef __STDC_VERSION__\n#define @SECOND(first, second, ...) second\n#define @SPLIT(text) @SECOND(text, 0, ~)
#define @JOIN(marker, value) @SPLIT(marker##value)\n#define @STARTS(marker, value) @JOIN(marker, value)\n#endif",
    ),
    (
        "EXPANDS",
        "#ifdef __GNUC__\n#define @TEXT(tokens) #tokens
#define @EXPANDS(tokens, text) (__builtin_strcmp(@TEXT(tokens), text) == 0)
#else\n#define @EXPANDS(tokens, text) 0\n#endif",
    ),
];

/// What `QUIET` turns off in gcc, which has no name for all warnings.
const GCC_WARNINGS: &str = "pedantic long-long unused-parameter unused-variable unused-but-set-parameter \
    unused-but-set-variable unused-function unused-label unused-value unused-result uninitialized maybe-uninitialized \
    type-limits tautological-compare bool-compare bool-operation int-in-bool-context address sign-compare overflow \
    div-by-zero shift-count-negative shift-count-overflow shift-negative-value shift-overflow implicit-fallthrough \
    switch switch-unreachable return-type array-bounds stringop-overflow stringop-overread restrict nonnull \
    aggressive-loop-optimizations infinite-recursion missing-braces missing-field-initializers \
    incompatible-pointer-types pointer-sign absolute-value psabi deprecated-declarations conversion sign-conversion \
    float-conversion double-promotion float-equal cast-qual cast-align declaration-after-statement vla padded \
    jump-misses-init switch-default switch-enum bad-function-cast c++-compat redundant-decls nested-externs inline \
    duplicated-branches duplicated-cond logical-op null-dereference aggregate-return";

/// The definitions of the shared macros in `keys`.
pub fn definitions(keys: &BTreeSet<&str>, prefix: &str) -> String {
    let warnings: Vec<String> = GCC_WARNINGS.split(' ').map(|name| format!("@NO(\"-W{name}\")")).collect();
    let warnings: Vec<String> = warnings.chunks(3).map(|row| format!("    {}", row.join(" "))).collect();
    let wanted = MACROS.iter().filter(|(key, _)| keys.contains(key));
    wanted.map(|(_, text)| text.replace('%', &warnings.join(" \\\n")).replace('@', prefix) + "\n").collect()
}

impl Printer<'_> {
    /// The name of a shared macro, which the file will then define.
    pub fn support(&mut self, key: &'static str) -> String {
        self.needs.macros.insert(key);
        format!("{}{key}", self.prefix)
    }

    /// Puts `text` before the helpers of this rewrite, once. `@` stands for the prefix. Another
    /// rewrite in the file may ask for the same, so it must bear repeating.
    pub fn require(&mut self, text: &str) {
        let text = text.replace('@', self.prefix);
        if !self.needs.preamble.contains(&text) {
            self.needs.preamble.push(text);
        }
    }

    /// Prints between the marks that turn warnings off and on again.
    pub fn quietly(&mut self, print: impl FnOnce(&mut Self)) {
        let quiet = self.support("QUIET");
        self.line(&quiet);
        print(self);
        self.line(&format!("{}LOUD", self.prefix));
    }

    pub fn intrinsic(&mut self, which: &Intrinsic, args: &[Expr], result: &Type) -> String {
        let function = match which {
            Intrinsic::Malloc => self.library("malloc", "void *(malloc)(SIZE)"),
            Intrinsic::Calloc => self.library("calloc", "void *(calloc)(SIZE, SIZE)"),
            Intrinsic::Free => self.library("free", "void (free)(void *)"),
            Intrinsic::Memcpy => self.library("memcpy", "void *(memcpy)(void *, const void *, SIZE)"),
            Intrinsic::Memset => self.library("memset", "void *(memset)(void *, int, SIZE)"),
            Intrinsic::Memcmp => self.library("memcmp", "int (memcmp)(const void *, const void *, SIZE)"),
            Intrinsic::Errno => return self.errno(),
            Intrinsic::Named(name) => return self.named_constant(name, &args[0]),
            Intrinsic::Vector(op) => return self.vector_operation(*op, args, result),
        };
        let args: Vec<String> = args.iter().map(|arg| self.assigned(arg)).collect();
        format!("{function}({})", args.join(", "))
    }

    /// A function of the C library. No header is included for it, since a header's other names
    /// could collide with the user's.
    fn library(&mut self, name: &str, prototype: &str) -> String {
        let unit = self.taken.unit;
        if unit.non_functions.contains(name) || unit.defined.contains_key(name) {
            self.fail(format!("the new code needs the C library's '{name}', but the file defines its own"));
        }
        let prototype = prototype.replace("SIZE", &self.type_name(&unit.target.size_t()));
        let spelling = name.to_uppercase();
        self.require(&format!(
            "#ifdef __GNUC__\n#define @{spelling} __builtin_{name}\n#else\n{prototype};\n#define @{spelling} ({name})\n#endif"
        ));
        format!("{}{spelling}", self.prefix)
    }

    /// It is volatile, since gcc 12 forgets that a function which it has cloned may set `errno`.
    fn errno(&mut self) -> String {
        self.require(
            "#if !defined(errno) && defined(__linux__) && !defined(__ANDROID__)\nint *__errno_location(void);
#undef @ERRNO\n#define @ERRNO (*(volatile int *)__errno_location())\n#else\n#include <errno.h>\n#undef @ERRNO\n#define @ERRNO (*(volatile int *)&errno)\n#endif",
        );
        format!("{}ERRNO", self.prefix)
    }
}
