//! Parameters carried as states: Rathinam and Yu (2021), Algorithm 5.
//!
//! Each particle draws its own values from the priors, where the printed algorithm makes one draw for all. The values
//! are columns that no reaction changes, so the filter needs nothing more, and the posterior is their weighted sample
//! (equations 20 and 21). They are sorted once, at the start, so that quantiles cost no sorting later.

use std::sync::Arc;

use ssa::engine::{Histogram, Layout, Population};

#[derive(Clone, Debug)]
pub(crate) struct ParameterStates {
    /// For each particle, the first particle whose draw it carries.
    founders: Vec<u32>,
    /// For each parameter, the draws in increasing order with their founders.
    draws: Arc<[Vec<(f64, u32)>]>,
}

impl ParameterStates {
    /// From the first particles, if they carry parameters.
    pub(crate) fn new(population: &Population, layout: &Layout) -> Option<Self> {
        let slots = 0..population.len() as u32;
        let sorted = |&(_, column): &(usize, usize)| {
            let mut draws: Vec<_> = slots.clone().map(|slot| (population.get(column, slot as usize), slot)).collect();
            draws.sort_by(|a, b| a.0.total_cmp(&b.0));
            draws
        };
        (!layout.carried.is_empty())
            .then(|| Self { founders: slots.clone().collect(), draws: layout.carried.iter().map(sorted).collect() })
    }

    pub(crate) fn resample(&mut self, copies: &[(u32, u32)]) {
        copies.iter().for_each(|&(from, to)| self.founders[to as usize] = self.founders[from as usize]);
    }

    /// The weighted sample of each parameter.
    pub(crate) fn posteriors(&self, weights: &[f64]) -> Vec<Histogram> {
        let mut totals = vec![0.0; weights.len()];
        self.founders.iter().zip(weights).for_each(|(&founder, weight)| totals[founder as usize] += weight);
        let weighted = |&(value, founder): &(f64, u32)| (value, totals[founder as usize]);
        self.draws.iter().map(|draws| Histogram::from_sorted(draws.iter().map(weighted))).collect()
    }
}
