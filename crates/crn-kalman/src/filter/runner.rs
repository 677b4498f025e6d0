//! Runs a [`Recursion`] over a record, and back again to smooth or to draw paths.

use std::sync::Arc;

use crn_model::engine::{Online, Origin, Schedule, Step, Stepper};
use crn_model::{Diagnostics, Estimate, Inference, OnlineFilter, Parameters, Record, Request, Result};

use super::firings::firings;
use super::reporter::Reporter;
use super::{Findings, Link, Pass, Recursion};
use crate::lna::{Design, check_links};

/// A filter at given parameters, with what it is to report.
#[derive(Clone, Debug)]
pub struct Runner {
    filter: Box<dyn Recursion>,
    findings: Findings,
    reporter: Reporter,
}

impl Runner {
    /// `filter` must be able to make links if [`needs_links`] says so.
    pub fn new(
        design: &Arc<Design>,
        mut filter: Box<dyn Recursion>,
        parameters: &Parameters,
        request: &Request,
    ) -> Result<Self> {
        design.model.check_parameters(parameters)?;
        request.check()?;
        filter.set_parameters(parameters);
        let link = needs_links(request).then(Link::default);
        let findings = Findings { predicts: request.predictions.then(|| request.clone()), link, ..Findings::default() };
        Ok(Self { filter, findings, reporter: Reporter::new(design, parameters, request) })
    }

    /// The filter, to be fed one row at a time.
    pub fn online(self, cell: &str) -> Box<dyn OnlineFilter> {
        let (model, parameters) = (self.reporter.design.model.clone(), self.reporter.parameters.clone());
        Online::start(&model, &parameters, cell, self)
    }

    /// Filters or smooths a cell.
    pub fn run(mut self, record: &Record) -> Result<Inference> {
        let Reporter { design, parameters, request, .. } = &self.reporter;
        self.infer(&Schedule::observed(&design.model, parameters, record, request)?)
    }

    /// Follows the network with no data to the output times of `times`. Nothing but the network moves the mean then, so a propensity that turns negative
    /// along it is an error.
    pub fn solve(mut self, times: &Request) -> Result<Inference> {
        self.reporter.range = None;
        let inference = self.infer(&Schedule::free(&self.reporter.design.model, &self.reporter.parameters, times)?);
        self.reporter.warnings.negative_propensity.map_or(inference, Err)
    }

    /// Filters or smooths the cell of a schedule.
    pub fn infer(&mut self, schedule: &Schedule) -> Result<Inference> {
        if self.findings.link.is_some() {
            check_links(self.reporter.design.variables(), schedule.len())
                .map_err(|error| schedule.origin.locate(error))?;
        }
        let (mut estimates, mut links, mut scores) = (Vec::new(), Vec::new(), Vec::new());
        let (monitor, reporter) = (self.reporter.request.monitor.clone(), &mut self.reporter);
        Pass::over(&mut *self.filter, schedule, &mut self.findings, &monitor, &mut |filter, step, findings| {
            links.extend(findings.link.as_mut().map(std::mem::take));
            if reporter.request.smooth {
                reporter.inspect(filter, step);
                scores.push((std::mem::take(&mut findings.predictions), findings.log_likelihood));
            } else {
                estimates.extend(reporter.report_latest(filter, step, findings)?);
            }
            monitor.advance(u64::from(step.is_row))
        })?;
        self.filter.belief(&mut reporter.belief);
        let paths = reporter.draw_paths(schedule, &links)?;
        let counts = reporter.request.firings && schedule.observed_len() > 0;
        let Reporter { design, parameters, belief, .. } = &*reporter;
        let fired = counts.then(|| firings(design, parameters, schedule, &links, belief, &monitor)).transpose()?;
        if reporter.request.smooth {
            estimates = reporter.smooth(schedule, links, scores)?;
        }
        estimates.iter_mut().zip(fired.into_iter().flatten()).for_each(|(estimate, fired)| estimate.firings = fired);
        let mut inference = Inference::new(&*schedule.origin.cell, self.findings.log_likelihood, estimates);
        (inference.paths, inference.diagnostics) = (paths, self.diagnostics());
        inference.diagnostics.warnings.extend_from_slice(&schedule.warnings);
        self.reporter.design.model.present(&mut inference);
        Ok(inference)
    }

    /// Starts the filter, or lets it take one step.
    fn resume(&mut self, origin: Option<&Origin>, single: Option<Step>) -> Result<Option<Estimate>> {
        let (mut estimate, findings) = (None, &mut self.findings);
        let recorder = &mut |filter: &dyn Recursion, step: &Step, findings: &mut Findings| {
            self.reporter.report_latest(filter, step, findings).map(|latest| estimate = latest)
        };
        let outcome = Pass::resume(&mut *self.filter, origin, single, findings, recorder);
        outcome.or_else(|error| self.reporter.request.monitor.advance(0).and(Err(error))).map(|()| estimate)
    }
}

/// Whether a request needs the [`Link`] of each step.
pub fn needs_links(request: &Request) -> bool {
    request.smooth || request.paths > 0 || request.firings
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
