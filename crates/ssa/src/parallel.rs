//! Work on threads whose outcome, even a failure, does not depend on them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use crate::lanes::LANES;

/// How many of `len` trajectories make one task. A task ends with some idle lanes, so it must not be too small.
pub(crate) fn batch_size(len: usize) -> usize {
    (len / 4).clamp(8 * LANES, 32 * LANES).next_multiple_of(LANES)
}

/// Whether there are threads to share work with.
pub(crate) fn has_threads() -> bool {
    rayon::current_num_threads() > 1
}

/// Tells a task that an earlier one has failed, so that its own result is no longer wanted.
pub(crate) type Abandoned<'a> = &'a (dyn Fn() -> bool + Sync);

/// Runs `work` on each task, and joins the results in order with `join`, which must be associative.
///
/// The error is that of the first task in the list to fail, whichever failed first in time.
pub(crate) fn try_join<T, R: Send, E: Send>(
    tasks: impl IndexedParallelIterator<Item = T>,
    work: impl Fn(usize, T, Abandoned) -> Result<R, E> + Sync,
    join: impl Fn(R, R) -> R + Sync,
) -> Option<Result<R, E>> {
    let first_failure = AtomicUsize::new(usize::MAX);
    let results = tasks.with_max_len(1).enumerate().filter_map(|(index, task)| {
        let abandoned = || first_failure.load(Relaxed) < index;
        (!abandoned())
            .then(|| work(index, task, &abandoned).inspect_err(|_| _ = first_failure.fetch_min(index, Relaxed)))
    });
    results.reduce_with(|earlier, later| Ok(join(earlier?, later?)))
}
