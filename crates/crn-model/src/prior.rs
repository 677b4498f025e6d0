//! Prior distributions of parameters.

use std::fmt;

use serde::{Deserialize, Serialize};
use statrs::distribution::{Continuous, ContinuousCDF, Gamma};

use crate::Interval;
use crate::engine::{LOG_ROOT_TWO_PI, normal_quantile};

/// The prior distribution of a parameter.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Prior {
    /// With a shape and a rate.
    Gamma(f64, f64),
    /// With a rate.
    Exponential(f64),
    /// With the mean and the sd of the logarithm.
    Lognormal(f64, f64),
    /// With a mean and an sd.
    Normal(f64, f64),
    /// Between two ends.
    Uniform(f64, f64),
    /// With a logarithm that is uniform between those of two ends.
    Loguniform(f64, f64),
}

impl Prior {
    pub(crate) const FORMS: [(&'static str, &'static str); 6] = [
        ("gamma", "gamma(shape, rate), both positive"),
        ("exponential", "exponential(rate), with a positive rate"),
        ("lognormal", "lognormal(mu, sigma), with a positive sigma"),
        ("normal", "normal(mean, sd), with a positive sd"),
        ("uniform", "uniform(a, b), with a below b"),
        ("loguniform", "loguniform(a, b), with 0 < a < b"),
    ];

    pub(crate) fn named(name: &str, arguments: &[f64]) -> Option<Self> {
        match (name, arguments) {
            _ if arguments.iter().any(|argument| !argument.is_finite()) => None,
            ("gamma", &[shape, rate]) if shape > 0.0 && rate > 0.0 => Some(Self::Gamma(shape, rate)),
            ("exponential", &[rate]) if rate > 0.0 => Some(Self::Exponential(rate)),
            ("lognormal", &[mu, sigma]) if sigma > 0.0 => Some(Self::Lognormal(mu, sigma)),
            ("normal", &[mean, sd]) if sd > 0.0 => Some(Self::Normal(mean, sd)),
            ("uniform", &[a, b]) if a < b => Some(Self::Uniform(a, b)),
            ("loguniform", &[a, b]) if 0.0 < a && a < b => Some(Self::Loguniform(a, b)),
            _ => None,
        }
    }

    /// The values that it allows.
    pub fn support(&self) -> Interval {
        match *self {
            Self::Gamma(..) | Self::Exponential(_) | Self::Lognormal(..) => Interval::new(0.0, f64::INFINITY),
            Self::Normal(..) => Interval::ALL,
            Self::Uniform(a, b) | Self::Loguniform(a, b) => Interval::new(a, b),
        }
    }

    /// The logarithm of the normalised density: −∞ outside the support.
    pub fn log_density(&self, x: f64) -> f64 {
        let normal = |x: f64, mean: f64, sd: f64| -0.5 * ((x - mean) / sd).powi(2) - sd.ln() - LOG_ROOT_TWO_PI;
        match *self {
            _ if !x.is_finite() || x < self.support().low || x > self.support().high => f64::NEG_INFINITY,
            Self::Exponential(rate) | Self::Gamma(1.0, rate) => rate.ln() - rate * x,
            Self::Gamma(shape, rate) => shape * rate.ln() - libm::lgamma(shape) + (shape - 1.0) * x.ln() - rate * x,
            Self::Lognormal(..) if x == 0.0 => f64::NEG_INFINITY,
            Self::Lognormal(mu, sigma) => normal(x.ln(), mu, sigma) - x.ln(),
            Self::Normal(mean, sd) => normal(x, mean, sd),
            Self::Uniform(a, b) => -(b - a).ln(),
            Self::Loguniform(a, b) => -(x * (b / a).ln()).ln(),
        }
    }

    /// The value below which a share `p` of the distribution lies. A uniform `p` makes this a draw from the prior.
    pub fn quantile(&self, p: f64) -> f64 {
        match *self {
            _ if !(0.0..=1.0).contains(&p) => f64::NAN,
            _ if p == 0.0 => self.support().low,
            _ if p == 1.0 => self.support().high,
            Self::Gamma(shape, rate) => gamma_quantile(shape, p) / rate,
            Self::Exponential(rate) => -(-p).ln_1p() / rate,
            Self::Lognormal(mu, sigma) => (mu + sigma * normal_quantile(p)).exp(),
            Self::Normal(mean, sd) => mean + sd * normal_quantile(p),
            Self::Uniform(a, b) => (a + p * (b - a)).min(b),
            Self::Loguniform(a, b) => (a * (b / a).powf(p)).min(b),
        }
    }
}

/// The quantile of the gamma distribution with rate 1.
fn gamma_quantile(shape: f64, p: f64) -> f64 {
    let Ok(law) = Gamma::new(shape, 1.0) else { return f64::NAN };
    if shape >= 1.0 {
        return law.inverse_cdf(p);
    }
    // A vague prior spreads over hundreds of decades. Near zero its distribution function is x^shape / Γ(shape + 1).
    let mut x = ((p.ln() + libm::lgamma(shape + 1.0)) / shape).exp();
    if x < 1e-8 {
        return x * (1.0 + x / (shape + 1.0));
    }
    // The log of the distribution function is concave in ln x, so Newton's steps rise to the root from that start.
    for _ in 0..100 {
        let below = law.cdf(x);
        let step = (p / below).ln() * below / (x * law.pdf(x));
        x *= step.exp();
        if step < 1e-12 {
            break;
        }
    }
    x
}

/// As a model file writes it.
impl fmt::Display for Prior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Gamma(a, b) => write!(f, "gamma({a}, {b})"),
            Self::Exponential(rate) => write!(f, "exponential({rate})"),
            Self::Lognormal(a, b) => write!(f, "lognormal({a}, {b})"),
            Self::Normal(a, b) => write!(f, "normal({a}, {b})"),
            Self::Uniform(a, b) => write!(f, "uniform({a}, {b})"),
            Self::Loguniform(a, b) => write!(f, "loguniform({a}, {b})"),
        }
    }
}
