use crn_model::{Filter, Model, Observe, Record, Request};
use ffsp::Ffsp;

use crate::{assert_close, record, run};

#[test]
fn a_likelihood_holds_no_states_for_species_that_no_observation_depends_on() {
    let core = Model::builder().species("X", "poisson(9)").reaction("make", "-> X", 9);
    let observed =
        core.observe("y", Observe::snapshot("X", "normal(2)")).observe("n", Observe::count(&["end"], "poisson"));
    let plain = observed.clone().reaction("end", "X ->", 1).build().unwrap();
    let chain = observed.species("R", "poisson(40)").species("S", 0).reaction("end", "X -> R", 1);
    let chain = chain
        .reaction_with_propensity("pass", "R -> S", "R / (R - 0.5)")
        .reaction("lose", "S ->", 0.1)
        .build()
        .unwrap();
    let data = |model: &Model| record(model, &[1.0, 2.0, 3.0], &[("y", &[8.0, 12.0, 7.0]), ("n", &[9.0, 6.0, 11.0])]);
    let got = Ffsp::new(&chain).unwrap().max_states(8000).log_likelihood(&chain.parameters(), &[data(&chain)]);
    assert_close(got.unwrap(), run(&plain, &data(&plain), &Request::new()).log_likelihood, 1e-9);
}

#[test]
fn a_species_that_acts_on_the_observed_one_through_others_stays() {
    let model = Model::builder().species("A", 3).species("B", 0).species("X", 0).species("Waste", 0);
    let model = model.reaction("b", "A -> B + Waste", 1).reaction("x", "B -> B + X", 2);
    let model = model.observe("y", Observe::snapshot("X", "normal(1)")).build().unwrap();
    let data = record(&model, &[1.0, 2.0], &[("y", &[2.0, 6.0])]);
    let want = run(&model, &data, &Request::new()).log_likelihood;
    assert_close(Ffsp::new(&model).unwrap().log_likelihood(&model.parameters(), &[data]).unwrap(), want, 1e-9);
}

#[test]
fn an_unread_species_that_conservation_fixes_does_not_make_the_likelihood_dearer() {
    let model = Model::from_toml(
        "species = { S = 37, I = 3, R = 0 }\n[reactions]\ninfect = { equation = 'S + I -> 2 I', rate = 0.015 }\n\
         recover = { equation = 'I -> R', rate = 0.25 }\n\
         [observations]\ny = { kind = 'count', reactions = ['infect'], noise = 'binomial(0.7)' }",
    )
    .unwrap();
    let times = Vec::from_iter((1..=22).map(f64::from));
    let cases = Vec::from_iter(times.iter().map(|&time| if time < 12.0 { 2.0 } else { 0.0 }));
    let (record, filter) =
        (Record::from_columns(&model, "c", &times, &[("y", &cases)]).unwrap(), Ffsp::new(&model).unwrap());
    filter.run(&model.parameters(), &record, &Request::new()).unwrap();
    let whole = filter.take_work().updates;
    filter.log_likelihood(&model.parameters(), &[record]).unwrap();
    let alone = filter.take_work().updates;
    assert!(alone <= 1.05 * whole, "{alone} against {whole}");
}
