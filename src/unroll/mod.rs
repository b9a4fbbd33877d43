//! Gives divide-and-conquer recursion large base cases.

mod nest;
pub mod published;
mod screen;
mod specialise;
mod subject;

use crate::analysis::Program;
use crate::ir::{Change, Function, Refusal, Verdict};
use crate::options::Options;

/// Large calls go to a nest where there is one, and the small ones that remain to a specialised copy.
pub fn unroll(program: &Program, function: &Function, options: &Options) -> Verdict {
    if let Some(obstacle) = program.is_recursive(&function.name).then(|| screen::obstacle(program, function))? {
        return Some(Err(obstacle));
    }
    let subjects = subject::Subjects::new(program);
    let mut rewrite = match nest::recover(&subjects, function, options) {
        Ok(rewrite) => rewrite,
        Err(no_nest) => {
            return Some(specialise::specialise(&subjects, function, options)?.map_err(|why| both(why, no_nest)));
        }
    };
    let rest = Options { max_growth: options.max_growth / 2, ..options.clone() };
    if let Some(Ok(small)) = specialise::specialise(&subjects, function, &rest)
        && let (Change::Prologue(first), Change::Prologue(second)) = (&mut rewrite.change, small.change)
    {
        first.extend(second);
        rewrite.helpers.extend(small.helpers);
        rewrite.steps.extend(small.steps);
        rewrite.summary = format!("{}; {}", rewrite.summary, small.summary);
    }
    Some(Ok(rewrite))
}

/// The reason against a nest is worth giving if it names a statement of the base case.
fn both(why: Refusal, no_nest: Refusal) -> Refusal {
    match no_nest.line != 0 && no_nest != why {
        true => Refusal::new(no_nest.line, format!("{}; and {}", no_nest.reason, why.reason)),
        false => why,
    }
}
