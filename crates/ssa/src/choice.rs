//! Fires one of a group of reactions at a moment that the caller has fixed.

use crn_model::Result;
use crn_model::engine::{Step, invalid_propensity};
use fearless_simd::{f64x8, prelude::*};

use crate::channels::Channels;
use crate::dynamics::Dynamics;
use crate::lanes::{LANES, LaneRng, RNG_ROWS, Row};
use crate::lock_step::{LockStep, Wide};
use crate::measure::count;
use crate::single::Single;
use crate::sweep::time_to_go;

/// The choice between the reactions that show one jump, for one block of trajectories after another.
pub struct Choice<'a> {
    dynamics: &'a Dynamics,
    channels: &'a Channels,
    kernel: LockStep<'a>,
    alive: Row,
}

impl<'a> Choice<'a> {
    /// Between the reactions that explain the jump of `step`, if each is a fixed change that sets nothing off.
    pub fn new(dynamics: &'a Dynamics, step: &Step, scratch: &'a mut Vec<Row>) -> Option<Self> {
        let network = dynamics.bound().network;
        let has_bursts = |&j: &usize| !network.model.reactions()[j].bursts().is_empty();
        let observable = &network.reactions[network.free.laws.end..];
        if !network.tests.is_empty()
            || (observable.iter().any(has_bursts) && step.explanations(&network.model).any(|j| has_bursts(&j)))
        {
            return None;
        }
        scratch.resize(LockStep::scratch_rows(dynamics.bound()), Row::ZERO);
        let (channels, kernel) = (dynamics.explanations(step.jump)?, LockStep::new(dynamics.bound(), scratch));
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

/// The same choice for one trajectory after another, with bursts and triggers. It multiplies each weight by the summed
/// propensity, in which a reaction counts with the chance that its bursts have the sizes that were seen.
pub fn choose_singly(dynamics: &Dynamics, step: &Step, block: &mut [Row], len: usize) -> Result<()> {
    let (bound, model, (rng, columns)) = (dynamics.bound(), dynamics.model(), block.split_at_mut(RNG_ROWS));
    let log_weight = bound.network.log_weight.expect("observable reactions come with weights");
    let describe = |j: usize| (j, step.burst_sizes(&model.reactions()[j]), dynamics.layout().change(model, j));
    let explanations: Vec<_> = step.explanations(model).map(describe).collect();
    let (mut single, mut cumulative) = (Single::new(bound), Vec::new());
    for lane in 0..len.min(LANES) {
        if columns[log_weight].0[lane] == f64::NEG_INFINITY {
            continue;
        }
        single.load(rng, columns, lane, 0.0);
        let mut total = 0.0;
        cumulative.clear();
        for (j, sizes, _) in &explanations {
            let reaction = &model.reactions()[*j];
            let mut rate = single.propensity(reaction);
            if !(0.0..=f64::MAX).contains(&rate) {
                return Err(invalid_propensity(model, *j, rate, |i| single.columns[i]));
            }
            for (burst, size) in reaction.bursts().iter().zip(sizes) {
                if let Some(size) = size.filter(|_| rate > 0.0) {
                    rate *= single.burst(reaction, burst)?.log_probability(size).exp();
                }
            }
            total += rate;
            cumulative.push(total);
        }
        single.columns[log_weight] += total.ln();
        let pick = single.stream.uniform() * total;
        if let Some((j, sizes, change)) = explanations.get(cumulative.partition_point(|&sum| sum <= pick)) {
            let (reaction, mut after) = (&model.reactions()[*j], std::mem::take(&mut single.before));
            after.clone_from(&single.columns);
            change.iter().for_each(|&(column, change)| after[column] += change);
            for (burst, size) in reaction.bursts().iter().zip(sizes) {
                let size = match size {
                    Some(size) => *size,
                    None => count(single.burst(reaction, burst)?, &mut single.stream),
                };
                burst.species.iter().for_each(|&(i, gain)| after[i] += f64::from(gain) * size);
            }
            single.before = std::mem::replace(&mut single.columns, after);
            single.trigger()?;
        }
        single.store(rng, columns, lane);
    }
    Ok(())
}
