//! The gamma distribution, by the rejection method of Marsaglia and Tsang (2000).

use std::f64::consts::PI;

use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};
use rand::RngExt;
use rand_distr::Gamma;

use super::uniforms::Uniforms;
use crate::lanes::{LaneRng, RNG_ROWS, Row, Stream, VECTORS, compact, decay, fused, lanes_of, minus_ln};

/// The Taylor series of sin(πx) / x in x², which is right to 3e-16 for |x| ≤ ½.
const SINE: [f64; 10] = {
    let (mut terms, mut k) = ([PI; 10], 1);
    while k < 10 {
        terms[k] = -terms[k - 1] * PI * PI / (2 * k * (2 * k + 1)) as f64;
        k += 1;
    }
    terms
};

/// The shape of each lane, and what the method derives from it. A shape under 1 is raised by 1.
#[derive(Clone)]
pub(crate) struct Shapes {
    shape: Row,
    /// The raised shape less ⅓, 2 / 9d, and d over the shape.
    d: Row,
    width: Row,
    scale: Row,
    /// 1 over the shape where that is raised, and else 0.
    power: Row,
    is_raised: bool,
}

impl Shapes {
    /// They must be finite and positive.
    #[inline(always)]
    pub(crate) fn new<S: Simd>(simd: S, shape: Row) -> Self {
        let ([mut ds, mut width, mut scale, mut power], mut is_raised) = ([Row::ZERO; 4], false);
        let one = f64x8::splat(simd, 1.0);
        for v in 0..VECTORS {
            let shape = shape.get(simd, v);
            let (raised, per_shape) = (shape.simd_lt(1.0), one / shape);
            let d = raised.select(shape + 1.0, shape) - 1.0 / 3.0;
            ds.set(v, d);
            width.set(v, one / (d * 4.5));
            scale.set(v, d * per_shape);
            power.set(v, raised.select(per_shape, f64x8::splat(simd, 0.0)));
            is_raised |= raised.any_true();
        }
        Self { shape, d: ds, width, scale, power, is_raised }
    }
}

/// Draws with the mean 1.
///
/// All lanes make one attempt together. The few that it rejects start afresh, with the library's sampler.
#[inline(never)]
pub(crate) fn gamma(level: Level, Uniforms { rng, .. }: &mut Uniforms, shapes: &Shapes, out: &mut Row) {
    let rejected = dispatch!(level, simd => attempt(simd, rng, shapes, out));
    for k in lanes_of(rejected) {
        let (mut stream, shape) = (Stream::load(*rng, k), shapes.shape.0[k]);
        out.0[k] = Gamma::new(shape, 1.0 / shape).map_or(f64::NAN, |law| stream.sample(law));
        stream.store(*rng, k);
    }
}

/// Writes a candidate in each lane, and returns the lanes that it rejects. Each stage is a loop of its own, so that the
/// processor can overlap the vectors.
#[inline(always)]
fn attempt<S: Simd>(simd: S, rng: &mut [Row; RNG_ROWS], shapes: &Shapes, out: &mut Row) -> u32 {
    let (one, mut rejected) = (f64x8::splat(simd, 1.0), 0);
    let [mut radius, mut y, mut slack, mut log] = [[one; VECTORS]; 4];
    for v in 0..VECTORS {
        let mut lanes = LaneRng::load(simd, rng, v);
        (radius[v], y[v], slack[v]) = (lanes.uniform(), lanes.uniform() - 0.5, lanes.uniform());
        lanes.store(rng, v);
    }
    for v in 0..VECTORS {
        (radius[v], slack[v]) = (minus_ln(simd, radius[v]), minus_ln(simd, slack[v]));
    }
    for v in 0..VECTORS {
        // Now y is a normal draw, by Box and Muller (1958), over √(9d).
        y[v] = (radius[v] * shapes.width.get(simd, v)).sqrt() * sine(simd, y[v]);
    }
    for v in 0..VECTORS {
        log[v] = minus_ln(simd, (y[v] + 1.0).max(f64::MIN_POSITIVE));
    }
    for v in 0..VECTORS {
        let (y, y2, root) = (y[v], y[v] * y[v], y[v] + 1.0);
        // What ln(1 + y) lacks of its first three terms, which cancels for a large shape.
        let direct = fused(simd, y2, fused(simd, y, 1.0 / 3.0, -0.5), y + log[v]);
        let series = fused(simd, y2, 1.0 / 6.0, fused(simd, y, -0.2, 0.25)) * (y2 * y2);
        slack[v] = fused(simd, shapes.d.get(simd, v) * -3.0, y2.simd_lt(1e-6).select(series, direct), slack[v]);
        rejected |= (slack[v].min(root).simd_le(0.0).to_bitmask() as u32) << (8 * v);
        out.set(v, (shapes.scale.get(simd, v) * root) * (root * root));
    }
    // The factor U^(1 / shape) lowers the shape again. Having no memory, the slack serves as -ln U.
    for (v, slack) in slack.iter().enumerate().filter(|_| shapes.is_raised) {
        out.set(v, out.get(simd, v) * decay(simd, slack.abs() * shapes.power.get(simd, v)));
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
