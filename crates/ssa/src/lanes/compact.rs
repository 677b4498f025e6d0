//! Keeps kernels short on targets without vector instructions.

use crn_numerics::simd::{Simd, is_narrow, is_scalar};

/// Runs `body` in line where there are vector instructions, SSE2 included, and else as a call.
#[inline(always)]
pub(crate) fn compact<S: Simd, R>(body: impl FnOnce() -> R) -> R {
    if const { !cfg!(target_feature = "sse2") && is_narrow::<S>() } && is_scalar::<S>() {
        out_of_line(body)
    } else {
        body()
    }
}

#[inline(never)]
fn out_of_line<R>(body: impl FnOnce() -> R) -> R {
    body()
}
