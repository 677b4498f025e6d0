//! Gaussian elimination with partial pivoting.

use super::{add_scaled, dot};

/// The LU factors of a square matrix.
#[derive(Clone, Debug, Default)]
pub struct Lu {
    factors: Vec<f64>,
    swaps: Vec<usize>,
}

impl Lu {
    /// Factorises the n×n matrix with the given entries. Returns false if it is singular or not finite.
    pub fn factor(&mut self, n: usize, entry: impl Fn(usize, usize) -> f64) -> bool {
        let a = &mut self.factors;
        a.clear();
        for i in 0..n {
            a.extend((0..n).map(|j| entry(i, j)));
        }
        self.swaps.clear();
        for k in 0..n {
            let best = (k..n).max_by(|&i, &j| a[i * n + k].abs().total_cmp(&a[j * n + k].abs())).unwrap_or(k);
            self.swaps.push(best);
            if best != k {
                (0..n).for_each(|j| a.swap(k * n + j, best * n + j));
            }
            let (above, below) = a.split_at_mut((k + 1) * n);
            let pivot_row = &above[k * n..];
            if pivot_row[k] == 0.0 || !pivot_row[k].is_finite() {
                return false;
            }
            for row in below.chunks_exact_mut(n).filter(|row| row[k] != 0.0) {
                row[k] /= pivot_row[k];
                add_scaled(-row[k], &pivot_row[k + 1..], &mut row[k + 1..]);
            }
        }
        true
    }

    /// Overwrites `rhs` with the solution.
    pub fn solve(&self, rhs: &mut [f64]) {
        let n = self.swaps.len();
        self.swaps.iter().enumerate().for_each(|(k, &other)| rhs.swap(k, other));
        for i in 1..n {
            rhs[i] -= dot(&self.factors[i * n..][..i], rhs);
        }
        for i in (0..n).rev() {
            let row = &self.factors[i * n..][..n];
            rhs[i] = (rhs[i] - dot(&row[i + 1..], &rhs[i + 1..])) / row[i];
        }
    }
}
