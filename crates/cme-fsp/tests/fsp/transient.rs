use cme_fsp::Fsp;
use crn_model::engine::{log_binomial, log_poisson};
use crn_model::{ErrorKind, Inference, Model, Request, Result, Solver};

use crate::{birth_death, distance};

fn solve(fsp: Fsp, model: &Model, until: f64) -> Result<Inference> {
    fsp.solve(&model.parameters(), &Request::new().until(until).every(until / 2.0).pmf(true))
}

#[test]
fn birth_and_death_is_poisson_within_the_bound() {
    for (birth, tolerance) in [(10.0, 1e-3), (10.0, 1e-10), (3000.0, 1e-6)] {
        let model = birth_death(birth, 1.0).build().unwrap();
        for estimate in solve(Fsp::new(&model).unwrap().tolerance(tolerance), &model, 2.0).unwrap().estimates {
            let error = distance(&estimate.pmfs[0], |k| log_poisson(k, birth * -(-estimate.time).exp_m1()));
            assert!(
                error <= estimate.error_bound.unwrap() + 1e-14 * (100.0 + birth)
                    && estimate.error_bound.unwrap() <= tolerance
            );
        }
    }
}

#[test]
fn the_bound_holds_and_is_tight_on_a_fixed_truncation() {
    let model = birth_death(10.0, 0.0).build().unwrap();
    let result = solve(Fsp::new(&model).unwrap().truncation(&[("X", 0..=12)]).unwrap(), &model, 1.0).unwrap();
    let error = distance(&result.estimates[2].pmfs[0], |k| log_poisson(k, 10.0));
    assert!(error > 0.4 && (result.diagnostics.error_bound.unwrap() - error).abs() < 1e-12);
}

#[test]
fn the_set_shrinks_behind_a_travelling_distribution() {
    let model = birth_death(2e4, 0.0).build().unwrap();
    let result = solve(Fsp::new(&model).unwrap(), &model, 2.0).unwrap();
    assert!(distance(&result.estimates[2].pmfs[0], |k| log_poisson(k, 4e4)) < 1e-9);
    assert!(result.diagnostics.states.unwrap() < 12_000);
}

#[test]
fn a_promoter_with_many_states_costs_its_states_and_not_their_box() {
    let mut model = Model::builder();
    for k in 0..30 {
        model = model.species(&format!("G{k}"), i32::from(k == 0));
    }
    let model = (0..29)
        .fold(model, |model, k| model.reaction(&format!("r{k}"), &format!("G{k} -> G{}", k + 1), 5))
        .build()
        .unwrap();
    let result = solve(Fsp::new(&model).unwrap(), &model, 2.0).unwrap();
    assert!((result.estimates[2].species[12].mean - log_poisson(12.0, 10.0).exp()).abs() < 1e-10);
    assert!(result.diagnostics.states.unwrap() <= 8 * 30);
}

#[test]
fn conservation_and_parity_remove_states() {
    let model = Model::builder().species("A", 300).species("B", 1).reaction("split", "A -> 2 B", 1).build().unwrap();
    let result = solve(Fsp::new(&model).unwrap(), &model, 1.0).unwrap();
    assert!(
        distance(&result.estimates[2].pmfs[1], |b| log_binomial((b - 1.0) / 2.0, 300.0, 1.0 - (-1.0_f64).exp())) < 1e-9
    );
    assert!(result.diagnostics.states.unwrap() <= 320);
}

#[test]
fn stiff_networks_take_the_dense_or_the_krylov_propagator() {
    for (birth, proven) in [(5.0, true), (100.0, false)] {
        let model = birth_death(birth, 1.0)
            .species("Z", 0)
            .reversible("flip", "X <-> Z", 1e7, 1e7)
            .reaction("decay", "Z ->", 1)
            .build()
            .unwrap();
        let result = solve(Fsp::new(&model).unwrap().tolerance(1e-6), &model, 1.0).unwrap();
        assert!(distance(&result.estimates[2].pmfs[0], |k| log_poisson(k, birth / 2.0 * -(-1.0_f64).exp_m1())) < 2e-6);
        assert_eq!(result.diagnostics.error_bound.is_some(), proven);
    }
}

#[test]
fn a_negative_propensity_is_refused_only_where_it_can_be_reached() {
    let capped =
        |rate| Model::builder().species("X", 0).reaction_with_propensity("grow", "-> X", rate).build().unwrap();
    let model = capped("2 - X");
    assert!(
        (solve(Fsp::new(&model).unwrap(), &model, 1.0).unwrap().estimates[2].species[0].mean
            + 2.0 * (-1.0_f64).exp_m1())
        .abs()
            < 1e-10
    );
    let model = capped("2.5 - X");
    let error = solve(Fsp::new(&model).unwrap(), &model, 1.0).unwrap_err();
    assert!(error.message().contains("`grow` is negative") && error.message().contains("X = 3"), "{error:?}");
}

#[test]
fn a_hopeless_run_is_refused_long_before_its_limit() {
    let wide = ["A", "B", "C"].iter().fold(birth_death(500.0, 1.0), |model, name| {
        model.species(name, 0).reversible(name, &format!("<-> {name}"), 500, 1)
    });
    let explosive = Model::builder().species("X", 10).reaction("r", "2 X -> 3 X", 1);
    for (model, cause) in [(wide, "states"), (explosive, "`X` passes")] {
        let model = model.build().unwrap();
        let error = solve(Fsp::new(&model).unwrap(), &model, 100.0).unwrap_err();
        assert!(error.kind() == ErrorKind::Limit && error.message().contains(cause), "{error:?}");
    }
}

#[test]
fn an_explosion_meets_a_limit() {
    let model = Model::builder().species("X", 10).reaction("r", "2 X -> 3 X", 1).build().unwrap();
    assert_eq!(
        solve(Fsp::new(&model).unwrap().max_states(20_000), &model, 100.0).unwrap_err().kind(),
        ErrorKind::Limit
    );
}

#[test]
fn squaring_keeps_the_slow_mode_of_a_very_stiff_network() {
    let model = Model::builder().species("A", 1).species("B", 0).reversible("flip", "A <-> B", 1e9, 1e9);
    let model = model.reaction("decay", "B ->", 2e-4).build().unwrap();
    let mean = solve(Fsp::new(&model).unwrap(), &model, 1e4).unwrap().estimates[2].species[1].mean;
    assert!((mean - 0.5 * (-1.0_f64).exp()).abs() < 1e-10, "{mean}");
    let model = birth_death(10.0, 1.0).build().unwrap();
    assert!((solve(Fsp::new(&model).unwrap(), &model, 1e18).unwrap().estimates[2].species[0].mean - 10.0).abs() < 1e-8);
}
