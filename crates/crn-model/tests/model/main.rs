//! Holds the crate to the model format, to closed forms and to brute force.

mod bounds;
mod clock;
mod conservation;
mod errors;
mod expressions;
mod format;
mod initial;
mod jumps;
mod noise;
mod online;
mod predictive;
mod priors;
mod recording;
mod schedule;
mod sensors;
mod studies;

use crn_model::{Model, Record, Row};
use proptest::test_runner::{Config, RngSeed};

const BLANK: f64 = f64::NAN;

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

#[track_caller]
fn model(text: &str) -> Model {
    Model::from_toml(text).unwrap()
}

/// Each row is a time, the observations, and then any inputs.
fn record<const N: usize>(model: &Model, rows: &[[f64; N]]) -> Record {
    let mut record = Record::new(model, "c1");
    for row in rows {
        let (values, inputs) = row[1..].split_at(model.observations().len());
        record.push(&Row::new(row[0], values).with_inputs(inputs)).unwrap();
    }
    record
}

#[track_caller]
fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs().max(1.0), "{found} is not {expected}");
}

#[track_caller]
fn assert_mentions(error: &crn_model::Error, words: &[&str]) {
    let text = format!("{error}\n{}", error.help().unwrap_or_default());
    assert!(words.iter().all(|word| text.contains(word)), "{words:?} are not all in: {text}");
}
