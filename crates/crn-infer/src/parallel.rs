//! Independent tasks on the current rayon pool.

use std::sync::Mutex;

use rayon::prelude::*;

/// The results of the tasks from 0 to `count`, in order.
///
/// A parallel iterator is compiled anew for each closure, and this compiles one for all. Each task costs a lock.
#[doc(hidden)]
pub fn in_parallel<T: Send>(count: usize, task: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let slots: Vec<Mutex<Option<T>>> = (0..count).map(|_| Mutex::new(None)).collect();
    for_each_index(count, &|index| {
        let result = task(index);
        *slots[index].lock().expect("a slot has one task") = Some(result);
    });
    slots.into_iter().map(|slot| slot.into_inner().ok().flatten().expect("every task has run")).collect()
}

/// The same with a task for each item.
#[doc(hidden)]
pub fn map_in_parallel<'a, I: Sync, T: Send>(items: &'a [I], task: impl Fn(&'a I) -> T + Sync) -> Vec<T> {
    in_parallel(items.len(), |index| task(&items[index]))
}

fn for_each_index(count: usize, task: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(task);
}
