//! The project in `fixtures/projects/example`.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use super::{Run, Sandbox, files_under};

/// A function that is always rewritten.
pub const FIBONACCI: &str = "unsigned long fib(int n) { return n < 2 ? 1 : fib(n - 1) + fib(n - 2); }\n";

impl Sandbox {
    pub fn example() -> Self {
        Self::copy_of("projects/example")
    }

    /// Runs a shell command line, in which `basecase` is the binary under test.
    pub fn shell(&self, line: &str) -> std::process::Command {
        let folder = std::path::Path::new(super::BASECASE).parent().unwrap();
        let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
        let mut command = self.command("sh");
        command.env("PATH", path).args(["-c", line]);
        command
    }

    /// Fails unless `program`, a build of the example, was made from rewritten code. Returns what it prints.
    #[track_caller]
    pub fn assert_rewritten(&self, program: &str) -> String {
        let printed = self.shell(&format!("ulimit -t 2; exec {program} 90")).succeeds().stdout;
        assert!(printed.starts_with("2880067194370816120 ") && printed.ends_with("src/numbers.c:18\n"), "{printed}");
        printed
    }

    /// Writes an executable shell script.
    pub fn script(&self, name: &str, body: &str) {
        // Had this process opened the file, a child of another test might hold it open, and it could not be run.
        let draft = self.write(format!("{name}.draft"), format!("#!/bin/sh\n{body}\n"));
        fs::set_permissions(&draft, fs::Permissions::from_mode(0o755)).unwrap();
        self.command("cp").arg(&draft).arg(name).succeeds();
        fs::remove_file(draft).unwrap();
    }

    /// Replaces text in a file, and makes the file newer than anything built so far.
    pub fn edit(&self, name: &str, old: &str, new: &str) {
        let path = self.write(name, self.read(name).replace(old, new));
        File::open(path).unwrap().set_modified(SystemTime::now() + Duration::from_secs(2)).unwrap();
    }

    /// The files here, relative to the root.
    pub fn files(&self) -> Vec<PathBuf> {
        files_under(self.root()).iter().map(|path| path.strip_prefix(self.root()).unwrap().to_owned()).collect()
    }

    /// The temporary folders of basecase that exist here.
    pub fn leftovers(&self) -> String {
        self.command("find").args([".", "-name", ".basecase*", "-prune"]).run().stdout
    }
}
