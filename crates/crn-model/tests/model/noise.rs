//! Each noise law is a probability law with the stated mean and spread.

use crn_model::engine::{Family, Noise, Reading};
use crn_model::{Expr, Symbol};

use crate::assert_close;

const SIGNAL: f64 = 12.0;

/// Each law with its mean and variance at [`SIGNAL`].
fn laws() -> [(Reading, f64, f64); 8] {
    let law = |family, a, b| Reading { family, signal: SIGNAL, arguments: [a, b] };
    let growth = 0.09f64.exp();
    [
        (law(Family::Normal, 2.0, 0.0), SIGNAL, 4.0),
        (law(Family::Laplace, 2.0, 0.0), SIGNAL, 4.0),
        (law(Family::Student, 9.0, 2.0), SIGNAL, 4.0 * 9.0 / 7.0),
        (law(Family::Lognormal, 0.3, 0.0), SIGNAL * growth.sqrt(), 144.0 * growth * (growth - 1.0)),
        (law(Family::Poisson, 0.0, 0.0), SIGNAL, SIGNAL),
        (law(Family::NegBinomial, 2.5, 0.0), SIGNAL, SIGNAL + 144.0 / 2.5),
        (law(Family::NegBinomial, 1e12, 0.0), SIGNAL, SIGNAL),
        (law(Family::Binomial, 0.25, 0.0), 3.0, 2.25),
    ]
}

/// Values with their probabilities: the counts, or the midpoints of a fine grid.
fn masses(law: Reading) -> Vec<(f64, f64)> {
    let (step, shift) = if law.family.is_discrete() { (1.0, 0.0) } else { (1.0 / 512.0, 0.5) };
    let values = (0..(600.0 / step) as u32).map(|i| (f64::from(i) + shift) * step - 200.0);
    values.map(|value| (value, step * law.log_density(value).exp())).collect()
}

#[test]
fn densities_have_the_stated_moments() {
    for (law, mean, variance) in laws() {
        let masses = masses(law);
        let expect = |f: &dyn Fn(f64) -> f64| masses.iter().map(|&(value, p)| p * f(value)).sum::<f64>();
        assert_close(expect(&|_| 1.0), 1.0, 1e-6);
        assert_close(expect(&|value| value), mean, 1e-6);
        assert_close(expect(&|value| (value - mean).powi(2)), variance, 1e-6);

        let symbolic =
            Noise { family: law.family, arguments: law.arguments.map(Expr::from).to_vec(), recording: None }.moments();
        let at_signal = |expr: Expr| expr.evaluate_with(|symbol| if symbol == Symbol::Signal { SIGNAL } else { 0.0 });
        for found in [law.moments(), (at_signal(symbolic.0), at_signal(symbolic.1))] {
            assert_close(found.0, mean, 1e-10);
            assert_close(found.1, variance, 1e-10);
        }
    }
}

#[test]
fn distribution_functions_sum_the_densities() {
    for (law, ..) in laws() {
        let masses = masses(law);
        for value in [-1.0, 0.0, 3.0, 12.0, 14.5, 30.0] {
            let (below, at_most) = law.distribution(value);
            assert_close(below, masses.iter().filter(|mass| mass.0 < value).map(|mass| mass.1).sum(), 1e-6);
            assert_close(at_most, masses.iter().filter(|mass| mass.0 <= value).map(|mass| mass.1).sum(), 1e-6);
        }
    }
}

#[test]
fn students_law_tends_to_the_normal() {
    let at = |family, arguments| Reading { family, signal: 1.0, arguments }.log_density(4.0);
    for nu in [1e4, 1e6, 1e9, 1e15] {
        // With z = 3/2, the first correction is (z⁴ − 2z² − 1) / 4ν.
        let correction = (1.5f64.powi(4) - 5.5) / (4.0 * nu);
        assert_close(
            at(Family::Student, [nu, 2.0]),
            at(Family::Normal, [2.0, 0.0]) + correction,
            1e-13 + 1.0 / (nu * nu),
        );
    }
}

#[test]
fn counting_laws_at_their_edges() {
    let probability =
        |family, signal, a, value| Reading { family, signal, arguments: [a, 0.0] }.log_density(value).exp();
    for family in [Family::Poisson, Family::NegBinomial, Family::Binomial] {
        assert_eq!([0.0, 1.0, 500.0].map(|value| probability(family, 0.0, 0.5, value)), [1.0, 0.0, 0.0]);
        assert_eq!([-1.0, 1.5].map(|value| probability(family, 4.0, 0.5, value)), [0.0; 2]);
    }
    for n in [4.0, 4000.0] {
        assert_eq!([0.0, n - 1.0, n, n + 1.0].map(|k| probability(Family::Binomial, n, 1.0, k)), [0.0, 0.0, 1.0, 0.0]);
        assert_eq!([0.0, 1.0, n].map(|k| probability(Family::Binomial, n, 0.0, k)), [1.0, 0.0, 0.0]);
    }
    assert_eq!([0.3, 0.31].map(|value| probability(Family::None, 0.1 * 3.0, 0.0, value)), [1.0, 0.0]);
}

#[test]
fn successive_counts_keep_their_exact_ratio() {
    let log = |family, signal, a, k: f64| Reading { family, signal, arguments: [a, 0.0] }.log_density(k);
    for size in [20.0, 150.0, 3000.0, 1e9] {
        for k in (-140..140).map(|step| (0.3 * size + f64::from(step)).round()).filter(|&k| k >= 0.0 && k < size) {
            let poisson = log(Family::Poisson, 0.3 * size, 0.0, k + 1.0) - log(Family::Poisson, 0.3 * size, 0.0, k);
            assert_close(poisson, (0.3 * size / (k + 1.0)).ln(), 1e-12);
            let binomial = log(Family::Binomial, size, 0.3, k + 1.0) - log(Family::Binomial, size, 0.3, k);
            assert_close(binomial, ((size - k) / (k + 1.0) * 0.3 / 0.7).ln(), 1e-12);
        }
    }
}
