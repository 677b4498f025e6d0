//! What differs at the scalar level: the fused multiply-add is emulated, and long functions are not inlined.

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
    if const { is_vector::<S>() } { a.mul_add_precise(b, c) } else { emulated(a, b, c) }
}

/// The emulation is long, so it is kept out of line.
#[inline(never)]
fn emulated<S: Simd>(a: f64x8<S>, b: f64x8<S>, c: f64x8<S>) -> f64x8<S> {
    a.mul_add_precise(b, c)
}

/// Of the levels with 128-bit vectors, only Arm's is more than scalar code.
const fn is_vector<S: Simd>() -> bool {
    S::f64s::LEN > 2 || cfg!(target_arch = "aarch64")
}

/// Runs `body` in line at a vector level, and as a call at the scalar one. Eight lanes of scalar code are so long that
/// a kernel with every call inlined takes minutes to compile.
#[inline(always)]
pub(crate) fn compact<S: Simd, R>(body: impl FnOnce() -> R) -> R {
    if const { is_vector::<S>() } { body() } else { out_of_line(body) }
}

#[inline(never)]
fn out_of_line<R>(body: impl FnOnce() -> R) -> R {
    body()
}
