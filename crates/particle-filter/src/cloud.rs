//! A view of the weighted particles.

use ssa::engine::{Layout, Population};

/// The weighted particles behind one estimate, from [`ParticleFilter::run_with`](crate::ParticleFilter::run_with).
///
/// Each iterator has one item for each particle, in the same order. Under a smoothing request the weights are those
/// given the whole record.
#[derive(Clone, Copy)]
pub struct Cloud<'a> {
    pub(crate) time: f64,
    pub(crate) population: &'a Population,
    pub(crate) layout: &'a Layout,
    /// How many species the model declares.
    pub(crate) species: usize,
    pub(crate) weights: &'a [f64],
}

impl<'a> Cloud<'a> {
    /// The time of the estimate.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// The weights, which add to 1. The state of a particle of zero weight means nothing.
    pub fn weights(&self) -> impl ExactSizeIterator<Item = f64> + use<'a> {
        let total: f64 = self.weights.iter().sum();
        self.weights.iter().map(move |weight| weight / total)
    }

    /// The counts of the species with this position in the model, if there is one.
    pub fn species(&self, species: usize) -> Option<impl ExactSizeIterator<Item = i64> + use<'a>> {
        (species < self.species).then(|| self.column(species).map(|count| count as i64))
    }

    /// The values of the parameter with this position in the model, if the particles carry it.
    pub fn parameter(&self, parameter: usize) -> Option<impl ExactSizeIterator<Item = f64> + use<'a>> {
        self.layout.carried.iter().find(|entry| entry.0 == parameter).map(|entry| self.column(entry.1))
    }

    fn column(&self, column: usize) -> impl ExactSizeIterator<Item = f64> + use<'a> {
        let population = self.population;
        (0..population.len()).map(move |slot| population.get(column, slot))
    }
}

impl std::fmt::Debug for Cloud<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cloud").field("time", &self.time).finish_non_exhaustive()
    }
}
