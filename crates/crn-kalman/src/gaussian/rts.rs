//! The backward step of the smoother of Rauch, Tung and Striebel (1965).

use crn_linalg::{Cholesky, dot, multiply, symmetrise};

use super::Gaussian;

/// The workspace of the backward step.
#[derive(Clone, Debug, Default)]
pub struct Rts {
    cholesky: Cholesky,
    gain: Vec<f64>,
    change: Vec<f64>,
    product: Vec<f64>,
}

impl Rts {
    /// Turns `belief`, the filter's distribution of an earlier state, into its distribution given all the data.
    ///
    /// `predicted` is the distribution of a later state given the same data as `belief`, `cross` is Cov(earlier, later)
    /// given those data, by rows (P Φᵀ for a transition matrix Φ), and `smoothed` is the distribution of the later
    /// state given all the data. The two states may differ in size, and `predicted` may be singular.
    ///
    /// With a drawn later state as `smoothed`, and no covariance, the result is the distribution to draw the earlier
    /// one from.
    pub fn step(&mut self, belief: &mut Gaussian, cross: &[f64], predicted: &Gaussian, smoothed: &Gaussian) {
        let (n, later) = (belief.mean.len(), predicted.mean.len());
        if later == 0 {
            return;
        }
        self.cholesky.factor(&predicted.covariance, later);
        self.gain.clear();
        self.gain.extend_from_slice(cross);
        self.gain.chunks_exact_mut(later).for_each(|row| self.cholesky.solve(row));

        self.change.clear();
        self.change.extend(smoothed.mean.iter().zip(&predicted.mean).map(|(after, before)| after - before));
        for (mean, gain) in belief.mean.iter_mut().zip(self.gain.chunks_exact(later)) {
            *mean += dot(gain, &self.change);
        }

        self.change.clear();
        self.change.extend(smoothed.covariance.iter().zip(&predicted.covariance).map(|(after, before)| after - before));
        self.product.resize(n * later, 0.0);
        multiply(&self.gain, &self.change, later, &mut self.product);
        for (i, product) in self.product.chunks_exact(later).enumerate() {
            for (j, gain) in self.gain.chunks_exact(later).enumerate() {
                belief.covariance[i * n + j] += dot(product, gain);
            }
        }
        symmetrise(&mut belief.covariance, n);
    }
}
