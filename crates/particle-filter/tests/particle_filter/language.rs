//! Time, bursts, interventions, recording, outputs and leaps, against closed forms.

use crn_model::engine::{log_binomial, log_poisson};
use crn_model::{ErrorKind, Filter, Request};
use ssa::Experiment;

use crate::cases::*;

#[test]
fn events_at_a_seasonal_rate_have_their_exact_likelihood() {
    let times = [0.0, 0.12, 0.4, 1.07, 1.1, 2.14, 9.3];
    let counts = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 5.0];
    let at_events: f64 = times[1..6].iter().map(|t: &f64| (2.0 + 1.6 * (6.0 * t).cos()).ln()).sum();
    let exact = at_events - 2.0 * 9.3 - 1.6 * (6.0f64 * 9.3).sin() / 6.0;
    for propensity in ["G * (1 + 0.8 * cos(6 * t))", "2 + 0.8 * G * cos(6 * t)"] {
        let text = format!(
            "species = {{ X = 0, G = 2, Z = 0 }}\nobservations.X.kind = \"events\"\n\
             reactions.make = {{ equation = \"-> X\", propensity = \"{propensity}\" }}\n\
             reactions.idle = {{ equation = \"-> Z\", rate = \"1 + sin(t)\" }}"
        );
        let case = Case::given(&text, &times, &[("X", &counts)]);
        assert_near(case.run(&case.filter(100), &Request::new()).log_likelihood, exact, 1e-7);
    }
}

#[test]
fn an_observed_burst_is_weighted_by_its_size_and_an_empty_one_is_hidden() {
    let text = r#"
        species = { X = 0, Firings = 0, Y = 0 }
        reactions.burst = { equation = "-> n X + Firings + m Y", rate = 3, draw = { n = "geometric(2)", m = "poisson(5)" } }
        observations.X.kind = "events"
    "#;
    let case = Case::given(text, &[0.0, 0.5, 1.5, 2.0], &[("X", &[0.0, 4.0, 5.0, 5.0])]);
    let inference = case.run(&case.filter(20_000), &Request::new());
    assert_near(inference.log_likelihood, 5.0 * (2.0f64 / 3.0).ln() - 2.0 * 2.0, 1e-9);
    assert_near(inference.estimates[3].species[1].mean, 2.0 + 2.0, 0.05);
    assert_near(inference.estimates[3].species[2].mean, 20.0, 0.3);
}

const DIVIDING: &str = r#"
    species.X = 0
    parameters = { k = 10, when = 1 }
    reactions.make = { equation = "-> X", rate = "2 * k * t" }
    interventions.divide = { at = "when", every = 1, set = { X = "binomial(X, 0.5)" } }
    observations.y = { kind = "snapshot", signal = "X", noise = "binomial(0.4)", below = 1, dropout = 0.1 }
    outputs.per_rate = "X / k"
"#;

#[test]
fn a_division_comes_before_its_row_and_a_limit_says_at_most() {
    let case = Case::given(DIVIDING, &[1.0], &[("y", &[0.0])]);
    let (filter, clipped) = (case.filter(40_000), 0.1 + 0.9 * 3.0 * (-2f64).exp());
    let inference = case.run(&filter, &Request::new());
    assert_near(inference.log_likelihood, clipped.ln(), 0.015);
    assert_near(inference.estimates[0].outputs[0].mean, inference.estimates[0].species[0].mean / 10.0, 1e-9);

    let (mut likelihood, mut later) =
        (filter.likelihood(&[case.record], &Request::new()).unwrap(), case.model.parameters());
    later.set("when", 1.5).unwrap();
    assert_near(likelihood.evaluate(&later).unwrap(), (0.1 + 0.9 * 5.0 * (-4f64).exp()).ln(), 0.02);
}

#[test]
fn a_learnt_amplitude_has_its_posterior_and_a_learnt_time_is_refused() {
    let text = r#"
        species.X = 0
        parameters.a = 1
        priors.a = "uniform(0, 4)"
        reactions.make = { equation = "-> X", rate = "1 + a * t" }
        observations.y = { kind = "snapshot", signal = "X", noise = "none" }
        outputs.final_rate = "1 + a * t"
    "#;
    let case = Case::given(text, &[2.0], &[("y", &[4.0])]);
    let inference = case.run(&case.filter(40_000).learn_parameters(true), &Request::new());
    let grid =
        || (0..400).map(|k| 0.005 + 0.01 * f64::from(k)).map(|a| (a, log_poisson(4.0, 2.0 + 2.0 * a).exp() / 400.0));
    let evidence: f64 = grid().map(|point| point.1).sum();
    let mean = grid().map(|point| point.0 * point.1).sum::<f64>() / evidence;
    assert_near(inference.log_likelihood, evidence.ln(), 0.05);
    assert_near(inference.estimates[0].parameters[0].mean, mean, 0.05);
    assert_near(inference.estimates[0].outputs[0].mean, 1.0 + 2.0 * inference.estimates[0].parameters[0].mean, 1e-9);

    let case = Case::given(&format!("{DIVIDING}priors.when = \"uniform(0, 1)\""), &[1.0], &[("y", &[0.0])]);
    let error = case.filter(9).learn_parameters(true).run(&case.model.parameters(), &case.record, &Request::new());
    assert_eq!(error.unwrap_err().kind(), ErrorKind::Unsupported);
}

const EVERYTHING: &str = r#"
    species = { X = 0, E = 0, I = 0 }
    reactions.make = { equation = "-> n X", rate = "3 * (1 + sin(2 * t))", draw = { n = "geometric(2)" } }
    reactions.expose = { equation = "X -> E", rate = "0.5 + floor(t) / 10" }
    reactions.wait = { equation = "E -> I", rate = 2, stages = 2 }
    interventions.halve = { at = 1.2, every = 1.2, set = { X = "binomial(X, 0.5)" } }
    interventions.clear = { when = "I > 3", set = { I = 0 } }
    observations.y = { kind = "snapshot", signal = "X + E", noise = "normal(2)", resolution = 1 }
"#;

#[test]
fn paths_rows_and_levels_agree_with_every_feature_in_leaps_too() {
    let case = Case::simulated(EVERYTHING, Experiment::until(4.0).every(0.5));
    // CI runs this on an emulated Arm processor, which is a hundred times slower.
    let particles = if cfg!(target_arch = "aarch64") { 64 } else { 600 };
    for filter in [case.filter(particles), case.filter(particles).step(0.15)] {
        let request = Request::new().smooth(true).pmf(true).paths(20).until(6.0).seed(2);
        let inference = case.run(&filter, &request);
        for path in &inference.paths {
            assert!(path.iter().all(|(_, state)| state.len() == 3 && state[2] <= 3));
            for estimate in inference.estimates.iter().filter(|estimate| estimate.time <= 4.0) {
                assert!(
                    path.at(estimate.time)
                        .unwrap()
                        .iter()
                        .zip(&estimate.pmfs)
                        .all(|(&x, pmf)| pmf.probability(x) > 0.0)
                );
            }
        }
        for level in crn_numerics::simd::available() {
            assert!(case.run(&filter.clone().simd_level(level), &request) == inference, "{level:?} differs");
        }
        let mut online = filter.online(&case.model.parameters(), case.record.cell(), &Request::new()).unwrap();
        let estimates: Vec<_> = case.record.rows().map(|row| online.observe(&row).unwrap()).collect();
        assert_eq!(estimates, case.run(&filter, &Request::new()).estimates);
    }
}

const DEATHS: &str = r#"
    species.X = 200
    parameters.k = 0.7
    reactions.die = { equation = "X ->", rate = "k * (1 + t)" }
    observations.n = { kind = "count", reactions = ["die"], noise = "binomial(0.3)" }
"#;

#[test]
fn a_count_in_leaps_has_the_likelihood_of_the_scheme_whatever_the_outputs() {
    let case = Case::given(DEATHS, &[1.0], &[("n", &[33.0])]);
    let filter = case.filter(20_000).step(0.5);
    let plain = case.run(&filter, &Request::new()).log_likelihood;
    assert_near(plain, log_binomial(33.0, 200.0, 0.3 * (1.0 - (-0.7f64 * 1.25).exp())), 0.01);
    assert_eq!(case.run(&filter, &Request::new().every(0.3)).log_likelihood, plain);
    let two = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    assert_eq!(two.install(|| case.run(&filter, &Request::new()).log_likelihood), plain);
}
