//! The master equation against closed forms, and its propagators against each other.

mod kernels;
mod language;
mod stationary;
mod transient;

use crn_model::{Model, ModelBuilder, Pmf};

fn birth_death(birth: f64, death: f64) -> ModelBuilder {
    Model::builder().species("X", 0).reversible("flow", "<-> X", birth, death)
}

/// The L1 distance from a distribution that is given by its log probabilities, the mass that `pmf` does not list
/// included.
fn distance(pmf: &Pmf, log_probability: impl Fn(f64) -> f64) -> f64 {
    let listed = || pmf.iter().map(|(count, p)| (p, log_probability(count as f64).exp()));
    listed().map(|(p, q)| (p - q).abs()).sum::<f64>() + (1.0 - listed().map(|pair| pair.1).sum::<f64>()).max(0.0)
}
