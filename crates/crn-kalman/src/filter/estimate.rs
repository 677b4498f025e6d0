//! From a Gaussian belief to an estimate.

use crn_model::{Error, ErrorKind, Estimate, Marginal, Model, ObservationKind, Pmf, Request, Result};

use crate::gaussian::{Conservation, Gaussian, normal_cdf};

/// A marginal distribution is listed out to this many standard deviations.
const REACH: f64 = 7.0;
/// The most counts that one marginal distribution may list.
const MAX_PMF_LEN: f64 = 1e7;

/// Moves the means of a copy of a belief into the range that counts can have. The recursion itself stays Gaussian.
#[derive(Clone, Debug)]
pub(super) struct MeanRange {
    conservation: Conservation,
    /// The species whose mean is not reported below zero.
    bounded: Vec<bool>,
    copy: Gaussian,
}

impl MeanRange {
    /// Bounds the members of conservation laws, and all species for a smoother whose filter does so.
    pub(super) fn new(model: &Model, smooth: bool) -> Self {
        let continuous = model.observes(ObservationKind::Events) || model.observes(ObservationKind::Stream);
        let mut bounded = vec![smooth && !continuous; model.species().len()];
        model.conservation_laws().iter().flat_map(|law| law.weights()).for_each(|&(i, _)| bounded[i] = true);
        Self { conservation: Conservation::of(model), bounded, copy: Gaussian::default() }
    }

    /// `belief` with negative means at zero and the same conserved totals. A species that is certain does not give way.
    pub(super) fn nearest<'a>(&'a mut self, belief: &'a Gaussian) -> &'a Gaussian {
        if !belief.mean.iter().zip(&self.bounded).any(|(&mean, &bounded)| bounded && mean < 0.0) {
            return belief;
        }
        self.copy.clone_from(belief);
        self.conservation.clamp_except(&mut self.copy.mean[..self.bounded.len()], |i| belief.variance(i) == 0.0);
        for (i, _) in self.bounded.iter().enumerate().filter(|(_, bounded)| !**bounded) {
            self.copy.mean[i] = belief.mean[i];
        }
        &self.copy
    }
}

/// The estimate of the first `species` variables of `belief`, with the parts that `request` asks for.
///
/// An interval stops at zero, unless the mean is itself negative. A marginal distribution is the normal one rounded to
/// whole counts, with its negative part put at zero.
pub(super) fn estimate(time: f64, belief: &Gaussian, species: usize, request: &Request) -> Result<Estimate> {
    if !belief.is_finite() {
        return Err(Error::new(ErrorKind::Numerical, "the mean or the variance overflows")
            .with_help("check the units of the data, and the parameter values"));
    }
    let reach = Marginal::normal(0.0, 1.0, request.level).upper;
    let marginal = |i: usize| {
        // Integration leaves a count that has died out a hair to either side of zero.
        let mean = if (-1e-7..=0.0).contains(&belief.mean[i]) { 0.0 } else { belief.mean[i] };
        let sd = belief.variance(i).max(0.0).sqrt() + 0.0;
        let lower = mean - reach * sd;
        Marginal::new(mean, sd, [if mean < 0.0 { lower } else { lower.max(0.0) }, mean, mean + reach * sd])
    };
    let mut estimate = Estimate::new(time, (0..species).map(marginal).collect());
    if request.pmf {
        estimate.pmfs = estimate.species.iter().map(rounded).collect::<Result<_>>()?;
    }
    if request.joint {
        estimate.covariance = belief.leading(species).covariance;
    }
    Ok(estimate)
}

/// A normal distribution rounded to whole counts, with its negative part at zero.
pub fn rounded(&Marginal { mean, sd, .. }: &Marginal) -> Result<Pmf> {
    let [first, last] = [-REACH, REACH].map(|z| (mean + z * sd).round().max(0.0));
    if last - first > MAX_PMF_LEN || last > 1e15 {
        return Err(Error::new(
            ErrorKind::Limit,
            format!("a distribution with mean {mean:e} and sd {sd:e} is too wide to list"),
        )
        .with_help("it is normal, so the mean and the sd describe it"));
    }
    let at_most = |count: f64| match count {
        _ if count < first => 0.0,
        _ if count >= last => 1.0,
        _ => normal_cdf((count + 0.5 - mean) / sd),
    };
    let counts = (first as i64..=last as i64).map(|count| count as f64);
    Ok(Pmf::new(first as i64, &counts.map(|count| at_most(count) - at_most(count - 1.0)).collect::<Vec<_>>()))
}
