//! Networks with modes behind valleys, and data from the wrong mode, against a dense filter on all their states.

use crn_model::{Filter, Model, Observe, Record, Request, Row};
use ffsp::Ffsp;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::brute_force::Dice;
use crate::{assert_close, record, run};

/// The counts from 0 to below this. No birth leads further.
const STATES: usize = 230;

/// A birth-death process with two modes, what is seen of it, and data that leave the mode that it starts in.
struct Case {
    model: Model,
    births: Vec<f64>,
    deaths: Vec<f64>,
    start: usize,
    /// 0 normal, 1 Laplace, 2 Student, 3 events at the rate `scale * (5 + X)`.
    noise: usize,
    scale: f64,
    /// The values, or the numbers of the events, at times that are multiples of `spacing`.
    rows: Vec<(usize, f64)>,
    spacing: f64,
}

impl Case {
    fn random(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let (kind, noise) = (dice.below(3), dice.below(4));
        let (basal, rare) = (3.0 + 3.0 * dice.uniform(), 10.0_f64.powf(-14.0 - 16.0 * dice.uniform()));
        let half = if kind == 0 { 62.0 + 15.0 * dice.uniform() } else { 25.0 + 10.0 * dice.uniform() };
        let hill = format!("{basal} + 140 * X^8 / ({half}^8 + X^8)");
        let (birth, death) = if kind == 2 { (format!("{rare} + 2 * X"), "X * (X - 1) / 70") } else { (hill, "X") };
        let birth_at = |x: f64| if kind == 2 { rare + 2.0 * x } else { basal + 140.0 / (1.0 + (half / x).powi(8)) };
        let births = (0..STATES).map(|x| if x + 1 < STATES { birth_at(x as f64) } else { 0.0 }).collect();
        let deaths = (0..STATES).map(|x| x as f64).map(|x| if kind == 2 { x * (x - 1.0) / 70.0 } else { x }).collect();
        let (start, other) = [(4, 143.0), (143, 4.0), (0, 141.0)][kind];
        let scale = if noise == 3 { 0.02 + 0.02 * dice.uniform() } else { 30.0 + 70.0 * dice.uniform() };
        let builder = Model::builder()
            .species("X", start as f64)
            .reaction_with_propensity("birth", "-> X", format!("({birth}) * min(1, max(0, {} - X))", STATES - 1))
            .reaction_with_propensity("death", "X ->", death);
        let builder = match ["normal(", "laplace(", "student(4, "].get(noise) {
            Some(family) => builder.observe("y", Observe::snapshot("X", &format!("{family}{scale})"))),
            None => {
                let builder = builder.species("y", 0).observe("y", Observe::events());
                builder.reaction_with_propensity("report", "-> y", format!("{scale} * (5 + X)"))
            }
        };
        let (change, length) = (dice.below(8), 20 + dice.below(50));
        let level = |row: usize| if row <= change { start as f64 } else { other };
        let (mut rows, mut events) = (vec![(0, 0.0); usize::from(noise == 3)], 0.0);
        for tick in 1..=if noise == 3 { 4 * length } else { length } {
            if noise < 3 {
                rows.push((tick, level(tick) + scale * dice.normal()));
            } else {
                events += f64::from(dice.uniform() < scale * (5.0 + level(tick / 4)) / 8.0);
                rows.push((tick, events));
            }
        }
        let spacing = if noise == 3 { 0.125 } else { 0.5 };
        Self { model: builder.build().unwrap(), births, deaths, start, noise, scale, rows, spacing }
    }

    fn record(&self) -> Record {
        let (times, values): (Vec<f64>, Vec<f64>) =
            self.rows.iter().map(|row| (row.0 as f64 * self.spacing, row.1)).unzip();
        record(&self.model, &times, &[("y", &values)])
    }

    fn event_rate(&self, x: usize) -> f64 {
        if self.noise == 3 { self.scale * (5.0 + x as f64) } else { 0.0 }
    }

    /// exp(spacing · A) or its transpose, by a Taylor series of A plus a multiple of the identity, with no negative
    /// term.
    fn propagate(&self, vector: &[f64], transposed: bool) -> Vec<f64> {
        let exits: Vec<f64> = (0..STATES).map(|x| self.births[x] + self.deaths[x] + self.event_rate(x)).collect();
        let fastest = exits.iter().copied().fold(0.0, f64::max);
        let mut term: Vec<f64> = vector.iter().map(|value| value * (-0.5 * fastest * self.spacing).exp()).collect();
        let (mut sum, mean) = (term.clone(), fastest * self.spacing);
        for order in 1..(mean + 14.0 * mean.sqrt() + 60.0) as usize {
            let mut next: Vec<f64> = term.iter().zip(&exits).map(|(value, exit)| value * (fastest - exit)).collect();
            for x in 1..STATES {
                let (up, down) = (self.births[x - 1], self.deaths[x]);
                next[x] += term[x - 1] * if transposed { down } else { up };
                next[x - 1] += term[x] * if transposed { up } else { down };
            }
            term = next
                .iter()
                .map(|&value| if value < 1e-280 { 0.0 } else { value * self.spacing / order as f64 })
                .collect();
            sum.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
        }
        sum.iter().map(|value| value * (-0.5 * mean).exp()).collect()
    }

    fn likelihood(&self, row: usize, x: usize) -> f64 {
        let z = (self.rows[row].1 - x as f64) / self.scale;
        match self.noise {
            0 => (-0.5 * z * z).exp() / (self.scale * std::f64::consts::TAU.sqrt()),
            1 => (-z.abs() * 2.0_f64.sqrt()).exp() / (self.scale * 2.0_f64.sqrt()),
            2 => 0.375 / self.scale * (1.0 + z * z / 4.0).powf(-2.5),
            _ if row > 0 && self.rows[row].1 > self.rows[row - 1].1 => self.event_rate(x),
            _ => 1.0,
        }
    }

    /// The log-likelihood, and the mean at each row given the rows so far and given all.
    fn solve(&self) -> (f64, [Vec<f64>; 2]) {
        let weighed = |row: usize, vector: &[f64]| {
            let product: Vec<f64> =
                vector.iter().enumerate().map(|(x, value)| value * self.likelihood(row, x)).collect();
            let total: f64 = product.iter().sum();
            (Vec::from_iter(product.iter().map(|value| value / total)), total)
        };
        let (mut forward, mut filters, mut log_likelihood) = (vec![0.0; STATES], Vec::new(), 0.0);
        forward[self.start] = 1.0;
        for (row, &(tick, _)) in self.rows.iter().enumerate() {
            let (next, total) = weighed(row, &if tick > 0 { self.propagate(&forward, false) } else { forward });
            (forward, log_likelihood) = (next, log_likelihood + total.ln());
            filters.push(forward.clone());
        }
        let mean = |filter: &[f64], later: &[f64]| {
            let weights = || filter.iter().zip(later).map(|(a, b)| a * b);
            weights().enumerate().map(|(x, weight)| x as f64 * weight).sum::<f64>() / weights().sum::<f64>()
        };
        let (mut backward, mut smoothed) = (vec![1.0; STATES], Vec::new());
        for (row, filter) in filters.iter().enumerate().rev() {
            smoothed.insert(0, mean(filter, &backward));
            backward = self.propagate(&weighed(row, &backward).0, true);
        }
        (log_likelihood, [filters.iter().map(|filter| mean(filter, &[1.0; STATES])).collect(), smoothed])
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(3), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn every_pass_finds_the_mode_that_the_data_call_for(seed: u64) {
        let case = Case::random(seed);
        let (model, data, (log_likelihood, means)) = (&case.model, case.record(), case.solve());
        let (filter, parameters, block) = (Ffsp::new(model).unwrap(), model.parameters(), vec![data.clone(); 3]);
        for (smooth, means) in [false, true].into_iter().zip(&means) {
            let request = Request::new().smooth(smooth);
            for result in [run(model, &data, &request), filter.run_block(&parameters, &block, &request).remove(0).unwrap()] {
                prop_assert_eq!(result.diagnostics.warnings, [""; 0]);
                prop_assert!((result.log_likelihood - log_likelihood).abs() < 1e-7, "{} for {log_likelihood}", result.log_likelihood);
                result.estimates.iter().zip(means).for_each(|(got, &want)| assert_close(got.species[0].mean, want, 1e-6));
            }
        }
        assert_close(filter.log_likelihood(&parameters, &block[..1]).unwrap(), log_likelihood, 1e-9);
        assert_close(filter.log_likelihood(&parameters, &block).unwrap(), 3.0 * log_likelihood, 1e-9);
        let mut online = filter.online(&parameters, "c1", &Request::new()).unwrap();
        for (&(tick, value), &want) in case.rows.iter().zip(&means[0]) {
            let estimate = online.observe(&Row::new(tick as f64 * case.spacing, &[value])).unwrap();
            assert_close(estimate.species[0].mean, want, 1e-6);
        }
    }
}

fn bistable(noise: &str) -> Model {
    let model = Model::builder().species("X", 15).reaction("decay", "X ->", 1);
    let model = model.reaction_with_propensity("express", "-> X", "15 + 290 * X^6 / (110^6 + X^6)");
    model.observe("y", Observe::snapshot("X", noise)).build().unwrap()
}

fn noisy(model: &Model, rows: u32, level: f64, sd: f64) -> Record {
    let (mut dice, times) = (Dice::new(5), Vec::from_iter((1..=rows).map(f64::from)));
    record(model, &times, &[("y", &Vec::from_iter(times.iter().map(|_| level + sd * dice.normal())))])
}

#[test]
fn a_long_record_that_fits_keeps_the_small_set() {
    let model = bistable("normal(150)");
    let diagnostics = run(&model, &noisy(&model, 3000, 15.0, 150.0), &Request::new()).diagnostics;
    assert!(diagnostics.warnings.is_empty() && diagnostics.states.unwrap() < 150, "{diagnostics:?}");
}

/// Each row is worth a tenth of a nat, which no test of single rows could see.
#[test]
fn faint_evidence_over_many_rows_finds_the_other_mode() {
    let model = bistable("normal(600)");
    let result = run(&model, &noisy(&model, 1500, 305.0, 600.0), &Request::new());
    assert!(result.estimates[1499].species[0].mean > 290.0 && result.diagnostics.warnings.is_empty());
}

#[test]
fn a_rare_switch_in_a_linear_network_is_found() {
    let model = Model::builder().species("Off", 1).species("On", 0).species("M", 0).reaction("decay", "M ->", 1);
    let model = model.reversible("switch", "Off <-> On", 1e-25, 1e-3).reaction("make", "On -> On + M", 60);
    let model = model.observe("y", Observe::snapshot("M", "normal(30)")).build().unwrap();
    let result = run(&model, &noisy(&model, 60, 60.0, 30.0), &Request::new());
    assert!(result.estimates[59].species[1].mean > 0.99);
}

#[test]
fn the_top_of_a_ladder_of_states_with_fast_steps_back_is_found() {
    let mut model = Model::builder().species("X", 5).reaction("basal", "-> X", 5).reaction("decay", "X ->", 1);
    for k in 0..7 {
        model = model.species(&format!("G{k}"), u32::from(k == 0));
    }
    for k in 0..6 {
        model =
            model.reversible(&format!("s{k}"), &format!("G{k} <-> G{}", k + 1), 0.05, if k < 5 { 100.0 } else { 1e-3 });
    }
    let model = model.reaction("make", "G6 -> G6 + X", 50).observe("y", Observe::snapshot("X", "normal(35)"));
    let model = model.build().unwrap();
    assert!(run(&model, &noisy(&model, 80, 55.0, 35.0), &Request::new()).estimates[79].species[7].mean > 0.99);
}

#[test]
fn a_mode_that_shows_only_by_its_smaller_noise_is_found() {
    let model = Model::builder().species("X", 12).reaction("decay", "X ->", 1);
    let model = model.reaction_with_propensity("make", "-> X", "12 + 200 * X^6 / (85^6 + X^6)");
    let model = model.observe("y", Observe::snapshot("0 * X", "normal(1 + 100 / (20 + X))")).build().unwrap();
    assert!(run(&model, &noisy(&model, 200, 0.0, 1.43), &Request::new()).estimates[199].species[0].mean > 200.0);
}

#[test]
fn clipped_values_raise_no_false_alarm_and_still_find_the_other_mode() {
    let model = bistable("normal(150)").to_builder().without_observations();
    let model = model.observe("y", Observe::snapshot("X", "normal(150)").below(50)).build().unwrap();
    let staying = run(&model, &noisy(&model, 600, 15.0, 150.0), &Request::new()).diagnostics;
    assert!(staying.warnings.is_empty() && staying.states.unwrap() < 150, "{staying:?}");
    assert!(run(&model, &noisy(&model, 80, 305.0, 150.0), &Request::new()).estimates[79].species[0].mean > 290.0);
}

#[test]
fn a_misfit_beyond_any_cut_is_reported() {
    let model = bistable("normal(1000)");
    let warnings = run(&model, &noisy(&model, 100, 15.0, 6000.0), &Request::new()).diagnostics.warnings;
    assert!(warnings.len() == 1 && warnings[0].contains("valley"), "{warnings:?}");
}

#[test]
fn a_bare_likelihood_tells_its_monitor_of_such_a_misfit() {
    let model = bistable("normal(1000)");
    for (sd, doubts) in [(1000.0, 0), (6000.0, 1)] {
        for cells in [1, 3] {
            let (request, records) = (Request::new(), vec![noisy(&model, 100, 15.0, sd); cells]);
            let mut likelihood = Ffsp::new(&model).unwrap().likelihood(&records, &request).unwrap();
            likelihood.evaluate(&model.parameters()).unwrap();
            assert_eq!(request.monitor.take_warnings().len(), doubts, "{cells} cells of sd {sd}");
            assert_eq!(request.monitor.take_warnings(), [""; 0]);
        }
    }
}
