//! Work on threads whose outcome, even a failure, does not depend on them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::lanes::LANES;

/// How many of `len` trajectories make one task. A task ends with some idle lanes, so it must not be too small.
pub(crate) fn batch_size(len: usize) -> usize {
    (len / 4).clamp(8 * LANES, 32 * LANES).next_multiple_of(LANES)
}

/// Whether there are threads to share work with.
pub fn has_threads() -> bool {
    rayon::current_num_threads() > 1
}

/// Tells a task that an earlier one has failed, so that its own result is no longer wanted.
pub(crate) type Abandoned<'a> = &'a (dyn Fn() -> bool + Sync);

/// Runs `work` on each task, and joins the results in order with `join`, which must be associative.
///
/// The error is that of the first task in the list to fail, whichever failed first in time.
pub fn try_join<T: Send, R: Send, E: Send>(
    tasks: &mut [T],
    work: impl Fn(usize, &mut T, Abandoned) -> Result<R, E> + Sync,
    join: impl Fn(R, R) -> R + Sync,
) -> Option<Result<R, E>> {
    let first_failure = AtomicUsize::new(usize::MAX);
    let wanted = |index| first_failure.load(Relaxed) >= index;
    let attempt = |index, task: &mut T| {
        work(index, task, &|| !wanted(index)).inspect_err(|_| _ = first_failure.fetch_min(index, Relaxed))
    };
    halve(0, tasks, &wanted, &attempt, &|earlier, later| Ok(join(earlier?, later?)))
}

fn halve<T: Send, R: Send>(
    first: usize,
    tasks: &mut [T],
    wanted: &(dyn Fn(usize) -> bool + Sync),
    work: &(dyn Fn(usize, &mut T) -> R + Sync),
    join: &(dyn Fn(R, R) -> R + Sync),
) -> Option<R> {
    if tasks.len() < 2 || !wanted(first) {
        return tasks.first_mut().filter(|_| wanted(first)).map(|task| work(first, task));
    }
    let (left, right) = tasks.split_at_mut(tasks.len() / 2);
    let (middle, mut earlier, mut later) = (first + left.len(), None, None);
    both(&mut || earlier = halve(first, left, wanted, work, join), &mut || {
        later = halve(middle, right, wanted, work, join)
    });
    earlier.into_iter().chain(later).reduce(join)
}

/// Not generic, so that rayon's machinery is compiled once.
fn both(a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    rayon::join(a, b);
}

/// The join of results that are lists.
pub(crate) fn concatenate<T>(mut earlier: Vec<T>, mut later: Vec<T>) -> Vec<T> {
    earlier.append(&mut later);
    earlier
}
