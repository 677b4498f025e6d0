//! The distribution of the species when nothing is observed.

use crn_model::engine::Schedule;
use crn_model::{ErrorKind, Inference, Model, Parameters, Request, Result};

use crate::auto::{EXACT_WORK, firings, is_beyond_method, is_simulation_affordable, require_start};
use crate::options::{DEFAULT_PARTICLES, SolveMethod};
use crate::variation::{Conditions, average};
use crate::{Options, Summary, multistability};

/// The distribution of the species without data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The estimates, as those of a cell named `1`.
    pub inference: Inference,
    /// The method and the accuracy.
    pub summary: Summary,
}

/// The distribution of the species at the start and at the request's output times.
///
/// ```
/// use crnfilter::{Model, Options, Request};
///
/// let model = Model::builder().species("X", 100).reaction("decay", "X ->", 1.0).build()?;
/// let solution = crnfilter::solve(&model, &model.parameters(), &Options::new(), &Request::new().until(1.0))?;
/// assert!((solution.inference.estimates[1].species[0].mean - 100.0 * f64::exp(-1.0)).abs() < 1e-6);
/// # Ok::<(), crnfilter::Error>(())
/// ```
pub fn solve(model: &Model, parameters: &Parameters, options: &Options, request: &Request) -> Result<Solution> {
    Job { model, parameters, options, request, stationary: false, for_report: false }.finish()
}

/// The stationary distribution under the starting inputs, as one estimate.
pub fn stationary(model: &Model, parameters: &Parameters, options: &Options, request: &Request) -> Result<Solution> {
    Job { model, parameters, options, request, stationary: true, for_report: false }.finish()
}

pub(crate) struct Job<'a> {
    pub model: &'a Model,
    pub parameters: &'a Parameters,
    pub options: &'a Options,
    pub request: &'a Request,
    pub stationary: bool,
    /// Whether to add the distributions that a report draws, where the method is exact.
    pub for_report: bool,
}

impl Job<'_> {
    pub(crate) fn finish(&self) -> Result<Solution> {
        self.options.check()?;
        self.request.check()?;
        self.own(self.parameters)?;
        let (method, reason, mut inference) = match self.options.solver {
            Some(method) => (method, None, self.run(method, self.options)?),
            None => self.choose().map(|(method, reason, inference)| (method, Some(reason), inference))?,
        };
        inference.cell = "1".into();
        let mut summary = Summary::new(method.name(), reason, self.options.unused_by(method.name())).with_outputs(
            self.model,
            self.parameters,
            self.options,
        );
        let is_exact = matches!(method, SolveMethod::Fsp | SolveMethod::Ssa);
        if !is_exact && (self.stationary || self.model.starts_stationary()) {
            summary.warnings.extend(multistability::warning(
                self.model,
                self.parameters,
                &[],
                self.options,
                self.request,
            ));
        }
        summary.add(&inference);
        Ok(Solution { inference, summary })
    }

    /// The values under the options' condition.
    fn own(&self, parameters: &Parameters) -> Result<Parameters> {
        Conditions::new(self.model, &self.options.condition)?.parameters(parameters, None)
    }

    fn run(&self, method: SolveMethod, options: &Options) -> Result<Inference> {
        let solver = options.build_solver(self.model, method)?;
        let mut request = self.request.clone();
        let counts = matches!(method, SolveMethod::Fsp | SolveMethod::Ssa);
        request.pmf |= self.for_report && counts;
        let solve = |parameters: &Parameters, request: &Request| match self.stationary {
            true => solver.stationary(&self.own(parameters)?, request),
            false => solver.solve(&self.own(parameters)?, request),
        };
        let Some(draws) = &options.with_draws else { return solve(self.parameters, &request) };
        average(&draws.distinct(self.model, self.parameters)?, &request, counts, &|own, request| {
            vec![solve(own, request)]
        })
        .remove(0)
    }

    /// Runs the most exact method that is affordable.
    fn choose(&self) -> Result<(SolveMethod, String, Inference)> {
        let with = |method, reason: String| Ok((method, reason, self.run(method, self.options)?));
        if !self.options.exact.is_empty() {
            return with(SolveMethod::Hybrid, "no other method takes a list of exact species".into());
        }
        if self.options.closure.is_some() || self.options.order.is_some() {
            return with(SolveMethod::Moments, "no other method takes a closure or an order".into());
        }
        if self.options.runs.is_some() || self.options.step.is_some() {
            return with(SolveMethod::Ssa, "no other method takes a number of runs or a step".into());
        }
        let schedule = Schedule::free(&self.model.homogeneous(), &self.own(self.parameters)?, self.request)?;
        if let Err(error) = require_start(self.model, &self.own(self.parameters)?, &schedule.origin, true) {
            return with(SolveMethod::Lna, error.message().into());
        }
        let budget = self
            .options
            .clone()
            .max_work(self.options.max_work.unwrap_or(EXACT_WORK / self.options.runs_for_one(self.model).sqrt()));
        let not_exact = match self.run(SolveMethod::Fsp, &budget) {
            Ok(inference) => return Ok((SolveMethod::Fsp, "it is exact, and affordable here".into(), inference)),
            Err(error) if error.kind() == ErrorKind::Limit => "`fsp` would need too many states or too long".into(),
            Err(error) if is_beyond_method(error.kind()) => format!("`fsp` fails ({})", error.message()),
            Err(error) => return Err(error),
        };
        // A stationary ensemble first has to forget its start, at a cost that cannot be told beforehand.
        let own = self.own(self.parameters)?;
        let is_affordable = |rough: &Inference| {
            let firings = firings(self.model, &own, &schedule, rough);
            !self.stationary
                && is_simulation_affordable(firings, DEFAULT_PARTICLES as f64 * self.options.runs_for_one(self.model))
        };
        match self.run(SolveMethod::Lna, self.options) {
            Ok(rough) if !is_affordable(&rough) => {
                Ok((SolveMethod::Lna, format!("{not_exact}, and `ssa` would be slow without --step"), rough))
            }
            _ => with(SolveMethod::Ssa, format!("{not_exact}, and this one is exact up to Monte Carlo error")),
        }
    }
}
