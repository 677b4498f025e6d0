//! The choice of a filter, and the options of each.

use clap::Args;
use crnfilter::{Closure, Linearisation, Method, MomentUpdate, Options, Resampling, Trigger};

use super::values::{Named, count, fraction, names, parsed, positive};

#[derive(Args)]
pub(crate) struct MethodArgs {
    /// The filter. `auto` picks the most exact one that is affordable, and says why
    #[arg(long, default_value = "auto",
          value_parser = names::<Method>(["auto"].into_iter().chain(Method::ALL.iter().map(|method| method.name()))))]
    method: Named<Method>,
    #[command(flatten)]
    tuning: TuningArgs,
}

impl MethodArgs {
    pub(crate) fn options(&self) -> Options {
        let mut options = self.tuning.options();
        options.method = self.method.0;
        options
    }
}

/// The options of all the filters.
#[derive(Args)]
pub(crate) struct TuningArgs {
    #[command(flatten)]
    exact: ExactArgs,
    #[command(flatten)]
    particle: ParticleArgs,
    #[command(flatten)]
    closure: ClosureArgs,
    /// How a measurement updates the moments: polynomial or linear [default: polynomial]
    #[arg(long, value_name = "FORM", value_parser = parsed::<MomentUpdate>, help_heading = GAUSSIAN)]
    moment_update: Option<MomentUpdate>,
    /// What `lna` linearises about: its own estimate, or the deterministic path [default: estimate]
    #[arg(long, value_name = "estimate|path", value_parser = parsed::<Linearisation>, help_heading = GAUSSIAN)]
    linearisation: Option<Linearisation>,
}

impl TuningArgs {
    pub(crate) fn options(&self) -> Options {
        let mut options = Options::new();
        self.exact.apply(&mut options);
        self.closure.apply(&mut options);
        let ParticleArgs { particles, resampling, resample_when, max_events, burn_in } = self.particle;
        (options.particles, options.resampling, options.resample_when) = (particles, resampling, resample_when);
        options.max_events = max_events.map(|events| events as u64);
        (options.burn_in, options.moment_update, options.linearisation) =
            (burn_in, self.moment_update, self.linearisation);
        options
    }
}

pub(crate) const EXACT: &str = "Exact methods";
pub(crate) const MONTE_CARLO: &str = "Monte Carlo methods";
const GAUSSIAN: &str = "Gaussian and moment methods";

#[derive(Args)]
pub(crate) struct ExactArgs {
    /// The L1 error to aim for [default: 1e-9]
    #[arg(long, value_name = "EPS", value_parser = fraction, help_heading = EXACT)]
    tolerance: Option<f64>,
    /// Refuse to hold more states than this at once
    #[arg(long, value_name = "N", value_parser = count, help_heading = EXACT)]
    max_states: Option<usize>,
    /// Refuse to spend more state updates than this on a cell; 1e9 take about a second
    #[arg(long, value_name = "N", value_parser = positive, help_heading = EXACT)]
    max_work: Option<f64>,
}

impl ExactArgs {
    pub(crate) fn apply(&self, options: &mut Options) {
        (options.tolerance, options.max_states, options.max_work) = (self.tolerance, self.max_states, self.max_work);
    }
}

#[derive(Args)]
struct ParticleArgs {
    /// The number of particles [default: 10000, but `fit` chooses]
    #[arg(long, value_name = "N", value_parser = count, help_heading = MONTE_CARLO)]
    particles: Option<usize>,
    /// How to resample: systematic or branching [default: systematic]
    #[arg(long, value_name = "SCHEME", value_parser = parsed::<Resampling>, help_heading = MONTE_CARLO)]
    resampling: Option<Resampling>,
    /// When to resample: always, adaptive, never, or below this effective share of the particles [default: 0.5]
    #[arg(long, value_name = "RULE", value_parser = parsed::<Trigger>, help_heading = MONTE_CARLO)]
    resample_when: Option<Trigger>,
    /// Take a path to have exploded after this many firings
    #[arg(long, value_name = "N", value_parser = count, help_heading = MONTE_CARLO)]
    max_events: Option<usize>,
    /// Simulate a stationary start for this long beforehand [default: found by a pilot run]
    #[arg(long, value_name = "T", value_parser = positive, help_heading = MONTE_CARLO)]
    burn_in: Option<f64>,
}

#[derive(Args)]
pub(crate) struct ClosureArgs {
    /// The closure of `moments` [default: normal]
    #[arg(long, help_heading = GAUSSIAN, value_parser = names::<Closure>(Closure::ALL.iter().map(|closure| closure.name())))]
    closure: Option<Named<Closure>>,
    /// The highest order of the moments that `moments` carries [default: 2]
    #[arg(long, value_name = "N", value_parser = count, help_heading = GAUSSIAN)]
    order: Option<usize>,
    /// Make `moments` fail where it would repair a negative variance
    #[arg(long, help_heading = GAUSSIAN)]
    no_repair: bool,
    /// Close the higher moments of an on/off species like any other, without using g² = g
    #[arg(long, help_heading = GAUSSIAN)]
    no_on_off_identity: bool,
    /// The relative tolerance of the ODE solver
    #[arg(long, value_name = "EPS", value_parser = fraction, help_heading = GAUSSIAN)]
    ode_tolerance: Option<f64>,
}

impl ClosureArgs {
    pub(crate) fn apply(&self, options: &mut Options) {
        (options.closure, options.order) = (self.closure.and_then(|closure| closure.0), self.order);
        options.on_off_identity = self.no_on_off_identity.then_some(false);
        (options.repair, options.ode_tolerance) = (self.no_repair.then_some(false), self.ode_tolerance);
    }
}
