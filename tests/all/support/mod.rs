//! What the integration tests share: running commands, scratch folders, and finding tools.
#![allow(dead_code, reason = "each of the two test binaries uses a part")]

pub mod example;
pub mod heading;

use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

/// The binary under test.
pub const BASECASE: &str = env!("CARGO_BIN_EXE_basecase");

/// A path under `fixtures/`.
pub fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(path)
}

/// A command that the settings of whoever runs the tests do not reach.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for name in ["CC", "CFLAGS", "MAKEFLAGS", "BASECASE_FLAGS", "BASECASE_DISABLE", "NO_COLOR", "CLICOLOR_FORCE"] {
        command.env_remove(name);
    }
    command.env("LC_ALL", "C").env("ASAN_OPTIONS", "detect_leaks=0:allocator_may_return_null=1");
    command
}

pub fn basecase() -> Command {
    command(BASECASE)
}

/// How a command ended.
#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub trait Run {
    /// Runs to the end, whatever the exit status.
    fn run(&mut self) -> Ran;
    /// Runs to the end, and fails the test unless the exit status is 0.
    fn succeeds(&mut self) -> Ran;
    /// Fails the test unless the exit status is `code` and standard error contains `message`.
    fn fails(&mut self, code: i32, message: &str) -> Ran;
}

impl Run for Command {
    #[track_caller]
    fn run(&mut self) -> Ran {
        let output = self.output().unwrap_or_else(|error| panic!("cannot start {self:?}: {error}"));
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Ran { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    #[track_caller]
    fn succeeds(&mut self) -> Ran {
        self.fails(0, "")
    }

    #[track_caller]
    fn fails(&mut self, code: i32, message: &str) -> Ran {
        let ran = self.run();
        let Ran { code: actual, stdout, stderr } = &ran;
        assert!(*actual == Some(code), "{self:?}\nended with {actual:?}, not {code}\n{stdout}{stderr}");
        assert!(stderr.contains(message), "{self:?}\ndid not say {message:?}:\n{stderr}");
        ran
    }
}

/// A temporary folder to work in.
pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("basecase-test-").tempdir().unwrap())
    }

    /// Starts with a copy of a folder under `fixtures/`.
    pub fn copy_of(folder: &str) -> Self {
        let (sandbox, folder) = (Self::new(), fixture(folder));
        for file in files_under(&folder) {
            sandbox.write(file.strip_prefix(&folder).unwrap(), fs::read(&file).unwrap());
        }
        sandbox
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root().join(name)
    }

    /// Writes a file, and the folders on the way to it.
    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    #[track_caller]
    pub fn read(&self, name: impl AsRef<Path>) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap()).into_owned()
    }

    /// A command that runs in this folder.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = command(program);
        command.current_dir(self.root());
        command
    }

    pub fn basecase(&self) -> Command {
        self.command(BASECASE)
    }
}

/// Every file in a folder and those below it, sorted.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

/// The first of `names` that is on the `PATH`. With none, it says that the test is skipped; in CI it fails.
#[track_caller]
pub fn tool(names: &[&'static str]) -> Option<&'static str> {
    let path = env::var_os("PATH").unwrap_or_default();
    let found = names.iter().copied().find(|name| env::split_paths(&path).any(|folder| folder.join(name).is_file()));
    if found.is_none() {
        skip(&format!("{} is not installed", names[0]));
    }
    found
}

/// Whether all these programs are installed, on the terms of [`tool`].
#[track_caller]
pub fn have(programs: &[&'static str]) -> bool {
    programs.iter().all(|program| tool(&[program]).is_some())
}

/// clang under whatever name it has here, on the terms of [`tool`].
#[track_caller]
pub fn clang() -> Option<&'static str> {
    tool(&["clang-19", "clang"])
}

/// gcc and, where it is installed, clang.
pub fn compilers() -> Vec<&'static str> {
    tool(&["gcc"]).into_iter().chain(clang()).collect()
}

/// Says that the calling test is skipped, wholly or in part. With `CI=true` that is a failure.
#[track_caller]
pub fn skip(reason: &str) {
    assert!(env::var_os("CI").is_none_or(|value| value != "true"), "nothing may be skipped in CI, but {reason}");
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    // Unlike `eprintln!`, this is not captured by the test harness.
    io::stderr().write_all(format!("SKIPPED {test}: {reason}\n").as_bytes()).unwrap();
}
