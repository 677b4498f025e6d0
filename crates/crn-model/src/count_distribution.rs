//! The distributions of counts: initial values, the sizes of bursts, and what an intervention draws.

use crate::counting::{log_binomial, log_negative_binomial, log_poisson};
use crate::expr::Binary::{Add, Div, Max, Mul, Sub};
use crate::{Expr, Result};

/// The largest count that the methods on whole numbers take. Doubles hold every whole number up to here.
pub const MAX_COUNT: f64 = 9e15;

/// A count, or a family of distributions with its arguments.
#[derive(Clone, Copy, Debug, PartialEq)]
#[doc(hidden)]
pub enum CountDistribution<T> {
    Value(T),
    Poisson(T),
    /// The number of trials and the probability. A Bernoulli count has one trial.
    Binomial(T, T),
    /// The mean and the size. A geometric count has size 1.
    NegBinomial(T, T),
    /// How many are marked, how many there are, and how many are taken. It shares a loss out among stages.
    Hypergeometric(T, T, T),
}

/// A distribution as the model declares it.
pub type Initial = CountDistribution<Expr>;

/// A distribution whose arguments are known.
pub type Draw = CountDistribution<f64>;

/// Rounds a value that is whole but for the rounding of its arithmetic, such as 0.1 * 30.
pub(crate) fn snapped(value: f64) -> f64 {
    if (value - value.round()).abs() <= 1e-9 + 1e-14 * value.abs() { value.round() + 0.0 } else { value }
}

impl<T> CountDistribution<T> {
    pub fn arguments(&self) -> impl Iterator<Item = &T> {
        match self {
            Self::Value(a) | Self::Poisson(a) => [Some(a), None, None],
            Self::Binomial(a, b) | Self::NegBinomial(a, b) => [Some(a), Some(b), None],
            Self::Hypergeometric(a, b, c) => [Some(a), Some(b), Some(c)],
        }
        .into_iter()
        .flatten()
    }

    pub fn map<U>(&self, mut f: impl FnMut(&T) -> U) -> CountDistribution<U> {
        match self {
            Self::Value(a) => CountDistribution::Value(f(a)),
            Self::Poisson(a) => CountDistribution::Poisson(f(a)),
            Self::Binomial(a, b) => CountDistribution::Binomial(f(a), f(b)),
            Self::NegBinomial(a, b) => CountDistribution::NegBinomial(f(a), f(b)),
            Self::Hypergeometric(a, b, c) => CountDistribution::Hypergeometric(f(a), f(b), f(c)),
        }
    }

    /// As a model file writes it, given the text of each argument.
    pub fn describe(&self, text: impl FnMut(&T) -> String) -> String {
        match self.map(text) {
            CountDistribution::Value(value) => value,
            CountDistribution::Poisson(mean) => format!("poisson({mean})"),
            CountDistribution::Binomial(n, p) => format!("binomial({n}, {p})"),
            CountDistribution::NegBinomial(mean, size) if size == "1" => format!("geometric({mean})"),
            CountDistribution::NegBinomial(mean, size) => format!("negbinomial({mean}, {size})"),
            CountDistribution::Hypergeometric(a, b, c) => format!("hypergeometric({a}, {b}, {c})"),
        }
    }
}

impl CountDistribution<Expr> {
    /// The mean and the variance.
    pub fn moments(&self) -> (Expr, Expr) {
        let rest = |p: &Expr| Expr::from(1.0).binary(Sub, p);
        match self {
            Self::Value(value) => (value.clone(), 0.0.into()),
            Self::Poisson(mean) => (mean.clone(), mean.clone()),
            Self::Binomial(n, p) => (n.binary(Mul, p), n.binary(Mul, p).binary(Mul, &rest(p))),
            Self::NegBinomial(mean, size) => {
                (mean.clone(), mean.binary(Add, &mean.binary(Mul, mean).binary(Div, size)))
            }
            Self::Hypergeometric(marked, total, taken) => {
                let share = marked.binary(Div, &total.binary(Max, &1e-9.into()));
                let others = total.binary(Sub, &1.0.into()).binary(Max, &1.0.into());
                let (mean, left) = (taken.binary(Mul, &share), total.binary(Sub, taken).binary(Div, &others));
                (mean.clone(), mean.binary(Mul, &rest(&share)).binary(Mul, &left))
            }
        }
    }
}

impl Draw {
    /// The same distribution, or what is wrong with its arguments, as the end of a sentence about it.
    pub(crate) fn checked(self) -> Result<Self, String> {
        let amount = |x: f64| x.is_finite() && x >= 0.0;
        let rule = match self {
            Self::Value(x) if amount(x) || snapped(x) == 0.0 => return Ok(Self::Value(x.max(0.0))),
            Self::Value(_) => "a count cannot be negative or infinite",
            Self::Poisson(mean) if amount(mean) => return Ok(self),
            Self::Poisson(_) => "the mean cannot be negative or infinite",
            Self::Binomial(n, p) if amount(snapped(n)) && (0.0..=1.0).contains(&p) => {
                return Ok(Self::Binomial(snapped(n), p));
            }
            Self::Binomial(..) => "n cannot be negative, and p must be from 0 to 1",
            Self::NegBinomial(0.0, _) => return Ok(Self::NegBinomial(0.0, 1.0)),
            Self::NegBinomial(mean, size) if amount(mean) && amount(size) && size > 0.0 => return Ok(self),
            Self::NegBinomial(..) => "the mean cannot be negative or infinite, and a size must be positive",
            Self::Hypergeometric(marked, total, taken) => {
                let total = total.max(0.0);
                return Ok(Self::Hypergeometric(marked.max(0.0).min(total), total, taken.max(0.0).min(total)));
            }
        };
        Err(format!("is {}, but {rule}", self.describe(f64::to_string)))
    }

    /// The same for a method that counts molecules, or the argument that is not whole.
    pub(crate) fn whole(self) -> Result<Self, f64> {
        match self {
            Self::Value(size) | Self::Binomial(size, _) if snapped(size).fract() != 0.0 => Err(size),
            Self::Value(value) => Ok(Self::Value(snapped(value))),
            Self::Hypergeometric(..) => Ok(self.map(|argument| argument.round())),
            _ => Ok(self),
        }
    }

    /// Checks the arguments for a method that counts molecules.
    pub(crate) fn counted(self) -> Result<Self, String> {
        let draw = self.checked()?.whole().map_err(|size| format!("needs a whole number, not {size}"))?;
        if draw.scale() > MAX_COUNT { Err(format!("passes the limit of {MAX_COUNT:e}")) } else { Ok(draw) }
    }

    /// The value, the mean or the number of trials.
    pub(crate) fn scale(self) -> f64 {
        self.arguments().next().copied().unwrap_or(0.0)
    }

    /// The mean and the variance.
    pub fn moments(self) -> (f64, f64) {
        match self {
            Self::Value(value) => (value, 0.0),
            Self::Poisson(mean) => (mean, mean),
            Self::Binomial(n, p) => (n * p, n * p * (1.0 - p)),
            Self::NegBinomial(mean, size) => (mean, mean + mean * mean / size),
            Self::Hypergeometric(marked, total, taken) => {
                let share = marked / total.max(1e-9);
                (taken * share, taken * share * (1.0 - share) * (total - taken) / (total - 1.0).max(1.0))
            }
        }
    }

    /// The likeliest count.
    pub fn mode(self) -> f64 {
        match self {
            Self::Value(value) => value,
            Self::Poisson(mean) => mean.floor(),
            Self::Binomial(n, p) => ((n + 1.0) * p).floor().min(n),
            Self::NegBinomial(mean, size) => (mean * (size - 1.0) / size).floor().max(0.0),
            Self::Hypergeometric(marked, total, taken) => ((marked + 1.0) * (taken + 1.0) / (total + 2.0)).floor(),
        }
    }

    pub fn log_probability(self, count: f64) -> f64 {
        match self {
            Self::Value(value) if snapped(value) == count => 0.0,
            Self::Value(_) => f64::NEG_INFINITY,
            Self::Poisson(mean) => log_poisson(count, mean),
            Self::Binomial(n, p) => log_binomial(count, n, p),
            Self::NegBinomial(mean, size) => log_negative_binomial(count, mean, size),
            Self::Hypergeometric(marked, total, taken) => {
                // Two binomial counts, given their sum.
                let p = taken / total.max(1.0);
                log_binomial(count, marked, p) + log_binomial(taken - count, total - marked, p)
                    - log_binomial(taken, total, p)
            }
        }
    }

    /// Calls `keep` on the mode and on each count whose probability is at least `least`, which must be positive, and
    /// returns an upper bound on the rest.
    pub fn spread(self, least: f64, mut keep: impl FnMut(f64, f64) -> Result<()>) -> Result<f64> {
        if let Self::Value(value) = self {
            return keep(value, 1.0).map(|()| 0.0);
        }
        let mode = self.mode();
        keep(mode, self.log_probability(mode).exp())?;
        let mut tail = 0.0;
        for step in [-1.0, 1.0] {
            let mut k = mode + step;
            let mut log = self.log_probability(k);
            while log.exp() >= least {
                keep(k, log.exp())?;
                k += step;
                log = self.log_probability(k);
            }
            if log > f64::NEG_INFINITY {
                // A log-concave tail falls at least as fast as the geometric series of its first ratio. Below size 1
                // the ratios of a negative binomial rise instead, to a limit.
                let ratio = match self {
                    Self::NegBinomial(mean, size) if size < 1.0 => -(size / mean).ln_1p(),
                    _ => self.log_probability(k + step) - log,
                };
                tail += (log.exp().max(f64::MIN_POSITIVE) / -ratio.exp_m1()).abs().min(1.0);
            }
        }
        Ok(tail)
    }
}
