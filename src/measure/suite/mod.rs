//! The benchmarks that are built into the binary.

mod growth;
mod matrices;

use std::time::Duration;

use clap::ValueEnum;

pub use self::matrices::variant_names;
use super::{Effort, Export, Lab, Problem, Report, Subject};
use crate::Options;
use crate::toolchain::Scratch;

/// A bundled program's name and text.
macro_rules! bundled {
    ($folder:literal, $name:literal) => {
        ($name, include_str!(concat!("../../../fixtures/programs/", $folder, "/", $name, ".c")))
    };
}
use bundled;

const STOPWATCH: &str = include_str!("../../../fixtures/programs/stopwatch.h");
const VECTOR: &str = include_str!("vector.h");

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Part {
    /// The recursive matrix multiply, in every variant
    Mul,
    /// The recursive LU decomposition, in every variant
    Lu,
    /// How the times of tabulated and incrementalized programs grow
    Growth,
}

pub struct Suite {
    pub parts: Vec<Part>,
    /// The sides of the matrices: powers of two.
    pub sizes: Vec<u32>,
    /// Some of [`variant_names`].
    pub variants: Vec<String>,
    /// For the default rewrite.
    pub options: Options,
    pub timeout: Duration,
}

impl Suite {
    pub fn run(&self, lab: &Lab, effort: &Effort) -> Result<Report, Problem> {
        let shelf = Shelf::new()?;
        let mut report = Report::new("basecase: the built-in suite".to_owned(), lab);
        let kernels: Vec<_> = self.parts.iter().filter_map(|&part| matrices::kernel(part)).collect();
        let yardsticks = if kernels.is_empty() { None } else { Some(matrices::Yardsticks::new(self, lab)?) };
        let steps = self.parts.len();
        if let Some(yardsticks) = &yardsticks {
            for (index, kernel) in kernels.iter().enumerate() {
                let subject = Subject::read(&shelf.put(kernel.program)?, lab, self.options.clone())?;
                let bench = matrices::Bench { suite: self, lab, kernel, yardsticks, effort };
                lab.progress.step(index, steps, || bench.run(&subject, &mut report))?;
            }
            report.notes.extend(yardsticks.notes(self));
        }
        if self.parts.contains(&Part::Growth) {
            lab.progress.step(steps - 1, steps, || growth::run(self, lab, &shelf, effort, &mut report))?;
        }
        Ok(report)
    }

    pub fn export(&self, export: &mut Export) -> Result<(), Problem> {
        let shelf = Shelf::new()?;
        for &part in &self.parts {
            match matrices::kernel(part) {
                Some(kernel) => matrices::export(self, kernel, &shelf, export)?,
                None => growth::export(self, &shelf, export)?,
            }
        }
        Ok(())
    }
}

/// A folder in which the compiler finds the bundled programs and their headers.
struct Shelf(Scratch);

impl Shelf {
    fn new() -> Result<Self, Problem> {
        let scratch = Scratch::new()?;
        scratch.write("stopwatch.h", STOPWATCH.as_bytes())?;
        Ok(Self(scratch))
    }

    fn put(&self, (name, text): (&str, &str)) -> Result<std::path::PathBuf, Problem> {
        Ok(self.0.write(format!("{name}.c"), text.as_bytes())?)
    }
}

/// Makes a program of this folder stand alone.
fn with_headers(text: &str) -> String {
    text.replace("#include \"stopwatch.h\"\n", STOPWATCH).replace("#include \"vector.h\"\n", VECTOR)
}
