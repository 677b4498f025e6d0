//! Importance sampling for the moments of a posterior with a long thin tail.
//!
//! A tail with a thousandth of the mass can hold most of the variance, and chains of usual length miss it. So they run on
//! the posterior times 1 + ((x - mean) / sd)², which sends them there about half of the time, and each draw is weighted
//! by the inverse. The weighted squared deviations are then bounded, however long the tail is.

use crate::transform::Transform;

/// With no terms it leaves the posterior as it is.
#[derive(Default)]
pub(crate) struct Tilt {
    pub(crate) terms: Vec<TiltTerm>,
}

/// A parameter with a long tail, and rough values of its moments.
pub(crate) struct TiltTerm {
    pub(crate) index: usize,
    pub(crate) transform: Transform,
    pub(crate) mean: f64,
    pub(crate) variance: f64,
}

impl Tilt {
    /// What the posterior is multiplied by.
    pub(crate) fn factor(&self, position: &[f64]) -> f64 {
        let square = |term: &TiltTerm| (term.transform.value(position[term.index]) - term.mean).powi(2) / term.variance;
        1.0 + self.terms.iter().map(square).sum::<f64>() / self.terms.len().max(1) as f64
    }
}
