//! The two halves of a step: the moment equations (eq 51), and the update that stands in for Bayes's rule (eq 52).

use std::sync::Arc;

use crn_model::engine::{Origin, Schedule, Step};
use crn_model::{Diagnostics, Monitor, Result};
use crn_numerics::filter::{Findings, Link, Recursion, log_likelihood};
use crn_numerics::gaussian::Gaussian;
use crn_numerics::linalg::{pack, packed_len, unpack};
use crn_numerics::lna::Readout;

use super::law::Law;
use super::repairs::{Fault, Repairs};
use super::smoothing::fill_link;
use super::span::Span;
use super::start::Start;
use crate::flow::{Equations, Flow};
use crate::system::MomentSystem;
use crate::update::PolynomialUpdate;

/// A mean that is negative by less than this is numerical error.
const ROUNDING: f64 = 1e-6;

/// What a [`Tracker`] is run for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Filter,
    /// With no data to bring the moments back, a breakdown is refused.
    Solve,
    Stationary,
}

/// The filter for one cell.
#[derive(Clone, Debug)]
pub(crate) struct Tracker {
    system: Arc<MomentSystem>,
    purpose: Purpose,
    parameters: Vec<f64>,
    start: Start,
    flow: Flow,
    law: Law,
    span: Span,
    /// The spans, counted from the start, in which the closure is known to break down.
    broken: Vec<usize>,
    /// Whether `broken` was found for the cell that is about to start.
    scouted: bool,
    readout: Readout,
    polynomial: PolynomialUpdate,
    repairs: Repairs,
    /// The mean and the packed covariance of all species.
    packed: Vec<f64>,
    candidate: Vec<f64>,
}

impl Tracker {
    pub(crate) fn new(system: &Arc<MomentSystem>, purpose: Purpose, parameters: &[f64]) -> Self {
        let species = system.model.species().len();
        let mut tracker = Self {
            purpose,
            parameters: Vec::new(),
            start: Start::new(system, purpose == Purpose::Stationary || system.model.starts_stationary()),
            flow: Flow::new(system),
            law: Law::new(system),
            span: Span::default(),
            broken: Vec::new(),
            scouted: false,
            readout: Readout::new(&system.design.readout),
            polynomial: PolynomialUpdate::new(system),
            repairs: Repairs::new(system.options),
            packed: vec![0.0; species + packed_len(species)],
            candidate: vec![0.0; system.basis.len()],
            system: Arc::clone(system),
        };
        tracker.set_parameters(parameters);
        tracker
    }

    /// Finds the spans of `schedule` in which the closure breaks down, ahead of a run that reports between rows. That
    /// run then takes the linear equations from the beginning of each, and prints nothing from the way to a breakdown.
    pub(crate) fn scout(&mut self, schedule: &Schedule, monitor: &Monitor) -> Result<()> {
        let stops_between_rows = schedule.steps().any(|step| !step.is_row && step.duration > 0.0);
        if stops_between_rows && self.system.options.repair && !self.system.is_first_order() {
            log_likelihood(self, schedule, &mut Findings::default(), monitor)?;
            self.scouted = true;
        }
        Ok(())
    }

    /// Moves the moments over `step`. If the closure breaks down, the span so far is redone with the linear equations.
    fn advance(&mut self, step: &Step, linked: bool) -> Result<()> {
        if self.span.is_empty() {
            self.span.anchor.clone_from(&self.law.moments);
            if self.broken.binary_search(&self.span.index).is_ok() {
                self.repairs.record(Fault::Breakdown)?;
                self.span.equations = Equations::Linear;
            }
        }
        self.span.push(step);
        self.flow.set_inputs(step.held)?;
        let Err(breakdown) = self.flow.advance(self.span.equations, &mut self.law.moments, step.duration, linked)
        else {
            return Ok(());
        };
        if self.purpose != Purpose::Filter || !self.system.options.repair || self.span.equations == Equations::Linear {
            return Err(breakdown.into_error(&self.system, step.time));
        }
        self.repairs.record(Fault::Breakdown)?;
        self.broken.insert(self.broken.partition_point(|&index| index < self.span.index), self.span.index);
        self.span.equations = Equations::Linear;
        self.law.moments.copy_from_slice(&self.span.anchor);
        for (leg, inputs) in self.span.legs() {
            self.law.read(self.flow.offsets());
            self.flow.set_inputs(inputs)?;
            let advanced = self.flow.advance(Equations::Linear, &mut self.law.moments, leg.duration, linked);
            advanced.map_err(|breakdown| breakdown.into_error(&self.system, leg.end))?;
        }
        Ok(())
    }

    /// Brings the law of all species up to date with the moments.
    fn read(&mut self) -> Result<()> {
        if self.law.read(self.flow.offsets()) {
            self.repairs.record(Fault::Covariance)?;
        }
        Ok(())
    }
}

impl Recursion for Tracker {
    fn set_parameters(&mut self, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.readout.set_parameters(parameters);
        self.start.forget();
    }

    fn start(&mut self, origin: &Origin) -> Result<()> {
        if !std::mem::take(&mut self.scouted) {
            self.broken.clear();
        }
        self.repairs = Repairs::new(self.system.options);
        self.span.begin(0);
        self.start.begin(&self.system, &self.parameters, origin, &mut self.flow, &mut self.law)?;
        self.law.read(self.flow.offsets());
        Ok(())
    }

    /// Between rows only the reported law is repaired, so that the rows do not depend on the output times.
    fn predict(&mut self, step: &Step, findings: &mut Findings, link: Option<&mut Link>) -> Result<()> {
        self.advance(step, link.is_some())?;
        findings.stiff |= self.flow.was_stiff();
        let earlier = link.is_some().then(|| self.law.reduced.clone());
        if step.report || link.is_some() {
            self.read()?;
            if self.law.clamp() < -ROUNDING && self.span.equations == Equations::Linear {
                self.repairs.record(Fault::Mean)?;
            }
        }
        if let Some((link, earlier)) = link.zip(earlier)
            && fill_link(&self.system, self.flow.offsets(), &earlier, self.flow.transition(), &mut self.law, link)
        {
            self.repairs.record(Fault::Smoother)?;
        }
        if step.is_row {
            self.law.write();
            if self.span.equations == Equations::Linear {
                self.law.refill();
            }
            self.span.begin(self.span.index + 1);
        }
        Ok(())
    }

    /// The linear update (eq 87 and 101) gives the mean and the likelihood, and the polynomial one the other moments.
    fn update(&mut self, step: &Step, findings: &mut Findings) -> Result<()> {
        let (system, law, species) = (&*self.system, &mut self.law, self.system.model.species().len());
        self.packed[..species].copy_from_slice(&law.full.mean);
        pack(&law.full.covariance, species, &mut self.packed[species..]);
        self.readout.predict(step, &self.packed)?;
        let (mean, triangle) = self.packed.split_at_mut(species);
        findings.condition(&system.model, step, &mut self.readout.update, mean, triangle)?;

        let polynomial = self.polynomial.applies(system, step);
        let fitted = polynomial
            && self.polynomial.apply(
                system,
                &self.parameters,
                step,
                &law.full.mean,
                &law.moments,
                &mut self.candidate,
            )?;
        law.full.mean.copy_from_slice(mean);
        unpack(triangle, species, &mut law.full.covariance);
        findings.repaired_means += usize::from(law.clamp() < -ROUNDING);
        law.write();
        if !(fitted && law.adopt(&mut self.candidate)) {
            law.refill();
            if polynomial {
                self.repairs.record(Fault::Update)?;
            }
        }
        self.read()?;
        self.law.clamp();
        self.law.write();
        Ok(())
    }

    fn belief(&self, belief: &mut Gaussian) {
        belief.mean.clone_from(&self.law.full.mean);
        belief.covariance.clone_from(&self.law.full.covariance);
    }

    fn annotate(&self, diagnostics: &mut Diagnostics) {
        self.repairs.report(diagnostics);
        diagnostics.notes.extend(self.system.notes());
    }
}
