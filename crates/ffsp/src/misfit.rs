//! Sequential tests of whether some other process would predict the rows much better than the kept states do.
//!
//! Mass that the truncation has lost can outgrow the kept mass only by predicting the data better. Each test is Page's
//! (1954) CUSUM for one kind of departure: a running product of factors that average 1 or less while the kept states
//! are right, restarted whenever it falls to 1. It thus passes eʰ about once in eʰ rows at most by chance.

use cme_fsp::engine::{Distribution, Generator};
use crn_model::Model;
use crn_model::engine::{LOG_ROOT_TWO_PI, long_dot};

/// The shifts of a measurement that are looked for, in sds of its prediction.
const SHIFTS: [f64; 10] = [-2.0, -1.0, -0.5, -0.25, -0.125, 0.125, 0.25, 0.5, 1.0, 2.0];

/// The factors on the rate of the observed events that are looked for.
const RATE_FACTORS: [f64; 12] = [0.0, 0.3, 0.6, 0.8, 0.9, 1.1, 1.25, 1.6, 3.0, 10.0, 1e3, 1e8];

/// The shares of the predicted variance that are looked for.
const NARROWINGS: [f64; 2] = [0.6, 0.15];

/// The surprise of a row, beyond its entropy, that counts for nothing.
const ALLOWANCE: f64 = 0.5;

/// A measurement, with its mean and mean square given the earlier rows.
#[derive(Clone, Copy)]
pub(crate) struct Predicted {
    pub observation: usize,
    pub value: f64,
    /// Both are linear in the mass. For a value that was rounded, clipped or dropped, they are instead the chances of a
    /// lower one and of one that is no higher.
    pub moments: [f64; 2],
    pub is_ranked: bool,
    /// The gap between the values that it can take, or 0.
    pub spacing: f64,
    /// The most sds that it counts for, since a noise with heavy tails may have no variance.
    pub clip: f64,
}

#[derive(Clone, Copy)]
struct Cusum {
    product: f64,
    /// The time of the last restart.
    since: f64,
}

impl Cusum {
    fn multiply(&mut self, factor: f64, time: f64) {
        let product = (self.product * factor).min(1e300);
        *self =
            if self.product * factor > 1.0 { Self { product, ..*self } } else { Self { product: 1.0, since: time } };
    }
}

#[derive(Clone)]
pub(crate) struct Misfit {
    /// For each observation, and then for each reaction's share of the events.
    shifts: Vec<[Cusum; SHIFTS.len()]>,
    /// Empty without events.
    rates: Vec<Cusum>,
    surprise: Cusum,
    narrowings: [Cusum; NARROWINGS.len()],
}

impl Misfit {
    pub(crate) fn new(model: &Model, time: f64) -> Self {
        let (fresh, events) = (Cusum { product: 1.0, since: time }, model.observes(crn_model::ObservationKind::Events));
        let channels = model.observations().len() + if events { model.reactions().len() } else { 0 };
        let rates = vec![fresh; if events { RATE_FACTORS.len() } else { 0 }];
        Self {
            shifts: vec![[fresh; SHIFTS.len()]; channels],
            rates,
            surprise: fresh,
            narrowings: [fresh; NARROWINGS.len()],
        }
    }

    /// If the logarithm of some product has passed `level`, the earliest time since which one has been growing.
    pub(crate) fn passes(&self, level: f64) -> Option<f64> {
        let all = self.shifts.iter().flatten().chain(&self.rates).chain(&self.narrowings).chain([&self.surprise]);
        let limit = level.exp();
        all.filter(|test| test.product > limit).map(|test| test.since).reduce(f64::min)
    }

    /// The factor is exp(δz − δ²/2) to second order, which averages exactly 1 for any z of mean 0 and variance 1.
    fn shift(&mut self, channel: usize, z: f64, time: f64) {
        for (test, shift) in self.shifts[channel].iter_mut().zip(SHIFTS) {
            test.multiply((1.0 + shift * z * (1.0 + 0.5 * shift * z)) * (1.0 + 0.5 * shift * shift).recip(), time);
        }
    }

    /// Takes in a row of measurements with its log-likelihood.
    pub(crate) fn measure(&mut self, row: &[Predicted], log_likelihood: f64, time: f64) {
        let mut excess = -log_likelihood - ALLOWANCE;
        if row.iter().any(|one| one.is_ranked) {
            // The entropy is not known, so the surprise is that of the tails, which averages at most 1.
            let tail = |&Predicted { moments: [below, at_most], .. }: &Predicted| {
                (2.0 * at_most.min(1.0 - below)).clamp(1e-16, 1.0)
            };
            excess = row.iter().map(|one| -tail(one).ln() - 1.0).sum::<f64>() - ALLOWANCE;
        }
        for &Predicted { observation, value, moments: [mean, square], is_ranked, spacing, clip } in row {
            if is_ranked {
                self.shift(observation, (mean + square - 1.0) * 3.0_f64.sqrt(), time);
                continue;
            }
            let variance = (square - mean * mean).max(1e-12 * square);
            if variance > 0.0 {
                self.shift(observation, ((value - mean) / variance.sqrt()).clamp(-clip, clip), time);
            }
            // No distribution of this variance has more entropy.
            excess -= 0.5 + LOG_ROOT_TWO_PI + 0.5 * (variance + spacing * spacing / 12.0).ln();
        }
        if excess.is_finite() {
            self.surprise.multiply(excess.exp(), time);
        }
        if row.iter().all(|one| !one.is_ranked && one.moments[1] > one.moments[0].powi(2) * (1.0 + 1e-12)) {
            self.narrow(row, log_likelihood, time);
        }
    }

    /// The factor is a narrower normal density over the predicted one, which averages 1 whatever the shape of that is.
    fn narrow(&mut self, row: &[Predicted], log_likelihood: f64, time: f64) {
        for (test, share) in self.narrowings.iter_mut().zip(NARROWINGS) {
            let (mut exponent, mut scale) = (-log_likelihood, 1.0);
            for &Predicted { value, moments: [mean, square], spacing, .. } in row {
                // Half a gap between values is wide enough for their densities to sum like an integral.
                let precision = (share * (square - mean * mean) + 0.3 * spacing * spacing).recip();
                exponent -= 0.5 * (value - mean).powi(2) * precision + LOG_ROOT_TWO_PI;
                scale *= precision.sqrt() * if spacing > 0.0 { spacing } else { 1.0 };
            }
            test.multiply(scale * exponent.exp(), time);
        }
    }

    /// Takes in a wait in which `expected` events that depend on the hidden state were due, and none came.
    pub(crate) fn wait(&mut self, expected: f64, time: f64) {
        for (test, factor) in self.rates.iter_mut().zip(RATE_FACTORS) {
            let gain = ((1.0 - factor) * expected).clamp(-600.0, 600.0).exp();
            // A test for higher rates restarts only at events. Else each event would count for its whole factor.
            if factor > 1.0 { test.product = (test.product * gain).max(1e-300) } else { test.multiply(gain, time) }
        }
    }

    /// Takes in an event that any of `explanations` may have caused, given the distribution from just before it.
    pub(crate) fn event(
        &mut self,
        model: &Model,
        generator: &Generator,
        before: &Distribution,
        explanations: &[usize],
        time: f64,
    ) {
        let rate = |j: usize| long_dot(&generator.observable[j], &before.mass);
        let is_informative = |&j: &usize| {
            let reaction = &model.reactions()[j];
            let mut reads = reaction.propensity().species().chain(reaction.reactants().iter().map(|one| one.0));
            !generator.observable[j].is_empty() && reads.any(|i| before.space.lattice().varies(i))
        };
        let informative: Vec<(usize, f64)> =
            (0..model.reactions().len()).filter(is_informative).map(|j| (j, rate(j))).collect();
        let explained: f64 = explanations.iter().map(|&j| rate(j)).sum();
        let caused = |&(j, rate): &(usize, f64)| if explanations.contains(&j) { rate / explained } else { 0.0 };
        let (share, total) = informative.iter().fold((0.0, 0.0), |sums, one| (sums.0 + caused(one), sums.1 + one.1));
        for (test, factor) in self.rates.iter_mut().zip(RATE_FACTORS) {
            test.multiply(1.0 + (factor - 1.0) * share, time);
        }
        for one in informative.iter().filter(|one| share > 0.0 && one.1 > 0.0 && one.1 < total) {
            let chance = one.1 / total;
            let z = (caused(one) - chance * share) / (chance * (1.0 - chance)).sqrt();
            self.shift(model.observations().len() + one.0, z, time);
        }
    }
}
