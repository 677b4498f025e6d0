//! The tolerance of the ODE solver, as a filter's option.

use crn_model::Result;

use super::Design;
use crate::ode::Tolerance;

/// The relative tolerance that a user gave, if any.
#[derive(Clone, Copy, Debug, Default)]
pub struct Accuracy(pub Option<f64>);

impl Accuracy {
    /// For estimates, which are computed once.
    pub fn of_estimates(self) -> Result<Tolerance> {
        Design::tolerance(self.0.unwrap_or(1e-8))
    }

    /// For a likelihood, which is computed a million times. The default leaves it about eight digits.
    pub fn of_likelihood(self) -> Result<Tolerance> {
        Design::tolerance(self.0.unwrap_or(1e-6))
    }
}
