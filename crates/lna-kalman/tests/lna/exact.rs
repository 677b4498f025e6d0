use cme_fsp::Fsp;
use crn_model::{Filter, Inference, Model, ModelBuilder, Observe, Request, Solver};
use ffsp::Ffsp;
use lna_kalman::{Linearisation, Lna};
use ssa::Experiment;

use crate::{assert_same, simulate, telegraph};

#[test]
fn first_order_moments_equal_those_of_the_master_equation() {
    let driven = telegraph().input("u", &[(0.0, 1.0), (0.7, 4.0)]).reaction("burst", "-> 3 M", "u");
    let model = driven.build().unwrap();
    let (lna, fsp) = (Lna::new(&model).unwrap(), Fsp::new(&model).unwrap().tolerance(1e-11));
    let (parameters, request) = (model.parameters(), Request::new().until(2.0).every(0.5));
    assert_same(&lna.solve(&parameters, &request).unwrap(), &fsp.solve(&parameters, &request).unwrap(), 1e-7);
    let request = Request::new();
    assert_same(&lna.stationary(&parameters, &request).unwrap(), &fsp.stationary(&parameters, &request).unwrap(), 1e-6);
}

/// A species that is made, and lost in pairs, in a volume that sets its count.
fn pairs(volume: f64) -> ModelBuilder {
    let builder = Model::builder().parameter("V", volume).species("X", "poisson(V)");
    builder.reaction("make", "-> X", "2 * V").reaction("pair", "2 X ->", "1 / V")
}

/// The root mean square distance of the means and sds of the first species, in exact sds.
fn distance(approximate: &Inference, exact: &Inference) -> f64 {
    let pairs = approximate.estimates.iter().zip(&exact.estimates).map(|(a, e)| (a.species[0], e.species[0]));
    let squares = pairs.map(|(a, e)| ((a.mean - e.mean).powi(2) + (a.sd - e.sd).powi(2)) / e.sd.powi(2));
    (squares.sum::<f64>() / exact.estimates.len() as f64).sqrt()
}

/// The error should fall as the root of the volume: fourfold from 8 to 128.
fn assert_approaches_ffsp(model: impl Fn(f64) -> ModelBuilder, spacing: f64, linearisation: Linearisation) {
    for smooth in [false, true] {
        let [small, large] = [8.0, 128.0].map(|volume| {
            let model = model(volume).build().unwrap();
            let (parameters, request) = (model.parameters(), Request::new().smooth(smooth));
            let (lna, ffsp) = (Lna::new(&model).unwrap().linearisation(linearisation), Ffsp::new(&model).unwrap());
            let records = simulate(&model, &Experiment::until(1.0).every(spacing).cells(4));
            let distances = records.iter().map(|record| {
                let exact = ffsp.run(&parameters, record, &request).unwrap();
                distance(&lna.run(&parameters, record, &request).unwrap(), &exact)
            });
            distances.sum::<f64>() / 4.0
        });
        assert!(large < 0.1 && large < 0.5 * small, "smooth: {smooth}, {small} then {large}");
    }
}

#[test]
fn the_snapshot_filter_approaches_the_exact_one_as_counts_grow() {
    let model = |volume| pairs(volume).observe("y", Observe::snapshot("X", "normal(sqrt(V))"));
    assert_approaches_ffsp(model, 0.2, Linearisation::Estimate);
}

#[test]
fn both_stream_filters_approach_the_exact_one_as_counts_grow() {
    let model = |volume| pairs(volume).observe("y", Observe::stream("X", "normal(0.3 * sqrt(V))"));
    Linearisation::ALL.iter().for_each(|&linearisation| assert_approaches_ffsp(model, 0.05, linearisation));
}

#[test]
fn the_kalman_bucy_filter_approaches_the_exact_one_as_counts_grow() {
    // The observed births use up pairs of the hidden species, so the two noises are correlated.
    let model = |volume| {
        let builder = pairs(volume).species("Y", 0.0).reaction("join", "2 X -> Y", "2 / V");
        builder.observe("Y", Observe::events())
    };
    assert_approaches_ffsp(model, 0.25, Linearisation::Estimate);
}

#[test]
fn events_mix_with_snapshots_and_streams() {
    let model = |volume| {
        let builder = pairs(volume).species("Y", 0.0).reaction("signal", "X -> X + Y", 1.0);
        let builder = builder.observe("Y", Observe::events()).observe("y", Observe::snapshot("X", "normal(sqrt(V))"));
        builder.observe("z", Observe::stream("X", "normal(sqrt(V))"))
    };
    assert_approaches_ffsp(model, 0.25, Linearisation::Estimate);
}
