//! The adjoint of a flow: how a likelihood βᵀ exp(tA) α changes with each rate of the generator A.
//!
//! With α(s) the forward and β(s) the backward vector, a rate from x to y has the derivative ∫ α(x) (β(y) − β(x)) ds.
//! The two integrals are kept apart, since the first times the rate is the expected number of firings given the whole
//! record.

use std::sync::Arc;

use crn_linalg::{long_dot, product, transpose};
use crn_model::Result;
use crn_numerics::dispatch;

use super::resolvent::Resolvent;
use super::series::{FLUSH_SPACING, flush};
use super::term::Series;
use super::{Dense, Generator, Level, Propagator};

/// The most numbers in the stored terms of a series. A longer one is computed twice.
const STORED_NUMBERS: usize = 4_000_000;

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
    /// For each move, the stretches of slots that it shifts as a whole: the first source, the first target and the
    /// length.
    runs: Vec<Vec<[usize; 3]>>,
    terms: Vec<f64>,
    scratch: [Vec<f64>; 2],
}

impl Exposure {
    pub fn new(generator: Arc<Generator>) -> Self {
        let runs_of = |known: &super::Move| {
            let mut runs: Vec<[usize; 3]> = Vec::new();
            for (source, target) in (0..generator.slots()).filter_map(|slot| Some((slot, known.target(slot)?))) {
                match runs.last_mut() {
                    Some(run) if (run[0] + run[2], run[1] + run[2]) == (source, target) => run[2] += 1,
                    _ => runs.push([source, target, 1]),
                }
            }
            runs
        };
        let (runs, stays) = (generator.moves.iter().map(runs_of).collect(), vec![0.0; generator.slots()]);
        let burst = |known: &super::geometric::Geometric| BurstExposure {
            reaction: known.reaction,
            fires: stays.clone(),
            by_mean: 0.0,
        };
        let (moves, bursts) =
            (vec![stays.clone(); generator.moves.len()], generator.geometric.iter().map(burst).collect());
        Self { moves, bursts, stays, runs, generator, terms: Vec::new(), scratch: Default::default() }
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
        #[inline(always)]
        fn add_products(sums: &mut [f64], a: &[f64], b: &[f64]) {
            sums.iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (a, b))| *sum += a * b);
        }
        dispatch!(level, _simd => {
            add_products(&mut self.stays, forward, backward);
            for (sums, runs) in self.moves.iter_mut().zip(&self.runs) {
                for &[source, target, len] in runs {
                    add_products(&mut sums[source..][..len], &forward[source..][..len], &backward[target..][..len]);
                }
            }
        });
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

/// Drops what is so small that its products would be subnormal, and slow. It could not show beside the greatest.
fn prune(values: &mut [f64], least: f64) {
    values.iter_mut().for_each(|value| *value = if value.abs() < least { 0.0 } else { *value });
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
        let block = if weights.len() * n <= STORED_NUMBERS { weights.len() } else { weights.len().isqrt() + 1 };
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
                    flush(ahead);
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
        behind[0].begin(&vec![0.0; n]);
        for index in (0..=last).rev() {
            if let Some(first) = firsts.get(index) {
                ahead[0].begin(first);
                run_block(ahead, index, Some(&mut terms));
            }
            for (offset, term) in terms.chunks_exact(n).enumerate().rev() {
                let k = index * block + offset;
                exposure.add(level, term, behind[0].term.values());
                back.advance(behind, 0.0);
                let (values, weight) = (behind[0].term.values_mut(), weights[k] / rate);
                if weight > 0.0 {
                    dispatch!(level, _simd => values.iter_mut().zip(&*backward).for_each(|(b, last)| *b += weight * last));
                }
                if k % FLUSH_SPACING == 0 {
                    prune(values, super::TINY);
                }
            }
        }
        backward.iter_mut().zip(behind[0].term.values()).for_each(|(value, b)| *value = b * rate);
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
                prune(&mut power, least);
                prune(&mut outer, least);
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
