//! Temporary memory for faer.

use std::mem::MaybeUninit;

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};

/// Lends `work` the memory that it needs, from the call stack if that is little.
pub(crate) fn with_scratch<T>(needed: StackReq, work: impl FnOnce(&mut MemStack) -> T) -> T {
    let (mut small, mut large) = ([MaybeUninit::uninit(); 3072], None);
    let fits = needed.unaligned_bytes_required() <= small.len();
    work(MemStack::new(if fits { &mut small } else { large.insert(MemBuffer::new(needed)) }))
}
