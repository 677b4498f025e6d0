//! What differs at the scalar level: the fused multiply-add is emulated, and long functions are not inlined.

use crn_numerics::simd::{is_narrow, is_scalar};
use fearless_simd::{f64x8, prelude::*};

/// a b + c, rounded once, whether or not the processor has an instruction for it.
#[inline(always)]
pub(crate) fn fused<S: Simd>(
    simd: S,
    a: f64x8<S>,
    b: impl SimdInto<f64x8<S>, S>,
    c: impl SimdInto<f64x8<S>, S>,
) -> f64x8<S> {
    let (b, c) = (b.simd_into(simd), c.simd_into(simd));
    if const { is_narrow::<S>() } && is_scalar::<S>() { emulated(a, b, c) } else { a.mul_add_precise(b, c) }
}

/// The emulation is long, so it is kept out of line.
#[inline(never)]
fn emulated<S: Simd>(a: f64x8<S>, b: f64x8<S>, c: f64x8<S>) -> f64x8<S> {
    a.mul_add_precise(b, c)
}

/// Runs `body` in line at a vector level, and as a call at the scalar one.
#[inline(always)]
pub(crate) fn compact<S: Simd, R>(body: impl FnOnce() -> R) -> R {
    if const { is_narrow::<S>() } && is_scalar::<S>() { out_of_line(body) } else { body() }
}

#[inline(never)]
fn out_of_line<R>(body: impl FnOnce() -> R) -> R {
    body()
}
