//! The operations of the restarting filter, for one cell.
//!
//! Between rows the mean follows the rate equations and the covariance their linearisation. At a row both are updated,
//! and the posterior mean becomes the new point of linearisation (Fearnhead, Giagos and Sherlock 2014, as Folia and
//! Rattray 2017 describe it in their section 3).

use std::sync::Arc;

use crn_linalg::packed_len;
use crn_model::engine::{Origin, Step};
use crn_model::{Monitor, Result};
use crn_numerics::ode::Tolerance;

use super::constraints::Constraints;
use crate::filter::{Findings, Integrator, Pass, Recursion};
use crate::gaussian::Gaussian;
use crate::lna::{Design, InitialGaussian, Intervener, Moments, Readout, SensitivityEquations, Slopes};

/// A forward pass that is made of the operations of [`Restarting`].
pub type Algorithm = fn(&mut Restarting, &mut Pass) -> Result<()>;

/// The mean and the covariance of one cell's species and sums.
#[derive(Clone, Debug)]
pub struct Restarting {
    design: Arc<Design>,
    algorithm: Algorithm,
    initial: InitialGaussian,
    moments: Moments,
    integrator: Integrator,
    intervener: Intervener,
    readout: Readout,
    constraints: Constraints<f64>,
    /// The mean, the packed covariance and, for a smoother, the covariance with the state before the step.
    state: Vec<f64>,
    /// The sums that the last step ended.
    ended: Vec<usize>,
}

impl Restarting {
    /// A filter without parameters, which can make links for a smoother if `linked`.
    pub(super) fn new(
        design: &Arc<Design>,
        algorithm: Algorithm,
        tolerance: Tolerance,
        stationary: bool,
        linked: bool,
        monitor: &Monitor,
    ) -> Self {
        let equations = if linked { design.linked() } else { &design.equations };
        Self {
            design: design.clone(),
            algorithm,
            initial: InitialGaussian::new(design, stationary, monitor),
            moments: Moments::new(equations),
            integrator: Integrator::new(design, tolerance, monitor),
            intervener: Intervener::new(&design.model),
            readout: Readout::new(&design.readout),
            constraints: Constraints::new(design),
            state: vec![0.0; equations.state_len()],
            ended: Vec::new(),
        }
    }

    /// The distribution of the species at `origin`.
    pub(super) fn prior(&mut self, origin: &Origin) -> Result<&Gaussian> {
        self.initial.at(self.integrator.parameters(), origin)
    }

    /// Gives the species their distribution at `origin`, sets every sum to zero, and forgets any earlier cell.
    pub fn start_from_prior(&mut self, origin: &Origin) -> Result<()> {
        self.constraints.load(self.initial.at(self.integrator.parameters(), origin)?, 0, &mut self.state);
        self.integrator.solver.reset();
        self.ended.clear();
        Ok(())
    }

    /// Moves the mean and the covariance to the end of `step`, and through its interventions.
    pub fn solve_moment_equations(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        let n = self.design.variables();
        let cross = n + packed_len(n);
        if let Some(link) = &mut findings.link {
            self.belief(&mut link.earlier);
            self.state[cross..].copy_from_slice(&link.earlier.covariance);
        }
        for sum in self.ended.drain(..) {
            self.constraints.reset(sum, 1.0, &mut self.state);
            self.state[cross..].iter_mut().skip(sum).step_by(n).for_each(|entry| *entry = 0.0);
        }
        if step.duration > 0.0 {
            self.integrator.bind(step.held, |parameters, inputs| self.moments.bind(parameters, inputs))?;
            self.integrator.advance(&mut self.moments, &mut self.state, step, findings)?;
            findings.repaired_covariances += usize::from(self.constraints.repair(&mut self.state));
        }
        if !step.interventions.is_empty() {
            self.intervener.apply(self.integrator.parameters(), step, &mut self.state, n)?;
        }
        if let Some(link) = &mut findings.link {
            self.belief(&mut link.predicted);
            self.state[cross..].clone_into(&mut link.cross);
        }
        Ok(())
    }

    /// Works out the joint distribution of the measurements of `step` with the state.
    pub fn predict_measurements(&mut self, step: &Step) -> Result<()> {
        self.readout.predict(step, &self.state)
    }

    /// The Kalman update by the measurements that were predicted. Returns their log density.
    pub fn condition(&mut self, step: &Step, findings: &mut Findings) -> Result<f64> {
        let (mean, triangle) = self.state.split_at_mut(self.design.variables());
        findings.condition(&self.design.model, step, &mut self.readout, mean, triangle)
    }

    /// Sets negative means to zero within the conservation laws, unless `step` measured only streams.
    pub fn clamp_means(&mut self, step: &Step, findings: &mut Findings) {
        if step.measurements.iter().any(|measurement| !self.design.is_stream(measurement.observation)) {
            findings.repaired_means += usize::from(self.constraints.clamp(1.0, &mut self.state));
        }
    }

    /// Zeroes the sums whose windows `step` opens, after moving those with `lags` back by a period.
    ///
    /// That takes effect as the next step begins, so a smoother sees them.
    pub fn reset_sums(&mut self, step: &Step) {
        self.ended.extend(step.resets.iter().filter_map(|&k| self.design.sums[k]));
    }
}

impl Recursion for Restarting {
    fn set_parameters(&mut self, parameters: &[f64]) {
        self.integrator.set_parameters(parameters);
        self.readout.set_parameters(parameters);
    }

    fn forward(&mut self, pass: &mut Pass) -> Result<()> {
        (self.algorithm)(self, pass)
    }

    fn belief(&self, belief: &mut Gaussian) {
        belief.unpack(&self.state, self.design.variables());
    }

    fn state(&mut self) -> &mut [f64] {
        self.ended.drain(..).for_each(|sum| self.constraints.reset(sum, 1.0, &mut self.state));
        &mut self.state
    }

    fn sensitivity_equations(&self) -> Option<Box<dyn SensitivityEquations>> {
        Some(Box::new(Slopes::new(&self.design.equations)))
    }

    fn clone_box(&self) -> Box<dyn Recursion> {
        Box::new(self.clone())
    }
}
