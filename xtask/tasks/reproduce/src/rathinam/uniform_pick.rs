//! The weights of the genetic circuit's particles when a jump's reaction is picked uniformly, as in the paper's
//! Algorithm 3. `particle-filter` picks in proportion to the propensities.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::dataset::Dataset;
use crate::statistics::largest;

/// The percentage of jumps after which the adaptive rule resamples, and whether every particle dies if it may not.
pub(super) fn run(data: &Dataset, resample: bool, seed: u64) -> (f64, bool) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (times, counts) = (data.record.times(), data.observed());
    // Each particle is a count of free DNA, with its weight. The last row is the end, and no jump.
    let (mut particles, mut resampled, jumps) = (vec![(3.0, 1.0); 1000], 0.0, times.len() - 2);
    for k in 0..jumps {
        for (free, weight) in particles.iter_mut().filter(|particle| particle.1 > 0.0) {
            let up = [(3.0 * (3.0 - *free), 1.0), (0.5 * *free, 0.0), (0.2 * (3.0 - *free), 0.0)];
            let down = [(0.3 * *free * counts[k], -1.0), (0.06 * counts[k], 0.0)];
            let total: f64 = up.iter().chain(&down).map(|reaction| reaction.0).sum();
            let candidates = if counts[k + 1] > counts[k] { &up[..] } else { &down };
            let (propensity, change) = candidates[rng.random_range(0..candidates.len())];
            (*free, *weight) = (*free + change, *weight * (total * (times[k] - times[k + 1])).exp() * propensity);
        }
        let alive: Vec<(f64, f64)> = particles.iter().copied().filter(|particle| particle.1 > 0.0).collect();
        let (top, sum) = (largest(alive.iter().map(|p| p.1)), alive.iter().map(|p| p.1).sum::<f64>());
        if resample && (alive.len() < 990 || alive.iter().any(|particle| top > 1000.0 * particle.1)) {
            let mut due = rng.random::<f64>();
            particles.clear();
            for (free, weight) in alive {
                due += 1000.0 * weight / sum;
                particles.resize(due as usize, (free, 1.0));
            }
            resampled += 1.0;
        }
    }
    (100.0 * resampled / jumps as f64, particles.iter().all(|particle| particle.1 == 0.0))
}
