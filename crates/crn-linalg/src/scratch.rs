//! What a call into faer needs: temporary memory before it, and clean vector registers after it.

use std::mem::MaybeUninit;

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};

/// Lends `work` the memory that it needs, from the call stack if that is little.
pub(crate) fn with_scratch<T>(needed: StackReq, work: impl FnOnce(&mut MemStack) -> T) -> T {
    let (mut small, mut large) = ([MaybeUninit::uninit(); 3072], None);
    let fits = needed.unaligned_bytes_required() <= small.len();
    let result = work(MemStack::new(if fits { &mut small } else { large.insert(MemBuffer::new(needed)) }));
    clear_upper_registers();
    result
}

/// faer's assembly kernels leave the upper halves of the vector registers in use, which can halve the speed of all the
/// SSE code that follows.
pub(crate) fn clear_upper_registers() {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = faer::traits::pulp::x86::V3::try_new() {
        simd.avx._mm256_zeroupper();
    }
}
