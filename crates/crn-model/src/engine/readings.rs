//! The distribution of one measurement over a batch of states.

use super::{Family, Reading, Recording};
use crate::predictive::{NEGLIGIBLE, Predictive};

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
    /// The readings of states that `read` takes one at a time.
    pub fn one_by_one(len: usize, mut read: impl FnMut(usize, &mut Self)) -> Self {
        let (mut all, mut one) = (Self { len, ..Self::default() }, Self::default());
        for state in 0..len {
            read(state, &mut one);
            all.family = one.family;
            all.values.resize(one.values.len() * len, 0.0);
            all.values[state..].iter_mut().step_by(len).zip(&one.values).for_each(|(entry, value)| *entry = *value);
        }
        all
    }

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
        let held = || self.signals().iter().zip(weights).filter(|state| *state.1 > 0.0);
        let (total, sum) =
            held().fold((0.0, 0.0), |(total, sum), (signal, weight)| (total + weight, sum + weight * signal));
        let mean = sum / total;
        (mean, (held().map(|(signal, weight)| weight * (signal - mean).powi(2)).sum::<f64>() / total).sqrt())
    }

    /// The probabilities, under unnormalised weights, of a recorded value below this one and of one that is no larger.
    pub fn distribution(&self, weights: &[f64], value: f64) -> (f64, f64) {
        self.mixture(weights, NEGLIGIBLE).distribution(value)
    }

    /// The mixture over weighted states, without those that have under the share `least` of the weight.
    pub(super) fn mixture(&self, weights: &[f64], least: f64) -> Predictive {
        let floor = least * weights.iter().sum::<f64>();
        let held = weights.iter().copied().enumerate().filter(|&(_, weight)| weight > floor);
        if self.has_recording() {
            return Predictive::new(held.map(|(state, weight)| (weight, self.get(state), self.recording(state))));
        }
        let each = held.map(|(state, weight)| (weight, self.get(state)));
        Predictive::faithful(self.family, each.map(|(weight, reading)| (weight, reading.signal, reading.arguments)))
    }
}
