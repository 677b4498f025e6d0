//! Vector logarithm, exponential and power.
//!
//! The polynomial interpolates at Chebyshev nodes.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

use crn_numerics::exponential::{exp_fused, exp_in_range};
use crn_numerics::simd::fused;
use fearless_simd::{f64x8, prelude::*, u64x8};

use super::compact::compact;

const MANTISSA: u64 = (1 << 52) - 1;

/// From here to twice this, the doubles are the whole numbers, and the low bits count them.
pub(crate) const TWO_TO_52: f64 = (1u64 << 52) as f64;

/// (2 atanh(s) / s - 2) / s² as a polynomial in s², for |s| ≤ 0.1716.
const ATANH: [f64; 6] = [
    0.6666666666666208,
    0.40000000011206505,
    0.2857142413832416,
    0.22222862280108716,
    0.18140193802865992,
    0.16621817152858928,
];

/// Minus the logarithm of positive, finite, normal numbers, with a relative error under 2e-15.
#[inline(always)]
pub(crate) fn minus_ln<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            // x = 2^-k m with m in [1/√2, √2), and -ln(m) = 2 atanh(s).
            let shifted: u64x8<S> = x.to_bits() + (1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
            let k = f64x8::splat(simd, TWO_TO_52 + 1023.0) - f64x8::from_bits((shifted >> 52) | TWO_TO_52.to_bits());
            let m = f64x8::from_bits((shifted & MANTISSA) + FRAC_1_SQRT_2.to_bits());
            let s = (f64x8::splat(simd, 1.0) - m) / (m + 1.0);
            let z = s * s;
            let z2 = z * z;
            let high = fused(simd, z2, ATANH[5], fused(simd, z, ATANH[4], ATANH[3]));
            let middle = fused(simd, z2, high, fused(simd, z, ATANH[2], ATANH[1]));
            fused(simd, s, fused(simd, z2, middle, fused(simd, z, ATANH[0], 2.0)), k * LN_2)
        },
    )
}

/// The natural logarithm of any numbers.
#[inline(always)]
pub fn ln<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let zero = x.simd_eq(0.0);
            let mut result = zero.select(f64x8::splat(simd, f64::NEG_INFINITY), -minus_ln(simd, x));
            let usual = zero | (x.simd_ge(f64::MIN_POSITIVE) & x.simd_le(f64::MAX));
            if usual.any_false() {
                result = mend(result.to_array(), usual.to_bitmask(), x.to_array(), [0.0; 8], |x, _| libm::log(x))
                    .simd_into(simd);
            }
            result
        },
    )
}

/// The exponential of any numbers. Results under 3.4e-308 are 0, so that no subnormal slows what follows.
#[inline(always)]
pub fn exp<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let mut result = x.simd_lt(-708.0).select(f64x8::splat(simd, 0.0), exp_in_range(x));
            let usual = x.simd_le(709.0);
            if usual.any_false() {
                result = mend(result.to_array(), usual.to_bitmask(), x.to_array(), [0.0; 8], |x, _| libm::exp(x))
                    .simd_into(simd);
            }
            result
        },
    )
}

/// exp(-x) for x ≥ 0, which is likewise 0 if it is under 3.4e-308.
#[inline(always)]
pub(crate) fn decay<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || x.simd_gt(708.0).select(f64x8::splat(simd, 0.0), exp_fused(-x)),
    )
}

/// `base` to the power `exponent`.
///
/// A result within rounding of a whole number is that number. Otherwise `8 - 2^X` would be a tiny rate, or a negative
/// one, where the modeller meant it to vanish.
#[inline(always)]
pub(crate) fn pow<S: Simd>(simd: S, base: f64x8<S>, exponent: f64x8<S>) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let logarithm = -exponent * minus_ln(simd, base);
            let rough = exp_fused(logarithm);
            let whole = (rough + TWO_TO_52) - TWO_TO_52;
            let snapped = (rough - whole).abs().simd_lt(rough * 2e-14).select(whole, rough);
            let zero = base.simd_eq(0.0) & exponent.simd_gt(0.0);
            let mut result = zero.select(f64x8::splat(simd, 0.0), snapped);
            let usual =
                zero | (base.simd_ge(f64::MIN_POSITIVE) & base.simd_le(f64::MAX) & logarithm.abs().simd_lt(28.0));
            if usual.any_false() {
                result = mend(result.to_array(), usual.to_bitmask(), base.to_array(), exponent.to_array(), libm::pow)
                    .simd_into(simd);
            }
            result
        },
    )
}

/// Recomputes with `exact` the lanes whose bit in `usual` is clear.
#[cold]
fn mend(mut result: [f64; 8], usual: u64, x: [f64; 8], y: [f64; 8], exact: fn(f64, f64) -> f64) -> [f64; 8] {
    for lane in (0..8).filter(|lane| usual >> lane & 1 == 0) {
        result[lane] = exact(x[lane], y[lane]);
    }
    result
}

#[cfg(test)]
mod tests {
    use crn_numerics::dispatch;

    use super::*;

    /// ln(x), exp(x) and x^y, after checking that every SIMD level gives the same bits.
    fn evaluate(x: f64, y: f64) -> [f64; 3] {
        let results: Vec<[f64; 3]> = crn_numerics::simd::available()
            .into_iter()
            .map(|level| {
                dispatch!(level, simd => {
                    let (x, y) = (f64x8::splat(simd, x), f64x8::splat(simd, y));
                    [ln(simd, x)[3], exp(simd, x)[5], pow(simd, x, y)[7]]
                })
            })
            .collect();
        assert!(results.iter().all(|result| result.map(f64::to_bits) == results[0].map(f64::to_bits)));
        results[0]
    }

    fn assert_close(got: f64, want: f64, tolerance: f64) {
        let agree = got == want || (got.is_nan() && want.is_nan()) || (got - want).abs() <= tolerance * want.abs();
        assert!(agree, "{got} is not {want}");
    }

    #[test]
    fn functions_match_the_standard_library() {
        // CI runs this on an emulated Arm processor, which is a hundred times slower.
        for i in (0..20_000).step_by(if cfg!(target_arch = "aarch64") { 37 } else { 1 }) {
            let x = (f64::from(i) * 0.002_137 - 36.2).exp();
            let y = f64::from(i % 41) * 0.23 - 4.0;
            let [ln, exp, pow] = evaluate(x, y);
            assert_close(ln, x.ln(), 2e-15);
            assert_close(exp, x.exp(), 5e-16);
            assert_close(pow, x.powf(y), 5e-14);
            assert_close(evaluate(-x, y)[1], (-x).exp(), 5e-16);
        }
    }

    #[test]
    fn special_values_match_the_standard_library() {
        let special = [0.0, 1.0, -1.0, -2.0, 0.5, 1e-310, 709.5, 800.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
        for x in special {
            for y in special {
                let [ln, exp, pow] = evaluate(x, y);
                assert_close(ln, x.ln(), 2e-15);
                assert_close(exp, x.exp(), 5e-16);
                assert_close(pow, x.powf(y), 5e-14);
            }
        }
    }

    #[test]
    fn whole_powers_are_exact() {
        for base in 1..40 {
            for exponent in 0..9 {
                let want = f64::from(base).powi(exponent);
                assert_eq!(evaluate(f64::from(base), f64::from(exponent))[2], want);
            }
            assert_eq!(evaluate(f64::from(base * base), 1.5)[2], f64::from(base * base * base));
        }
    }
}
