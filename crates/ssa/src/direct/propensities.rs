//! What the direct method asks of a way to keep propensities.

use crate::network::{Bound, Cause, RateLaw};

/// The propensities of one trajectory.
pub(super) trait Propensities {
    /// Whether [`Self::update`] reads the state. If not it goes first, since the next event waits for it.
    const READS_STATE: bool = false;

    /// Their sum.
    fn total(&mut self) -> f64;

    /// The reaction at which the cumulative propensity passes `pick`, which is under the last [`Self::total`].
    fn search(&self, pick: f64) -> usize;

    /// Takes account of `reaction`, which has brought the trajectory to `state`.
    fn update(&mut self, reaction: usize, state: &[f64], results: &mut [f64]) -> Result<(), Cause>;
}

#[inline(always)]
pub(super) fn value(bound: Bound, law: usize, state: &[f64], results: &mut [f64]) -> Result<f64, Cause> {
    match bound.laws[law] {
        RateLaw::Constant(k) => Ok(k),
        RateLaw::Linear(k, x) => Ok(state[x] * k),
        RateLaw::Pair(k, x, y, offset) => Ok(state[x] * k * (state[y] - offset)),
        RateLaw::General => {
            let value = bound.network.formulas[law].value(state, bound.constants, results);
            if (bound.network.floor(law)..=f64::MAX).contains(&value) {
                Ok(value)
            } else {
                Err(Cause::InvalidValue { law, value })
            }
        }
    }
}
