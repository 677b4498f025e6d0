//! Errors and warnings say what to do.

use crn_model::{Error, ErrorKind, Filter, Request};
use particle_filter::{ParticleFilter, Trigger};

use crate::cases::*;

fn refusal(case: &Case, filter: ParticleFilter) -> Error {
    filter.run(&case.model.parameters(), &case.record, &Request::new()).unwrap_err()
}

#[track_caller]
fn assert_dies(case: &Case, particles: usize, advice: &str) {
    let error = refusal(case, case.filter(particles));
    assert!(error.is_zero_likelihood() && error.help().unwrap().starts_with(advice), "{}", error.render());
    assert_eq!((error.cell(), error.time()), (Some("c7"), Some(2.75)));
}

fn births(rate: f64, noise: &str, value: f64) -> Case {
    let text = format!(
        "species.X = 0\nreactions.birth = {{ equation = \"-> X\", rate = {rate} }}\n\
         observations.y = {{ kind = \"snapshot\", signal = \"X\", noise = \"{noise}\" }}"
    );
    Case::given(&text, &[2.75], &[("y", &[value])])
}

#[test]
fn the_death_of_all_particles_says_what_to_blame() {
    assert_dies(&births(1.0, "none", 40.0), 10_000, "doubt the model");
    assert_dies(&births(1.0, "none", 2.5), 10_000, "doubt the model");
    assert_dies(&births(1.0, "poisson", 2.5), 10, "doubt the model");
    assert_dies(&births(1.0, "none", 9.0), 10, "add particles");
    assert_dies(&births(1e4, "none", 27_890.0), 20, "add particles");

    let text = r#"
        species.X = 9
        reactions.decay = { equation = "X ->", rate = 1 }
        observations.y = { kind = "window", signal = "X", noise = "none" }
    "#;
    assert_dies(&Case::given(text, &[2.75], &[("y", &[8.5])]), 1000, "doubt the model: a `window`");

    let text = r#"
        species = { G = "bernoulli(1e-9)", Y = 0 }
        reactions.make = { equation = "G -> G + Y", rate = 1 }
        observations.Y.kind = "events"
    "#;
    let case = Case::given(text, &[0.0, 2.75], &[("Y", &[0.0, 1.0])]);
    assert_dies(&case, 10_000, "doubt the model");
    assert_dies(&case, 20, "add particles");
    assert!(refusal(&case, case.filter(20)).message().contains("`make`"));
}

#[test]
fn an_outlier_gets_a_warning_and_a_finite_likelihood() {
    let case = births(1.0, "normal(0.1)", 500.0);
    let inference = case.run(&case.filter(1000), &Request::new());
    assert!(inference.log_likelihood.is_finite() && inference.diagnostics.min_ess.unwrap() < 20.0);
    assert!(inference.diagnostics.warnings[0].contains("effective sample size"));
}

#[test]
fn a_steady_pull_into_the_tail_gets_a_warning_and_a_long_record_does_not() {
    let text = r#"
        species.X = "poisson(10)"
        reactions.flow = { equation = "<-> X", rate = [1, 0.1] }
        observations.y = { kind = "snapshot", signal = "X", noise = "normal(20)" }
    "#;
    let times: Vec<f64> = (1..=60).map(|row| 0.1 * f64::from(row)).collect();
    let pulled = Case::given(text, &times, &[("y", &[60.0; 60])]);
    let fitting = Case::simulated(text, ssa::Experiment::until(300.0).every(0.5));
    let long = Case::simulated(SWITCH, ssa::Experiment::until(100.0));
    for seed in 0..4 {
        let warns = |case: &Case, particles| {
            let warnings = case.run(&case.filter(particles), &Request::new().seed(seed)).diagnostics.warnings;
            warnings.iter().any(|warning| warning.contains("may lag"))
        };
        assert_eq!([warns(&pulled, 10_000), warns(&fitting, 1000), warns(&long, 2000)], [true, false, false]);
    }
}

#[test]
fn a_dead_particle_raises_no_error() {
    // The particles with G = 0 die at the jump, and only they would find the propensity of `odd` negative after it.
    let text = r#"
        species = { G = "bernoulli(0.9)", Y = 0, Z = 0 }
        reactions.make = { equation = "G -> G + Y", rate = 1 }
        reactions.odd = { equation = "-> Z", propensity = "(G - 0.5) * Y" }
        observations.Y.kind = "events"
        observations.z = { kind = "snapshot", signal = "Z", noise = "normal(2 * G - 1)" }
    "#;
    let case = Case::given(text, &[0.0, 1.0, 2.0], &[("Y", &[0.0, 1.0, 1.0]), ("z", &[f64::NAN, f64::NAN, 0.5])]);
    let inference = case.run(&case.filter(1000).resample_when(Trigger::Never), &Request::new());
    assert_eq!(inference.estimates[2].species[0], crn_model::Marginal::exact(1.0));
}

#[test]
fn faults_of_the_model_name_their_place() {
    let case = births(1.0, "normal(2 - X)", 1.0);
    let error = refusal(&case, case.filter(1000));
    assert!(
        error.kind() == ErrorKind::Model && error.message().contains("`y`") && error.time() == Some(2.75),
        "{error}"
    );

    let case = births(1e6, "poisson", 1.0);
    let error = refusal(&case, case.filter(100).max_events(5000));
    assert!(error.kind() == ErrorKind::Limit && error.message().contains("5000 events") && error.cell() == Some("c7"));

    let text = r#"
        species.Y = 0
        parameters.k = 1
        reactions.make = { equation = "-> Y", rate = "k" }
        observations.Y.kind = "events"
        priors.k = "normal(1, 1)"
    "#;
    let case = Case::given(text, &[0.0, 1.0], &[("Y", &[0.0, 1.0])]);
    let error = refusal(&case, case.filter(1000).learn_parameters(true));
    assert!(error.message().contains("negative") && error.help().unwrap().contains("drew k = -"), "{}", error.render());
}

#[test]
fn senseless_options_are_refused() {
    let case = births(1.0, "poisson", 1.0);
    for filter in
        [case.filter(0), case.filter(usize::MAX), case.filter(9).resample_when(Trigger::EffectiveSize(f64::NAN))]
    {
        assert_eq!(refusal(&case, filter).kind(), ErrorKind::Usage);
    }
    assert!(refusal(&case, case.filter(9).learn_parameters(true)).message().contains("prior"));
}

fn is_surprised(case: &Case, seed: u64) -> bool {
    let diagnostics = case.run(&case.filter(500), &Request::new().seed(seed)).diagnostics;
    let warns = diagnostics.warnings.iter().any(|warning| warning.contains("rare event"));
    assert!(!warns || diagnostics.log_likelihood_se.is_none_or(|se| se >= 0.01));
    warns
}

#[test]
fn a_lost_rare_switch_gets_a_warning_whatever_shows_it() {
    let observations = [
        r#"y = { kind = "window", signal = "30 * On", noise = "normal(20)" }"#,
        r#"y = { kind = "snapshot", signal = "6 - 5 * On", noise = "poisson" }"#,
        r#"y = { kind = "snapshot", signal = "0", noise = "laplace(1 + 9 * On)" }"#,
        r#"y = { kind = "stream", signal = "2 * On", noise = "normal(1)" }"#,
        r#"Y.kind = "events""#,
    ];
    for (observation, emission) in observations.iter().flat_map(|o| [(o, "1 + 4 * On"), (o, "5 - 4.9 * On")]) {
        let text = format!(
            "species = {{ Off = 1, On = 0, Y = 0 }}\nparameters.k = 1e-9\nobservations.{observation}\n\
             reactions.switch = {{ equation = \"Off -> On\", rate = \"k\" }}\n\
             reactions.emit = {{ equation = \"-> Y\", propensity = \"{emission}\" }}"
        );
        let experiment = || ssa::Experiment::until(40.0).every(1.0);
        let (staying, switched) =
            (Case::simulated(&text, experiment()), Case::simulated(&text.replace("1e-9", "0.5"), experiment()));
        assert!(!is_surprised(&staying, 1), "{observation}");
        assert!(is_surprised(&Case { record: switched.record, ..staying }, 1), "{observation} {emission}");
    }
}

#[test]
fn data_from_the_model_are_no_surprise() {
    let long = Case::simulated(SWITCH, ssa::Experiment::until(200.0));
    let counts = telegraph(r#"y = { kind = "snapshot", signal = "M", noise = "none" }"#);
    for case in [long, counts, snapshots(), mixed()] {
        assert!((0..3).all(|seed| !is_surprised(&case, seed)));
    }
}

#[test]
fn particles_that_cannot_fit_in_memory_are_refused_at_once() {
    let species: String = (0..5000).map(|i| format!("species.X{i} = 0\n")).collect();
    let text = species + r#"observations.y = { kind = "snapshot", signal = "X0", noise = "normal(1)" }"#;
    let case = Case::given(&text, &[1.0], &[("y", &[0.0])]);
    let error = refusal(&case, case.filter(1_000_000_000));
    assert!(error.kind() == ErrorKind::Limit && error.message().contains("GB of memory, and the limit"), "{error}");
}
