//! The builder of a fit.

use crn_model::{Model, Monitor, Parameters, Prior, Result};
use serde::{Deserialize, Serialize};

use crate::options::{Estimator, Particles, Sampler, Settings, usage};
use crate::progress::Progress;

/// A parameter to estimate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Free {
    /// Its name.
    pub name: String,
    /// Where the search begins.
    pub start: f64,
    /// Its prior, whose support also bounds it. Only [`Estimator::Mle`] can do without one, and then keeps the
    /// parameter positive if it starts so.
    pub prior: Option<Prior>,
}

impl Free {
    /// A parameter with no prior.
    pub fn new(name: impl Into<String>, start: f64) -> Self {
        Self { name: name.into(), start, prior: None }
    }

    /// Gives it a prior.
    #[must_use]
    pub fn prior(mut self, prior: Prior) -> Self {
        self.prior = Some(prior);
        self
    }

    /// The parameters of `model` that have a prior, starting from `parameters`.
    pub fn with_priors(model: &Model, parameters: &Parameters) -> Result<Vec<Self>> {
        model.check_parameters(parameters)?;
        let free =
            |&(index, prior): &(usize, Prior)| Self::new(&parameters.names()[index], parameters[index]).prior(prior);
        Ok(model.priors().iter().map(free).collect())
    }

    fn check(&self, estimator: Estimator) -> Result<()> {
        let name = &self.name;
        if !self.start.is_finite() {
            return Err(usage(format!("`{name}` cannot start at {}", self.start), "give a finite number"));
        }
        match self.prior {
            None if estimator != Estimator::Mle => Err(usage(
                format!("`{name}` has no prior, which the estimate `{estimator}` needs"),
                "give it one under [priors], or ask for the estimate `mle`",
            )),
            Some(prior) if !is_proper(prior) => Err(usage(
                format!("the prior of `{name}`, {prior}, is not a probability distribution"),
                "check the order and signs of its arguments",
            )),
            _ => Ok(()),
        }
    }
}

impl Estimator {
    /// What to report when the user has not said: the posterior, or the maximum likelihood if nothing has a prior.
    pub fn default_for(free: &[Free]) -> Self {
        if free.iter().all(|free| free.prior.is_none()) { Self::Mle } else { Self::Posterior }
    }
}

fn is_proper(prior: Prior) -> bool {
    let positive = |x: f64| x > 0.0 && x.is_finite();
    match prior {
        Prior::Gamma(shape, rate) => positive(shape) && positive(rate),
        Prior::Exponential(rate) => positive(rate),
        Prior::Lognormal(centre, sd) | Prior::Normal(centre, sd) => centre.is_finite() && positive(sd),
        Prior::Uniform(low, high) => positive(high - low),
        Prior::Loguniform(low, high) => positive(low) && positive(high - low),
        _ => true,
    }
}

/// A fit, ready to be [`run`](Fit::run) on a likelihood.
///
/// By default it finds the mode of the posterior from four starts, warms up four chains around it, and samples until
/// R-hat is at most 1.01 and every effective sample size is at least 400, or 200,000 evaluations are spent.
#[derive(Clone, Debug)]
pub struct Fit {
    pub(crate) free: Vec<Free>,
    pub(crate) settings: Settings,
    pub(crate) monitor: Monitor,
    pub(crate) progress: Progress,
}

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident: $type:ty => $($field:ident).+;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(mut self, $name: $type) -> Self {
            self.$($field).+ = $name.into();
            self
        }
    )*};
}

impl Fit {
    /// A fit of these parameters.
    pub fn new(free: impl IntoIterator<Item = Free>) -> Self {
        Self {
            free: free.into_iter().collect(),
            settings: Settings::default(),
            monitor: Monitor::new(),
            progress: Progress::new(),
        }
    }

    setters! {
        /// What to report. The default is the posterior.
        estimator: Estimator => settings.estimator;
        /// The seed of all randomness. The default is 0.
        seed: u64 => settings.seed;
        /// The level of the credible or confidence intervals. The default is 0.9.
        level: f64 => settings.level;
        /// How many searches for the maximum to make: one from the given values, and the rest from around where it ends.
        starts: usize => settings.starts;
        /// Profiles each parameter of a point estimate, and takes the intervals from the profiles.
        profile: bool => settings.profile;
        /// How the chains move. The default is [`Sampler::Nuts`] for many parameters with an exact gradient, and otherwise
        /// [`Sampler::Mixture`].
        sampler: Sampler => settings.sampler;
        /// How many MCMC chains to run.
        chains: usize => settings.chains;
        /// Fixes the warm-up of each chain at this many steps. By default it lasts until the chains mix well, or has
        /// used a third of the budget.
        warmup: usize => settings.warmup;
        /// Keeps exactly this many draws of each chain, whatever the diagnostics and the budget.
        draws: usize => settings.draws;
        /// The effective sample size, bulk and tail, that every parameter must reach.
        ess: usize => settings.ess;
        /// The budget, in evaluations of the likelihood. It is checked between steps, so a fit can overrun it by the
        /// cost of the curvature. A fixed warm-up, fixed draws and profiles are not cut short.
        max_evaluations: usize => settings.budget;
        /// Declares the likelihood an unbiased Monte Carlo estimate, made from each [`Query`](crate::Query)'s seed and particles.
        particles: Particles => settings.particles;
        /// Lets another thread cancel the fit. It then returns what it has, with [`Stop::Cancelled`](crate::Stop::Cancelled).
        monitor: Monitor => monitor;
        /// Lets another thread see how far the fit has come.
        progress: Progress => progress;
    }

    /// The parameters that it estimates.
    pub fn free(&self) -> &[Free] {
        &self.free
    }

    #[doc(hidden)]
    pub fn seeded(&self) -> u64 {
        self.settings.seed
    }

    /// The handle that cancels it.
    #[doc(hidden)]
    pub fn watching(&self) -> &Monitor {
        &self.monitor
    }

    /// Refuses options that are out of range or do not go together.
    pub fn check(&self) -> Result<()> {
        if self.free.is_empty() {
            return Err(usage(
                "there is no parameter to estimate",
                "give at least one parameter a prior, or name it as free",
            ));
        }
        for (index, free) in self.free.iter().enumerate() {
            free.check(self.settings.estimator)?;
            if self.free[..index].iter().any(|other| other.name == free.name) {
                return Err(usage(format!("`{}` is named as free twice", free.name), "name it once"));
            }
        }
        self.settings.check()
    }
}
