//! Mul and LU in the variants of Tables 1 and 2 of Rugina and Rinard's paper on recursion unrolling,
//! beside the default rewrite, a base case written by hand, and OpenBLAS.

use serde_json::json;

use super::{Part, Shelf, Suite, bundled, with_headers};
use crate::Options;
use crate::measure::chart::{Bar, Panel, Plot};
use crate::measure::check::Reference;
use crate::measure::statistics::{duration, figure};
use crate::measure::subject::Version;
use crate::measure::{Case, Effort, End, Export, Lab, OpenBlas, Problem, Program, Report, Subject, Table, Timed, race};

/// The largest size at which exact builds are compared: large enough for every base case.
const CHECKED_SIZE: u32 = 256;

#[derive(Clone, Copy, PartialEq)]
enum Recipe {
    Original,
    Published { times: u32, fuse: bool, reroll: bool },
    Default,
    HandCoded,
    Library,
}

const VARIANTS: [(&str, Recipe); 11] = [
    ("0u", Recipe::Original),
    ("1u", Recipe::Published { times: 1, fuse: false, reroll: false }),
    ("1u+f", Recipe::Published { times: 1, fuse: true, reroll: false }),
    ("1u+f+r", Recipe::Published { times: 1, fuse: true, reroll: true }),
    ("2u", Recipe::Published { times: 2, fuse: false, reroll: false }),
    ("2u+f", Recipe::Published { times: 2, fuse: true, reroll: false }),
    ("2u+f+r", Recipe::Published { times: 2, fuse: true, reroll: true }),
    ("3u+f+r", Recipe::Published { times: 3, fuse: true, reroll: true }),
    ("basecase", Recipe::Default),
    ("hand-coded", Recipe::HandCoded),
    ("OpenBLAS", Recipe::Library),
];

pub fn variant_names() -> impl Iterator<Item = &'static str> {
    VARIANTS.into_iter().map(|(name, _)| name)
}

fn chosen(suite: &Suite) -> impl Iterator<Item = (&'static str, Recipe)> {
    VARIANTS.into_iter().filter(|(name, _)| suite.variants.iter().any(|wanted| wanted == name))
}

fn wants(suite: &Suite, recipe: Recipe) -> bool {
    chosen(suite).any(|(_, chosen)| chosen == recipe)
}

pub struct Kernel {
    name: &'static str,
    pub program: (&'static str, &'static str),
    /// Floating-point operations, over the cube of the size.
    operations: f64,
    /// What makes `hand_coded.c` this kernel.
    prelude: &'static str,
}

pub fn kernel(part: Part) -> Option<&'static Kernel> {
    match part {
        Part::Mul => {
            Some(&Kernel { name: "Mul", program: bundled!("unroll", "mul_stride"), operations: 2.0, prelude: "" })
        }
        Part::Lu => Some(&Kernel {
            name: "LU",
            program: bundled!("unroll", "lu"),
            operations: 2.0 / 3.0,
            prelude: "#define LU\n",
        }),
        Part::Growth => None,
    }
}

impl Kernel {
    fn version(&self, subject: &Subject, recipe: Recipe) -> Result<Version, Problem> {
        let mut version = subject.original();
        match recipe {
            Recipe::Original | Recipe::Library => {}
            Recipe::Published { times, fuse, reroll } => {
                let (unroll, max_growth) = (Some(times), subject.options.max_growth);
                version = subject.rewrite_with(&Options { unroll, fuse, reroll, max_growth, ..Options::default() })?;
            }
            Recipe::Default => version = subject.rewrite()?,
            Recipe::HandCoded => {
                version.text = (self.prelude.to_owned() + &with_headers(include_str!("hand_coded.c"))).into_bytes();
            }
        }
        Ok(version)
    }
}

/// What the kernels are held against.
pub struct Yardsticks {
    /// In GFLOP/s.
    peak: f64,
    library: Option<OpenBlas>,
}

impl Yardsticks {
    pub fn new(suite: &Suite, lab: &Lab) -> Result<Self, Problem> {
        lab.progress.say("measuring the processor's peak");
        let program = lab.build_own(&with_headers(include_str!("peak.c")), &["-O2", "-ffp-contract=fast"])?;
        let peak = lab.output_of(&program)?.trim().parse().ok().filter(|peak: &f64| peak.is_normal());
        let peak = peak.ok_or_else(|| Problem("the clock is too coarse to measure the processor's peak".to_owned()))?;
        Ok(Self { peak, library: wants(suite, Recipe::Library).then(|| OpenBlas::find(lab)).flatten() })
    }

    pub fn notes(&self, suite: &Suite) -> Vec<String> {
        let is_published = |(_, recipe)| matches!(recipe, Recipe::Published { .. });
        let key = "Nu: unrolled N times by the published algorithm; f: conditionals fused; r: re-rolled.";
        let mut notes: Vec<_> = chosen(suite).any(is_published).then(|| key.to_owned()).into_iter().collect();
        notes.push(format!("Peak: {} GFLOP/s, measured on one core under these flags.", figure(self.peak)));
        match &self.library {
            Some(library) => notes.push(format!("{}. Its LU pivots, and it rounds otherwise.", library.description)),
            None if wants(suite, Recipe::Library) => notes.push("This compiler finds no OpenBLAS.".to_owned()),
            None => {}
        }
        notes
    }
}

struct Entrant {
    name: &'static str,
    recipe: Recipe,
    version: Version,
    program: Program,
}

pub struct Bench<'a> {
    pub suite: &'a Suite,
    pub lab: &'a Lab,
    pub kernel: &'a Kernel,
    pub yardsticks: &'a Yardsticks,
    pub effort: &'a Effort,
}

impl Bench<'_> {
    pub fn run(&self, subject: &Subject, report: &mut Report) -> Result<(), Problem> {
        let (lab, steps) = (self.lab, self.suite.sizes.len() + 1);
        let entrants = lab.progress.step(0, steps, || self.entrants(subject))?;
        let programs: Vec<_> = entrants.iter().map(|entrant| &entrant.program).collect();
        let mut unproved = vec![false; entrants.len()];
        for (index, &size) in self.suite.sizes.iter().enumerate() {
            let case = Case::sized(size, self.suite.timeout);
            let timed = lab.progress.step(index + 1, steps, || race(lab, &programs, &case, self.effort))?;
            for ((entrant, result), unproved) in entrants.iter().zip(&timed).zip(&mut unproved) {
                if result.run.end != End::Exit(0) {
                    return Err(Problem(format!("{case}, {} {}", entrant.version.name, result.run.ending())));
                }
                let is_proved = entrants[0].recipe == Recipe::Original && result.run.agrees_with(&timed[0].run);
                *unproved |= !is_proved && entrant.recipe != Recipe::Library;
            }
            self.record(size, &entrants, &timed, report);
        }
        let doubtful = entrants.iter().zip(unproved).filter(|(_, unproved)| *unproved);
        self.check_exactly(subject, &doubtful.map(|(entrant, _)| &entrant.version).collect::<Vec<_>>())
    }

    fn entrants(&self, subject: &Subject) -> Result<Vec<Entrant>, Problem> {
        let mut entrants = Vec::new();
        for (name, recipe) in chosen(self.suite) {
            let version = self.kernel.version(subject, recipe)?.named(format!("{} as {name}", self.kernel.name));
            let program = match (recipe, &self.yardsticks.library) {
                (Recipe::Library, None) => continue,
                (Recipe::Library, Some(library)) => library.build(self.lab, subject.original())?,
                _ => self.lab.build(&version, &[])?,
            };
            entrants.push(Entrant { name, recipe, version, program });
            self.lab.progress.reach(entrants.len() as f64 / self.suite.variants.len() as f64);
        }
        Ok(entrants)
    }

    /// For versions that did not print what a timed original did. The compiler may have fused other multiply-adds.
    fn check_exactly(&self, subject: &Subject, versions: &[&Version]) -> Result<(), Problem> {
        if versions.is_empty() {
            return Ok(());
        }
        let cases = checked_cases(self.suite);
        let reference = Reference::new(self.lab, subject, &cases)?;
        versions.iter().try_for_each(|version| reference.difference(version)?.map_or(Ok(()), |how| Err(Problem(how))))
    }

    fn record(&self, size: u32, entrants: &[Entrant], timed: &[Timed], report: &mut Report) {
        let (peak, work) = (self.yardsticks.peak, self.kernel.operations * f64::from(size).powi(3) / 1e9);
        let header = ["Version", "Median", "Spread", "Runs", "Speed-up", "GFLOP/s", "Of peak"];
        let (mut rows, mut bars, mut versions) = (vec![header.map(String::from).to_vec()], Vec::new(), Vec::new());
        let mut notes = Vec::new();
        for (Entrant { name, recipe, version, .. }, result @ Timed { times, .. }) in entrants.iter().zip(timed) {
            let (rate, speed_up) = (work / times.median(), times.speed_up_over(&timed[0].times).value);
            let spread = times.deviation().map(|deviation| format!("± {:.0}%", 100.0 * deviation / times.median()));
            rows.push(vec![
                (*name).to_owned(),
                duration(times.median()),
                spread.unwrap_or_else(|| "-".to_owned()),
                times.samples().len().to_string(),
                figure(speed_up),
                figure(rate),
                format!("{:.1}%", 100.0 * rate / peak),
            ]);
            let (range, ours) = ((work / times.max(), work / times.min()), *recipe == Recipe::Default);
            bars.push(Bar { name: (*name).to_owned(), value: rate, range, label: figure(rate), ours });
            let mut json = result.json(name);
            (json["speed_up"], json["gflops"], json["share_of_peak"]) =
                (json!(speed_up), json!(rate), json!(rate / peak));
            json["rewritten"] = json!(version.rewritten());
            versions.push(json);
            if matches!(recipe, Recipe::Default | Recipe::Published { .. }) && version.rewritten().is_empty() {
                notes.push(format!("Nothing was rewritten for {name}."));
            }
            let too_large = version.remarks.iter().filter(|remark| remark.message.contains("--max-growth"));
            let too_large: Vec<_> = too_large.map(|remark| remark.function.as_str()).collect();
            if !too_large.is_empty() {
                notes.push(format!(
                    "In {name}, these would pass --max-growth and are as written: {}.",
                    too_large.join(", ")
                ));
            }
        }
        let title = format!("{}, {size} × {size} doubles", self.kernel.name);
        let mark = Some((format!("peak {}", figure(peak)), peak));
        report.panels.push(Panel { title: format!("{title}: GFLOP/s"), plot: Plot::Bars { bars, mark } });
        report.tables.push(Table { title, rows, notes });
        report.results.push(json!({
            "kind": "matrix",
            "program": self.kernel.name,
            "size": size,
            "peak_gflops": peak,
            "openblas": self.yardsticks.library.as_ref().map(|library| &library.description),
            "versions": versions,
        }));
    }
}

fn checked_cases(suite: &Suite) -> [Case; 1] {
    [Case::sized(suite.sizes.iter().copied().fold(1, u32::max).min(CHECKED_SIZE), suite.timeout)]
}

pub fn export(suite: &Suite, kernel: &Kernel, shelf: &Shelf, export: &mut Export) -> Result<(), Problem> {
    let subject = export.subject(&shelf.put(kernel.program)?, suite.options.clone())?;
    let file_name = |variant: &str| format!("{}-{variant}", kernel.name).to_lowercase();
    // The others are checked against the original, so it always goes along.
    let mut versions = vec![subject.original().named(file_name(VARIANTS[0].0))];
    for (name, recipe) in chosen(suite).filter(|(_, recipe)| !matches!(recipe, Recipe::Original | Recipe::Library)) {
        versions.push(kernel.version(&subject, recipe)?.named(file_name(name)));
    }
    let library = wants(suite, Recipe::Library).then(|| file_name("OpenBLAS"));
    let timed: Vec<_> = suite.sizes.iter().map(|size| Case::sized(size, suite.timeout)).collect();
    export.add(&subject, &versions, library.as_deref(), &checked_cases(suite), &timed)
}
