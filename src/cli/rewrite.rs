//! `basecase FILE.c`: rewrites one file.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum, ValueHint};

use super::database::{self, Entry};
use super::flags::{CompilerFlags, RewriteFlags};
use super::report::Report;
use super::{Failure, depfile, files, survey, terminal};
use crate::Error;
use crate::pipeline::Emit;
use crate::toolchain::Source;

const CPLUSPLUS_EXTENSIONS: [&str; 8] = ["cc", "cpp", "cxx", "c++", "C", "hh", "hpp", "hxx"];

#[derive(Args, Debug)]
pub struct Request {
    /// The C file to rewrite; - reads standard input
    #[arg(value_name = "FILE.c", value_hint = ValueHint::FilePath, required_unless_present = "database")]
    pub file: Option<PathBuf>,
    /// Take the compiler and flags from this compile_commands.json, or its folder; with no FILE.c, survey all files
    #[arg(short = 'p', long = "compile-commands", value_name = "PATH")]
    pub database: Option<PathBuf>,
    /// Write here, atomically [default: standard output]
    #[arg(short, long, value_name = "OUT.c", requires = "file")]
    pub output: Option<PathBuf>,
    /// Replace the file, atomically
    #[arg(long, requires = "file", conflicts_with_all = ["output", "diff", "emit"])]
    pub in_place: bool,
    /// Say why each candidate was rewritten or left alone
    #[arg(long)]
    pub explain: bool,
    /// Write the same as JSON
    #[arg(long, value_name = "FILE.json")]
    pub report: Option<PathBuf>,
    /// Give a unified diff instead of the new file
    #[arg(long, requires = "file")]
    pub diff: bool,
    /// Give a view of the file instead of rewriting it
    #[arg(long, value_name = "VIEW", requires = "file", conflicts_with = "report")]
    pub emit: Option<View>,
    /// Write a make rule by which the output depends on the file and its headers
    #[arg(long, value_name = "FILE.d", requires = "output")]
    pub depfile: Option<PathBuf>,
    #[command(flatten)]
    pub rewriting: RewriteFlags,
    #[command(flatten)]
    pub compiler: CompilerFlags,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum View {
    /// The hierarchical control-flow graph as text
    Ir,
    /// The same for Graphviz
    Dot,
    /// The file with every function printed back
    Reprint,
}

impl From<View> for Emit {
    fn from(view: View) -> Self {
        match view {
            View::Ir => Self::Ir,
            View::Dot => Self::Dot,
            View::Reprint => Self::Reprint,
        }
    }
}

pub fn run(request: &Request) -> Result<(), Failure> {
    let entries = request.database.as_ref().map(|path| database::read(path, &request.compiler)).transpose()?;
    let Some(file) = &request.file else { return survey::run(&entries.unwrap_or_default(), request) };
    check_destinations(request, file)?;
    let source = read(request, file, entries.as_deref())?;
    let options = request.rewriting.options(file)?;
    for (flag, names) in [("--only", &options.only), ("--skip", &options.skip)] {
        for name in names.iter().filter(|name| !source.mentions(name)) {
            terminal::warning(&format!("{flag} names '{name}', which is not in {}", file.display()));
        }
    }
    let text = match request.emit {
        Some(view) => source.while_validating(|| source.emit(&options, view.into()))?,
        None => {
            let outcome = source.while_validating(|| source.rewrite(&options))?;
            terminal::remarks(&outcome.remarks, request.explain);
            if let Some(path) = &request.report {
                let mut report = Report::default();
                report.add(&source.path, Ok(&outcome.remarks));
                files::write(path, &report.json())?;
            }
            outcome.text
        }
    };
    let text = if request.diff { diff(file, &source.text, &text) } else { text };
    // The output goes last, so that any failure leaves it untouched.
    if let (Some(path), Some(output)) = (&request.depfile, &request.output) {
        let prerequisites: Vec<_> =
            source.dependencies().into_iter().chain(request.rewriting.tuning_file(file)).collect();
        files::write(path, &depfile::rule(output, &prerequisites)?)?;
    }
    match &request.output {
        Some(output) => files::write(output, &text),
        None if !request.in_place => files::print(&text),
        None if text == source.text => Ok(()),
        None => files::write(file, &text),
    }
}

/// Refuses a command line by which one output would replace another, or something other than C the source.
fn check_destinations(request: &Request, file: &Path) -> Result<(), Failure> {
    if request.in_place && files::is_standard_stream(file) {
        return Err(Failure::Usage("--in-place needs a file, not standard input".to_owned()));
    }
    let mut outputs: Vec<_> = [&request.output, &request.report, &request.depfile].into_iter().flatten().collect();
    while let Some(path) = outputs.pop() {
        let is_device = path.metadata().is_ok_and(|found| !found.is_file());
        if !is_device && outputs.iter().any(|other| *other == path || files::same(other, path)) {
            return Err(Failure::Usage(format!("{} is named for two outputs", path.display())));
        }
    }
    let is_c = !request.diff && !matches!(request.emit, Some(View::Ir | View::Dot));
    let others = [request.report.as_ref(), request.depfile.as_ref(), request.output.as_ref().filter(|_| !is_c)];
    match others.into_iter().flatten().find(|path| files::same(path, file)) {
        Some(path) => Err(Failure::Usage(format!("writing {} would destroy the source", path.display()))),
        None => Ok(()),
    }
}

fn read(request: &Request, file: &Path, entries: Option<&[Entry]>) -> Result<Source, Failure> {
    if file.extension().is_some_and(|extension| CPLUSPLUS_EXTENSIONS.iter().any(|known| extension == *known)) {
        return Err(Failure::Input(format!("{}: this is C++, and basecase reads only C", file.display())));
    }
    if let Some(entries) = entries {
        file.metadata().map_err(Error::file(file))?;
        return match entries.iter().find(|entry| files::same(&entry.location(), file)) {
            Some(entry) => Ok(entry.read()?),
            None => Err(Failure::Input(format!("{}: the compilation database has no command for it", file.display()))),
        };
    }
    let (compiler, flags) = (request.compiler.find()?, &request.compiler.flags);
    if !files::is_standard_stream(file) {
        return Ok(Source::read(file, &compiler, flags)?);
    }
    let mut text = Vec::new();
    io::stdin().read_to_end(&mut text).map_err(Error::file(Path::new("standard input")))?;
    Ok(Source::piped(text, &compiler, flags)?)
}

/// Empty if nothing changed. Both sides bear the file's name, so `patch -p0` applies it.
fn diff(file: &Path, old: &[u8], new: &[u8]) -> Vec<u8> {
    if old == new {
        return Vec::new();
    }
    let name = file.display().to_string();
    let mut options = diffy::DiffOptions::new();
    options.set_original_filename(name.clone()).set_modified_filename(name);
    let patch = options.create_patch_bytes(old, new).to_bytes();
    // Only a tab after a name tells `patch` that the spaces are part of it.
    let end: &[u8] = if file.to_string_lossy().contains(' ') { b"\t\n" } else { b"\n" };
    patch.splitn(3, |&byte| byte == b'\n').collect::<Vec<_>>().join(end)
}
