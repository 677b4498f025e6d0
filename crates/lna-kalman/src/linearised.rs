//! The Kalman filter linearised about the solution of the rate equations.
//!
//! This is equation (S33) of D'Ambrosio et al. Each increment of a stream is taken in as one Gaussian measurement,
//! which is the model's own distribution for it. That tends to the printed differential form as the rows draw closer,
//! and unlike it does not turn stiff when the noise is small. Events are taken in by [`KalmanBucy`].

use std::sync::Arc;

use crn_kalman::filter::{Findings, Integrator, Pass, Recursion};
use crn_kalman::gaussian::{Conservation, Gaussian, Repair};
use crn_kalman::lna::{
    Design, Equations, InitialGaussian, Intervener, Moments, Process, Readout, ReadoutCode, SensitivityEquations,
    Slopes,
};
use crn_linalg::{pack, packed, packed_len, unpack};
use crn_model::engine::{Origin, Step, normal_quantile};
use crn_model::{Model, Monitor, ObservationKind, Result};
use crn_numerics::ode::Tolerance;

use crate::intensity::Intensity;
use crate::kalman_bucy::KalmanBucy;
use crate::layout::Layout;

/// The point about which the rate laws and the signals are linearised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Linearisation {
    /// The latest estimate: the restarting filter for snapshots, and the extended Kalman filter for streams. Events
    /// are still taken in along the solution of the rate equations, which starts again at each snapshot.
    #[default]
    Estimate,
    /// The solution of the rate equations from the start, which the data never move: the linearised Kalman filter.
    Path,
}

crn_model::choices!(Linearisation, "linearisation", Estimate = "estimate", Path = "path");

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
            readout: ReadoutCode::new(model, variables, &[], true),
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
    initial: InitialGaussian,
    intervener: Intervener,
    system: KalmanBucy,
    integrator: Integrator,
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
        tolerance: Tolerance,
        monitor: &Monitor,
    ) -> Self {
        Self {
            design: design.clone(),
            layout: code.layout,
            linearisation,
            initial: InitialGaussian::new(design, false, monitor),
            intervener: Intervener::new(&design.model),
            system: KalmanBucy::new(&design.model, code.layout, Moments::new(&code.equations), code.intensity.clone()),
            // The gain is a ratio of variances, which needs their leading digits even where the path nears zero.
            integrator: Integrator::new(
                design,
                Tolerance { absolute: 1e-3 * tolerance.absolute, ..tolerance },
                monitor,
            ),
            readout: Readout::new(&code.readout),
            conservation: Conservation::of(&design.model),
            repair: Repair::default(),
            state: vec![0.0; code.layout.exposure() + 1],
            scratch: Vec::new(),
            counts: Vec::new(),
            expected: 0.0,
        }
    }

    fn flow(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        self.system.intensity.find_silent_sizes(step);
        let last = self.layout.exposure();
        if step.watched {
            self.integrator.advance(&mut self.system, &mut self.state, step, findings)?;
        } else {
            self.integrator.advance(&mut self.system.moments, &mut self.state[..last], step, findings)?;
        }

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

    /// Linearises the interventions at the path. The observed species enter with their counts, which are known.
    fn intervene(&mut self, step: &Step) -> Result<()> {
        let (deviation, last) = (self.layout.deviation(), self.layout.exposure());
        let shift = |state: &mut [f64], by: &[(usize, f64)], sign: f64| {
            by.iter().for_each(|&(i, by)| {
                (state[i], state[deviation + i]) = (state[i] + sign * by, state[deviation + i] - sign * by)
            });
        };
        let known: Vec<(usize, f64)> =
            self.counts.iter().map(|count| (count.0, self.state[deviation + count.0])).collect();
        shift(&mut self.state, &known, 1.0);
        self.intervener.apply(self.integrator.parameters(), step, &mut self.state[..last], self.layout.variables)?;
        shift(&mut self.state, &known, -1.0);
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

    /// The distribution of the species (`first` = 0) or of their copies.
    fn marginal(&self, first: usize, gaussian: &mut Gaussian) {
        let (range, deviation) = (first..first + self.layout.species, self.layout.deviation());
        gaussian.mean.clear();
        gaussian.mean.extend(range.clone().map(|i| self.state[i] + self.state[deviation + i]));
        self.block(first, first, &mut gaussian.covariance);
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

    fn start(&mut self, origin: &Origin) -> Result<()> {
        let (gaussian, Layout { species, variables }) =
            (self.initial.at(self.integrator.parameters(), origin)?, self.layout);
        self.state.fill(0.0);
        self.state[..species].copy_from_slice(&gaussian.mean);
        pack(&gaussian.covariance, species, &mut self.state[variables..]);
        self.counts.clone_from(&origin.counts);
        self.pin_counts();
        self.expected = 0.0;
        self.integrator.solver.reset();
        Ok(())
    }

    fn predict(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        if findings.link.is_some() {
            self.copy_species();
        }
        if step.duration > 0.0 || !step.jump.is_empty() {
            self.integrator.bind(step.held, |parameters, inputs| self.system.bind(parameters, inputs))?;
        }
        if step.duration > 0.0 {
            self.flow(step, findings)?;
        }
        let exposure = std::mem::take(&mut self.state[self.layout.exposure()]);
        findings.log_likelihood -= exposure;
        self.expected += exposure;
        if !step.jump.is_empty() {
            self.jump(step, findings)?;
        }
        if !step.interventions.is_empty() {
            self.intervene(step)?;
        }
        if step.watched {
            self.pin_counts();
        } else if step.duration > 0.0 {
            self.counts.clear();
        }
        if let Some(link) = &mut findings.link {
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
        findings.log_likelihood += findings.condition(model, step, &mut self.readout, &mut deviation[..n], triangle)?;
        let is_snapshot = |k: usize| model.observations()[k].kind() == ObservationKind::Snapshot;
        if self.linearisation == Linearisation::Estimate && step.measurements.iter().any(|m| is_snapshot(m.observation))
        {
            self.restart(findings);
        }
        Ok(())
    }
}

impl Recursion for Linearised {
    fn set_parameters(&mut self, parameters: &[f64]) {
        self.integrator.set_parameters(parameters);
        self.readout.set_parameters(parameters);
    }

    fn forward(&mut self, pass: &mut Pass) -> Result<()> {
        pass.origin.map_or(Ok(()), |origin| self.start(origin))?;
        while let Some(step) = pass.next_step() {
            self.predict(&step, pass.findings)?;
            if !step.measurements.is_empty() {
                self.update(&step, pass.findings)?;
            }
            pass.record(self, &step)?;
        }
        Ok(())
    }

    fn state(&mut self) -> &mut [f64] {
        &mut self.state
    }

    fn sensitivity_equations(&self) -> Option<Box<dyn SensitivityEquations>> {
        let (model, slopes) = (&self.design.model, Slopes::new(&self.system.moments.equations));
        let equations = KalmanBucy::new(model, self.layout, slopes, Intensity::new(model, self.layout));
        (!equations.intensity.has_bursts()).then(|| Box::new(equations) as _)
    }

    fn clone_box(&self) -> Box<dyn Recursion> {
        Box::new(self.clone())
    }

    fn belief(&self, belief: &mut Gaussian) {
        self.marginal(0, belief);
        self.counts.iter().for_each(|&(species, count)| belief.mean[species] = count as f64);
    }
}
