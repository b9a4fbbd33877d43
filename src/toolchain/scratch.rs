//! Temporary folders that are removed even when a signal ends the process.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{env, fs};

use crate::Error;

/// The folders that exist now. It is locked while one is made, so that none escapes the list.
static LIVE: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn live() -> MutexGuard<'static, Vec<PathBuf>> {
    LIVE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A folder that goes, with all that is in it, when this value does.
#[derive(Debug)]
pub struct Scratch(PathBuf);

impl Scratch {
    /// A new folder among the system's temporary files.
    pub fn new() -> Result<Self, Error> {
        Self::inside(&env::temp_dir())
    }

    /// A new hidden folder in `parent`.
    pub fn inside(parent: &Path) -> Result<Self, Error> {
        let mut live = live();
        let path =
            tempfile::Builder::new().prefix(".basecase-").tempdir_in(parent).map_err(Error::file(parent))?.keep();
        live.push(path.clone());
        Ok(Self(path))
    }

    /// The folder `path`, which must not exist yet.
    pub fn at(path: &Path) -> Result<Self, Error> {
        let mut live = live();
        fs::create_dir(path).map_err(Error::file(path))?;
        live.push(path.to_owned());
        Ok(Self(path.to_owned()))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Writes a file into the folder and returns its path.
    pub fn write(&self, name: impl AsRef<Path>, contents: &[u8]) -> Result<PathBuf, Error> {
        let path = self.0.join(name);
        fs::write(&path, contents).map_err(Error::file(&path))?;
        Ok(path)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let mut live = live();
        remove(&self.0);
        live.retain(|path| *path != self.0);
    }
}

/// Removes every scratch folder, and lets no other be made until `end` returns.
pub fn remove_scratch_and(end: impl FnOnce()) {
    let live = live();
    live.iter().for_each(|path| remove(path));
    end();
}

/// Tries again if it fails, since a compiler may have been adding a file.
fn remove(folder: &Path) {
    let _ = fs::remove_dir_all(folder).or_else(|_| fs::remove_dir_all(folder));
}
