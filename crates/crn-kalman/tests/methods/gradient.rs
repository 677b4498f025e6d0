//! The gradient against differences of the likelihood, on random models.

use aggregated_kf::Aggregated;
use crn_model::{Filter, Model, Record, Request, Row};
use lna_kalman::{Linearisation, Lna};
use moment_closure::{Closure, Moments};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::model;

/// A switch that drives a product, with a random choice for each part. A `plain` one fits the SIMD lanes.
fn random_model(rng: &mut Xoshiro256PlusPlus, observation: &str, plain: bool) -> String {
    let mut text = String::new();
    let sizes = [
        ("on", 0.7),
        ("off", 0.4),
        ("k", 9.0),
        ("g", 0.8),
        ("b", 1.5),
        ("half", 90.0),
        ("gain", 1.0),
        ("sd", 6.0),
        ("when", 1.3),
        ("p", 0.6),
        ("N", 20.0),
    ];
    for (name, size) in sizes {
        text += &format!("parameters.{name} = {}\n", size * rng.random_range(0.85..1.15));
    }
    let mut pick = |simple: &[&str], further: &[&str]| {
        let options = [simple, if plain { &[] } else { further }].concat();
        options[rng.random_range(0..options.len())].to_owned()
    };
    let lines = [
        pick(&["", "initial = 'stationary'"], &[]),
        "species = { A = 'binomial(N, p)', B = 'N - A', X = 'poisson(half)' }".into(),
        "reactions.switch = { equation = 'B <-> A', rate = ['on', 'off'] }".into(),
        format!(
            "reactions.make = {{ equation = {} }}",
            pick(
                &["'A -> A + X', rate = 'k'", "'A -> A + n X', rate = 'k / 2', draw.n = 'geometric(b)'"],
                &[
                    "'A -> A + X', rate = 'k * (1 + p * sin(b * t))'",
                    "'A -> A + X', rate = 'k * if(t < when, 1, p) * exp(-t / 9)'"
                ],
            )
        ),
        format!(
            "reactions.decay = {{ equation = 'X ->', {} }}",
            pick(
                &[
                    "rate = 'g'",
                    "propensity = 'g * X * (1 + X / (9 * half))'",
                    "propensity = 'g * half * (X / half)^(b / 1.4)'"
                ],
                &["rate = 'g', stages = 2"]
            )
        ),
        pick(&[""], &["interventions.divide = { at = 'when * 0.83', every = 'b', set.X = 'binomial(X, p)' }"]),
        format!(
            "observations.y = {{ {observation}, noise = {} }}",
            pick(
                &["'normal(sd)'", "'normal(sqrt(sd^2 + p * signal))'", "'laplace(sd)'", "'lognormal(sd / 50)'"],
                &["'normal(sd)', below = 70, dropout = 'p / 9'", "'normal(sd)', resolution = 1"],
            )
        ),
    ];
    text + &lines.join("\n")
}

fn random_records(
    rng: &mut Xoshiro256PlusPlus,
    model: &Model,
    cells: usize,
    rows: u32,
    values: [f64; 2],
) -> Vec<Record> {
    let mut cell = |index: usize| {
        let mut record = Record::new(model, index.to_string());
        for row in 1..=rows {
            let value = if rng.random_bool(0.1) { f64::NAN } else { rng.random_range(values[0]..values[1]).round() };
            record.push(&Row::new(0.75 * f64::from(row), &[value])).unwrap();
        }
        record
    };
    (0..cells).map(&mut cell).collect()
}

/// `filter` makes the method for a tolerance.
#[track_caller]
fn assert_gradient(filter: &dyn Fn(f64) -> Box<dyn Filter>, records: &[Record]) {
    let model = filter(1e-6).model().clone();
    let [mut usual, mut precise] =
        [1e-6, 1e-11].map(|tolerance| filter(tolerance).likelihood(records, &Request::new()).unwrap());
    let parameters = model.parameters();
    let wrt: Vec<usize> = (0..parameters.len()).rev().collect();
    let mut gradient = vec![f64::NAN; wrt.len()];
    let value = usual.gradient(&parameters, &wrt, &mut gradient).unwrap();
    assert_eq!(value, Some(usual.evaluate(&parameters).unwrap()), "{}", model.to_toml());
    for (&k, slope) in wrt.iter().zip(gradient) {
        let [ahead, behind] = [1e-4, -1e-4].map(|step| {
            let mut moved = parameters.clone();
            moved[k] *= 1.0 + step;
            precise.evaluate(&moved).unwrap()
        });
        let (found, expected) = (slope * parameters[k], (ahead - behind) / 2e-4);
        let name = &parameters.names()[k];
        assert!(
            (found - expected).abs() < 1e-4 * expected.abs().max(1.0),
            "{name}: {found}, not {expected}\n{}",
            model.to_toml()
        );
    }
}

fn lna(model: &Model) -> impl Fn(f64) -> Box<dyn Filter> {
    |tolerance| Box::new(Lna::new(model).unwrap().ode_tolerance(tolerance))
}

fn aggregated(model: &Model) -> impl Fn(f64) -> Box<dyn Filter> {
    |tolerance| Box::new(Aggregated::new(model).unwrap().ode_tolerance(tolerance))
}

fn moments(model: &Model, closure: Closure, order: usize) -> impl Fn(f64) -> Box<dyn Filter> {
    move |tolerance| Box::new(Moments::new(model).unwrap().closure(closure).order(order).ode_tolerance(tolerance))
}

#[test]
fn random_models_agree_with_differences() {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(17);
    for trial in 0..16 {
        let plain = trial % 4 == 0;
        let seen = model(&random_model(rng, "kind = 'snapshot', signal = 'gain * X'", plain));
        let records = random_records(rng, &seen, 2, 4, [60.0, 130.0]);
        assert_gradient(&lna(&seen), &records);
        assert_gradient(&moments(&seen, Closure::Normal, 2), &records);
        let kinds = [
            "kind = 'window', signal = 'gain * X', offset = 'b'",
            "kind = 'count', reactions = ['decay'], signal = 'gain * firings', lags = ['p', 0.2, 'b / 7']",
        ];
        let summed = model(&random_model(rng, kinds[trial / 4 % 2], plain));
        assert_gradient(&aggregated(&summed), &random_records(rng, &summed, 2, 4, [50.0, 90.0]));
    }
}

const BIRTHS: &str = "parameters = { k = 30, g = 0.8, sd = 2 }
    species.X = 'poisson(k)'
    reactions.make = { equation = '-> X', rate = 'k' }
    reactions.die = { equation = 'X ->', rate = 'g' }\n";
const SNAPSHOTS: &str = "observations.y = { kind = 'snapshot', signal = 'X', noise = 'normal(sd)' }\n";

#[test]
fn every_other_route_agrees_with_differences() {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(18);
    // Matrix exponentials, and means that are set to zero.
    let linear = model(&format!("{BIRTHS}{SNAPSHOTS}"));
    assert_gradient(&lna(&linear), &random_records(rng, &linear, 5, 30, [-15.0, 40.0]));

    let pairs = model(&format!("{BIRTHS}{SNAPSHOTS}reactions.pair = {{ equation = '2 X ->', rate = 'g / 50' }}"));
    let records = random_records(rng, &pairs, 1, 4, [22.0, 28.0]);
    assert_gradient(&moments(&pairs, Closure::Lognormal, 2), &records);
    assert_gradient(&moments(&pairs, Closure::Normal, 3), &records);

    let fast = "species.Y = 0\nreactions.bind = { equation = '2 X <-> Y', rate = ['1e3 * g', 1e5] }";
    let stiff = model(&format!("{BIRTHS}{SNAPSHOTS}{fast}"));
    assert_gradient(&lna(&stiff), &random_records(rng, &stiff, 1, 2, [22.0, 28.0]));

    let events = model(&format!(
        "{BIRTHS}species.Y = 0\nreactions.show = {{ equation = 'X -> Y', rate = 'sd / 20 * (1 + t)' }}\nobservations.Y.kind = 'events'"
    ));
    let path = Record::from_columns(&events, "cell", &[0.0, 0.3, 0.4, 1.1], &[("Y", &[0.0, 1.0, 2.0, 3.0])]).unwrap();
    assert_gradient(&lna(&events), std::slice::from_ref(&path));
    let bursts = model(&format!(
        "{BIRTHS}species.Y = 0\nreactions.show = {{ equation = 'X -> n Y', rate = 0.1, draw.n = 'geometric(sd)' }}\nobservations.Y.kind = 'events'"
    ));
    assert_gradient(&lna(&bursts), &[path]);
    let along_path = |tolerance| {
        Box::new(Lna::new(&pairs).unwrap().linearisation(Linearisation::Path).ode_tolerance(tolerance)) as _
    };
    assert_gradient(&along_path, &records);
}

#[test]
fn a_rate_of_zero_has_its_one_sided_derivative() {
    let model = model(&format!("{BIRTHS}{SNAPSHOTS}").replace("g = 0.8", "g = 0"));
    let record = Record::from_columns(&model, "cell", &[1.0], &[("y", &[68.0])]).unwrap();
    // The mean and the variance are 60 − 45 g to first order, and the noise adds 4.
    let expected = -45.0 * (8.0 / 64.0 + 0.5 * (64.0 / (64.0 * 64.0) - 1.0 / 64.0));
    for filter in crate::filters(&model) {
        let mut gradient = [f64::NAN];
        let mut likelihood = filter.likelihood(std::slice::from_ref(&record), &Request::new()).unwrap();
        assert!(likelihood.gradient(&model.parameters(), &[1], &mut gradient).unwrap().is_some());
        crate::assert_close(&gradient, &[expected], 1e-5);
    }
}

#[test]
fn a_time_that_falls_on_a_row_has_no_derivative() {
    let model = model(&format!("{BIRTHS}{SNAPSHOTS}interventions.dose = {{ at = 'sd', set.X = 'X + 20' }}"));
    let record = Record::from_columns(&model, "cell", &[2.0], &[("y", &[60.0])]).unwrap();
    for filter in crate::filters(&model) {
        let mut likelihood = filter.likelihood(std::slice::from_ref(&record), &Request::new()).unwrap();
        assert_eq!(likelihood.gradient(&model.parameters(), &[2], &mut [0.0]).unwrap(), None);
    }
}

#[test]
fn a_switching_time_on_a_calendar_has_the_derivative_that_it_has_near_zero() {
    let slope = |start: f64, which: usize| {
        let births = BIRTHS
            .replace("sd = 2", &format!("sd = 2, when = {}", start + 0.7))
            .replace("rate = 'k'", "rate = 'k * if(t < when, 1, 0.3)'");
        let model = model(&format!("start = {start}\n{births}{SNAPSHOTS}"));
        let times = [0.5, 1.0, 2.0].map(|time| start + time);
        let record = Record::from_columns(&model, "cell", &times, &[("y", &[40.0, 75.0, 35.0])]).unwrap();
        let mut likelihood = crate::filters(&model)[which].likelihood(&[record], &Request::new()).unwrap();
        let mut gradient = [f64::NAN];
        likelihood.gradient(&model.parameters(), &[3], &mut gradient).unwrap().unwrap();
        gradient
    };
    (0..3).for_each(|which| crate::assert_close(&slope(1e6, which), &slope(0.0, which), 1e-4));
}
