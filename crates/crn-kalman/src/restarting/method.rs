//! The restarting filter with its options, as the filter crates hold it.

use std::sync::Arc;

use crn_model::engine::scheduled_likelihood;
use crn_model::{Likelihood, Parameters, Record, Request, Result};
use crn_numerics::ode::Tolerance;

use super::batch::Batch;
use super::{Algorithm, Restarting};
use crate::filter::{Runner, needs_links};
use crate::lna::Design;

/// A compiled model, and how to filter it.
#[derive(Clone, Debug)]
pub struct RestartingMethod {
    /// The compiled model.
    pub design: Arc<Design>,
    /// The forward pass.
    pub algorithm: Algorithm,
    /// The relative tolerance of the ODE solver, if a user gave one.
    pub tolerance: Option<f64>,
}

impl RestartingMethod {
    /// The tolerance for estimates, which are computed once.
    pub fn estimate_tolerance(&self) -> Result<Tolerance> {
        Design::tolerance(self.tolerance.unwrap_or(1e-8))
    }

    /// The tolerance for a likelihood, which is computed a million times. The default leaves it about eight digits.
    pub fn likelihood_tolerance(&self) -> Result<Tolerance> {
        Design::tolerance(self.tolerance.unwrap_or(1e-6))
    }

    /// The filter for one cell. If `stationary`, it starts from the stationary distribution whatever the model says.
    pub fn runner(&self, parameters: &Parameters, request: &Request, stationary: bool) -> Result<Runner> {
        let tolerance = self.estimate_tolerance()?;
        let filter = Restarting::new(
            &self.design,
            self.algorithm,
            tolerance,
            stationary,
            needs_links(request),
            &request.monitor,
        );
        Runner::new(&self.design, Box::new(filter), parameters, request)
    }

    /// Prepares the likelihood of `records`.
    pub fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        let (Self { design, algorithm, .. }, tolerance) = (self.clone(), self.likelihood_tolerance()?);
        let monitor = request.monitor.clone();
        scheduled_likelihood(&self.design.model, records, move |cells| {
            Ok(Box::new(Batch::new(&design, algorithm, tolerance, cells, &monitor)))
        })
    }
}
