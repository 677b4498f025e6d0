//! The choices that a fit offers.

use serde::{Deserialize, Serialize};

/// What a fit reports as the estimate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Estimator {
    /// The posterior mean, by Markov chain Monte Carlo (MCMC).
    #[default]
    Posterior,
    /// The mode of the posterior density of the parameters as they are written, not of their logarithms.
    Map,
    /// The maximum of the likelihood. A prior then only marks its parameter as free, and bounds it by its support.
    Mle,
}

/// How an MCMC chain moves. All of them tune themselves, during the warm-up only.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Sampler {
    /// Independent draws from a mixture that is fitted to the warm-up, and local steps between them.
    #[default]
    Mixture,
    /// The adaptive random walk of Folia and Rattray (2017), which learns the covariance of its own chain.
    Adaptive,
    /// A random walk with the shape of the curvature at the mode.
    RandomWalk,
    /// The No-U-Turn sampler (Hoffman and Gelman, 2014), which follows the gradient, and so suits many parameters.
    Nuts,
}

/// The number of particles behind a likelihood that is only an unbiased estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Particles {
    /// As many as bring the standard deviation of the log-likelihood at the mode to about 1.1, up to 65,536.
    Auto,
    /// This many.
    Fixed(usize),
}

crn_model::choices!(Estimator, "estimate", Posterior = "posterior", Map = "map", Mle = "mle");
crn_model::choices!(
    Sampler,
    "sampler",
    Mixture = "mixture",
    Adaptive = "adaptive",
    RandomWalk = "random-walk",
    Nuts = "nuts"
);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) estimator: Estimator,
    pub(crate) sampler: Option<Sampler>,
    pub(crate) particles: Option<Particles>,
    pub(crate) seed: u64,
    pub(crate) level: f64,
    pub(crate) starts: usize,
    pub(crate) chains: usize,
    pub(crate) warmup: Option<usize>,
    pub(crate) draws: Option<usize>,
    pub(crate) ess: usize,
    pub(crate) budget: usize,
    pub(crate) profile: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            estimator: Estimator::default(),
            sampler: None,
            particles: None,
            seed: 0,
            level: 0.9,
            starts: 4,
            chains: 4,
            warmup: None,
            draws: None,
            ess: 400,
            budget: 200_000,
            profile: false,
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> crn_model::Result<()> {
        if !(self.level > 0.0 && self.level < 1.0) {
            let message = format!("the level must lie between 0 and 1, not {}", self.level);
            return Err(usage(message, "for 95% intervals, give 0.95"));
        }
        let particles = if let Some(Particles::Fixed(count)) = self.particles { count } else { 1 };
        let ranges = [
            ("the number of starts", self.starts, 1, 10_000),
            ("the number of chains", self.chains, 1, 1_000),
            ("the number of draws a chain", self.draws.unwrap_or(4), 4, 100_000_000),
            ("the number of warm-up steps", self.warmup.unwrap_or(0), 0, 100_000_000),
            ("the effective sample size", self.ess, 1, 100_000_000),
            ("the budget of evaluations", self.budget, 1, usize::MAX),
            ("the number of particles", particles, 1, usize::MAX),
        ];
        if let Some((what, value, least, most)) =
            ranges.into_iter().find(|range| !(range.2..=range.3).contains(&range.1))
        {
            let help = if value < least { format!("give at least {least}") } else { format!("give at most {most}") };
            return Err(usage(format!("{what} cannot be {value}"), help));
        }
        if self.profile && self.estimator == Estimator::Posterior {
            return Err(usage(
                "profiles belong to a point estimate, not to a posterior",
                "ask for the estimate `mle` or `map`",
            ));
        }
        if self.sampler == Some(Sampler::Nuts) && self.particles.is_some() {
            let help = "use another method, or the sampler `mixture`";
            return Err(usage("the sampler `nuts` needs a gradient, which a particle likelihood does not have", help));
        }
        Ok(())
    }
}

pub(crate) fn usage(message: impl Into<String>, help: impl Into<String>) -> crn_model::Error {
    crn_model::Error::new(crn_model::ErrorKind::Usage, message).with_help(help)
}
