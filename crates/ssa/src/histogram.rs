//! The empirical distribution of a population, and its summary.

use std::collections::BTreeMap;

use crn_model::{Error, ErrorKind, Estimate, JointPmf, Marginal, Pmf, Request, Result};

use crate::lanes::LANES;
use crate::parallel::{Abandoned, concatenate, has_threads, try_join};
use crate::population::Population;

/// The widest range of counts that a [`Pmf`] lists.
const WIDEST_PMF: f64 = 1e7;

/// A smaller population is counted before another thread could take it up.
const FEWEST_FOR_THREADS: usize = 30_000;

/// Values in increasing order, each with a positive weight.
#[derive(Clone, Debug, Default)]
pub struct Histogram(Vec<(f64, f64)>);

impl Histogram {
    /// From values in increasing order, with their weights.
    pub fn from_sorted(entries: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut entries: Vec<(f64, f64)> = entries.into_iter().filter(|entry| entry.1 > 0.0).collect();
        entries.dedup_by(|later, earlier| {
            let same = later.0 == earlier.0;
            earlier.1 += if same { later.1 } else { 0.0 };
            same
        });
        Self(entries)
    }

    pub(crate) fn from_unsorted(mut entries: Vec<(f64, f64)>) -> Self {
        entries.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self::from_sorted(entries)
    }

    /// Of a column of counts.
    fn of(population: &Population, column: usize, weights: &[f64]) -> Self {
        let (least, most) = range(population, column);
        let pairs = population.rows(column).zip(weights.chunks(LANES));
        if most - least > (4 * weights.len()) as f64 {
            return Self::from_unsorted(
                pairs.flat_map(|(row, weights)| row.0.into_iter().zip(weights.iter().copied())).collect(),
            );
        }
        // With one bin for a count, neighbours of equal count would each wait for the other's addition.
        let mut bins = vec![[0.0; 8]; (most - least) as usize + 1];
        for (row, weights) in pairs {
            // Adding 2^52 leaves a small whole number in the low bits.
            let places = row.0.map(|count| (count - least + (1u64 << 52) as f64).to_bits() as u32);
            let (whole, rest) = weights.as_chunks::<8>();
            for (places, weights) in places.as_chunks::<8>().0.iter().zip(whole) {
                (0..8).for_each(|lane| bins[places[lane] as usize][lane] += weights[lane]);
            }
            places[8 * whole.len()..].iter().zip(rest).for_each(|(&place, weight)| bins[place as usize][0] += weight);
        }
        Self::from_sorted(bins.iter().enumerate().map(|(k, bin)| (least + k as f64, bin.iter().sum())))
    }

    /// The number of equally likely values that would be as spread out.
    pub fn effective_values(&self) -> f64 {
        self.total().powi(2) / self.0.iter().map(|entry| entry.1 * entry.1).sum::<f64>()
    }

    fn total(&self) -> f64 {
        self.0.iter().map(|entry| entry.1).sum()
    }

    /// The mean, the sd, the median and the central interval that has at least the probability `level`.
    pub fn marginal(&self, level: f64) -> Marginal {
        let (total, first) = (self.total(), self.0[0].0);
        let mean = first + self.0.iter().map(|(value, weight)| (value - first) * weight).sum::<f64>() / total;
        let variance = self.0.iter().map(|(value, weight)| (value - mean).powi(2) * weight).sum::<f64>() / total;
        let (mut at, mut reached) = (0, self.0[0].1);
        let quantiles = [0.5 - 0.5 * level, 0.5, 0.5 + 0.5 * level].map(|p| {
            while reached < p * total * (1.0 - 1e-12) && at + 1 < self.0.len() {
                at += 1;
                reached += self.0[at].1;
            }
            self.0[at].0
        });
        Marginal::new(mean, variance.sqrt(), quantiles)
    }

    fn pmf(&self) -> Result<Pmf> {
        let (least, most) = (self.0[0].0, self.0[self.0.len() - 1].0);
        if most - least > WIDEST_PMF {
            let message = format!(
                "a count ranges from {least} to {most}, and a distribution lists at most {WIDEST_PMF:e} values"
            );
            return Err(Error::new(ErrorKind::Limit, message).with_help("ask for the summaries alone"));
        }
        let mut weights = vec![0.0; (most - least) as usize + 1];
        self.0.iter().for_each(|&(count, weight)| weights[(count - least) as usize] = weight);
        Ok(Pmf::new(least as i64, &weights))
    }
}

/// The least and the greatest value in a column.
fn range(population: &Population, column: usize) -> (f64, f64) {
    let (whole, first) = (population.len() / LANES, population.get(column, 0));
    let widen =
        |(least, most): (f64, f64), x: f64| (if x < least { x } else { least }, if x > most { x } else { most });
    let (mut least, mut most) = ([first; LANES], [first; LANES]);
    for row in population.rows(column).take(whole) {
        (0..LANES).for_each(|k| (least[k], most[k]) = widen((least[k], most[k]), row.0[k]));
    }
    let rest = (whole * LANES..population.len()).map(|slot| population.get(column, slot));
    let (least, most) = rest.chain(least).chain(most).fold((first, first), widen);
    (least + 0.0, most)
}

/// The weight of each count of each species, and on request of each state.
#[derive(Clone, Debug)]
pub struct Histograms {
    species: Vec<Histogram>,
    /// The caller adds those of the outputs.
    pub outputs: Vec<Histogram>,
    states: BTreeMap<Vec<i64>, f64>,
}

impl Histograms {
    /// Counts the first `species` columns, with a weight for each trajectory. Some weight must be positive.
    pub fn take(population: &Population, species: usize, weights: &[f64], request: &Request) -> Self {
        let histogram = |column| Histogram::of(population, column, weights);
        let marginals = if weights.len() >= FEWEST_FOR_THREADS && has_threads() {
            let one = |column, _: &mut (), _: Abandoned| Ok::<_, ()>(vec![histogram(column)]);
            try_join(&mut vec![(); species], one, concatenate).and_then(Result::ok).unwrap_or_default()
        } else {
            (0..species).map(histogram).collect()
        };
        let mut states = BTreeMap::new();
        if request.joint {
            for (slot, weight) in weights.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
                *states.entry(population.counts(species, slot).collect()).or_default() += weight;
            }
        }
        Self { species: marginals, outputs: Vec::new(), states }
    }

    /// Adds others. With whole weights the sums are exact, so the order of merging does not matter.
    pub(crate) fn merge(&mut self, other: Self) {
        for (histogram, mut more) in
            self.species.iter_mut().chain(&mut self.outputs).zip(other.species.into_iter().chain(other.outputs))
        {
            more.0.append(&mut histogram.0);
            *histogram = Histogram::from_unsorted(more.0);
        }
        for (state, weight) in other.states {
            *self.states.entry(state).or_default() += weight;
        }
    }

    /// The estimate at `time`, with the optional parts that the request asks for.
    pub fn estimate(&self, time: f64, request: &Request) -> Result<Estimate> {
        let mut estimate =
            Estimate::new(time, self.species.iter().map(|histogram| histogram.marginal(request.level)).collect());
        estimate.outputs = self.outputs.iter().map(|histogram| histogram.marginal(request.level)).collect();
        if request.pmf {
            estimate.pmfs = self.species.iter().map(Histogram::pmf).collect::<Result<_>>()?;
        }
        if request.joint {
            let (n, total) = (self.species.len(), self.states.values().sum::<f64>());
            let mut joint = JointPmf::default();
            estimate.covariance = vec![0.0; n * n];
            for (state, weight) in &self.states {
                joint.push(state, weight / total);
                let deviation = |i: usize| state[i] as f64 - estimate.species[i].mean;
                for (at, covariance) in estimate.covariance.iter_mut().enumerate() {
                    *covariance += weight / total * (deviation(at / n) * deviation(at % n));
                }
            }
            estimate.joint = Some(Box::new(joint));
        }
        Ok(estimate)
    }
}
