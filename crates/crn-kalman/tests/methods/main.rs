//! Holds the engine to closed forms, through one set of models for every method that is built on it.

mod dynamics;
mod gaussian;
mod gradient;
mod observations;

use aggregated_kf::Aggregated;
use crn_model::{Filter, Marginal, Model, Record, Row};
use lna_kalman::{Linearisation, Lna};
use moment_closure::Moments;

#[track_caller]
fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len());
    for (index, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() <= tolerance * e.abs().max(1.0), "entry {index} is {a}, not {e}");
    }
}

fn model(text: &str) -> Model {
    Model::from_toml(text).unwrap()
}

fn moments(marginal: &Marginal) -> [f64; 2] {
    [marginal.mean, marginal.sd.powi(2)]
}

/// Every filter that takes the model.
fn filters(model: &Model) -> Vec<Box<dyn Filter>> {
    let mut filters: Vec<Box<dyn Filter>> = Vec::new();
    filters.extend(Aggregated::new(model).map(|filter| Box::new(filter) as _));
    filters.extend(Lna::new(model).map(|filter| Box::new(filter) as _));
    filters.extend(Lna::new(model).map(|filter| Box::new(filter.linearisation(Linearisation::Path)) as _));
    filters.extend(Moments::new(model).map(|filter| Box::new(filter) as _));
    assert!(!filters.is_empty());
    filters
}

fn record(model: &Model, rows: &[(f64, &[f64])]) -> Record {
    let mut record = Record::new(model, "cell");
    rows.iter().for_each(|(time, values)| record.push(&Row::new(*time, values).replicate()).unwrap());
    record
}
