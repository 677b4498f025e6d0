//! A dense propagator as a product of two thin matrices, by cross approximation with full pivoting.
//!
//! When a step is long enough for the fast species to forget most of their past, the propagator has a low numerical
//! rank. The factors are accepted only if they match every entry to a relative accuracy. A non-negative vector's
//! product is then that accurate at every state, in the tails too, and the error of a log-likelihood grows by at most
//! that much a step.

use crn_linalg::product;
use crn_model::Monitor;
use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use super::{Dense, LANES};

/// The relative accuracy that is enough for a fringe, which is an estimate.
pub const ROUGH: f64 = 0.05;

pub struct LowRank {
    states: usize,
    pub accuracy: f64,
    /// Each has one column for each rank, and the propagator is about `left` times the transpose of `right`.
    pub left: Vec<f64>,
    pub right: Vec<f64>,
    /// The first columns alone are roughly right.
    pub rough_rank: usize,
    /// Whether all columns reach the accuracy.
    pub is_accurate: bool,
}

impl LowRank {
    /// Factors that are within `accuracy` of each entry, or within the propagator's floor, as far as they save a third of
    /// the work. `None` if they are not even roughly right by then.
    pub fn new(level: Level, dense: &Dense, accuracy: f64, monitor: &Monitor) -> Option<Self> {
        let n = dense.members.len();
        let (height, mut scales) = (n.next_multiple_of(LANES), vec![dense.floor; n]);
        dense
            .matrix
            .chunks_exact(n)
            .for_each(|column| scales.iter_mut().zip(column).for_each(|(scale, entry)| *scale = scale.max(*entry)));
        // The residual has each row over its greatest entry. The weights turn it into a relative error.
        let (mut residual, mut weights) = (vec![0.0; height * n], vec![0.0; height * n]);
        for (j, column) in dense.matrix.chunks_exact(n).enumerate() {
            for (i, (entry, scale)) in column.iter().zip(&scales).enumerate() {
                residual[j * height + i] = entry / scale;
                weights[j * height + i] = scale / (entry + dense.floor / accuracy);
            }
        }
        let mut factors =
            Self { states: n, accuracy, left: Vec::new(), right: Vec::new(), rough_rank: 1, is_accurate: false };
        let (mut column, mut row) = (vec![0.0; height], vec![0.0; n]);
        for rank in 0..=n / 3 {
            monitor.advance(0).ok()?;
            let (j, error) = dispatch!(level, simd => deflate(simd, &mut residual, &weights, &column, &row));
            if error > ROUGH {
                factors.rough_rank = rank + 1;
            } else if error <= accuracy && rank > 0 {
                return Some(Self { is_accurate: true, ..factors });
            }
            column.copy_from_slice(&residual[j * height..][..height]);
            let i =
                (0..n).max_by(|&a, &b| column[a].abs().total_cmp(&column[b].abs())).filter(|&i| column[i] != 0.0)?;
            row.iter_mut().zip(residual.chunks_exact(height)).for_each(|(entry, other)| *entry = other[i] / column[i]);
            factors.left.extend(column.iter().zip(&scales).map(|(entry, scale)| entry * scale));
            factors.right.extend_from_slice(&row);
        }
        (factors.rough_rank <= n / 3).then_some(factors)
    }

    /// The number of columns in each factor.
    pub fn rank(&self) -> usize {
        self.left.len() / self.states
    }

    /// How many times greater than an entry its terms can be together, and hence their rounding errors.
    pub fn cancellation(&self, dense: &Dense) -> f64 {
        let (n, rank, mut sums) = (self.states, self.rank(), Vec::new());
        let left: Vec<f64> = self.left.iter().map(|entry| entry.abs()).collect();
        let right: Vec<f64> = (0..n * rank).map(|at| self.right[at % rank * n + at / rank].abs()).collect();
        product(n, &left, false, &right, &mut sums);
        let slack = dense.floor / self.accuracy;
        sums.iter().zip(&dense.matrix).map(|(sum, entry)| sum / (entry + slack)).fold(1.0, f64::max)
    }
}

/// Subtracts `column` times `row`. Returns the column with the greatest entry that is left, and the greatest weighted
/// entry.
#[inline(always)]
fn deflate<S: Simd>(simd: S, residual: &mut [f64], weights: &[f64], column: &[f64], row: &[f64]) -> (usize, f64) {
    let zero = f64x8::splat(simd, 0.0);
    let (mut pivot, mut error) = ((0, 0.0), zero);
    for (j, (entries, weights)) in
        residual.chunks_exact_mut(column.len()).zip(weights.chunks_exact(column.len())).enumerate()
    {
        let mut greatest = zero;
        for ((entries, weights), column) in
            entries.as_chunks_mut().0.iter_mut().zip(weights.as_chunks().0).zip(column.as_chunks().0)
        {
            let rest = f64x8::load_array_ref(simd, column).mul_add(-row[j], f64x8::load_array_ref(simd, entries));
            rest.store_array(entries);
            greatest = greatest.max(rest.abs());
            error = error.max(rest.abs() * f64x8::load_array_ref(simd, weights));
        }
        if greatest.reduce_max() > pivot.1 {
            pivot = (j, greatest.reduce_max());
        }
    }
    (pivot.0, error.reduce_max())
}
