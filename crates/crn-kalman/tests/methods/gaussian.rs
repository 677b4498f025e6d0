use std::f64::consts::TAU;

use crn_kalman::gaussian::{Conservation, Gaussian, Innovations, Repair, Rts, Update};

use crate::assert_close;

fn scalar(mean: f64, variance: f64) -> Gaussian {
    Gaussian { mean: vec![mean], covariance: vec![variance] }
}

/// Two readings of one variable with prior N(0, 4).
fn two_readings(values: [f64; 2], noise: f64) -> Update {
    let mut update = Update::new(1, 2);
    update.value = values.to_vec();
    update.cross = vec![4.0, 4.0];
    update.covariance = vec![4.0 + noise, 4.0, 4.0, 4.0 + noise];
    update
}

#[test]
fn an_update_matches_the_precision_form() {
    let mut belief = scalar(0.0, 4.0);
    let log_density = two_readings([1.0, 2.0], 1.0).apply(&mut belief).unwrap();
    assert_close(&[belief.mean[0], belief.variance(0)], &[3.0 / 2.25, 1.0 / 2.25], 1e-14);
    assert_close(&[log_density], &[-TAU.ln() - 0.5 * 9.0_f64.ln() - 0.5 * (5.0 + 20.0 - 16.0) / 9.0], 1e-14);
}

#[test]
fn missing_and_redundant_measurements_are_skipped() {
    let mut belief = scalar(0.0, 4.0);
    two_readings([f64::NAN, 2.0], 1.0).apply(&mut belief).unwrap();
    assert_close(&[belief.mean[0], belief.variance(0)], &[1.6, 0.8], 1e-14);

    let mut update = two_readings([2.0, 2.0], 0.0);
    update.apply(&mut scalar(0.0, 4.0)).unwrap();
    assert_eq!(update.innovations().collect::<Vec<_>>(), [(0, 1.0)]);
    assert_eq!(two_readings([2.0, 3.0], 0.0).apply(&mut scalar(0.0, 4.0)), Err(1));
}

#[test]
fn a_backward_step_conditions_through_a_singular_state() {
    // The later state is (x + w, -(x + w)) with x, w ~ N(0, 1), and turns out to be (2, -2).
    let predicted = Gaussian { mean: vec![0.0; 2], covariance: vec![2.0, -2.0, -2.0, 2.0] };
    let smoothed = Gaussian { mean: vec![2.0, -2.0], covariance: vec![0.0; 4] };
    let mut belief = scalar(0.0, 1.0);
    Rts::default().step(&mut belief, &[1.0, -1.0], &predicted, &smoothed);
    assert_close(&[belief.mean[0], belief.variance(0)], &[1.0, 0.5], 1e-14);
}

#[test]
fn repair_clips_negative_eigenvalues_only() {
    let mut indefinite = [1.0, 2.0, 2.0, 1.0];
    assert!(Repair::default().apply(&mut indefinite, 2));
    assert_close(&indefinite, &[1.5; 4], 1e-14);
    let mut singular = [1.0, -1.0, -1.0, 1.0];
    assert!(!Repair::default().apply(&mut singular, 2));
    assert_eq!(singular, [1.0, -1.0, -1.0, 1.0]);
}

#[test]
fn clamping_keeps_conserved_totals() {
    let mut mean = [-0.2, 1.2, -3.0];
    assert!(Conservation::new(vec![vec![1.0, 1.0, 0.0]]).clamp(&mut mean));
    assert_close(&mean, &[0.0, 1.0, 0.0], 1e-14);

    // Enzyme, substrate, complex and product.
    let mut mean = [4.0, 7.0, -1.0, 4.0];
    Conservation::new(vec![vec![1.0, 0.0, 1.0, 0.0], vec![0.0, 1.0, 1.0, 1.0]]).clamp(&mut mean);
    assert_close(&mean, &[3.0, 70.0 / 11.0, 0.0, 40.0 / 11.0], 1e-8);

    let mut mean = [-2.0, -1.0];
    Conservation::new(vec![vec![1.0, -1.0]]).clamp(&mut mean);
    assert_close(&mean, &[0.0, 1.0], 1e-14);
}

#[test]
fn innovations_are_judged_by_mean_spread_and_correlation() {
    let verdict = |shape: fn(usize, f64) -> f64| {
        let mut innovations = Innovations::default();
        (0..200).for_each(|k| innovations.push(0, shape(k, [1.0, 1.0, -1.0, -1.0][k % 4])));
        innovations.warning().unwrap_or_default()
    };
    assert_eq!(verdict(|_, z| z), "");
    assert!(verdict(|_, z| z + 0.4).contains("not centred"));
    assert!(verdict(|_, z| 2.0 * z).contains("too widely"));
    assert!(verdict(|k, _| if k < 100 { 1.0 } else { -1.0 }).contains("autocorrelated"));
    assert!(verdict(|k, z| if k == 7 { 8.0 } else { z }).contains("outlier"));
}
