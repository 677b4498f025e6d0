//! Reactions as the moment equations see them.
//!
//! The equations need a·E[ν^ζ], for the propensity a and the change ν of each reaction. With bursts, ν is affine in their
//! sizes n, and ν^ζ is a polynomial in those. Each of its powers n^κ is then a channel, with the rate a·E[n^κ].

use crn_model::engine::Binary::{Add, Div, Mul, Sub};
use crn_model::engine::CountDistribution;
use crn_model::{Expr, Reaction};

use crate::algebra::{Monomial, Polynomial};

/// A reaction, or for one with bursts one power of their sizes.
#[derive(Clone, Debug)]
pub(crate) struct Channel {
    /// What one firing always adds to each variable.
    change: Vec<f64>,
    /// For each variable, what one unit of each burst adds. Empty without bursts.
    gains: Vec<Vec<f64>>,
    power: Monomial,
    /// For a term of gamma noise, the covariance that it adds to. It has no part in any other power of ν.
    entry: Option<Monomial>,
    /// Each γ whose derivative of the rate is not identically zero, with that derivative's index.
    pub(crate) derivatives: Vec<(Monomial, usize)>,
}

impl Channel {
    /// The channels of a reaction that moments up to `order` need, with their rates. `kept` is each variable's species.
    pub(super) fn of(reaction: &Reaction, kept: &[usize], order: usize) -> Vec<(Self, Expr)> {
        let bursts = reaction.bursts();
        let change: Vec<f64> = kept.iter().map(|&s| reaction.change_of(s) as f64).collect();
        let gains = kept.iter().map(|&s| bursts.iter().map(|burst| f64::from(burst.gain(s))).collect());
        let gains: Vec<Vec<f64>> = gains.filter(|_| !bursts.is_empty()).collect();
        let channel = |power: Monomial| {
            let moments = power.powers().map(|(burst, k)| raw_moment(&bursts[burst].size, k));
            let rate = moments.fold(reaction.propensity().clone(), |rate, moment| rate.binary(Mul, &moment));
            (Self { change: change.clone(), gains: gains.clone(), power, entry: None, derivatives: Vec::new() }, rate)
        };
        Monomial::up_to(&(0..bursts.len()).collect::<Vec<_>>(), order).into_iter().map(channel).collect()
    }

    /// A channel whose rate is added to the covariance of two variables.
    pub(super) fn diffusion(i: usize, j: usize) -> Self {
        let entry = Some(Monomial::of([i, j]));
        Self { change: Vec::new(), gains: Vec::new(), power: Monomial::ONE, entry, derivatives: Vec::new() }
    }

    /// Whether the reaction can change a variable.
    pub(super) fn changes(&self, variable: usize) -> bool {
        if let Some(entry) = &self.entry {
            return entry.factors().contains(&variable);
        }
        self.change[variable] != 0.0
            || self.gains.get(variable).is_some_and(|gains| gains.iter().any(|&gain| gain != 0.0))
    }

    /// The coefficient of this channel's power in ν^`part`.
    pub(super) fn weight(&self, part: &Monomial) -> f64 {
        if let Some(entry) = &self.entry {
            return f64::from(entry == part);
        }
        if self.gains.is_empty() {
            return part.value_at(&self.change);
        }
        let changes = part.factors().iter().map(|&i| Polynomial::affine(self.change[i], &self.gains[i]));
        let product = changes.fold(Polynomial::constant(1.0), |product, change| product.times(&change));
        product.terms().find(|term| *term.0 == self.power).map_or(0.0, |term| term.1)
    }
}

/// E[n^k], from the factorial moments and the Stirling numbers of the second kind.
fn raw_moment(size: &CountDistribution<Expr>, k: usize) -> Expr {
    let mut stirling = vec![1.0];
    for _ in 0..k {
        stirling.push(0.0);
        (0..stirling.len())
            .rev()
            .for_each(|j| stirling[j] = j as f64 * stirling[j] + if j > 0 { stirling[j - 1] } else { 0.0 });
    }
    let mut factorial = vec![Expr::from(1.0)];
    for j in 0..k {
        let less = |count: &Expr| count.binary(Sub, &(j as f64).into());
        let ratio = match size {
            CountDistribution::Value(value) => less(value),
            CountDistribution::Poisson(mean) => mean.clone(),
            CountDistribution::Binomial(trials, p) => less(trials).binary(Mul, p),
            CountDistribution::NegBinomial(mean, size) => {
                mean.binary(Mul, &Expr::from(j as f64).binary(Div, size).binary(Add, &1.0.into()))
            }
            CountDistribution::Hypergeometric(marked, total, taken) => {
                less(marked).binary(Mul, &less(taken)).binary(Div, &less(total))
            }
        };
        factorial.push(factorial[j].binary(Mul, &ratio));
    }
    Expr::weighted_sum(stirling.into_iter().zip(&factorial))
}
