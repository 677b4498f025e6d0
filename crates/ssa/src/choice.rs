//! Fires one of a group of reactions at a moment that the caller has fixed.

use crn_model::Result;
use fearless_simd::{f64x8, prelude::*};

use crate::dynamics::Dynamics;
use crate::lanes::{LaneRng, RNG_ROWS, Row};
use crate::lock_step::{LockStep, Wide};
use crate::network::Channels;
use crate::sweep::time_to_go;

/// The choice between the reactions that show one jump, for one block of trajectories after another.
pub struct Choice<'a> {
    dynamics: &'a Dynamics,
    channels: &'a Channels,
    kernel: LockStep<'a>,
    alive: Row,
}

impl<'a> Choice<'a> {
    /// Between the reactions that change the watched species by `jump`, if there are any.
    pub fn new(dynamics: &'a Dynamics, jump: &[(usize, i64)], scratch: &'a mut Vec<Row>) -> Option<Self> {
        scratch.resize(LockStep::scratch_rows(dynamics.bound()), Row::ZERO);
        let (channels, kernel) = (dynamics.explanations(jump)?, LockStep::new(dynamics.bound(), scratch));
        Some(Self { dynamics, channels, kernel, alive: Row::ZERO })
    }

    /// Works out each propensity in the first `len` lanes, and returns their sum. It is 0 where the weight is.
    #[inline(always)]
    pub fn propensities<S: Simd>(&mut self, simd: S, block: &[Row], len: usize) -> Result<Wide<S>> {
        (self.alive, _) = time_to_go(simd, self.dynamics.bound().network, block, len, f64::MIN_POSITIVE);
        let total = self.kernel.accumulate(simd, self.channels, &block[RNG_ROWS..], &self.alive);
        let mut total = total.map_err(|fault| self.dynamics.explain(&fault, None, 0))?;
        for (v, total) in total.iter_mut().enumerate() {
            *total = self.alive.get(simd, v).simd_gt(0.0).select(*total, f64x8::splat(simd, 0.0));
        }
        Ok(total)
    }

    /// Fires one reaction, picked in proportion to its propensity, in each lane where their `total` is positive.
    #[inline(always)]
    pub fn fire<S: Simd>(&mut self, simd: S, block: &mut [Row], total: &Wide<S>) {
        let (rng, columns) = block.split_first_chunk_mut::<RNG_ROWS>().expect("a block starts with its generators");
        for (v, &total) in total.iter().enumerate() {
            let mut target = f64x8::splat(simd, 0.0);
            if self.channels.laws.len() > 1 {
                let mut lanes = LaneRng::load(simd, rng, v);
                target = lanes.uniform() * total;
                lanes.store_where(simd, rng, v, self.alive.get(simd, v));
            }
            self.kernel.pick.set(v, total.simd_gt(0.0).select(target, f64x8::splat(simd, f64::INFINITY)));
        }
        self.kernel.fire(simd, self.channels, columns);
    }
}
