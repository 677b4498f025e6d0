use aggregated_kf::{Aggregated, LinearSde, SdeFilter, Sensor};
use crn_model::{Filter, Model, Observe, Record, Request};
use ssa::Experiment;

use crate::{assert_close, birth_death, log_normal, record, run, simulate};

#[test]
fn a_network_that_is_an_ornstein_uhlenbeck_process_matches_the_exact_filter() {
    // The two distributions add up to 200 at every count, so the noise is constant.
    let network = Model::builder().stationary(true).species("X", 0.0);
    let network = network.reversible_with_propensities("turnover", "<-> X", "200 - X", "X");
    let process = LinearSde::ornstein_uhlenbeck(2.0, 200.0_f64.sqrt()).constant(&[200.0]).stationary();
    let (times, values) = ([0.5, 1.0, 1.7, 2.2, 3.5], [57.0, 61.0, f64::NAN, 55.0, 66.0]);
    for (width, sd) in [(None, 2.0), (None, 0.0), (Some(0.5), 1.0), (Some(0.45), 0.0)] {
        let mut column = Observe::window("X", &format!("normal({sd})")).offset(7.0);
        let mut sensor = Sensor::window(&[1.0]).noise(sd).offset(7.0);
        let mut values = values;
        match width {
            Some(width) => (column, sensor) = (column.width(width), sensor.width(width)),
            None => values[4] = 140.0,
        }
        let model = network.clone().observe("y", column).build().unwrap();
        let (data, filter) = (record(&model, &times, &values), SdeFilter::new(&process, &sensor).unwrap());
        for (smooth, exact) in [(false, filter.filter(&times, &values)), (true, filter.smooth(&times, &values))] {
            let (inference, exact) = (run(&model, &data, &Request::new().smooth(smooth).every(0.2)), exact.unwrap());
            assert_close(inference.log_likelihood, exact.log_likelihood, 1e-8);
            for exact in exact.estimates {
                let marginal = inference.at(exact.time).unwrap().species[0];
                assert_close(marginal.mean, exact.mean[0], 1e-8);
                assert_close(marginal.sd, exact.sd(0), 1e-7);
            }
        }
    }
}

#[test]
fn a_stationary_window_may_reach_before_the_start() {
    let model = birth_death(100.0).observe("y", Observe::window("X", "normal(1)").width(0.5)).build().unwrap();
    let inference = run(&model, &record(&model, &[0.0], &[28.0]), &Request::new().predictions(true));
    let variance = 25.0 * (-1.0_f64).exp();
    assert_close(inference.log_likelihood, log_normal(3.0, variance + 1.0), 1e-8);
    assert_close(inference.estimates[0].predictions[0].fitted, 25.0 + 3.0 * variance / (variance + 1.0), 1e-8);
}

#[test]
fn the_smoother_looks_inside_a_window() {
    // Cov(X(s), the integral from 0 to 1) = 25 (2 - e^(-2s) - e^(2s - 2)).
    let model = birth_death(100.0).observe("y", Observe::window("X", "none")).build().unwrap();
    let variance = 25.0 * (1.0 + (-2.0_f64).exp());
    for estimate in run(&model, &record(&model, &[1.0], &[56.0]), &Request::new().smooth(true).every(0.25)).estimates {
        let cross = 25.0 * (2.0 - (-2.0 * estimate.time).exp() - (2.0 * estimate.time - 2.0).exp());
        assert_close(estimate.species[0].mean, 50.0 + 6.0 * cross / variance, 1e-8);
        assert_close(estimate.species[0].sd.powi(2), 50.0 - cross * cross / variance, 1e-8);
    }
}

#[test]
fn windows_tend_to_snapshots_as_they_shrink() {
    let estimate = |column: Observe| {
        let network =
            Model::builder().species("X", 20.0).reaction("birth", "-> X", 100.0).reaction("pair", "2 X ->", 0.05);
        let model = network.observe("y", column).build().unwrap();
        let inference = run(&model, &record(&model, &[0.5, 1.0], &[50.0, 38.0]), &Request::new());
        (inference.log_likelihood, inference.estimates[1].species[0].mean)
    };
    let limit = estimate(Observe::snapshot("X", "normal(3)"));
    let [wide, narrow] =
        [1e-3, 1e-4].map(|width| estimate(Observe::window(format!("X / {width}").as_str(), "normal(3)").width(width)));
    assert_close((wide.0 - limit.0) / (narrow.0 - limit.0), 10.0, 0.02);
    assert_close((wide.1 - limit.1) / (narrow.1 - limit.1), 10.0, 0.02);
}

#[test]
fn a_count_stays_open_across_a_snapshot() {
    let builder = Model::builder().species("X", 0.0).reaction("onset", "-> X", 20.0);
    let builder = builder.observe("y", Observe::snapshot("X", "none"));
    let model = builder.observe("cases", Observe::count(&["onset"], "none").width(2.0)).build().unwrap();
    let columns: [(&str, &[f64]); 2] = [("y", &[15.0, f64::NAN]), ("cases", &[f64::NAN, 42.0])];
    let inference = run(&model, &Record::from_columns(&model, "cell", &[1.0, 2.0], &columns).unwrap(), &Request::new());
    assert_close(inference.log_likelihood, log_normal(5.0, 20.0) + log_normal(7.0, 20.0), 1e-9);
    assert_close(inference.estimates[1].species[0].mean, 42.0, 1e-9);
    assert!(inference.estimates[1].species[0].sd < 1e-6);
}

#[test]
fn one_row_at_a_time_gives_the_same_estimates() {
    let builder = birth_death(100.0).observe("y", Observe::snapshot("X", "normal(4)"));
    let builder = builder.observe("light", Observe::window("X", "poisson").width(0.3));
    let model = builder.observe("lost", Observe::count(&["turnover.reverse"], "poisson").width(2.0)).build().unwrap();
    let data = &simulate(&model, &Experiment::until(8.0).every(0.5))[0];
    let whole = run(&model, data, &Request::new());
    let mut online = Aggregated::new(&model).unwrap().online(&model.parameters(), "1", &Request::new()).unwrap();
    for (row, expected) in data.rows().zip(&whole.estimates) {
        assert_close(online.observe(&row).unwrap().species[0].mean, expected.species[0].mean, 1e-8);
    }
    assert_close(online.log_likelihood(), whole.log_likelihood, 1e-8);
}

#[test]
fn events_are_left_to_other_methods() {
    let model = birth_death(5.0).observe("X", Observe::events()).build().unwrap();
    assert!(Aggregated::new(&model).unwrap_err().render().contains("`lna`"));
}
