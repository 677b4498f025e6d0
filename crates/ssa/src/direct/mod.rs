//! Gillespie's (1977) direct method on one trajectory.
//!
//! The loop is here. How the propensities are kept and searched depends on the network: see [`tiny`], [`small`] and
//! [`graph`]. All add their sums afresh after each event, so no rounding error builds up along a path.

mod graph;
mod propensities;
mod small;
mod tiny;

use crn_model::engine::MAX_COUNT;
use crn_numerics::dispatch;
use fearless_simd::Level;
use rand::RngExt;
use rand_distr::Exp1;

use self::propensities::{Propensities, value};
use self::tiny::Tiny;
use crate::lanes::Stream;
use crate::network::{Bound, Cause, Fault, Network, Observer, Span};

/// The limits are checked once in this many events.
const EVENTS_BETWEEN_CHECKS: u64 = 1024;

/// One trajectory, and the working space to advance it.
pub(crate) struct Direct {
    level: Level,
    trajectory: Trajectory,
    small: Option<small::Tables>,
    graph: graph::Sums,
}

struct Trajectory {
    /// The columns, then a spare one.
    state: Vec<f64>,
    /// What each reaction changes, padded to one length so that the loop over it is predictable.
    changes: Vec<(usize, f64)>,
    changes_each: usize,
    results: Vec<f64>,
}

impl Direct {
    pub(crate) fn new(level: Level, network: &Network) -> Self {
        let changes_each = network.free.changes.iter().map(Vec::len).max().unwrap_or(0);
        let padding = std::iter::repeat((network.columns, 0.0));
        let padded =
            network.free.changes.iter().map(|change| change.iter().copied().chain(padding.clone()).take(changes_each));
        let trajectory = Trajectory {
            state: vec![0.0; network.columns + 1],
            changes: padded.flatten().collect(),
            changes_each,
            results: vec![0.0; network.results],
        };
        Self { level, trajectory, small: None, graph: graph::Sums::new(network) }
    }

    pub(crate) fn columns_mut(&mut self) -> &mut [f64] {
        let len = self.trajectory.state.len() - 1;
        &mut self.trajectory.state[..len]
    }

    /// Simulates to the end of `span`, and returns the number of events.
    pub(crate) fn advance(
        &mut self,
        bound: Bound,
        span: Span,
        stream: &mut Stream,
        observer: Option<Observer>,
    ) -> Result<u64, Box<Fault>> {
        let Self { level, trajectory, small, graph } = self;
        let events = if small::suits(bound) {
            let tables = small.get_or_insert_with(|| small::Tables::new(bound));
            macro_rules! run {
                ($propensities:expr) => {
                    trajectory.run($propensities, bound, span, stream, observer)
                };
            }
            match bound.network.free.laws.len() {
                2 => run!(Tiny::<2>::start(tables, bound, &trajectory.state)),
                3 => run!(Tiny::<3>::start(tables, bound, &trajectory.state)),
                reactions => dispatch!(*level, simd => match reactions {
                    0..=4 => run!(tables.start::<_, 1>(simd, bound, &trajectory.state)),
                    5..=8 => run!(tables.start::<_, 2>(simd, bound, &trajectory.state)),
                    9..=16 => run!(tables.start::<_, 4>(simd, bound, &trajectory.state)),
                    _ => run!(tables.start::<_, 8>(simd, bound, &trajectory.state)),
                }),
            }?
        } else {
            let started = graph.start(bound, &trajectory.state, &mut trajectory.results);
            let propensities = started.map_err(|cause| fault(cause, &trajectory.state, span.duration))?;
            trajectory.run(propensities, bound, span, stream, observer)?
        };
        if trajectory.state[..bound.network.counts].iter().any(|&count| count > MAX_COUNT) {
            return Err(fault(Cause::CountOverflow, &trajectory.state, 0.0));
        }
        Ok(events)
    }
}

impl Trajectory {
    #[inline(always)]
    fn run<P: Propensities>(
        &mut self,
        mut propensities: P,
        bound: Bound,
        span: Span,
        stream: &mut Stream,
        mut observer: Option<Observer>,
    ) -> Result<u64, Box<Fault>> {
        let (state, changes, each, results) =
            (&mut self.state[..], &self.changes[..], self.changes_each, &mut self.results[..]);
        let integrates = !bound.network.integrals.is_empty();
        let (mut left, mut events) = (span.duration, 0u64);
        loop {
            let exponential: f64 = stream.sample(Exp1);
            let uniform = stream.uniform();
            let total = propensities.total();
            // A product of 0 and -1 is -0, which must not turn the endless wait into a negative one.
            let wait = exponential / total.abs();
            let fires = wait < left;
            if !fires || total == f64::INFINITY {
                if fires {
                    return Err(fault(Cause::RateOverflow, state, left));
                }
                integrate(bound, left, state, results).map_err(|cause| fault(cause, state, left))?;
                return Ok(events);
            }
            let reaction = propensities.search(uniform * total);
            if !P::READS_STATE {
                propensities.update(reaction, state, results).map_err(|cause| fault(cause, state, left))?;
            }
            if integrates {
                integrate(bound, wait, state, results).map_err(|cause| fault(cause, state, left))?;
            }
            left -= wait;
            for &(column, delta) in &changes[reaction * each..][..each] {
                state[column] += delta;
            }
            if P::READS_STATE {
                propensities.update(reaction, state, results).map_err(|cause| fault(cause, state, left))?;
            }
            if let Some(observer) = &mut observer {
                observer(left, &state[..state.len() - 1]);
            }
            events += 1;
            if events.is_multiple_of(EVENTS_BETWEEN_CHECKS) {
                span.check(events).map_err(|cause| fault(cause, state, left))?;
            }
        }
    }
}

#[inline(never)]
fn integrate(bound: Bound, time: f64, state: &mut [f64], results: &mut [f64]) -> Result<(), Cause> {
    for integral in &bound.network.integrals {
        let mut sum = 0.0;
        for law in integral.laws.clone() {
            sum += value(bound, law, state, results)?;
        }
        state[integral.column] += sum * (time * integral.sign);
    }
    Ok(())
}

#[cold]
fn fault(cause: Cause, state: &[f64], left: f64) -> Box<Fault> {
    Box::new(Fault { cause, columns: state[..state.len() - 1].to_vec(), left })
}
