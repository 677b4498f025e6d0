use crn_model::engine::log_poisson;
use crn_model::{Filter, Model, ModelBuilder, Observe, Request};
use ffsp::Ffsp;

use crate::{assert_close, record, run};

fn birth_death(birth: f64, death: f64) -> ModelBuilder {
    Model::builder().species("X", 0).reversible("flow", "<-> X", birth, death)
}

#[test]
fn protein_is_poisson_in_the_integral_of_its_mrna_between_rows_too() {
    let model = birth_death(5.0, 1.0)
        .species("P", 0)
        .reaction("translate", "X -> X + P", 3)
        .observe("X", Observe::events())
        .build()
        .unwrap();
    let data = record(&model, &[0.0, 0.5, 2.0, 3.0], &[("X", &[4.0, 5.0, 4.0, 4.0])]);
    let result = Ffsp::new(&model)
        .unwrap()
        .certify(true)
        .run(&model.parameters(), &data, &Request::new().at(&[1.0]).pmf(true))
        .unwrap();
    for (time, integral) in [(1.0, 4.5), (3.0, 13.5)] {
        let law = &result.at(time).unwrap().pmfs[1];
        assert!(law.iter().map(|(k, p)| (p - log_poisson(k as f64, 3.0 * integral).exp()).abs()).sum::<f64>() < 1e-9);
    }
    assert_close(result.log_likelihood, 2.0 * 5.0_f64.ln() - 15.0 - 13.5, 1e-12);
    assert!(result.diagnostics.error_bound.unwrap() <= 1e-9);
}

#[test]
fn a_forecast_frees_the_observed_species() {
    let model = birth_death(5.0, 1.0).observe("X", Observe::events()).build().unwrap();
    let data = record(&model, &[0.0, 1.0], &[("X", &[20.0, 19.0])]);
    for smooth in [false, true] {
        let result = run(&model, &data, &Request::new().at(&[2.0]).smooth(smooth));
        assert_close(result.estimates[2].species[0].mean, 5.0 + 14.0 / 1.0_f64.exp(), 1e-9);
        assert_close(result.log_likelihood, 20.0_f64.ln() - 25.0, 1e-12);
    }
}

#[test]
fn a_datum_far_in_the_tail_widens_the_set() {
    let model = birth_death(2.0, 0.0).observe("y", Observe::snapshot("X", "none")).build().unwrap();
    let result =
        run(&model, &record(&model, &[1.0, 2.0], &[("y", &[120.0, 121.0])]), &Request::new().smooth(true).at(&[0.25]));
    assert_close(result.log_likelihood, log_poisson(120.0, 2.0) + log_poisson(1.0, 2.0), 1e-12);
    assert_close(result.estimates[0].species[0].mean, 30.0, 1e-9);
}

/// A species that never changes has the posterior prior × likelihood, however the rows creep.
#[test]
fn many_mild_rows_pull_a_law_out_of_its_first_set() {
    let model = birth_death(1.0, 1.0)
        .species("N", "poisson(10)")
        .observe("y", Observe::snapshot("N", "normal(20)"))
        .build()
        .unwrap();
    let times: Vec<f64> = (1..=300).map(|k| f64::from(k) / 10.0).collect();
    let log_weight = |n: f64| log_poisson(n, 10.0) - 300.0 * 0.5 * ((90.0 - n) / 20.0).powi(2);
    let weights = || (0..200).map(|n| (f64::from(n), (log_weight(n.into()) + 100.0).exp()));
    let mean = weights().map(|(n, weight)| n * weight).sum::<f64>() / weights().map(|entry| entry.1).sum::<f64>();
    let data = record(&model, &times, &[("y", &[90.0; 300])]);
    assert_close(run(&model, &data, &Request::new()).estimates[299].species[1].mean, mean, 1e-9);
    assert_close(run(&model, &data, &Request::new().smooth(true)).estimates[0].species[1].mean, mean, 1e-9);
}

#[test]
fn a_mode_that_the_early_rows_rule_out_returns_with_the_later_ones() {
    let model = birth_death(1.0, 1.0)
        .species("G", "bernoulli(0.5)")
        .observe("y", Observe::snapshot("G", "normal(0.5)"))
        .build()
        .unwrap();
    let times: Vec<f64> = (1..=120).map(f64::from).collect();
    let values: Vec<f64> = (0..120).map(|k| f64::from(k >= 60)).collect();
    assert_close(
        run(&model, &record(&model, &times, &[("y", &values)]), &Request::new()).estimates[119].species[1].mean,
        0.5,
        1e-9,
    );
}

/// Two independent species make the set large enough for the likelihood to go by the certificate alone.
#[test]
fn the_likelihood_of_a_short_record_on_a_large_set_is_that_of_the_whole_run() {
    let model = birth_death(40.0, 1.0).species("Z", 0).reversible("other", "<-> Z", 30, 1);
    let model = model.observe("y", Observe::snapshot("X + Z", "normal(8)")).build().unwrap();
    for last in [66.0, 200.0] {
        let data = record(&model, &[1.0, 2.0, 3.0], &[("y", &[45.0, 58.0, last])]);
        let sum = birth_death(70.0, 1.0).observe("y", Observe::snapshot("X", "normal(8)")).build().unwrap();
        let got = Ffsp::new(&model).unwrap().log_likelihood(&model.parameters(), std::slice::from_ref(&data)).unwrap();
        assert!((got - run(&sum, &data, &Request::new()).log_likelihood).abs() < 1e-9);
    }
}

#[test]
fn a_long_silence_does_not_underflow() {
    let model =
        Model::builder().species("G", 1).species("H", 0).species("P", 0).reversible("switch", "G <-> H", 1, 0.5);
    let model = model
        .reaction_with_propensity("make", "-> P", "30 * G + 20 * H")
        .observe("P", Observe::events())
        .build()
        .unwrap();
    // The survival is the (1, 1)-weighted exponential of [[-31, 0.5], [1, -20.5]], of which the slow mode remains.
    let slow = -25.75 + (5.25_f64.powi(2) + 0.5).sqrt();
    let fast = -51.5 - slow;
    let result = run(&model, &record(&model, &[0.0, 100.0], &[("P", &[0.0, 0.0])]), &Request::new());
    assert_close(result.log_likelihood, 100.0 * slow + ((-30.0 - fast) / (slow - fast)).ln(), 1e-12);
}

#[test]
fn a_stationary_start_is_conditioned_on_the_first_counts() {
    let model = Model::builder().stationary(true).species("G", 1).species("H", 0).species("X", 0);
    let model = model
        .reversible("switch", "G <-> H", 1, 3)
        .reversible("flow", "<-> X", 6, 2)
        .observe("G", Observe::events())
        .build()
        .unwrap();
    let result = run(&model, &record(&model, &[7.0, 8.0], &[("G", &[0.0, 1.0])]), &Request::new());
    assert_eq!(result.estimates[0].species[1].mean, 1.0);
    assert_close(result.estimates[1].species[2].mean, 3.0, 1e-9);
    assert_close(result.log_likelihood, 3.0_f64.ln() - 3.0, 1e-12);
    assert_eq!(result.diagnostics.error_bound, None);
}

#[test]
fn a_stationary_count_may_reach_before_the_start() {
    let model = birth_death(4.0, 1.0)
        .stationary(true)
        .observe("n", Observe::count(&["flow.reverse"], "none").width(2.0))
        .build()
        .unwrap();
    // The departures of a stationary infinite-server queue are Poisson, and independent of the present queue.
    let result = run(&model, &record(&model, &[0.0, 5.0], &[("n", &[5.0, 11.0])]), &Request::new());
    assert_close(result.log_likelihood, log_poisson(5.0, 8.0) + log_poisson(11.0, 8.0), 1e-9);
    assert_close(result.estimates[1].species[0].mean, 4.0, 1e-8);
}

#[test]
fn predictions_are_those_of_the_prior_and_the_fit_that_of_the_posterior() {
    let model = birth_death(6.0, 0.0).observe("y", Observe::snapshot("X", "binomial(0.5)")).build().unwrap();
    let prediction = run(&model, &record(&model, &[1.0], &[("y", &[1.0])]), &Request::new().predictions(true))
        .estimates[0]
        .predictions[0];
    let got = [prediction.mean, prediction.sd, prediction.below, prediction.at_most, prediction.fitted];
    let none = (-3.0_f64).exp();
    got.into_iter()
        .zip([3.0, 3.0_f64.sqrt(), none, 4.0 * none, 4.0])
        .for_each(|(got, want)| assert_close(got, want, 1e-9));
}

/// Fast switching between two forms that decay alike leaves their sum a plain birth and death.
#[test]
fn a_stiff_network_equals_its_slow_part_under_each_propagator() {
    let times = [0.5, 1.0, 1.5];
    for (birth, fast, proven) in [(8.0, 1e6, true), (80.0, 1e7, false)] {
        let values = [0.4, 0.7, 0.7].map(|share| share * birth);
        let slow = birth_death(birth, 1.0).observe("y", Observe::snapshot("X", "normal(3)")).build().unwrap();
        let stiff = birth_death(birth, 1.0)
            .species("Z", 0)
            .reversible("flip", "X <-> Z", fast, fast)
            .reaction("decay", "Z ->", 1);
        let stiff = stiff.observe("y", Observe::snapshot("X + Z", "normal(3)")).build().unwrap();
        let request = Request::new().smooth(true);
        let want = run(&slow, &record(&slow, &times, &[("y", &values)]), &request);
        let got = Ffsp::new(&stiff)
            .unwrap()
            .tolerance(1e-5)
            .run(&stiff.parameters(), &record(&stiff, &times, &[("y", &values)]), &request)
            .unwrap();
        assert_close(got.log_likelihood, want.log_likelihood, 1e-5);
        assert_close(2.0 * got.estimates[0].species[0].mean, want.estimates[0].species[0].mean, 1e-5);
        assert_eq!(got.diagnostics.error_bound.is_some(), proven);
    }
}

#[test]
fn a_first_count_that_the_species_imply_adds_no_dimension() {
    let epidemic = Model::builder().species("I", 3).species("S", 60).reaction("infect", "S + I -> 2 I", 0.006);
    let [counted, seen] = [Observe::count(&["infect"], "binomial(0.6)"), Observe::snapshot("60 - S", "binomial(0.6)")]
        .map(|observe| {
            let model = epidemic.clone().reaction("recover", "I ->", 0.15).observe("y", observe).build().unwrap();
            run(&model, &record(&model, &[7.0], &[("y", &[9.0])]), &Request::new())
        });
    assert_close(counted.log_likelihood, seen.log_likelihood, 1e-9);
    // At worst each state has a tile of eight to itself.
    let states = [counted, seen].map(|result| result.diagnostics.states.unwrap());
    assert!(states[0] <= 8 * states[1], "{states:?}");
}
