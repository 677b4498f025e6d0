//! The method `lna`: its options, and which recursion they call for.

use std::sync::{Arc, OnceLock};

use crn_kalman::filter::{Recursion, Runner, needs_links, sequential_likelihood};
use crn_kalman::lna::{Design, Process, check_species};
use crn_kalman::restarting::RestartingMethod;
use crn_model::engine::refuse_triggers;
use crn_model::{Error, ErrorKind, Filter, Inference, Likelihood, Method, Model, ObservationKind, OnlineFilter};
use crn_model::{Parameters, Record, Request, Result, Solver};
use crn_numerics::ode::Tolerance;

use crate::linearised::{Linearisation, Linearised, PathCode};
use crate::restarting::restarting_kalman_filter;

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
    method: RestartingMethod,
    linearisation: Linearisation,
    /// The equations of the linearised filter, without and with what a smoother needs.
    paths: Arc<[OnceLock<Arc<PathCode>>; 2]>,
}

impl Lna {
    /// Derives the approximation from a model. Windows and counts are refused.
    pub fn new(model: &Model) -> Result<Self> {
        Method::Lna.check(model)?;
        // Gamma noise lets events coincide, so their path has no density.
        let model =
            &if model.observes(ObservationKind::Events) { model.lowered()? } else { model.lowered_with_noise()? };
        check_species(model)?;
        let mut process = Process::of(model);
        // An estimate from a stream is not kept from going negative, and a negative propensity would take variance away.
        if model.observes(ObservationKind::Stream) {
            process = process.with_rectified_noise();
        }
        let design = Design::new(model, process, Vec::new())?;
        let method = RestartingMethod { design, algorithm: restarting_kalman_filter, tolerance: None };
        Ok(Self { method, linearisation: Linearisation::default(), paths: Arc::default() })
    }

    /// The approximation of the network alone, as a [`Solver`], whatever the model observes.
    pub fn unobserved(model: &Model) -> Result<Self> {
        refuse_triggers(model, "lna")?;
        Self::new(&model.unobserved())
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
        self.method.tolerance = Some(tolerance);
        self
    }

    fn follows_path(&self) -> bool {
        self.linearisation == Linearisation::Path || self.model().observes(ObservationKind::Events)
    }

    fn linearised(&self, tolerance: Tolerance, linked: bool, request: &Request) -> Box<dyn Recursion> {
        let code =
            self.paths[usize::from(linked)].get_or_init(|| Arc::new(PathCode::new(&self.method.design.model, linked)));
        Box::new(Linearised::new(&self.method.design, code, self.linearisation, tolerance, &request.monitor))
    }

    fn runner(&self, parameters: &Parameters, request: &Request) -> Result<Runner> {
        if !self.follows_path() {
            return self.method.runner(parameters, request, false);
        }
        let filter = self.linearised(self.method.estimate_tolerance()?, needs_links(request), request);
        Runner::new(&self.method.design, filter, parameters, request)
    }
}

impl Filter for Lna {
    fn method(&self) -> Method {
        Method::Lna
    }

    fn model(&self) -> &Model {
        self.method.design.model.declared()
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        if request.firings && self.model().observes(ObservationKind::Events) {
            let message = "method `lna` takes events for a diffusion, in which a reaction has no firings to count";
            return Err(Error::new(ErrorKind::Unsupported, message).with_help("use method `ffsp` or `particle`"));
        }
        self.runner(parameters, request)?.run(record)
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        if !self.follows_path() {
            return self.method.likelihood(records, request);
        }
        let filter = |tolerance| self.linearised(tolerance, false, request);
        sequential_likelihood(&self.method.design.model, &filter, self.method.likelihood_tolerance()?, records, request)
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        Ok(self.runner(parameters, &request.clone().smooth(false).paths(0))?.online(cell))
    }

    fn block_size(&self) -> usize {
        if self.follows_path() { 1 } else { self.method.design.block_size() }
    }
}

impl Solver for Lna {
    fn solve(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let runner = self.method.runner(parameters, &request.clone().smooth(false), false)?;
        runner.solve(request)
    }

    fn stationary(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        self.method.runner(parameters, request, true)?.solve(&Request::default())
    }
}
