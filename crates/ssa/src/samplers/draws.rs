//! A row of draws from rows of arguments.

use crn_model::engine::Draw;
use crn_numerics::dispatch;
use fearless_simd::{Level, f32x16, f64x8, prelude::*};

use super::quantile::{HUGE_MEAN, narrow, quantile, quantiles};
use super::uniforms::Uniforms;
use crate::lanes::{Row, Stream, VECTORS, lanes_of};
use crate::measure::count;

/// The probability of a success.
#[derive(Clone, Copy)]
pub(crate) enum Chance<'a> {
    /// One value for all lanes.
    Shared(f64),
    Each(&'a Row),
}

/// The trials must be whole, and the chances from 0 to 1.
#[inline(always)]
pub(crate) fn binomial(level: Level, uniforms: &mut Uniforms, trials: &Row, chance: Chance, out: &mut Row) {
    invert(level, uniforms, trials, Some(chance), out);
}

/// The means must be finite and not negative.
#[inline(always)]
pub(crate) fn poisson(level: Level, uniforms: &mut Uniforms, mean: &Row, out: &mut Row) {
    invert(level, uniforms, mean, None, out);
}

/// Binomial draws with `n` trials, or with no `chance` Poisson draws with the mean `n`.
#[inline(never)]
fn invert(level: Level, uniforms: &mut Uniforms, n: &Row, chance: Option<Chance>, out: &mut Row) {
    let rarer = |p: f64| if p > 0.5 { 1.0 - p } else { p };
    dispatch!(level, simd => {
        let (u, one) = (uniforms.leading_bits(simd), f64x8::splat(simd, 1.0));
        let p = match chance {
            None => [f32x16::splat(simd, 0.0); 2],
            Some(Chance::Shared(p)) => [f32x16::splat(simd, rarer(p) as f32); 2],
            Some(Chance::Each(p)) => narrow(#[inline(always)] |v| p.get(simd, v).min(one - p.get(simd, v))),
        };
        let rough = narrow(#[inline(always)] |v| n.get(simd, v));
        let mean = if chance.is_some() { [rough[0] * p[0], rough[1] * p[1]] } else { rough };
        for k in lanes_of(quantiles(simd, [mean, p, u], out)) {
            let law = match chance {
                None => Draw::Poisson(n.0[k]),
                Some(Chance::Shared(p)) => Draw::Binomial(n.0[k], rarer(p)),
                Some(Chance::Each(p)) => Draw::Binomial(n.0[k], rarer(p.0[k])),
            };
            out.0[k] = invert_one(level, law, uniforms.in_full(k));
        }
        // Where the chance is over ½, the failures were drawn.
        match chance {
            Some(Chance::Shared(p)) if p > 0.5 => for v in 0..VECTORS {
                out.set(v, n.get(simd, v) - out.get(simd, v));
            },
            Some(Chance::Each(p)) => for v in 0..VECTORS {
                // A choice between old and new would be a masked store, which is very slow on some processors.
                let all = p.get(simd, v).simd_gt(0.5).select(n.get(simd, v), f64x8::splat(simd, 0.0));
                out.set(v, (all - out.get(simd, v)).abs());
            },
            _ => {}
        }
    })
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
