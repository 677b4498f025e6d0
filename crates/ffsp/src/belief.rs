//! The filter's state, and one step of it.
//!
//! One engine serves every kind of data: propagate a non-negative vector under a sub-generator, apply a non-negative
//! map (a jump or a likelihood), normalise, and keep the scale as a logarithm.

use std::sync::Arc;

use cme_fsp::engine::{
    Adaptation, Distribution, Flow, LEAST_RATIO, Propagator, Scheme, Transfer, TruncatedInitial, rescale, weigh,
};
use crn_model::engine::{Origin, Predictions, Step};
use crn_model::{Error, ErrorKind, Estimate, Request, Result};

use crate::certificate::{Certificate, RateRanges};
use crate::drift::DriftPlan;
use crate::jump::{Jump, conditions};
use crate::misfit::Misfit;
use crate::update::Updater;
use crate::work::Tally;

/// A smaller total cannot be normalised.
const LEAST_TOTAL: f64 = 1e-300;

/// What is left of a state that a row has all but ruled out.
const TRACE: f64 = 1e-292;

/// The parameters, buffers and caches of a run. No cache changes a result.
#[derive(Clone)]
pub(crate) struct Workspace {
    pub propagator: Propagator,
    pub updater: Updater,
    pub rates: RateRanges,
    pub tally: Tally,
    /// The drift function that certificates follow, if any.
    pub drift: Option<Arc<DriftPlan>>,
}

/// A linear map that the forward pass applied, with the distribution that it acted on.
///
/// Only a report, an intervention, and every stage for paths, firings or a gradient, keeps the distribution's mass
/// beside its set.
pub(crate) enum Stage {
    Flow(Flow, Distribution),
    /// The distributions before and after.
    Jump(Distribution, Distribution),
    Intervention(Transfer, Distribution),
    Report(Distribution),
    Reset(Distribution),
}

/// What a step should leave behind.
pub(crate) struct Outputs<'a> {
    /// `None` for the likelihood alone, whose stages are for its gradient.
    pub request: Option<&'a Request>,
    pub stages: Option<&'a mut Vec<Stage>>,
}

impl Outputs<'_> {
    pub(crate) fn copy(&self, law: &Distribution) -> Option<Distribution> {
        let mass =
            if self.request.is_none_or(|request| request.paths > 0 || request.firings) { &law.mass[..] } else { &[] };
        self.stages.is_some().then(|| Distribution { mass: mass.to_vec(), ..law.site() })
    }

    pub(crate) fn push(&mut self, stage: Option<Stage>) {
        if let Some(stages) = &mut self.stages {
            stages.extend(stage);
        }
    }
}

/// The distribution of the hidden state given the rows so far, and what is known of its error.
#[derive(Clone)]
pub(crate) struct Belief {
    pub law: Distribution,
    pub adaptation: Adaptation,
    pub log_likelihood: f64,
    /// The share of the mass whose history has touched the outer shell of the set, now and at worst.
    pub fringe: f64,
    pub worst_fringe: f64,
    /// An estimate of the error from rates that vary in time. The errors of the flows add up as independent ones do.
    pub stepping_error: f64,
    pub states: usize,
    pub certificate: Option<Certificate>,
    /// `None` unless the model can have a mode that the truncation misses.
    pub misfit: Option<Misfit>,
    /// Whether no mass at all has been left out.
    pub is_whole: bool,
    watched: bool,
    /// What the last step has lost, if it led from one known state toward another.
    lost_before_goal: Option<f64>,
}

impl Belief {
    /// The initial distribution. It carries a certificate if `certified`, and a fringe unless the truncation is fixed.
    pub(crate) fn start(workspace: &mut Workspace, origin: &Origin, cut: f64, certified: bool) -> Result<Self> {
        let propagator = &mut workspace.propagator;
        let Some(TruncatedInitial { dist: law, log_lost, fringe }) =
            propagator.start(origin, cut, propagator.network.limits.walls.is_empty())?
        else {
            let error =
                Error::new(ErrorKind::Impossible, "the initial distribution cannot give the counts in the first row");
            return Err(error.with_help("check the values under [species] against the first row"));
        };
        workspace.rates.clear();
        Ok(Self {
            states: law.space.slots(),
            certificate: certified
                .then(|| Certificate::new(propagator, origin, &law, log_lost).with_drift(workspace.drift.as_ref())),
            law,
            adaptation: Adaptation::default(),
            log_likelihood: 0.0,
            fringe,
            worst_fringe: 0.0,
            stepping_error: 0.0,
            misfit: None,
            is_whole: log_lost == f64::NEG_INFINITY,
            watched: !origin.counts.is_empty(),
            lost_before_goal: None,
        })
    }

    /// Takes a step that may lose about `cut` of the mass.
    pub(crate) fn step(
        &mut self,
        workspace: &mut Workspace,
        step: &Step,
        cut: f64,
        outputs: &mut Outputs,
    ) -> Result<Option<Estimate>> {
        self.predict(workspace, step, cut, outputs)?;
        self.change(workspace, step, cut, outputs)?;
        self.correct(workspace, step, outputs)
    }

    /// Lets the step's time pass.
    pub(crate) fn predict(
        &mut self,
        workspace: &mut Workspace,
        step: &Step,
        cut: f64,
        outputs: &mut Outputs,
    ) -> Result<()> {
        let propagator = &mut workspace.propagator;
        if self.watched && !step.watched {
            // Past the last row the observed species are as uncertain as the others.
            self.law = Distribution::from_states(
                propagator.network.lattice(false)?,
                &self.law.states(|_| true),
                &propagator.meter,
            )?;
            (self.adaptation, self.watched) = (Adaptation::default(), false);
            self.certificate.iter_mut().for_each(Certificate::end_drift);
        }
        let rates =
            self.certificate.as_ref().map(|proof| proof.rates(propagator, &mut workspace.rates, &self.law, step));
        // Only the likelihood can do without the states that the row will rule out.
        let goal = if outputs.request.is_none() { propagator.network.goal(&self.law, step) } else { Vec::new() };
        let (earlier, mut steady, mut lost) = (self.log_likelihood, 0.0, 0.0);
        let Self { law, adaptation, log_likelihood, fringe, states, certificate, is_whole, stepping_error, .. } = self;
        propagator.advance_step(law, adaptation, (step, &goal), cut, &mut |flow, before| {
            // With nothing watched the true mass stays 1, and what the truncation loses is no evidence.
            *log_likelihood += if step.watched { flow.log_kept } else { 0.0 };
            (*fringe, *states) = (flow.fringe, before.space.slots().max(*states));
            *is_whole &= flow.log_lost == f64::NEG_INFINITY;
            if !goal.is_empty() {
                // A flow that proves nothing is taken to lose what it aims at.
                lost += if flow.log_lost == f64::INFINITY { cut } else { flow.log_lost.exp() };
            }
            if let Scheme::Varying { error, steady: more, .. } = flow.scheme {
                (*stepping_error, steady) = (stepping_error.hypot(error), steady + more);
            }
            certificate.iter_mut().for_each(|proof| proof.flow(flow, before, rates.as_deref().unwrap_or(&[])));
            outputs.push(outputs.copy(before).map(|before| Stage::Flow(flow.clone(), before)));
        })?;
        self.lost_before_goal = (!goal.is_empty()).then_some(lost);
        if let Some(misfit) = self.misfit.as_mut().filter(|_| step.watched && step.duration > 0.0) {
            if !step.smooth {
                steady = propagator.generator(law, conditions(step))?.steady_loss * step.duration;
            }
            misfit.wait((earlier - *log_likelihood - steady).max(0.0), step.time);
        }
        Ok(())
    }

    /// Takes the observed jump at the end of a step, and then the interventions.
    pub(crate) fn change(
        &mut self,
        workspace: &mut Workspace,
        step: &Step,
        cut: f64,
        outputs: &mut Outputs,
    ) -> Result<()> {
        if !step.jump.is_empty() {
            let before = outputs.copy(&self.law);
            self.jump(workspace, step)?;
            outputs.push(before.map(|before| Stage::Jump(before, self.law.site())));
        }
        let Self { law, fringe, certificate, is_whole, .. } = self;
        workspace.propagator.intervene(law, step, cut, &mut |done| {
            (*fringe, *is_whole) = (done.fringe, *is_whole && done.lost == 0.0);
            certificate.iter_mut().for_each(|certificate| certificate.intervene(done.lost, done.kept));
            let before = || Distribution { mass: done.before.mass.clone(), ..done.before.site() };
            outputs.push(outputs.stages.is_some().then(|| Stage::Intervention(done.transfer, before())));
        })
    }

    /// Takes in the step's measurements, reports, and restarts the counts that the row has closed.
    pub(crate) fn correct(
        &mut self,
        workspace: &mut Workspace,
        step: &Step,
        outputs: &mut Outputs,
    ) -> Result<Option<Estimate>> {
        let request = outputs.request.filter(|_| step.report);
        let mut predictions = match request {
            Some(request) => workspace.updater.predictions(&workspace.propagator, &self.law, step, request)?,
            None => Predictions::default(),
        };
        if !step.measurements.is_empty() {
            predictions.score(self.measure(workspace, step)?);
        }
        self.worst_fringe = self.worst_fringe.max(self.fringe);
        let is_smoothed = |request: &Request| step.report && (request.smooth || request.firings);
        if outputs.stages.is_some() && outputs.request.map_or(!step.measurements.is_empty(), is_smoothed) {
            outputs.push(Some(Stage::Report(Distribution { mass: self.law.mass.clone(), ..self.law.site() })));
        }
        let mut estimate = None;
        if let Some(request) = request {
            let made = if request.smooth {
                estimate.insert(Estimate::new(step.time, Vec::new()))
            } else {
                workspace.updater.fit(&workspace.propagator, &self.law, step, &mut predictions.measured);
                estimate.insert(workspace.propagator.estimate(&self.law, step.time, step.inputs, request)?)
            };
            made.log_likelihood = Some(self.log_likelihood);
            made.error_bound = self.certificate.as_ref().and_then(Certificate::bound);
            predictions.put_in(made);
        }
        if !step.resets.is_empty() {
            outputs.push(outputs.copy(&self.law).map(Stage::Reset));
            let (mut states, network) = (self.law.states(|_| true), &workspace.propagator.network);
            states.counts.chunks_exact_mut(network.width()).for_each(|state| reset(network, step, state));
            self.law.refill(&states, &workspace.propagator.meter)?;
        }
        Ok(estimate)
    }

    fn jump(&mut self, workspace: &mut Workspace, step: &Step) -> Result<()> {
        let propagator = &mut workspace.propagator;
        let rates =
            self.certificate.as_ref().map(|proof| proof.rates(propagator, &mut workspace.rates, &self.law, step));
        let jump = Jump::new(propagator, &self.law, step)?;
        if let Some(misfit) = &mut self.misfit {
            misfit.event(&propagator.network.model, &jump.generator, &self.law, &jump.reactions, step.time);
        }
        let (kept, dropped) = jump.apply(propagator, &mut self.law)?;
        if kept < LEAST_TOTAL {
            return Err(step.impossible_jump(&propagator.network.model));
        }
        let lost = dropped + kept * self.normalise(propagator, kept, 0.0);
        self.is_whole &= lost == 0.0;
        if let (Some(certificate), Some(rates)) = (&mut self.certificate, rates) {
            certificate.jump(step, &self.law, &jump.reactions, &rates, (lost, kept));
        }
        Ok(())
    }

    /// Conditions on the measurements, and returns their log-likelihood.
    fn measure(&mut self, workspace: &mut Workspace, step: &Step) -> Result<f64> {
        let Workspace { propagator, updater, .. } = workspace;
        propagator.meter.spend(4.0 * self.law.mass.len() as f64)?;
        let log_scale = updater.likelihoods(propagator, &self.law, step)?;
        let (mut row, lost_before_goal) = (Vec::new(), self.lost_before_goal.take());
        let tests_fit = self.misfit.is_some() && lost_before_goal.is_none();
        if tests_fit {
            updater.predict(propagator, &self.law, &self.law.mass, step, &mut row);
        }
        let kept = weigh(propagator.level, &mut self.law.mass, &mut self.law.fringe, &updater.factors);
        if kept < LEAST_TOTAL {
            return Err(step.impossible_measurements(&propagator.network.model));
        }
        let mut lost =
            kept * self.normalise(propagator, kept, log_scale) + 2.0 * self.law.mass.len() as f64 * LEAST_RATIO;
        if !self.law.fringe.is_empty() {
            // With a goal there is no prediction to test, but the lost mass can have added no more than itself.
            if let Some(lost) = lost_before_goal {
                let share = (lost / kept).min(1.0 - self.fringe);
                crn_linalg::add_scaled(share, &self.law.mass, &mut self.law.fringe);
                self.fringe += share;
            }
            self.fringe += keep_traces(&mut self.law, &updater.factors, kept);
            lost += 2.0 * kept * self.law.mass.len() as f64 * TRACE;
        }
        self.is_whole = false;
        let log_likelihood = kept.ln() + log_scale;
        self.misfit.iter_mut().filter(|_| tests_fit).for_each(|misfit| misfit.measure(&row, log_likelihood, step.time));
        if let Some(certificate) = &mut self.certificate {
            let (lost, kept) = (lost.ln() + log_scale, log_likelihood);
            certificate.measure(&updater.sensors, &propagator.parameters, &self.law, step, lost, kept);
        }
        Ok(log_likelihood)
    }

    /// Moves the total into the likelihood. Returns the share of the mass that was too small to keep.
    fn normalise(&mut self, propagator: &Propagator, total: f64, log_scale: f64) -> f64 {
        let totals = rescale(propagator.level, &mut self.law.mass, &mut self.law.fringe, 1.0 / total, 0.0);
        self.log_likelihood += total.ln() + log_scale;
        self.fringe = totals.fringe;
        totals.flushed
    }
}

/// Puts in the fringe the states whose posterior is too small for a double, so that it shows if later rows call them
/// back. Returns a bound on the mass that this adds to the fringe.
fn keep_traces(law: &mut Distribution, factors: &[f64], kept: f64) -> f64 {
    for ((mass, fringe), &factor) in law.mass.iter_mut().zip(&mut law.fringe).zip(factors) {
        let is_trace = (factor > 0.0) & ((factor <= LEAST_RATIO) | (*mass < TRACE));
        *mass = if is_trace { mass.max(TRACE) } else { *mass };
        *fringe = if is_trace { *mass } else { *fringe };
    }
    LEAST_RATIO / kept + factors.len() as f64 * TRACE
}

/// Sets to zero the counters that a step restarts.
pub(crate) fn reset(network: &cme_fsp::engine::Network, step: &Step, state: &mut [i64]) {
    step.resets.iter().filter_map(|&k| network.counter(k)).for_each(|entry| state[entry] = 0);
}
