//! Threads that work while the interpreter is free, and that Ctrl-C stops.
//!
//! Rayon's global pool is never used: a forked process would inherit it without its threads.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crnfilter::{Error, ErrorKind, Monitor, Result};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::Outcome;

/// How often a wait looks for a signal.
const POLL: Duration = Duration::from_millis(50);

/// The same as a main thread usually has.
const STACK_BYTES: usize = 8 << 20;

/// A pool that starts on first use, and again after a fork.
pub(crate) struct Pool {
    pub threads: usize,
    started: Option<(u32, ThreadPool)>,
}

impl Pool {
    /// 0 threads means one for each core.
    pub(crate) fn new(threads: usize) -> Self {
        Self { threads, started: None }
    }

    pub(crate) fn get(&mut self) -> Result<&ThreadPool> {
        self.forget_inherited();
        let started = match self.started.take() {
            Some(started) => started,
            None => {
                let builder = ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_BYTES);
                let pool = builder.build().map_err(|error| {
                    Error::new(ErrorKind::Limit, format!("cannot start the threads: {error}"))
                        .with_help("lower `threads`")
                })?;
                (std::process::id(), pool)
            }
        };
        Ok(&self.started.insert(started).1)
    }

    /// Stopping a pool takes locks that its threads may have held at the fork.
    fn forget_inherited(&mut self) {
        std::mem::forget(self.started.take_if(|(owner, _)| *owner != std::process::id()));
    }

    /// Does `work`, and cancels `monitor` if a signal handler raises an exception, which is then the outcome.
    pub(crate) fn run<T: Send>(
        &mut self,
        py: Python<'_>,
        monitor: &Monitor,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Outcome<T> {
        match self.run_until_signal(py, monitor, work) {
            (_, Some(signal)) => Err(signal.into()),
            (result, None) => Ok(result?),
        }
    }

    /// Like [`Pool::run`], but keeps what the cancelled work returns.
    pub(crate) fn run_until_signal<T: Send>(
        &mut self,
        py: Python<'_>,
        monitor: &Monitor,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> (Result<T>, Option<PyErr>) {
        let pool = match self.get() {
            Ok(pool) => pool,
            Err(error) => return (Err(error), None),
        };
        py.detach(|| {
            let (sender, receiver) = mpsc::channel();
            let mut signal = None;
            let result = pool.in_place_scope(|scope| {
                scope.spawn(move |_| drop(sender.send(work())));
                loop {
                    match receiver.recv_timeout(POLL) {
                        Err(RecvTimeoutError::Timeout) if signal.is_some() => {}
                        Err(RecvTimeoutError::Timeout) => {
                            signal = Python::attach(|py| py.check_signals()).inspect_err(|_| monitor.cancel()).err();
                        }
                        received => break received,
                    }
                }
            });
            (result.expect("the scope passes a panic on"), signal)
        })
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.forget_inherited();
    }
}

/// Does `work` on the calling thread alone, which saves the microseconds that waking another takes.
pub(crate) fn inline<T>(work: impl FnOnce() -> T) -> T {
    if rayon::current_thread_index().is_none() {
        // The thread becomes a pool of one for good, so that a parallel loop on it never reaches the global pool.
        std::mem::forget(ThreadPoolBuilder::new().num_threads(1).use_current_thread().build());
    }
    work()
}
