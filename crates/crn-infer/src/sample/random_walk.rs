//! Random-walk Metropolis-Hastings: normal steps of a fixed shape, whose length is tuned during warm-up.

use super::metropolis_hastings::{Proposal, Step};
use crate::ellipsoid::Ellipsoid;
use crate::random::Stream;

/// The length of a step in standard deviations, steered towards an acceptance rate by stochastic approximation.
#[derive(Clone)]
pub(super) struct StepLength {
    logarithm: f64,
    target: f64,
    updates: f64,
}

impl StepLength {
    /// Starts from 2.38/√d, the best length for a normal target (Gelman, Roberts and Gilks, 1996).
    pub(super) fn new(size: usize, target: f64) -> Self {
        Self { logarithm: (2.38 / (size as f64).sqrt()).ln(), target, updates: 0.0 }
    }

    pub(super) fn get(&self) -> f64 {
        self.logarithm.exp()
    }

    /// Lets the length move quickly again, after the shape that it scales has changed.
    pub(super) fn loosen(&mut self) {
        self.updates = self.updates.min(10.0);
    }

    /// The floor matters under noise: a chain that rests on a lucky estimate refuses steps however short they are.
    pub(super) fn update(&mut self, probability: f64, shortest: f64) {
        self.updates += 1.0;
        let moved = self.logarithm + (probability - self.target) / (self.updates + 3.0).powf(0.6);
        self.logarithm = moved.clamp(shortest.ln(), 3.0);
    }
}

/// What a random walk aims at.
#[derive(Clone, Copy)]
pub(super) struct Aim {
    pub(super) acceptance: f64,
    pub(super) shortest: f64,
}

impl Aim {
    /// 0.3 is the rate of Folia and Rattray (2017). Noise of the intended size about halves it.
    pub(super) fn new(size: usize, noisy: bool) -> Self {
        if noisy {
            Self { acceptance: 0.15, shortest: 0.6 / (size as f64).sqrt() }
        } else {
            Self { acceptance: 0.3, shortest: 1e-6 }
        }
    }
}

pub(super) struct RandomWalk {
    shape: Ellipsoid,
    length: StepLength,
    aim: Aim,
}

impl RandomWalk {
    pub(super) fn new(shape: Ellipsoid, aim: Aim) -> Self {
        Self { length: StepLength::new(shape.size(), aim.acceptance), shape, aim }
    }
}

impl Proposal for RandomWalk {
    fn propose(&mut self, from: &[f64], to: &mut [f64], stream: &mut Stream) -> f64 {
        to.copy_from_slice(from);
        self.shape.displace(to, stream.normals(self.length.get()));
        0.0
    }

    fn learn(&mut self, step: Step) {
        self.length.update(step.probability, self.aim.shortest);
    }
}
