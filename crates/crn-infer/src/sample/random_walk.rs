//! Random-walk Metropolis-Hastings: normal steps of a fixed shape, whose length is tuned during warm-up.

use super::metropolis_hastings::{Proposal, Step};
use crate::ellipsoid::Ellipsoid;
use crate::random::Stream;

/// The length of a step in standard deviations, steered towards an acceptance rate by stochastic approximation.
#[derive(Clone, Copy)]
pub(super) struct StepLength {
    logarithm: f64,
    target: f64,
    /// It matters under noise: a chain that rests on a lucky estimate refuses steps however short they are.
    shortest: f64,
    updates: f64,
}

impl StepLength {
    /// Starts from 2.38/√d, the best length for a normal target (Gelman, Roberts and Gilks, 1996).
    /// The target rate is that of Folia and Rattray (2017), which noise of the intended size about halves.
    pub(super) fn new(size: usize, noisy: bool) -> Self {
        let root = (size as f64).sqrt();
        let (target, shortest) = if noisy { (0.15, 0.6 / root) } else { (0.3, 1e-6) };
        Self { logarithm: (2.38 / root).ln(), target, shortest, updates: 0.0 }
    }

    pub(super) fn get(&self) -> f64 {
        self.logarithm.exp()
    }

    /// Lets the length move quickly again, after the shape that it scales has changed.
    pub(super) fn loosen(&mut self) {
        self.updates = self.updates.min(10.0);
    }

    pub(super) fn update(&mut self, probability: f64) {
        self.updates += 1.0;
        let moved = self.logarithm + (probability - self.target) / (self.updates + 3.0).powf(0.6);
        self.logarithm = moved.clamp(self.shortest.ln(), 3.0);
    }
}

pub(super) struct RandomWalk {
    pub(super) shape: Ellipsoid,
    pub(super) length: StepLength,
}

impl Proposal for RandomWalk {
    fn propose(&mut self, from: &[f64], to: &mut [f64], stream: &mut Stream) -> f64 {
        to.copy_from_slice(from);
        self.shape.displace(to, stream.normals(self.length.get()));
        0.0
    }

    fn learn(&mut self, step: Step) {
        self.length.update(step.probability);
    }
}
