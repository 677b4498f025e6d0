//! What a distribution provides, and the arithmetic that the distributions share.

use crn_model::engine::LOG_ROOT_TWO_PI;
use fearless_simd::{f64x8, mask64x8, prelude::*, u64x8};

use crate::lanes::{compact, minus_ln};

/// The step between the states of SplitMix64.
pub(super) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// From this mean on, a count is drawn by rejection and not by inversion.
pub(super) const LARGE_MEAN: f64 = 10.0;

/// Values, and the lanes in which they are final.
pub(super) type Outcome<S> = (f64x8<S>, mask64x8<S>);

/// A distribution with the arguments `a` and `b`. An attempt may use three uniform draws of its `key`.
pub(super) trait Sampler {
    /// The quick part of an attempt. It leaves the lanes that need the whole of it.
    fn quick<S: Simd>(simd: S, a: f64x8<S>, b: f64x8<S>, key: u64x8<S>) -> Outcome<S>;

    /// The whole attempt. It leaves the lanes that it rejects.
    fn attempt<S: Simd>(simd: S, a: f64x8<S>, b: f64x8<S>, key: u64x8<S>) -> Outcome<S>;

    /// Whether there is no quick part.
    const ONLY_ATTEMPTS: bool = false;
}

/// Draw `index` of the SplitMix64 generator (Steele, Lea and Flood 2014) that starts at `key`, on the open interval (0,
/// 1).
///
/// It has no state to carry along, so a lane can be gathered elsewhere and get the same draws there.
#[inline(always)]
pub(super) fn uniform<S: Simd>(key: u64x8<S>, index: u64) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let z = key + GOLDEN.wrapping_mul(index);
            let z = (z ^ (z >> 30)) * 0xbf58_476d_1ce4_e5b9;
            let z = (z ^ (z >> 27)) * 0x94d0_49bb_1331_11eb;
            f64x8::from_bits(((z ^ (z >> 31)) >> 12) | 1f64.to_bits()) - (1.0 - f64::EPSILON / 2.0)
        },
    )
}

/// ln(1 + x), for x > -1, with a small relative error however small x is.
#[inline(always)]
pub(super) fn ln_1p<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let sum = x + 1.0;
            // The first term is what the sum lost to rounding. It matters only where the sum is near 1.
            (x - (sum - 1.0)) / sum - minus_ln(simd, sum)
        },
    )
}

/// The count at which the cumulative probability passes `u`, in the `wanted` lanes, and 0 in the others. The
/// probability of 0 is `first`, and that of k + 1 is (`a` - `b` k) / (k + 1) times that of k.
#[inline(always)]
pub(super) fn invert<S: Simd>(
    simd: S,
    mut u: f64x8<S>,
    first: f64x8<S>,
    [a, b]: [f64x8<S>; 2],
    mut wanted: mask64x8<S>,
) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let (mut count, mut probability, mut k) = (f64x8::splat(simd, 0.0), first, 0.0);
            loop {
                // Two terms between tests, since the exit is hard to predict.
                for _ in 0..2 {
                    u -= probability;
                    probability *= (a - b * k) * (1.0 / (k + 1.0));
                    k += 1.0;
                    wanted &= u.simd_gt(0.0) & probability.simd_gt(1e-19);
                    count = wanted.select(f64x8::splat(simd, k), count);
                }
                if wanted.all_false() {
                    return count;
                }
                // Lanes that are done must not sink into subnormal numbers, which are slow.
                probability = wanted.select(probability, f64x8::splat(simd, 0.0));
            }
        },
    )
}

/// ln(k!) less Stirling's (k + ½) ln(k + 1) - (k + 1) + ln √(2π), for whole k ≥ 0, to within 2e-14.
#[inline(always)]
pub(super) fn stirling_rest<S: Simd>(simd: S, k: f64x8<S>) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let x = f64x8::splat(simd, 1.0) / (k + 1.0);
            let z = x * x;
            let series =
                x * ((((z * (1.0 / 1188.0) - 1.0 / 1680.0) * z + 1.0 / 1260.0) * z - 1.0 / 360.0) * z + 1.0 / 12.0);
            if k.simd_lt(9.0).all_false() {
                series
            } else {
                small_rests(series.to_array(), k.to_array()).simd_into(simd)
            }
        },
    )
}

#[inline(never)]
fn small_rests(series: [f64; 8], k: [f64; 8]) -> [f64; 8] {
    static RESTS: std::sync::LazyLock<[f64; 9]> = std::sync::LazyLock::new(|| {
        let rest = |k: f64| libm::lgamma(k + 1.0) - (k + 0.5) * libm::log(k + 1.0) + (k + 1.0) - LOG_ROOT_TWO_PI;
        std::array::from_fn(|k| rest(k as f64))
    });
    let rests = &*RESTS;
    std::array::from_fn(|lane| *rests.get(k[lane] as usize).unwrap_or(&series[lane]))
}
