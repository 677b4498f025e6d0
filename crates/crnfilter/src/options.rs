//! One value that picks a method and configures it.

use std::sync::Arc;

use crn_model::{Error, ErrorKind, Filter, Method, Model, Result, Solver};
use hybrid_filter::Hybrid;
use lna_kalman::Linearisation;
use moment_closure::{Closure, Update as MomentUpdate};
use particle_filter::{Resampling, StepSize, Trigger};
use serde::{Deserialize, Serialize};

use crate::arguments::Kind::{Flag, Fraction, Names, Negatable, NonNegative, Pairs, Positive, Text, Whole};
use crate::arguments::command::{FILTER, FILTERING, FIT, SIMULATE, SOLVE};
use crate::arguments::{by_name, choice, options};
use crate::fixed_cells::FixedCells;
use crate::variation::{ByCondition, Conditions, ParameterDraws, RandomEffects, Spread, WithDraws};

/// The size of a Monte Carlo run where the options give none, for forecasts of its cost.
pub(crate) const DEFAULT_PARTICLES: usize = 10_000;

/// A method that works without data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SolveMethod {
    /// The master equation, by finite state projection.
    Fsp,
    /// An ensemble of exact simulations.
    Ssa,
    /// The linear noise approximation.
    Lna,
    /// Moment closure.
    Moments,
    /// Conditional moments: scarce species exact, abundant ones Gaussian.
    Hybrid,
}

crn_model::choices!(
    SolveMethod,
    "method",
    Fsp = "fsp",
    Ssa = "ssa",
    Lna = "lna",
    Moments = "moments",
    Hybrid = "hybrid"
);

options! {
    /// Which method to use, and how. Whatever is left unset takes the method's own default.
    ///
    /// ```
    /// use crnfilter::{Method, Options};
    ///
    /// let options = Options::new().method(Method::Particle).particles(50_000);
    /// assert_eq!(options.particles, Some(50_000));
    /// ```
    #[derive(Serialize)]
    pub struct Options {
        /// The filter. By default the most exact one that is affordable is picked, and the reason is given.
        method: Option<Method> = choice!(Method), "METHOD", FILTER | FIT, [];
        /// The method that works without data. By default the most exact one that is affordable is picked.
        solver: Option<SolveMethod> = choice!(SolveMethod), "METHOD", SOLVE, [];
        /// The level of a column by which parameters differ. A simulation gives it to every cell, whatever its design says.
        condition: Vec<(String, String)> = Pairs, "COLUMN=LEVEL", SOLVE | SIMULATE, [];
        /// The relative change in a cell's likelihood that leaving out half the nodes of the integral over a `spread` may
        /// make; 0.01 by default. The error that remains is usually far smaller.
        spread_tolerance: Option<f64> = Fraction, "EPS", FILTERING | SOLVE, [];
        /// Draws of the parameters, over which the results are mixed with equal weights.
        with_draws: Option<ParameterDraws> = Text, "FILE", 0, [];
        /// How many cells that are measured once share their computation, or 0 for none. The choice of method sets it.
        shared_cells: Option<usize> = Whole(0), "N", 0, [];
        /// Whether the exact filter holds at 0 the species that no observation depends on, as a likelihood does. The
        /// review of a fit sets it.
        without_unread: bool = Flag, "", 0, [];
        /// Whether a gradient will be asked for, so that the automatic choice passes over `particle`.
        for_gradient: bool = Flag, "", 0, [];
        /// How often the checks of fit simulate each cell, or 0 for no checks. By default a fit spends up to a fifth of its
        /// work on them, and a filter makes them only for its report.
        check_runs: Option<usize> = Whole(0), "N", FILTER | FIT, [];
        /// The L1 error that `ffsp` and `fsp` aim for; 1e-9 by default.
        tolerance: Option<f64> = Fraction, "EPS", FILTERING | SOLVE, ["ffsp", "fsp"];
        /// Make `ffsp` prove that its error is within the tolerance, or fail.
        certify: bool = Flag, "", FILTER, ["ffsp"];
        /// The most states that `ffsp`, `fsp` and `hybrid` may hold at once.
        max_states: Option<usize> = Whole(1), "N", FILTERING | SOLVE, ["ffsp", "fsp", "hybrid"];
        /// The most state updates that `ffsp` and `fsp` may spend on a cell; 1e9 take about a second. It also replaces the
        /// budget of the automatic choice.
        max_work: Option<f64> = Positive, "N", FILTERING | SOLVE, ["ffsp", "fsp"];
        /// The number of particles; 10,000 by default, but a fit chooses.
        particles: Option<usize> = Whole(1), "N", FILTERING, ["particle"];
        /// How the particles are resampled; `systematic` by default.
        #[serde(with = "by_name")]
        resampling: Option<Resampling> = choice!(Resampling), "SCHEME", FILTERING, ["particle"];
        /// When to resample: `always`, `adaptive`, `never`, or below this effective share of the particles; 0.5 by default.
        #[serde(with = "by_name")]
        resample_when: Option<Trigger> = Text, "RULE", FILTERING, ["particle"];
        /// Make `particle` carry the parameters that have priors as states, and report their posterior through time.
        learn_parameters: bool = Flag, "", FILTER, ["particle"];
        /// The number of runs of `ssa`; 10,000 by default.
        runs: Option<usize> = Whole(1), "N", SOLVE, ["ssa"];
        /// Advance in Euler-multinomial leaps of at most this length, and not exactly; `auto` halves it until the means and
        /// sds settle.
        #[serde(with = "by_name")]
        step: Option<StepSize> = Text, "H", FILTERING | SOLVE | SIMULATE, ["particle", "ssa"];
        /// Take a simulated path to have exploded after this many firings.
        max_events: Option<u64> = Whole(1), "N", FILTERING | SOLVE | SIMULATE, ["particle", "ssa"];
        /// Make a stationary start a burn-in of this length. By default it is exact where that is affordable.
        burn_in: Option<f64> = NonNegative, "T", FILTERING | SOLVE | SIMULATE, ["particle", "ssa"];
        /// What `lna` linearises about: its own estimate, which is the default, or the deterministic path.
        #[serde(with = "by_name")]
        linearisation: Option<Linearisation> = choice!(Linearisation), "ABOUT", FILTERING, ["lna"];
        /// The relative tolerance of the ODE solver.
        ode_tolerance: Option<f64> = Fraction, "EPS", FILTERING | SOLVE, ["lna", "aggregated", "moments", "hybrid"];
        /// The species that `hybrid` holds exactly, or `none`. By default it picks the scarce ones.
        exact: Vec<String> = Names, "A,B", FILTERING | SOLVE, ["hybrid"];
        /// The closure of `moments`; `normal` by default.
        #[serde(with = "by_name")]
        closure: Option<Closure> = choice!(Closure), "CLOSURE", FILTERING | SOLVE, ["moments"];
        /// The highest order of the moments that `moments` carries; 2 by default.
        order: Option<usize> = Whole(1), "N", FILTERING | SOLVE, ["moments"];
        /// How a measurement updates the moments; `polynomial` by default.
        #[serde(with = "by_name")]
        moment_update: Option<MomentUpdate> = choice!(MomentUpdate), "FORM", FILTERING, ["moments"];
        /// Let `moments` repair a negative variance, with a warning, where it would otherwise fail.
        repair: Option<bool> = Negatable, "", FILTERING | SOLVE, ["moments"];
        /// Let `moments` use g² = g to reduce the higher moments of an on/off species.
        on_off_identity: Option<bool> = Negatable, "", FILTERING | SOLVE, ["moments"];
    }
}

/// Calls each builder method whose option is set.
macro_rules! configure {
    ($method:expr, $options:expr, $($field:ident),*) => {{
        let mut method = $method;
        $(if let Some(value) = $options.$field {
            method = method.$field(value);
        })*
        method
    }};
}

impl Options {
    /// The automatic choice, with every default.
    pub fn new() -> Self {
        Self::default()
    }

    /// Refuses values that are out of range, and demands that the named method cannot meet.
    pub fn check(&self) -> Result<()> {
        self.given().try_for_each(|(spec, number)| spec.check(number))?;
        let mut method = self.method;
        for (owner, demand) in self.demands() {
            let method = *method.get_or_insert(owner);
            if method != owner {
                return Err(Error::new(
                    ErrorKind::Usage,
                    format!("only `{owner}` can {demand}, and `{method}` cannot"),
                )
                .with_help(format!("use method `{owner}`, or do without")));
            }
        }
        Ok(())
    }

    /// Sets the named filter up for a model.
    pub fn build(&self, model: &Model) -> Result<Box<dyn Filter>> {
        self.check()?;
        let Some(method) = self.method else {
            return Err(Error::new(ErrorKind::Usage, "no method is named").with_help("`choose` picks one"));
        };
        let conditions = Conditions::new(model, &self.condition)?;
        let (counts, is_noisy) = (matches!(method, Method::Ffsp | Method::Particle), method == Method::Particle);
        let effects = RandomEffects::of(model, self.spread_tolerance, counts, is_noisy);
        let refusal = |what: &str, help: &str| Err(Error::new(ErrorKind::Unsupported, what).with_help(help));
        if self.certify && effects.is_some() {
            return refusal(
                "the integral over a `spread` has no proven bound",
                "do without `certify`; the summary has an estimate of its error",
            );
        }
        if self.learn_parameters && (self.with_draws.is_some() || !model.variations().is_empty()) {
            return refusal(
                "parameters with `by`, `spread` or draws cannot be learnt by the filter",
                "estimate them with a fit",
            );
        }
        let mut filter = self.for_each_node(model).homogeneous_filter(&model.homogeneous(), method)?;
        if let Some(effects) = effects {
            filter = Box::new(Spread { effects, inner: Arc::<dyn Filter>::from(filter) });
        }
        // The power of a Monte Carlo estimate would be biased, so with particles each cell has its own.
        if let Some(block_size) = self.shared_cells.filter(|&cells| cells > 0 && !is_noisy) {
            filter = Box::new(FixedCells { inner: filter.into(), block_size });
        }
        if !model.conditions().is_empty() {
            filter = Box::new(ByCondition { conditions, inner: filter.into() });
        }
        if let Some(draws) = self.with_draws.clone() {
            filter = Box::new(WithDraws { draws, inner: filter.into(), counts });
        }
        Ok(filter)
    }

    /// About how many runs of a method one result takes, for the model's spreads and the draws.
    pub(crate) fn runs_for_one(&self, model: &Model) -> f64 {
        let effects = model.variations().iter().filter(|variation| variation.spread.is_some()).count();
        20_f64.powi(effects as i32).min(2000.0) * self.with_draws.as_ref().map_or(1, ParameterDraws::runs).max(1) as f64
    }

    /// About four nodes or more share the weight of an integral over a spread, so each can do with a quarter of the sample.
    fn for_each_node(&self, model: &Model) -> Self {
        if model.variations().iter().all(|variation| variation.spread.is_none()) {
            return self.clone();
        }
        let quarter = |size: Option<usize>| size.unwrap_or(DEFAULT_PARTICLES).div_ceil(4);
        self.clone().particles(quarter(self.particles)).runs(quarter(self.runs))
    }

    fn homogeneous_filter(&self, model: &Model, method: Method) -> Result<Box<dyn Filter>> {
        Ok(match method {
            Method::Ffsp => Box::new(configure!(
                ffsp::Ffsp::new(model)?.certify(self.certify).without_unread(self.without_unread),
                self,
                tolerance,
                max_states,
                max_work
            )),
            Method::Particle => Box::new(self.particle_filter(model)?),
            Method::Lna => Box::new(configure!(lna_kalman::Lna::new(model)?, self, linearisation, ode_tolerance)),
            Method::Aggregated => Box::new(configure!(aggregated_kf::Aggregated::new(model)?, self, ode_tolerance)),
            Method::Moments => Box::new(self.tune(moment_closure::Moments::new(model)?)),
            Method::Hybrid => Box::new(self.hybrid(Hybrid::new(model)?)?),
            _ => return Err(Error::new(ErrorKind::Unsupported, format!("this version has no method `{method}`"))),
        })
    }

    /// A solver that takes the values of one condition.
    pub(crate) fn build_solver(&self, model: &Model, method: SolveMethod) -> Result<Box<dyn Solver>> {
        let inner = self.for_each_node(model).homogeneous_solver(&model.homogeneous(), method)?;
        let counts = matches!(method, SolveMethod::Fsp | SolveMethod::Ssa);
        Ok(match RandomEffects::of(model, self.spread_tolerance, counts, method == SolveMethod::Ssa) {
            Some(effects) => Box::new(Spread { effects, inner }),
            None => inner,
        })
    }

    fn homogeneous_solver(&self, model: &Model, method: SolveMethod) -> Result<Box<dyn Solver>> {
        Ok(match method {
            SolveMethod::Fsp => Box::new(configure!(cme_fsp::Fsp::new(model)?, self, tolerance, max_states, max_work)),
            SolveMethod::Ssa => Box::new(self.simulator(model)?),
            SolveMethod::Lna => Box::new(configure!(lna_kalman::Lna::unobserved(model)?, self, ode_tolerance)),
            SolveMethod::Moments => Box::new(self.tune(moment_closure::Moments::unobserved(model)?)),
            SolveMethod::Hybrid => Box::new(self.hybrid(Hybrid::unobserved(model)?)?),
        })
    }

    pub(crate) fn simulator(&self, model: &Model) -> Result<ssa::Simulator> {
        Ok(configure!(ssa::Simulator::new(model)?, self, runs, step, max_events, burn_in))
    }

    pub(crate) fn particle_filter(&self, model: &Model) -> Result<particle_filter::ParticleFilter> {
        let filter = particle_filter::ParticleFilter::new(model)?.learn_parameters(self.learn_parameters);
        Ok(configure!(filter, self, particles, resampling, resample_when, step, max_events, burn_in))
    }

    fn hybrid(&self, hybrid: Hybrid) -> Result<Hybrid> {
        let is_species = |name: &&str| !["", "none"].contains(name) || hybrid.model().species_index(name).is_ok();
        let named: Vec<&str> = self.exact.iter().map(String::as_str).filter(is_species).collect();
        let hybrid = configure!(hybrid, self, max_states, ode_tolerance);
        if self.exact.is_empty() { Ok(hybrid) } else { hybrid.exact(&named) }
    }

    fn tune(&self, moments: moment_closure::Moments) -> moment_closure::Moments {
        configure!(
            moments.update(self.moment_update.unwrap_or_default()),
            self,
            closure,
            order,
            repair,
            on_off_identity,
            ode_tolerance
        )
    }

    /// What is asked for that one method alone can do, with that method.
    pub(crate) fn demands(&self) -> impl Iterator<Item = (Method, &'static str)> {
        let certify = self.certify.then_some((Method::Ffsp, "certify its error"));
        certify.into_iter().chain(self.learn_parameters.then_some((Method::Particle, "learn parameters as it goes")))
    }

    /// A warning for each option that is set and means nothing to the method of this name.
    #[doc(hidden)]
    pub fn unused_by(&self, method: &str) -> Vec<String> {
        let unused = self.given().filter(|(spec, _)| !spec.is_used_by(method));
        unused
            .map(|(spec, _)| format!("the option `{}` has no effect on `{method}`", spec.name.replace('_', "-")))
            .collect()
    }
}
