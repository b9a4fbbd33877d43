//! A C compiler with the command line of gcc.

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::{env, fmt, thread};

use crate::Error;

/// Programs that stand before a compiler to cache or distribute its work.
const WRAPPERS: [&str; 6] = ["ccache", "sccache", "distcc", "icecc", "buildcache", "cachepot"];

/// With either of these set, each run of gcc appends to a dependency file.
pub const DEPENDENCY_VARIABLES: [&str; 2] = ["DEPENDENCIES_OUTPUT", "SUNPRO_DEPENDENCIES"];

/// A program, the arguments that always follow it, and where it runs.
#[derive(Clone, Debug)]
pub struct Compiler {
    program: OsString,
    arguments: Vec<OsString>,
    environment: Vec<(OsString, Option<OsString>)>,
    directory: Option<PathBuf>,
}

impl Compiler {
    /// The compiler `named`, else that of `$CC`, else the cc crate's choice. Either name may have arguments.
    ///
    /// `target` is a GNU or a Rust triple. With it, the cc crate also reads `$CC_<target>` and `$TARGET_CC`.
    pub fn find(named: Option<&OsStr>, target: Option<&str>) -> Result<Self, Error> {
        let from_environment = env::var_os("CC").filter(|name| !name.is_empty() && target.is_none());
        let compiler = match named.or(from_environment.as_deref()) {
            Some(name) => Self::from_words(&split(name)).ok_or_else(|| unusable(name, "the name is empty"))?,
            None => Self::discover(target)?,
        };
        match target {
            Some(target) => compiler.aimed_at(target),
            None => Ok(compiler),
        }
    }

    /// `None` if there are no words.
    pub fn from_words(words: &[OsString]) -> Option<Self> {
        let (program, arguments) = words.split_first()?;
        Some(Self { program: program.clone(), arguments: arguments.to_vec(), environment: Vec::new(), directory: None })
    }

    /// Takes the program, environment and directory of `command`, but not its arguments.
    pub fn from_command(command: &Command) -> Self {
        Self {
            program: command.get_program().to_owned(),
            arguments: Vec::new(),
            environment: command.get_envs().map(|(key, value)| (key.into(), value.map(Into::into))).collect(),
            directory: command.get_current_dir().map(Into::into),
        }
    }

    /// Moves the words that name the real compiler, as in `ccache gcc`, from the front of `arguments` to `self`.
    pub fn complete(mut self, arguments: &mut Vec<OsString>) -> Self {
        while let Some(next) = arguments.first().map(Path::new) {
            let is_flag = next.to_string_lossy().starts_with(['-', '@']);
            let is_file = next.extension().is_some_and(|extension| extension == "c") || self.locate(next).exists();
            if is_flag || is_file && !(is_wrapper(self.last_word()) && is_executable(&self.locate(next))) {
                break;
            }
            self.arguments.push(arguments.remove(0));
        }
        self
    }

    /// Whether it reads every source as C++, as `g++` does.
    pub fn is_for_cplusplus(&self) -> bool {
        Path::new(self.last_word()).file_name().is_some_and(|name| name.to_string_lossy().contains("++"))
    }

    /// The words that always follow the program.
    pub fn arguments(&self) -> &[OsString] {
        &self.arguments
    }

    fn last_word(&self) -> &OsStr {
        self.arguments.last().unwrap_or(&self.program)
    }

    /// Whether another program stands before the compiler, by name or through a link as in `/usr/lib/ccache`.
    pub fn is_wrapped(&self) -> bool {
        let folders = env::var_os("PATH").filter(|_| !self.program.as_encoded_bytes().contains(&b'/'));
        let mut files = env::split_paths(folders.as_deref().unwrap_or_default()).map(|it| it.join(&self.program));
        let file = files.find(|file| is_executable(file)).and_then(|file| file.canonicalize().ok());
        !self.arguments.is_empty() || file.is_some_and(|file| is_wrapper(file.as_os_str()))
    }

    /// The compiler behind ccache and its kin, for runs that are no part of the user's build.
    pub fn unwrapped(&self) -> Self {
        let mut bare = self.clone();
        while is_wrapper(&bare.program)
            && bare.arguments.first().is_some_and(|next| !next.to_string_lossy().starts_with('-'))
        {
            bare.program = bare.arguments.remove(0);
        }
        // ccache may also stand there under the compiler's name.
        bare.environment.push(("CCACHE_DISABLE".into(), Some("1".into())));
        bare
    }

    /// Runs the compiler in `directory`, so that relative paths start there.
    pub fn within(self, directory: &Path) -> Self {
        Self { directory: Some(directory.to_owned()), ..self }
    }

    /// How this process reaches the file that the compiler calls `path`.
    pub fn locate(&self, path: &Path) -> PathBuf {
        self.directory.as_ref().map_or_else(|| path.to_owned(), |directory| directory.join(path))
    }

    /// A command that lacks only flags and files.
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.args(&self.arguments);
        for (key, value) in &self.environment {
            match value {
                Some(value) => command.env(key, value),
                None => command.env_remove(key),
            };
        }
        if let Some(directory) = &self.directory {
            command.current_dir(directory);
        }
        command
    }

    /// As [`Compiler::command`], for a run that must not add to the build's dependency file.
    pub fn side_command(&self) -> Command {
        let mut command = self.command();
        DEPENDENCY_VARIABLES.iter().for_each(|name| _ = command.env_remove(name));
        command
    }

    /// Runs `command`, which works on `source` and may read `input`, and returns what it prints.
    pub fn run_on(&self, source: &Path, command: &mut Command, input: &[u8]) -> Result<Vec<u8>, Error> {
        let output = capture(command, input).map_err(|cause| self.cannot_run(cause))?;
        if output.status.success() {
            return Ok(output.stdout);
        }
        let mut diagnostics = String::from_utf8_lossy(&output.stderr).into_owned();
        if diagnostics.trim().is_empty() {
            diagnostics = format!("'{self}' ended without a message ({})", output.status);
        }
        Err(Error::Rejected { path: source.to_owned(), diagnostics })
    }

    /// The first line that the compiler prints for a flag such as `--version`, if it knows the flag.
    pub fn ask(&self, flag: &str) -> Result<Option<String>, Error> {
        let output = capture(self.command().arg(flag), &[]).map_err(|cause| self.cannot_run(cause))?;
        let text = String::from_utf8_lossy(&output.stdout);
        Ok(text.lines().next().filter(|_| output.status.success()).map(str::to_owned))
    }

    pub fn cannot_run(&self, cause: io::Error) -> Error {
        Error::Compiler { name: self.to_string(), cause }
    }

    fn discover(target: Option<&str>) -> Result<Self, Error> {
        let host = host_triple();
        let triple = target.map_or_else(|| host.clone(), rust_triple);
        let tool = cc::Build::new()
            .cargo_metadata(false)
            .cargo_warnings(false)
            .no_default_flags(true)
            .opt_level(0)
            .host(&host)
            .target(&triple)
            .try_get_compiler();
        match (tool, target) {
            (Ok(tool), _) => Ok(Self::from_command(&Command::new(tool.path()))),
            (Err(_), None) => Ok(Self::from_command(&Command::new("cc"))),
            (Err(error), Some(target)) => Err(unusable(format!("{target}-gcc").as_ref(), &error.to_string())),
        }
    }

    /// Tells clang the target. Any other compiler has only one, which must be the right one.
    fn aimed_at(mut self, target: &str) -> Result<Self, Error> {
        if self.ask("--version")?.is_some_and(|version| version.contains("clang")) {
            self.arguments.push(format!("--target={target}").into());
        } else if let Some(machine) = self.ask("-dumpmachine")?
            && processor_family(&machine) != processor_family(target)
        {
            return Err(unusable(&self.program, &format!("it compiles for {machine}, not for {target}")));
        }
        Ok(self)
    }
}

impl fmt::Display for Compiler {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.program.display())?;
        self.arguments.iter().try_for_each(|argument| write!(f, " {}", argument.display()))
    }
}

fn capture(command: &mut Command, input: &[u8]) -> io::Result<Output> {
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    if input.is_empty() {
        return command.stdin(Stdio::null()).output();
    }
    let mut child = command.stdin(Stdio::piped()).spawn()?;
    let stdin = child.stdin.take();
    thread::scope(|scope| {
        // A compiler that stops reading has failed, and says why itself.
        scope.spawn(|| stdin.map(|mut stdin| stdin.write_all(input)));
        child.wait_with_output()
    })
}

fn is_wrapper(program: &OsStr) -> bool {
    Path::new(program).file_name().is_some_and(|name| WRAPPERS.iter().any(|wrapper| name == *wrapper))
}

fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0)
}

fn unusable(name: &OsStr, reason: &str) -> Error {
    Error::Compiler { name: name.display().to_string(), cause: io::Error::other(reason) }
}

/// Splits as a shell would, unless the whole is the path of a file.
fn split(name: &OsStr) -> Vec<OsString> {
    match name.to_str().filter(|_| !Path::new(name).is_file()).and_then(shlex::split) {
        Some(words) => words.into_iter().map(Into::into).collect(),
        None => vec![name.to_owned()],
    }
}

/// Near enough for the cc crate, which needs it only to tell a cross build from a native one.
fn host_triple() -> String {
    let processor = match env::consts::ARCH {
        "x86" => "i686",
        "powerpc64" if cfg!(target_endian = "little") => "powerpc64le",
        other => other,
    };
    match env::consts::OS {
        "macos" => format!("{processor}-apple-darwin"),
        "linux" => rust_triple(&format!("{processor}-linux-gnu")),
        system => format!("{processor}-unknown-{system}"),
    }
}

/// Rust's triples name a vendor, which Debian's leave out.
fn rust_triple(triple: &str) -> String {
    match triple.split_once('-') {
        Some(("riscv64", rest)) => rust_triple(&format!("riscv64gc-{rest}")),
        Some((processor, rest)) if rest.starts_with("linux-") && !rest.contains("android") => {
            format!("{processor}-unknown-{rest}")
        }
        _ => triple.to_owned(),
    }
}

/// The processor of a triple, under one name for all its variants.
pub fn processor_family(triple: &str) -> &str {
    match triple.split('-').next().unwrap_or(triple) {
        "i386" | "i486" | "i586" => "i686",
        "arm64" => "aarch64",
        "ppc64le" => "powerpc64le",
        name if name.starts_with("arm") || name.starts_with("thumb") => "arm",
        name if name.starts_with("riscv") => "riscv",
        name => name,
    }
}
