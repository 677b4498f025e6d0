//! What is known of the hidden species at one time.

use serde::{Deserialize, Serialize};

use crate::predictive::{Predictive, normal_quantile};

/// The estimate at one time. The optional parts are filled when the [`Request`](crate::Request) asks and the method can.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The time, on the data's clock.
    pub time: f64,
    /// A summary of each species, in the model's order.
    pub species: Vec<Marginal>,
    /// A summary of each parameter that the filter carries as a state, in the order of the model's priors.
    pub parameters: Vec<Marginal>,
    /// The distribution of each species.
    pub pmfs: Vec<Pmf>,
    /// The joint distribution of the species.
    pub joint: Option<Box<JointPmf>>,
    /// The covariance of the species, row by row.
    pub covariance: Vec<f64>,
    /// One for each measurement of the row at this time.
    pub predictions: Vec<Prediction>,
    /// A proven bound on the L1 distance from the true conditional distribution, rounding aside.
    pub error_bound: Option<f64>,
    /// The effective sample size of the particles.
    pub ess: Option<f64>,
    /// A summary of each of the model's outputs that is not constant, in the model's order.
    #[serde(default)]
    pub outputs: Vec<Marginal>,
    /// A summary of the cell's own value of each parameter that has a `spread`, in the model's order.
    #[serde(default)]
    pub spreads: Vec<Marginal>,
    /// At a row, if asked for: how often each reaction is expected to have fired since the previous row, given the whole
    /// record.
    #[serde(default)]
    pub firings: Vec<f64>,
    /// After the last row, if asked for: one for each observation that could be measured at this time.
    #[serde(default)]
    pub forecasts: Vec<Forecast>,
    /// The distribution behind each of the predictions or forecasts, if they are yet to be mixed with others.
    #[serde(skip)]
    #[doc(hidden)]
    pub predictives: Vec<Predictive>,
    /// The log-likelihood of the record up to this time, also where the estimate is smoothed.
    #[serde(default)]
    #[doc(hidden)]
    pub log_likelihood: Option<f64>,
}

impl Estimate {
    /// An estimate with no optional part.
    pub fn new(time: f64, species: Vec<Marginal>) -> Self {
        Self { time, species, ..Self::default() }
    }
}

/// A summary of the distribution of one quantity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Marginal {
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The lower end of the central interval at the requested level.
    pub lower: f64,
    /// The median.
    pub median: f64,
    /// The upper end of that interval.
    pub upper: f64,
}

impl Marginal {
    /// From a mean, an sd, and the lower, median and upper quantiles.
    pub fn new(mean: f64, sd: f64, [lower, median, upper]: [f64; 3]) -> Self {
        Self { mean, sd, lower, median, upper }
    }

    /// Of a quantity that is known exactly.
    pub fn exact(value: f64) -> Self {
        Self::new(value, 0.0, [value; 3])
    }

    /// Of a normal distribution, with the central interval that has probability `level`.
    pub fn normal(mean: f64, sd: f64, level: f64) -> Self {
        let reach = sd * normal_quantile(0.5 + 0.5 * level);
        Self::new(mean, sd, [mean - reach, mean, mean + reach])
    }
}

/// The distribution of one count.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pmf {
    /// The smallest count that is listed.
    pub first: i64,
    /// The probability of that count and of each one after it.
    pub probabilities: Vec<f64>,
}

impl Pmf {
    /// The distribution in proportion to `weights`, which begin at the count `first`. Zeros at the ends are dropped.
    pub fn new(first: i64, weights: &[f64]) -> Self {
        let start = weights.iter().position(|&weight| weight > 0.0).unwrap_or(0);
        let end = weights.iter().rposition(|&weight| weight > 0.0).map_or(0, |last| last + 1);
        let total: f64 = weights.iter().sum();
        Self {
            first: first + start as i64,
            probabilities: weights[start..end].iter().map(|weight| weight / total).collect(),
        }
    }

    /// Each listed count with its probability.
    pub fn iter(&self) -> impl Iterator<Item = (i64, f64)> + '_ {
        (self.first..).zip(self.probabilities.iter().copied())
    }

    /// The probability of a count.
    pub fn probability(&self, count: i64) -> f64 {
        let at = count.checked_sub(self.first).and_then(|at| usize::try_from(at).ok());
        at.and_then(|at| self.probabilities.get(at)).copied().unwrap_or(0.0)
    }

    /// The smallest count at which the cumulative probability reaches `p`.
    pub fn quantile(&self, p: f64) -> i64 {
        let mut total = 0.0;
        let reached = self.probabilities.iter().position(|probability| {
            total += probability;
            total >= p * (1.0 - 1e-12)
        });
        self.first + reached.unwrap_or(self.probabilities.len().saturating_sub(1)) as i64
    }

    /// Its summary, with the central interval that has at least the probability `level`.
    pub fn marginal(&self, level: f64) -> Marginal {
        let offsets = || self.probabilities.iter().enumerate().map(|(k, &p)| (k as f64, p));
        let mean: f64 = offsets().map(|(k, p)| k * p).sum();
        let variance: f64 = offsets().map(|(k, p)| (k - mean).powi(2) * p).sum();
        let quantiles = [0.5 - 0.5 * level, 0.5, 0.5 + 0.5 * level].map(|p| self.quantile(p) as f64);
        Marginal::new(self.first as f64 + mean, variance.sqrt(), quantiles)
    }

    /// The L1 distance to another distribution, between 0 and 2.
    pub fn distance(&self, other: &Self) -> f64 {
        let here: f64 = self.iter().map(|(count, p)| (p - other.probability(count)).abs()).sum();
        here + other
            .iter()
            .filter(|&(count, _)| self.probability(count) == 0.0 && !self.lists(count))
            .map(|(_, p)| p)
            .sum::<f64>()
    }

    fn lists(&self, count: i64) -> bool {
        (self.first..self.first + self.probabilities.len() as i64).contains(&count)
    }
}

/// The joint distribution of all species, as a list of states.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct JointPmf {
    species: usize,
    states: Vec<i64>,
    probabilities: Vec<f64>,
}

impl JointPmf {
    /// Adds a state that is not listed yet. Panics if its length differs from that of the others.
    pub fn push(&mut self, state: &[i64], probability: f64) {
        assert!(self.is_empty() || state.len() == self.species, "states of different lengths");
        self.species = state.len();
        self.states.extend_from_slice(state);
        self.probabilities.push(probability);
    }

    /// The number of states.
    pub fn len(&self) -> usize {
        self.probabilities.len()
    }

    /// Whether no state is listed.
    pub fn is_empty(&self) -> bool {
        self.probabilities.is_empty()
    }

    /// Each state with its probability.
    pub fn iter(&self) -> impl Iterator<Item = (&[i64], f64)> {
        self.states.chunks_exact(self.species.max(1)).zip(self.probabilities.iter().copied())
    }

    /// The L1 distance to another distribution.
    pub fn distance(&self, other: &Self) -> f64 {
        let mut gaps: std::collections::BTreeMap<&[i64], f64> = self.iter().collect();
        for (state, probability) in other.iter() {
            *gaps.entry(state).or_default() -= probability;
        }
        gaps.values().map(|gap| gap.abs()).sum()
    }
}

/// One measurement beside what the filter expected of it. For a stream, all of this is about the increment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The position of the observation in the model.
    pub observation: usize,
    /// The measured value.
    pub value: f64,
    /// The mean of the measurement, given the earlier rows.
    pub mean: f64,
    /// Its sd, noise included.
    pub sd: f64,
    /// The predicted probability of a smaller value. Under a true model and continuous noise it is uniform.
    pub below: f64,
    /// The predicted probability of a value that is no larger. It exceeds `below` only for counts.
    pub at_most: f64,
    /// The mean of the noiseless measurement, given the same data as the estimate.
    pub fitted: f64,
    /// Its sd.
    pub fitted_sd: f64,
    /// The lower end of the measurement's central interval at the requested level, given the earlier rows.
    #[serde(default)]
    pub lower: f64,
    /// Its median.
    #[serde(default)]
    pub median: f64,
    /// The upper end of that interval.
    #[serde(default)]
    pub upper: f64,
    /// The log of the predicted density or probability of the value. The row's other values are not given.
    #[serde(default)]
    pub log_likelihood: f64,
}

impl Prediction {
    /// The probability integral transform: the probability of a smaller value, and half that of an equal one.
    pub fn pit(&self) -> f64 {
        0.5 * (self.below + self.at_most)
    }
}

/// The distribution of a measurement after the last row, noise included.
///
/// A window or a count covers its `width`, or else the time since the previous forecast or the last row. For a stream
/// it is the increment over that time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Forecast {
    /// The position of the observation in the model.
    pub observation: usize,
    /// A summary of the value that it would record.
    pub marginal: Marginal,
}
