//! Products of variables: the multi-indices of the moment equations.

use std::cmp::Ordering;

/// The number of ways to pick `k` of `n`.
pub(crate) fn binomial(n: usize, k: usize) -> f64 {
    if k > n {
        return 0.0;
    }
    (0..k.min(n - k)).fold(1.0, |ways, i| ways * (n - i) as f64 / (i + 1) as f64)
}

/// A product of variables, held as the sorted list of its factors: x₀²x₃ is `[0, 0, 3]`.
///
/// Monomials sort by degree first, so those up to any degree form a prefix of a sorted list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Monomial(Vec<usize>);

/// One way to write a monomial as `part · rest`.
pub(crate) struct Split {
    pub(crate) part: Monomial,
    pub(crate) rest: Monomial,
    /// The multi-index binomial coefficient: how many choices of factors give this `part`.
    pub(crate) ways: f64,
}

impl Monomial {
    pub(crate) const ONE: Self = Self(Vec::new());

    pub(crate) fn of(factors: impl IntoIterator<Item = usize>) -> Self {
        let mut factors: Vec<usize> = factors.into_iter().collect();
        factors.sort_unstable();
        Self(factors)
    }

    /// Every monomial in the ascending `variables` up to `degree`, in order, from 1 on.
    pub(crate) fn up_to(variables: &[usize], degree: usize) -> Vec<Self> {
        let mut all = vec![Self::ONE];
        let mut start = 0;
        for _ in 0..degree {
            let end = all.len();
            for lower in start..end {
                let last = all[lower].0.last().copied().unwrap_or(0);
                for &variable in variables.iter().filter(|&&variable| variable >= last) {
                    all.push(all[lower].with(variable));
                }
            }
            start = end;
        }
        all
    }

    pub(crate) fn degree(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn factors(&self) -> &[usize] {
        &self.0
    }

    /// Each variable with its exponent.
    pub(crate) fn powers(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.0.chunk_by(|a, b| a == b).map(|run| (run[0], run.len()))
    }

    pub(crate) fn times(&self, other: &Self) -> Self {
        Self::of(self.0.iter().chain(&other.0).copied())
    }

    /// This monomial with one more factor.
    pub(crate) fn with(&self, variable: usize) -> Self {
        Self::of(self.0.iter().copied().chain([variable]))
    }

    /// This monomial with one factor of `variable` taken out, if it has one.
    pub(crate) fn without(&self, variable: usize) -> Self {
        let mut factors = self.0.clone();
        if let Ok(at) = factors.binary_search(&variable) {
            factors.remove(at);
        }
        Self(factors)
    }

    /// The product of the factorials of the exponents.
    pub(crate) fn factorial(&self) -> f64 {
        self.powers().flat_map(|(_, power)| 1..=power).map(|factor| factor as f64).product()
    }

    pub(crate) fn value_at(&self, point: &[f64]) -> f64 {
        self.0.iter().map(|&variable| point[variable]).product()
    }

    /// The terms of the binomial expansion of (a + b) to this multi-index.
    pub(crate) fn splits(&self) -> Vec<Split> {
        let mut splits = vec![Split { part: Self::ONE, rest: Self::ONE, ways: 1.0 }];
        for (variable, power) in self.powers() {
            let extend =
                |monomial: &Self, count| Self(monomial.0.iter().copied().chain(vec![variable; count]).collect());
            splits = splits
                .iter()
                .flat_map(|split| {
                    (0..=power).map(move |taken| Split {
                        part: extend(&split.part, taken),
                        rest: extend(&split.rest, power - taken),
                        ways: split.ways * binomial(power, taken),
                    })
                })
                .collect();
        }
        splits
    }
}

impl Ord for Monomial {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.degree(), &self.0).cmp(&(other.degree(), &other.0))
    }
}

impl PartialOrd for Monomial {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn enumeration_is_sorted_and_complete() {
        let all = Monomial::up_to(&[1, 4, 6], 4);
        assert_eq!(all.len() as f64, binomial(3 + 4, 4));
        assert!(all.windows(2).all(|pair| pair[0] < pair[1]));
    }

    #[test]
    fn splits_are_the_binomial_theorem() {
        let (a, b) = ([2.0, -3.0, 0.5], [1.5, 7.0, 4.0]);
        let monomial = Monomial::of([0, 0, 0, 2, 1, 2]);
        let sum: f64 = monomial.splits().iter().map(|s| s.ways * s.part.value_at(&a) * s.rest.value_at(&b)).sum();
        assert_eq!(sum, monomial.value_at(&[3.5, 4.0, 4.5]));
    }
}
