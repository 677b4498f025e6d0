use crn_model::{Inference, Model, ModelBuilder, Request, Solver};
use lna_kalman::Lna;

use crate::{assert_close, assert_same, birth_death, telegraph};

fn solve(builder: ModelBuilder, request: &Request) -> Inference {
    let model = builder.build().unwrap();
    Lna::new(&model).unwrap().solve(&model.parameters(), request).unwrap()
}

fn stationary(builder: ModelBuilder) -> Inference {
    let model = builder.build().unwrap();
    Lna::new(&model).unwrap().stationary(&model.parameters(), &Request::new().joint(true)).unwrap()
}

fn fast_binding(speed: f64) -> ModelBuilder {
    Model::builder()
        .species("Free", 5.0)
        .species("Bound", 0.0)
        .species("P", 0.0)
        .reversible("bind", "Free + P <-> Bound", 0.05 * speed, speed)
        .reaction("express", "Free -> Free + P", 40.0)
        .reaction("decay", "P ->", 1.0)
}

#[test]
fn births_under_an_input_are_poisson() {
    let builder = Model::builder().species("X", 0.0).input("u", &[(0.0, 0.0), (1.0, 30.0)]);
    let inference = solve(builder.reversible("turnover", "<-> X", "u", 2.0), &Request::new().until(2.0).every(0.4));
    for estimate in &inference.estimates {
        let mean = 15.0 * -(-2.0 * (estimate.time - 1.0).max(0.0)).exp_m1();
        assert_close(estimate.species[0].mean, mean, 1e-8);
        assert_close(estimate.species[0].sd.powi(2), mean, 1e-8);
    }
}

#[test]
fn a_pair_law_is_taken_as_written() {
    // x' = -x (x - 1) has the solution 1 / (1 - (1 - 1/x₀) e^-t).
    let inference =
        solve(Model::builder().species("X", 10.0).reaction("pair", "2 X ->", 1.0), &Request::new().until(0.5));
    assert_close(inference.estimates[1].species[0].mean, 1.0 / (1.0 - 0.9 * (-0.5_f64).exp()), 1e-8);
}

#[test]
fn a_root_of_a_count_may_start_from_zero() {
    let builder = Model::builder().species("X", 0.0).species("Y", 0.0).reaction("x", "-> X", 4.0);
    let inference = solve(builder.reaction_with_propensity("y", "-> Y", "sqrt(X)"), &Request::new().until(9.0));
    assert_close(inference.estimates[1].species[1].mean, 36.0, 1e-7);
}

#[test]
fn the_stationary_telegraph_gene_has_its_known_moments() {
    let estimate = &stationary(telegraph()).estimates[0];
    assert_close(estimate.species[2].mean, 8.0, 1e-12);
    assert_close(estimate.species[2].sd.powi(2), 8.0 + 400.0 * 0.24 / 2.0, 1e-12);
    assert_close(estimate.covariance[1], -0.24, 1e-12);
}

#[test]
fn a_random_total_spreads_the_stationary_law() {
    // A Poisson total that is shared out at random leaves independent Poisson counts.
    let builder =
        Model::builder().species("A", "poisson(30)").species("B", 0.0).reversible("flip", "A <-> B", 2.0, 1.0);
    for (actual, expected) in stationary(builder).estimates[0].covariance.iter().zip([10.0, 0.0, 0.0, 20.0]) {
        assert_close(*actual, expected, 1e-12);
    }
}

#[test]
fn the_stationary_law_is_where_the_solution_ends() {
    let bistable = |start: f64| {
        let builder = Model::builder().species("X", start).reaction("decay", "X ->", 1.0);
        builder.reaction_with_propensity("make", "-> X", "5 + 100 * X^4 / (50^4 + X^4)")
    };
    for builder in [fast_binding(1e4), bistable(0.0), bistable(70.0)] {
        let mut late = solve(builder.clone(), &Request::new().until(200.0));
        late.estimates.remove(0);
        assert_same(&stationary(builder), &late, 1e-7);
    }
}

#[test]
fn a_stiff_network_switches_solver_and_agrees_with_small_explicit_steps() {
    let stiff = solve(fast_binding(2e3), &Request::new().until(1.0));
    let mut explicit = solve(fast_binding(2e3), &Request::new().until(1.0).every(1e-3));
    assert!(stiff.diagnostics.notes.iter().any(|note| note.contains("stiff")));
    assert!(explicit.diagnostics.notes.is_empty());
    explicit.estimates.drain(1..1000);
    assert_same(&stiff, &explicit, 1e-7);

    // No explicit method could take this many steps.
    let [fast, faster] = [1e7, 1e9].map(|speed| solve(fast_binding(speed), &Request::new().until(10.0)));
    assert_same(&fast, &faster, 1e-5);
}

#[test]
fn a_marginal_law_is_the_rounded_normal() {
    let inference = solve(birth_death(400.0), &Request::new().pmf(true));
    let marginal = inference.estimates[0].pmfs[0].marginal(0.9);
    assert_close(marginal.mean, 400.0, 1e-9);
    assert_close(marginal.sd.powi(2), 400.0 + 1.0 / 12.0, 1e-9);
}

#[test]
fn only_low_counts_are_warned_of() {
    let warnings = |rate| solve(birth_death(rate), &Request::new().until(1.0)).diagnostics.warnings;
    assert!(warnings(1.0)[0].contains("`X`"));
    assert_eq!(warnings(50.0), [""; 0]);
}
