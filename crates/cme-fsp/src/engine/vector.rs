//! Vector kernels that act on each state alone. Like the stencil, they give the same bits on every instruction set.

use crn_numerics::dispatch;
use crn_numerics::exponential::exp_in_range;
use fearless_simd::{Level, f64x8, prelude::*};

use super::LANES;

/// Smaller values are flushed to zero and counted as lost: subnormal numbers slow some processors a hundredfold.
pub const TINY: f64 = 1e-295;

/// Just above e⁻⁷⁰⁰.
pub const LEAST_RATIO: f64 = 1e-304;

/// The sums over a distribution after it was rescaled.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub fringe: f64,
    pub flushed: f64,
}

/// Sets to 0 what is so small that its products would be subnormal, and slow.
pub(super) fn prune(level: Level, values: &mut [f64], least: f64) {
    dispatch!(level, _simd => for value in values {
        *value = if value.abs() < least { 0.0 } else { *value };
    });
}

/// Multiplies a distribution by `scale`, flushes tiny values, and puts all the mass of states below `threshold` in the
/// fringe.
pub fn rescale(level: Level, mass: &mut [f64], fringe: &mut [f64], scale: f64, threshold: f64) -> Totals {
    let (mass, fringe) = (mass.as_chunks_mut().0, fringe.as_chunks_mut().0);
    dispatch!(level, simd => {
        let zero = f64x8::splat(simd, 0.0);
        let (mut flushed, mut outer) = (zero, zero);
        for (tile, values) in mass.iter_mut().enumerate() {
            let scaled = f64x8::load_array_ref(simd, values) * scale;
            let tiny = scaled.simd_lt(TINY);
            flushed += tiny.select(scaled, zero);
            let kept = tiny.select(zero, scaled);
            kept.store_array(values);
            if let Some(values) = fringe.get_mut(tile) {
                let carried = (f64x8::load_array_ref(simd, values) * scale).min(kept);
                let part = kept.simd_lt(threshold).select(kept, carried.simd_lt(TINY).select(zero, carried));
                part.store_array(values);
                outer += part;
            }
        }
        Totals { fringe: outer.reduce_sum(), flushed: flushed.reduce_sum() }
    })
}

/// Multiplies a distribution by a factor for each state, and returns its new total.
pub fn weigh(level: Level, mass: &mut [f64], fringe: &mut [f64], factors: &[f64]) -> f64 {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, values: &mut [[f64; LANES]], factors: &[[f64; LANES]]) -> f64 {
        let mut total = f64x8::splat(simd, 0.0);
        for (values, factors) in values.iter_mut().zip(factors) {
            let product = f64x8::load_array_ref(simd, values) * f64x8::load_array_ref(simd, factors);
            product.store_array(values);
            total += product;
        }
        total.reduce_sum()
    }
    dispatch!(level, simd => {
        kernel(simd, fringe.as_chunks_mut().0, factors.as_chunks().0);
        kernel(simd, mass.as_chunks_mut().0, factors.as_chunks().0)
    })
}

/// The same for vectors with entries of either sign. Products that are tiny become 0.
pub fn weigh_signed(level: Level, mass: &mut [f64], fringe: &mut [f64], factors: &[f64]) {
    dispatch!(level, simd => {
        for values in [mass, fringe] {
            for (values, factors) in values.as_chunks_mut().0.iter_mut().zip(factors.as_chunks().0) {
                let product = f64x8::load_array_ref(simd, values) * f64x8::load_array_ref(simd, factors);
                product.abs().simd_lt(TINY).select(f64x8::splat(simd, 0.0), product).store_array(values);
            }
        }
    });
}

/// Writes `peak − ((value − mean) precision)² / 2` for each state with mass, and −∞ for the others. Each row of
/// `normals` holds the means, the precisions and the peaks of a tile.
pub fn normal_log_densities(level: Level, value: f64, normals: &[[[f64; LANES]; 3]], mass: &[f64], logs: &mut [f64]) {
    dispatch!(level, simd => {
        for (([mean, precision, peak], mass), logs) in normals.iter().zip(mass.as_chunks().0).zip(logs.as_chunks_mut().0) {
            let z = (f64x8::load_array_ref(simd, mean) - value) * f64x8::load_array_ref(simd, precision);
            let log = z * -0.5 * z + f64x8::load_array_ref(simd, peak);
            f64x8::load_array_ref(simd, mass)
                .simd_gt(0.0)
                .select(log, f64x8::splat(simd, f64::NEG_INFINITY))
                .store_array(logs);
        }
    });
}

/// Replaces logarithms by their exponentials over the greatest one, whose logarithm it returns.
/// A ratio is at least [`LEAST_RATIO`], unless it is exactly 0.
pub fn exponentiate(level: Level, logs: &mut [f64]) -> f64 {
    let logs = logs.as_chunks_mut().0;
    dispatch!(level, simd => {
        let mut greatest = f64x8::splat(simd, f64::NEG_INFINITY);
        for logs in logs.iter() {
            greatest = greatest.max(f64x8::load_array_ref(simd, logs));
        }
        let greatest = greatest.reduce_max();
        for logs in logs {
            exp(simd, f64x8::load_array_ref(simd, logs) - greatest).store_array(logs);
        }
        greatest
    })
}

/// eˣ for x ≤ 0. It stops at e⁻⁷⁰⁰, but −∞ and NaN give 0.
#[inline(always)]
fn exp<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    let (zero, alive) = (f64x8::splat(simd, 0.0), x.simd_gt(f64::NEG_INFINITY));
    alive.select(exp_in_range(alive.select(x, zero).max(-700.0)), zero)
}
