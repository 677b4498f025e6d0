//! The distribution of the species at the start.

use crate::count_distribution::{Draw, Initial, MAX_COUNT};
use crate::{Error, ErrorKind, Expr, Model, Result};

/// The states of an initial distribution that are worth listing.
#[derive(Clone, Debug, Default)]
pub struct Support {
    /// The counts of all species, state after state.
    pub states: Vec<f64>,
    /// Their probabilities, times the likelihood of the first row's counts up to a constant.
    pub weights: Vec<f64>,
    /// An upper bound on the weight of all other states.
    pub tail: f64,
}

/// The distribution under `[species]`, given the exact counts in the first row of an events record.
///
/// Such a count replaces an entry that uses no species and no distribution, and conditions any other. With a stationary
/// start, pass no counts: this distribution then only fixes the conserved totals.
#[derive(Clone, Copy)]
pub struct InitialDistribution<'a> {
    pub model: &'a Model,
    pub parameters: &'a [f64],
    pub inputs: &'a [f64],
    pub counts: &'a [(usize, i64)],
}

/// Gives the distribution of a species from the counts above it.
type Conditional<Of> = fn(&Of, usize, &[f64]) -> Result<Draw>;

impl InitialDistribution<'_> {
    /// The count that the first row gives for a species.
    pub fn observed(&self, species: usize) -> Option<f64> {
        self.counts.iter().find(|entry| entry.0 == species).map(|entry| entry.1 as f64)
    }

    /// The distribution of a species given the counts `above` it. An observed species must then be weighted by
    /// [`Draw::log_probability`] of its count.
    pub fn conditional(&self, species: usize, above: &[f64]) -> Result<Draw> {
        match (&self.model.initial().entries[species], self.observed(species)) {
            (Initial::Value(value), Some(count)) if value.species().next().is_none() => Ok(Draw::Value(count)),
            (entry, _) => {
                let draw = entry.map(|argument| argument.evaluate(above, self.parameters, self.inputs));
                draw.checked().map_err(|fault| {
                    let name = &self.model.species()[species];
                    Error::new(ErrorKind::Model, format!("the initial value of `{name}` {fault}"))
                })
            }
        }
    }

    /// The same for a method that counts molecules: it refuses a value that is not whole.
    pub fn whole_conditional(&self, species: usize, above: &[f64]) -> Result<Draw> {
        let name = &self.model.species()[species];
        let draw = self.conditional(species, above)?;
        if draw.scale() > MAX_COUNT {
            let error = Error::new(
                ErrorKind::Limit,
                format!("the initial value of `{name}` passes the limit of {MAX_COUNT:e}"),
            );
            return Err(error.with_help("use the method `lna` for such large counts"));
        }
        draw.whole().map_err(|size| {
            Error::new(ErrorKind::Model, format!("the initial value of `{name}` needs a whole number, not {size}"))
                .with_help(
                    "write round(…) or poisson(…); only the methods `lna`, `aggregated` and `moments` take fractions",
                )
        })
    }

    /// The error for a first row that the initial distribution rules out.
    pub fn contradiction(&self) -> Error {
        let counts: Vec<String> =
            self.counts.iter().map(|&(i, n)| format!("{} = {n}", self.model.species()[i])).collect();
        Error::new(
            ErrorKind::Impossible,
            format!("the initial distribution cannot give the first row's {}", counts.join(", ")),
        )
        .with_help("check the values under [species] against the first row")
    }

    /// Lists the whole-numbered states whose prior probability is about `least` or more, up to `limit` of them.
    ///
    /// The list may be empty though the tail is not, if the counts are improbable: ask again with a smaller `least`.
    pub fn support(&self, least: f64, limit: usize) -> Result<Support> {
        self.list(least, limit, Self::whole_conditional)
    }

    fn list(&self, least: f64, limit: usize, conditional: Conditional<Self>) -> Result<Support> {
        let mut support = Support { states: Vec::new(), weights: vec![1.0], tail: 0.0 };
        let mut priors = vec![1.0];
        for species in 0..self.model.species().len() {
            let shift = self.likelihood_shift(species, &support, conditional)?;
            let tail = if support.tail > 0.0 { (support.tail * shift.exp()).min(f64::MAX) } else { 0.0 };
            let mut next = Support { tail, ..Support::default() };
            let mut next_priors = Vec::new();
            for (k, (&weight, &prior)) in support.weights.iter().zip(&priors).enumerate() {
                let above = &support.states[k * species..][..species];
                let mut keep = |count: f64, likelihood: f64, probability: f64| {
                    if next.weights.len() >= limit {
                        let error = Error::new(
                            ErrorKind::Limit,
                            format!("the initial distribution spreads over more than {limit} states"),
                        );
                        return Err(error.with_help("narrow it, or use the method `particle`"));
                    }
                    next.states.extend_from_slice(above);
                    next.states.push(count);
                    next.weights.push(weight * likelihood * probability);
                    next_priors.push(prior * probability);
                    Ok(())
                };
                let draw = conditional(self, species, above)?;
                match self.observed(species).map(|count| (count, draw.log_probability(count))) {
                    Some((_, f64::NEG_INFINITY)) => {}
                    Some((count, _)) if !self.has_random_parent(species) => keep(count, 1.0, 1.0)?,
                    Some((count, log)) => keep(count, (log + shift).exp(), 1.0)?,
                    None => {
                        let rest = draw
                            .spread((least / prior).max(1e-300), |count, probability| keep(count, 1.0, probability))?;
                        next.tail += weight * rest;
                    }
                }
            }
            (support, priors) = (next, next_priors);
        }
        if support.weights.is_empty() && support.tail == 0.0 { Err(self.contradiction()) } else { Ok(support) }
    }

    /// What to add to the log-likelihoods of an observed count, if they are so low that the weights could underflow.
    fn likelihood_shift(&self, species: usize, support: &Support, conditional: Conditional<Self>) -> Result<f64> {
        let Some(count) = self.observed(species).filter(|_| self.has_random_parent(species)) else { return Ok(0.0) };
        let mut best = f64::NEG_INFINITY;
        for above in support.states.chunks_exact(species) {
            best = best.max(conditional(self, species, above)?.log_probability(count));
        }
        Ok(if best.is_finite() && best < -100.0 { -best } else { 0.0 })
    }

    fn has_random_parent(&self, species: usize) -> bool {
        let initial = self.model.initial();
        initial.entries[species].arguments().flat_map(Expr::species).any(|above| initial.random[above])
    }

    /// The exact mean and covariance (row by row). Values need not be whole. It allocates nothing when each entry is
    /// affine in the random species above it and the counts condition none of those.
    pub fn moments(&self, mean: &mut [f64], covariance: &mut [f64]) -> Result<()> {
        let n = mean.len();
        covariance.fill(0.0);
        let informative = self.counts.iter().any(|&(species, _)| self.has_random_parent(species));
        let (Some(slopes), false) = (&self.model.initial().slopes, informative) else {
            return self.listed_moments(mean, covariance);
        };
        for (i, slopes) in slopes.iter().enumerate() {
            let draw = self.conditional(i, &mean[..i])?;
            (mean[i], covariance[i * n + i]) = match (draw, self.observed(i)) {
                (_, Some(count)) if draw.log_probability(count) == f64::NEG_INFINITY => {
                    return Err(self.contradiction());
                }
                (_, Some(value)) => (value, 0.0),
                (_, None) => draw.moments(),
            };
            let at_mean = |slope: &Expr| slope.evaluate(&mean[..i], self.parameters, self.inputs);
            for (k, slope) in slopes {
                let slope = at_mean(slope);
                for j in 0..i {
                    covariance[i * n + j] += slope * covariance[k * n + j];
                    covariance[j * n + i] = covariance[i * n + j];
                }
            }
            covariance[i * n + i] +=
                slopes.iter().map(|(k, slope)| at_mean(slope) * covariance[i * n + k]).sum::<f64>();
        }
        Ok(())
    }

    fn listed_moments(&self, mean: &mut [f64], covariance: &mut [f64]) -> Result<()> {
        let n = mean.len();
        let mut support = Support::default();
        for least in [1e-18, 1e-60, 1e-300] {
            support = self.list(least, 20_000_000 / n.max(4), Self::conditional)?;
            if support.tail <= 1e-12 * support.weights.iter().sum::<f64>() {
                break;
            }
        }
        let total: f64 = support.weights.iter().sum();
        if total == 0.0 {
            return Err(self.contradiction());
        }
        if support.tail > 1e-9 * total {
            let error =
                Error::new(ErrorKind::Numerical, "the first row lies too far in the tail of the initial distribution");
            return Err(error.with_help("check the values under [species] against the first row"));
        }
        let states = || support.states.chunks_exact(n).zip(support.weights.iter().map(|weight| weight / total));
        for i in 0..n {
            mean[i] = support.states[i] + states().map(|(x, p)| p * (x[i] - support.states[i])).sum::<f64>();
            for j in 0..=i {
                covariance[i * n + j] = states().map(|(x, p)| p * (x[i] - mean[i]) * (x[j] - mean[j])).sum();
                covariance[j * n + i] = covariance[i * n + j];
            }
        }
        Ok(())
    }
}
