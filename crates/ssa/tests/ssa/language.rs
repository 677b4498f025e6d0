//! Time, bursts, stages, interventions, recording and outputs, against closed forms.

use crn_model::{ErrorKind, Estimate, Pmf, Request, Solver};
use ssa::{Experiment, Simulator};

use crate::models::*;

const RUNS: usize = 20_000;

fn solve(text: &str, until: f64) -> Estimate {
    let (model, request) = (model(text), Request::new().until(until).pmf(true).seed(15));
    let mut inference = Simulator::new(&model).unwrap().runs(RUNS).solve(&model.parameters(), &request).unwrap();
    inference.estimates.pop().unwrap()
}

fn refusal(text: &str, until: f64) -> crn_model::Error {
    let model = model(text);
    Simulator::new(&model).unwrap().runs(64).solve(&model.parameters(), &Request::new().until(until)).unwrap_err()
}

fn integral(until: f64, f: impl Fn(f64) -> f64) -> f64 {
    (0..100_000).map(|k| f((f64::from(k) + 0.5) * until / 1e5)).sum::<f64>() * until / 1e5
}

fn binomial(n: u32, p: f64) -> Pmf {
    Pmf::new(0, &(0..=n).map(|k| crn_model::engine::log_binomial(k.into(), n.into(), p).exp()).collect::<Vec<_>>())
}

#[track_caller]
fn assert_moments(estimate: &Estimate, species: usize, mean: f64, variance: f64) {
    let got = estimate.species[species];
    assert!((got.mean - mean).abs() <= 4.0 * (variance / RUNS as f64).sqrt(), "{got:?} for {mean}");
    assert!((got.sd - variance.sqrt()).abs() <= 0.04 * variance.sqrt(), "{got:?} for {variance}");
}

type Rate = fn(f64) -> f64;

#[test]
fn arrivals_at_any_rate_in_time_are_poisson() {
    let rates: [(&str, Rate); 6] = [
        ("10 * (1 + cos(7 * t))", |t| 10.0 * (1.0 + (7.0 * t).cos())),
        ("3 * t^2", |t| 3.0 * t * t),
        ("8 * max(0, sin(4 * t))", |t| 8.0 * (4.0 * t).sin().max(0.0)),
        ("4000 * exp(-((t - 2.345) / 0.002)^2)", |t| 4000.0 * (-((t - 2.345) / 0.002).powi(2)).exp()),
        ("if(t < 1.3, 9, 2 * t) + floor(t)", |t| if t < 1.3 { 9.0 } else { 2.0 * t } + t.floor()),
        ("4 / sqrt(t)", |t| 4.0 / t.sqrt()),
    ];
    for (text, rate) in rates {
        let text = format!("species.X = 0\nreactions.r = {{ equation = \"<-> X\", rate = [\"{text}\", 0.8] }}");
        assert_same_law(
            &solve(&text, 3.0).pmfs[0],
            &poisson(integral(3.0, |t| rate(t) * (0.8 * (t - 3.0)).exp())),
            RUNS,
        );
    }
}

#[test]
fn time_and_the_state_may_be_mixed_in_any_way() {
    let hazards: [(&str, Rate); 3] = [
        ("X * (0.3 + 0.3 * sin(3 * t))", |t| 0.3 + 0.3 * (3.0 * t).sin()),
        ("X * (0.3 + 0.1 * G * sin(3 * t)) + X * t / 9", |t| 0.3 + 0.2 * (3.0 * t).sin() + t / 9.0),
        ("X * G / (G + exp(t))", |t| 2.0 / (2.0 + t.exp())),
    ];
    for (text, hazard) in hazards {
        let text =
            format!("species = {{ X = 30, G = 2 }}\nreactions.r = {{ equation = \"X ->\", propensity = \"{text}\" }}");
        assert_same_law(&solve(&text, 2.0).pmfs[0], &binomial(30, (-integral(2.0, hazard)).exp()), RUNS);
    }
}

#[test]
fn a_rate_that_turns_negative_is_refused_at_that_time() {
    for propensity in ["1.5 - t", "1.5 + X * 0.000001 - t"] {
        let text = format!("species.X = 0\nreactions.r = {{ equation = \"-> X\", propensity = \"{propensity}\" }}");
        let error = refusal(&text, 4.0);
        assert!(
            error.kind() == ErrorKind::Model && error.message().contains("`r`") && error.time().unwrap() > 1.49,
            "{error}"
        );
    }
}

#[test]
fn bursts_make_a_compound_poisson_count() {
    let sizes = [
        ("geometric(2)", 2.0, 6.0),
        ("geometric(G)", 3.0, 12.0),
        ("poisson(4)", 4.0, 4.0),
        ("negbinomial(2, 4)", 2.0, 3.0),
        ("binomial(G, 0.5)", 1.5, 0.75),
        ("poisson(3 * t)", 3.0, 6.0),
    ];
    for (size, mean, variance) in sizes {
        let text = format!(
            "species = {{ X = 0, G = 3, Y = 0 }}\nreactions.idle = {{ equation = \"-> Y\", rate = 1 }}\n\
             reactions.r = {{ equation = \"-> n X + X\", rate = 2.5, draw = {{ n = \"{size}\" }} }}"
        );
        assert_moments(&solve(&text, 2.0), 0, 5.0 * (mean + 1.0), 5.0 * (variance + (mean + 1.0) * (mean + 1.0)));
    }
    let text = "species.X = 0\nreactions.r = { equation = \"-> n X\", rate = 5, draw = { n = \"poisson(3 - X)\" } }";
    assert!(refusal(text, 9.0).message().contains("`n` in reaction `r`"));
}

#[test]
fn stages_make_an_erlang_wait_and_stay_hidden() {
    let estimate =
        solve("species = { E = 12, I = 0 }\nreactions.r = { equation = \"E -> I\", rate = 0.8, stages = 3 }", 1.0);
    assert_eq!(estimate.species.len(), 2);
    assert_same_law(&estimate.pmfs[0], &binomial(12, (-2.4f64).exp() * (1.0 + 2.4 + 2.4 * 1.2)), RUNS);
}

#[test]
fn interventions_act_at_times_and_on_triggers() {
    let births = "species = { X = 0, Harvests = 0 }\nreactions.r = { equation = \"-> X\", rate = 10 }\n";
    let division = format!("{births}interventions.d = {{ at = 1, every = 1, set = {{ X = \"binomial(X, 0.5)\" }} }}");
    assert_same_law(&solve(&division, 2.0).pmfs[0], &poisson(7.5), RUNS);

    let share =
        format!("{births}interventions.s = {{ when = 'X / (X + Harvests) > 0.5', set = {{ Harvests = 1000 }} }}");
    assert!((solve(&share, 2.0).species[1].mean - 1000.0).abs() < 1e-6);

    let harvest =
        format!("{births}interventions.h = {{ when = \"X > 6\", set = {{ X = 0, Harvests = \"Harvests + 1\" }} }}");
    let (estimate, all) = (solve(&harvest, 2.0), poisson(20.0));
    let folded = |f: fn(i64) -> i64| {
        Pmf::new(
            0,
            &[0, 1, 2, 3, 4, 5, 6].map(|k| all.iter().filter(|entry| f(entry.0) == k).map(|entry| entry.1).sum()),
        )
    };
    assert_same_law(&estimate.pmfs[0], &folded(|n| n % 7), RUNS);
    assert_same_law(&estimate.pmfs[1], &folded(|n| n / 7), RUNS);

    let (model, request) = (model(&harvest), Request::new().until(5.0));
    assert!(
        Simulator::new(&model)
            .unwrap()
            .path(&model.parameters(), &request)
            .unwrap()
            .iter()
            .all(|entry| entry.1[0] <= 6)
    );
    let error = refusal(&format!("{births}interventions.cull = {{ at = 0.1, set = {{ X = \"X - 3\" }} }}"), 1.0);
    assert!(error.message().contains("`cull`") && error.time() == Some(0.1), "{error}");
}

#[test]
fn outputs_follow_the_species() {
    let estimate = solve("species.X = \"geometric(3)\"\noutputs.late = \"t * X\"", 2.0);
    assert_moments(&estimate, 0, 3.0, 12.0);
    assert!((estimate.outputs[0].mean - 2.0 * estimate.species[0].mean).abs() < 1e-9);
    assert_eq!(estimate.outputs[0].upper, 2.0 * estimate.species[0].upper);
    assert!(refusal("species.X = \"poisson(1)\"\noutputs.share = \"1 / X\"", 1.0).message().contains("`share`"));
}

#[test]
fn synthetic_data_are_rounded_clipped_and_dropped_and_windows_follow_time() {
    let model = model(
        r#"
        species.X = 2
        observations.y = { kind = "snapshot", signal = "10 * X", noise = "normal(8)", resolution = 5, below = 15, above = 30, dropout = 0.2 }
        observations.w = { kind = "window", signal = "X * cos(t) + 1 / (X + t)", noise = "none" }
        observations.v = { kind = "window", signal = "X * cos(t)", noise = "none" }
    "#,
    );
    let cells = Simulator::new(&model).unwrap().simulate(&model.parameters(), &Experiment::until(4000.0).every(1.0));
    let record = &cells.unwrap()[0].record;
    let values = || (0..record.len()).map(|row| record.values(row)[0]);
    assert!(values().all(|value| [0.0, 15.0, 20.0, 25.0, 30.0].contains(&value)));
    assert_mean(values().map(|value| f64::from(value == 0.0)), 0.2);
    assert_mean(values().map(|value| f64::from(value == 15.0)), 0.8 * 0.377_330);
    for (row, &t) in record.times().iter().enumerate().skip(1) {
        let wave = 2.0 * (t.sin() - (t - 1.0).sin());
        assert!((record.values(row)[1] - wave - ((2.0 + t) / (1.0 + t)).ln()).abs() < 1e-8);
        assert!((record.values(row)[2] - wave).abs() < 1e-8);
    }
}
