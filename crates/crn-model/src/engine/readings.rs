//! The distribution of one measurement over a batch of states.

use super::{Family, Measurement, Reading, Recording};
use crate::Prediction;

/// The distribution of one measurement at each state of a batch.
#[derive(Clone, Debug)]
pub struct Readings {
    pub(super) family: Family,
    pub(super) len: usize,
    /// The signals, then the first arguments, then the second, and then the four parts of a recording if there is one.
    pub(super) values: Vec<f64>,
}

impl Default for Readings {
    fn default() -> Self {
        Self { family: Family::None, len: 0, values: Vec::new() }
    }
}

impl Readings {
    pub fn family(&self) -> Family {
        self.family
    }

    pub fn signals(&self) -> &[f64] {
        &self.values[..self.len]
    }

    /// The first argument of the noise at each state.
    pub fn spreads(&self) -> &[f64] {
        &self.values[self.len..2 * self.len]
    }

    #[inline]
    pub fn get(&self, state: usize) -> Reading {
        let at = |part: usize| self.values[part * self.len + state];
        Reading { family: self.family, signal: at(0), arguments: [at(1), at(2)] }
    }

    /// Whether the instrument rounds, clips or drops the noisy values.
    pub fn has_recording(&self) -> bool {
        self.values.len() > 3 * self.len
    }

    #[inline]
    pub fn recording(&self, state: usize) -> Recording {
        if !self.has_recording() {
            return Recording::FAITHFUL;
        }
        Recording::from_parts([3, 4, 5, 6].map(|part| self.values[part * self.len + state]))
    }

    /// The log of the density or probability of a recorded value at a state, or what is wrong there.
    #[inline]
    pub fn log_density(&self, state: usize, value: f64) -> Result<f64, &'static str> {
        let reading = self.get(state);
        match reading.fault() {
            Some(fault) => Err(fault),
            None if !self.has_recording() => Ok(reading.log_density(value)),
            None => {
                let recording = self.recording(state);
                recording.fault().map_or_else(|| Ok(recording.log_density(&reading, value)), Err)
            }
        }
    }

    /// The mean and sd of the noiseless measurement under unnormalised weights.
    pub fn fitted(&self, weights: &[f64]) -> (f64, f64) {
        self.mixture(weights, |state| (self.get(state).signal, 0.0))
    }

    /// A measurement beside its distribution under the weights from before it. The caller sets the fitted signal.
    pub fn prediction(&self, measurement: &Measurement, weights: &[f64]) -> Prediction {
        let (mean, sd) = self.mixture(weights, |state| match self.has_recording() {
            true => self.recording(state).moments(&self.get(state)),
            false => self.get(state).moments(),
        });
        let total: f64 = weights.iter().sum();
        let (mut below, mut at_most) = (0.0, 0.0);
        for (state, weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 1e-18 * total) {
            let (less, no_more) = self.recording(state).distribution(&self.get(state), measurement.value);
            below += weight / total * less;
            at_most += weight / total * no_more;
        }
        let (observation, value) = (measurement.observation, measurement.value);
        Prediction {
            observation,
            value,
            mean,
            sd,
            below: below.min(1.0),
            at_most: at_most.min(1.0),
            ..Prediction::default()
        }
    }

    fn mixture(&self, weights: &[f64], moments: impl Fn(usize) -> (f64, f64)) -> (f64, f64) {
        let held = weights.iter().enumerate().filter(|&(_, &weight)| weight > 0.0);
        let parts: Vec<_> = held.map(|(state, &weight)| (weight, moments(state))).collect();
        let total: f64 = weights.iter().sum();
        let mean = parts.iter().map(|(weight, part)| weight * part.0).sum::<f64>() / total;
        let squares: f64 = parts.iter().map(|(weight, part)| weight * (part.1 + (part.0 - mean).powi(2))).sum();
        (mean, (squares / total).sqrt())
    }
}
