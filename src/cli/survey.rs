//! `basecase -p BUILD`: says which functions of a project would gain, and changes no source.

use std::num::NonZero;
use std::sync::Mutex;
use std::thread;

use indicatif::{ProgressBar, ProgressStyle};

use super::database::Entry;
use super::report::Report;
use super::rewrite::Request;
use super::{Failure, files, terminal};
use crate::{Error, Options, Remark};

pub fn run(entries: &[Entry], request: &Request) -> Result<(), Failure> {
    let with_options = |entry| Ok((entry, request.rewriting.options(&Entry::location(entry))?));
    let jobs = entries.iter().map(with_options).collect::<Result<Vec<_>, Failure>>()?;
    let results = examine_all(&jobs);

    let mut report = Report::default();
    for (entry, result) in entries.iter().zip(&results) {
        report.add(&entry.location(), result.as_deref());
        if let Err(error) = result {
            terminal::error(&error.to_string());
        }
    }
    let remarks: Vec<_> = results.iter().flatten().flatten().collect();
    if let Some(path) = &request.report {
        files::write(path, &report.json())?;
    }
    if !request.report.as_deref().is_some_and(files::is_standard_stream) {
        files::print(summary(&remarks, entries.len(), request.explain).as_bytes())?;
    }
    match results.iter().filter(|result| result.is_err()).count() {
        0 => Ok(()),
        failed => Err(Failure::Input(format!("{} could not be read", count(failed, "file")))),
    }
}

/// Uses every processor. The results are in the order of the jobs.
fn examine_all(jobs: &[(&Entry, Options)]) -> Vec<Result<Vec<Remark>, Error>> {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {wide_msg}").expect("the template is valid");
    let progress = ProgressBar::new(jobs.len() as u64).with_style(style);
    let mut results: Vec<_> = jobs.iter().map(|_| Ok(Vec::new())).collect();
    let queue = Mutex::new(jobs.iter().zip(&mut results));
    let work = || {
        while let Some(((entry, options), result)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            progress.set_message(entry.location().display().to_string());
            *result = examine(entry, options);
            progress.inc(1);
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, NonZero::get) {
            scope.spawn(work);
        }
    });
    progress.finish_and_clear();
    results
}

fn examine(entry: &Entry, options: &Options) -> Result<Vec<Remark>, Error> {
    let source = entry.read()?;
    source.validate()?;
    Ok(source.rewrite(options)?.remarks)
}

fn summary(remarks: &[&Remark], files: usize, explain: bool) -> String {
    let (gain, left): (Vec<&Remark>, Vec<&Remark>) = remarks.iter().partition(|remark| remark.rewritten);
    let mut text = String::new();
    for (heading, remarks) in [("Would gain", &gain), ("Left alone", &left)] {
        if !remarks.is_empty() {
            text += &format!("{heading}:\n");
        }
        for remark in remarks {
            text += &format!("  {remark}\n");
            text.extend(remark.steps.iter().filter(|_| explain).map(|step| format!("      {step}\n")));
        }
    }
    let functions = |remarks: &[&Remark]| {
        let names = remarks.iter().map(|remark| (&remark.file, &remark.function));
        names.collect::<std::collections::BTreeSet<_>>().len()
    };
    let (gain, candidates) = (functions(&gain), functions(remarks));
    text + &format!("{gain} of {} in {} would gain.\n", count(candidates, "candidate"), count(files, "file"))
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
