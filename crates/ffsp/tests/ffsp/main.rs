//! The exact filter against brute force, closed forms and itself.

mod batches;
mod brute_force;
mod closed_forms;
mod distant_modes;
mod fixed_cells;
mod goals;
mod gradients;
mod language;
mod long_records;
mod online;
mod paths;
mod random_networks;
mod refusals;
mod unread;

use crn_model::{Filter, Inference, Model, Record, Request};

fn record(model: &Model, times: &[f64], columns: &[(&str, &[f64])]) -> Record {
    Record::from_columns(model, "c1", times, columns).unwrap()
}

fn run(model: &Model, record: &Record, request: &Request) -> Inference {
    ffsp::Ffsp::new(model).unwrap().run(&model.parameters(), record, request).unwrap()
}

#[track_caller]
fn assert_close(got: f64, want: f64, tolerance: f64) {
    assert!((got - want).abs() <= tolerance * want.abs().max(1.0), "got {got}, expected {want}");
}
