//! Leaps against the closed forms of their own scheme.

use crn_model::{ErrorKind, Inference, Request, Solver};
use ssa::{Experiment, Simulator, StepSize};

use crate::models::*;

const RUNS: usize = 40_000;

const BIRTH_DEATH: &str = r#"
    species.X = 10
    reactions.divide = { equation = "X -> 2 X", rate = "food" }
    reactions.die = { equation = "X ->", rate = 0.8 }
"#;

fn solve(text: &str, step: impl Into<StepSize>, request: Request) -> Inference {
    let model = model(text);
    Simulator::new(&model).unwrap().runs(RUNS).step(step).solve(&model.parameters(), &request.pmf(true)).unwrap()
}

#[track_caller]
fn assert_at(inference: &Inference, time: f64, species: usize, mean: f64) -> f64 {
    let got = inference.at(time).unwrap().species[species];
    assert!((got.mean - mean).abs() <= 4.0 * got.sd / (RUNS as f64).sqrt() + 1e-9, "{got:?} for {mean} at {time}");
    got.sd
}

#[test]
fn competing_exits_share_one_binomial_and_arrivals_wait_for_the_next_leap() {
    let text = r#"
        species = { X = "poisson(100)", A = 0, B = 0, C = 0, D = 0 }
        reactions.a = { equation = "X -> A", rate = 1.2 }
        reactions.b = { equation = "X -> B", rate = 0.5 }
        reactions.d = { equation = "X -> D", rate = 0.3 }
        reactions.c = { equation = "A -> C", rate = 3 }
    "#;
    let (estimate, left) =
        (solve(text, 0.5, Request::new().until(0.5)).estimates.remove(1), 100.0 * (1.0 - (-1f64).exp()));
    for (species, mean) in [(0, 100.0 - left), (1, 0.6 * left), (2, 0.25 * left), (4, 0.15 * left)] {
        assert_same_law(&estimate.pmfs[species], &poisson(mean), RUNS);
    }
    assert_eq!(estimate.species[3].mean, 0.0);
}

#[test]
fn outputs_cut_no_leap_and_inputs_do() {
    let growth = |food: f64, h: f64| food * h + (-0.8 * h).exp();
    let steady = solve(&format!("{BIRTH_DEATH}parameters.food = 1.2"), 0.5, Request::new().until(1.5).every(0.1));
    for (time, leaps) in [(0.4, 0), (0.5, 1), (0.9, 1), (1.0, 2), (1.5, 3)] {
        assert_at(&steady, time, 0, 10.0 * growth(1.2, 0.5).powi(leaps));
    }
    assert_eq!(steady.diagnostics.step, Some(0.5));
    let fed = solve(
        &format!("{BIRTH_DEATH}inputs.food = {{ times = [0, 0.55], values = [1.2, 0.2] }}"),
        0.5,
        Request::new().until(1.55),
    );
    assert_at(&fed, 1.55, 0, 10.0 * (growth(1.2, 0.275) * growth(0.2, 0.5)).powi(2));
}

#[test]
fn rates_are_taken_at_the_start_of_a_leap() {
    let text = "species.X = 0\nreactions.r = { equation = \"-> X\", rate = \"10 * t + 100 * (t > 0.25) + 30 * floor(10 * t)\" }";
    let mean = (0..8).map(|k| 0.1 * (f64::from(k) * 31.0 + if k > 2 { 100.0 } else { 0.0 })).sum();
    assert_same_law(&solve(text, 0.1, Request::new().until(0.8)).estimates[1].pmfs[0], &poisson(mean), RUNS);
}

#[test]
fn gamma_noise_adds_its_variance_and_needs_leaps() {
    let text = r#"
        species = { X = 0, Y = 100 }
        reactions.arrive = { equation = "-> X", rate = 40, noise = "gamma(0.3)" }
        reactions.leave = { equation = "Y ->", rate = 0.6, noise = "gamma(0.9)" }
    "#;
    let inference = solve(text, 0.5, Request::new().until(1.0));
    assert!((assert_at(&inference, 1.0, 0, 40.0) / (40.0f64 + 144.0).sqrt() - 1.0).abs() < 0.02);
    assert_at(&inference, 1.0, 1, 100.0 * (1.0f64 + 0.6 * 0.81).powf(-1.0 / 0.81));
    let model = model(text);
    let error = Simulator::new(&model).unwrap().solve(&model.parameters(), &Request::new().until(1.0)).unwrap_err();
    assert!(error.kind() == ErrorKind::Unsupported && error.help().unwrap().contains("--step"));
}

#[test]
fn no_count_goes_below_zero_however_long_the_leap() {
    let text = r#"
        species = { A = 30, B = 20, AB = 0, M = 7, MM = 0, X = 3 }
        reactions.bind = { equation = "A + B -> AB", rate = 10 }
        reactions.pair = { equation = "2 M -> MM", rate = 10 }
        reactions.drain = { equation = "X ->", propensity = 50 }
    "#;
    let inference = solve(text, 100.0, Request::new().until(200.0));
    for (species, count) in [10.0, 0.0, 20.0, 1.0, 3.0, 0.0].into_iter().enumerate() {
        assert_eq!(assert_at(&inference, 200.0, species, count), 0.0);
    }
}

#[test]
fn leaps_take_bursts_stages_and_triggers() {
    let text = r#"
        species = { X = 0, E = 50, I = 0, Alarm = 0 }
        reactions.burst = { equation = "-> n X", rate = 4, draw = { n = "geometric(2)" } }
        reactions.wait = { equation = "E -> I", rate = 1, stages = 2 }
        interventions.alarm = { when = "I > 0", set = { Alarm = "Alarm + 1" } }
    "#;
    let inference = solve(text, 0.5, Request::new().until(1.0));
    assert!((assert_at(&inference, 1.0, 0, 8.0) / 40f64.sqrt() - 1.0).abs() < 0.03);
    assert_at(&inference, 1.0, 2, 50.0 * (1.0 - (-1f64).exp()).powi(2));
    assert_at(&inference, 1.0, 3, 1.0);
}

#[test]
fn an_automatic_step_comes_near_the_exact_process() {
    let inference = solve(&format!("{BIRTH_DEATH}parameters.food = 1.2"), StepSize::Auto, Request::new().until(2.0));
    let (got, step) = (inference.estimates[1].species[0], inference.diagnostics.step.unwrap());
    assert!(
        (got.mean / 22.2554 - 1.0).abs() < 0.03 && (got.sd / 11.678 - 1.0).abs() < 0.04 && step > 1e-3,
        "{got:?} {step}"
    );
}

#[test]
fn a_path_lists_each_leap_and_senseless_steps_are_refused() {
    let model =
        model("species.X = 0\nreactions.r = { equation = \"-> X\", rate = 1e6 }\nobservations.X.kind = \"events\"");
    let (simulator, parameters) = (|step: f64| Simulator::new(&model).unwrap().step(step), model.parameters());
    assert_eq!(
        simulator(0.25).path(&parameters, &Request::new().until(1.0)).unwrap().times(),
        [0.0, 0.25, 0.5, 0.75, 1.0]
    );
    assert!(simulator(0.25).simulate(&parameters, &Experiment::until(1.0)).unwrap_err().message().contains("`events`"));
    for (step, kind) in [(0.0, ErrorKind::Usage), (f64::NAN, ErrorKind::Usage), (1e-300, ErrorKind::Limit)] {
        assert_eq!(simulator(step).solve(&parameters, &Request::new().until(1.0)).unwrap_err().kind(), kind);
    }
}

/// With one draw for both stages, the share that is left at the time 1 is (1 + 2 G) exp(-2 G), where the integrated noise
/// G is gamma with the shape 100 and the mean 1. Separate draws give a spread that is 29% smaller.
#[test]
fn the_stages_of_a_reaction_share_its_noise() {
    let text = "species = { A = 1000000, B = 0 }
        reactions.wait = { equation = 'A -> B', rate = 1, stages = 2, noise = 'gamma(0.1)' }";
    let model = crn_model::Model::from_toml(text).unwrap();
    let (simulator, request) = (ssa::Simulator::new(&model).unwrap().runs(1500), crn_model::Request::new().until(1.0));
    let solution = crn_model::Solver::solve(&simulator.step(0.01), &model.parameters(), &request).unwrap();
    let (sd, slope) = (solution.estimates[1].species[0].sd / 1e6, 4.0 * (-2.0_f64).exp());
    assert!((sd / (0.1 * slope) - 1.0).abs() < 0.1, "{sd}");
}
