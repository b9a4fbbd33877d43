//! The rewritten file as a C file: what it keeps of the original, and where it builds.

use std::collections::BTreeSet;

use crate::support::{Run, Sandbox, clang, compilers, have, tool};

/// The default passes, and the published algorithm, which replaces whole bodies.
const MODES: [&[&str]; 2] = [&[], &["--unroll", "1"]];
const WARNINGS: [&str; 4] = ["-Wall", "-Wextra", "-Wshadow", "-pedantic"];

/// Rewrites `file` to `out.c`, and gives that.
#[track_caller]
fn rewrite(sandbox: &Sandbox, file: &str, options: &[&str], flags: &[&str]) -> String {
    let mut command = sandbox.basecase();
    command.args([file, "-o", "out.c", "--explain"]).args(options).arg("--").args(flags);
    let said = command.fails(0, "rewrote '").stderr;
    assert!(!said.contains("internal error"), "{said}");
    sandbox.read("out.c")
}

#[track_caller]
fn prints(sandbox: &Sandbox, compiler: &str, file: &str, flags: &[&str]) -> String {
    sandbox.command(compiler).args(flags).args([file, "-o", "program"]).succeeds();
    sandbox.command("./program").succeeds().stdout
}

#[test]
fn builds_without_a_warning_in_each_dialect_and_with_each_compiler() {
    let sandbox = Sandbox::copy_of("output");
    let expected = prints(&sandbox, "gcc", "dialects.c", &[]);
    for mode in MODES {
        for (standard, level) in [("-std=c89", "-O2"), ("-std=c99", "-O0"), ("-std=c17", "-O0")] {
            rewrite(&sandbox, "dialects.c", mode, &[standard]);
            let flags = [&WARNINGS[..], &["-Werror", standard, level]].concat();
            for compiler in compilers() {
                assert_eq!(prints(&sandbox, compiler, "out.c", &flags), expected, "{compiler} {standard} {mode:?}");
            }
            if let Some(tcc) = tool(&["tcc"]) {
                assert_eq!(prints(&sandbox, tcc, "out.c", &["-Wall", "-Werror"]), expected, "tcc {standard} {mode:?}");
            }
        }
        // What was rewritten as C17 still builds as C89.
        assert_eq!(prints(&sandbox, "gcc", "out.c", &["-std=c89", "-pedantic-errors"]), expected);
    }
}

#[test]
fn what_one_compiler_preprocessed_another_builds() {
    let sandbox = Sandbox::copy_of("output");
    let expected = prints(&sandbox, "gcc", "dialects.c", &[]);
    for compiler in [clang(), tool(&["tcc"])].into_iter().flatten() {
        rewrite(&sandbox, "dialects.c", &["--cc", compiler], &[]);
        assert_eq!(prints(&sandbox, "gcc", "out.c", &[]), expected, "{compiler}");
    }
}

#[test]
fn threads_share_nothing() {
    let sandbox = Sandbox::copy_of("output");
    let Some(clang) = clang().filter(|_| have(&["setarch"])) else { return };
    rewrite(&sandbox, "dialects.c", &[], &[]);
    sandbox.command(clang).args(["-fsanitize=thread", "-pthread", "threads.c", "-o", "program"]).succeeds();
    // The sanitizer cannot cope with every kernel's address randomisation, nor may every container turn that off.
    let is_allowed = sandbox.command("setarch").args(["-R", "true"]).run().code == Some(0);
    let wrapper: &[&str] = if is_allowed { &["setarch", "-R"] } else { &[] };
    sandbox.command("env").args(wrapper).arg("./program").succeeds();
}

#[test]
fn every_line_of_the_original_is_kept_in_order() {
    let sandbox = Sandbox::copy_of("output");
    for mode in MODES {
        let output = rewrite(&sandbox, "dialects.c", mode, &[]);
        let mut lines = output.lines();
        for line in sandbox.read("dialects.c").lines() {
            assert!(lines.any(|kept| kept == line), "{line:?} is lost:\n{output}");
        }
    }
}

#[test]
fn helpers_are_readable() {
    let sandbox = Sandbox::copy_of("output");
    let output = rewrite(&sandbox, "dialects.c", &[], &[]);
    let (original, lines) = (sandbox.read("dialects.c"), output.lines().collect::<Vec<_>>());
    let is_new_function = |line: &str| line.starts_with("static ") && line.ends_with('{') && !original.contains(line);
    let helpers: Vec<_> = lines.windows(2).filter(|pair| is_new_function(pair[1])).collect();
    assert!(!helpers.is_empty());
    for pair in helpers {
        assert!(pair[0].ends_with("*/"), "no comment says what this is: {}", pair[1]);
        assert!(["multiply", "total", "paths", "windows"].iter().any(|name| pair[1].contains(name)), "{}", pair[1]);
    }
    for (index, line) in lines.iter().enumerate() {
        assert!(line.len() <= 130, "{line}");
        if line.ends_with("\"<basecase>\"") {
            assert_eq!(*line, format!("#line {} \"<basecase>\"", index + 2), "new code has its own line numbers");
        }
    }
}

#[test]
fn rewriting_is_repeatable_and_a_second_rewrite_changes_nothing() {
    let sandbox = Sandbox::copy_of("output");
    for mode in MODES {
        let first = rewrite(&sandbox, "dialects.c", mode, &[]);
        assert_eq!(rewrite(&sandbox, "dialects.c", mode, &[]), first);
        for again in MODES {
            let second = sandbox.basecase().arg("out.c").args(again).succeeds();
            assert_eq!((second.stdout, second.stderr), (first.clone(), String::new()));
        }
    }
}

#[test]
fn lines_names_assertions_and_diagnostics_stay_the_users() {
    let sandbox = Sandbox::copy_of("output");
    let observe = |compiler: &str, file: &str| {
        let warnings = sandbox.command(compiler).args(["-Wall", file, "-o", "program"]).succeeds().stderr;
        let warnings: Vec<_> = warnings.lines().filter(|line| line.contains("warning:")).map(str::to_owned).collect();
        (
            warnings,
            sandbox.command("./program").succeeds().stdout,
            sandbox.command("./program").arg("fail").run().stderr,
        )
    };
    for compiler in compilers() {
        let expected = observe(compiler, "positions.c");
        assert!(expected.0.len() == 1 && expected.2.contains("five is unlucky"), "{expected:?}");
        for mode in MODES {
            rewrite(&sandbox, "positions.c", &[mode, &["--cc", compiler]].concat(), &[]);
            assert_eq!(observe(compiler, "out.c"), expected, "{compiler} {mode:?}");
        }
    }
}

#[test]
fn a_path_stays_text() {
    let sandbox = Sandbox::copy_of("output");
    for path in ["a b/it's \"x\".c", "back\\slash\\n.c", "end*/ ??/ %s é.c", "new\nline.c"] {
        sandbox.write(path, sandbox.read("positions.c"));
        rewrite(&sandbox, path, MODES[1], &[]);
        assert_eq!(prints(&sandbox, "gcc", "out.c", &["-std=c99"]), prints(&sandbox, "gcc", path, &[]), "{path}");
    }
}

#[test]
fn new_names_give_way_to_the_users_names_and_macros() {
    let sandbox = Sandbox::copy_of("output");
    let original = sandbox.read("dialects.c");
    let expanded = sandbox.command("gcc").args(["-E", "-dD", "dialects.c"]).succeeds().stdout;
    let words = |text: &str| -> BTreeSet<String> {
        let code = text.lines().filter(|line| !line.starts_with('#') || line.starts_with("#define"));
        let all = code.flat_map(|line| line.split(|c: char| !c.is_ascii_alphanumeric() && c != '_'));
        all.filter(|word| word.starts_with(char::is_alphabetic)).map(str::to_owned).collect()
    };
    let reserved =
        "break case continue default define defined do else enum float goto restrict sizeof switch volatile while";
    for mode in MODES {
        let output = rewrite(&sandbox, "dialects.c", mode, &[]);
        let ours = &words(&output) - &words(&format!("{original}{expanded}{reserved}"));
        assert!(ours.iter().any(|name| name.starts_with("BASECASE_")));
        let macros: String = ours.iter().map(|name| format!("#define {name} ]\n")).collect();
        let globals: String = ours.iter().map(|name| format!("extern char {name}[2];\n")).collect();
        for text in [format!("{macros}{original}"), format!("{globals}{original}"), format!("{original}{globals}")] {
            sandbox.write("taken.c", text);
            rewrite(&sandbox, "taken.c", mode, &[]);
            let strict = ["-Wshadow", "-Werror", "-fno-builtin"];
            assert_eq!(prints(&sandbox, "gcc", "out.c", &strict), prints(&sandbox, "gcc", "taken.c", &strict));
        }
    }
}

#[test]
fn a_name_that_the_file_forbids_or_has_taken_from_the_library_is_not_used() {
    let sandbox = Sandbox::new();
    let paths = "long f(int a, int b) { return a && b ? f(a - 1, b) + f(a, b - 1) : 1; }\n";
    for (start, reason) in [("static int free;", "the file defines its own"), ("#pragma GCC poison static", "poisons")]
    {
        sandbox.write("in.c", format!("{start}\n{paths}"));
        assert_eq!(sandbox.basecase().args(["in.c", "--explain"]).fails(0, reason).stdout, sandbox.read("in.c"));
    }
}

#[test]
fn a_comment_opts_a_function_out() {
    let sandbox = Sandbox::new();
    let function = |above: &str, inside: &str| {
        format!("{above}\nint f(int n) {{ {inside}\n return n < 2 ? 1 : f(n - 1) + f(n - 2); }}\n")
    };
    let marked =
        [("// basecase: skip", ""), ("/* Slow.\n * basecase: skip, on purpose\n */", ""), ("", "/* basecase: skip */")];
    for (above, inside) in marked {
        sandbox.write("in.c", function(above, inside));
        let ran = sandbox.basecase().args(["in.c", "--explain"]).fails(0, "a comment says 'basecase: skip'");
        assert_eq!(ran.stdout, sandbox.read("in.c"));
    }
    for above in ["// basecase: skip\nint other(void) { return 0; }", "const char *s = \"basecase: skip\";"] {
        sandbox.write("in.c", function(above, ""));
        rewrite(&sandbox, "in.c", &[], &[]);
    }
}

#[test]
fn growth_is_limited_for_each_function() {
    let sandbox = Sandbox::copy_of("output");
    let size = sandbox.read("dialects.c").len();
    for mode in MODES {
        let limited = |bytes: usize| {
            let options = ["dialects.c", "--explain", "--only", "paths", "--max-growth", &bytes.to_string()];
            sandbox.basecase().args(options).args(mode).succeeds()
        };
        for bytes in [0, 1000, 4000, 16_000, 64_000] {
            let ran = limited(bytes);
            assert!(
                ran.stdout.len() <= size + bytes,
                "{} bytes are added where {bytes} may be",
                ran.stdout.len() - size
            );
            assert!(ran.stdout.len() > size || ran.stderr.contains("--max-growth"), "{}", ran.stderr);
        }
    }
}

#[test]
fn the_graph_is_shown_as_text_and_for_graphviz() {
    let sandbox = Sandbox::copy_of("published");
    let emit = |view: &str| sandbox.basecase().args(["increment.c", "--emit", view]).succeeds().stdout;
    assert_eq!(emit("ir"), sandbox.read("increment.ir"));
    let graph = emit("dot");
    assert_eq!(graph.matches("subgraph cluster_").count(), 3, "a cluster for the body and each branch:\n{graph}");
    if let Some(dot) = tool(&["dot"]) {
        sandbox
            .write("quotes.c", "const char *f(int c) { while (c--) if (c == '\"') return \"\\\\\\\"<&\"; return 0; }");
        sandbox.write("graph.dot", sandbox.basecase().args(["quotes.c", "--emit", "dot"]).succeeds().stdout);
        let drawn = sandbox.command(dot).args(["-Tsvg", "graph.dot"]).succeeds().stdout;
        assert!(drawn.contains(r"return &quot;\\\&quot;&lt;&amp;&quot;"), "{drawn}");
    }
}

#[test]
fn a_reprinted_file_does_the_same() {
    let sandbox = Sandbox::copy_of("output");
    for (file, standard) in [("dialects.c", "-std=c89"), ("positions.c", "-std=c99")] {
        sandbox.basecase().args([file, "--emit", "reprint", "-o", "out.c", "--", standard]).succeeds();
        let output = sandbox.read("out.c");
        assert!(!output.contains("Not reprinted") && !output.contains("    assert("), "{output}");
        assert_eq!(prints(&sandbox, "gcc", "out.c", &[standard]), prints(&sandbox, "gcc", file, &[standard]));
    }
}
