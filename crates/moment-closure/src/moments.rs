//! The method `moments`: its options and entry points.

use std::sync::{Arc, OnceLock};

use crn_kalman::filter::{Recursion, Runner, sequential_likelihood};
use crn_kalman::lna::check_species;
use crn_model::engine::{InitialDistribution, Schedule, refuse_triggers};
use crn_model::{Error, ErrorKind, Filter, Inference, Likelihood, Method, Model, OnlineFilter};
use crn_model::{Parameters, Record, Request, Result, Solver};

use crate::equations::{HIGHEST_DEGREE, RawEquations};
use crate::filter::{MomentFilter, Purpose};
use crate::system::{MomentSystem, Options};
use crate::{Closure, Update};

/// The closed moment equations of a model, and the moment filter and smoother of Huang et al. (2016).
///
/// As a [`Filter`] it takes snapshots. As a [`Solver`] it gives the moments with no data, which are exact for a
/// first-order network. The equations are derived at the first use, which is also where options are checked. Clones
/// share them.
#[derive(Clone, Debug)]
pub struct Moments {
    model: Model,
    options: Options,
    system: Arc<OnceLock<Result<Arc<MomentSystem>>>>,
}

impl Moments {
    /// The normal closure at order 2. Observations other than snapshots are refused.
    pub fn new(model: &Model) -> Result<Self> {
        Method::Moments.check(model)?;
        let model = model.lowered_with_noise()?;
        check_species(&model)?;
        let options = Options {
            closure: Closure::default(),
            order: 2,
            update: Update::default(),
            on_off_identity: true,
            repair: true,
            tolerance: 1e-8,
        };
        Ok(Self { model, options, system: Arc::default() })
    }

    /// The moments of the network alone, as a [`Solver`], whatever the model observes.
    pub fn unobserved(model: &Model) -> Result<Self> {
        refuse_triggers(model, "moments")?;
        // Snapshots stay, since they decide which species are independent, and so what the modified closure means.
        Self::new(model).or_else(|_| Self::new(&model.unobserved()))
    }

    /// Chooses the closure, for the equations and for the update.
    #[must_use]
    pub fn closure(self, closure: Closure) -> Self {
        self.with(|options| options.closure = closure)
    }

    /// Carries all moments up to this order, from 2 (the default) to 8.
    #[must_use]
    pub fn order(self, order: usize) -> Self {
        self.with(|options| options.order = order)
    }

    /// Chooses how a measurement moves the moments above the mean.
    #[must_use]
    pub fn update(self, update: Update) -> Self {
        self.with(|options| options.update = update)
    }

    /// Whether g² = g comes before the closure in the equations, for a species g that shares in a conserved total of 1.
    ///
    /// It does by default, since the identity is exact. The variance of g is carried either way. Turn it
    /// off for the equations of Huang et al. (2016, S.7.3).
    #[must_use]
    pub fn on_off_identity(self, used: bool) -> Self {
        self.with(|options| options.on_off_identity = used)
    }

    /// Whether impossible moments are repaired, with a counted warning (the default), or refused.
    #[must_use]
    pub fn repair(self, repair: bool) -> Self {
        self.with(|options| options.repair = repair)
    }

    /// Sets the relative error allowed in each step of the ODE solver, from 1e-13 to 0.01. The default is 1e-8.
    #[must_use]
    pub fn ode_tolerance(self, tolerance: f64) -> Self {
        self.with(|options| options.tolerance = tolerance)
    }

    /// The equations of the raw moments up to the order, before any closure, under the model's starting inputs.
    ///
    /// A propensity that is not a polynomial has none, and is refused.
    pub fn equations(&self, parameters: &Parameters) -> Result<RawEquations> {
        let (system, model) = (self.system(parameters)?, &self.model);
        if let Some(&r) = system.expansion.truncated().first() {
            let name = model.reactions()[r].name();
            let message = format!(
                "the propensity of `{name}` is not a polynomial of degree {HIGHEST_DEGREE} or less, so the raw moments \
                 have no finite equations"
            );
            return Err(Error::new(ErrorKind::Unsupported, message)
                .with_help("solving and filtering still work: they expand it about the mean"));
        }
        let inputs = Schedule::free(model, parameters, &Request::default())?.origin.inputs;
        system.design.check_rates(parameters, &inputs)?;
        let n = model.species().len();
        let (mut mean, mut offsets) = (vec![0.0; n], vec![0.0; n]);
        InitialDistribution { model, parameters, inputs: &inputs, counts: &[] }
            .moments(&mut mean, &mut vec![0.0; n * n])?;
        system.coordinates.offsets(&mean, &mut offsets);
        let species = system.coordinates.kept.iter().map(|&s| model.species()[s].clone()).collect();
        let derivatives = system.expansion.at(parameters, &inputs, &offsets);
        Ok(RawEquations::new(species, &system.basis, &system.channels, &derivatives))
    }

    fn with(mut self, change: impl FnOnce(&mut Options)) -> Self {
        change(&mut self.options);
        Self { system: Arc::default(), ..self }
    }

    fn system(&self, parameters: &Parameters) -> Result<&Arc<MomentSystem>> {
        self.model.check_parameters(parameters)?;
        let system = self.system.get_or_init(|| MomentSystem::new(&self.model, self.options).map(Arc::new));
        system.as_ref().map_err(Error::clone)
    }

    fn runner(&self, purpose: Purpose, parameters: &Parameters, request: &Request) -> Result<Runner> {
        let system = self.system(parameters)?;
        Runner::new(
            &system.design,
            Box::new(MomentFilter::new(system, purpose, system.tolerance, &request.monitor)),
            parameters,
            request,
        )
    }
}

impl Filter for Moments {
    fn method(&self) -> Method {
        Method::Moments
    }

    fn model(&self) -> &Model {
        self.model.declared()
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        let (system, schedule) =
            (self.system(parameters)?, Schedule::observed(&self.model, parameters, record, request)?);
        let mut filter = Box::new(MomentFilter::new(system, Purpose::Filter, system.tolerance, &request.monitor));
        filter.set_parameters(parameters);
        filter.find_breakdowns(&schedule, &request.monitor)?;
        Runner::new(&system.design, filter, parameters, request)?.infer(&schedule)
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        let system = self.system(&self.model.parameters())?;
        let filter = |tolerance| Box::new(MomentFilter::new(system, Purpose::Filter, tolerance, &request.monitor)) as _;
        sequential_likelihood(&self.model, &filter, system.tolerance, records, request)
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        Ok(self.runner(Purpose::Filter, parameters, &request.clone().smooth(false).paths(0))?.online(cell))
    }
}

impl Solver for Moments {
    fn solve(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let runner = self.runner(Purpose::Solve, parameters, &request.clone().smooth(false))?;
        runner.solve(request)
    }

    fn stationary(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let runner = self.runner(Purpose::Stationary, parameters, request)?;
        runner.solve(&Request::default())
    }
}
