//! The method `lna`: its options, and which recursion they call for.

use std::sync::{Arc, OnceLock};

use crn_model::engine::Schedule;
use crn_model::{Filter, Inference, Likelihood, Method, Model, ObservationKind, OnlineFilter};
use crn_model::{Parameters, Record, Request, Result, Solver};
use crn_numerics::filter::{Runner, Sequential, needs_links};
use crn_numerics::lna::{Accuracy, Batch, Design, Process, Restarting, Start};
use crn_numerics::ode::Tolerance;

use crate::linearised::{Linearised, PathCode};

/// The point about which the rate laws and the signals are linearised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Linearisation {
    /// The latest estimate: the restarting filter for snapshots, and the extended Kalman filter for streams. Events
    /// are still taken in along the solution of the rate equations, which starts again at each snapshot.
    #[default]
    Estimate,
    /// The solution of the rate equations from the start, which the data never move: the linearised Kalman filter.
    Path,
}

crn_model::choices!(Linearisation, "linearisation", Estimate = "estimate", Path = "path");

/// The linear noise approximation of a model, and its Kalman filters.
///
/// | Observation | Filter |
/// |---|---|
/// | `snapshot` | the continuous-discrete filter that restarts from each posterior: KF1 of Folia and Rattray (2017) |
/// | `events` | the Kalman-Bucy filter of D'Ambrosio et al., section S.3, extended to correlated noise |
/// | `stream` | the extended or the linearised Kalman filter of their section S.4, one increment at a time |
///
/// Each has a Rauch-Tung-Striebel smoother. As a [`Solver`] it gives the approximation with no data.
#[derive(Clone, Debug)]
pub struct Lna {
    design: Arc<Design>,
    linearisation: Linearisation,
    accuracy: Accuracy,
    /// The equations of the linearised filter, without and with what a smoother needs.
    paths: Arc<[OnceLock<Arc<PathCode>>; 2]>,
}

impl Lna {
    /// Derives the approximation from a model. Windows and counts are refused.
    pub fn new(model: &Model) -> Result<Self> {
        Method::Lna.check(model)?;
        let mut process = Process::of(model);
        // An estimate from a stream is not kept from going negative, and a negative law would take variance away.
        if model.observes(ObservationKind::Stream) {
            process = process.with_rectified_noise();
        }
        Ok(Self {
            design: Design::new(model, process, Vec::new()),
            linearisation: Linearisation::default(),
            accuracy: Accuracy::default(),
            paths: Arc::default(),
        })
    }

    /// The approximation of the network alone, as a [`Solver`], whatever the model observes.
    pub fn unobserved(model: &Model) -> Result<Self> {
        Self::new(&model.to_builder().without_observations().build()?)
    }

    /// Chooses the point of linearisation.
    #[must_use]
    pub fn linearisation(mut self, linearisation: Linearisation) -> Self {
        self.linearisation = linearisation;
        self
    }

    /// Sets the relative error allowed in each step of the ODE solver, from 1e-13 to 0.01.
    ///
    /// The default is 1e-8, and 1e-6 for a [`likelihood`](Filter::likelihood).
    #[must_use]
    pub fn ode_tolerance(mut self, tolerance: f64) -> Self {
        self.accuracy = Accuracy(Some(tolerance));
        self
    }

    fn follows_path(&self) -> bool {
        self.linearisation == Linearisation::Path || self.model().observes(ObservationKind::Events)
    }

    fn restarting(&self, start: Start, parameters: &Parameters, request: &Request) -> Result<Runner<Restarting>> {
        self.model().check_parameters(parameters)?;
        let tolerance = self.accuracy.of_estimates()?;
        let filter = Restarting::new(&self.design, start, parameters, tolerance, needs_links(request));
        Runner::new(&self.design, filter, parameters, request)
    }

    fn linearised(&self, parameters: &Parameters, tolerance: Tolerance, linked: bool) -> Result<Linearised> {
        self.model().check_parameters(parameters)?;
        let code = self.paths[usize::from(linked)].get_or_init(|| Arc::new(PathCode::new(self.model(), linked)));
        Ok(Linearised::new(&self.design, code, self.linearisation, parameters, tolerance))
    }
}

impl Filter for Lna {
    fn method(&self) -> Method {
        Method::Lna
    }

    fn model(&self) -> &Model {
        &self.design.model
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        let schedule = Schedule::new(self.model(), record, request)?;
        if self.follows_path() {
            let filter = self.linearised(parameters, self.accuracy.of_estimates()?, needs_links(request))?;
            Runner::new(&self.design, filter, parameters, request)?.run(&schedule)
        } else {
            self.restarting(Start::new(&self.design), parameters, request)?.run(&schedule)
        }
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        Ok(if self.follows_path() {
            let filter = self.linearised(&self.model().parameters(), self.accuracy.of_likelihood()?, false)?;
            Box::new(Sequential::new(self.model(), filter, records, request)?)
        } else {
            Box::new(Batch::new(&self.design, self.accuracy.of_likelihood()?, records, request)?)
        })
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        let request = request.clone().smooth(false).paths(0);
        Ok(if self.follows_path() {
            Runner::new(
                &self.design,
                self.linearised(parameters, self.accuracy.of_estimates()?, false)?,
                parameters,
                &request,
            )?
            .online(cell)
        } else {
            self.restarting(Start::new(&self.design), parameters, &request)?.online(cell)
        })
    }

    fn block_size(&self) -> usize {
        if self.follows_path() { 1 } else { self.design.block_size() }
    }
}

impl Solver for Lna {
    fn solve(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let runner = self.restarting(Start::new(&self.design), parameters, &request.clone().smooth(false))?;
        runner.solve(&Schedule::unobserved(self.model(), request)?)
    }

    fn stationary(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let runner = self.restarting(Start::stationary(&self.design), parameters, request)?;
        runner.solve(&Schedule::unobserved(self.model(), &Request::default())?)
    }
}
