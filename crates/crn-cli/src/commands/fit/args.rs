//! The arguments of `crn fit`.

use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::arguments::command::FIT;
use crnfilter::fit::{Estimator, Fit, FitOptions};
use crnfilter::{Model, Options, Parameters, Request};

use crate::args::{Flags, OUTPUT, PageArgs, Problem, RunArgs, mapping};
use crate::console;
use crate::failure::Failure;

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
    #[command(flatten)]
    pub(super) fit: Flags<FitOptions, FIT>,
    /// Give a parameter this prior, in place of the model's (repeatable)
    #[arg(long, value_name = "NAME=DISTRIBUTION", value_parser = mapping)]
    pub(super) prior: Vec<(String, String)>,
    #[command(flatten)]
    pub(super) request: Flags<Request, FIT>,
    #[command(flatten)]
    pub(super) run: RunArgs,
    /// Write the MCMC draws from the posterior, as CSV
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
    #[command(flatten)]
    pub(super) options: Flags<Options, FIT>,
    #[command(flatten)]
    pub(super) problem: Problem,
}

impl Args {
    /// The fit that the arguments ask for.
    pub(super) fn fit(&self, model: &Model, parameters: &Parameters) -> Result<Fit, Failure> {
        let options = self.fit.clone().profile(self.fit.profile || self.profiles.is_some());
        let fit = options.fit(model, parameters, &self.request)?;
        let estimator = options.estimator(fit.free());
        if options.estimate.is_none() && estimator == Estimator::Mle {
            console::say("estimate: mle, since no free parameter has a prior");
        }
        if self.draws.is_some() && estimator != Estimator::Posterior {
            let message = format!("`--draws` belongs to the posterior, and the estimate is `{estimator}`");
            return Err(Failure::usage(message, "leave `--draws` out, or give priors and `--estimate posterior`"));
        }
        Ok(fit)
    }
}
