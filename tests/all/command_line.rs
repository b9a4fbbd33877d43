//! `basecase FILE.c`: its flags, messages and exit statuses.

use serde_json::{Value, json};

use crate::support::example::FIBONACCI;
use crate::support::{Run, Sandbox, basecase, command, have};

const IMPURE: &str = "int calls;\nint noisy(int n) { calls++; return n < 2 ? n : noisy(n - 1) + noisy(n - 2); }\n";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", format!("{FIBONACCI}{IMPURE}"));
    sandbox
}

#[test]
fn each_rewritten_function_gets_one_remark() {
    let sandbox = sandbox();
    let ran = sandbox.shell("basecase a.c").succeeds();
    assert!(ran.stderr.starts_with("a.c:1:15: remark: rewrote 'fib'"), "{}", ran.stderr);
    assert_eq!(ran.stderr.lines().count(), 1);
    assert!(sandbox.shell("basecase a.c -o b.c").succeeds().stdout.is_empty());
    assert_eq!(sandbox.read("b.c"), ran.stdout);
    sandbox.shell("basecase a.c --explain").fails(0, "remark: left 'noisy' alone");
}

#[test]
fn functions_and_passes_can_be_chosen() {
    let sandbox = sandbox();
    for (options, changes) in [
        ("--only fib", true),
        ("--only noisy", false),
        ("--skip noisy,fib", false),
        ("--passes tabulate", true),
        ("--passes incrementalize", false),
    ] {
        let output = sandbox.shell(&format!("basecase a.c {options}")).succeeds().stdout;
        assert_eq!(output != sandbox.read("a.c"), changes, "{options}");
    }
    sandbox.shell("basecase a.c --only fob").fails(0, "warning: --only names 'fob'");
}

#[test]
fn the_report_has_a_version_and_every_remark() {
    let sandbox = sandbox();
    sandbox.shell("basecase a.c --report r.json").succeeds();
    let report: Value = serde_json::from_str(&sandbox.read("r.json")).unwrap();
    assert_eq!(report["version"], 1);
    let functions = report["files"][0]["functions"].as_array().unwrap();
    let fields = ["function", "file", "line", "column", "pass", "rewritten"].map(|field| &functions[0][field]);
    assert_eq!(json!(fields), json!(["fib", "a.c", 1, 15, "tabulate", true]));
    assert!(functions.iter().any(|entry| entry["function"] == "noisy" && entry["rewritten"] == false));
}

#[test]
fn the_diff_applies() {
    if !have(&["patch"]) {
        return;
    }
    let sandbox = sandbox();
    for text in [FIBONACCI.as_bytes(), &[b"/* \xe9 */\n", FIBONACCI.trim_end().as_bytes()].concat()] {
        sandbox.write("a b.c", text);
        sandbox
            .shell("basecase 'a b.c' -o new.c && basecase 'a b.c' --diff | patch -p0 && cmp 'a b.c' new.c")
            .succeeds();
    }
    assert_eq!(sandbox.shell("basecase a.c --diff --skip fib").succeeds().stdout, "");
}

#[test]
fn each_view_shows_the_functions() {
    let sandbox = sandbox();
    for (view, mark) in [("ir", "noisy"), ("dot", "digraph"), ("reprint", "noisy(n - 2)")] {
        let shown = sandbox.shell(&format!("basecase a.c --emit {view}")).succeeds().stdout;
        assert!(shown.contains(mark), "{shown}");
    }
}

#[test]
fn standard_input_and_pipes_are_read_once() {
    let sandbox = sandbox();
    for line in ["basecase - <a.c", "cat a.c | basecase /dev/stdin"] {
        sandbox.shell(&format!("{line} >b.c && cc -c b.c")).fails(0, "<stdin>:1:15: remark: rewrote 'fib'");
    }
    assert_eq!(sandbox.shell("basecase - </dev/null").succeeds().stdout, "");
}

#[test]
fn faulty_input_is_named_and_leaves_the_output_alone() {
    let sandbox = sandbox();
    sandbox.write("out.c", "precious");
    sandbox.write("header.c", "#include \"absent.h\"\n");
    sandbox.write("invalid.c", "\nint f(void) { return undeclared; }\n");
    sandbox.write("wide.c", b"\xff\xfei\0n\0t\0");
    sandbox.write("class.cpp", "class C {};\n");
    for (arguments, message) in [
        ("absent.c", "absent.c: No such file"),
        (".", ".: Is a directory"),
        ("header.c", "absent.h"),
        ("invalid.c", "invalid.c:2:"),
        ("wide.c", "UTF-16"),
        ("class.cpp", "C++"),
        ("a.c --cc absent-cc", "cannot run the C compiler 'absent-cc'"),
        ("a.c --cc false", "'false' ended without a message"),
        ("a.c --cc true", "'true' printed nothing"),
        ("a.c -- -fno-such-flag", "-fno-such-flag"),
        ("a.c --report absent/r.json", "cannot write absent/r.json"),
    ] {
        sandbox.shell(&format!("basecase -o out.c {arguments}")).fails(1, message);
        assert_eq!(sandbox.read("out.c"), "precious");
    }
}

#[test]
fn wrong_usage_exits_with_2() {
    let sandbox = sandbox();
    for (arguments, message) in [
        ("", "Usage:"),
        ("cc", "<COMPILER>"),
        ("a.c --fast", "--fast"),
        ("a.c --passes vectorise", "unroll, tabulate, incrementalize"),
        ("a.c --no-fuse", "--unroll"),
        ("a.c --max-stack big", "--max-stack"),
        ("a.c --in-place -o b.c", "cannot be used with"),
        ("- --in-place", "needs a file"),
        ("a.c --diff -o ./a.c", "would destroy the source"),
        ("a.c --report a.c", "would destroy the source"),
        ("a.c -o b.c --report b.c", "b.c is named for two outputs"),
    ] {
        sandbox.shell(&format!("basecase {arguments}")).fails(2, message);
    }
}

#[test]
fn the_compiler_and_its_flags_decide_what_is_read() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", format!("#ifndef ON\n#error off\n#endif\n{FIBONACCI}"));
    sandbox.write("flags", "-DON");
    sandbox.script("my cc", "exec cc -DON \"$@\"");
    sandbox.shell("basecase a.c").fails(1, "#error off");
    for line in [
        "basecase a.c -- -DON -c -o a.o -MMD -P -g3 -lm",
        "basecase a.c -- @flags",
        "basecase a.c --cc './my cc'",
        "CC='cc -DON' basecase a.c",
        "CC=absent-cc basecase a.c --cc 'cc -D ON'",
        "CC='basecase cc cc -DON' basecase a.c",
    ] {
        sandbox.shell(line).fails(0, "rewrote 'fib'");
    }
    assert_eq!(sandbox.files().len(), 3);
}

#[test]
fn a_target_finds_its_cross_compiler() {
    if !have(&["powerpc-linux-gnu-gcc", "aarch64-linux-gnu-gcc"]) {
        return;
    }
    let sandbox = Sandbox::new();
    sandbox.write("a.c", format!("#ifndef __powerpc__\n#error elsewhere\n#endif\n{FIBONACCI}"));
    sandbox.shell("basecase a.c --target powerpc-linux-gnu").fails(0, "rewrote 'fib'");
    sandbox.shell("basecase a.c --target powerpc-unknown-linux-gnu").fails(0, "rewrote 'fib'");
    sandbox.shell("basecase a.c --target powerpc-linux-gnu --cc aarch64-linux-gnu-gcc").fails(1, "not for powerpc");
}

#[test]
fn no_color_wins() {
    let sandbox = sandbox();
    let is_coloured = |line| sandbox.shell(line).run().stderr.contains('\x1b');
    assert!(!is_coloured("basecase a.c"));
    assert!(is_coloured("CLICOLOR_FORCE=1 basecase a.c"));
    assert!(!is_coloured("CLICOLOR_FORCE=1 NO_COLOR=1 basecase a.c"));
    assert!(!is_coloured("CLICOLOR_FORCE=1 NO_COLOR=1 basecase --fast"));
}

#[test]
fn it_describes_itself() {
    for (arguments, mark) in [
        (&["--help"][..], "Examples:"),
        (&["cc", "--help"], "BASECASE_FLAGS"),
        (&["--version"], env!("CARGO_PKG_VERSION")),
        (&["man"], ".TH basecase 1"),
        (&["man"], "BASECASE_FLAGS"),
        (&["completions", "bash"], "--slow-multiply"),
        (&["completions", "zsh"], "#compdef basecase"),
    ] {
        assert!(basecase().args(arguments).succeeds().stdout.contains(mark), "{arguments:?}");
    }
}

#[test]
fn the_library_takes_a_compiler_command() {
    let sandbox = Sandbox::example();
    let mut compiler = command("cc");
    compiler.current_dir(sandbox.root());
    let rewrite = |compiler: &_| ::basecase::rewrite("src/numbers.c", compiler, &::basecase::Options::default());
    assert!(matches!(rewrite(&compiler), Err(::basecase::Error::Rejected { .. })));

    let done = rewrite(compiler.arg("-Iinclude")).unwrap();
    assert!(done.dependencies.contains(&sandbox.path("include/numbers.h")));
    assert!(done.remarks.iter().any(|remark| remark.rewritten && remark.function == "fibonacci"));
    sandbox.write("src/fast.c", done.text);
    compiler.args(["src/fast.c", "src/main.c"]).succeeds();
    sandbox.assert_rewritten("./a.out");
}
