//! `check`, `bench` and `tune`. No test here depends on how long anything takes.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Run, Sandbox, fixture, have, skip};

/// A name that means something to JSON, XML, Markdown, make and the shell.
const ODD: &str = "a \"b\" <c>&'d' $(e) #f|`g`\\";

fn sandbox() -> Sandbox {
    Sandbox::copy_of("measure")
}

/// With the bundled multiply as `src/mul.c`.
fn sandbox_with_multiply() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("src/mul.c", fs::read(fixture("programs/unroll/mul_stride.c")).unwrap());
    sandbox.write("src/stopwatch.h", fs::read(fixture("programs/stopwatch.h")).unwrap());
    sandbox
}

fn basecase(sandbox: &Sandbox, line: &str) -> Command {
    let mut command = sandbox.basecase();
    command.args(shlex::split(line).unwrap());
    command
}

fn results(sandbox: &Sandbox, name: &str) -> Vec<Value> {
    let report: Value = serde_json::from_str(&sandbox.read(name)).unwrap();
    assert_eq!(report["version"], 1);
    report["results"].as_array().unwrap().clone()
}

#[test]
fn check_passes_a_sound_rewrite_in_each_case() {
    let sandbox = sandbox();
    sandbox.write("words", "12345");
    let ran = basecase(&sandbox, "check moods.c --args names --args fail --args read --input words").succeeds();
    assert!(ran.stderr.contains("rewrote 'increment'"), "{}", ran.stderr);
    assert_eq!(ran.stdout.matches("Same results").count(), 3, "{}", ran.stdout);
    for expected in ["status 3", "read: Same results (7 bytes", "AddressSanitizer"] {
        assert!(ran.stdout.contains(expected), "{}", ran.stdout);
    }
}

#[test]
fn check_names_the_function_at_fault() {
    let sandbox = sandbox();
    // basecase would leave everything alone if it saw this flag.
    let compiler = sandbox.write("spy-cc", "#!/bin/sh\nexec gcc -finstrument-functions \"$@\"\n");
    sandbox.command("chmod").arg("+x").arg(compiler).succeeds();
    let check = |options: &str, flags: &str| {
        basecase(&sandbox, &format!("check spy.c --cc ./spy-cc --unroll 1 {options} -- -O0 {flags}"))
    };
    let ran = check("", "").fails(1, "the rewrite of 'second' changes");
    assert!(ran.stderr.contains("line 2 of stdout") && ran.stderr.contains("\"127\\n\""), "{}", ran.stderr);
    check("--skip second --no-sanitize", "").succeeds();
    let ran = check("", "-DSHY").fails(1, "the rewrite of 'second' changes");
    assert!(ran.stderr.contains("under AddressSanitizer"), "{}", ran.stderr);
}

#[test]
fn a_faulty_original_gets_a_message_and_no_ratio() {
    let sandbox = sandbox();
    for (line, message) in [
        ("bench moods.c --args crash", "with arguments crash, the original crashes (abort)"),
        ("bench moods.c --args hang --timeout 0.2", "the original does not finish within 0.2 s"),
        ("bench moods.c --args vary", "does something different on each run"),
        ("bench moods.c --args fail --no-sanitize", "exits with status 3, and its stderr ends:\n  usage: moods"),
        ("check moods.c --args overflow", "the original is stopped by a sanitizer:\n  moods.c:"),
    ] {
        let ran = basecase(&sandbox, &format!("{line} -- -O0")).fails(1, message);
        assert!(ran.stdout.is_empty() && !ran.stderr.contains("the rewrite of"), "{ran:?}");
    }
}

#[test]
fn bad_requests_are_refused() {
    let sandbox = sandbox();
    sandbox.write("library.c", "int one(void) { return 1; }\n");
    sandbox.write("plain.c", "int main(void) { return 0; }\n");
    for (line, status, message) in [
        ("check absent.c", 1, "absent.c: No such file"),
        ("check library.c", 1, "other files and libraries after --"),
        ("check moods.c --runner no-such-runner", 1, "cannot start the runner 'no-such-runner'"),
        ("check moods.c --input absent", 1, "absent: No such file"),
        ("check moods.c --args '\"open'", 2, "a quote is not closed"),
        ("check moods.c --timeout nan", 2, "a positive number of seconds"),
        ("check moods.c --export .", 1, "not empty"),
        ("bench moods.c --json moods.c", 2, "would destroy the source"),
        ("bench moods.c --json a --chart a", 2, "both named a"),
        ("bench moods.c --chart absent/a.svg", 1, "its folder does not exist"),
        ("bench moods.c --runs 0", 2, "--runs"),
        ("bench --sizes 100", 2, "a power of two"),
        ("bench --args 1", 2, "FILE.c"),
        ("tune plain.c", 1, "nothing to tune"),
    ] {
        basecase(&sandbox, line).fails(status, message);
    }
}

#[test]
fn bench_reports_the_times_that_a_program_gives() {
    let sandbox = sandbox();
    let file = format!("{ODD}.c");
    fs::rename(sandbox.path("moods.c"), sandbox.path(&file)).unwrap();
    let outputs = "--json out.json --markdown out.md --chart out.svg";
    let mut bench = basecase(&sandbox, &format!("bench --args timed --args fail --ignore-failure --runs 2 {outputs}"));
    let ran = bench.arg(&file).args(["--no-sanitize", "--", "-O1"]).succeeds();
    assert!(ran.stdout.contains("Speed-up: 1.00 ± 0.00 times."), "{}", ran.stdout);

    let [timed, whole] = &results(&sandbox, "out.json")[..] else { panic!("there are two cases") };
    assert_eq!((&timed["file"], &timed["rewritten"]), (&json!(file), &json!(["increment"])));
    assert_eq!(timed["versions"][1]["times"], json!([0.75, 0.75]));
    assert_eq!([timed, whole].map(|result| &result["versions"][0]["clock"]), ["program", "process"]);
    assert_eq!((&whole["machine"]["flags"], &whole["machine"]["emulated"]), (&json!(["-O1"]), &json!(false)));
    assert!(
        ["processor", "compiler"].iter().all(|key| whole["machine"][key].as_str().is_some_and(|it| !it.is_empty()))
    );
    assert!(sandbox.read("out.md").contains(r#"### a "b" \<c\>\&'d' \$(e) #f\|\`g\`\\.c"#));
    assert!(sandbox.read("out.svg").contains("a \"b\" &lt;c&gt;&amp;'d'"));
}

#[test]
fn the_suite_runs_outside_the_checkout() {
    let sandbox = Sandbox::new();
    let every_variant = "0u 1u 1u+f 1u+f+r 2u 2u+f 2u+f+r 3u+f+r basecase hand-coded";
    for (choice, expected, operations) in [
        ("mul", every_variant, 2.0),
        ("lu --variants openblas,hand-coded,1u+f+r,basecase", "1u+f+r basecase hand-coded", 2.0 / 3.0),
    ] {
        let line = format!("bench --suite {choice} --sizes 32 --runs 1 --warmup 0 --json out.json -- -O0");
        let said = basecase(&sandbox, &line).env("OPENBLAS_CORETYPE", "Prescott").succeeds().stdout;
        assert!(!said.contains("Nothing was rewritten") && !said.contains("Prescott"), "{said}");
        let result = &results(&sandbox, "out.json")[0];
        let versions = result["versions"].as_array().unwrap();
        let mut names: Vec<_> = versions.iter().map(|version| version["name"].as_str().unwrap()).collect();
        if names.pop_if(|name| *name == "OpenBLAS").is_none() {
            skip("OpenBLAS is not installed");
        }
        assert_eq!(names.join(" "), expected);
        let number = |key: &str| versions[0][key].as_f64().unwrap();
        assert!((number("gflops") * number("median") * 1e9 / 32768.0 - operations).abs() < 1e-9);
    }
}

#[test]
fn the_suite_traces_growth() {
    let sandbox = Sandbox::new();
    basecase(&sandbox, "bench --suite growth --seconds 0.001 --json out.json --chart out.svg -- -O0").succeeds();
    let results = results(&sandbox, "out.json");
    assert_eq!(results.len(), 8);
    assert!(results.iter().all(|result| result["original"][0]["size"] == 4 && result["rewrite"][0]["size"] == 4));
    assert_eq!(sandbox.read("out.svg").matches("<polyline").count(), 16);
}

#[test]
fn emulated_times_are_labelled_and_never_tuned_on() {
    if !have(&["powerpc-linux-gnu-gcc", "qemu-ppc"]) {
        return;
    }
    let (sandbox, target) = (sandbox(), "moods.c --target powerpc-linux-gnu");
    let line = format!("bench {target} --runs 1 --json out.json --markdown out.md --chart out.svg");
    let ran = basecase(&sandbox, &line).succeeds();
    for text in [ran.stdout, sandbox.read("out.md"), sandbox.read("out.svg")] {
        assert!(text.contains("(emulated)") && text.contains("qemu-ppc"), "{text}");
    }
    assert_eq!(results(&sandbox, "out.json")[0]["machine"]["emulated"], true);
    basecase(&sandbox, &format!("tune {target}")).fails(2, "emulated times cannot choose");
}

#[test]
fn an_export_builds_elsewhere_whatever_the_names() {
    if !have(&["make"]) {
        return;
    }
    let (sandbox, elsewhere) = (sandbox(), Sandbox::new());
    let part = sandbox.read("moods.c").replace("int main(", "#include \"../near.h\"\nint NAME(");
    sandbox.write(format!("{ODD}/code/part.c"), part);
    sandbox.write(format!("{ODD}/near.h"), "#include <far.h>\n");
    sandbox.write("include/far.h", "#define NAME inner\n");
    let main = "#include <string.h>\n#include <far.h>\nint NAME(int, char **);\n\
                int main(int n, char **v) { return strcmp(v[2], TEXT) ? 126 : NAME(n, v); }\n";
    sandbox.write("main.c", main);
    let mut export = basecase(&sandbox, "bench --export");
    export.arg(elsewhere.root()).arg(format!("{ODD}/code/part.c"));
    export.arg("--args").arg(format!("timed {}", shlex::try_quote(ODD).unwrap()));
    export.args(["--", "-Iinclude", "main.c", "-O1"]).arg(format!("-DTEXT={ODD:?}")).succeeds();
    drop(sandbox);

    let ran = elsewhere.command("make").arg("RUNS=1").succeeds();
    assert!(ran.stdout.contains("Same results") && ran.stdout.matches("0.750000 s").count() == 2, "{}", ran.stdout);
    elsewhere.write("rewrite.c", "int inner(int n, char **v) { return 0; }\n");
    elsewhere.command("make").args(["clean", "check"]).fails(2, "rewrite differs from original");
}

#[test]
fn the_suite_can_be_exported() {
    if !have(&["make"]) {
        return;
    }
    let sandbox = Sandbox::new();
    basecase(&sandbox, "bench --suite lu --sizes 32 --variants 1u+f,hand-coded --export out").succeeds();
    let ran = sandbox.command("make").args(["-C", "out", "RUNS=1"]).succeeds();
    assert!(ran.stdout.contains("Same results from lu-0u lu-1u+f lu-hand-coded"), "{}", ran.stdout);
}

#[test]
fn tune_saves_a_file_that_rewriting_reads() {
    let sandbox = sandbox_with_multiply();
    let ran = basecase(&sandbox, "tune src/mul.c --args 32 --budget 0.001 --no-sanitize -- -O0").succeeds();
    assert!(ran.stdout.contains("Saved in basecase.toml") && !ran.stdout.contains("rejected"), "{ran:?}");
    let saved = sandbox.read("basecase.toml");
    assert!(saved.contains("version = 1\n") && saved.contains("[files.\"src/mul.c\"]"), "{saved}");
    basecase(&sandbox, "src/mul.c -o out.c --depfile out.d").succeeds();
    assert!(sandbox.read("out.d").contains("basecase.toml"));
}

#[test]
fn each_parameter_changes_the_code_and_not_the_result() {
    let sandbox = sandbox_with_multiply();
    let mut texts = vec![basecase(&sandbox, "src/mul.c").succeeds().stdout];
    for parameter in ["base_size = 17", "register_block = [5, 3]", "unroll_factor = 3"] {
        sandbox.write("basecase.toml", format!("version = 1\n[files.\"src/mul.c\"]\n{parameter}\n"));
        let text = basecase(&sandbox, "src/mul.c").succeeds().stdout;
        assert!(!texts.contains(&text), "{parameter} changes nothing");
        texts.push(text);
        basecase(&sandbox, "check src/mul.c --args 8 --args 64 --no-sanitize -- -O0").succeeds();
    }
    assert_eq!(basecase(&sandbox, "src/mul.c --no-tuning").succeeds().stdout, texts[0]);
}

#[test]
fn the_launcher_reads_the_tuning_file_above_the_source() {
    let sandbox = sandbox_with_multiply();
    let assembly = || {
        basecase(&sandbox, "cc gcc -S mul.c").current_dir(sandbox.path("src")).succeeds();
        sandbox.read("src/mul.s")
    };
    let untuned = assembly();
    sandbox.write("basecase.toml", "version = 1\n[files.\"src/other.c\"]\nregister_block = [2, 1]\n");
    assert!(assembly() == untuned);
    sandbox.write("basecase.toml", "version = 1\nregister_block = [2, 1]\n");
    assert!(assembly().len() < untuned.len());
}

#[test]
fn a_faulty_tuning_file_is_named_with_its_line() {
    let sandbox = sandbox();
    for (text, message) in [
        ("", ":1: the file must begin with 'version = 1'"),
        ("\nversion = 2", ":2: this basecase reads only version 1"),
        ("version = 1\nbase_size = ", ":2: "),
        ("version = 1\nbase_size = 0", ":2: 'base_size' must be a whole number from 2 to 1024"),
        ("version = 1\n[files.\"b.c\"]\nregister_block = [4]", ":3: 'register_block' must be [rows, vectors]"),
        ("version = 1\nunroll = 4", ":2: unknown key 'unroll'"),
        ("version = 1\nfiles = 4", ":2: expected a table"),
    ] {
        sandbox.write("basecase.toml", text);
        basecase(&sandbox, "moods.c").fails(1, &format!("basecase.toml{message}"));
    }
    basecase(&sandbox, "tune moods.c").fails(1, "basecase.toml:2: ");
    basecase(&sandbox, "moods.c --no-tuning").succeeds();
    basecase(&sandbox, "cc gcc -c moods.c").fails(0, "basecase.toml:2: ");
}
