//! The likelihood of a row over a batch of states, and its bound.

use std::f64::consts::PI;

use crn_model::engine::{Column, Schedule, Sensors};
use crn_model::{Interval, Model, Observe, Request};
use proptest::prelude::*;
use proptest::sample::select;

use crate::{BLANK, assert_close, assert_mentions, record, seeded};

/// The log-likelihood of the last row at each count of `X`, and its bound over `range`. Every window sums to 5.
fn last_row<const N: usize>(
    model: &Model,
    rows: &[[f64; N]],
    counts: &[f64],
    range: Interval,
) -> crn_model::Result<(Vec<f64>, f64)> {
    let schedule = Schedule::observed(model, &model.parameters(), &record(model, rows), &Request::default())?;
    let (step, mut sensors) = (schedule.step(schedule.len() - 1), Sensors::new(model));
    let (mut logs, columns) = (vec![0.0; counts.len()], [Column::Values(counts), Column::Constant(5.0)]);
    sensors.log_likelihoods(&[], &step, &columns, &vec![1.0; counts.len()], &mut logs)?;
    Ok((logs, sensors.log_likelihood_bound(&[], &step, &[range, Interval::point(5.0)])))
}

fn at_three<const N: usize>(model: &Model, rows: &[[f64; N]]) -> f64 {
    let (logs, bound) = last_row(model, rows, &[3.0], Interval::point(3.0)).unwrap();
    assert!(bound >= logs[0] - 1e-12);
    logs[0]
}

fn observing(observe: Observe) -> Model {
    Model::builder()
        .species("X", 0)
        .input("u", &[(0.0, 1.0), (1.5, 2.0), (2.0, 7.0)])
        .observe("y", observe)
        .build()
        .unwrap()
}

fn log_normal(miss: f64, variance: f64) -> f64 {
    -0.5 * (miss * miss / variance + (2.0 * PI * variance).ln())
}

#[test]
fn a_snapshot_and_an_offset_see_their_own_rows_input() {
    let snapshot = observing(Observe::snapshot("u * X", "normal(signal + X + u)"));
    assert_close(at_three(&snapshot, &[[2.0, 20.0]]), log_normal(1.0, 31.0 * 31.0), 1e-14);
    let window = observing(Observe::window("X", "normal(sqrt(signal))").offset("u"));
    assert_close(at_three(&window, &[[2.0, 20.0]]), log_normal(8.0, 12.0), 1e-14);
}

#[test]
fn a_stream_sees_the_inputs_that_held_meanwhile() {
    let stream = observing(Observe::stream("u * X", "normal(2 * u)"));
    assert_close(at_three(&stream, &[[0.25, 10.0], [1.0, 14.0]]), log_normal(4.0 - 2.25, 3.0), 1e-14);
    assert_close(at_three(&stream, &[[1.0, 10.0], [1.75, BLANK], [2.0, 14.0]]), log_normal(4.0 - 4.5, 10.0), 1e-14);
}

#[test]
fn correlated_columns_have_a_bivariate_normal_law() {
    let model = Model::builder()
        .species("X", 0)
        .observe("a", Observe::snapshot("X", "normal(1)"))
        .observe("b", Observe::snapshot("X", "normal(2)").correlation("a", 0.5))
        .build()
        .unwrap();
    // Given a miss of 1 in `a`, the miss in `b` has the mean 1 and the variance 3.
    assert_close(at_three(&model, &[[1.0, 4.0, 2.0]]), log_normal(1.0, 1.0) + log_normal(-2.0, 3.0), 1e-14);
    assert_close(at_three(&model, &[[1.0, 3.0, 3.0]]), log_normal(0.0, 1.0) + log_normal(0.0, 3.0), 1e-14);
    assert_close(at_three(&model, &[[1.0, BLANK, 2.0]]), log_normal(1.0, 4.0), 1e-14);
}

#[test]
fn a_noise_that_vanishes_is_exact_and_one_that_is_invalid_names_the_state() {
    let logs = |noise, value| {
        last_row(&observing(Observe::snapshot("X", noise)), &[[1.0, value]], &[0.0, 3.0], Interval::new(0.0, 3.0))
    };
    assert_eq!(logs("normal(0.5 * signal)", 0.0).unwrap().0, [0.0, f64::NEG_INFINITY]);
    assert_eq!(logs("lognormal(0.5)", 1.0).unwrap().0[0], f64::NEG_INFINITY);
    assert_mentions(&logs("normal(2 - X)", 0.0).unwrap_err(), &["`y`", "X = 3", "negative", "cell c1", "time 1"]);
}

const LAWS: [&str; 16] = [
    "none",
    "normal(2)",
    "normal(0.3 * signal)",
    "normal(sqrt(1 + X))",
    "laplace(2)",
    "laplace(1 + 0.1 * signal)",
    "student(3, 1 + X)",
    "student(1 + X, 0.2)",
    "lognormal(0.4)",
    "lognormal(0.1 + 1 / (1 + X))",
    "poisson",
    "negbinomial(0.5)",
    "negbinomial(1 + X)",
    "binomial(0.3)",
    "binomial(1)",
    "binomial(1 / (1 + X))",
];

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn no_state_beats_the_bound(
        law in select(&LAWS[..]),
        signal in select(&["X", "3 * X + 2", "abs(X - 6)"][..]),
        halves in -2..60i32,
        low in 0..10u32,
        width in select(&[0.0, 2.0, 15.0, f64::INFINITY][..]),
        streamed: bool,
    ) {
        let range = Interval::new(low.into(), f64::from(low) + width);
        let counts: Vec<f64> = (low..200).map(f64::from).filter(|&count| count <= range.high).collect();
        let streamed = streamed && law.starts_with("normal") && !law.contains('X');
        let model = observing(if streamed { Observe::stream(signal, law) } else { Observe::snapshot(signal, law) });
        let (logs, bound) = last_row(&model, &[[1.0, 0.0], [2.5, f64::from(halves) / 2.0]], &counts, range).unwrap();
        prop_assert!(logs.iter().all(|&log| log <= bound + 1e-12), "{logs:?} for {bound}");
        prop_assert!(bound < f64::INFINITY || law == "normal(0.3 * signal)");
    }
}
