//! Ctrl-C and termination signals.

use std::time::{Duration, Instant};
use std::{process, thread};

use crnfilter::Monitor;

use crate::failure::INTERRUPTED;

/// How long a cancelled run may take to wind up.
const GRACE: Duration = Duration::from_secs(10);

/// `timeout` signals both the process and its group, which is one request and not two.
const ECHO: Duration = Duration::from_millis(500);

/// A monitor that the first signal cancels, so that the run can remove its unfinished files. A second ends the process.
pub(crate) fn monitor() -> Monitor {
    let monitor = Monitor::new();
    let (handle, mut first) = (monitor.clone(), None);
    // Without a handler the signal ends the process, which is the next best thing.
    let _ = ctrlc::try_set_handler(move || {
        if first.get_or_insert_with(Instant::now).elapsed() > ECHO {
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
