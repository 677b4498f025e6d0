//! The gamma distribution, by Cheng's (1977) rejection from the log-logistic.

use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*, u64x8};

use crate::lanes::{LANES, Row, VECTORS, compact, exp, lanes_of, minus_ln};

/// The step between the states of SplitMix64.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Draws with the mean 1, from the random bits in `keys`. The lanes that are rejected are gathered, and tried again.
pub(super) fn gamma(level: Level, keys: &[Row], shape: &[Row], out: &mut [Row]) {
    let (mut pending, mut rejected) = (Vec::with_capacity(out.len() * LANES), Vec::new());
    for (b, out) in out.iter_mut().enumerate() {
        pending.extend(lanes_of(attempt(level, &keys[b], 0, &shape[b], out)).map(|lane| b * LANES + lane));
    }
    let (mut key, mut gathered, mut values, mut round) = (Row::ZERO, Row([1.0; LANES]), Row::ZERO, 0);
    while !pending.is_empty() {
        round += 1;
        for lanes in pending.chunks(LANES) {
            for (k, at) in lanes.iter().enumerate() {
                (key.0[k], gathered.0[k]) = (keys[at / LANES].0[at % LANES], shape[at / LANES].0[at % LANES]);
            }
            let again = attempt(level, &key, round, &gathered, &mut values);
            lanes.iter().zip(values.0).for_each(|(at, value)| out[at / LANES].0[at % LANES] = value);
            rejected.extend(lanes_of(again).filter_map(|k| lanes.get(k)));
        }
        std::mem::swap(&mut pending, &mut rejected);
        rejected.clear();
    }
    // A shape of a + 1 becomes a by the factor U^(1/a).
    dispatch!(level, simd => for at in 0..out.len() * VECTORS {
        let (b, v) = (at / VECTORS, at % VECTORS);
        let (shape, value) = (shape[b].get(simd, v), out[b].get(simd, v));
        if shape.simd_lt(1.0).any_true() {
            let per_shape = f64x8::splat(simd, 1.0) / shape;
            let factor = exp(simd, -minus_ln(simd, uniform(keys[b].get(simd, v).to_bits(), 0)) * per_shape);
            out[b].set(v, shape.simd_lt(1.0).select(value * (per_shape + 1.0) * factor, value));
        }
    })
}

/// Writes a candidate in each lane, for a shape that is raised by 1 if it is under 1. Returns the lanes that it rejects.
#[inline(never)]
fn attempt(level: Level, key: &Row, round: u64, shape: &Row, out: &mut Row) -> u32 {
    dispatch!(level, simd => {
        let (one, mut rejected) = (f64x8::splat(simd, 1.0), 0);
        let [mut logit, mut limit] = [[one; VECTORS]; 2];
        for v in 0..VECTORS {
            let key = key.get(simd, v).to_bits();
            let u = uniform(key, 2 * round + 1);
            (logit[v], limit[v]) = ((one - u) / u, u * u * uniform(key, 2 * round + 2) * 4.0);
        }
        for v in 0..VECTORS {
            (logit[v], limit[v]) = (minus_ln(simd, logit[v]), minus_ln(simd, limit[v]));
        }
        for v in 0..VECTORS {
            let shape = shape.get(simd, v);
            let a = shape.simd_lt(1.0).select(shape + 1.0, shape);
            let x = logit[v] / (a * 2.0 - 1.0).sqrt();
            let value = exp(simd, x);
            // e^x - 1 - x, which cancels for a large shape.
            let series = x * x * (((x * (1.0 / 120.0) + 1.0 / 24.0) * x + 1.0 / 6.0) * x + 0.5);
            let excess = x.abs().simd_lt(2e-3).select(series, value - 1.0 - x);
            rejected |= ((a * excess - logit[v]).simd_gt(limit[v]).to_bitmask() as u32) << (8 * v);
            out.set(v, value);
        }
        rejected
    })
}

/// Draw `index` of the SplitMix64 generator (Steele, Lea and Flood 2014) that starts at `key`, between 0 and 1.
///
/// It has no state to carry along, so a lane can be gathered elsewhere and get the same draws there.
#[inline(always)]
fn uniform<S: Simd>(key: u64x8<S>, index: u64) -> f64x8<S> {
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
