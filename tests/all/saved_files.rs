//! Files as people save them. Each is rewritten as the clean file is and keeps its own bytes, or a message says why not.

use crate::support::{Run, Sandbox, compilers};

const HEAD: &str = "#include <stdio.h>\n/* Counts rabbits. */\n";
const FIB: &str =
    "static long fib(int n) {\n    if (n < 2) return n; // The start.\n    return fib(n - 1) + fib(n - 2);\n}\n";
const MAIN: &str = "int main(void) {\n    printf(\"%ld %s %d\\n\", fib(20), __FILE__, __LINE__);\n    return 0;\n}\n";

fn clean() -> String {
    [HEAD, FIB, MAIN].concat()
}

/// The clean file with `old` replaced by bytes in any encoding.
fn with(old: &str, new: impl AsRef<[u8]>) -> Vec<u8> {
    assert!(clean().contains(old));
    clean().split(old).map(str::as_bytes).collect::<Vec<_>>().join(new.as_ref())
}

/// Rewrites `source`, checks that it prints the same and has lost no byte, and returns the remarks.
#[track_caller]
fn rewrite(name: &str, source: &[u8], compiler: &str) -> String {
    let sandbox = Sandbox::new();
    sandbox.write(name, source);
    sandbox.write("fib.h", FIB);
    let remarks = sandbox.basecase().args([name, "-o", "new.c", "--explain", "--cc", compiler]).succeeds().stderr;
    let output = |file: &str| {
        sandbox.command(compiler).args([file, "-w", "-o", "program"]).succeeds();
        sandbox.command(sandbox.path("program")).succeeds().stdout
    };
    let new = std::fs::read(sandbox.path("new.c")).unwrap();
    let mut rest = new.iter();
    assert!(source.iter().all(|byte| rest.any(|kept| kept == byte)), "bytes were lost");
    assert_eq!(source.starts_with(b"\xEF\xBB\xBF"), new.starts_with(b"\xEF\xBB\xBF"));
    if new != source {
        assert_eq!(output(name), output("new.c"), "{}", String::from_utf8_lossy(&new));
    }
    remarks
}

#[track_caller]
fn is_rewritten(cases: &[(&str, Vec<u8>)]) {
    for compiler in compilers() {
        for (case, source) in cases {
            let remarks = rewrite("old.c", source, compiler);
            assert!(remarks.contains("rewrote"), "{case}, with {compiler}: {remarks}");
        }
    }
}

#[test]
fn line_ends_and_encodings() {
    is_rewritten(&[
        ("CRLF and tabs", clean().replace('\n', "\r\n").replace("    ", "\t").into()),
        ("a byte-order mark", format!("\u{feff}{FIB}{HEAD}{MAIN}").into()),
        ("Latin-1", with("rabbits", b"lapins \xE0 l'\xE9t\xE9")),
        ("Latin-1 in a string", with("%ld", b"\xE9%ld")),
        ("Shift-JIS with the byte of a backslash", with("The start.", b"\x95\x5C\x8E\xA6\x82\xB7\x82\xE9")),
        ("no final newline", [HEAD, "static long fib(int);\n", MAIN, FIB.trim_end()].concat().into()),
        ("UTF-8 names", with("fib", "фибоначчи")),
        ("a form feed", with("static", "\x0c\nstatic")),
    ]);
}

#[test]
fn layouts() {
    is_rewritten(&[
        ("continuations", with("static long fib(int n) {", "static \\\nlong fib(int \\\n n) \\\n{ \\\n")),
        ("a continuation in the name", with("long fib", "long f\\\nib")),
        ("one line", [HEAD, &[FIB, MAIN].concat().replace("// The start.", "").replace('\n', " ")].concat().into()),
        ("K&R", with("fib(int n) {", "\nfib(n)\n    int n;\n{")),
        ("digraphs", clean().replace('{', "<%").replace('}', "%>").into()),
        ("braces in comments and strings", with("if (n < 2)", "/* } */ if (n < sizeof \"}\" * ('{' > 0))")),
    ]);
}

#[test]
fn directives() {
    is_rewritten(&[
        ("#line", with("static", "#line 500 \"grammar.y\"\nstatic")),
        ("#line backwards and inside", with("    return fib", "#line 1\n    return fib")),
        ("#if inside", with("    if (n < 2)", "#ifdef OTHER\n    if (n < 3) { it's\n#else\n    if (n < 2)\n#endif\n")),
        ("#if in the head", with("static long", "#if 1\nstatic\n#else\nextern\n#endif\nlong")),
        ("a dead twin", with("static", format!("#if 0\n{FIB}#endif\nstatic"))),
        ("macros in the head", with("static long fib(int n)", "#define LOCAL(T) static T\nLOCAL(long)\nfib(int n)")),
    ]);
}

#[test]
fn a_definition_that_cannot_be_edited_is_left_alone() {
    let made = "#define DEFINE(f) static long f(int n) { return n < 2 ? n : f(n - 1) + f(n - 2); }\nDEFINE(fib)\n";
    assert!(rewrite("old.c", &with(FIB, made), "gcc").contains("a macro makes its definition"));
    assert!(!rewrite("old.c", &with(FIB, "#include \"fib.h\"\n"), "gcc").contains("rewrote"));
}

#[test]
fn paths() {
    for name in ["a folder/my file.c", "it's \"quoted\".c", "back\\slash.c", "naïve */ 100%.c"] {
        assert!(rewrite(name, clean().as_bytes(), "gcc").contains("rewrote"), "{name}");
    }
}

#[test]
fn what_is_not_c_text_is_named() {
    let sandbox = Sandbox::new();
    let wide = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    sandbox.write("marked.c", wide(format!("\u{feff}{}", clean())));
    sandbox.write("unmarked.c", wide(clean()));
    sandbox.write("class.cpp", "class Rabbit {};\n");
    for (file, cause) in [("marked.c", "UTF-16"), ("unmarked.c", "UTF-16"), ("class.cpp", "C++")] {
        sandbox.basecase().arg(file).fails(1, cause);
    }
}
