//! A compiler with its flags, and a way to run what it builds.

use std::cell::Cell;
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fmt};

use super::Problem;
use super::limits::PROBE_TIMEOUT;
use super::machine::Machine;
use super::process::{self, End, Run};
use super::progress::Progress;
use super::subject::Version;
use crate::Error;
use crate::toolchain::{Arguments, Compiler, Role, Scratch, processor_family};

const PROBE: &str = include_str!("probe.c");

/// The optimisation level when the user names none.
pub const DEFAULT_LEVEL: &str = "-O3";
/// Ways to ask for the processor at hand. PowerPC knows only the second.
const NATIVE: [&str; 2] = ["-march=native", "-mcpu=native"];

/// Runners that imitate even the processor that they run on.
const EMULATORS: [&str; 4] = ["qemu", "valgrind", "sde", "wasm"];

/// What the user says of compiling and running.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    pub cc: Option<OsString>,
    pub target: Option<String>,
    pub flags: Vec<OsString>,
    /// The words that go before each program.
    pub runner: Vec<String>,
    /// The runner reaches a real processor of the target's kind.
    pub real_hardware: bool,
}

impl Setup {
    pub(super) fn compiler(&self) -> Result<Compiler, Error> {
        Ok(Compiler::find(self.cc.as_deref(), self.target.as_deref())?.unwrapped())
    }

    /// The user's flags, less those that choose what the compiler writes.
    pub(super) fn arguments(&self, compiler: &Compiler) -> Arguments {
        use Role::*;
        let mut arguments = Arguments::parse(&self.flags, compiler);
        arguments.0.retain(|argument| matches!(argument.role, Flag | Link | Source | Input));
        arguments
    }

    pub(super) fn has_flag(&self, starts: &[&str]) -> bool {
        self.flags.iter().any(|flag| starts.iter().any(|start| flag.to_string_lossy().starts_with(start)))
    }
}

/// One way to run a program.
#[derive(Clone, Debug)]
pub struct Case {
    pub arguments: Vec<String>,
    /// The file that is its standard input.
    pub input: Option<PathBuf>,
    pub timeout: Duration,
}

impl Case {
    /// For a program whose one argument is a size.
    pub fn sized(size: impl ToString, timeout: Duration) -> Self {
        Self { arguments: vec![size.to_string()], input: None, timeout }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match shlex::try_join(self.arguments.iter().map(String::as_str)) {
            Ok(words) if !words.is_empty() => write!(f, "with arguments {words}"),
            _ => write!(f, "without arguments"),
        }
    }
}

/// An executable, which lasts as long as its lab.
#[derive(Clone, Debug)]
pub struct Program {
    /// As a message calls it: "the original".
    pub(super) name: String,
    path: PathBuf,
    /// Variables to set, or with `None` to remove.
    pub(super) environment: Vec<(&'static str, Option<&'static str>)>,
}

pub struct Lab {
    pub(super) compiler: Compiler,
    pub(super) flags: Vec<OsString>,
    pub(super) machine: Machine,
    pub(crate) progress: Progress,
    scratch: Scratch,
    builds: Cell<u32>,
}

impl Lab {
    /// Settles the flags and the runner, and proves that a program can be built and run with them.
    pub fn new(setup: &Setup) -> Result<Self, Problem> {
        let compiler = setup.compiler()?;
        let target = compiler.ask("-dumpmachine")?.filter(|triple| triple.contains('-'));
        let foreign = target.as_deref().map(processor_family).filter(|family| !runs_here(family));
        let runner = match foreign {
            Some(family) if setup.runner.is_empty() => vec![emulator(family)?],
            _ => setup.runner.clone(),
        };
        let machine = Machine {
            compiler: compiler.ask("--version")?.unwrap_or_else(|| compiler.to_string()),
            emulated: !setup.real_hardware && (foreign.is_some() || runner.iter().any(|word| is_emulator(word))),
            runner,
            target: target.clone(),
            ..Machine::default()
        };
        let flags = setup.arguments(&compiler).0.into_iter().flat_map(|argument| argument.words).collect();
        let progress = Progress::new(|_, _| ());
        let mut lab = Self { compiler, flags, machine, progress, scratch: Scratch::new()?, builds: Cell::new(0) };
        lab.add_default_flags(setup, foreign.is_some());
        lab.machine.flags = lab.flags.iter().map(|flag| flag.to_string_lossy().into_owned()).collect();
        lab.machine.description = lab.probe(&[])?;
        Ok(lab)
    }

    fn add_default_flags(&mut self, setup: &Setup, is_foreign: bool) {
        // Linked statically, a program needs none of the target's libraries where it runs.
        if is_foreign && self.probe(&["-static"]).is_ok() {
            self.flags.push("-static".into());
        }
        if !setup.has_flag(&["-O"]) {
            let is_chosen = is_foreign || self.machine.emulated || setup.has_flag(&["-march=", "-mcpu="]);
            let native = NATIVE.into_iter().find(|flag| !is_chosen && self.probe(&[flag]).is_ok());
            self.flags.splice(0..0, [DEFAULT_LEVEL].into_iter().chain(native).map(Into::into));
        }
    }

    /// The processor, the compiler and the flags, in one line.
    pub fn summary(&self) -> String {
        self.machine.summary()
    }

    pub(crate) fn is_emulated(&self) -> bool {
        self.machine.emulated
    }

    /// Builds a version of the user's program, with `extra` after the user's flags.
    pub fn build(&self, version: &Version, extra: &[&str]) -> Result<Program, Problem> {
        self.progress.say(&format!("compiling {}", version.name));
        let search = [if version.is_gnu { "-iquote" } else { "-I" }.into(), version.folder().into()];
        let flags = [&search[..], &self.flags].concat();
        self.compile(&version.name, &version.standalone(), &flags, extra).map_err(|error| match error {
            Error::Rejected { diagnostics, .. } => {
                let lacks_main = ["`main'", "'main'", "_main", ": main"].iter().any(|name| diagnostics.contains(name));
                let hint = if lacks_main { "\nName the program's other files and libraries after --." } else { "" };
                Problem(format!("{} does not build:\n{}{hint}", version.name, diagnostics.trim_end()))
            }
            other => other.into(),
        })
    }

    /// What `probe.c` prints when it is built with `extra`.
    pub(super) fn probe(&self, extra: &[&str]) -> Result<String, Problem> {
        self.output_of(&self.build_own(PROBE, extra)?)
    }

    /// Builds a small program of ours, under the user's flags but without the user's files.
    pub(super) fn build_own(&self, text: &str, extra: &[&str]) -> Result<Program, Problem> {
        let mut flags = Arguments::parse(&self.flags, &self.compiler).0;
        flags.retain(|flag| flag.role == Role::Flag || flag.name().starts_with("-L"));
        let flags: Vec<_> = flags.into_iter().flat_map(|flag| flag.words).chain(["-w".into()]).collect();
        self.compile("a test program", text.as_bytes(), &flags, extra).map_err(|error| match error {
            Error::Rejected { diagnostics, .. } => {
                Problem(format!("'{}' cannot build a test program:\n{}", self.compiler, diagnostics.trim_end()))
            }
            other => other.into(),
        })
    }

    /// What a program of ours prints.
    pub(super) fn output_of(&self, program: &Program) -> Result<String, Problem> {
        let run = self.run(program, &Case { arguments: Vec::new(), input: None, timeout: PROBE_TIMEOUT })?;
        match (run.end, self.machine.runner.join(" ")) {
            (End::Exit(0), _) => Ok(run.stdout.text().into_owned()),
            (_, runner) if runner.is_empty() => Err(Problem(format!("{} {}", program.name, run.ending()))),
            (_, runner) => Err(Problem(format!("under the runner '{runner}', {} {}", program.name, run.ending()))),
        }
    }

    fn compile(&self, name: &str, text: &[u8], flags: &[OsString], extra: &[&str]) -> Result<Program, Error> {
        self.builds.set(self.builds.get() + 1);
        let source = self.scratch.write(format!("{}.c", self.builds.get()), text)?;
        let path = std::path::absolute(source.with_extension("")).map_err(Error::file(&source))?;
        let mut command = self.compiler.command();
        // Two builds of a program that prints __TIME__ must agree.
        command.env("SOURCE_DATE_EPOCH", "0");
        command.arg(&source).arg("-o").arg(&path).args(flags).args(extra).arg("-lm");
        self.compiler.run_on(&source, &mut command, &[])?;
        Ok(Program { name: name.to_owned(), path, environment: Vec::new() })
    }

    /// Runs a program once, in the user's working folder.
    pub fn run(&self, program: &Program, case: &Case) -> Result<Run, Problem> {
        // Every version runs under one name, which it may print.
        let path = program.path.with_file_name("program");
        let _ = fs::remove_file(&path);
        fs::hard_link(&program.path, &path)
            .or_else(|_| fs::copy(&program.path, &path).map(drop))
            .map_err(Error::file(&path))?;
        let mut words = self.machine.runner.iter().map(Path::new).chain([path.as_path()]);
        let mut command = Command::new(words.next().unwrap_or(&path));
        command.args(words).args(&case.arguments).stdin(match &case.input {
            Some(input) => File::open(input).map_err(Error::file(input))?.into(),
            None => Stdio::null(),
        });
        command.env("ASAN_OPTIONS", "detect_leaks=0:allocator_may_return_null=1");
        for &(name, value) in &program.environment {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        end_with_us(&mut command);
        process::run(&mut command, case.timeout).map_err(|cause| match self.machine.runner.first() {
            Some(runner) => Problem(format!("cannot start the runner '{runner}': {cause}")),
            None => Problem(format!("cannot start {}: {cause}", program.name)),
        })
    }
}

/// A program that hangs must not outlive a basecase that is killed.
fn end_with_us(command: &mut Command) {
    #[cfg(target_os = "linux")]
    // SAFETY: one system call is safe between fork and exec.
    unsafe {
        command.pre_exec(|| {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            Ok(())
        });
    }
}

fn runs_here(family: &str) -> bool {
    match env::consts::ARCH {
        "x86" => family == "i686",
        "x86_64" => matches!(family, "x86_64" | "amd64" | "i686"),
        "powerpc64" if cfg!(target_endian = "little") => family == "powerpc64le",
        host => family == processor_family(host),
    }
}

fn is_emulator(word: &str) -> bool {
    let name = Path::new(word).file_name().unwrap_or_default().to_string_lossy();
    EMULATORS.iter().any(|start| name.starts_with(start))
}

/// The installed qemu for a family of processors.
fn emulator(family: &str) -> Result<String, Problem> {
    let name = format!("qemu-{}", family.replace("powerpc", "ppc").replace("i686", "i386"));
    let folders: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    let is_installed = |name: &String| folders.iter().any(|folder| folder.join(name).is_file());
    [name.clone(), format!("{name}-static")].into_iter().find(is_installed).ok_or_else(|| {
        Problem(format!("this machine cannot run {family} programs: install {name}, name a --runner, or use --export"))
    })
}
