//! How far an approximate log-likelihood is from that of a better method, at the best values of a fit.

use std::fmt;

use crn_model::{Method, Model, Monitor, Record, Result};
use serde::{Deserialize, Serialize};

use super::blocks::{BlockLikelihood, Blocks, Evaluation};
use crate::options::Options;

/// The firings that may always be simulated for the comparison: about a tenth of a second.
const FIRINGS: f64 = 2e7;
/// The further firings for each row that the fit has filtered, which keeps the comparison to about a tenth of the fit.
const FIRINGS_A_ROW: f64 = 20.0;
/// The state updates of the exact filter that cost as much as a firing.
const UPDATES_A_FIRING: f64 = 5.0;
/// The cells that are compared where all of them would cost too much.
const FEW_CELLS: usize = 4;
const PARTICLES: usize = 500;
const RUNS: u64 = 4;

/// A better method's log-likelihood at the best values of a fit by an approximate method.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LikelihoodGap {
    /// The better method.
    pub method: Method,
    /// How many cells were compared.
    pub cells: usize,
    /// How many there are.
    pub of_cells: usize,
    /// Its log-likelihood of the compared cells.
    pub log_likelihood: f64,
    /// That, less the approximate log-likelihood of the same cells.
    pub gap: f64,
    /// The Monte Carlo error of the better method, if it has one.
    pub standard_error: Option<f64>,
}

impl LikelihoodGap {
    /// Whether it could change which of two models has the lower AIC by a clear margin.
    pub(super) fn is_large(&self) -> bool {
        self.gap.abs() > 5.0 + 3.0 * self.standard_error.unwrap_or(0.0)
    }
}

impl fmt::Display for LikelihoodGap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { method, cells, of_cells, log_likelihood, gap, standard_error } = self;
        let error = standard_error.map_or(String::new(), |error| format!(" ± {error:.2}"));
        let part = if cells < of_cells { format!(" for {cells} of the {of_cells} cells") } else { String::new() };
        write!(f, "at the best values `{method}` gives {log_likelihood:.3}{error}{part}, a gap of {gap:+.3}")
    }
}

/// A fit's best values, and its own log-likelihood there.
pub(super) struct Comparison<'a> {
    pub(super) model: &'a Model,
    pub(super) records: &'a [Record],
    pub(super) options: &'a Options,
    pub(super) monitor: &'a Monitor,
    pub(super) values: &'a [f64],
    pub(super) log_likelihood: f64,
}

impl Comparison<'_> {
    /// Tries the exact filter and then the particle filter, on all cells and then on a few, within a budget of counted
    /// work that grows with the `evaluations` that the fit took.
    pub(super) fn measure(&self, evaluations: usize) -> Option<LikelihoodGap> {
        let rows = |records: &[Record]| records.iter().map(Record::len).sum::<usize>() as f64;
        let firings = FIRINGS.max(FIRINGS_A_ROW * evaluations as f64 * rows(self.records));
        let is_noisy = self.options.method == Some(Method::Particle);
        let against = |records: &[Record], method, (log_likelihood, standard_error): (f64, Option<f64>)| {
            let own = match records.len() == self.records.len() {
                true => self.log_likelihood,
                false => self.terms(records, self.options, 0).ok()?.iter().sum(),
            };
            let (cells, of_cells, gap) = (records.len(), self.records.len(), log_likelihood - own);
            Some(LikelihoodGap { method, cells, of_cells, log_likelihood, gap, standard_error })
        };
        let sampled = |records: &[Record], particles: usize, firings: f64| {
            // Weighing a particle at a row costs about as much as four firings.
            let events = (firings / (particles as f64 * RUNS as f64) - 4.0 * rows(records)) / records.len() as f64;
            against(records, Method::Particle, self.by_particles(records, particles, events)?)
        };
        let on = |records: &[Record]| {
            let exact =
                self.options.clone().method(Method::Ffsp).max_work(UPDATES_A_FIRING * firings / records.len() as f64);
            match self.terms(records, &exact.max_states(100_000), 0) {
                Ok(terms) => against(records, Method::Ffsp, (terms.iter().sum(), None)),
                Err(_) if is_noisy => None,
                Err(_) => sampled(records, PARTICLES, firings),
            }
        };
        let few: Vec<Record> = self.records.iter().step_by(self.records.len().div_ceil(FEW_CELLS)).cloned().collect();
        // The data that call for `hybrid` need many particles, or many firings for each.
        let harder = [(&few[..], 8 * PARTICLES), (&few[..1], 8 * PARTICLES), (&few[..1], PARTICLES)];
        let mut harder = harder
            .into_iter()
            .skip(usize::from(few.len() == 1))
            .filter(|_| self.options.method == Some(Method::Hybrid));
        on(self.records)
            .or_else(|| (few.len() < self.records.len() && !is_noisy).then(|| on(&few))?)
            .or_else(|| harder.find_map(|(records, particles)| sampled(records, particles, 10.0 * firings)))
    }

    fn terms(&self, records: &[Record], options: &Options, seed: u64) -> Result<Vec<f64>> {
        Blocks::new(self.model, records, options, self.monitor)?
            .evaluate(&Evaluation { seed, ..Evaluation::new(self.values) })
    }

    /// The mean of some runs, with its error. Runs that differ much are biased low, and count as no answer.
    fn by_particles(&self, records: &[Record], particles: usize, events: f64) -> Option<(f64, Option<f64>)> {
        // The search for a stationary start keeps to no budget.
        if self.model.starts_stationary() && self.options.burn_in.is_none() {
            return None;
        }
        let options = self.options.clone().method(Method::Particle).particles(particles).max_events(events as u64);
        let runs: Vec<Vec<f64>> =
            (1..=RUNS).map(|seed| self.terms(records, &options, seed).ok()).collect::<Option<_>>()?;
        let (mut total, mut variance, count) = (0.0, 0.0, RUNS as f64);
        for block in 0..runs[0].len() {
            let mean = runs.iter().map(|run| run[block]).sum::<f64>() / count;
            let spread = runs.iter().map(|run| (run[block] - mean).powi(2)).sum::<f64>() / (count - 1.0);
            if spread > 4.0 {
                return None;
            }
            total += mean + (runs.iter().map(|run| (run[block] - mean).exp()).sum::<f64>() / count).ln();
            variance += spread / count;
        }
        Some((total, Some(variance.sqrt())))
    }
}
