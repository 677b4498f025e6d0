//! The Kalman filter linearised about the solution of the rate equations.
//!
//! This is equation (S33) of D'Ambrosio et al. Each increment of a stream is taken in as one Gaussian measurement,
//! which is the model's own law for it. That tends to the printed differential form as the rows draw closer, and unlike
//! it does not turn stiff when the noise is small. Events are taken in by [`KalmanBucy`].

use std::sync::Arc;

use crn_model::engine::{Origin, Step, normal_quantile};
use crn_model::{Model, ObservationKind, Result};
use crn_numerics::filter::{Findings, Link, Recursion, breakdown};
use crn_numerics::gaussian::{Conservation, Gaussian, Repair};
use crn_numerics::linalg::{pack, packed, packed_len, unpack};
use crn_numerics::lna::{Design, Equations, Moments, Process, Readout, ReadoutCode, Start};
use crn_numerics::ode::{Solver, Tolerance};

use crate::Linearisation;
use crate::intensity::Intensity;
use crate::kalman_bucy::KalmanBucy;

/// Where the parts of the state lie. It holds the path, the packed covariance, the estimate's deviation from the path,
/// and last the integral of the rate of events.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub(crate) species: usize,
    /// The species, and for a smoother a copy of them that stays as they were when the step began.
    pub(crate) variables: usize,
}

impl Layout {
    pub(crate) fn deviation(self) -> usize {
        self.variables + packed_len(self.variables)
    }

    pub(crate) fn exposure(self) -> usize {
        self.deviation() + self.variables
    }

    /// Writes the estimated mean, and then the packed covariance.
    pub(crate) fn estimate(self, state: &[f64], estimate: &mut Vec<f64>) {
        state[..self.deviation()].clone_into(estimate);
        estimate.iter_mut().zip(&state[self.deviation()..self.exposure()]).for_each(|(mean, by)| *mean += by);
    }
}

/// What the filter compiles from a model.
#[derive(Debug)]
pub(crate) struct PathCode {
    layout: Layout,
    equations: Equations,
    readout: ReadoutCode,
    intensity: Intensity,
}

impl PathCode {
    pub(crate) fn new(model: &Model, linked: bool) -> Self {
        let species = model.species().len();
        let variables = if linked { 2 * species } else { species };
        let mut process = Process::of(model).with_rectified_noise();
        process.drift.resize(variables, 0.0.into());
        Self {
            layout: Layout { species, variables },
            equations: Equations::new(&process, 1),
            readout: ReadoutCode::new(model, variables, &[]),
            intensity: Intensity::new(model, Layout { species, variables }),
        }
    }
}

/// The filter for one cell.
#[derive(Clone, Debug)]
pub(crate) struct Linearised {
    design: Arc<Design>,
    layout: Layout,
    linearisation: Linearisation,
    parameters: Vec<f64>,
    start: Start,
    system: KalmanBucy,
    /// The inputs that `system` is bound to, if `bound`.
    inputs: Vec<f64>,
    bound: bool,
    solver: Solver,
    readout: Readout,
    conservation: Conservation,
    repair: Repair,
    state: Vec<f64>,
    scratch: Vec<f64>,
    /// The count of each species that is observed through events.
    counts: Vec<(usize, i64)>,
    /// The expected number of events since the last one.
    expected: f64,
}

impl Linearised {
    pub(crate) fn new(
        design: &Arc<Design>,
        code: &PathCode,
        linearisation: Linearisation,
        parameters: &[f64],
        tolerance: Tolerance,
    ) -> Self {
        let mut filter = Self {
            design: design.clone(),
            layout: code.layout,
            linearisation,
            parameters: Vec::new(),
            start: Start::new(design),
            system: KalmanBucy::new(&design.model, code.layout, Moments::new(&code.equations), code.intensity.clone()),
            inputs: Vec::new(),
            bound: false,
            // The gain is a ratio of variances, which needs their leading digits even where the path nears zero.
            solver: Solver::new(Tolerance { absolute: 1e-3 * tolerance.absolute, ..tolerance }),
            readout: Readout::new(&code.readout),
            conservation: design.conservation(),
            repair: Repair::default(),
            state: vec![0.0; code.layout.exposure() + 1],
            scratch: Vec::new(),
            counts: Vec::new(),
            expected: 0.0,
        };
        filter.set_parameters(parameters);
        filter
    }

    fn flow(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        if !self.bound || self.inputs != step.held {
            self.design.check_rates(&self.parameters, step.held)?;
            self.system.bind(&self.parameters, step.held);
            step.held.clone_into(&mut self.inputs);
            self.bound = true;
        }
        let (before, last) = (self.solver.statistics().stiff_steps, self.layout.exposure());
        self.state[last] = 0.0;
        let outcome = if step.watched {
            self.solver.advance(&mut self.system, &mut self.state, step.duration)
        } else {
            self.solver.advance(&mut self.system.moments, &mut self.state[..last], step.duration)
        };
        outcome.map_err(|failure| breakdown(&self.design.model, &self.parameters, step, &self.state, failure))?;
        findings.stiff |= self.solver.statistics().stiff_steps > before;
        findings.log_likelihood -= self.state[last];
        self.expected += self.state[last];

        let n = self.layout.variables;
        self.scratch.resize(n * n, 0.0);
        unpack(&self.state[n..], n, &mut self.scratch);
        findings.repaired_covariances += usize::from(self.repair.apply(&mut self.scratch, n));
        pack(&self.scratch, n, &mut self.state[n..]);
        Ok(())
    }

    fn jump(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        let model = &self.design.model;
        findings.log_likelihood += self.system.jump(model, step, &mut self.state)?.ln();
        for (species, count) in &mut self.counts {
            *count += step.jump.iter().find(|change| change.0 == *species).map_or(0, |change| change.1);
        }
        // Measured in expected events, the waiting time is a standard exponential.
        let survival = (-std::mem::take(&mut self.expected)).exp().clamp(1e-300, 1.0 - 1e-16);
        findings.innovations.push(model.observations().len(), normal_quantile(survival));
        Ok(())
    }

    /// Removes what rounding has left of any doubt about the observed counts.
    fn pin_counts(&mut self) {
        let (n, deviation) = (self.layout.variables, self.layout.deviation());
        for &(species, count) in &self.counts {
            self.state[deviation + species] = count as f64 - self.state[species];
            (0..n).for_each(|other| self.state[n + packed(species, other)] = 0.0);
        }
    }

    /// Makes the copies equal to the species.
    fn copy_species(&mut self) {
        let Layout { species, variables: n } = self.layout;
        for first in [0, self.layout.deviation()] {
            self.state.copy_within(first..first + species, first + species);
        }
        for i in species..n {
            (0..=i).for_each(|j| self.state[n + packed(i, j)] = self.state[n + packed(i - species, j % species)]);
        }
    }

    /// The law of the species (`first` = 0) or of their copies.
    fn marginal(&self, first: usize, law: &mut Gaussian) {
        let (range, deviation) = (first..first + self.layout.species, self.layout.deviation());
        law.mean.clear();
        law.mean.extend(range.clone().map(|i| self.state[i] + self.state[deviation + i]));
        self.block(first, first, &mut law.covariance);
    }

    fn block(&self, row: usize, column: usize, block: &mut Vec<f64>) {
        let Layout { species, variables: n } = self.layout;
        block.clear();
        for i in row..row + species {
            block.extend((column..column + species).map(|j| self.state[n + packed(i, j)]));
        }
    }

    /// Starts the path again from the estimate.
    fn restart(&mut self, findings: &mut Findings) {
        let (species, deviation) = (self.layout.species, self.layout.deviation());
        for i in 0..species {
            self.state[i] += std::mem::take(&mut self.state[deviation + i]);
        }
        findings.repaired_means += usize::from(self.state[..species].iter().any(|&mean| mean < -1e-6));
        self.conservation.clamp_except(&mut self.state[..species], |i| self.counts.iter().any(|count| count.0 == i));
    }
}

impl Recursion for Linearised {
    fn set_parameters(&mut self, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.readout.set_parameters(parameters);
        self.bound = false;
    }

    fn start(&mut self, origin: &Origin) -> Result<()> {
        let (law, Layout { species, variables }) = (self.start.law(&self.parameters, origin)?, self.layout);
        self.state.fill(0.0);
        self.state[..species].copy_from_slice(&law.mean);
        pack(&law.covariance, species, &mut self.state[variables..]);
        self.counts.clone_from(&origin.counts);
        self.pin_counts();
        self.expected = 0.0;
        self.solver.reset();
        Ok(())
    }

    fn predict(&mut self, step: &Step, findings: &mut Findings, link: Option<&mut Link>) -> Result<()> {
        if link.is_some() {
            self.copy_species();
        }
        if step.duration > 0.0 {
            self.flow(step, findings)?;
        }
        if !step.jump.is_empty() {
            self.jump(step, findings)?;
        }
        if step.watched {
            self.pin_counts();
        } else if step.duration > 0.0 {
            self.counts.clear();
        }
        if let Some(link) = link {
            self.marginal(self.layout.species, &mut link.earlier);
            self.marginal(0, &mut link.predicted);
            self.block(self.layout.species, 0, &mut link.cross);
        }
        Ok(())
    }

    fn update(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        let (n, model) = (self.layout.variables, &self.design.model);
        if self.linearisation == Linearisation::Path {
            self.readout.predict(step, &self.state)?;
            self.readout.shift(&self.state[self.layout.deviation()..][..n]);
        } else {
            self.layout.estimate(&self.state, &mut self.scratch);
            self.readout.predict(step, &self.scratch)?;
        }
        let (triangle, deviation) = self.state[n..].split_at_mut(packed_len(n));
        findings.condition(model, step, &mut self.readout.update, &mut deviation[..n], triangle)?;
        let is_snapshot = |k: usize| model.observations()[k].kind() == ObservationKind::Snapshot;
        if self.linearisation == Linearisation::Estimate && step.measurements.iter().any(|m| is_snapshot(m.observation))
        {
            self.restart(findings);
        }
        Ok(())
    }

    fn belief(&self, belief: &mut Gaussian) {
        self.marginal(0, belief);
        self.counts.iter().for_each(|&(species, count)| belief.mean[species] = count as f64);
    }
}
