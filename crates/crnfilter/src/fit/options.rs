//! The options of a fit, as the command and the Python package take them.

use crn_infer::{Estimator, Fit, Free, Sampler};
use crn_model::{Error, ErrorKind, Model, Parameters, Request, Result};

use super::free::free_parameters;
use crate::arguments::Kind::{Flag, Names, Whole};
use crate::arguments::command::FIT;
use crate::arguments::{choice, options};

options! {
    /// What to estimate, and how to search and sample.
    pub struct FitOptions {
        /// The posterior mean by MCMC, the posterior mode, or maximum likelihood. By default it is the first, or the last
        /// if no free parameter has a prior.
        estimate: Option<Estimator> = choice!(Estimator), "ESTIMATE", FIT, [];
        /// Estimate these parameters, and not those that have priors.
        free: Vec<String> = Names, "NAME,…", FIT, [];
        /// Hold these parameters at their values, although they have priors.
        fix: Vec<String> = Names, "NAME,…", FIT, [];
        /// Take the confidence intervals of a point estimate from profile likelihoods.
        profile: bool = Flag, "", FIT, [];
        /// The number of searches for the maximum; 4 by default.
        starts: Option<usize> = Whole(1), "N", FIT, [];
        /// Stop after about this many evaluations of the likelihood; 200,000 by default.
        max_evaluations: Option<usize> = Whole(1), "N", FIT, [];
        /// How the MCMC chains move. By default it is `nuts` for many parameters with an exact gradient, or else `mixture`.
        sampler: Option<Sampler> = choice!(Sampler), "SAMPLER", FIT, ["posterior"];
        /// The number of chains; 4 by default.
        chains: Option<usize> = Whole(1), "N", FIT, ["posterior"];
        /// Sample until every bulk and tail effective sample size reaches this, 400 by default, and R-hat is at most 1.01.
        ess: Option<usize> = Whole(1), "N", FIT, ["posterior"];
        /// Keep exactly this many draws of each chain. By default they run until they converge.
        iterations: Option<usize> = Whole(1), "N", FIT, ["posterior"];
        /// Tune each chain for exactly this many steps. By default that lasts until they mix.
        warmup: Option<usize> = Whole(0), "N", FIT, ["posterior"];
    }
}

impl FitOptions {
    /// The estimate that is asked for, or else the one that suits these parameters.
    pub fn estimator(&self, free: &[Free]) -> Estimator {
        self.estimate.unwrap_or_else(|| Estimator::default_for(free))
    }

    /// The fit, with the seed, the level and the monitor of `request`.
    pub fn fit(&self, model: &Model, parameters: &Parameters, request: &Request) -> Result<Fit> {
        let [only, fixed] =
            [&self.free, &self.fix].map(|names| names.iter().map(|name| name.trim()).collect::<Vec<_>>());
        let free = free_parameters(model, parameters, &only, &fixed)?;
        let estimator = self.estimator(&free);
        if let Some((spec, _)) = self.given().find(|(spec, _)| !spec.is_used_by(estimator.name())) {
            let (name, user) = (spec.name, spec.users[0]);
            let message = format!("`{name}` belongs to the {user}, and the estimate is `{estimator}`");
            let help = format!("leave `{name}` out, or give priors and ask for the estimate `{user}`");
            return Err(Error::new(ErrorKind::Usage, message).with_help(help));
        }
        let mut fit = Fit::new(free).estimator(estimator).profile(self.profile);
        fit = fit.seed(request.seed).level(request.level).monitor(request.monitor.clone());
        fit = self.sampler.into_iter().fold(fit, Fit::sampler);
        fit = self.starts.into_iter().fold(fit, Fit::starts);
        fit = self.max_evaluations.into_iter().fold(fit, Fit::max_evaluations);
        fit = self.chains.into_iter().fold(fit, Fit::chains);
        fit = self.ess.into_iter().fold(fit, Fit::ess);
        fit = self.iterations.into_iter().fold(fit, Fit::draws);
        fit = self.warmup.into_iter().fold(fit, Fit::warmup);
        fit.check()?;
        Ok(fit)
    }
}
