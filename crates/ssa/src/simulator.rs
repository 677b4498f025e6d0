//! The simulator's options, and what it offers.

use std::sync::Arc;

use crn_model::engine::{Schedule, Step};
use crn_model::{
    Diagnostics, Error, ErrorKind, Expr, Inference, JointPmf, Model, Parameters, Path, Request, Result, Solver, Symbol,
};

use crate::advance::Limits;
use crate::dynamics::Dynamics;
use crate::ensemble::Ensemble;
use crate::histogram::Histograms;
use crate::initial::InitialSampler;
use crate::layout::Layout;
use crate::leap_grid::next_cut;
use crate::memory::Reservation;
use crate::outputs::Outputs;
use crate::parallel::{Abandoned, batch_size, concatenate, try_join};
use crate::population::Population;
use crate::recorder::Recorder;
use crate::step_size::{StepSize, check_step, resolve_step};

/// Exact simulation of a model by Gillespie's direct method.
///
/// As a [`Solver`] it gives the distribution of the species from [`runs`](Self::runs) paths, in memory that does not
/// grow with their number. Work is shared over the current `rayon` thread pool. A [`Monitor`](crn_model::Monitor)
/// counts the runs or cells that are done.
#[derive(Clone, Debug)]
pub struct Simulator {
    pub(crate) model: Model,
    dynamics: Dynamics,
    runs: usize,
    pub(crate) step: Option<StepSize>,
    pub(crate) max_events: u64,
    pub(crate) initial: InitialSampler,
}

impl Simulator {
    /// A simulator with the default options.
    pub fn new(model: &Model) -> Result<Self> {
        let model = &model.lowered_with_noise()?;
        let dynamics = Dynamics::new(model, &Layout::new(model), &[]);
        Ok(Self {
            model: model.clone(),
            dynamics,
            runs: 10_000,
            step: None,
            max_events: 100_000_000,
            initial: InitialSampler::new(model),
        })
    }

    /// Sets the number of runs in an ensemble. The default is 10,000.
    #[must_use]
    pub fn runs(mut self, runs: usize) -> Self {
        self.runs = runs;
        self
    }

    /// Advances in Euler-multinomial leaps of at most this length, and not exactly. That is far quicker at large
    /// counts, and lets a reaction have gamma noise. A leap counts as one event.
    #[must_use]
    pub fn step(mut self, step: impl Into<StepSize>) -> Self {
        self.step = Some(step.into());
        self
    }

    /// Sets how many events one path may have between two output times or changes of an input. The default is 10⁸.
    ///
    /// A path that passes the limit ends the simulation with an error. The limit is looked at every 1,024 events.
    #[must_use]
    pub fn max_events(mut self, max_events: u64) -> Self {
        self.max_events = max_events;
        self
    }

    /// Makes a stationary start a burn-in of this length. By default it is drawn from the exact distribution where that
    /// is affordable, and a pilot ensemble finds the length otherwise.
    #[must_use]
    pub fn burn_in(mut self, time: f64) -> Self {
        self.initial.burn_in = Some(time);
        self
    }

    /// Starts from the distribution that a function gives for the parameters and the starting inputs, in place of the
    /// model's.
    #[must_use]
    pub fn initial_law(
        mut self,
        law: impl Fn(&Parameters, &[f64]) -> Result<JointPmf> + Send + Sync + 'static,
    ) -> Self {
        self.initial.law = Some(Arc::new(law));
        self
    }

    /// Rounds initial values that are not whole at random, as those of a Gaussian method need.
    #[doc(hidden)]
    #[must_use]
    pub fn round_start(mut self) -> Self {
        self.initial.rounds = true;
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn always_burn_in(mut self) -> Self {
        self.initial.exact = false;
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn simd_level(mut self, level: crn_numerics::simd::Level) -> Self {
        self.initial.level = level;
        self
    }

    /// One path with every event, from the start to the request's last output time.
    pub fn path(&self, parameters: &Parameters, request: &Request) -> Result<Path> {
        let schedule = self.schedule(parameters, request)?;
        let (mut dynamics, limits) = (self.dynamics.clone(), Limits::new(self.max_events, &request.monitor));
        dynamics.set_leaps(self.leaps(parameters, &schedule, limits)?);
        let (mut run, _) =
            self.initial.populate(&mut dynamics, parameters, &schedule.origin, (request.seed, 1), limits)?;
        let mut recorder = Recorder::new(self.model.species().len(), request.paths);
        recorder.note(schedule.origin.time, &run.columns(0), true);
        for (index, step) in schedule.steps().enumerate() {
            dynamics.enter(parameters, &step, &[], &|| next_cut(&schedule, index));
            run.follow(&mut dynamics, &step, limits, &mut |time, columns| recorder.record(time, columns))?;
            run.intervene(&dynamics, &step, limits)?;
            recorder.note(step.time, &run.columns(0), false);
        }
        recorder.note(schedule.step(schedule.len() - 1).time, &run.columns(0), true);
        Ok(self.model.present_path(&recorder.finish()))
    }

    /// The state of every run at the start and at the request's output times.
    pub fn ensemble(&self, parameters: &Parameters, request: &Request) -> Result<Ensemble> {
        self.ensemble_with_integrals(parameters, request, &[])
    }

    /// The same, with the time integral of each of some expressions from [`Model::parse`].
    pub fn ensemble_with_integrals(
        &self,
        parameters: &Parameters,
        request: &Request,
        integrands: &[Expr],
    ) -> Result<Ensemble> {
        let declared = self.model.declared();
        let is_smooth = |symbol| match symbol {
            Symbol::Input(i) => declared.inputs().get(i).is_some_and(|input| input.is_linear()),
            _ => symbol == Symbol::Time,
        };
        if integrands.iter().flat_map(Expr::symbols).any(is_smooth) {
            let error = Error::new(ErrorKind::Unsupported, "an integrand cannot use the time or a linear input");
            return Err(error.with_help("make it the signal of a `window`, and call `simulate`"));
        }
        let known = |symbol| match symbol {
            Symbol::Species(i) => i < declared.species().len(),
            Symbol::Parameter(i) => i < parameters.len(),
            Symbol::Input(i) => i < declared.inputs().len(),
            _ => false,
        };
        if !integrands.iter().flat_map(Expr::symbols).all(known) {
            let error = Error::new(ErrorKind::Usage, "an integrand belongs to another model");
            return Err(error.with_help("make it with `Model::parse`"));
        }
        let schedule = self.schedule(parameters, request)?;
        let dynamics = match integrands {
            [] => self.dynamics.clone(),
            _ => Dynamics::new(&self.model, &Layout::new(&self.model).with_integrals(integrands), &[]),
        };
        let times = schedule.steps().filter(|step| step.report).map(|step| step.time).collect();
        let empty = Ensemble::empty(times, declared.species().len(), integrands.len(), self.runs)?;
        let _memory = Reservation::new(empty.bytes(), &|| format!("{} runs", self.runs), "use fewer runs or times")?;
        let (batches, _) = self.run(
            (parameters, request, &schedule),
            dynamics,
            |runs| vec![empty.batch(runs)],
            |batches, population, _| {
                empty.record(&mut batches[0], population, self.model.species().len());
                Ok(())
            },
            concatenate,
        )?;
        Ok(empty.with_batches(batches))
    }

    /// The longest leap, if there are leaps.
    pub(crate) fn leaps(&self, parameters: &Parameters, schedule: &Schedule, limits: Limits) -> Result<Option<f64>> {
        resolve_step(self.step, (&self.model, &self.initial), parameters, schedule, limits)
    }

    fn schedule(&self, parameters: &Parameters, request: &Request) -> Result<Schedule> {
        self.model.check_parameters(parameters)?;
        if self.runs == 0 {
            return Err(Error::new(ErrorKind::Usage, "an ensemble needs at least one run"));
        }
        check_step(self.step, &self.model, false)?;
        Schedule::free(&self.model, parameters, request)
    }

    /// Simulates the runs in batches. Each gets a result from `begin`, which `report` adds to at each output time.
    /// Returns the joined results, and what to say of the start.
    fn run<R: Send>(
        &self,
        (parameters, request, schedule): (&Parameters, &Request, &Schedule),
        mut dynamics: Dynamics,
        begin: impl Fn(usize) -> R + Sync,
        report: impl Fn(&mut R, &Population, &Step) -> Result<()> + Sync,
        join: impl Fn(R, R) -> R + Sync,
    ) -> Result<(R, Diagnostics)> {
        let limits = Limits::new(self.max_events, &request.monitor);
        let step = self.leaps(parameters, schedule, limits)?;
        dynamics.set_leaps(step);
        let mut at_start = dynamics.clone();
        let start = self.initial.prepare(&mut at_start, parameters, &schedule.origin, limits)?;
        let simulate = |runs: std::ops::Range<usize>,
                        abandoned: Abandoned,
                        report: &mut dyn FnMut(&Population, &Step) -> Result<()>| {
            let (mut dynamics, limits) = (dynamics.clone(), Limits { abandoned, ..limits });
            let mut population = start.draw(request.seed, "", runs, limits)?;
            for (index, step) in schedule.steps().enumerate() {
                dynamics.enter(parameters, &step, &[], &|| next_cut(schedule, index));
                population.advance(&mut dynamics, &step, limits)?;
                population.intervene(&dynamics, &step, limits)?;
                if step.report {
                    report(&population, &step).map_err(|error| step.locate(error))?;
                }
            }
            Ok(())
        };
        let (runs, size) = (self.runs, batch_size(self.runs));
        // One run ahead of the rest meets an explosion long before a whole batch has crawled to the limit.
        if runs > size {
            simulate(0..1, &|| false, &mut |_, _| Ok(()))?;
        }
        let batch = |index: usize, _: &mut (), abandoned: Abandoned| {
            let batch = index * size..runs.min((index + 1) * size);
            let mut result = begin(batch.len());
            simulate(batch.clone(), abandoned, &mut |population, step| report(&mut result, population, step))?;
            request.monitor.advance(batch.len() as u64).map(|()| result)
        };
        let joined = try_join(&mut vec![(); runs.div_ceil(size)], batch, join).expect("there is at least one run");
        let mut diagnostics = start.diagnostics;
        diagnostics.step = step;
        Ok((joined?, diagnostics))
    }
}

impl Solver for Simulator {
    fn solve(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let schedule = self.schedule(parameters, request)?;
        // A histogram has at least one count, and as a rule some tens.
        let histograms = (schedule.len() * self.model.species().len()) as f64;
        let what = || format!("the distributions at {} times", schedule.len());
        let _memory = Reservation::new(histograms * 32.0 * self.runs.min(8) as f64, &what, "use fewer output times")?;
        let outputs = Outputs::new(&self.model, self.dynamics.layout());
        let (species, ones) = (self.model.declared().species().len(), vec![1.0; batch_size(self.runs)]);
        let (reports, diagnostics) = self.run(
            (parameters, request, &schedule),
            self.dynamics.clone(),
            |_| Vec::new(),
            |reports, population, step| {
                let weights = &ones[..population.len()];
                let mut histograms = Histograms::take(population, species, weights, request);
                histograms.outputs = outputs.histograms(population, weights, parameters, step.inputs)?;
                reports.push(histograms);
                Ok(())
            },
            |mut earlier, later| {
                earlier.iter_mut().zip(later).for_each(|(histograms, more)| histograms.merge(more));
                earlier
            },
        )?;
        let reports = schedule.steps().filter(|step| step.report).zip(&reports);
        let estimates =
            reports.map(|(step, histograms)| histograms.estimate(step.time, request)).collect::<Result<_>>()?;
        let mut inference = Inference::new("1", 0.0, estimates);
        inference.diagnostics = diagnostics;
        inference.diagnostics.particles = Some(self.runs);
        self.model.present(&mut inference);
        if request.paths > 0 {
            let seed = |index| crn_model::engine::stream_seed(request.seed, "path", index as u64);
            let single = Self { step: inference.diagnostics.step.map(StepSize::Fixed), ..self.clone() };
            let path = |index| single.path(parameters, &request.clone().seed(seed(index)));
            inference.paths = (0..request.paths).map(path).collect::<Result<_>>()?;
        }
        Ok(inference)
    }

    fn stationary(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        if self.step == Some(StepSize::Auto) {
            let error = Error::new(ErrorKind::Unsupported, "an automatic step needs a span of time to be tried on");
            return Err(error.with_help("give --step a number"));
        }
        let (mut initial, mut request) = (self.initial.clone(), request.clone().at(&[]));
        (initial.stationary, initial.law) = (true, None);
        (request.every, request.until) = (None, None);
        Self { initial, ..self.clone() }.solve(parameters, &request)
    }
}
