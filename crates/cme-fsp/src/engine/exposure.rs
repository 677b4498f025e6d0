//! The adjoint of a flow: how a likelihood βᵀ exp(tA) α changes with each rate of the generator A.
//!
//! With α(s) the forward and β(s) the backward vector, a rate from x to y has the derivative ∫ α(x) (β(y) − β(x)) ds.
//! The two integrals are kept apart, since the first times the rate is the expected number of firings given the whole
//! record.

use std::sync::Arc;

use crn_linalg::{long_dot, product, transpose};
use crn_model::Result;
use crn_numerics::dispatch;
use crn_numerics::simd::fused;
use fearless_simd::{f64x8, prelude::*};

use super::resolvent::Resolvent;
use super::series::{FLUSH_SPACING, flush};
use super::term::{Padded, Series};
use super::vector::prune;
use super::{Dense, Generator, LANES, Level, Propagator};

/// The most numbers in the stored terms of a series. A longer one is computed twice.
const STORED_NUMBERS: usize = 4_000_000;

/// The terms that join the sums together, so that those are read and written less often.
const TERMS: usize = 4;

/// The mean number of terms in one series.
const LONGEST_SERIES: f64 = 1500.0;

/// The implicit step that stands for an infinite time, in mean waits of the fastest state.
const LONG_STEP: f64 = 1e12;

/// The integrals of a reaction with a burst of geometric size.
pub struct BurstExposure {
    pub reaction: usize,
    /// ∫ α(x) times the mean of β where a burst from x ends.
    pub fires: Vec<f64>,
    /// The derivative by the mean size.
    pub by_mean: f64,
}

/// The integrals of one generator, summed over any number of flows, each over its likelihood.
pub struct Exposure {
    pub generator: Arc<Generator>,
    /// ∫ α(x) β(x) ds in each slot: the expected time there.
    pub stays: Vec<f64>,
    /// ∫ α(x) β(y) ds for each move and slot.
    pub moves: Vec<Vec<f64>>,
    pub bursts: Vec<BurstExposure>,
    /// For each tile and move, where its targets start in a padded vector.
    targets: Vec<u32>,
    /// For each move, the slots that it takes out of the set.
    unlinked: Vec<Vec<usize>>,
    /// Backward vectors that wait to be added.
    waiting: [Padded; TERMS],
    terms: Vec<f64>,
    scratch: [Vec<f64>; 2],
}

impl Exposure {
    pub fn new(generator: Arc<Generator>) -> Self {
        let start =
            |tile: usize| generator.moves.iter().map(move |known| known.links.run(tile).map_or(0, |run| run.0 as u32));
        let targets = (0..generator.slots() / LANES).flat_map(start).collect();
        let unlinked = generator.moves.iter().map(|known| known.links.unlinked().collect()).collect();
        let stays = vec![0.0; generator.slots()];
        let burst = |known: &super::geometric::Geometric| BurstExposure {
            reaction: known.reaction,
            fires: stays.clone(),
            by_mean: 0.0,
        };
        let (moves, bursts) =
            (vec![stays.clone(); generator.moves.len()], generator.geometric.iter().map(burst).collect());
        Self {
            moves,
            bursts,
            stays,
            targets,
            unlinked,
            waiting: Default::default(),
            generator,
            terms: Vec::new(),
            scratch: Default::default(),
        }
    }

    pub fn clear(&mut self) {
        self.moves.iter_mut().chain([&mut self.stays]).for_each(|sums| sums.fill(0.0));
        for burst in &mut self.bursts {
            burst.fires.fill(0.0);
            burst.by_mean = 0.0;
        }
    }

    /// Adds the products of two vectors.
    pub fn add(&mut self, level: Level, forward: &[f64], backward: &[f64]) {
        self.waiting[0].load(backward);
        self.add_waiting(level, [forward]);
        self.add_bursts(forward, backward);
        self.clear_unlinked();
    }

    /// Adds the products of each vector with one that waits. It leaves rubbish where a move leads out of the set.
    fn add_waiting<const N: usize>(&mut self, level: Level, forward: [&[f64]; N]) {
        let (slots, count) = (self.stays.len(), self.moves.len());
        let forward = forward.map(|values| &values[..slots]);
        let backward: [&[f64]; N] = std::array::from_fn(|k| &self.waiting[k].padded()[..slots + 2 * LANES]);
        dispatch!(level, simd => for at in (0..slots).step_by(LANES) {
            let mut own = [f64x8::splat(simd, 0.0); N];
            for (own, forward) in own.iter_mut().zip(forward) {
                *own = f64x8::from_slice(simd, &forward[at..at + LANES]);
            }
            add_products(simd, &own, &backward, at + LANES, &mut self.stays[at..at + LANES]);
            for (sums, &target) in self.moves.iter_mut().zip(&self.targets[at / LANES * count..]) {
                add_products(simd, &own, &backward, target as usize, &mut sums[at..at + LANES]);
            }
        });
    }

    fn clear_unlinked(&mut self) {
        for (sums, slots) in self.moves.iter_mut().zip(&self.unlinked) {
            slots.iter().for_each(|&slot| sums[slot] = 0.0);
        }
    }

    fn add_bursts(&mut self, forward: &[f64], backward: &[f64]) {
        let [flux, means] = &mut self.scratch;
        for (burst, sums) in self.generator.geometric.iter().zip(&mut self.bursts) {
            burst.in_flight(forward, flux);
            burst.expect(backward, 0.0, means, |_, _| {});
            let mut by_ratio = 0.0;
            for (slot, fires) in sums.fires.iter_mut().enumerate() {
                *fires += forward[slot] * burst.fixed.links.target(slot).map_or(0.0, |first| means[first]);
                by_ratio +=
                    flux[slot] * (burst.unit.links.target(slot).map_or(0.0, |next| means[next]) - backward[slot]);
            }
            sums.by_mean += by_ratio * (1.0 - burst.ratio).powi(2);
        }
    }
}

#[inline(always)]
fn add_products<S: Simd, const N: usize>(
    simd: S,
    own: &[f64x8<S>; N],
    backward: &[&[f64]; N],
    start: usize,
    sums: &mut [f64],
) {
    let mut sum = f64x8::from_slice(simd, sums);
    for (own, backward) in own.iter().zip(backward) {
        sum = fused(simd, *own, f64x8::from_slice(simd, &backward[start..start + LANES]), sum);
    }
    sum.store_slice(sums);
}

impl Propagator {
    /// βᵀ A α / βᵀ α: the rate at which the log-likelihood changes as a flow gets longer.
    pub fn rate_of_change(&mut self, generator: &Generator, forward: &[f64], backward: &[f64]) -> f64 {
        let rate = generator.max_rate.max(1e-100);
        self.series[0].begin(forward);
        generator.uniformized(self.level, rate, false).advance(&mut self.series[..1], 0.0);
        rate * (long_dot(self.series[0].term.values(), backward) / long_dot(forward, backward) - 1.0)
            - generator.steady_loss
    }

    /// Takes `backward` from the end of a flow to its start, where the filter is `forward`, and adds the flow to an
    /// exposure. Each integral is divided by the likelihood if `relative`, and `backward` is then scaled too.
    pub fn expose_series(
        &mut self,
        exposure: &mut Exposure,
        (forward, backward): (&[f64], &mut [f64]),
        (duration, floor): (f64, f64),
        relative: bool,
    ) -> Result<()> {
        let generator = Arc::clone(&exposure.generator);
        let (rate, n) = (generator.max_rate.max(1e-3 / duration), forward.len());
        self.meter.afford(3.0 * generator.series_cost(duration, floor))?;
        if rate * duration > 1.2 * LONGEST_SERIES {
            let (half, mut middle) = (duration / 2.0, forward.to_vec());
            let pieces = (rate * half / LONGEST_SERIES).ceil();
            for _ in 0..pieces as usize {
                self.repeat_series(&generator, false, &mut middle, half / pieces, rate, floor)?;
            }
            self.expose_series(exposure, (&middle, backward), (half, floor), relative)?;
            return self.expose_series(exposure, (forward, backward), (half, floor), relative);
        }
        self.poisson.fill(rate * duration, floor, !generator.loss.is_empty());
        let (weights, level) = (&self.poisson.weights, self.level);
        self.meter.spend(3.0 * weights.len() as f64 * generator.term_cost())?;
        let (onward, back) = (generator.uniformized(level, rate, false), generator.uniformized(level, rate, true));
        let block = if weights.len() * n <= STORED_NUMBERS {
            weights.len()
        } else {
            (weights.len().isqrt() + 1).next_multiple_of(TERMS)
        };
        let [ahead, behind] = self.series.each_mut().map(std::array::from_mut::<Series>);

        // The terms Pᵏα of the last block, and the first term of each other one.
        let (mut terms, mut firsts, last) =
            (std::mem::take(&mut exposure.terms), Vec::new(), (weights.len() - 1) / block);
        let run_block = |ahead: &mut [Series; 1], index: usize, mut terms: Option<&mut Vec<f64>>| {
            terms.iter_mut().for_each(|terms| terms.clear());
            for (k, &weight) in weights.iter().enumerate().skip(index * block).take(block) {
                terms.iter_mut().for_each(|terms| terms.extend_from_slice(ahead[0].term.values()));
                onward.advance(ahead, weight);
                if k % FLUSH_SPACING == FLUSH_SPACING - 1 {
                    flush(level, ahead);
                }
            }
        };
        ahead[0].begin(forward);
        for index in 0..last {
            firsts.push(ahead[0].term.values().to_vec());
            run_block(ahead, index, None);
        }
        run_block(ahead, last, Some(&mut terms));
        if relative {
            let scale = long_dot(ahead[0].sum.values(), backward).recip();
            backward.iter_mut().for_each(|value| *value *= scale);
        }

        // Horner's rule: bₖ = wₖ β / Λ + Pᵀ bₖ₊₁, and the term Pᵏα meets bₖ₊₁.
        let zeros = vec![0.0; n];
        behind[0].begin(&zeros);
        exposure.waiting.iter_mut().for_each(|waiting| waiting.zeros(n));
        for index in (0..=last).rev() {
            if let Some(first) = firsts.get(index) {
                ahead[0].begin(first);
                run_block(ahead, index, Some(&mut terms));
            }
            for (offset, term) in terms.chunks_exact(n).enumerate().rev() {
                let k = index * block + offset;
                exposure.waiting[offset % TERMS].values_mut().copy_from_slice(behind[0].term.values());
                exposure.add_bursts(term, behind[0].term.values());
                if offset % TERMS == 0 {
                    let forward =
                        |k: usize| terms.get((offset + k) * n..).filter(|rest| !rest.is_empty()).unwrap_or(&zeros);
                    exposure.add_waiting::<TERMS>(level, std::array::from_fn(forward));
                }
                back.advance(behind, 0.0);
                let (values, weight) = (behind[0].term.values_mut(), weights[k] / rate);
                if weight > 0.0 {
                    dispatch!(level, _simd => values.iter_mut().zip(&*backward).for_each(|(b, last)| *b += weight * last));
                }
                if k % FLUSH_SPACING == 0 {
                    prune(level, values, super::TINY);
                }
            }
        }
        backward.iter_mut().zip(behind[0].term.values()).for_each(|(value, b)| *value = b * rate);
        exposure.clear_unlinked();
        exposure.terms = terms;
        Ok(())
    }

    /// Adds the flows of a dense propagator P, given `outer`: the sum of β αᵀ over them, on its members.
    ///
    /// That is the adjoint of the Fréchet derivative of the exponential. Each squaring Q → Q² takes the sum W to
    /// W Qᵀ + Qᵀ W, and those maps commute, so they can follow the squarings in their own order.
    pub fn expose_dense(&mut self, exposure: &mut Exposure, dense: &Dense, mut outer: Vec<f64>) -> Result<()> {
        let (generator, n) = (Arc::clone(&exposure.generator), dense.members.len());
        self.meter.spend(3.0 * Dense::cost(&generator, dense.duration, dense.floor).0)?;
        let doublings =
            (generator.max_rate * dense.duration / (n as f64 / 20.0).max(1.0)).log2().ceil().clamp(0.0, 1000.0);
        let (duration, floor) = (dense.duration / doublings.exp2(), (dense.floor / doublings.exp2()).max(1e-295));
        if doublings > 0.0 {
            // With all of them transposed, these are plain products.
            let mut power = Dense::new(self.level, &generator, duration, floor, &self.meter)?.matrix;
            transpose(&mut power, n);
            let (mut left, mut right, least) = (Vec::new(), Vec::new(), (floor * 1e-25).max(1e-290));
            for doubling in 1..=doublings as u32 {
                self.meter.monitor.advance(0)?;
                prune(self.level, &mut power, least);
                prune(self.level, &mut outer, least);
                product(n, &outer, false, &power, &mut left);
                product(n, &power, false, &outer, &mut right);
                outer.iter_mut().zip(left.iter().zip(&right)).for_each(|(sum, (a, b))| *sum = a + b);
                if doubling < doublings as u32 {
                    product(n, &power, false, &power, &mut left);
                    std::mem::swap(&mut power, &mut left);
                }
            }
        }
        let (mut unit, mut backward) = (vec![0.0; generator.slots()], vec![0.0; generator.slots()]);
        for (column, &slot) in outer.chunks_exact(n).zip(&dense.members) {
            dense.unpack(column, &mut backward);
            unit[slot] = 1.0;
            self.expose_series(exposure, (&unit, &mut backward), (duration, floor), false)?;
            unit[slot] = 0.0;
        }
        Ok(())
    }

    /// Adds the infinite past of a stationary distribution π, for the function Σ π f of an f whose mean is 0. That
    /// takes h = ∫ exp(sAᵀ) f ds, from one very long implicit step. Returns false if the chain mixes too slowly for
    /// that.
    pub fn expose_stationary(
        &mut self,
        exposure: &mut Exposure,
        stationary: &[f64],
        mut function: Vec<f64>,
    ) -> Result<bool> {
        let generator = Arc::clone(&exposure.generator);
        let step = LONG_STEP / generator.max_rate.max(1e-100);
        if self.meter.afford(Resolvent::cost(&generator).0).is_err() {
            return Ok(false);
        }
        let resolvent = self.resolvent(&generator, step)?;
        let mut solve = || {
            resolvent.apply(true, &mut function);
            let mean = long_dot(stationary, &function);
            function.iter_mut().for_each(|value| *value -= mean);
            (function.clone(), function.iter().zip(stationary).map(|(value, mass)| value.abs() * mass).sum::<f64>())
        };
        // The second solve is the leading term of what the first one lacks.
        let ((first, size), (second, error)) = (solve(), solve());
        let integral: Vec<f64> = first.iter().zip(second).map(|(first, second)| step * (first + second)).collect();
        if error <= 1e-5 * size {
            exposure.add(self.level, stationary, &integral);
        }
        Ok(error <= 1e-5 * size)
    }
}
