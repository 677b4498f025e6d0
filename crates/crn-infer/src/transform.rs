//! Maps from the whole real line onto the values that a parameter may take.
//!
//! They are scaled so that a unit step is a large but not an absurd change: a factor of e, for a rate.

use crn_model::Prior;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Transform {
    /// Onto the positive numbers.
    Log,
    /// Onto an interval, by the logistic function.
    Logit { low: f64, high: f64 },
    /// The same for the logarithm of the value. The ends are those of the value.
    LogLogit { low: f64, high: f64 },
    /// Onto all numbers: linear within `scale` of `centre`, and exponential beyond, so that no value is far away.
    Sinh { centre: f64, scale: f64 },
}

impl Transform {
    /// A parameter with no prior is taken to be positive if it starts so.
    pub(crate) fn new(prior: Option<Prior>, start: f64) -> Self {
        let Some(prior) = prior else {
            return if start > 0.0 {
                Self::Log
            } else {
                Self::Sinh { centre: start, scale: if start == 0.0 { 1.0 } else { -start } }
            };
        };
        let (low, high) = (prior.support().low, prior.support().high);
        if matches!(prior, Prior::Loguniform(..)) {
            Self::LogLogit { low, high }
        } else if low.is_finite() && high.is_finite() {
            Self::Logit { low, high }
        } else if low == 0.0 {
            Self::Log
        } else {
            let spread = prior.quantile(0.84) - prior.quantile(0.5);
            Self::Sinh {
                centre: start,
                scale: if start == 0.0 { spread.min(1.0) } else { spread.min(0.5 * start.abs()) },
            }
        }
    }

    pub(crate) fn is_unbounded(&self) -> bool {
        matches!(self, Self::Sinh { .. })
    }

    /// The end of a normal interval that lies `offset` from `position`.
    ///
    /// The bend of an unbounded map says nothing about the parameter, so its interval is normal in the value itself.
    pub(crate) fn interval_end(&self, position: f64, offset: f64) -> f64 {
        if self.is_unbounded() {
            self.value(position) + offset * self.log_jacobian(position).exp()
        } else {
            self.value(position + offset)
        }
    }

    pub(crate) fn value(&self, position: f64) -> f64 {
        match *self {
            Self::Log => position.exp(),
            Self::Logit { low, high } => between(low, high, position),
            Self::LogLogit { low, high } => between(low.ln(), high.ln(), position).exp().clamp(low, high),
            Self::Sinh { centre, scale } => centre + scale * position.sinh(),
        }
    }

    /// [`Self::value`] of many positions.
    pub(crate) fn values(&self, positions: &[f64], values: &mut [f64]) {
        let pairs = values.iter_mut().zip(positions);
        if let Self::LogLogit { low, high } = *self {
            let (from, to) = (low.ln(), high.ln());
            pairs.for_each(|(value, &x)| *value = between(from, to, x).exp().clamp(low, high));
        } else {
            pairs.for_each(|(value, &x)| *value = self.value(x));
        }
    }

    /// Not finite for a value at an end of the range, or outside it.
    pub(crate) fn position(&self, value: f64) -> f64 {
        match *self {
            Self::Log => value.ln(),
            Self::Logit { low, high } => (value - low).ln() - (high - value).ln(),
            Self::LogLogit { low, high } => (value / low).ln().ln() - (high / value).ln().ln(),
            Self::Sinh { centre, scale } => ((value - centre) / scale).asinh(),
        }
    }

    /// The logarithm of the derivative of the value.
    pub(crate) fn log_jacobian(&self, position: f64) -> f64 {
        let logistic = || -position.abs() - 2.0 * (-position.abs()).exp().ln_1p();
        match *self {
            Self::Log => position,
            Self::Logit { low, high } => (high - low).ln() + logistic(),
            Self::LogLogit { low, high } => (high / low).ln().ln() + logistic() + self.value(position).ln(),
            Self::Sinh { scale, .. } => (scale * position.cosh()).ln(),
        }
    }

    /// The ends of the range.
    pub(crate) fn ends(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY].map(|position| self.value(position))
    }

    /// Where a search for a parameter that starts at `value` begins. A start on an end of an interval moves just inside,
    /// and one that is outside the range moves to the prior's median.
    pub(crate) fn origin(&self, prior: Option<Prior>, value: f64) -> f64 {
        match self.position(value) {
            position if position.is_finite() => position,
            position if position.is_infinite() && !matches!(self, Self::Log) => 3.0_f64.copysign(position),
            _ => {
                prior.map(|prior| self.position(prior.quantile(0.5))).filter(|median| median.is_finite()).unwrap_or(0.0)
            }
        }
    }
}

/// Measured from the nearer end, to keep the digits there.
fn between(low: f64, high: f64, position: f64) -> f64 {
    let gap = (high - low) / (1.0 + position.abs().exp());
    if position < 0.0 { low + gap } else { high - gap }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_transform_inverts_and_has_the_jacobian_of_its_differences() {
        let priors =
            [Prior::Gamma(2.0, 1.0), Prior::Uniform(-1.0, 4.0), Prior::Loguniform(0.1, 50.0), Prior::Normal(1.0, 2.0)];
        for transform in priors.map(|prior| Transform::new(Some(prior), 1.5)) {
            for position in [-6.0, -0.3, 0.0, 2.0] {
                assert!((transform.position(transform.value(position)) - position).abs() < 1e-10, "{transform:?}");
                let slope = (transform.value(position + 1e-5) - transform.value(position - 1e-5)) / 2e-5;
                assert!((slope.ln() - transform.log_jacobian(position)).abs() < 1e-7, "{transform:?}");
            }
        }
    }
}
