//! Trial runs of the candidate methods on the most demanding cells.

use crn_model::engine::Schedule;
use crn_model::{Error, ErrorKind, Inference, Method, Model, Parameters, Record, Request, Result};
use hybrid_filter::Hybrid;

use super::cost::{self, Purpose, is_beyond_method};
use crate::Options;
use crate::variation::Conditions;
use crate::wording::rough;

/// The particles of the pilot run, and the effective number that must be left of them at every row.
const PILOT_PARTICLES: usize = 1000;
const PILOT_ESS: f64 = 2.0;

/// The size of network up to which moment closure is tried before the LNA.
const CLOSURE_SPECIES: usize = 12;

/// The state updates, the firings, and the rows times species squared, that a brief trial may take.
const BRIEF_WORK: f64 = 3e7;
const BRIEF_FIRINGS: f64 = 1e7;
const BRIEF_GAUSSIAN: f64 = 5e4;
const BRIEF_HYBRID_ROWS: usize = 200;

/// The largest model, in species and in scarce states, for which the hybrid filter is tried.
const HYBRID_SPECIES: usize = 12;
const HYBRID_STATES: usize = 40;

/// The objection to a particle filter whose pilot run cannot follow the data.
pub(super) const LOSES_PARTICLES: &str = "`particle` loses nearly all its particles on these data";

/// What a trial says of a method.
pub(crate) enum Verdict {
    /// It will do. The result for a lone cell comes along if the trial has computed it.
    Suits(Option<Box<Inference>>),
    /// It will not, for this reason.
    Unfit(String),
}

pub(crate) struct Trials<'a> {
    model: &'a Model,
    parameters: &'a Parameters,
    records: &'a [Record],
    options: &'a Options,
    purpose: Purpose,
    request: &'a Request,
    /// The longest cell and the one with the largest values, among those whose records are well formed.
    probes: Vec<Probe<'a>>,
    /// Whether a trial that would take more than a moment is given up, with an error of the kind `Limit`.
    pub is_brief: bool,
}

struct Probe<'a> {
    record: &'a Record,
    schedule: Schedule,
    /// The values under the cell's condition.
    parameters: Parameters,
}

fn too_long(method: Method) -> Error {
    Error::new(ErrorKind::Limit, format!("`{method}`"))
}

/// Sets cancellation apart from the errors that only speak against a method.
fn unless_cancelled<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::Cancelled => Err(error),
        other => Ok(other),
    }
}

impl<'a> Trials<'a> {
    pub(crate) fn new(
        model: &'a Model,
        parameters: &'a Parameters,
        records: &'a [Record],
        options: &'a Options,
        purpose: Purpose,
        request: &'a Request,
    ) -> Self {
        let length = |record: &Record| match record.times() {
            [first, .., last] => last - first,
            times => times.first().map_or(0.0, |time| 1e-9 * time),
        };
        let peak = |record: &Record| {
            (0..record.len()).flat_map(|row| record.values(row)).fold(0.0, |peak: f64, value| peak.max(value.abs()))
        };
        let (plain, conditions) = (model.homogeneous(), Conditions::new(model, &options.condition).ok());
        let probe = |record: &'a Record| {
            let parameters = conditions.as_ref()?.parameters(parameters, Some(record)).ok()?;
            Some(Probe { record, schedule: Schedule::observed(&plain, &parameters, record, request).ok()?, parameters })
        };
        let mut probes: Vec<Probe> = Vec::new();
        for demand in [&length as &dyn Fn(&Record) -> f64, &peak] {
            let mut ranked: Vec<(f64, &Record)> = records.iter().map(|record| (demand(record), record)).collect();
            ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
            let probe = ranked.iter().find_map(|&(_, record)| probe(record));
            probes.extend(probe.filter(|new| !probes.iter().any(|old| std::ptr::eq(old.record, new.record))));
        }
        Self { model, parameters, records, options, purpose, request, probes, is_brief: false }
    }

    /// A trial is made at the given parameters alone.
    fn without_draws(&self) -> Options {
        Options { with_draws: None, ..self.options.clone() }
    }

    fn plain_request(&self) -> Request {
        Request::new().monitor(self.request.monitor.clone())
    }

    /// Whether a method takes the model at all, or else why not.
    pub(crate) fn takes(&self, method: Method) -> Result<Result<(), String>> {
        if let Some(observation) = self.model.observations().iter().find(|o| !method.takes(o.kind())) {
            return Ok(Err(format!("`{method}` takes no {} data", observation.kind())));
        }
        if method == Method::Particle && self.options.for_gradient {
            return Ok(Err("`particle` has no gradient".into()));
        }
        let mut usable = self.options.clone().method(method).build(self.model).map(drop);
        if let (Ok(()), Method::Ffsp | Method::Particle, Some(probe)) = (&usable, method, self.probes.first()) {
            usable = cost::require_start(self.model, &probe.parameters, &probe.schedule.origin, true);
        }
        match usable {
            Err(error) if error.kind() == ErrorKind::Usage => Err(error),
            usable => Ok(usable.map_err(|error| format!("`{method}` does not apply: {}", error.message()))),
        }
    }

    /// Runs the exact filter under a budget. A cell whose data are at fault says nothing against it.
    pub(crate) fn exact(&self) -> Result<Verdict> {
        if let Err(objection) = self.takes(Method::Ffsp)? {
            return Ok(Verdict::Unfit(objection));
        }
        let block_size = self.options.clone().method(Method::Ffsp).build(self.model)?.block_size();
        let budget = self.options.max_work.unwrap_or(cost::exact_budget(self.purpose, self.records, block_size));
        let mut options = self.options.clone().method(Method::Ffsp);
        options.max_states = options.max_states.or(self.options.max_work.is_none().then_some(cost::EXACT_STATES));
        let runs = self.options.runs_for_one(self.model);
        options.max_work = Some(match self.options.max_work {
            _ if self.is_brief => budget.min(BRIEF_WORK / runs),
            Some(given) => given,
            None => budget / runs.sqrt(),
        });
        let is_whole = options.with_draws.take().is_none() && self.records.len() == 1;
        let filter = options.build(self.model)?;
        let request = if self.records.len() == 1 { self.request } else { &self.plain_request().at(&self.request.at) };
        for &Probe { record, .. } in &self.probes {
            let cell = std::slice::from_ref(record);
            // The likelihood alone has short cuts, so it says nothing of what filtering costs.
            let result = if self.purpose == Purpose::Filter {
                let finished = filter.run_block(self.parameters, cell, request).pop().transpose();
                finished.map(|finished| finished.filter(|_| is_whole))
            } else {
                filter
                    .likelihood(cell, &self.plain_request())
                    .and_then(|mut l| l.evaluate(self.parameters))
                    .map(|_| None)
            };
            match unless_cancelled(result)? {
                Ok(finished @ Some(_)) => return Ok(Verdict::Suits(finished.map(Box::new))),
                Err(error) if error.kind() == ErrorKind::Limit && self.is_brief => return Err(too_long(Method::Ffsp)),
                Err(error) if error.kind() == ErrorKind::Limit => {
                    return Ok(Verdict::Unfit("`ffsp` would need too many states or too long".into()));
                }
                Err(error) if is_beyond_method(error.kind()) => {
                    return Ok(Verdict::Unfit(failure(Method::Ffsp, &error)));
                }
                _ => {}
            }
        }
        Ok(Verdict::Suits(None))
    }

    /// The best Gaussian filter that gets through the longest cell, with its result there.
    ///
    /// Moment closure corrects the mean of a nonlinear network, so it comes first for those, unless it needs repairs.
    pub(crate) fn gaussian(&self) -> Result<Option<(Method, Option<Inference>)>> {
        let wants_closure = self.model.species().len() <= CLOSURE_SPECIES
            && self.purpose == Purpose::Filter
            && !cost::is_first_order(self.model);
        let mut fallback = None;
        // Lags describe the spot of one promoter, which no single Gaussian can follow.
        let has_lags = self.model.observations().iter().any(|observation| !observation.lags().is_empty());
        let first = if has_lags { Some(Method::Hybrid) } else { wants_closure.then_some(Method::Moments) };
        for method in first.into_iter().chain([Method::Lna, Method::Aggregated]) {
            if self.takes(method)?.is_err() {
                continue;
            }
            let Some(Probe { record, .. }) = self.probes.first() else { return Ok(Some((method, None))) };
            if self.is_brief
                && (record.len() * self.model.species().len().pow(2)) as f64 * self.options.runs_for_one(self.model)
                    > BRIEF_GAUSSIAN
            {
                return Err(too_long(method));
            }
            let filter = self.without_draws().method(method).build(self.model)?;
            match unless_cancelled(filter.run(self.parameters, record, &self.plain_request()))? {
                Ok(result) if method == Method::Moments && result.diagnostics.repairs.is_some_and(|n| n > 0) => {}
                Ok(result) => return Ok(Some((method, Some(result)))),
                Err(_) if method == Method::Moments => {}
                Err(_) => fallback = fallback.or(Some((method, None))),
            }
        }
        let has_alternative = self.takes(Method::Particle)?.is_ok();
        Ok(fallback.filter(|_| !has_alternative))
    }

    /// Whether the model has a few scarce states, with which the hybrid filter gets through the longest cell.
    pub(crate) fn favours_hybrid(&self) -> Result<bool> {
        let Some(probe) = self.probes.first().filter(|_| self.request.paths == 0) else { return Ok(false) };
        // With no noise, a narrow normal for each exact state would weigh the states by chance.
        if self.model.observations().iter().any(|each| each.noise().family == crn_model::engine::Family::None) {
            return Ok(false);
        }
        let has_scarce = |hybrid: Hybrid| hybrid.exact_species().is_ok_and(|species| !species.is_empty());
        if self.model.species().len() > HYBRID_SPECIES || !Hybrid::new(&self.model.homogeneous()).is_ok_and(has_scarce)
        {
            return Ok(false);
        }
        if self.is_brief && probe.record.len() > BRIEF_HYBRID_ROWS {
            return Err(too_long(Method::Hybrid));
        }
        let filter = self.options.clone().method(Method::Hybrid).max_states(HYBRID_STATES).build(self.model)?;
        Ok(unless_cancelled(filter.run(self.parameters, probe.record, &self.plain_request()))?.is_ok())
    }

    /// The firings of one particle on the longest cell, going by a Gaussian filter's result.
    fn firings(&self, gaussian: Option<&Inference>) -> Option<f64> {
        let Probe { record, schedule, parameters } = self.probes.first()?;
        // Weighing and resampling a particle costs about as much as a few firings.
        Some(
            (cost::firings(self.model, parameters, schedule, gaussian?) + 4.0 * record.len() as f64)
                * self.options.runs_for_one(self.model),
        )
    }

    /// Whether so many particles are affordable.
    pub(crate) fn affords_particles(&self, particles: usize, gaussian: Option<&Inference>) -> Result<(), String> {
        let (Some(Probe { record, .. }), Some(firings)) = (self.probes.first(), self.firings(gaussian)) else {
            return Ok(());
        };
        let rows: usize = self.records.iter().map(Record::len).sum();
        let paths = particles as f64 * rows as f64 / record.len().max(1) as f64;
        if cost::is_simulation_affordable(firings, paths) {
            return Ok(());
        }
        Err(format!(
            "`particle` would simulate about {} firings, where --step would take leaps",
            rough(firings * paths)
        ))
    }

    /// Why particles would have to advance in leaps, if they would.
    pub(crate) fn need_for_leaps(&self, gaussian: Option<&Inference>) -> Option<String> {
        match self.model.reactions().iter().find(|reaction| reaction.noise().is_some()) {
            Some(noisy) => Some(format!("`particle` needs --step for the noise on `{}`", noisy.name())),
            None => self.affords_particles(self.particles(), gaussian).err(),
        }
    }

    /// The particles that the options ask for.
    pub(crate) fn particles(&self) -> usize {
        self.options.particles.unwrap_or(crate::options::DEFAULT_PARTICLES)
    }

    /// Judges the particle filter by its cost, and by whether a small pilot run keeps its particles.
    pub(crate) fn particle(&self, gaussian: Option<&Inference>) -> Result<Verdict> {
        let is_exact_window = |observation: &crn_model::Observation| {
            observation.kind() == crn_model::ObservationKind::Window
                && observation.noise().family == crn_model::engine::Family::None
        };
        if self.model.observations().iter().any(is_exact_window) {
            return Ok(Verdict::Unfit("no particle can match an integral that has no noise".into()));
        }
        if let Some(objection) = self.need_for_leaps(gaussian) {
            return Ok(Verdict::Unfit(objection));
        }
        let Some(Probe { record, .. }) = self.probes.first() else { return Ok(Verdict::Suits(None)) };
        if self.is_brief
            && self.firings(gaussian).is_none_or(|firings| firings * PILOT_PARTICLES as f64 > BRIEF_FIRINGS)
        {
            return Err(too_long(Method::Particle));
        }
        let pilot = self.without_draws().method(Method::Particle).particles(PILOT_PARTICLES.max(self.particles() / 10));
        let collapsed = || Verdict::Unfit(LOSES_PARTICLES.into());
        Ok(match unless_cancelled(pilot.build(self.model)?.run(self.parameters, record, &self.plain_request()))? {
            Ok(result) if result.diagnostics.min_ess.is_some_and(|ess| ess < PILOT_ESS) => collapsed(),
            Err(error) if is_beyond_method(error.kind()) => Verdict::Unfit(failure(Method::Particle, &error)),
            // Dead particles may mean impossible data, which a Gaussian filter would pass over in silence.
            _ => Verdict::Suits(None),
        })
    }
}

fn failure(method: Method, error: &Error) -> String {
    format!("`{method}` fails ({})", error.message())
}
