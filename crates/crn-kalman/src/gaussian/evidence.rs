//! What it says of a normal quantity that it lies in a range, or that one of two things happened.
//!
//! The posterior is then not normal. A filter keeps its mean and variance, which is assumed density filtering.

use std::f64::consts::{FRAC_PI_2, SQRT_2};

use crn_model::engine::LOG_ROOT_TWO_PI;

/// The log probability of an event, with its first derivative and minus its second by the mean of a normal quantity.
///
/// Given the event, a variable whose covariance with that quantity is c moves by c·`score`, and loses c²·`curvature` of
/// its variance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Evidence {
    /// The log probability, or log density.
    pub log: f64,
    /// Its slope.
    pub score: f64,
    /// Minus its second derivative.
    pub curvature: f64,
}

impl Evidence {
    /// An event with this probability, whatever the quantity is.
    pub fn constant(probability: f64) -> Self {
        Self { log: probability.ln(), score: 0.0, curvature: 0.0 }
    }

    /// That the quantity is `value`.
    pub fn point(mean: f64, variance: f64, value: f64) -> Self {
        let score = (value - mean) / variance;
        Self {
            log: -0.5 * (score * (value - mean) + variance.ln()) - LOG_ROOT_TWO_PI,
            score,
            curvature: variance.recip(),
        }
    }

    /// That the quantity lies between two limits, by the moments of the truncated normal distribution.
    pub fn between(mean: f64, variance: f64, low: f64, high: f64) -> Self {
        if variance <= 0.0 || low >= high {
            return Self::constant(f64::from(low < mean && mean < high));
        }
        let sd = variance.sqrt();
        let (a, b) = ((low - mean) / sd, (high - mean) / sd);
        if (b - a) * a.abs().max(1.0) < 1e-3 {
            // So narrow a range is a point with a uniform error.
            let point = Self::point(mean, variance + (high - low).powi(2) / 12.0, 0.5 * (low + high));
            return Self { log: point.log + (high - low).ln(), ..point };
        }
        let (side, a, b) = if a + b < 0.0 { (-1.0, -b, -a) } else { (1.0, a, b) };
        if a < -9.0 {
            return Self::constant(1.0);
        }
        // All is relative to the density at a, so nothing underflows in a far tail.
        let fall = (-0.5 * (b - a) * (b + a)).exp();
        let (beyond, weighted) = if fall > 0.0 { (fall * mills_ratio(b), fall * b) } else { (0.0, 0.0) };
        let mass = mills_ratio(a) - beyond;
        let first = (1.0 - fall) / mass;
        let lost = (first * first - (a - weighted) / mass).clamp(0.0, 1.0);
        Self { log: mass.ln() - 0.5 * a * a - LOG_ROOT_TWO_PI, score: side * first / sd, curvature: lost / variance }
    }

    /// An event whose `probability` depends smoothly on the quantity's deviation from its mean, by the trapezoid rule.
    pub fn weighted(variance: f64, mut probability: impl FnMut(f64) -> f64) -> Self {
        let (sd, mut sums, mut total) = (variance.sqrt(), [0.0; 3], 0.0);
        for z in (-32..=32).map(|k| 0.25 * f64::from(k)) {
            let density = (-0.5 * z * z).exp();
            let weight = density * probability(z * sd);
            (sums, total) = ([sums[0] + weight, sums[1] + weight * z, sums[2] + weight * z * z], total + density);
        }
        if sums[0] == 0.0 {
            return Self::constant(0.0);
        }
        let first = sums[1] / sums[0];
        Self {
            log: (sums[0] / total).ln(),
            score: first / sd,
            curvature: (1.0 - sums[2] / sums[0] + first * first) / variance,
        }
    }

    /// This event and then another, about a quantity with this `variance` at first. `next` is given how far the mean has
    /// moved, and the variance that is left.
    #[must_use]
    pub fn and_then(self, variance: f64, next: impl FnOnce(f64, f64) -> Self) -> Self {
        let left = (1.0 - self.curvature * variance).max(0.0);
        let next = next(self.score * variance, left * variance);
        let (score, curvature) = (self.score + left * next.score, self.curvature + left * left * next.curvature);
        Self { log: self.log + next.log, score, curvature }
    }

    /// This event or `other`, which exclude each other.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        if other.log == f64::NEG_INFINITY {
            return self;
        }
        let share = 1.0 / (1.0 + (other.log - self.log).exp());
        let mixed = |own: f64, other: f64| share * own + (1.0 - share) * other;
        Self {
            log: self.log.max(other.log) + (-(self.log - other.log).abs()).exp().ln_1p(),
            score: mixed(self.score, other.score),
            curvature: mixed(self.curvature, other.curvature)
                - share * (1.0 - share) * (self.score - other.score).powi(2),
        }
    }
}

/// The standard normal tail beyond `z`, over the density at `z`.
fn mills_ratio(z: f64) -> f64 {
    if z < 20.0 {
        return FRAC_PI_2.sqrt() * libm::erfc(z / SQRT_2) * (0.5 * z * z).exp();
    }
    // Laplace's continued fraction.
    (1..=12).rev().fold(z, |tail, k| z + f64::from(k) / tail).recip()
}

/// The standard normal distribution function.
pub(crate) fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z / SQRT_2)
}
