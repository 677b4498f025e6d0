//! Estimates, smoothed estimates and paths, from the beliefs of a forward pass.

use std::sync::Arc;

use crn_linalg::Cholesky;
use crn_model::engine::{Predictions, Schedule, Step, stream_seed};
use crn_model::{Estimate, Path, Request, Result};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::estimate::{MeanRange, estimate};
use super::outputs::GaussianOutputs;
use super::warnings::Warnings;
use super::{Findings, Link, Recursion};
use crate::gaussian::{Conservation, Gaussian, Rts};
use crate::lna::{Design, Readout, ReadoutCode};

/// What the forward pass found at a step: the predictions of its measurements, and the log-likelihood so far.
type Scores = (Predictions, f64);

/// Turns beliefs into results.
#[derive(Clone, Debug)]
pub(super) struct Reporter {
    pub(super) design: Arc<Design>,
    pub(super) parameters: Vec<f64>,
    pub(super) request: Request,
    pub(super) warnings: Warnings,
    pub(super) belief: Gaussian,
    /// What keeps the reported means possible. A solver has none, since no data push its means out of range.
    pub(super) range: Option<MeanRange>,
    /// The noiseless measurements, if predictions are wanted.
    fitted: Option<Readout>,
    /// The noisy ones, if forecasts are.
    forecast: Option<Readout>,
    outputs: Arc<GaussianOutputs>,
}

impl Reporter {
    pub(super) fn new(design: &Arc<Design>, parameters: &[f64], request: &Request) -> Self {
        let noiseless = || ReadoutCode::with_periods(&design.model, design.variables(), &design.sums, false);
        let mut fitted = request.predictions.then(|| Readout::new(&noiseless()));
        let mut forecast = request.forecasts.then(|| Readout::new(&design.readout));
        fitted.iter_mut().chain(&mut forecast).for_each(|readout| readout.set_parameters(parameters));
        Self {
            design: design.clone(),
            parameters: parameters.to_vec(),
            request: request.clone(),
            warnings: Warnings::default(),
            belief: Gaussian::default(),
            range: Some(MeanRange::new(&design.model, request.smooth)),
            fitted,
            forecast,
            outputs: Arc::new(GaussianOutputs::new(&design.model)),
        }
    }

    pub(super) fn inspect(&mut self, filter: &dyn Recursion, step: &Step) {
        if step.report {
            filter.belief(&mut self.belief);
            self.warnings.inspect(&self.design.model, &self.parameters, step, &self.belief);
        }
    }

    /// The Rauch-Tung-Striebel pass, from `self.belief` at the last step.
    pub(super) fn smooth(
        &mut self,
        schedule: &Schedule,
        links: Vec<Link>,
        scores: Vec<Scores>,
    ) -> Result<Vec<Estimate>> {
        let (mut rts, mut estimates) = (Rts::default(), Vec::new());
        for ((step, mut link), scores) in schedule.steps().zip(links).zip(scores).rev() {
            self.request.monitor.advance(0)?;
            if step.report {
                estimates.push(self.report(&step, scores).map_err(|error| step.locate(error))?);
            }
            rts.step(&mut link.earlier, &link.cross, &link.predicted, &self.belief);
            self.belief = link.earlier;
        }
        estimates.reverse();
        Ok(estimates)
    }

    /// Draws the last state, and each earlier one given the next. Counts are rounded, and stop at zero.
    pub(super) fn draw_paths(&self, schedule: &Schedule, links: &[Link]) -> Result<Vec<Path>> {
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

    pub(super) fn report_latest(
        &mut self,
        filter: &dyn Recursion,
        step: &Step,
        findings: &mut Findings,
    ) -> Result<Option<Estimate>> {
        self.inspect(filter, step);
        let predictions = std::mem::take(&mut findings.predictions);
        step.report.then(|| self.report(step, (predictions, findings.log_likelihood))).transpose()
    }

    /// The estimate from `self.belief`.
    fn report(&mut self, step: &Step, (mut predictions, log_likelihood): Scores) -> Result<Estimate> {
        let belief = self.range.as_mut().map_or(&self.belief, |range| range.nearest(&self.belief));
        let mut estimate = estimate(step.time, belief, self.design.model.species().len(), &self.request)?;
        if let Some(readout) = self.fitted.as_mut().filter(|_| !predictions.measured.is_empty()) {
            let mut state = Vec::new();
            belief.pack(&mut state);
            readout.predict(step, &state)?;
            for prediction in &mut predictions.measured {
                prediction.fitted = readout.update.mean[prediction.observation];
                prediction.fitted_sd = readout.update.variance(prediction.observation).sqrt();
            }
        }
        if let Some(readout) = self.forecast.as_mut().filter(|_| !step.forecasts.is_empty()) {
            let mut state = Vec::new();
            belief.pack(&mut state);
            readout.predict(&step.forecast(), &state)?;
            for forecast in step.forecasts {
                predictions.add(&self.request, step, forecast, readout.predictive(step, forecast)?);
            }
        }
        estimate.outputs = self.outputs.summarise(belief, &self.parameters, step.inputs, self.request.level)?;
        estimate.log_likelihood = Some(log_likelihood);
        predictions.put_in(&mut estimate);
        Ok(estimate)
    }
}
