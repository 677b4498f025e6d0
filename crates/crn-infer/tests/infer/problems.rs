//! Likelihoods whose answers are known.

use crn_infer::{Fitted, Free, Query};
use crn_model::{Prior, Result};

/// Uniform variates from Knuth's linear congruential generator, which is easy to repeat in another language.
pub(crate) struct Uniforms(pub(crate) u64);

impl Uniforms {
    pub(crate) fn next(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    pub(crate) fn normal(&mut self) -> f64 {
        (-2.0 * (1.0 - self.next()).ln()).sqrt() * (std::f64::consts::TAU * self.next()).cos()
    }
}

/// A fully observed birth-death path: 12 births in 4 units of time, and 7 deaths in 20 molecule-units.
pub(crate) const EVENTS: [(f64, f64); 2] = [(12.0, 4.0), (7.0, 20.0)];

pub(crate) fn birth_death(at: Query) -> Result<f64> {
    Ok(at.values.iter().zip(EVENTS).map(|(rate, (count, exposure))| count * rate.ln() - exposure * rate).sum())
}

pub(crate) fn rates() -> [Free; 2] {
    ["birth", "death"].map(|name| Free::new(name, 1.0).prior(Prior::Gamma(2.0, 1.0)))
}

/// The mean and sd of each rate's gamma posterior.
pub(crate) fn conjugate() -> [(f64, f64); 2] {
    EVENTS.map(|(count, exposure)| ((count + 2.0) / (exposure + 1.0), (count + 2.0).sqrt() / (exposure + 1.0)))
}

/// Requires each mean within four Monte Carlo errors, and each sd within a tenth.
#[track_caller]
pub(crate) fn assert_moments(fitted: &Fitted, expected: &[(f64, f64)]) {
    assert_eq!(fitted.parameters.len(), expected.len());
    for (row, (mean, sd)) in fitted.parameters.iter().zip(expected) {
        assert!((row.estimate - mean).abs() < 4.0 * row.mcse.unwrap(), "{row:?} should have mean {mean}");
        assert!(row.mcse.unwrap() < 0.05 * sd, "{row:?} is too imprecise for the test to mean much");
        assert!((row.sd.unwrap() / sd - 1.0).abs() < 0.1, "{row:?} should have sd {sd}");
    }
}

pub(crate) fn gaussian(x: f64, mean: f64, sd: f64) -> f64 {
    -0.5 * ((x - mean) / sd).powi(2)
}
