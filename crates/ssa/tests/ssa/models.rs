//! The models of the tests, and the statistics that judge samples from them.

use crn_model::{Model, Pmf};
use statrs::distribution::{ChiSquared, ContinuousCDF};

pub(crate) fn model(text: &str) -> Model {
    Model::from_toml(text).unwrap()
}

/// Mass action of each order, a random start, and an input that switches.
pub(crate) const DIMERS: &str = r#"
    species = { M = "poisson(3)", D = 0 }
    inputs.light = { times = [0, 0.7, 1.6], values = [0, 1, 0.25] }
    reactions.make = { equation = "-> M", rate = "0.5 + 8 * light" }
    reactions.pair = { equation = "2 M <-> D", rate = [0.4, 1] }
    reactions.lose = { equation = "M ->", rate = 0.4 }
    reactions.clear = { equation = "M + D ->", rate = 0.1 }
    reactions.triple = { equation = "3 M -> M", rate = 0.05 }
"#;

/// Every operation that a propensity may use, and laws that do not vanish by themselves where a reactant is lacking.
pub(crate) const GENERAL: &str = r#"
    species = { A = 2, B = "binomial(4, 0.5)" }
    parameters = { n = 3, h = 1.5 }
    reactions.make_a = { equation = "-> A", propensity = "9 / (1 + (B / 2)^h) + 2^-A" }
    reactions.make_b = { equation = "-> B", propensity = "6 * A^n / (20 + A^n) + exp(-B) + log(1 + A) / 4" }
    reactions.drain = { equation = "2 A ->", propensity = "min(3, sqrt(1 + A))" }
    reactions.lose_a = { equation = "A ->", propensity = "A * (A - 1) / 8" }
    reactions.lose_b = { equation = "B ->", propensity = "max(1, abs(B - A / 2))" }
"#;

pub(crate) const SIR: &str = r#"
    species = { S = 20, I = 2, R = 0 }
    reactions.infect = { equation = "S + I -> 2 I", rate = 0.1 }
    reactions.recover = { equation = "I -> R", rate = 0.7 }
"#;

pub(crate) const LOTKA_VOLTERRA: &str = r#"
    species = { X = 6, Y = 4 }
    reactions.breed = { equation = "X -> 2 X", rate = 0.4 }
    reactions.hunt = { equation = "X + Y -> 2 Y", rate = 0.1 }
    reactions.die = { equation = "Y ->", rate = 0.6 }
"#;

/// `reactions` mass-action reactions on two species, no two with the same rate.
pub(crate) fn wide(reactions: usize) -> Model {
    let equations = ["-> A", "A -> B", "B ->", "A + B -> 2 B", "2 B -> A", "-> 2 A", "A ->"];
    let mut text = String::from("species = { A = 3, B = 1 }\n");
    for j in 0..reactions {
        let rate = (1.0 + (j * j % 11) as f64 + 1e-3 * j as f64) / reactions as f64;
        text += &format!("reactions.r{j} = {{ equation = \"{}\", rate = {rate} }}\n", equations[j % 7]);
    }
    model(&text)
}

/// Pearson's test, on pairs of an observed and a true probability. Rare outcomes are pooled.
#[track_caller]
pub(crate) fn assert_fits(cells: impl Iterator<Item = (f64, f64)>, draws: usize) {
    let mut common: Vec<(f64, f64)> = cells.filter(|cell| cell.1 * draws as f64 >= 8.0).collect();
    let rest = common.iter().fold((1.0, 1.0), |rest, cell| (rest.0 - cell.0, rest.1 - cell.1));
    assert!(common.len() >= 2, "the law is too narrow to test");
    common.push((rest.0, rest.1));
    let term = |&(seen, truth): &(f64, f64)| (seen - truth).powi(2) / truth.max(2.0 / draws as f64);
    let statistic = draws as f64 * common.iter().map(term).sum::<f64>();
    let p = ChiSquared::new(common.len() as f64 - 1.0).unwrap().sf(statistic);
    assert!(p > 1e-4, "chi-square {statistic} on {} cells has p = {p}", common.len());
}

#[track_caller]
pub(crate) fn assert_same_law(sample: &Pmf, truth: &Pmf, draws: usize) {
    assert_fits(truth.iter().map(|(count, p)| (sample.probability(count), p)), draws);
}

pub(crate) fn poisson(mean: f64) -> Pmf {
    let weights: Vec<f64> = (0..200).map(|k| crn_model::engine::log_poisson(f64::from(k), mean).exp()).collect();
    Pmf::new(0, &weights)
}

/// Holds the mean of a sample to 4 of its standard errors.
#[track_caller]
pub(crate) fn assert_mean(sample: impl Iterator<Item = f64>, truth: f64) {
    let sample: Vec<f64> = sample.collect();
    let n = sample.len() as f64;
    let mean = sample.iter().sum::<f64>() / n;
    let error = sample.iter().map(|x| (x - mean).powi(2)).sum::<f64>().sqrt() / n;
    assert!((mean - truth).abs() <= 4.0 * error + 1e-12, "the mean is {mean} ± {error}, not {truth}");
}
