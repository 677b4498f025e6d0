//! Which moments are carried, and where each sits in the state vector.

use crn_numerics::lanes::Real;

use super::{Monomial, binomial};

/// The layout of a moment vector: the means, then the central moments of degree 2 to `order`, sorted.
///
/// The covariance therefore follows the means, as its upper triangle row by row.
#[derive(Clone, Debug)]
pub(crate) struct Basis {
    pub(crate) variables: usize,
    pub(crate) order: usize,
    pub(crate) monomials: Vec<Monomial>,
}

impl Basis {
    pub(crate) fn new(variables: usize, order: usize) -> Self {
        let all: Vec<usize> = (0..variables).collect();
        Self { variables, order, monomials: Monomial::up_to(&all, order).split_off(1) }
    }

    /// The length of the moment vector, without building it.
    pub(crate) fn count(variables: usize, order: usize) -> f64 {
        binomial(variables + order, order) - 1.0
    }

    pub(crate) fn len(&self) -> usize {
        self.monomials.len()
    }

    pub(crate) fn position(&self, monomial: &Monomial) -> Option<usize> {
        self.monomials.binary_search(monomial).ok()
    }

    /// Where the moments above the second begin.
    pub(crate) fn higher(&self) -> usize {
        self.variables * (self.variables + 3) / 2
    }

    /// Where the variance of variable `i` is.
    pub(crate) fn variance(&self, i: usize) -> usize {
        self.variables * (i + 1) - i * i.saturating_sub(1) / 2
    }

    /// Raises the size of each mixed or odd central moment, which may be near 0, to the product of its species' sds.
    pub(crate) fn widen<T: Real>(&self, sizes: &mut [T]) {
        for (at, monomial) in self.monomials[..sizes.len()].iter().enumerate().skip(self.variables) {
            let variances: f64 = monomial.factors().iter().map(|&i| sizes[self.variance(i)].get(0)).product();
            sizes[at] = sizes[at].at_least(T::splat(variances.sqrt()));
        }
    }

    /// Writes the covariance in `moments` as a full matrix.
    pub(crate) fn unpack(&self, moments: &[f64], covariance: &mut [f64]) {
        let n = self.variables;
        let mut at = n;
        for i in 0..n {
            for j in i..n {
                covariance[i * n + j] = moments[at];
                covariance[j * n + i] = moments[at];
                at += 1;
            }
        }
    }

    /// The inverse of [`Basis::unpack`].
    pub(crate) fn pack(&self, covariance: &[f64], moments: &mut [f64]) {
        let n = self.variables;
        let mut at = n;
        for i in 0..n {
            moments[at..at + n - i].copy_from_slice(&covariance[i * n + i..(i + 1) * n]);
            at += n - i;
        }
    }
}
