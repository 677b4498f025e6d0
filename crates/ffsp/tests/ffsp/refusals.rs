use crn_model::{Error, ErrorKind, Filter, Model, Observe, Record, Request};
use ffsp::Ffsp;

use crate::record;

fn refusal(filter: Ffsp, record: &Record) -> Error {
    filter.run(&filter.model().parameters(), record, &Request::new()).unwrap_err()
}

fn counted(equation: &str, rate: f64, noise: &str) -> Model {
    Model::builder()
        .species("X", 10)
        .reaction("r", equation, rate)
        .observe("y", Observe::snapshot("X", noise))
        .build()
        .unwrap()
}

#[test]
fn impossible_data_name_the_cell_the_time_and_the_cause() {
    for (equation, noise, value, hint) in
        [("X ->", "none", 11.0, "stray"), ("-> 2 X", "none", 13.0, "stray"), ("-> X", "poisson", 2.5, "whole")]
    {
        let model = counted(equation, 1.0, noise);
        let data = record(&model, &[1.0, 2.75], &[("y", &[10.0, value])]);
        let error = refusal(Ffsp::new(&model).unwrap(), &data);
        assert_eq!((error.is_zero_likelihood(), error.cell(), error.time()), (true, Some("c1"), Some(2.75)));
        assert!(error.help().unwrap().contains(hint), "{error:?}");
        assert!(
            Ffsp::new(&model).unwrap().log_likelihood(&model.parameters(), &[data]).unwrap_err().is_zero_likelihood()
        );
    }
}

#[test]
fn a_jump_whose_reaction_cannot_fire_is_impossible() {
    let model = Model::builder()
        .species("G", 0)
        .species("P", 0)
        .reaction("make", "G -> G + P", 1)
        .observe("P", Observe::events())
        .build()
        .unwrap();
    let error = refusal(Ffsp::new(&model).unwrap(), &record(&model, &[0.0, 1.0], &[("P", &[0.0, 1.0])]));
    assert!(error.is_zero_likelihood() && error.message().contains("`make`"), "{error:?}");
}

#[test]
fn limits_are_refused_with_advice() {
    let model = counted("X -> 2 X", 1.0, "normal(1)");
    let data = record(&model, &[50.0], &[("y", &[1.0])]);
    for filter in [Ffsp::new(&model).unwrap().max_states(2000), Ffsp::new(&model).unwrap().max_work(1e7)] {
        let error = refusal(filter, &data);
        assert!(error.kind() == ErrorKind::Limit && error.help().unwrap().contains("particle"), "{error:?}");
    }
}

#[test]
fn a_datum_beyond_the_range_of_doubles_is_refused_and_not_guessed() {
    let model = counted("-> X", 1.0, "normal(1)");
    let error = refusal(Ffsp::new(&model).unwrap(), &record(&model, &[1.0], &[("y", &[5000.0])]));
    assert!(error.kind() == ErrorKind::Numerical && error.message().contains("tail"), "{error:?}");
}

#[test]
fn a_certificate_that_cannot_be_had_says_why_and_how_far_it_reaches() {
    // The decay saturates, so it has no line below it that rises.
    let network = |law| {
        let model = Model::builder().species("M", 2).species("P", 0);
        let model = model.reversible_with_propensities("flow", "<-> M", "2", "9 * M / (8 + M)");
        model.reaction_with_propensity("make", "-> P", law).observe("P", Observe::events()).build().unwrap()
    };
    let counts: Vec<f64> = (0..400).map(f64::from).collect();
    for (law, cause) in [("sqrt(M)", "no bound exists"), ("1000 * M / (2000 + M)", "each row loosens")] {
        let model = network(law);
        let error = refusal(Ffsp::new(&model).unwrap().certify(true), &record(&model, &counts, &[("P", &counts)]));
        for part in ["no drift function was found, since no decay of `M`", cause, "up to time"] {
            assert!(error.message().contains(part), "{error:?}");
        }
    }
}

#[test]
fn windows_bad_options_and_cancelling_are_refused() {
    let window = Model::builder().species("X", 1).observe("y", Observe::window("X", "normal(1)")).build().unwrap();
    assert!(Ffsp::new(&window).unwrap_err().help().unwrap().contains("aggregated"));
    let model = counted("X ->", 1.0, "normal(1)");
    let (filter, data, request) =
        (Ffsp::new(&model).unwrap(), record(&model, &[1.0], &[("y", &[4.0])]), Request::new());
    assert_eq!(refusal(filter.clone().tolerance(f64::NAN), &data).kind(), ErrorKind::Usage);
    request.monitor.cancel();
    assert_eq!(filter.run(&model.parameters(), &data, &request).unwrap_err().kind(), ErrorKind::Cancelled);
}

/// After the dropped frame, the counts that the later rows call for are below the range of doubles and cannot come
/// back.
#[test]
fn an_outlier_in_a_process_that_cannot_recover_is_refused() {
    let model = Model::builder().species("X", 100).reaction("bleach", "X ->", 0.01);
    let model = model.observe("y", Observe::snapshot("X", "normal(2)")).build().unwrap();
    let times: Vec<f64> = (1..=10).map(f64::from).collect();
    let data = record(&model, &times, &[("y", &[99.0, 0.0, 97.0, 97.0, 97.0, 97.0, 97.0, 97.0, 97.0, 97.0])]);
    let error = refusal(Ffsp::new(&model).unwrap(), &data);
    assert!(error.kind() == ErrorKind::Numerical && error.help().unwrap().contains("outlier"), "{error:?}");
}
