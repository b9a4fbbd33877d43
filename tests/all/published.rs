//! The published algorithm gives the shapes in its paper. What it computes is tested under `fixtures/programs/published`.

use crate::support::{Ran, Run, Sandbox};

fn unroll(sandbox: &Sandbox, file: &str, options: &str) -> Ran {
    sandbox.basecase().args([file, "--explain", "--unroll"]).args(options.split(' ')).succeeds()
}

/// The statements that take the place of the function's body.
fn new_body(output: &str) -> String {
    let lines = output.lines().skip_while(|line| line.trim() != "BASECASE_QUIET").skip(1);
    lines.take_while(|line| line.trim() != "BASECASE_LOUD").map(|line| format!("{}\n", &line[4..])).collect()
}

#[test]
fn the_example_takes_the_shapes_of_figures_2_to_5() {
    let sandbox = Sandbox::copy_of("published");
    let figures = [
        ("inlined.txt", "1 --no-fuse --no-reroll"),
        ("fused.txt", "1 --no-reroll"),
        ("fused_twice.txt", "2 --no-reroll"),
        ("rerolled.txt", "2"),
    ];
    for (figure, options) in figures {
        assert_eq!(new_body(&unroll(&sandbox, "increment.c", options).stdout), sandbox.read(figure), "{figure}");
    }
}

#[test]
fn an_early_return_and_a_named_half_make_no_difference() {
    let sandbox = Sandbox::copy_of("published");
    let body = "if (n == 1) { ++*p; return; } int half = n / 2; increment(p, half); increment(&p[half], half);";
    sandbox.write("early.c", format!("void increment(int *p, int n) {{ {body} }}"));
    assert_eq!(new_body(&unroll(&sandbox, "early.c", "2").stdout), sandbox.read("rerolled.txt"));
}

#[test]
fn calls_and_conditionals_grow_as_the_paper_counts() {
    let sandbox = Sandbox::copy_of("programs");
    let counts = |file: &str, options: &str, expected: &str| {
        let said = unroll(&sandbox, file, &format!("{options} -- -I.")).stderr;
        assert!(said.contains(expected), "no {expected:?} in:\n{said}");
    };
    counts("unroll/mul_stride.c", "1 --no-fuse --no-reroll", "round 1, inlined: 64 recursive calls, 9 conditionals");
    counts("unroll/mul_stride.c", "2 --no-reroll", "round 2, fused: 512 recursive calls, 3 conditionals");
    counts("unroll/mul_stride.c", "3", "re-rolled: 8 recursive calls, 4 conditionals");
    counts("unroll/lu.c", "2 --only lu", "re-rolled: 2 recursive calls, 3 conditionals");
    counts("unroll/lu.c", "2 --only solve_upper", "re-rolled: 4 recursive calls, 3 conditionals");
    counts("published/mutual.c", "1 --only tree", "re-rolled: 2 recursive calls, 2 conditionals");
}

#[test]
fn past_a_limit_the_file_stays_as_it_is() {
    let sandbox = Sandbox::copy_of("programs");
    let limits = [
        ("unroll/increment.c", "13", "--unroll takes at most 12"),
        ("unroll/increment.c", "4000000000", "--unroll takes at most 12"),
        ("unroll/mul_stride.c", "12", "nodes, and the limit is"),
        ("unroll/increment.c", "4 --max-growth 500", "--max-growth allows 500"),
        ("unroll/increment.c", "0", ""),
    ];
    for (file, options, reason) in limits {
        let ran = unroll(&sandbox, file, &format!("{options} -- -I."));
        assert!(ran.stderr.contains(reason), "{}", ran.stderr);
        assert_eq!(ran.stdout, sandbox.read(file));
    }
}
