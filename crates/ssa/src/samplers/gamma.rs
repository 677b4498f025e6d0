//! The gamma distribution, by the rejection method of Marsaglia and Tsang (2000).

use std::f64::consts::PI;

use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};
use rand::RngExt;
use rand_distr::Gamma;

use super::uniforms::Uniforms;
use crate::lanes::{LaneRng, RNG_ROWS, Row, Stream, VECTORS, compact, exp, fused, lanes_of, minus_ln};

/// The Taylor series of sin(πx) / x in x², which is right to 3e-16 for |x| ≤ ½.
const SINE: [f64; 10] = {
    let (mut terms, mut k) = ([PI; 10], 1);
    while k < 10 {
        terms[k] = -terms[k - 1] * PI * PI / (2 * k * (2 * k + 1)) as f64;
        k += 1;
    }
    terms
};

/// Draws with the mean 1, for finite and positive shapes.
///
/// All lanes make one attempt together. The few that it rejects start afresh, with the library's sampler.
#[inline(never)]
pub(crate) fn gamma(level: Level, Uniforms { rng, .. }: &mut Uniforms, shape: &Row, out: &mut Row) {
    let rejected = dispatch!(level, simd => attempt(simd, rng, shape, out));
    for k in lanes_of(rejected) {
        let mut stream = Stream::load(*rng, k);
        out.0[k] = Gamma::new(shape.0[k], 1.0 / shape.0[k]).map_or(f64::NAN, |law| stream.sample(law));
        stream.store(*rng, k);
    }
}

/// Writes a candidate in each lane, and returns the lanes that it rejects. Each stage is a loop of its own, so that the
/// processor can overlap the vectors.
#[inline(always)]
fn attempt<S: Simd>(simd: S, rng: &mut [Row; RNG_ROWS], shape: &Row, out: &mut Row) -> u32 {
    let (one, mut rejected, mut is_raised) = (f64x8::splat(simd, 1.0), 0, false);
    let [mut radius, mut y, mut slack, mut d, mut log] = [[one; VECTORS]; 5];
    for v in 0..VECTORS {
        let mut lanes = LaneRng::load(simd, rng, v);
        (radius[v], y[v], slack[v]) = (lanes.uniform(), lanes.uniform() - 0.5, lanes.uniform());
        lanes.store(rng, v);
    }
    for v in 0..VECTORS {
        (radius[v], slack[v]) = (minus_ln(simd, radius[v]), minus_ln(simd, slack[v]));
    }
    for v in 0..VECTORS {
        // A shape under 1 is raised by 1. Then y is a normal draw, by Box and Muller (1958), over √(9d).
        let shape = shape.get(simd, v);
        d[v] = shape.simd_lt(1.0).select(shape + 1.0, shape) - 1.0 / 3.0;
        y[v] = (radius[v] / (d[v] * 4.5)).sqrt() * sine(simd, y[v]);
    }
    for v in 0..VECTORS {
        log[v] = minus_ln(simd, y[v].simd_gt(-1.0).select(y[v] + 1.0, one));
    }
    for v in 0..VECTORS {
        let (y, shape) = (y[v], shape.get(simd, v));
        // What ln(1 + y) lacks of its first three terms, which cancels for a large shape.
        let (direct, series) = (((y * (1.0 / 3.0) - 0.5) * y + 1.0) * y + log[v], (y * (1.0 / 6.0) - 0.2) * y + 0.25);
        slack[v] -= d[v] * 3.0 * y.abs().simd_lt(1e-3).select(series * (y * y) * (y * y), direct);
        rejected |= ((slack[v].simd_le(0.0) | y.simd_le(-1.0)).to_bitmask() as u32) << (8 * v);
        let per_shape = one / shape;
        out.set(v, d[v] * per_shape * (y + 1.0) * (y + 1.0) * (y + 1.0));
        // The factor U^(1 / shape) lowers the shape again. Having no memory, the slack serves as -ln U.
        slack[v] = shape.simd_lt(1.0).select(-slack[v].abs() * per_shape, one * 0.0);
        is_raised |= shape.simd_lt(1.0).any_true();
    }
    for (v, &log) in slack.iter().enumerate().filter(|_| is_raised) {
        out.set(v, out.get(simd, v) * exp(simd, log));
    }
    rejected
}

/// sin(πx), for |x| ≤ ½.
#[inline(always)]
fn sine<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let mut sum = f64x8::splat(simd, SINE[9]);
            for &term in SINE[..9].iter().rev() {
                sum = fused(simd, sum, x * x, term);
            }
            sum * x
        },
    )
}
