//! The caller's likelihood as a surface: transformed, weighted by the priors, counted, and proof against failures.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};

use crn_model::{Error, ErrorKind, Result};

use crate::findings::{Finding, FindingKind};
use crate::fit::Fit;
use crate::fitted::Evaluations;
use crate::matrix::along;
use crate::objective::{Objective, Query};
use crate::optimise::change_point::ChangePoint;
use crate::optimise::penalty::Penalty;
use crate::options::{Estimator, Sampler};
use crate::surface::{LogDensity, Point, Surface};
use crate::transform::Transform;
use crate::wording::figure;

/// Some values of the parameters, with the log-likelihood and its gradient there.
type KnownGradient = (Vec<f64>, f64, Vec<f64>);

/// One run of a fit.
pub(crate) struct Problem<'a> {
    pub(crate) fit: &'a Fit,
    pub(crate) transforms: Vec<Transform>,
    pub(crate) origin: Vec<f64>,
    /// Where the first search began, if this is a later one. Searching again does not relax the penalty.
    pub(crate) anchor: Option<Vec<f64>>,
    pub(crate) objective: &'a dyn Objective,
    pub(crate) change_points: Vec<ChangePoint>,
    /// The parameters in which the likelihood has steps that would stop the search. Chains and particles wander over them.
    pub(crate) steps: Vec<usize>,
    total: AtomicUsize,
    gradients: AtomicUsize,
    /// Whether the objective had an exact gradient at the first point that had a likelihood.
    has_gradient: OnceLock<bool>,
    /// The next stage of a search often begins where the last one ended.
    last_gradient: Mutex<Option<KnownGradient>>,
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
        let climbs = fit.settings.particles.is_none() && fit.settings.estimator != Estimator::Posterior;
        let steps: Vec<usize> = (0..fit.free.len()).filter(|&index| climbs && objective.has_steps(index)).collect();
        Self {
            origin: fit.free.iter().zip(&transforms).map(|(free, map)| map.origin(free.prior, free.start)).collect(),
            anchor: None,
            change_points: ChangePoint::all(objective, &transforms, &steps),
            steps,
            fit,
            transforms,
            objective,
            total: AtomicUsize::new(0),
            gradients: AtomicUsize::new(0),
            has_gradient: OnceLock::new(),
            last_gradient: Mutex::new(None),
            impossible: AtomicUsize::new(0),
            failed: AtomicUsize::new(0),
            example: Mutex::new(None),
            cancelled: AtomicBool::new(false),
            fatal: OnceLock::new(),
        }
    }

    /// The objective's gradient, which is not worked out twice in a row at one point.
    fn gradient(&self, query: Query, gradient: &mut [f64]) -> Result<Option<f64>> {
        let last = || self.last_gradient.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, value, known)) = last().as_ref().filter(|known| known.0 == query.values) {
            gradient.copy_from_slice(known);
            return Ok(Some(*value));
        }
        let value = self.objective.gradient(query, gradient)?;
        *last() = value.map(|value| (query.values.to_vec(), value, gradient.to_vec()));
        Ok(value)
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
            change_points: ChangePoint::all(self.objective, &transforms, &self.steps),
            transforms,
            total: copy(&self.total),
            gradients: copy(&self.gradients),
            has_gradient: self.has_gradient.clone(),
            impossible: copy(&self.impossible),
            failed: copy(&self.failed),
            example: Mutex::new(self.example.lock().unwrap_or_else(PoisonError::into_inner).clone()),
            ..Self::new(self.fit, self.objective)
        }
    }

    /// Whether the maximum of a particle likelihood is found by iterated filtering.
    pub(crate) fn iterates_filter(&self) -> bool {
        let settings = &self.fit.settings;
        let is_perturbed = |index: usize| self.objective.perturbations(index).is_some();
        settings.particles.is_some() && settings.estimator != Estimator::Posterior && (0..self.size()).all(is_perturbed)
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

    /// Counts the evaluations of a pilot as its own.
    pub(crate) fn add_evaluations(&self, pilot: &Problem) {
        self.total.fetch_add(pilot.total.load(Relaxed), Relaxed);
        self.gradients.fetch_add(pilot.gradients.load(Relaxed), Relaxed);
    }

    pub(crate) fn evaluations(&self) -> Evaluations {
        let example = self.example.lock().unwrap_or_else(PoisonError::into_inner);
        Evaluations {
            total: self.total.load(Relaxed),
            gradients: self.gradients.load(Relaxed),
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
        self.count(position, weight, seed, |query| self.problem.objective.log_likelihood(query))
    }

    /// Finds out, once, whether the objective has an exact gradient. It must agree with a difference, since a caller who
    /// adds a term to a likelihood may pass its gradient on unchanged.
    pub(crate) fn try_gradient(&self, position: &[f64]) {
        const STEP: f64 = 1e-3;
        let (problem, mut gradient) = (self.problem, vec![0.0; position.len()]);
        let query = Query { values: &problem.values(position), seed: problem.fit.settings.seed, particles: None };
        // A search takes one difference for each parameter, and NUTS takes two.
        let differences = position.len() * if problem.fit.settings.sampler == Some(Sampler::Nuts) { 2 } else { 1 };
        let pays = problem.has_gradient.get().is_none() && problem.objective.gradient_cost() < 1.0 + differences as f64;
        let Some(Ok(Some(value))) = pays.then(|| problem.gradient(query, &mut gradient)) else {
            _ = problem.has_gradient.set(false);
            return;
        };
        let direction: Vec<f64> = (0..position.len()).map(|i| 1.0 / (1.0 + 0.37 * (i % 7) as f64)).collect();
        let terms = (0..position.len())
            .map(|i| direction[i] * gradient[i] * problem.transforms[i].log_jacobian(position[i]).exp());
        let [ahead, behind] =
            [STEP, -STEP].map(|step| self.sample(&along(position, step, &direction), 0).log_likelihood);
        let error = (terms.clone().sum::<f64>() - (ahead - behind) / (2.0 * STEP)).abs();
        // The difference itself is off by the third derivative, which is taken to be of the order of the second.
        let bend = (ahead + behind - 2.0 * value).abs();
        _ = problem.has_gradient.set(error < 0.01 + 3.0 * bend + 1e-3 * terms.map(f64::abs).sum::<f64>());
    }

    /// Makes one call of the objective, and records how it went.
    pub(crate) fn count(
        &self,
        position: &[f64],
        weight: f64,
        seed: u64,
        call: impl FnOnce(Query) -> Result<f64>,
    ) -> Result<LogDensity> {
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
        let checked = call(query).and_then(|value| match value {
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

    fn has_gradient(&self) -> bool {
        self.problem.has_gradient.get() == Some(&true)
    }

    fn gradient(&self, position: &[f64], gradient: &mut [f64]) -> LogDensity {
        let (problem, mut is_exact) = (self.problem, self.has_gradient());
        if is_exact {
            let call = |query: Query| {
                problem.gradients.fetch_add(1, Relaxed);
                let value = problem.gradient(query, gradient)?;
                is_exact = value.is_some() && gradient.iter().all(|slope| slope.is_finite());
                Ok(value.unwrap_or(0.0))
            };
            let Ok(logp) = self.count(position, self.weight(position), 0, call) else { return LogDensity::REJECTED };
            for (index, (slope, &x)) in gradient.iter_mut().zip(position).enumerate() {
                let weight = (self.log_weight(index, x + 1e-6) - self.log_weight(index, x - 1e-6)) / 2e-6;
                *slope = *slope * problem.transforms[index].log_jacobian(x).exp() + weight;
            }
            if is_exact {
                return logp.with_finite(gradient);
            }
        }
        self.differenced_gradient(position, gradient)
    }

    fn steps(&self) -> Vec<usize> {
        self.problem.steps.clone()
    }

    fn halted(&self) -> bool {
        self.problem.halted()
    }
}
