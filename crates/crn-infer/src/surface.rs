//! What the optimisers and samplers see of a problem: a log-density over unconstrained coordinates.

use crate::differences::central_differences;
use crate::parallel::map_in_parallel;

/// The farthest that one step of a search moves any coordinate: a factor of e in a rate.
pub(crate) const LONGEST_STEP: f64 = 1.0;
/// A log-density that is lower than the highest by more than this is taken to hold no mass.
pub(crate) const NEGLIGIBLE: f64 = 12.0;

pub(crate) trait Surface: Sync {
    /// The log-density at `position`, or its estimate from `seed`. It is -∞ at a rejected point, and never NaN.
    fn sample(&self, position: &[f64], seed: u64) -> LogDensity;

    /// The same where the [`weight`](Self::weight) of the position is known.
    fn sample_at_weight(&self, position: &[f64], _weight: f64, seed: u64) -> LogDensity {
        self.sample(position, seed)
    }

    /// Whether [`gradient`](Self::gradient) is exact, and so costs only a few evaluations.
    fn has_gradient(&self) -> bool {
        false
    }

    /// The log-density, and its gradient unless the point is rejected.
    fn gradient(&self, position: &[f64], gradient: &mut [f64]) -> LogDensity {
        self.differenced_gradient(position, gradient)
    }

    fn differenced_gradient(&self, position: &[f64], gradient: &mut [f64]) -> LogDensity {
        let logp = self.sample(position, 0);
        if logp.total.is_finite() {
            central_differences(&|near| self.logp(near), (position, logp.total), &|_| 1e-4, gradient);
        }
        logp.with_finite(gradient)
    }

    /// The coordinates in which the surface has steps, in order.
    fn steps(&self) -> Vec<usize> {
        Vec::new()
    }

    /// Whether the run has been cancelled. Every point is rejected from then on.
    fn halted(&self) -> bool;

    /// The part of the log-density that needs no likelihood.
    fn weight(&self, _position: &[f64]) -> f64 {
        0.0
    }

    /// The log-density with the noise, if there is any, held still.
    fn logp(&self, position: &[f64]) -> f64 {
        self.sample(position, 0).total
    }

    fn logps(&self, positions: &[Vec<f64>]) -> Vec<f64> {
        map_in_parallel(positions, |position| self.logp(position))
    }

    fn point(&self, position: Vec<f64>) -> Point {
        Point { logp: self.logp(&position), position }
    }

    fn points(&self, positions: Vec<Vec<f64>>) -> Vec<Point> {
        self.logps(&positions).into_iter().zip(positions).map(|(logp, position)| Point { position, logp }).collect()
    }
}

/// A surface plus a cheap function of the position.
pub(crate) struct Adjusted<'a> {
    inner: &'a dyn Surface,
    term: Box<Term<'a>>,
}

type Term<'a> = dyn Fn(&[f64]) -> f64 + Sync + 'a;

impl<'a> Adjusted<'a> {
    pub(crate) fn new(inner: &'a dyn Surface, term: impl Fn(&[f64]) -> f64 + Sync + 'a) -> Self {
        Self { inner, term: Box::new(term) }
    }
}

impl Surface for Adjusted<'_> {
    fn sample(&self, position: &[f64], seed: u64) -> LogDensity {
        let (logp, term) = (self.inner.sample(position, seed), (self.term)(position));
        if term.is_finite() { LogDensity { total: logp.total + term, ..logp } } else { LogDensity::REJECTED }
    }

    fn has_gradient(&self) -> bool {
        self.inner.has_gradient()
    }

    fn gradient(&self, position: &[f64], gradient: &mut [f64]) -> LogDensity {
        let (logp, term) = (self.inner.gradient(position, gradient), (self.term)(position));
        let mut slopes = vec![0.0; position.len()];
        central_differences(&self.term, (position, term), &|_| 1e-6, &mut slopes);
        gradient.iter_mut().zip(slopes).for_each(|(total, slope)| *total += slope);
        LogDensity { total: logp.total + term, ..logp }.with_finite(gradient)
    }

    fn steps(&self) -> Vec<usize> {
        self.inner.steps()
    }

    fn halted(&self) -> bool {
        self.inner.halted()
    }

    fn weight(&self, position: &[f64]) -> f64 {
        self.inner.weight(position) + (self.term)(position)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LogDensity {
    pub(crate) total: f64,
    /// The part of the total that the data give.
    pub(crate) log_likelihood: f64,
}

impl LogDensity {
    pub(crate) const REJECTED: Self = Self { total: f64::NEG_INFINITY, log_likelihood: f64::NEG_INFINITY };

    /// Rejects the point unless it and its gradient are finite.
    pub(crate) fn with_finite(self, gradient: &[f64]) -> Self {
        if gradient.iter().fold(self.total, |sum, slope| sum + slope).is_finite() { self } else { Self::REJECTED }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub(crate) position: Vec<f64>,
    pub(crate) logp: f64,
}

/// A surface given by a formula, for the tests of the algorithms.
#[cfg(test)]
pub(crate) struct Formula(pub(crate) fn(&[f64]) -> f64);

#[cfg(test)]
impl Surface for Formula {
    fn sample(&self, position: &[f64], _: u64) -> LogDensity {
        LogDensity { total: self.0(position), log_likelihood: self.0(position) }
    }

    fn halted(&self) -> bool {
        false
    }
}

/// Rosenbrock's curved valley, upside down. Its maximum is 0, at (1, 1).
#[cfg(test)]
pub(crate) const ROSENBROCK: Formula = Formula(|x| -100.0 * (x[1] - x[0] * x[0]).powi(2) - (1.0 - x[0]).powi(2));
