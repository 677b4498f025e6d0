use std::f64::consts::TAU;

use crn_model::{Filter, Model, Observe, Record, Request, Row};
use lna_kalman::{Linearisation, Lna};
use ssa::Experiment;

use crate::{assert_close, assert_same, birth_death, record, run, simulate, telegraph};

fn log_normal(residual: f64, variance: f64) -> f64 {
    -0.5 * ((TAU * variance).ln() + residual * residual / variance)
}

#[test]
fn each_noise_law_is_averaged_over_the_state() {
    // X is Poisson with mean 10, so E[X²] = 110. Each entry is the noise, the slope of its mean, and its mean variance.
    let (stretch, spread) = (0.02_f64.exp(), 0.04_f64.exp_m1());
    let laws = [
        ("none", 1.0, 0.0),
        ("normal(sqrt(1 + (0.5 * signal)^2))", 1.0, 28.5),
        ("normal(2 * sqrt(X))", 1.0, 40.0),
        ("laplace(3)", 1.0, 9.0),
        ("student(4, 2)", 1.0, 8.0),
        ("poisson", 1.0, 10.0),
        ("negbinomial(5)", 1.0, 32.0),
        ("binomial(0.3)", 0.3, 2.1),
        ("lognormal(0.2)", stretch, 110.0 * stretch * stretch * spread),
    ];
    for (noise, slope, variance) in laws {
        let model = birth_death(10.0).observe("y", Observe::snapshot("X", noise)).build().unwrap();
        let inference = run(&model, &record(&model, &[0.0], &[7.0]), &Request::new().predictions(true));
        let (residual, total) = (7.0 - 10.0 * slope, 10.0 * slope * slope + variance);
        assert_close(inference.log_likelihood, log_normal(residual, total), 1e-12);
        let (estimate, mean) = (&inference.estimates[0], 10.0 + 10.0 * slope * residual / total);
        assert_close(estimate.species[0].mean, mean, 1e-12);
        assert_close(estimate.predictions[0].sd, total.sqrt(), 1e-12);
        assert_close(estimate.predictions[0].fitted, mean, 1e-12);
    }
}

#[test]
fn a_curved_signal_has_its_second_order_mean() {
    let model = birth_death(10.0).observe("y", Observe::snapshot("X^2", "normal(1)")).build().unwrap();
    let inference = run(&model, &record(&model, &[0.0], &[100.0]), &Request::new());
    assert_close(inference.log_likelihood, log_normal(-10.0, 4001.0), 1e-12);
}

#[test]
fn correlated_columns_have_a_bivariate_density() {
    let builder = birth_death(10.0).observe("a", Observe::snapshot("X", "normal(1)"));
    let model = builder.observe("b", Observe::snapshot("X", "normal(2)").correlation("a", -0.5)).build().unwrap();
    let data = Record::from_columns(&model, "cell", &[0.0], &[("a", &[11.0]), ("b", &[8.0])]).unwrap();
    // The covariance is [[11, 9], [9, 14]], whose determinant is 73.
    let expected = -TAU.ln() - 0.5 * 73.0_f64.ln() - 0.5 * (14.0 + 36.0 + 44.0) / 73.0;
    assert_close(run(&model, &data, &Request::new()).log_likelihood, expected, 1e-12);
}

#[test]
fn the_smoother_and_its_paths_condition_the_joint_law() {
    // Only the last row has a value, and Cov(X(s), X(2)) = 100 e^(s - 2).
    let model = birth_death(100.0).observe("y", Observe::snapshot("X", "normal(5)")).build().unwrap();
    let request = Request::new().smooth(true).every(0.5).until(3.0).paths(2000);
    let data = record(&model, &[2.0], &[125.0]);
    for linearisation in [Linearisation::Estimate, Linearisation::Path] {
        let filter = Lna::new(&model).unwrap().linearisation(linearisation);
        let inference = filter.run(&model.parameters(), &data, &request).unwrap();
        for estimate in &inference.estimates {
            let (marginal, cross) = (estimate.species[0], 100.0 * (-(estimate.time - 2.0).abs()).exp());
            assert_close(marginal.mean, 100.0 + cross * 0.2, 1e-7);
            if estimate.time <= 2.0 || linearisation == Linearisation::Path {
                assert_close(marginal.sd.powi(2), 100.0 - cross * cross / 125.0, 1e-7);
            }
            let draws = || inference.paths.iter().map(|path| path.at(estimate.time).unwrap()[0] as f64 - marginal.mean);
            assert!((draws().sum::<f64>() / 2000.0).abs() < 0.1 * marginal.sd);
            assert_close((draws().map(|d| d * d).sum::<f64>() / 2000.0).sqrt(), marginal.sd, 0.07);
        }
    }
}

#[test]
fn a_negative_mean_is_set_to_zero_within_its_conservation_law() {
    let model = telegraph().observe("y", Observe::snapshot("On", "normal(0.1)")).build().unwrap();
    let inference = run(&model, &record(&model, &[1.0], &[-0.5]), &Request::new());
    assert_eq!(inference.estimates[0].species[0].mean, 0.0);
    assert_close(inference.estimates[0].species[1].mean, 1.0, 1e-12);
    assert_eq!(inference.diagnostics.repairs, Some(1));
}

#[test]
fn a_smoothed_mean_stops_at_zero() {
    let model = telegraph().observe("y", Observe::snapshot("M", "normal(1)")).build().unwrap();
    let inference = run(&model, &record(&model, &[1.0], &[40.0]), &Request::new().smooth(true).at(&[0.5]));
    assert_eq!(inference.estimates[0].species[1].mean, 0.0);
}

#[test]
fn singular_covariances_stay_valid_over_a_long_exact_record() {
    let model = telegraph().observe("y", Observe::snapshot("M", "none")).build().unwrap();
    let data = &simulate(&model, &Experiment::until(100.0).every(0.2))[0];
    for smooth in [false, true] {
        for (row, estimate) in data.rows().zip(run(&model, data, &Request::new().joint(true).smooth(smooth)).estimates)
        {
            let p = &estimate.covariance;
            assert_close(estimate.species[2].mean, row.values()[0], 1e-8);
            let (on, off) = (estimate.species[0].mean, estimate.species[1].mean);
            // The smoother prints a negative mean as zero, and leaves its partner above one.
            let floored = smooth && on.min(off) == 0.0 && on.max(off) > 1.0;
            assert!(floored || (on + off - 1.0).abs() < 1e-9, "{on} and {off}");
            assert!(p[0] >= 0.0 && p[1] == p[3] && (p[0] + p[1]).abs() < 1e-9 && p[8].abs() < 1e-8, "{p:?}");
        }
    }
}

#[test]
fn an_exact_reading_of_a_conserved_total_adds_nothing() {
    let model = telegraph().observe("y", Observe::snapshot("On + Off", "none")).build().unwrap();
    assert_eq!(run(&model, &record(&model, &[1.0, 2.0], &[1.0, 1.0]), &Request::new()).log_likelihood, 0.0);
}

#[test]
fn a_negative_law_is_repaired_with_a_warning() {
    let builder = Model::builder().species("X", 0.5).species("Y", 0.0).reaction("pair", "2 X -> Y", 1.0);
    let model = builder.observe("y", Observe::snapshot("X", "normal(1)")).build().unwrap();
    let data = record(&model, &[1.0], &[1.0]);
    let inference = run(&model, &data, &Request::new());
    assert!(inference.diagnostics.warnings.iter().any(|warning| warning.contains("semidefinite")));
    let likelihood = Lna::new(&model).unwrap().log_likelihood(&model.parameters(), &[data]).unwrap();
    assert_close(likelihood, inference.log_likelihood, 1e-7);
}

#[test]
fn innovations_are_standard_under_the_true_model_and_warn_under_a_wrong_one() {
    let model = birth_death(200.0).observe("y", Observe::snapshot("X", "normal(8)")).build().unwrap();
    let data = &simulate(&model, &Experiment::until(300.0).every(0.5))[0];
    let right = run(&model, data, &Request::new()).diagnostics;
    assert!(right.warnings.is_empty() && right.innovation_mean.unwrap().abs() < 0.15);
    assert_close(right.innovation_sd.unwrap(), 1.0, 0.1);
    let parameters = model.parameters().with("k", 170.0).unwrap();
    let wrong = Lna::new(&model).unwrap().run(&parameters, data, &Request::new()).unwrap();
    assert!(wrong.diagnostics.warnings[0].contains("innovations"));
}

#[test]
fn one_row_at_a_time_gives_the_same_estimates_and_survives_an_error() {
    let model = telegraph().observe("y", Observe::snapshot("M", "normal(2)")).build().unwrap();
    let data = &simulate(&model, &Experiment::until(5.0).every(0.5))[0];
    let whole = run(&model, data, &Request::new().at(&[7.0]));
    let mut online = Lna::new(&model).unwrap().online(&model.parameters(), "1", &Request::new()).unwrap();
    let mut stepped = whole.clone();
    stepped.estimates.clear();
    for row in data.rows() {
        assert!(online.observe(&Row::new(row.time(), &[1e300])).is_err());
        stepped.estimates.push(online.observe(&row).unwrap());
    }
    stepped.estimates.push(online.forecast(7.0).unwrap());
    assert_same(&stepped, &whole, 1e-13);
    assert_eq!(online.log_likelihood(), whole.log_likelihood);
}

#[test]
fn a_promoter_stays_between_off_and_on_in_every_filter_and_smoother() {
    let times: Vec<f64> = (0..12).map(|row| 0.5 * f64::from(row)).collect();
    let bright = times.iter().map(|&time| if time < 3.0 { 45.0 } else { 0.0 });
    let summed = times.iter().map(|&time| 45.0 * time.min(3.0));
    let cases = [
        (Observe::snapshot("M", "normal(1)"), bright.collect::<Vec<f64>>()),
        (Observe::stream("M", "normal(1)"), summed.collect()),
    ];
    for (observe, values) in cases {
        let model = telegraph().observe("y", observe).build().unwrap();
        for (linearisation, smooth) in Linearisation::ALL.iter().flat_map(|&point| [(point, false), (point, true)]) {
            let (filter, request) =
                (Lna::new(&model).unwrap().linearisation(linearisation), Request::new().smooth(smooth));
            let inference =
                filter.run(&model.parameters(), &record(&model, &times, &values), &request.every(0.1)).unwrap();
            let pairs = inference.estimates.iter().map(|estimate| (estimate.species[0].mean, estimate.species[1].mean));
            assert!(pairs.clone().all(|(on, off)| on >= 0.0 && off >= 0.0 && (on + off - 1.0).abs() < 1e-7));
            assert!(pairs.clone().any(|(_, off)| off == 0.0), "the data must press against the bound");
        }
    }
}
