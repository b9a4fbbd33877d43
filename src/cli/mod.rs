//! The command line: arguments, files and the terminal.

mod bench;
mod check;
mod database;
mod depfile;
mod files;
mod flags;
mod job;
mod launcher;
mod manual;
mod report;
mod rewrite;
mod running;
mod signals;
mod survey;
mod terminal;
mod tune;
mod tuning_file;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

const EXAMPLES: &str = "\
Examples:
  basecase mul.c -o mul.fast.c                   rewrite a file
  basecase mul.c --diff -- -Iinclude -DN=512     see the change, under these compiler flags
  basecase mul.c --explain -o /dev/null          learn why a function was left alone
  basecase bench mul.c --args 1024               check the rewrite, and time it
  basecase -p build                              survey a project by its compile_commands.json
  make CC=\"basecase cc gcc\"                      rewrite as part of a build

Exit status: 0 done, 1 the input is at fault or a check found a difference, 2 wrong usage.";

/// Turns plain recursion and loops in C into fast C with the same results.
#[derive(Parser)]
#[command(name = "basecase", version, after_help = EXAMPLES, arg_required_else_help = true)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
struct CommandLine {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    rewrite: rewrite::Request,
}

#[derive(Subcommand)]
enum Command {
    /// Run a compiler on rewritten sources, as a launcher in a build
    #[command(after_help = launcher::EXAMPLES)]
    Cc {
        /// The compiler and its arguments
        #[arg(value_name = "COMPILER", required = true, trailing_var_arg = true)]
        words: Vec<OsString>,
    },
    /// Build and run a program and its rewrite, and compare them
    #[command(after_help = check::EXAMPLES)]
    Check(check::Request),
    /// Time a program against its rewrite; with no file, run the built-in suite
    #[command(after_help = bench::EXAMPLES)]
    Bench(bench::Request),
    /// Search for the fastest parameters on this machine, and save them in basecase.toml
    #[command(after_help = tune::EXAMPLES)]
    Tune(tune::Request),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Man,
}

/// Why a command stops, which decides the exit status.
#[derive(Debug)]
enum Failure {
    /// The input is at fault, or a check found a difference.
    Input(String),
    /// The command line makes no sense.
    Usage(String),
}

impl From<crate::Error> for Failure {
    fn from(error: crate::Error) -> Self {
        Self::Input(error.to_string())
    }
}

/// Runs the command in this process's arguments.
pub fn main() -> ExitCode {
    signals::clean_up_when_killed();
    let result = run(CommandLine::parse());
    signals::wait_if_killed();
    let (message, status) = match result {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Input(message)) => (message, 1),
        Err(Failure::Usage(message)) => (message, 2),
    };
    terminal::error(&message);
    ExitCode::from(status)
}

fn run(line: CommandLine) -> Result<(), Failure> {
    match line.command {
        None => rewrite::run(&line.rewrite),
        Some(Command::Cc { words }) => launcher::run(&words).map(drop),
        Some(Command::Check(request)) => check::run(&request),
        Some(Command::Bench(request)) => bench::run(&request),
        Some(Command::Tune(request)) => tune::run(&request),
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut CommandLine::command(), "basecase", &mut script);
            files::print(&script)
        }
        Some(Command::Man) => files::print(manual::page(CommandLine::command()).as_bytes()),
    }
}
