//! Ctrl-C and termination signals, and the unfinished files that must not outlast them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{process, thread};

use crnfilter::Monitor;
use crnfilter::io::Outputs;

use crate::failure::INTERRUPTED;

/// How long a cancelled run may take to wind up, before the process ends whatever it is doing.
const GRACE: Duration = Duration::from_millis(750);

static SIGNALLED: AtomicBool = AtomicBool::new(false);
static UNFINISHED: Mutex<Option<Outputs>> = Mutex::new(None);

/// The command's output files, until they are put in place or dropped.
pub(crate) fn unfinished() -> MutexGuard<'static, Option<Outputs>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn has_come() -> bool {
    SIGNALLED.load(Relaxed)
}

/// A monitor that a signal cancels.
pub(crate) fn monitor() -> Monitor {
    let monitor = Monitor::new();
    let handle = monitor.clone();
    // Without a handler the signal ends the process, which is the next best thing.
    let _ = ctrlc::try_set_handler(move || {
        SIGNALLED.store(true, Relaxed);
        handle.cancel();
        thread::sleep(GRACE);
        // The lock is never given back, so no file is started or put in place after this. Whoever holds it now may be
        // stuck on a pipe, so it is not waited for long.
        thread::spawn(|| {
            let mut outputs = unfinished();
            *outputs = None;
            process::exit(INTERRUPTED.into())
        });
        thread::sleep(GRACE / 5);
        process::exit(INTERRUPTED.into());
    });
    monitor
}
