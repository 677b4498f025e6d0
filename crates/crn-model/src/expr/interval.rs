//! Interval arithmetic, with infinite ends.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::{Binary, Unary};

/// The closed range from `low` to `high`. Either end may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// The lower end.
    pub low: f64,
    /// The upper end.
    pub high: f64,
}

impl Interval {
    pub(crate) const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// The range between two ends. An end that is NaN is taken as infinite.
    pub fn new(low: f64, high: f64) -> Self {
        Self {
            low: if low.is_nan() { f64::NEG_INFINITY } else { low },
            high: if high.is_nan() { f64::INFINITY } else { high },
        }
    }

    /// The range that holds one value.
    pub fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    pub(crate) fn is_point(self) -> bool {
        self.low == self.high && self.low.is_finite()
    }

    /// The overlap of two ranges that hold the same values. Rounding may leave them just apart.
    pub(crate) fn meet(self, other: Self) -> Self {
        let (low, high) = (self.low.max(other.low), self.high.min(other.high));
        Self { low: low.min(high), high: high.max(low) }
    }

    fn hull(values: &[f64]) -> Self {
        if values.iter().any(|value| value.is_nan()) {
            return Self::ALL;
        }
        let low = values.iter().copied().fold(f64::INFINITY, f64::min);
        Self { low, high: values.iter().copied().fold(low, f64::max) }
    }

    /// The range of the result wherever it is defined.
    pub(crate) fn unary(self, operation: Unary) -> Self {
        let rising = |x: Self| Self::new(operation.apply(x.low), operation.apply(x.high));
        match operation {
            Unary::Neg => Self::new(-self.high, -self.low),
            Unary::Exp | Unary::Step | Unary::Tanh | Unary::Floor | Unary::Ceil | Unary::Round => rising(self),
            Unary::Sin | Unary::Cos => {
                let crest = if operation == Unary::Sin { FRAC_PI_2 } else { 0.0 };
                let reaches = |phase: f64| ((self.low - phase) / TAU).ceil() <= ((self.high - phase) / TAU).floor();
                let ends = Self::hull(&[operation.apply(self.low), operation.apply(self.high)]);
                Self::new(
                    if reaches(crest + PI) { -1.0 } else { ends.low },
                    if reaches(crest) { 1.0 } else { ends.high },
                )
            }
            Unary::Log | Unary::Sqrt => rising(Self::new(self.low.max(0.0), self.high)),
            Unary::Abs => Self::new(self.low.max(-self.high).max(0.0), self.high.max(-self.low)),
        }
    }

    /// The range of the result wherever it is defined.
    pub(crate) fn binary(self, operation: Binary, other: Self) -> Self {
        let (a, b) = (self, other);
        let corners = |f: fn(f64, f64) -> f64| {
            Self::hull(&[f(a.low, b.low), f(a.low, b.high), f(a.high, b.low), f(a.high, b.high)])
        };
        match operation {
            Binary::Add => Self::new(a.low + b.low, a.high + b.high),
            Binary::Sub => Self::new(a.low - b.high, a.high - b.low),
            Binary::Mul | Binary::Scale => corners(|a, b| Binary::Scale.apply(a, b)),
            Binary::Div if a.is_point() && b.is_point() => Self::point(a.low / b.low),
            Binary::Div => a.binary(Binary::Mul, b.reciprocal()),
            Binary::Min => Self::new(a.low.min(b.low), a.high.min(b.high)),
            Binary::Max => Self::new(a.low.max(b.low), a.high.max(b.high)),
            // For a base that is not negative, a power is monotone in each argument. `abs` removes a negative zero.
            Binary::Pow if a.low >= 0.0 => corners(|a, b| a.abs().powf(b)),
            Binary::Pow if b.is_point() && b.low % 2.0 == 0.0 => a.unary(Unary::Abs).binary(Binary::Pow, b),
            Binary::Pow if b.is_point() && b.low % 2.0 == 1.0 => corners(f64::powf),
            Binary::Pow => Self::ALL,
            Binary::Mod => {
                let turns = a.binary(Binary::Div, b).unary(Unary::Floor);
                let whole = Self::new(b.low.min(0.0), b.high.max(0.0));
                if turns.is_point() && b.is_point() { corners(|a, b| Binary::Mod.apply(a, b)) } else { whole }
            }
            Binary::Less | Binary::LessEqual | Binary::Greater | Binary::GreaterEqual => {
                Self::hull(&[operation.apply(a.low, b.high), operation.apply(a.high, b.low)])
            }
            Binary::Equal | Binary::NotEqual if a.high < b.low || b.high < a.low || (a.is_point() && b.is_point()) => {
                Self::point(operation.apply(a.low, b.low))
            }
            Binary::Equal | Binary::NotEqual => Self::new(0.0, 1.0),
            Binary::And => a.truth().binary(Binary::Min, b.truth()),
            Binary::Or => a.truth().binary(Binary::Max, b.truth()),
            Binary::When => a.choose(b, Self::point(0.0)),
            Binary::Unless => a.choose(Self::point(0.0), b),
        }
    }

    /// The range of `self != 0`.
    fn truth(self) -> Self {
        self.binary(Binary::NotEqual, Self::point(0.0))
    }

    /// The range of `if(self, yes, no)`.
    pub(super) fn choose(self, yes: Self, no: Self) -> Self {
        match self.truth() {
            Self { low: 1.0, .. } => yes,
            Self { high: 0.0, .. } => no,
            _ => Self::new(yes.low.min(no.low), yes.high.max(no.high)),
        }
    }

    fn reciprocal(self) -> Self {
        if self.low >= 0.0 {
            Self::new(1.0 / self.high.abs(), 1.0 / self.low.abs())
        } else if self.high <= 0.0 {
            Self::new(-1.0 / self.high.abs(), -1.0 / self.low.abs())
        } else {
            Self::ALL
        }
    }
}
