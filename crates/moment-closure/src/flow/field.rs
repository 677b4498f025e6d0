//! The moment equations as an ODE, which stops where its solution ceases to be the moments of counts.

use std::sync::Arc;

use crn_numerics::ode::Field;

use crate::equations::{CentralEquations, Expansion};
use crate::system::MomentSystem;

/// How far below zero a mean (in proportion to its conserved total) or a variance may stray by numerical error.
const SLACK: f64 = 1e-6;
/// A point this close to that limit, in proportion, is the solution arriving there and not a stray trial stage.
const ARRIVED: f64 = 1e-6;

/// Which equations are integrated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Equations {
    #[default]
    Closed,
    /// The linear noise approximation, which has only the means and the covariance.
    Linear,
}

/// A moment that no distribution of counts has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Violation {
    NegativeMean { species: usize },
    NegativeVariance { species: usize },
}

/// The state is a moment vector, optionally followed by the transition matrix, row by row.
#[derive(Clone, Debug)]
pub(super) struct MomentField {
    pub(super) system: Arc<MomentSystem>,
    pub(super) expansion: Expansion,
    pub(super) parameters: Vec<f64>,
    pub(super) offsets: Vec<f64>,
    pub(super) equations: Equations,
    /// Set once the solution has reached the edge of the valid moments. Every later evaluation then fails.
    pub(super) violation: Option<Violation>,
    pub(super) means: Vec<f64>,
    values: [Vec<f64>; 2],
}

impl MomentField {
    pub(super) fn new(system: &Arc<MomentSystem>) -> Self {
        let species = system.model.species().len();
        Self {
            expansion: system.expansion.clone(),
            parameters: Vec::new(),
            offsets: vec![0.0; species],
            equations: Equations::Closed,
            violation: None,
            means: vec![0.0; species],
            values: [system.equations.closed.tape.values(), system.linear.closed.tape.values()],
            system: Arc::clone(system),
        }
    }

    /// The number of moments in the state.
    pub(super) fn moments(&self) -> usize {
        match self.equations {
            Equations::Closed => self.system.basis.len(),
            Equations::Linear => self.system.basis.higher(),
        }
    }

    /// The right-hand side, wherever `y` is.
    pub(super) fn evaluate(&mut self, y: &[f64], slope: &mut [f64]) {
        let ((moments, transition), system) = (y.split_at(self.moments()), &*self.system);
        let (equations, values) = (select(system, self.equations), &mut self.values[self.equations as usize]);
        system.coordinates.expand_mean(&self.offsets, moments, &mut self.means);
        self.expansion.evaluate(&self.means, equations.closed.extra(values));
        let (rates, transition_rates) = slope.split_at_mut(moments.len());
        equations.rates(moments, values, rates);
        if !transition.is_empty() {
            equations.transition_rates(values, system.basis.variables, transition, transition_rates);
        }
    }

    pub(super) fn widen_moments(&self, sizes: &mut [f64]) {
        self.system.basis.widen(&mut sizes[..self.moments()]);
    }

    /// Writes the mean Jacobian of the drift at the last evaluation.
    pub(super) fn drift_jacobian(&self, jacobian: &mut [f64]) {
        let values = &self.values[self.equations as usize];
        select(&self.system, self.equations).drift_jacobian(values, self.system.basis.variables, jacobian);
    }

    /// Whether a mean or a variance in `moments` is negative by more than the slack.
    pub(super) fn is_outside(&mut self, moments: &[f64]) -> bool {
        self.system.coordinates.expand_mean(&self.offsets, moments, &mut self.means);
        self.worst_violation(moments, 1.0).is_some()
    }

    /// The worst violation at the last evaluation, with its depth in units of the slack, if that exceeds `beyond`.
    pub(super) fn worst_violation(&self, moments: &[f64], beyond: f64) -> Option<(Violation, f64)> {
        let (mut worst, mut depth) = (None, beyond);
        for (species, (&mean, offset)) in self.means.iter().zip(&self.offsets).enumerate() {
            let slack = SLACK * (1.0 + offset.abs());
            if -mean > depth * slack {
                (worst, depth) = (Some(Violation::NegativeMean { species }), -mean / slack);
            }
        }
        for (i, &species) in self.system.coordinates.kept.iter().enumerate() {
            let variance = moments[self.system.basis.variance(i)];
            if -variance > depth * SLACK {
                (worst, depth) = (Some(Violation::NegativeVariance { species }), -variance / SLACK);
            }
        }
        worst.map(|violation| (violation, depth))
    }
}

fn select(system: &MomentSystem, equations: Equations) -> &CentralEquations {
    match equations {
        Equations::Closed => &system.equations,
        Equations::Linear => &system.linear,
    }
}

impl Field for MomentField {
    /// Beyond the valid moments the closed equations give NaN. The solver then closes in on the moment of the
    /// breakdown, so it is found wherever the output times lie.
    fn derivative(&mut self, y: &[f64], slope: &mut [f64]) {
        self.evaluate(y, slope);
        if self.equations == Equations::Linear {
            return;
        }
        let outside = self.worst_violation(y, 1.0);
        if let Some((violation, _)) = outside.filter(|&(_, depth)| depth < 1.0 + ARRIVED) {
            self.violation.get_or_insert(violation);
        }
        // A rate that reads no species would stay finite at a NaN point, and hide the failure of an earlier stage.
        if outside.is_some() || self.violation.is_some() || y.iter().any(|entry| entry.is_nan()) {
            slope.fill(f64::NAN);
        }
    }
}
