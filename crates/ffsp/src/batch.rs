//! Many cells on one set of states, so that a step is one matrix product over all of them.
//!
//! The set is planned by running the network with no data. A cell whose data pull it further than that fails the same
//! test of its fringe as a lone cell would, and is left for a wider round or for a pass of its own.

use std::sync::Arc;

use cme_fsp::engine::{DEEPEST_CUT, Dense, Distribution, LANES, LowRank, Propagator};
use crn_model::engine::{Schedule, Step};
use crn_model::{ErrorKind, Request, Result};

use crate::adjoint::{SharedCell, SharedSet};
use crate::belief::{Belief, Workspace};
use crate::factored_step::FactoredStep;
use crate::journal::Journal;
use crate::jump::conditions;
use crate::lockstep::{FactoredCell, Lockstep};
use crate::misfit::Misfit;
use crate::modes::{allowed_misfit, may_hide_modes};

/// The cells that may share a dense propagator.
pub(crate) const BLOCK: usize = 256;

/// A plan is dropped when its set passes this many slots, or when the cells have more kinds of step than this.
const MAX_SLOTS: usize = 4000;
const MAX_KINDS: usize = 64;

/// For each round, the powers of the usual cut that a step may lose and that the set is planned for. The set reaches
/// deeper, since a posterior strays further than the prior does.
const ROUNDS: [(f64, f64); 4] = [(1.0, 1.2), (2.0, 4.0), (5.0, 10.0), (10.0, 40.0)];

/// The limit on work is for one cell. A batch may use that of so many, which still lets a hopeless one fail soon.
const POOLED_CELLS: usize = 4;

/// The most that a gradient stores of one step of a cell.
pub(crate) const BYTES_A_STEP: usize = 8 * (MAX_SLOTS + LANES);

/// A cell that has come through.
pub(crate) type Finished<'a> = (Belief, Journal<'a>);

pub(crate) struct Batch<'a> {
    pub schedules: &'a [&'a Schedule],
    pub tolerance: f64,
    /// That of a lone cell.
    pub cut: f64,
}

/// Steps of one length under the same inputs.
struct Kind<'a> {
    step: Step<'a>,
    count: usize,
}

/// A set of states, and the cells that are to try it.
struct Round<'a> {
    start: Belief,
    /// What one step may lose, and the cut that the set is planned for.
    cut: f64,
    planned: f64,
    /// The level up to which the tests of misfit may go, if the start carries them.
    allowed_misfit: f64,
    /// The steps of the longest cell.
    steps: usize,
    kinds: Vec<Kind<'a>>,
    /// One for each kind that some cell takes.
    matrices: Vec<Option<Arc<Dense>>>,
    /// The index of each cell, and the kind of each of its steps, or `None` where that has no duration.
    cells: Vec<(usize, Vec<Option<u8>>)>,
}

impl<'a> Batch<'a> {
    /// Filters the cells for which that pays. `memory` is for the frames of all cells together.
    pub(crate) fn filter(
        &self,
        workspace: &mut Workspace,
        request: &'a Request,
        memory: usize,
    ) -> Result<Vec<Option<Finished<'a>>>> {
        let mut finished: Vec<_> = self.schedules.iter().map(|_| None).collect();
        self.in_rounds(workspace, Some(request), memory, &mut |index, cell| {
            finished[index] = cell.filter.map(|both| *both)
        })?;
        Ok(finished)
    }

    /// The log-likelihoods of the cells for which that pays. For a gradient, also what that needs.
    pub(crate) fn log_likelihoods(
        &self,
        workspace: &mut Workspace,
        for_gradient: bool,
    ) -> Result<(Vec<Option<f64>>, Vec<SharedSet<'a>>)> {
        let mut values = vec![None; self.schedules.len()];
        let sets = self.in_rounds(workspace, None, usize::from(for_gradient), &mut |index, cell| {
            values[index] = cell.log_likelihood
        })?;
        Ok((values, sets))
    }

    /// Runs ever wider rounds, and hands each cell that comes through to `keep`. With no request it is for the
    /// likelihood, and any `memory` then keeps the cells' histories.
    fn in_rounds(
        &self,
        workspace: &mut Workspace,
        request: Option<&'a Request>,
        memory: usize,
        keep: &mut dyn FnMut(usize, FactoredCell<'a>),
    ) -> Result<Vec<SharedSet<'a>>> {
        let (mut waiting, mut sets) = (Vec::from_iter(0..self.schedules.len()), Vec::new());
        workspace.propagator.meter.max_work =
            workspace.propagator.network.limits.max_work * self.schedules.len().min(POOLED_CELLS) as f64;
        // The bare likelihood adds far less to its fringe at each step.
        let cut = if request.is_some() { self.cut } else { 10.0 * self.cut };
        let depth = |power: f64| cut.min(1e-8).powf(power).max(DEEPEST_CUT);
        for (lost, planned) in ROUNDS {
            let round = self.round(workspace, &waiting, (depth(lost), depth(planned)), request.is_some());
            let mut keep = |index, cell| {
                waiting.retain(|&other| other != index);
                keep(index, cell);
            };
            match round
                .and_then(|round| round.map(|round| self.run(workspace, round, request, memory, &mut keep)).transpose())
            {
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                // Any other error will come up again, with its cell, in that cell's own pass.
                Ok(None) | Err(_) => break,
                Ok(Some(set)) => sets.push(set),
            }
        }
        Ok(sets)
    }

    /// The round of the cells that are waiting, if one is worth running.
    fn round(
        &self,
        workspace: &mut Workspace,
        waiting: &[usize],
        (cut, planned): (f64, f64),
        certified: bool,
    ) -> Result<Option<Round<'a>>> {
        let longest = waiting.iter().map(|&index| self.schedules[index]).max_by_key(|schedule| schedule.len());
        let (Some(longest), 2..) = (longest, waiting.len()) else { return Ok(None) };
        let mut kinds = Vec::new();
        let alike = |&&index: &&usize| {
            workspace.propagator.network.same_start(&self.schedules[index].origin.inputs, &longest.origin.inputs)
        };
        let classified = waiting
            .iter()
            .filter(alike)
            .filter_map(|&index| Some((index, classify(&workspace.propagator, self.schedules[index], &mut kinds)?)));
        let mut classified: Vec<(usize, Vec<Option<u8>>)> = classified.collect();
        if classified.len() < 2 || kinds.iter().all(|kind| kind.count < 16) {
            return Ok(None);
        }
        let longest =
            classified.iter().map(|cell| self.schedules[cell.0]).max_by_key(|cell| cell.len()).unwrap_or(longest);
        let Some(mut start) = plan(workspace, longest, planned, certified)? else { return Ok(None) };
        let hides = |Kind { step, .. }: &Kind| {
            may_hide_modes(workspace, start.law.space.lattice(), step.held, step.duration * longest.len() as f64, false)
        };
        if kinds.iter().any(hides) {
            start.misfit = Some(Misfit::new(&workspace.propagator.network.model, longest.origin.time));
        }
        let allowed_misfit = allowed_misfit(self.tolerance, self.cut, planned);

        let (propagator, floor) = (&mut workspace.propagator, Propagator::floor(&start.law, cut));
        let mut pays = Vec::new();
        for Kind { step, count } in &kinds {
            let generator = propagator.generator(&start.law, conditions(step))?;
            let saving = generator.series_cost(step.duration, floor) - Dense::batched_cost(&generator);
            let forming = Dense::cost(&generator, step.duration, floor).0;
            pays.push(generator.is_sound() && (*count as f64 * saving > forming || (forming < 1e6 && saving > 0.0)));
        }
        classified.retain(|(_, steps)| steps.iter().flatten().all(|&kind| pays[usize::from(kind)]));
        if classified.len() < 2 {
            return Ok(None);
        }
        let mut matrices = Vec::new();
        for (kind, Kind { step, .. }) in kinds.iter().enumerate() {
            let is_taken = classified.iter().any(|(_, steps)| steps.contains(&Some(kind as u8)));
            let dense = is_taken.then(|| propagator.dense(&start.law, conditions(step), step.duration, floor));
            matrices.push(dense.transpose()?);
        }
        Ok(Some(Round {
            start,
            cut,
            planned,
            allowed_misfit,
            steps: longest.len(),
            kinds,
            matrices,
            cells: classified,
        }))
    }

    /// Takes the cells of a round through their rows. Thin factors have no certificate, so only the likelihood has
    /// them.
    fn run(
        &self,
        workspace: &mut Workspace,
        round: Round,
        request: Option<&'a Request>,
        memory: usize,
        keep: &mut dyn FnMut(usize, FactoredCell<'a>),
    ) -> Result<SharedSet<'a>> {
        let Round { start, cut, planned, allowed_misfit, steps, kinds, matrices, cells } = round;
        let (propagator, law) = (&mut workspace.propagator, &start.law);
        let (accuracy, mut factored) = (0.1 * self.tolerance / steps as f64, Vec::new());
        for (Kind { step, count }, dense) in kinds.iter().zip(matrices) {
            let generator = propagator.generator(law, conditions(step))?;
            let is_thin = |dense: &&Arc<Dense>| request.is_none() && *count > 8 * dense.members.len();
            let thin = dense
                .as_ref()
                .filter(is_thin)
                .and_then(|dense| LowRank::new(propagator.level, dense, accuracy, &propagator.meter.monitor));
            factored.push(dense.as_ref().map(|dense| FactoredStep::new(&generator, dense, thin)));
        }
        factored.push(Some(FactoredStep::still(law.space.slots())));
        let valid = &propagator.generator(law, conditions(&kinds[0].step))?.grid.valid;
        let everywhere = Distribution { mass: valid.iter().map(|&valid| f64::from(valid)).collect(), ..law.site() };
        let cell = |(index, steps): &(usize, Vec<_>)| {
            let filter =
                request.map(|request| Box::new((start.clone(), Journal::new(Some(request), 0, memory / cells.len()))));
            let misfit = start.misfit.clone().filter(|_| filter.is_none());
            let mut cell = FactoredCell::new(self.schedules[*index], steps, kinds.len() as u8, misfit, filter);
            cell.history = (request.is_none() && memory > 0).then(Vec::new);
            cell
        };
        let mut states: Vec<FactoredCell> = cells.iter().map(cell).collect();
        let (allowed_fringe, allowed_misfit) = (self.tolerance / 2.0, start.misfit.as_ref().map(|_| allowed_misfit));
        let only_warns = planned <= DEEPEST_CUT && request.is_none();
        Lockstep { workspace, kinds: &factored, everywhere, cut, allowed_fringe, allowed_misfit, only_warns }
            .run(law, &mut states)?;
        let mut set = SharedSet { start: start.law, cut: planned, kinds: factored, cells: Vec::new() };
        for ((index, _), mut cell) in cells.into_iter().zip(states).filter(|both| both.1.has_come_through()) {
            let (schedule, kinds) = (cell.schedule, std::mem::take(&mut cell.kinds));
            set.cells.extend(cell.history.take().map(|history| SharedCell { index, schedule, kinds, history }));
            keep(index, cell);
        }
        Ok(set)
    }
}

/// The kind of each step of a cell, unless that takes too many kinds, or some step is more than one fixed matrix.
fn classify<'a>(propagator: &Propagator, schedule: &'a Schedule, kinds: &mut Vec<Kind<'a>>) -> Option<Vec<Option<u8>>> {
    let kind_of = |step: Step<'a>| {
        if step.smooth || propagator.network.intervenes_at(&step) {
            return None;
        }
        if step.duration == 0.0 {
            return Some(None);
        }
        let slack = 2.0 * f64::EPSILON * step.time.abs().max(step.duration);
        let alike = |kind: &Kind| {
            (kind.step.duration - step.duration).abs() <= slack
                && propagator.network.same_inputs(kind.step.held, step.held)
        };
        let at = kinds.iter().position(alike).or((kinds.len() < MAX_KINDS).then_some(kinds.len()))?;
        match kinds.get_mut(at) {
            Some(kind) => kind.count += 1,
            None => kinds.push(Kind { step, count: 1 }),
        }
        Some(Some(at as u8))
    };
    schedule.steps().map(kind_of).collect()
}

/// The initial belief on the set that the network visits over a cell's time, if that set is small enough.
fn plan(workspace: &mut Workspace, longest: &Schedule, cut: f64, certified: bool) -> Result<Option<Belief>> {
    let max_states = workspace.propagator.meter.max_states;
    workspace.propagator.meter.max_states = max_states.min(2 * MAX_SLOTS);
    let planned = explore(workspace, longest, cut, certified);
    workspace.propagator.meter.max_states = max_states;
    planned.map(|start| Some(start).filter(|start| start.law.space.slots() <= MAX_SLOTS))
}

fn explore(workspace: &mut Workspace, longest: &Schedule, cut: f64, certified: bool) -> Result<Belief> {
    let mut start = Belief::start(workspace, &longest.origin, cut, certified)?;
    let (mut law, mut adaptation) =
        (Distribution { mass: start.law.mass.clone(), ..start.law.site() }, start.adaptation.clone());
    adaptation.keeps_all = true;
    // Each state of the initial distribution stays. Any other must carry enough flux at some time.
    let mut peak = Distribution { mass: law.mass.iter().map(|&mass| f64::from(mass > 0.0)).collect(), ..law.site() };
    let network = &workspace.propagator.network;
    let last_change = longest.steps().rposition(|step| !network.same_inputs(step.held, step.inputs)).unwrap_or(0);
    let (mut last_growth, mut needed) = (0, 0);
    for (index, step) in longest.steps().enumerate() {
        let span = (step.duration, step.time);
        workspace.propagator.advance(&mut law, &mut adaptation, conditions(&step), span, cut, &mut |_, _| {})?;
        let generator = workspace.propagator.generator(&law, conditions(&step))?;
        let least = Propagator::floor(&law, cut);
        peak.move_to(Arc::clone(&law.space));
        for (slot, (peak, mass)) in peak.mass.iter_mut().zip(&law.mass).enumerate() {
            *peak = peak.max(f64::from(mass * (1.0 + generator.exit_rate(slot) * step.duration) >= least));
        }
        let now = peak.mass.iter().filter(|&&peak| peak > 0.0).count();
        if std::mem::replace(&mut needed, now) < now {
            last_growth = index;
        }
        let settled = last_growth.max(last_change);
        if index >= settled + 3 + (settled - last_change) / 2 {
            break;
        }
    }
    start.law.move_to(Arc::new(peak.space.retaining(|tile| peak.mass[tile * LANES..][..LANES].contains(&1.0))));
    start.states = start.law.space.slots();
    Ok(start)
}
