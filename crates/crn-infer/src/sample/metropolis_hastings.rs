//! The Metropolis-Hastings step.
//!
//! The log-density of the current point is kept and never estimated again. With an unbiased estimate of the likelihood in
//! place of the likelihood, this is therefore the particle-marginal sampler of Andrieu, Doucet and Holenstein (2010),
//! whose draws follow the exact posterior whatever the number of particles.

use super::chain::{Chain, Kernel};
use crate::random::Stream;
use crate::surface::{LogDensity, Surface};

pub(super) trait Proposal: Send {
    /// Writes a candidate to `to`, and returns log q(from | to) - log q(to | from).
    fn propose(&mut self, from: &[f64], to: &mut [f64], stream: &mut Stream) -> f64;

    /// Called during warm-up only, with the probability that the last candidate had of being accepted.
    fn learn(&mut self, step: Step);
}

pub(super) struct Step<'a> {
    pub(super) from: &'a [f64],
    pub(super) to: &'a [f64],
    pub(super) probability: f64,
    pub(super) accepted: bool,
}

/// A proposal whose log prior falls by more than this must pass a test of that alone.
const SCREENED_FALL: f64 = 10.0;

impl<P: Proposal> Kernel for P {
    fn advance(chain: &mut Chain<P>, surface: &dyn Surface, steps: usize, warming_up: bool) {
        let mut candidate = chain.position.clone();
        for _ in 0..steps {
            let asymmetry = chain.kernel.propose(&chain.position, &mut candidate, &mut chain.stream);
            // Delayed acceptance: a great fall of the prior is judged first, since the likelihood is often slowest out
            // there. The factor is odd under reversal and is divided out below, so the posterior is unchanged.
            let weight = surface.weight(&candidate);
            let gain = weight - (chain.logp.total - chain.logp.log_likelihood);
            let screen =
                if gain.abs() > SCREENED_FALL && gain.is_finite() { gain - SCREENED_FALL.copysign(gain) } else { 0.0 };
            let passes = asymmetry > f64::NEG_INFINITY && (screen >= 0.0 || chain.stream.uniform() < screen.exp());
            let logp = if passes {
                surface.sample_at_weight(&candidate, weight, chain.stream.seed())
            } else {
                LogDensity::REJECTED
            };
            if surface.halted() {
                return;
            }
            let log_ratio = logp.total - chain.logp.total + asymmetry - screen;
            let probability = if log_ratio.is_nan() { 0.0 } else { log_ratio.min(0.0).exp() };
            let accepted = chain.stream.uniform() < probability;
            if warming_up {
                chain.kernel.learn(Step { from: &chain.position, to: &candidate, probability, accepted });
            }
            if accepted {
                chain.position.copy_from_slice(&candidate);
                chain.logp = logp;
            }
            chain.record(accepted);
        }
    }
}
