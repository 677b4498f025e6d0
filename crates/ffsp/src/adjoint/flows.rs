//! The exposures of the flows. They are summed for as long as the generator stays the same, and read out once.

use std::sync::Arc;

use cme_fsp::engine::{Dense, Distribution, Exposure, Flow, Generator, Moment, Propagator, Scheme};
use crn_linalg::{add_scaled, product};
use crn_model::Result;
use crn_model::engine::long_dot;

use super::difference::no_gradient;
use super::rates::Totals;

/// The most exposures that are held, and the most numbers in all of them.
const MOST_HELD: (usize, usize) = (32, 4_000_000);

/// The pairs of vectors that wait to join a sum of outer products.
const MOST_PAIRS: usize = 128;

/// The flows that one dense propagator took.
pub(super) struct Outer {
    dense: Arc<Dense>,
    /// Packed vectors, one after another. Each backward one is divided by its flow's likelihood.
    forward: Vec<f64>,
    backward: Vec<f64>,
    /// Σ β αᵀ of the earlier pairs, or empty.
    sum: Vec<f64>,
}

impl Outer {
    pub(super) fn new(dense: Arc<Dense>) -> Self {
        Self { dense, forward: Vec::new(), backward: Vec::new(), sum: Vec::new() }
    }

    /// Takes the two vectors of a flow, over all slots.
    pub(super) fn push(&mut self, forward: &[f64], backward: &[f64]) {
        for (packed, values) in [(&mut self.forward, forward), (&mut self.backward, backward)] {
            let end = packed.len();
            packed.resize(end + self.dense.members.len(), 0.0);
            self.dense.pack(values, &mut packed[end..]);
        }
        if self.forward.len() >= MOST_PAIRS * self.dense.members.len() {
            self.fold();
        }
    }

    fn fold(&mut self) {
        let (n, mut part) = (self.dense.members.len(), Vec::new());
        let pairs = self.forward.len() / n;
        if pairs > 0 {
            let mut rows = Vec::with_capacity(n * pairs);
            (0..n).for_each(|state| rows.extend(self.forward.chunks_exact(n).map(|forward| forward[state])));
            product(n, &self.backward, false, &rows, &mut part);
            self.sum.resize(n * n, 0.0);
            add_scaled(1.0, &part, &mut self.sum);
        }
        self.forward.clear();
        self.backward.clear();
    }

    /// Adds the flows to an exposure. A few of them are cheaper one by one.
    fn expose(mut self, propagator: &mut Propagator, exposure: &mut Exposure) -> Result<()> {
        let (dense, generator) = (Arc::clone(&self.dense), Arc::clone(&exposure.generator));
        let (n, span) = (dense.members.len(), (dense.duration, dense.floor));
        let one_by_one = (self.forward.len() / n) as f64 * generator.series_cost(span.0, span.1);
        if self.sum.is_empty() && self.forward.is_empty() {
            return Ok(());
        }
        if !self.sum.is_empty() || one_by_one > Dense::cost(&generator, span.0, span.1).0 {
            self.fold();
            return propagator.expose_dense(exposure, &dense, self.sum);
        }
        let (mut forward, mut backward) = (vec![0.0; generator.slots()], vec![0.0; generator.slots()]);
        for (own_forward, own_backward) in self.forward.chunks_exact(n).zip(self.backward.chunks_exact(n)) {
            dense.unpack(own_forward, &mut forward);
            dense.unpack(own_backward, &mut backward);
            propagator.expose_series(exposure, (&forward, &mut backward), span, false)?;
        }
        Ok(())
    }
}

pub(super) struct Held {
    pub exposure: Exposure,
    base: Vec<i64>,
    pub outers: Vec<Outer>,
    is_used: bool,
}

#[derive(Default)]
pub(super) struct Flows(Vec<Held>);

impl Flows {
    /// The sums of a generator, on states that have this base.
    pub(super) fn of(&mut self, generator: Arc<Generator>, base: &[i64]) -> &mut Held {
        let at =
            self.0.iter().rposition(|held| Arc::ptr_eq(&held.exposure.generator, &generator)).unwrap_or_else(|| {
                self.0.push(Held {
                    exposure: Exposure::new(generator),
                    base: base.to_vec(),
                    outers: Vec::new(),
                    is_used: false,
                });
                self.0.len() - 1
            });
        self.0[at].is_used = true;
        &mut self.0[at]
    }

    /// Takes `backward` through a flow with constant rates, and adds that flow. Krylov steps are done again as series
    /// if `at_any_cost`.
    pub(super) fn retrace(
        &mut self,
        propagator: &mut Propagator,
        (flow, before): (&Flow, &Distribution),
        backward: &mut Distribution,
        at_any_cost: bool,
    ) -> Result<()> {
        let held = self.of(propagator.generator(before, flow.setting.conditions())?, &before.base);
        let floor = match flow.scheme {
            Scheme::Series { floor, .. } | Scheme::Varying { floor, .. } => floor,
            Scheme::Krylov if at_any_cost => 1e-20,
            Scheme::Krylov => return Err(no_gradient("the model is so stiff and large that it takes Krylov steps")),
            Scheme::Still => {
                propagator.retrace(flow, backward)?;
                let scale = flow.duration / long_dot(&before.mass, &backward.mass);
                let products = before.mass.iter().zip(&backward.mass);
                held.exposure.stays.iter_mut().zip(products).for_each(|(stay, (a, b))| *stay += scale * a * b);
                return Ok(());
            }
            Scheme::Dense { floor } => {
                let dense = propagator.dense(before, flow.setting.conditions(), flow.duration, floor)?;
                let mut last = backward.mass.clone();
                propagator.retrace(flow, backward)?;
                let scale = long_dot(&before.mass, &backward.mass).recip();
                last.iter_mut().for_each(|value| *value *= scale);
                let at = held.outers.iter().position(|outer| Arc::ptr_eq(&outer.dense, &dense)).unwrap_or_else(|| {
                    held.outers.push(Outer::new(dense));
                    held.outers.len() - 1
                });
                held.outers[at].push(&before.mass, &last);
                return Ok(());
            }
        };
        propagator.expose_series(&mut held.exposure, (&before.mass, &mut backward.mass), (flow.duration, floor), true)
    }

    /// Whether the sums should be read out before they take more memory.
    pub(super) fn is_full(&self) -> bool {
        let numbers = |held: &Held| {
            let matrices = held.outers.iter().map(|outer| 2 * outer.dense.matrix.len());
            (held.exposure.moves.len() + 20) * held.exposure.stays.len() + matrices.sum::<usize>()
        };
        let count: usize = self.0.iter().map(|held| held.outers.len().max(1)).sum();
        count > MOST_HELD.0 || (count > 1 && self.0.iter().map(numbers).sum::<usize>() > MOST_HELD.1)
    }

    /// Moves the sums into the totals. Only the latest exposure is kept for reuse.
    pub(super) fn read_out(&mut self, propagator: &mut Propagator, totals: &mut Totals) -> Result<()> {
        for Held { exposure, base, outers, is_used } in self.0.iter_mut().filter(|held| held.is_used) {
            outers.drain(..).try_for_each(|outer| outer.expose(propagator, exposure))?;
            let setting = Arc::clone(&exposure.generator.setting);
            totals.add_exposure(propagator, exposure, base, setting.conditions().inputs)?;
            *is_used = false;
        }
        self.0.drain(..self.0.len().saturating_sub(1));
        Ok(())
    }
}

/// Takes `backward` through a flow whose rates vary in time, and adds that flow. Returns the rate of change of the
/// log-likelihood at its start and at its end, if the gradient needs them.
pub(super) fn retrace_varying(
    propagator: &mut Propagator,
    (flow, before): (&Flow, &Distribution),
    backward: &mut Distribution,
    totals: &mut Totals,
) -> Result<[f64; 2]> {
    let mut exposure = Exposure::new(propagator.frozen(flow, before, flow.setting.conditions().inputs)?);
    let (fastest, mut ends, mut weighted) = (exposure.generator.max_rate, Vec::new(), Vec::new());
    propagator.visit_moments((flow, before), backward, fastest, &mut |propagator, moment| {
        let Moment { inputs, weight, forward, backward } = moment;
        if weight == 0.0 {
            if !totals.derivatives.timed.is_empty() {
                let generator = propagator.frozen(flow, before, inputs)?;
                ends.push(propagator.rate_of_change(&generator, forward, backward));
            }
            return Ok(());
        }
        // The moves of plain reactions are the same at all times.
        if !propagator.network.is_all_regular {
            exposure = Exposure::new(propagator.frozen(flow, before, inputs)?);
        }
        weighted.clear();
        weighted.extend(forward.iter().map(|mass| weight * mass));
        exposure.add(propagator.level, &weighted, backward);
        totals.add_exposure(propagator, &mut exposure, &before.base, inputs)
    })?;
    Ok([ends.pop().unwrap_or(0.0), ends.pop().unwrap_or(0.0)])
}
