//! The order of a fit's stages.

use crn_model::Result;

use crate::fit::Fit;
use crate::fitted::{Fitted, Stop};
use crate::options::Estimator;
use crate::search::Search;
use crate::target::{Problem, Query};
use crate::{conclusion, point_estimate, posterior, search};

impl Fit {
    /// Runs the fit on the threads of the current rayon pool.
    ///
    /// `log_likelihood` is called from several threads at once, and must depend on its [`Query`] alone. An error from it
    /// rejects that point and is counted, unless its kind is `Io` or `Usage`, which end the fit with that error, or
    /// `Cancelled`.
    ///
    /// # Errors
    /// If the options are wrong, if no point near the start has a likelihood, or if the fit is called off before it has
    /// anything to report.
    pub fn run(&self, log_likelihood: impl Fn(Query) -> Result<f64> + Sync) -> Result<Fitted> {
        self.run_dyn(&log_likelihood)
    }

    fn run_dyn(&self, log_likelihood: &(dyn Fn(Query) -> Result<f64> + Sync)) -> Result<Fitted> {
        self.check()?;
        let problem = Problem::new(self, log_likelihood);
        let found = search::search(&problem);
        if let (Estimator::Posterior, Ok(Search { summit, .. })) = (self.settings.estimator, &found)
            && let Some(problem) = problem.widened(&summit.top.position, &summit.curvature.shape.covariance())
        {
            return self.finish(&problem, search::search(&problem));
        }
        self.finish(&problem, found)
    }

    fn finish(&self, problem: &Problem, found: Result<Search>) -> Result<Fitted> {
        let outcome = found.and_then(|search| match self.settings.estimator {
            Estimator::Posterior => posterior::estimate(search),
            Estimator::Map | Estimator::Mle => Ok(point_estimate::estimate(search)),
        });
        let mut fitted = problem.fatal().map_or(outcome, Err)?;
        fitted.aic = 2.0 * (self.free.len() as f64 - fitted.log_likelihood);
        fitted.evaluations =
            crate::Evaluations { failed_in_chains: fitted.evaluations.failed_in_chains, ..problem.evaluations() };
        if problem.halted() {
            fitted.stop = Stop::Cancelled;
        }
        conclusion::conclude(problem, &mut fitted);
        Ok(fitted)
    }
}
