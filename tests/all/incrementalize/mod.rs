//! The incrementalize pass, beyond what a program under `fixtures/programs` can say.

mod loops;

use crate::support::{Run, Sandbox, fixture};
use std::fs;

const SANITIZED: [&str; 2] = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"];

/// Rewrites `source` to `fast.c`, and gives the explanation.
fn rewrite(sandbox: &Sandbox, source: &str, options: &[&str]) -> String {
    sandbox.write("plain.c", source);
    sandbox.write("stopwatch.h", fs::read(fixture("programs/stopwatch.h")).unwrap());
    let said = sandbox.basecase().args(["plain.c", "-o", "fast.c", "--explain"]).args(options).succeeds().stderr;
    assert!(!said.contains("internal error"), "{said}");
    said
}

/// Requires the rewrite, under the sanitizers, to print what the original prints.
fn compare(sandbox: &Sandbox, arguments: &[&str]) {
    let output = |file: &str, flags: &[&str]| {
        sandbox.command("gcc").args([file, "-o", "program", "-lm"]).args(flags).succeeds();
        sandbox.command("./program").args(arguments).env("ASAN_OPTIONS", "detect_leaks=0").succeeds().stdout
    };
    let (expected, actual) = (output("plain.c", &[]), output("fast.c", &SANITIZED));
    assert_eq!(actual.lines().count(), expected.lines().count());
    actual.lines().zip(expected.lines()).for_each(|(actual, expected)| assert_eq!(actual, expected));
}

fn program(name: &str) -> String {
    fs::read_to_string(fixture(&format!("programs/incrementalize/{name}.c"))).unwrap()
}

/// The new body of a function.
fn new_body(sandbox: &Sandbox, function: &str) -> String {
    let text = sandbox.read("fast.c");
    let (_, rest) = text.split_once(&format!(" {function}(")).unwrap();
    rest.split_once("BASECASE_LOUD").unwrap().0.to_owned()
}

#[test]
fn the_square_root_keeps_three_values_and_is_right_on_every_16_bit_input_and_on_seeded_wide_ones() {
    let (sandbox, source, mut random) = (Sandbox::new(), program("square_root"), fastrand::Rng::with_seed(5));
    let wide: Vec<String> = (0..5000).map(|_| random.u32(..)).chain([u32::MAX]).map(|n| n.to_string()).collect();
    let driver = r#"int main(int argc, char **argv) {
        for (long n = 0; n < 65536; n++) printf("%ld %lld\n", n, square_root(n));
        for (int at = 1; at < argc; at++) printf("%s %lld\n", argv[at], square_root(atoll(argv[at])));
    }"#;
    let source = source.split_once("int main").unwrap().0.to_owned() + driver;
    let said = rewrite(&sandbox, &source, &["--slow-multiply"]);
    assert!(
        said.contains("maintains 3 values") && said.contains("keeps 'p', 'v' and 'w', and retrieves 'm'"),
        "{said}"
    );
    assert!(said.contains("'i >= 0' becomes 'w != 0'"), "{said}");
    assert!(!new_body(&sandbox, "square_root").contains('*'));
    compare(&sandbox, &wide.iter().map(String::as_str).collect::<Vec<_>>());
}

#[test]
fn division_and_cube_root_lose_every_multiplication() {
    let sandbox = Sandbox::new();
    rewrite(&sandbox, &program("bit_by_bit"), &["--slow-multiply"]);
    for function in ["divide", "cube_root", "floor_root", "cubic"] {
        let body = new_body(&sandbox, function);
        assert!(!body.contains('*'), "{body}");
    }
}

#[test]
fn the_explanation_names_the_six_steps() {
    for (name, options) in [("section_backward", [].as_slice()), ("square_root", &["--slow-multiply"])] {
        let said = rewrite(&Sandbox::new(), &program(name), options);
        let steps = ["formulate", "derive", "adopt", "initialization", "termination", "minimize"];
        for (number, step) in (1..).zip(steps) {
            assert!(said.contains(&format!("step {number}, {step}: ")), "{said}");
        }
    }
}

#[test]
fn caches_and_tables_that_find_no_room_leave_the_work_to_the_original() {
    for (name, size) in [("sliding_extremes", "300"), ("box_blur", "40"), ("rolling_hashes", "300")] {
        let sandbox = Sandbox::new();
        rewrite(&sandbox, &program(name), &["--no-heap", "--max-stack", "1024"]);
        assert!(sandbox.read("fast.c").contains("_local[") && !sandbox.read("fast.c").contains("MALLOC"));
        compare(&sandbox, &[size]);
    }
}

#[test]
fn random_nests_keep_their_results() {
    let sandbox = Sandbox::new();
    let said = rewrite(&sandbox, &loops::nests(1, 24), &[]);
    assert!(said.matches("rewrote").count() >= 8, "{said}");
    compare(&sandbox, &[]);
}

#[test]
fn random_polynomials_keep_their_results() {
    let sandbox = Sandbox::new();
    let said = rewrite(&sandbox, &loops::polynomials(1, 24), &["--slow-multiply"]);
    assert!(said.matches("rewrote").count() >= 8, "{said}");
    compare(&sandbox, &[]);
}
