//! The front end and the printer: a program printed back from the IR must do what it did.
//!
//! The first comment of a file under `fixtures/reading` may hold these lines:
//!
//! ```text
//!  * flags: -std=c89            more flags for the compiler
//!  * only: gcc                  other compilers reject it
//!  * opaque: NAME some text     this function is not understood, for a reason that contains the text
//! ```

use crate::support::{BASECASE, Run, Sandbox, command, compilers, files_under, fixture, have};
use std::fmt::Write;
use std::fs;
use std::path::Path;

/// Compares `file` with its reprint, and returns the lines that name its opaque functions.
fn reprints(file: &Path, compiler: &str, flags: &[&str], build_flags: &[&str]) -> Vec<String> {
    let sandbox = Sandbox::new();
    let include = format!("-I{}", fixture("reading").display());
    let emit = |view| {
        let mut basecase = sandbox.basecase();
        basecase.arg(file).args(["--cc", compiler, "--emit", view, "--", &include]).args(flags).succeeds().stdout
    };
    let reprint = emit("reprint");
    assert!(!reprint.contains("Not reprinted"), "{file:?} with {compiler}:\n{reprint}");
    let output = |source: &Path| {
        let mut build = sandbox.command(compiler);
        build.arg(source).args(["-w", &include, "-o", "program", "-lm"]).args(flags).args(build_flags).succeeds();
        sandbox.command(sandbox.path("program")).succeeds().stdout
    };
    let (expected, actual) = (output(file), output(&sandbox.write("reprint.c", reprint)));
    let difference = expected.lines().zip(actual.lines()).find(|(old, new)| old != new);
    assert!(!expected.is_empty() && expected == actual, "{file:?} with {compiler}: {difference:?}");
    emit("ir").lines().filter_map(|line| line.strip_prefix("opaque ")).map(str::to_owned).collect()
}

#[test]
fn the_fixtures_mean_the_same_when_printed_back() {
    for file in files_under(&fixture("reading")).iter().filter(|file| file.extension().is_some_and(|it| it == "c")) {
        let text = fs::read_to_string(file).unwrap();
        let lines = |key: &str| -> Vec<&str> {
            text.lines().filter_map(|line| line.strip_prefix(" * ")?.strip_prefix(key)?.strip_prefix(": ")).collect()
        };
        let flags: Vec<&str> = lines("flags").into_iter().flat_map(str::split_whitespace).collect();
        for compiler in compilers().into_iter().filter(|compiler| lines("only").iter().all(|only| only == compiler)) {
            let opaque = reprints(file, compiler, &flags, &[]);
            assert_eq!(opaque.len(), lines("opaque").len(), "{file:?} with {compiler}: {opaque:#?}");
            for (found, expected) in opaque.iter().zip(lines("opaque")) {
                let (name, reason) = expected.split_once(' ').unwrap();
                assert!(found.starts_with(&format!("{name}: ")) && found.contains(reason), "{found}");
            }
        }
    }
}

#[test]
fn every_function_of_the_sample_programs_is_understood() {
    let root = fixture("programs");
    for file in files_under(&root.join("unroll")).iter().step_by(3) {
        let ir = command(BASECASE).arg(file).args(["--emit", "ir", "--", "-O2", "-I"]).arg(&root).succeeds().stdout;
        assert!(ir.contains("main") && !ir.contains("\nopaque "), "{file:?}:\n{ir}");
    }
}

/// Writes expressions with no more parentheses than C needs, except around names.
struct Expressions {
    state: u64,
    /// Each side effect gets a variable of its own.
    counters: usize,
}

impl Expressions {
    const COUNTERS: usize = 8;
    /// From the loosest to the tightest. The right operand of those with a constant is never out of range.
    const OPERATORS: [&[&str]; 10] = [
        &["||"],
        &["&&"],
        &["|"],
        &["^"],
        &["&"],
        &["==", "!="],
        &["<", "<=", ">", ">="],
        &["<< 2", ">> 1u"],
        &["+", "-"],
        &["*", "*", "/ 3", "% -7", "/ 5ul"],
    ];
    const UNARY: usize = Self::OPERATORS.len() + 1;

    fn below(&mut self, bound: usize) -> usize {
        self.state = self.state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.state >> 33) as usize % bound
    }

    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.below(choices.len())]
    }

    fn leaf(&mut self) -> String {
        if self.counters < Self::COUNTERS && self.below(6) == 0 {
            self.counters += 1;
            let form = self.pick(&["@++", "@--", "++@", "(@)--", "(@ += 3)", "(@ = -1u)"]);
            return form.replace('@', &format!("n[{}]", self.counters - 1));
        }
        let names = ["a", "(a)", "(b)", "c", "(u)", "w", "(f())", "(f)()", "*p", "(p)[1]", "s.low", "(&s)->whole"];
        let constants = ["1", "2u", "3L", "'c'", "2147483648", "sizeof(T)", "sizeof (p)[0]", "(T){5}", "*&b"];
        if self.below(3) > 0 { self.pick(&names) } else { self.pick(&constants) }.to_owned()
    }

    /// An expression that binds at least as tightly as `level`, where 0 is `?:`.
    fn expression(&mut self, level: usize, depth: u32) -> String {
        let Some(depth) = depth.checked_sub(1) else { return self.leaf() };
        let own = self.below(Self::UNARY + 5).min(Self::UNARY);
        let text = match own {
            0 => {
                format!("{} ? {} : {}", self.expression(1, depth), self.expression(0, depth), self.expression(0, depth))
            }
            Self::UNARY => {
                let prefix = self.pick(&["-", "+", "!", "~", "(T)", "(U)", "(int)", "(unsigned char)"]);
                format!("{prefix} {}", self.expression(own, depth))
            }
            _ => {
                let (left, operator) = (self.expression(own, depth), self.pick(Self::OPERATORS[own - 1]));
                let right = if operator.contains(' ') { String::new() } else { self.expression(own + 1, depth) };
                format!("{left} {operator} {right}")
            }
        };
        if own < level || self.below(12) == 0 { format!("({text})") } else { text }
    }
}

#[test]
fn random_expressions_keep_their_values_and_types() {
    let mut text = "#include \"show.h\"\ntypedef short T; typedef unsigned long U;\n\
        int a = 3, b = -7, n[8], *p = (int[]){4, 9}; signed char c = -100; unsigned u = 5; long w = -2;\n\
        struct { unsigned low : 5, whole; } s = {17, 6};\nint f(void) { return 11; }\nint main(void) {\n"
        .to_owned();
    let mut random = Expressions { state: 1, counters: 0 };
    for round in 0..1500 {
        random.counters = 0;
        let expression = random.expression(0, 1 + round % 4);
        writeln!(text, "SHOW({expression}); SHOW(sizeof(0 + ({expression})));").unwrap();
    }
    let sandbox = Sandbox::new();
    let file = sandbox.write("random.c", text + "}\n");
    // Overflow is defined for the two builds only, so that the front end reads plain signed arithmetic.
    assert_eq!(reprints(&file, "gcc", &[], &["-fwrapv"]), [""; 0]);
}

#[test]
fn csmith_programs_keep_their_checksums() {
    if have(&["csmith"]) {
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts/test-csmith");
        let ran = command(script).arg("8").env("BASECASE", BASECASE).succeeds();
        assert!(ran.stdout.contains("8 programs gave the same checksum"), "{}", ran.stdout);
    }
}

#[test]
fn a_parallel_function_is_left_alone_with_a_remark() {
    let sandbox = Sandbox::new();
    let body = |first: &str, wait: &str| {
        format!(
            "long fib(int n) {{\n long a, b;\n if (n < 2) return n;\n{first} fib(n - 1);\n \
             b = fib(n - 2);\n{wait}\n return a + b;\n}}\n"
        )
    };
    let openmp = body("#pragma omp task shared(a)\n a =", "#pragma omp taskwait");
    sandbox.write("openmp.c", &openmp);
    let ran = sandbox.basecase().args(["openmp.c", "--explain", "--", "-fopenmp"]).fails(0, "pragma");
    assert_eq!(ran.stdout, openmp);

    // No compiler here knows Cilk, so this one preprocesses and accepts everything.
    let cilk = body(" a = _Cilk_spawn", " _Cilk_sync;");
    sandbox.write("cilk.c", &cilk);
    sandbox.write("cilk-cc", "case \"$*\" in *-fsyntax-only*) ;; *) exec gcc \"$@\" ;; esac\n");
    let ran = sandbox.basecase().args(["cilk.c", "--explain", "--cc", "sh cilk-cc"]).fails(0, "Cilk keyword");
    assert_eq!(ran.stdout, cilk);
}

#[test]
fn a_users_own_question_about_constants_is_not_answered() {
    for (definition, use_of_it) in
        [("", "__builtin_constant_p(n)"), ("#define KNOWN __builtin_constant_p\n", "KNOWN(n)")]
    {
        let sandbox = Sandbox::new();
        sandbox.write("known.h", definition);
        sandbox.write(
            "a.c",
            format!("#include \"known.h\"\nlong f(int n) {{ return n < 2 ? {use_of_it} : f(n - 1) + f(n - 2); }}\n"),
        );
        let ran = sandbox.shell("basecase a.c --explain").succeeds();
        assert_eq!(ran.stdout, sandbox.read("a.c"), "{}", ran.stderr);
    }
}
