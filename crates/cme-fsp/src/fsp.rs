//! The finite state projection of the master equation (Munsky and Khammash 2006).

use std::ops::RangeInclusive;

use crn_model::engine::{Schedule, Step};
use crn_model::{Error, ErrorKind, Inference, Model, Parameters, Request, Result, Solver};

use crate::engine::{Adaptation, DEEPEST_CUT, Limits, Network, Propagator, TruncatedInitial, bound_of, log_add};

/// The distribution of the species when nothing is observed, with a proven bound on its error.
///
/// The bound is the one of Munsky and Khammash: the truncated solution lies below the true one, so the mass that has
/// left the set is its whole error. The printed distribution is normalised, which doubles the bound. There is none
/// after a Krylov step, where rates are smooth in time, or for a stationary distribution on infinitely many states.
#[derive(Clone, Debug)]
pub struct Fsp {
    model: Model,
    limits: Limits,
}

impl Fsp {
    /// A solver for a model, whose observations it ignores.
    pub fn new(model: &Model) -> Result<Self> {
        Ok(Self { model: model.unobserved().lowered()?, limits: Limits::default() })
    }

    /// The L1 error to stay within, at every reported time. The default is 1e-9.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.limits.tolerance = tolerance;
        self
    }

    /// The most states to hold at once. The default is four million, or fewer if their tables would pass 2.5 GB.
    #[must_use]
    pub fn max_states(mut self, states: usize) -> Self {
        self.limits.max_states = states;
        self
    }

    /// The most work to do, in updates of one state, which take about a nanosecond each. The default is 1e11.
    #[must_use]
    pub fn max_work(mut self, updates: f64) -> Self {
        self.limits.max_work = updates;
        self
    }

    /// Fixes the truncation: only states with these counts of the named species are kept, and the bound says what that
    /// costs. The ranges and the conservation laws together must leave finitely many states.
    pub fn truncation(mut self, ranges: &[(&str, RangeInclusive<i64>)]) -> Result<Self> {
        self.limits.fix(&self.model, ranges)?;
        Ok(self)
    }

    fn propagator(&self, parameters: &Parameters, request: &Request) -> Result<Propagator> {
        self.limits.check()?;
        self.model.check_parameters(parameters)?;
        Ok(Propagator::new(Network::new(&self.model, self.limits.clone()), parameters, &request.monitor))
    }

    fn pass(&self, propagator: &mut Propagator, schedule: &Schedule, request: &Request, cut: f64) -> Result<Inference> {
        let empty = || Error::new(ErrorKind::Numerical, "the initial distribution has no state to start from");
        let TruncatedInitial { mut dist, mut log_lost, .. } =
            propagator.start(&schedule.origin, cut, false)?.ok_or_else(empty)?;
        let (mut inference, mut adaptation, mut states) =
            (Inference::new("1", 0.0, Vec::new()), Adaptation::default(), dist.space.slots());
        let changes = |step: &Step| {
            !propagator.network.same_inputs(step.held, step.inputs) || propagator.network.intervenes_at(step)
        };
        let ends: Vec<f64> =
            schedule.steps().filter(changes).chain(schedule.steps().next_back()).map(|step| step.time).collect();
        for step in schedule.steps() {
            propagator.lookahead = ends[ends.partition_point(|&end| end < step.time)] - step.time;
            let outcome = propagator.advance_step(&mut dist, &mut adaptation, (&step, &[]), cut, &mut |flow, _| {
                log_lost = log_add(log_lost, flow.log_lost) - flow.log_kept;
                states = states.max(flow.setting.space.slots());
            });
            outcome.map_err(|error| step.locate(error))?;
            let outcome = propagator.intervene(&mut dist, &step, cut, &mut |done| {
                log_lost = log_add(log_lost, done.lost.ln()) - done.kept.ln();
            });
            outcome.map_err(|error| step.locate(error))?;
            if step.report {
                let mut estimate =
                    propagator.estimate(&dist, step.time, step.inputs, request).map_err(|error| step.locate(error))?;
                estimate.error_bound = bound_of(log_lost);
                inference.estimates.push(estimate);
            }
        }
        (inference.diagnostics.error_bound, inference.diagnostics.states) = (bound_of(log_lost), Some(states));
        self.model.present(&mut inference);
        Ok(inference)
    }
}

impl Solver for Fsp {
    fn solve(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let (mut propagator, schedule) =
            (self.propagator(parameters, request)?, Schedule::free(&self.model, parameters, request)?);
        let tolerance = self.limits.tolerance;
        let mut cut = if self.limits.walls.is_empty() {
            (0.01 * tolerance / schedule.len() as f64).max(DEEPEST_CUT)
        } else {
            DEEPEST_CUT
        };
        loop {
            let mut inference = self.pass(&mut propagator, &schedule, request, cut)?;
            match inference.diagnostics.error_bound {
                Some(bound) if bound > tolerance && cut > DEEPEST_CUT => {
                    cut = (0.01 * cut * tolerance / bound).max(DEEPEST_CUT)
                }
                Some(_) => return Ok(inference),
                None => {
                    let cause = if self.model.starts_stationary() {
                        "the stationary start"
                    } else if self.model.clock().is_smooth() {
                        "the solver for rates that vary in time"
                    } else {
                        "the stiff solver"
                    };
                    inference
                        .diagnostics
                        .notes
                        .push(format!("{cause} aims at the tolerance but gives no proven bound"));
                    return Ok(inference);
                }
            }
        }
    }

    fn stationary(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let (mut propagator, origin) =
            (self.propagator(parameters, request)?, Schedule::free(&self.model, parameters, request)?.origin);
        let (dist, tail) = propagator.stationary(&origin.inputs, (1e-3 * self.limits.tolerance).max(DEEPEST_CUT))?;
        let mut estimate = propagator.estimate(&dist, origin.time, &origin.inputs, request)?;
        estimate.error_bound = bound_of(tail.ln());
        let mut inference = Inference::new("1", 0.0, Vec::new());
        (inference.diagnostics.error_bound, inference.diagnostics.states) =
            (estimate.error_bound, Some(dist.space.slots()));
        if estimate.error_bound.is_none() {
            inference
                .diagnostics
                .notes
                .push("a stationary distribution on a truncated set of states has no proven bound".into());
        }
        inference.estimates.push(estimate);
        self.model.present(&mut inference);
        Ok(inference)
    }
}
