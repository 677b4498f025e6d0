//! Algorithms 1 and 2 of D'Ambrosio et al., on a fixed truncation.
//!
//! Both find the mass that has left the set as the paper does, as c − ‖ρ‖₁, with the rounding that this plants. There
//! are two departures, each needed for the bounds to hold. That difference is never taken below the outflow itself, and
//! mass that a jump carries out of the set counts as lost in Theorem 2 as it does in Algorithm 2.

use std::ops::RangeInclusive;

use cme_fsp::engine::{DEEPEST_CUT, Distribution, Limits, Network, Propagator, TruncatedInitial, occupancy};
use crn_model::engine::{Schedule, Step};
use crn_model::{Error, ErrorKind, Estimate, JointPmf, Model, ObservationKind, Parameters, Record, Request, Result};

use crate::certificate::{Certificate, RateRanges};
use crate::jump::{Jump, conditions};

/// The filtered finite state projection as published: events data, and a set of states that the caller picks.
///
/// ```
/// # use crn_model::{Model, Observe, Record, Request};
/// let model = Model::builder()
///     .species("M", 5)
///     .species("P", 0)
///     .reversible("turnover", "<-> M", 4.0, 1.0)
///     .reaction_with_propensity("translate", "-> P", "40 * M / (20 + M)")
///     .observe("P", Observe::events())
///     .build()?;
/// let record = Record::from_columns(&model, "1", &[0.0, 0.2, 0.3], &[("P", &[0.0, 1.0, 2.0])])?;
/// let projection = ffsp::Projection::new(&model, &[("M", 0..=20)])?;
/// let steps = projection.algorithm_2(&model.parameters(), &record, &Request::new())?;
/// assert!(steps[2].error.unwrap() < 1e-8);
/// # Ok::<(), crn_model::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Projection {
    network: Network,
}

/// The output of a [`Projection`] at one time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Projected {
    /// The summary of the normalised distribution, which is the same for both algorithms.
    pub estimate: Estimate,
    /// The algorithm's solution. That of Algorithm 2 sums to less than 1, and lies below the true filter at each state.
    pub solution: JointPmf,
    /// The L1 distance of `solution` from the true filter: the bound of Theorem 2 for Algorithm 1, and the exact error
    /// of Theorem 4 for Algorithm 2. `None` where an observable propensity has no upper limit.
    pub error: Option<f64>,
}

/// The unnormalised filter ρ since the last jump.
struct Unnormalised {
    propagator: Propagator,
    law: Distribution,
    /// c(t): the mass that the observable reactions have left.
    normaliser: f64,
    /// What c − ‖ρ‖₁ is in exact arithmetic.
    missing: f64,
    suprema: (Certificate, RateRanges),
}

impl Unnormalised {
    fn mass(&self) -> f64 {
        self.law.mass.iter().sum()
    }

    /// c − ‖ρ‖₁.
    fn gap(&self) -> f64 {
        (self.normaliser - self.mass()).max(self.missing)
    }

    fn divide(&mut self, by: f64) {
        self.law.mass.iter_mut().for_each(|mass| *mass /= by);
    }

    /// Equation (10).
    fn propagate(&mut self, step: &Step) -> Result<()> {
        let generator = self.propagator.filled(&mut self.law, conditions(step))?;
        let terms = 500.0 + 20.0 * (generator.max_rate + generator.steady_loss) * step.duration;
        self.propagator.meter.spend(8.0 * terms * generator.term_cost())?;
        let (mass, integral) = occupancy(&generator, &self.law.mass, step.duration);
        let observable = |slot: usize| generator.steady_loss + generator.loss.get(slot).copied().unwrap_or(0.0);
        self.normaliser -= integral.iter().enumerate().map(|(slot, time)| observable(slot) * time).sum::<f64>();
        self.missing += generator.outflow(&integral);
        self.law.mass = mass;
        generator.check(&self.propagator.network, &self.law)?;
        if self.mass() < 1e-250 {
            let error = Error::new(ErrorKind::Numerical, "the unnormalised filter underflows between two jumps");
            return Err(error.with_help("widen the truncation, or use `Ffsp`, which rescales as it goes"));
        }
        Ok(())
    }

    /// The numerator of equation (7). Returns ā and the mass that leaves the set.
    fn jump(&mut self, step: &Step) -> Result<(f64, f64)> {
        let rates = self.suprema.0.rates(&self.propagator, &mut self.suprema.1, &self.law, step);
        let jump = Jump::new(&mut self.propagator, &self.law, step)?;
        let (kept, dropped) = jump.apply(&self.propagator, &mut self.law)?;
        if kept < 1e-300 {
            return Err(step
                .impossible_jump(&self.propagator.network.model)
                .with_help("the truncation may be too small; widen it"));
        }
        Ok((jump.reactions.iter().map(|&j| rates[j].high).sum(), dropped))
    }

    /// ρ divided by `scale`.
    fn report(&self, step: &Step, request: &Request, scale: f64, error: f64) -> Result<Projected> {
        let mut solution = JointPmf::default();
        self.law.visit(|slot, state| solution.push(state, self.law.mass[slot] / scale));
        let estimate = self.law.estimate(step.time, self.law.base.len(), request)?;
        Ok(Projected { estimate, solution, error: Some(error).filter(|error| error.is_finite()) })
    }
}

impl Projection {
    /// The projection onto the given counts of the named species. Those ranges and the conservation laws together must
    /// leave finitely many hidden states.
    pub fn new(model: &Model, ranges: &[(&str, RangeInclusive<i64>)]) -> Result<Self> {
        let kinds = || model.observations().iter().map(|observation| observation.kind());
        if kinds().next().is_none() || kinds().any(|kind| kind != ObservationKind::Events) || model.starts_stationary()
        {
            let error = Error::new(
                ErrorKind::Unsupported,
                "the published algorithms take only events, from a given initial distribution",
            );
            return Err(error.with_help("use `Ffsp`, with `truncation` if the set must be fixed"));
        }
        let (mut limits, lowered) = (Limits::default(), model.lowered()?);
        limits.fix(model, ranges)?;
        let network = Network::new(&lowered, limits);
        if !network.is_plain() || lowered.species() != model.species() {
            let message =
                "the published algorithms take no bursts, stages, interventions or rates that are smooth in time";
            return Err(Error::new(ErrorKind::Unsupported, message).with_help("use `Ffsp`"));
        }
        Ok(Self { network })
    }

    /// Algorithm 1 with the bound of Theorem 2, at each row and at the request's output times up to the last row.
    pub fn algorithm_1(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Vec<Projected>> {
        let (schedule, mut rho) = self.start(parameters, record, request)?;
        // ε(tₖ). At the start it is the initial distribution's tail, and ε̃ counts from there.
        let mut error = std::mem::take(&mut rho.missing);
        rho.normaliser = rho.mass();
        let capped = |bound: f64| if bound.is_finite() { bound.min(2.0) } else { f64::INFINITY };
        each_step(&schedule, |step| {
            rho.propagate(step)?;
            let (mut scale, mut bound) = (rho.mass(), capped(2.0 * (error + rho.gap()) / rho.mass()));
            if !step.jump.is_empty() {
                let before = error + rho.gap();
                let (supremum, dropped) = rho.jump(step)?;
                error = capped(2.0 * (supremum * before + dropped) / rho.mass());
                rho.divide(rho.mass());
                (rho.normaliser, rho.missing, scale, bound) = (rho.mass(), 0.0, 1.0, error);
            }
            step.report.then(|| rho.report(step, request, scale, bound)).transpose()
        })
    }

    /// Algorithm 2 with the exact error of Theorem 4, at the same times. It refuses an observable propensity that has
    /// no upper limit, as condition (11) demands.
    pub fn algorithm_2(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Vec<Projected>> {
        let (schedule, mut rho) = self.start(parameters, record, request)?;
        // The solution is `scale` times ρ. Keeping that apart lets ρ keep its shape when the solution has no mass left.
        let mut scale = 1.0;
        each_step(&schedule, |step| {
            rho.propagate(step)?;
            let mut gap = (1.0 - scale) + scale * rho.gap();
            if !step.jump.is_empty() {
                let (supremum, dropped) = rho.jump(step)?;
                if supremum.is_infinite() {
                    let error = Error::new(
                        ErrorKind::Unsupported,
                        "Algorithm 2 needs an upper limit on the observable propensities",
                    );
                    return Err(error.with_help("use Algorithm 1 or `Ffsp`"));
                }
                let (kept, missing) = (scale * rho.mass(), scale * dropped + supremum * gap);
                if missing < kept {
                    rho.divide((kept + missing) / scale);
                    (scale, rho.missing) = (1.0, missing / (kept + missing));
                } else {
                    rho.divide(rho.mass());
                    (scale, rho.missing) = (kept / (kept + missing), 0.0);
                }
                rho.normaliser = 1.0;
                gap = (1.0 - scale) + scale * rho.gap();
            }
            let normaliser = scale * rho.mass() + gap;
            step.report.then(|| rho.report(step, request, normaliser / scale, gap / normaliser)).transpose()
        })
    }

    fn start(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<(Schedule, Unnormalised)> {
        self.network.model.check_parameters(parameters)?;
        let schedule = Schedule::observed(&self.network.model, parameters, record, request)?;
        let mut propagator = Propagator::new(self.network.clone(), parameters, &request.monitor);
        let outside =
            || Error::new(ErrorKind::Impossible, "no initial state in the truncation has the counts of the first row");
        let TruncatedInitial { dist: law, log_lost, .. } =
            propagator.start(&schedule.origin, DEEPEST_CUT, false)?.ok_or_else(outside)?;
        let suprema = (Certificate::new(&propagator, &schedule.origin, &law, f64::NEG_INFINITY), RateRanges::new());
        let lost = log_lost.exp();
        let mut rho = Unnormalised { propagator, law, normaliser: 1.0, missing: lost / (1.0 + lost), suprema };
        rho.divide(1.0 + lost);
        Ok((schedule, rho))
    }
}

fn each_step(schedule: &Schedule, mut take: impl FnMut(&Step) -> Result<Option<Projected>>) -> Result<Vec<Projected>> {
    schedule
        .steps()
        .take(schedule.observed_len())
        .filter_map(|step| take(&step).map_err(|error| step.locate(error)).transpose())
        .collect()
}
