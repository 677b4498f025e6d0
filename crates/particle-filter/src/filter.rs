//! The filter's options, and what it offers.

use std::sync::Arc;

use crn_model::engine::{Online, Schedule, Stepper};
use crn_model::{Error, ErrorKind, Filter, Inference, JointPmf, Likelihood, Method, Model, OnlineFilter};
use crn_model::{Parameters, Record, Request, Result};
use ssa::engine::{Dynamics, Layout, Starter};

use crate::bootstrap::Bootstrap;
use crate::likelihood::Estimator;
use crate::swarm::Swarm;
use crate::{Cloud, Resampling, Trigger, past_states};

/// Slots are numbered in 32 bits.
const MOST_PARTICLES: usize = 1_000_000_000;

/// A particle filter for one model.
///
/// The work of one cell is shared over the current `rayon` thread pool when there is enough of it.
#[derive(Clone, Debug)]
pub struct ParticleFilter {
    pub(crate) model: Model,
    pub(crate) particles: usize,
    pub(crate) resampling: Resampling,
    pub(crate) trigger: Trigger,
    pub(crate) max_events: u64,
    pub(crate) starter: Starter,
    pub(crate) compiled: Arc<Compiled>,
    learns: bool,
}

/// The model, compiled for the columns that the particles carry.
#[derive(Debug)]
pub(crate) struct Compiled {
    pub(crate) layout: Layout,
    /// The species that are observed through events, in increasing order.
    pub(crate) watched: Vec<usize>,
    /// The dynamics with nothing watched, and with those species watched.
    pub(crate) dynamics: [Dynamics; 2],
    pub(crate) bootstrap: Bootstrap,
}

impl Compiled {
    fn new(model: &Model, learns: bool) -> Arc<Self> {
        let layout = Layout::new(model).with_sums(model).with_weights();
        let layout = if learns { layout.with_priors(model) } else { layout };
        let mut watched: Vec<usize> = model.observations().iter().filter_map(|o| o.species()).collect();
        watched.sort_unstable();
        let dynamics = [Dynamics::new(model, &layout), Dynamics::watching(model, &layout, &watched)];
        Arc::new(Self { bootstrap: Bootstrap::new(model, &layout), layout, watched, dynamics })
    }
}

impl ParticleFilter {
    /// A filter with the default options.
    pub fn new(model: &Model) -> Result<Self> {
        Method::Particle.check(model)?;
        Ok(Self {
            model: model.clone(),
            particles: 10_000,
            resampling: Resampling::default(),
            trigger: Trigger::default(),
            max_events: 10_000_000,
            starter: Starter::new(model),
            compiled: Compiled::new(model, false),
            learns: false,
        })
    }

    /// Sets the number of particles. The default is 10,000.
    #[must_use]
    pub fn particles(mut self, particles: usize) -> Self {
        self.particles = particles;
        self
    }

    /// Sets how offspring are shared out.
    #[must_use]
    pub fn resampling(mut self, resampling: Resampling) -> Self {
        self.resampling = resampling;
        self
    }

    /// Sets when to resample.
    #[must_use]
    pub fn resample_when(mut self, trigger: Trigger) -> Self {
        self.trigger = trigger;
        self
    }

    /// Gives each particle its own draw of every parameter that has a prior, so that
    /// [`Estimate::parameters`](crn_model::Estimate::parameters) follows their posterior through time.
    ///
    /// Each cell starts again from the priors. The likelihood is then the marginal one, averaged over them, and the
    /// values that a call passes for those parameters are not used.
    #[must_use]
    pub fn learn_parameters(mut self, learn: bool) -> Self {
        if learn != self.learns {
            (self.learns, self.compiled, self.starter) =
                (learn, Compiled::new(&self.model, learn), self.starter.fresh());
        }
        self
    }

    /// Sets how many events one particle may have between two rows or output times. The default is 10⁷.
    ///
    /// A particle that passes the limit ends the run with an error. The limit is looked at every 1,024 events.
    #[must_use]
    pub fn max_events(mut self, max_events: u64) -> Self {
        self.max_events = max_events;
        self
    }

    /// Fixes how long a stationary start is simulated beforehand. By default a pilot ensemble finds out.
    #[must_use]
    pub fn burn_in(mut self, time: f64) -> Self {
        self.starter.burn_in = Some(time);
        self
    }

    /// Starts from the law that `law` gives for the parameters and the starting inputs, in place of the model's.
    ///
    /// With the exact stationary law from `cme-fsp`, a stationary start needs no burn-in.
    #[must_use]
    pub fn initial_law(
        mut self,
        law: impl Fn(&Parameters, &[f64]) -> Result<JointPmf> + Send + Sync + 'static,
    ) -> Self {
        self.starter.law = Some(Arc::new(law));
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn simd_level(mut self, level: fearless_simd::Level) -> Self {
        self.starter.level = level;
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
        let swarm = self.swarm(parameters, request)?;
        let schedule = Schedule::new(&self.model, record, request)?;
        let mut inference = if request.smooth || request.paths > 0 {
            past_states::run(swarm, &schedule, request, &mut inspect)?
        } else {
            run_forward(swarm, &schedule, request, &mut inspect)?
        };
        inference.diagnostics.warnings.extend(schedule.warnings);
        Ok(inference)
    }

    fn swarm(&self, parameters: &Parameters, request: &Request) -> Result<Swarm> {
        self.model.check_parameters(parameters)?;
        request.check()?;
        let refuse = |message: String| Err(Error::new(ErrorKind::Usage, message));
        match self.trigger {
            _ if !(1..=MOST_PARTICLES).contains(&self.particles) => {
                refuse(format!("the number of particles must be from 1 to {MOST_PARTICLES}, not {}", self.particles))
            }
            Trigger::EffectiveSize(share) if !(0.0..=1.0).contains(&share) => {
                refuse(format!("the share of the particles at which to resample must be from 0 to 1, not {share}"))
            }
            _ if self.learns && self.model.priors().is_empty() => {
                let error = Error::new(ErrorKind::Model, "no parameter has a prior, so there is none to learn");
                Err(error.with_help("list them under [priors], such as k = \"uniform(4, 6)\""))
            }
            _ => Swarm::new(self, parameters, request),
        }
    }
}

fn run_forward(
    mut swarm: Swarm,
    schedule: &Schedule,
    request: &Request,
    inspect: &mut dyn FnMut(&Cloud),
) -> Result<Inference> {
    swarm.start(&schedule.origin)?;
    let mut estimates = Vec::new();
    for step in schedule.steps() {
        swarm.prepare(&step);
        swarm.update(&step)?;
        if step.report {
            estimates.push(swarm.estimate(&step, None, inspect)?);
        }
        swarm.close(&step);
        request.monitor.advance(step.is_row.into())?;
    }
    Ok(swarm.inference(schedule, estimates))
}

impl Filter for ParticleFilter {
    fn method(&self) -> Method {
        Method::Particle
    }

    fn model(&self) -> &Model {
        &self.model
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.run_with(parameters, record, request, |_| {})
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        let request = Request::new().seed(request.seed).monitor(request.monitor.clone());
        let swarm = self.swarm(&self.model.parameters(), &request)?.without_diagnostics();
        let schedules =
            records.iter().map(|record| Schedule::new(&self.model, record, &request)).collect::<Result<_>>()?;
        Ok(Box::new(Estimator { swarm, schedules }))
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        Ok(Online::boxed(&self.model, cell, self.swarm(parameters, request)?))
    }
}
