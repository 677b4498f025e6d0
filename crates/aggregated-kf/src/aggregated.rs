//! The method `aggregated`: Algorithm 1, or KF2, of Folia and Rattray (2017).

use std::sync::Arc;

use crn_model::engine::Schedule;
use crn_model::{Filter, Inference, Likelihood, Method, Model, OnlineFilter, Parameters, Record, Request, Result};
use crn_numerics::filter::{Runner, needs_links};
use crn_numerics::lna::{Accuracy, Batch, Design, Restarting, Start};

use crate::sums::with_sums;

/// The Kalman filter and smoother for windows and counts, alone or beside snapshots.
///
/// For each row it solves the linear noise approximation of the species and their sums, conditions both on the row,
/// and sets the sums that the row closes back to zero. It departs from Algorithm 1 of Folia and Rattray (2017) in
/// three ways. The gain is Cᵀ Pᵀ S⁻¹, as in their line 8 and not their equation (17). A negative mean is set to zero after
/// an update. And each sum has its own window, so one may stay open while other columns are read.
#[derive(Clone, Debug)]
pub struct Aggregated {
    design: Arc<Design>,
    accuracy: Accuracy,
}

impl Aggregated {
    /// Derives the filter from a model. Events and streams are refused.
    pub fn new(model: &Model) -> Result<Self> {
        Method::Aggregated.check(model)?;
        let (process, sums) = with_sums(model);
        Ok(Self { design: Design::new(model, process, sums), accuracy: Accuracy::default() })
    }

    /// Sets the relative error allowed in each step of the ODE solver, from 1e-13 to 0.01.
    ///
    /// The default is 1e-8, and 1e-6 for a [`likelihood`](Filter::likelihood).
    #[must_use]
    pub fn ode_tolerance(mut self, tolerance: f64) -> Self {
        self.accuracy = Accuracy(Some(tolerance));
        self
    }

    fn runner(&self, parameters: &Parameters, request: &Request) -> Result<Runner<Restarting>> {
        self.model().check_parameters(parameters)?;
        let (start, tolerance) = (Start::new(&self.design), self.accuracy.of_estimates()?);
        let filter = Restarting::new(&self.design, start, parameters, tolerance, needs_links(request));
        Runner::new(&self.design, filter, parameters, request)
    }
}

impl Filter for Aggregated {
    fn method(&self) -> Method {
        Method::Aggregated
    }

    fn model(&self) -> &Model {
        &self.design.model
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.runner(parameters, request)?.run(&Schedule::new(self.model(), record, request)?)
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        Ok(Box::new(Batch::new(&self.design, self.accuracy.of_likelihood()?, records, request)?))
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        Ok(self.runner(parameters, &request.clone().smooth(false).paths(0))?.online(cell))
    }

    fn block_size(&self) -> usize {
        self.design.block_size()
    }
}
