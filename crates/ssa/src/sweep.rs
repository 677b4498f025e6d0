//! Takes a run of blocks through a span of time, keeping the lanes full.
//!
//! Trajectories need different numbers of events, so a block empties as it goes. Once its idle lanes have cost more
//! than moving the busy ones would, these move to a shared block, the pool, and finish there beside other slow ones.
//! A trajectory's result does not depend on where it was advanced.

use crn_model::engine::MAX_COUNT;
use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use crate::direct::Direct;
use crate::lanes::{LANES, RNG_ROWS, Row, Stream, VECTORS, lanes_of};
use crate::lock_step::LockStep;
use crate::network::{Bound, Cause, Fault, Network, Observer, Span, fault};

/// Moving a trajectory to the pool and back costs about this many steps of one lane.
const MOVE_COST: u32 = 4;

/// The limits are checked once in this many steps of a block.
const STEPS_BETWEEN_CHECKS: u64 = 1024;

/// Advances the first `len` trajectories of `blocks`, and returns how many events they had.
pub(crate) fn advance(
    level: Level,
    bound: Bound,
    blocks: &mut [Row],
    len: usize,
    span: Span,
) -> Result<u64, Box<Fault>> {
    let stride = RNG_ROWS + bound.network.columns;
    let mut scratch = vec![Row::ZERO; stride + LockStep::scratch_rows(bound)];
    let (pool, scratch) = scratch.split_at_mut(stride);
    let mut sweep =
        Sweep { kernel: LockStep::new(bound, scratch).with_extras(level), network: bound.network, span, events: 0 };
    dispatch!(level, simd => sweep.run(simd, blocks, len, pool))?;
    Ok(sweep.events - sweep.kernel.rejected())
}

/// Advances the first lane of a block, and shows the observer each of its events.
pub(crate) fn follow(
    level: Level,
    bound: Bound,
    block: &mut [Row],
    span: Span,
    observer: Observer,
) -> Result<u64, Box<Fault>> {
    let mut scratch = vec![Row::ZERO; LockStep::scratch_rows(bound)];
    let mut sweep = Sweep {
        kernel: LockStep::new(bound, &mut scratch).with_extras(level),
        network: bound.network,
        span,
        events: 0,
    };
    let mut columns = vec![0.0; bound.network.columns];
    dispatch!(level, simd => {
        let (left, busy) = time_to_go(simd, bound.network, block, 1, span.duration);
        let mut progress = Progress { left, busy, steps: 0, first_step: [0; LANES] };
        while progress.busy != 0 {
            sweep.steps(simd, block, &mut progress, 0)?;
            if progress.busy != 0 {
                columns.iter_mut().zip(&block[RNG_ROWS..]).for_each(|(value, row)| *value = row.0[0]);
                observer(progress.left.0[0], &columns);
            }
        }
        Ok(sweep.events - sweep.kernel.rejected())
    })
}

/// Which lanes of a block are on their way.
struct Progress {
    left: Row,
    busy: u32,
    /// The steps that the block has taken, and for each lane what that number was at its trajectory's first step.
    steps: u64,
    first_step: [u64; LANES],
}

struct Sweep<'a> {
    kernel: LockStep<'a>,
    network: &'a Network,
    span: Span<'a>,
    events: u64,
}

impl Sweep<'_> {
    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, blocks: &mut [Row], len: usize, pool: &mut [Row]) -> Result<(), Box<Fault>> {
        let stride = pool.len();
        let [mut pooled, mut own] =
            [(); 2].map(|()| Progress { left: Row::ZERO, busy: 0, steps: 0, first_step: [0; LANES] });
        let mut sources = [(0, 0); LANES];
        let last = blocks.len() - stride;
        for start in (0..=last).step_by(stride) {
            let block = &mut blocks[start..start + stride];
            (own.left, own.busy) =
                time_to_go(simd, self.network, block, len - start / stride * LANES, self.span.duration);
            own.steps = 0;
            self.steps(simd, block, &mut own, if last == 0 { u32::MAX } else { MOVE_COST })?;
            for lane in lanes_of(own.busy) {
                if pooled.busy == u32::MAX {
                    self.steps(simd, pool, &mut pooled, 0)?;
                    move_back(pool, !pooled.busy, &sources, blocks);
                }
                let slot = pooled.busy.trailing_ones() as usize;
                copy_lane(&blocks[start..start + stride], lane, pool, slot);
                pooled.left.0[slot] = own.left.0[lane];
                pooled.first_step[slot] = pooled.steps.wrapping_sub(own.steps);
                pooled.busy |= 1 << slot;
                sources[slot] = (start, lane);
            }
        }
        let unfinished = pooled.busy;
        self.steps(simd, pool, &mut pooled, u32::MAX)?;
        move_back(pool, unfinished, &sources, blocks);
        check_counts(self.network, blocks)
    }

    /// Steps a block until its idle lanes have cost more than `move_cost` steps for each busy one.
    #[inline(never)]
    fn steps<S: Simd>(
        &mut self,
        simd: S,
        block: &mut [Row],
        progress: &mut Progress,
        move_cost: u32,
    ) -> Result<(), Box<Fault>> {
        simd.vectorize(
            #[inline(always)]
            || {
                let (mut idle, mut busy) = (0, u64::from(progress.busy.count_ones()));
                while busy != 0 && idle <= busy * u64::from(move_cost) {
                    busy = self.kernel.step(simd, block, &mut progress.left, busy == LANES as u64)?;
                    progress.steps += 1;
                    self.events += busy;
                    idle += LANES as u64 - busy;
                    if progress.steps.is_multiple_of(STEPS_BETWEEN_CHECKS) {
                        self.check_limits(block, progress)?;
                    }
                }
                progress.busy = 0;
                for v in 0..VECTORS {
                    progress.busy |= (progress.left.get(simd, v).simd_gt(0.0).to_bitmask() as u32) << (8 * v);
                }
                Ok(())
            },
        )
    }

    #[cold]
    fn check_limits(&self, block: &[Row], progress: &Progress) -> Result<(), Box<Fault>> {
        let columns = &block[RNG_ROWS..];
        let events = |lane: usize| progress.steps.wrapping_sub(progress.first_step[lane]);
        // A lane whose propensity overflows never finishes, so in the end it is the oldest.
        let Some(oldest) = (0..LANES).filter(|&lane| progress.left.0[lane] > 0.0).max_by_key(|&lane| events(lane))
        else {
            return Ok(());
        };
        let verdict =
            if self.kernel.overflows(oldest) { Err(Cause::RateOverflow) } else { self.span.check(events(oldest)) };
        verdict.map_err(|cause| fault(cause, columns, &progress.left, oldest))
    }
}

/// `duration` in those of the first `len` lanes that are alive and 0 in the others, and a bit for each of the former.
#[inline(always)]
pub(crate) fn time_to_go<S: Simd>(simd: S, network: &Network, block: &[Row], len: usize, duration: f64) -> (Row, u32) {
    let (mut left, mut busy) = (Row::ZERO, 0);
    for v in 0..VECTORS {
        let lanes = f64x8::load_array(simd, [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]) + (8 * v) as f64;
        let mut alive = lanes.simd_lt(len as f64);
        if let Some(column) = network.log_weight {
            alive &= block[RNG_ROWS + column].get(simd, v).simd_gt(f64::NEG_INFINITY);
        }
        left.set(v, alive.select(f64x8::splat(simd, duration), f64x8::splat(simd, 0.0)));
        busy |= (alive.to_bitmask() as u32) << (8 * v);
    }
    (left, busy)
}

#[inline(always)]
pub(crate) fn check_counts(network: &Network, blocks: &[Row]) -> Result<(), Box<Fault>> {
    for block in blocks.chunks_exact(RNG_ROWS + network.columns) {
        let columns = &block[RNG_ROWS..];
        for row in &columns[..network.counts] {
            if row.0.iter().fold(false, |any, &x| any | (x > MAX_COUNT)) {
                let lane = row.0.iter().position(|&count| count > MAX_COUNT).unwrap_or(0);
                return Err(fault(Cause::CountOverflow, columns, &Row::ZERO, lane));
            }
        }
    }
    Ok(())
}

#[inline(always)]
fn copy_lane(from: &[Row], from_lane: usize, to: &mut [Row], to_lane: usize) {
    for (from, to) in from.iter().zip(to) {
        to.0[to_lane % LANES] = from.0[from_lane % LANES];
    }
}

#[inline(always)]
fn move_back(pool: &[Row], slots: u32, sources: &[(usize, usize); LANES], blocks: &mut [Row]) {
    for slot in lanes_of(slots) {
        let (start, lane) = sources[slot];
        copy_lane(pool, slot, &mut blocks[start..], lane);
    }
}

/// Advances the trajectories one after another.
pub(crate) fn advance_singly(
    level: Level,
    bound: Bound,
    blocks: &mut [Row],
    len: usize,
    span: Span,
    mut observer: Option<Observer>,
) -> Result<u64, Box<Fault>> {
    let network = bound.network;
    let mut direct = Direct::new(level, network);
    let mut events = 0;
    for (index, block) in blocks.chunks_exact_mut(RNG_ROWS + network.columns).enumerate() {
        let (rng, columns) = block.split_at_mut(RNG_ROWS);
        for lane in 0..LANES.min(len - index * LANES) {
            if network.log_weight.is_some_and(|column| columns[column].0[lane] == f64::NEG_INFINITY) {
                continue;
            }
            span.check(0).map_err(|cause| fault(cause, columns, &Row([span.duration; LANES]), lane))?;
            let mut stream = Stream::load(rng, lane);
            direct.columns_mut().iter_mut().zip(&*columns).for_each(|(value, row)| *value = row.0[lane]);
            let observer = observer.as_mut().map(|observer| &mut **observer as Observer);
            events += direct.advance(bound, span, &mut stream, observer)?;
            direct.columns_mut().iter().zip(&mut *columns).for_each(|(value, row)| row.0[lane] = *value);
            stream.store(rng, lane);
        }
    }
    Ok(events)
}
