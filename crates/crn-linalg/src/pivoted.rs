//! Cholesky factorisation with diagonal pivoting, for covariances that may be singular.
//!
//! The Gaussian filters call it at every row, where it is faster than faer's (`cargo bench -p crn-linalg`). Unlike that
//! one, it accepts an indefinite matrix and says how far it is from a covariance.

use crate::products::{add_scaled, dot};

/// A variable that keeps less than this share of its variance, given the pivots, counts as determined by them.
const RANK_TOLERANCE: f64 = 1e-11;

/// A factor L with L Lᵀ equal to a symmetric matrix, and as many columns as that has rank.
///
/// Pivots are judged against each variable's own variance, so the units of the variables do not matter.
#[derive(Clone, Debug, Default)]
pub struct Cholesky {
    n: usize,
    /// The columns of L, one after another.
    columns: Vec<f64>,
    pivots: Vec<usize>,
    remainder: Vec<f64>,
    scratch: Vec<f64>,
}

impl Cholesky {
    /// Factorises an n×n matrix. What is not positive in it is left out, and measured by [`defect`](Self::defect).
    pub fn factor(&mut self, matrix: &[f64], n: usize) {
        self.n = n;
        self.columns.clear();
        self.pivots.clear();
        self.remainder.clear();
        self.remainder.extend_from_slice(matrix);
        let rest = &mut self.remainder;
        loop {
            let shares =
                (0..n).filter(|&i| matrix[i * n + i] > 1e-280).map(|i| (i, rest[i * n + i] / matrix[i * n + i]));
            // Among variables that are about equally free, the one with the most variance is the least harmed by noise.
            let best = shares.clone().map(|(_, share)| share).fold(0.0, f64::max);
            let candidates = shares.filter(|&(_, share)| share > RANK_TOLERANCE && share >= 0.1 * best);
            let Some((pivot, _)) = candidates.max_by(|a, b| rest[a.0 * (n + 1)].total_cmp(&rest[b.0 * (n + 1)])) else {
                return;
            };
            let scale = rest[pivot * n + pivot].sqrt().recip();
            let start = self.columns.len();
            self.columns.extend(rest[pivot * n..][..n].iter().map(|entry| entry * scale));
            let column = &mut self.columns[start..];
            self.pivots.iter().for_each(|&earlier| column[earlier] = 0.0);
            for (row, &weight) in rest.chunks_exact_mut(n).zip(&*column).filter(|(_, weight)| **weight != 0.0) {
                add_scaled(-weight, column, row);
            }
            rest[pivot * n + pivot] = 0.0;
            self.pivots.push(pivot);
        }
    }

    /// The number of columns of L.
    pub fn rank(&self) -> usize {
        self.pivots.len()
    }

    /// The largest entry of the matrix less L Lᵀ: rounding error if the matrix is positive semidefinite.
    pub fn defect(&self) -> f64 {
        self.remainder.iter().fold(0.0, |largest, entry| entry.abs().max(largest))
    }

    /// Overwrites `rhs` with a solution of L Lᵀ x = `rhs`, which must lie in the range of the matrix.
    pub fn solve(&mut self, rhs: &mut [f64]) {
        let n = self.n;
        self.scratch.clear();
        for (k, &pivot) in self.pivots.iter().enumerate() {
            let column = &self.columns[k * n..][..n];
            let weight = rhs[pivot] / column[pivot];
            add_scaled(-weight, column, rhs);
            self.scratch.push(weight);
        }
        rhs.fill(0.0);
        for (k, &pivot) in self.pivots.iter().enumerate().rev() {
            let column = &self.columns[k * n..][..n];
            rhs[pivot] = (self.scratch[k] - dot(column, rhs)) / column[pivot];
        }
    }

    /// Adds L z to `sum`, drawing each entry of z from `normal`.
    pub fn add_noise(&self, mut normal: impl FnMut() -> f64, sum: &mut [f64]) {
        for column in self.columns.chunks_exact(self.n.max(1)) {
            add_scaled(normal(), column, sum);
        }
    }
}
