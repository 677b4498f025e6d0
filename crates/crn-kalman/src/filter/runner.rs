//! Runs a [`Recursion`] over a record, and back again to smooth or to draw paths.

use std::sync::Arc;

use crn_linalg::Cholesky;
use crn_model::engine::{Online, Origin, Schedule, Step, Stepper, stream_seed};
use crn_model::{Diagnostics, Estimate, Inference, OnlineFilter, Path, Prediction, Request, Result};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::report::{MeanRange, estimate};
use super::warnings::Warnings;
use super::{Findings, Link, Pass, Recursion};
use crate::gaussian::{Conservation, Gaussian, Rts};
use crate::lna::{Design, Readout, ReadoutCode, check_links};

/// A filter at given parameters, with what it is to report.
#[derive(Clone, Debug)]
pub struct Runner {
    filter: Box<dyn Recursion>,
    findings: Findings,
    reporter: Reporter,
}

/// Turns beliefs into results.
#[derive(Clone, Debug)]
struct Reporter {
    design: Arc<Design>,
    parameters: Vec<f64>,
    request: Request,
    warnings: Warnings,
    belief: Gaussian,
    /// What keeps the reported means possible. A solver has none, since no data push its means out of range.
    range: Option<MeanRange>,
    /// The noiseless measurements, if predictions are wanted.
    fitted: Option<Readout>,
}

impl Runner {
    /// `filter` must be able to make links if [`needs_links`] says so.
    pub fn new(
        design: &Arc<Design>,
        mut filter: Box<dyn Recursion>,
        parameters: &[f64],
        request: &Request,
    ) -> Result<Self> {
        request.check()?;
        filter.set_parameters(parameters);
        let noiseless = || ReadoutCode::new(&design.model, design.variables(), &design.sums, false);
        let mut fitted = request.predictions.then(|| Readout::new(&noiseless()));
        fitted.iter_mut().for_each(|readout| readout.set_parameters(parameters));
        let link = needs_links(request).then(Link::default);
        let findings = Findings { predicts: request.predictions, link, ..Findings::default() };
        let (design, parameters, request) = (design.clone(), parameters.to_vec(), request.clone());
        let (warnings, belief) = Default::default();
        let range = Some(MeanRange::new(&design.model, request.smooth));
        Ok(Self {
            filter,
            findings,
            reporter: Reporter { design, parameters, request, warnings, belief, range, fitted },
        })
    }

    /// The filter, to be fed one row at a time.
    pub fn online(self, cell: &str) -> Box<dyn OnlineFilter> {
        Online::boxed(&self.reporter.design.model.clone(), cell, self)
    }

    /// Filters or smooths a cell.
    pub fn run(mut self, schedule: &Schedule) -> Result<Inference> {
        self.infer(schedule)
    }

    /// Follows a schedule with no data. Nothing but the network moves the mean then, so a propensity that turns negative
    /// along it is an error.
    pub fn solve(mut self, schedule: &Schedule) -> Result<Inference> {
        self.reporter.range = None;
        let inference = self.infer(schedule);
        self.reporter.warnings.negative_propensity.map_or(inference, Err)
    }

    fn infer(&mut self, schedule: &Schedule) -> Result<Inference> {
        if self.findings.link.is_some() {
            check_links(self.reporter.design.variables(), schedule.len())
                .map_err(|error| schedule.origin.locate(error))?;
        }
        let (mut estimates, mut links, mut predictions) = (Vec::new(), Vec::new(), Vec::new());
        let (monitor, reporter) = (self.reporter.request.monitor.clone(), &mut self.reporter);
        Pass::over(&mut *self.filter, schedule, &mut self.findings, &monitor, &mut |filter, step, findings| {
            links.extend(findings.link.as_mut().map(std::mem::take));
            if reporter.request.smooth {
                reporter.inspect(filter, step);
                predictions.push(std::mem::take(&mut findings.predictions));
            } else {
                estimates.extend(reporter.report_latest(filter, step, findings)?);
            }
            monitor.advance(u64::from(step.is_row))
        })?;
        self.filter.belief(&mut reporter.belief);
        let paths = reporter.draw_paths(schedule, &links)?;
        if reporter.request.smooth {
            estimates = reporter.smooth(schedule, links, predictions)?;
        }
        let mut inference = Inference::new(&*schedule.origin.cell, self.findings.log_likelihood, estimates);
        (inference.paths, inference.diagnostics) = (paths, self.diagnostics());
        inference.diagnostics.warnings.extend_from_slice(&schedule.warnings);
        Ok(inference)
    }

    /// Starts the filter, or lets it take one step.
    fn resume(&mut self, origin: Option<&Origin>, single: Option<Step>) -> Result<Option<Estimate>> {
        let (mut estimate, findings) = (None, &mut self.findings);
        let recorder = &mut |filter: &dyn Recursion, step: &Step, findings: &mut Findings| {
            self.reporter.report_latest(filter, step, findings).map(|latest| estimate = latest)
        };
        let outcome = self.filter.forward(&mut Pass { origin, findings, schedule: None, single, taken: 0, recorder });
        outcome.or_else(|error| self.reporter.request.monitor.advance(0).and(Err(error))).map(|()| estimate)
    }
}

impl Reporter {
    fn inspect(&mut self, filter: &dyn Recursion, step: &Step) {
        if step.report {
            filter.belief(&mut self.belief);
            self.warnings.inspect(&self.design.model, &self.parameters, step, &self.belief);
        }
    }

    /// The Rauch-Tung-Striebel pass, from `self.belief` at the last step.
    fn smooth(
        &mut self,
        schedule: &Schedule,
        links: Vec<Link>,
        predictions: Vec<Vec<Prediction>>,
    ) -> Result<Vec<Estimate>> {
        let (mut rts, mut estimates) = (Rts::default(), Vec::new());
        for ((step, mut link), predictions) in schedule.steps().zip(links).zip(predictions).rev() {
            self.request.monitor.advance(0)?;
            if step.report {
                estimates.push(self.report(&step, predictions).map_err(|error| step.locate(error))?);
            }
            rts.step(&mut link.earlier, &link.cross, &link.predicted, &self.belief);
            self.belief = link.earlier;
        }
        estimates.reverse();
        Ok(estimates)
    }

    /// Draws the last state, and each earlier one given the next. Counts are rounded, and stop at zero.
    fn draw_paths(&self, schedule: &Schedule, links: &[Link]) -> Result<Vec<Path>> {
        if self.request.paths == 0 {
            return Ok(Vec::new());
        }
        let species = self.design.model.species().len();
        let (mut rts, mut cholesky, mut conservation) =
            (Rts::default(), Cholesky::default(), Conservation::of(&self.design.model));
        let mut draw_path = |index: u64| {
            let mut rng =
                Xoshiro256PlusPlus::seed_from_u64(stream_seed(self.request.seed, &schedule.origin.cell, index));
            let (mut gaussian, mut states) = (self.belief.clone(), Vec::new());
            for (step, link) in schedule.steps().zip(links).rev() {
                self.request.monitor.advance(0)?;
                cholesky.factor(&gaussian.covariance, gaussian.mean.len());
                cholesky.add_noise(|| StandardNormal.sample(&mut rng), &mut gaussian.mean);
                gaussian.covariance.fill(0.0);
                if step.report {
                    let mut state = gaussian.mean[..species].to_vec();
                    conservation.clamp(&mut state);
                    states.push((step.time, state.iter().map(|count| count.round() as i64).collect::<Vec<_>>()));
                }
                let mut earlier = link.earlier.clone();
                rts.step(&mut earlier, &link.cross, &link.predicted, &gaussian);
                gaussian = earlier;
            }
            let mut path = Path::default();
            states.iter().rev().for_each(|(time, state)| path.push(*time, state));
            Ok(path)
        };
        (0..self.request.paths as u64).map(&mut draw_path).collect()
    }

    fn report_latest(
        &mut self,
        filter: &dyn Recursion,
        step: &Step,
        findings: &mut Findings,
    ) -> Result<Option<Estimate>> {
        self.inspect(filter, step);
        let predictions = std::mem::take(&mut findings.predictions);
        step.report.then(|| self.report(step, predictions)).transpose()
    }

    /// The estimate from `self.belief`.
    fn report(&mut self, step: &Step, mut predictions: Vec<Prediction>) -> Result<Estimate> {
        let belief = self.range.as_mut().map_or(&self.belief, |range| range.nearest(&self.belief));
        let mut estimate = estimate(step.time, belief, self.design.model.species().len(), &self.request)?;
        if let Some(readout) = self.fitted.as_mut().filter(|_| !predictions.is_empty()) {
            let mut state = Vec::new();
            belief.pack(&mut state);
            readout.predict(step, &state)?;
            for prediction in &mut predictions {
                prediction.fitted = readout.update.mean[prediction.observation];
                prediction.fitted_sd = readout.update.variance(prediction.observation).sqrt();
            }
        }
        estimate.predictions = predictions;
        Ok(estimate)
    }
}

/// Whether a request needs the [`Link`] of each step.
pub fn needs_links(request: &Request) -> bool {
    request.smooth || request.paths > 0
}

impl Stepper for Runner {
    fn start(&mut self, origin: &Origin) -> Result<()> {
        self.resume(Some(origin), None).map(drop)
    }

    fn step(&mut self, step: &Step) -> Result<Option<Estimate>> {
        self.resume(None, Some(*step))
    }

    fn log_likelihood(&self) -> f64 {
        self.findings.log_likelihood
    }

    fn diagnostics(&self) -> Diagnostics {
        let mut diagnostics = self.reporter.warnings.diagnostics(&self.reporter.design.model, &self.findings);
        self.filter.annotate(&mut diagnostics);
        diagnostics
    }
}
