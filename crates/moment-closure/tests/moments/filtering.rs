//! The filter and smoother as a whole.

use std::f64::consts::TAU;

use crn_linalg::Cholesky;
use crn_model::{Filter, Model, Observe, Record, Request};
use moment_closure::{Closure, Update};

use crate::models::*;

const ROWS: [(f64, f64); 5] = [(0.0, 44.0), (4.0, 61.0), (9.0, f64::NAN), (11.0, 58.0), (25.0, 35.0)];

/// At rest the count has covariance 50·exp(−0.1·lag). The Kalman filter on that process differs from the moment filter
/// only in the diffusion, which follows the posterior mean, so the two agree when the data sit at 50.
#[test]
fn the_smoother_has_the_variances_of_conditioning_on_all_rows_at_once() {
    let model = seen(birth_death("poisson(50)", 5.0, 0.1), "X", "normal(6)");
    let times = [0.0, 4.0, 11.0, 25.0];
    let request = Request::new().smooth(true).every(2.5).until(30.0);
    let inference = run(&moments(&model), &times.map(|time| (time, 50.0)), &request).unwrap();
    let kernel = |s: f64, t: f64| 50.0 * (-0.1 * (s - t).abs()).exp();
    assert_eq!(inference.estimates.len(), 15);
    for estimate in &inference.estimates {
        let t = estimate.time;
        let row =
            |s: f64| times.iter().map(|&u| kernel(s, u) + 36.0 * f64::from(s == u)).chain([kernel(s, t)]).collect();
        let weights = solve_linear(times.map(row).to_vec());
        let explained: f64 = weights.iter().zip(times).map(|(weight, s)| weight * kernel(s, t)).sum();
        assert_law(estimate, 0, (50.0, 50.0 - explained), 1e-7);
    }
}

#[test]
fn birth_and_death_follows_the_scalar_recursions() {
    let model = seen(birth_death("poisson(40)", 5.0, 0.1), "X", "normal(6)");
    let (mut now, mut mean, mut variance, mut log_likelihood) = (0.0, 40.0, 40.0, 0.0);
    let mut passes = Vec::new();
    for (time, y) in ROWS {
        let keep = (-0.1_f64 * (time - now)).exp();
        variance = variance * keep * keep + (mean * keep + 50.0) * (1.0 - keep);
        (now, mean) = (time, mean * keep + 50.0 * (1.0 - keep));
        let predicted = (mean, variance);
        if !y.is_nan() {
            let total = variance + 36.0;
            log_likelihood -= 0.5 * ((TAU * total).ln() + (y - mean).powi(2) / total);
            (mean, variance) = (mean + variance / total * (y - mean), variance * 36.0 / total);
        }
        passes.push((keep, predicted, (mean, variance)));
    }
    let filtered = run(&moments(&model), &ROWS, &Request::new()).unwrap();
    let smoothed = run(&moments(&model), &ROWS, &Request::new().smooth(true)).unwrap();
    assert_near(filtered.log_likelihood, log_likelihood, 1e-8);
    assert_eq!(filtered.diagnostics.innovations, Some(4));
    for (k, &(_, _, own)) in passes.iter().enumerate().rev() {
        if let Some(&(keep, predicted, _)) = passes.get(k + 1) {
            let gain = own.1 * keep / predicted.1;
            (mean, variance) = (own.0 + gain * (mean - predicted.0), own.1 + gain * gain * (variance - predicted.1));
        }
        assert_law(&filtered.estimates[k], 0, own, 1e-7);
        assert_law(&smoothed.estimates[k], 0, (mean, variance), 1e-7);
    }
}

fn light_driven() -> Model {
    Model::from_toml(
        r#"initial = "stationary"
        species = { M = 0, D = 0 }
        parameters = { bind = 0.02 }
        inputs.light = { times = [0, 2.5, 7.25], values = [0, 1, 0.25] }
        reactions.make = { equation = "-> M", rate = "10 + 20 * light" }
        reactions.pair = { equation = "2 M <-> D", rate = ["bind", 1] }
        reactions.decay = { equation = "M ->", rate = 0.4 }
        observations.y = { kind = "snapshot", signal = "M + 2 * D + light", noise = "laplace(6)" }"#,
    )
    .unwrap()
}

#[test]
fn every_way_to_run_the_filter_agrees() {
    let model = light_driven();
    let (parameters, data) = (model.parameters(), record(&model, &ROWS));
    let third = moments(&model).order(3).update(Update::Linear);
    for method in [moments(&model), moments(&model).closure(Closure::ModifiedNormal), third] {
        let batch = method.run(&parameters, &data, &Request::new().at(&[31.0])).unwrap();
        let mut online = method.online(&parameters, "cell", &Request::new()).unwrap();
        let mut estimates: Vec<_> = data.rows().map(|row| online.observe(&row).unwrap()).collect();
        estimates.push(online.forecast(31.0).unwrap());
        assert_eq!(estimates, batch.estimates);
        assert_eq!(online.log_likelihood(), batch.log_likelihood);

        let mut likelihood = method.likelihood(&[data.clone(), data.clone()], &Request::new()).unwrap();
        let other = likelihood.evaluate(&parameters.clone().with("bind", 0.03).unwrap()).unwrap();
        assert_eq!(likelihood.evaluate(&parameters).unwrap(), 2.0 * batch.log_likelihood);
        assert_ne!(other, 2.0 * batch.log_likelihood);

        for smooth in [false, true] {
            let plain = method.run(&parameters, &data, &Request::new().smooth(smooth)).unwrap();
            let dense = method.run(&parameters, &data, &Request::new().smooth(smooth).every(0.3)).unwrap();
            let at_rows: Vec<_> = ROWS.iter().map(|row| dense.at(row.0).unwrap().clone()).collect();
            assert_alike(&at_rows, &plain.estimates, 1e-6);
        }
    }
}

#[test]
fn an_input_column_drives_its_own_cell() {
    let model = Model::from_toml(
        r#"species = { X = 0 }
        inputs.u = {}
        reactions.make = { equation = "-> X", rate = "u" }
        observations.y = { kind = "snapshot", signal = "X", noise = "normal(1)" }"#,
    )
    .unwrap();
    let blank = f64::NAN;
    let data = Record::from_columns(&model, "cell", &[1.0, 2.0, 3.0, 5.0], &[("u", &[1.0, 4.0, blank, 0.0])]).unwrap();
    let inference = moments(&model).run(&model.parameters(), &data, &Request::new().until(9.0)).unwrap();
    for (estimate, count) in inference.estimates.iter().zip([1.0, 2.0, 6.0, 14.0, 14.0]) {
        assert_law(estimate, 0, (count, count), 1e-9);
    }
}

#[test]
fn a_negative_posterior_mean_is_set_to_zero_within_the_conservation_law() {
    let model = Model::builder().species("A", "binomial(10, 0.2)").species("B", "10 - A").reaction("go", "A -> B", 1.0);
    let model = seen(model, "A", "normal(0.5)");
    let inference = run(&moments(&model), &[(0.0, -3.0)], &Request::new()).unwrap();
    let variance = 1.6 * 0.25 / 1.85;
    assert_law(&inference.estimates[0], 0, (0.0, variance), 1e-9);
    assert_law(&inference.estimates[0], 1, (10.0, variance), 1e-9);
}

/// Data that jump between the two peaks of the autoregulated gene, which is as hard on a closure as anything.
#[test]
fn a_failing_closure_is_repaired_with_a_count_and_never_printed() {
    let model = seen(autoregulation(), "P", "normal(15)");
    let level = |k: u32| if k % 13 < 7 { 0.0 } else { 120.0 } + 15.0 * f64::from(k * k).sin();
    let rows: Vec<(f64, f64)> = (1..=40).map(|k| (150.0 * f64::from(k), level(k))).collect();
    for closure in [Closure::Normal, Closure::ModifiedNormal] {
        for (identity, smooth) in [(false, false), (false, true), (true, false), (true, true)] {
            let method = moments(&model).closure(closure).on_off_identity(identity);
            let inference = run(&method, &rows, &Request::new().every(25.0).smooth(smooth).joint(true)).unwrap();
            for estimate in &inference.estimates {
                assert!(estimate.species.iter().all(|law| law.mean >= 0.0 && law.mean < 1e3 && law.sd.is_finite()));
                // A negative smoothed mean is printed as 0, and its partner is left as it is.
                let (off, on) = (estimate.species[0].mean, estimate.species[1].mean);
                assert!((off + on - 1.0).abs() < 1e-9 || (smooth && off * on == 0.0), "{estimate:?}");
                let mut cholesky = Cholesky::default();
                cholesky.factor(&estimate.covariance, 4);
                assert!(cholesky.defect() < 1e-6, "{estimate:?}");
            }
            if !identity {
                assert!(inference.diagnostics.repairs > Some(0));
                assert!(inference.diagnostics.warnings.iter().any(|warning| warning.contains("linear noise")));
                let refusal = run(&method.repair(false), &rows, &Request::new()).unwrap_err();
                assert!(refusal.message().contains(&format!("{closure} closure")), "{refusal}");
            }
        }
    }
}

#[test]
fn misfit_and_low_counts_are_warned_of_and_a_good_fit_is_not() {
    let warnings = |model: &Model, y: fn(f64) -> f64| {
        let rows: Vec<(f64, f64)> = (1..=30).map(|k| (50.0 * f64::from(k), y(f64::from(k)))).collect();
        run(&moments(model), &rows, &Request::new()).unwrap().diagnostics.warnings
    };
    let plenty = seen(birth_death("poisson(50)", 5.0, 0.1), "X", "normal(10)");
    assert_eq!(warnings(&plenty, |k| 50.0 + 17.0 * (k * k).sin()), [""; 0]);
    assert!(warnings(&plenty, |k| 90.0 + 17.0 * (k * k).sin()).iter().any(|warning| warning.contains("innovations")));
    let scarce = seen(birth_death("0", 0.05, 0.1), "X", "normal(1)");
    assert!(warnings(&scarce, |k| 0.5 + 1.7 * (k * k).sin()).iter().any(|warning| warning.contains("`X`")));
}

#[test]
fn predictions_set_each_value_beside_its_forecast() {
    let model = birth_death("poisson(10)", 0.0, 1.0).observe("unused", Observe::snapshot("X", "normal(1)"));
    let model = seen(model, "2 * X", "normal(3)");
    let inference = run(&moments(&model), &[(0.0, 27.0)], &Request::new().predictions(true)).unwrap();
    let [prediction] = inference.estimates[0].predictions[..] else { panic!("one measurement, one prediction") };
    assert_eq!((prediction.observation, prediction.value), (1, 27.0));
    assert_near(prediction.mean, 20.0, 1e-12);
    assert_near(prediction.sd, 7.0, 1e-12);
    assert_near(prediction.below, 0.841_344_746, 1e-8);
    assert_near(prediction.fitted, 20.0 + 40.0 / 7.0, 1e-12);
    assert_near(prediction.fitted_sd, (40.0_f64 * 9.0 / 49.0).sqrt(), 1e-12);
}

#[test]
fn a_smoothed_promoter_stays_between_off_and_on() {
    let model = seen(gene(EXPRESSION), "M", "normal(1)");
    let rows: Vec<(f64, f64)> = (1..8).map(|row| (10.0 * f64::from(row), 14.0 * f64::from(row))).collect();
    let smoothed = run(&moments(&model), &rows, &Request::new().smooth(true).every(2.0)).unwrap();
    let pairs = smoothed.estimates.iter().skip(1).map(|estimate| (estimate.species[0].mean, estimate.species[1].mean));
    assert!(pairs.clone().all(|(off, on)| on >= 0.0 && off >= 0.0 && (on + off - 1.0).abs() < 1e-9));
    assert!(pairs.clone().any(|(off, _)| off == 0.0), "the data must press against the bound");
}
