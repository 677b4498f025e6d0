//! What a summary keeps so that fits can be ranked: which data were fitted, and how well each cell is predicted.

use crn_model::engine::{Recording, stream_seed};
use crn_model::{Expr, Method, Model, ObservationKind, Record};
use serde::{Deserialize, Serialize};

use crate::Options;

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
    /// How many of the values the likelihood takes as given: the first of a stream or of events, and a window at the start.
    #[serde(default)]
    pub given: usize,
    /// How the model has the instrument round, clip or drop the values, which turns densities into probabilities.
    #[serde(default)]
    pub recording: Vec<String>,
}

impl FittedData {
    pub(super) fn of(model: &Model, records: &[Record]) -> Self {
        let (mut measurements, mut hash) = (0, 0_u64);
        for record in records {
            for (row, time) in record.times().iter().enumerate() {
                for value in record.values(row).iter().filter(|value| !value.is_nan()) {
                    hash = hash.wrapping_add(stream_seed((time + 0.0).to_bits(), "", (value + 0.0).to_bits()));
                    measurements += 1;
                }
            }
        }
        let given = records.iter().map(|record| given_values(model, record)).sum();
        let recordings = model.observations().iter().filter_map(|observation| observation.noise().recording.as_ref());
        let describe = |recording: &Recording<Expr>| {
            let [resolution, below, above] =
                [&recording.resolution, &recording.below, &recording.above].map(|expr| model.format(expr));
            let drops = recording.dropout.as_number() != Some(0.0);
            format!("resolution {resolution}, below {below}, above {above}, dropout {drops}")
        };
        let mut recording: Vec<String> = recordings.map(describe).collect();
        recording.sort();
        Self { cells: records.len(), measurements, fingerprint: format!("{hash:016x}"), given, recording }
    }
}

/// How many values of a cell add no term to its likelihood.
fn given_values(model: &Model, record: &Record) -> usize {
    let start = model.start_time(record.times().first().copied());
    let given = model.observations().iter().enumerate().map(|(k, observation)| {
        let rows = (0..record.len()).filter(|&row| !record.values(row)[k].is_nan());
        match (observation.kind(), observation.width()) {
            (ObservationKind::Events | ObservationKind::Stream, _) => rows.take(1).count(),
            (kind, None) if kind.accumulates() => rows.take_while(|&row| record.times()[row] == start).count(),
            _ => 0,
        }
    });
    given.sum()
}

/// The options that make a method another approximation than its usual one, as the command takes them.
pub(super) fn variant(method: Method, options: &Options) -> Vec<String> {
    fn unusual<T: Default + PartialEq + ToString>(choice: Option<T>) -> Option<String> {
        choice.filter(|choice| *choice != T::default()).map(|choice| choice.to_string())
    }
    let all = [
        (Method::Particle, "step", options.step.map(|step| step.to_string())),
        (Method::Lna, "linearisation", unusual(options.linearisation)),
        (Method::Hybrid, "exact", (!options.exact.is_empty()).then(|| options.exact.join(","))),
        (Method::Moments, "closure", unusual(options.closure)),
        (Method::Moments, "order", options.order.filter(|&order| order != 2).map(|order| order.to_string())),
        (Method::Moments, "moment-update", unusual(options.moment_update)),
    ];
    let own = all.into_iter().filter(|option| option.0 == method);
    own.filter_map(|(_, name, value)| Some(format!("--{name} {}", value?))).collect()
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
