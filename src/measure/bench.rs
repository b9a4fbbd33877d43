//! Checks the user's program, then times its rewrite against it.

use serde_json::json;

use super::chart::{Bar, Panel, Plot};
use super::check::{Sanitize, check};
use super::limits::SHORT_PROCESS;
use super::process::End;
use super::statistics::duration;
use super::subject::Version;
use super::{Case, Effort, Lab, Problem, Report, Subject, Table, Timed, race};

const NAMES: [&str; 2] = ["original", "rewrite"];

/// With `allow_failure`, a program may exit with any status.
pub fn bench(
    lab: &Lab,
    subject: &Subject,
    rewrite: &Version,
    cases: &[Case],
    sanitize: Sanitize,
    effort: &Effort,
    allow_failure: bool,
) -> Result<Report, Problem> {
    let steps = cases.len() + 1;
    let checked = lab.progress.step(0, steps, || check(lab, subject, rewrite, cases, sanitize))?;
    if let Some((case, run)) =
        cases.iter().zip(&checked.runs).find(|(_, run)| run.end != End::Exit(0) && !allow_failure)
    {
        let advice = "To time it all the same, pass --ignore-failure.";
        return Err(Problem(format!("{case}, the original {}\n{advice}", run.ending())));
    }
    let programs = [&lab.build(&subject.original(), &[])?, &lab.build(rewrite, &[])?];
    let file = subject.source.path.display().to_string();
    let mut report = Report::new(format!("{file}: time of one run (shorter is better)"), lab);
    for (index, case) in cases.iter().enumerate() {
        let timed = lab.progress.step(index + 1, steps, || race(lab, &programs, case, effort))?;
        let speed_up = timed[1].times.speed_up_over(&timed[0].times);
        let mut notes = vec![checked.verdict(index)];
        notes.extend(caveats(&timed[0], &timed[1]).into_iter().map(str::to_owned));
        notes.push(match rewrite.rewritten().is_empty() {
            true => "Nothing was rewritten, so these are the same program; --explain says why.".to_owned(),
            false => format!("Speed-up: {speed_up} times."),
        });
        report.tables.push(Table { title: format!("{file} {case}"), rows: rows(&timed), notes });
        report.panels.push(Panel { title: format!("{case}: speed-up {speed_up}"), plot: bars(&timed) });
        report.results.push(json!({
            "kind": "program",
            "file": file,
            "arguments": case.arguments,
            "rewritten": rewrite.rewritten(),
            "sanitizers": checked.sanitizer,
            "versions": NAMES.iter().zip(&timed).map(|(name, timed)| timed.json(name)).collect::<Vec<_>>(),
            "speed_up": speed_up.value,
            "speed_up_uncertainty": speed_up.uncertainty,
        }));
    }
    Ok(report)
}

fn caveats(original: &Timed, rewrite: &Timed) -> Vec<&'static str> {
    let all = [
        (
            !original.run.agrees_with(&rewrite.run),
            "The timed builds print different results; with -ffp-contract=off and no -ffast-math they agree.",
        ),
        (rewrite.is_self_timed, "The times are those that the program reports on stderr."),
        (
            !rewrite.is_self_timed && rewrite.times.median() < SHORT_PROCESS,
            "Starting the process is much of this time. Use a larger input, or print 'seconds: T' on stderr.",
        ),
    ];
    all.into_iter().filter(|(applies, _)| *applies).map(|(_, caveat)| caveat).collect()
}

fn rows(timed: &[Timed]) -> Vec<Vec<String>> {
    let row = |(name, Timed { times, .. }): (&str, &Timed)| {
        let deviation = times.deviation().map_or("-".to_owned(), duration);
        let [median, min, max] = [times.median(), times.min(), times.max()].map(duration);
        vec![name.to_owned(), median, deviation, min, max, times.samples().len().to_string()]
    };
    let header = ["Version", "Median", "Std. dev.", "Min", "Max", "Runs"].map(String::from).to_vec();
    [header].into_iter().chain(NAMES.into_iter().zip(timed).map(row)).collect()
}

fn bars(timed: &[Timed]) -> Plot {
    let bar = |(name, Timed { times, .. }): (&str, &Timed)| Bar {
        name: name.to_owned(),
        value: times.median(),
        range: (times.min(), times.max()),
        label: duration(times.median()),
        ours: name == NAMES[1],
    };
    Plot::Bars { bars: NAMES.into_iter().zip(timed).map(bar).collect(), mark: None }
}
