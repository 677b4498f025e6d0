//! The drift and the noise of a network, as expressions.

use std::collections::BTreeMap;

use crn_linalg::{packed, packed_len};
use crn_model::engine::Binary::{Add, Max, Mul};
use crn_model::engine::Burst;
use crn_model::{Expr, Model, Reaction};

use super::calculus::{degree, gradient, linear_form};

/// One reaction, as a source of noise.
#[derive(Clone, Debug)]
pub struct Jump {
    /// The rate that sets the strength of the noise.
    pub rate: Expr,
    /// What a firing always adds to each variable.
    pub change: Vec<(usize, f64)>,
    /// The counts that it draws and adds as well.
    pub bursts: Vec<Burst>,
}

impl Jump {
    fn of(reaction: &Reaction) -> Self {
        let change = reaction.change().iter().map(|&(i, by)| (i, by as f64)).collect();
        Self { rate: reaction.propensity().clone(), change, bursts: reaction.bursts().to_vec() }
    }

    /// What a firing adds to each variable on average.
    fn mean_change(&self) -> BTreeMap<usize, Expr> {
        let mut means: BTreeMap<usize, Expr> = self.change.iter().map(|&(i, by)| (i, by.into())).collect();
        for burst in &self.bursts {
            for &(i, gain) in &burst.species {
                let sum = means.entry(i).or_insert(0.0.into());
                *sum = sum.binary(Add, &burst.size.moments().0.binary(Mul, &f64::from(gain).into()));
            }
        }
        means
    }

    /// Its terms a·E[νᵢ νⱼ] of the diffusion matrix, each with its packed position and a weight.
    fn diffusion(&self) -> Vec<(usize, f64, Expr)> {
        let mut terms = Vec::new();
        if self.bursts.is_empty() {
            for (k, &(i, a)) in self.change.iter().enumerate() {
                terms.extend(self.change[..=k].iter().map(|&(j, b)| (packed(i, j), a * b, self.rate.clone())));
            }
            return terms;
        }
        let means = self.mean_change();
        for burst in &self.bursts {
            let variance = burst.size.moments().1;
            for (k, &(i, a)) in burst.species.iter().enumerate() {
                for &(j, b) in &burst.species[..=k] {
                    terms.push((packed(i, j), f64::from(a) * f64::from(b), variance.binary(Mul, &self.rate)));
                }
            }
        }
        for (&i, a) in &means {
            terms
                .extend(means.range(..=i).map(|(&j, b)| (packed(i, j), 1.0, a.binary(Mul, b).binary(Mul, &self.rate))));
        }
        terms
    }
}

/// Variables that drift, and that jump at given rates. `Symbol::Species(i)` is variable i, and the species come first.
#[derive(Clone, Debug)]
pub struct Process {
    /// The expected rate of change of each variable, jumps included.
    pub drift: Vec<Expr>,
    /// The reactions.
    pub jumps: Vec<Jump>,
    /// Each gamma noise with its σ, and the reactions whose rates it multiplies: one, or its copies for stages.
    pub gamma_noises: Vec<(Expr, Vec<usize>)>,
    /// How many of the variables, at the end, are sums over time.
    pub sums: usize,
}

impl Process {
    /// The species of a model.
    pub fn of(model: &Model) -> Self {
        let mut noises = BTreeMap::<&str, (Expr, Vec<usize>)>::new();
        for (j, reaction) in model.reactions().iter().enumerate() {
            reaction
                .noise()
                .into_iter()
                .for_each(|sigma| noises.entry(reaction.name()).or_insert((sigma.clone(), Vec::new())).1.push(j));
        }
        let jumps = model.reactions().iter().map(Jump::of).collect();
        Self { drift: model.drift(), jumps, gamma_noises: noises.into_values().collect(), sums: 0 }
    }

    /// Adds a sum that counts some reactions, and returns its position. It is one more product of theirs, and so shares
    /// their noise with the species that they change.
    pub fn add_counter(&mut self, reactions: &[usize]) -> usize {
        let counter = self.drift.len();
        self.drift.push(Expr::weighted_sum(reactions.iter().map(|&j| (1.0, &self.jumps[j].rate))));
        reactions.iter().for_each(|&j| self.jumps[j].change.push((counter, 1.0)));
        self.sums += 1;
        counter
    }

    /// The same drift, with no noise from a reaction whose propensity is negative, as it may be where a mean is.
    #[must_use]
    pub fn with_rectified_noise(mut self) -> Self {
        self.jumps.iter_mut().for_each(|jump| jump.rate = jump.rate.binary(Max, &0.0.into()));
        self
    }

    /// For each variable, the entries of its row of the Jacobian A that are not always zero.
    pub fn jacobian(&self) -> Vec<Vec<(usize, Expr)>> {
        self.drift.iter().map(gradient).collect()
    }

    /// The entries of the diffusion matrix Q = S diag(a) Sᵀ that are not always zero, by their packed position.
    pub fn diffusion(&self) -> BTreeMap<usize, Expr> {
        let mut entries = BTreeMap::<usize, Vec<(f64, Expr)>>::new();
        for (position, weight, term) in self.diffusion_terms() {
            entries.entry(position).or_default().push((weight, term));
        }
        let sum = |terms: &[(f64, Expr)]| Expr::weighted_sum(terms.iter().map(|(weight, term)| (*weight, term)));
        entries.into_iter().map(|(position, terms)| (position, sum(&terms))).collect()
    }

    fn diffusion_terms(&self) -> impl Iterator<Item = (usize, f64, Expr)> {
        let gamma = self
            .gamma_noises
            .iter()
            .flat_map(|noise| self.gamma_diffusion(noise))
            .map(|(i, j, term)| (packed(i, j), 1.0, term));
        self.jumps.iter().flat_map(Jump::diffusion).chain(gamma)
    }

    /// The terms σ²a²νᵢνⱼ that a gamma noise adds to entries (i, j) of the lower triangle of Q (Bretó et al. 2009).
    pub fn gamma_diffusion(&self, (sigma, reactions): &(Expr, Vec<usize>)) -> Vec<(usize, usize, Expr)> {
        let mut flows = BTreeMap::<usize, Expr>::new();
        for jump in reactions.iter().map(|&j| &self.jumps[j]) {
            for (i, change) in jump.mean_change() {
                let flow = flows.entry(i).or_insert(0.0.into());
                *flow = flow.binary(Add, &sigma.binary(Mul, &change).binary(Mul, &jump.rate));
            }
        }
        flows.iter().flat_map(|(&i, a)| flows.range(..=i).map(move |(&j, b)| (i, j, a.binary(Mul, b)))).collect()
    }

    /// Whether the drift and the diffusion are affine in the variables. The moment equations are then linear, and exact.
    pub fn is_linear(&self) -> bool {
        let noise = self.diffusion_terms().map(|term| term.2);
        self.drift.iter().cloned().chain(noise).all(|term| degree(&term).is_some_and(|degree| degree <= 1))
    }

    /// The right-hand sides m' = f(m) and P' = A P + P Aᵀ + Q, equations (4) and (7) of Folia and Rattray (2017), and
    /// v' = A v for each of `vectors` vectors.
    ///
    /// Their state is the mean, the packed covariance, and then the vectors.
    pub(super) fn moment_equations(&self, vectors: usize) -> Vec<Expr> {
        let n = self.drift.len();
        let (jacobian, diffusion) = (self.jacobian(), self.diffusion());
        let mut slopes = self.drift.clone();
        for i in 0..n {
            for j in 0..=i {
                let half = |row: usize, other: usize, weight: f64| {
                    jacobian[row].iter().map(move |(k, entry)| (weight, entry, n + packed(*k, other)))
                };
                let terms: Vec<_> =
                    if i == j { half(i, i, 2.0).collect() } else { half(i, j, 1.0).chain(half(j, i, 1.0)).collect() };
                slopes.push(linear_form(diffusion.get(&packed(i, j)), terms));
            }
        }
        for first in (0..vectors).map(|vector| n + packed_len(n) + vector * n) {
            let rows = jacobian.iter().map(|row| row.iter().map(move |(k, entry)| (1.0, entry, first + k)));
            slopes.extend(rows.map(|terms| linear_form(None, terms)));
        }
        slopes
    }
}
