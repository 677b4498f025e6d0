//! Moves a population through time: exactly or in leaps, on one thread or several.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crn_model::engine::Step;
use crn_model::{Error, ErrorKind, Monitor, Result};

use crate::dynamics::Dynamics;
use crate::lanes::{LANES, RNG_ROWS, Row};
use crate::leap::{LEAP_BATCH, Leaper};
use crate::leap_grid::leaps_in;
use crate::network::{Binding, Bound, Cause, Fault, Observer, Span, fault};
use crate::parallel::{Abandoned, batch_size, has_threads, try_join};
use crate::population::Population;
use crate::recorder::MOST_RECORDED_COUNTS;
use crate::single::Single;
use crate::sweep;

/// One reaction's share of a leap takes about as long as this many events.
const EVENTS_IN_A_DRAW: f64 = 4.0;

/// How many leaps with inputs of their own are prepared at once.
const BINDINGS: usize = 64;

/// The work on a batch, given its blocks and how many trajectories they hold. It returns their events.
type Work<'a> = &'a (dyn Fn(&mut [Row], usize, Abandoned) -> Result<u64, Box<Fault>> + Sync);

/// Work of fewer events than this is over before another thread could take it up.
const FEWEST_EVENTS_FOR_THREADS: f64 = 3e4;

/// What stops a simulation early.
#[derive(Clone, Copy)]
pub struct Limits<'a> {
    /// The most events of one trajectory in one call.
    pub max_events: u64,
    /// It can cancel the call.
    pub monitor: &'a Monitor,
    /// Whether the result is no longer wanted.
    pub abandoned: &'a (dyn Fn() -> bool + Sync),
}

impl<'a> Limits<'a> {
    /// Limits for work that is wanted to the end.
    pub fn new(max_events: u64, monitor: &'a Monitor) -> Self {
        Self { max_events, monitor, abandoned: &|| false }
    }

    fn interrupted(&self) -> bool {
        self.monitor.is_cancelled() || (self.abandoned)()
    }
}

impl Population {
    /// Simulates every living trajectory for the duration of `step`, which `dynamics` has entered.
    pub fn advance(&mut self, dynamics: &mut Dynamics, step: &Step, limits: Limits) -> Result<()> {
        if dynamics.grid.is_some() {
            return self.take_leaps(dynamics, limits, None);
        }
        dynamics.by_stretches(step, &mut |dynamics, duration, end| {
            self.advance_by(dynamics, duration, limits)
                .map_err(|fault| dynamics.explain(&fault, Some(end), limits.max_events))
        })
    }

    /// Carries out the interventions that act at the end of `step`, on every living trajectory.
    pub fn intervene(&mut self, dynamics: &Dynamics, step: &Step, limits: Limits) -> Result<()> {
        let bound = dynamics.bound();
        if !bound.network.interventions.acts_at(step) {
            return Ok(());
        }
        let mut single = Single::new(bound);
        for (block, len) in self.blocks_mut() {
            limits.monitor.advance(0)?;
            let (rng, columns) = block.split_at_mut(RNG_ROWS);
            for lane in 0..len.min(LANES) {
                if bound.network.log_weight.is_none_or(|column| columns[column].0[lane] > f64::NEG_INFINITY) {
                    single.load(rng, columns, lane, 0.0);
                    let place = |error| fault(Cause::Refused(Box::new(error)), columns, &Row::ZERO, lane);
                    single.intervene(step).map_err(|error| dynamics.explain(&place(error), Some(step.time), 0))?;
                    single.store(rng, columns, lane);
                }
            }
        }
        Ok(())
    }

    /// Whether the trajectories advance one after another. Only the lanes can thin, burst and trigger.
    fn goes_singly(&self, bound: Bound) -> bool {
        bound.is_plain() && (self.singly || !bound.network.suits_lanes())
    }

    pub(crate) fn advance_by(&mut self, dynamics: &Dynamics, duration: f64, limits: Limits) -> Result<(), Box<Fault>> {
        if duration <= 0.0 {
            return Ok(());
        }
        let (level, bound) = (self.level(), dynamics.bound());
        if let Some(grid) = &dynamics.grid {
            let leaps = leaps_in(duration, grid.longest);
            return self.leap(dynamics, &[(bound.binding.clone(), leaps)], duration / leaps as f64, limits);
        }
        let singly = self.goes_singly(bound);
        let events = self.in_batches(batch_size(self.len()), self.pace * duration, &|blocks, len, abandoned| {
            let interrupted = || abandoned() || limits.interrupted();
            let span = Span { duration, max_events: limits.max_events, interrupted: &interrupted };
            span.check(0).map_err(|cause| Box::new(Fault { cause, columns: Vec::new(), left: duration }))?;
            if singly {
                sweep::advance_singly(level, bound, blocks, len, span, None)
            } else {
                sweep::advance(level, bound, blocks, len, span)
            }
        })?;
        self.pace = events as f64 / duration;
        Ok(())
    }

    /// Shares batches of this `size` over the threads, if so many `expected` events are worth it.
    fn in_batches(&mut self, size: usize, expected: f64, work: Work) -> Result<u64, Box<Fault>> {
        let len = self.len();
        let rows = size / LANES * (self.rows.len() / len.div_ceil(LANES));
        let work = |index: usize, blocks: &mut [Row], abandoned: Abandoned| {
            work(blocks, size.min(len - index * size), abandoned)
        };
        let events = if len > size && len as f64 + expected > FEWEST_EVENTS_FOR_THREADS && has_threads() {
            let mut batches: Vec<_> = self.rows.chunks_mut(rows).collect();
            try_join(&mut batches, |index, blocks, abandoned| work(index, blocks, abandoned), |a, b| a + b)
                .unwrap_or(Ok(0))?
        } else {
            let batches = self.rows.chunks_mut(rows).enumerate();
            batches.map(|(index, blocks)| work(index, blocks, &|| false)).sum::<Result<u64, _>>()?
        };
        self.events += events;
        Ok(events)
    }

    /// Takes the leaps that are due. An `observer` sees the first trajectory after each.
    fn take_leaps(&mut self, dynamics: &mut Dynamics, limits: Limits, mut observer: Option<Observer>) -> Result<()> {
        let Some((mut due, h)) = dynamics.grid.as_ref().map(|grid| (grid.due.clone(), grid.length)) else {
            return Ok(());
        };
        if due.end - due.start > limits.max_events {
            let message = format!(
                "{} leaps lie between two rows or outputs, and the limit is {}",
                due.end - due.start,
                limits.max_events
            );
            return Err(Error::new(ErrorKind::Limit, message).with_help("use a longer --step, or raise --max-events"));
        }
        while !due.is_empty() {
            let leaps = dynamics.bind_leaps(due.start, if observer.is_some() { 1 } else { BINDINGS });
            due.start += leaps.iter().map(|leaps| leaps.1).sum::<u64>();
            let end = dynamics.grid.as_ref().map(|grid| grid.time(due.start));
            self.leap(dynamics, &leaps, h, limits).map_err(|fault| dynamics.explain(&fault, end, limits.max_events))?;
            observer.iter_mut().zip(end).for_each(|(observer, end)| observer(end, &self.columns(0)));
        }
        Ok(())
    }

    /// Takes so many leaps of the length `h` under each binding. A leap counts as one event.
    fn leap(
        &mut self,
        dynamics: &Dynamics,
        leaps: &[(Binding, u64)],
        h: f64,
        limits: Limits,
    ) -> Result<(), Box<Fault>> {
        let (level, network, all) =
            (self.level(), dynamics.bound().network, leaps.iter().map(|leaps| leaps.1).sum::<u64>());
        let expected = EVENTS_IN_A_DRAW * all as f64 * (self.len() * network.free.laws.len()) as f64;
        let work: Work = &|blocks, len, abandoned| {
            let interrupted = || abandoned() || limits.interrupted();
            let (span, mut leaper) = (
                Span { duration: h, max_events: limits.max_events, interrupted: &interrupted },
                Leaper::new(level, network, blocks, len),
            );
            let each = leaps.iter().flat_map(|(binding, leaps)| (0..*leaps).map(move |_| binding));
            for (binding, taken) in each.zip(0..) {
                let left = (all - taken) as f64 * h;
                span.check(taken)
                    .map_err(|cause| fault(cause, &blocks[RNG_ROWS..][..network.columns], &Row([left; LANES]), 0))?;
                leaper
                    .leap(Bound::new(network, binding), blocks, h)
                    .map_err(|fault| Box::new(Fault { left, ..*fault }))?;
            }
            Ok(all * len as u64)
        };
        self.in_batches(LEAP_BATCH, expected, work).map(drop)
    }

    /// Simulates a population of one for the duration of `step`. The `observer` sees each event's time and the columns
    /// after it, and says whether it has room left.
    pub fn follow(
        &mut self,
        dynamics: &mut Dynamics,
        step: &Step,
        limits: Limits,
        observer: &mut dyn FnMut(f64, &[f64]) -> bool,
    ) -> Result<()> {
        let full = AtomicBool::new(false);
        let interrupted = || full.load(Relaxed) || limits.interrupted();
        let mut observer = |time: f64, columns: &[f64]| {
            if !observer(time, columns) {
                full.store(true, Relaxed);
            }
        };
        let outcome = if dynamics.grid.is_some() {
            self.take_leaps(
                dynamics,
                Limits { abandoned: &interrupted, ..limits },
                Some(&mut |time, columns| observer(time.min(step.time), columns)),
            )
        } else {
            dynamics.by_stretches(step, &mut |dynamics, duration, end| {
                let (bound, span) =
                    (dynamics.bound(), Span { duration, max_events: limits.max_events, interrupted: &interrupted });
                let observer: Observer = &mut |left, columns| observer(end - left, columns);
                limits.monitor.advance(0)?;
                let events = match self.goes_singly(bound) {
                    _ if duration <= 0.0 => Ok(0),
                    true => sweep::advance_singly(self.level(), bound, &mut self.rows, 1, span, Some(observer)),
                    false => sweep::follow(self.level(), bound, &mut self.rows, span, observer),
                };
                self.events += events.map_err(|fault| dynamics.explain(&fault, Some(end), limits.max_events))?;
                Ok(())
            })
        };
        if full.into_inner() {
            let message = format!("a path has too many events to keep: the limit is {MOST_RECORDED_COUNTS} counts");
            return Err(
                Error::new(ErrorKind::Limit, message).with_help("shorten the time, unless the network explodes")
            );
        }
        outcome
    }
}
