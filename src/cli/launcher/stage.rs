//! Puts a rewritten source where the compiler can read it, and makes it pass for the original.
//!
//! The copy keeps the original's file name and time, and lies in a folder that is named after the
//! command's output. So parallel jobs do not meet, and ccache sees the same command in each build.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::plan::Rewritten;
use crate::Error;
use crate::cli::{Failure, files};
use crate::toolchain::{Arguments, Compiler, Role, Scratch, Source};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// The folder for the copies of a command that makes `output`.
pub fn folder(output: &Path) -> Result<Scratch, Error> {
    let mut name = OsString::from(".basecase-");
    name.push(output.file_name().unwrap_or_default());
    // A flag that renames a path cannot hold `=` in it.
    let is_unfit = !is_plain_file(output) || output.to_string_lossy().contains('=');
    if is_unfit { Scratch::new() } else { Scratch::at(&output.with_file_name(name)).or_else(|_| Scratch::new()) }
}

/// Whether `output` is or will be a file, and no stream or device.
pub fn is_plain_file(output: &Path) -> bool {
    !files::is_standard_stream(output) && fs::metadata(output).ok().is_none_or(|found| found.is_file())
}

/// A rewritten source on disk.
pub struct Staged {
    pub path: PathBuf,
    /// Flags that find the headers beside the original. They go before the user's.
    pub search: Vec<OsString>,
    /// Flags that give files their original names in `__FILE__` and debug information. They go after the user's.
    pub renames: Vec<OsString>,
}

impl Staged {
    pub fn new(
        folder: &Path,
        rewrite: &Rewritten,
        compiler: &Compiler,
        arguments: &Arguments,
    ) -> Result<Self, Failure> {
        let original = &rewrite.source;
        let path = folder.join(original.path.file_name().unwrap_or_default());
        fs::create_dir(folder).and_then(|()| write(&path, rewrite)).map_err(Error::file(&path))?;
        let flag = if original.is_gnu() { "-iquote" } else { "-I" };
        let search = vec![flag.into(), files::folder_of(&original.path).into()];

        let copy = Source::read(&path, compiler, &[search.clone(), arguments.words(&[Role::Flag])].concat())?;
        let headers = renamed_headers(original, &copy)?;
        let mut names: Vec<_> =
            headers.iter().flat_map(|(old, new)| [("debug", old, new), ("macro", old, new)]).collect();
        names.push(("debug", &path, &original.path));
        // `#line` is enough for clang, which under this flag would also tidy the names of the headers.
        if !original.defines("__clang__") {
            names.push(("macro", &path, &original.path));
        }
        names.retain(|_| original.is_gnu());
        let renames = names.into_iter().filter_map(|(kind, old, new)| rename(kind, old, new, arguments));
        Ok(Self { renames: renames.collect(), path, search })
    }
}

fn write(path: &Path, rewrite: &Rewritten) -> io::Result<()> {
    let original = &rewrite.source.path;
    let mut file = File::create_new(path)?;
    writeln!(file, "#line 1 {}", crate::print::quoted(&original.to_string_lossy()))?;
    file.write_all(rewrite.text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&rewrite.text))?;
    file.set_modified(fs::metadata(original)?.modified()?)
}

/// The headers that the copy reaches by another name than the original does, with both names.
///
/// A folder on the search path is open to every header, and the folder of a source only to the source.
/// So the copy might include other files, which is an error.
fn renamed_headers(original: &Source, copy: &Source) -> Result<Vec<(PathBuf, PathBuf)>, Failure> {
    let identified = |source: &Source| -> Vec<_> {
        let mut files = Vec::<(Option<PathBuf>, PathBuf)>::new();
        for name in source.headers() {
            let identity = name.canonicalize().ok();
            if files.iter().all(|(known, _)| *known != identity) {
                files.push((identity, name));
            }
        }
        files
    };
    let (wanted, found) = (identified(original), identified(copy));
    let mut renamed = Vec::new();
    for index in 0..wanted.len().max(found.len()) {
        match (found.get(index), wanted.get(index)) {
            (Some((file, name)), Some((right_file, right_name))) if file == right_file => {
                if name.as_os_str() != right_name.as_os_str() {
                    renamed.push((name.clone(), right_name.clone()));
                }
            }
            (stray, lost) => {
                let name = stray.or(lost).map(|(_, name)| name.display().to_string()).unwrap_or_default();
                let source = original.path.display();
                return Err(Failure::Input(format!("a copy of {source} would include other headers, from {name} on")));
            }
        }
    }
    Ok(renamed)
}

/// A flag by which `old` is called what the user's own flags would make of `new`: compilers rename only once.
fn rename(kind: &str, old: &Path, new: &Path, arguments: &Arguments) -> Option<OsString> {
    let (old, new) = (old.to_string_lossy(), new.to_string_lossy());
    if new.contains('=') {
        return None;
    }
    let own = format!("-f{kind}-prefix-map=");
    let mapped = arguments.with_role(Role::Flag).rev().find_map(|argument| {
        let name = argument.name();
        let (from, to) = name.strip_prefix(&own).or(name.strip_prefix("-ffile-prefix-map="))?.split_once('=')?;
        Some(format!("{to}{}", new.strip_prefix(from)?))
    });
    let new = mapped.as_deref().unwrap_or(&new);
    // distccd would take a flag that ends in `.c` for the source.
    let (old, new) = old.strip_suffix('c').zip(new.strip_suffix('c')).unwrap_or((&old, new));
    Some(format!("{own}{old}={new}").into())
}
