//! The distribution of a noisy value at one state.

use std::f64::consts::{LN_2, PI, SQRT_2};

use libm::{erfc, lgamma};
use statrs::function::beta::checked_beta_reg;
use statrs::function::gamma::{checked_gamma_lr, checked_gamma_ur};

use crate::Interval;
use crate::counting::{self, LOG_ROOT_TWO_PI};

/// The family of a noise distribution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum Family {
    None,
    Normal,
    Laplace,
    Student,
    Lognormal,
    Poisson,
    NegBinomial,
    Binomial,
}

impl Family {
    /// Each family with its name and the names of its arguments.
    pub const TABLE: [(Self, &'static str, &'static [&'static str]); 8] = [
        (Self::None, "none", &[]),
        (Self::Normal, "normal", &["sd"]),
        (Self::Laplace, "laplace", &["sd"]),
        (Self::Student, "student", &["nu", "scale"]),
        (Self::Lognormal, "lognormal", &["sd"]),
        (Self::Poisson, "poisson", &[]),
        (Self::NegBinomial, "negbinomial", &["size"]),
        (Self::Binomial, "binomial", &["p"]),
    ];

    pub fn name(self) -> &'static str {
        Self::TABLE[self as usize].1
    }

    /// Whether its values are counts.
    pub fn is_discrete(self) -> bool {
        matches!(self, Self::Poisson | Self::NegBinomial | Self::Binomial)
    }
}

/// The distribution of a measurement at one state: a family with numbers for the signal and the arguments.
#[derive(Clone, Copy, Debug, PartialEq)]
#[doc(hidden)]
pub struct Reading {
    pub family: Family,
    pub signal: f64,
    /// Unused arguments are 0.
    pub arguments: [f64; 2],
}

fn agrees(value: f64, signal: f64) -> bool {
    (value - signal).abs() <= 1e-9 * value.abs().max(signal.abs()).max(1e-3)
}

impl Reading {
    /// What is wrong with the numbers, if they define no distribution.
    #[inline]
    pub fn fault(&self) -> Option<&'static str> {
        let (signal, [a, b]) = (self.signal, self.arguments);
        if self.family == Family::NegBinomial && signal == 0.0 {
            return None;
        }
        if !(signal.is_finite() && a.is_finite() && b.is_finite()) {
            return Some("the signal or an argument of the noise is not finite");
        }
        match self.family {
            Family::Normal | Family::Laplace | Family::Lognormal if a < 0.0 => Some("the sd of the noise is negative"),
            Family::Student if a <= 0.0 || b < 0.0 => Some("`student` needs a positive nu and scale"),
            Family::Lognormal | Family::Poisson | Family::NegBinomial | Family::Binomial if signal < 0.0 => {
                Some("this noise needs a signal that is not negative")
            }
            Family::NegBinomial if a <= 0.0 => Some("the size of `negbinomial` is not positive"),
            Family::Binomial if !(0.0..=1.0).contains(&a) => Some("the p of `binomial` is outside 0 to 1"),
            Family::Binomial if !agrees(signal.round(), signal) => Some("`binomial` needs a whole signal"),
            _ => None,
        }
    }

    /// Whether a continuous family has collapsed onto the signal.
    #[inline]
    fn is_collapsed(&self) -> bool {
        match self.family {
            Family::Normal | Family::Laplace => self.arguments[0] == 0.0,
            Family::Lognormal => self.arguments[0] == 0.0 || self.signal == 0.0,
            Family::Student => self.arguments[1] == 0.0,
            _ => false,
        }
    }

    /// Whether single values have a probability, and not a density.
    pub fn has_atoms(&self) -> bool {
        self.family == Family::None || self.family.is_discrete() || self.is_collapsed()
    }

    /// The log of the density or probability of `value`. It is +∞ where a density has collapsed onto `value`.
    #[inline]
    pub fn log_density(&self, value: f64) -> f64 {
        let (signal, [a, b]) = (self.signal, self.arguments);
        if self.is_collapsed() {
            return if agrees(value, signal) { f64::INFINITY } else { f64::NEG_INFINITY };
        }
        match self.family {
            Family::None if agrees(value, signal) => 0.0,
            Family::Normal => -0.5 * ((value - signal) / a).powi(2) - a.ln() - LOG_ROOT_TWO_PI,
            Family::Laplace => -SQRT_2 * (value - signal).abs() / a - a.ln() - 0.5 * LN_2,
            Family::Student => {
                // The two log-gamma terms cancel for a large nu, where their series does not.
                let peak = if a > 500.0 {
                    -LOG_ROOT_TWO_PI - 0.25 / a + 1.0 / (24.0 * a.powi(3))
                } else {
                    lgamma(0.5 * (a + 1.0)) - lgamma(0.5 * a) - 0.5 * (a * PI).ln()
                };
                peak - b.ln() - 0.5 * (a + 1.0) * (((value - signal) / b).powi(2) / a).ln_1p()
            }
            Family::Lognormal if value > 0.0 => {
                -0.5 * ((value / signal).ln() / a).powi(2) - (a * value).ln() - LOG_ROOT_TWO_PI
            }
            Family::Poisson => counting::log_poisson(value, signal),
            Family::NegBinomial => counting::log_negative_binomial(value, signal, a),
            Family::Binomial => counting::log_binomial(value, signal.round(), a),
            Family::None | Family::Lognormal => f64::NEG_INFINITY,
        }
    }

    /// The probabilities that a measurement is below `value`, and that it is at most `value`.
    pub fn distribution(&self, value: f64) -> (f64, f64) {
        if self.family == Family::None || self.is_collapsed() {
            let hit = agrees(value, self.signal);
            return (f64::from(!hit && value > self.signal), f64::from(hit || value > self.signal));
        }
        let at_most = |value: f64| self.log_tails(value).0.exp();
        (at_most(if self.family.is_discrete() { value.ceil() - 1.0 } else { value }), at_most(value))
    }

    /// The logs of the probabilities that the value is at most `edge`, and that it is above. Each keeps its precision
    /// where it is small.
    pub fn log_tails(&self, edge: f64) -> (f64, f64) {
        let (signal, [a, b]) = (self.signal, self.arguments);
        let certain = |is_under: bool| if is_under { (0.0, f64::NEG_INFINITY) } else { (f64::NEG_INFINITY, 0.0) };
        let mirrored = |tail: f64, is_under: bool| {
            let rest = (-tail.exp()).ln_1p();
            if is_under { (tail, rest) } else { (rest, tail) }
        };
        let normal = |z: f64| mirrored(log_normal_tail(z.abs()), z < 0.0);
        let beta = |a, b, x| checked_beta_reg(a, b, x).unwrap_or(1.0).ln();
        let k = edge.floor();
        match self.family {
            _ if self.family == Family::None || self.is_collapsed() || edge.is_infinite() => certain(signal <= edge),
            Family::None | Family::Normal => normal((edge - signal) / a),
            Family::Laplace => mirrored(-SQRT_2 * (edge - signal).abs() / a - LN_2, edge < signal),
            Family::Student => {
                mirrored(beta(0.5 * a, 0.5, a / (a + ((edge - signal) / b).powi(2))) - LN_2, edge < signal)
            }
            _ if edge < 0.0 || signal == 0.0 => certain(edge >= 0.0),
            Family::Lognormal => normal((edge / signal).ln() / a),
            Family::Binomial if k >= signal.round() => certain(true),
            _ => {
                let is_under = k < self.moments().0;
                let tail = match self.family {
                    Family::Binomial if is_under => beta(signal.round() - k, k + 1.0, 1.0 - a),
                    Family::Binomial => beta(k + 1.0, signal.round() - k, a),
                    // Beyond this size the beta function has lost more digits than the Poisson limit is off by.
                    Family::NegBinomial if a < 1e8 && is_under => beta(a, k + 1.0, a / (a + signal)),
                    Family::NegBinomial if a < 1e8 => beta(k + 1.0, a, signal / (a + signal)),
                    _ if is_under => checked_gamma_ur(k + 1.0, signal).unwrap_or(1.0).ln(),
                    _ => checked_gamma_lr(k + 1.0, signal).unwrap_or(0.0).ln(),
                };
                // A tail that underflows is hardly more than its first term.
                mirrored(tail.max(self.log_density(if is_under { k } else { k + 1.0 })).min(0.0), is_under)
            }
        }
    }

    /// The log of the probability that the value is above `low` and at most `high`.
    pub fn log_between(&self, low: f64, high: f64) -> f64 {
        if self.family.is_discrete() && high.floor() - low.floor().max(-1.0) == 1.0 {
            return self.log_density(high.floor());
        }
        let (from, to) = (self.log_tails(low), self.log_tails(high));
        let (outer, inner) = if to.0 < from.1 { (to.0, from.0) } else { (from.1, to.1) };
        if inner < outer { outer + (-(inner - outer).exp_m1()).ln() } else { f64::NEG_INFINITY }
    }

    /// The mean and variance. The variance of Student's t is infinite for `nu` up to 2.
    pub fn moments(&self) -> (f64, f64) {
        let (signal, [a, b]) = (self.signal, self.arguments);
        match self.family {
            Family::None => (signal, 0.0),
            Family::Normal | Family::Laplace => (signal, a * a),
            Family::Student => (signal, if a > 2.0 { b * b * a / (a - 2.0) } else { f64::INFINITY }),
            Family::Lognormal => {
                let mean = signal * (0.5 * a * a).exp();
                (mean, mean * mean * (a * a).exp_m1())
            }
            Family::Poisson => (signal, signal),
            Family::NegBinomial if signal == 0.0 => (0.0, 0.0),
            Family::NegBinomial => (signal, signal + signal * signal / a),
            Family::Binomial => (signal * a, signal * a * (1.0 - a)),
        }
    }
}

/// ln P(Z > z) for a standard normal Z and z ≥ 0. The asymptotic series takes over before `erfc` underflows.
fn log_normal_tail(z: f64) -> f64 {
    if z < 35.0 {
        return (0.5 * erfc(z / SQRT_2)).ln();
    }
    let u = (z * z).recip();
    -0.5 * z * z - z.ln() - LOG_ROOT_TWO_PI + (u * (-1.0 + u * (3.0 + u * (-15.0 + 105.0 * u)))).ln_1p()
}

/// An upper bound on the log density of `value`, over all signals and arguments in the given ranges.
pub(crate) fn log_density_bound(family: Family, value: f64, signal: Interval, arguments: [Interval; 2]) -> f64 {
    let nearest = |target: f64| target.max(signal.low).min(signal.high);
    let [a, b] = arguments;
    let at = |signal: f64, arguments| Reading { family, signal, arguments }.log_density(value);
    // For a given miss, a location-scale density peaks at one scale and falls away on both sides.
    let best_scale = |peak: f64, range: Interval| peak.max(range.low).min(range.high);
    let (closest, miss) = (nearest(value), (nearest(value) - value).abs());
    match family {
        Family::Normal => at(closest, [best_scale(miss, a), 0.0]),
        Family::Laplace => at(closest, [best_scale(SQRT_2 * miss, a), 0.0]),
        Family::Student if a.is_point() => at(closest, [a.low, best_scale(miss, b)]),
        Family::Student => -b.low.max(0.0).ln() - LOG_ROOT_TWO_PI,
        Family::Lognormal if value > 0.0 && closest > 0.0 => {
            at(closest, [best_scale((closest / value).ln().abs(), a), 0.0])
        }
        Family::Poisson if closest >= 0.0 => at(closest, [0.0; 2]),
        Family::NegBinomial if closest >= 0.0 && a.is_point() => at(closest, [a.low, 0.0]),
        Family::Binomial if a.is_point() && a.low > 0.0 && closest >= 0.0 => {
            let mode = nearest((value / a.low).floor());
            at(mode.floor(), [a.low, 0.0]).max(at(mode.ceil() + 1.0, [a.low, 0.0])).max(at(mode.ceil(), [a.low, 0.0]))
        }
        _ => 0.0,
    }
}
