//! The Poisson distribution: by inversion for small means, and otherwise by Hörmann's (1993) algorithm PTRS.

use crn_model::engine::LOG_ROOT_TWO_PI;
use fearless_simd::{f64x8, prelude::*, u64x8};

use super::sampler::{LARGE_MEAN, Outcome, Sampler, invert, ln_1p, stirling_rest, uniform};
use crate::lanes::{compact, exp, minus_ln};

/// The first argument is the mean.
pub(super) struct Poisson;

/// A candidate from the transformed uniform draw, that draw's distance from the nearer end, and the hat's a and b.
#[inline(always)]
fn propose<S: Simd>(simd: S, mean: f64x8<S>, u: f64x8<S>) -> [f64x8<S>; 4] {
    compact::<S, _>(
        #[inline(always)]
        || {
            let (b, centred) = (mean.sqrt() * 2.53 + 0.931, u - 0.5);
            let (a, margin) = (b * 0.02483 - 0.059, f64x8::splat(simd, 0.5) - centred.abs());
            [((a * 2.0 / margin + b) * centred + (mean + 0.43)).floor(), margin, a, b]
        },
    )
}

impl Sampler for Poisson {
    #[inline(always)]
    fn quick<S: Simd>(simd: S, mean: f64x8<S>, _: f64x8<S>, key: u64x8<S>) -> Outcome<S> {
        let (zero, u, small) = (f64x8::splat(simd, 0.0), uniform(key, 0), mean.simd_lt(LARGE_MEAN));
        let (inverted, mut count, mut done) = (small & u.simd_gt(-mean + 1.0), zero, small);
        if inverted.any_true() {
            count = invert(simd, u, exp(simd, -mean), [mean, zero], inverted);
        }
        if small.any_false() {
            let [proposed, margin, _, b] = propose(simd, mean, u);
            done |= margin.simd_ge(0.07) & (uniform(key, 1) * (b - 2.0)).simd_le((b - 2.0) * 0.9277 - 3.6224);
            count = small.select(count, proposed);
        }
        (count, done)
    }

    #[inline(always)]
    fn attempt<S: Simd>(simd: S, mean: f64x8<S>, _: f64x8<S>, key: u64x8<S>) -> Outcome<S> {
        compact::<S, _>(
            #[inline(always)]
            || {
                let [count, margin, a, b] = propose(simd, mean, uniform(key, 0));
                let (possible, square) = (count.simd_ge(0.0) & count.simd_le(mean * 1e6), margin * margin);
                let k = possible.select(count, mean.floor());
                let scale = ((b - 3.4) * 1.1239 + 1.1328) * square / ((b - 3.4) * (a + b * square));
                // ln(P(k) √(k + 1)), arranged so that no large terms cancel.
                let gap = mean - (k + 1.0);
                let log = k * ln_1p(simd, gap / (k + 1.0)) - gap - stirling_rest(simd, k) - LOG_ROOT_TWO_PI;
                (k, possible & (-minus_ln(simd, uniform(key, 1) * scale * (k + 1.0).sqrt())).simd_le(log))
            },
        )
    }
}
