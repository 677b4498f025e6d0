//! Initial distributions and the stationary start.

use cme_fsp::Fsp;
use crn_model::{ErrorKind, JointPmf, Model, Request, Solver};
use ssa::Simulator;

use crate::models::*;

fn check_stationary(model: &Model, runs: usize) {
    let request = Request::new().pmf(true);
    let want = Fsp::new(model).unwrap().stationary(&model.parameters(), &request).unwrap();
    let simulator = Simulator::new(model).unwrap().runs(runs);
    for (simulator, source) in [(simulator.clone(), "master equation"), (simulator.always_burn_in(), "burn-in")] {
        let got = simulator.stationary(&model.parameters(), &request).unwrap();
        assert!(
            got.diagnostics.notes[0].contains(source) && got.diagnostics.warnings.is_empty(),
            "{:?}",
            got.diagnostics
        );
        for (got, want) in got.estimates[0].pmfs.iter().zip(&want.estimates[0].pmfs) {
            assert_same_law(got, want, runs);
        }
    }
}

/// Self-activating genes. A birth-and-death chain has its stationary distribution in closed form, by detailed balance.
#[test]
fn random_bistable_networks_are_drawn_right_or_get_a_warning() {
    let (mut stream, mut warned) = (ssa::engine::Stream::new(14), 0);
    for case in 0..6 {
        let (basal, v) = (8.0 + 4.0 * stream.uniform(), 160.0 + 20.0 * stream.uniform());
        let k = v * (0.39 + 0.04 * stream.uniform());
        let model = model(&format!(
            "species.X = {}\nreactions.lose = {{ equation = \"X ->\", rate = 1 }}\n\
             reactions.make = {{ equation = \"-> X\", propensity = \"{basal} + {v} * X^6 / ({k}^6 + X^6)\" }}",
            [10, 180][case % 2]
        ));
        let mut weights = vec![1.0];
        for x in (0..400).map(f64::from) {
            weights.push(weights[weights.len() - 1] * (basal + v / (1.0 + (k / x).powi(6))) / (x + 1.0));
        }
        let (simulator, request) = (Simulator::new(&model).unwrap().runs(4000), Request::new().pmf(true));
        let exact = simulator.stationary(&model.parameters(), &request).unwrap();
        assert_same_law(&exact.estimates[0].pmfs[0], &crn_model::Pmf::new(0, &weights), 4000);
        if case < 2 {
            let burnt = simulator.always_burn_in().stationary(&model.parameters(), &request).unwrap();
            warned += usize::from(burnt.diagnostics.warnings[0].contains("several modes"));
        }
    }
    assert_eq!(warned, 2);
}

#[test]
fn a_species_may_depend_on_those_above_it() {
    let model = model("species = { N = \"poisson(6)\", A = \"binomial(N, 0.25)\", B = \"N - A\" }");
    let inference = Simulator::new(&model).unwrap().solve(&model.parameters(), &Request::new().pmf(true)).unwrap();
    for (pmf, mean) in inference.estimates[0].pmfs.iter().zip([6.0, 1.5, 4.5]) {
        assert_same_law(pmf, &poisson(mean), 10_000);
    }
}

#[test]
fn the_burn_in_forgets_a_distant_start() {
    let model = model(
        "initial = \"stationary\"\nspecies.X = 3000\nreactions.r = { equation = \"<-> X\", rate = [0.008, 0.002] }",
    );
    let inference = Simulator::new(&model)
        .unwrap()
        .always_burn_in()
        .runs(5000)
        .solve(&model.parameters(), &Request::new().pmf(true));
    assert_same_law(&inference.unwrap().estimates[0].pmfs[0], &poisson(4.0), 5000);
}

#[test]
fn the_burn_in_waits_for_a_slow_switch() {
    let text = r#"
        species = { Off = 1, On = 0, M = 0 }
        reactions.switch = { equation = "Off <-> On", rate = [0.004, 0.006] }
        reactions.make = { equation = "-> M", propensity = "1 + 4 * On" }
        reactions.lose = { equation = "M ->", rate = 1 }
    "#;
    check_stationary(&model(text), 2000);
}

#[test]
fn the_burn_in_keeps_random_conserved_totals() {
    let model =
        model("species = { A = \"poisson(9)\", B = 0 }\nreactions.flip = { equation = \"A <-> B\", rate = [2, 1] }");
    check_stationary(&model, 10_000);
    check_stationary(&crate::models::model(GENERAL), 10_000);
}

#[test]
fn a_network_with_no_stationary_law_is_refused() {
    for reactions in ["equation = \"-> X\", rate = 1", "equation = \"<-> X\", propensity = [1, 1]"] {
        let model = model(&format!("species.X = 0\nreactions.r = {{ {reactions} }}"));
        let simulator = Simulator::new(&model).unwrap().max_events(20_000);
        let error = simulator.stationary(&model.parameters(), &Request::new()).unwrap_err();
        assert!(error.kind() == ErrorKind::Limit && error.message().contains("`X` had not settled"), "{error}");
    }
}

#[test]
fn a_supplied_law_replaces_the_start() {
    let model = model("species.X = 0");
    let supplying = |states: &[(&[i64], f64)]| {
        let mut law = JointPmf::default();
        states.iter().for_each(|&(state, p)| law.push(state, p));
        Simulator::new(&model)
            .unwrap()
            .initial_law(move |_, _| Ok(law.clone()))
            .solve(&model.parameters(), &Request::new().pmf(true))
    };
    let inference = supplying(&[(&[7], 0.25), (&[8], 0.0), (&[9], 0.75)]).unwrap();
    assert_same_law(&inference.estimates[0].pmfs[0], &crn_model::Pmf::new(7, &[1.0, 0.0, 3.0]), 10_000);
    for bad in [&[][..], &[(&[-1][..], 1.0)], &[(&[1, 2], 1.0)], &[(&[1], f64::NAN)]] {
        assert_eq!(supplying(bad).unwrap_err().kind(), ErrorKind::Usage);
    }
}
