//! Holds the aggregated Kalman filter to closed forms, to its linear twin and to the exact filter.

mod exact;
mod likelihood;
mod sde;
mod windows;

use std::f64::consts::TAU;

use aggregated_kf::Aggregated;
use crn_model::{Filter, Inference, Model, ModelBuilder, Record, Request};

#[track_caller]
fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance * expected.abs().max(1.0), "{actual} is not {expected}");
}

fn log_normal(residual: f64, variance: f64) -> f64 {
    -0.5 * ((TAU * variance).ln() + residual * residual / variance)
}

/// Births at `rate` and deaths at rate 2, from the stationary distribution.
fn birth_death(rate: f64) -> ModelBuilder {
    Model::builder().stationary(true).parameter("k", rate).species("X", 0.0).reversible("turnover", "<-> X", "k", 2.0)
}

fn record(model: &Model, times: &[f64], values: &[f64]) -> Record {
    Record::from_columns(model, "cell", times, &[(model.observations()[0].name(), values)]).unwrap()
}

fn run(model: &Model, record: &Record, request: &Request) -> Inference {
    Aggregated::new(model).unwrap().run(&model.parameters(), record, request).unwrap()
}

fn simulate(model: &Model, experiment: &ssa::Experiment) -> Vec<Record> {
    let cells = ssa::Simulator::new(model).unwrap().simulate(&model.parameters(), experiment).unwrap();
    cells.into_iter().map(|cell| cell.record).collect()
}
