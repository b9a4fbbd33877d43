//! `basecase check`: runs a program and its rewrite, and compares them.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::running::{RunFlags, with_progress};
use super::{Failure, files};
use crate::measure::{self, Sanitize, Subject};

pub const EXAMPLES: &str = "\
Examples:
  basecase check mul.c --args 1 --args 100 --args 256
  basecase check mul.c --args 64 -- -Iinclude main.c -lz     a program of several files
  basecase check mul.c --args 64 --target aarch64-linux-gnu  under qemu";

#[derive(Args, Debug)]
pub struct Request {
    /// The C file to rewrite
    #[arg(value_name = "FILE.c", value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Run nothing; write the C and a Makefile into this new folder, for another host
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, conflicts_with = "runner")]
    export: Option<PathBuf>,
    #[command(flatten)]
    running: RunFlags,
}

pub fn run(Request { file, export, running }: &Request) -> Result<(), Failure> {
    if let Some(folder) = export {
        return running.export_program(file, folder);
    }
    let (cases, mut lab) = (running.cases()?, running.lab()?);
    let subject = Subject::read(file, &lab, running.rewriting.options(file)?)?;
    let rewrite = running.rewrite(&subject)?;
    let sanitize = running.sanitize(Sanitize::Both);
    let checked = with_progress(&mut lab, |lab| measure::check(lab, &subject, &rewrite, &cases, sanitize))?;
    let line = |(index, case)| format!("{} {case}: {}\n", file.display(), checked.verdict(index));
    let mut text: String = cases.iter().enumerate().map(line).collect();
    if rewrite.rewritten().is_empty() {
        text += "Nothing was rewritten, so these are the same program; --explain says why.\n";
    }
    files::print(format!("{text}{}\n", lab.summary()).as_bytes())
}
