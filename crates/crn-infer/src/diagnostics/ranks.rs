//! Normal scores of pooled ranks, with ties averaged and Blom's offset of 3/8.

use crn_model::engine::normal_quantile;

/// The scores for one number of draws, which every parameter and both of its rankings share.
pub(crate) struct Scores {
    /// For each whole and half rank from 1 to the middle. The upper ones mirror them.
    lower: Vec<f64>,
}

impl Scores {
    pub(crate) fn new(draws: usize) -> Self {
        let score = |halves: usize| normal_quantile((0.625 + 0.5 * halves as f64) / (draws as f64 + 0.25));
        Self { lower: (0..draws).map(score).collect() }
    }

    /// The scores for the split halves of these chains.
    pub(crate) fn for_halves(chains: usize, length: usize) -> Self {
        Self::new(chains * (length - length % 2))
    }
}

/// Draws in their order. A rejection repeats a draw, so runs are ranked and not single draws.
pub(super) struct Ranking<'a> {
    draws: &'a [f64],
    /// The key of each run, and its first place.
    runs: Vec<(i64, usize)>,
}

impl<'a> Ranking<'a> {
    pub(super) fn new(draws: &'a [f64]) -> Self {
        let (mut runs, mut count) = (vec![(0, 0); draws.len()], 0);
        for (place, &draw) in draws.iter().enumerate() {
            runs[count] = (order_key(draw), place);
            count += usize::from(place == 0 || draw != draws[place - 1]);
        }
        runs.truncate(count);
        runs.sort_unstable_by_key(|run| run.0);
        Self { draws, runs }
    }

    /// The order of the distances from `centre`. The stable sort has only to merge the two sides.
    pub(super) fn folded(mut self, centre: f64) -> Self {
        let below = self.runs.partition_point(|run| self.draws[run.1] < centre);
        self.runs[..below].reverse();
        self.runs.iter_mut().for_each(|(key, place)| *key = order_key((self.draws[*place] - centre).abs()));
        self.runs.sort_by_key(|run| run.0);
        self
    }

    /// The score of each draw. There must be as many as the table was made for.
    pub(super) fn scores(&self, Scores { lower }: &Scores) -> Vec<f64> {
        let total = self.draws.len();
        assert_eq!(total, lower.len());
        let mut lengths = vec![1; total];
        for place in (1..total).rev() {
            lengths[place - 1] += lengths[place] * usize::from(self.draws[place - 1] == self.draws[place]);
        }
        let (mut scores, mut below) = (vec![0.0; total], 0);
        for tied in self.runs.chunk_by(|a, b| a.0 == b.0) {
            let count: usize = tied.iter().map(|run| lengths[run.1]).sum();
            let halves = 2 * below + count - 1;
            let score = lower.get(halves).copied().unwrap_or_else(|| -lower[2 * (total - 1) - halves]);
            tied.iter().for_each(|run| scores[run.1] = score);
            below += count;
        }
        for place in 1..total {
            scores[place] = scores[place - usize::from(lengths[place - 1] > 1)];
        }
        scores
    }
}

/// An integer that sorts as `x` does, with the two zeros alike.
fn order_key(x: f64) -> i64 {
    let bits = (x + 0.0).to_bits() as i64;
    if bits < 0 { bits ^ i64::MAX } else { bits }
}
