//! What a summary keeps so that fits can be ranked: which data were fitted, and how well each cell is predicted.

use crn_model::Record;
use crn_model::engine::stream_seed;
use serde::{Deserialize, Serialize};

/// The data of a fit, in brief.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FittedData {
    /// The number of cells.
    pub cells: usize,
    /// The number of values that are not blank.
    pub measurements: usize,
    /// A hash of those values and their times. The order and the names of cells and columns have no part in it.
    pub fingerprint: String,
}

impl FittedData {
    pub(super) fn of(records: &[Record]) -> Self {
        let (mut measurements, mut hash) = (0, 0_u64);
        for record in records {
            for (row, time) in record.times().iter().enumerate() {
                for value in record.values(row).iter().filter(|value| !value.is_nan()) {
                    hash = hash.wrapping_add(stream_seed((time + 0.0).to_bits(), "", (value + 0.0).to_bits()));
                    measurements += 1;
                }
            }
        }
        Self { cells: records.len(), measurements, fingerprint: format!("{hash:016x}") }
    }
}

/// Leave-one-cell-out cross-validation of a posterior, by Pareto-smoothed importance sampling.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CrossValidation {
    /// The draws that it used.
    pub draws: usize,
    /// The effective number of parameters.
    pub p_loo: f64,
    /// The names of the cells, in alphabetical order.
    pub cells: Vec<String>,
    /// For each, its log predictive density given the others.
    pub elpd: Vec<f64>,
    /// For each, the shape of the tail of its importance ratios.
    pub pareto_k: Vec<f64>,
}

impl CrossValidation {
    /// The cells whose estimate is not to be trusted with so many draws (Vehtari et al., 2024).
    pub(super) fn doubtful(&self) -> usize {
        let limit = (1.0 - (self.draws as f64).log10().recip()).min(0.7);
        self.pareto_k.iter().filter(|&&k| k > limit).count()
    }
}
