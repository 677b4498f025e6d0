//! The progress of a running fit.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// How far a fit has come, for another thread to read and show. Clones share one state.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<State>);

#[derive(Debug, Default)]
struct State {
    evaluations: AtomicUsize,
    stage: Mutex<String>,
}

impl Progress {
    /// A handle to give to [`Fit::progress`](crate::Fit::progress).
    pub fn new() -> Self {
        Self::default()
    }

    /// How often the likelihood has been evaluated.
    pub fn evaluations(&self) -> usize {
        self.0.evaluations.load(Relaxed)
    }

    /// What the fit is doing, in a few words.
    pub fn stage(&self) -> String {
        self.0.stage.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn count(&self) {
        self.0.evaluations.fetch_add(1, Relaxed);
    }

    pub(crate) fn announce(&self, stage: impl Into<String>) {
        *self.0.stage.lock().unwrap_or_else(PoisonError::into_inner) = stage.into();
    }
}
