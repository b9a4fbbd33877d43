//! Times programs in turn, so that a change in the machine's load falls on all of them alike.

use serde_json::{Value, json};

use super::process::{End, Run};
use super::statistics::Times;
use super::{Case, Lab, Problem, Program};

/// How much running each program gets.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// Runs that do not count. One that alone takes all of `seconds` counts after all: warming is lost in it.
    pub warm_up: usize,
    pub least_runs: usize,
    pub most_runs: usize,
    /// Between the least and the most runs, a program stops when it has run for so long.
    pub seconds: f64,
}

/// How one program did.
#[derive(Clone, Debug)]
pub struct Timed {
    pub times: Times,
    /// Every run printed what this one did.
    pub run: Run,
    /// The times are those that the program reported, not those of its whole process.
    pub(super) is_self_timed: bool,
}

impl Timed {
    pub(super) fn json(&self, name: &str) -> Value {
        let times = &self.times;
        json!({
            "name": name,
            "clock": if self.is_self_timed { "program" } else { "process" },
            "median": times.median(),
            "deviation": times.deviation(),
            "min": times.min(),
            "max": times.max(),
            "times": times.samples(),
        })
    }
}

#[derive(Default)]
struct Tally {
    first: Option<Run>,
    warmed: usize,
    /// The time of the process, and the time that it reported.
    samples: Vec<(f64, Option<f64>)>,
}

impl Tally {
    /// From 0 to 1.
    fn done(&self, effort: &Effort) -> f64 {
        let runs = self.samples.len() as f64;
        let spent = self.samples.iter().map(|sample| sample.0).sum::<f64>() / effort.seconds;
        (runs / effort.least_runs.max(1) as f64).min(spent.max(runs / effort.most_runs as f64)).min(1.0)
    }

    fn add(&mut self, run: Run, effort: &Effort) {
        if self.warmed < effort.warm_up && run.seconds < effort.seconds {
            self.warmed += 1;
        } else {
            self.warmed = effort.warm_up;
            self.samples.push((run.seconds, run.reported_seconds()));
        }
        self.first.get_or_insert(run);
    }

    fn finish(self) -> Option<Timed> {
        let reported: Option<Vec<f64>> = self.samples.iter().map(|sample| sample.1).collect();
        let is_self_timed = reported.is_some();
        let times = Times::new(reported.unwrap_or_else(|| self.samples.iter().map(|sample| sample.0).collect()))?;
        Some(Timed { times, run: self.first?, is_self_timed })
    }
}

/// One result for each program. It fails if one crashes, hangs, or does not do the same each time.
pub fn race(lab: &Lab, programs: &[&Program], case: &Case, effort: &Effort) -> Result<Vec<Timed>, Problem> {
    let mut tallies: Vec<Tally> = programs.iter().map(|_| Tally::default()).collect();
    while tallies.iter().any(|tally| tally.done(effort) < 1.0) {
        lab.progress.reach(tallies.iter().map(|tally| tally.done(effort)).sum::<f64>() / tallies.len() as f64);
        for (program, tally) in programs.iter().zip(&mut tallies).filter(|(_, tally)| tally.done(effort) < 1.0) {
            lab.progress.say(&format!("timing {} {case}", program.name));
            let run = lab.run(program, case)?;
            if !matches!(run.end, End::Exit(_)) {
                return Err(Problem(format!("{case}, {} {}", program.name, run.ending())));
            }
            if let Some(first) = &tally.first {
                first.require_same(&run, &program.name, case)?;
            }
            tally.add(run, effort);
        }
    }
    Ok(tallies.into_iter().filter_map(Tally::finish).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::process::Printed;

    /// How many runs of this length are made, and how many of them count.
    fn runs(seconds: f64) -> (usize, usize) {
        let effort = Effort { warm_up: 1, least_runs: 2, most_runs: 10, seconds: 1.0 };
        let run = Run { end: End::Exit(0), stdout: Printed::default(), stderr: Printed::default(), seconds };
        let mut tally = Tally::default();
        while tally.done(&effort) < 1.0 {
            tally.add(run.clone(), &effort);
        }
        (tally.samples.len() + usize::from(seconds < effort.seconds), tally.samples.len())
    }

    #[test]
    fn slower_programs_get_fewer_runs() {
        assert_eq!([0.001, 0.25, 5.0].map(runs), [(11, 10), (5, 4), (2, 2)]);
    }
}
