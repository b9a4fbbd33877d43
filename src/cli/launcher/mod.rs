//! `basecase cc COMPILER ARGS...`: stands before the compiler in a build.
//!
//! The user's own command is the way out of every difficulty. It runs unchanged when there is nothing to
//! rewrite and whenever any step of ours fails, so its diagnostics and exit status are the build's.

mod head_start;
mod plan;
mod stage;

use std::convert::Infallible;
use std::env;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{self, Command};

use clap::Parser;

use self::head_start::HeadStart;
use self::plan::Plan;
use super::flags::RewriteFlags;
use super::{Failure, signals, terminal};
use crate::toolchain::{Compiler, Source};

const DISABLE: &str = "BASECASE_DISABLE";
const FLAGS: &str = "BASECASE_FLAGS";

pub const EXAMPLES: &str = "\
Examples:
  make CC=\"basecase cc gcc\"
  make CC=\"basecase cc ccache gcc\"
  cmake -B build \"-DCMAKE_C_COMPILER_LAUNCHER=basecase;cc\"
  CC=\"basecase cc gcc\" meson setup build

Environment:
  BASECASE_FLAGS      options for rewriting, and --verbose or --explain to see remarks
  BASECASE_DISABLE    if neither empty nor 0, the compiler runs unchanged";

/// What `$BASECASE_FLAGS` may hold.
#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Settings {
    #[arg(short, long)]
    verbose: bool,
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    rewriting: RewriteFlags,
}

impl Settings {
    fn from_environment() -> Result<Self, Failure> {
        let fault = |reason: &str| Failure::Usage(format!("in {FLAGS}: {reason}"));
        let text = env::var_os(FLAGS).unwrap_or_default();
        let words = shlex::split(&text.to_string_lossy()).ok_or_else(|| fault("a quote is not closed"))?;
        Self::try_parse_from(words).map_err(|error| {
            let text = error.to_string();
            let cause: Vec<_> = text.lines().take_while(|line| !line.is_empty()).map(str::trim).collect();
            fault(cause.join(" ").trim_start_matches("error: "))
        })
    }
}

/// Ends the process with the compiler's status. It returns only if the compiler cannot be run.
pub fn run(words: &[OsString]) -> Result<Infallible, Failure> {
    let Some((program, arguments)) = words.split_first() else {
        return Err(Failure::Usage("name a compiler: basecase cc COMPILER ARGS...".to_owned()));
    };
    let is_disabled = env::var_os(DISABLE).is_some_and(|value| !value.is_empty() && value != "0");
    let mut rest = arguments.to_vec();
    let compiler = Compiler::from_command(&Command::new(program)).complete(&mut rest);
    let plan = if is_disabled { None } else { Plan::new(&compiler, &rest) };
    let attempt = plan.map_or(Ok(false), |plan| compile(&plan, &rest));
    signals::wait_if_killed();

    let mut original = compiler.command();
    original.args(rest);
    match attempt {
        Ok(true) => process::exit(0),
        Ok(false) => Err(compiler.cannot_run(original.exec()).into()),
        Err(Failure::Input(reason) | Failure::Usage(reason)) => {
            let status = original.status().map_err(|cause| compiler.cannot_run(cause))?;
            signals::wait_if_killed();
            if status.success() {
                terminal::warning(&format!("compiled the original, because rewriting failed: {reason}"));
            }
            process::exit(signals::exit_code(status))
        }
    }
}

/// Whether the command, of which `arguments` are the user's own words, is done.
fn compile(plan: &Plan, arguments: &[OsString]) -> Result<bool, Failure> {
    let settings = Settings::from_environment()?;
    let head_start = plan.lone_object().and_then(|object| HeadStart::new(plan.compiler, arguments, &object));
    let (mut rewrites, mut remarks) = (Vec::new(), Vec::new());
    for (position, path) in plan.sources() {
        let source = Source::read(Path::new(path), plan.compiler, &plan.flags())?;
        let outcome = source.rewrite(&settings.rewriting.options(&source.path)?)?;
        if let Some(remark) = outcome.remarks.iter().find(|remark| remark.is_internal_error()) {
            terminal::warning(&format!("{}:{}: {}", remark.file, remark.line, remark.message));
        }
        remarks.extend(outcome.remarks);
        if outcome.text != source.text {
            rewrites.push(plan::Rewritten { position, source, text: outcome.text });
        }
    }
    let head_start = head_start.filter(|_| rewrites.is_empty());
    if !rewrites.is_empty() {
        plan.carry_out(&rewrites)?;
    }
    if settings.verbose || settings.explain {
        terminal::remarks(&remarks, settings.explain);
    }
    Ok(!rewrites.is_empty() || head_start.is_some_and(HeadStart::finish))
}
