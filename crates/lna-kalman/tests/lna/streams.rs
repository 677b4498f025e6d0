use crn_model::{Filter, Model, Observe, Request};
use lna_kalman::{Linearisation, Lna};
use ssa::Experiment;

use crate::{assert_close, assert_same, birth_death, record, run, simulate};

#[test]
fn the_linearised_filter_reaches_the_steady_riccati_variance() {
    // 0 = -2 R + 200 - R² / ρ², with ρ = 2.
    let model = birth_death(100.0).observe("y", Observe::stream("X", "normal(2)")).build().unwrap();
    let data = &simulate(&model, &Experiment::until(3.0).every(2e-4))[0];
    let filter = Lna::new(&model).unwrap().linearisation(Linearisation::Path);
    let inference = filter.run(&model.parameters(), data, &Request::new()).unwrap();
    assert_close(inference.at(3.0).unwrap().species[0].sd.powi(2), 4.0 * (51.0_f64.sqrt() - 1.0), 1e-3);
    assert_close(inference.diagnostics.innovation_sd.unwrap(), 1.0, 0.03);
}

#[test]
fn the_extended_filter_takes_an_increment_as_a_snapshot() {
    let network =
        || Model::builder().species("X", 50.0).reaction("birth", "-> X", 100.0).reaction("pair", "2 X ->", 0.04);
    let stream = network().observe("y", Observe::stream("X", "normal(3)")).build().unwrap();
    let snapshot = network().observe("y", Observe::snapshot("0.25 * X", "normal(1.5)")).build().unwrap();
    let times = [0.0, 0.25, 0.5, 0.75];
    let (totals, increments) = (record(&stream, &times, &[7.0, 20.0, 31.0, 47.0]), [f64::NAN, 13.0, 11.0, 16.0]);
    let request = Request::new().smooth(true);
    let expected = run(&snapshot, &record(&snapshot, &times, &increments), &request);
    assert_same(&run(&stream, &totals, &request), &expected, 1e-9);
    let likelihood = Lna::new(&stream).unwrap().log_likelihood(&stream.parameters(), &[totals]).unwrap();
    assert_close(likelihood, expected.log_likelihood, 1e-7);
}

#[test]
fn an_increment_sees_the_inputs_that_held_meanwhile() {
    let builder = birth_death(10.0).input("u", &[(0.0, 1.0), (0.5, 3.0), (1.0, 50.0)]);
    let model = builder.observe("y", Observe::stream("u * X", "normal(u)")).build().unwrap();
    let data = record(&model, &[0.0, 1.0], &[0.0, 23.0]);
    let expected = -0.5 * ((std::f64::consts::TAU * 45.0).ln() + 9.0 / 45.0);
    assert_close(run(&model, &data, &Request::new()).log_likelihood, expected, 1e-9);
    assert_close(Lna::new(&model).unwrap().log_likelihood(&model.parameters(), &[data]).unwrap(), expected, 1e-9);
}

#[test]
fn the_choice_of_linearisation_reads_back_from_its_name() {
    for &choice in Linearisation::ALL {
        assert_eq!(choice.to_string().parse::<Linearisation>().unwrap(), choice);
    }
    assert!("paht".parse::<Linearisation>().unwrap_err().render().contains("`path`"));
}
