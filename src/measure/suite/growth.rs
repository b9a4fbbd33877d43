//! How the time of a program grows with its size, before and after a rewrite that changes the order of growth.

use std::time::Duration;

use serde_json::json;

use super::{Shelf, Suite, bundled};
use crate::measure::chart::{Curve, Panel, Plot};
use crate::measure::limits::{CURVE_RUNS, CURVE_TIMEOUT};
use crate::measure::process::Run;
use crate::measure::statistics::{duration, figure};
use crate::measure::{Case, Effort, End, Export, Lab, Problem, Program, Report, Subject, Table};

const SMALLEST: u32 = 4;
/// An original that is slow below this size is exponential.
const STEEP: u32 = 64;

struct Entry {
    program: (&'static str, &'static str),
    /// A size that the original does in well under a second, for an export.
    modest: u32,
    /// The size at which the curves end at the latest, before memory runs short.
    largest: u32,
}

const ENTRIES: [Entry; 8] = [
    Entry { program: bundled!("tabulate", "fibonacci"), modest: 35, largest: 10_000_000 },
    Entry { program: bundled!("tabulate", "binomial"), modest: 28, largest: 10_000 },
    Entry { program: bundled!("tabulate", "edit_distance"), modest: 12, largest: 10_000 },
    Entry { program: bundled!("tabulate", "matrix_chain"), modest: 16, largest: 1000 },
    Entry { program: bundled!("incrementalize", "section_forward"), modest: 1000, largest: 100_000 },
    Entry { program: bundled!("incrementalize", "section_backward"), modest: 1000, largest: 10_000_000 },
    Entry { program: bundled!("incrementalize", "series"), modest: 10_000, largest: 10_000_000 },
    Entry { program: bundled!("incrementalize", "window_sums"), modest: 500, largest: 1000 },
];

/// One program's curve, as it is being measured.
struct Trace {
    program: Program,
    /// Sizes and seconds.
    points: Vec<(u32, f64)>,
    /// The curve ends at the first size that takes so many seconds.
    end: f64,
    is_ended: bool,
}

impl Trace {
    fn new(program: Program, end: f64) -> Self {
        Self { program, points: Vec::new(), end, is_ended: false }
    }

    /// Adds a point, unless the curve has ended, and returns one of its runs.
    fn extend(&mut self, lab: &Lab, size: u32) -> Result<Option<Run>, Problem> {
        let case = Case::sized(size, CURVE_TIMEOUT.max(Duration::from_secs_f64(20.0 * self.end.min(1e6))));
        let (mut best, mut last) = (f64::INFINITY, None);
        for _ in 0..if self.is_ended { 0 } else { CURVE_RUNS } {
            lab.progress.say(&format!("timing {} {case}", self.program.name));
            let run = lab.run(&self.program, &case)?;
            match run.end {
                End::Exit(0) => best = best.min(run.reported_seconds().unwrap_or(run.seconds)),
                End::TimedOut(_) => break,
                _ => return Err(Problem(format!("{case}, {} {}", self.program.name, run.ending()))),
            }
            last = Some(run);
        }
        self.is_ended = best >= self.end;
        self.points.extend(last.is_some().then_some((size, best)));
        Ok(last)
    }

    fn curve(&self, name: &str, ours: bool) -> Curve {
        let points = self.points.iter().map(|&(size, seconds)| (f64::from(size), seconds)).collect();
        Curve { name: name.to_owned(), points, ours }
    }
}

pub fn run(suite: &Suite, lab: &Lab, shelf: &Shelf, effort: &Effort, report: &mut Report) -> Result<(), Problem> {
    // The points before the last take about as long again as it does.
    let end = effort.seconds / (2 * CURVE_RUNS + 2) as f64;
    let header = ["Program", "Size", "Original", "Rewrite", "Speed-up", "Rewrite's last size", "Time"];
    let mut rows = vec![header.map(String::from).to_vec()];
    for (index, entry) in ENTRIES.iter().enumerate() {
        let name = entry.program.0;
        let subject = Subject::read(&shelf.put(entry.program)?, lab, suite.options.clone())?;
        let (original, rewrite) = lab.progress.step(index, ENTRIES.len(), || trace(lab, entry, &subject, end))?;
        rows.push(row(name, &original.points, &rewrite.points));
        let curves = vec![original.curve("original", false), rewrite.curve("rewrite", true)];
        report.panels.push(Panel { title: format!("{name}: time by size"), plot: Plot::Curves(curves) });
        let points = |trace: &Trace| -> Vec<_> {
            trace.points.iter().map(|(size, seconds)| json!({ "size": size, "seconds": seconds })).collect()
        };
        let result =
            json!({ "kind": "growth", "program": name, "original": points(&original), "rewrite": points(&rewrite) });
        report.results.push(result);
    }
    let note = format!(
        "Each time is the best of {CURVE_RUNS} runs. A curve ends when it passes {}; Size is the last that both reached.",
        duration(end)
    );
    report.tables.push(Table { title: "Growth".to_owned(), rows, notes: vec![note] });
    Ok(())
}

/// The curves of the original and the rewrite. Wherever both run, they must print the same.
fn trace(lab: &Lab, entry: &Entry, subject: &Subject, end: f64) -> Result<(Trace, Trace), Problem> {
    let name = entry.program.0;
    let mut original = Trace::new(lab.build(&subject.original().named(format!("the original {name}")), &[])?, end);
    let mut rewrite = Trace::new(lab.build(&subject.rewrite()?.named(format!("the rewritten {name}")), &[])?, end);
    let mut size = SMALLEST;
    while size <= entry.largest && !(original.is_ended && rewrite.is_ended) {
        if let (Some(expected), Some(actual)) = (original.extend(lab, size)?, rewrite.extend(lab, size)?)
            && let Some(contrast) = expected.contrast(&actual, [&original.program.name, &rewrite.program.name])
        {
            return Err(Problem(format!("at size {size}, {contrast}")));
        }
        let is_steep = !original.is_ended && entry.modest < STEEP;
        size += if is_steep { size.div_ceil(10) } else { size };
    }
    Ok((original, rewrite))
}

fn row(name: &str, original: &[(u32, f64)], rewrite: &[(u32, f64)]) -> Vec<String> {
    let shared = original.iter().zip(rewrite).next_back().map(|(&(size, before), &(_, after))| {
        [size.to_string(), duration(before), duration(after), figure(before / after)]
    });
    let last = rewrite.last().map(|&(size, seconds)| [size.to_string(), duration(seconds)]);
    [name.to_owned()].into_iter().chain(shared.unwrap_or_default()).chain(last.unwrap_or_default()).collect()
}

pub fn export(suite: &Suite, shelf: &Shelf, export: &mut Export) -> Result<(), Problem> {
    ENTRIES.iter().try_for_each(|entry| {
        let name = entry.program.0;
        let subject = export.subject(&shelf.put(entry.program)?, suite.options.clone())?;
        let versions = [subject.original().named(name), subject.rewrite()?.named(format!("{name}-basecase"))];
        let cases = [entry.modest / 2, entry.modest * 3 / 4, entry.modest].map(|size| Case::sized(size, suite.timeout));
        export.add(&subject, &versions, None, &cases[..1], &cases)
    })
}
