//! Messages on standard error, in the form and colours of a compiler's.

use std::env;
use std::io::{self, IsTerminal, Write};

use clap::builder::styling::{AnsiColor, Style};

use crate::Remark;

/// Has gcc and clang colour the messages that reach the terminal through a pipe of ours.
pub const COLOUR_FLAG: &str = "-fdiagnostics-color=always";

/// Whether standard error may be coloured.
pub fn has_colour() -> bool {
    let is_set = |name| env::var_os(name).is_some_and(|value| !value.is_empty());
    let is_capable = || io::stderr().is_terminal() && env::var_os("TERM").is_none_or(|term| term != "dumb");
    !is_set("NO_COLOR") && (is_set("CLICOLOR_FORCE") || is_capable())
}

pub fn error(message: &str) {
    say("basecase", "error", AnsiColor::Red, message);
}

pub fn warning(message: &str) {
    say("basecase", "warning", AnsiColor::Magenta, message);
}

/// One line for each rewritten function; with `explain`, also its steps and the functions left alone.
pub fn remarks(remarks: &[Remark], explain: bool) {
    for remark in remarks.iter().filter(|remark| explain || remark.rewritten) {
        let place = format!("{}:{}:{}", remark.file, remark.line, remark.column);
        say(&place, "remark", AnsiColor::Blue, &remark.message);
        if explain {
            remark.steps.iter().for_each(|step| say(&place, "note", AnsiColor::Cyan, step));
        }
    }
}

/// Writes in one piece, so that parallel jobs do not mix their lines. A closed stream stops nothing.
pub fn relay(text: &[u8]) {
    let _ = io::stderr().write_all(text);
}

fn say(place: &str, kind: &str, colour: AnsiColor, message: &str) {
    let (bold, tinted) =
        if has_colour() { (Style::new().bold(), colour.on_default().bold()) } else { Default::default() };
    relay(format!("{bold}{place}:{bold:#} {tinted}{kind}:{tinted:#} {message}\n").as_bytes());
}
