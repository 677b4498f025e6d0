//! The log-likelihood of one cell or of a block of cells, with its gradient if that is asked for.

use crn_linalg::add_scaled;
use crn_model::engine::Schedule;
use crn_model::{ErrorKind, Result};
use rayon::prelude::*;

use crate::adjoint::{Adjoint, Derivatives, add_batch};
use crate::batch::{BLOCK, BYTES_A_STEP, Batch};
use crate::belief::{Belief, Workspace};
use crate::fixed_cells::{Cohort, FixedCells};
use crate::journal::Journal;
use crate::smoother::backward_pass;
use crate::widening::{forward_pass, proven_pass};

/// A row loosens the certificate about so many times. Over up to so many measurements the proof thus asks for a smaller
/// set than the fringe does, and it needs no second vector.
const SHORT_RECORD: (f64, usize) = (3.0, 20);

/// A short record that takes less work than this is not worth a second way.
const WORTHWHILE: f64 = 2e6;

/// The weight of each cell, and the sum to which their weighted gradient is added.
type Weighted<'a> = (&'a [f64], &'a mut [f64]);

/// An evaluation at one set of parameters.
pub(crate) struct Evaluation<'a> {
    pub workspace: &'a (dyn Fn() -> Result<Workspace> + Sync),
    /// The cut for a cell of so many steps.
    pub cut: &'a (dyn Fn(usize) -> f64 + Sync),
    /// Some cells as a batch, if they can share a set of states.
    pub batch: &'a (dyn for<'s> Fn(&'s [&'s Schedule]) -> Option<Batch<'s>> + Sync),
    /// `None` for the value alone.
    pub derivatives: Option<&'a Derivatives>,
    /// The bytes for the stored forward pass.
    pub memory: usize,
}

/// The cut of each step of a record that is short enough for the certificate to judge.
fn short_cuts(workspace: &Workspace, schedule: &Schedule) -> Option<Vec<f64>> {
    let (model, limits) = (&workspace.propagator.network.model, &workspace.propagator.network.limits);
    let mut ahead = schedule.steps().flat_map(|step| step.measurements).take(SHORT_RECORD.1 + 1).count();
    let has_proof = schedule.origin.counts.is_empty() && !model.starts_stationary() && !model.clock().is_smooth();
    // A row that shows the whole state is so improbable that it loosens the proof far more.
    let is_short = has_proof
        && !workspace.propagator.network.has_goals()
        && limits.walls.is_empty()
        && ahead <= SHORT_RECORD.1
        && !schedule.is_empty();
    let cut = |step: crn_model::engine::Step| {
        ahead -= step.measurements.len();
        limits.tolerance / SHORT_RECORD.0.powi((ahead + step.measurements.len()) as i32)
    };
    is_short.then(|| schedule.steps().map(cut).collect())
}

impl Evaluation<'_> {
    /// The cheapest forward pass that meets the tolerance.
    fn forward(&self, schedule: &Schedule, journal: &mut Journal) -> Result<(Workspace, Belief)> {
        let (mut workspace, cut) = ((self.workspace)()?, (self.cut)(schedule.len()));
        if let Some(cuts) = short_cuts(&workspace, schedule) {
            workspace.propagator.meter.max_work = workspace.propagator.meter.max_work.min(WORTHWHILE);
            if let Ok((belief, warnings)) = forward_pass(&mut workspace, schedule, cut, journal) {
                workspace.propagator.meter.monitor.warn(warnings);
                return Ok((workspace, belief));
            }
            workspace = (self.workspace)()?;
            journal.rewind(0);
            match proven_pass(&mut workspace, schedule, cuts, journal) {
                Ok((belief, _)) => return Ok((workspace, belief)),
                Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Limit) => return Err(error),
                // The usual pass will look deeper, and word the error.
                Err(_) => workspace = (self.workspace)()?,
            }
            journal.rewind(0);
        }
        let (belief, warnings) = forward_pass(&mut workspace, schedule, cut, journal)?;
        workspace.propagator.meter.monitor.warn(warnings);
        Ok((workspace, belief))
    }

    /// The log-likelihood of a cell by a pass of its own, and its gradient or nothing.
    fn cell(&self, schedule: &Schedule) -> Result<(f64, Vec<f64>)> {
        let derivatives = self.derivatives.filter(|_| !schedule.is_empty());
        let mut journal = Journal::new(None, 0, derivatives.map_or(0, |_| self.memory.max(1)));
        let (mut workspace, belief) = self.forward(schedule, &mut journal)?;
        let Some(derivatives) = derivatives else { return Ok((belief.log_likelihood, Vec::new())) };
        let mut adjoint = Adjoint::new(&workspace.propagator.network.model, derivatives.clone());
        backward_pass(&mut workspace, schedule, (&belief, &mut journal), Some(&mut adjoint), self.memory)?;
        Ok((belief.log_likelihood, adjoint.gradient(&mut workspace.propagator)?))
    }

    /// The log-likelihood of each cell that comes through a batch. Their gradient is added to `gradient`.
    fn batched(&self, schedules: &[&Schedule], (weights, gradient): Weighted) -> Result<Vec<Option<f64>>> {
        // The cells of a batch share their propagators, which hold no derivative by the length of a step.
        let is_timed = self.derivatives.is_some_and(|derivatives| !derivatives.timed.is_empty());
        let Some(batch) = (self.batch)(schedules).filter(|_| !is_timed) else { return Ok(Vec::new()) };
        let mut workspace = (self.workspace)()?;
        let (values, sets) = batch.log_likelihoods(&mut workspace, self.derivatives.is_some())?;
        if let Some(derivatives) = self.derivatives.filter(|_| !sets.is_empty()) {
            let mut adjoint = Adjoint::new(&workspace.propagator.network.model, derivatives.clone());
            workspace.propagator.meter.max_work *= 6.0;
            sets.into_iter().try_for_each(|set| add_batch(&mut adjoint, &mut workspace, set, weights))?;
            add_scaled(1.0, &adjoint.gradient(&mut workspace.propagator)?, gradient);
        }
        Ok(values)
    }

    /// The log-likelihoods that cells can get together, in cohorts or in batches. Their gradient is added to
    /// `gradient`.
    fn shared(
        &self,
        schedules: &[&Schedule],
        cohorts: &[Cohort],
        (weights, gradient): Weighted,
    ) -> Result<Vec<Option<Result<f64>>>> {
        let mut values = vec![None; schedules.len()];
        if !cohorts.is_empty() {
            let fixed = FixedCells { workspace: &(self.workspace)()?, schedules, cohorts };
            values = fixed.log_likelihoods();
            if let Some(derivatives) = self.derivatives {
                let known: Vec<Option<f64>> =
                    values.iter().map(|value| value.clone().transpose()).collect::<Result<_>>()?;
                let parts: Vec<_> = cohorts
                    .par_iter()
                    .map(|cohort| fixed.gradient(cohort, (&known, weights), derivatives, self.memory))
                    .collect();
                parts.into_iter().try_for_each(|part| part.map(|part| add_scaled(1.0, &part, gradient)))?;
            }
        }
        let waiting: Vec<usize> = (0..values.len()).filter(|&index| values[index].is_none()).collect();
        let longest = waiting.iter().map(|&index| schedules[index].len()).fold(1, usize::max);
        let fitting = self.derivatives.map_or(BLOCK, |_| self.memory / (BYTES_A_STEP * longest));
        for block in waiting.chunks(fitting.clamp(1, BLOCK)) {
            let members: Vec<&Schedule> = block.iter().map(|&index| schedules[index]).collect();
            let weights = Vec::from_iter(block.iter().filter_map(|&index| weights.get(index).copied()));
            block
                .iter()
                .zip(self.batched(&members, (&weights, gradient))?)
                .for_each(|(&index, value)| values[index] = value.map(Ok));
        }
        Ok(values)
    }

    /// The log-likelihood of each of some cells.
    pub(crate) fn terms(&self, schedules: &[&Schedule], cohorts: &[Cohort]) -> Vec<Result<f64>> {
        let finish = |(value, schedule): (Option<_>, &&Schedule)| value.unwrap_or_else(|| Ok(self.cell(schedule)?.0));
        match self.shared(schedules, cohorts, (&[], &mut [])) {
            Ok(values) if values.iter().all(Option::is_some) => values.into_iter().flatten().collect(),
            Ok(values) => values.into_par_iter().zip(schedules).map(finish).collect(),
            Err(error) => vec![Err(error); schedules.len()],
        }
    }

    /// The weighted log-likelihood of some cells.
    pub(crate) fn total(
        &self,
        schedules: &[&Schedule],
        cohorts: &[Cohort],
        (weights, gradient): Weighted,
    ) -> Result<f64> {
        let mut values = self.shared(schedules, cohorts, (weights, gradient))?;
        // A few at a time, so that the first cell that fails ends the evaluation.
        let waiting: Vec<usize> = (0..values.len()).filter(|&index| values[index].is_none()).collect();
        for group in waiting.chunks(4 * rayon::current_num_threads()) {
            let outcomes: Vec<_> = match group {
                [index] => vec![self.cell(schedules[*index])],
                _ => group.par_iter().map(|&index| self.cell(schedules[index])).collect(),
            };
            for (&index, outcome) in group.iter().zip(outcomes) {
                let (value, own) = outcome?;
                values[index] = Some(Ok(value));
                add_scaled(weights[index], &own, gradient);
            }
        }
        values.into_iter().flatten().zip(weights).map(|(value, weight)| Ok(weight * value?)).sum()
    }
}
