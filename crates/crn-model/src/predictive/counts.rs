//! A mixture of Poisson, binomial or negative binomial distributions, as a table of its probabilities.
//!
//! All three satisfy p(k + 1) = p(k) (α + β k) / (k + 1), so a term costs a few products (Panjer 1981).

use super::mixture::{Component, Mixture};
use crate::reading::{Family, Reading};

/// With more terms than this to a component, its distribution function is the quicker way.
const MOST_TERMS: f64 = 1500.0;

/// A smaller probability ends a tail.
const LEAST: f64 = 1e-14;

/// The mean of a count, and how far from it the tails may reach.
fn extent(reading: &Reading) -> (f64, f64) {
    let (mean, variance) = reading.moments();
    (mean, if variance > 0.0 { 8.0 * variance.sqrt() + 33.0 * (variance / mean).max(1.0) } else { 1.0 })
}

/// Replaces counting noise by an exact value for each count, unless there would be too many.
pub(super) fn tabulate(mixture: &mut Mixture) {
    if !mixture.family.is_discrete() {
        return;
    }
    let (mut first, mut last, mut terms) = (f64::INFINITY, 0.0_f64, 0.0);
    for (mean, reach) in mixture.readings().map(|(_, reading)| extent(&reading)) {
        (first, last, terms) = (first.min(mean - reach).max(0.0).floor(), last.max(mean + reach), terms + reach);
    }
    if terms.max(last - first) > MOST_TERMS * mixture.components.len() as f64 || last > 1e15 {
        return;
    }
    let mut table = vec![0.0; (last - first) as usize + 1];
    let inverses: Vec<f64> = (1..=table.len()).map(|k| (first + k as f64).recip()).collect();
    mixture.readings().for_each(|(weight, reading)| add(&mut table, first, &inverses, weight, &reading));
    let atoms = table.into_iter().enumerate().filter(|entry| entry.1 > 0.0);
    mixture.components =
        atoms.map(|(k, weight)| Component { weight, signal: first + k as f64, arguments: [0.0; 2] }).collect();
    mixture.family = Family::None;
}

/// Adds a distribution to a table that begins at the count `first`, from its mean outward. `inverses` has
/// 1 / (k + 1) for each count k.
fn add(table: &mut [f64], first: f64, inverses: &[f64], weight: f64, reading: &Reading) {
    let ((mean, variance), signal, a) = (reading.moments(), reading.signal, reading.arguments[0]);
    let centre = mean.round();
    let (under, over) = table.split_at_mut((centre - first) as usize);
    if variance == 0.0 {
        over[0] += weight;
        return;
    }
    let (alpha, beta) = match reading.family {
        Family::NegBinomial => (a * signal / (a + signal), signal / (a + signal)),
        Family::Binomial => (signal.round() * (a / (1.0 - a)), -(a / (1.0 - a))),
        _ => (signal, 0.0),
    };
    let start = weight * reading.log_density(centre).exp();
    let (mut term, mut k) = (start, centre);
    for (sum, inverse) in over.iter_mut().zip(&inverses[under.len()..]) {
        *sum += term;
        (term, k) = (term * ((alpha + beta * k) * inverse), k + 1.0);
        if term < LEAST {
            break;
        }
    }
    (term, k) = (start, centre);
    for sum in under.iter_mut().rev() {
        (term, k) = (term * (k / (alpha + beta * (k - 1.0))), k - 1.0);
        *sum += term;
        if term < LEAST {
            break;
        }
    }
}
