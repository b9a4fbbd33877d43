//! Turns the user's one command into those that compile rewritten sources.
//!
//! 1. The user's command with `-fsyntax-only`. It proves the originals valid and writes the dependency
//!    files, which are thus the compiler's own.
//! 2. One compilation for each rewritten source, since each needs its own folder searched for headers.
//! 3. What is left of the user's command: the other sources, and the link.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::DISABLE;
use super::stage::{self, Staged};
use crate::cli::{Failure, signals, terminal};
use crate::toolchain::{Argument, Arguments, Compiler, Role, Source};

/// Flags whose files are named after the object. In a command that links, ours would get the wrong names.
const NAMED_AFTER_OBJECT: [&str; 6] =
    ["-fprofile-", "-gsplit-dwarf", "-save-temps", "--save-temps", "-fstack-usage", "-fdump-"];

/// A source that changed.
pub struct Rewritten {
    /// Its place among the arguments.
    pub position: usize,
    pub source: Source,
    pub text: Vec<u8>,
}

/// A command that compiles C.
pub struct Plan<'a> {
    pub compiler: &'a Compiler,
    arguments: Arguments,
}

impl<'a> Plan<'a> {
    /// `None` for a command that must pass through.
    pub fn new(compiler: &'a Compiler, words: &[OsString]) -> Option<Self> {
        let plan = Self { compiler, arguments: Arguments::parse(words, compiler) };
        plan.is_ours().then_some(plan)
    }

    fn is_ours(&self) -> bool {
        let arguments = &self.arguments;
        let is_stream = |input: &Argument| input.name() == "-" || input.name().starts_with('@');
        let inputs = arguments.with_role(Role::Source).chain(arguments.with_role(Role::Input)).count();
        let loses_files = |flag: &Argument| NAMED_AFTER_OBJECT.iter().any(|start| flag.name().starts_with(start));
        let passes_through = arguments.has(Role::NoCode)
            || self.compiler.is_for_cplusplus()
            || arguments.with_role(Role::Input).any(is_stream)
            || self.sources().any(|(_, path)| !Path::new(path).is_file())
            || if self.links() {
                arguments.0.iter().any(loses_files)
            } else {
                inputs > 1 && arguments.has(Role::Output)
            };
        arguments.has(Role::Source) && !passes_through
    }

    /// The C files, each with its place among the arguments.
    pub fn sources(&self) -> impl Iterator<Item = (usize, &OsString)> {
        let numbered = self.arguments.0.iter().enumerate();
        numbered.filter(|(_, argument)| argument.role == Role::Source).map(|(position, it)| (position, &it.words[0]))
    }

    /// The flags that bear on the meaning of a source, or on what is made of it.
    pub fn flags(&self) -> Vec<OsString> {
        self.arguments.words(&[Role::Flag, Role::Report])
    }

    /// Does the command's work. The compiler's messages are held back until every step has succeeded.
    pub fn carry_out(&self, rewrites: &[Rewritten]) -> Result<(), Failure> {
        self.check_originals(&rewrites[0].source.path)?;
        let folder = stage::folder(&self.output(&rewrites[0].source.path))?;
        let (mut messages, mut objects) = (Vec::new(), Vec::new());
        for (number, rewrite) in rewrites.iter().enumerate() {
            let staged = Staged::new(&folder.path().join(number.to_string()), rewrite, self.compiler, &self.arguments)?;
            let mut command = self.command(&rewrite.source);
            command.args(&staged.search).args(self.flags()).args(&staged.renames);
            let object = staged.path.with_file_name(format!("{number}.o"));
            if self.links() {
                command.arg("-c").arg("-o").arg(&object);
            } else {
                command.args(self.arguments.words(&[Role::NoLink, Role::Output]));
            }
            if staged.path.extension().is_none_or(|extension| extension != "c") {
                command.args(["-x", "c"]);
            }
            messages.extend(self.run(command.arg(&staged.path))?);
            objects.push((rewrite.position, object));
        }
        if let Some(rest) = self.rest(&objects) {
            messages.extend(self.run(self.command(&rewrites[0].source).args(rest))?);
        }
        terminal::relay(&messages);
        Ok(())
    }

    /// The object file, if the command only compiles one source. A second run then leaves no trace of a first.
    pub fn lone_object(&self) -> Option<PathBuf> {
        let mut sources = self.sources();
        let (Some((_, source)), None) = (sources.next(), sources.next()) else { return None };
        let assembles = self.arguments.words(&[Role::NoLink, Role::Input]) == ["-c"];
        Some(self.output(Path::new(source))).filter(|object| assembles && stage::is_plain_file(object))
    }

    fn links(&self) -> bool {
        !self.arguments.has(Role::NoLink)
    }

    /// The file that the command makes, or one like it.
    fn output(&self, source: &Path) -> PathBuf {
        match self.arguments.with_role(Role::Output).next_back() {
            Some(output) => output.value().into(),
            None => Path::new(source.file_name().unwrap_or_default()).with_extension("o"),
        }
    }

    fn check_originals(&self, source: &Path) -> Result<(), Failure> {
        use Role::*;
        let words = self.arguments.words(&[Source, Input, Output, Language, NoLink, Dependency, Flag]);
        let mut command = self.compiler.unwrapped().command();
        self.compiler.run_on(source, command.args(words).args(["-fsyntax-only", "-w"]), &[])?;
        Ok(())
    }

    /// The user's arguments with objects in place of the rewritten sources, if anything is left to do.
    fn rest(&self, objects: &[(usize, PathBuf)]) -> Option<Vec<OsString>> {
        let (mut words, mut language, mut has_work) = (Vec::new(), None, self.links());
        for (position, argument) in self.arguments.0.iter().enumerate() {
            let object = objects.iter().find(|(replaced, _)| *replaced == position).map(|(_, object)| object);
            match (argument.role, object) {
                (Role::Language, _) => language = Some(argument.value()),
                (Role::Dependency, _) => {}
                (_, Some(_)) if !self.links() => {}
                (Role::Source | Role::Input, _) => {
                    has_work = true;
                    if let Some(language) = &language {
                        words.extend(["-x".into(), if object.is_some() { "none".into() } else { language.clone() }]);
                    }
                    words.push(object.map_or_else(|| argument.words[0].clone(), Into::into));
                }
                _ => words.extend_from_slice(&argument.words),
            }
        }
        has_work.then_some(words)
    }

    /// The compiler, behind its wrappers, told what it needs to know of being run in steps.
    fn command(&self, source: &Source) -> Command {
        let mut command = self.compiler.side_command();
        command.env(DISABLE, "1");
        // Linker flags go unused in a compilation, and `-iquote` on a host of distcc's.
        if source.defines("__clang__") {
            command.arg("-Qunused-arguments");
        }
        if terminal::has_colour() && source.is_gnu() {
            command.arg(terminal::COLOUR_FLAG);
        }
        command
    }

    /// Returns the compiler's messages.
    fn run(&self, command: &mut Command) -> Result<Vec<u8>, Failure> {
        signals::wait_if_killed();
        let output = command.stdout(Stdio::inherit()).output().map_err(|cause| self.compiler.cannot_run(cause))?;
        if output.status.success() {
            return Ok(output.stderr);
        }
        let messages = String::from_utf8_lossy(&output.stderr);
        Err(Failure::Input(format!("the rewritten code did not build ({})\n{}", output.status, messages.trim_end())))
    }
}
