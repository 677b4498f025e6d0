//! The exponential of eight numbers at once.

use std::f64::consts::LOG2_E;

use fearless_simd::{f64x8, prelude::*};

use crate::simd::fused;

/// Adding this rounds to a whole number and leaves it in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// (exp(r) - 1 - r) / r² as a polynomial in r, for |r| ≤ ln(2) / 2. It interpolates at Chebyshev nodes.
const TAIL: [f64; 10] = [
    0.5000000000000001,
    0.16666666666666669,
    0.041666666666624136,
    0.008333333333330063,
    0.001388888891720967,
    0.00019841269863050506,
    2.4801521302241082e-5,
    2.7557268464831627e-6,
    2.7620085455018414e-7,
    2.510038319586702e-8,
];

/// ln(2) in two parts. The first has 32 bits, so its product with an exponent is exact.
const LN_2_PARTS: [f64; 2] = [0.6931471803691238, 1.9082149292705877e-10];

/// eˣ for x from -708 to 709, with a relative error under 5e-16 and the same bits at every SIMD level.
#[inline(always)]
pub fn exp_in_range<S: Simd>(x: f64x8<S>) -> f64x8<S> {
    evaluate::<S, false>(x)
}

/// The same with [`fused`] operations, of which it takes a third fewer.
#[inline(always)]
pub fn exp_fused<S: Simd>(x: f64x8<S>) -> f64x8<S> {
    evaluate::<S, true>(x)
}

#[inline(always)]
fn evaluate<S: Simd, const FUSED: bool>(x: f64x8<S>) -> f64x8<S> {
    macro_rules! mul_add {
        ($a:expr, $b:expr, $c:expr) => {
            if FUSED { fused(x.simd, $a, $b, $c) } else { $a * $b + $c }
        };
    }
    let rounded = mul_add!(x, LOG2_E, ROUNDER);
    let k = rounded - ROUNDER;
    let r = mul_add!(k, -LN_2_PARTS[1], mul_add!(k, -LN_2_PARTS[0], x));
    let r2 = r * r;
    let r4 = r2 * r2;
    let low = mul_add!(r2, mul_add!(r, TAIL[3], TAIL[2]), mul_add!(r, TAIL[1], TAIL[0]));
    let middle = mul_add!(r2, mul_add!(r, TAIL[7], TAIL[6]), mul_add!(r, TAIL[5], TAIL[4]));
    let tail = mul_add!(r4, mul_add!(r4, mul_add!(r, TAIL[9], TAIL[8]), middle), low);
    (mul_add!(r2, tail, r) + 1.0) * f64x8::from_bits((rounded.to_bits() + 1023) << 52)
}
