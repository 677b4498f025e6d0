//! Many trajectories, each with its own random stream, stored in blocks of lanes.

use std::ops::Range;

use fearless_simd::Level;

use crate::lanes::{LANES, RNG_ROWS, Row, Stream};
use crate::layout::Layout;

/// Fewer trajectories than this are quicker one after another than in a block of mostly empty lanes.
const FEWEST_IN_LANES: usize = 6;

/// A set of trajectories. A block holds the generators of [`LANES`] of them, then a row for each column.
#[derive(Clone, Debug)]
pub struct Population {
    level: Level,
    pub(crate) rows: Vec<Row>,
    stride: usize,
    len: usize,
    /// Whether the trajectories advance one after another. The two kernels use a stream differently.
    pub(crate) singly: bool,
    pub(crate) events: u64,
    /// The events for each unit of time in the last call.
    pub(crate) pace: f64,
}

#[expect(clippy::len_without_is_empty, reason = "nothing asks")]
impl Population {
    /// `len` trajectories with zero in every column. Each needs [`Population::set_stream`].
    pub fn new(level: Level, columns: usize, len: usize) -> Self {
        let stride = RNG_ROWS + columns;
        let rows = vec![Row::ZERO; len.div_ceil(LANES) * stride];
        Self { level, rows, stride, len, singly: len < FEWEST_IN_LANES, events: 0, pace: f64::INFINITY }
    }

    /// The number of trajectories.
    pub fn len(&self) -> usize {
        self.len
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

    /// Ends the period of a window or count: it becomes the latest of the earlier ones, and the sum starts again.
    pub fn end_period(&mut self, layout: &Layout, observation: usize) {
        let Some(sum) = layout.sums[observation].map(|column| RNG_ROWS + column) else { return };
        for block in self.rows.chunks_exact_mut(self.stride) {
            block.copy_within(sum..sum + layout.earlier[observation].len(), sum + 1);
            block[sum] = Row::ZERO;
        }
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

    /// The columns of one trajectory.
    pub fn columns(&self, slot: usize) -> Vec<f64> {
        (0..self.stride - RNG_ROWS).map(|column| self.get(column, slot)).collect()
    }

    /// The counts of the first `species` columns of a trajectory.
    pub fn counts(&self, species: usize, slot: usize) -> impl Iterator<Item = i64> {
        (0..species).map(move |i| self.get(i, slot) as i64)
    }

    /// Each block, with the number of its lanes that are in use.
    #[inline]
    pub fn blocks_mut(&mut self) -> impl Iterator<Item = (&mut [Row], usize)> {
        let len = self.len;
        self.rows.chunks_exact_mut(self.stride).zip((0..len).step_by(LANES).map(move |first| len - first))
    }
}
