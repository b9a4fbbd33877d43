//! Compiler flags that change what a program means.

use crate::support::example::FIBONACCI;
use crate::support::{Run, Sandbox, clang};

const REAL: &str = "static double part(double x) { return x * 0.1; }\n\
                    long real(int n) { return n < 2 ? n : part(real(n - 1)) + real(n - 2); }\n";
const HELPED: &str = "unsigned leaf(int n) { return n; }\n\
                      unsigned helped(int n) { return n < 2 ? leaf(n) : helped(n - 1) + helped(n - 2); }\n";
const LIBRARY: &str = "#include <stdlib.h>\n\
                       unsigned size(int n) { return n < 2 ? abs(n) : size(n - 1) + size(n - 2); }\n";

/// The functions that are rewritten under these arguments, and all that was said.
fn rewritten(arguments: &str) -> (String, String) {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", [FIBONACCI, REAL, HELPED, LIBRARY].concat());
    sandbox.write("flags", "-O2 -fwrapv");
    sandbox.write("fast.h", "#pragma GCC optimize(\"O3\")\n");
    sandbox.write("wraps.h", "#pragma GCC optimize(\"O3,wrapv\")\n");
    let said = sandbox.shell(&format!("basecase a.c --explain {arguments}")).succeeds().stderr;
    let names: Vec<_> = said.split("rewrote '").skip(1).filter_map(|rest| rest.split('\'').next()).collect();
    (names.join(" "), said)
}

#[test]
fn a_flag_stops_the_rewrites_that_it_bears_on() {
    const ALL: &str = "fib real helped size";
    for (arguments, expected, reason) in [
        ("-- -O2 -fno-strict-aliasing -fPIE", ALL, ""),
        ("-- -fwrapv", "", "left 'fib' alone: -fwrapv gives overflow a meaning"),
        ("-- @flags", "", "-fwrapv"),
        ("--cc 'gcc -ftrapv'", "", "-ftrapv"),
        ("-- -fno-strict-overflow", "", "-fno-strict-overflow"),
        ("-- -fwrapv -fno-wrapv", ALL, ""),
        ("-- -include fast.h", ALL, ""),
        ("-- -include wraps.h", "", "-fwrapv"),
        ("-- -fshort-enums", "", "laid out"),
        ("-- -fpack-struct=2", "", "-fpack-struct=2"),
        ("-- -finstrument-functions", "", "every call"),
        ("-- --coverage", "", "--coverage counts"),
        ("-- -frounding-math", "fib helped size", "left 'real' alone: -frounding-math"),
        ("-- -fsingle-precision-constant", "fib helped size", "floating constants"),
        ("-- -fno-builtin", "fib real helped", "abs"),
        ("-- -fno-builtin-abs", "fib real helped", "abs"),
        ("-- -fno-builtin-malloc", ALL, ""),
        ("--cc gcc -- -fPIC", "fib real size", "make 'leaf' static"),
        ("--cc gcc -- -fPIC -fno-semantic-interposition", ALL, ""),
        ("--cc gcc -- -fPIC -fvisibility=hidden", ALL, ""),
    ] {
        let (names, said) = rewritten(arguments);
        assert!(names == expected && said.contains(reason), "{arguments}\n{said}");
    }
    if let Some(clang) = clang() {
        assert_eq!(rewritten(&format!("--cc {clang} -- -fPIC")).0, ALL);
        assert_eq!(rewritten(&format!("--cc {clang} -- -fPIC -fsemantic-interposition")).0, "fib real size");
    }
}

#[test]
fn freestanding_code_gets_no_allocation() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "long coins(long n) { return n < 12 ? n : coins(n / 2) + coins(n / 3) + coins(n / 4); }\n");
    let needs = |flags| sandbox.shell(&format!("basecase cc gcc {flags} -c a.c && nm -u a.o")).succeeds().stdout;
    assert!(needs("").contains("alloc"));
    assert!(!needs("-ffreestanding").contains("alloc"));
}

#[test]
fn the_launcher_compiles_the_original_under_such_a_flag() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", FIBONACCI);
    for flag in ["-fwrapv", "--coverage -frandom-seed=1"] {
        let line = format!("gcc {flag} -c a.c && mv a.o plain.o && basecase cc gcc {flag} -c a.c && cmp a.o plain.o");
        assert_eq!(sandbox.shell(&line).succeeds().stderr, "");
    }
}

#[test]
fn a_file_that_gcc_12_miscompiles_as_it_is_written_is_left_alone() {
    let sandbox = Sandbox::new();
    let is_affected = sandbox.shell("gcc -dumpversion").succeeds().stdout.starts_with("12");
    sandbox
        .write("a.c", [FIBONACCI, "double fade(int n, float x) { return n ? fade(n - 1, x * 0.7) : x; }\n"].concat());
    let expected = if is_affected { "can miscompile the float arguments of 'fade'" } else { "rewrote 'fib'" };
    sandbox.shell("basecase a.c --explain --cc gcc -- -O3").fails(0, expected);
    sandbox.shell("basecase a.c --cc gcc -- -O3 -fno-tree-slp-vectorize").fails(0, "rewrote 'fib'");
}

#[test]
fn complex_products_are_left_alone_where_gcc_fuses_them_against_orders() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.c",
        "void scale(double *z, double re, double im, int n) {
             if (n == 1) {
                 double x = z[0] * re - z[1] * im, y = z[1] * re + z[0] * im;
                 z[0] = x, z[1] = y;
             } else {
                 scale(z, re, im, n / 2), scale(z + n / 2 * 2, re, im, n - n / 2);
             }
         }\n",
    );
    for flags in ["-O3 -march=native -ffp-contract=off", "-O3 -march=native -ffp-contract=off -fno-tree-vectorize"] {
        let said = sandbox.shell(&format!("basecase a.c -o b.c --explain --cc gcc -- {flags}")).succeeds().stderr;
        let fuses = sandbox.shell(&format!("gcc -S -o - {flags} b.c")).succeeds().stdout.contains("vfmaddsub");
        assert!(said.contains("in spite of -ffp-contract=off") || (said.contains("rewrote") && !fuses), "{said}");
        assert!(said.contains("rewrote") || !flags.ends_with("-fno-tree-vectorize"), "{said}");
    }
}
