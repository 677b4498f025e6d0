//! The method as a filter and as a solver.

use std::sync::{Arc, OnceLock};

use crn_model::engine::{Online, Schedule, refuse_triggers, scheduled_likelihood};
use crn_model::{Error, ErrorKind, Filter, Inference, Likelihood, Method, Model, Monitor, OnlineFilter};
use crn_model::{Parameters, Record, Request, Result, Solver};

use crate::choice::{choose, completed};
use crate::layout::Layout;
use crate::likelihood::HybridLikelihood;
use crate::recursion::{Recursion, Settings};
use crate::runner::Runner;

/// The cells that share their matrix exponentials and their start.
const BLOCK: usize = 16;

/// The layout, with the note that says which species are exact and why.
type Plan = (Arc<Layout>, Arc<str>);

/// The hybrid filter, for snapshots, windows, counts and streams.
///
/// Unless [`exact`](Self::exact) names them, it picks the scarce species from the rate equations at the parameter values
/// that the model declares. The choice then holds for all values, so that the likelihood is continuous in them.
#[derive(Clone, Debug)]
pub struct Hybrid {
    model: Model,
    settings: Settings,
    plan: OnceLock<Result<Plan>>,
}

impl Hybrid {
    /// The filter for a model. It refuses events, and interventions with `when`.
    pub fn new(model: &Model) -> Result<Self> {
        Method::Hybrid.check(model)?;
        crn_kalman::lna::check_species(model)?;
        let settings = Settings { max_states: 1_000, ode_tolerance: 1e-7 };
        Ok(Self { model: model.lowered_with_noise()?, settings, plan: OnceLock::new() })
    }

    /// A solver for a model, whatever it observes.
    pub fn unobserved(model: &Model) -> Result<Self> {
        refuse_triggers(model, "hybrid")?;
        Self::new(&model.unobserved())
    }

    /// Holds these species exactly, with any that conservation then fixes. With none, the filter is a Kalman filter.
    pub fn exact(self, species: &[&str]) -> Result<Self> {
        let named: Vec<usize> =
            species.iter().map(|name| self.model.declared().species_index(name)).collect::<Result<_>>()?;
        let plan = self.plan_for(completed(&self.model, &named), "that was asked for")?;
        Ok(Self { plan: OnceLock::from(Ok(plan)), ..self })
    }

    /// Sets the most states that the exact species may have. The default is 1,000.
    #[must_use]
    pub fn max_states(mut self, states: usize) -> Self {
        self.settings.max_states = states;
        self
    }

    /// Sets the relative tolerance of the ODE solver. The default is 1e-7.
    #[must_use]
    pub fn ode_tolerance(mut self, tolerance: f64) -> Self {
        self.settings.ode_tolerance = tolerance;
        self
    }

    /// The names of the species that it holds exactly.
    pub fn exact_species(&self) -> Result<Vec<&str>> {
        Ok(self.named(&self.plan()?.0.is_exact))
    }

    fn named(&self, is_exact: &[bool]) -> Vec<&str> {
        self.model
            .declared()
            .species()
            .iter()
            .zip(is_exact)
            .filter(|entry| *entry.1)
            .map(|entry| entry.0.as_str())
            .collect()
    }

    fn plan(&self) -> Result<&Plan> {
        let automatic = || {
            let (is_exact, why) = choose(&self.model);
            self.plan_for(is_exact, &why)
        };
        self.plan.get_or_init(automatic).as_ref().map_err(Error::clone)
    }

    fn plan_for(&self, is_exact: Vec<bool>, why: &str) -> Result<Plan> {
        let exact = match self.named(&is_exact).join("`, `") {
            none if none.is_empty() => "no species".into(),
            names => format!("`{names}`"),
        };
        let note =
            format!("`hybrid` is an approximation: it holds {exact} exactly, since {why}, and the rest as Gaussians");
        Ok((Arc::new(Layout::new(&self.model, is_exact)?), note.into()))
    }

    fn recursion(&self, monitor: &Monitor) -> Result<Recursion> {
        if !(self.settings.ode_tolerance > 0.0 && self.settings.ode_tolerance < 1.0) {
            return Err(Error::new(ErrorKind::Usage, "the tolerance of the ODE solver must lie between 0 and 1"));
        }
        Ok(Recursion::new(&self.plan()?.0, self.settings, monitor))
    }

    fn runner(&self, parameters: &Parameters, request: &Request) -> Result<Runner> {
        self.model.check_parameters(parameters)?;
        request.check()?;
        let mut recursion = self.recursion(&request.monitor)?;
        recursion.set_parameters(parameters);
        Ok(Runner::new(recursion, &self.plan()?.1, request))
    }
}

impl Filter for Hybrid {
    fn method(&self) -> Method {
        Method::Hybrid
    }

    fn model(&self) -> &Model {
        self.model.declared()
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.runner(parameters, request)?.run(&Schedule::observed(&self.model, parameters, record, request)?)
    }

    fn block_size(&self) -> usize {
        if self.plan().is_ok_and(|plan| plan.0.is_linear) { BLOCK } else { 1 }
    }

    fn run_block(&self, parameters: &Parameters, records: &[Record], request: &Request) -> Vec<Result<Inference>> {
        let mut shared = self.runner(parameters, request);
        let run = |record: &Record| {
            let shared = shared.as_mut().map_err(|error| error.clone())?;
            let mut runner = shared.clone();
            let inference = runner.run(&Schedule::observed(&self.model, parameters, record, request)?)?;
            shared.recursion = runner.recursion;
            Ok(inference)
        };
        records.iter().map(run).collect()
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        let (recursion, monitor) = (self.recursion(&request.monitor)?, request.monitor.clone());
        let block_size = self.block_size();
        scheduled_likelihood(&self.model, records, move |cells| {
            Ok(Box::new(HybridLikelihood { recursion: recursion.clone(), cells, block_size, monitor: monitor.clone() }))
        })
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        Ok(Online::start(&self.model, parameters, cell, self.runner(parameters, request)?))
    }
}

impl Solver for Hybrid {
    fn solve(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        self.runner(parameters, request)?.run(&Schedule::free(&self.model, parameters, request)?)
    }

    fn stationary(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let mut runner = self.runner(parameters, request)?;
        runner.stationary = true;
        let start = Schedule::free(&self.model, parameters, &Request::new())?;
        let mut schedule = Schedule::starting(start.origin.clone());
        schedule.push(&crn_model::engine::Step { interventions: &[], ..start.step(0) });
        runner.run(&schedule)
    }
}
