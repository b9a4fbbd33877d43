//! Why a file could not be rewritten.

use std::path::{Path, PathBuf};
use std::{fmt, io};

/// Why a file could not be rewritten. A function that is merely left alone is no error.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be read or written.
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The C compiler could not be found or started.
    #[non_exhaustive]
    Compiler {
        /// The compiler's name.
        name: String,
        /// What went wrong.
        cause: io::Error,
    },
    /// The C compiler refused the file: a header is missing, say, or the C is invalid.
    #[non_exhaustive]
    Rejected {
        /// The file.
        path: PathBuf,
        /// What the compiler printed.
        diagnostics: String,
    },
    /// basecase cannot read the file, though a compiler may.
    #[non_exhaustive]
    Unsupported {
        /// The file, as the compiler names it.
        file: String,
        /// The line, counted from 1.
        line: u32,
        /// What stands in the way.
        message: String,
    },
}

impl Error {
    /// For `map_err` on an operation on `path`.
    pub(crate) fn file(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File { path: path.to_owned(), cause }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::File { path, cause } => write!(f, "{}: {cause}", path.display()),
            Self::Compiler { name, cause } => write!(f, "cannot run the C compiler '{name}': {cause}"),
            Self::Rejected { path, diagnostics } => {
                write!(f, "the C compiler rejects {}:\n{}", path.display(), diagnostics.trim_end())
            }
            Self::Unsupported { file, line, message } => write!(f, "{file}:{line}: {message}"),
        }
    }
}

impl std::error::Error for Error {}
