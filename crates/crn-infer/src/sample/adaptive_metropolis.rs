//! The adaptive sampler of Folia and Rattray (2017, eq 69), after Sherlock, Fearnhead and Roberts (2010).
//!
//! A step is N(0, Σ₀) with probability δ = 0.05, and otherwise N(0, λΣₜ), where Σₜ is the covariance of the chain so
//! far and λ is tuned to an acceptance rate of 0.3. Three things are settled here that the paper leaves open or does
//! differently: Σ₀ comes from the curvature at the mode, Σₜ is decomposed only every 25 steps, and adaptation ends with
//! the warm-up, so that the kept draws are a Markov chain.

use super::metropolis_hastings::{Proposal, Step};
use super::random_walk::StepLength;
use crate::ellipsoid::Ellipsoid;
use crate::matrix::{Matrix, along};
use crate::random::Stream;

const DELTA: f64 = 0.05;

pub(super) struct AdaptiveMetropolis {
    fixed: Ellipsoid,
    /// Σₜ. The shape at the mode stands in for it until enough steps have been accepted.
    learnt: Ellipsoid,
    length: StepLength,
    last_was_fixed: bool,
    steps: usize,
    accepted: usize,
    mean: Vec<f64>,
    scatter: Matrix,
}

impl AdaptiveMetropolis {
    pub(super) fn new(shape: Ellipsoid, length: StepLength) -> Self {
        let size = shape.size();
        Self {
            fixed: shape.resized(|sd| 0.5 * length.get() * sd),
            learnt: shape,
            length,
            last_was_fixed: false,
            steps: 0,
            accepted: 0,
            mean: vec![0.0; size],
            scatter: Matrix::zeros(size),
        }
    }
}

impl Proposal for AdaptiveMetropolis {
    fn propose(&mut self, from: &[f64], to: &mut [f64], stream: &mut Stream) -> f64 {
        self.last_was_fixed = stream.uniform() < DELTA;
        let (shape, length) = if self.last_was_fixed { (&self.fixed, 1.0) } else { (&self.learnt, self.length.get()) };
        to.copy_from_slice(from);
        shape.displace(to, stream.normals(length));
        0.0
    }

    fn learn(&mut self, step: Step) {
        if !self.last_was_fixed {
            self.length.update(step.probability);
        }
        self.steps += 1;
        self.accepted += usize::from(step.accepted);
        let (size, count) = (self.mean.len(), self.steps as f64);
        let offset = along(if step.accepted { step.to } else { step.from }, -1.0, &self.mean);
        self.mean = along(&self.mean, 1.0 / count, &offset);
        self.scatter.add_outer(1.0 - 1.0 / count, &offset, &offset);
        if self.steps.is_multiple_of(25) && self.accepted >= 10 + 2 * size * size {
            self.learnt = Ellipsoid::from_covariance(&Matrix::from_fn(size, |i, j| self.scatter[(i, j)] / count));
        }
    }
}
