//! A series at times before its end. Each has the same terms, with the Poisson weights of a smaller mean.

use crn_linalg::{add_scaled, product};

use super::Poisson;

/// The terms that join the sums in one matrix product.
const BATCH: usize = 32;

pub(super) struct DenseOutput {
    /// The weights and the sum for each time.
    times: Vec<(Vec<f64>, Vec<f64>)>,
    slots: usize,
    /// The terms that wait, and the number of those before them.
    terms: Vec<f64>,
    done: usize,
    products: Vec<f64>,
}

impl DenseOutput {
    /// For vectors of so many slots, and for the times at which these increasing numbers of jumps are expected.
    pub(super) fn new(slots: usize, means: impl Iterator<Item = f64>, floor: f64) -> Self {
        let time = |mean: f64| {
            let mut poisson = Poisson::default();
            poisson.fill(mean, floor * 1e-3, true);
            (poisson.weights, vec![0.0; slots])
        };
        Self { times: means.map(time).collect(), slots, terms: Vec::new(), done: 0, products: Vec::new() }
    }

    pub(super) fn push(&mut self, term: &[f64]) {
        if !self.times.is_empty() {
            self.terms.extend_from_slice(term);
        }
        if self.terms.len() == BATCH * self.slots {
            self.add_terms();
        }
    }

    fn add_terms(&mut self) {
        let batch = self.done..self.done + self.terms.len() / self.slots;
        let open = self.times.partition_point(|time| time.0.len() <= batch.start);
        let own = self.times[open..]
            .iter()
            .flat_map(|time| batch.clone().map(|k| time.0.get(k).map_or(0.0, |weight| *weight)));
        let weights: Vec<f64> = own.collect();
        if !weights.is_empty() {
            product(self.slots, &self.terms, false, &weights, &mut self.products);
            let parts = self.times[open..].iter_mut().zip(self.products.chunks_exact(self.slots));
            parts.for_each(|(time, part)| add_scaled(1.0, part, &mut time.1));
        }
        self.terms.clear();
        self.done = batch.end;
    }

    /// The vector at each time, with no negative value.
    pub(super) fn finish(mut self) -> impl Iterator<Item = Vec<f64>> {
        self.add_terms();
        self.times.into_iter().map(|time| time.1.into_iter().map(|value| value.max(0.0)).collect())
    }
}
