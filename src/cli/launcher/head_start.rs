//! Runs the user's command while its source is still being read, since most sources have nothing to rewrite.
//!
//! The run counts only if it succeeds and nothing is rewritten. Otherwise it is stopped, its messages are dropped,
//! and the command that follows makes the same files anew.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;
use std::process::Stdio;
use std::{env, thread};

use crate::cli::job::Job;
use crate::cli::terminal;
use crate::toolchain::{Compiler, DEPENDENCY_VARIABLES};

/// The user's command, running. It is stopped when this is dropped.
pub struct HeadStart(Job);

impl HeadStart {
    /// `None` where it would gain nothing, or disturb a cache or another host.
    pub fn new(compiler: &Compiler, arguments: &[OsString], object: &Path) -> Option<Self> {
        let has_room = thread::available_parallelism().is_ok_and(|processors| processors.get() > 1);
        if !has_room || compiler.is_wrapped() || DEPENDENCY_VARIABLES.iter().any(|name| env::var_os(name).is_some()) {
            return None;
        }
        let mut command = compiler.command();
        command.args(terminal::has_colour().then_some(terminal::COLOUR_FLAG)).args(arguments);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Job::spawn(&mut command, object).ok().map(Self)
    }

    /// Whether the command succeeded. If so, what it printed is passed on.
    pub fn finish(self) -> bool {
        let Some(output) = self.0.wait().filter(|output| output.status.success()) else { return false };
        terminal::relay(&output.stderr);
        io::stdout().write_all(&output.stdout).and_then(|()| io::stdout().flush()).is_ok()
    }
}
