//! What the optimisers and samplers see of a problem: a height over unconstrained coordinates.

use rayon::prelude::*;

pub(crate) trait Surface: Sync {
    /// The log-density at `position`, or its estimate from `seed`. It is -∞ at a rejected point, and never NaN.
    fn sample(&self, position: &[f64], seed: u64) -> Height;

    /// The same where the [`weight`](Self::weight) of the position is known.
    fn sample_at_weight(&self, position: &[f64], _weight: f64, seed: u64) -> Height {
        self.sample(position, seed)
    }

    /// Whether the run has been called off. Every point is rejected from then on.
    fn halted(&self) -> bool;

    /// The part of the height that needs no likelihood.
    fn weight(&self, _position: &[f64]) -> f64 {
        0.0
    }

    /// The height with the noise, if there is any, held still.
    fn height(&self, position: &[f64]) -> f64 {
        self.sample(position, 0).total
    }

    fn heights(&self, positions: &[Vec<f64>]) -> Vec<f64> {
        positions.par_iter().map(|position| self.height(position)).collect()
    }

    fn point(&self, position: Vec<f64>) -> Point {
        Point { height: self.height(&position), position }
    }
}

/// A surface that falls away outside a box.
pub(crate) struct Fenced<'a> {
    pub(crate) inner: &'a dyn Surface,
    pub(crate) centre: &'a [f64],
    /// Half of the box's width in each coordinate.
    pub(crate) reach: Vec<f64>,
}

impl Surface for Fenced<'_> {
    fn sample(&self, position: &[f64], seed: u64) -> Height {
        let beyond = |((x, centre), reach): ((&f64, &f64), &f64)| ((x - centre).abs() - reach).max(0.0).powi(2);
        let fall: f64 = position.iter().zip(self.centre).zip(&self.reach).map(beyond).sum();
        let height = self.inner.sample(position, seed);
        Height { total: height.total - fall, ..height }
    }

    fn halted(&self) -> bool {
        self.inner.halted()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Height {
    pub(crate) total: f64,
    /// The part of the total that the data give.
    pub(crate) log_likelihood: f64,
}

impl Height {
    pub(crate) const REJECTED: Self = Self { total: f64::NEG_INFINITY, log_likelihood: f64::NEG_INFINITY };
}

#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub(crate) position: Vec<f64>,
    pub(crate) height: f64,
}

/// A surface given by a formula, for the tests of the algorithms.
#[cfg(test)]
pub(crate) struct Formula(pub(crate) fn(&[f64]) -> f64);

#[cfg(test)]
impl Surface for Formula {
    fn sample(&self, position: &[f64], _: u64) -> Height {
        Height { total: self.0(position), log_likelihood: self.0(position) }
    }

    fn halted(&self) -> bool {
        false
    }
}

/// Rosenbrock's curved valley, upside down. Its top is 0, at (1, 1).
#[cfg(test)]
pub(crate) const ROSENBROCK: Formula = Formula(|x| -100.0 * (x[1] - x[0] * x[0]).powi(2) - (1.0 - x[0]).powi(2));
