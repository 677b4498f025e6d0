//! The fused multiply-add, with the same result on every processor.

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
    // Of the levels with 128-bit vectors, only Arm's has the instruction.
    if const { S::f64s::LEN > 2 || cfg!(target_arch = "aarch64") } {
        a.mul_add_precise(b, c)
    } else {
        emulated(a, b, c)
    }
}

/// The emulation is long, so it is kept out of line.
#[inline(never)]
fn emulated<S: Simd>(a: f64x8<S>, b: f64x8<S>, c: f64x8<S>) -> f64x8<S> {
    a.mul_add_precise(b, c)
}
