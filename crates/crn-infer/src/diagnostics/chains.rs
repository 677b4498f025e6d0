//! Chains of equal length, and the ways in which the diagnostics recast them.

use crn_model::engine::normal_quantile;

#[derive(Clone)]
pub(super) struct Chains {
    /// One chain after another.
    draws: Vec<f64>,
    length: usize,
}

impl Chains {
    pub(super) fn new(chains: &[impl AsRef<[f64]>]) -> Option<Self> {
        let length = chains.iter().map(|chain| chain.as_ref().len()).min()?;
        let draws: Vec<f64> = chains.iter().flat_map(|chain| &chain.as_ref()[..length]).copied().collect();
        let usable = length >= 4 && draws.iter().all(|x| x.is_finite()) && draws.iter().any(|&x| x != draws[0]);
        usable.then_some(Self { draws, length })
    }

    pub(super) fn length(&self) -> usize {
        self.length
    }

    pub(super) fn count(&self) -> usize {
        self.draws.len() / self.length
    }

    pub(super) fn each(&self) -> impl Iterator<Item = &[f64]> {
        self.draws.chunks_exact(self.length)
    }

    pub(super) fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        Self { draws: self.draws.iter().map(|&x| change(x)).collect(), length: self.length }
    }

    /// Each chain as two, so that a drift shows as disagreement. The middle draw of an odd number is left out.
    pub(super) fn split(&self) -> Self {
        let half = self.length / 2;
        let halves = self.each().flat_map(|chain| [&chain[..half], &chain[self.length - half..]]);
        Self { draws: halves.flatten().copied().collect(), length: half }
    }

    /// Normal scores of the pooled ranks, with ties averaged and Blom's offset of 3/8.
    pub(super) fn rank_normalised(&self) -> Self {
        // A rejection repeats a draw, so runs are ranked and not single draws.
        let mut start = 0;
        let run = |run: &[f64]| {
            start += run.len();
            (order_key(run[0]), start - run.len()..start)
        };
        let mut runs: Vec<_> = self.draws.chunk_by(|a, b| a == b).map(run).collect();
        runs.sort_unstable_by_key(|(key, _)| *key);
        let (mut draws, mut below) = (vec![0.0; self.draws.len()], 0);
        for tied in runs.chunk_by(|a, b| a.0 == b.0) {
            let count: usize = tied.iter().map(|(_, places)| places.len()).sum();
            let rank = below as f64 + 0.5 * (count + 1) as f64;
            let score = normal_quantile((rank - 0.375) / (draws.len() as f64 + 0.25));
            tied.iter().for_each(|(_, places)| draws[places.clone()].fill(score));
            below += count;
        }
        Self { draws, length: self.length }
    }

    pub(super) fn quantile(&self, probability: f64) -> f64 {
        quantile(&mut self.draws.clone(), probability)
    }

    /// The mean of the chains' variances, and the variance of their means.
    pub(super) fn variances(&self) -> (f64, f64) {
        let (means, variances): (Vec<f64>, Vec<f64>) = self.each().map(mean_and_variance).unzip();
        (variances.iter().sum::<f64>() / self.count() as f64, mean_and_variance(&means).1)
    }
}

/// An integer that sorts as `x` does, with the two zeros alike.
fn order_key(x: f64) -> i64 {
    let bits = (x + 0.0).to_bits() as i64;
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

fn mean_and_variance(draws: &[f64]) -> (f64, f64) {
    let mean = draws.iter().sum::<f64>() / draws.len() as f64;
    (mean, draws.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (draws.len() - 1).max(1) as f64)
}

/// Interpolates between order statistics, as NumPy and R do by default. Reorders `draws`, which must not be empty.
pub(crate) fn quantile(draws: &mut [f64], probability: f64) -> f64 {
    let place = probability * (draws.len() - 1) as f64;
    let (_, &mut lower, above) = draws.select_nth_unstable_by(place as usize, f64::total_cmp);
    above.iter().copied().reduce(f64::min).map_or(lower, |upper| lower + place.fract() * (upper - lower))
}
