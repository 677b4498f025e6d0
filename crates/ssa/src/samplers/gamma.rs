//! The gamma distribution, by Cheng's (1977) rejection from the log-logistic.

use fearless_simd::{f64x8, prelude::*, u64x8};

use super::sampler::{Outcome, Sampler, uniform};
use crate::lanes::{compact, exp, minus_ln};

/// The first argument is the shape, and the mean is 1.
pub(super) struct Gamma;

impl Sampler for Gamma {
    const ONLY_ATTEMPTS: bool = true;

    #[inline(always)]
    fn quick<S: Simd>(simd: S, shape: f64x8<S>, unused: f64x8<S>, key: u64x8<S>) -> Outcome<S> {
        Self::attempt(simd, shape, unused, key)
    }

    #[inline(always)]
    fn attempt<S: Simd>(simd: S, shape: f64x8<S>, _: f64x8<S>, key: u64x8<S>) -> Outcome<S> {
        compact::<S, _>(
            #[inline(always)]
            || {
                let (small, u, one) = (shape.simd_lt(1.0), uniform(key, 0), f64x8::splat(simd, 1.0));
                let a = small.select(shape + 1.0, shape);
                let logit = -minus_ln(simd, u / (one - u));
                let v = logit / (a * 2.0 - 1.0).sqrt();
                let mut value = exp(simd, v);
                // e^v - 1 - v, which cancels for a large shape.
                let series = v * v * (((v * (1.0 / 120.0) + 1.0 / 24.0) * v + 1.0 / 6.0) * v + 0.5);
                let excess = v.abs().simd_lt(2e-3).select(series, value - 1.0 - v);
                let accepted = (a * excess - logit).simd_le(minus_ln(simd, u * u * uniform(key, 1) * 4.0));
                if small.any_true() {
                    // A shape of a + 1 becomes a by the factor U^(1/a).
                    value =
                        small.select(value * (a / shape) * exp(simd, -minus_ln(simd, uniform(key, 2)) / shape), value);
                }
                (value, accepted)
            },
        )
    }
}
