//! The filter's options, and what it offers.

use std::sync::Arc;

use crn_model::engine::{Online, Schedule, scheduled_likelihood};
use crn_model::{Error, ErrorKind, Filter, Inference, JointPmf, Likelihood, Method, Model, OnlineFilter};
use crn_model::{Parameters, Record, Request, Result};
use ssa::StepSize;
use ssa::engine::{InitialSampler, check_step};

use crate::cloud::Cloud;
use crate::drivers::Estimator;
use crate::iterated::{self, Walk};
use crate::overall_scheme::overall_scheme;
use crate::particles::Particles;
use crate::past_states;
use crate::resampling::{Resampling, Trigger};
use crate::settings::{Compiled, Settings};

/// Slots are numbered in 32 bits.
const MOST_PARTICLES: usize = 1_000_000_000;

/// A particle filter for one model.
///
/// The work of one cell is shared over the current `rayon` thread pool when there is enough of it.
#[derive(Clone, Debug)]
pub struct ParticleFilter(Settings);

impl ParticleFilter {
    /// A filter with the default options.
    pub fn new(model: &Model) -> Result<Self> {
        Method::Particle.check(model)?;
        let model = &model.lowered_with_noise()?;
        Ok(Self(Settings {
            model: model.clone(),
            particles: 10_000,
            resampling: Resampling::default(),
            trigger: Trigger::default(),
            step: None,
            max_events: 10_000_000,
            initial: InitialSampler::new(model),
            compiled: Compiled::new(model, &[]),
            learns: false,
        }))
    }

    /// Sets the number of particles. The default is 10,000.
    #[must_use]
    pub fn particles(mut self, particles: usize) -> Self {
        self.0.particles = particles;
        self
    }

    /// Sets how offspring are shared out.
    #[must_use]
    pub fn resampling(mut self, resampling: Resampling) -> Self {
        self.0.resampling = resampling;
        self
    }

    /// Sets when to resample.
    #[must_use]
    pub fn resample_when(mut self, trigger: Trigger) -> Self {
        self.0.trigger = trigger;
        self
    }

    /// Gives each particle its own draw of every parameter that has a prior, so that
    /// [`Estimate::parameters`](crn_model::Estimate::parameters) follows their posterior through time.
    ///
    /// Each cell starts again from the priors. The likelihood is then the marginal one, averaged over them, and the
    /// values that a call passes for those parameters are not used.
    #[must_use]
    pub fn learn_parameters(mut self, learn: bool) -> Self {
        if learn != self.0.learns {
            let carried: Vec<usize> = self.0.model.priors().iter().filter(|_| learn).map(|prior| prior.0).collect();
            (self.0.learns, self.0.compiled) = (learn, Compiled::new(&self.0.model, &carried));
        }
        self
    }

    /// Advances the particles in Euler-multinomial leaps of at most this length, and not exactly. That is far quicker
    /// at large counts, and lets a reaction have gamma noise. The likelihood is then that of the model in steps.
    ///
    /// An automatic step is found for each cell of a run, and for a likelihood at its first evaluation.
    #[must_use]
    pub fn step(mut self, step: impl Into<StepSize>) -> Self {
        self.0.step = Some(step.into());
        self
    }

    /// Sets how many events one particle may have between two rows or output times. The default is 10⁷.
    ///
    /// A particle that passes the limit ends the run with an error. The limit is looked at every 1,024 events.
    #[must_use]
    pub fn max_events(mut self, max_events: u64) -> Self {
        self.0.max_events = max_events;
        self
    }

    /// Makes a stationary start a burn-in of this length. By default it is drawn from the exact distribution where that
    /// is affordable, and a pilot ensemble finds the length otherwise.
    #[must_use]
    pub fn burn_in(mut self, time: f64) -> Self {
        self.0.initial.burn_in = Some(time);
        self
    }

    /// Starts from the distribution that a function gives for the parameters and the starting inputs, in place of the
    /// model's.
    #[must_use]
    pub fn initial_law(
        mut self,
        law: impl Fn(&Parameters, &[f64]) -> Result<JointPmf> + Send + Sync + 'static,
    ) -> Self {
        self.0.initial.law = Some(Arc::new(law));
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn simd_level(mut self, level: fearless_simd::Level) -> Self {
        self.0.initial.level = level;
        self
    }

    /// As [`Filter::run`], and shows `inspect` the weighted particles behind each estimate.
    pub fn run_with(
        &self,
        parameters: &Parameters,
        record: &Record,
        request: &Request,
        mut inspect: impl FnMut(&Cloud),
    ) -> Result<Inference> {
        let counting = request.firings.then(|| {
            let layout = self.0.compiled.layout.clone().with_firings(&self.0.model);
            Self(Settings { compiled: Compiled::for_layout(&self.0.model, layout), ..self.0.clone() })
        });
        let mut particles = counting.as_ref().unwrap_or(self).prepare(parameters, request)?;
        let schedule = Schedule::observed(&self.0.model, parameters, record, request)?;
        particles.fix_step(&schedule)?;
        let mut inference = if request.smooth || request.paths > 0 || request.firings {
            past_states::run(particles, &schedule, request, &mut inspect)?
        } else {
            let mut estimates = Vec::new();
            overall_scheme(&mut particles, Some(&schedule), schedule.steps(), &mut |particles, step| {
                estimates.extend(particles.estimate(step, None, &mut inspect)?);
                request.monitor.advance(step.is_row.into())
            })?;
            particles.inference(&schedule, estimates)
        };
        inference.diagnostics.warnings.extend(schedule.warnings);
        self.0.model.present(&mut inference);
        Ok(inference)
    }

    /// One pass of iterated filtering over all records, which returns its log-likelihood. The particles take the
    /// parameters `wrt` from `walk`.
    #[doc(hidden)]
    pub fn perturbed_pass(
        &self,
        parameters: &Parameters,
        records: &[Record],
        wrt: &[usize],
        walk: &mut Walk,
        request: &Request,
    ) -> Result<f64> {
        let compiled = Compiled::new(&self.0.model, wrt);
        let filter = Self(Settings { compiled, trigger: Trigger::Never, learns: false, ..self.0.clone() });
        let mut particles =
            filter.prepare(parameters, &Request::new().seed(request.seed).monitor(request.monitor.clone()))?;
        particles.genealogy = None;
        records.iter().try_fold(0.0, |total, record| {
            let schedule = Schedule::observed(&self.0.model, parameters, record, &Request::new())?;
            Ok(total + iterated::pass(&mut particles, &schedule, walk)?)
        })
    }

    /// The step that a run on this record takes, with an automatic one settled.
    #[doc(hidden)]
    pub fn step_for(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Option<StepSize>> {
        let mut particles = self.prepare(parameters, request)?;
        particles.fix_step(&Schedule::observed(&self.0.model, parameters, record, request)?)?;
        Ok(particles.settings.step)
    }

    fn prepare(&self, parameters: &Parameters, request: &Request) -> Result<Particles> {
        self.0.model.check_parameters(parameters)?;
        request.check()?;
        check_step(self.0.step, &self.0.model, true)?;
        let refuse = |message: String| Err(Error::new(ErrorKind::Usage, message));
        let timing = self.0.model.timing_parameters();
        if let Some(&(moving, _)) = self.0.compiled.layout.carried.iter().find(|entry| timing.contains(&entry.0)) {
            let name = &parameters.names()[moving];
            let message = format!(
                "`{name}` sets the time of a jump or an intervention, which all particles share, so they cannot differ in it"
            );
            return Err(Error::new(ErrorKind::Unsupported, message)
                .with_help("keep it fixed, or sample its posterior with `crn fit`"));
        }
        match self.0.trigger {
            _ if !(1..=MOST_PARTICLES).contains(&self.0.particles) => {
                refuse(format!("the number of particles must be from 1 to {MOST_PARTICLES}, not {}", self.0.particles))
            }
            Trigger::EffectiveSize(share) if !(0.0..=1.0).contains(&share) => {
                refuse(format!("the share of the particles at which to resample must be from 0 to 1, not {share}"))
            }
            _ if self.0.learns && self.0.model.priors().is_empty() => {
                let error = Error::new(ErrorKind::Model, "no parameter has a prior, so there is none to learn");
                Err(error.with_help("list them under [priors], such as k = \"uniform(4, 6)\""))
            }
            _ => Ok(Particles::new(&self.0, parameters, request)),
        }
    }
}

impl Filter for ParticleFilter {
    fn method(&self) -> Method {
        Method::Particle
    }

    fn model(&self) -> &Model {
        self.0.model.declared()
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.run_with(parameters, record, request, |_| {})
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        let request = Request::new().seed(request.seed).monitor(request.monitor.clone());
        let mut particles = self.prepare(&self.0.model.parameters(), &request)?;
        particles.genealogy = None;
        scheduled_likelihood(&self.0.model, records, move |schedules| {
            Ok(Box::new(Estimator { particles: particles.clone(), schedules }))
        })
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        let mut particles = self.prepare(parameters, request)?;
        if self.0.step == Some(StepSize::Auto) {
            let error = Error::new(ErrorKind::Unsupported, "an automatic step needs the times of all rows beforehand");
            return Err(error.with_help("give --step a number"));
        }
        // A row works on a copy, so that it can be undone, and a window of fixed width keeps more for its replay.
        particles.kept = if self.0.model.observations().iter().any(|o| o.width().is_some()) { 5 } else { 2 };
        Ok(Online::start(&self.0.model, parameters, cell, particles))
    }
}
