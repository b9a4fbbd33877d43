//! `basecase bench`: times a program against its rewrite, or runs the built-in suite.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum, ValueHint};

use super::running::{RunFlags, seconds, with_progress};
use super::{Failure, files, terminal};
use crate::measure::{self, BENCH_EFFORT, Effort, Part, Report, SUITE_EFFORT, Sanitize, Subject, Suite};

/// Beyond this, the bundled programs' `int` indices overflow.
const LARGEST_SIZE: u32 = 16384;

pub const EXAMPLES: &str = "\
Examples:
  basecase bench mul.c --args 1024                     check, then time
  basecase bench mul.c --args 1024 -- -O2              without -O, the flags are -O3 -march=native
  basecase bench --chart suite.svg                     the built-in suite, in about a minute
  basecase bench --suite mul --sizes 2048 --variants basecase,OpenBLAS

A program that prints 'seconds: T' on stderr is timed by that, and any other from start to end.";

#[derive(Args, Debug)]
pub struct Request {
    /// The C file to rewrite [default: the built-in suite]
    #[arg(value_name = "FILE.c", value_hint = ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// Write the results as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    json: Option<PathBuf>,
    /// Write the tables as Markdown
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    markdown: Option<PathBuf>,
    /// Draw a chart
    #[arg(long, value_name = "FILE.svg", value_hint = ValueHint::FilePath)]
    chart: Option<PathBuf>,
    /// Run nothing; write the C and a Makefile into this new folder, for another host
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    #[arg(conflicts_with_all = ["runner", "json", "markdown", "chart"])]
    export: Option<PathBuf>,
    /// Time each version exactly so often
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    runs: Option<u32>,
    /// Untimed runs of each version before the timed ones
    #[arg(long, value_name = "N", default_value_t = BENCH_EFFORT.warm_up)]
    warmup: usize,
    /// Time each version for about so long [default: 2, and 0.4 in the suite]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, conflicts_with = "runs")]
    seconds: Option<Duration>,
    /// Time a program even if its exit status is not 0
    #[arg(long, requires = "file")]
    ignore_failure: bool,
    /// The parts to run [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',', conflicts_with = "file", help_heading = "The suite")]
    suite: Vec<Part>,
    /// The sides of the matrices
    #[arg(long, value_name = "LIST", value_delimiter = ',', conflicts_with = "file", help_heading = "The suite")]
    #[arg(default_value = "512,1024", value_parser = size)]
    sizes: Vec<u32>,
    /// The versions of Mul and LU [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',', conflicts_with = "file", help_heading = "The suite")]
    #[arg(value_parser = PossibleValuesParser::new(measure::variant_names()), ignore_case = true)]
    variants: Vec<String>,
    #[command(flatten)]
    running: RunFlags,
}

fn size(text: &str) -> Result<u32, String> {
    let size = text.parse().ok().filter(|size: &u32| size.is_power_of_two() && *size <= LARGEST_SIZE);
    size.ok_or_else(|| format!("expected a power of two up to {LARGEST_SIZE}"))
}

type Format = fn(&Report) -> String;

impl Request {
    fn effort(&self, usual: Effort) -> Effort {
        let (least_runs, most_runs) =
            self.runs.map_or((usual.least_runs, usual.most_runs), |runs| (runs as usize, runs as usize));
        let seconds = self.seconds.map_or(usual.seconds, |seconds| seconds.as_secs_f64());
        Effort { warm_up: self.warmup, least_runs, most_runs, seconds }
    }

    fn suite(&self) -> Result<Suite, Failure> {
        let parts = Part::value_variants().iter().filter(|part| self.suite.is_empty() || self.suite.contains(part));
        let is_wanted =
            |name: &&str| self.variants.is_empty() || self.variants.iter().any(|it| it.eq_ignore_ascii_case(name));
        Ok(Suite {
            parts: parts.copied().collect(),
            sizes: self.sizes.clone(),
            variants: measure::variant_names().filter(is_wanted).map(str::to_owned).collect(),
            options: self.running.rewriting.options(Path::new(""))?,
            timeout: self.running.timeout,
        })
    }

    fn outputs(&self) -> Vec<(&Path, Format)> {
        let all: [(_, Format); 3] =
            [(&self.json, Report::json), (&self.markdown, Report::markdown), (&self.chart, Report::svg)];
        all.into_iter().filter_map(|(path, format)| Some((path.as_deref()?, format))).collect()
    }

    /// Finds now what would otherwise waste the measurement.
    fn check_outputs(&self) -> Result<(), Failure> {
        let outputs = self.outputs();
        for (index, &(path, _)) in outputs.iter().enumerate() {
            if self.file.as_ref().is_some_and(|file| files::same(path, file)) {
                return Err(Failure::Usage(format!("writing {} would destroy the source", path.display())));
            }
            if outputs[..index].iter().any(|(earlier, _)| *earlier == path) {
                return Err(Failure::Usage(format!("two outputs are both named {}", path.display())));
            }
            if path.is_dir() || !files::folder_of(path).is_dir() {
                let reason = if path.is_dir() { "it is a folder" } else { "its folder does not exist" };
                return Err(Failure::Input(format!("cannot write {}: {reason}", path.display())));
            }
        }
        Ok(())
    }

    fn measure(&self) -> Result<Report, Failure> {
        let running = &self.running;
        let (cases, mut lab) = (running.cases()?, running.lab()?);
        let Some(file) = &self.file else {
            let suite = self.suite()?;
            return with_progress(&mut lab, |lab| suite.run(lab, &self.effort(SUITE_EFFORT)));
        };
        let subject = Subject::read(file, &lab, running.rewriting.options(file)?)?;
        let rewrite = running.rewrite(&subject)?;
        let (sanitize, effort) = (running.sanitize(Sanitize::Rewrite), self.effort(BENCH_EFFORT));
        with_progress(&mut lab, |lab| {
            measure::bench(lab, &subject, &rewrite, &cases, sanitize, &effort, self.ignore_failure)
        })
    }
}

pub fn run(request: &Request) -> Result<(), Failure> {
    match (&request.export, &request.file) {
        (Some(folder), Some(file)) => return request.running.export_program(file, folder),
        (Some(folder), None) => return request.running.export(folder, |export| Ok(request.suite()?.export(export)?)),
        (None, _) => request.check_outputs()?,
    }
    let (report, outputs) = (request.measure()?, request.outputs());
    if outputs.iter().any(|(path, _)| files::is_standard_stream(path)) {
        terminal::relay(report.text().as_bytes());
    } else {
        files::print(report.text().as_bytes())?;
    }
    outputs.into_iter().try_for_each(|(path, format)| files::write(path, format(&report).as_bytes()))
}
