//! The independent species: those that are left when each fixed conserved total has been solved for one of its members.
//!
//! Huang et al. (2016) write a gene's states as the one variable G₁. The choice matters beyond the work that it saves,
//! since the modified normal closure (108) would give a conserved total a fourth cumulant.

use crn_kalman::gaussian::Gaussian;
use crn_linalg::symmetrise;
use crn_model::engine::Initial;
use crn_model::{ConservationLaw, Expr, Model, Symbol};
use crn_numerics::lanes::Real;

/// The species as an affine function x = offset + L z of the variables z, which are themselves species.
#[derive(Clone, Debug)]
pub(crate) struct Coordinates {
    /// The species that each variable is.
    pub(crate) kept: Vec<usize>,
    /// For each species, its row of L: the variables that it depends on, with their weights.
    pub(crate) rows: Vec<Vec<(usize, f64)>>,
    /// For each variable that is only ever 0 or 1, the total of 1 that it shares in.
    pub(crate) switches: Vec<Option<usize>>,
}

impl Coordinates {
    pub(crate) fn new(model: &Model) -> Self {
        let species = model.species().len();
        let starts = starting_values(model);
        let fixed: Vec<(&ConservationLaw, Expr)> =
            model.invariants().iter().filter_map(|law| Some((law, fixed_total(law, &starts)?))).collect();
        let solved = eliminate(model, fixed.iter().map(|(law, _)| *law));
        let kept: Vec<usize> = (0..species).filter(|s| solved.iter().all(|(pivot, _)| pivot != s)).collect();
        let row = |s: usize| match solved.iter().find(|(pivot, _)| *pivot == s) {
            Some((_, law)) => kept.iter().map(|&k| -law[k]).enumerate().filter(|entry| entry.1 != 0.0).collect(),
            None => vec![(kept.partition_point(|&k| k < s), 1.0)],
        };
        let is_switch = |s: usize, (law, total): &(&ConservationLaw, Expr)| {
            let is_one = total.evaluate(&vec![0.0; species], &[], &[]) == 1.0;
            is_one && law.weights().contains(&(s, 1)) && law.weights().iter().all(|entry| entry.1 > 0)
        };
        let switches = kept.iter().map(|&s| fixed.iter().position(|law| is_switch(s, law))).collect();
        Self { rows: (0..species).map(row).collect(), kept, switches }
    }

    pub(crate) fn len(&self) -> usize {
        self.kept.len()
    }

    /// The derivative of an expression in the species along one variable.
    pub(crate) fn derivative(&self, expression: &Expr, variable: usize) -> Expr {
        let term = |s: usize| {
            let &(_, weight) = self.rows[s].iter().find(|entry| entry.0 == variable)?;
            Some((weight, expression.derivative(Symbol::Species(s))))
        };
        let terms: Vec<(f64, Expr)> = expression.species().filter_map(term).collect();
        Expr::weighted_sum(terms.iter().map(|(weight, term)| (*weight, term)))
    }

    /// The offsets that put `state` in the range of the variables.
    pub(crate) fn offsets(&self, state: &[f64], offsets: &mut [f64]) {
        for ((offset, row), count) in offsets.iter_mut().zip(&self.rows).zip(state) {
            *offset = count - row.iter().map(|&(i, weight)| weight * state[self.kept[i]]).sum::<f64>();
        }
    }

    /// Every species, from the variables.
    pub(crate) fn expand_mean<T: Real>(&self, offsets: &[T], variables: &[T], state: &mut [T]) {
        for ((count, row), offset) in state.iter_mut().zip(&self.rows).zip(offsets) {
            *count = *offset + row.iter().fold(T::ZERO, |sum, &(i, weight)| sum + T::splat(weight) * variables[i]);
        }
    }

    /// The distribution of every species, from that of the variables.
    pub(crate) fn expand(&self, offsets: &[f64], reduced: &Gaussian, full: &mut Gaussian) {
        self.expand_mean(offsets, &reduced.mean, &mut full.mean);
        self.expand_matrix(&reduced.covariance, &mut full.covariance);
        symmetrise(&mut full.covariance, self.rows.len());
    }

    /// L M Lᵀ: a matrix of covariances between species, from one between variables.
    pub(crate) fn expand_matrix(&self, reduced: &[f64], full: &mut [f64]) {
        let pairs = self.rows.iter().flat_map(|first| self.rows.iter().map(move |second| (first, second)));
        for (entry, (first, second)) in full.iter_mut().zip(pairs) {
            let across = |i: usize| second.iter().map(|&(j, b)| b * reduced[i * self.len() + j]).sum::<f64>();
            *entry = first.iter().fold(0.0, |sum, &(i, a)| sum + a * across(i));
        }
    }

    /// The distribution of the variables, from that of every species.
    pub(crate) fn restrict(&self, full: &Gaussian, reduced: &mut Gaussian) {
        for (i, &s) in self.kept.iter().enumerate() {
            reduced.mean[i] = full.mean[s];
            for (j, &t) in self.kept.iter().enumerate() {
                reduced.covariance[i * self.len() + j] = full.covariance[s * self.rows.len() + t];
            }
        }
    }
}

/// Each initial value in terms of the parameters and of the species that are drawn at random.
fn starting_values(model: &Model) -> Vec<Expr> {
    let mut starts: Vec<Expr> = Vec::new();
    for (s, entry) in model.initial().entries().iter().enumerate() {
        let above = |symbol| if let Symbol::Species(k) = symbol { starts.get(k).cloned() } else { None };
        starts.push(if let Initial::Value(value) = entry {
            value.substitute(above)
        } else {
            Symbol::Species(s).into()
        });
    }
    starts
}

/// A conservation law's total, if no random draw moves it.
fn fixed_total(law: &ConservationLaw, starts: &[Expr]) -> Option<Expr> {
    let total = Expr::weighted_sum(law.weights().iter().map(|&(s, weight)| (weight as f64, &starts[s])));
    let fixed = total.species().all(|s| total.derivative(Symbol::Species(s)).as_number() == Some(0.0));
    fixed.then_some(total)
}

/// Gauss-Jordan elimination: each law's pivot species, and the law scaled to weight 1 there and 0 at the other pivots.
fn eliminate<'a>(model: &Model, laws: impl Iterator<Item = &'a ConservationLaw>) -> Vec<(usize, Vec<f64>)> {
    let subtract = |law: &mut [f64], pivot: usize, other: &[f64]| {
        let factor = law[pivot];
        for (weight, other) in law.iter_mut().zip(other) {
            let rest = *weight - factor * other;
            *weight = if rest.abs() <= 1e-12 * weight.abs() { 0.0 } else { rest };
        }
    };
    let mut solved: Vec<(usize, Vec<f64>)> = Vec::new();
    for law in laws {
        let mut weights = vec![0.0; model.species().len()];
        law.weights().iter().for_each(|&(s, weight)| weights[s] = weight as f64);
        solved.iter().for_each(|(pivot, other)| subtract(&mut weights, *pivot, other));
        let members = (0..weights.len()).filter(|&s| weights[s] != 0.0);
        let Some(pivot) = members.min_by_key(|&s| importance(model, s)) else { continue };
        let scale = weights[pivot];
        weights.iter_mut().for_each(|weight| *weight /= scale);
        solved.iter_mut().for_each(|(_, other)| subtract(other, pivot, &weights));
        solved.push((pivot, weights));
    }
    solved
}

/// The species that are measured are kept first, and then those that drive reactions without being used up.
fn importance(model: &Model, species: usize) -> (bool, usize) {
    let reads = |expression: &Expr| expression.species().any(|s| s == species);
    let measured = model.observations().iter().filter_map(|observation| observation.signal()).any(reads);
    let driven = model.reactions().iter().filter(|r| reads(r.propensity()) && r.change_of(species) == 0);
    (measured, driven.count())
}
