//! Ratios of polynomials in non-negative variables, and bounds on them that hold out to infinity.
//!
//! Interval arithmetic gives ∞ for `c x / (k + x)`. The mediant inequality gives `c`: if each term of the numerator is at
//! most `r` times a matching term of a denominator with no negative term, the ratio is at most `r`.

use super::{Binary, Interval};

/// A polynomial with more terms than this is not worth expanding.
const MAX_TERMS: usize = 48;

/// A quantity that a polynomial is written in.
#[derive(Clone, Copy)]
pub(super) struct Variable {
    /// Never below zero.
    pub range: Interval,
    /// Whether it takes only whole values, so that it is either 0 or at least 1.
    pub whole: bool,
}

/// Variables with their positive, possibly fractional, exponents, in the order of the variables.
type Monomial = Vec<(usize, f64)>;

#[derive(Clone, PartialEq)]
struct Polynomial(Vec<(Monomial, f64)>);

impl Polynomial {
    fn collect(terms: impl IntoIterator<Item = (Monomial, f64)>) -> Option<Self> {
        let mut sum: Vec<(Monomial, f64)> = Vec::new();
        for (monomial, coefficient) in terms {
            match sum.iter_mut().find(|term| term.0 == monomial) {
                Some(term) => term.1 += coefficient,
                None => sum.push((monomial, coefficient)),
            }
            if sum.len() > MAX_TERMS {
                return None;
            }
        }
        sum.retain(|term| term.1 != 0.0);
        sum.iter().all(|term| term.1.is_finite()).then_some(Self(sum))
    }

    fn plus(&self, sign: f64, other: &Self) -> Option<Self> {
        Self::collect(self.0.iter().cloned().chain(other.0.iter().map(|(monomial, c)| (monomial.clone(), sign * c))))
    }

    fn times(&self, other: &Self) -> Option<Self> {
        Self::collect(self.0.iter().flat_map(|(a, p)| other.0.iter().map(move |(b, q)| (product(a, b), p * q))))
    }

    fn power(&self, exponent: f64) -> Option<Self> {
        match &self.0[..] {
            [(monomial, c)] if *c > 0.0 => {
                Self::collect([(monomial.iter().map(|&(v, e)| (v, e * exponent)).collect(), c.powf(exponent))])
            }
            _ if exponent.fract() == 0.0 && exponent <= 8.0 => {
                (1..exponent as usize).try_fold(self.clone(), |power, _| power.times(self))
            }
            _ => None,
        }
    }

    fn range(&self, variables: &[Variable]) -> Interval {
        self.0.iter().fold(Interval::point(0.0), |sum, (monomial, c)| {
            let term = monomial.iter().fold(Interval::point(*c), |term, &(v, e)| {
                term.binary(Binary::Mul, variables[v].range.binary(Binary::Pow, Interval::point(e)))
            });
            sum.binary(Binary::Add, term)
        })
    }
}

fn exponent(monomial: &Monomial, variable: usize) -> f64 {
    monomial.iter().find(|factor| factor.0 == variable).map_or(0.0, |factor| factor.1)
}

fn product(a: &Monomial, b: &Monomial) -> Monomial {
    let mut variables: Vec<usize> = a.iter().chain(b).map(|factor| factor.0).collect();
    variables.sort_unstable();
    variables.dedup();
    variables.into_iter().map(|v| (v, exponent(a, v) + exponent(b, v))).collect()
}

/// A number `r` such that `top <= r * bottom` over the ranges of the variables.
fn dominance(top: &Monomial, bottom: &Monomial, variables: &[Variable]) -> f64 {
    let factors = product(top, bottom).into_iter().map(|(v, _)| {
        let Variable { range, whole } = variables[v];
        let excess = exponent(top, v) - exponent(bottom, v);
        // Where a variable of `top` is zero there is nothing to bound.
        let least = if whole && exponent(top, v) > 0.0 { range.low.max(1.0) } else { range.low.abs() };
        if excess >= 0.0 { range.high.powf(excess) } else { least.powf(excess) }
    });
    factors.fold(1.0, |r, factor| if factor.is_finite() && r < f64::INFINITY { r * factor } else { f64::INFINITY })
}

/// One polynomial over another.
#[derive(Clone)]
pub(super) struct Ratio {
    top: Polynomial,
    bottom: Polynomial,
}

impl Ratio {
    fn term(monomial: Monomial, coefficient: f64) -> Option<Self> {
        Some(Self { top: Polynomial::collect([(monomial, coefficient)])?, bottom: Polynomial(vec![(Vec::new(), 1.0)]) })
    }

    pub(super) fn constant(value: f64) -> Option<Self> {
        Self::term(Vec::new(), value)
    }

    pub(super) fn variable(index: usize) -> Option<Self> {
        Self::term(vec![(index, 1.0)], 1.0)
    }

    pub(super) fn combine(&self, operation: Binary, other: &Self) -> Option<Self> {
        let sign = if operation == Binary::Sub { -1.0 } else { 1.0 };
        let (top, bottom) = match operation {
            Binary::Add | Binary::Sub if self.bottom == other.bottom => {
                (self.top.plus(sign, &other.top)?, self.bottom.clone())
            }
            Binary::Add | Binary::Sub => {
                let top = self.top.times(&other.bottom)?.plus(sign, &other.top.times(&self.bottom)?)?;
                (top, self.bottom.times(&other.bottom)?)
            }
            Binary::Mul => (self.top.times(&other.top)?, self.bottom.times(&other.bottom)?),
            Binary::Div => (self.top.times(&other.bottom)?, self.bottom.times(&other.top)?),
            _ => return None,
        };
        Some(Self { top, bottom })
    }

    pub(super) fn power(&self, exponent: f64) -> Option<Self> {
        if exponent == 0.0 {
            return Self::constant(1.0);
        }
        let (top, bottom) = (self.top.power(exponent.abs())?, self.bottom.power(exponent.abs())?);
        Some(if exponent > 0.0 { Self { top, bottom } } else { Self { top: bottom, bottom: top } })
    }

    /// Whether the denominator is positive throughout, so that the ratio equals the expression that it came from.
    pub(super) fn is_regular(&self, variables: &[Variable]) -> bool {
        self.bottom.range(variables).low > 0.0
    }

    /// The range wherever the denominator is not zero.
    pub(super) fn range(&self, variables: &[Variable]) -> Interval {
        let plain = self.top.range(variables).binary(Binary::Div, self.bottom.range(variables));
        if self.bottom.0.is_empty() || self.bottom.0.iter().any(|term| term.1 < 0.0) {
            return plain;
        }
        plain.meet(Interval::new(-self.mediant(-1.0, variables), self.mediant(1.0, variables)))
    }

    /// An upper bound on `sign` times the ratio.
    fn mediant(&self, sign: f64, variables: &[Variable]) -> f64 {
        let bottom = &self.bottom.0;
        let mut shares = vec![0.0; bottom.len()];
        for (monomial, coefficient) in &self.top.0 {
            let coefficient = sign * coefficient;
            if let Some(twin) = bottom.iter().position(|term| term.0 == *monomial) {
                shares[twin] += coefficient / bottom[twin].1;
            } else if coefficient > 0.0 {
                let needs = bottom.iter().map(|(other, c)| coefficient * dominance(monomial, other, variables) / c);
                let (best, need) = needs.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, f64::INFINITY));
                shares[best] += need;
            }
        }
        shares.into_iter().fold(f64::NEG_INFINITY, f64::max)
    }
}
