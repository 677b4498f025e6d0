//! Counts of work, which let tests show that a fast path was taken without reading a clock.

use std::sync::{Arc, Mutex, PoisonError};

/// What a filter, its copies and its likelihoods have done.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Work {
    /// The forward passes of lone cells.
    pub passes: usize,
    /// The updates of states in them, and in their backward passes.
    pub updates: f64,
    /// The steps of cells in a batch: by a whole matrix, by thin factors, and by the map of a repeated row.
    pub dense_steps: usize,
    pub thin_steps: usize,
    pub mapped_steps: usize,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Tally(Arc<Mutex<Work>>);

impl Tally {
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut Work) -> T) -> T {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
