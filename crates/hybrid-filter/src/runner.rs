//! Runs the recursion over a cell, and keeps the account of how far to trust it.

use std::sync::Arc;

use crn_kalman::filter::GaussianOutputs;
use crn_kalman::gaussian::Innovations;
use crn_model::engine::{Origin, Predictions, Schedule, Step, Stepper, normal_quantile};
use crn_model::{Diagnostics, Error, ErrorKind, Estimate, Inference, Request, Result};

use crate::choice::remedy;
use crate::estimate::estimate;
use crate::firings::count_firings;
use crate::mixture::Component;
use crate::recursion::Recursion;
use crate::smoother::{History, step_back};

/// A count is far from Gaussian where its mean is below this, and within two sds of zero.
const LOW_MEAN: f64 = 5.0;
/// The share of the probability, over the reported times, that may be so.
const LOW_SHARE: f64 = 0.25;
/// A count of 0 is a silence if one above this had a chance of a tenth or more.
const SEVERAL: f64 = 4.0;

#[derive(Clone)]
pub(crate) struct Runner {
    pub recursion: Recursion,
    outputs: Arc<GaussianOutputs>,
    request: Request,
    /// Which species are exact, and why.
    note: Arc<str>,
    pub stationary: bool,
    innovations: Innovations,
    reports: usize,
    /// Summed over the reported times: for each abundant species the weight at which it is low, and each lagged sum.
    low: Vec<f64>,
    lagged: Vec<f64>,
    /// For each observation, the values of 0 where several firings were predicted.
    silences: Vec<usize>,
}

impl Runner {
    pub(crate) fn new(recursion: Recursion, note: &Arc<str>, request: &Request) -> Self {
        let layout = &recursion.layout;
        Self {
            outputs: Arc::new(GaussianOutputs::new(&layout.model)),
            request: request.clone(),
            note: note.clone(),
            stationary: layout.model.starts_stationary(),
            innovations: Innovations::default(),
            reports: 0,
            low: vec![0.0; layout.abundant.len()],
            lagged: vec![0.0; layout.sums.len()],
            silences: vec![0; layout.model.observations().len()],
            recursion,
        }
    }

    /// Filters a cell, and smooths it if the request says so.
    pub(crate) fn run(&mut self, schedule: &Schedule) -> Result<Inference> {
        if self.request.paths > 0 {
            let error = Error::new(
                ErrorKind::Unsupported,
                "method `hybrid` draws no paths, since its abundant counts are not whole",
            );
            return Err(error.with_help("use method `ffsp` or `particle`"));
        }
        self.start(&schedule.origin).map_err(|error| schedule.origin.locate(error))?;
        let smoothed_steps = if self.request.smooth { schedule.observed_len() } else { 0 };
        let (mut estimates, mut history) = (Vec::new(), History::default());
        for step in schedule.steps() {
            estimates.extend(self.step(&step).map_err(|error| step.locate(error))?);
            if history.steps.len() < smoothed_steps {
                history.push(&self.recursion).map_err(|error| step.locate(error))?;
            }
        }
        self.smooth(schedule, &history.steps, &mut estimates)?;
        if self.request.firings && schedule.observed_len() > 0 {
            count_firings(&self.recursion, schedule, &mut estimates, &self.request.monitor)?;
        }
        let mut inference = Inference::new(&*schedule.origin.cell, self.recursion.log_likelihood, estimates);
        inference.diagnostics = self.diagnostics();
        inference.diagnostics.warnings.extend_from_slice(&schedule.warnings);
        self.recursion.layout.model.present(&mut inference);
        Ok(inference)
    }

    /// Replaces the estimates of the steps that have a history.
    fn smooth(&mut self, schedule: &Schedule, history: &[Vec<Component>], estimates: &mut [Estimate]) -> Result<()> {
        let Some(mut smoothed) = history.last().cloned() else { return Ok(()) };
        let mut reported = schedule.steps().take(history.len()).filter(|step| step.report).count();
        for at in (0..history.len()).rev() {
            let step = schedule.step(at);
            if step.report {
                reported -= 1;
                let mut filtered = std::mem::take(&mut estimates[reported]);
                let predictions = Predictions::take_from(&mut filtered);
                estimates[reported] =
                    self.estimate(&smoothed, &step, predictions).map_err(|error| step.locate(error))?;
                estimates[reported].log_likelihood = filtered.log_likelihood;
            }
            if at > 0 {
                let before = (&history[at - 1][..], schedule.step(at - 1).resets);
                smoothed = step_back(&mut self.recursion, before, &step, &history[at], &smoothed)
                    .map_err(|error| step.locate(error))?;
            }
            self.request.monitor.advance(0)?;
        }
        Ok(())
    }

    fn estimate(&mut self, components: &[Component], step: &Step, mut predictions: Predictions) -> Result<Estimate> {
        let Recursion { layout, space, propagator, measurer, .. } = &mut self.recursion;
        let values = [&propagator.parameters[..], step.inputs];
        let mut estimate = estimate((layout, space), &self.outputs, components, step.time, values, &self.request)?;
        measurer.fit(space, components, step, &mut predictions.measured)?;
        if !step.forecasts.is_empty() {
            for (forecast, predictive) in
                step.forecasts.iter().zip(measurer.predict(space, components, &step.forecast())?)
            {
                predictions.add(&self.request, step, forecast, predictive);
            }
        }
        predictions.put_in(&mut estimate);
        Ok(estimate)
    }

    /// Adds to the evidence that some Gaussian is a poor stand-in for a count.
    fn inspect(&mut self, components: &[Component]) {
        self.reports += 1;
        for Component { weight, gaussian, .. } in components {
            let is_low = |v: usize| {
                gaussian.mean[v] < LOW_MEAN.min(2.0 * gaussian.variance(v).sqrt()) && gaussian.variance(v) > 0.01
            };
            self.low.iter_mut().enumerate().filter(|&(v, _)| is_low(v)).for_each(|(_, low)| *low += weight);
        }
        self.lagged
            .iter_mut()
            .enumerate()
            .for_each(|(k, sum)| *sum += self.recursion.measurer.lagged_mean(k, components));
    }
}

impl Stepper for Runner {
    fn start(&mut self, origin: &Origin) -> Result<()> {
        self.recursion.start(origin, self.stationary)
    }

    fn step(&mut self, step: &Step) -> Result<Option<Estimate>> {
        self.request.monitor.advance(u64::from(step.is_row))?;
        let (earlier, mut predictions) = (self.recursion.log_likelihood, Predictions::default());
        for (measurement, predictive) in step.measurements.iter().zip(self.recursion.step(step, true)?) {
            // The predictive distribution is no normal one, so its quantile stands in for the standardised innovation.
            let (below, at_most) = predictive.distribution(measurement.value);
            let is_silent = measurement.value == 0.0 && predictive.distribution(SEVERAL).1 < 0.9;
            self.silences[measurement.observation] += usize::from(is_silent);
            if at_most - below < 0.1 {
                let share = (0.5 * (below + at_most)).clamp(1e-15, 1.0 - 1e-15);
                self.innovations.push(measurement.observation, normal_quantile(share));
            }
            if self.request.predictions {
                predictions.add(&self.request, step, measurement, predictive);
            }
        }
        predictions.score(self.recursion.log_likelihood - earlier);
        if !step.report {
            return Ok(None);
        }
        let components = std::mem::take(&mut self.recursion.components);
        self.inspect(&components);
        let mut estimate = self.estimate(&components, step, predictions)?;
        (self.recursion.components, estimate.log_likelihood) = (components, Some(self.recursion.log_likelihood));
        Ok(Some(estimate))
    }

    fn log_likelihood(&self) -> f64 {
        self.recursion.log_likelihood
    }

    fn diagnostics(&self) -> Diagnostics {
        let (layout, model, mut diagnostics) =
            (&self.recursion.layout, &self.recursion.layout.model, Diagnostics::default());
        diagnostics.notes.push(self.note.to_string());
        if self.innovations.count() > 0 {
            diagnostics.innovations = Some(self.innovations.count());
            (diagnostics.innovation_mean, diagnostics.innovation_sd) =
                (Some(self.innovations.mean()), Some(self.innovations.sd()));
        }
        // A value under a detection limit has no innovation, so the others are no fair sample.
        let is_censored = model.observations().iter().any(|observation| observation.noise().recording.is_some());
        diagnostics.warnings.extend(self.innovations.warning().filter(|_| !is_censored));
        let low = layout
            .abundant
            .iter()
            .zip(&self.low)
            .filter(|&(&i, &low)| low > LOW_SHARE * self.reports as f64 && model.declared_species(i) == i);
        let low: Vec<usize> = low.map(|(&i, _)| i).collect();
        diagnostics.warnings.extend(low.iter().map(|&i| {
            let (name, remedy) = (&model.species()[i], remedy(model, &layout.is_exact, &low));
            format!("`{name}` is often too scarce for a Gaussian, so the estimates may be poor; {remedy}")
        }));
        for (sum, total) in layout.sums.iter().zip(&self.lagged) {
            let observation = &model.observations()[sum.observation];
            if observation.signal().is_none() && *total < self.reports as f64 {
                diagnostics.warnings.push(format!(
                    "`{}` holds less than one firing on average, which is far from Gaussian, so the estimates may be poor; \
                     check them with method `particle`",
                    observation.name()
                ));
            } else if observation.signal().is_none()
                && observation.noise().family.is_discrete()
                && self.silences[sum.observation] as f64 > LOW_SHARE * self.reports as f64
            {
                diagnostics.warnings.push(format!(
                    "`{}` is often 0 between periods with many firings, which a Gaussian cannot follow, so the estimates \
                     and the log-likelihood may be poor; check them with method `ffsp` or `particle`",
                    observation.name()
                ));
            }
        }
        diagnostics
    }
}
