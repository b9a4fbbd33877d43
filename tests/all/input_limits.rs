//! Input at and past the front end's limits gets an answer, within caps on memory and processor time.

use crate::support::{BASECASE, Ran, Run, Sandbox};
use std::fmt::Write;

const FIB: &str = "long fib(int n) { return n < 2 ? n : fib(n - 1) + fib(n - 2); }\n";

/// Runs basecase on `source` with 2 GiB of address space and 60 seconds. The compiler only
/// preprocesses, since it has limits of its own.
fn capped(source: &str) -> Ran {
    let sandbox = Sandbox::new();
    sandbox.write("input.c", source);
    sandbox.write("lenient", "case \"$*\" in *-fsyntax-only*) ;; *) exec gcc \"$@\" ;; esac\n");
    let script = "ulimit -v 2097152 && ulimit -t 60 && exec \"$0\" input.c -o out.c --explain --cc 'sh lenient'";
    sandbox.command("sh").args(["-c", script, BASECASE]).run()
}

/// The bodies of functions of `n` that nest about `depth` levels deep.
fn deep_bodies(depth: usize) -> Vec<String> {
    let nest = |open: &str, middle: &str, close: &str| [&open.repeat(depth), middle, &close.repeat(depth)].concat();
    vec![
        format!("n = {};", nest("(", "n", ")")),
        format!("n = {};", nest("~ ", "n", "")),
        format!("n = {};", nest("", "n", " ^ n")),
        format!("n = {};", nest("n > 9 ? 1 : ", "n", "")),
        nest("{", "n++;", "}"),
        nest("if (n > 9) ", "n--;", ""),
        format!("int x = {};", nest("{", "n", "}")),
        format!("int {};", nest("(", "x", ")")),
    ]
}

fn recursive_functions(bodies: &[String]) -> String {
    let function =
        |(at, body)| format!("int f{at}(int n) {{ {body} return n < 2 ? n : f{at}(n - 1) + f{at}(n - 2); }}\n");
    bodies.iter().enumerate().map(function).collect()
}

#[test]
fn nesting_past_the_limit_costs_only_that_function() {
    let depth = 20_000;
    let mut bodies = deep_bodies(depth);
    bodies.push(format!("n = {}n{};", "({ ".repeat(depth), "; })".repeat(depth)));
    bodies.push(format!("{}int x;{}", "struct { ".repeat(depth), " } x;".repeat(depth)));
    bodies.push(format!("{}int{} x;", "__typeof__(".repeat(depth), ")".repeat(depth)));
    bodies.push(format!("{}int{};", "void g(".repeat(depth), ")".repeat(depth)));
    let ran = capped(&(recursive_functions(&bodies) + FIB));
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    assert_eq!(ran.stderr.matches("it nests too deeply").count(), bodies.len(), "{}", ran.stderr);
    assert!(ran.stderr.contains("rewrote 'fib'"), "{}", ran.stderr);
}

#[test]
fn nesting_just_within_the_limit_goes_through_every_pass() {
    let ran = capped(&recursive_functions(&deep_bodies(980)));
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    assert!(!ran.stderr.contains("not understood") && !ran.stderr.contains("internal error"), "{}", ran.stderr);
}

#[test]
fn a_function_that_is_too_large_for_the_passes_is_left_alone() {
    let bodies = ["if (n == 99) return 0;".repeat(20_000), "for (int i = 0; i < n; i++) ".repeat(300) + ";"];
    let ran = capped(&recursive_functions(&bodies));
    for name in ["f0", "f1"] {
        let remark = format!("left '{name}' alone: it is too large");
        assert!(ran.code == Some(0) && ran.stderr.contains(&remark), "{}", ran.stderr);
    }
}

#[test]
fn declarations_that_double_at_each_step_are_refused() {
    let mut source = "typedef int T0; struct S0 { char c; }; enum { E0 = sizeof(struct S0) };\n".to_owned();
    for (old, new) in (0..60).zip(1..) {
        writeln!(source, "typedef void (*T{new})(T{old}, T{old}); struct S{new} {{ struct S{old} a, b; }};").unwrap();
        writeln!(source, "enum {{ E{new} = E{old} | E{old} }};").unwrap();
    }
    source += "void f(T60 t) {}\nvoid g(struct S60 *s) { *s = *s; }\nint h(void) { return E60; }\n";
    source += "int i(void) { static char a[] = {[2000000000] = 1}; return a[0]; }\n";
    let ran = capped(&source);
    for reason in ["a type is too complex", "a struct is too large", "enumerator", "too many elements"] {
        assert!(ran.code == Some(0) && ran.stderr.contains(reason), "{reason}: {}", ran.stderr);
    }
}

#[test]
fn a_file_that_is_too_large_is_refused() {
    let ran = capped(&format!("/*{}*/\n{FIB}", " ".repeat(64 << 20)));
    assert!(ran.code == Some(1) && ran.stderr.contains("the limit is 64 MiB"), "{}", ran.stderr);
}

#[test]
fn a_recursion_over_the_functions_of_other_files_is_turned_away_early() {
    let fill = |externals: &[&str]| {
        let declarations: String = externals.iter().map(|name| format!("void {name}(void);\n")).collect();
        let calls: String = externals.iter().map(|name| format!("{name}();")).collect();
        let body = format!(
            "if (n < 0) {{ {calls} }} else if (n == 1) *a = 1; else if (n) fill(a, n / 2), fill(a + n / 2, n - n / 2);"
        );
        capped(&format!("{declarations}void fill(int *a, int n) {{ {body} }}\n")).stderr
    };
    let (few, many) = (fill(&["p", "q", "r", "s"]), fill(&["p", "q", "r", "s", "t"]));
    assert!(few.contains("rewrote 'fill'"), "{few}");
    assert!(many.contains("calls too many other functions"), "{many}");
}
