//! Reads `compile_commands.json`.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use super::flags::CompilerFlags;
use super::{Failure, files};
use crate::Error;
use crate::toolchain::{Arguments, Compiler, Role, Source};

/// How a build compiles one file.
pub struct Entry {
    /// As the command names it.
    file: PathBuf,
    compiler: Compiler,
    arguments: Vec<OsString>,
}

impl Entry {
    /// Where this process finds the file.
    pub fn location(&self) -> PathBuf {
        self.compiler.locate(&self.file)
    }

    /// Preprocesses the file as its build does.
    pub fn read(&self) -> Result<Source, Error> {
        Source::read(&self.file, &self.compiler, &self.arguments)
    }

    fn is_c(&self) -> bool {
        let arguments = Arguments::parse(&self.arguments, &self.compiler);
        let is_the_file = |word| files::same(&self.compiler.locate(Path::new(word)), &self.location());
        let is_missing = !self.location().exists() && self.file.extension().is_some_and(|extension| extension == "c");
        !self.compiler.is_for_cplusplus() && (is_missing || arguments.words(&[Role::Source]).iter().any(is_the_file))
    }
}

/// The C files of the database at or in `path`, each with its first entry. `given` overrides or adds to each.
pub fn read(path: &Path, given: &CompilerFlags) -> Result<Vec<Entry>, Failure> {
    let path = if path.is_dir() { path.join("compile_commands.json") } else { path.to_owned() };
    let fault = |reason: String| Failure::Input(format!("{}: {reason}", path.display()));
    let text = fs::read(&path).map_err(Error::file(&path))?;
    let values: Vec<Value> = serde_json::from_slice(&text).map_err(|error| fault(error.to_string()))?;
    let chosen = (given.cc.is_some() || given.target.is_some()).then(|| given.find()).transpose()?;

    let (mut entries, mut seen) = (Vec::new(), std::collections::BTreeSet::new());
    for (index, value) in values.iter().enumerate() {
        let (directory, mut entry) = parse(value, files::folder_of(&path)).ok_or_else(|| {
            fault(format!("entry {} needs \"directory\", \"file\", and \"command\" or \"arguments\"", index + 1))
        })?;
        if entry.is_c() && seen.insert(entry.location().canonicalize().unwrap_or_else(|_| entry.location())) {
            entry.compiler = chosen.clone().map_or(entry.compiler, |compiler| compiler.within(&directory));
            entry.arguments.extend_from_slice(&given.flags);
            entries.push(entry);
        }
    }
    Ok(entries)
}

/// The entry and the folder in which it is compiled.
fn parse(value: &Value, base: &Path) -> Option<(PathBuf, Entry)> {
    let directory = base.join(value["directory"].as_str()?);
    let mut arguments: Vec<OsString> = match value["arguments"].as_array() {
        Some(words) => words.iter().map(|word| word.as_str().map(Into::into)).collect::<Option<_>>()?,
        None => shlex::split(value["command"].as_str()?)?.into_iter().map(Into::into).collect(),
    };
    let program = (!arguments.is_empty()).then(|| arguments.remove(0))?;
    let compiler = Compiler::from_command(&Command::new(program)).within(&directory).complete(&mut arguments);
    Some((directory, Entry { file: value["file"].as_str()?.into(), compiler, arguments }))
}
