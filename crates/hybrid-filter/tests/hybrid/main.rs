//! Holds the hybrid filter to the exact filter, to the Kalman filter and to closed forms.

mod choice;
mod exact;
mod gradient;
mod kalman;
mod lags;

use crn_model::{Inference, Model, Record, Row};

fn model(text: &str) -> Model {
    Model::from_toml(text).unwrap()
}

/// A record of one observation, with rows `spacing` apart.
fn record(model: &Model, spacing: f64, values: &[f64]) -> Record {
    let mut record = Record::new(model, "c1");
    for (k, &value) in (1..).zip(values) {
        record.push(&Row::new(f64::from(k) * spacing, &[value])).unwrap();
    }
    record
}

/// The root mean square gap between the means and sds of two results, in sds of the second.
fn distance(found: &Inference, reference: &Inference) -> f64 {
    assert_eq!(found.estimates.len(), reference.estimates.len());
    let pairs = found.estimates.iter().zip(&reference.estimates).flat_map(|(a, b)| a.species.iter().zip(&b.species));
    let squares: Vec<f64> =
        pairs.map(|(a, b)| ((a.mean - b.mean).powi(2) + (a.sd - b.sd).powi(2)) / (b.sd + 0.05).powi(2)).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}
