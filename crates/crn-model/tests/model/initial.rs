//! The initial law, against enumeration.

use crn_model::engine::InitialDistribution;
use crn_model::{ErrorKind, Model};

use crate::{assert_close, assert_mentions};

fn species(entries: [&str; 3]) -> Model {
    let builder = Model::builder().parameter("m", 3);
    ["A", "B", "C"]
        .into_iter()
        .zip(entries)
        .fold(builder, |builder, (name, law)| builder.species(name, law))
        .build()
        .unwrap()
}

fn law<'a>(model: &'a Model, counts: &'a [(usize, i64)]) -> InitialDistribution<'a> {
    InitialDistribution { model, parameters: &[3.0], inputs: &[], counts }
}

fn moments(law: InitialDistribution) -> crn_model::Result<([f64; 3], [f64; 9])> {
    let (mut mean, mut covariance) = ([f64::NAN; 3], [f64::NAN; 9]);
    law.moments(&mut mean, &mut covariance).map(|()| (mean, covariance))
}

fn poisson(k: f64, mean: f64) -> f64 {
    (1..=k as u32).fold((-mean).exp(), |p, i| p * mean / f64::from(i))
}

fn binomial(k: f64, n: f64, p: f64) -> f64 {
    let ways = (0..k as u32).map(f64::from).fold(1.0, |ways, i| ways * (n - i) / (i + 1.0));
    if k > n { 0.0 } else { ways * p.powf(k) * (1.0 - p).powf(n - k) }
}

type Joint = fn(f64, f64, f64) -> f64;

const CASES: [([&str; 3], Joint); 5] = [
    (["bernoulli(0.4)", "1 - A", "poisson(m * A + 1)"], |a, b, c| {
        binomial(a, 1.0, 0.4) * f64::from(b == 1.0 - a) * poisson(c, 3.0 * a + 1.0)
    }),
    (["poisson(m)", "binomial(A, 0.3)", "A - B"], |a, b, c| {
        poisson(a, 3.0) * binomial(b, a, 0.3) * f64::from(c == a - b)
    }),
    (["binomial(4, 0.5)", "binomial(5, A / 4)", "A * B"], |a, b, c| {
        binomial(a, 4.0, 0.5) * binomial(b, 5.0, a.min(4.0) / 4.0) * f64::from(c == a * b)
    }),
    (["poisson(2)", "min(A, 2)", "poisson(B^2)"], |a, b, c| {
        poisson(a, 2.0) * f64::from(b == a.min(2.0)) * poisson(c, b * b)
    }),
    (["poisson(1)", "poisson(2)", "A + B"], |a, b, c| poisson(a, 1.0) * poisson(b, 2.0) * f64::from(c == a + b)),
];

/// Every state of a generous box that agrees with the counts, with its probability given them.
fn enumerate(joint: Joint, counts: &[(usize, i64)]) -> Vec<([f64; 3], f64)> {
    let states = (0..32 * 32 * 32).map(|i| [i / 1024, i / 32 % 32, i % 32].map(f64::from));
    let agreeing = states.filter(|state| counts.iter().all(|&(i, count)| state[i] == count as f64));
    let weighted: Vec<_> = agreeing.map(|x| (x, joint(x[0], x[1], x[2]))).filter(|entry| entry.1 > 0.0).collect();
    let total: f64 = weighted.iter().map(|entry| entry.1).sum();
    weighted.into_iter().map(|(state, weight)| (state, weight / total)).collect()
}

const COUNTS: [&[(usize, i64)]; 5] = [&[], &[(0, 1)], &[(1, 1)], &[(2, 2)], &[(0, 1), (2, 1)]];

#[test]
fn moments_equal_enumeration() {
    for ((entries, joint), counts) in CASES.into_iter().flat_map(|case| COUNTS.map(|counts| (case, counts))) {
        let states = enumerate(joint, counts);
        let (mean, covariance) = moments(law(&species(entries), counts)).unwrap();
        for (i, j) in (0..9).map(|at| (at / 3, at % 3)) {
            assert_close(mean[i], states.iter().map(|(x, p)| p * x[i]).sum(), 1e-11);
            let expected = states.iter().map(|(x, p)| p * (x[i] - mean[i]) * (x[j] - mean[j])).sum();
            assert_close(covariance[3 * i + j], expected, 1e-11);
        }
    }
}

#[test]
fn the_tail_covers_what_the_support_leaves_out() {
    for ((entries, joint), counts) in CASES.into_iter().flat_map(|case| COUNTS.map(|counts| (case, counts))) {
        let states = enumerate(joint, counts);
        let exact = |listed: &[f64]| states.iter().find(|entry| entry.0 == listed).map_or(0.0, |entry| entry.1);
        for least in [1e-2, 1e-5, 1e-10] {
            let support = law(&species(entries), counts).support(least, 100_000).unwrap();
            let kept: f64 = support.states.chunks(3).map(exact).sum();
            let scale = support.weights.iter().sum::<f64>() / kept;
            for (state, weight) in support.states.chunks(3).zip(&support.weights) {
                assert_close(weight / scale, exact(state), 1e-12);
            }
            assert!(1.0 - kept <= support.tail / scale + 1e-14, "{entries:?} given {counts:?} at {least}");
            assert!(support.tail <= 1000.0 * least);
        }
    }
}

#[test]
fn large_laws_keep_their_precision() {
    for text in ["poisson(1e7)", "binomial(1e7, 0.3)"] {
        let support = law(&species([text, "0", "0"]), &[]).support(1e-25, 1_000_000).unwrap();
        assert_close(support.weights.iter().sum(), 1.0, 1e-12);
    }
}

#[test]
fn a_first_row_replaces_a_number_before_others_use_it() {
    let model = species(["0", "10 - A", "m"]);
    let counts = [(0, 4), (2, 7)];
    assert_eq!(law(&model, &counts).support(1e-9, 10).unwrap().states, [4.0, 6.0, 7.0]);
    assert_eq!(moments(law(&model, &counts)).unwrap(), ([4.0, 6.0, 7.0], [0.0; 9]));
}

#[test]
fn a_first_row_that_the_law_rules_out_has_zero_likelihood() {
    let model = species(["bernoulli(0.5)", "1 - A", "0"]);
    for counts in [&[(0, 2)][..], &[(0, 1), (1, 1)]] {
        assert!(law(&model, counts).support(1e-9, 10).unwrap_err().is_zero_likelihood());
        assert!(moments(law(&model, counts)).unwrap_err().is_zero_likelihood());
    }
}

#[test]
fn an_improbable_first_row_is_not_an_impossible_one() {
    let model = species(["bernoulli(0.5)", "poisson(1000 + A)", "0"]);
    let on = 1.0 / (1.0 + 1f64.exp());
    assert_close(moments(law(&model, &[(1, 0)])).unwrap().0[0], on, 1e-12);
    let weights = law(&model, &[(1, 0)]).support(1e-9, 10).unwrap().weights;
    assert_close(weights[0].min(weights[1]) / (weights[0] + weights[1]), on, 1e-12);
}

#[test]
fn only_the_gaussian_methods_take_fractions() {
    let model = species(["2.5", "0.1 * 30", "0"]);
    assert_eq!(moments(law(&model, &[])).unwrap().0[0], 2.5);
    assert_mentions(&law(&model, &[]).support(1e-9, 10).unwrap_err(), &["`A`", "whole", "`lna`"]);
    assert_eq!(law(&model, &[(0, 2)]).support(1e-9, 10).unwrap().states, [2.0, 3.0, 0.0]);
    assert_eq!(
        law(&species(["poisson(1e12)", "0", "0"]), &[]).support(1e-18, 1000).unwrap_err().kind(),
        ErrorKind::Limit
    );
}
