//! Euler-multinomial leaps (Bretó et al. 2009; He, Ionides and King 2010) on some blocks of trajectories.
//!
//! Propensities are taken at the start of a leap. The reactions that use up one molecule of a species, and nothing
//! else, share a binomial number of its molecules. Any other fires a Poisson number of times, as far as its reactants
//! last.

use crn_model::engine::Draw;
use crn_model::{Error, ErrorKind};
use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use crate::extras::Extras;
use crate::lanes::{LANES, RNG_ROWS, Row, VECTORS, compact, exp};
use crate::measure::count;
use crate::network::{Bound, Cause, Fault, Network, fault};
use crate::rates;
use crate::samplers::Draws;
use crate::single::Single;
use crate::sweep::{check_counts, time_to_go};

/// How many trajectories leap together. Their arguments stay in the cache, and their rejected draws fill some vectors.
pub(crate) const LEAP_BATCH: usize = 8 * LANES;

/// A mean of this size overflows any count, and the sampler still copes with it.
const HUGE: f64 = 1e17;

/// The working space for some blocks. Each list has a row for each block.
pub(crate) struct Leaper {
    level: Level,
    draws: Draws,
    alive: Vec<Row>,
    /// For each reaction, its propensity and later its firings.
    firings: Vec<Vec<Row>>,
    /// The arguments of a draw, its outcome, and the propensity of the reactions that have yet to get their share.
    trials: Vec<Row>,
    chance: Vec<Row>,
    drawn: Vec<Row>,
    rest: Vec<Row>,
    results: Vec<Row>,
}

impl Leaper {
    pub(crate) fn new(level: Level, network: &Network, blocks: &[Row], len: usize) -> Self {
        let each = blocks.chunks_exact(RNG_ROWS + network.columns).zip((0..len).step_by(LANES));
        let alive: Vec<Row> = each.map(|(block, first)| dispatch!(level, simd => time_to_go(simd, network, block, len - first, f64::MIN_POSITIVE).0)).collect();
        let rows = || vec![Row::ZERO; alive.len()];
        let (firings, results) =
            (network.free.laws.clone().map(|_| rows()).collect(), vec![Row::ZERO; network.results]);
        Self {
            level,
            draws: Draws { level, stride: RNG_ROWS + network.columns },
            firings,
            trials: rows(),
            chance: rows(),
            drawn: rows(),
            rest: rows(),
            results,
            alive,
        }
    }

    /// Takes every living trajectory through one leap of the length `h`.
    pub(crate) fn leap(&mut self, bound: Bound, blocks: &mut [Row], h: f64) -> Result<(), Box<Fault>> {
        let network = bound.network;
        let before = (!bound.is_plain()).then(|| blocks.to_vec());
        dispatch!(self.level, simd => {
            self.begin(bound, blocks, h)?;
            for &(j, sigma) in &network.noises {
                self.add_noise(bound, blocks, j, sigma, h)?;
            }
            for (species, reactions) in &network.exits {
                self.share_exits(simd, network, blocks, *species, reactions, h);
            }
            for j in network.exits.iter().flat_map(|exits| &exits.1) {
                self.apply(network, blocks, *j, false);
            }
            for (j, reactants) in &network.others {
                self.fire_poisson(network, blocks, *j, reactants, h);
                self.apply(network, blocks, *j, false);
            }
            // What arrives in a leap cannot leave in the same.
            for j in network.free.laws.clone() {
                self.apply(network, blocks, j, true);
            }
            if let Some(before) = &before {
                self.burst_and_trigger(bound, before, blocks)?;
            }
            check_counts(network, blocks)
        })
    }

    /// Works out the propensities and the integrals.
    #[inline(always)]
    fn begin(&mut self, bound: Bound, blocks: &mut [Row], h: f64) -> Result<(), Box<Fault>> {
        let network = bound.network;
        for (b, block) in blocks.chunks_exact_mut(RNG_ROWS + network.columns).enumerate() {
            let columns = &mut block[RNG_ROWS..];
            // Nothing is watched, so the laws are the propensities and then one integrand for each integral.
            for law in 0..self.firings.len() + network.integrals.len() {
                let out = self.firings.get_mut(law).map_or(&mut self.drawn[b], |rows| &mut rows[b]);
                rates::evaluate(self.level, bound, law, (columns, &self.alive[b]), &mut self.results, out)?;
                if let Some(k) = law.checked_sub(self.firings.len()) {
                    columns[network.integrals[k].column].add(h, &self.drawn[b]);
                }
            }
        }
        Ok(())
    }

    /// Multiplies a propensity by a gamma draw with the mean 1 and the variance σ² / h.
    #[inline(always)]
    fn add_noise(
        &mut self,
        bound: Bound,
        blocks: &mut [Row],
        j: usize,
        sigma: usize,
        h: f64,
    ) -> Result<(), Box<Fault>> {
        for (b, block) in blocks.chunks_exact(RNG_ROWS + bound.network.columns).enumerate() {
            let (place, mut sd) = ((&block[RNG_ROWS..], &self.alive[b]), Row::ZERO);
            rates::evaluate(self.level, bound, sigma, place, &mut self.results, &mut sd)?;
            self.chance[b].fill_with(|k| at_most(h / (sd.0[k] * sd.0[k]), 1e40) + 1e-200);
        }
        self.draws.gamma(blocks, &self.chance, &mut self.drawn);
        for (rate, noise) in self.firings[j].iter_mut().zip(&self.drawn) {
            let plain = *rate;
            rate.fill_with(|k| at_most(plain.0[k] * noise.0[k], 1e290));
        }
        Ok(())
    }

    /// Draws how many molecules of a species leave, and shares them out by one binomial draw after another.
    #[inline(always)]
    fn share_exits<S: Simd>(
        &mut self,
        simd: S,
        network: &Network,
        blocks: &mut [Row],
        species: usize,
        reactions: &[usize],
        h: f64,
    ) {
        for (b, block) in blocks.chunks_exact(RNG_ROWS + network.columns).enumerate() {
            (self.trials[b], self.rest[b]) = (block[RNG_ROWS + species], Row::ZERO);
            reactions.iter().for_each(|&j| self.rest[b].add(1.0, &self.firings[j][b]));
            for v in 0..VECTORS {
                let (molecules, one) = (self.trials[b].get(simd, v), f64x8::splat(simd, 1.0));
                let hazard = self.rest[b].get(simd, v) * h / molecules.simd_gt(0.0).select(molecules, one);
                self.chance[b].set(v, chance_of_leaving(simd, hazard));
            }
        }
        self.draws.binomial(blocks, &self.trials, &self.chance, &mut self.drawn);
        // The reactions are served from the last, so that the propensity of the rest is a sum and never a difference.
        for (at, &j) in reactions.iter().enumerate().skip(1).rev() {
            for b in 0..self.rest.len() {
                let (own, all) = (&self.firings[j][b], self.rest[b]);
                self.chance[b].fill_with(|k| if own.0[k] > 0.0 { own.0[k] / all.0[k] } else { 0.0 });
                self.rest[b] = Row::ZERO;
                reactions[..at].iter().for_each(|&j| self.rest[b].add(1.0, &self.firings[j][b]));
            }
            self.draws.binomial(blocks, &self.drawn, &self.chance, &mut self.firings[j]);
            self.drawn.iter_mut().zip(&self.firings[j]).for_each(|(left, taken)| left.add(-1.0, taken));
        }
        std::mem::swap(&mut self.firings[reactions[0]], &mut self.drawn);
    }

    #[inline(always)]
    fn fire_poisson(&mut self, network: &Network, blocks: &mut [Row], j: usize, reactants: &[(usize, f64)], h: f64) {
        for (mean, rate) in self.chance.iter_mut().zip(&self.firings[j]) {
            mean.fill_with(|k| at_most(rate.0[k] * h, HUGE));
        }
        self.draws.poisson(blocks, &self.chance, &mut self.firings[j]);
        for (firings, block) in self.firings[j].iter_mut().zip(blocks.chunks_exact(RNG_ROWS + network.columns)) {
            for &(species, used) in reactants {
                let (wanted, left) = (*firings, &block[RNG_ROWS + species]);
                firings.fill_with(|k| at_most(wanted.0[k], (left.0[k] / used).floor()));
            }
        }
    }

    /// Makes the gains, or else the losses, of a reaction's firings.
    #[inline(always)]
    fn apply(&self, network: &Network, blocks: &mut [Row], j: usize, gains: bool) {
        for &(column, change) in network.free.changes[j].iter().filter(|change| (change.1 > 0.0) == gains) {
            for (block, firings) in blocks.chunks_exact_mut(RNG_ROWS + network.columns).zip(&self.firings[j]) {
                block[RNG_ROWS + column].add(change, firings);
            }
        }
    }

    #[inline(never)]
    fn burst_and_trigger(&self, bound: Bound, before: &[Row], blocks: &mut [Row]) -> Result<(), Box<Fault>> {
        let (network, stride) = (bound.network, RNG_ROWS + bound.network.columns);
        let (mut single, mut extras) = (Single::new(bound), Extras::new(self.level, bound));
        for (b, (block, before)) in blocks.chunks_exact_mut(stride).zip(before.chunks_exact(stride)).enumerate() {
            let ((rng, columns), before) = (block.split_at_mut(RNG_ROWS), &before[RNG_ROWS..]);
            for site in &network.bursts {
                for (lane, &bursts) in self.firings[site.channel][b].0.iter().enumerate().filter(|entry| *entry.1 > 0.0)
                {
                    single.load(rng, before, lane, 0.0);
                    let draw = single
                        .burst(&network.model.reactions()[site.reaction], &site.burst)
                        .and_then(|draw| sum_of(draw, bursts));
                    let draw =
                        draw.map_err(|error| fault(Cause::Refused(Box::new(error)), before, &Row::ZERO, lane))?;
                    let size = count(draw, &mut single.stream);
                    site.burst.species.iter().for_each(|&(i, gain)| columns[i].0[lane] += f64::from(gain) * size);
                    single.stream.store(rng, lane);
                }
            }
            if !network.tests.is_empty() {
                extras.remember(before);
                extras.trigger(rng, columns, &self.alive[b])?;
            }
        }
        Ok(())
    }
}

/// 1 - exp(-x), which cancels for a small x.
#[inline(always)]
fn chance_of_leaving<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            let (series, small) =
                (x * ((((x * (1.0 / 120.0) - 1.0 / 24.0) * x + 1.0 / 6.0) * x - 0.5) * x + 1.0), x.simd_lt(2e-3));
            if small.all_true() { series } else { small.select(series, -exp(simd, -x) + 1.0) }
        },
    )
}

/// A NaN becomes the limit too.
#[inline(always)]
fn at_most(value: f64, limit: f64) -> f64 {
    if value < limit { value } else { limit }
}

/// The distribution of the sum of `n` independent draws.
fn sum_of(draw: Draw, n: f64) -> Result<Draw, Error> {
    if draw.arguments().next().is_some_and(|scale| n * scale > HUGE) {
        return Err(Error::new(ErrorKind::Limit, "the bursts of one leap pass the limit on counts"));
    }
    Ok(match draw {
        Draw::Binomial(trials, p) => Draw::Binomial(n * trials, p),
        _ => draw.map(|argument| n * argument),
    })
}
