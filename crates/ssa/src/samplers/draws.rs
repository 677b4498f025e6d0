//! A row of draws from rows of arguments.

use crn_model::engine::Draw;
use crn_numerics::dispatch;
use fearless_simd::{Level, f32x16, prelude::*};

use super::quantile::{HUGE_MEAN, Halves, narrow, quantile, quantiles};
use super::uniforms::Uniforms;
use crate::lanes::{Row, Stream, VECTORS, compact, lanes_of};
use crate::measure::count;

/// The trials must be whole, and the chances from 0 to 1.
#[inline(never)]
pub(crate) fn binomial(level: Level, uniforms: &mut Uniforms, trials: &Row, chance: &Row, out: &mut Row) {
    dispatch!(level, simd => {
        let (p, n) = (narrow(#[inline(always)] |v| chance.get(simd, v).min(-chance.get(simd, v) + 1.0)), narrow(#[inline(always)] |v| trials.get(simd, v)));
        let law = |k: usize| Draw::Binomial(trials.0[k], chance.0[k].min(1.0 - chance.0[k]));
        invert(simd, uniforms, [[n[0] * p[0], n[1] * p[1]], p], &law, out);
        let most = chance.get(simd, 0).max(chance.get(simd, 1)).max(chance.get(simd, 2).max(chance.get(simd, 3)));
        if most.simd_gt(0.5).any_true() {
            for v in 0..VECTORS {
                let rarer = out.get(simd, v);
                out.set(v, chance.get(simd, v).simd_gt(0.5).select(trials.get(simd, v) - rarer, rarer));
            }
        }
    })
}

/// The means must be finite and not negative.
#[inline(never)]
pub(crate) fn poisson(level: Level, uniforms: &mut Uniforms, mean: &Row, out: &mut Row) {
    dispatch!(level, simd => {
        let arguments = [narrow(#[inline(always)] |v| mean.get(simd, v)), [f32x16::splat(simd, 0.0); 2]];
        invert(simd, uniforms, arguments, &|k| Draw::Poisson(mean.0[k]), out);
    })
}

/// Draws from the `law` of each lane, whose mean and probability are also given in single precision.
#[inline(always)]
fn invert<S: Simd>(
    simd: S,
    uniforms: &mut Uniforms,
    [mean, p]: [Halves<S>; 2],
    law: &dyn Fn(usize) -> Draw,
    out: &mut Row,
) {
    let u = compact::<S, _>(
        #[inline(always)]
        || uniforms.leading_bits(simd),
    );
    for k in lanes_of(quantiles(simd, [mean, p, u], out)) {
        out.0[k] = invert_one(simd.level(), law(k), uniforms.in_full(k));
    }
}

/// A mean that is too large for inversion goes to the library's sampler.
#[inline(never)]
fn invert_one(level: Level, law: Draw, u: f64) -> f64 {
    match law {
        Draw::Binomial(trials, p) if trials * p < HUGE_MEAN => quantile(level, trials * p, p, u),
        Draw::Poisson(mean) if mean < HUGE_MEAN => quantile(level, mean, 0.0, u),
        _ => count(law, &mut Stream::new(u.to_bits())),
    }
}
