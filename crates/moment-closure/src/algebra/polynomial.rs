//! Sparse polynomials in several variables.

use std::collections::BTreeMap;

use super::Monomial;

/// A polynomial with real coefficients. Terms that cancel exactly are dropped.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Polynomial(BTreeMap<Monomial, f64>);

impl Polynomial {
    pub(crate) fn constant(value: f64) -> Self {
        Self::from_iter([(Monomial::ONE, value)])
    }

    /// `constant + Σ slopes[i] · xᵢ`.
    pub(crate) fn affine(constant: f64, slopes: &[f64]) -> Self {
        let linear = slopes.iter().enumerate().map(|(variable, &slope)| (Monomial::of([variable]), slope));
        linear.chain([(Monomial::ONE, constant)]).collect()
    }

    pub(crate) fn terms(&self) -> impl Iterator<Item = (&Monomial, f64)> {
        self.0.iter().map(|(monomial, &coefficient)| (monomial, coefficient))
    }

    /// Adds `weight · other`.
    pub(crate) fn add(&mut self, weight: f64, other: &Self) {
        for (monomial, coefficient) in other.terms() {
            self.add_term(monomial.clone(), weight * coefficient);
        }
    }

    pub(crate) fn add_term(&mut self, monomial: Monomial, coefficient: f64) {
        let sum = self.0.remove(&monomial).unwrap_or(0.0) + coefficient;
        if sum != 0.0 {
            self.0.insert(monomial, sum);
        }
    }

    pub(crate) fn times(&self, other: &Self) -> Self {
        self.terms().flat_map(|(a, x)| other.terms().map(move |(b, y)| (a.times(b), x * y))).collect()
    }

    /// What `monomial` becomes when each variable is replaced by a polynomial.
    pub(crate) fn substitute(monomial: &Monomial, variables: &[Self]) -> Self {
        monomial.factors().iter().fold(Self::constant(1.0), |product, &factor| product.times(&variables[factor]))
    }
}

impl FromIterator<(Monomial, f64)> for Polynomial {
    fn from_iter<I: IntoIterator<Item = (Monomial, f64)>>(terms: I) -> Self {
        let mut sum = Self::default();
        for (monomial, coefficient) in terms {
            sum.add_term(monomial, coefficient);
        }
        sum
    }
}
