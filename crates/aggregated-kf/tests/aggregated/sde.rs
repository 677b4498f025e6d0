use aggregated_kf::{LinearSde, SdeFilter, Sensor};

use crate::{assert_close, log_normal};

#[test]
fn the_filter_equals_the_closed_forms_for_the_ornstein_uhlenbeck_process() {
    let (alpha, s2, m0, v0) = (4.0_f64, 4.0, 1.5, 0.3);
    let process = LinearSde::ornstein_uhlenbeck(alpha, 2.0).initial(&[m0], &[[v0]]);
    for delta in [0.01, 0.1, 1.0, 2.0, 500.0] {
        // Equations (20) and (21) of Folia and Rattray (2017).
        let (e1, e2, a2, a3) = ((-alpha * delta).exp(), (-2.0 * alpha * delta).exp(), alpha.powi(2), alpha.powi(3));
        let (mean, variance) = (m0 * e1, e2 * v0 + s2 / (2.0 * alpha) * (1.0 - e2));
        let area = m0 / alpha * (1.0 - e1);
        let cross = s2 / (2.0 * a2) + (v0 / alpha - s2 / a2) * e1 + (s2 / (2.0 * a2) - v0 / alpha) * e2;
        let spread =
            s2 / a2 * delta + (s2 / (2.0 * a3) - v0 / a2) * (1.0 - e2) + 2.0 * (v0 / a2 - s2 / a3) * (1.0 - e1);

        let filter = SdeFilter::new(&process, &Sensor::window(&[1.0])).unwrap();
        let inference = filter.filter(&[delta], &[area + 0.01]).unwrap();
        assert_close(inference.log_likelihood, log_normal(0.01, spread), 1e-10);
        assert_close(inference.estimates[0].mean[0], mean + 0.01 * cross / spread, 1e-10);
        assert_close(inference.estimates[0].covariance[0], variance - cross * cross / spread, 1e-10);

        let snapshots = SdeFilter::new(&process, &Sensor::snapshot(&[1.0]).noise(0.5)).unwrap();
        assert_close(
            snapshots.log_likelihood(&[delta], &[1.0]).unwrap(),
            log_normal(1.0 - mean, variance + 0.25),
            1e-12,
        );
    }
}

#[test]
fn windows_tend_to_snapshots_as_they_shrink() {
    let process = LinearSde::ornstein_uhlenbeck(1.0, 2.0).stationary();
    let (times, values) = ([0.5, 1.0, 2.0], [1.0, -0.5, 0.7]);
    let limit = SdeFilter::new(&process, &Sensor::snapshot(&[1.0]).noise(0.3)).unwrap().log_likelihood(&times, &values);
    let gaps = [1e-3, 1e-4, 1e-5].map(|width| {
        let filter = SdeFilter::new(&process, &Sensor::window(&[1.0 / width]).width(width).noise(0.3)).unwrap();
        filter.log_likelihood(&times, &values).unwrap() - limit.clone().unwrap()
    });
    assert_close(gaps[0] / gaps[1], 10.0, 0.05);
    assert_close(gaps[1] / gaps[2], 10.0, 0.05);
}

#[test]
fn the_smoother_of_brownian_motion_knows_the_area_under_it() {
    // Cov(W(1), the integral of W from 1 to 2) = 1, and that integral has variance 4/3.
    let filter = SdeFilter::new(&LinearSde::new(&[[0.0]], &[[1.0]]), &Sensor::window(&[1.0])).unwrap();
    let inference = filter.smooth(&[1.0, 2.0], &[f64::NAN, 2.0]).unwrap();
    assert_close(inference.estimates[0].mean[0], 1.5, 1e-12);
    assert_close(inference.estimates[0].sd(0), 0.5, 1e-12);
}

#[test]
fn simulated_windows_have_the_stationary_variance() {
    let times: Vec<f64> = (1..=20_000).map(f64::from).collect();
    let path =
        LinearSde::ornstein_uhlenbeck(4.0, 2.0).stationary().simulate(&Sensor::window(&[1.0]), &times, 1).unwrap();
    let variance = path.readings.iter().map(|y| y * y).sum::<f64>() / 20_000.0;
    assert_close(variance / (0.25 + (-4.0_f64).exp_m1() / 16.0), 1.0, 0.04);
    assert_close(path.states.iter().map(|x| x[0] * x[0]).sum::<f64>() / 20_000.0, 0.5, 0.02);
}

#[test]
fn an_oscillator_seen_through_two_channels_has_calibrated_estimates() {
    let process = LinearSde::new(&[[-0.3, -2.0], [2.0, -0.3]], &[[1.0], [0.5]]).constant(&[3.0, 0.0]).stationary();
    let sensor = Sensor::window(&[1.0, 0.0]).noise(0.1).offset(5.0).channel(&[1.0, 1.0]).noise(0.4).width(0.3);
    let times: Vec<f64> = (0..4000).map(|k| 0.5 * f64::from(k) + 0.1 * f64::from(k % 3)).collect();
    let path = process.simulate(&sensor, &times, 3).unwrap();
    let inference = SdeFilter::new(&process, &sensor).unwrap().smooth(&times, &path.readings).unwrap();
    assert_close(inference.innovations.iter().map(|z| z * z).sum::<f64>() / 8000.0, 1.0, 0.06);
    let errors =
        inference.estimates.iter().zip(&path.states).map(|(estimate, x)| (estimate.mean[1] - x[1]) / estimate.sd(1));
    assert_close(errors.map(|z| z * z).sum::<f64>() / 4000.0, 1.0, 0.1);
}

#[test]
fn bad_input_is_refused() {
    let (process, window) = (LinearSde::ornstein_uhlenbeck(1.0, 1.0), Sensor::window(&[1.0]));
    let message = |process: &LinearSde, sensor: &Sensor, times: &[f64]| {
        let outcome = SdeFilter::new(process, sensor).and_then(|filter| filter.filter(times, &[1.0, 1.0]));
        outcome.unwrap_err().message().to_owned()
    };
    let times = [1.0, 2.0];
    assert!(message(&process, &window, &[2.0, 1.0]).contains("does not follow"));
    assert!(message(&process, &window, &[0.0, 1.0]).contains("no length"));
    assert!(message(&process, &window, &[1.0]).contains("readings"));
    assert!(message(&process, &window.clone().width(1.5), &times).contains("reaches before"));
    assert!(message(&process, &Sensor::window(&[1.0, 1.0]), &times).contains("weights"));
    assert!(message(&process.initial(&[0.0], &[[-1.0]]), &window, &times).contains("semidefinite"));
    assert!(message(&LinearSde::ornstein_uhlenbeck(-1.0, 1.0).stationary(), &window, &times).contains("stationary"));
    assert!(message(&LinearSde::ornstein_uhlenbeck(-1e3, 1.0), &window, &times).contains("overflows"));
    assert!(message(&LinearSde::ornstein_uhlenbeck(f64::NAN, 1.0), &window, &times).contains("finite"));
    assert!(message(&LinearSde::ornstein_uhlenbeck(1.0, 0.0), &window, &times).contains("certain"));
}
