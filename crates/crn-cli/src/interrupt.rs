//! Ctrl-C and termination signals.

use std::time::Duration;
use std::{process, thread};

use crnfilter::Monitor;

use crate::failure::INTERRUPTED;

/// How long a cancelled run may take to wind up.
const GRACE: Duration = Duration::from_secs(10);

/// A monitor that the first signal cancels, so that the run can remove its unfinished files. A second ends the process.
pub(crate) fn monitor() -> Monitor {
    let monitor = Monitor::new();
    let handle = monitor.clone();
    // Without a handler the signal ends the process, which is the next best thing.
    let _ = ctrlc::try_set_handler(move || {
        if handle.is_cancelled() {
            process::exit(INTERRUPTED.into());
        }
        handle.cancel();
        thread::spawn(|| {
            thread::sleep(GRACE);
            process::exit(INTERRUPTED.into());
        });
    });
    monitor
}
