//! The SIMD levels that the kernels are compiled for.
//!
//! The kernels are large, so on x86-64 the levels below AVX2 share one copy. That halves the time to compile them.

use fearless_simd::{f64x8, prelude::*};

/// As `fearless_simd::dispatch!`, for SSE2, AVX2 and, unless the level is marked `narrow`, AVX-512.
#[cfg(target_arch = "x86_64")]
macro_rules! dispatch {
    (narrow $level:expr, $simd:ident => $body:expr) => {
        match ($level).as_avx2() {
            Some($simd) => fearless_simd::Simd::vectorize($simd, #[inline(always)] || $body),
            None => {
                let $simd = fearless_simd::Level::baseline().as_sse2().expect("every x86-64 processor has SSE2");
                fearless_simd::Simd::vectorize($simd, #[inline(always)] || $body)
            }
        }
    };
    ($level:expr, $simd:ident => $body:expr) => {
        match ($level).as_avx512() {
            Some($simd) => fearless_simd::Simd::vectorize($simd, #[inline(always)] || $body),
            None => dispatch!(narrow $level, $simd => $body),
        }
    };
}

#[cfg(not(target_arch = "x86_64"))]
macro_rules! dispatch {
    (narrow $level:expr, $simd:ident => $body:expr) => { fearless_simd::dispatch!($level, $simd => $body) };
    ($level:expr, $simd:ident => $body:expr) => { fearless_simd::dispatch!($level, $simd => $body) };
}

pub(crate) use dispatch;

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
