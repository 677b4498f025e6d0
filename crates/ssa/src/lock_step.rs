//! Gillespie's (1977) direct method on a block of trajectories, one in each lane.
//!
//! Each step fires one reaction in every lane that has time left. With observable reactions it is Algorithm 2 of
//! Rathinam and Yu (2021): their summed propensity is one more integrand, taken from the log-weight.

use fearless_simd::{f64x8, prelude::*};

use crate::lanes::{LaneRng, RNG_ROWS, Row, VECTORS, ln, ln_normal};
use crate::network::{Bound, Cause, Channels, Fault, Law};

/// A row in registers.
type Wide<S> = [f64x8<S>; VECTORS];

/// The working space of the kernel.
pub(crate) struct LockStep<'a> {
    bound: Bound<'a>,
    /// A row for each reaction: first the cumulative propensity, then 1 where the picked reaction is no later.
    cumulative: &'a mut [Row],
    results: &'a mut [Row],
}

impl<'a> LockStep<'a> {
    /// How many rows [`LockStep::new`] needs.
    pub(crate) fn scratch_rows(bound: Bound) -> usize {
        bound.network.propensities + bound.network.results
    }

    pub(crate) fn new(bound: Bound<'a>, scratch: &'a mut [Row]) -> Self {
        let (cumulative, results) = scratch.split_at_mut(bound.network.propensities);
        Self { bound, cumulative, results }
    }

    /// Takes each lane to its next event, or to the end of the time `left`. Returns a bit for each lane that fired,
    /// which are the lanes that still have time.
    #[inline(always)]
    pub(crate) fn step<S: Simd>(&mut self, simd: S, block: &mut [Row], left: &mut Row) -> Result<u32, Box<Fault>> {
        let network = self.bound.network;
        let (rng, columns) = block.split_first_chunk_mut::<RNG_ROWS>().expect("a block starts with its generators");
        let (mut wait, mut pick) = (Row::ZERO, Row::ZERO);
        for v in 0..VECTORS {
            let mut lanes = LaneRng::load(simd, rng, v);
            wait.set(v, lanes.uniform());
            pick.set(v, lanes.uniform());
            lanes.store(simd, rng, v, left.get(simd, v).simd_gt(0.0));
        }
        for v in 0..VECTORS {
            wait.set(v, -ln_normal(simd, wait.get(simd, v)));
        }
        let total = self.accumulate(simd, &network.free, columns, left)?;

        let before = *left;
        let mut fired = 0;
        for (v, &total) in total.iter().enumerate() {
            // With no propensity the wait is infinite, and the lane runs out its time.
            let (time, remaining) = (wait.get(simd, v) / total, left.get(simd, v));
            let fires = time.simd_lt(remaining);
            let time = fires.select(time, remaining);
            wait.set(v, time);
            left.set(v, remaining - time);
            pick.set(v, fires.select(pick.get(simd, v) * total, f64x8::splat(simd, f64::INFINITY)));
            fired |= (fires.to_bitmask() as u32) << (8 * v);
        }
        for integral in &network.integrals {
            let mut sum = [f64x8::splat(simd, 0.0); VECTORS];
            for law in integral.laws.clone() {
                self.add_law(simd, law, self.bound.laws[law], &mut sum, columns, &before)?;
            }
            let row = &mut columns[integral.column];
            for (v, &sum) in sum.iter().enumerate() {
                row.set(v, row.get(simd, v) + sum * (wait.get(simd, v) * integral.sign));
            }
        }
        self.fire(simd, &network.free, &pick, columns);
        Ok(fired)
    }

    /// Fires one of `channels` in each lane where `alive` is positive, picked in proportion to its propensity, and
    /// adds the logarithm of their sum to the column `log_weight`.
    #[inline(always)]
    pub(crate) fn force<S: Simd>(
        &mut self,
        simd: S,
        channels: &Channels,
        block: &mut [Row],
        alive: &Row,
        log_weight: usize,
    ) -> Result<(), Box<Fault>> {
        let (rng, columns) = block.split_first_chunk_mut::<RNG_ROWS>().expect("a block starts with its generators");
        let total = self.accumulate(simd, channels, columns, alive)?;
        let mut pick = Row::ZERO;
        for (v, &total) in total.iter().enumerate() {
            let living = alive.get(simd, v).simd_gt(0.0);
            let total = living.select(total, f64x8::splat(simd, 0.0));
            let mut target = f64x8::splat(simd, 0.0);
            if channels.laws.len() > 1 {
                let mut lanes = LaneRng::load(simd, rng, v);
                target = lanes.uniform() * total;
                lanes.store(simd, rng, v, living);
            }
            pick.set(v, total.simd_gt(0.0).select(target, f64x8::splat(simd, f64::INFINITY)));
            columns[log_weight].set(v, columns[log_weight].get(simd, v) + ln(simd, total));
        }
        self.fire(simd, channels, &pick, columns);
        Ok(())
    }

    /// Whether the total propensity in `lane` is too large for a double.
    pub(crate) fn overflows(&self, columns: &[Row], lane: usize) -> bool {
        let Bound { network, constants, .. } = self.bound;
        let state: Vec<f64> = columns.iter().map(|row| row.0[lane]).collect();
        let mut results = vec![0.0; self.results.len()];
        let formulas = &network.formulas[network.free.laws.clone()];
        formulas.iter().map(|formula| formula.value(&state, constants, &mut results)).sum::<f64>() == f64::INFINITY
    }

    /// Stores the cumulative propensities of `channels`, and returns their total.
    #[inline(always)]
    fn accumulate<S: Simd>(
        &mut self,
        simd: S,
        channels: &Channels,
        columns: &[Row],
        left: &Row,
    ) -> Result<Wide<S>, Box<Fault>> {
        let mut sum = [f64x8::splat(simd, 0.0); VECTORS];
        for (j, &law) in self.bound.laws[channels.laws.clone()].iter().enumerate() {
            self.add_law(simd, channels.laws.start + j, law, &mut sum, columns, left)?;
            let row = &mut self.cumulative[j];
            for (v, &sum) in sum.iter().enumerate() {
                row.set(v, sum);
            }
        }
        Ok(sum)
    }

    #[inline(always)]
    fn add_law<S: Simd>(
        &mut self,
        simd: S,
        index: usize,
        law: Law,
        sum: &mut Wide<S>,
        columns: &[Row],
        left: &Row,
    ) -> Result<(), Box<Fault>> {
        match law {
            Law::Constant(k) => {
                for sum in sum {
                    *sum += k;
                }
            }
            Law::Linear(k, x) => {
                let x = &columns[x];
                for (v, sum) in sum.iter_mut().enumerate() {
                    *sum += x.get(simd, v) * k;
                }
            }
            Law::Pair(k, x, y, offset) => {
                let (x, y) = (&columns[x], &columns[y]);
                for (v, sum) in sum.iter_mut().enumerate() {
                    *sum += x.get(simd, v) * k * (y.get(simd, v) - offset);
                }
            }
            Law::General => {
                // Parking the sum here keeps it in registers on the other branches, which make no call.
                let mut parked = Row::ZERO;
                for (v, &sum) in sum.iter().enumerate() {
                    parked.set(v, sum);
                }
                self.add_formula(simd, index, &mut parked, columns, left)?;
                for (v, sum) in sum.iter_mut().enumerate() {
                    *sum = parked.get(simd, v);
                }
            }
        }
        Ok(())
    }

    /// Adds a general law to `sum` in the lanes with time `left`, where its value must be valid.
    #[inline(never)]
    fn add_formula<S: Simd>(
        &mut self,
        simd: S,
        law: usize,
        sum: &mut Row,
        columns: &[Row],
        left: &Row,
    ) -> Result<(), Box<Fault>> {
        let Bound { network, constants, .. } = self.bound;
        let values = network.formulas[law].values(simd, columns, constants, self.results);
        let floor = network.floor(law);
        let invalid = simd.vectorize(
            #[inline(always)]
            || {
                let mut invalid = 0;
                for v in 0..VECTORS {
                    let value = left.get(simd, v).simd_gt(0.0).select(values.get(simd, v), f64x8::splat(simd, 0.0));
                    invalid |= (!(value.simd_ge(floor) & value.simd_le(f64::MAX))).to_bitmask() << (8 * v);
                    sum.set(v, sum.get(simd, v) + value);
                }
                invalid
            },
        );
        if invalid == 0 {
            return Ok(());
        }
        let lane = invalid.trailing_zeros() as usize;
        Err(fault(Cause::Law { law, value: values.0[lane] }, columns, left, lane))
    }

    /// Fires in each lane the first reaction whose cumulative propensity is over `pick`, if any is.
    #[inline(always)]
    fn fire<S: Simd>(&mut self, simd: S, channels: &Channels, pick: &Row, columns: &mut [Row]) {
        let (one, zero) = (f64x8::splat(simd, 1.0), f64x8::splat(simd, 0.0));
        let reached = &mut self.cumulative[..channels.laws.len()];
        let pick = load(simd, pick);
        for row in reached.iter_mut() {
            for (v, pick) in pick.iter().enumerate() {
                row.set(v, pick.simd_lt(row.get(simd, v)).select(one, zero));
            }
        }
        for (column, terms) in &channels.differences {
            let row = &mut columns[*column];
            let mut counts = load(simd, row);
            for &(j, difference) in terms {
                let reached = &reached[j];
                for (v, count) in counts.iter_mut().enumerate() {
                    // The product is exact, so it does not matter whether the processor fuses this.
                    *count = reached.get(simd, v).mul_add(difference, *count);
                }
            }
            for (v, &count) in counts.iter().enumerate() {
                row.set(v, count);
            }
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, row: &Row) -> Wide<S> {
    [row.get(simd, 0), row.get(simd, 1), row.get(simd, 2), row.get(simd, 3)]
}

#[cold]
pub(crate) fn fault(cause: Cause, columns: &[Row], left: &Row, lane: usize) -> Box<Fault> {
    Box::new(Fault { cause, columns: columns.iter().map(|row| row.0[lane]).collect(), left: left.0[lane] })
}
