//! What `check`, `bench` and `tune` have in common: the flags that say how a program runs, and the progress bar.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, ValueHint};
use indicatif::{ProgressBar, ProgressStyle};

use super::flags::{CompilerFlags, RewriteFlags};
use super::{Failure, files, signals, terminal};
use crate::Error;
use crate::measure::{Case, Export, Lab, Problem, Progress, Sanitize, Setup, Subject, Version};

const TICKS: u64 = 1000;

/// How a program is rewritten, built and run.
#[derive(Args, Debug)]
#[command(next_help_heading = "Running")]
pub struct RunFlags {
    /// The program's arguments, split as a shell would; repeat for more cases
    #[arg(long, value_name = "WORDS", allow_hyphen_values = true, value_parser = words, requires = "file")]
    args: Vec<Words>,
    /// The program's standard input [default: none]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, requires = "file")]
    input: Option<PathBuf>,
    /// The time limit of one run
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    pub timeout: Duration,
    /// Do not run under sanitizers
    #[arg(long)]
    no_sanitize: bool,
    /// A command that goes before each program [default: qemu for a foreign target]
    #[arg(long, value_name = "COMMAND", value_parser = words)]
    runner: Option<Words>,
    /// The runner reaches a real processor, so its times are not emulated
    #[arg(long, requires = "runner")]
    real_hardware: bool,
    /// Say why each candidate was rewritten or left alone
    #[arg(long, requires = "file")]
    explain: bool,
    #[command(flatten)]
    pub rewriting: RewriteFlags,
    #[command(flatten)]
    compiler: CompilerFlags,
}

#[derive(Clone, Debug, Default)]
struct Words(Vec<String>);

fn words(text: &str) -> Result<Words, &'static str> {
    shlex::split(text).map(Words).ok_or("a quote is not closed")
}

/// A parser for clap.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("expected a positive number of seconds")
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Input(problem.0)
    }
}

impl RunFlags {
    fn setup(&self) -> Setup {
        let CompilerFlags { cc, target, flags } = self.compiler.clone();
        Setup {
            cc,
            target,
            flags,
            runner: self.runner.clone().unwrap_or_default().0,
            real_hardware: self.real_hardware,
        }
    }

    pub fn lab(&self) -> Result<Lab, Failure> {
        Ok(Lab::new(&self.setup())?)
    }

    pub fn cases(&self) -> Result<Vec<Case>, Failure> {
        if let Some(path) = &self.input
            && !path.metadata().map_err(Error::file(path))?.is_file()
        {
            return Err(Failure::Usage("--input must be a regular file, since every run reads it".to_owned()));
        }
        let case =
            |words: &Words| Case { arguments: words.0.clone(), input: self.input.clone(), timeout: self.timeout };
        Ok(if self.args.is_empty() { vec![case(&Words::default())] } else { self.args.iter().map(case).collect() })
    }

    pub fn sanitize(&self, wanted: Sanitize) -> Sanitize {
        if self.no_sanitize { Sanitize::Nothing } else { wanted }
    }

    /// Rewrites the subject, and shows the remarks.
    pub fn rewrite(&self, subject: &Subject) -> Result<Version, Failure> {
        let rewrite = subject.rewrite()?;
        terminal::remarks(&rewrite.remarks, self.explain);
        Ok(rewrite)
    }

    /// Writes `file` and its rewrite into `folder`.
    pub fn export_program(&self, file: &Path, folder: &Path) -> Result<(), Failure> {
        self.export(folder, |export| {
            let subject = export.subject(file, self.rewriting.options(file)?)?;
            Ok(export.add_program(&subject, self.rewrite(&subject)?, &self.cases()?)?)
        })
    }

    /// Writes into `folder` what `fill` adds. The folder must be new or empty, so that no file is lost.
    pub fn export(&self, folder: &Path, fill: impl FnOnce(&mut Export) -> Result<(), Failure>) -> Result<(), Failure> {
        if folder.exists() && fs::read_dir(folder).map_err(Error::file(folder))?.next().is_some() {
            return Err(Failure::Input(format!("{}: the folder is not empty", folder.display())));
        }
        let mut export = Export::new(&self.setup())?;
        fill(&mut export)?;
        write_tree(folder, &export.finish())?;
        files::print(format!("Wrote {}. Run `make` there, on the other host.\n", folder.display()).as_bytes())
    }
}

fn write_tree(folder: &Path, tree: &BTreeMap<PathBuf, Vec<u8>>) -> Result<(), Failure> {
    tree.iter().try_for_each(|(name, contents)| {
        let path = folder.join(name);
        fs::create_dir_all(files::folder_of(&path)).map_err(Error::file(&path))?;
        files::write(&path, contents)
    })
}

/// Does `work` behind a progress bar, which shows only on a terminal.
pub fn with_progress<T>(lab: &mut Lab, work: impl FnOnce(&Lab) -> Result<T, Problem>) -> Result<T, Failure> {
    let style = ProgressStyle::with_template("{bar:30} {elapsed:>3} {wide_msg}").expect("the template is valid");
    let bar = ProgressBar::new(TICKS).with_style(style);
    let shown = bar.clone();
    lab.progress = Progress::new(move |doing, done| {
        signals::wait_if_killed();
        shown.set_position((done * TICKS as f64) as u64);
        shown.set_message(doing.to_owned());
    });
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_secs(1));
    }
    let result = work(lab);
    bar.finish_and_clear();
    Ok(result?)
}
