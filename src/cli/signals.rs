//! Leaves no temporary file behind when the process is told to end.

use std::{mem, ptr, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::toolchain::remove_scratch_and;

/// From now on, a fatal signal removes the scratch folders and then takes its usual course.
pub fn clean_up_when_killed() {
    let wanted = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ].into_iter().filter(|&signal| !is_ignored(signal));
    let Ok(mut signals) = Signals::new(wanted) else { return };
    thread::spawn(move || {
        // Caught, SIGXFSZ becomes an error from the write that passed the limit on file size.
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            remove_scratch_and(|| drop(emulate_default_handler(signal)));
        }
    });
}

/// Whether the parent, such as `nohup`, chose that the signal be ignored.
fn is_ignored(signal: i32) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and without a new action the call only reads the present one.
    unsafe {
        let mut present: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut present) == 0 && present.sa_sigaction == libc::SIG_IGN
    }
}
