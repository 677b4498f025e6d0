//! The particles of one cell, step by step: Rathinam and Yu (2021), Algorithms 1 to 3.
//!
//! Between rows only the unobservable reactions are simulated, and each weight decays at the summed propensity of the
//! observable ones (equation 14). The code departs from the paper in three ways:
//!
//! - At a jump that several reactions could explain, a particle picks one in proportion to its propensity and is
//!   weighted by their sum. The paper picks uniformly (equations 15 and 16), which has the same mean but kills each
//!   particle that picks a reaction that it cannot fire.
//! - That sum has no factor 1/|O_k|, so the mean weight estimates the likelihood itself.
//! - Weights are logarithms, so they need no rescaling between resamplings.
//!
//! Noisy measurements multiply the same weights: see [`bootstrap`](crate::bootstrap).

use crn_model::engine::{Origin, Schedule, Step, Stepper, stream_seed};
use crn_model::{Diagnostics, Estimate, Inference, Parameters, Prediction, Request, Result};
use ssa::engine::{Census, Dynamics, Limits, Population, Recorder, Stream, burn_in_note};

use crate::bootstrap::Bootstrap;
use crate::families::Families;
use crate::parameter_states::ParameterStates;
use crate::resampling::copies;
use crate::weights::{Weights, effective_size};
use crate::{Cloud, ParticleFilter, Trigger, extinction};

/// The index of the stream that resampling draws from. No particle has it.
const RESAMPLING_STREAM: u64 = u64::MAX;

/// The effective sample size under which an estimate is not to be trusted.
pub(crate) fn too_few(particles: usize) -> f64 {
    (particles as f64 / 10.0).min(50.0)
}

#[derive(Clone)]
pub(crate) struct Swarm {
    pub(crate) filter: ParticleFilter,
    pub(crate) parameters: Parameters,
    pub(crate) request: Request,
    pub(crate) population: Population,
    pub(crate) weights: Weights,
    dynamics: [Dynamics; 2],
    bootstrap: Bootstrap,
    /// The counts of the species that are observed through events.
    counts: Vec<f64>,
    stream: Stream,
    offspring: Vec<u32>,
    copies: Vec<(u32, u32)>,
    /// The measurements of the latest row beside their law before it.
    predictions: Vec<Prediction>,
    families: Option<Families>,
    parameter_states: Option<ParameterStates>,
    history: History,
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
    burn_in: Option<f64>,
}

impl Swarm {
    /// It has no particles until it is started.
    pub(crate) fn new(filter: &ParticleFilter, parameters: &Parameters, request: &Request) -> Result<Self> {
        let compiled = &filter.compiled;
        Ok(Self {
            filter: filter.clone(),
            parameters: parameters.clone(),
            request: request.clone(),
            population: Population::new(filter.starter.level, compiled.layout.columns, 0)?,
            weights: Weights::new(compiled.layout.log_weight.expect("particles have weights")),
            dynamics: compiled.dynamics.clone(),
            bootstrap: compiled.bootstrap.clone(),
            counts: Vec::new(),
            stream: Stream::new(0),
            offspring: Vec::new(),
            copies: Vec::new(),
            predictions: Vec::new(),
            families: Some(Families::default()),
            parameter_states: None,
            history: History::default(),
        })
    }

    /// Skips the bookkeeping that only the diagnostics need.
    pub(crate) fn without_diagnostics(self) -> Self {
        Self { families: None, ..self }
    }

    /// Resamples if the last row asked for it, and returns the copies (from, to) that were made. Waiting until now
    /// lets each estimate use the weights, which hold more than the offspring do.
    pub(crate) fn prepare(&mut self, step: &Step) -> &[(u32, u32)] {
        self.copies.clear();
        if std::mem::take(&mut self.history.resampling_due) {
            self.resample();
        }
        let counts = if step.watched { &self.counts[..] } else { &[] };
        self.dynamics[usize::from(step.watched)].bind(&self.parameters, step.held, counts);
        &self.copies
    }

    fn resample(&mut self) {
        self.filter.resampling.offspring(self.weights.values(), &mut self.stream, &mut self.offspring);
        copies(&self.offspring, &mut self.copies);
        self.copies.iter().for_each(|&(from, to)| self.population.copy(from as usize, to as usize));
        if let Some(families) = &mut self.families {
            families.resample(self.weights.values(), &self.offspring, &self.copies);
        }
        if let Some(states) = &mut self.parameter_states {
            states.resample(&self.copies);
        }
        self.history.log_likelihood += self.weights.log_mean();
        self.weights.level(&mut self.population);
    }

    /// Lets the step's time pass, takes its jump, and conditions on its measurements.
    pub(crate) fn update(&mut self, step: &Step) -> Result<()> {
        self.evolve_and_weigh(step).map_err(|error| step.locate(error))?;
        if step.is_row {
            self.history.min_ess = Some(self.weights.ess().min(self.history.min_ess.unwrap_or(f64::INFINITY)));
        }
        if !(step.jump.is_empty() && step.measurements.is_empty()) {
            self.history.resampling_due = self.filter.trigger.fires(&self.weights);
            self.history.updates += 1;
            self.history.resamplings += usize::from(self.history.resampling_due);
        } else if step.watched && matches!(self.filter.trigger, Trigger::EffectiveSize(_)) {
            // A silence is data too.
            self.history.resampling_due = self.filter.trigger.fires(&self.weights);
        }
        Ok(())
    }

    fn evolve_and_weigh(&mut self, step: &Step) -> Result<()> {
        let Self { filter, parameters, request, population, weights, bootstrap, .. } = self;
        let dynamics = &self.dynamics[usize::from(step.watched)];
        request.monitor.advance(0)?;
        population.advance(dynamics, step, Limits::new(filter.max_events, &request.monitor))?;
        if !step.jump.is_empty() {
            population.force(dynamics, step)?;
            for (count, species) in self.counts.iter_mut().zip(&filter.compiled.watched) {
                *count += step.jump.iter().find(|change| change.0 == *species).map_or(0.0, |change| change.1 as f64);
            }
        }
        if step.watched && !weights.refresh(population) {
            return Err(extinction::at_jump(&filter.model, step, weights));
        }
        self.predictions.clear();
        if step.measurements.is_empty() {
            return Ok(());
        }
        if request.predictions {
            let readings = bootstrap.readings(population, parameters, step);
            let pairs = readings.iter().zip(step.measurements);
            self.predictions
                .extend(pairs.map(|(readings, measurement)| readings.prediction(measurement, weights.values())));
        }
        bootstrap.weigh(population, parameters, step)?;
        if !weights.refresh(population) {
            return Err(extinction::at_measurements(
                &filter.model,
                step,
                weights,
                &bootstrap.readings(population, parameters, step),
            ));
        }
        Ok(())
    }

    /// Takes the `twin` of a particle through the time of a prepared step, and records its events.
    pub(crate) fn follow(&self, twin: &mut Population, step: &Step, recorder: &mut Recorder) -> Result<()> {
        let limits = Limits::new(self.filter.max_events, &self.request.monitor);
        twin.follow(&self.dynamics[usize::from(step.watched)], step, limits, recorder)
            .map_err(|error| step.locate(error))
    }

    /// The estimate after an update, under the filter's weights or under `smoothed` ones.
    pub(crate) fn estimate(
        &mut self,
        step: &Step,
        smoothed: Option<&[f64]>,
        inspect: &mut dyn FnMut(&Cloud),
    ) -> Result<Estimate> {
        let (weights, layout) = (smoothed.unwrap_or(self.weights.values()), &self.filter.compiled.layout);
        let census = Census::take(&self.population, layout.species, weights, &self.request);
        let mut estimate = census.estimate(step.time, &self.request).map_err(|error| step.locate(error))?;
        estimate.ess = Some(smoothed.map_or(self.weights.ess(), effective_size));
        if let Some(states) = &self.parameter_states {
            estimate.parameters =
                states.posteriors(weights).iter().map(|tally| tally.marginal(self.request.level)).collect();
        }
        if !self.predictions.is_empty() {
            estimate.predictions = std::mem::take(&mut self.predictions);
            let readings = self.bootstrap.readings(&self.population, &self.parameters, step);
            for (prediction, readings) in estimate.predictions.iter_mut().zip(readings) {
                (prediction.fitted, prediction.fitted_sd) = readings.fitted(weights);
            }
        }
        inspect(&Cloud::new(step.time, &self.population, layout, weights));
        Ok(estimate)
    }

    /// Starts afresh the windows and counts that open at the end of the step.
    pub(crate) fn close(&mut self, step: &Step) {
        for column in step.resets.iter().filter_map(|&k| self.filter.compiled.layout.sums[k]) {
            self.population.fill(column, 0.0);
        }
    }

    pub(crate) fn inference(&self, schedule: &Schedule, estimates: Vec<Estimate>) -> Inference {
        let mut inference = Inference::new(&*schedule.origin.cell, self.log_likelihood(), estimates);
        inference.diagnostics = self.diagnostics();
        inference
    }
}

impl Stepper for Swarm {
    fn start(&mut self, origin: &Origin) -> Result<()> {
        let Self { filter, parameters, request, .. } = self;
        // The particles of an earlier cell go first, so that two sets are never held at once.
        self.population = Population::new(filter.starter.level, 0, 0)?;
        let (size, limits) = ((request.seed, filter.particles), Limits::new(filter.max_events, &request.monitor));
        let started = filter.starter.populate(&mut self.dynamics[0], parameters, origin, size, limits);
        let (population, burn_in) = started.map_err(|error| origin.locate(error))?;
        (self.population, self.history) = (population, History { burn_in, ..History::default() });
        self.weights.level(&mut self.population);
        self.counts = origin.counts.iter().map(|count| count.1 as f64).collect();
        self.stream = Stream::new(stream_seed(request.seed, &origin.cell, RESAMPLING_STREAM));
        if let Some(families) = &mut self.families {
            *families = Families::new(filter.particles);
            self.parameter_states = ParameterStates::new(&self.population, &filter.compiled.layout);
        }
        Ok(())
    }

    fn step(&mut self, step: &Step) -> Result<Option<Estimate>> {
        self.prepare(step);
        self.update(step)?;
        let estimate = step.report.then(|| self.estimate(step, None, &mut |_| {})).transpose()?;
        self.close(step);
        Ok(estimate)
    }

    fn log_likelihood(&self) -> f64 {
        self.history.log_likelihood + self.weights.log_mean()
    }

    fn diagnostics(&self) -> Diagnostics {
        let History { updates, resamplings, min_ess, burn_in, .. } = self.history;
        let (mut diagnostics, few) = (Diagnostics::default(), too_few(self.filter.particles));
        diagnostics.particles = Some(self.filter.particles);
        diagnostics.min_ess = min_ess;
        diagnostics.resampled = (updates > 0).then(|| resamplings as f64 / updates as f64);
        diagnostics.log_likelihood_se =
            self.families.as_ref().map(|families| families.standard_error(self.weights.values()));
        diagnostics.notes.extend(burn_in.map(burn_in_note));
        if min_ess.is_some_and(|ess| ess < few) {
            diagnostics.warnings.push(format!(
                "the effective sample size fell under {few}, so the estimates there, the log-likelihood and its standard \
                 error rest on a few particles; add particles, or look for an outlier or a poor fit"
            ));
        }
        if self.families.as_ref().is_some_and(Families::swept) {
            diagnostics.warnings.push(
                "row after row favoured the same few particles, so the estimates may lag behind the data, and the \
                 standard error may be far too small; look for a poor fit, and compare with ten times the particles"
                    .into(),
            );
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
