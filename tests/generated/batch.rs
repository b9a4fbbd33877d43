//! Many programs in one file, so that they share the cost of starting compilers and sanitizers.

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{env, fs};

use serde_json::Value;

use crate::draft::Draft;
use crate::support::{BASECASE, Run, Sandbox, fixture};
use crate::{blocks, loops, ranges, recurrences};

/// The programs in a batch. Batch `b` holds the seeds from `b * SIZE`.
pub const SIZE: u64 = 20;

type Family = fn(&mut Draft);

/// A pass, the families of programs that are meant for it, and the options that its batches get in turn.
struct Target {
    pass: &'static str,
    families: &'static [Family],
    options: &'static [&'static str],
}

const TARGETS: [Target; 3] = {
    use {loops::*, ranges::*, recurrences::*};
    let blocks = blocks::write;
    [
        Target {
            pass: "unroll",
            families: &[blocks, blocks, blocks, blocks, blocks, reduce, reduce, transform, zip, factor],
            options: &["", "", "", "--unroll 1", "", "--max-stack 4096", "--no-heap"],
        },
        Target {
            pass: "tabulate",
            families: &[linear, linear, grid, grid, triangle, knapsack, interval, irregular],
            options: &["", "", "", "", "--no-heap"],
        },
        Target {
            pass: "incrementalize",
            families: &[aggregate, aggregate, aggregate, aggregate, rectangle, section, series, polynomial],
            options: &["", "--slow-multiply", "", "--slow-multiply", "--no-heap"],
        },
    ]
};

const COMMON: &str = "-w -ffp-contract=off";
const SANITIZED: &str = "-O0 -fsanitize=address,undefined -fsanitize-undefined-trap-on-error";

/// How rewrites are built, with each compiler. Only an optimiser acts on a false `restrict`, and only
/// `-march=native` has the wide vectors.
const BUILDS: [&str; 3] = [SANITIZED, "-O2 -march=native", SANITIZED];

pub struct Batch {
    number: u64,
    target: &'static Target,
    /// How many earlier batches have the same target.
    turn: usize,
    sandbox: Sandbox,
}

/// What became of a batch.
pub struct Outcome {
    pub pass: &'static str,
    /// The programs of which that pass rewrote a function.
    pub rewritten: usize,
    pub faults: Vec<String>,
}

impl Batch {
    pub fn new(number: u64) -> Self {
        let (turn, target) = (number as usize / TARGETS.len(), &TARGETS[number as usize % TARGETS.len()]);
        Self { number, target, turn, sandbox: Sandbox::new() }
    }

    pub fn pass(&self) -> &'static str {
        self.target.pass
    }

    fn seeds(&self) -> Vec<u64> {
        (self.number * SIZE..(self.number + 1) * SIZE).collect()
    }

    fn source(&self, seeds: &[u64]) -> String {
        let program = |&seed: &u64| {
            let mut draft = Draft::new(seed);
            draft.pick(self.target.families)(&mut draft);
            draft.finish() + "\n"
        };
        let programs: String = seeds.iter().map(program).collect();
        let table: String = seeds.iter().map(|seed| format!("{{{seed}, run_{seed}}}, ")).collect();
        format!("#include \"harness.h\"\n\n{programs}const struct program programs[] = {{{table}{{0, 0}}}};\n")
    }

    /// Rewrites and builds in one of the ways, which change from turn to turn. `harness` is an object file.
    pub fn test(&self, compilers: &[&str], harness: &Path) -> Outcome {
        let compiler = compilers[self.turn % compilers.len()];
        let build = BUILDS[self.turn / compilers.len() % BUILDS.len()];
        let options = self.target.options[self.turn % self.target.options.len()];
        self.sandbox.write("original.c", self.source(&self.seeds()));
        let remarks = self.rewrite(compiler, build, options);
        let seed_of =
            |remark: &Value| remark["function"].as_str().unwrap().rsplit('_').next().unwrap().parse().unwrap();
        let by_the_pass = |remark: &&Value| remark["rewritten"] == true && remark["pass"] == self.target.pass;
        let rewritten: BTreeSet<u64> = remarks.iter().filter(by_the_pass).map(seed_of).collect();

        let mut faults = Vec::new();
        let mut fault = |seed: u64, what: &str| {
            let path = self.keep(&format!("{seed}.c"), &self.source(&[seed]));
            faults.push(format!("{} ({compiler} {build}; basecase {options}): {what}", path.display()));
        };
        for remark in remarks.iter().filter(|remark| remark["message"].to_string().contains("internal error")) {
            fault(seed_of(remark), &remark["message"].to_string());
        }
        let expected = self.run("original.c", compiler, SANITIZED, harness);
        let actual = self.run("rewritten.c", compiler, build, harness);
        let unchanged = LazyCell::new(|| self.run("original.c", compiler, build, harness));
        for seed in self.seeds() {
            let [expected, actual] = [&expected, &actual].map(|output| lines_of(seed, output));
            if expected.last() != Some(&"status 0") {
                fault(seed, &format!("the original is not defined: {:?}", expected.last()));
            } else if let Some((right, wrong)) = expected.iter().zip(&actual).find(|(a, b)| a != b) {
                match lines_of(seed, &unchanged) == actual {
                    true => println!("{seed}: '{compiler} {build}' miscompiles the original, and the output alike"),
                    false => fault(seed, &format!("the rewrite gives '{wrong}' for '{right}'")),
                }
            }
        }
        Outcome { pass: self.target.pass, rewritten: rewritten.len(), faults }
    }

    /// Returns the remarks.
    fn rewrite(&self, compiler: &str, build: &str, options: &str) -> Vec<Value> {
        let mut command = self.sandbox.command(env::var_os("BASECASE").unwrap_or(BASECASE.into()));
        command.args(["original.c", "-o", "rewritten.c", "--report", "-", "--cc", compiler]);
        command.args(options.split_whitespace()).arg("--").args(flags(compiler, build));
        let report: Value = serde_json::from_str(&self.succeed(&mut command)).unwrap();
        report["files"][0]["functions"].as_array().unwrap().clone()
    }

    fn run(&self, file: &str, compiler: &str, build: &str, harness: &Path) -> String {
        self.succeed(
            self.sandbox
                .command(compiler)
                .arg(file)
                .arg(harness)
                .args(flags(compiler, build))
                .args(["-lm", "-o", "batch"]),
        );
        let mut command = self.sandbox.command("./batch");
        self.succeed(command.env("ASAN_OPTIONS", "detect_leaks=0:symbolize=0").env("UBSAN_OPTIONS", "symbolize=0"))
    }

    /// Returns what `command` prints. If it fails, the whole batch is kept.
    fn succeed(&self, command: &mut std::process::Command) -> String {
        let ran = command.run();
        if ran.code != Some(0) {
            let path = self.keep(&format!("batch-{}.c", self.number), &self.sandbox.read("original.c"));
            panic!("{}: {command:?} failed:\n{}", path.display(), ran.stderr);
        }
        ran.stdout
    }

    fn keep(&self, name: &str, text: &str) -> PathBuf {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("generated");
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(name), text).unwrap();
        folder.join(name)
    }
}

fn flags(compiler: &str, build: &str) -> Vec<String> {
    // Traps for UBSan's reports, and calls for ASan's inline tests, halve the time to compile.
    let outline = match compiler {
        "gcc" => "--param=asan-instrumentation-with-call-threshold=0",
        _ => "-fsanitize-address-outline-instrumentation",
    };
    let words = build.split(' ').chain(COMMON.split(' ')).chain([outline]).map(str::to_owned);
    words.chain([format!("-I{}", fixture("generated").display())]).collect()
}

fn lines_of(seed: u64, output: &str) -> Vec<&str> {
    let start = format!("{seed} ");
    output.lines().filter_map(|line| line.strip_prefix(&start)).collect()
}
