//! How many particles a particle-marginal chain should have.
//!
//! With too few the chain rests on lucky estimates, and with too many each step is costly. The cost of an effective draw
//! is least when the log-likelihood's estimate has a standard deviation a little over 1 (Doucet, Pitt, Deligiannidis
//! and Kohn, 2015), and its variance falls as one over the number of particles.

use crate::parallel::map_in_parallel;
use crate::random::{Purpose, Stream};

const TARGET_NOISE: f64 = 1.1;
const REPLICATES: usize = 40;
/// The particles with which a search sets out.
pub(crate) const PILOT: usize = 256;
pub(crate) const FEWEST: usize = 32;
pub(crate) const MOST: usize = 1 << 16;

/// What repeated estimates of one log-likelihood show.
#[derive(Clone, Copy)]
pub(crate) struct Noise {
    /// The standard deviation of the finite estimates; infinite if more than a quarter were not finite.
    pub(crate) sd: f64,
    /// The logarithm of the mean likelihood; -∞ if no estimate was finite.
    pub(crate) log_mean: f64,
    /// The standard error of that, by the jackknife.
    pub(crate) standard_error: f64,
}

impl Noise {
    /// Whether its mean is higher than another by more than chance.
    pub(crate) fn exceeds(&self, other: &Self) -> bool {
        self.log_mean > other.log_mean + 2.0 * self.standard_error.hypot(other.standard_error).min(1.0)
    }
}

/// `estimate` takes a seed. Each `round` has seeds of its own.
pub(crate) fn measure(estimate: impl Fn(u64) -> f64 + Sync, seed: u64, round: usize, replicates: usize) -> Noise {
    let mut stream = Stream::new(seed, Purpose::Particles, round);
    let seeds: Vec<u64> = (0..replicates).map(|_| stream.seed()).collect();
    let mut finite = map_in_parallel(&seeds, |&seed| estimate(seed));
    finite.retain(|value| value.is_finite());
    let count = finite.len() as f64;
    let (mean, peak) = (finite.iter().sum::<f64>() / count, finite.iter().copied().fold(f64::NEG_INFINITY, f64::max));
    let variance = finite.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let total: f64 = finite.iter().map(|value| (value - peak).exp()).sum();
    let without =
        |i: usize| finite.iter().enumerate().filter(|(j, _)| *j != i).map(|(_, x)| (x - peak).exp()).sum::<f64>().ln();
    let others: Vec<f64> = (0..replicates).map(without).collect();
    let (all, centre) = (replicates as f64, others.iter().sum::<f64>() / replicates as f64);
    Noise {
        standard_error: (others.iter().map(|log| (log - centre).powi(2)).sum::<f64>() * (all - 1.0) / all).sqrt(),
        sd: if 4 * finite.len() >= 3 * replicates { variance.sqrt() } else { f64::INFINITY },
        log_mean: peak + (total / all).ln(),
    }
}

/// Moves from `count` to the number of particles that gives the target noise, or to `most`. `estimate` takes a number of
/// particles and a seed.
pub(crate) fn choose(estimate: impl Fn(usize, u64) -> f64 + Sync, mut count: usize, most: usize, seed: u64) -> usize {
    for round in 0..6 {
        let noise = measure(|seed| estimate(count, seed), seed, round, REPLICATES);
        let factor = (noise.sd / TARGET_NOISE).powi(2).clamp(0.125, 4.0);
        let next = ((count as f64 * factor) as usize).next_multiple_of(FEWEST).clamp(FEWEST, most);
        let settled = next == count || (0.5..2.0).contains(&factor);
        count = next;
        if settled {
            break;
        }
    }
    count
}
