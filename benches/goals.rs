//! Times the rewrite of each program under `fixtures/programs` against its goals, and prints a Markdown table.
//!
//! `cargo bench --bench goals -- [--cc COMPILER] [--flags FLAGS] [NAME...]`. It exits 1 if a goal is missed.
//! Lines in a program's first comment say what to do:
//!
//! ```text
//!  * time: 1024                 the size at which it is timed
//!  * goal: original 50          at least 50 times the speed of the original
//!  * goal: by-hand 0.7          at least 0.7 of the speed of the same file built with -DBY_HAND
//!  * by-hand: -lopenblas        that version calls OpenBLAS
//! ```

#[path = "../tests/all/support/mod.rs"]
mod support;

use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use basecase::Options;
use basecase::measure::{Case, Effort, End, Lab, OpenBlas, Problem, Program, Setup, Subject, Table, Timed};
use basecase::measure::{duration, figure, race};
use clap::Parser;
use support::heading::Heading;
use support::{files_under, fixture};

const EFFORT: Effort = Effort { warm_up: 1, least_runs: 2, most_runs: 15, seconds: 1.5 };
const TIMEOUT: Duration = Duration::from_secs(60);
/// An original that no goal names is hopeless at the timed size. It gets this long to show otherwise.
const LAST_CHANCE: Duration = Duration::from_secs(2);

#[derive(Parser)]
struct Request {
    /// Time only the programs whose path contains one of these
    names: Vec<String>,
    /// The C compiler [default: $CC, else cc]
    #[arg(long)]
    cc: Option<OsString>,
    /// Its flags [default: -O3 -march=native]
    #[arg(long, allow_hyphen_values = true)]
    flags: Option<String>,
    /// `cargo bench` passes this, and `cargo test --all-targets` does not.
    #[arg(long, hide = true)]
    bench: bool,
}

impl Request {
    fn lab(&self, more_flags: &[String]) -> Result<Lab, Problem> {
        let flags = self.flags.iter().flat_map(|flags| flags.split_whitespace()).map(Into::into);
        let flags = flags.chain(more_flags.iter().map(Into::into)).collect();
        Lab::new(&Setup { cc: self.cc.clone(), flags, ..Setup::default() })
    }
}

fn main() -> ExitCode {
    let request = Request::parse();
    if !request.bench {
        return ExitCode::SUCCESS;
    }
    let lab = match request.lab(&[]) {
        Ok(lab) => lab,
        Err(problem) => {
            eprintln!("{problem}");
            return ExitCode::FAILURE;
        }
    };
    let (root, library) = (fixture("programs"), OpenBlas::find(&lab));
    let header = ["Program", "Size", "Rewrite", "× original", "× by hand", "× OpenBLAS", "Goals"];
    let (mut rows, mut short) = (vec![header.map(String::from).to_vec()], 0);
    for path in files_under(&root) {
        let name = path.strip_prefix(&root).unwrap().with_extension("").display().to_string();
        let heading = Heading::of(&fs::read(&path).unwrap());
        let is_chosen = request.names.is_empty() || request.names.iter().any(|part| name.contains(part));
        let Some(size) = heading.lines("time").next().filter(|_| is_chosen) else { continue };
        let cells = measure(&request, &path, &heading, size, library.as_ref()).unwrap_or_else(|problem| {
            eprintln!("{name}: {problem}");
            ["", "", "", "", "FAILED"].map(String::from)
        });
        short += usize::from(cells[4] != "met");
        rows.push([name, size.to_owned()].into_iter().chain(cells).collect());
        eprintln!("{}", rows[rows.len() - 1].join("  "));
    }
    let method = "Each figure is the rewrite's speed over the other's, by the medians of runs made in turn; \
                  a goal is in brackets.";
    let library = library.map_or("OpenBLAS is not installed".to_owned(), |library| library.description);
    let count = format!("{} of {} programs meet their goals.", rows.len() - 1 - short, rows.len() - 1);
    let notes = vec![format!("{count} {method}"), format!("{}; {library}.", lab.summary())];
    print!("{}", Table { title: "The bundled programs".to_owned(), rows, notes }.markdown());
    ExitCode::from(u8::from(short > 0))
}

/// The cells of a row, from "Rewrite" on.
fn measure(
    request: &Request,
    path: &Path,
    heading: &Heading,
    size: &str,
    library: Option<&OpenBlas>,
) -> Result<[String; 5], Problem> {
    let flags = heading.words("flags").into_iter().map(str::to_owned);
    let lab = request.lab(&flags.chain([format!("-I{}", fixture("programs").display())]).collect::<Vec<_>>())?;
    let subject = Subject::read(path, &lab, options(heading)?)?;
    let goal = |rival| heading.lines("goal").find_map(|line| line.strip_prefix(rival)?.trim().parse::<f64>().ok());
    let calls_library = heading.lines("by-hand").next().is_some();
    let by_hand = subject.original().named("the version by hand");
    let has_by_hand = !calls_library && String::from_utf8_lossy(&by_hand.text).contains("BY_HAND");

    let original = lab.build(&subject.original(), &[])?;
    let attempt =
        goal("original").is_none().then(|| lab.run(&original, &Case::sized(size, LAST_CHANCE))).transpose()?;
    let hopeless = attempt.map(|run| run.end).filter(|end| *end != End::Exit(0));
    let rivals: [(Option<Program>, Option<f64>); 3] = [
        (hopeless.is_none().then_some(original), goal("original")),
        (has_by_hand.then(|| lab.build(&by_hand, &["-DBY_HAND"])).transpose()?, goal("by-hand")),
        (library.filter(|_| calls_library).map(|it| it.build(&lab, subject.original())).transpose()?, goal("by-hand")),
    ];
    let (version, case) = (subject.rewrite()?, Case::sized(size, TIMEOUT));
    let rewrite = lab.build(&version, &[])?;
    let programs: Vec<_> = [&rewrite].into_iter().chain(rivals.iter().flat_map(|rival| &rival.0)).collect();
    let timed = race(&lab, &programs, &case, &EFFORT)?;
    require_same_results(&lab, &subject, &timed, rivals[0].0.is_some(), has_by_hand, &case)?;

    let (ours, mut theirs, mut is_met) = (&timed[0].times, timed[1..].iter(), true);
    let [mut over_original, over_hand, over_library] = rivals.map(|(program, goal)| {
        let Some(rival) = program.and_then(|_| theirs.next()) else { return String::new() };
        let ratio = ours.speed_up_over(&rival.times).value;
        // Where the file is unchanged, a goal of "no slower" could be missed only by noise.
        is_met &= goal.is_none_or(|goal| ratio >= goal || goal <= 1.0 && !has_by_hand && version.text == by_hand.text);
        figure(ratio) + &goal.map(|goal| format!(" ({goal})")).unwrap_or_default()
    });
    match hopeless {
        Some(End::TimedOut(limit)) => over_original = format!("> {}", figure(limit.as_secs_f64() / ours.median())),
        Some(_) => over_original = "crashes".to_owned(),
        None => {}
    }
    let verdict = if is_met { "met" } else { "SHORT" };
    Ok([duration(ours.median()), over_original, over_hand, over_library, verdict.to_owned()])
}

/// The options in the heading that a timed program may have.
fn options(heading: &Heading) -> Result<Options, Problem> {
    let (mut options, mut words) = (Options::default(), heading.words("options").into_iter());
    while let Some(word) = words.next() {
        match word {
            "--slow-multiply" => options.slow_multiply = true,
            "--no-heap" => options.heap = false,
            "--unroll" => options.unroll = words.next().and_then(|times| times.parse().ok()),
            other => return Err(Problem(format!("this benchmark does not know the option {other}"))),
        }
    }
    Ok(options)
}

/// Holds the rewrite's output against that of the first rival, unless that is a library, which rounds otherwise.
fn require_same_results(
    lab: &Lab,
    subject: &Subject,
    timed: &[Timed],
    has_original: bool,
    has_by_hand: bool,
    case: &Case,
) -> Result<(), Problem> {
    if let Some(failed) = timed.iter().find(|result| result.run.end != End::Exit(0)) {
        return Err(Problem(format!("a version {}", failed.run.ending())));
    }
    if !(has_original || has_by_hand) || timed[0].run.agrees_with(&timed[1].run) {
        return Ok(());
    }
    // The compiler may have fused other multiply-adds.
    let exact = |version, define| lab.run(&lab.build(&version, &["-ffp-contract=off", define])?, case);
    let expected = exact(subject.original(), if has_original { "-UBY_HAND" } else { "-DBY_HAND" })?;
    let contrast = expected.contrast(&exact(subject.rewrite()?, "-UBY_HAND")?, ["its rival", "the rewrite"]);
    contrast.map_or(Ok(()), |contrast| Err(Problem(format!("WRONG RESULT: {contrast}"))))
}
