//! A C file under study, and the versions that are made of it.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::{Lab, Problem};
use crate::toolchain::{Compiler, Source};
use crate::{Options, Remark};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

pub struct Subject {
    pub(super) source: Source,
    pub(super) options: Options,
}

/// The file's text as it is, or after some rewrite.
#[derive(Clone, Debug)]
pub struct Version {
    /// As a message calls it: "the original".
    pub name: String,
    pub text: Vec<u8>,
    pub remarks: Vec<Remark>,
    pub(super) is_gnu: bool,
    path: PathBuf,
}

impl Subject {
    /// Reads the file under the lab's flags.
    pub fn read(path: &Path, lab: &Lab, options: Options) -> Result<Self, Problem> {
        Self::read_with(path, &lab.compiler, &lab.flags, options)
    }

    pub(super) fn read_with(
        path: &Path,
        compiler: &Compiler,
        flags: &[OsString],
        options: Options,
    ) -> Result<Self, Problem> {
        let source = Source::read(path, compiler, flags)?;
        source.validate()?;
        Ok(Self { source, options })
    }

    pub fn original(&self) -> Version {
        let (text, path) = (self.source.text.clone(), self.source.path.clone());
        Version { name: "the original".to_owned(), text, remarks: Vec::new(), is_gnu: self.source.is_gnu(), path }
    }

    pub fn rewrite(&self) -> Result<Version, Problem> {
        self.rewrite_with(&self.options)
    }

    pub(super) fn rewrite_with(&self, options: &Options) -> Result<Version, Problem> {
        let outcome = self.source.rewrite(options)?;
        Ok(Version { text: outcome.text, remarks: outcome.remarks, ..self.original().named("the rewrite") })
    }
}

impl Version {
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// The functions that differ from the original's.
    pub fn rewritten(&self) -> Vec<String> {
        let mut seen = BTreeSet::new();
        let names = self.remarks.iter().filter(|remark| remark.rewritten).map(|remark| &remark.function);
        names.filter(|name| seen.insert(*name)).cloned().collect()
    }

    /// Where the headers beside the file are.
    pub(super) fn folder(&self) -> &Path {
        self.path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    /// The text for a copy elsewhere, which still bears the original's name.
    pub(super) fn standalone(&self) -> Vec<u8> {
        let line = format!("#line 1 {}\n", crate::print::quoted(&self.path.to_string_lossy()));
        [line.as_bytes(), self.text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&self.text)].concat()
    }
}
