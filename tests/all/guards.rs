//! A rewritten file in another build: it keeps its new code where it can, and never computes something else.

use crate::support::{Run, Sandbox, clang, have};

/// `f` applies `STEP` to `T` cells. A case puts their definitions before it, and may add to the end.
const PROGRAM: &str = r#"
T cells[16];
void f(T *p, int n) {
    if (n == 1) { STEP; return; }
    f(p, n / 2);
    f(p + n / 2, n / 2);
}
int printf(const char *, ...);
int main(void) {
    int i;
    for (i = 0; i < 16; i++) cells[i] = (T)(i * 21);
    f(cells, 16);
    for (i = 0; i < 16; i++) printf("%.17g ", (double)cells[i]);
    return 0;
}
"#;

struct Case {
    sandbox: Sandbox,
}

impl Case {
    fn new(start: &str, flags: &str) -> Self {
        Self::with_files(&[("in.c", &format!("{start}{PROGRAM}"))], flags)
    }

    fn with_header(header: &str, flags: &str) -> Self {
        Self::with_files(&[("in.c", &format!("#include \"own.h\"\n{PROGRAM}")), ("own.h", header)], flags)
    }

    fn with_files(files: &[(&str, &str)], flags: &str) -> Self {
        let sandbox = Sandbox::new();
        files.iter().for_each(|(name, text)| drop(sandbox.write(name, text)));
        let mut rewrite = sandbox.basecase();
        rewrite.args(["in.c", "-o", "out.c", "--unroll", "1", "--explain", "--cc", "gcc", "--"]);
        rewrite.args(flags.split_whitespace()).fails(0, "rewrote 'f'");
        let case = Self { sandbox };
        case.keeps(&format!("gcc {flags}"));
        case
    }

    fn command(&self, build: &str) -> std::process::Command {
        let mut words = build.split_whitespace();
        let mut command = self.sandbox.command(words.next().unwrap());
        command.args(words).arg("-w");
        command
    }

    fn prints(&self, build: &str, file: &str) -> String {
        self.command(build).args([file, "-o", "program"]).succeeds();
        self.sandbox.command(self.sandbox.path("program")).run().stdout
    }

    #[track_caller]
    fn keeps(&self, build: &str) -> &Self {
        let macros = self.command(build).args(["-E", "-dM", "out.c"]).succeeds().stdout;
        assert!(macros.contains("BASECASE_FAST_f"), "'{build}' falls back:\n{}", self.sandbox.read("out.c"));
        self
    }

    /// The build changes what the original prints, and the rewrite follows suit.
    #[track_caller]
    fn follows(&self, build: &str, baseline: &str) -> &Self {
        let expected = self.prints(build, "in.c");
        assert_ne!(expected, self.prints(baseline, "in.c"), "'{build}' makes no difference");
        assert_eq!(self.prints(build, "out.c"), expected, "under '{build}':\n{}", self.sandbox.read("out.c"));
        self
    }
}

const INT: &str = "typedef int T;\n";

#[test]
fn flags_that_do_not_bear_on_the_function_keep_the_new_code() {
    let start = "#include <stdlib.h>\n#include <limits.h>\n#ifdef __AVX2__\n#include <immintrin.h>\n#endif
#ifdef VERBOSE\nstatic void report(void) {}\n#define LEVEL 2\n#endif\n#if __GNUC__ < 3\n#define BIG 1
#else\n#define BIG INT_MAX\n#endif\ntypedef int T;\n#define STEP *p = BIG - abs(*p)\n";
    let case = Case::new(start, "-O2");
    case.keeps("gcc -O3 -march=native").keeps("gcc -O0 -std=c99 -DVERBOSE -DNDEBUG -D_GNU_SOURCE");
    if let Some(clang) = clang() {
        case.keeps(&format!("{clang} -O3"));
    }
}

#[test]
fn a_default_that_the_command_line_overrides() {
    let text = format!("{INT}#ifndef K\n#define K 3\n#endif\n#define TWICE (2 * K)\n#define STEP *p += TWICE\n");
    Case::new(&text, "").follows("gcc -DK=4", "gcc");
    Case::new(&text, "-DK=4").follows("gcc", "gcc -DK=4").follows("gcc -DK=2+2", "gcc -DK=4");
    Case::with_header(&format!("#ifndef OWN_H\n#define OWN_H\n{text}#endif\n"), "").follows("gcc -DK=4", "gcc");
}

#[test]
fn a_type_that_a_flag_chooses() {
    let text = "#ifdef SINGLE\ntypedef float T;\n#else\ntypedef double T;\n#endif\n#define STEP *p = *p / 11 + 1\n";
    Case::new(text, "").follows("gcc -DSINGLE", "gcc");
    Case::with_header(text, "-DSINGLE").follows("gcc", "gcc -DSINGLE");
    Case::new("#define STEP *p = *p / 11 + 1\n", "-DT=double").follows("gcc -DT=float", "gcc -DT=double");
    Case::new("#define T double\n#define STEP *p = *p / 11 + sizeof(T)\n", "").follows("gcc -Ddouble=float", "gcc");
}

#[test]
fn another_type_from_the_command_line_removes_the_new_code_before_it_is_compiled() {
    let case = Case::new("typedef TYPE T;\n#define STEP *p += 1\n", "-DTYPE=int");
    for other in ["-DTYPE=double", "-DTYPE=long double"] {
        let strict = ["-std=c11", "-pedantic-errors", "-Wundef", "-Werror", "-E", "-dM", "out.c", other];
        assert!(!case.sandbox.command("gcc").args(strict).succeeds().stdout.contains("BASECASE_FAST_f"));
    }
}

#[test]
fn a_function_like_macro_from_the_command_line() {
    let case = Case::new(&format!("{INT}#define STEP *p = G(*p)\n"), "-DG(x)=x+1");
    case.follows("gcc -DG(x)=x*2", "gcc -DG(x)=x+1");
}

#[test]
fn enumerators_constants_and_the_bodies_of_inlined_functions() {
    let text = "typedef int T;\nenum {\n#ifdef A\nFIRST,\n#endif\nSECOND };
static const int c =\n#if B > 1\n7\n#else\n8\n#endif\n;
static int g(int x) {\n#ifdef C\nx++;\n#endif\nreturn x + SECOND + c; }\n#define STEP *p = g(*p)\n";
    for case in [Case::new(text, ""), Case::with_header(text, "")] {
        case.follows("gcc -DA", "gcc").follows("gcc -DB=2", "gcc").follows("gcc -DC", "gcc").keeps("gcc -DB=1");
    }
}

#[test]
fn a_function_that_is_defined_later_under_macros_that_change_on_the_way() {
    let end = "#ifndef K\n#define K 1\n#endif\n#define MODE (K + 1)
static int g(int x) {\n#if MODE == 2\nreturn x + 1;\n#else\nreturn x + 2;\n#endif\n}\n#undef MODE\n";
    let text = format!("{INT}static int g(int);\n#define STEP *p = g(*p)\n{PROGRAM}{end}");
    let skipped = "#ifdef A\n#define B\n#endif\nstatic int g(int x) {\n#ifdef B\nx++;\n#endif\nreturn x; }\n";
    let other = text.replace(end, skipped).replace("void f(", "/* Halves. */\nvoid f(");
    Case::with_files(&[("in.c", &other)], "").follows("gcc -DA", "gcc").follows("gcc -DB", "gcc");
    Case::with_files(&[("in.c", &text)], "").follows("gcc -DK=5", "gcc");
}

#[test]
fn a_condition_does_not_swallow_the_next() {
    let text = "typedef int T;\n#if !defined(A) || B\n#define J 1\n#endif
#ifdef C\n#define K 2\n#else\n#define K 3\n#endif\n#define STEP *p += J + K\n";
    Case::new(text, "").follows("gcc -DC", "gcc");
}

#[test]
fn skipped_directives_that_would_change_a_macro() {
    let text =
        format!("{INT}#define K 1\n#ifdef A\n#ifndef B\n#undef K\n#define K 2\n#endif\n#endif\n#define STEP *p += K\n");
    Case::new(&text, "").follows("gcc -DA", "gcc").keeps("gcc -DA -DB");
    let text = format!("{INT}#define K 1\n#ifdef A\n#include \"own.h\"\n#endif\n#define STEP *p += K\n{PROGRAM}");
    Case::with_files(&[("in.c", &text), ("own.h", "#undef K\n#define K 2\n")], "").follows("gcc -DA", "gcc");
}

#[test]
fn a_branch_among_the_arguments_of_a_macro() {
    let text = "typedef int T;\n#define SAME(x) (x)\nstatic int g(int x) { return SAME(x
#ifdef A\n+ 1\n#endif\n); }\n#define STEP *p = g(*p)\n";
    Case::new(text, "-DA").follows("gcc", "gcc -DA");
}

#[test]
fn a_macro_whose_name_is_pasted_together() {
    let text = "typedef int T;\n#ifndef K_LOW\n#define K_LOW 1\n#endif\n#define K(which) K_##which\n#define STEP *p += K(LOW)\n";
    Case::new(text, "").follows("gcc -DK_LOW=2", "gcc");
}

#[test]
fn a_header_that_is_generated_anew() {
    let case = Case::with_header(&format!("{INT}#define K 3\n#define STEP *p += K\n"), "");
    case.sandbox.write("own.h", format!("{INT}#define K 4\n#define STEP *p += K\n"));
    assert_eq!(case.prints("gcc", "out.c"), case.prints("gcc", "in.c"));
}

#[test]
fn assertions_come_and_go_with_ndebug() {
    let text = format!("#include <assert.h>\n{INT}#define STEP assert(++*p)\n");
    Case::new(&text, "").follows("gcc -DNDEBUG", "gcc");
    Case::new(&format!("{text}#undef STEP\n#define STEP assert(++*p); *p *= 2\n"), "-DNDEBUG")
        .follows("gcc", "gcc -DNDEBUG");
}

#[test]
fn the_sign_of_char_and_the_size_of_an_enum() {
    let case = Case::new(&format!("{INT}#define STEP *p += '\\xff'\n"), "-fsigned-char");
    case.follows("gcc -funsigned-char", "gcc -fsigned-char");
    Case::new(&format!("{INT}#define STEP *p += 'a'\n"), "-fsigned-char").keeps("gcc -funsigned-char");
    Case::new("typedef enum { A } T;\n#define STEP *p = *p + sizeof(T)\n", "").follows("gcc -fshort-enums", "gcc");
}

#[test]
fn a_target_with_other_sizes_falls_back() {
    if !have(&["aarch64-linux-gnu-gcc"]) {
        return;
    }
    let case = Case::new("typedef long T;\n#define STEP *p += sizeof(T)\n", "");
    case.keeps("aarch64-linux-gnu-gcc");
    let narrow = case.command("aarch64-linux-gnu-gcc -mabi=ilp32").args(["-E", "-dM", "out.c"]).succeeds();
    assert!(!narrow.stdout.contains("BASECASE_FAST_f"));
}

#[test]
fn what_cannot_be_guarded_is_left_alone() {
    let refused = |start: &str, flag: &str, reason: &str| {
        let sandbox = Sandbox::new();
        sandbox.write("in.c", format!("{INT}{start}{PROGRAM}"));
        let ran = sandbox.basecase().args(["in.c", "--unroll", "1", "--explain", "--", flag]).fails(0, reason);
        assert_eq!(ran.stdout, sandbox.read("in.c"));
    };
    refused("#define STEP *p += __TIME__[7]\n", "-O2", "would freeze __TIME__");
    refused("enum { E = K };\n#undef K\n#define STEP *p += E\n", "-DK=1", "the macro 'K' from the command line");
}
