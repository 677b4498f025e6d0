use crn_model::{Filter, Model, Observe, Request};
use lna_kalman::Lna;
use ssa::Experiment;

use crate::{assert_close, record, run, simulate};

fn translation() -> Model {
    let builder = Model::builder().species("M", 0.0).species("P", 0.0).reversible("turnover", "<-> M", 10.0, 5.0);
    builder.reaction("translate", "M -> M + P", 100.0).observe("P", Observe::events()).build().unwrap()
}

#[test]
fn the_kalman_bucy_variance_has_its_check_value() {
    let model = translation();
    let data = &simulate(&model, &Experiment::until(1.0))[0];
    let inference = run(&model, data, &Request::new());
    assert_close(inference.at(1.0).unwrap().species[0].sd.powi(2), 0.53750, 5e-6);
    let unobserved = run(&model, &record(&model, &[0.0], &[0.0]), &Request::new().until(1.0));
    assert_close(unobserved.at(1.0).unwrap().species[0].mean, 1.98652, 5e-6);
}

#[test]
fn the_mean_follows_the_equations_of_section_s3() {
    let model = translation();
    let data = &simulate(&model, &Experiment::until(1.0))[0];
    let inference = run(&model, data, &Request::new());
    let slopes = |[path, m, p]: [f64; 3]| {
        let gain = if path > 0.0 { p / path } else { 1.0 };
        [10.0 - 5.0 * path, 10.0 - 5.0 * m - gain * 100.0 * m, 10.0 + 5.0 * path - 10.0 * p - 100.0 * gain * p]
    };
    let (mut state, mut time, mut count) = ([0.0; 3], 0.0, 0.0);
    for (row, estimate) in data.rows().zip(&inference.estimates).skip(1) {
        let h = (row.time() - time) / 4000.0;
        let moved = |from: [f64; 3], by: [f64; 3], h: f64| [0, 1, 2].map(|i| from[i] + h * by[i]);
        (0..4000).for_each(|_| state = moved(state, slopes(moved(state, slopes(state), 0.5 * h)), h));
        state[1] += state[2] / state[0] * (row.values()[0] - count);
        (time, count) = (row.time(), row.values()[0]);
        assert_close(estimate.species[0].mean, state[1], 1e-6);
        assert_eq!((estimate.species[1].mean, estimate.species[1].sd), (count, 0.0));
    }
}

#[test]
fn a_fully_observed_network_has_the_exact_density_of_its_path() {
    let builder = Model::builder().species("X", 0.0).reaction("birth", "-> X", 3.0).reaction("pair", "2 X ->", 1.0);
    let model = builder.observe("X", Observe::events()).build().unwrap();
    let data = record(&model, &[0.0, 0.5, 0.75, 1.0], &[3.0, 4.0, 2.0, 2.0]);
    let expected = (3.0_f64 * 6.0).ln() - 0.5 * 6.0 - 0.25 * 9.0 - 0.25 * 4.0;
    assert_close(run(&model, &data, &Request::new()).log_likelihood, expected, 1e-9);
    assert_close(Lna::new(&model).unwrap().log_likelihood(&model.parameters(), &[data]).unwrap(), expected, 1e-9);
}

#[test]
fn correlated_noise_keeps_a_conserved_total_exact() {
    // Every change of the hidden species is also one of the observed species, so it is known.
    let builder = Model::builder().species("A", 30.0).species("B", 0.0).reversible("flip", "A <-> B", 1.0, 0.5);
    let model = builder.observe("B", Observe::events()).build().unwrap();
    let data = &simulate(&model, &Experiment::until(2.0))[0];
    for smooth in [false, true] {
        for estimate in run(&model, data, &Request::new().smooth(smooth)).estimates {
            assert_close(estimate.species[0].mean + estimate.species[1].mean, 30.0, 1e-9);
            assert!(estimate.species[0].sd < 1e-6);
        }
    }
}

#[test]
fn species_that_always_change_together_may_both_be_observed() {
    let builder = Model::builder().species("H", "poisson(40)").species("A", 0.0).species("B", 0.0);
    let builder = builder.reaction("split", "H -> A + B", 1.0).observe("A", Observe::events());
    let (one, both) = (builder.clone().build().unwrap(), builder.observe("B", Observe::events()).build().unwrap());
    let [first, second] =
        [one, both].map(|model| run(&model, &simulate(&model, &Experiment::until(1.0))[0], &Request::new()));
    crate::assert_same(&first, &second, 1e-7);
    // What is left of a Poisson number is independent of what has gone.
    assert_close(first.at(1.0).unwrap().species[0].mean, 40.0 * (-1.0_f64).exp(), 1e-7);
}

#[test]
fn a_stiff_hidden_network_is_filtered_like_its_fast_limit() {
    let network = |speed: f64| {
        let builder = Model::builder().species("On", "binomial(10, 0.5)").species("Off", "10 - On").species("P", 0.0);
        let builder = builder.reversible("switch", "Off <-> On", speed, speed).reaction("make", "On -> On + P", 2.0);
        builder.observe("P", Observe::events()).build().unwrap()
    };
    // Switching that is fast enough leaves births at a steady rate of 10, if the Gaussian's negative tail is small.
    let model = network(1e6);
    let inference = run(&model, &record(&model, &[0.0, 0.1, 0.3], &[0.0, 1.0, 1.0]), &Request::new().smooth(true));
    assert!(inference.diagnostics.notes.iter().any(|note| note.contains("stiff")));
    assert_close(inference.log_likelihood, 10.0_f64.ln() - 3.0, 1e-3);
    assert_close(inference.estimates[2].species[0].sd.powi(2), 2.5, 1e-4);
}

#[test]
fn a_law_with_a_pole_below_zero_is_filtered() {
    let builder =
        Model::builder().species("U", 0.0).species("V", 0.0).reaction("u", "U ->", 1.0).reaction("v", "V ->", 1.0);
    let builder = builder.reaction_with_propensity("make_u", "-> U", "18 / (1 + V^1.5)");
    let builder = builder.reaction_with_propensity("make_v", "-> V", "15 / (1 + U^0.01)");
    let model = builder.observe("V", Observe::events()).build().unwrap();
    let inference =
        run(&model, &record(&model, &[0.0, 0.013, 0.019, 0.055, 0.2], &[0.0, 1.0, 2.0, 3.0, 3.0]), &Request::new());
    // Between U = 0 and any likely count, the rate of the three births lies between 15 and 7.
    assert!((3.0 * 7.0_f64.ln() - 4.0..3.0 * 15.0_f64.ln()).contains(&inference.log_likelihood));
}
