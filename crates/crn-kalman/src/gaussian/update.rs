//! The Kalman update: conditioning a state on measurements that are jointly Gaussian with it.

use std::f64::consts::TAU;

use crn_linalg::{add_scaled, pack, packed, packed_len, unpack};

use super::{Evidence, Gaussian};
use crate::dual::Number;

/// A variance that falls below this share of the terms that it came from is rounding error.
const CANCELLED: f64 = 1e-13;

/// The joint distribution of k measurements with a state of n variables. Fill the public fields, then apply it.
///
/// The measurements are taken in one at a time, each given those before it. That needs no matrix inverse, whitens the
/// innovations, and lets any of them be missing or exact.
#[derive(Clone, Debug)]
pub struct Update<T = f64> {
    /// Each measured value, or NaN where it is missing.
    pub value: Vec<T>,
    /// The predicted mean of each measurement.
    pub mean: Vec<T>,
    /// The k×k covariance of the measurements, noise included, by rows. Only the lower triangle is read.
    pub covariance: Vec<T>,
    /// The k×n covariance of the measurements with the state: H P for a linear measurement.
    pub cross: Vec<T>,
    /// Optional: the size of the terms that each variance is a sum of, Σ Hᵢ² Pᵢᵢ. It tells a conserved total, whose
    /// variance is rounding error, from a small variance.
    pub magnitude: Vec<T>,
    /// For each measurement given the earlier ones: its residual, and the inverse of its variance (0 if it was skipped).
    residual: Vec<T>,
    precision: Vec<T>,
    /// One more than the index of a measurement that was impossible, or 0.
    impossible: T,
    triangle: Vec<T>,
}

impl<T: Number> Update<T> {
    /// An update of `n` variables by `k` measurements, filled with zeros.
    pub fn new(n: usize, k: usize) -> Self {
        let zeros = |len| vec![T::ZERO; len];
        Self {
            value: zeros(k),
            mean: zeros(k),
            covariance: zeros(k * k),
            cross: zeros(k * n),
            magnitude: zeros(k),
            residual: zeros(k),
            precision: zeros(k),
            impossible: T::ZERO,
            triangle: Vec::new(),
        }
    }

    /// Conditions a `mean` and a packed covariance. The public fields are used up.
    #[inline(always)]
    pub fn condition(&mut self, mean: &mut [T], triangle: &mut [T]) {
        self.begin();
        for j in 0..self.value.len() {
            self.condition_on(j, mean, triangle);
        }
    }

    /// Prepares to take the measurements one by one, in order.
    #[inline(always)]
    pub(crate) fn begin(&mut self) {
        let k = self.value.len();
        self.impossible = T::ZERO;
        for j in 0..k {
            self.magnitude[j] = self.magnitude[j].at_least(self.covariance[j * k + j]);
        }
    }

    /// Conditions the state and the later measurements on the value of measurement `j`.
    #[inline(always)]
    pub(crate) fn condition_on(&mut self, j: usize, mean: &mut [T], triangle: &mut [T]) {
        let (n, k) = (mean.len(), self.value.len());
        let (value, variance) = (self.value[j], self.covariance[j * k + j]);
        let present = value.map(|value| if value.is_nan() { 0.0 } else { 1.0 });
        let usable = present.if_positive(variance - T::splat(CANCELLED) * self.magnitude[j], T::ZERO);
        let precision = usable.if_positive(T::splat(1.0) / variance, T::ZERO);
        let residual = present.if_positive(value - self.mean[j], T::ZERO);
        let slack = T::splat(1e-6) * (value.map(f64::abs) + T::splat(1e-3));
        let missed = usable.if_positive(T::ZERO, residual.map(f64::abs) - slack);
        self.impossible = missed.if_positive(T::splat((j + 1) as f64), self.impossible);
        (self.residual[j], self.precision[j]) = (residual, precision);
        if !precision.any(|precision| precision > 0.0) {
            return;
        }

        let (cross, later_cross) = self.cross[j * n..].split_at_mut(n);
        cross.iter_mut().for_each(|entry| *entry = usable.if_positive(*entry, T::ZERO));
        for i in 0..n {
            let gain = cross[i] * precision;
            mean[i] += gain * residual;
            let row = &mut triangle[packed_len(i)..][..=i];
            let floor = T::splat(CANCELLED) * row[i];
            row.iter_mut().zip(&*cross).for_each(|(entry, &cross)| *entry -= gain * cross);
            row[i] = (row[i].map(f64::abs) - floor).if_positive(row[i], row[i] * T::ZERO);
        }
        for l in j + 1..k {
            let gain = usable.if_positive(self.covariance[l * k + j] * precision, T::ZERO);
            self.mean[l] += gain * residual;
            for m in j + 1..=l {
                let shared = usable.if_positive(self.covariance[m * k + j], T::ZERO);
                self.covariance[l * k + m] -= gain * shared;
            }
            let row = &mut later_cross[(l - j - 1) * n..][..n];
            row.iter_mut().zip(&*cross).for_each(|(entry, &cross)| *entry -= gain * cross);
        }
    }

    /// After conditioning: the residual of each measurement given the earlier ones, and the inverse of its variance,
    /// which is 0 if it was missing or known in advance.
    #[inline(always)]
    pub fn residuals(&self) -> impl Iterator<Item = (T, T)> {
        self.residual.iter().copied().zip(self.precision.iter().copied())
    }

    /// After conditioning: positive in the lanes where a measurement was impossible, and 0 in the others.
    #[inline(always)]
    pub fn impossible_marker(&self) -> T {
        self.impossible
    }
}

impl Update {
    /// Conditions `belief`, and returns the log density of the measurements. One that was known in advance adds 0,
    /// or gives its index as the error if it has another value.
    pub fn apply(&mut self, belief: &mut Gaussian) -> Result<f64, usize> {
        let n = belief.mean.len();
        let mut triangle = std::mem::take(&mut self.triangle);
        triangle.resize(packed(n, 0), 0.0);
        pack(&belief.covariance, n, &mut triangle);
        self.condition(&mut belief.mean, &mut triangle);
        unpack(&triangle, n, &mut belief.covariance);
        self.triangle = triangle;
        self.magnitude.fill(0.0);
        self.impossible().map_or_else(|| Ok(self.log_density()), Err)
    }

    /// After conditioning: a measurement that has no variance, and differs from its prediction.
    pub fn impossible(&self) -> Option<usize> {
        (self.impossible as usize).checked_sub(1)
    }

    /// Whether measurement `j` has no variance, given those that have been taken.
    pub(crate) fn is_certain(&self, j: usize) -> bool {
        self.variance(j) <= CANCELLED * self.magnitude[j]
    }

    /// Takes `evidence` about measurement `j` in place of its value.
    pub(crate) fn absorb(&mut self, j: usize, evidence: Evidence, mean: &mut [f64], triangle: &mut [f64]) {
        let (n, k, Evidence { score, curvature, .. }) = (mean.len(), self.value.len(), evidence);
        (self.residual[j], self.precision[j]) = (0.0, 0.0);
        let (cross, later_cross) = self.cross[j * n..].split_at_mut(n);
        add_scaled(score, cross, mean);
        (0..n).for_each(|i| add_scaled(-curvature * cross[i], &cross[..=i], &mut triangle[packed_len(i)..][..=i]));
        for l in j + 1..k {
            let shared = self.covariance[l * k + j];
            self.mean[l] += score * shared;
            (j + 1..=l).for_each(|m| self.covariance[l * k + m] -= curvature * shared * self.covariance[m * k + j]);
            add_scaled(-curvature * shared, cross, &mut later_cross[(l - j - 1) * n..][..n]);
        }
    }

    /// Before conditioning: the predicted variance of measurement `k`.
    pub fn variance(&self, k: usize) -> f64 {
        self.covariance[k * (self.value.len() + 1)].max(0.0)
    }

    /// After conditioning: the log density of the measurements.
    pub fn log_density(&self) -> f64 {
        let used = self.residuals().filter(|&(_, precision)| precision > 0.0);
        used.map(|(residual, precision)| 0.5 * ((precision / TAU).ln() - residual * residual * precision)).sum()
    }

    /// After conditioning: the index and the standardised innovation of each measurement that was used.
    pub fn innovations(&self) -> impl Iterator<Item = (usize, f64)> {
        let used = self.residuals().enumerate().filter(|&(_, (_, precision))| precision > 0.0);
        used.map(|(j, (residual, precision))| (j, residual * precision.sqrt()))
    }
}
