//! Searches for the parameters under which the user's program is fastest.
//!
//! One parameter changes at a time, for as long as that helps and the budget lasts. Each candidate is
//! timed in turn with the best so far, since times that were taken minutes apart cannot be compared.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::check::{Reference, Sanitize};
use super::limits::{BASE_SIZES, REGISTER_BLOCKS, TUNE_EFFORT, TUNE_MARGIN, UNROLL_FACTORS};
use super::statistics::figure;
use super::subject::Version;
use super::{Case, Lab, Problem, Program, Report, Subject, Table, race};
use crate::Options;
use crate::tuning::Tuning;

pub struct Tuned {
    pub best: Tuning,
    pub report: Report,
    /// Candidates whose results were wrong, which is a bug in basecase.
    pub faults: Vec<String>,
}

#[derive(Clone)]
struct Candidate {
    tuning: Tuning,
    version: Version,
    program: Program,
}

struct Search<'a> {
    lab: &'a Lab,
    subject: &'a Subject,
    cases: &'a [Case],
    reference: Reference<'a>,
    best: Candidate,
    /// The speed of the best, where that of the defaults is 1.
    speed: f64,
    tried: Vec<Tuning>,
    /// Parameters that give the same text need no second timing.
    texts: HashSet<Vec<u8>>,
    rows: Vec<Vec<String>>,
    faults: Vec<String>,
}

/// Starts from `rewrite`, the subject's own. `budget` is for the search; the checks around it come on top.
pub fn tune(
    lab: &Lab,
    subject: &Subject,
    rewrite: Version,
    cases: &[Case],
    sanitize: Sanitize,
    budget: Duration,
) -> Result<Tuned, Problem> {
    let mut search = lab.progress.aside(|| Search::new(lab, subject, rewrite, cases))?;
    let defaults = search.best.clone();
    let is_complete = search.run(budget)?;
    let mut notes = Vec::new();
    if search.texts.len() == 1 {
        notes.push("The parameters that were tried make no difference to this file's rewrite.".to_owned());
    }
    if !is_complete {
        notes.push("The budget ran out before the search did; --budget gives it more.".to_owned());
    }
    // The winner of many races may have been lucky, so it must win once more.
    let gain = if search.speed > 1.0 { search.compare(&defaults, &search.best)? } else { 1.0 };
    let best = if gain >= TUNE_MARGIN { search.best } else { defaults };
    search.reference.check(&best.version, &options(subject, best.tuning), sanitize)?;
    notes.push(match gain >= TUNE_MARGIN {
        true => format!("Best: {}. Timed again, it has {} times the defaults' speed.", best.tuning, figure(gain)),
        false => "Nothing beats the defaults by more than noise.".to_owned(),
    });
    let title = format!("Tuning {}", subject.source.path.display());
    let mut report = Report::new(title.clone(), lab);
    report.tables.push(Table { title, rows: search.rows, notes });
    Ok(Tuned { best: best.tuning, report, faults: search.faults })
}

fn options(subject: &Subject, tuning: Tuning) -> Options {
    Options { tuning, ..subject.options.clone() }
}

/// Every tuning that differs from `from` in one parameter.
fn neighbours(from: Tuning) -> impl Iterator<Item = Tuning> {
    let sizes = BASE_SIZES.map(|size| Tuning { base_size: Some(size), ..from });
    let blocks = REGISTER_BLOCKS.map(|block| Tuning { register_block: Some(block), ..from });
    let factors = UNROLL_FACTORS.map(|factor| Tuning { unroll_factor: Some(factor), ..from });
    sizes.into_iter().chain(blocks).chain(factors)
}

impl<'a> Search<'a> {
    fn new(lab: &'a Lab, subject: &'a Subject, version: Version, cases: &'a [Case]) -> Result<Self, Problem> {
        let tuning = subject.options.tuning;
        if version.rewritten().is_empty() {
            let file = subject.source.path.display();
            return Err(Problem(format!(
                "{file}: nothing is rewritten, so there is nothing to tune; --explain says why"
            )));
        }
        let reference = Reference::new(lab, subject, cases)?;
        reference.check(&version, &subject.options, Sanitize::Nothing)?;
        let program = lab.build(&version, &[])?;
        for case in cases {
            race(lab, &[&program], case, &TUNE_EFFORT)?;
        }
        let rows =
            [["Parameters", "Speed"], ["the defaults", "1.00"]].map(|row| row.map(String::from).to_vec()).to_vec();
        let (tried, texts) = (vec![tuning], HashSet::from([version.text.clone()]));
        let best = Candidate { tuning, version, program };
        Ok(Self { lab, subject, cases, reference, best, speed: 1.0, tried, texts, rows, faults: Vec::new() })
    }

    /// Whether it ended because no neighbour of the best was left to try.
    fn run(&mut self, budget: Duration) -> Result<bool, Problem> {
        let (began, mut position) = (Instant::now(), 0);
        loop {
            // Going on from the last place gives each parameter its turn before any has a second.
            let all: Vec<_> = neighbours(self.best.tuning).collect();
            let mut places = (0..all.len()).map(|offset| (position + offset) % all.len());
            let Some(next) = places.find(|&place| !self.tried.contains(&all[place])) else { return Ok(true) };
            if self.texts.len() > 1 && began.elapsed() >= budget {
                return Ok(false);
            }
            position = next;
            self.lab.progress.reach(began.elapsed().div_duration_f64(budget));
            self.try_out(all[next])?;
        }
    }

    fn try_out(&mut self, tuning: Tuning) -> Result<(), Problem> {
        self.tried.push(tuning);
        let version =
            self.subject.rewrite_with(&options(self.subject, tuning))?.named(format!("the rewrite ({tuning})"));
        if !self.texts.insert(version.text.clone()) {
            return Ok(());
        }
        let built = self.lab.build(&version, &[]).map(|program| Candidate { tuning, version, program });
        let speed = match built.and_then(|candidate| Ok((self.confirmed_gain(&candidate)?, candidate))) {
            Ok((gain, candidate)) => {
                let speed = self.speed * gain;
                if gain >= TUNE_MARGIN {
                    (self.best, self.speed) = (candidate, speed);
                }
                figure(speed)
            }
            Err(problem) => {
                self.faults.push(problem.0);
                "rejected".to_owned()
            }
        };
        self.rows.push(vec![tuning.to_string(), speed]);
        Ok(())
    }

    /// A win over the best counts only as far as a second race repeats it.
    fn confirmed_gain(&self, candidate: &Candidate) -> Result<f64, Problem> {
        let gain = self.compare(&self.best, candidate)?;
        Ok(if gain >= TUNE_MARGIN { gain.min(self.compare(&self.best, candidate)?) } else { gain })
    }

    /// The geometric mean over the cases of how much faster `new` is than `checked`. It fails if `new` is wrong.
    fn compare(&self, checked: &Candidate, new: &Candidate) -> Result<f64, Problem> {
        let (mut product, mut agree) = (1.0, true);
        for case in self.cases {
            let race = || race(self.lab, &[&checked.program, &new.program], case, &TUNE_EFFORT);
            let timed = self.lab.progress.aside(race)?;
            // Other work on the machine only ever adds time, so the best run is the steadiest measure.
            product *= timed[0].times.min() / timed[1].times.min();
            agree &= timed[0].run.agrees_with(&timed[1].run);
        }
        // The compiler may have fused other multiply-adds, which an exact build rules out.
        if !agree && let Some(difference) = self.reference.difference(&new.version)? {
            return Err(Problem(difference));
        }
        Ok(product.powf(1.0 / self.cases.len() as f64))
    }
}
