//! The public filter: its options, and the passes that a request needs.

use std::ops::RangeInclusive;

use cme_fsp::engine::{DEEPEST_CUT, Limits, Network, Propagator};
use crn_model::engine::{Online, Schedule, Sensors, scheduled_likelihood};
use crn_model::{Error, ErrorKind, Filter, Inference, Likelihood, Method, Model, Monitor, ObservationKind};
use crn_model::{OnlineFilter, Parameters, Record, Request, Result};
use rayon::prelude::*;

use crate::adjoint::Derivatives;
use crate::batch::{BLOCK, Batch, Finished};
use crate::belief::Workspace;
use crate::certify::{DriftTrial, Prover};
use crate::drift::DriftClaims;
use crate::fixed_cells::{Cohort, FixedCells, cohorts};
use crate::journal::Journal;
use crate::likelihood::Evaluation;
use crate::online::OnlineStepper;

use crate::smoother::backward_pass;
use crate::update::Updater;
use crate::verdict::diagnostics;
use crate::widening::{forward_pass, usual_cut};
use crate::work::{Tally, Work};

/// The exact filter, on a set of states that follows the posterior.
///
/// Each result has two measures of its truncation. `leak` is an estimate, and by default the set grows until that meets
/// the tolerance. `error_bound` is a proof. By default it loosens from row to row, and needs a finite supremum of each
/// row's likelihood. [`Ffsp::certify`] makes it meet the tolerance, with a drift function if the record is long or an
/// observed propensity has no upper limit.
///
/// Cells that are measured once share one solution of the master equation, if they have the same start and inputs. For
/// them [`Filter::run_block`] and [`Likelihood::terms`] are best given all cells at once.
///
/// Cells of one block that cannot share a propagator run in parallel, on the current `rayon` pool.
#[derive(Clone, Debug)]
pub struct Ffsp {
    network: Network,
    sensors: Sensors,
    certify: bool,
    trial: Option<DriftTrial>,
    smoother_memory: usize,
    tally: Tally,
}

impl Ffsp {
    /// A filter for a model with any observations but windows.
    pub fn new(model: &Model) -> Result<Self> {
        Method::Ffsp.check(model)?;
        let model = &model.lowered()?;
        Ok(Self {
            network: Network::new(model, Limits::default()),
            sensors: Sensors::new(model),
            certify: false,
            trial: None,
            smoother_memory: 1 << 30,
            tally: Tally::default(),
        })
    }

    /// The L1 distance from the true distribution to aim at. The log-likelihood is about as close. The default is 1e-9.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.network.limits.tolerance = tolerance;
        self
    }

    /// Whether the proven bound must meet the tolerance. Where it cannot, a run fails and says how far the proof
    /// reaches. The likelihood alone is never certified.
    #[must_use]
    pub fn certify(mut self, certify: bool) -> Self {
        self.certify = certify;
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn drift_trial(self, trial: DriftTrial) -> Self {
        Self { trial: Some(trial), ..self.certify(true) }
    }

    /// What a drift bound claims at the last row, if it has lasted.
    #[doc(hidden)]
    pub fn drift_claims(
        &self,
        parameters: &Parameters,
        record: &Record,
        trial: DriftTrial,
    ) -> Result<Option<DriftClaims>> {
        let request = Request::new();
        let (workspace, schedule) =
            (&mut self.workspace(parameters, &request.monitor, true)?, &self.schedule(parameters, record, &request)?);
        let (journal, cut) = (&mut Journal::new(Some(&request), 0, 0), self.first_cut(schedule.len()));
        let belief = Prover { workspace, schedule, journal, cut }.trial(trial)?.0;
        belief.certificate.and_then(|certificate| certificate.drift).map(|drift| drift.claims()).transpose()
    }

    /// The most states to hold at once. The default is four million, or fewer if their tables would pass 2.5 GB.
    #[must_use]
    pub fn max_states(mut self, states: usize) -> Self {
        self.network.limits.max_states = states;
        self
    }

    /// The most work for one cell, in updates of one state, which take about a nanosecond each. The default is 1e11.
    /// When rows come one at a time, it is the limit for each row.
    #[must_use]
    pub fn max_work(mut self, updates: f64) -> Self {
        self.network.limits.max_work = updates;
        self
    }

    /// The bytes in which the smoother, or a gradient, may store the forward pass of a cell. Beyond that it keeps
    /// checkpoints and computes stretches again, which costs two more forward passes. The default is 1 GiB.
    #[must_use]
    pub fn smoother_memory(mut self, bytes: usize) -> Self {
        self.smoother_memory = bytes;
        self
    }

    /// Fixes the truncation: only states with these counts of the named species are kept, and `error_bound` says what
    /// that costs. The ranges and the conservation laws together must leave finitely many hidden states.
    pub fn truncation(mut self, ranges: &[(&str, RangeInclusive<i64>)]) -> Result<Self> {
        self.network.limits.fix(&self.network.model, ranges)?;
        self.network = Network::new(&self.network.model, self.network.limits.clone());
        Ok(self)
    }

    /// Holds at 0 the species that no observation depends on, for a run of which only the predictions are used.
    #[doc(hidden)]
    #[must_use]
    pub fn without_unread(self, drops: bool) -> Self {
        if drops { Self { network: self.network.without_unread_species(), ..self } } else { self }
    }

    /// The work since the last call.
    #[doc(hidden)]
    pub fn take_work(&self) -> Work {
        self.tally.update(std::mem::take)
    }

    fn workspace(&self, parameters: &Parameters, monitor: &Monitor, proves: bool) -> Result<Workspace> {
        self.network.limits.check()?;
        self.network.model.check_parameters(parameters)?;
        let mut propagator = Propagator::new(self.network.clone(), parameters, monitor);
        propagator.proves = proves;
        Ok(Workspace {
            propagator,
            updater: Updater::new(self.sensors.clone(), &self.network.model),
            rates: Default::default(),
            tally: self.tally.clone(),
            drift: None,
        })
    }

    fn schedule(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Schedule> {
        self.network.model.check_parameters(parameters)?;
        Schedule::observed(&self.network.model, parameters, record, request)
    }

    fn first_cut(&self, steps: usize) -> f64 {
        let limits = &self.network.limits;
        if limits.walls.is_empty() { usual_cut(limits.tolerance, steps as f64) } else { DEEPEST_CUT }
    }

    fn run_alone(&self, parameters: &Parameters, schedule: &Schedule, request: &Request) -> Result<Inference> {
        let mut workspace = self.workspace(parameters, &request.monitor, self.certify)?;
        let mut journal = Journal::new(Some(request), 0, self.smoother_memory);
        let cut = self.first_cut(schedule.len());
        let (belief, warnings) = if self.certify {
            let prover = Prover { workspace: &mut workspace, schedule, journal: &mut journal, cut };
            if let Some(trial) = self.trial { prover.trial(trial)? } else { prover.prove()? }
        } else {
            forward_pass(&mut workspace, schedule, cut, &mut journal)?
        };
        self.conclude(&mut workspace, schedule, (belief, journal), warnings, request)
    }

    /// Runs the backward pass if there is one, and puts the result together.
    fn conclude(
        &self,
        workspace: &mut Workspace,
        schedule: &Schedule,
        (belief, mut journal): Finished,
        warnings: Vec<String>,
        request: &Request,
    ) -> Result<Inference> {
        let mut inference = Inference::new(&*schedule.origin.cell, belief.log_likelihood, Vec::new());
        inference.diagnostics = diagnostics(&belief, [warnings, schedule.warnings.clone()].concat());
        if journal.looks_back && !schedule.is_empty() {
            inference.paths = backward_pass(workspace, schedule, (&belief, &mut journal), None, self.smoother_memory)?;
        }
        if request.smooth {
            journal.estimates.iter_mut().for_each(|estimate| estimate.error_bound = inference.diagnostics.error_bound);
        }
        inference.estimates = journal.estimates;
        self.network.model.present(&mut inference);
        Ok(inference)
    }

    /// The cells of a block as a batch, if they can share a set of states.
    fn batch<'a>(&self, schedules: &'a [&Schedule]) -> Option<Batch<'a>> {
        let steps = schedules.iter().map(|schedule| schedule.len()).max().unwrap_or(1);
        let batch = Batch { schedules, tolerance: self.network.limits.tolerance, cut: self.first_cut(steps) };
        (schedules.len() > 1 && self.block_size() > 1).then_some(batch)
    }

    /// The cohorts of the cells that are measured once. A proof or a fixed truncation needs a pass for each cell.
    fn cohorts(&self, schedules: &[&Schedule]) -> Vec<Cohort> {
        if self.certify || !self.network.limits.walls.is_empty() {
            Vec::new()
        } else {
            cohorts(&self.network.model, schedules)
        }
    }

    /// Hands `work` an evaluation of the likelihood, or with `derivatives` of its gradient too.
    fn evaluate<T>(
        &self,
        parameters: &Parameters,
        monitor: &Monitor,
        derivatives: Option<&Derivatives>,
        work: impl FnOnce(Evaluation) -> T,
    ) -> T {
        work(Evaluation {
            workspace: &|| self.workspace(parameters, monitor, false),
            cut: &|steps| self.first_cut(steps),
            batch: &|schedules| self.batch(schedules),
            derivatives,
            memory: self.smoother_memory,
        })
    }

    /// The results of the cells that are in cohorts.
    fn run_fixed(
        &self,
        workspace: &Workspace,
        schedules: &[&Schedule],
        request: &Request,
    ) -> Vec<Option<Result<Inference>>> {
        let cohorts = if request.paths > 0 || request.firings { Vec::new() } else { self.cohorts(schedules) };
        let conclude = |(schedule, found): (&&Schedule, Option<Result<_>>)| {
            found.map(|found| {
                let (estimate, log_likelihood, diagnostics) = found?;
                let mut inference = Inference::new(&*schedule.origin.cell, log_likelihood, vec![estimate]);
                inference.diagnostics = diagnostics;
                inference.diagnostics.warnings.clone_from(&schedule.warnings);
                self.network.model.present(&mut inference);
                request.monitor.advance(1).map(|()| inference)
            })
        };
        schedules
            .iter()
            .zip(FixedCells { workspace, schedules, cohorts: &cohorts }.estimates(request))
            .map(conclude)
            .collect()
    }

    /// The results of the cells of one block, in a batch where that pays.
    fn run_batch(
        &self,
        mut workspace: Workspace,
        parameters: &Parameters,
        schedules: &[&Schedule],
        request: &Request,
    ) -> Vec<Result<Inference>> {
        let batched = self.batch(schedules).map(|batch| batch.filter(&mut workspace, request, self.smoother_memory));
        let mut finished = match batched.transpose() {
            Ok(finished) => finished.unwrap_or_default(),
            Err(error) => return vec![Err(error); schedules.len()],
        };
        finished.resize_with(schedules.len(), || None);
        let conclude = |workspace: &mut Workspace, (cell, schedule): (Option<Finished>, &&Schedule)| match cell {
            None => self.run_alone(parameters, schedule, request),
            Some(cell) => {
                request.monitor.advance(schedule.steps().filter(|step| step.is_row).count() as u64)?;
                self.conclude(workspace, schedule, cell, Vec::new(), request)
            }
        };
        finished.into_par_iter().zip(schedules).map_with(workspace, conclude).collect()
    }
}

impl Filter for Ffsp {
    fn method(&self) -> Method {
        Method::Ffsp
    }

    fn model(&self) -> &Model {
        self.network.model.declared()
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.run_alone(parameters, &self.schedule(parameters, record, request)?, request)
    }

    fn block_size(&self) -> usize {
        let moves_apart =
            [ObservationKind::Events, ObservationKind::Count].into_iter().any(|kind| self.model().observes(kind));
        if moves_apart || self.certify || !self.network.limits.walls.is_empty() { 1 } else { BLOCK }
    }

    fn run_block(&self, parameters: &Parameters, records: &[Record], request: &Request) -> Vec<Result<Inference>> {
        let schedules: Vec<Result<Schedule>> =
            records.iter().map(|record| self.schedule(parameters, record, request)).collect();
        let sound: Vec<&Schedule> = schedules.iter().flatten().collect();
        let workspace = match self.workspace(parameters, &request.monitor, false) {
            Ok(workspace) => workspace,
            Err(error) => return vec![Err(error); records.len()],
        };
        let fixed = self.run_fixed(&workspace, &sound, request);
        let others: Vec<&Schedule> =
            sound.iter().zip(&fixed).filter(|cell| cell.1.is_none()).map(|cell| *cell.0).collect();
        let mut others =
            others.chunks(BLOCK).flat_map(|block| self.run_batch(workspace.clone(), parameters, block, request));
        let mut results = fixed.into_iter().filter_map(|result| result.or_else(|| others.next()));
        schedules
            .iter()
            .filter_map(|schedule| schedule.as_ref().map_or_else(|error| Some(Err(error.clone())), |_| results.next()))
            .collect()
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        let filter = self.clone().without_unread(true);
        let monitor = request.monitor.clone();
        scheduled_likelihood(&self.network.model, records, move |schedules| {
            Ok(Box::new(Prepared {
                filter: filter.clone(),
                schedules,
                monitor: monitor.clone(),
                cohorts: Default::default(),
                derivatives: None,
            }))
        })
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        request.check()?;
        let workspace = self.workspace(parameters, &request.monitor, self.certify)?;
        Ok(Online::start(&self.network.model, parameters, cell, OnlineStepper::new(workspace, request)))
    }
}

struct Prepared {
    filter: Ffsp,
    schedules: Vec<Schedule>,
    monitor: Monitor,
    /// The cells that were last taken all at once, with their cohorts.
    cohorts: (Vec<usize>, Vec<Cohort>),
    /// Those of the last gradient.
    derivatives: Option<Derivatives>,
}

impl Prepared {
    fn sort_into_cohorts(&mut self, cells: &[usize]) {
        if self.cohorts.0 != cells {
            let schedules: Vec<&Schedule> = cells.iter().map(|&cell| &self.schedules[cell]).collect();
            self.cohorts = (cells.to_vec(), self.filter.cohorts(&schedules));
        }
    }
}

impl Likelihood for Prepared {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        let of_block = |block: &[Schedule]| {
            let block: Vec<&Schedule> = block.iter().collect();
            let cohorts = if block.len() > 1 { self.filter.cohorts(&block) } else { Vec::new() };
            self.filter.evaluate(parameters, &self.monitor, None, |evaluation| {
                evaluation.total(&block, &cohorts, (&vec![1.0; block.len()], &mut []))
            })
        };
        self.schedules.chunks(self.filter.block_size()).map(of_block).sum()
    }

    fn gradient(&mut self, parameters: &Parameters, wrt: &[usize], gradient: &mut [f64]) -> Result<Option<f64>> {
        self.weighted_gradient(parameters, &vec![1.0; self.schedules.len()], wrt, gradient)
    }

    fn weighted_gradient(
        &mut self,
        parameters: &Parameters,
        weights: &[f64],
        wrt: &[usize],
        gradient: &mut [f64],
    ) -> Result<Option<f64>> {
        if wrt.len() != gradient.len() || wrt.iter().any(|&position| position >= parameters.len()) {
            return Err(Error::new(
                ErrorKind::Usage,
                "a gradient needs one entry for each of some parameters of the model",
            ));
        }
        if wrt.is_empty() && weights.iter().all(|&weight| weight == 1.0) {
            return self.evaluate(parameters).map(Some);
        }
        let cells = Vec::from_iter((0..weights.len()).filter(|&cell| weights[cell] > 0.0));
        self.sort_into_cohorts(&cells);
        let (schedules, weights): (Vec<_>, Vec<_>) =
            cells.iter().map(|&cell| (&self.schedules[cell], weights[cell])).unzip();
        self.derivatives.take_if(|known| known.wrt != wrt);
        let derivatives = self.derivatives.get_or_insert_with(|| Derivatives::new(&self.filter.network.model, wrt));
        gradient.fill(0.0);
        let total = |evaluation: Evaluation| evaluation.total(&schedules, &self.cohorts.1, (&weights, gradient));
        match self.filter.evaluate(parameters, &self.monitor, Some(derivatives), total) {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    fn terms(&mut self, parameters: &Parameters, cells: &[usize]) -> Option<Vec<Result<f64>>> {
        self.sort_into_cohorts(cells);
        let schedules: Vec<&Schedule> = cells.iter().map(|&cell| &self.schedules[cell]).collect();
        Some(
            self.filter
                .evaluate(parameters, &self.monitor, None, |evaluation| evaluation.terms(&schedules, &self.cohorts.1)),
        )
    }
}
