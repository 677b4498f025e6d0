//! Holds the linear noise approximation and its filters to closed forms and to the exact methods.

mod events;
mod exact;
mod langevin;
mod refusals;
mod snapshots;
mod solve;
mod streams;

use crn_model::{Filter, Inference, Model, ModelBuilder, Record, Request};
use lna_kalman::Lna;

#[track_caller]
fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance * expected.abs().max(1.0), "{actual} is not {expected}");
}

#[track_caller]
fn assert_same(actual: &Inference, expected: &Inference, tolerance: f64) {
    assert_eq!(actual.estimates.len(), expected.estimates.len());
    for (a, e) in actual.estimates.iter().zip(&expected.estimates) {
        for (a, e) in a.species.iter().zip(&e.species) {
            assert_close(a.mean, e.mean, tolerance);
            assert_close(a.sd.powi(2), e.sd.powi(2), tolerance);
        }
    }
}

/// Births at `rate` and deaths at rate 1, from the stationary Poisson distribution.
fn birth_death(rate: f64) -> ModelBuilder {
    Model::builder().parameter("k", rate).species("X", "poisson(k)").reversible("turnover", "<-> X", "k", 1.0)
}

/// A gene that switches, with a conservation law, and its product.
fn telegraph() -> ModelBuilder {
    Model::builder()
        .species("On", "bernoulli(0.3)")
        .species("Off", "1 - On")
        .species("M", 4.0)
        .reversible("switch", "Off <-> On", 0.4, 0.6)
        .reaction("transcribe", "On -> On + M", 20.0)
        .reaction("decay", "M ->", 1.0)
}

fn record(model: &Model, times: &[f64], values: &[f64]) -> Record {
    Record::from_columns(model, "cell", times, &[(model.observations()[0].name(), values)]).unwrap()
}

fn run(model: &Model, record: &Record, request: &Request) -> Inference {
    Lna::new(model).unwrap().run(&model.parameters(), record, request).unwrap()
}

fn simulate(model: &Model, experiment: &ssa::Experiment) -> Vec<Record> {
    let cells = ssa::Simulator::new(model).unwrap().simulate(&model.parameters(), experiment).unwrap();
    cells.into_iter().map(|cell| cell.record).collect()
}
