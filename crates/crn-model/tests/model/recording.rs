//! Rounding, clipping and dropout, against sums over the noisy values.

use crn_model::engine::{Family, Reading, Recording};

use crate::assert_close;

const READINGS: [(Family, f64, [f64; 2]); 9] = [
    (Family::Normal, 11.0, [4.0, 0.0]),
    (Family::Normal, 11.0, [0.0, 0.0]),
    (Family::Laplace, 3.0, [2.0, 0.0]),
    (Family::Lognormal, 9.0, [0.4, 0.0]),
    (Family::Poisson, 8.5, [0.0, 0.0]),
    (Family::NegBinomial, 8.5, [3.0, 0.0]),
    (Family::NegBinomial, 0.0, [f64::NAN, 0.0]),
    (Family::Binomial, 30.0, [0.4, 0.0]),
    (Family::None, 15.0, [0.0, 0.0]),
];

/// The probability of each recorded value, by recording each noisy value of a fine grid.
fn by_brute_force(reading: &Reading, recording: &Recording) -> Vec<(f64, f64)> {
    let noisy: Vec<(f64, f64)> = match reading.has_atoms() {
        true => (0..300).map(f64::from).map(|k| (k, reading.log_density(k).min(0.0).exp())).collect(),
        false => (-40_000..120_000)
            .map(|k| (f64::from(k) + 0.5) / 1e3)
            .map(|y| (y, reading.log_density(y).exp() / 1e3))
            .collect(),
    };
    let mut masses = vec![(recording.record(0.0, 0.0), recording.dropout)];
    for (value, mass) in noisy.into_iter().map(|(y, p)| (recording.record(y, 1.0), p * (1.0 - recording.dropout))) {
        match masses.iter_mut().rfind(|known| known.0 == value) {
            Some(known) => known.1 += mass,
            None => masses.push((value, mass)),
        }
    }
    masses
}

#[test]
fn recorded_values_have_the_probabilities_of_the_noisy_ones_behind_them() {
    let rounded = |resolution| Recording { resolution, ..Recording::FAITHFUL };
    let recordings = [
        rounded(2.0),
        Recording { below: 0.0, dropout: 0.2, ..rounded(1.0) },
        Recording { below: -3.0, above: 13.0, ..rounded(10.0) },
    ];
    for (family, signal, arguments) in READINGS {
        for recording in recordings {
            let reading = Reading { family, signal, arguments };
            let masses = by_brute_force(&reading, &recording);
            for &(value, mass) in &masses {
                assert_close(recording.log_density(&reading, value).exp(), mass, 1e-6);
                let less: f64 = masses.iter().filter(|other| other.0 < value).map(|other| other.1).sum();
                let (below, at_most) = recording.distribution(&reading, value);
                assert!(
                    (below - less).abs() < 1e-6 && (at_most - less - mass).abs() < 1e-6,
                    "{reading:?} {recording:?} {value}"
                );
            }
            let mean: f64 = masses.iter().map(|(value, mass)| value * mass).sum();
            let variance = masses.iter().map(|(value, mass)| (value - mean).powi(2) * mass).sum();
            assert_close(recording.moments(&reading).0, mean, 0.01);
            assert_close(recording.moments(&reading).1, variance, 0.02);
        }
    }
}

#[test]
fn a_clipped_value_says_only_which_side_it_is_on() {
    let reading = Reading { family: Family::Normal, signal: 300.0, arguments: [50.0, 0.0] };
    let camera = Recording { below: 250.0, above: 400.0, ..Recording::FAITHFUL };
    for saved in [250.0, 0.0, -7.0] {
        assert_close(camera.log_density(&reading, saved).exp(), 0.158_655_253_931_457, 1e-10);
    }
    assert_close(camera.log_density(&reading, 4095.0).exp(), 0.022_750_131_948_179, 1e-10);
    assert_eq!(camera.log_density(&reading, 260.0), reading.log_density(260.0));
    // Far in the tail, ln Φ(−z) is −z²/2 − ln z − ln √(2π) − 1/z², to the next order.
    let bright = Reading { signal: 5250.0, ..reading };
    assert_close(camera.log_density(&bright, 0.0), -5000.0 - 100f64.ln() - 0.918_938_533_2 - 1e-4, 1e-10);

    let patchy = Recording { dropout: 0.25, ..Recording::FAITHFUL };
    assert_eq!(patchy.log_density(&reading, 0.0), 0.25f64.ln());
    assert_close(patchy.log_density(&reading, 260.0), 0.75f64.ln() + reading.log_density(260.0), 1e-14);
    assert_eq!(Recording { resolution: 20.0, ..patchy }.log_density(&reading, 261.0), f64::NEG_INFINITY);
}
