//! The particles' weights, from their logarithms.

use crn_numerics::dispatch;
use fearless_simd::{f64x8, prelude::*};
use ssa::engine::{LANES, Population, VECTORS, exp};

/// The weights relative to the largest, and what is read from them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Weights {
    /// The population's column of logarithms.
    pub(crate) column: usize,
    len: usize,
    /// Padded with zeros to whole blocks.
    values: Vec<f64>,
    /// The logarithms of the largest weight, and of the smallest that is not zero.
    log_max: f64,
    log_min: f64,
    living: usize,
    sum: f64,
    squares: f64,
}

impl Weights {
    pub(crate) fn new(column: usize) -> Self {
        Self { column, ..Self::default() }
    }

    /// Gives every particle the weight 1.
    pub(crate) fn level(&mut self, population: &mut Population) {
        let len = population.len();
        self.values.clear();
        self.values.resize(len, 1.0);
        self.values.resize(len.next_multiple_of(LANES), 0.0);
        population.fill(self.column, 0.0);
        (len..self.values.len()).for_each(|padding| population.set(self.column, padding, f64::NEG_INFINITY));
        (self.len, self.living, self.sum, self.squares) = (len, len, len as f64, len as f64);
        (self.log_max, self.log_min) = (0.0, 0.0);
    }

    /// Reads the logarithms again. If every weight is zero, it returns false and keeps the old weights.
    pub(crate) fn refresh(&mut self, population: &Population) -> bool {
        dispatch!(population.level(), simd => self.refresh_with(simd, population))
    }

    #[inline(always)]
    fn refresh_with<S: Simd>(&mut self, simd: S, population: &Population) -> bool {
        let (zero, infinity) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, f64::INFINITY));
        let (mut most, mut least, mut living) = (-infinity, infinity, 0);
        for row in population.rows(self.column) {
            for v in 0..VECTORS {
                let alive = row.get(simd, v).simd_gt(f64::NEG_INFINITY);
                most = most.max(alive.select(row.get(simd, v), -infinity));
                least = least.min(alive.select(row.get(simd, v), infinity));
                living += alive.to_bitmask().count_ones() as usize;
            }
        }
        if living == 0 {
            return false;
        }
        (self.log_max, self.log_min, self.living) = (most.reduce_max() + 0.0, least.reduce_min(), living);
        let (mut sum, mut squares) = (zero, zero);
        for (row, values) in population.rows(self.column).zip(self.values.as_chunks_mut::<LANES>().0) {
            for (v, values) in values.as_chunks_mut().0.iter_mut().enumerate() {
                // Weights whose squares would be subnormal count for nothing, and would slow every sum.
                let log = row.get(simd, v) - self.log_max;
                let weight = exp(simd, log.simd_gt(-350.0).select(log, -infinity));
                weight.store_array(values);
                sum += weight;
                squares += weight * weight;
            }
        }
        // Lane by lane, since the order of a vector reduction depends on the SIMD level.
        (self.sum, self.squares) = (sum.to_array().iter().sum(), squares.to_array().iter().sum());
        true
    }

    /// The logarithm of the factor by which the weight has fallen since it was last read, from the first particles
    /// unless that fall is large.
    pub(crate) fn log_fall(&self, population: &Population) -> f64 {
        let over = |blocks: usize| {
            let now = dispatch!(population.level(), simd => {
                let mut sum = f64x8::splat(simd, 0.0);
                for row in population.rows(self.column).take(blocks) {
                    for v in 0..VECTORS {
                        sum += exp(simd, row.get(simd, v) - self.log_max);
                    }
                }
                sum.to_array().iter().sum::<f64>()
            });
            (self.values.iter().take(blocks * LANES).sum::<f64>() / now).ln()
        };
        Some(over(2)).filter(|&fall| fall < 3.0).unwrap_or_else(|| over(self.len)).max(0.0)
    }

    /// One for each particle. The largest is 1.
    pub(crate) fn values(&self) -> &[f64] {
        &self.values[..self.len]
    }

    /// The logarithm of the mean weight.
    pub(crate) fn log_mean(&self) -> f64 {
        self.log_max + (self.sum / self.len as f64).ln()
    }

    /// The effective sample size, (Σ w)² / Σ w².
    pub(crate) fn ess(&self) -> f64 {
        self.sum * self.sum / self.squares
    }

    /// How many weights are zero.
    pub(crate) fn dead(&self) -> usize {
        self.len - self.living
    }

    /// The logarithm of the largest weight over the smallest that is not zero.
    pub(crate) fn log_spread(&self) -> f64 {
        self.log_max - self.log_min
    }
}

/// The effective sample size of any weights.
pub(crate) fn effective_size(weights: &[f64]) -> f64 {
    let (sum, squares) =
        weights.iter().fold((0.0, 0.0), |(sum, squares), weight| (sum + weight, squares + weight * weight));
    sum * sum / squares
}
