//! Runs a [`Recursion`] over a record, and back again to smooth or to draw paths.

use std::sync::Arc;

use crn_model::engine::{Online, Origin, Schedule, Step, Stepper, stream_seed};
use crn_model::{Diagnostics, Estimate, Inference, ObservationKind, OnlineFilter, Path, Prediction, Request, Result};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::health::Health;
use super::{Findings, Link, Recursion, estimate};
use crate::gaussian::{Gaussian, Rts};
use crate::linalg::{Cholesky, pack, packed_len};
use crate::lna::{Design, Readout};

/// A filter at given parameters, with what it is to report.
#[derive(Clone, Debug)]
pub struct Runner<R> {
    design: Arc<Design>,
    parameters: Vec<f64>,
    request: Request,
    filter: R,
    findings: Findings,
    health: Health,
    belief: Gaussian,
    /// The noiseless measurements, if predictions are wanted.
    fitted: Option<Readout>,
}

impl<R: Recursion> Runner<R> {
    /// `filter` must be able to make links if [`needs_links`] says so.
    pub fn new(design: &Arc<Design>, filter: R, parameters: &[f64], request: &Request) -> Result<Self> {
        request.check()?;
        let mut fitted = request.predictions.then(|| Readout::new(&design.noiseless()));
        fitted.iter_mut().for_each(|readout| readout.set_parameters(parameters));
        Ok(Self {
            design: design.clone(),
            parameters: parameters.to_vec(),
            request: request.clone(),
            filter,
            findings: Findings { predicts: request.predictions, ..Findings::default() },
            health: Health::default(),
            belief: Gaussian::default(),
            fitted,
        })
    }

    /// The filter, to be fed one row at a time.
    pub fn online(self, cell: &str) -> Box<dyn OnlineFilter> {
        Online::boxed(&self.design.model.clone(), cell, self)
    }

    /// Filters or smooths a cell.
    pub fn run(mut self, schedule: &Schedule) -> Result<Inference> {
        self.infer(schedule)
    }

    /// Follows a schedule with no data. Nothing but the network moves the mean then, so a law that turns negative
    /// along it is an error.
    pub fn solve(mut self, schedule: &Schedule) -> Result<Inference> {
        let inference = self.infer(schedule);
        self.health.negative_propensity.map_or(inference, Err)
    }

    fn infer(&mut self, schedule: &Schedule) -> Result<Inference> {
        self.start(&schedule.origin).map_err(|error| schedule.origin.locate(error))?;
        let (mut estimates, mut links, mut predictions) = (Vec::new(), Vec::new(), Vec::new());
        for step in schedule.steps() {
            let mut link = needs_links(&self.request).then(Link::default);
            self.advance(&step, link.as_mut()).map_err(|error| step.locate(error))?;
            links.extend(link);
            if self.request.smooth {
                predictions.push(self.findings.predictions.clone());
            } else if step.report {
                estimates.push(self.report_latest(&step).map_err(|error| step.locate(error))?);
            }
            self.request.monitor.advance(u64::from(step.is_row))?;
        }
        self.filter.belief(&mut self.belief);
        let paths = self.draw_paths(schedule, &links)?;
        if self.request.smooth {
            estimates = self.smooth(schedule, links, predictions)?;
        }
        let mut inference = Inference::new(&*schedule.origin.cell, self.findings.log_likelihood, estimates);
        (inference.paths, inference.diagnostics) = (paths, self.diagnostics());
        inference.diagnostics.warnings.extend_from_slice(&schedule.warnings);
        Ok(inference)
    }

    fn advance(&mut self, step: &Step, link: Option<&mut Link>) -> Result<()> {
        self.filter.step(step, &mut self.findings, link)?;
        if step.report {
            self.filter.belief(&mut self.belief);
            self.health.inspect(&self.design.model, &self.parameters, step, &self.belief);
        }
        Ok(())
    }

    /// The Rauch-Tung-Striebel pass, from `self.belief` at the last step.
    fn smooth(
        &mut self,
        schedule: &Schedule,
        links: Vec<Link>,
        predictions: Vec<Vec<Prediction>>,
    ) -> Result<Vec<Estimate>> {
        let (mut rts, mut estimates) = (Rts::default(), Vec::new());
        let model = &self.design.model;
        let continuous = model.observes(ObservationKind::Events) || model.observes(ObservationKind::Stream);
        let floored = if continuous { 0 } else { model.species().len() };
        for ((step, mut link), predictions) in schedule.steps().zip(links).zip(predictions).rev() {
            self.request.monitor.advance(0)?;
            if step.report {
                // Only the printed copy stops at zero: the pass itself stays a Gaussian one.
                let unclamped = self.belief.mean.clone();
                self.belief.mean[..floored].iter_mut().filter(|mean| **mean < 0.0).for_each(|mean| *mean = 0.0);
                estimates.push(self.report(&step, predictions).map_err(|error| step.locate(error))?);
                self.belief.mean = unclamped;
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
            (Rts::default(), Cholesky::default(), self.design.conservation());
        let mut draw_path = |index: u64| {
            self.request.monitor.advance(0)?;
            let mut rng =
                Xoshiro256PlusPlus::seed_from_u64(stream_seed(self.request.seed, &schedule.origin.cell, index));
            let (mut law, mut states) = (self.belief.clone(), Vec::new());
            for (step, link) in schedule.steps().zip(links).rev() {
                cholesky.factor(&law.covariance, law.mean.len());
                cholesky.add_noise(|| StandardNormal.sample(&mut rng), &mut law.mean);
                law.covariance.fill(0.0);
                if step.report {
                    let mut state = law.mean[..species].to_vec();
                    conservation.clamp(&mut state);
                    states.push((step.time, state.iter().map(|count| count.round() as i64).collect::<Vec<_>>()));
                }
                let mut earlier = link.earlier.clone();
                rts.step(&mut earlier, &link.cross, &link.predicted, &law);
                law = earlier;
            }
            let mut path = Path::default();
            states.iter().rev().for_each(|(time, state)| path.push(*time, state));
            Ok(path)
        };
        (0..self.request.paths as u64).map(&mut draw_path).collect()
    }

    fn report_latest(&mut self, step: &Step) -> Result<Estimate> {
        let predictions = std::mem::take(&mut self.findings.predictions);
        self.report(step, predictions)
    }

    /// The estimate from `self.belief`.
    fn report(&mut self, step: &Step, mut predictions: Vec<Prediction>) -> Result<Estimate> {
        let mut estimate = estimate(step.time, &self.belief, self.design.model.species().len(), &self.request)?;
        if let Some(readout) = self.fitted.as_mut().filter(|_| !predictions.is_empty()) {
            let n = self.belief.mean.len();
            let mut state = self.belief.mean.clone();
            state.resize(n + packed_len(n), 0.0);
            pack(&self.belief.covariance, n, &mut state[n..]);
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

impl<R: Recursion> Stepper for Runner<R> {
    fn start(&mut self, origin: &Origin) -> Result<()> {
        self.filter.start(origin)
    }

    fn step(&mut self, step: &Step) -> Result<Option<Estimate>> {
        self.advance(step, None)?;
        step.report.then(|| self.report_latest(step)).transpose()
    }

    fn log_likelihood(&self) -> f64 {
        self.findings.log_likelihood
    }

    fn diagnostics(&self) -> Diagnostics {
        let mut diagnostics = self.health.diagnostics(&self.design.model, &self.findings);
        self.filter.annotate(&mut diagnostics);
        diagnostics
    }
}
