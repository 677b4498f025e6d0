//! What a fit asks of its caller.

use crn_model::{Interval, Result};

/// A request for one log-likelihood.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Query<'a> {
    /// The values of the free parameters, in the order in which they were given.
    pub values: &'a [f64],
    /// The seed of a Monte Carlo estimate. An exact likelihood must ignore it.
    pub seed: u64,
    /// The number of particles to use, if the fit was told of [`Particles`](crate::Particles).
    pub particles: Option<usize>,
}

/// A log-likelihood, and what else is known of it, for [`Fit::run_on`](crate::Fit::run_on).
///
/// Its methods are called from several threads at once, and must depend on their arguments alone.
pub trait Objective: Sync {
    /// The log-likelihood. See [`Fit::run`](crate::Fit::run) for what its errors do.
    fn log_likelihood(&self, at: Query) -> Result<f64>;

    /// Writes the exact derivative of the log-likelihood by each free parameter, and returns the log-likelihood.
    ///
    /// The default is `None`, for no exact gradient. The fit asks at its start, and if there is none it uses differences.
    fn gradient(&self, _at: Query, _gradient: &mut [f64]) -> Result<Option<f64>> {
        Ok(None)
    }

    /// About how many log-likelihoods a call of [`gradient`](Self::gradient) costs. Where differences are cheaper, the fit
    /// takes those.
    fn gradient_cost(&self) -> f64 {
        1.0
    }

    /// A cheaper likelihood of a part of the data, scaled up to stand for all of them. The searches set out on that.
    #[doc(hidden)]
    fn pilot(&self) -> Option<&dyn Objective> {
        None
    }

    /// The names of some functions of the parameters, to be estimated with them.
    fn outputs(&self) -> Vec<String> {
        Vec::new()
    }

    /// The output at `index` for these values of the free parameters.
    fn output(&self, _index: usize, _values: &[f64]) -> f64 {
        f64::NAN
    }

    /// If the free parameter at `index` is the time of a switch or a dose, the range over which it can matter.
    ///
    /// The likelihood has a kink or a jump wherever such a time passes a measurement, so the fit scans the range, and takes
    /// the uncertainty from the profile and not from the curvature.
    fn change_point(&self, _index: usize) -> Option<Interval> {
        None
    }

    /// Whether the likelihood has steps in the free parameter at `index`, as where that is rounded.
    #[doc(hidden)]
    fn has_steps(&self, _index: usize) -> bool {
        false
    }

    /// How often a pass of iterated filtering perturbs the free parameter at `index`, if particles can differ in it.
    #[doc(hidden)]
    fn perturbations(&self, _index: usize) -> Option<Perturbations> {
        None
    }

    /// The log-likelihood of one pass of a particle filter whose particles take their parameters from `walk`.
    #[doc(hidden)]
    fn perturbed_pass(&self, _particles: usize, _seed: u64, _walk: &mut Walk) -> Result<f64> {
        Ok(f64::NAN)
    }
}

/// The starts of cells, and the rows. A parameter that only the initial state uses has no rows.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Perturbations {
    pub starts: usize,
    pub rows: usize,
}

/// Updates each free parameter's list of values, one for each particle. It is called with `None` at the start of a cell,
/// and after each row with the copies (from, to) that resampling made.
#[doc(hidden)]
pub type Walk<'a> = dyn FnMut(Option<&[(u32, u32)]>, &mut [Vec<f64>]) + 'a;

/// A plain function as an objective.
pub(crate) struct Function<F>(pub(crate) F);

impl<F: Fn(Query) -> Result<f64> + Sync> Objective for Function<F> {
    fn log_likelihood(&self, at: Query) -> Result<f64> {
        self.0(at)
    }
}
