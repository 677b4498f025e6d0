//! The continuous-discrete Kalman filter on the restarting linear noise approximation.
//!
//! Between rows the mean follows the rate equations and the covariance their linearisation. At a row both are updated,
//! and the posterior mean becomes the new point of linearisation (Fearnhead, Giagos and Sherlock 2014, as Folia and
//! Rattray 2017 describe it in their section 3).

use std::sync::Arc;

use crn_model::Result;
use crn_model::engine::{Origin, Step};

use super::keeper::Keeper;
use super::{Design, Moments, Readout, Start};
use crate::filter::{Findings, Link, Recursion, breakdown};
use crate::gaussian::Gaussian;
use crate::linalg::{packed_len, unpack};
use crate::ode::{Solver, Tolerance};

/// The filter for one cell.
#[derive(Clone, Debug)]
pub struct Restarting {
    design: Arc<Design>,
    parameters: Vec<f64>,
    start: Start,
    moments: Moments,
    /// The inputs that `moments` is bound to, if `bound`.
    inputs: Vec<f64>,
    bound: bool,
    solver: Solver,
    readout: Readout,
    keeper: Keeper<f64>,
    /// The mean, the packed covariance and, for a smoother, the covariance with the state before the step.
    state: Vec<f64>,
    /// The sums that the last step ended. They are zeroed as the next begins, so that a smoother sees their values.
    ended: Vec<usize>,
}

impl Restarting {
    /// A filter that can make [`Link`]s if `linked`.
    pub fn new(design: &Arc<Design>, start: Start, parameters: &[f64], tolerance: Tolerance, linked: bool) -> Self {
        let equations = if linked { design.linked() } else { &design.equations };
        let mut filter = Self {
            design: design.clone(),
            parameters: Vec::new(),
            start,
            moments: Moments::new(equations),
            inputs: Vec::new(),
            bound: false,
            solver: Solver::new(tolerance),
            readout: Readout::new(&design.readout),
            keeper: Keeper::new(design),
            state: vec![0.0; equations.state_len()],
            ended: Vec::new(),
        };
        filter.set_parameters(parameters);
        filter
    }

    /// The initial law at `origin`.
    pub(super) fn initial_law(&mut self, origin: &Origin) -> Result<&Gaussian> {
        self.start.law(&self.parameters, origin)
    }
}

impl Recursion for Restarting {
    fn set_parameters(&mut self, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.readout.set_parameters(parameters);
        self.bound = false;
    }

    fn start(&mut self, origin: &Origin) -> Result<()> {
        self.keeper.load(self.start.law(&self.parameters, origin)?, 0, &mut self.state);
        self.solver.reset();
        self.ended.clear();
        Ok(())
    }

    fn predict(&mut self, step: &Step, findings: &mut Findings, mut link: Option<&mut Link>) -> Result<()> {
        let n = self.design.variables();
        let cross = n + packed_len(n);
        if let Some(link) = &mut link {
            self.belief(&mut link.earlier);
            self.state[cross..].copy_from_slice(&link.earlier.covariance);
        }
        for sum in self.ended.drain(..) {
            self.keeper.reset(sum, 1.0, &mut self.state);
            self.state[cross..].iter_mut().skip(sum).step_by(n).for_each(|entry| *entry = 0.0);
        }
        self.ended.extend(step.resets.iter().filter_map(|&k| self.design.sums[k]));
        if step.duration > 0.0 {
            if !self.bound || self.inputs != step.held {
                self.design.check_rates(&self.parameters, step.held)?;
                self.moments.bind(&self.parameters, step.held);
                step.held.clone_into(&mut self.inputs);
                self.bound = true;
            }
            let before = self.solver.statistics().stiff_steps;
            if let Err(failure) = self.solver.advance(&mut self.moments, &mut self.state, step.duration) {
                return Err(breakdown(&self.design.model, &self.parameters, step, &self.state, failure));
            }
            findings.stiff |= self.solver.statistics().stiff_steps > before;
            findings.repaired_covariances += usize::from(self.keeper.repair(&mut self.state));
        }
        if let Some(link) = link {
            self.belief(&mut link.predicted);
            self.state[cross..].clone_into(&mut link.cross);
        }
        Ok(())
    }

    fn update(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        let n = self.design.variables();
        self.readout.predict(step, &self.state)?;
        let (mean, triangle) = self.state.split_at_mut(n);
        findings.condition(&self.design.model, step, &mut self.readout.update, mean, triangle)?;
        if step.measurements.iter().any(|measurement| !self.design.is_stream(measurement.observation)) {
            findings.repaired_means += usize::from(self.keeper.clamp(1.0, &mut self.state));
        }
        Ok(())
    }

    fn belief(&self, belief: &mut Gaussian) {
        let n = self.design.variables();
        self.state[..n].clone_into(&mut belief.mean);
        belief.covariance.resize(n * n, 0.0);
        unpack(&self.state[n..], n, &mut belief.covariance);
    }
}
