//! The weighted particles of one cell.

use std::sync::Arc;

use crn_model::engine::{Origin, Predictions, Readings, Schedule, Step, stream_seed};
use crn_model::{Diagnostics, Estimate, Inference, Parameters, Request, Result};
use ssa::StepSize;
use ssa::engine::{Dynamics, Histograms, Limits, Population, Reservation, Stream, resolve_step};

use crate::bootstrap::Bootstrap;
use crate::cloud::Cloud;
use crate::extinction;
use crate::genealogy::Genealogy;
use crate::parameter_states::ParameterStates;
use crate::resampling::{Trigger, copies};
use crate::settings::Settings;
use crate::surprise::{SURPRISE_STREAM, Surprise};
use crate::weights::{Weights, effective_size};

/// The index of the stream that resampling draws from. No particle has it.
const RESAMPLING_STREAM: u64 = u64::MAX;

/// The effective sample size under which an estimate is not to be trusted.
pub(crate) fn too_few(particles: usize) -> f64 {
    (particles as f64 / 10.0).min(50.0)
}

#[derive(Clone)]
pub(crate) struct Particles {
    pub(crate) settings: Settings,
    pub(crate) parameters: Parameters,
    pub(crate) request: Request,
    pub(crate) population: Population,
    pub(crate) weights: Weights,
    /// With nothing watched, and with the observed species watched.
    pub(crate) dynamics: [Dynamics; 2],
    bootstrap: Bootstrap,
    /// The counts of the species that are observed through events.
    pub(crate) observed_counts: Vec<f64>,
    stream: Stream,
    offspring: Vec<u32>,
    /// The copies (from, to) that were made as the latest step began.
    pub(crate) copies: Vec<(u32, u32)>,
    /// The measurements of the latest row beside their distribution before it.
    predictions: Predictions,
    /// Their distribution at each particle.
    readings: Vec<Readings>,
    /// Only the diagnostics need it.
    pub(crate) genealogy: Option<Genealogy>,
    parameter_states: Option<ParameterStates>,
    surprise: Option<Surprise>,
    history: History,
    /// How many copies of the particles the caller keeps at once.
    pub(crate) kept: usize,
    memory: Option<Arc<Reservation>>,
}

/// What has happened since the start.
#[derive(Clone, Default)]
struct History {
    /// The log-likelihood up to the last resampling.
    log_likelihood: f64,
    resampling_due: bool,
    updates: usize,
    resamplings: usize,
    min_ess: Option<f64>,
    /// What is to be said of the start.
    start: Diagnostics,
}

impl Particles {
    /// It has no particles until it is started.
    pub(crate) fn new(settings: &Settings, parameters: &Parameters, request: &Request) -> Self {
        let compiled = &settings.compiled;
        Self {
            settings: settings.clone(),
            parameters: parameters.clone(),
            request: request.clone(),
            population: Population::new(settings.initial.level, compiled.layout.columns, 0),
            weights: Weights::new(compiled.layout.log_weight.expect("particles have weights")),
            dynamics: compiled.dynamics.clone(),
            bootstrap: compiled.bootstrap.clone(),
            observed_counts: Vec::new(),
            stream: Stream::new(0),
            offspring: Vec::new(),
            copies: Vec::new(),
            predictions: Predictions::default(),
            readings: Vec::new(),
            genealogy: Some(Genealogy::default()),
            parameter_states: None,
            surprise: None,
            history: History::default(),
            kept: 1,
            memory: None,
        }
    }

    pub(crate) fn resample_if_due(&mut self) {
        self.copies.clear();
        if !std::mem::take(&mut self.history.resampling_due) {
            return;
        }
        self.settings.resampling.offspring(self.weights.values(), &mut self.stream, &mut self.offspring);
        copies(&self.offspring, &mut self.copies);
        if let Some(genealogy) = &mut self.genealogy {
            let particles = (&self.population, &self.settings.compiled.layout);
            genealogy.resample(particles, self.weights.values(), &self.offspring, &self.copies);
        }
        self.copies.iter().for_each(|&(from, to)| self.population.copy(from as usize, to as usize));
        if let Some(states) = &mut self.parameter_states {
            states.resample(&self.copies);
        }
        self.history.log_likelihood += self.weights.log_mean();
        self.weights.level(&mut self.population);
    }

    pub(crate) fn move_observed_counts(&mut self, jump: &[(usize, i64)]) {
        for (count, species) in self.observed_counts.iter_mut().zip(&self.settings.compiled.watched) {
            *count += jump.iter().find(|change| change.0 == *species).map_or(0.0, |change| change.1 as f64);
        }
    }

    pub(crate) fn intervene(&mut self, step: &Step) -> Result<()> {
        let limits = Limits::new(self.settings.max_events, &self.request.monitor);
        self.population.intervene(&self.dynamics[usize::from(step.watched)], step, limits)
    }

    /// Takes note of how far the weight has fallen while no event was observed.
    pub(crate) fn score_wait(&mut self, step: &Step) {
        if let Some(surprise) = self.surprise.as_mut().filter(|_| step.watched && step.duration > 0.0) {
            surprise.waited(self.weights.log_fall(&self.population), !step.jump.is_empty());
        }
    }

    /// Brings the weights up to date with the step's events and measurements, and decides whether to resample.
    pub(crate) fn weigh(&mut self, step: &Step) -> Result<()> {
        self.condition(step)?;
        if step.is_row {
            self.history.min_ess = Some(self.weights.ess().min(self.history.min_ess.unwrap_or(f64::INFINITY)));
        }
        if !(step.jump.is_empty() && step.measurements.is_empty()) {
            self.history.resampling_due = self.settings.trigger.fires(&self.weights);
            self.history.updates += 1;
            self.history.resamplings += usize::from(self.history.resampling_due);
        } else if step.watched && matches!(self.settings.trigger, Trigger::EffectiveSize(_)) {
            // A silence is data too.
            self.history.resampling_due = self.settings.trigger.fires(&self.weights);
        }
        Ok(())
    }

    fn condition(&mut self, step: &Step) -> Result<()> {
        let Self { settings, parameters, request, population, weights, bootstrap, surprise, .. } = self;
        if step.watched && !weights.refresh(population) {
            return Err(extinction::at_jump(&settings.model, step, weights));
        }
        (self.predictions, self.readings) = Default::default();
        if request.predictions || !step.forecasts.is_empty() {
            let read = if step.forecasts.is_empty() { *step } else { step.forecast() };
            self.readings = bootstrap.readings(population, parameters, &read);
            for (readings, measurement) in self.readings.iter().zip(read.measurements) {
                let states = (readings, weights.values());
                self.predictions.add_states((&settings.model, request), step, measurement, states, true)?;
            }
        }
        if step.measurements.is_empty() {
            return Ok(());
        }
        let earlier = request.predictions.then(|| weights.log_mean());
        let mut ranks = Vec::new();
        if let Some(surprise) = surprise {
            for measurement in step.measurements {
                let read =
                    &mut |slot, out: &mut _| bootstrap.read_one(population, slot, parameters, (step, measurement), out);
                ranks.push(surprise.rank(measurement.value, weights.values(), read));
            }
        }
        bootstrap.weigh(population, parameters, step, &request.monitor)?;
        if !weights.refresh(population) {
            let readings = bootstrap.readings(population, parameters, step);
            return Err(extinction::at_measurements(&settings.model, step, weights, &readings));
        }
        earlier.into_iter().for_each(|earlier| self.predictions.score(weights.log_mean() - earlier));
        if let Some(surprise) = surprise {
            for (measurement, rank) in step.measurements.iter().zip(&ranks) {
                surprise.measured(measurement.observation, rank, &mut |out| {
                    let best = weights.values().iter().position(|&weight| weight == 1.0).unwrap_or(0);
                    bootstrap.read_one(population, best, parameters, (step, measurement), out);
                });
            }
        }
        Ok(())
    }

    /// The estimate at the end of a step that asks for one, under the filter's weights or under `smoothed` ones.
    pub(crate) fn estimate(
        &mut self,
        step: &Step,
        smoothed: Option<&[f64]>,
        inspect: &mut dyn FnMut(&Cloud),
    ) -> Result<Option<Estimate>> {
        if !step.report {
            return Ok(None);
        }
        let (weights, layout) = (smoothed.unwrap_or(self.weights.values()), &self.settings.compiled.layout);
        let species = self.settings.model.declared().species().len();
        let mut histograms = Histograms::take(&self.population, species, weights, &self.request);
        let outputs =
            self.settings.compiled.outputs.histograms(&self.population, weights, &self.parameters, step.inputs);
        histograms.outputs = outputs.map_err(|error| step.locate(error))?;
        let mut estimate = histograms.estimate(step.time, &self.request).map_err(|error| step.locate(error))?;
        estimate.log_likelihood = Some(self.log_likelihood());
        estimate.ess = Some(smoothed.map_or(self.weights.ess(), effective_size));
        if let Some(states) = &self.parameter_states {
            estimate.parameters =
                states.posteriors(weights).iter().map(|histogram| histogram.marginal(self.request.level)).collect();
        }
        std::mem::take(&mut self.predictions).put_in(&mut estimate);
        for (prediction, readings) in estimate.predictions.iter_mut().zip(std::mem::take(&mut self.readings)) {
            (prediction.fitted, prediction.fitted_sd) = readings.fitted(weights);
        }
        inspect(&Cloud { time: step.time, population: &self.population, layout, species, weights });
        Ok(Some(estimate))
    }

    /// The mean firings of each reaction so far, under some weights.
    pub(crate) fn firings(&self, weights: &[f64]) -> Vec<f64> {
        let held = || weights.iter().enumerate().filter(|particle| *particle.1 > 0.0);
        let total: f64 = weights.iter().sum();
        let mean =
            |column| held().map(|(slot, weight)| weight * self.population.get(column, slot)).sum::<f64>() / total;
        self.settings.compiled.layout.firings.clone().map(mean).collect()
    }

    /// Starts the count of firings again.
    pub(crate) fn reset_firings(&mut self) {
        self.settings.compiled.layout.firings.clone().for_each(|column| self.population.fill(column, 0.0));
    }

    /// Starts afresh the windows and counts that open at the end of the step.
    pub(crate) fn reset_windows(&mut self, step: &Step) {
        step.resets.iter().for_each(|&k| self.population.end_period(&self.settings.compiled.layout, k));
    }

    pub(crate) fn inference(&self, schedule: &Schedule, estimates: Vec<Estimate>) -> Inference {
        let mut inference = Inference::new(&*schedule.origin.cell, self.log_likelihood(), estimates);
        inference.diagnostics = self.diagnostics();
        inference
    }

    /// Settles the length of the leaps, if there are leaps and it is still open.
    pub(crate) fn fix_step(&mut self, schedule: &Schedule) -> Result<()> {
        let Self { settings, parameters, request, .. } = self;
        let limits = Limits::new(settings.max_events, &request.monitor);
        let step = resolve_step(settings.step, (&settings.model, &settings.initial), parameters, schedule, limits)?;
        settings.step = step.map(StepSize::Fixed);
        Ok(())
    }

    /// Resamples now, and not as the next step begins.
    pub(crate) fn resample(&mut self) {
        self.history.resampling_due = true;
        self.resample_if_due();
    }

    /// Draws the first particles, each with the weight 1.
    pub(crate) fn draw(&mut self, origin: &Origin) -> Result<()> {
        let Self { settings, parameters, request, .. } = self;
        // The particles of an earlier cell go first, so that two sets are never held at once.
        self.population = Population::new(settings.initial.level, 0, 0);
        self.memory = None;
        let columns = settings.compiled.layout.columns + 4 * settings.compiled.layout.carried.len();
        // Beside the columns: the generator, the weights, resampling, the genealogy, and the work of a summary.
        let each = (8 * columns + 96) * self.kept
            + 16
            + usize::from(request.predictions || request.forecasts) * (80 + 56 * settings.model.observations().len());
        // Outputs are worked out on a copy of the columns, and sorted.
        let outputs = settings.model.outputs().len();
        let each = each + if outputs > 0 { 8 * columns + 40 * outputs + 16 } else { 0 };
        let what = || format!("{} particles", settings.particles);
        let bytes = each as f64 * settings.particles as f64;
        self.memory = Some(Arc::new(Reservation::new(bytes, &what, "use fewer (--particles)")?));
        let step = if let Some(StepSize::Fixed(longest)) = settings.step { Some(longest) } else { None };
        self.dynamics[0].set_leaps(step);
        let (size, limits) = ((request.seed, settings.particles), Limits::new(settings.max_events, &request.monitor));
        let started = settings.initial.populate(&mut self.dynamics[0], parameters, origin, size, limits);
        let (population, mut start) = started.map_err(|error| origin.locate(error))?;
        start.step = step;
        (self.population, self.history) = (population, History { start, ..History::default() });
        self.weights.level(&mut self.population);
        self.observed_counts = origin.counts.iter().map(|count| count.1 as f64).collect();
        self.stream = Stream::new(stream_seed(request.seed, &origin.cell, RESAMPLING_STREAM));
        if let Some(genealogy) = &mut self.genealogy {
            *genealogy = Genealogy::new(settings.particles);
            let stream = Stream::new(stream_seed(request.seed, &origin.cell, SURPRISE_STREAM));
            self.surprise = Some(Surprise::new(settings.model.observations().len(), stream));
            self.parameter_states = ParameterStates::new(&self.population, &settings.compiled.layout);
        }
        // A burn-in has fired reactions too.
        self.reset_firings();
        Ok(())
    }

    pub(crate) fn log_likelihood(&self) -> f64 {
        self.history.log_likelihood + self.weights.log_mean()
    }

    /// Whether the events leave nothing hidden, so that the particles can have missed nothing.
    fn is_certain(&self) -> bool {
        let Settings { model, compiled, learns, .. } = &self.settings;
        !learns && compiled.watched.len() == model.species().len()
    }

    pub(crate) fn diagnostics(&self) -> Diagnostics {
        let History { updates, resamplings, min_ess, .. } = self.history;
        let (mut diagnostics, few) = (self.history.start.clone(), too_few(self.settings.particles));
        diagnostics.particles = Some(self.settings.particles);
        diagnostics.min_ess = min_ess;
        diagnostics.resampled = (updates > 0).then(|| resamplings as f64 / updates as f64);
        let (standard_error, is_shaky) =
            self.genealogy.as_ref().map(|genealogy| genealogy.standard_error(self.weights.values())).unzip();
        diagnostics.log_likelihood_se = standard_error;
        let is_degenerate = min_ess.is_some_and(|ess| ess < few);
        if is_degenerate {
            diagnostics.warnings.push(format!(
                "the effective sample size fell under {few}, so the estimates there and the log-likelihood rest on a \
                 few particles, and this run cannot tell its standard error, which may be several times too small; \
                 add particles, compare a few seeds, or look for an outlier or a poor fit"
            ));
        }
        if self.genealogy.as_ref().is_some_and(Genealogy::dominated) {
            diagnostics.warnings.push(
                "row after row favoured the same few particles, so the estimates may lag behind the data, and the \
                 run cannot tell its standard error, which may be far too small; look for a poor fit, and compare with \
                 ten times the particles"
                    .into(),
            );
        } else if self.genealogy.as_ref().is_some_and(|genealogy| genealogy.remembered) {
            diagnostics.warnings.push(
                "a hidden quantity hardly changes, and few of its first values are left among the particles, so this run \
                 cannot tell its standard error, which may be too small; add particles, or compare a few seeds"
                    .into(),
            );
        } else if is_shaky == Some(true) && !is_degenerate {
            diagnostics.warnings.push(
                "much of the weight descends from a few early particles, so this run cannot tell its standard error, \
                 which may be off by a factor of two; add particles, or compare a few seeds"
                    .into(),
            );
        }
        if self.surprise.as_ref().is_some_and(|surprise| surprise.alarm) && !self.is_certain() {
            diagnostics.warnings.push(
                "the particles explain the data far worse than they expect to: either the model fits poorly, or the data \
                 come from a rare event or mode that no particle reached, which the standard error does not cover; \
                 compare with the method `ffsp`, or with far more particles"
                    .into(),
            );
            // Particles that all agree say nothing of what they missed.
            diagnostics.log_likelihood_se.take_if(|se| *se < 0.01);
        }
        let posteriors = self.parameter_states.iter().flat_map(|states| states.posteriors(self.weights.values()));
        if posteriors.into_iter().any(|posterior| posterior.effective_values() < few) {
            diagnostics.warnings.push(format!(
                "fewer than {few} draws from the priors still carry weight, so the posterior of the parameters is coarse \
                 and too narrow; add particles, narrow the priors, or use `crn fit`"
            ));
        }
        diagnostics
    }
}
