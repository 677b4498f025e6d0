//! Keeps kernels short at the scalar level.

use crn_numerics::simd::{Simd, is_narrow, is_scalar};

/// Runs `body` in line at a vector level, and as a call at the scalar one.
#[inline(always)]
pub(crate) fn compact<S: Simd, R>(body: impl FnOnce() -> R) -> R {
    if const { is_narrow::<S>() } && is_scalar::<S>() { out_of_line(body) } else { body() }
}

#[inline(never)]
fn out_of_line<R>(body: impl FnOnce() -> R) -> R {
    body()
}
