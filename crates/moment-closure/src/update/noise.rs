//! The moments of measurement noise that the moment update reads (Huang et al. 2016, eq 65 and 142).

use crate::algebra::Monomial;
use crate::closure::{HIGHEST_MOMENT, lognormal};

/// How one measurement y scatters about its signal s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoiseShape {
    /// y = s + w with normal w, which may be correlated with other normal columns.
    Normal,
    /// y = s + w with Laplace w.
    Laplace,
    /// y = s · (1 + w) with lognormal 1 + w of mean 1, the factor's own mean being part of s.
    Lognormal,
}

/// The measurements of one row, as the moment update sees them.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Readings {
    pub(crate) shape: Vec<NoiseShape>,
    /// The slope of each signal in the variables, row by row.
    pub(crate) slopes: Vec<f64>,
    /// The covariance of w, row by row.
    pub(crate) covariance: Vec<f64>,
    /// The predicted signal where the noise multiplies it, and 0 elsewhere.
    pub(crate) levels: Vec<f64>,
}

impl Readings {
    pub(crate) fn len(&self) -> usize {
        self.shape.len()
    }

    /// E[w^monomial].
    pub(crate) fn noise_moment(&self, monomial: &Monomial) -> f64 {
        let normal = monomial.factors().iter().copied().filter(|&column| self.shape[column] == NoiseShape::Normal);
        let mut moment = self.pairings(&Monomial::of(normal));
        for (column, power) in monomial.powers() {
            let variance = self.covariance[column * (self.len() + 1)];
            moment *= match (self.shape[column], power) {
                (NoiseShape::Normal, _) => 1.0,
                (_, 1) => 0.0,
                (_, 2) => variance,
                (NoiseShape::Laplace, _) if power % 2 == 1 => 0.0,
                (NoiseShape::Laplace, _) => {
                    (1..=power).product::<usize>() as f64 * (variance / 2.0).powi(power as i32 / 2)
                }
                (NoiseShape::Lognormal, _) => {
                    let mut higher = [0.0; HIGHEST_MOMENT];
                    lognormal::extend(1.0, &[variance], &mut higher[..power - 2]);
                    higher[power - 3]
                }
            };
        }
        moment
    }

    /// A moment of the normal columns, by Isserlis's theorem.
    fn pairings(&self, monomial: &Monomial) -> f64 {
        let Some(&first) = monomial.factors().first() else { return 1.0 };
        let rest = monomial.without(first);
        let pair = |(other, ways)| {
            ways as f64 * self.covariance[first * self.len() + other] * self.pairings(&rest.without(other))
        };
        rest.powers().map(pair).sum()
    }
}
