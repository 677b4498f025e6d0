//! Chains of equal length, and the ways in which the diagnostics recast them.

use super::ranks::{Ranking, Scores};

#[derive(Clone)]
pub(super) struct Chains {
    /// One chain after another.
    draws: Vec<f64>,
    length: usize,
}

impl Chains {
    pub(super) fn new(chains: &[impl AsRef<[f64]>]) -> Option<Self> {
        let length = chains.iter().map(|chain| chain.as_ref().len()).min()?;
        let draws = chains.iter().map(|chain| &chain.as_ref()[..length]).collect::<Vec<_>>().concat();
        let usable = length >= 4
            && draws.iter().fold(true, |all, x| all & x.is_finite())
            && draws.iter().any(|&x| x != draws[0]);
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
        Self { draws: halves.collect::<Vec<_>>().concat(), length: half }
    }

    pub(super) fn scores(&self) -> Scores {
        Scores::new(self.draws.len())
    }

    pub(super) fn ranking(&self) -> Ranking<'_> {
        Ranking::new(&self.draws)
    }

    /// The normal scores of the draws under some ranking of them.
    pub(super) fn scored(&self, ranking: &Ranking, scores: &Scores) -> Self {
        Self { draws: ranking.scores(scores), length: self.length }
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

fn mean_and_variance(draws: &[f64]) -> (f64, f64) {
    let mean = long_sum(draws, |x| x) / draws.len() as f64;
    (mean, long_sum(draws, |x| (x - mean).powi(2)) / (draws.len() - 1).max(1) as f64)
}

/// The sum of `term` over the draws, in four running sums that need not wait for each other.
pub(super) fn long_sum(draws: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let ((fours, rest), mut sums) = (draws.as_chunks::<4>(), [0.0; 4]);
    fours.iter().for_each(|four| (0..4).for_each(|lane| sums[lane] += term(four[lane])));
    sums.into_iter().chain(rest.iter().map(|&x| term(x))).sum()
}

/// Interpolates between order statistics, as NumPy and R do by default. Reorders `draws`, which must not be empty.
pub(crate) fn quantile(draws: &mut [f64], probability: f64) -> f64 {
    let place = probability * (draws.len() - 1) as f64;
    let (_, &mut lower, above) = draws.select_nth_unstable_by(place as usize, f64::total_cmp);
    above.iter().copied().reduce(f64::min).map_or(lower, |upper| lower + place.fract() * (upper - lower))
}
