//! Rows of draws from rows of arguments.

use crn_model::engine::Draw;
use crn_numerics::dispatch;
use fearless_simd::Level;

use super::gamma::gamma;
use super::quantile::{LARGEST_VARIANCE, quantiles, sum_from_mode};
use crate::lanes::{LaneRng, RNG_ROWS, Row, Stream, VECTORS, lanes_of};
use crate::measure::count;

/// A source of draws for blocks of trajectories, each of which has `stride` rows and starts with its generators.
///
/// Arguments and results have a row for each block. Each draw takes one number from each generator.
#[derive(Clone, Copy)]
pub(crate) struct Draws {
    pub(crate) level: Level,
    pub(crate) stride: usize,
}

impl Draws {
    /// The trials must be whole, and the probabilities from 0 to 1.
    pub(crate) fn binomial(self, blocks: &mut [Row], trials: &[Row], chance: &[Row], out: &mut [Row]) {
        dispatch!(self.level, _ => {
            let (mut p, mut mean) = (Row::ZERO, Row::ZERO);
            for (b, block) in blocks.chunks_exact_mut(self.stride).enumerate() {
                let (n, chance, mut rarer) = (&trials[b].0, &chance[b].0, Row::ZERO);
                p.fill_with(|k| if chance[k] > 0.5 { 1.0 - chance[k] } else { chance[k] });
                mean.fill_with(|k| n[k] * p.0[k]);
                self.counts(block, &mean, &p, &|k| Draw::Binomial(n[k], p.0[k]), &mut rarer);
                // Rounding can carry a sum past the last count.
                let rarer = |k: usize| if rarer.0[k] < n[k] { rarer.0[k] } else { n[k] };
                out[b].fill_with(|k| if chance[k] > 0.5 { n[k] - rarer(k) } else { rarer(k) });
            }
        })
    }

    /// The means must be finite and not negative.
    pub(crate) fn poisson(self, blocks: &mut [Row], mean: &[Row], out: &mut [Row]) {
        for ((block, mean), out) in blocks.chunks_exact_mut(self.stride).zip(mean).zip(out) {
            self.counts(block, mean, &Row::ZERO, &|k| Draw::Poisson(mean.0[k]), out);
        }
    }

    /// With the mean 1. The shapes must be finite and positive.
    pub(crate) fn gamma(self, blocks: &mut [Row], shape: &[Row], out: &mut [Row]) {
        let keys: Vec<Row> = blocks.chunks_exact_mut(self.stride).map(|block| self.uniform(block)).collect();
        gamma(self.level, &keys, shape, out);
    }

    /// Counts of one block, by inversion. A lane that is too wide for that takes its `law` to the library's sampler.
    #[inline(always)]
    fn counts(self, block: &mut [Row], mean: &Row, p: &Row, law: &dyn Fn(usize) -> Draw, out: &mut Row) {
        let u = self.uniform(block);
        for k in lanes_of(quantiles(self.level, mean, p, &u, out)) {
            out.0[k] = if mean.0[k] * (1.0 - p.0[k]) > LARGEST_VARIANCE {
                count(law(k), &mut Stream::new(u.0[k].to_bits()))
            } else {
                sum_from_mode(mean.0[k], p.0[k], u.0[k])
            };
        }
    }

    #[inline(never)]
    fn uniform(self, block: &mut [Row]) -> Row {
        let (rng, mut u) =
            (block.first_chunk_mut::<RNG_ROWS>().expect("a block starts with its generators"), Row::ZERO);
        dispatch!(self.level, simd => for v in 0..VECTORS {
            let mut lanes = LaneRng::load(simd, rng, v);
            u.set(v, lanes.uniform());
            lanes.store(rng, v);
        });
        u
    }
}
