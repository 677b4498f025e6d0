//! Time, bursts and interventions against closed forms.

use std::f64::consts::TAU;

use cme_fsp::Fsp;
use crn_model::engine::{Draw, log_poisson};
use crn_model::{Estimate, Model, Request, Result, Solver};

use crate::distance;

fn model(rest: &str) -> Model {
    Model::from_toml(&format!(
        "[species]\nX = 0\nY = 0\n[reactions]\ndecay = {{ equation = 'X ->', rate = 1 }}\n{rest}"
    ))
    .unwrap()
}

fn solve(rest: &str, until: f64) -> Result<Estimate> {
    let model = model(rest);
    Ok(Fsp::new(&model)?.solve(&model.parameters(), &Request::new().until(until).pmf(true))?.estimates.remove(1))
}

#[test]
fn seasonal_births_are_poisson_in_the_tails_too_at_any_size() {
    for size in [0.01, 10.0, 1500.0] {
        let estimate =
            solve(&format!("make = {{ equation = '-> X', rate = '{size} * (1 + cos(2 * pi * t))' }}"), 1.5).unwrap();
        let mean = size * (1.0 - (-1.5_f64).exp() - (1.0 + (-1.5_f64).exp()) / (1.0 + TAU * TAU));
        assert!(
            distance(&estimate.pmfs[0], |k| log_poisson(k, mean)) < 1e-9 && estimate.error_bound.is_none(),
            "{size}"
        );
        let far = (mean + 3.0 * mean.sqrt()).ceil();
        assert!((estimate.pmfs[0].probability(far as i64).ln() - log_poisson(far, mean)).abs() < 1e-7, "{size}");
    }
}

#[test]
fn a_narrow_pulse_and_a_root_at_zero_are_not_missed() {
    let pulse = solve("make = { equation = '-> Y', rate = '5000 * exp(-((t - 1.37) / 0.001)^2)' }", 3.0).unwrap();
    assert!((pulse.species[1].mean - 5.0 * (TAU / 2.0).sqrt()).abs() < 1e-8);
    assert!(
        (solve("make = { equation = '-> Y', rate = '3 * sqrt(t)' }", 4.0).unwrap().species[1].mean - 16.0).abs() < 1e-8
    );
}

#[test]
fn a_rate_that_turns_negative_is_refused() {
    let error = solve("make = { equation = '-> X', rate = '1 - t' }", 2.0).unwrap_err();
    assert!(error.message().contains("`make` is negative"), "{error:?}");
}

#[test]
fn geometric_bursts_settle_to_a_negative_binomial() {
    for size in [0.3, 40.0] {
        let rest = format!("make = {{ equation = '-> n X', rate = 2.5, draw = {{ n = 'geometric({size})' }} }}");
        let (model, want) = (model(&rest), |k| Draw::NegBinomial(2.5 * size, 2.5).log_probability(k));
        let settled = Fsp::new(&model).unwrap().stationary(&model.parameters(), &Request::new().pmf(true)).unwrap();
        assert!(distance(&settled.estimates[0].pmfs[0], want) < 1e-9, "{size}");
    }
}

#[test]
fn each_kind_of_burst_has_its_moments_and_a_bound() {
    for (draw, mean, variance) in
        [("geometric(3)", 3.0, 12.0), ("poisson(30)", 30.0, 30.0), ("negbinomial(4, 0.5)", 4.0, 36.0)]
    {
        let rest = format!(
            "make = {{ equation = '-> n Y', rate = 2, draw = {{ n = '{draw}' }} }}\nx = {{ equation = '-> X', rate = 1 }}"
        );
        let estimate = solve(&rest, 0.5).unwrap();
        let y = estimate.species[1];
        assert!((y.mean - mean).abs() < 1e-7 && (y.sd.powi(2) - variance - mean * mean).abs() < 1e-5, "{draw}: {y:?}");
        assert!(estimate.error_bound.unwrap() <= 1e-9);
    }
}

#[test]
fn a_division_thins_two_species_and_sets_none_apart() {
    let rest = "x = { equation = '-> X', rate = 20 }\ny = { equation = '-> Y', rate = 30 }\n[outputs]\nsum = 'X + Y'\n[interventions]
        divide = { at = 1, every = 1, set = { X = 'binomial(X, 0.5)', Y = 'binomial(Y, 0.2)' } }";
    let (estimate, kept) = (solve(rest, 2.0).unwrap(), (-1.0_f64).exp());
    let x = 10.0 * (1.0 - kept) * (1.0 + 0.5 * kept);
    assert!(
        distance(&estimate.pmfs[0], |k| log_poisson(k, x)) < 1e-9
            && distance(&estimate.pmfs[1], |k| log_poisson(k, 7.2)) < 1e-9
    );
    assert!((estimate.outputs[0].sd.powi(2) - x - 7.2).abs() < 1e-7 && estimate.error_bound.unwrap() <= 1e-9);
}

#[test]
fn a_harvest_has_a_stationary_distribution_without_any_decay() {
    let model =
        model("make = { equation = '-> Y', rate = 3 }\n[interventions]\nharvest = { when = 'Y > 6', set = { Y = 0 } }");
    let settled = Fsp::new(&model).unwrap().stationary(&model.parameters(), &Request::new().pmf(true)).unwrap();
    assert!(distance(&settled.estimates[0].pmfs[1], |k| f64::from(k < 7.0).ln() - 7_f64.ln()) < 1e-12);
}
