//! Time in expressions: where a schedule is cut, and what the methods see in between.

use std::f64::consts::PI;

use crn_model::engine::{Schedule, Step};
use crn_model::{ErrorKind, Interval, Model, ModelBuilder, Observe, Record, Request, Row, Symbol};
use proptest::prelude::*;

use crate::{BLANK, assert_close, assert_mentions, record, seeded};

fn with_rate(rate: &str) -> ModelBuilder {
    Model::builder().species("X", 0).parameter("k", 1.39).reaction_with_propensity("make", "-> X", rate)
}

fn free(model: &Model, until: f64) -> Schedule {
    Schedule::free(model, &model.parameters(), &Request::new().until(until)).unwrap()
}

/// The propensity of the first reaction at X = 2, some way through a step of the lowered model.
fn rate_in(model: &Model, step: &Step, share: f64) -> f64 {
    let mut inputs = Vec::new();
    step.held_at(model, share * step.duration, &mut inputs);
    model.reactions()[0].propensity().evaluate(&[2.0], &model.parameters(), &inputs)
}

/// The integral of that propensity by Simpson's rule, which is accurate only if no step holds a jump or a kink.
fn integral(model: &Model, schedule: &Schedule) -> f64 {
    let model = model.lowered().unwrap();
    let weight = |k: usize| if k == 0 || k == 400 { 1.0 } else { 2.0 + 2.0 * (k % 2) as f64 };
    let of_step = |step: Step| {
        step.duration / 1200.0 * (0..=400).map(|k| weight(k) * rate_in(&model, &step, k as f64 / 400.0)).sum::<f64>()
    };
    schedule.steps().map(of_step).sum()
}

#[test]
fn a_first_crossing_far_from_the_start_is_located() {
    for (rate, expected) in [
        ("max(0, sin(2 * pi * t / 24))", 24.0 / PI),
        ("cos(2 * pi * t / 24) > 0", 12.0),
        ("abs(t - 5) < 1", 2.0),
        ("exp(-t / 10) > 0.5", 10.0 * 2f64.ln()),
    ] {
        let model = with_rate(rate).build().unwrap();
        assert!((integral(&model, &free(&model, 24.0)) - expected).abs() < 1e-7, "{rate}");
    }
}

#[test]
fn jumps_and_kinks_are_located() {
    let cases = [
        ("if(t < k, 1, 0.3)", 1.39 + 0.3 * 1.61),
        ("1e4 * (t > k && t < k + 1e-3)", 10.0),
        ("mod(t, 0.7) < 0.1", 0.5),
        ("mod(t, 0.7)", 4.0 * 0.245 + 0.02),
        ("mod(-t, 0.7)", 4.0 * 0.245 + 0.12),
        ("floor(t) + ceil(2 * time) + round(t)", 3.0 + 10.5 + 4.5),
        ("3 + floor(-t)", 3.0),
        ("sin(2 * pi * t) > 0.5", 1.0),
        ("max(0, sin(2 * pi * t))", 3.0 / PI),
        ("abs(t - k)", 0.5 * (1.39f64.powi(2) + 1.61f64.powi(2))),
        ("floor(t^2 / 4)", 3.0 - 2.0 + 3.0 - 8f64.sqrt()),
        ("if(t^2 > 2, t^2 - 2, 0)", 3.0 + 4.0 / 3.0 * 2f64.sqrt()),
        ("t * t - 2 * t + 1 > 0", 3.0),
        ("cos(pi * floor(t)) * 0.5 + 1", 3.5),
        ("X < t * 1.25", 1.4),
        ("t * 1.25 <= X + 1", 2.4),
        ("(t == 1) + (t != 2)", 3.0),
    ];
    for (rate, expected) in cases {
        let model = with_rate(rate).build().unwrap();
        let (found, lowered) = (integral(&model, &free(&model, 3.0)), model.lowered().unwrap());
        assert!((found - expected).abs() < 1e-7, "{rate}: {found} is not {expected}");
        let ends = free(&model, 3.0)
            .steps()
            .flat_map(|step| [0.0, 1.0].map(|end| rate_in(&lowered, &step, end)))
            .fold(0.0, f64::min);
        assert_eq!(ends, 0.0, "{rate} turns negative at the end of a step");
    }
}

#[test]
fn a_rate_that_only_jumps_has_constant_steps_that_repeat() {
    let model = with_rate("k * (mod(floor(t), 7) < 5)").build().unwrap();
    let schedule = free(&model, 21.0);
    let steps: Vec<Step> = schedule.steps().skip(1).collect();
    assert_eq!(steps.iter().map(|step| step.time).collect::<Vec<_>>(), [5.0, 7.0, 12.0, 14.0, 19.0, 21.0]);
    assert!(steps.iter().all(|step| !step.smooth && step.soft) && steps[0].held == steps[4].held);
    assert_eq!(model.lowered().unwrap().timing_parameters(), []);
    assert_eq!(with_rate("t < k").build().unwrap().lowered().unwrap().timing_parameters(), [0]);
}

#[test]
fn the_start_and_a_snapshot_see_their_very_moment() {
    let builder = with_rate("if(t > 0, 5, 1)").observe("y", Observe::snapshot("t <= 2", "none"));
    let model = builder.build().unwrap().lowered().unwrap();
    let schedule = Schedule::observed(&model, &[1.0], &record(&model, &[[2.0, 1.0]]), &Request::new()).unwrap();
    assert_eq!(model.reactions()[0].propensity().evaluate(&[], &[], &schedule.origin.inputs), 1.0);
    assert_eq!(rate_in(&model, &schedule.step(1), 0.0), 5.0);
    assert_eq!(model.observations()[0].signal().unwrap().evaluate(&[], &[], schedule.step(1).inputs), 1.0);
}

#[test]
fn periodic_and_linear_inputs() {
    let area = |builder: ModelBuilder, until| {
        let model = builder.build().unwrap();
        integral(&model, &free(&model, until))
    };
    let input = |knots: &[(f64, f64)]| with_rate("u").input("u", knots);
    assert_close(area(input(&[(0.0, 1.0), (0.5, 0.0)]).period("u", 1.5), 4.0), 1.5, 1e-12);
    assert_close(area(input(&[(1.0, 1.0), (1.1, 0.0)]).period("u", 0.3), 3.0), 1.0, 1e-12);
    assert_close(
        area(input(&[(0.5, 0.2), (1.5, 2.0), (2.5, 1.0)]).interpolate("u"), 4.0),
        0.1 + 1.1 + 1.5 + 1.5,
        1e-10,
    );
    assert_close(area(input(&[(0.0, 0.0), (1.0, 2.0)]).interpolate("u").period("u", 3.0), 7.0), 7.0, 1e-10);
    assert_close(
        area(with_rate("u > 1").input("u", &[(0.0, 0.0), (4.0, 3.0)]).interpolate("u"), 3.0),
        3.0 - 4.0 / 3.0,
        1e-10,
    );
    assert_mentions(&input(&[(0.0, 1.0), (3.0, 0.0)]).period("u", 2.0).build().unwrap_err(), &["period"]);
}

#[test]
fn a_table_of_inputs_closes_no_window() {
    let builder = with_rate("u").input("u", &[]).interpolate("u").observe("y", Observe::count(&["make"], "poisson"));
    let model = builder.build().unwrap();
    let mut cell = record(&model, &[[2.0, 3.0], [4.0, 1.0]]);
    cell.set_input_table(&model, "u", &[(1.0, 0.0), (3.0, 2.0)]).unwrap();
    let schedule = Schedule::observed(&model, &[1.0], &cell, &Request::new()).unwrap();
    assert_close(integral(&model, &schedule), 4.0, 1e-10);
    let spans: Vec<f64> = schedule.steps().flat_map(|step| step.measurements.iter().map(|m| m.span)).collect();
    assert_eq!(spans, [2.0, 2.0]);
    cell.push(&Row::new(5.0, &[BLANK]).with_inputs(&[1.0])).unwrap();
    assert_mentions(&Schedule::observed(&model, &[1.0], &cell, &Request::new()).unwrap_err(), &["both"]);
}

#[test]
fn replicates_measure_one_window() {
    let model = with_rate("1").observe("y", Observe::window("X", "normal(1)")).build().unwrap();
    let mut cell = Record::new(&model, "c");
    for (time, value) in [(1.0, BLANK), (1.0, 2.0), (1.0, 3.0), (2.0, 4.0)] {
        cell.push(&Row::new(time, &[value]).replicate()).unwrap();
    }
    let schedule = Schedule::observed(&model, &[1.0], &cell, &Request::new()).unwrap();
    let seen = |step: Step| (step.duration, step.measurements.first().map(|m| (m.value, m.span)), step.resets.len());
    let expected = [(1.0, None, 0), (0.0, Some((2.0, 1.0)), 0), (0.0, Some((3.0, 1.0)), 1), (1.0, Some((4.0, 1.0)), 1)];
    assert_eq!(schedule.steps().skip(1).map(seen).collect::<Vec<_>>(), expected);
}

#[test]
fn a_narrow_pulse_is_pointed_out_and_a_season_is_not() {
    let peaks = |rate: &str| {
        let model = with_rate(rate).build().unwrap().lowered().unwrap();
        model.clock().peaks(&model.parameters(), &free(&model, 3.0).step(1))
    };
    assert!(peaks("X * (1 + 1e4 * exp(-((t - k) / 1e-4)^2))").iter().any(|peak| (peak - 1.39).abs() < 1e-4));
    assert_eq!(peaks("1 + 0.3 * cos(t)"), []);
    assert_eq!(peaks("1 + 100 * exp(-0.04 * t) * (1 - exp(-0.02 * t))"), []);
}

#[test]
fn the_end_of_a_step_moves_with_its_switch() {
    let model = with_rate("t^2 < k").build().unwrap().lowered().unwrap();
    assert_close(free(&model, 3.0).step(1).time_slope(&model, &[1.39], 0), 0.5 / 1.39f64.sqrt(), 1e-9);
    assert_eq!(free(&model, 3.0).step(2).time_slope(&model, &[1.39], 0), 0.0);
}

#[test]
fn jumps_that_cannot_be_located_or_counted_are_refused() {
    assert_mentions(&with_rate("X / 3 > sin(t)").build().unwrap_err(), &["cannot be located"]);
    let model = with_rate("floor(1e9 * t)").build().unwrap();
    let error = Schedule::free(&model, &[1.0], &Request::new().until(1.0)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
}

#[test]
fn declared_names_win() {
    let model = with_rate("t * pi * sin").parameter("t", 2).parameter("pi", 3).parameter("sin", 5).build().unwrap();
    assert_eq!(model.reactions()[0].propensity().evaluate(&[], &model.parameters(), &[]), 30.0);
    assert!(!model.uses_time());
}

#[test]
fn time_is_factored_out_of_a_product() {
    let model = with_rate("1").build().unwrap();
    let factors = |text: &str| {
        model.parse(text).unwrap().factor_out(Symbol::Time).map(|(f, h)| [model.format(&f), model.format(&h)])
    };
    assert_eq!(
        factors("k * X * (2 + cos(t)) / (1 + X) / exp(t)").unwrap(),
        ["(2 + cos(t)) / exp(t)", "k * X / (1 + X)"]
    );
    assert_eq!(factors("X / (t + X)"), None);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn ranges_hold_the_values_of_the_new_operations(low in -9.0..9.0f64, width in 0.0..4.0f64, share in 0.0..1.0f64) {
        let model = with_rate("1").build().unwrap();
        let texts = ["sin(t)", "cos(2 * t)", "tanh(t)", "round(t) - ceil(t)", "mod(t, 1.5)", "mod(t, -2)", "if(t > 1 || t < -3, t, 2)", "t >= 0 && t != 2"];
        for expr in texts.map(|text| model.parse(text).unwrap()) {
            let (range, value) = (expr.range_with(|_| Interval::new(low, low + width)), expr.evaluate_with(|_| low + share * width));
            prop_assert!(range.low <= value && value <= range.high, "{}: {value} is outside {range:?}", model.format(&expr));
            prop_assert_eq!(model.parse(&model.format(&expr)).unwrap().evaluate_with(|_| low), expr.evaluate_with(|_| low));
        }
    }
}
