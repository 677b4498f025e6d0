//! Whether moments are those of some distribution, and the nearest covariance that is.

use crn_kalman::gaussian::Repair;

use crate::algebra::{Basis, Monomial};

/// Variances below this, in molecules squared, are judged on this scale.
const SMALLEST_SCALE: f64 = 1e-2;
/// A change of a correlation by more than this is more than the error of integration.
const MATERIAL: f64 = 1e-5;

#[derive(Clone, Debug)]
pub(crate) struct Validity {
    repair: Repair,
    scale: Vec<f64>,
    scaled: Vec<f64>,
    before: Vec<f64>,
    /// For each variable, where its second, third and fourth moments are. Empty below order 4.
    marginals: Vec<[usize; 3]>,
}

impl Validity {
    pub(crate) fn new(basis: &Basis) -> Self {
        let n = basis.variables;
        let power = |i: usize, power: usize| basis.position(&Monomial::of(vec![i; power]));
        let marginals = (0..n).filter_map(|i| Some([power(i, 2)?, power(i, 3)?, power(i, 4)?])).collect();
        let matrix = vec![0.0; n * n];
        Self { repair: Repair::default(), scale: vec![0.0; n], scaled: matrix.clone(), before: matrix, marginals }
    }

    /// Makes the excess of a covariance over `floor` positive semidefinite, and returns whether that took more than
    /// numerical error. An empty floor is zero.
    ///
    /// It is judged as a correlation matrix, so that an abundant protein cannot hide a fault in a gene's variance.
    pub(crate) fn repair(&mut self, covariance: &mut [f64], floor: &[f64]) -> bool {
        let n = self.scale.len();
        for (i, scale) in self.scale.iter_mut().enumerate() {
            *scale = covariance[i * n + i].abs().max(SMALLEST_SCALE).sqrt();
        }
        let sizes = || self.scale.iter().flat_map(|a| self.scale.iter().map(move |b| a * b)).enumerate();
        for (at, size) in sizes() {
            self.scaled[at] = (covariance[at] - floor.get(at).unwrap_or(&0.0)) / size;
        }
        self.before.copy_from_slice(&self.scaled);
        self.repair.apply(&mut self.scaled, n);
        let mut largest = 0.0_f64;
        for (at, size) in sizes().filter(|&(at, _)| self.scaled[at] != self.before[at]) {
            covariance[at] = self.scaled[at] * size + floor.get(at).unwrap_or(&0.0);
            largest = largest.max((self.scaled[at] - self.before[at]).abs());
        }
        largest > MATERIAL
    }

    /// Whether each variable meets Pearson's inequality: kurtosis ≥ skewness² + 1.
    pub(crate) fn has_valid_kurtosis(&self, moments: &[f64]) -> bool {
        self.marginals.iter().all(|places| {
            let [second, third, fourth] = places.map(|at| moments[at]);
            let least = third * third + second.powi(3);
            fourth * second >= least * (1.0 - 1e-6) - 1e-9
        })
    }
}
