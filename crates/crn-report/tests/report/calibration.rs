//! The verdict on predictions whose faults are known.

use crn_model::engine::{Family, Reading};
use crn_model::{Marginal, Prediction, Record, Request};
use crn_report::{FilterReport, Run};
use rand_distr::{Distribution, Poisson, StandardNormal};

use crate::samples::{constant, model, random};

/// The page on these values, when each is predicted to follow `law`.
fn page(law: &Reading, values: &[f64]) -> String {
    let (model, times) = (model(), (0..values.len()).map(|k| k as f64).collect::<Vec<_>>());
    let mut inference = constant(&times, Marginal::exact(3.0));
    for (estimate, &value) in inference.estimates.iter_mut().zip(values) {
        let mut prediction = Prediction::default();
        (prediction.below, prediction.at_most) = law.distribution(value);
        (prediction.value, prediction.mean, prediction.sd) = (value, law.moments().0, law.moments().1.sqrt());
        estimate.predictions.push(prediction);
    }
    let mut report = FilterReport::new(&model, &Request::new(), 1);
    report.add(&Record::from_columns(&model, "1", &times, &[("spot", values)]).unwrap(), &inference, None).unwrap();
    report.html(&Run::new())
}

fn normal(mean: f64, sd: f64) -> Reading {
    Reading { family: Family::Normal, signal: mean, arguments: [sd, 0.0] }
}

fn normals(seed: u64, count: usize) -> Vec<f64> {
    StandardNormal.sample_iter(random(seed)).take(count).collect()
}

#[test]
fn right_predictions_pass() {
    for seed in 0..40 {
        assert!(page(&normal(0.0, 1.0), &normals(seed, 200)).contains(">Calibrated<"), "seed {seed}");
    }
}

#[test]
fn right_predictions_of_small_counts_pass() {
    let counts: Vec<f64> = Poisson::new(0.7).unwrap().sample_iter(random(1)).take(3000).collect();
    let poisson = |mean| Reading { family: Family::Poisson, signal: mean, arguments: [0.0; 2] };
    assert!(page(&poisson(0.7), &counts).contains(">Calibrated<"));
    assert!(page(&poisson(1.2), &counts).contains("lie below the predictions"));
}

#[test]
fn each_fault_is_named() {
    let faults = [
        (normal(0.0, 0.6), "predictions are too narrow"),
        (normal(0.0, 1.7), "predictions are too wide"),
        (normal(-0.5, 1.0), "lie above the predictions"),
        (normal(0.5, 1.0), "lie below the predictions"),
    ];
    for (law, fault) in faults {
        let page = page(&law, &normals(1, 1000));
        assert!(page.contains("Not calibrated") && page.contains(fault), "{fault}");
    }
}

#[test]
fn a_heap_of_zeros_is_a_wrong_shape_and_not_a_bias() {
    let values: Vec<f64> =
        normals(1, 1000).into_iter().map(|value| if value.abs() < 0.8 { 0.0 } else { value }).collect();
    assert!(page(&normal(0.05, 1.0), &values).contains("wrong shape"));
}

#[test]
fn a_moving_average_of_two_shows_its_correlation_of_one_half() {
    let values: Vec<f64> = normals(2, 20_000).windows(2).map(|pair| (pair[0] + pair[1]) / 2f64.sqrt()).collect();
    let page = page(&normal(0.0, 1.0), &values);
    let correlation: f64 = page.split("are correlated (").nth(1).unwrap().split(')').next().unwrap().parse().unwrap();
    assert!((correlation - 0.5).abs() < 0.025, "{correlation}");
}

#[test]
fn coverage_is_counted_and_few_values_get_no_verdict() {
    let page = page(&normal(0.0, 1.0), &[0.0, 1.6, -1.6, 1.7]);
    assert!(page.contains("Too few to judge") && page.contains("Of 4 measurements, 75% fell inside"));
}
