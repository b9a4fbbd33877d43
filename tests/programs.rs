//! Rewrites each program under `fixtures/programs`, and runs the result beside the original. It must
//! print the same, and draw no warning that the original does not.
//!
//! `cargo test --test programs tabulate/` runs those whose path contains `tabulate/`.
//! A program takes a size as its argument and prints its result. Lines in its first comment say what to expect:
//!
//! ```text
//!  * check: 1 2 100             the sizes at which both must print the same
//!  * large: 300                 sizes beyond the original, at which the rewrite must print what -DBY_HAND does
//!  * flags: -DX                 more flags for the compiler
//!  * options: --unroll 2        options for basecase
//!  * rewrites: NAME PASS        this function is rewritten, by this pass
//!  * leaves: NAME some text     this function is left alone, and the remark on it contains the text
//!  * needs: CHECK ...           it goes wrong without each of these safety checks; see scripts/test-teeth
//! ```
//!
//! `BASECASE_TEST_CC` names a compiler other than gcc. `BASECASE_TEST_OPTIONS` replaces every program's
//! options, and then only results are compared.

#[path = "all/support/mod.rs"]
mod support;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};

use libtest_mimic::{Arguments, Trial};
use serde_json::Value;
use support::heading::Heading;
use support::{Run, Sandbox, files_under, fixture};

const OPTIMISED: &[&str] = &["-O2", "-march=native", "-ffp-contract=off"];
const SANITIZED: &[&str] = &["-O1", "-ffp-contract=off", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"];
const WARNINGS: &[&str] = &["-Wall", "-Wextra", "-Wshadow", "-pedantic"];

/// Processor time after which a program counts as hanging.
const CPU_SECONDS: u32 = 60;

fn main() -> ExitCode {
    let root = fixture("programs");
    let sources = files_under(&root).into_iter().filter(|path| path.extension().is_some_and(|it| it == "c"));
    let trial = |path: PathBuf| {
        Trial::test(path.strip_prefix(&root).unwrap().display().to_string(), move || {
            Program::read(&path).test();
            Ok(())
        })
    };
    libtest_mimic::run(&Arguments::from_args(), sources.map(trial).collect()).exit_code()
}

struct Program {
    path: PathBuf,
    text: Vec<u8>,
    heading: Heading,
    compiler: String,
    other_options: Option<String>,
    sandbox: Sandbox,
}

impl Program {
    fn read(path: &Path) -> Self {
        let text = fs::read(path).unwrap();
        Self {
            path: path.to_owned(),
            heading: Heading::of(&text),
            text,
            compiler: env::var("BASECASE_TEST_CC").unwrap_or_else(|_| "gcc".to_owned()),
            other_options: env::var("BASECASE_TEST_OPTIONS").ok(),
            sandbox: Sandbox::new(),
        }
    }

    fn test(&self) {
        assert!(!self.heading.words("check").is_empty(), "the first comment has no 'check:' line");
        let (mut expected, mut by_hand) = (None, None);
        for build in [OPTIMISED, SANITIZED] {
            let rewritten = self.rewrite(build);
            if fs::read(&rewritten).unwrap() == self.text {
                return;
            }
            let actual = self.results(&rewritten, build);
            self.check_large_sizes(&mut by_hand);
            if build == OPTIMISED {
                self.check_guards(&rewritten);
            }
            // The original is built a second time only if the flags seem to matter to it.
            if expected.as_ref() != Some(&actual) {
                expected = Some(self.results(&self.path, build));
            }
            for ((size, actual), expected) in
                self.heading.words("check").iter().zip(&actual).zip(expected.iter().flatten())
            {
                assert_eq!(actual, expected, "the rewrite differs from the original at size {size} under {build:?}");
            }
        }
    }

    /// Runs the program that was built last.
    fn check_large_sizes(&self, by_hand: &mut Option<Vec<String>>) {
        if self.heading.words("large").is_empty() || self.other_options.is_some() {
            return;
        }
        let run = || {
            let script = |size| format!("ulimit -t {CPU_SECONDS}; exec ./program {size}");
            let each = |size| self.sandbox.command("sh").args(["-c", &script(size)]).succeeds().stdout;
            self.heading.words("large").into_iter().map(each).collect::<Vec<_>>()
        };
        let actual = run();
        let expected = by_hand.get_or_insert_with(|| {
            let mut compile = self.sandbox.command(&self.compiler);
            compile.arg(&self.path).args(self.flags(&["-DBY_HAND"])).args(["-o", "program", "-lm"]).succeeds();
            run()
        });
        assert_eq!(actual, *expected, "the rewrite differs from the version by hand");
    }

    fn flags(&self, build: &[&str]) -> Vec<String> {
        let folders = [self.path.parent().unwrap(), &fixture("programs")].map(|path| format!("-I{}", path.display()));
        build.iter().copied().chain(self.heading.words("flags")).map(str::to_owned).chain(folders).collect()
    }

    /// Rewrites the program, holds the remarks against the heading, and returns the new file.
    fn rewrite(&self, build: &[&str]) -> PathBuf {
        let options =
            self.other_options.as_ref().map_or(self.heading.words("options"), |it| it.split_whitespace().collect());
        let mut command = self.sandbox.basecase();
        command.arg(&self.path).args(["-o", "rewritten.c", "--explain", "--report", "report.json"]);
        let said = command.args(["--cc", &self.compiler]).args(options).arg("--").args(self.flags(build)).succeeds();
        assert!(!said.stderr.contains("internal error"), "{}", said.stderr);
        if self.other_options.is_none() {
            let report: Value = serde_json::from_str(&self.sandbox.read("report.json")).unwrap();
            self.check_remarks(report["files"][0]["functions"].as_array().unwrap(), &said.stderr);
        }
        self.sandbox.path("rewritten.c")
    }

    fn check_remarks(&self, remarks: &[Value], said: &str) {
        let on = |name| remarks.iter().filter(move |remark| remark["function"] == name);
        for (name, pass) in self.heading.lines("rewrites").map(first_word) {
            let found = on(name).any(|remark| remark["rewritten"] == true && remark["pass"] == pass);
            assert!(found, "'{name}' was not rewritten by '{pass}':\n{said}");
        }
        for (name, reason) in self.heading.lines("leaves").map(first_word) {
            assert!(on(name).all(|remark| remark["rewritten"] == false), "'{name}' was rewritten:\n{said}");
            let mut texts = on(name).flat_map(|it| it["steps"].as_array().unwrap().iter().chain([&it["message"]]));
            let found = reason.is_empty() || texts.any(|text| text.as_str().unwrap().contains(reason));
            assert!(found, "no remark on '{name}' says {reason:?}:\n{said}");
        }
    }

    /// The new code is switched on in the build that it was made for, so that it is what runs.
    fn check_guards(&self, rewritten: &Path) {
        let mut preprocess = self.sandbox.command(&self.compiler);
        let defined = preprocess.arg(rewritten).args(self.flags(OPTIMISED)).args(["-E", "-dM"]).succeeds().stdout;
        let text = self.sandbox.read(rewritten);
        for flag in text.lines().map(str::trim).filter(|line| line.starts_with("#define BASECASE_FAST_")) {
            assert!(defined.lines().any(|line| line.trim() == flag), "this build does not reach '{flag}'");
        }
    }

    /// Builds `source`, and gives the warnings without their places.
    fn compile(&self, source: &Path, build: &[&str], program: &str) -> BTreeSet<String> {
        let mut compile = self.sandbox.command(&self.compiler);
        let said = compile.arg(source).args(WARNINGS).args(self.flags(build)).args(["-o", program, "-lm"]).succeeds();
        said.stderr.lines().filter_map(|line| Some(line.split_once(" warning: ")?.1.to_owned())).collect()
    }

    /// What `source` prints at each size.
    fn results(&self, source: &Path, build: &[&str]) -> Vec<String> {
        let warnings = self.compile(source, build, "program");
        if source != self.path && !warnings.is_empty() {
            let new = &warnings - &self.compile(&self.path, build, "original");
            assert!(new.is_empty(), "the rewrite draws new warnings under {build:?}: {new:#?}");
        }
        let run = |size| {
            let script = format!("ulimit -t {CPU_SECONDS}; exec ./program {size}");
            self.sandbox.command("sh").args(["-c", &script]).succeeds().stdout
        };
        self.heading.words("check").into_iter().map(run).collect()
    }
}

fn first_word(line: &str) -> (&str, &str) {
    line.split_once(' ').map_or((line, ""), |(word, rest)| (word, rest.trim()))
}
