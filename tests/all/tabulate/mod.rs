//! What tabulation promises beyond equal results, which the programs under `fixtures/programs` check.

mod random;

use crate::support::{Run, Sandbox, basecase, command, compilers, fixture};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

const WRAPPED: &str = "-Wl,--wrap=malloc,--wrap=calloc,--wrap=free";

/// A folder that holds `fixtures/tabulate/forms.c` as the programs `original` and `rewritten`, and the remarks.
static BUILT: LazyLock<(PathBuf, String)> = LazyLock::new(|| {
    let (folder, source) = (Path::new(env!("CARGO_TARGET_TMPDIR")).join("tabulate"), fixture("tabulate/forms.c"));
    std::fs::create_dir_all(&folder).unwrap();
    let rewritten = folder.join("rewritten.c");
    let remarks = basecase().arg(&source).arg("-o").arg(&rewritten).arg("--explain").succeeds().stderr;
    for (file, program) in [(source, "original"), (rewritten, "rewritten")] {
        command("gcc").arg(file).args(["-O1", WRAPPED, "-o"]).arg(folder.join(program)).succeeds();
    }
    (folder, remarks)
});

/// What a run prints, with 64 KB of stack and a few seconds.
fn prints(program: &str, run: &str) -> String {
    let script = format!("ulimit -s 64; ulimit -t 10; exec ./{program} '{run}'");
    command("sh").current_dir(&BUILT.0).args(["-c", &script]).succeeds().stdout
}

fn agrees(run: &str) {
    assert_eq!(prints("rewritten", run), prints("original", run));
}

#[test]
fn a_million_levels_take_no_stack_in_any_form() {
    const DEEP: usize = 1_000_000;
    let ring = (0..DEEP).fold((0u32, 1u32), |(a, b), _| (b, a.wrapping_add(b))).0;
    let next_row = |[_, a, b]: [u32; 3], m| {
        let a = a.wrapping_mul(3).wrapping_add(m);
        [m, a, b.wrapping_mul(3).wrapping_add(a)]
    };
    let rows = (1..=DEEP as u32).fold([0, 1, 2], next_row)[2];
    let listed = (0..DEEP as u32 - 1).rfold((1u32, 1u32), |(a, b), value| (value.wrapping_add(a).wrapping_add(b), a)).0;
    let mut nested = vec![1; DEEP + 1];
    (3..=DEEP).for_each(|n| nested[n] = nested[n - nested[n - 1]] + nested[n - nested[n - 2]]);
    assert_eq!(prints("rewritten", "deep"), format!("{ring} {rows} {listed} {}\n", nested[DEEP]));
}

#[test]
fn easy_input_does_not_fill_a_table_of_a_trillion_cells() {
    assert_eq!(prints("rewritten", "easy"), "1000000\n");
    assert_eq!(prints("rewritten", "nearly easy"), "999980\n");
}

#[test]
fn tiny_calls_allocate_nothing() {
    assert!(prints("rewritten", "tiny").ends_with(" after 0 allocations\n"));
    agrees("tiny");
}

#[test]
fn nothing_is_kept_from_one_outer_call_to_the_next() {
    agrees("again");
}

#[test]
fn a_table_whose_size_would_overflow_is_not_built() {
    agrees("huge");
}

#[test]
fn any_allocation_may_fail_without_a_wrong_result_a_leak_or_a_changed_errno() {
    agrees("starved");
}

#[test]
fn the_remark_states_the_change() {
    let remarks = &BUILT.1;
    for remark in [
        "rewrote 'ring': exponential to O(n) time, O(1) memory",
        "rewrote 'rows': exponential to O(m·n) time, O(n) memory",
        "rewrote 'listed': exponential to O(l) time, O(l) memory",
        "rewrote 'sparse': exponential to O(s) calls, O(s) memory, for s distinct values of (n)",
    ] {
        assert!(remarks.contains(remark), "no {remark:?} in:\n{remarks}");
    }
}

#[test]
fn the_output_is_c89_without_warnings() {
    let sandbox = Sandbox::new();
    sandbox.basecase().arg(fixture("tabulate/forms.c")).args(["-o", "out.c", "--", "-std=c89"]).succeeds();
    for compiler in compilers() {
        let flags = ["-std=c89", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O1", "-c", "out.c"];
        sandbox.command(compiler).args(flags).succeeds();
    }
}

#[test]
fn no_heap_allows_only_the_forms_that_do_not_allocate() {
    let sandbox = Sandbox::new();
    let said = sandbox
        .basecase()
        .arg(fixture("tabulate/forms.c"))
        .args(["-o", "out.c", "--no-heap", "--passes", "tabulate", "--explain"])
        .succeeds();
    assert!(said.stderr.contains("rewrote 'ring'"), "{}", said.stderr);
    for name in ["rows", "listed", "nested", "sparse"] {
        let refusal = format!("left '{name}' alone: it would need memory from the heap, which --no-heap forbids");
        assert!(said.stderr.contains(&refusal), "{}", said.stderr);
    }
    sandbox.command("gcc").args(["out.c", "-c"]).succeeds();
    let symbols = sandbox.command("nm").args(["-u", "out.o"]).succeeds().stdout;
    assert!(!symbols.contains(" malloc") && !symbols.contains(" calloc"), "{symbols}");
}

#[test]
fn a_refusal_names_the_statement_at_fault() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "in.c",
        "int calls;\nint f(int n) {\n    if (n < 2) return n;\n    calls++;\n    return f(n - 1) + f(n - 2);\n}\n",
    );
    let remark = "in.c:4:1: remark: left 'f' alone: it is not pure: it writes 'calls'";
    sandbox.basecase().args(["in.c", "--explain"]).fails(0, remark);
}
