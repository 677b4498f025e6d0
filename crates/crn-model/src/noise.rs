//! The distributions of measurement noise.

use std::f64::consts::{LN_2, PI, SQRT_2};

use libm::{erfc, lgamma};
use statrs::function::{beta::checked_beta_reg, gamma::checked_gamma_ur};

use crate::engine::Binary::{Add, Div, Mul, Sub};
use crate::engine::{Unary, counting};
use crate::{Expr, Interval, Symbol};

/// ln √(2π).
pub const LOG_ROOT_TWO_PI: f64 = 0.918_938_533_204_672_7;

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

/// A noise distribution, whose arguments may use `Symbol::Signal`.
#[derive(Clone, Debug, PartialEq)]
#[doc(hidden)]
pub struct Noise {
    pub family: Family,
    /// As many as the family takes, in the order of the model file.
    pub arguments: Vec<Expr>,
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

impl Noise {
    /// The mean and the variance of a measurement given the state, in terms of `Symbol::Signal`.
    ///
    /// Student's t has them only for `nu` above 2. Elsewhere its variance comes out negative or infinite.
    pub fn moments(&self) -> (Expr, Expr) {
        let signal = Expr::from(Symbol::Signal);
        let square = |x: &Expr| x.binary(Mul, x);
        let one = Expr::from(1.0);
        let a = &self.arguments;
        match self.family {
            Family::None => (signal, 0.0.into()),
            Family::Normal | Family::Laplace => (signal, square(&a[0])),
            Family::Student => (signal, square(&a[1]).binary(Mul, &a[0].binary(Div, &a[0].binary(Sub, &2.0.into())))),
            Family::Lognormal => {
                let mean = signal.binary(Mul, &square(&a[0]).binary(Div, &2.0.into()).unary(Unary::Exp));
                let variance = square(&mean).binary(Mul, &square(&a[0]).unary(Unary::Exp).binary(Sub, &one));
                (mean, variance)
            }
            Family::Poisson => (signal.clone(), signal),
            Family::NegBinomial => (signal.clone(), signal.binary(Add, &square(&signal).binary(Div, &a[0]))),
            Family::Binomial => {
                let mean = signal.binary(Mul, &a[0]);
                (mean.clone(), mean.binary(Mul, &one.binary(Sub, &a[0])))
            }
        }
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

    /// The log of the density or probability of `value`. It is +∞ where a continuous distribution has collapsed onto `value`.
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
        let at_most = self.cumulative(value);
        (if self.family.is_discrete() { self.cumulative(value.ceil() - 1.0) } else { at_most }, at_most)
    }

    fn cumulative(&self, value: f64) -> f64 {
        let (signal, [a, b]) = (self.signal, self.arguments);
        let mirrored = |tail: f64| if value < signal { tail } else { 1.0 - tail };
        let beta = |a, b, x| checked_beta_reg(a, b, x).unwrap_or(1.0);
        let k = value.floor();
        match self.family {
            Family::None | Family::Normal => 0.5 * erfc((signal - value) / (a * SQRT_2)),
            Family::Laplace => mirrored(0.5 * (-SQRT_2 * (value - signal).abs() / a).exp()),
            Family::Student => mirrored(0.5 * beta(0.5 * a, 0.5, a / (a + ((value - signal) / b).powi(2)))),
            _ if value < 0.0 => 0.0,
            Family::Lognormal => 0.5 * erfc((signal / value).ln() / (a * SQRT_2)),
            // Beyond this size the beta function has lost more digits than the Poisson limit is off by.
            Family::NegBinomial if a < 1e8 => beta(a, k + 1.0, a / (a + signal)),
            Family::Poisson | Family::NegBinomial => checked_gamma_ur(k + 1.0, signal).unwrap_or(1.0),
            Family::Binomial => beta(signal.round() - k, k + 1.0, 1.0 - a),
        }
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
            Family::NegBinomial => (signal, signal + signal * signal / a),
            Family::Binomial => (signal * a, signal * a * (1.0 - a)),
        }
    }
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
