//! Euler-multinomial leaps (Bretó et al. 2009; He, Ionides and King 2010) on some blocks of trajectories.
//!
//! Propensities are taken at the start of a leap. The reactions that use up one molecule of a species, and nothing
//! else, share a binomial number of its molecules. Any other fires a Poisson number of times, as far as its reactants
//! last.

use crn_model::engine::{Draw, MAX_COUNT};
use crn_model::{Error, ErrorKind};
use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use crate::extras::Extras;
use crate::lanes::{LANES, RNG_ROWS, Row, VECTORS, compact, decay, fused};
use crate::measure::count;
use crate::network::{Bound, Cause, Fault, Network, RateLaw, fault};
use crate::rates;
use crate::samplers::{Chance, Shapes, Uniforms, binomial, gamma, poisson};
use crate::single::Single;
use crate::sweep::{check_counts, time_to_go};

/// How many trajectories make one task.
pub(crate) const LEAP_BATCH: usize = 8 * LANES;

/// A mean of this size overflows any count, and the sampler still copes with it.
const HUGE: f64 = 1e17;

/// The working space for some blocks, which leap one after another.
pub(crate) struct Leaper {
    level: Level,
    /// For each block, 1 in the lanes that are alive and 0 in the others.
    alive: Vec<Row>,
    /// For each reaction, its propensity and later its firings.
    firings: Vec<Row>,
    /// For each exit at a rate for each molecule that all trajectories share, the chance of its binomial draw.
    shared: Vec<Option<f64>>,
    /// For each noise, the latest h and σs with their shapes. The next block will seldom have others.
    shapes: Vec<Option<(f64, Row, Shapes)>>,
    results: Vec<Row>,
}

impl Leaper {
    pub(crate) fn new(level: Level, network: &Network, blocks: &[Row], len: usize) -> Self {
        let each = blocks.chunks_exact(RNG_ROWS + network.columns).zip((0..len).step_by(LANES));
        let alive: Vec<Row> = each
            .map(|(block, first)| dispatch!(level, simd => time_to_go(simd, network, block, len - first, 1.0).0))
            .collect();
        let reactions = network.free.laws.len();
        let (firings, results) = (vec![Row::ZERO; reactions], vec![Row::ZERO; network.results]);
        Self { level, alive, firings, shared: vec![None; reactions], shapes: vec![None; network.noises.len()], results }
    }

    /// Takes every living trajectory through one leap of the length `h`.
    pub(crate) fn leap(&mut self, bound: Bound, blocks: &mut [Row], h: f64) -> Result<(), Box<Fault>> {
        self.find_shared_chances(bound, h);
        let blocks = blocks.chunks_exact_mut(RNG_ROWS + bound.network.columns);
        dispatch!(self.level, simd => {
            let (mut scratch, is_plain) = ([Row::ZERO; 3], bound.is_plain());
            for (b, block) in blocks.enumerate() {
                let before = (!is_plain).then(|| block[RNG_ROWS..].to_vec());
                let may_overflow = self.leap_block(simd, bound, (b, block), &mut scratch, h)?;
                if let Some(before) = &before {
                    self.burst_and_trigger(bound, before, block, b)?;
                }
                if may_overflow || !is_plain {
                    check_counts(bound.network, block)?;
                }
            }
            Ok(())
        })
    }

    /// Works out once what [`Self::share_exits`] would in every lane.
    fn find_shared_chances(&mut self, bound: Bound, h: f64) {
        for (species, reactions) in &bound.network.exits {
            let rate = |j: usize| match bound.laws[j] {
                RateLaw::Linear(k, x) if x == *species && bound.network.noises.iter().all(|noise| noise.0 != j) => {
                    Some(k)
                }
                _ => None,
            };
            let (all, mut sum) = (reactions.iter().map(|&j| rate(j)).sum::<Option<f64>>(), 0.0);
            for &j in reactions {
                let own = rate(j).unwrap_or(0.0);
                sum += own;
                self.shared[j] =
                    all.map(
                        |all| if j == reactions[0] { -libm::expm1(-all * h) } else { own / sum.max(f64::MIN_POSITIVE) },
                    );
            }
        }
    }

    /// The leap of block `b`, but for bursts and triggers. Returns whether a count may be over the limit.
    #[inline(always)]
    fn leap_block<S: Simd>(
        &mut self,
        simd: S,
        bound: Bound,
        (b, block): (usize, &mut [Row]),
        [first, second, third]: &mut [Row; 3],
        h: f64,
    ) -> Result<bool, Box<Fault>> {
        let (network, level) = (bound.network, self.level);
        let (rng, columns) = block.split_first_chunk_mut::<RNG_ROWS>().expect("a block starts with its generators");
        let uniforms = &mut Uniforms::new(rng);
        // Nothing is watched, so the laws are the propensities and then one integrand for each integral.
        for law in 0..self.firings.len() + network.integrals.len() {
            if self.shared.get(law).is_none_or(Option::is_none) {
                let out = self.firings.get_mut(law).unwrap_or(&mut *first);
                evaluate(simd, bound, law, (columns, &self.alive[b]), &mut self.results, out)?;
            }
            if let Some(k) = law.checked_sub(self.firings.len()) {
                add(simd, &mut columns[network.integrals[k].column], h, first);
            }
        }
        // A gamma draw with the mean 1 and the variance σ² / h.
        for (&(j, sigma), latest) in network.noises.iter().zip(&mut self.shapes) {
            if let Some(sigma) = sigma {
                evaluate(simd, bound, sigma, (columns, &self.alive[b]), &mut self.results, first)?;
                let shapes = match latest {
                    Some((length, sigmas, shapes)) if *length == h && are_equal(simd, sigmas, first) => shapes,
                    _ => {
                        second.fill_with(|k| at_most(h / (first.0[k] * first.0[k]), 1e40) + 1e-200);
                        &latest.insert((h, *first, Shapes::new(simd, *second))).2
                    }
                };
                gamma(level, uniforms, shapes, first);
            }
            let plain = self.firings[j];
            self.firings[j].fill_with(|k| at_most(plain.0[k] * first.0[k], 1e290));
        }
        for (species, reactions) in &network.exits {
            for v in 0..VECTORS {
                first.set(v, columns[*species].get(simd, v) * self.alive[b].get(simd, v));
            }
            self.share_exits(simd, uniforms, [&mut *first, &mut *second, &mut *third], reactions, h);
        }
        network.transfers[0].apply(simd, &self.firings, columns);
        for (j, reactants) in &network.others {
            first.fill_with(|k| at_most(self.firings[*j].0[k] * h, HUGE));
            poisson(level, uniforms, first, &mut self.firings[*j]);
            for &(species, used) in reactants {
                let (wanted, left) = (self.firings[*j], &columns[species]);
                self.firings[*j].fill_with(|k| at_most(wanted.0[k], (left.0[k] / used).floor()));
            }
            for &(column, change) in network.free.changes[*j].iter().filter(|change| change.1 < 0.0) {
                add(simd, &mut columns[column], change, &self.firings[*j]);
            }
        }
        // What arrives in a leap cannot leave in the same.
        network.transfers[1].apply(simd, &self.firings, columns);
        let mut most = f64x8::splat(simd, 0.0);
        for row in &columns[..network.counts] {
            most = most.max(row.get(simd, 0).max(row.get(simd, 1)).max(row.get(simd, 2).max(row.get(simd, 3))));
        }
        Ok(most.simd_gt(MAX_COUNT).any_true())
    }

    /// Draws how many of some `molecules` leave, and shares them out by one binomial draw after another.
    #[inline(always)]
    fn share_exits<S: Simd>(
        &mut self,
        simd: S,
        uniforms: &mut Uniforms,
        [molecules, chance, left]: [&mut Row; 3],
        reactions: &[usize],
        h: f64,
    ) {
        let leaving = if let Some(shared) = self.shared[reactions[0]] {
            Chance::Shared(shared)
        } else {
            for (v, total) in self.total(simd, reactions).into_iter().enumerate() {
                chance.set(v, total * h / molecules.get(simd, v).max(1.0));
            }
            chance_of_leaving(simd, chance);
            Chance::Each(chance)
        };
        if let [only] = *reactions {
            return binomial(self.level, uniforms, molecules, leaving, &mut self.firings[only]);
        }
        binomial(self.level, uniforms, molecules, leaving, left);
        // The reactions are served from the last, so that the propensity of the rest is a sum and never a difference.
        for (at, &j) in reactions.iter().enumerate().skip(1).rev() {
            let share = if let Some(shared) = self.shared[j] {
                Chance::Shared(shared)
            } else {
                for (v, total) in self.total(simd, &reactions[..=at]).into_iter().enumerate() {
                    chance.set(v, self.firings[j].get(simd, v) / total.max(f64::MIN_POSITIVE));
                }
                Chance::Each(chance)
            };
            binomial(self.level, uniforms, left, share, &mut self.firings[j]);
            add(simd, left, -1.0, &self.firings[j]);
        }
        self.firings[reactions[0]] = *left;
    }

    /// The summed propensity of some reactions.
    #[inline(always)]
    fn total<S: Simd>(&self, simd: S, reactions: &[usize]) -> [f64x8<S>; VECTORS] {
        let mut sum = [f64x8::splat(simd, 0.0); VECTORS];
        for &j in reactions {
            for (v, sum) in sum.iter_mut().enumerate() {
                *sum += self.firings[j].get(simd, v);
            }
        }
        sum
    }

    #[inline(never)]
    fn burst_and_trigger(&self, bound: Bound, before: &[Row], block: &mut [Row], b: usize) -> Result<(), Box<Fault>> {
        let (network, mut single, (rng, columns)) = (bound.network, Single::new(bound), block.split_at_mut(RNG_ROWS));
        for site in &network.bursts {
            for (lane, &bursts) in self.firings[site.channel].0.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
                single.load(rng, before, lane, 0.0);
                let draw = single
                    .burst(&network.model.reactions()[site.reaction], &site.burst)
                    .and_then(|draw| sum_of(draw, bursts));
                let draw = draw.map_err(|error| fault(Cause::Refused(Box::new(error)), before, &Row::ZERO, lane))?;
                let size = count(draw, &mut single.stream);
                site.burst.species.iter().for_each(|&(i, gain)| columns[i].0[lane] += f64::from(gain) * size);
                single.stream.store(rng, lane);
            }
        }
        if !network.tests.is_empty() {
            let mut extras = Extras::new(self.level, bound);
            extras.remember(before);
            extras.trigger(rng, columns, &self.alive[b])?;
        }
        Ok(())
    }
}

/// [`rates::evaluate`], in vectors, for lanes that are `alive` as 1 or dead as 0.
#[inline(always)]
fn evaluate<S: Simd>(
    simd: S,
    bound: Bound,
    law: usize,
    (columns, alive): (&[Row], &Row),
    results: &mut [Row],
    out: &mut Row,
) -> Result<(), Box<Fault>> {
    match bound.laws[law] {
        RateLaw::Constant(k) => {
            for v in 0..VECTORS {
                out.set(v, alive.get(simd, v) * k);
            }
        }
        RateLaw::Linear(k, x) => {
            for v in 0..VECTORS {
                out.set(v, columns[x].get(simd, v) * k * alive.get(simd, v));
            }
        }
        RateLaw::Pair(k, x, y, offset) => {
            for v in 0..VECTORS {
                out.set(v, columns[x].get(simd, v) * k * (columns[y].get(simd, v) - offset) * alive.get(simd, v));
            }
        }
        RateLaw::General => {
            *out = bound.network.formulas[law].values(simd, columns, bound.constants, results);
            let mut is_valid = alive.get(simd, 0).simd_ge(0.0);
            for v in 0..VECTORS {
                let value = alive.get(simd, v).simd_gt(0.0).select(out.get(simd, v), f64x8::splat(simd, 0.0));
                is_valid &= value.simd_ge(bound.network.floor(law)) & value.simd_le(f64::MAX);
                out.set(v, value);
            }
            return if is_valid.all_true() { Ok(()) } else { rates::validate(bound, law, (columns, alive), out) };
        }
    }
    Ok(())
}

#[inline(always)]
fn are_equal<S: Simd>(simd: S, a: &Row, b: &Row) -> bool {
    let mut equal = a.get(simd, 0).simd_eq(b.get(simd, 0));
    for v in 1..VECTORS {
        equal &= a.get(simd, v).simd_eq(b.get(simd, v));
    }
    equal.all_true()
}

/// Adds `factor` times another row.
#[inline(always)]
fn add<S: Simd>(simd: S, row: &mut Row, factor: f64, other: &Row) {
    compact::<S, _>(
        #[inline(always)]
        || {
            for v in 0..VECTORS {
                row.set(v, row.get(simd, v) + other.get(simd, v) * factor);
            }
        },
    )
}

/// Replaces each hazard x by 1 - exp(-x). That cancels for a small x, where a series is also quicker.
#[inline(always)]
fn chance_of_leaving<S: Simd>(simd: S, row: &mut Row) {
    const SMALL: f64 = 0.03;
    let (hazard, mut most) = (*row, row.get(simd, 0));
    for v in 0..VECTORS {
        let x = hazard.get(simd, v);
        let mut sum = f64x8::splat(simd, 1.0 / 5040.0);
        for term in [-1.0 / 720.0, 1.0 / 120.0, -1.0 / 24.0, 1.0 / 6.0, -0.5, 1.0] {
            sum = fused(simd, sum, x, term);
        }
        row.set(v, sum * x);
        most = most.max(x);
    }
    if most.simd_lt(SMALL).any_false() {
        for v in 0..VECTORS {
            let x = hazard.get(simd, v);
            row.set(v, x.simd_lt(SMALL).select(row.get(simd, v), -decay(simd, x) + 1.0));
        }
    }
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
