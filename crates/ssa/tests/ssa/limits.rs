//! Models and requests that must be refused.

use crn_model::{Error, ErrorKind, Monitor, Request, Solver};
use ssa::{Experiment, Simulator};

use crate::models::*;

/// The errors of a single path and of an ensemble in lanes.
fn errors(text: &str) -> [Error; 2] {
    let model = model(text);
    [1, 200].map(|runs| {
        let simulator = Simulator::new(&model).unwrap().runs(runs).max_events(20_000);
        simulator.solve(&model.parameters(), &Request::new().until(100.0)).unwrap_err()
    })
}

#[track_caller]
fn assert_refused(text: &str, kind: ErrorKind, words: &[&str]) {
    for error in errors(text) {
        assert_eq!(error.kind(), kind, "{error}");
        assert!(words.iter().all(|word| error.render().contains(word)), "{}", error.render());
        assert!(error.time().is_some_and(|time| (0.0..=100.0).contains(&time)));
    }
}

#[test]
fn an_invalid_propensity_names_the_reaction_and_the_state() {
    let grow = |law: &str| format!("species.X = 0\nreactions.grow = {{ equation = \"-> X\", propensity = \"{law}\" }}");
    assert_refused(&grow("2.5 - X"), ErrorKind::Model, &["`grow`", "negative", "X = 3"]);
    assert_refused(&grow("1 / (2 - X)"), ErrorKind::Model, &["`grow`", "not finite", "X = 2"]);
    assert_refused(&grow("min(1, sqrt(1.5 - X))"), ErrorKind::Model, &["`grow`", "not finite", "X = 2"]);
}

#[test]
fn a_negative_rate_is_an_error_only_where_its_reaction_could_fire() {
    let text = |count: u32| {
        format!("species.X = {count}\nparameters.k = -1\nreactions.pair = {{ equation = \"2 X ->\", rate = \"k\" }}")
    };
    assert_refused(&text(2), ErrorKind::Model, &["`pair`", "negative", "X = 2"]);
    let lone = model(&text(1));
    assert!(Simulator::new(&lone).unwrap().solve(&lone.parameters(), &Request::new().until(1.0)).is_ok());
}

#[test]
fn a_law_that_vanishes_at_a_power_stops_there() {
    for law in ["8 - 2^X", "(3 - X) * (0 - X - 1) * (X - 4)", "2 - (X + 1)^0.5"] {
        let model =
            model(&format!("species.X = 0\nreactions.grow = {{ equation = \"-> X\", propensity = \"{law}\" }}"));
        let inference =
            Simulator::new(&model).unwrap().runs(100).solve(&model.parameters(), &Request::new().until(1e30));
        assert_eq!(inference.unwrap().estimates[1].species[0], crn_model::Marginal::exact(3.0));
    }
}

#[test]
fn an_explosion_stops_at_the_limit() {
    let text = "species.X = 10\nreactions.boom = { equation = \"2 X -> 3 X\", rate = 1 }";
    assert_refused(text, ErrorKind::Limit, &["20000 events", "explode"]);
}

#[test]
fn overflow_stops_at_the_limit() {
    let text = "species.X = 8999999999999990\nreactions.grow = { equation = \"-> X\", rate = 1 }";
    assert_refused(text, ErrorKind::Limit, &["count", "9e15"]);
    let text = "species.X = 0\nreactions.a = { equation = \"-> X\", rate = 1e308 }\nreactions.b = { equation = \"-> X\", rate = 1e308 }";
    assert_refused(text, ErrorKind::Limit, &["overflows"]);
}

#[test]
fn the_error_does_not_depend_on_the_threads() {
    let model = model("species.X = 0\nreactions.grow = { equation = \"-> X\", propensity = \"min(1, 9.5 - X)\" }");
    let simulator = Simulator::new(&model).unwrap().runs(50_000);
    let [one, four] = [1, 4].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| simulator.solve(&model.parameters(), &Request::new().until(2.5)).unwrap_err())
    });
    assert_eq!((one.kind(), &one), (ErrorKind::Model, &four));
}

#[test]
fn a_cancelled_run_stops() {
    let (model, monitor) = (model(SIR), Monitor::new());
    let (simulator, request) = (Simulator::new(&model).unwrap(), Request::new().until(1.0).monitor(monitor.clone()));
    simulator.solve(&model.parameters(), &request).unwrap();
    assert_eq!(monitor.done(), 10_000);
    monitor.cancel();
    assert_eq!(simulator.solve(&model.parameters(), &request).unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn senseless_options_are_refused() {
    let model = model(SIR);
    let (simulator, parameters, request) =
        (Simulator::new(&model).unwrap(), model.parameters(), Request::new().until(1.0));
    assert_eq!(simulator.clone().runs(0).solve(&parameters, &request).unwrap_err().kind(), ErrorKind::Usage);
    assert_eq!(
        simulator.clone().runs(usize::MAX).ensemble(&parameters, &request).unwrap_err().kind(),
        ErrorKind::Limit
    );
    assert_eq!(simulator.clone().burn_in(-1.0).stationary(&parameters, &request).unwrap_err().kind(), ErrorKind::Usage);
    let foreign = [crn_model::Symbol::Species(7).into()];
    assert_eq!(
        simulator.ensemble_with_integrals(&parameters, &request, &foreign).unwrap_err().kind(),
        ErrorKind::Usage
    );
    let one = Experiment::until(1.0);
    for experiment in
        [Experiment::until(0.0), Experiment::until(f64::NAN), one.clone().cells(0), one.clone().every(0.0)]
    {
        assert_eq!(simulator.simulate(&parameters, &experiment).unwrap_err().kind(), ErrorKind::Usage);
    }
    assert_eq!(simulator.simulate(&parameters, &one.cells(usize::MAX)).unwrap_err().kind(), ErrorKind::Limit);
}
