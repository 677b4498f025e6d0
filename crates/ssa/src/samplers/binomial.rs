//! The binomial distribution: by inversion for small means, and otherwise by Hörmann's (1993) algorithm BTRS.

use fearless_simd::{f64x8, prelude::*, u64x8};

use super::sampler::{LARGE_MEAN, Outcome, Sampler, invert, ln_1p, stirling_rest, uniform};
use crate::lanes::{compact, exp, minus_ln};

/// The arguments are the number of trials and the probability.
pub(super) struct Binomial;

/// A candidate from the transformed uniform draw, for p ≤ ½.
struct Proposal<S: Simd> {
    count: f64x8<S>,
    /// The distance of the uniform draw from the nearer end.
    margin: f64x8<S>,
    sd: f64x8<S>,
    a: f64x8<S>,
    b: f64x8<S>,
}

#[inline(always)]
fn propose<S: Simd>(simd: S, n: f64x8<S>, p: f64x8<S>, u: f64x8<S>) -> Proposal<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let (sd, centred) = ((n * p * (f64x8::splat(simd, 1.0) - p)).sqrt(), u - 0.5);
            let b = sd * 2.53 + 1.15;
            let (a, margin) = (b * 0.0248 + p * 0.01 - 0.0873, f64x8::splat(simd, 0.5) - centred.abs());
            Proposal { count: ((a * 2.0 / margin + b) * centred + (n * p + 0.5)).floor(), margin, sd, a, b }
        },
    )
}

impl Sampler for Binomial {
    #[inline(always)]
    fn quick<S: Simd>(simd: S, n: f64x8<S>, chance: f64x8<S>, key: u64x8<S>) -> Outcome<S> {
        let one = f64x8::splat(simd, 1.0);
        let (flipped, u) = (chance.simd_gt(0.5), uniform(key, 0));
        let p = flipped.select(one - chance, chance);
        let (mut count, small) = (f64x8::splat(simd, 0.0), (n * p).simd_lt(LARGE_MEAN));
        // The probability of 0 is at least 1 less the mean.
        let (inverted, mut done) = (small & u.simd_gt(one - n * p), small);
        if inverted.any_true() {
            let odds = p / (one - p);
            count = invert(simd, u, exp(simd, n * ln_1p(simd, -p)), [n * odds, odds], inverted);
            count = count.simd_gt(n).select(n, count);
        }
        if small.any_false() {
            let Proposal { count: proposed, margin, b, .. } = propose(simd, n, p, u);
            done |= margin.simd_ge(0.07) & (uniform(key, 1) * b).simd_le(b * 0.92 - 4.2);
            count = small.select(count, proposed);
        }
        (flipped.select(n - count, count), done)
    }

    #[inline(always)]
    fn attempt<S: Simd>(simd: S, n: f64x8<S>, chance: f64x8<S>, key: u64x8<S>) -> Outcome<S> {
        compact::<S, _>(
            #[inline(always)]
            || {
                let (one, flipped) = (f64x8::splat(simd, 1.0), chance.simd_gt(0.5));
                let p = flipped.select(one - chance, chance);
                let Proposal { count, margin, sd, a, b } = propose(simd, n, p, uniform(key, 0));
                let (mode, possible, square) =
                    (((n + 1.0) * p).floor(), count.simd_ge(0.0) & count.simd_le(n), margin * margin);
                let k = possible.select(count, mode);
                let height = uniform(key, 1) * (b * 2.83 + 5.1) * sd * square / (b * (a + b * square));
                // ln(P(k) / P(mode)), arranged so that no large terms cancel.
                let (gap, others) = (k - mode, n - mode);
                let ratio = -gap * minus_ln(simd, p * (n - k + 1.0) / ((one - p) * (k + 1.0)))
                    - (mode + 0.5) * ln_1p(simd, gap / (mode + 1.0))
                    - (others + 0.5) * ln_1p(simd, -gap / (others + 1.0))
                    + (stirling_rest(simd, mode) + stirling_rest(simd, others))
                    - (stirling_rest(simd, k) + stirling_rest(simd, n - k));
                (flipped.select(n - k, k), possible & (-minus_ln(simd, height)).simd_le(ratio))
            },
        )
    }
}
