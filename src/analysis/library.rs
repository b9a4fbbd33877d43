//! What the functions of the C library and the compiler's builtins do.

use crate::ir::{Unit, Var};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Library {
    /// The result depends on the arguments alone.
    Constant,
    /// As `Constant`, but a bad argument may set `errno`.
    Math,
    /// Reads through its pointer arguments.
    Reads,
    /// Writes through its first argument and reads through the others.
    Writes,
    /// `malloc` and `calloc`.
    Allocates,
    Frees,
    /// Ends the program, as a failed assertion does.
    Aborts,
    /// Depends on the frame that calls it, which therefore cannot be copied.
    Frame,
}

const EXACT: &str = "fabs fmin fmax floor ceil trunc round copysign creal cimag conj inf huge_val";
const MATH: &str = "sqrt cbrt hypot pow exp exp2 expm1 log log2 log10 log1p sin cos tan asin acos atan atan2 sinh cosh \
                    tanh asinh acosh atanh erf erfc tgamma fmod remainder fma fdim ldexp scalbn lround llround cexp clog \
                    cpow csqrt cabs carg csin ccos";
const CONSTANT: &str = "abs labs llabs imaxabs expect popcount popcountl popcountll parity parityl parityll clz clzl clzll \
                        ctz ctzl ctzll ffs ffsl ffsll bswap16 bswap32 bswap64 isnan isinf isinf_sign isfinite signbit \
                        isgreater isless complex";
/// These read only the locale's tables.
const CHARACTERS: &str = "isalnum isalpha isdigit islower isupper isspace ispunct isxdigit tolower toupper \
                          __ctype_b_loc __ctype_tolower_loc __ctype_toupper_loc";
const FRAME: &str = "alloca setjmp _setjmp sigsetjmp __sigsetjmp vfork getcontext return_address frame_address constant_p \
                     object_size dynamic_object_size va_start va_arg_pack LINE FUNCTION FILE";

/// `None` for a function of the user's, and for one that may do anything.
pub fn library(unit: &Unit, function: &Var) -> Option<Library> {
    if !unit.library.contains(function) {
        return None;
    }
    let name = function.name().strip_prefix("__builtin_").unwrap_or(function.name());
    let among = |names: &str, name: &str| names.split_whitespace().any(|known| known == name);
    let in_any_precision = |names| among(names, name) || name.strip_suffix(['f', 'l']).is_some_and(|n| among(names, n));
    Some(match name {
        "strlen" | "strnlen" | "strcmp" | "strncmp" | "memcmp" | "strchr" | "strrchr" | "memchr" => Library::Reads,
        _ if among(CHARACTERS, name) => Library::Reads,
        "memcpy" | "memmove" | "memset" => Library::Writes,
        "malloc" | "calloc" => Library::Allocates,
        "free" => Library::Frees,
        "__assert_fail" | "__assert_rtn" | "abort" | "trap" | "unreachable" => Library::Aborts,
        _ if among(CONSTANT, name) || in_any_precision(EXACT) => Library::Constant,
        _ if in_any_precision(MATH) => Library::Math,
        _ if among(FRAME, name) => Library::Frame,
        _ => return None,
    })
}
