//! The two halves of a step: the moment equations (eq 51), and the update that stands in for Bayes's rule (eq 52).

use std::sync::Arc;

use crn_kalman::filter::{Findings, Link, Pass, Recursion, log_likelihood};
use crn_kalman::gaussian::Gaussian;
use crn_kalman::lna::{Intervener, Readout, SensitivityEquations};
use crn_model::engine::{Origin, Schedule, Step};
use crn_model::{Diagnostics, Monitor, Result};
use crn_numerics::ode::Tolerance;

use super::interval::RowInterval;
use super::repairs::{Fault, Repairs};
use super::smoothing::fill_link;
use super::start::InitialMoments;
use super::state::MomentState;
use crate::flow::{Equations, Flow, MomentSensitivities};
use crate::system::MomentSystem;
use crate::update::PolynomialUpdate;

/// A mean that is negative by less than this is numerical error.
const ROUNDING: f64 = 1e-6;

/// What a [`MomentFilter`] is run for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Filter,
    /// With no data to bring the moments back, a breakdown is refused.
    Solve,
    Stationary,
}

/// The filter for one cell.
#[derive(Clone, Debug)]
pub(crate) struct MomentFilter {
    system: Arc<MomentSystem>,
    purpose: Purpose,
    parameters: Vec<f64>,
    start: InitialMoments,
    flow: Flow,
    state: MomentState,
    interval: RowInterval,
    /// The intervals, counted from the start, in which the closure is known to break down.
    broken: Vec<usize>,
    /// Whether `broken` was found for the cell that is about to start.
    looked_ahead: bool,
    intervener: Intervener,
    readout: Readout,
    polynomial: PolynomialUpdate,
    repairs: Repairs,
    /// The mean and the packed covariance of all species.
    packed: Vec<f64>,
    candidate: Vec<f64>,
}

impl MomentFilter {
    pub(crate) fn new(system: &Arc<MomentSystem>, purpose: Purpose, tolerance: Tolerance, monitor: &Monitor) -> Self {
        Self {
            purpose,
            parameters: Vec::new(),
            start: InitialMoments::new(system, purpose == Purpose::Stationary || system.model.starts_stationary()),
            flow: Flow::new(system, tolerance, monitor),
            state: MomentState::new(system),
            interval: RowInterval::default(),
            broken: Vec::new(),
            looked_ahead: false,
            intervener: Intervener::new(&system.model),
            readout: Readout::new(&system.design.readout),
            polynomial: PolynomialUpdate::new(system),
            repairs: Repairs::new(system.options),
            packed: Vec::new(),
            candidate: vec![0.0; system.basis.len()],
            system: Arc::clone(system),
        }
    }

    /// Finds the intervals of `schedule` in which the closure breaks down, ahead of a run that reports between rows. That
    /// run then takes the linear equations from the beginning of each, and prints nothing from the way to a breakdown.
    pub(crate) fn find_breakdowns(&mut self, schedule: &Schedule, monitor: &Monitor) -> Result<()> {
        let stops_between_rows = schedule.steps().any(|step| !step.is_row && step.duration > 0.0);
        if stops_between_rows && self.system.options.repair && !self.system.is_first_order {
            log_likelihood(self, schedule, &mut Findings::default(), monitor)?;
            self.looked_ahead = true;
        }
        Ok(())
    }

    /// Moves the moments over `step`. If the closure breaks down, the interval so far is redone with the linear equations.
    fn advance(&mut self, step: &Step, linked: bool) -> Result<()> {
        if self.interval.is_empty() {
            self.interval.initial.clone_from(&self.state.moments);
            if self.broken.binary_search(&self.interval.index).is_ok() {
                self.repairs.record(Fault::Breakdown)?;
                self.interval.equations = Equations::Linear;
            }
        }
        self.interval.push(step);
        let Err(breakdown) = self.flow.advance(self.interval.equations, &mut self.state.moments, step, linked)? else {
            return Ok(());
        };
        if self.purpose != Purpose::Filter
            || !self.system.options.repair
            || self.interval.equations == Equations::Linear
        {
            return Err(breakdown.into_error(&self.system, step.time));
        }
        self.repairs.record(Fault::Breakdown)?;
        self.broken.insert(self.broken.partition_point(|&index| index < self.interval.index), self.interval.index);
        self.interval.equations = Equations::Linear;
        self.state.moments.copy_from_slice(&self.interval.initial);
        for step in self.interval.steps(step) {
            self.state.read(self.flow.offsets());
            let advanced = self.flow.advance(Equations::Linear, &mut self.state.moments, &step, linked)?;
            advanced.map_err(|breakdown| breakdown.into_error(&self.system, step.time))?;
        }
        Ok(())
    }

    /// Brings the distribution of all species up to date with the moments.
    fn read(&mut self) -> Result<()> {
        if self.state.read(self.flow.offsets()) {
            self.repairs.record(Fault::Covariance)?;
        }
        Ok(())
    }

    fn start(&mut self, origin: &Origin) -> Result<()> {
        if !std::mem::take(&mut self.looked_ahead) {
            self.broken.clear();
        }
        self.repairs = Repairs::new(self.system.options);
        self.interval.begin(0);
        self.start.begin(&self.parameters, origin, &mut self.flow, &mut self.state)?;
        self.state.read(self.flow.offsets());
        Ok(())
    }

    /// Between rows only the reported distribution is repaired, so that the rows do not depend on the output times.
    fn predict(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        let linked = findings.link.is_some();
        self.advance(step, linked)?;
        findings.stiff |= self.flow.integrator.was_stiff();
        let earlier = linked.then(|| self.state.reduced.clone());
        let intervenes = !step.interventions.is_empty();
        if step.report || linked || intervenes {
            self.read()?;
            if self.state.clamp() < -ROUNDING && self.interval.equations == Equations::Linear {
                self.repairs.record(Fault::Mean)?;
            }
        }
        if let Some((link, earlier)) = findings.link.as_mut().zip(earlier)
            && fill_link(&self.system, self.flow.offsets(), &earlier, self.flow.transition(), &mut self.state, link)
        {
            self.repairs.record(Fault::Smoother)?;
        }
        if intervenes {
            self.intervene(step, findings.link.as_mut())?;
        }
        if step.is_row || intervenes {
            self.state.write();
            if self.interval.equations == Equations::Linear {
                self.state.refill();
            } else if intervenes {
                self.state.refill_species(&self.intervener.reshaped);
            }
            self.interval.begin(self.interval.index + 1);
        }
        Ok(())
    }

    /// Carries the mean and the covariance of all species, and those of a link, through the interventions of `step`.
    fn intervene(&mut self, step: &Step, link: Option<&mut Link>) -> Result<()> {
        let n = self.system.model.species().len();
        let of_link = link.map(|link| (&mut link.predicted, &mut link.cross[..]));
        for (gaussian, cross) in of_link.into_iter().chain([(&mut self.state.full, &mut [][..])]) {
            gaussian.pack(&mut self.packed);
            self.packed.extend_from_slice(cross);
            self.intervener.apply(&self.parameters, step, &mut self.packed, n)?;
            gaussian.unpack(&self.packed, n);
            cross.copy_from_slice(&self.packed[self.packed.len() - cross.len()..]);
        }
        Ok(())
    }

    /// The linear update (eq 87 and 101) gives the mean and the likelihood, and the polynomial one the other moments.
    fn update(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        let (system, state, species) = (&*self.system, &mut self.state, self.system.model.species().len());
        state.full.pack(&mut self.packed);
        self.readout.predict(step, &self.packed)?;
        let (mean, triangle) = self.packed.split_at_mut(species);
        findings.log_likelihood += findings.condition(&system.model, step, &mut self.readout, mean, triangle)?;

        let polynomial = self.polynomial.applies(system, step);
        let (parameters, candidate) = (&self.parameters, &mut self.candidate);
        let fitted = polynomial
            && self.polynomial.apply(system, parameters, step, &state.full.mean, &state.moments, candidate)?;
        state.full.unpack(&self.packed, species);
        findings.repaired_means += usize::from(state.clamp() < -ROUNDING);
        state.write();
        if !(fitted && state.adopt(&mut self.candidate)) {
            state.refill();
            if polynomial {
                self.repairs.record(Fault::Update)?;
            }
        }
        self.read()?;
        self.state.clamp();
        self.state.write();
        Ok(())
    }
}

impl Recursion for MomentFilter {
    fn set_parameters(&mut self, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.readout.set_parameters(parameters);
        self.start.inputs = None;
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
        &mut self.state.moments
    }

    fn constants(&self) -> &[f64] {
        self.flow.offsets()
    }

    fn sensitivity_equations(&self) -> Option<Box<dyn SensitivityEquations>> {
        Some(Box::new(MomentSensitivities::new(&self.system)))
    }

    fn clone_box(&self) -> Box<dyn Recursion> {
        Box::new(self.clone())
    }

    fn belief(&self, belief: &mut Gaussian) {
        belief.mean.clone_from(&self.state.full.mean);
        belief.covariance.clone_from(&self.state.full.covariance);
    }

    fn annotate(&self, diagnostics: &mut Diagnostics) {
        self.repairs.report(diagnostics);
        diagnostics.notes.extend(self.system.notes());
    }
}
