//! Chi-square tests of each kernel against the joint distribution from the master equation.

use std::collections::HashMap;

use cme_fsp::Fsp;
use crn_model::{Estimate, Model, Request, Solver};
use ssa::Simulator;

use crate::models::*;

const END: f64 = 2.0;

fn exact(model: &Model) -> Vec<Estimate> {
    let request = Request::new().until(END).every(1.0).joint(true);
    Fsp::new(model).unwrap().solve(&model.parameters(), &request).unwrap().estimates
}

#[track_caller]
fn assert_joint(shares: &HashMap<Vec<i64>, f64>, truth: &Estimate, draws: usize) {
    let cells = truth.joint.as_ref().unwrap().iter().map(|(state, p)| (shares.get(state).copied().unwrap_or(0.0), p));
    assert_fits(cells, draws);
}

fn check_ensemble(model: &Model, runs: usize) {
    let request = Request::new().until(END).every(1.0).joint(true).seed(1);
    let inference = Simulator::new(model).unwrap().runs(runs).solve(&model.parameters(), &request).unwrap();
    for (estimate, truth) in inference.estimates.iter().zip(exact(model)).skip(1) {
        let shares = estimate.joint.as_ref().unwrap().iter().map(|(state, p)| (state.to_vec(), p)).collect();
        assert_joint(&shares, &truth, runs);
    }
}

fn check_single_paths(model: &Model, runs: usize) {
    let (simulator, mut shares) = (Simulator::new(model).unwrap(), HashMap::new());
    for seed in 0..runs as u64 {
        let path = simulator.path(&model.parameters(), &Request::new().until(END).seed(seed)).unwrap();
        *shares.entry(path.at(END).unwrap().to_vec()).or_default() += 1.0 / runs as f64;
    }
    assert_joint(&shares, &exact(model)[2], runs);
}

#[test]
fn lanes_follow_the_master_equation() {
    for text in [DIMERS, GENERAL, SIR, LOTKA_VOLTERRA] {
        check_ensemble(&model(text), 100_000);
    }
    check_ensemble(&wide(40), 50_000);
}

#[test]
fn an_ensemble_of_a_large_network_follows_the_master_equation() {
    check_ensemble(&wide(300), 20_000);
}

#[test]
fn single_paths_follow_the_master_equation() {
    for text in [DIMERS, GENERAL, SIR, LOTKA_VOLTERRA] {
        check_single_paths(&model(text), 10_000);
    }
}

#[test]
fn single_paths_follow_the_master_equation_at_every_size_of_network() {
    for reactions in [1, 4, 5, 8, 13, 32, 33, 70] {
        check_single_paths(&wide(reactions), 4_000);
    }
}

#[test]
fn summaries_match_those_of_the_exact_law() {
    let model = model(DIMERS);
    let request = Request::new().until(END).joint(true).level(0.8);
    let got = &Simulator::new(&model).unwrap().runs(200_000).solve(&model.parameters(), &request).unwrap().estimates[1];
    let want = &Fsp::new(&model).unwrap().solve(&model.parameters(), &request).unwrap().estimates[1];
    for (got, want) in got.species.iter().zip(&want.species) {
        assert!((got.mean - want.mean).abs() < 0.01 * want.sd && (got.sd / want.sd - 1.0).abs() < 0.01);
        assert_eq!([got.lower, got.median, got.upper], [want.lower, want.median, want.upper]);
    }
    let states = want.joint.as_ref().unwrap().iter();
    let covariance: f64 = states.map(|(x, p)| p * (x[0] as f64 - want.species[0].mean) * x[1] as f64).sum();
    assert!((got.covariance[1] - covariance).abs() < 0.02);
}

#[test]
fn a_wide_law_is_summarised_without_bins() {
    let model = model("species.X = \"poisson(1e12)\"");
    let inference = Simulator::new(&model).unwrap().solve(&model.parameters(), &Request::new()).unwrap();
    let law = inference.estimates[0].species[0];
    assert!((law.mean - 1e12).abs() < 4e4 && (law.sd / 1e6 - 1.0).abs() < 0.03);
    assert!(((law.upper - law.lower) / 3.29e6 - 1.0).abs() < 0.04);
}
