//! The result of a method for one cell.

use serde::{Deserialize, Serialize};

use crate::Estimate;

/// What a method found for one cell.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Inference {
    /// The name of the cell.
    pub cell: String,
    /// The log-likelihood of the cell's record. 0 where there are no data.
    pub log_likelihood: f64,
    /// One for each row and each further output time, in the order of time.
    pub estimates: Vec<Estimate>,
    /// Draws of the hidden path, given the whole record.
    pub paths: Vec<Path>,
    /// How far to trust the rest.
    pub diagnostics: Diagnostics,
}

impl Inference {
    /// A result with no paths and no diagnostics.
    pub fn new(cell: impl Into<String>, log_likelihood: f64, estimates: Vec<Estimate>) -> Self {
        Self { cell: cell.into(), log_likelihood, estimates, ..Self::default() }
    }

    /// The estimate at a time that was reported.
    pub fn at(&self, time: f64) -> Option<&Estimate> {
        let slack = 1e-12 * time.abs();
        let first = self.estimates.partition_point(|estimate| estimate.time < time - slack);
        self.estimates.get(first).filter(|estimate| estimate.time <= time + slack)
    }
}

/// How far to trust a result. Each method fills what it knows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Diagnostics {
    /// A proof: the largest L1 distance from the true distribution at any reported time, rounding aside. 2 says nothing.
    pub error_bound: Option<f64>,
    /// An estimate of the same distance: how far the answer moves between two nested truncations.
    pub leak: Option<f64>,
    /// The largest number of states that was in use at once.
    pub states: Option<usize>,
    /// The number of particles or simulated runs.
    pub particles: Option<usize>,
    /// The longest leap, where the simulation advances in leaps.
    pub step: Option<f64>,
    /// The Monte Carlo standard error of the log-likelihood.
    pub log_likelihood_se: Option<f64>,
    /// The smallest effective sample size at any row.
    pub min_ess: Option<f64>,
    /// The share of the updates after which the particles were resampled.
    pub resampled: Option<f64>,
    /// The number of standardised innovations.
    pub innovations: Option<usize>,
    /// Their mean, which is near 0 when the approximation and the model hold.
    pub innovation_mean: Option<f64>,
    /// Their sd, which is then near 1.
    pub innovation_sd: Option<f64>,
    /// How often a mean or a covariance had to be repaired.
    pub repairs: Option<usize>,
    /// The number of parameter values over which the result is integrated.
    pub nodes: Option<usize>,
    /// An estimate of the error of that integral: how far the log-likelihood moves with half of those values.
    pub integration_error: Option<f64>,
    /// Reasons to doubt the result. They do not name the cell, so that those of many cells can be merged.
    pub warnings: Vec<String>,
    /// How the result was computed, where that is worth knowing.
    pub notes: Vec<String>,
}

/// A path of the network: a state that holds from each of a list of times on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Path {
    species: usize,
    times: Vec<f64>,
    states: Vec<i64>,
}

impl Path {
    /// Adds a state, at a time no earlier than the last. Panics if its length differs from that of the others.
    pub fn push(&mut self, time: f64, state: &[i64]) {
        assert!(self.times.is_empty() || state.len() == self.species, "states of different lengths");
        self.species = state.len();
        self.times.push(time);
        self.states.extend_from_slice(state);
    }

    /// The times that are listed.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// Each time with the state that holds from then on.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (f64, &[i64])> + ExactSizeIterator {
        self.times.iter().copied().zip(self.states.chunks_exact(self.species.max(1)))
    }

    /// The state at a time, or nothing before the path begins.
    pub fn at(&self, time: f64) -> Option<&[i64]> {
        let last = self.times.partition_point(|&listed| listed <= time).checked_sub(1)?;
        Some(&self.states[last * self.species..][..self.species])
    }
}
