//! Runs a rewrite beside its original, and finds the function to blame if they differ.

use std::ffi::OsString;

use super::limits::{SANITIZER_SLOWDOWN, STEADY_RUNS};
use super::process::{End, Run};
use super::subject::Version;
use super::{Case, Lab, Problem, Program, Subject};
use crate::Options;

/// The sanitizers to try, the best first. The last needs no library.
const SANITIZERS: [(&str, &[&str]); 3] = [
    ("AddressSanitizer and UBSan", &["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]),
    ("UBSan", &["-O1", "-g", "-fsanitize=undefined", "-fno-sanitize-recover=all"]),
    ("UBSan's traps", &["-O1", "-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]),
];

/// What runs under sanitizers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sanitize {
    Nothing,
    /// And the original only if that finds something: it may be very slow.
    Rewrite,
    Both,
}

/// Flags that leave the compiler no choice in how it rounds.
pub fn exact_flags(flags: &[OsString]) -> Vec<&'static str> {
    let is_loose = |flag: &OsString| flag == "-Ofast" || flag.to_string_lossy().ends_with("-math");
    flags.iter().any(is_loose).then_some("-fno-fast-math").into_iter().chain(["-ffp-contract=off"]).collect()
}

/// How a comparison is built.
#[derive(Clone, Debug)]
struct Build {
    flags: Vec<&'static str>,
    sanitizer: Option<&'static str>,
}

impl Build {
    fn exact(lab: &Lab) -> Self {
        Self { flags: exact_flags(&lab.flags), sanitizer: None }
    }

    fn sanitized(lab: &Lab, subject: &Subject) -> Option<Self> {
        // Other compilers ignore the flags. An emulator cannot give AddressSanitizer the terabytes that it maps.
        let usable = if subject.source.is_gnu() { &SANITIZERS[usize::from(lab.machine.emulated)..] } else { &[] };
        let (name, flags) = usable.iter().find(|(_, flags)| lab.probe(flags).is_ok())?;
        Some(Self { flags: [&exact_flags(&lab.flags), *flags].concat(), sanitizer: Some(name) })
    }

    fn run(&self, lab: &Lab, program: &Program, case: &Case) -> Result<Run, Problem> {
        lab.progress.say(&format!("running {} {}", program.name, self.setting(case)));
        let slowdown = if self.sanitizer.is_some() { SANITIZER_SLOWDOWN } else { 1 };
        lab.run(program, &Case { timeout: case.timeout.saturating_mul(slowdown), ..case.clone() })
    }

    fn setting(&self, case: &Case) -> String {
        self.sanitizer.map_or_else(|| case.to_string(), |name| format!("{case} under {name}"))
    }
}

/// What the original does in each case.
pub struct Reference<'a> {
    lab: &'a Lab,
    subject: &'a Subject,
    cases: &'a [Case],
    build: Build,
    original: Program,
    runs: Vec<Run>,
}

impl<'a> Reference<'a> {
    pub fn new(lab: &'a Lab, subject: &'a Subject, cases: &'a [Case]) -> Result<Self, Problem> {
        Self::under(Build::exact(lab), lab, subject, cases)
    }

    fn under(build: Build, lab: &'a Lab, subject: &'a Subject, cases: &'a [Case]) -> Result<Self, Problem> {
        let original = lab.build(&subject.original(), &build.flags)?;
        let run = |case| {
            let run = build.run(lab, &original, case)?;
            let advice = match (build.sanitizer, run.end) {
                (None, End::Exit(_)) => return Ok(run),
                (Some(_), End::Exit(_)) if run.sanitizer_report().is_none() => return Ok(run),
                (_, End::TimedOut(_)) => "Give it a smaller input, or a longer --timeout.",
                (None, _) => "There is nothing to compare the rewrite with.",
                (Some(_), _) => "A rewrite keeps only defined behaviour. Mend the original, or pass --no-sanitize.",
            };
            Err(Problem(format!("{}, the original {}\n{advice}", build.setting(case), run.ending())))
        };
        let runs = cases.iter().map(run).collect::<Result<_, _>>()?;
        Ok(Self { lab, subject, cases, build, original, runs })
    }

    /// How a version differs from the original, if it does.
    pub fn difference(&self, version: &Version) -> Result<Option<String>, Problem> {
        self.difference_under(&self.build, version)
    }

    fn difference_under(&self, build: &Build, version: &Version) -> Result<Option<String>, Problem> {
        let program = match self.lab.build(version, &build.flags) {
            Ok(program) => program,
            Err(problem) => return Ok(Some(problem.0)),
        };
        for (case, expected) in self.cases.iter().zip(&self.runs) {
            let run = build.run(self.lab, &program, case)?;
            if let Some(contrast) = expected.contrast(&run, [&self.original.name, &program.name]) {
                return Ok(Some(format!("{}, {contrast}", build.setting(case))));
            }
        }
        Ok(None)
    }

    /// Fails, with the names of the functions at fault, unless `rewrite` does what the original does.
    fn require(&self, rewrite: &Version, options: &Options) -> Result<(), Problem> {
        let Some(difference) = self.difference(rewrite)? else { return Ok(()) };
        for (case, first) in self.cases.iter().zip(&self.runs) {
            for _ in 0..STEADY_RUNS {
                first.require_same(&self.build.run(self.lab, &self.original, case)?, &self.original.name, case)?;
            }
        }
        let culprits = self.culprits(rewrite.rewritten(), options)?;
        if culprits.is_empty() {
            return Err(Problem(format!("two builds of the unchanged program differ\n{difference}")));
        }
        Err(Problem(format!(
            "the rewrite of '{}' changes what the program does\n{difference}\n\
             --skip {} leaves it alone. If the original's behaviour is defined, please report this as a bug.",
            culprits.join("' and '"),
            culprits.join(","),
        )))
    }

    /// Those functions that make a difference alone. If none does, a smallest set that does so together.
    fn culprits(&self, mut functions: Vec<String>, options: &Options) -> Result<Vec<String>, Problem> {
        if functions.len() < 2 {
            return Ok(functions);
        }
        let differs = |only: &[String]| -> Result<bool, Problem> {
            let version = self.subject.rewrite_with(&Options { only: only.to_vec(), ..options.clone() })?;
            Ok(self.difference(&version)?.is_some())
        };
        let mut alone = Vec::new();
        for function in &functions {
            if differs(std::slice::from_ref(function))? {
                alone.push(function.clone());
            }
        }
        if !alone.is_empty() {
            return Ok(alone);
        }
        for function in functions.clone() {
            let others: Vec<_> = functions.iter().filter(|other| **other != function).cloned().collect();
            if others.len() > 1 && differs(&others)? {
                functions = others;
            }
        }
        Ok(functions)
    }

    /// Checks a rewrite that was made with `options`. Returns the name of the sanitizers, if any ran.
    pub fn check(
        &self,
        rewrite: &Version,
        options: &Options,
        sanitize: Sanitize,
    ) -> Result<Option<&'static str>, Problem> {
        let progress = &self.lab.progress;
        progress.step(1, 3, || self.require(rewrite, options))?;
        let wanted = sanitize != Sanitize::Nothing;
        let Some(build) = wanted.then(|| Build::sanitized(self.lab, self.subject)).flatten() else { return Ok(None) };
        if sanitize == Sanitize::Both || self.difference_under(&build, rewrite)?.is_some() {
            Self::under(build.clone(), self.lab, self.subject, self.cases)?.require(rewrite, options)?;
        }
        Ok(build.sanitizer)
    }
}

/// What a check that found no difference has seen.
pub struct Checked {
    /// The original's, one for each case.
    pub runs: Vec<Run>,
    pub sanitizer: Option<&'static str>,
}

impl Checked {
    /// A sentence on the run of the case numbered `index`.
    pub fn verdict(&self, index: usize) -> String {
        let run = &self.runs[index];
        let output = match run.stdout.length() {
            0 => "nothing on stdout".to_owned(),
            1 => "1 byte on stdout".to_owned(),
            bytes => format!("{bytes} bytes on stdout"),
        };
        let sanitizer = self.sanitizer.map_or("no sanitizer ran".to_owned(), |name| format!("also under {name}"));
        format!("Same results ({output}; each {}), {sanitizer}.", run.end)
    }
}

pub fn check(
    lab: &Lab,
    subject: &Subject,
    rewrite: &Version,
    cases: &[Case],
    sanitize: Sanitize,
) -> Result<Checked, Problem> {
    let reference = lab.progress.step(0, 3, || Reference::new(lab, subject, cases))?;
    let sanitizer = reference.check(rewrite, &subject.options, sanitize)?;
    Ok(Checked { runs: reference.runs, sanitizer })
}
