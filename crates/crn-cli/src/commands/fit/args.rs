//! The arguments of `crn fit`.

use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::fit::{Estimator, Fit, Free, Sampler};

use crate::args::{MethodArgs, Named, OUTPUT, PageArgs, Problem, RunArgs, count, fraction, mapping, names};
use crate::console;
use crate::failure::Failure;

const SEARCH: &str = "Search and sampling";

/// Estimate the parameters from data
#[derive(clap::Args)]
#[command(after_help = "\
Prints parameter,estimate,sd,lower,upper,rhat,ess for each parameter that has a prior. All cells share the parameters.
Ctrl-C stops the fit and writes what it has so far.

Examples:
  crn fit model.toml data.csv --draws draws.csv --fitted fitted.toml --report fit.html
  crn fit model.toml data.csv --estimate mle --free k_on,k_off --profile
  crn fit model.toml data.csv --method particle --prior 'k_on=lognormal(0, 1)'")]
pub(crate) struct Args {
    /// The posterior mean, the posterior mode, or maximum likelihood [default: posterior, or mle without priors]
    #[arg(long, value_parser = names::<Estimator>(Estimator::ALL.iter().map(|estimator| estimator.name())))]
    estimate: Option<Named<Estimator>>,
    /// Estimate these parameters, and not those that have priors
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    pub(super) free: Vec<String>,
    /// Hold these parameters at their values, although they have priors
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    pub(super) fix: Vec<String>,
    /// Give a parameter this prior, in place of the model's (repeatable)
    #[arg(long, value_name = "NAME=LAW", value_parser = mapping)]
    pub(super) prior: Vec<(String, String)>,
    /// The probability between `lower` and `upper`
    #[arg(long, value_name = "P", default_value_t = 0.9, value_parser = fraction)]
    level: f64,
    /// Take `lower` and `upper` from profile likelihoods (mle and map)
    #[arg(long)]
    profile: bool,
    #[command(flatten)]
    pub(super) run: RunArgs,
    /// Write the draws from the posterior, as CSV
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub(super) draws: Option<PathBuf>,
    /// Write the best log-likelihood, the AIC and all diagnostics, as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub(super) summary: Option<PathBuf>,
    /// Write the model with the estimates as its values, ready for `crn filter`
    #[arg(long, value_name = "FILE.toml", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub(super) fitted: Option<PathBuf>,
    /// Write the profiles, as CSV; implies --profile
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub(super) profiles: Option<PathBuf>,
    #[command(flatten)]
    pub(super) page: PageArgs,
    /// The number of searches for the maximum [default: 4]
    #[arg(long, value_name = "N", value_parser = count, help_heading = SEARCH)]
    starts: Option<usize>,
    /// Stop after about this many evaluations of the likelihood [default: 200000]
    #[arg(long, value_name = "N", value_parser = count, help_heading = SEARCH)]
    max_evaluations: Option<usize>,
    /// How the chains propose their steps [default: mixture]
    #[arg(long, value_parser = names::<Sampler>(Sampler::ALL.iter().map(|sampler| sampler.name())), help_heading = SEARCH)]
    sampler: Option<Named<Sampler>>,
    /// The number of chains [default: 4]
    #[arg(long, value_name = "N", value_parser = count, help_heading = SEARCH)]
    chains: Option<usize>,
    /// Sample until every bulk and tail ESS reaches this, and R-hat is at most 1.01 [default: 400]
    #[arg(long, value_name = "N", value_parser = count, help_heading = SEARCH)]
    ess: Option<usize>,
    /// Keep exactly this many draws of each chain [default: until they converge]
    #[arg(long, value_name = "N", value_parser = count, help_heading = SEARCH)]
    iterations: Option<usize>,
    /// Tune each chain for exactly this many steps [default: until they mix]
    #[arg(long, value_name = "N", value_parser = count_or_zero, help_heading = SEARCH)]
    warmup: Option<usize>,
    #[command(flatten)]
    pub(super) method: MethodArgs,
    #[command(flatten)]
    pub(super) problem: Problem,
}

fn count_or_zero(text: &str) -> Result<usize, String> {
    if text.trim() == "0" { Ok(0) } else { count(text) }
}

impl Args {
    /// The fit of `free` that the arguments ask for.
    pub(super) fn fit(&self, free: Vec<Free>) -> Result<Fit, Failure> {
        let estimator = self.estimate.and_then(|named| named.0).unwrap_or_else(|| Estimator::default_for(&free));
        if self.estimate.is_none() && estimator == Estimator::Mle {
            console::say("estimate: mle, since no free parameter has a prior");
        }
        let for_chains = [
            ("--draws", self.draws.is_some()),
            ("--sampler", self.sampler.is_some()),
            ("--chains", self.chains.is_some()),
            ("--ess", self.ess.is_some()),
            ("--iterations", self.iterations.is_some()),
            ("--warmup", self.warmup.is_some()),
        ];
        if let Some((flag, _)) = for_chains.iter().find(|(_, given)| *given && estimator != Estimator::Posterior) {
            let message = format!("`{flag}` belongs to the posterior, and the estimate is `{estimator}`");
            return Err(Failure::usage(
                message,
                format!("leave `{flag}` out, or give priors and `--estimate posterior`"),
            ));
        }

        let mut fit = Fit::new(free).estimator(estimator).seed(self.run.seed).level(self.level);
        fit = fit.profile(self.profile || self.profiles.is_some());
        fit = self.sampler.and_then(|named| named.0).into_iter().fold(fit, Fit::sampler);
        fit = self.starts.into_iter().fold(fit, Fit::starts);
        fit = self.max_evaluations.into_iter().fold(fit, Fit::max_evaluations);
        fit = self.chains.into_iter().fold(fit, Fit::chains);
        fit = self.ess.into_iter().fold(fit, Fit::ess);
        fit = self.iterations.into_iter().fold(fit, Fit::draws);
        Ok(self.warmup.into_iter().fold(fit, Fit::warmup))
    }
}
