//! A mean and a covariance, and the repair of a covariance that is not positive semidefinite.

use crn_linalg::{Cholesky, Schur, add_scaled, pack, packed_len, symmetrise, unpack};

/// A negative eigenvalue beyond this share of the largest variance is more than the error of integration.
const MATERIAL: f64 = 1e-6;

/// A Gaussian distribution, possibly singular.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Gaussian {
    /// The mean of each of the n variables.
    pub mean: Vec<f64>,
    /// The n×n covariance, by rows.
    pub covariance: Vec<f64>,
}

impl Gaussian {
    /// The distribution of `n` variables that are certainly zero.
    pub fn zero(n: usize) -> Self {
        Self { mean: vec![0.0; n], covariance: vec![0.0; n * n] }
    }

    /// Reads `n` variables from a `state` that begins with their mean and their packed covariance.
    pub fn unpack(&mut self, state: &[f64], n: usize) {
        state[..n].clone_into(&mut self.mean);
        self.covariance.resize(n * n, 0.0);
        unpack(&state[n..], n, &mut self.covariance);
    }

    /// The inverse of [`unpack`](Self::unpack).
    pub fn pack(&self, state: &mut Vec<f64>) {
        let n = self.mean.len();
        self.mean.clone_into(state);
        state.resize(n + packed_len(n), 0.0);
        pack(&self.covariance, n, &mut state[n..]);
    }

    /// The variance of variable `i`.
    pub fn variance(&self, i: usize) -> f64 {
        self.covariance[i * self.mean.len() + i]
    }

    /// Whether every entry is finite.
    pub fn is_finite(&self) -> bool {
        self.mean.iter().chain(&self.covariance).all(|entry| entry.is_finite())
    }

    /// The distribution of the first `n` variables.
    pub fn leading(&self, n: usize) -> Self {
        let rows = self.covariance.chunks_exact(self.mean.len().max(1)).take(n);
        Self { mean: self.mean[..n].to_vec(), covariance: rows.flat_map(|row| &row[..n]).copied().collect() }
    }
}

/// The workspace for repairing covariances.
#[derive(Clone, Debug, Default)]
pub struct Repair {
    cholesky: Cholesky,
    schur: Schur,
}

impl Repair {
    /// Makes a finite n×n `covariance` symmetric and positive semidefinite, and returns whether that changed it by more
    /// than numerical error, which deserves a warning.
    ///
    /// Negative eigenvalues are set to zero. That gives the nearest valid matrix (Higham 1988), and keeps the null
    /// directions of conservation laws.
    pub fn apply(&mut self, covariance: &mut [f64], n: usize) -> bool {
        symmetrise(covariance, n);
        let largest = (0..n).fold(0.0_f64, |largest, i| largest.max(covariance[i * n + i].abs()));
        self.cholesky.factor(covariance, n);
        let mut lowest = 0.0_f64;
        if self.cholesky.defect() > 1e-10 * largest && self.schur.factor(covariance, n) {
            for (value, vector) in self.schur.real_parts().zip(self.schur.vectors()).filter(|(value, _)| *value < 0.0) {
                lowest = lowest.min(value);
                for (row, entry) in covariance.chunks_exact_mut(n).zip(vector) {
                    add_scaled(-value * entry, vector, row);
                }
            }
            symmetrise(covariance, n);
        }
        (0..n).for_each(|i| covariance[i * n + i] = covariance[i * n + i].max(0.0));
        lowest < -MATERIAL * largest.max(1e-3)
    }
}
