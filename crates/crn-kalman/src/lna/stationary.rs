//! The stationary distribution of the linear noise approximation: a stable rest point, and a Lyapunov equation about it.
//!
//! Conservation laws make the Jacobian A singular. With Π the orthogonal projector onto them, A − αΠ acts like A on every
//! change that reactions can make, and is regular, so no reduced coordinates are needed.

use std::sync::Arc;

use crn_linalg::{Resolvent, add_scaled, dot, multiply, symmetrise, transpose, unpack};
use crn_model::{Error, ErrorKind, Model, Monitor, Result};
use crn_numerics::ode::{Field, Solver, Tolerance};

use super::{Equations, Moments, Process};
use crate::gaussian::{Conservation, Gaussian};
use crate::tape::{Code, Tape};

const NEWTON_STEPS: usize = 30;

/// What the search for a stationary distribution compiles from a model.
#[derive(Clone, Debug)]
pub(super) struct StationaryCode {
    equations: Equations,
    drift: Arc<Code>,
    /// Π, or nothing without conservation laws.
    projector: Arc<[f64]>,
    is_linear: bool,
}

impl StationaryCode {
    pub(super) fn new(model: &Model) -> Self {
        let (process, n) = (Process::of(model), model.species().len());
        let mut basis: Vec<Vec<f64>> = Vec::new();
        for mut weights in Conservation::of(model).laws {
            basis.iter().for_each(|unit| add_scaled(-dot(unit, &weights), unit, &mut weights));
            let length = dot(&weights, &weights).sqrt();
            basis.push(weights.iter().map(|weight| weight / length).collect());
        }
        let entries = 0..if basis.is_empty() { 0 } else { n * n };
        let projector = entries.map(|k| basis.iter().map(|unit| unit[k / n] * unit[k % n]).sum()).collect();
        let (equations, drift) = (Equations::new(&process, 0), Code::new(&process.drift));
        Self { equations, drift, projector, is_linear: process.is_linear() }
    }
}

/// The workspace of the search.
#[derive(Clone, Debug)]
pub(super) struct Stationary {
    code: StationaryCode,
    moments: Moments,
    drift: Tape,
    solver: Solver,
    resolvent: Resolvent,
    state: Vec<f64>,
    slope: Vec<f64>,
    response: Vec<f64>,
    product: Vec<f64>,
}

impl Stationary {
    pub(super) fn new(code: &StationaryCode, monitor: &Monitor) -> Self {
        let zeros = vec![0.0; code.equations.state_len()];
        Self {
            code: code.clone(),
            moments: Moments::new(&code.equations),
            drift: Tape::new(&code.drift),
            solver: Solver::new(Tolerance { max_steps: 50_000, ..Tolerance::relative(1e-5) }, monitor),
            resolvent: Resolvent::default(),
            state: zeros.clone(),
            slope: zeros,
            response: Vec::new(),
            product: Vec::new(),
        }
    }

    /// Replaces `gaussian` by the stationary distribution that it leads to. It fixes the conserved totals, and picks
    /// among rest points.
    pub(super) fn solve(&mut self, parameters: &[f64], inputs: &[f64], gaussian: &mut Gaussian) -> Result<()> {
        let n = gaussian.mean.len();
        self.moments.bind(parameters, inputs);
        if !self.code.is_linear {
            self.drift.set_parameters(parameters);
            self.drift.set_inputs(inputs);
            self.solver.reset();
            if !self.solver.settle(&mut self.drift, &mut gaussian.mean) {
                return Err(refusal("its mean grows or cycles for ever"));
            }
        }
        self.state[..n].copy_from_slice(&gaussian.mean);
        let alpha = self.newton(n)?;
        let size = self.state[..n].iter().fold(1.0, |size, mean| mean.abs().max(size));
        if self.state[..n].iter().any(|&mean| mean < -1e-9 * size) {
            return Err(refusal("its mean comes to rest at a negative count"));
        }
        gaussian.mean.iter_mut().zip(&self.state).for_each(|(mean, rest)| *mean = rest.max(0.0));

        // A random total moves the rest point by R = (αΠ − A)⁻¹ αΠ, which adds R Σ Rᵀ.
        self.product.clear();
        self.product.resize(n * n, 0.0);
        if !self.code.projector.is_empty() && gaussian.covariance.iter().any(|&entry| entry != 0.0) {
            self.response.clear();
            self.response.extend(self.code.projector.iter().map(|entry| alpha * entry));
            self.resolvent.solve(0.0, &mut self.response);
            multiply(&self.response, &gaussian.covariance, n, &mut self.product);
            transpose(&mut self.product, n);
            multiply(&self.response, &self.product, n, &mut gaussian.covariance);
            self.product.copy_from_slice(&gaussian.covariance);
        }
        // With no covariance in the state, the slope of the covariance is the diffusion matrix.
        self.moments.derivative(&self.state, &mut self.slope);
        unpack(&self.slope[n..], n, &mut gaussian.covariance);
        self.resolvent.solve_lyapunov(0.0, &mut gaussian.covariance);
        add_scaled(1.0, &self.product, &mut gaussian.covariance);
        symmetrise(&mut gaussian.covariance, n);
        if gaussian.is_finite() { Ok(()) } else { Err(refusal("its variance is not finite")) }
    }

    /// Newton's method on the mean. It leaves A − αΠ factorised at the rest point, and returns α.
    fn newton(&mut self, n: usize) -> Result<f64> {
        for _ in 0..NEWTON_STEPS {
            let matrix = self.moments.drift_jacobian(&self.state);
            let largest = matrix.iter().fold(0.0, |largest, entry| entry.abs().max(largest));
            let alpha = if largest > 0.0 { largest } else { 1.0 };
            add_scaled(-alpha, &self.code.projector, matrix);
            if !self.resolvent.factor(matrix, n) || self.resolvent.abscissa() > -1e-13 * alpha {
                return Err(refusal("some count has nothing that pulls it back to one level"));
            }
            self.moments.derivative(&self.state, &mut self.slope);
            let step = &mut self.slope[..n];
            self.resolvent.solve(0.0, step);
            add_scaled(1.0, step, &mut self.state);
            // Rounding in the fast reactions limits how well the slowest mode can be placed.
            let enough = 1e-11_f64.max(1e-14 * alpha / -self.resolvent.abscissa());
            let size = self.state[..n].iter().fold(1e-3, |size, mean| mean.abs().max(size));
            if self.code.is_linear || step.iter().all(|step| step.abs() <= enough * size) {
                return Ok(alpha);
            }
        }
        Err(refusal("its mean approaches no stable rest point"))
    }
}

fn refusal(reason: &str) -> Error {
    Error::new(
        ErrorKind::Model,
        format!("the linear noise approximation has no stationary distribution here: {reason}"),
    )
    .with_help("check that every species is also removed, or give initial values instead of a stationary start")
}
