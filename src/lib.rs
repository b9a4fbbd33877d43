//! A C source-to-source optimiser: plain recursion in, fast code with the same results out.

mod analysis;
mod cli;
mod dialect;
mod error;
mod front;
mod incrementalize;
mod ir;
mod kernel;
#[doc(hidden)] // For the benchmarks.
pub mod measure;
mod options;
mod pipeline;
mod print;
mod remark;
mod safety;
mod tabulate;
mod toolchain;
mod tuning;
mod unroll;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

#[doc(hidden)]
pub use cli::main as command_line;
pub use error::Error;
pub use options::{Options, Pass};
pub use remark::Remark;
use toolchain::{Compiler, Source};

/// A rewritten file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rewrite {
    /// The new file. With nothing to gain, it is the input.
    pub text: Vec<u8>,
    /// What was rewritten, and what was left alone and why.
    pub remarks: Vec<Remark>,
    /// The file and the headers that it includes. If one changes, so may the rewrite.
    pub dependencies: Vec<PathBuf>,
}

/// Rewrites the C file at `path`.
///
/// `compiler` is the command that will compile the result, with its flags and without files. It must
/// take the flags of gcc. basecase runs copies of it to preprocess and check the file, and writes nothing.
///
/// # Errors
///
/// If the file cannot be read, or the compiler cannot be run or rejects it.
///
/// # Example
///
/// A `build.rs` that compiles `src/mul.c` with the cc crate:
///
/// ```no_run
/// use std::{env, error::Error, fs, path::Path};
///
/// fn main() -> Result<(), Box<dyn Error>> {
///     let mut build = cc::Build::new();
///     build.include("src"); // The new file lies elsewhere, and must still find its headers.
///
///     let compiler = build.try_get_compiler()?.to_command();
///     let rewrite = basecase::rewrite("src/mul.c", &compiler, &basecase::Options::default())?;
///     for path in &rewrite.dependencies {
///         println!("cargo::rerun-if-changed={}", path.display());
///     }
///
///     let fast = Path::new(&env::var("OUT_DIR")?).join("mul.c");
///     fs::write(&fast, &rewrite.text)?;
///     build.file(fast).try_compile("mul")?;
///     Ok(())
/// }
/// ```
pub fn rewrite(path: impl AsRef<Path>, compiler: &Command, options: &Options) -> Result<Rewrite, Error> {
    let mut flags: Vec<OsString> = compiler.get_args().map(Into::into).collect();
    let compiler = Compiler::from_command(compiler).complete(&mut flags);
    let source = Source::read(path.as_ref(), &compiler, &flags)?;
    let outcome = source.while_validating(|| source.rewrite(options))?;
    Ok(Rewrite { text: outcome.text, remarks: outcome.remarks, dependencies: source.dependencies() })
}
