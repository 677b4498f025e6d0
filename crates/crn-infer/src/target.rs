//! The caller's likelihood as a surface: transformed, weighted by the priors, counted, and proof against failures.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};

use crn_model::{Error, ErrorKind, Result};

use crate::findings::{Finding, FindingKind};
use crate::fit::Fit;
use crate::fitted::Evaluations;
use crate::objective::{Objective, Query};
use crate::optimise::change_point::ChangePoint;
use crate::optimise::penalty::Penalty;
use crate::surface::{LogDensity, Point, Surface};
use crate::transform::Transform;
use crate::wording::figure;

/// One run of a fit.
pub(crate) struct Problem<'a> {
    pub(crate) fit: &'a Fit,
    pub(crate) transforms: Vec<Transform>,
    pub(crate) origin: Vec<f64>,
    /// Where the first search began, if this is a later one. Searching again does not relax the penalty.
    pub(crate) anchor: Option<Vec<f64>>,
    pub(crate) objective: &'a dyn Objective,
    pub(crate) change_points: Vec<ChangePoint>,
    total: AtomicUsize,
    impossible: AtomicUsize,
    failed: AtomicUsize,
    /// The failure nearest to the origin, with its distance: unlike the first, it does not depend on the threads.
    example: Mutex<Option<(f64, String)>>,
    cancelled: AtomicBool,
    fatal: OnceLock<Error>,
}

/// What is added to the log-likelihood.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Weight {
    None,
    Prior,
    PriorAndJacobian,
}

#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) problem: &'a Problem<'a>,
    pub(crate) weight: Weight,
    pub(crate) particles: Option<usize>,
}

impl<'a> Problem<'a> {
    pub(crate) fn new(fit: &'a Fit, objective: &'a dyn Objective) -> Self {
        let transforms: Vec<_> = fit.free.iter().map(|free| Transform::new(free.prior, free.start)).collect();
        Self {
            origin: fit.free.iter().zip(&transforms).map(|(free, map)| map.origin(free.prior, free.start)).collect(),
            anchor: None,
            change_points: ChangePoint::all(objective, &transforms),
            fit,
            transforms,
            objective,
            total: AtomicUsize::new(0),
            impossible: AtomicUsize::new(0),
            failed: AtomicUsize::new(0),
            example: Mutex::new(None),
            cancelled: AtomicBool::new(false),
            fatal: OnceLock::new(),
        }
    }

    /// The same problem under other transforms, starting from `mode`. Each one that differs is centred on the mode.
    pub(crate) fn remapped(&self, transforms: Vec<Transform>, mode: &[f64]) -> Self {
        let carry = |position: &[f64]| {
            (0..self.size()).map(|i| if transforms[i] == self.transforms[i] { position[i] } else { 0.0 }).collect()
        };
        let copy = |count: &AtomicUsize| AtomicUsize::new(count.load(Relaxed));
        Self {
            origin: carry(mode),
            anchor: Some(carry(self.anchor.as_ref().unwrap_or(&self.origin))),
            change_points: ChangePoint::all(self.objective, &transforms),
            transforms,
            total: copy(&self.total),
            impossible: copy(&self.impossible),
            failed: copy(&self.failed),
            example: Mutex::new(self.example.lock().unwrap_or_else(PoisonError::into_inner).clone()),
            ..Self::new(self.fit, self.objective)
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.transforms.len()
    }

    pub(crate) fn name(&self, index: usize) -> &str {
        &self.fit.free[index].name
    }

    pub(crate) fn values(&self, position: &[f64]) -> Vec<f64> {
        self.transforms.iter().zip(position).map(|(transform, &x)| transform.value(x)).collect()
    }

    /// A penalty from `anchor` on the parameters that can grow without bound.
    pub(crate) fn penalty(&self, anchor: &[f64]) -> Penalty {
        Penalty::new(anchor, |index| self.transforms[index].ends()[1] == f64::INFINITY)
    }

    /// A finding about the parameters at these places.
    pub(crate) fn finding(&self, kind: FindingKind, members: &[usize], message: String) -> Finding {
        Finding { kind, parameters: members.iter().map(|&index| self.name(index).to_owned()).collect(), message }
    }

    /// `a = 1, b = 2`, for messages.
    pub(crate) fn describe(&self, position: &[f64]) -> String {
        let pair = |(index, value)| format!("{} = {}", self.name(index), figure(value));
        self.values(position).into_iter().enumerate().map(pair).collect::<Vec<_>>().join(", ")
    }

    /// The evaluations that the budget still allows.
    pub(crate) fn remaining(&self) -> usize {
        self.fit.settings.budget.saturating_sub(self.total.load(Relaxed))
    }

    pub(crate) fn evaluations(&self) -> Evaluations {
        let example = self.example.lock().unwrap_or_else(PoisonError::into_inner);
        Evaluations {
            total: self.total.load(Relaxed),
            impossible: self.impossible.load(Relaxed),
            failed: self.failed.load(Relaxed),
            failed_in_chains: 0,
            example_failure: example.as_ref().map(|(_, text)| text.clone()),
        }
    }

    pub(crate) fn halted(&self) -> bool {
        self.cancelled.load(Relaxed) || self.fit.monitor.is_cancelled() || self.fatal.get().is_some()
    }

    pub(crate) fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// An error that no other parameter values could have avoided.
    pub(crate) fn fatal(&self) -> Option<Error> {
        self.fatal.get().cloned()
    }

    fn record(&self, position: &[f64], error: &Error) {
        match error.kind() {
            ErrorKind::Cancelled => self.cancel(),
            ErrorKind::Io | ErrorKind::Usage => drop(self.fatal.set(error.clone())),
            ErrorKind::Impossible => drop(self.impossible.fetch_add(1, Relaxed)),
            _ => {
                self.failed.fetch_add(1, Relaxed);
                let distance = position.iter().zip(&self.origin).map(|(x, origin)| (x - origin).powi(2)).sum();
                let candidate = (distance, format!("at {}: {error}", self.describe(position)));
                let mut example = self.example.lock().unwrap_or_else(PoisonError::into_inner);
                if example.as_ref().is_none_or(|example| candidate < *example) {
                    *example = Some(candidate);
                }
            }
        }
    }
}

impl Target<'_> {
    /// The log-density, or the reason why there is none. Either way the evaluation is counted.
    pub(crate) fn evaluate(&self, position: &[f64], seed: u64) -> Result<LogDensity> {
        self.evaluate_at_weight(position, self.weight(position), seed)
    }

    fn evaluate_at_weight(&self, position: &[f64], weight: f64, seed: u64) -> Result<LogDensity> {
        let problem = self.problem;
        if problem.halted() {
            return Err(Error::new(ErrorKind::Cancelled, "the fit was interrupted"));
        }
        let values = problem.values(position);
        if !weight.is_finite() {
            return Ok(LogDensity::REJECTED);
        }
        problem.total.fetch_add(1, Relaxed);
        problem.fit.progress.count();
        let query = Query { values: &values, seed: seed ^ problem.fit.settings.seed, particles: self.particles };
        let checked = problem.objective.log_likelihood(query).and_then(|value| match value {
            f64::NEG_INFINITY => Err(Error::new(ErrorKind::Impossible, "the likelihood is zero")),
            _ if value.is_finite() => Ok(LogDensity { total: value + weight, log_likelihood: value }),
            _ => Err(Error::new(ErrorKind::Numerical, format!("the log-likelihood is {value}"))),
        });
        checked.inspect_err(|error| problem.record(position, error))
    }

    /// A point with its log-density less the weights, which is the log-likelihood.
    pub(crate) fn unweighted(&self, point: &Point) -> Point {
        Point { position: point.position.clone(), logp: point.logp - self.weight(&point.position) }
    }

    /// What one parameter adds to the log-likelihood; -∞ where its value has overflowed or underflowed.
    pub(crate) fn log_weight(&self, index: usize, position: f64) -> f64 {
        let transform = self.problem.transforms[index];
        let value = transform.value(position);
        let prior = || self.problem.fit.free[index].prior.map_or(0.0, |prior| prior.log_density(value));
        match self.weight {
            _ if !value.is_finite() || position.abs() > 700.0 => f64::NEG_INFINITY,
            Weight::None => 0.0,
            Weight::Prior => prior(),
            Weight::PriorAndJacobian => prior() + transform.log_jacobian(position),
        }
    }
}

impl Surface for Target<'_> {
    fn weight(&self, position: &[f64]) -> f64 {
        position.iter().enumerate().map(|(index, &x)| self.log_weight(index, x)).sum()
    }

    fn sample(&self, position: &[f64], seed: u64) -> LogDensity {
        self.evaluate(position, seed).unwrap_or(LogDensity::REJECTED)
    }

    fn sample_at_weight(&self, position: &[f64], weight: f64, seed: u64) -> LogDensity {
        self.evaluate_at_weight(position, weight, seed).unwrap_or(LogDensity::REJECTED)
    }

    fn halted(&self) -> bool {
        self.problem.halted()
    }
}
