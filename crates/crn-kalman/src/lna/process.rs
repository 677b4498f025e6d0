//! The drift and the noise of a network, as expressions.

use std::collections::BTreeMap;

use crn_linalg::{packed, packed_len};
use crn_model::engine::{Binary, Graph};
use crn_model::{Expr, Model, Symbol};

/// Variables that drift, and that jump at given rates. `Symbol::Species(i)` is variable i, and the species come first.
#[derive(Clone, Debug)]
pub struct Process {
    /// The expected rate of change of each variable, jumps included.
    pub drift: Vec<Expr>,
    /// For each reaction, the rate that sets the strength of its noise, and what it adds to each variable.
    pub jumps: Vec<(Expr, Vec<(usize, f64)>)>,
    /// How many of the variables, at the end, are sums over time.
    pub sums: usize,
}

impl Process {
    /// The species of a model.
    pub fn of(model: &Model) -> Self {
        let change = |change: &[(usize, i64)]| change.iter().map(|&(i, by)| (i, by as f64)).collect();
        let jumps = model.reactions().iter().map(|reaction| (reaction.propensity().clone(), change(reaction.change())));
        Self { drift: model.drift(), jumps: jumps.collect(), sums: 0 }
    }

    /// The same drift, with no noise from a reaction whose propensity is negative, as it may be where a mean is.
    #[must_use]
    pub fn with_rectified_noise(mut self) -> Self {
        self.jumps.iter_mut().for_each(|(rate, _)| *rate = rate.binary(Binary::Max, &0.0.into()));
        self
    }

    /// For each variable, the entries of its row of the Jacobian A that are not always zero.
    pub fn jacobian(&self) -> Vec<Vec<(usize, Expr)>> {
        self.drift.iter().map(gradient).collect()
    }

    /// The entries of the diffusion matrix Q = S diag(a) Sᵀ that are not always zero, by their packed position.
    pub fn diffusion(&self) -> BTreeMap<usize, Expr> {
        let mut terms = BTreeMap::<usize, Vec<(f64, &Expr)>>::new();
        for (rate, change) in &self.jumps {
            for (k, &(i, a)) in change.iter().enumerate() {
                change[..=k].iter().for_each(|&(j, b)| terms.entry(packed(i, j)).or_default().push((a * b, rate)));
            }
        }
        terms.into_iter().map(|(position, terms)| (position, Expr::weighted_sum(terms))).collect()
    }

    /// Whether every propensity is of the first order. The moment equations are then linear, and exact.
    pub fn is_linear(&self) -> bool {
        let propensities = self.drift.iter().chain(self.jumps.iter().map(|(rate, _)| rate));
        propensities.flat_map(gradient).all(|(_, slope)| slope.species().next().is_none())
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

/// The derivatives of `expression` by the variables, without those that are always zero.
pub fn gradient(expression: &Expr) -> Vec<(usize, Expr)> {
    let slopes = expression.species().map(|i| (i, expression.derivative(Symbol::Species(i))));
    slopes.filter(|(_, slope)| slope.as_number() != Some(0.0)).collect()
}

/// `constant` + Σ weight · coefficient · (an entry of the state).
pub(super) fn linear_form<'a>(
    constant: Option<&Expr>,
    terms: impl IntoIterator<Item = (f64, &'a Expr, usize)>,
) -> Expr {
    let mut graph = Graph::default();
    let mut sum = match constant {
        Some(constant) => graph.import(constant),
        None => graph.number(0.0),
    };
    for (weight, coefficient, entry) in terms {
        let (weight, coefficient) = (graph.number(weight), graph.import(coefficient));
        let (factor, entry) = (graph.binary(Binary::Mul, weight, coefficient), graph.symbol(Symbol::Species(entry)));
        let term = graph.binary(Binary::Mul, factor, entry);
        sum = graph.binary(Binary::Add, sum, term);
    }
    graph.finish(sum)
}
