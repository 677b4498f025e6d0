//! The method `aggregated`: its options and entry points.

use crn_kalman::lna::{Design, check_species};
use crn_kalman::restarting::RestartingMethod;
use crn_model::{Filter, Inference, Likelihood, Method, Model, OnlineFilter, Parameters, Record, Request, Result};

use crate::algorithm_1::kalman_filter_for_integrated_lna;
use crate::sums::with_sums;

/// The Kalman filter and smoother for windows and counts, alone or beside snapshots.
///
/// For each row it solves the linear noise approximation of the species and their sums, conditions both on the row,
/// and sets the sums that the row closes back to zero: Algorithm 1 of Folia and Rattray (2017).
#[derive(Clone, Debug)]
pub struct Aggregated(RestartingMethod);

impl Aggregated {
    /// Derives the filter from a model. Events and streams are refused.
    pub fn new(model: &Model) -> Result<Self> {
        Method::Aggregated.check(model)?;
        let model = &model.lowered_with_noise()?;
        check_species(model)?;
        let (process, sums) = with_sums(model);
        let design = Design::new(model, process, sums)?;
        Ok(Self(RestartingMethod { design, algorithm: kalman_filter_for_integrated_lna, tolerance: None }))
    }

    /// Sets the relative error allowed in each step of the ODE solver, from 1e-13 to 0.01.
    ///
    /// The default is 1e-8, and 1e-6 for a [`likelihood`](Filter::likelihood).
    #[must_use]
    pub fn ode_tolerance(mut self, tolerance: f64) -> Self {
        self.0.tolerance = Some(tolerance);
        self
    }
}

impl Filter for Aggregated {
    fn method(&self) -> Method {
        Method::Aggregated
    }

    fn model(&self) -> &Model {
        self.0.design.model.declared()
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.0.runner(parameters, request, false)?.run(record)
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        self.0.likelihood(records, request)
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        Ok(self.0.runner(parameters, &request.clone().smooth(false).paths(0), false)?.online(cell))
    }

    fn block_size(&self) -> usize {
        self.0.design.block_size()
    }
}
