//! Which species are exact, and what is refused.

use crn_model::{ErrorKind, Filter, Request, Solver};
use hybrid_filter::Hybrid;

use crate::{model, record};

const EXPRESSION: &str = "[species]\nOn = 1\nOff = 0\nM = 0\nP = 0\n[reactions]\nswitch = { equation = 'Off <-> On', rate = [1, 1] }\n\
    read = { equation = 'On -> On + M', rate = 1 }\nloss = { equation = 'M ->', rate = 0.5 }\n\
    make = { equation = 'M -> M + P', rate = 1e6 }\ndecay = { equation = 'P ->', rate = 1 }\n\
    [observations]\ny = { kind = 'snapshot', signal = 'P', noise = 'normal(1e4)' }\n";

#[test]
fn it_picks_the_scarce_species_and_says_why() {
    let model = model(EXPRESSION);
    let (hybrid, cell) = (Hybrid::new(&model).unwrap(), record(&model, 1.0, &[2e5, 7e5, 6e5, 3e5]));
    assert_eq!(hybrid.exact_species().unwrap(), ["On", "Off", "M"]);
    let run = |hybrid: &Hybrid| hybrid.run(&model.parameters(), &cell, &Request::new()).unwrap().diagnostics;
    let diagnostics = run(&hybrid);
    assert!(
        ["approximation", "`On` is at most 1", "`M` seldom passes"]
            .iter()
            .all(|words| diagnostics.notes[0].contains(words))
    );
    assert_eq!(diagnostics.warnings, [""; 0]);

    let promoter = hybrid.exact(&["On"]).unwrap();
    assert_eq!(promoter.exact_species().unwrap(), ["On", "Off"]);
    assert!(
        run(&promoter).warnings.iter().any(|warning| warning.contains("`M`") && warning.contains("--exact On,Off,M`"))
    );
}

#[test]
fn a_promoter_that_is_reset_stays_exact_as_a_whole() {
    for (set, exact) in [("On = 0, Off = 1", 2), ("On = 0", 2), ("Off = 'poisson(500)'", 1), ("Off = 'round(P)'", 1)] {
        let model = model(&format!("{EXPRESSION}[interventions]\nreset = {{ at = 1, set = {{ {set} }} }}"));
        let hybrid = Hybrid::new(&model).unwrap().exact(&["On"]).unwrap();
        assert_eq!(hybrid.exact_species().unwrap(), ["On", "Off"][..exact], "{set}");
    }
}

#[test]
fn too_many_states_and_what_it_cannot_honour_are_refused() {
    let plain = model(EXPRESSION);
    let all = Hybrid::unobserved(&plain).unwrap().max_states(60).exact(&["On", "M", "P"]).unwrap();
    let error = all.solve(&plain.parameters(), &Request::new().until(1e-4)).unwrap_err();
    assert!(error.kind() == ErrorKind::Limit && error.message().contains("60 states"), "{error}");

    let tied = model(&format!("{EXPRESSION}[interventions]\nreset = {{ at = 1, set = {{ M = 'poisson(P / 1e6)' }} }}"));
    assert!(Hybrid::new(&tied).unwrap().exact(&["M"]).unwrap_err().message().contains("`P`"));
    assert_eq!(Hybrid::new(&tied).unwrap().exact_species().unwrap(), ["On", "Off"]);
    let triggered = model(&format!("{EXPRESSION}[interventions]\nreset = {{ when = 'M > 3', set = {{ M = 0 }} }}"));
    assert_eq!(Hybrid::new(&triggered).unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn a_rate_that_starts_from_rest_is_followed_in_one_long_step() {
    use crn_model::{Model, Request, Solver};
    let model =
        Model::builder().species("M", 0).reaction("make", "-> M", "20 * (1 - cos(t))").reaction("end", "M ->", 1);
    let model = model.build().unwrap();
    let solver = hybrid_filter::Hybrid::unobserved(&model).unwrap();
    let found = solver.solve(&model.parameters(), &Request::new().until(3.0)).unwrap().estimates[1].species[0].mean;
    let exact = 20.0 - 10.0 * (3f64.cos() + 3f64.sin() + (-3f64).exp());
    assert!((found - exact).abs() < 1e-3, "{found} for {exact}");
}

#[test]
fn a_count_that_falls_silent_between_bursts_draws_a_warning() {
    use crn_model::{Filter, Model, Observe, Record, Request};
    let model = Model::builder().species("Off", 1).species("On", 0).species("X", 0);
    let model = model.reversible("switch", "Off <-> On", 0.4, 0.5).reaction("make", "On -> On + X", 30);
    let model = model.observe("y", Observe::count(&["make"], "binomial(0.5)")).build().unwrap();
    for (counts, warns) in [([0.0, 12.0, 0.0, 0.0, 14.0], true), ([9.0, 12.0, 16.0, 7.0, 14.0], false)] {
        let record = Record::from_columns(&model, "1", &[1.0, 2.0, 3.0, 4.0, 5.0], &[("y", &counts)]).unwrap();
        let run = hybrid_filter::Hybrid::new(&model).unwrap().run(&model.parameters(), &record, &Request::new());
        assert_eq!(run.unwrap().diagnostics.warnings.iter().any(|text| text.contains("often 0")), warns);
    }
}
