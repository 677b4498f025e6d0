//! One value that picks a method and configures it.

use crn_model::{Error, ErrorKind, Filter, Method, Model, Result, Solver, setters};
use serde::{Deserialize, Serialize};

use crate::{Closure, Linearisation, MomentUpdate, Resampling, SolveMethod, Trigger};

/// The size of a Monte Carlo run where the options give none, for forecasts of its cost.
pub(crate) const DEFAULT_PARTICLES: usize = 10_000;

/// Which method to use, and how. Whatever is left unset takes the method's own default.
///
/// ```
/// use crnfilter::{Method, Options};
///
/// let options = Options::new().method(Method::Particle).particles(50_000);
/// assert_eq!(options.particles, Some(50_000));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// The filter. Without one, [`choose`](crate::choose) picks it.
    pub method: Option<Method>,
    /// The method of [`solve`](crate::solve). Without one, it picks the most exact that is affordable.
    pub solver: Option<SolveMethod>,
    /// For `ffsp` and `fsp`: the L1 error to aim for.
    pub tolerance: Option<f64>,
    /// For `ffsp`: prove that the tolerance is met, or fail.
    pub certify: bool,
    /// For `ffsp` and `fsp`: the most states in use at once.
    pub max_states: Option<usize>,
    /// For `ffsp` and `fsp`: the most state updates for one cell. It also replaces the budget of the automatic choice.
    pub max_work: Option<f64>,
    /// For `particle`: the number of particles.
    pub particles: Option<usize>,
    /// For `particle`: how offspring are shared out.
    #[serde(with = "by_name")]
    pub resampling: Option<Resampling>,
    /// For `particle`: when to resample.
    #[serde(with = "by_name")]
    pub resample_when: Option<Trigger>,
    /// For `particle`: carry the parameters that have priors as states, and report their posterior through time.
    pub learn_parameters: bool,
    /// For `ssa`: the number of simulated runs.
    pub runs: Option<usize>,
    /// For `particle` and `ssa`: the number of firings at which a path is taken to have exploded.
    pub max_events: Option<u64>,
    /// For `particle` and `ssa`: how long a stationary start is simulated beforehand.
    pub burn_in: Option<f64>,
    /// For `lna`: the point about which the network is linearised.
    #[serde(with = "by_name")]
    pub linearisation: Option<Linearisation>,
    /// For `lna`, `aggregated` and `moments`: the relative tolerance of the ODE solver.
    pub ode_tolerance: Option<f64>,
    /// For `moments`: the closure.
    #[serde(with = "by_name")]
    pub closure: Option<Closure>,
    /// For `moments`: the highest order of the moments that are carried.
    pub order: Option<usize>,
    /// For `moments`: how a measurement updates them.
    #[serde(with = "by_name")]
    pub moment_update: Option<MomentUpdate>,
    /// For `moments`: whether to repair a negative variance, with a warning, or to fail.
    pub repair: Option<bool>,
    /// For `moments`: whether g² = g reduces the higher moments of an on/off species.
    pub on_off_identity: Option<bool>,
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

    setters!(method: Method, solver: SolveMethod, tolerance: f64, certify: bool, max_states: usize, max_work: f64);
    setters!(particles: usize, resampling: Resampling, resample_when: Trigger, learn_parameters: bool);
    setters!(runs: usize, max_events: u64, burn_in: f64, linearisation: Linearisation, ode_tolerance: f64);
    setters!(closure: Closure, order: usize, moment_update: MomentUpdate, repair: bool, on_off_identity: bool);

    /// Refuses values that are out of range, and demands that the named method cannot meet.
    pub fn check(&self) -> Result<()> {
        let fault = |message: String| Err(Error::new(ErrorKind::Usage, message));
        if let Some(tolerance) = self.tolerance.filter(|tolerance| !(*tolerance > 0.0 && *tolerance < 1.0)) {
            return fault(format!("the tolerance must lie between 0 and 1, not {tolerance}"));
        }
        if let Some(work) = self.max_work.filter(|work| work.is_nan() || *work <= 0.0) {
            return fault(format!("the limit on work must be positive, not {work}"));
        }
        let counts = [
            ("the limit on states", self.max_states == Some(0)),
            ("the limit on events", self.max_events == Some(0)),
            ("the number of particles", self.particles == Some(0)),
            ("the number of runs", self.runs == Some(0)),
        ];
        if let Some((name, _)) = counts.iter().find(|count| count.1) {
            return fault(format!("{name} must be at least 1"));
        }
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
        Ok(match method {
            Method::Ffsp => Box::new(configure!(
                ffsp::Ffsp::new(model)?.certify(self.certify),
                self,
                tolerance,
                max_states,
                max_work
            )),
            Method::Particle => Box::new(self.particle_filter(model)?),
            Method::Lna => Box::new(configure!(lna_kalman::Lna::new(model)?, self, linearisation, ode_tolerance)),
            Method::Aggregated => Box::new(configure!(aggregated_kf::Aggregated::new(model)?, self, ode_tolerance)),
            Method::Moments => Box::new(self.tune(moment_closure::Moments::new(model)?)),
            _ => return Err(Error::new(ErrorKind::Unsupported, format!("this version has no method `{method}`"))),
        })
    }

    pub(crate) fn build_solver(&self, model: &Model, method: SolveMethod) -> Result<Box<dyn Solver>> {
        Ok(match method {
            SolveMethod::Fsp => Box::new(configure!(cme_fsp::Fsp::new(model)?, self, tolerance, max_states, max_work)),
            SolveMethod::Ssa => Box::new(self.simulator(model)?),
            SolveMethod::Lna => Box::new(configure!(lna_kalman::Lna::unobserved(model)?, self, ode_tolerance)),
            SolveMethod::Moments => Box::new(self.tune(moment_closure::Moments::unobserved(model)?)),
        })
    }

    pub(crate) fn simulator(&self, model: &Model) -> Result<ssa::Simulator> {
        Ok(configure!(ssa::Simulator::new(model)?, self, runs, max_events, burn_in))
    }

    fn particle_filter(&self, model: &Model) -> Result<particle_filter::ParticleFilter> {
        let filter = particle_filter::ParticleFilter::new(model)?.learn_parameters(self.learn_parameters);
        Ok(configure!(filter, self, particles, resampling, resample_when, max_events, burn_in))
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
        let owners: [(&str, bool, &[&str]); 16] = [
            ("tolerance", self.tolerance.is_some(), &["ffsp", "fsp"]),
            ("max-states", self.max_states.is_some(), &["ffsp", "fsp"]),
            ("max-work", self.max_work.is_some(), &["ffsp", "fsp"]),
            ("particles", self.particles.is_some(), &["particle"]),
            ("resampling", self.resampling.is_some(), &["particle"]),
            ("resample-when", self.resample_when.is_some(), &["particle"]),
            ("runs", self.runs.is_some(), &["ssa"]),
            ("max-events", self.max_events.is_some(), &["particle", "ssa"]),
            ("burn-in", self.burn_in.is_some(), &["particle", "ssa"]),
            ("linearisation", self.linearisation.is_some(), &["lna"]),
            ("ode-tolerance", self.ode_tolerance.is_some(), &["lna", "aggregated", "moments"]),
            ("moment-update", self.moment_update.is_some(), &["moments"]),
            ("repair", self.repair.is_some(), &["moments"]),
            ("on-off-identity", self.on_off_identity.is_some(), &["moments"]),
            ("closure", self.closure.is_some(), &["moments"]),
            ("order", self.order.is_some(), &["moments"]),
        ];
        let unused = owners.iter().filter(|(_, is_set, owners)| *is_set && !owners.contains(&method));
        unused.map(|(option, ..)| format!("the option `{option}` has no effect on `{method}`")).collect()
    }
}

/// Stores an option under the name that the command line uses for it.
mod by_name {
    use std::fmt::Display;
    use std::str::FromStr;

    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(super) fn serialize<T: Display, S: Serializer>(value: &Option<T>, serializer: S) -> Result<S::Ok, S::Error> {
        value.as_ref().map(T::to_string).serialize(serializer)
    }

    pub(super) fn deserialize<'de, T: FromStr<Err = crn_model::Error>, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<T>, D::Error> {
        let with_help = |error: crn_model::Error| match error.help() {
            Some(help) => D::Error::custom(format!("{error}; {help}")),
            None => D::Error::custom(error),
        };
        Option::<String>::deserialize(deserializer)?.map(|name| name.parse().map_err(with_help)).transpose()
    }
}
