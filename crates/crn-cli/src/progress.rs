//! The progress bar, which appears on a terminal once a job has taken a moment.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use crnfilter::Monitor;
use indicatif::{ProgressBar, ProgressStyle};

const DELAY: Duration = Duration::from_millis(300);
const REFRESH: Duration = Duration::from_millis(100);

static SHOWN: Mutex<Option<ProgressBar>> = Mutex::new(None);

static QUIET: AtomicBool = AtomicBool::new(false);

pub(crate) fn set_quiet(quiet: bool) {
    QUIET.store(quiet, Relaxed);
}

pub(crate) fn is_quiet() -> bool {
    QUIET.load(Relaxed)
}

fn shown() -> MutexGuard<'static, Option<ProgressBar>> {
    SHOWN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does `work`, and meanwhile shows how far the monitor has advanced toward `total`, or a spinner without one.
pub(crate) fn watch<T>(monitor: &Monitor, total: Option<u64>, label: &str, work: impl FnOnce() -> T) -> T {
    let before = monitor.done();
    let refresh = |bar: &ProgressBar| bar.set_position((monitor.done() - before).min(total.unwrap_or(u64::MAX)));
    display(total, label, refresh, work)
}

/// Does `work` beside a spinner whose label is asked for at each refresh.
pub(crate) fn narrate<T>(label: impl Fn() -> String + Send, work: impl FnOnce() -> T) -> T {
    display(None, "", move |bar| bar.set_message(label()), work)
}

fn display<T>(total: Option<u64>, label: &str, refresh: impl Fn(&ProgressBar) + Send, work: impl FnOnce() -> T) -> T {
    if is_quiet() || !io::stderr().is_terminal() {
        return work();
    }
    let (running, finished) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            let mut pause = DELAY;
            while finished.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                pause = REFRESH;
                let mut shown = shown();
                let bar = shown.get_or_insert_with(|| new_bar(total, label));
                refresh(bar);
                bar.tick();
            }
            shown().take().inspect(ProgressBar::finish_and_clear);
        });
        let _running = running;
        work()
    })
}

fn new_bar(total: Option<u64>, label: &str) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{msg} [{bar:30}] {percent:>3}%  {elapsed}, {eta} left"),
        None => (ProgressBar::new_spinner(), "{msg} {spinner} {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid").progress_chars("=> ");
    bar.with_style(style).with_message(label.to_owned())
}

/// Takes the bar off the screen while `print` writes to the terminal.
pub(crate) fn suspend<T>(print: impl FnOnce() -> T) -> T {
    match &*shown() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}
