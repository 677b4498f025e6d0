//! One Metropolis-Hastings chain.
//!
//! The log-density of the current point is kept and never estimated again. With an unbiased estimate of the likelihood in
//! place of the likelihood, this is therefore the particle-marginal sampler of Andrieu, Doucet and Holenstein (2010),
//! whose draws follow the exact posterior whatever the number of particles.

use super::tilt::Tilt;
use crate::random::Stream;
use crate::surface::{LogDensity, Surface};
use crate::transform::Transform;

pub(super) trait Proposal: Send {
    /// Writes a candidate to `to`, and returns log q(from | to) - log q(to | from).
    fn propose(&mut self, from: &[f64], to: &mut [f64], stream: &mut Stream) -> f64;

    /// Called during warm-up only, with the probability that the last candidate had of being accepted.
    fn learn(&mut self, step: Step);
}

pub(super) struct Step<'a> {
    pub(super) from: &'a [f64],
    pub(super) to: &'a [f64],
    pub(super) probability: f64,
    pub(super) accepted: bool,
}

/// The states of a chain, in order.
#[derive(Clone, Default)]
pub(crate) struct Trace {
    /// One position after another.
    pub(crate) positions: Vec<f64>,
    pub(crate) logps: Vec<LogDensity>,
    pub(crate) accepted: Vec<bool>,
}

impl Trace {
    pub(crate) fn len(&self) -> usize {
        self.logps.len()
    }

    /// The importance weight of each draw under `tilt`.
    pub(crate) fn weights(&self, size: usize, tilt: &Tilt) -> Vec<f64> {
        self.positions.chunks_exact(size).map(|position| tilt.factor(position).recip()).collect()
    }

    /// As many draws from the posterior itself, in their order, by systematic resampling.
    pub(crate) fn untilted(&self, size: usize, tilt: &Tilt) -> Self {
        let weights = self.weights(size, tilt);
        let (mut copy, mut due) = (Self { positions: Vec::new(), logps: Vec::new(), ..self.clone() }, 0.5);
        let scale = self.len() as f64 / weights.iter().sum::<f64>();
        for ((position, logp), weight) in self.positions.chunks_exact(size).zip(&self.logps).zip(weights) {
            due += scale * weight;
            while copy.len() < due as usize {
                copy.positions.extend_from_slice(position);
                copy.logps.push(LogDensity { total: logp.total + weight.ln(), ..*logp });
            }
        }
        copy
    }

    /// Coordinate `index` of `size`.
    pub(super) fn coordinate(&self, index: usize, size: usize) -> Vec<f64> {
        self.positions.chunks_exact(size).map(|position| position[index]).collect()
    }

    /// The values of parameter `index` of `size`, on its own scale.
    pub(crate) fn values(&self, index: usize, size: usize, transform: &Transform) -> Vec<f64> {
        self.positions.chunks_exact(size).map(|position| transform.value(position[index])).collect()
    }
}

/// A proposal whose log prior falls by more than this must pass a test of that alone.
const SCREENED_FALL: f64 = 10.0;

pub(super) struct Chain<P> {
    pub(super) position: Vec<f64>,
    pub(super) logp: LogDensity,
    pub(super) stream: Stream,
    pub(super) proposal: P,
    pub(super) trace: Trace,
}

impl<P: Proposal> Chain<P> {
    pub(super) fn advance(&mut self, surface: &dyn Surface, steps: usize, warming_up: bool) {
        let mut candidate = self.position.clone();
        for _ in 0..steps {
            let asymmetry = self.proposal.propose(&self.position, &mut candidate, &mut self.stream);
            // Delayed acceptance: a great fall of the prior is judged first, since the likelihood is often slowest out
            // there. The factor is odd under reversal and is divided out below, so the posterior is unchanged.
            let weight = surface.weight(&candidate);
            let gain = weight - (self.logp.total - self.logp.log_likelihood);
            let screen =
                if gain.abs() > SCREENED_FALL && gain.is_finite() { gain - SCREENED_FALL.copysign(gain) } else { 0.0 };
            let passes = asymmetry > f64::NEG_INFINITY && (screen >= 0.0 || self.stream.uniform() < screen.exp());
            let logp = if passes {
                surface.sample_at_weight(&candidate, weight, self.stream.seed())
            } else {
                LogDensity::REJECTED
            };
            if surface.halted() {
                return;
            }
            let log_ratio = logp.total - self.logp.total + asymmetry - screen;
            let probability = if log_ratio.is_nan() { 0.0 } else { log_ratio.min(0.0).exp() };
            let accepted = self.stream.uniform() < probability;
            if warming_up {
                self.proposal.learn(Step { from: &self.position, to: &candidate, probability, accepted });
            }
            if accepted {
                self.position.copy_from_slice(&candidate);
                self.logp = logp;
            }
            self.trace.accepted.push(accepted);
            self.trace.positions.extend_from_slice(&self.position);
            self.trace.logps.push(self.logp);
        }
    }
}
