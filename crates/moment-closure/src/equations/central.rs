//! The equations of the means and central moments (Huang et al. 2016, eq 44, shifted to the mean).
//!
//! With d = x − μ, each propensity is written as a(x) = Σ c_γ d^γ, which is exact for a polynomial. Then
//!
//! ```text
//! dμᵢ/dt     = Σ_r ν_ri E[a_r]
//! dE[d^α]/dt = Σ_r Σ_i αᵢ ν_ri Cov(a_r, d^(α − eᵢ)) + Σ_r Σ_{ζ ≤ α, |ζ| ≥ 2} C(α, ζ) ν_r^ζ E[a_r d^(α − ζ)]
//! ```

use std::collections::HashMap;

use crn_kalman::dual::Number;

use super::Channel;
use crate::algebra::{Basis, Monomial, Slot, Term};
use crate::closure::{Closed, Closer, Closure};

/// The closed equations, compiled.
#[derive(Clone, Debug)]
pub(crate) struct CentralEquations {
    /// Its extra inputs are the derivatives of the propensities at the mean.
    pub(crate) closed: Closed,
    rates: Vec<Slot>,
    /// The entries (row, column) of the mean Jacobian of the drift that are not identically zero.
    slopes: Vec<(usize, usize, Slot)>,
}

struct Derivation<'a> {
    closer: Closer<'a>,
    channels: &'a [Channel],
    covariances: HashMap<(usize, Monomial), Slot>,
    means: HashMap<usize, Slot>,
}

impl CentralEquations {
    pub(crate) fn new(basis: &Basis, closure: Closure, switches: &[Option<usize>], channels: &[Channel]) -> Self {
        let indices = channels.iter().flat_map(|channel| &channel.derivatives).map(|(_, index)| index + 1);
        let closer = Closer::new(basis, closure, switches, indices.max().unwrap_or(0));
        let mut derivation = Derivation { closer, channels, covariances: HashMap::new(), means: HashMap::new() };
        let changing: Vec<Vec<usize>> =
            (0..basis.variables).map(|i| (0..channels.len()).filter(|&r| channels[r].changes(i)).collect()).collect();
        let rates = basis.monomials.iter().map(|monomial| derivation.rate(monomial, &changing)).collect();
        let mut slopes = Vec::new();
        for (i, reactions) in changing.iter().enumerate() {
            for j in 0..basis.variables {
                let slot = derivation.slope(i, j, reactions);
                if slot != Slot::ZERO {
                    slopes.push((i, j, slot));
                }
            }
        }
        Self { closed: derivation.closer.finish(), rates, slopes }
    }

    pub(crate) fn rates<T: Number>(&self, moments: &[T], values: &mut [T], rates: &mut [T]) {
        self.closed.evaluate(moments, values);
        for (rate, slot) in rates.iter_mut().zip(&self.rates) {
            *rate = slot.get(values);
        }
    }

    /// Writes the n×n mean Jacobian of the drift, after [`Self::rates`].
    pub(crate) fn drift_jacobian(&self, values: &[f64], n: usize, jacobian: &mut [f64]) {
        jacobian.fill(0.0);
        self.slopes.iter().for_each(|&(i, j, slot)| jacobian[i * n + j] = slot.get(values));
    }

    /// dΨ/dt = AΨ (eq 129, run forward) after [`Self::rates`], with A the mean Jacobian of the drift.
    pub(crate) fn transition_rates(&self, values: &[f64], n: usize, transition: &[f64], rates: &mut [f64]) {
        rates.fill(0.0);
        for &(i, j, slot) in &self.slopes {
            let slope = slot.get(values);
            for (rate, entry) in rates[i * n..][..n].iter_mut().zip(&transition[j * n..][..n]) {
                *rate += slope * entry;
            }
        }
    }
}

impl Derivation<'_> {
    fn rate(&mut self, monomial: &Monomial, changing: &[Vec<usize>]) -> Slot {
        let mut terms = Vec::new();
        for split in monomial.splits() {
            let Some(&first) = split.part.factors().first() else { continue };
            for &r in &changing[first] {
                let weight = split.ways * self.channels[r].weight(&split.part);
                if weight == 0.0 {
                    continue;
                }
                terms.push(Term(weight, Slot::ONE, self.covariance(r, &split.rest)));
                // For a single factor of a central moment, this part cancels against the drift of the mean.
                if split.part.degree() > 1 || monomial.degree() == 1 {
                    terms.push(Term(weight, self.mean(r), self.closer.moment(&split.rest)));
                }
            }
        }
        self.closer.tape.sum(terms)
    }

    /// The terms of E[a_r d^weight] whose γ has at least the given degree.
    fn series(&mut self, r: usize, weight: &Monomial, from: usize) -> Vec<Term> {
        let derivatives = self.channels[r].derivatives.iter().filter(|(gamma, _)| gamma.degree() >= from);
        derivatives
            .map(|(gamma, index)| {
                Term(1.0 / gamma.factorial(), self.closer.extra(*index), self.closer.moment(&gamma.times(weight)))
            })
            .collect()
    }

    /// E[a_r].
    fn mean(&mut self, r: usize) -> Slot {
        if let Some(&slot) = self.means.get(&r) {
            return slot;
        }
        let terms = self.series(r, &Monomial::ONE, 0);
        let slot = self.closer.tape.sum(terms);
        self.means.insert(r, slot);
        slot
    }

    /// Cov(a_r, d^weight).
    fn covariance(&mut self, r: usize, weight: &Monomial) -> Slot {
        if weight.degree() == 0 {
            return Slot::ZERO;
        }
        if let Some(&slot) = self.covariances.get(&(r, weight.clone())) {
            return slot;
        }
        let mut terms = self.series(r, weight, 1);
        if weight.degree() > 1 {
            let curvature = self.series(r, &Monomial::ONE, 2);
            terms.push(Term(-1.0, self.closer.tape.sum(curvature), self.closer.moment(weight)));
        }
        let slot = self.closer.tape.sum(terms);
        self.covariances.insert((r, weight.clone()), slot);
        slot
    }

    /// Σ_r ν_ri E[∂a_r/∂x_j].
    fn slope(&mut self, i: usize, j: usize, reactions: &[usize]) -> Slot {
        let mut terms = Vec::new();
        for &r in reactions {
            let channel = &self.channels[r];
            for (gamma, index) in channel.derivatives.iter().filter(|(gamma, _)| gamma.factors().contains(&j)) {
                let lower = gamma.without(j);
                let weight = channel.weight(&Monomial::of([i])) / lower.factorial();
                terms.push(Term(weight, self.closer.extra(*index), self.closer.moment(&lower)));
            }
        }
        self.closer.tape.sum(terms)
    }
}
