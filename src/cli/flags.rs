//! The flags that every command which rewrites has in common.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::{Failure, tuning_file};
use crate::toolchain::Compiler;
use crate::{Options, Pass};

/// Which compiler, and with what flags.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Compiler")]
pub struct CompilerFlags {
    /// The C compiler, with any arguments [default: $CC, else cc]
    #[arg(long, value_name = "COMPILER")]
    pub cc: Option<OsString>,
    /// Cross-compile for this triple, such as aarch64-linux-gnu
    #[arg(long, value_name = "TRIPLE")]
    pub target: Option<String>,
    /// The flags that the file is compiled with: -I, -D, -std and so on
    #[arg(last = true, value_name = "COMPILER FLAGS")]
    pub flags: Vec<OsString>,
}

impl CompilerFlags {
    pub fn find(&self) -> Result<Compiler, Failure> {
        Ok(Compiler::find(self.cc.as_deref(), self.target.as_deref())?)
    }
}

/// What to rewrite, and how.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Rewriting")]
pub struct RewriteFlags {
    /// Rewrite only these functions
    #[arg(long, value_name = "FUNCTION", value_delimiter = ',')]
    only: Vec<String>,
    /// Leave these functions alone
    #[arg(long, value_name = "FUNCTION", value_delimiter = ',')]
    skip: Vec<String>,
    /// The passes to run [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = pass_parser())]
    passes: Option<Vec<Pass>>,
    /// Run the published unrolling algorithm alone, M times
    #[arg(long, value_name = "M")]
    unroll: Option<u32>,
    /// With --unroll: do not fuse conditionals
    #[arg(long, requires = "unroll")]
    no_fuse: bool,
    /// With --unroll: do not re-roll the recursive part
    #[arg(long, requires = "unroll")]
    no_reroll: bool,
    /// The target pays dearly for a multiplication
    #[arg(long)]
    slow_multiply: bool,
    /// Generate no code that allocates
    #[arg(long)]
    no_heap: bool,
    /// The most stack that a generated kernel may take
    #[arg(long, value_name = "BYTES", default_value_t = Options::default().max_stack)]
    max_stack: usize,
    /// The most C text that may be added for one function
    #[arg(long, value_name = "BYTES", default_value_t = Options::default().max_growth)]
    max_growth: usize,
    /// The file of tuned parameters [default: the nearest basecase.toml at or above the source]
    #[arg(long, value_name = "FILE")]
    tuning: Option<PathBuf>,
    /// Read no basecase.toml
    #[arg(long, conflicts_with = "tuning")]
    no_tuning: bool,
}

impl RewriteFlags {
    /// The options for the file at `source`. Every command gets them here, so a tuning file is applied here.
    pub fn options(&self, source: &Path) -> Result<Options, Failure> {
        let tuning = self.tuning_file(source).map(|path| tuning_file::read(&path, source)).transpose()?;
        Ok(Options { tuning: tuning.unwrap_or_default(), ..self.untuned() })
    }

    /// The file of tuned parameters for `source`. An empty path stands for no source, and has none nearby.
    pub fn tuning_file(&self, source: &Path) -> Option<PathBuf> {
        let is_sought = !self.no_tuning && !source.as_os_str().is_empty();
        self.tuning.clone().or_else(|| is_sought.then(|| tuning_file::find(source))?)
    }

    pub fn untuned(&self) -> Options {
        let defaults = Options::default();
        Options {
            passes: self.passes.clone().unwrap_or(defaults.passes),
            only: self.only.clone(),
            skip: self.skip.clone(),
            unroll: self.unroll,
            fuse: !self.no_fuse,
            reroll: !self.no_reroll,
            slow_multiply: self.slow_multiply,
            heap: !self.no_heap,
            max_stack: self.max_stack,
            max_growth: self.max_growth,
            ..defaults
        }
    }
}

fn pass_parser() -> impl TypedValueParser<Value = Pass> {
    let all = Options::default().passes;
    PossibleValuesParser::new(all.iter().map(|pass| pass.name()))
        .try_map(move |name| all.iter().copied().find(|pass| pass.name() == name).ok_or("no such pass"))
}
