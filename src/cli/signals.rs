//! Leaves no temporary file behind when the process is told to end.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{mem, ptr, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::{emulate_default_handler, register};

use super::job::stop_jobs_and;
use crate::toolchain::remove_scratch_and;

/// Set by the handler itself, so that it is true before the death of a child can be noticed.
static KILLED: AtomicBool = AtomicBool::new(false);

/// From now on, a fatal signal stops the jobs, removes the scratch folders and then takes its usual course.
pub fn clean_up_when_killed() {
    let fatal: Vec<_> = [SIGHUP, SIGINT, SIGQUIT, SIGTERM].into_iter().filter(|&signal| !is_ignored(signal)).collect();
    let Ok(mut signals) = Signals::new(&fatal) else { return };
    // SAFETY: the handlers do nothing but store to an atomic.
    unsafe {
        for signal in fatal {
            let _ = register(signal, || KILLED.store(true, Ordering::SeqCst));
        }
        // Caught, this becomes an error from the write that passed the limit on file size.
        let _ = register(SIGXFSZ, || ());
    }
    thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            stop_jobs_and(|| remove_scratch_and(|| drop(emulate_default_handler(signal))));
        }
    });
}

/// If a fatal signal has come, waits for the end instead of starting more work or blaming the compiler.
pub fn wait_if_killed() {
    while KILLED.load(Ordering::SeqCst) {
        thread::park();
    }
}

/// The number that a shell would report.
pub fn exit_code(status: ExitStatus) -> i32 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1)
}

/// Whether the parent, such as `nohup`, chose that the signal be ignored.
fn is_ignored(signal: i32) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and without a new action the call only reads the present one.
    unsafe {
        let mut present: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut present) == 0 && present.sa_sigaction == libc::SIG_IGN
    }
}
