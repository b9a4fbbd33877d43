//! Writes output so that a failure never leaves half a file.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::Failure;
use crate::toolchain::Scratch;

/// As many symbolic links as Linux follows.
const MAX_LINKS: usize = 40;

/// Whether `path` is `-`.
pub fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether both paths lead to one regular file.
pub fn same(a: &Path, b: &Path) -> bool {
    a.is_file() && a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

/// The folder that holds `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Writes to standard output. A reader that has seen enough, as `head` does, is no error.
pub fn print(contents: &[u8]) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(contents).and_then(|()| stdout.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::Input(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Gives `path` these contents, or leaves it as it was. `-` is standard output.
pub fn write(path: &Path, contents: &[u8]) -> Result<(), Failure> {
    if is_standard_stream(path) || path == Path::new("/dev/stdout") {
        return print(contents);
    }
    let written = if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        // A device or a pipe must stay what it is.
        OpenOptions::new().write(true).open(path).and_then(|mut device| device.write_all(contents))
    } else {
        follow_links(path).and_then(|path| replace(&path, contents))
    };
    written.map_err(|cause| Failure::Input(format!("cannot write {}: {cause}", path.display())))
}

/// Writes a draft on the same file system, and renames it only when it is safely on the disk.
fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let scratch = Scratch::inside(folder_of(path)).map_err(|error| match error {
        crate::Error::File { cause, .. } => cause.kind().into(),
        other => io::Error::other(other),
    })?;
    let draft = scratch.path().join("draft");
    let mut file = File::create_new(&draft)?;
    if let Ok(old) = fs::metadata(path) {
        file.set_permissions(old.permissions())?;
    }
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(draft, path)
}

/// Unlike `canonicalize`, allows the last link to point at a file that does not exist yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path = folder_of(&path).join(target);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}
