//! The exact transition distribution of a linear SDE and its time integrals.

use crn_kalman::gaussian::Gaussian;
use crn_linalg::{Exponential, add_scaled, dot, identity, multiply, symmetrise, transpose};

use super::Sensor;
use super::process::Coefficients;
use super::sensor::Frame;

/// The distribution z⁺ = Φ z + noise of z = (X, the integral of each channel) over one frame.
///
/// This is equation (15) of Folia and Rattray (2017), solved exactly; for one variable it is their (20) and (21).
#[derive(Clone, Debug)]
pub(super) struct Transition {
    pub(super) matrix: Vec<f64>,
    pub(super) noise: Gaussian,
}

impl Transition {
    /// The transition over `frame`, in which the integrals start again from zero.
    pub(super) fn new(process: &Coefficients, sensor: &Sensor, frame: Frame) -> Self {
        let (n, size) = (process.constant.len(), state_size(process, sensor));
        let mut dead = Self::over(process, sensor, frame.dead);
        dead.matrix[n * size..].fill(0.0);
        dead.noise.mean[n..].fill(0.0);
        for (index, entry) in dead.noise.covariance.iter_mut().enumerate() {
            if index / size >= n || index % size >= n {
                *entry = 0.0;
            }
        }
        dead.then(&Self::over(process, sensor, frame.exposure))
    }

    /// A short step by the block exponential of Van Loan (1978), then doubled. Over a long step that exponential would
    /// overflow, since it holds exp(−A t).
    fn over(process: &Coefficients, sensor: &Sensor, span: f64) -> Self {
        let (n, size) = (process.constant.len(), state_size(process, sensor));
        if span == 0.0 {
            return Self { matrix: identity(size), noise: Gaussian::zero(size) };
        }
        let drift = |i: usize, j: usize| match (i < n, j < n) {
            (true, true) => process.drift[i * n + j],
            (false, true) => sensor.weights[i - n][j],
            _ => 0.0,
        };
        // [[A, B Bᵀ, b], [0, −Aᵀ, 0], [0, 0, 0]]
        let order = 2 * size + 1;
        let mut block = vec![0.0; order * order];
        for i in 0..size {
            for j in 0..size {
                block[i * order + j] = drift(i, j);
                block[(size + j) * order + size + i] = -drift(i, j);
            }
        }
        for i in 0..n {
            block[i * order + size..][..n].copy_from_slice(&process.diffusion[i * n..][..n]);
            block[i * order + 2 * size] = process.constant[i];
        }
        let norm: f64 = process.drift.iter().map(|entry| entry.abs()).sum();
        let doublings = (norm * span).log2().ceil().clamp(0.0, 1000.0) as i32;
        let mut exponential = vec![0.0; order * order];
        Exponential::default().compute(&block, order, span * 0.5_f64.powi(doublings), &mut exponential);

        let rows = || exponential.chunks_exact(order).take(size);
        let mean = rows().map(|row| row[2 * size]).collect();
        let covariance = rows().flat_map(|a| rows().map(|b| dot(&a[size..2 * size], &b[..size]))).collect();
        let matrix = rows().flat_map(|row| &row[..size]).copied().collect();
        (0..doublings).fold(Self { matrix, noise: Gaussian { mean, covariance } }, |half, _| half.then(&half))
    }

    fn then(&self, later: &Self) -> Self {
        let mut both = self.clone();
        multiply(&later.matrix, &self.matrix, self.noise.mean.len(), &mut both.matrix);
        later.apply(&self.noise, &mut vec![0.0; self.matrix.len()], &mut both.noise);
        both
    }

    /// Writes the distribution of z⁺ to `after`, and Cov(z, z⁺) to `cross`.
    pub(super) fn apply(&self, before: &Gaussian, cross: &mut [f64], after: &mut Gaussian) {
        let size = before.mean.len();
        multiply(&self.matrix, &before.mean, size, &mut after.mean);
        add_scaled(1.0, &self.noise.mean, &mut after.mean);
        multiply(&self.matrix, &before.covariance, size, cross);
        transpose(cross, size);
        multiply(&self.matrix, cross, size, &mut after.covariance);
        add_scaled(1.0, &self.noise.covariance, &mut after.covariance);
        symmetrise(&mut after.covariance, size);
    }
}

/// The number of variables and integrals.
pub(super) fn state_size(process: &Coefficients, sensor: &Sensor) -> usize {
    process.constant.len() + if sensor.integrates { sensor.weights.len() } else { 0 }
}

/// The initial distribution of z.
pub(super) fn initial_state(process: &Coefficients, sensor: &Sensor) -> Gaussian {
    let (n, size) = (process.constant.len(), state_size(process, sensor));
    let mut gaussian = Gaussian::zero(size);
    gaussian.mean[..n].copy_from_slice(&process.initial.mean);
    for (row, given) in gaussian.covariance.chunks_exact_mut(size).zip(process.initial.covariance.chunks_exact(n)) {
        row[..n].copy_from_slice(given);
    }
    gaussian
}

/// The rows of the matrix that gives each channel's noiseless reading from z, less its offset.
pub(super) fn readout(process: &Coefficients, sensor: &Sensor) -> Vec<f64> {
    let (n, size) = (process.constant.len(), state_size(process, sensor));
    if sensor.integrates { identity(size).split_off(n * size) } else { sensor.weights.concat() }
}

/// The transition of the latest frame, kept because frames mostly repeat.
#[derive(Debug, Default)]
pub(super) struct TransitionCache(Option<(Frame, Transition)>);

impl TransitionCache {
    pub(super) fn get(&mut self, process: &Coefficients, sensor: &Sensor, frame: Frame) -> &Transition {
        // Evenly spaced times differ in their last digits once they are subtracted.
        let close = |a: f64, b: f64| (a - b).abs() <= 1e-12 * a;
        self.0.take_if(|(kept, _)| !(close(kept.dead, frame.dead) && close(kept.exposure, frame.exposure)));
        &self.0.get_or_insert_with(|| (frame, Transition::new(process, sensor, frame))).1
    }
}
