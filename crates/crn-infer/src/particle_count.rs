//! How many particles a particle-marginal chain should have.
//!
//! With too few the chain rests on lucky estimates, and with too many each step is costly. The cost of an effective draw
//! is least when the log-likelihood's estimate has a standard deviation a little over 1 (Doucet, Pitt, Deligiannidis
//! and Kohn, 2015), and its variance falls as one over the number of particles.

use rayon::prelude::*;

use crate::random::{Purpose, Stream};

const TARGET_NOISE: f64 = 1.1;
const REPLICATES: usize = 40;
pub(crate) const FEWEST: usize = 32;
pub(crate) const MOST: usize = 1 << 16;

/// What repeated estimates of one log-likelihood show.
#[derive(Clone, Copy)]
pub(crate) struct Noise {
    /// The standard deviation of the finite estimates; infinite if more than a quarter were not finite.
    pub(crate) sd: f64,
    /// The logarithm of the mean likelihood.
    pub(crate) log_mean: f64,
}

/// `estimate` takes a seed. Each `round` has seeds of its own.
pub(crate) fn measure(estimate: impl Fn(u64) -> f64 + Sync, seed: u64, round: usize, replicates: usize) -> Noise {
    let mut stream = Stream::new(seed, Purpose::Particles, round);
    let seeds: Vec<u64> = (0..replicates).map(|_| stream.seed()).collect();
    let finite: Vec<f64> = seeds.par_iter().map(|&seed| estimate(seed)).filter(|value| value.is_finite()).collect();
    let count = finite.len() as f64;
    let (mean, peak) = (finite.iter().sum::<f64>() / count, finite.iter().copied().fold(f64::NEG_INFINITY, f64::max));
    let variance = finite.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    Noise {
        sd: if 4 * finite.len() >= 3 * replicates { variance.sqrt() } else { f64::INFINITY },
        log_mean: peak + (finite.iter().map(|value| (value - peak).exp()).sum::<f64>() / replicates as f64).ln(),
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
