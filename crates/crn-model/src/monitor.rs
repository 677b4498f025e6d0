//! The handle that watches a run.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Error, ErrorKind, Result};

/// A handle on a run that another thread can read or cancel. Clones share one state.
#[derive(Clone, Debug, Default)]
pub struct Monitor(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    done: AtomicU64,
    cancelled: AtomicBool,
    warnings: Mutex<BTreeSet<String>>,
}

impl Monitor {
    /// A handle with no work done.
    pub fn new() -> Self {
        Self::default()
    }

    /// The units of work done so far. For a filter they are rows of data.
    pub fn done(&self) -> u64 {
        self.0.done.load(Relaxed)
    }

    /// Asks the run to stop soon, with an error of the kind [`ErrorKind::Cancelled`].
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Relaxed);
    }

    /// Whether [`Monitor::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.cancelled.load(Relaxed)
    }

    /// The doubts about the values that a [`Likelihood`](crate::Likelihood) has returned since this was last called,
    /// each once. A run that gives an [`Inference`](crate::Inference) has them in its diagnostics instead.
    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut *self.warnings()).into_iter().collect()
    }

    /// For a method: adds to what [`Monitor::take_warnings`] returns.
    #[doc(hidden)]
    pub fn warn(&self, warnings: Vec<String>) {
        if !warnings.is_empty() {
            self.warnings().extend(warnings);
        }
    }

    fn warnings(&self) -> MutexGuard<'_, BTreeSet<String>> {
        self.0.warnings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For a method: adds to the work done, and fails if the run is cancelled.
    pub fn advance(&self, units: u64) -> Result<()> {
        if units > 0 {
            self.0.done.fetch_add(units, Relaxed);
        }
        if self.is_cancelled() { Err(Error::new(ErrorKind::Cancelled, "the run was interrupted")) } else { Ok(()) }
    }
}
