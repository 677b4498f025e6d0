//! Rounded, clipped and dropped values, the signal of a count, and replicates.

use std::f64::consts::{SQRT_2, TAU};

use crn_kalman::gaussian::Evidence;
use crn_model::{Model, Request};

use crate::{assert_close, filters, model, moments, record};

/// X is normal with mean and variance 100. `y` has noise of sd 5 and the given keys, and `z` noise of sd 20.
fn still(keys: &str) -> Model {
    model(&format!(
        "species.X = 'poisson(100)'
         reactions.die = {{ equation = 'X ->', rate = 0 }}
         observations.y = {{ kind = 'snapshot', signal = 'X', noise = 'normal(5)', {keys} }}
         observations.z = {{ kind = 'snapshot', signal = 'X', noise = 'normal(20)' }}"
    ))
}

fn density(residual: f64, variance: f64) -> f64 {
    (-0.5 * residual * residual / variance).exp() / (TAU * variance).sqrt()
}

/// The probability that the noisy value is below `limit`, given X.
fn under(limit: f64, x: f64) -> f64 {
    0.5 * libm::erfc((x - limit) / (5.0 * SQRT_2))
}

/// The log-likelihood, and the mean and the variance of X, by Bayes's rule on a grid.
fn posterior(likelihood: impl Fn(f64) -> f64) -> [f64; 3] {
    let sum = |power: i32| {
        (0..4000)
            .map(|k| 0.05 * f64::from(k))
            .map(|x| 0.05 * x.powi(power) * density(x - 100.0, 100.0) * likelihood(x))
            .sum::<f64>()
    };
    [sum(0).ln(), sum(1) / sum(0), sum(2) / sum(0) - (sum(1) / sum(0)).powi(2)]
}

#[test]
fn a_recorded_value_gives_the_moments_of_the_true_posterior() {
    let fading = |x: f64| 1.0 / (1.0 + ((x - 90.0) / 8.0).exp());
    let cases = [
        ("below = 90", 0.0, posterior(|x| under(90.0, x))),
        ("below = 90", 97.0, posterior(|x| density(97.0 - x, 25.0))),
        ("above = 150", 150.0, posterior(|x| under(-150.0, -x))),
        ("resolution = 20", 120.0, posterior(|x| under(130.0, x) - under(110.0, x))),
        ("dropout = 0.2", 0.0, posterior(|_| 0.2)),
        ("dropout = 0.2", 97.0, posterior(|x| 0.8 * density(97.0 - x, 25.0))),
        ("dropout = 0.2, below = 90", 90.0, posterior(|x| 0.2 + 0.8 * under(90.0, x))),
        ("dropout = '1 / (1 + exp((signal - 90) / 8))'", 0.0, posterior(fading)),
    ];
    for (keys, value, [log, mean, variance]) in cases {
        let model = still(keys);
        for filter in filters(&model) {
            let data = record(&model, &[(1.0, &[value, f64::NAN])]);
            let inference = filter.run(&model.parameters(), &data, &Request::new()).unwrap();
            assert_close(&moments(&inference.estimates[0].species[0]), &[mean, variance], 1e-6);
            let in_lanes = filter.log_likelihood(&model.parameters(), &vec![data; 4]).unwrap() / 4.0;
            assert_close(&[inference.log_likelihood, in_lanes], &[log; 2], 1e-6);

            // The next column of the row meets a Gaussian with those moments.
            let both =
                filter.run(&model.parameters(), &record(&model, &[(1.0, &[value, 70.0])]), &Request::new()).unwrap();
            let gain = variance / (variance + 400.0);
            assert_close(&moments(&both.estimates[0].species[0]), &[mean + gain * (70.0 - mean), 400.0 * gain], 1e-6);
        }
    }
}

#[test]
fn a_record_that_cannot_be_is_refused() {
    for (keys, value) in [("resolution = 20", 105.0), ("dropout = 1", 97.0)] {
        let model = still(keys);
        for filter in filters(&model) {
            let error =
                filter.log_likelihood(&model.parameters(), &[record(&model, &[(1.0, &[value, 1.0])])]).unwrap_err();
            assert!(error.is_zero_likelihood(), "{error}");
        }
    }
}

#[test]
fn a_range_far_in_the_tail_keeps_its_digits() {
    let z = 1e3_f64;
    let Evidence { log, score, curvature } = Evidence::between(0.0, 1.0, f64::NEG_INFINITY, -z);
    assert_close(&[log, score, curvature], &[-0.5 * (z * z + TAU.ln()) - z.ln(), -z - 1.0 / z, 1.0 - 1e-6], 1e-8);
}

#[test]
fn a_count_has_a_signal_and_replicates_measure_one_window() {
    let model = model(
        "species.X = 0
         parameters.rho = 0.5
         reactions.make = { equation = '-> X', rate = '200 * t' }
         observations.y = { kind = 'count', reactions = ['make'], signal = 'rho * firings', noise = 'normal(10)' }",
    );
    let data = record(&model, &[(1.0, &[70.0]), (1.0, &[60.0]), (2.0, &[150.0])]);
    let expected = density(20.0, 125.0) * density(6.0, 120.0) * density(0.0, 175.0);
    for filter in filters(&model) {
        let inference = filter.run(&model.parameters(), &data, &Request::new()).unwrap();
        assert_eq!(inference.estimates.len(), 2);
        assert_close(&moments(&inference.estimates[0].species[0]), &[110.0, 200.0 / 3.0], 1e-7);
        let alone = filter.log_likelihood(&model.parameters(), std::slice::from_ref(&data)).unwrap();
        assert_close(&[inference.log_likelihood, alone], &[expected.ln(); 2], 1e-6);
    }
}

#[test]
fn an_initial_value_sees_each_cell_s_own_input() {
    let model = model(
        "species.X = 'poisson(dose)'
         inputs.dose = {}
         reactions.die = { equation = 'X ->', rate = 0 }
         observations.y = { kind = 'snapshot', signal = 'X', noise = 'normal(1)' }",
    );
    let cell = |dose: f64| {
        crn_model::Record::from_columns(&model, "cell", &[1.0], &[("y", &[dose]), ("dose", &[dose])]).unwrap()
    };
    for filter in filters(&model) {
        let value = filter.log_likelihood(&model.parameters(), &[cell(15.0), cell(99.0)]).unwrap();
        assert_close(&[value], &[(density(0.0, 16.0) * density(0.0, 100.0)).ln()], 1e-9);
    }
}

#[test]
fn lags_weigh_the_counts_of_earlier_periods() {
    // The counts are independent with mean and variance 100, and y is the latest plus half of the one two periods back.
    let text = "species.X = 0
         reactions.make = { equation = '-> X', rate = 100 }
         reactions.die = { equation = 'X ->', rate = 1e-9 }
         observations.y = { kind = 'count', reactions = ['make'], lags = [1, 0, 0.5], noise = 'normal(10)' }";
    let model = model(text);
    let data = record(&model, &[(1.0, &[120.0]), (2.0, &[f64::NAN]), (3.0, &[155.0 + 17.0])]);
    // The first row leaves the first count at 110 with variance 50, so the third is predicted as 155 with variance 212.5.
    let expected = (density(20.0, 200.0) * density(17.0, 212.5)).ln();
    for filter in filters(&model) {
        let smoothed = filter.run(&model.parameters(), &data, &Request::new().smooth(true)).unwrap();
        assert_close(&moments(&smoothed.estimates[0].species[0]), &[112.0, 50.0 - 625.0 / 212.5], 1e-6);
        let mut online = filter.online(&model.parameters(), "cell", &Request::new()).unwrap();
        data.rows().for_each(|row| _ = online.observe(&row).unwrap());
        let in_lanes = filter.log_likelihood(&model.parameters(), &vec![data.clone(); 5]).unwrap() / 5.0;
        assert_close(&[smoothed.log_likelihood, online.log_likelihood(), in_lanes], &[expected; 3], 1e-6);
    }

    let stationary = crate::model(&format!("initial = 'stationary'\n{}", text.replace("1e-9", "1")));
    for filter in filters(&stationary) {
        let value =
            filter.log_likelihood(&stationary.parameters(), &[record(&stationary, &[(1.0, &[120.0])])]).unwrap();
        assert_close(&[value], &[density(30.0, 225.0).ln()], 1e-6);
    }
}

#[test]
fn the_likelihood_gives_the_term_of_each_cell_that_is_asked_for() {
    let model = model(
        "species.X = 'poisson(100)'
         reactions.turnover = { equation = '<-> X', rate = [100, 1] }
         observations.y = { kind = 'snapshot', signal = 'X', noise = 'normal(10)' }",
    );
    let records: Vec<_> = (0..10).map(|cell| record(&model, &[(1.0, &[100.0 + f64::from(cell)])])).collect();
    for filter in filters(&model) {
        let mut likelihood = filter.likelihood(&records, &Request::new()).unwrap();
        let terms = likelihood.terms(&model.parameters(), &[2, 5, 9]).unwrap();
        let terms: Vec<f64> = terms.into_iter().map(Result::unwrap).collect();
        assert_close(&terms, &[2.0, 5.0, 9.0].map(|residual| density(residual, 200.0).ln()), 1e-6);
    }
}
