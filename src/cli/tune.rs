//! `basecase tune`: finds the fastest parameters for a program, and saves them.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};

use super::running::{RunFlags, seconds, with_progress};
use super::{Failure, files, terminal, tuning_file};
use crate::measure::{self, Sanitize, Subject};

pub const EXAMPLES: &str = "\
Examples:
  basecase tune mul.c --args 1024
  basecase tune mul.c --args 512 --args 2048 --budget 300 -- -O2 -mavx2 -mfma

The winner goes into basecase.toml, where rewriting and 'basecase cc' find it.";

#[derive(Args, Debug)]
pub struct Request {
    /// The C file to rewrite
    #[arg(value_name = "FILE.c", value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Start no new candidate after so long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    #[arg(conflicts_with_all = ["no_tuning", "unroll"])]
    budget: Duration,
    #[command(flatten)]
    running: RunFlags,
}

pub fn run(Request { file, budget, running }: &Request) -> Result<(), Failure> {
    let path = running.rewriting.tuning_file(file).unwrap_or_else(|| tuning_file::place_for(file));
    if path.exists() {
        tuning_file::read(&path, file)?;
    } else if !files::folder_of(&path).is_dir() {
        return Err(Failure::Input(format!("{}: no such folder", files::folder_of(&path).display())));
    }
    let (cases, mut lab) = (running.cases()?, running.lab()?);
    if lab.is_emulated() {
        let advice = "if the runner reaches a real processor, pass --real-hardware";
        return Err(Failure::Usage(format!("emulated times cannot choose parameters; {advice}")));
    }
    let subject = Subject::read(file, &lab, running.rewriting.untuned())?;
    let (rewrite, sanitize) = (running.rewrite(&subject)?, running.sanitize(Sanitize::Rewrite));
    let tuned = with_progress(&mut lab, |lab| measure::tune(lab, &subject, rewrite, &cases, sanitize, *budget))?;
    for fault in &tuned.faults {
        terminal::warning(&format!("rejected a candidate; please report this as a bug: {fault}"));
    }
    files::print(tuned.report.text().as_bytes())?;
    tuning_file::save(&path, file, tuned.best, &lab.summary())?;
    files::print(format!("Saved in {}.\n", path.display()).as_bytes())
}
