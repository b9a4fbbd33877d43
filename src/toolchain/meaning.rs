//! Finds the flags that change what a program means.

use std::iter;

use crate::Options;
use crate::dialect::{Dialect, Interposition};

/// Flags that turn something on, those that turn it off again, and what it does. A final `=` stands for any value.
struct Switch(&'static [&'static str], &'static [&'static str], &'static str);

const OVERFLOW: &str = "gives overflow a meaning, and the rewrites assume that there is none";
const LAYOUT: &str = "changes how data is laid out";
const COUNTING: &str = "counts the lines and calls as they are written";
const ENVIRONMENT: &str = "makes floating point depend on its environment";

const FORBID_ALL: &[Switch] = &[
    Switch(&["-fwrapv", "-fno-strict-overflow"], &["-fno-wrapv"], OVERFLOW),
    Switch(&["-fwrapv-pointer"], &["-fno-wrapv-pointer"], OVERFLOW),
    Switch(&["-ftrapv"], &["-fno-trapv"], OVERFLOW),
    Switch(&["-fshort-enums"], &["-fno-short-enums"], LAYOUT),
    Switch(&["-fpack-struct", "-fpack-struct="], &["-fno-pack-struct"], LAYOUT),
    Switch(&["-fsso-struct="], &["-fsso-struct=native"], LAYOUT),
    Switch(&["-funsigned-bitfields", "-fno-signed-bitfields"], &["-fsigned-bitfields"], "changes the sign of fields"),
    Switch(&["-fexec-charset="], &["-fexec-charset=UTF-8", "-fexec-charset=utf-8"], "changes the characters' values"),
    Switch(
        &["-finstrument-functions", "-finstrument-functions-once", "-finstrument-functions-after-inlining"],
        &["-fno-instrument-functions"],
        "reports every call",
    ),
    Switch(&["--coverage", "-coverage", "-ftest-coverage"], &[], COUNTING),
    Switch(&["-fcoverage-mapping"], &["-fno-coverage-mapping"], COUNTING),
];

const FORBID_FLOATING: &[Switch] = &[
    Switch(&["-frounding-math"], &["-fno-rounding-math"], ENVIRONMENT),
    Switch(&["-fsignaling-nans"], &["-fno-signaling-nans"], ENVIRONMENT),
    Switch(&["-ffp-model=strict"], &["-ffp-model=precise", "-ffp-model=fast"], ENVIRONMENT),
    Switch(&["-ffp-exception-behavior="], &["-ffp-exception-behavior=ignore"], ENVIRONMENT),
    Switch(
        &["-fsingle-precision-constant", "-cl-single-precision-constant"],
        &["-fno-single-precision-constant"],
        "changes the type of floating constants",
    ),
];

/// `options`, restricted to what is sound for a file that is compiled with these `flags` and `defines` these macros.
pub fn restrict(options: &Options, flags: &[String], preprocessed: &[u8], defines: impl Fn(&str) -> bool) -> Options {
    // A pragma holds for a part of the file, so none undoes another, or a flag.
    let pragmas = pragma_flags(preprocessed);
    let first_reason = |switches: &[Switch]| {
        let reason = |flags, Switch(on, off, effect): &Switch| Some(format!("{} {effect}", in_force(flags, on, off)?));
        iter::once(flags).chain(pragmas.chunks(1)).find_map(|flags| switches.iter().find_map(|it| reason(flags, it)))
    };
    let is_freestanding = in_force(flags, &["-ffreestanding", "-fno-hosted"], &["-fhosted"]).is_some();
    let dialect = Dialect {
        forbids_all: first_reason(FORBID_ALL),
        forbids_floating: first_reason(FORBID_FLOATING),
        no_builtins: is_freestanding || in_force(flags, &["-fno-builtin"], &["-fbuiltin"]).is_some(),
        not_builtin: flags.iter().filter_map(|flag| flag.strip_prefix("-fno-builtin-")).map(Into::into).collect(),
        drops_roundings: defines("__GNUC__ 12")
            && in_force(flags, &["-O3", "-Ofast"], &["-O0", "-O", "-O1", "-O2", "-Os", "-Og", "-Oz"]).is_some()
            && in_force(flags, &["-fno-tree-slp-vectorize", "-fno-tree-vectorize"], &["-ftree-slp-vectorize"])
                .is_none(),
        fuses_regardless: false,
        interposition: interposition(flags, defines),
    };
    Options { dialect, heap: options.heap && !is_freestanding, ..options.clone() }
}

/// Whether the compiler is told not to fuse products with sums, but is one whose vectoriser may.
pub fn may_fuse_regardless(flags: &[String], defines: impl Fn(&str) -> bool) -> bool {
    let is_forbidden = in_force(flags, &["-ffp-contract=off"], &["-ffp-contract=on", "-ffp-contract=fast"]).is_some();
    is_forbidden && defines("__GNUC__ 12") && defines("__OPTIMIZE__") && defines("__FP_FAST_FMA")
}

/// The flags that lines such as `#pragma GCC optimize("O3,wrapv")` stand for.
fn pragma_flags(preprocessed: &[u8]) -> Vec<String> {
    let pragmas =
        preprocessed.split(|&byte| byte == b'\n').filter_map(|line| line.strip_prefix(b"#pragma GCC optimize"));
    let words = pragmas.flat_map(|rest| rest.split(|byte| b"(\", )".contains(byte))).map(String::from_utf8_lossy);
    words.map(|word| format!("-f{}", word.strip_prefix("-f").unwrap_or(&word))).collect()
}

/// In position-independent code gcc allows for interposition unless told not to, and clang only if told to.
fn interposition(flags: &[String], defines: impl Fn(&str) -> bool) -> Interposition {
    let is_shared = defines("__PIC__") && !defines("__PIE__") && defines("__ELF__");
    let asked = flags.iter().rev().find_map(|flag| match flag.as_str() {
        "-fsemantic-interposition" => Some(true),
        "-fno-semantic-interposition" => Some(false),
        _ => None,
    });
    if !is_shared || !asked.unwrap_or_else(|| !defines("__clang__")) {
        Interposition::None
    } else if in_force(flags, &["-fvisibility="], &["-fvisibility=default"]).is_some() {
        Interposition::Marked
    } else {
        Interposition::All
    }
}

/// The last flag of `on`, unless one of `off` follows it.
fn in_force<'a>(flags: &'a [String], on: &[&str], off: &[&str]) -> Option<&'a String> {
    let is_among = |flag: &str, names: &[&str]| {
        names.iter().any(|name| flag == *name || name.ends_with('=') && flag.starts_with(name))
    };
    flags.iter().rev().take_while(|flag| !is_among(flag, off)).find(|flag| is_among(flag, on))
}
