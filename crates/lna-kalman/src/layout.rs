//! The state of the linearised filter.

use crn_linalg::packed_len;

/// Where the parts of the state lie. It holds the path, the packed covariance, the estimate's deviation from the path,
/// and last the integral of the rate of events.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub(crate) species: usize,
    /// The species, and for a smoother a copy of them that stays as they were when the step began.
    pub(crate) variables: usize,
}

impl Layout {
    pub(crate) fn deviation(self) -> usize {
        self.variables + packed_len(self.variables)
    }

    pub(crate) fn exposure(self) -> usize {
        self.deviation() + self.variables
    }

    /// Writes the estimated mean, and then the packed covariance.
    pub(crate) fn estimate(self, state: &[f64], estimate: &mut Vec<f64>) {
        state[..self.deviation()].clone_into(estimate);
        estimate.iter_mut().zip(&state[self.deviation()..self.exposure()]).for_each(|(mean, by)| *mean += by);
    }
}
