//! How the likelihood responds to the moments of one component.

use crn_kalman::gaussian::Gaussian;
use crn_linalg::{add_scaled, dot, long_dot};

use crate::dense::times;
use crate::layout::Layout;

/// The function `constant` + 2 `linear` · z + zᵀ `square` z of the variables z.
#[derive(Clone, Debug)]
pub(super) struct Quadratic {
    pub constant: f64,
    pub linear: Vec<f64>,
    pub square: Vec<f64>,
}

impl Quadratic {
    pub(super) fn constant(constant: f64, variables: usize) -> Self {
        Self { constant, linear: vec![0.0; variables], square: vec![0.0; variables * variables] }
    }

    /// The function that has this mean under a Gaussian, and this gradient at its centre.
    pub(super) fn with_mean(value: f64, slope: &[f64], square: Vec<f64>, gaussian: &Gaussian) -> Self {
        let mut linear = times(&square, &gaussian.mean);
        let constant =
            value - dot(slope, &gaussian.mean) + dot(&linear, &gaussian.mean) - long_dot(&square, &gaussian.covariance);
        linear.iter_mut().zip(slope).for_each(|(linear, slope)| *linear = 0.5 * slope - *linear);
        Self { constant, linear, square }
    }

    /// Its mean under a Gaussian, and its gradient at the centre.
    pub(super) fn mean(&self, centre: &[f64], covariance: &[f64]) -> (f64, Vec<f64>) {
        let mut slope = times(&self.square, centre);
        add_scaled(1.0, &self.linear, &mut slope);
        let value =
            self.constant + dot(&slope, centre) + dot(&self.linear, centre) + long_dot(&self.square, covariance);
        slope.iter_mut().for_each(|slope| *slope *= 2.0);
        (value, slope)
    }

    /// Row `a` of its matrix over 1 and z, without the first entry.
    pub(super) fn row(&self, a: usize) -> &[f64] {
        let n = self.linear.len();
        if a == 0 { &self.linear } else { &self.square[(a - 1) * n..][..n] }
    }

    /// An entry of that matrix, with `b` at most `a`.
    pub(super) fn entry(&self, a: usize, b: usize) -> f64 {
        if a == 0 { self.constant } else { self.row(b)[a - 1] }
    }

    /// Sets such an entry, and its mirror image.
    pub(super) fn set(&mut self, a: usize, b: usize, value: f64) {
        let n = self.linear.len();
        match (a, b) {
            (0, _) => self.constant = value,
            (_, 0) => self.linear[a - 1] = value,
            _ => (self.square[(a - 1) * n + b - 1], self.square[(b - 1) * n + a - 1]) = (value, value),
        }
    }

    pub(super) fn scale(&mut self, by: f64) {
        self.constant *= by;
        self.linear.iter_mut().for_each(|entry| *entry *= by);
        self.square.iter_mut().for_each(|entry| *entry *= by);
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.constant += other.constant;
        add_scaled(1.0, &other.linear, &mut self.linear);
        add_scaled(1.0, &other.square, &mut self.square);
    }

    /// Makes it a function of the variables from before the periods of these observations ended.
    pub(super) fn reopen_periods(&mut self, layout: &Layout, observations: &[usize]) {
        let n = self.linear.len();
        for sum in layout.sums.iter().filter(|sum| observations.contains(&sum.observation)) {
            sum.reopen(&mut self.linear, 1);
            sum.reopen(&mut self.square, n);
            self.square.chunks_exact_mut(n).for_each(|row| sum.reopen(row, 1));
        }
    }
}
