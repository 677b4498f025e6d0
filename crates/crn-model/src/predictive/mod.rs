//! The predictive distribution of one measurement: a mixture of noise distributions.
//!
//! Every method has one. Its components are the states of the exact filter, the particles, the Gaussians of the hybrid
//! filter or a single Gaussian, and those of several runs together where the parameters vary.

mod counts;
mod guess;
mod mixture;
mod normal;
mod quantile;
mod student;

use mixture::{Component, Mixture};
pub use normal::normal_quantile;

use crate::reading::{Family, Reading};
use crate::recording::Recording;
use crate::{Error, ErrorKind, Result};

/// The share of the probability under which a component changes no probability that a double can hold.
pub(crate) const NEGLIGIBLE: f64 = 1e-18;

/// The share under which it changes no quantile, and no PIT by as much as 1e-10.
const SLIGHT: f64 = 1e-14;

/// The components that stand for a larger sample. They are closer to it than it is to what it was drawn from.
const SAMPLE_STRATA: usize = 256;

/// The distribution of a recorded value.
#[derive(Clone, Debug, Default, PartialEq)]
#[doc(hidden)]
pub struct Predictive {
    /// With weights that add up to 1. There are several only where the limits of the recording or the family differ.
    mixtures: Vec<Mixture>,
    /// Whether Gaussians stand in for a noise that is never negative, so that the quantiles stop at zero.
    pub stops_at_zero: bool,
}

impl Predictive {
    /// The mixture of some distributions, whose weights may add up to anything.
    pub fn new(components: impl IntoIterator<Item = (f64, Reading, Recording)>) -> Self {
        let mut mixtures = Vec::<Mixture>::new();
        for (weight, Reading { family, signal, arguments }, recording) in components {
            let limits = Recording { dropout: 0.0, ..recording };
            let alike = |known: &Mixture| (known.family, known.limits()) == (family, limits);
            let back = mixtures.iter().rev().take(4).position(alike).unwrap_or_else(|| {
                mixtures.push(Mixture { family, recording: limits, weight: 0.0, components: Vec::new() });
                0
            });
            let at = mixtures.len() - 1 - back;
            let Mixture { recording: sums, weight: total, components, .. } = &mut mixtures[at];
            (*total, sums.dropout) = (*total + weight, sums.dropout + weight * recording.dropout);
            components.push(Component { weight: weight * (1.0 - recording.dropout).max(1e-100), signal, arguments });
        }
        mixtures.retain(|mixture| mixture.weight > 0.0);
        let total: f64 = mixtures.iter().map(|mixture| mixture.weight).sum();
        for mixture in &mut mixtures {
            mixture.recording.dropout = (mixture.recording.dropout / mixture.weight).min(1.0);
            mixture.weight /= total;
            mixture.merge_equal();
        }
        Self { mixtures, stops_at_zero: false }
    }

    /// The same for weights, signals and arguments of one family, with nothing rounded, clipped or dropped.
    pub(crate) fn faithful(family: Family, components: impl Iterator<Item = (f64, f64, [f64; 2])>) -> Self {
        let (each, mut components) = (components, Vec::new());
        components.reserve(each.size_hint().1.unwrap_or(0));
        components.extend(each.map(|(weight, signal, arguments)| Component { weight, signal, arguments }));
        let mut mixture = Mixture { family, recording: Recording::FAITHFUL, weight: 1.0, components };
        mixture.merge_equal();
        Self { mixtures: vec![mixture], stops_at_zero: false }
    }

    /// The mixture of mixtures.
    pub fn mixed<'a>(parts: impl Iterator<Item = (f64, &'a Self)> + Clone) -> Self {
        let mixtures = parts.clone().flat_map(|(weight, part)| part.mixtures.iter().map(move |each| (weight, each)));
        let components = mixtures.flat_map(|(weight, mixture)| {
            mixture.readings().map(move |(own, reading)| (weight * mixture.weight * own, reading, mixture.recording))
        });
        Self { stops_at_zero: parts.clone().all(|part| part.1.stops_at_zero), ..Self::new(components) }
    }

    /// Refuses numbers that define no distribution.
    pub fn check(&self, observation: &str) -> Result<()> {
        let of = |mixture: &Mixture| mixture.readings().find_map(|(_, reading)| reading.fault());
        let Some(fault) = self.mixtures.iter().find_map(|mixture| mixture.recording.fault().or_else(|| of(mixture)))
        else {
            return Ok(());
        };
        let message = format!("observation `{observation}` is not valid at a state that can be reached: {fault}");
        Err(Error::new(ErrorKind::Model, message)
            .with_help("check its `signal` and `noise`, and the parameters that they use"))
    }

    /// The log of the density or the probability of a value. Where a continuous noise has collapsed onto it, only such
    /// components count, as in the likelihood.
    pub(crate) fn log_density(&self, value: f64) -> f64 {
        let (mut logs, mut collapsed) = (Vec::new(), 0.0);
        for mixture in &self.mixtures {
            for (weight, reading) in mixture.readings() {
                match mixture.recording.log_density(&reading, value) {
                    f64::INFINITY => collapsed += mixture.weight * weight * (1.0 - mixture.recording.dropout),
                    log => logs.push((mixture.weight * weight, log)),
                }
            }
        }
        if collapsed > 0.0 { collapsed.ln() } else { log_mean(logs.iter().copied()) }
    }

    /// The probabilities of a value below this one, and of one that is no larger.
    pub fn distribution(&self, value: f64) -> (f64, f64) {
        let add = |(below, at_most): (f64, f64), mixture: &Mixture| {
            let own = mixture.distribution(value);
            (below + mixture.weight * own.0, at_most + mixture.weight * own.1)
        };
        let (below, at_most) = self.mixtures.iter().fold((0.0, 0.0), add);
        (below.clamp(0.0, 1.0), at_most.clamp(0.0, 1.0))
    }

    /// The mean and the sd. It also takes a form in which [`distribution`](Self::distribution) and
    /// [`quantiles`](Self::quantiles) are quick, and which has lost the density far in the tails.
    ///
    /// Where the components are a Monte Carlo `sample` and each costs much, fewer stand for them.
    pub(crate) fn summarise(&mut self, sample: bool) -> (f64, f64) {
        let summarise = |mixture: &mut Mixture| {
            let exact = (mixture.limits() == Recording::FAITHFUL).then(|| mixture.moments());
            mixture.components.retain(|component| component.weight > SLIGHT);
            if sample && !matches!(mixture.family, Family::None | Family::Normal) {
                mixture.thin(SAMPLE_STRATA);
            }
            counts::tabulate(mixture);
            (mixture.weight, exact.unwrap_or_else(|| mixture.moments()))
        };
        let (mean, variance) = match &mut self.mixtures[..] {
            [only] => summarise(only).1,
            several => mixture::moments(several.iter_mut().map(summarise)),
        };
        (mean, variance.sqrt())
    }

    /// The ends of the central interval that has at least the probability `level`, and between them the median.
    pub fn quantiles(&self, level: f64) -> [f64; 3] {
        let probabilities = [0.5 - 0.5 * level, 0.5, 0.5 + 0.5 * level];
        let quantiles = match &self.mixtures[..] {
            [only] => quantile::of_mixture(only, probabilities),
            several => probabilities.map(|p| quantile::by_bisection(several, p)),
        };
        quantiles.map(|quantile| if self.stops_at_zero { quantile.max(0.0) } else { quantile })
    }

    /// Keeps what its quantiles need, in at most about so many components.
    pub fn compact(&mut self, components: usize) {
        for mixture in &mut self.mixtures {
            mixture.components.retain(|component| component.weight > 1e-12);
            mixture.thin(components);
            mixture.components.shrink_to_fit();
        }
    }
}

/// The logarithm of a weighted sum, from the logarithms of its terms.
pub fn log_mean(terms: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let peak = terms.clone().filter(|term| term.0 > 0.0).map(|term| term.1).fold(f64::MIN, f64::max);
    peak + terms.filter(|term| term.0 > 0.0).map(|(weight, log)| weight * (log - peak).exp()).sum::<f64>().ln()
}
