//! Many trajectories, each with its own random stream, stored in blocks of lanes.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crn_model::engine::Step;
use crn_model::{Error, ErrorKind, Monitor, Path, Result};
use fearless_simd::Level;

use crate::dynamics::Dynamics;
use crate::lanes::{LANES, RNG_ROWS, Row, Stream};
use crate::network::{Fault, Observer, Span};
use crate::parallel::{batch_size, has_threads, try_join};
use crate::sweep;

/// Fewer trajectories than this are quicker one after another than in a block of mostly empty lanes.
const FEWEST_IN_LANES: usize = 6;

/// Work of fewer events than this is over before another thread could take it up.
const FEWEST_EVENTS_FOR_THREADS: f64 = 3e4;

/// The most counts that are kept of one path, event by event.
const MOST_RECORDED_COUNTS: usize = 100_000_000;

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

/// A set of trajectories. A block holds the generators of [`LANES`] of them, then a row for each column.
#[derive(Clone, Debug)]
pub struct Population {
    level: Level,
    rows: Vec<Row>,
    stride: usize,
    len: usize,
    /// Whether the trajectories advance one after another. The two kernels use a stream differently.
    singly: bool,
    events: u64,
    /// The events for each unit of time in the last call.
    pace: f64,
}

impl Population {
    /// `len` trajectories with zero in every column. Each needs [`Population::set_stream`].
    pub fn new(level: Level, columns: usize, len: usize) -> Result<Self> {
        let stride = RNG_ROWS + columns;
        let (mut rows, size) = (Vec::new(), len.div_ceil(LANES).saturating_mul(stride));
        rows.try_reserve_exact(size).map_err(|_| {
            let gigabytes = size as f64 * size_of::<Row>() as f64 / 1e9;
            Error::new(ErrorKind::Limit, format!("{len} trajectories need {gigabytes:.0} GB, which is not available"))
                .with_help("use fewer")
        })?;
        rows.resize(size, Row::ZERO);
        Ok(Self { level, rows, stride, len, singly: len < FEWEST_IN_LANES, events: 0, pace: f64::INFINITY })
    }

    /// The number of trajectories.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The SIMD level that they advance on.
    pub fn level(&self) -> Level {
        self.level
    }

    /// The events of all trajectories so far.
    pub fn events(&self) -> u64 {
        self.events
    }

    /// One value of one trajectory.
    #[inline]
    pub fn get(&self, column: usize, slot: usize) -> f64 {
        self.rows[slot / LANES * self.stride + RNG_ROWS + column].0[slot % LANES]
    }

    /// Overwrites one value of one trajectory.
    #[inline]
    pub fn set(&mut self, column: usize, slot: usize, value: f64) {
        self.rows[slot / LANES * self.stride + RNG_ROWS + column].0[slot % LANES] = value;
    }

    /// Sets a column of every trajectory, and of the lanes that pad the last block.
    pub fn fill(&mut self, column: usize, value: f64) {
        self.rows_mut(column).for_each(|row| *row = Row([value; LANES]));
    }

    /// A column, block by block. The last row may have lanes beyond the last trajectory.
    #[inline]
    pub fn rows(&self, column: usize) -> impl ExactSizeIterator<Item = &Row> + Clone {
        self.rows.chunks_exact(self.stride).map(move |block| &block[RNG_ROWS + column])
    }

    /// The same, to write to.
    #[inline]
    pub fn rows_mut(&mut self, column: usize) -> impl ExactSizeIterator<Item = &mut Row> {
        self.rows.chunks_exact_mut(self.stride).map(move |block| &mut block[RNG_ROWS + column])
    }

    /// Replaces `out` by a column of some trajectories, of which the first must begin a block.
    pub fn gather(&self, column: usize, slots: Range<usize>, out: &mut Vec<f64>) {
        out.clear();
        for block in slots.start / LANES..slots.end.div_ceil(LANES) {
            out.extend_from_slice(&self.rows[block * self.stride + RNG_ROWS + column].0);
        }
        out.truncate(slots.len());
    }

    pub(crate) fn stream(&self, slot: usize) -> Stream {
        Stream::load(&self.rows[slot / LANES * self.stride..], slot % LANES)
    }

    pub(crate) fn set_stream(&mut self, slot: usize, stream: &Stream) {
        stream.store(&mut self.rows[slot / LANES * self.stride..], slot % LANES);
    }

    /// Overwrites the columns of one trajectory with those of another. Each keeps its own stream.
    #[inline]
    pub fn copy(&mut self, from: usize, to: usize) {
        for column in 0..self.stride - RNG_ROWS {
            self.set(column, to, self.get(column, from));
        }
    }

    /// A population of one, which goes on exactly as the trajectory in `slot` will once `parent` is copied onto it.
    pub fn replica(&self, parent: usize, slot: usize) -> Self {
        let block = &self.rows[parent / LANES * self.stride..][..self.stride];
        let rows = block.iter().map(|row| Row([row.0[parent % LANES]; LANES])).collect();
        let mut replica = Self { rows, len: 1, events: 0, ..*self };
        replica.set_stream(0, &self.stream(slot));
        replica
    }

    /// The counts of the first `species` columns of a trajectory.
    pub fn counts(&self, species: usize, slot: usize) -> impl Iterator<Item = i64> {
        (0..species).map(move |i| self.get(i, slot) as i64)
    }

    /// Simulates every living trajectory for the duration of `step`.
    pub fn advance(&mut self, dynamics: &Dynamics, step: &Step, limits: Limits) -> Result<()> {
        self.advance_by(dynamics, step.duration, limits)
            .map_err(|fault| dynamics.explain(&fault, Some(step.time), limits.max_events))
    }

    pub(crate) fn advance_by(&mut self, dynamics: &Dynamics, duration: f64, limits: Limits) -> Result<(), Box<Fault>> {
        if duration <= 0.0 {
            return Ok(());
        }
        let Self { level, len, singly, .. } = *self;
        let (bound, size) = (dynamics.bound(), batch_size(len));
        let work = |index: usize, blocks: &mut [Row], abandoned: &(dyn Fn() -> bool + Sync)| {
            let interrupted = || abandoned() || limits.interrupted();
            let span = Span { duration, max_events: limits.max_events, interrupted: &interrupted };
            span.check(0).map_err(|cause| Box::new(Fault { cause, columns: Vec::new(), left: duration }))?;
            let len = size.min(len - index * size);
            if singly || !bound.network.suits_lanes() {
                sweep::advance_singly(level, bound, blocks, len, span, None)
            } else {
                sweep::advance(level, bound, blocks, len, span)
            }
        };
        let rows = size / LANES * self.stride;
        let events = if len > size && len as f64 + self.pace * duration > FEWEST_EVENTS_FOR_THREADS && has_threads() {
            let mut batches: Vec<_> = self.rows.chunks_mut(rows).collect();
            try_join(&mut batches, |index, blocks, abandoned| work(index, blocks, abandoned), |a, b| a + b)
                .unwrap_or(Ok(0))?
        } else {
            let batches = self.rows.chunks_mut(rows).enumerate();
            batches.map(|(index, blocks)| work(index, blocks, &|| false)).sum::<Result<u64, _>>()?
        };
        self.events += events;
        self.pace = events as f64 / duration;
        Ok(())
    }

    /// Simulates a population of one for the duration of `step`. The `observer` sees each event's time and the columns
    /// after it, and says whether it has room left.
    pub fn follow(
        &mut self,
        dynamics: &Dynamics,
        step: &Step,
        limits: Limits,
        observer: &mut dyn FnMut(f64, &[f64]) -> bool,
    ) -> Result<()> {
        if step.duration <= 0.0 {
            return Ok(());
        }
        let (bound, full) = (dynamics.bound(), AtomicBool::new(false));
        let interrupted = || full.load(Relaxed) || limits.interrupted();
        let span = Span { duration: step.duration, max_events: limits.max_events, interrupted: &interrupted };
        let observer: Observer = &mut |left, columns| {
            if !observer(step.time - left, columns) {
                full.store(true, Relaxed);
            }
        };
        let events = if self.singly || !bound.network.suits_lanes() {
            sweep::advance_singly(self.level, bound, &mut self.rows, 1, span, Some(observer))
        } else {
            sweep::follow(self.level, bound, &mut self.rows, span, observer)
        };
        if full.into_inner() {
            let message = format!("a path has too many events to keep: the limit is {MOST_RECORDED_COUNTS} counts");
            return Err(
                Error::new(ErrorKind::Limit, message).with_help("shorten the time, unless the network explodes")
            );
        }
        self.events += events.map_err(|fault| dynamics.explain(&fault, Some(step.time), limits.max_events))?;
        Ok(())
    }

    /// Each block, with the number of its lanes that are in use.
    #[inline]
    pub fn blocks_mut(&mut self) -> impl Iterator<Item = (&mut [Row], usize)> {
        let len = self.len;
        self.rows.chunks_exact_mut(self.stride).zip((0..len).step_by(LANES).map(move |first| len - first))
    }
}

/// Builds a [`Path`] that lists each change of state.
#[derive(Clone, Debug)]
pub struct Recorder {
    path: Path,
    counts: Vec<i64>,
    room: usize,
}

impl Recorder {
    /// For one of `paths` paths that share the limit on memory.
    pub fn new(species: usize, paths: usize) -> Self {
        Self {
            path: Path::default(),
            counts: vec![0; species],
            room: MOST_RECORDED_COUNTS / (species + 1) / paths.max(1),
        }
    }

    /// Notes the state of a trajectory. It is listed if it has changed, or if `always`.
    pub fn note(&mut self, time: f64, population: &Population, slot: usize, always: bool) {
        let columns: Vec<f64> = (0..self.counts.len()).map(|i| population.get(i, slot)).collect();
        let listed = self.path.times().len();
        self.record(time, &columns);
        if always && listed == self.path.times().len() && self.path.times().last() != Some(&time) {
            self.path.push(time, &self.counts);
        }
    }

    /// Lists a state if it has changed, and returns whether there is room for more.
    pub fn record(&mut self, time: f64, columns: &[f64]) -> bool {
        let last = self.path.times().last().copied();
        if last.is_none() || self.counts.iter().zip(columns).any(|(&count, &value)| count != value as i64) {
            self.counts.iter_mut().zip(columns).for_each(|(count, &value)| *count = value as i64);
            self.path.push(last.map_or(time, |last| time.max(last)), &self.counts);
        }
        self.path.times().len() <= self.room
    }

    /// The path so far.
    pub fn finish(self) -> Path {
        self.path
    }
}
