//! A child that can be stopped together with all that it has started, as a compiler driver's passes.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, io};

/// The jobs that run now. It is locked while one is started, so that none escapes the list.
static LIVE: Mutex<Vec<Trace>> = Mutex::new(Vec::new());

fn live() -> MutexGuard<'static, Vec<Trace>> {
    LIVE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What it takes to undo a job.
#[derive(Clone)]
struct Trace {
    group: libc::pid_t,
    product: PathBuf,
    before: Version,
}

/// Changes whenever a file is written or replaced.
type Version = Option<(u64, i64, i64)>;

fn version(file: &Path) -> Version {
    fs::metadata(file).ok().map(|found| (found.ino(), found.mtime(), found.mtime_nsec()))
}

impl Trace {
    /// `wait` returns when the job has ended.
    fn undo(&self, wait: impl FnOnce()) {
        // SAFETY: the call touches no memory.
        unsafe { libc::killpg(self.group, libc::SIGTERM) };
        wait();
        if version(&self.product) != self.before {
            let _ = fs::remove_file(&self.product);
        }
    }
}

/// Dropping it before it is waited for stops it, and removes what it has made.
pub struct Job {
    child: Option<Child>,
    trace: Trace,
}

impl Job {
    /// Starts `command`, which makes the file `product`.
    pub fn spawn(command: &mut Command, product: &Path) -> io::Result<Self> {
        // In a group of its own, it would outlive a `kill -9` of ours.
        #[cfg(target_os = "linux")]
        // SAFETY: `prctl` may be called between fork and exec.
        unsafe {
            command.pre_exec(|| {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGTERM);
                Ok(())
            });
        }
        let (mut live, before) = (live(), version(product));
        let child = command.process_group(0).spawn()?;
        let trace = Trace { group: child.id().cast_signed(), product: product.to_owned(), before };
        live.push(trace.clone());
        Ok(Self { child: Some(child), trace })
    }

    /// Lets it run to its end.
    pub fn wait(mut self) -> Option<Output> {
        self.child.take()?.wait_with_output().ok()
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if let Some(child) = self.child.take() {
            // Piped streams close only when the whole group has ended.
            self.trace.undo(|| drop(child.wait_with_output()));
        }
        live().retain(|other| other.group != self.trace.group);
    }
}

/// Undoes every job, and lets no other start until `end` returns.
pub fn stop_jobs_and(end: impl FnOnce()) {
    let live = live();
    for trace in live.iter() {
        // SAFETY: the status may be null. The call fails if the job's owner was first to wait.
        trace.undo(|| _ = unsafe { libc::waitpid(trace.group, std::ptr::null_mut(), 0) });
    }
    end();
}
