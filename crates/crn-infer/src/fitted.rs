//! What a fit returns. Every number in it is finite, so it survives a trip through JSON.

use serde::{Deserialize, Serialize};

use crate::findings::Finding;
use crate::options::{Estimator, Sampler};

/// The outcome of a fit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fitted {
    /// What kind of estimate this is.
    pub estimator: Estimator,
    /// The free parameters, in the order in which they were given.
    pub parameters: Vec<ParameterEstimate>,
    /// The functions of them that [`Objective::outputs`](crate::Objective::outputs) names, or a model's `[outputs]`.
    #[serde(default)]
    pub outputs: Vec<ParameterEstimate>,
    /// The probability that each interval is meant to cover.
    pub level: f64,
    /// The correlations of the parameters on their unconstrained scales, from the draws or the curvature. Empty if the
    /// fit ended before either was known.
    pub correlation: Vec<Vec<f64>>,
    /// The greatest log-likelihood found. For [`Estimator::Map`] and [`Estimator::Posterior`] it comes from a further
    /// search without the prior. Under a particle likelihood it is a fresh estimate at the mode.
    pub log_likelihood: f64,
    /// The values of the free parameters that have that log-likelihood.
    pub best: Vec<f64>,
    /// Akaike's criterion: twice the number of free parameters, less twice the log-likelihood. Lower is better.
    pub aic: f64,
    /// Why the fit ended.
    pub stop: Stop,
    /// What a reader of the estimates should know, in words.
    pub findings: Vec<Finding>,
    /// How often the likelihood was asked for, and what came of it.
    pub evaluations: Evaluations,
    /// Where the search for the maximum ended from each start, highest first.
    pub maxima: Vec<Maximum>,
    /// The course of each search by iterated filtering.
    #[serde(default)]
    pub searches: Vec<SearchTrace>,
    /// The draws from the posterior.
    pub draws: Option<Draws>,
    /// One profile for each parameter, if they were asked for.
    pub profiles: Vec<Profile>,
    /// The particles behind each estimate of the likelihood, if it is one.
    pub particles: Option<ParticleCount>,
}

impl Fitted {
    /// The estimate of the parameter or output with this name.
    pub fn parameter(&self, name: &str) -> Option<&ParameterEstimate> {
        self.parameters.iter().chain(&self.outputs).find(|parameter| parameter.name == name)
    }
}

/// One row of the table of estimates.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ParameterEstimate {
    /// The parameter's name.
    pub name: String,
    /// The posterior mean, the posterior mode or the maximum-likelihood estimate.
    pub estimate: f64,
    /// The posterior standard deviation, or the standard error from the curvature. `None` where the curvature says
    /// nothing: at an edge, or along a direction that the data do not identify.
    pub sd: Option<f64>,
    /// The lower end of the credible interval, a posterior quantile, or of the confidence interval, from a profile or
    /// else normal on the unconstrained scale. `None` if no end was found.
    pub lower: Option<f64>,
    /// The upper end of the interval.
    pub upper: Option<f64>,
    /// The posterior median.
    pub median: Option<f64>,
    /// The rank-normalised split R-hat.
    pub rhat: Option<f64>,
    /// The effective sample size for the centre of the posterior.
    pub ess_bulk: Option<f64>,
    /// The effective sample size for its 5% and 95% quantiles.
    pub ess_tail: Option<f64>,
    /// The classical statistic of Gelman and Rubin.
    pub gelman_rubin: Option<f64>,
    /// The Monte Carlo standard error of the posterior mean.
    pub mcse: Option<f64>,
}

/// Why a fit ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Stop {
    /// The maximum was reached, or the chains agree and have the effective size that was asked for.
    Converged,
    /// The budget of evaluations or draws ran out first, or the search stalled.
    NotConverged,
    /// The monitor cancelled the fit. The result holds what was known by then.
    Cancelled,
}

/// Counts of the calls to the likelihood.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evaluations {
    /// All calls.
    pub total: usize,
    /// Those that asked for the exact gradient too.
    #[serde(default)]
    pub gradients: usize,
    /// Those at which the data were impossible. Rejecting these is exact.
    pub impossible: usize,
    /// Those at which the likelihood could not be computed. They were rejected too.
    pub failed: usize,
    /// The failures among the steps of the chains.
    pub failed_in_chains: usize,
    /// The values and the reason of the failure that was nearest to the start.
    pub example_failure: Option<String>,
}

/// Where one search ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Maximum {
    /// The free parameters.
    pub values: Vec<f64>,
    /// What was maximised: the log-likelihood, plus the log prior density for [`Estimator::Map`], plus that and the log
    /// Jacobian for [`Estimator::Posterior`].
    pub objective: f64,
}

/// The passes of one search by iterated filtering.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SearchTrace {
    /// After each pass, the centre of the particles' values of the free parameters.
    pub values: Vec<Vec<f64>>,
    /// The log-likelihood of each pass, which the perturbations lower.
    pub log_likelihood: Vec<f64>,
}

/// Draws from the posterior, in chains of equal length.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Draws {
    /// The sampler that made them.
    pub sampler: Sampler,
    /// How many steps of each chain came before its first draw.
    pub warmup: usize,
    /// The chains.
    pub chains: Vec<Chain>,
}

impl Draws {
    /// The number of draws in each chain.
    pub fn length(&self) -> usize {
        self.chains.first().map_or(0, |chain| chain.log_likelihood.len())
    }

    /// The draws of the free parameter at `index`, by chain, as [`diagnostics`](crate::diagnostics) takes them.
    pub fn parameter(&self, index: usize) -> Vec<&[f64]> {
        self.chains.iter().filter_map(|chain| chain.values.get(index)).map(Vec::as_slice).collect()
    }
}

/// The draws of one chain.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Chain {
    /// For each free parameter, its value at each draw.
    pub values: Vec<Vec<f64>>,
    /// The same for each output.
    #[serde(default)]
    pub outputs: Vec<Vec<f64>>,
    /// The log-likelihood at each draw.
    pub log_likelihood: Vec<f64>,
    /// The logarithm of the density that the chain moved on: likelihood, prior and Jacobian.
    pub log_density: Vec<f64>,
    /// The share of the steps at which it moved.
    pub acceptance: f64,
    /// The draws whose trajectory diverged, under [`Sampler::Nuts`].
    #[serde(default)]
    pub divergences: usize,
}

/// The greatest objective for each fixed value of one parameter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Profile {
    /// The parameter that was held.
    pub name: String,
    /// Its values, in increasing order.
    pub values: Vec<f64>,
    /// The profile log-likelihood at each, or the profile log-posterior for [`Estimator::Map`].
    pub objective: Vec<f64>,
    /// The interval holds the values whose objective is above this.
    pub threshold: f64,
}

/// The size and quality of a particle estimate of the likelihood.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ParticleCount {
    /// The number of particles.
    pub count: usize,
    /// The standard deviation of the log-likelihood at the mode. `None` if the estimate there was often zero.
    pub noise: Option<f64>,
    /// The Monte Carlo standard error of the reported log-likelihood, which is the mean of fresh runs at the mode.
    #[serde(default)]
    pub standard_error: Option<f64>,
}
