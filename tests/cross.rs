//! Runs the rewrite of each program under `fixtures/programs` beside its original on other processors, under qemu.
//!
//! `cargo test --test cross powerpc/unroll` runs the tests whose name contains that. Between them the targets have
//! both byte orders, 32 and 64 bits, an unsigned `char`, two more forms of `long double`, NEON, VSX and no vectors.
//!
//! What differs between targets shows without optimisation, which is most of the cost. So only the programs
//! in `TILED` are optimised, and only a few sizes run. `BASECASE_TEST_THOROUGH=1` builds everything with `-O2` and runs every size.

#[path = "all/support/mod.rs"]
mod support;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};

use libtest_mimic::{Arguments, Trial};
use support::heading::Heading;
use support::{Run, Sandbox, files_under, fixture, have};

const FLAGS: [&str; 3] = ["-ffp-contract=off", "-static", "-pipe"];

/// How many of a program's sizes run: the largest.
const SIZES: usize = 3;
/// A program that is timed at no more than the first size is cubic or so, and runs at no more than the second.
const STEEP: (u64, u64) = (1024, 128);

/// Processor time after which a program counts as hanging.
const CPU_SECONDS: u32 = 120;

/// The programs that must get vector tiles.
const TILED: [&str; 3] = ["unroll/mul_stride.c", "unroll/mul_blocks.c", "unroll/lu.c"];

struct Target {
    name: &'static str,
    compiler: &'static str,
    emulator: &'static str,
    /// The disassembler, and what stands in its line for a multiplication of vectors of doubles.
    vectors: Option<(&'static str, [&'static str; 2])>,
}

const TARGETS: [Target; 3] = [
    Target {
        name: "aarch64",
        compiler: "aarch64-linux-gnu-gcc",
        emulator: "qemu-aarch64",
        vectors: Some(("aarch64-linux-gnu-objdump", ["fmul", ".2d"])),
    },
    Target {
        name: "ppc64le",
        compiler: "powerpc64le-linux-gnu-gcc",
        emulator: "qemu-ppc64le",
        vectors: Some(("powerpc64le-linux-gnu-objdump", ["xvmuldp", "vs"])),
    },
    Target { name: "powerpc", compiler: "powerpc-linux-gnu-gcc", emulator: "qemu-ppc", vectors: None },
];

fn main() -> ExitCode {
    let root = fixture("programs");
    let mut trials = Vec::new();
    for path in files_under(&root).into_iter().filter(|path| path.extension().is_some_and(|it| it == "c")) {
        for target in &TARGETS {
            let (name, path) = (path.strip_prefix(&root).unwrap().display().to_string(), path.clone());
            trials.push(Trial::test(format!("{}/{name}", target.name), move || {
                if have(&[target.compiler, target.emulator]) {
                    Program::read(path, target).test(TILED.contains(&name.as_str()));
                }
                Ok(())
            }));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

struct Program {
    path: PathBuf,
    heading: Heading,
    target: &'static Target,
    sandbox: Sandbox,
}

impl Program {
    fn read(path: PathBuf, target: &'static Target) -> Self {
        Self { heading: Heading::of(&fs::read(&path).unwrap()), path, target, sandbox: Sandbox::new() }
    }

    fn test(&self, is_tiled: bool) {
        let mut rewrite = self.sandbox.basecase();
        rewrite.arg(&self.path).args(["-o", "rewritten.c", "--explain", "--cc", self.target.compiler]);
        let said = rewrite.args(self.heading.words("options")).arg("--").args(self.flags()).succeeds().stderr;
        assert!(!said.contains("internal error"), "{said}");
        let rewritten = self.sandbox.path("rewritten.c");
        if !is_tiled && fs::read(&rewritten).unwrap() == fs::read(&self.path).unwrap() {
            return;
        }
        let level = if is_tiled { "-O1" } else { "-O0" };
        let (level, original_level) = if is_thorough() { ("-O2", "-O2") } else { (level, "-O0") };
        let actual = self.results(&rewritten, level);
        if let Some((disassembler, instruction)) = self.target.vectors.filter(|_| is_tiled) {
            // At -O1 the compiler's own vectoriser is off, so these instructions are the tile's.
            let code = self.sandbox.command(disassembler).args(["-d", "program.o"]).succeeds().stdout;
            let count = code.lines().filter(|line| instruction.iter().all(|part| line.contains(part))).count();
            assert!(count >= 8, "only {count} instructions like {instruction:?}: there is no vector tile\n{said}");
        }
        let mut expected = self.results(&self.path, original_level);
        // The original's own long doubles depend on the level, on PowerPC.
        if expected != actual && level != original_level {
            expected = self.results(&self.path, level);
        }
        for ((size, actual), expected) in self.sizes().iter().zip(actual).zip(expected) {
            assert_eq!(actual, expected, "the rewrite differs from the original at size {size}");
        }
    }

    fn flags(&self) -> Vec<String> {
        let folders = [self.path.parent().unwrap(), &fixture("programs")].map(|path| format!("-I{}", path.display()));
        FLAGS.into_iter().chain(self.heading.words("flags")).map(str::to_owned).chain(folders).collect()
    }

    fn sizes(&self) -> Vec<&str> {
        let mut sizes = self.heading.words("check");
        if !is_thorough() {
            let is_at_most = |size: &str, limit| size.parse().is_ok_and(|size: u64| size <= limit);
            if self.heading.lines("time").any(|size| is_at_most(size, STEEP.0)) {
                sizes.retain(|size| is_at_most(size, STEEP.1));
            }
            sizes.drain(..sizes.len().saturating_sub(SIZES));
        }
        assert!(!sizes.is_empty(), "the first comment has no small size in a 'check:' line");
        sizes
    }

    /// What `source` prints at each size.
    fn results(&self, source: &Path, level: &str) -> Vec<String> {
        let compiler = || self.sandbox.command(self.target.compiler);
        compiler().arg(source).arg(level).args(self.flags()).args(["-c", "-o", "program.o"]).succeeds();
        compiler().arg("program.o").args(self.flags()).args(["-o", "program", "-lm"]).succeeds();
        if self.target.emulator == "qemu-ppc" {
            self.sandbox.write("program", with_plain_mffs(fs::read(self.sandbox.path("program")).unwrap()));
        }
        let run = |size| {
            let script = format!("ulimit -t {CPU_SECONDS}; exec {} ./program {size}", self.target.emulator);
            self.sandbox.command("sh").args(["-c", &script]).succeeds().stdout
        };
        self.sizes().into_iter().map(run).collect()
    }
}

/// glibc's libm reads the floating-point status with `mffscrn`, `mffscrni` and `mffsl`, and counts on a PowerPC
/// that lacks them to run them as `mffs`. Real ones do, but qemu 7.2 traps.
fn with_plain_mffs(mut executable: Vec<u8>) -> Vec<u8> {
    for word in executable.chunks_exact_mut(4) {
        let instruction = u32::from_be_bytes(word.try_into().unwrap());
        if matches!(instruction & 0xfc1f_07ff, 0xfc16_048e | 0xfc17_048e | 0xfc18_048e) {
            word.copy_from_slice(&(instruction & 0xffe0_07ff).to_be_bytes());
        }
    }
    executable
}

fn is_thorough() -> bool {
    env::var_os("BASECASE_TEST_THOROUGH").is_some_and(|value| value == "1")
}
