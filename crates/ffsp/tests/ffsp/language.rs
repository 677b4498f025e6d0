//! Time, bursts and interventions, against Runge-Kutta steps on a box and against closed forms.

use std::f64::consts::TAU;

use crn_model::engine::{log_binomial, log_poisson};
use crn_model::{Filter, Model, Record, Request};
use ffsp::Ffsp;

use crate::{assert_close, record, run};

const BOX: usize = 70;
const TIMES: [f64; 4] = [0.4, 1.0, 1.3, 2.0];
const VALUES: [f64; 4] = [3.0, 2.5, 9.0, 4.0];

/// Calls its last argument with the target and the rate of each transition from a count at a time.
type Transitions<'a> = &'a dyn Fn(f64, usize, &mut dyn FnMut(usize, f64));

fn apply(map: Transitions, time: f64, values: &[f64], backward: bool, is_generator: bool) -> Vec<f64> {
    let mut image = vec![0.0; BOX];
    for x in 0..BOX {
        map(time, x, &mut |y, rate| {
            let (from, to) = if backward { (y, x) } else { (x, y) };
            image[x] -= f64::from(is_generator) * rate * values[x];
            if y < BOX {
                image[to] += rate * values[from];
            }
        });
    }
    image
}

fn integrate(rates: Transitions, mut values: Vec<f64>, [from, to]: [f64; 2]) -> Vec<f64> {
    let h = (to - from) / 400.0;
    for time in (0..400).map(|k| from + h * f64::from(k)) {
        let (mut slope, start) = (vec![0.0; BOX], values.clone());
        for (share, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            let trial: Vec<f64> =
                start.iter().zip(&slope).map(|(value, slope)| value + share * h.abs() * slope).collect();
            slope = apply(rates, time + share * h, &trial, h < 0.0, true);
            values.iter_mut().zip(&slope).for_each(|(value, slope)| *value += weight / 6.0 * h.abs() * slope);
        }
    }
    values
}

/// The log-likelihood, and the filtered and the smoothed mean at each row. The intervention acts at the second row.
fn reference(rates: Transitions, intervention: Transitions) -> (f64, Vec<[f64; 2]>) {
    let weigh = |values: &[f64], row: usize| {
        let density = |x: usize| (-(VALUES[row] - x as f64).powi(2) / 4.5).exp() / (1.5 * TAU.sqrt());
        (0..BOX).map(|x| values[x] * density(x)).collect::<Vec<f64>>()
    };
    let span = |row: usize| [if row == 0 { 0.0 } else { TIMES[row - 1] }, TIMES[row]];
    let mut filters = vec![(0..BOX).map(|x| f64::from(x == 2)).collect::<Vec<f64>>()];
    for row in 0..4 {
        let values = integrate(rates, filters[row].clone(), span(row));
        filters.push(weigh(&if row == 1 { apply(intervention, 1.0, &values, false, false) } else { values }, row));
    }
    let (mut later, mut means) = (vec![1.0; BOX], vec![[0.0; 2]; 4]);
    for row in (0..4).rev() {
        let mean = |by: &[f64]| {
            let moment =
                |power: i32| (0..BOX).map(|x| (x as f64).powi(power) * filters[row + 1][x] * by[x]).sum::<f64>();
            moment(1) / moment(0)
        };
        means[row] = [mean(&[1.0; BOX]), mean(&later)];
        later = weigh(&later, row);
        later = if row == 1 { apply(intervention, 1.0, &later, true, false) } else { later };
        later = integrate(rates, later, [span(row)[1], span(row)[0]]);
    }
    (filters[4].iter().sum::<f64>().ln(), means)
}

/// Holds the filter, the smoother, the paths, the likelihood, a block and the online filter to the reference. `X`
/// decays at the rate 0.8, and `rest` has the other reactions.
#[track_caller]
fn check(rest: &str, others: Transitions, intervention: Transitions, has_bound: bool) {
    let head = "[species]\nX = 2\n[observations]\ny = { kind = 'snapshot', signal = 'X', noise = 'normal(1.5)' }\n";
    let model =
        Model::from_toml(&format!("{head}[reactions]\ndecay = {{ equation = 'X ->', rate = 0.8 }}\n{rest}")).unwrap();
    let rates = |time: f64, x: usize, emit: &mut dyn FnMut(usize, f64)| {
        emit(x.saturating_sub(1), 0.8 * x as f64);
        others(time, x, emit);
    };
    let ((want, means), data) = (reference(&rates, intervention), record(&model, &TIMES, &[("y", &VALUES)]));
    let (filtered, smoothed) =
        (run(&model, &data, &Request::new()), run(&model, &data, &Request::new().smooth(true).paths(1500)));
    let (filter, parameters) = (Ffsp::new(&model).unwrap(), model.parameters());
    let mut online = filter.online(&parameters, "c1", &Request::new()).unwrap();
    for (row, [now, overall]) in means.into_iter().enumerate() {
        assert_close(filtered.estimates[row].species[0].mean, now, 2e-9);
        assert_close(online.observe(&data.rows().nth(row).unwrap()).unwrap().species[0].mean, now, 2e-9);
        assert_close(smoothed.estimates[row].species[0].mean, overall, 2e-9);
    }
    let between = run(&model, &data, &Request::new().smooth(true).at(&[0.2, 0.9, 1.6]));
    for estimate in &between.estimates {
        let drawn = smoothed.paths.iter().map(|path| path.at(estimate.time).unwrap()[0] as f64).sum::<f64>() / 1500.0;
        let exact = estimate.species[0];
        assert!(
            (drawn - exact.mean).abs() < 4.0 * exact.sd / 1500_f64.sqrt(),
            "{drawn} at {}: {exact:?}",
            estimate.time
        );
    }
    assert_close(filtered.log_likelihood, want, 1e-9);
    let cells = vec![data; 20];
    assert_close(filter.log_likelihood(&parameters, &cells).unwrap() / 20.0, want, 1e-9);
    assert_close(
        filter.run_block(&parameters, &cells, &Request::new())[7].as_ref().unwrap().log_likelihood,
        want,
        1e-9,
    );
    assert_eq!(filtered.diagnostics.error_bound.is_some(), has_bound);
    assert!(filtered.diagnostics.leak.unwrap() < 1e-9 && filtered.diagnostics.warnings.is_empty());
}

const NOTHING: Transitions = &|_, x, emit| emit(x, 1.0);
const MAKE: &str = "make = { equation = '-> X', rate = 6 }\n[interventions]\n";

fn geometric(mean: f64, rate: f64, mut emit: impl FnMut(usize, f64)) {
    let ratio = mean / (1.0 + mean);
    let rest = (0..BOX).fold(rate, |rest, size| {
        emit(size, rest * (1.0 - ratio));
        rest * ratio
    });
    emit(BOX, rest);
}

#[test]
fn a_seasonal_rate() {
    let births: Transitions = &|t, x, emit| emit(x + 1, 6.0 * (1.0 + (TAU * t).cos()));
    check("make = { equation = '-> X', rate = '6 * (1 + cos(2 * pi * t))' }", births, NOTHING, false);
}

#[test]
fn a_rate_that_is_no_product_of_time_and_state() {
    let births: Transitions = &|t, x, emit| emit(x + 1, 30.0 / (2.0 + (3.0 * t).sin() + x as f64));
    check("make = { equation = '-> X', propensity = '30 / (2 + sin(3 * t) + X)' }", births, NOTHING, false);
}

#[test]
fn geometric_bursts() {
    let bursts: Transitions = &|_, x, emit| geometric(2.0, 3.0, |size, rate| emit(x + size, rate));
    check("make = { equation = '-> n X', rate = 3, draw = { n = 'geometric(2)' } }", bursts, NOTHING, true);
}

#[test]
fn geometric_bursts_of_pairs_with_a_fixed_part_and_a_season() {
    let bursts: Transitions = &|t, x, emit| geometric(0.7, 2.0 + t.sin(), |size, rate| emit(x + 1 + 2 * size, rate));
    check(
        "make = { equation = '-> X + n X + n X', rate = '2 + sin(t)', draw = { n = 'geometric(0.7)' } }",
        bursts,
        NOTHING,
        false,
    );
}

#[test]
fn bursts_whose_size_depends_on_the_state_or_the_time() {
    let bursts: Transitions = &|_, x, emit| geometric(9.0 / (3 + x) as f64, 3.0, |size, rate| emit(x + size, rate));
    check("make = { equation = '-> n X', rate = 3, draw = { n = 'geometric(9 / (3 + X))' } }", bursts, NOTHING, true);
    let bursts: Transitions = &|t, x, emit| geometric(1.0 + t, 2.0, |size, rate| emit(x + size, rate));
    check("make = { equation = '-> n X', rate = 2, draw = { n = 'geometric(1 + t)' } }", bursts, NOTHING, false);
}

fn halve(x: usize, rate: f64, emit: &mut dyn FnMut(usize, f64)) {
    (0..=x).for_each(|y| emit(y, rate * log_binomial(y as f64, x as f64, 0.4).exp()));
}

#[test]
fn a_division_and_a_random_dose() {
    let births: Transitions = &|_, x, emit| emit(x + 1, 6.0);
    check(
        &format!("{MAKE}divide = {{ at = 1, set = {{ X = 'binomial(X, 0.4)' }} }}"),
        births,
        &|_, x, emit| halve(x, 1.0, emit),
        true,
    );
    let dose: Transitions = &|_, x, emit| (0..40).for_each(|n| emit(x / 2 + n, log_poisson(n as f64, 1.5).exp()));
    check(
        &format!("{MAKE}dose = {{ at = 1, draw = {{ n = 'poisson(1.5)' }}, set = {{ X = 'floor(X / 2) + n' }} }}"),
        births,
        dose,
        true,
    );
}

#[test]
fn a_trigger() {
    let births: Transitions = &|_, x, emit| if x == 9 { halve(10, 6.0, emit) } else { emit(x + 1, 6.0) };
    check(&format!("{MAKE}divide = {{ when = 'X > 9', set = {{ X = 'binomial(X, 0.4)' }} }}"), births, NOTHING, true);
}

fn events(reactions: &str, counts: &[f64]) -> (Model, Record) {
    let text = format!("[species]\nX = 0\nH = 0\n[observations]\nX = {{ kind = 'events' }}\n[reactions]\n{reactions}");
    let model = Model::from_toml(&text).unwrap();
    let data = record(&model, &[0.0, 0.3, 1.1, 1.5], &[("X", counts)]);
    (model, data)
}

#[test]
fn events_at_a_seasonal_rate_are_a_poisson_process() {
    let (model, data) = events("make = { equation = '-> X', rate = '5 + 4 * cos(t)' }", &[0.0, 1.0, 2.0, 2.0]);
    let want = [0.3_f64, 1.1].map(|t| (5.0 + 4.0 * t.cos()).ln()).iter().sum::<f64>() - 7.5 - 4.0 * 1.5_f64.sin();
    assert_close(run(&model, &data, &Request::new()).log_likelihood, want, 1e-11);
}

#[test]
fn observed_bursts_show_their_size_and_empty_ones_stay_hidden() {
    let reaction =
        "make = { equation = '-> H + n X + m H', rate = 3, draw = { n = 'geometric(2)', m = 'poisson(0.5)' } }";
    let (model, data) = events(reaction, &[0.0, 4.0, 204.0, 204.0]);
    let result = run(&model, &data, &Request::new().smooth(true).paths(3));
    assert_close(result.log_likelihood, 204.0 * (2.0_f64 / 3.0).ln() - 2.0 * 1.5, 1e-10);
    assert_close(result.estimates[3].species[1].mean, (2.0 + 1.5) * 1.5, 1e-9);
    assert!(result.paths.iter().all(|path| path.at(1.2).unwrap()[0] == 204));
}
