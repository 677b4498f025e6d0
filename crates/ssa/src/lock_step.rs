//! Gillespie's (1977) direct method on a block of trajectories, one in each lane.
//!
//! Each step fires one reaction in every lane that has time left. The summed propensity of any observable reactions
//! is one more integrand, taken from the log-weight.

use fearless_simd::{Level, f64x8, i64x8, prelude::*};

use crate::channels::Channels;
use crate::extras::Extras;
use crate::lanes::{LaneRng, RNG_ROWS, Row, VECTORS, fused, minus_ln};
use crate::network::{Bound, Cause, Fault, RateLaw, fault};
use crate::thinning::Thinning;

/// A row in registers.
pub(crate) type Wide<S> = [f64x8<S>; VECTORS];

/// The working space of the kernel.
pub(crate) struct LockStep<'a> {
    bound: Bound<'a>,
    /// An exponential draw for the time to the next event, and the point on the cumulative propensity that picks it.
    wait: &'a mut Row,
    pub(crate) pick: &'a mut Row,
    /// The time that was left before the step.
    before: &'a mut Row,
    /// A row for each reaction.
    cumulative: &'a mut [Row],
    results: &'a mut [Row],
    /// Absent where every firing is a fixed change at a steady rate.
    extras: Option<Box<Extras<'a>>>,
    /// Whether an integral has a law that changes with time.
    integrates_in_time: bool,
}

impl<'a> LockStep<'a> {
    /// How many rows [`LockStep::new`] needs.
    pub(crate) fn scratch_rows(bound: Bound) -> usize {
        3 + bound.network.reactions.len() + bound.network.results
    }

    pub(crate) fn new(bound: Bound<'a>, scratch: &'a mut [Row]) -> Self {
        let ([wait, pick, before], scratch) = scratch.split_first_chunk_mut().expect("there are enough rows");
        let (cumulative, results) = scratch.split_at_mut(bound.network.reactions.len());
        Self { bound, wait, pick, before, cumulative, results, extras: None, integrates_in_time: false }
    }

    /// Readies it for the network's smooth rates, bursts and triggers.
    pub(crate) fn with_extras(mut self, level: Level) -> Self {
        self.extras = (!self.bound.is_plain()).then(|| Box::new(Extras::new(level, self.bound)));
        self.integrates_in_time = self.thinning().is_some_and(|thinning| thinning.integrates());
        self
    }

    fn thinning(&mut self) -> Option<&mut Thinning<'a>> {
        self.extras.as_mut()?.thinning.as_mut()
    }

    /// How many of the firings that [`LockStep::step`] counted were thinned out.
    pub(crate) fn rejected(&mut self) -> u64 {
        self.thinning().map_or(0, |thinning| thinning.rejected)
    }

    /// Takes each lane to its next event, or to the end of the time `left`. Returns how many lanes fired, which
    /// are those that still have time. `full` promises that every lane has some.
    #[inline(always)]
    pub(crate) fn step<S: Simd>(
        &mut self,
        simd: S,
        block: &mut [Row],
        left: &mut Row,
        full: bool,
    ) -> Result<u64, Box<Fault>> {
        let network = self.bound.network;
        let (rng, columns) = block.split_first_chunk_mut::<RNG_ROWS>().expect("a block starts with its generators");
        let (wait, pick) = (&mut *self.wait, &mut *self.pick);
        for v in 0..VECTORS {
            let mut lanes = LaneRng::load(simd, rng, v);
            wait.set(v, lanes.uniform());
            pick.set(v, lanes.one_to_two());
            if full {
                lanes.store(rng, v);
            } else {
                lanes.store_where(simd, rng, v, left.get(simd, v));
            }
        }
        for v in 0..VECTORS {
            wait.set(v, minus_ln(simd, wait.get(simd, v)));
        }
        if !network.integrals.is_empty() {
            *self.before = *left;
        }
        let total = self.accumulate(simd, &network.free, columns, left)?;
        let (wait, pick) = (&*self.wait, &mut *self.pick);
        let mut fired = i64x8::splat(simd, 0);
        for (v, &total) in total.iter().enumerate() {
            // With no propensity the wait is infinite, and the lane runs out its time.
            let remaining = left.get(simd, v) - wait.get(simd, v) / total;
            let fires = remaining.simd_gt(0.0).to_vector();
            // Where nothing fires, the time becomes 0 and the pick NaN, which is under no sum.
            let point = (pick.get(simd, v) - 1.0) * total;
            left.set(v, f64x8::from_bits(remaining.to_bits() & fires.cast_unsigned()));
            pick.set(v, f64x8::from_bits(point.to_bits() | !fires.cast_unsigned()));
            fired -= fires;
        }
        if !network.integrals.is_empty() {
            self.integrate(simd, columns, left)?;
        }
        if let Some(extras) = &mut self.extras {
            extras.before_firing(rng, columns, self.cumulative, left, self.pick)?;
        }
        self.fire(simd, &network.free, columns);
        if let Some(extras) = self.extras.as_mut().filter(|_| !network.tests.is_empty()) {
            extras.trigger(rng, columns, left)?;
        }
        Ok(fired.reduce_sum() as u64)
    }

    /// Adds to each integral its part over a step after which this much time is `left`.
    #[inline(always)]
    fn integrate<S: Simd>(&mut self, simd: S, columns: &mut [Row], left: &Row) -> Result<(), Box<Fault>> {
        let before = *self.before;
        if self.integrates_in_time
            && let Some(thinning) = self.thinning()
        {
            return thinning.integrate(columns, &before, left);
        }
        for integral in &self.bound.network.integrals {
            let mut sum = [f64x8::splat(simd, 0.0); VECTORS];
            for law in integral.laws.clone() {
                self.add_law(simd, law, self.bound.laws[law], &mut sum, columns, &before)?;
            }
            let row = &mut columns[integral.column];
            for (v, &sum) in sum.iter().enumerate() {
                let time = before.get(simd, v) - left.get(simd, v);
                row.set(v, row.get(simd, v) + sum * (time * integral.sign));
            }
        }
        Ok(())
    }

    /// Whether the total propensity in `lane` at the last step was too large for a double.
    pub(crate) fn overflows(&self, lane: usize) -> bool {
        self.cumulative[self.bound.network.free.laws.clone()].last().is_some_and(|total| total.0[lane] == f64::INFINITY)
    }

    /// Stores the cumulative propensities of `channels`, and returns their total.
    #[inline(always)]
    pub(crate) fn accumulate<S: Simd>(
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
        law: RateLaw,
        sum: &mut Wide<S>,
        columns: &[Row],
        left: &Row,
    ) -> Result<(), Box<Fault>> {
        match law {
            RateLaw::Constant(k) => {
                for sum in sum {
                    *sum += k;
                }
            }
            RateLaw::Linear(k, x) => {
                let x = &columns[x];
                for (v, sum) in sum.iter_mut().enumerate() {
                    *sum = fused(simd, x.get(simd, v), k, *sum);
                }
            }
            RateLaw::Pair(k, x, y, offset) => {
                let (x, y) = (&columns[x], &columns[y]);
                for (v, sum) in sum.iter_mut().enumerate() {
                    *sum = fused(simd, x.get(simd, v) * k, y.get(simd, v) - offset, *sum);
                }
            }
            RateLaw::General => {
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
        let values = match self.thinning().map_or(Ok(None), |thinning| thinning.majorant(law, columns, left))? {
            Some(majorant) => majorant,
            None => network.formulas[law].values(simd, columns, constants, self.results),
        };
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
        Err(fault(Cause::InvalidValue { law, value: values.0[lane] }, columns, left, lane))
    }

    /// Fires in each lane the first reaction whose cumulative propensity is over the pick, if any is.
    #[inline(always)]
    pub(crate) fn fire<S: Simd>(&mut self, simd: S, channels: &Channels, columns: &mut [Row]) {
        let (pick, cumulative) = (&*self.pick, &*self.cumulative);
        for word in &channels.words {
            let mut picked = [f64x8::splat(simd, word.idle); VECTORS];
            for &(j, choice) in &word.choices {
                let (cumulative, choice) = (&cumulative[j], f64x8::splat(simd, choice));
                for (v, picked) in picked.iter_mut().enumerate() {
                    *picked = pick.get(simd, v).simd_lt(cumulative.get(simd, v)).select(choice, *picked);
                }
            }
            for field in &word.fields {
                let (row, mask, scale, shift) = (&mut columns[field.column], field.mask, field.scale, field.shift);
                for (v, picked) in picked.iter().enumerate() {
                    // The product is exact, so it does not matter whether the processor fuses this.
                    row.set(v, row.get(simd, v) + f64x8::from_bits(picked.to_bits() & mask).mul_add(scale, shift));
                }
            }
        }
    }
}
