//! The lost mass of Algorithm 2 (D'Ambrosio et al.), carried without cancellation.
//!
//! The truncated filter lies below the true unnormalised one. With d an upper bound on the missing mass over the kept
//! mass, the normalised filter is within 2d / (1 + d) of the truth in L1. The paper finds d as a difference of numbers
//! near 1, whose rounding each jump then amplifies. Here d is built from non-negative terms alone and kept as a
//! logarithm:
//!
//! ```text
//! between rows   d ← (d · exp(−Δ inf aᴼ) + lost) / kept
//! at a row       d ← (d · sup(likelihood) + lost) / kept
//! ```
//!
//! That is the plain bound. A certificate that is given a drift function takes d from its recursion instead.

use std::collections::HashMap;
use std::sync::Arc;

use cme_fsp::engine::{Distribution, Flow, Network, Propagator, bound_of, log_add};
use crn_model::Interval;
use crn_model::engine::{InitialDistribution, Origin, Ranges, Sensors, Step};

use crate::drift::{DriftBound, DriftPlan, Outset};

/// Beyond this the bound rounds to 2, and the suprema are no longer worth working out.
const SATURATED: f64 = 40.0;

/// The ranges of the observable propensities, by the observed counts and the inputs.
pub(crate) type RateRanges = HashMap<Vec<u64>, Arc<[Interval]>>;

#[derive(Clone)]
pub(crate) struct Certificate {
    pub outset: Arc<Outset>,
    /// `None` for the plain bound.
    pub drift: Option<DriftBound>,
    /// ln d. Infinite once no bound exists.
    log_lost: f64,
    /// The greatest ln d so far.
    pub worst: f64,
    /// Whether to go on after the bound has reached 2, to learn how much deeper a run would have to cut.
    persists: bool,
}

impl Certificate {
    pub(crate) fn new(propagator: &Propagator, origin: &Origin, start: &Distribution, log_lost: f64) -> Self {
        let model = &propagator.network.model;
        let counts = if model.starts_stationary() { &[] } else { &origin.counts[..] };
        let ranges = Ranges::new(InitialDistribution {
            model,
            parameters: &propagator.parameters,
            inputs: &origin.inputs,
            counts,
        });
        let outset = Arc::new(Outset { site: start.site(), log_tail: log_lost, ranges });
        Self { outset, drift: None, log_lost, worst: log_lost, persists: propagator.proves }
    }

    /// Has a certificate that has taken no step follow the recursion of a plan.
    pub(crate) fn with_drift(mut self, plan: Option<&Arc<DriftPlan>>) -> Self {
        if let Some(plan) = plan {
            self.adopt(DriftBound::start(plan, self.log_lost));
        }
        self
    }

    /// Goes on with the plain bound, which no forecast loosens.
    pub(crate) fn end_drift(&mut self) {
        self.drift = None;
    }

    fn adopt(&mut self, drift: Option<DriftBound>) {
        self.log_lost = drift.as_ref().map_or(f64::INFINITY, DriftBound::log_lost);
        (self.worst, self.drift) = (self.worst.max(self.log_lost), drift);
    }

    pub(crate) fn bound(&self) -> Option<f64> {
        bound_of(self.log_lost)
    }

    fn is_open(&self) -> bool {
        self.log_lost < if self.persists { f64::INFINITY } else { SATURATED }
    }

    /// `log_gain` bounds the factor on mass that is already lost.
    fn update(&mut self, log_gain: f64, log_lost: f64, log_kept: f64) {
        if self.is_open() {
            let carried = if self.log_lost == f64::NEG_INFINITY { self.log_lost } else { self.log_lost + log_gain };
            self.log_lost = log_add(carried, log_lost) - log_kept;
            self.worst = self.worst.max(self.log_lost);
        }
    }

    /// The range of each species, over all states that the record and conservation allow.
    fn species(&self, law: &Distribution, step: &Step) -> Vec<Interval> {
        let counts: Vec<(usize, i64)> = step.origin.counts.iter().map(|&(i, _)| (i, law.base[i])).collect();
        self.outset.ranges.given(&counts)
    }

    /// The range of each observable propensity during a step. The others are given as 0.
    pub(crate) fn rates(
        &self,
        propagator: &Propagator,
        known: &mut RateRanges,
        law: &Distribution,
        step: &Step,
    ) -> Arc<[Interval]> {
        if !step.watched || (step.smooth && step.duration > 0.0) || !self.is_open() || self.drift.is_some() {
            return Arc::new([]);
        }
        if known.len() > 4096 {
            known.clear();
        }
        let counts = step.origin.counts.iter().map(|&(i, _)| law.base[i] as u64);
        let key = counts.chain(step.held.iter().map(|input| input.to_bits())).collect();
        let ranges = || rate_ranges(&propagator.network, &propagator.parameters, &self.species(law, step), step.held);
        Arc::clone(known.entry(key).or_insert_with(ranges))
    }

    /// Takes in a flow on the set of `site`.
    pub(crate) fn flow(&mut self, flow: &Flow, site: &Distribution, rates: &[Interval]) {
        if let Some(drift) = self.drift.take() {
            return self.adopt(drift.flow(flow, site));
        }
        self.update(-flow.duration * rates.iter().map(|rate| rate.low).sum::<f64>(), flow.log_lost, flow.log_kept);
    }

    /// Takes in an intervention, which moves lost mass but never adds to it.
    pub(crate) fn intervene(&mut self, lost: f64, kept: f64) {
        self.update(0.0, lost.ln(), kept.ln());
    }

    /// Takes in a jump that leaves the kept mass on the set of `site`.
    pub(crate) fn jump(
        &mut self,
        step: &Step,
        site: &Distribution,
        explanations: &[usize],
        rates: &[Interval],
        (lost, kept): (f64, f64),
    ) {
        if let Some(drift) = self.drift.take() {
            self.adopt(drift.jump(step, site, lost.ln(), kept.ln()));
        } else if self.is_open() {
            self.update(explanations.iter().map(|&j| rates[j].high).sum::<f64>().ln(), lost.ln(), kept.ln());
        }
    }

    pub(crate) fn measure(
        &mut self,
        sensors: &Sensors,
        parameters: &[f64],
        law: &Distribution,
        step: &Step,
        log_lost: f64,
        log_kept: f64,
    ) {
        if self.is_open() {
            let mut ranges = self.species(law, step);
            let counters = step.measurements.iter().map(|measurement| measurement.observation + 1).max().unwrap_or(0);
            ranges.resize(ranges.len() + counters, Interval::new(0.0, f64::INFINITY));
            let supremum = sensors.log_likelihood_bound(parameters, step, &ranges);
            match self.drift.take() {
                Some(drift) => self.adopt(drift.measure(step, law, supremum, log_lost, log_kept)),
                None => self.update(supremum, log_lost, log_kept),
            }
        }
    }
}

fn rate_ranges(network: &Network, parameters: &[f64], species: &[Interval], inputs: &[f64]) -> Arc<[Interval]> {
    let range = |(j, reaction): (usize, &crn_model::Reaction)| {
        let (mut firing, mut may_lack) = (species.to_vec(), network.has_observed_burst(j));
        for &(i, needed) in reaction.reactants() {
            may_lack |= firing[i].low < f64::from(needed);
            firing[i].low = firing[i].low.max(needed.into());
        }
        if !network.is_observable(j) || firing.iter().any(|range| range.low > range.high) {
            return Interval::point(0.0);
        }
        let law = reaction.propensity().bounds(&firing, parameters, inputs);
        Interval::new(if may_lack { 0.0 } else { law.low.max(0.0) }, law.high.max(0.0))
    };
    network.model.reactions().iter().enumerate().map(range).collect()
}
