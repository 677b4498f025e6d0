//! The order of a fit's stages.

use crn_model::{ErrorKind, Result};

use crate::fit::Fit;
use crate::fitted::{Evaluations, Fitted, Stop};
use crate::objective::{Function, Objective, Query};
use crate::options::{Estimator, usage};
use crate::search::Search;
use crate::target::Problem;
use crate::wording::listed;
use crate::{conclusion, point_estimate, posterior, rescale, search};

const MOST_RESCALINGS: usize = 3;
/// Each parameter with steps multiplies the work of a search by about twenty.
const MOST_STEPPED: usize = 2;

impl Fit {
    /// Runs the fit on the threads of the current rayon pool.
    ///
    /// `log_likelihood` is called from several threads at once, and must depend on its [`Query`] alone. An error from it
    /// rejects that point and is counted, unless its kind is `Io` or `Usage`, which end the fit with that error, or
    /// `Cancelled`.
    ///
    /// # Errors
    /// If the options are wrong, if no point near the start has a likelihood, or if the fit is cancelled before it has
    /// anything to report.
    pub fn run(&self, log_likelihood: impl Fn(Query) -> Result<f64> + Sync) -> Result<Fitted> {
        self.run_on(&Function(log_likelihood))
    }

    /// The same for a likelihood of which more is known than its value.
    pub fn run_on(&self, objective: &dyn Objective) -> Result<Fitted> {
        self.check()?;
        let problem = Problem::new(self, objective);
        if self.settings.profile && self.settings.particles.is_some() && !problem.iterates_filter() {
            let message = "a particle likelihood is too noisy to be profiled, except by iterated filtering, which takes \
                           no free switching time and no parameter that differs between cells";
            return Err(usage(message, "use another method, or sample the posterior"));
        }
        if problem.steps.len() > MOST_STEPPED {
            let names = listed(problem.steps.iter().map(|&index| problem.name(index)));
            let message = format!(
                "the likelihood has steps in {names}, and a maximum can be found over at most {MOST_STEPPED} such"
            );
            let help = "sample the posterior, or fix some of them; for an initial count write \"poisson(x0)\", not \"round(x0)\"";
            return Err(usage(message, help));
        }
        self.search_at_scale(&problem, 0)
    }

    /// Searches, and searches again for as long as the scale of an unbounded parameter proves too narrow.
    fn search_at_scale(&self, problem: &Problem, round: usize) -> Result<Fitted> {
        let found = search::search(problem);
        if let Ok(search) = &found
            && round < MOST_RESCALINGS
            && problem.remaining() > 50 * problem.size()
            && let Some(transforms) = rescale::wider_transforms(search, round == 0)
        {
            match self.search_at_scale(&problem.remapped(transforms, &search.optimum.mode.position), round + 1) {
                Err(error) if error.kind() == ErrorKind::Cancelled => problem.cancel(),
                outcome => return outcome,
            }
        }
        self.finish(problem, found)
    }

    fn finish(&self, problem: &Problem, found: Result<Search>) -> Result<Fitted> {
        let outcome = found.map(|search| match self.settings.estimator {
            Estimator::Posterior => posterior::estimate(search),
            Estimator::Map | Estimator::Mle => point_estimate::estimate(search),
        });
        let mut fitted = problem.fatal().map_or(outcome, Err)?;
        fitted.aic = 2.0 * (self.free.len() as f64 - fitted.log_likelihood);
        fitted.evaluations =
            Evaluations { failed_in_chains: fitted.evaluations.failed_in_chains, ..problem.evaluations() };
        if problem.halted() {
            fitted.stop = Stop::Cancelled;
        }
        conclusion::conclude(problem, &mut fitted);
        Ok(fitted)
    }
}
