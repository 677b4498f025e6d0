//! Certificates by a drift function. `cargo xtask bounds` holds them to the true error where that shows.

use crn_model::{Filter, Model, Record, Request};
use ffsp::Ffsp;
use ssa::{Experiment, Simulator};

use crate::{assert_close, run};

const GENE: &str = r#"
switch = { equation = "Off <-> On", rate = [0.5, 0.5] }
make = { equation = "On -> On + M", rate = 6 }
decay = { equation = "M ->", rate = 1 }"#;

fn model(species: &str, reactions: &str, observations: &str) -> Model {
    let species = species.replace("; ", "\n");
    Model::from_toml(&format!("[species]\n{species}\n[reactions]\n{reactions}\n[observations]\n{observations}"))
        .unwrap()
}

fn simulate(model: &Model, experiment: &Experiment) -> Record {
    Simulator::new(model).unwrap().simulate(&model.parameters(), experiment).unwrap().remove(0).record
}

fn certifies(model: &Model, experiment: &Experiment, request: &Request) {
    let record = simulate(model, experiment);
    let plain = run(model, &record, request);
    assert!(plain.diagnostics.error_bound.is_none_or(|bound| bound > 1.0), "the plain bound would do");
    let proven = Ffsp::new(model).unwrap().certify(true).run(&model.parameters(), &record, request).unwrap();
    assert_close(proven.log_likelihood, plain.log_likelihood, 1e-10);
    for (got, want) in proven.estimates.iter().zip(&plain.estimates) {
        assert!(got.error_bound.unwrap() <= proven.diagnostics.error_bound.unwrap().min(1e-9));
        assert_close(got.species[0].mean, want.species[0].mean, 1e-7);
    }
}

#[test]
fn mass_action_events_behind_a_promoter_are_certified_for_the_smoother_and_a_forecast() {
    let reactions = format!("{GENE}\ntranslate = {{ equation = \"M -> M + P\", rate = 2 }}");
    let species = "M = \"poisson(3)\"; On = \"bernoulli(0.5)\"; Off = \"1 - On\"; P = 0";
    let model = model(species, &reactions, "P = { kind = \"events\" }");
    certifies(&model, &Experiment::until(100.0), &Request::new().smooth(true).until(101.0));
}

#[test]
fn an_observed_reaction_that_uses_up_the_hidden_species_is_certified() {
    let reactions = "make = { equation = \"-> M\", rate = 5 }\nexport = { equation = \"M -> P\", rate = 1 }";
    certifies(
        &model("M = 5; P = 0", reactions, "P = { kind = \"events\" }"),
        &Experiment::until(100.0),
        &Request::new(),
    );
}

#[test]
fn counts_of_a_species_with_a_quadratic_decay_are_certified() {
    let reactions =
        "grow = { equation = \"-> X\", propensity = \"1 + X\" }\ncrowd = { equation = \"2 X -> X\", rate = 0.2 }";
    let model = model("X = 10", reactions, "y = { kind = \"snapshot\", signal = \"X\", noise = \"poisson\" }");
    certifies(&model, &Experiment::until(1500.0).every(1.0), &Request::new());
}

#[test]
fn two_hidden_species_are_certified() {
    let reactions = r#"flow = { equation = "<-> M", rate = [1, 1] }
        translate = { equation = "M -> M + P", rate = 2 }
        degrade = { equation = "P ->", rate = 1 }"#;
    let model = model("M = 1; P = 2", reactions, "y = { kind = \"snapshot\", signal = \"P\", noise = \"normal(1)\" }");
    certifies(&model, &Experiment::until(300.0).every(1.0), &Request::new());
}

#[test]
fn a_finite_network_is_certified_over_any_length() {
    let reactions = "bind = { equation = \"A <-> B\", rate = [1, 1] }";
    let model = model("A = 12; B = 0", reactions, "z = { kind = \"stream\", signal = \"B\", noise = \"normal(0.5)\" }");
    certifies(&model, &Experiment::until(500.0).every(0.25), &Request::new());
}
