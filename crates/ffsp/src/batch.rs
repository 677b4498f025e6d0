//! Many cells on one set of states, so that a step is one matrix product over all of them.
//!
//! The set is planned by running the network with no data. A cell whose data pull it further than that fails the same
//! test of its fringe as a lone cell would, and is left for a wider round or for a pass of its own.

use std::sync::Arc;

use cme_fsp::engine::{DEEPEST_CUT, Dense, Distribution, FRINGE, Flow, LANES, LowRank, Propagator, Scheme, rescale};
use crn_model::engine::{Schedule, Step};
use crn_model::{ErrorKind, Request, Result};

use crate::batch_likelihood::{BatchLikelihood, FactoredCell};
use crate::belief::{Belief, Outputs, Stage, Workspace};
use crate::factored_step::FactoredStep;
use crate::journal::Journal;
use crate::jump::conditions;
use crate::misfit::Misfit;
use crate::modes::{allowed_misfit, may_hide_modes};

/// A plan is dropped when its set passes this many slots, or when the cells have more kinds of step than this.
const MAX_SLOTS: usize = 4000;
const MAX_KINDS: usize = 64;

/// For each round, the powers of the usual cut that a step may lose and that the set is planned for. The set reaches
/// deeper, since a posterior strays further than the prior does.
const ROUNDS: [(f64, f64); 4] = [(1.0, 1.2), (2.0, 4.0), (5.0, 10.0), (10.0, 40.0)];

/// The limit on work is for one cell. A batch may use that of so many, which still lets a hopeless one fail soon.
const POOLED_CELLS: usize = 4;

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
    /// What one step may lose.
    cut: f64,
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

struct Cell<'a> {
    index: usize,
    kinds: Vec<Option<u8>>,
    belief: Belief,
    journal: Journal<'a>,
}

impl<'a> Batch<'a> {
    /// Filters the cells for which that pays. `memory` is for the frames of all cells together.
    pub(crate) fn filter(
        &self,
        workspace: &mut Workspace,
        request: &'a Request,
        memory: usize,
    ) -> Result<Vec<Option<Finished<'a>>>> {
        self.in_rounds(workspace, self.cut, true, |workspace, round, finished| {
            self.filter_round(workspace, round, request, memory, finished)
        })
    }

    /// The log-likelihoods of the cells for which that pays.
    pub(crate) fn log_likelihoods(&self, workspace: &mut Workspace) -> Result<Vec<Option<f64>>> {
        // The bare likelihood adds far less to its fringe at each step.
        self.in_rounds(workspace, 10.0 * self.cut, false, |workspace, round, values| {
            self.likelihood_round(workspace, round, values)
        })
    }

    /// Hands ever wider rounds to `take`, which fills in the result of each cell that comes through.
    fn in_rounds<T>(
        &self,
        workspace: &mut Workspace,
        cut: f64,
        certified: bool,
        take: impl Fn(&mut Workspace, Round<'a>, &mut [Option<T>]) -> Result<()>,
    ) -> Result<Vec<Option<T>>> {
        let mut results: Vec<Option<T>> = self.schedules.iter().map(|_| None).collect();
        workspace.propagator.meter.max_work =
            workspace.propagator.network.limits.max_work * self.schedules.len().min(POOLED_CELLS) as f64;
        let depth = |power: f64| cut.min(1e-8).powf(power).max(DEEPEST_CUT);
        for (lost, planned) in ROUNDS {
            let waiting: Vec<usize> = (0..results.len()).filter(|&index| results[index].is_none()).collect();
            let round = self.round(workspace, &waiting, (depth(lost), depth(planned)), certified);
            match round.and_then(|round| round.map(|round| take(workspace, round, &mut results)).transpose()) {
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                // Any other error will come up again, with its cell, in that cell's own pass.
                Ok(None) | Err(_) => break,
                Ok(Some(())) => {}
            }
        }
        Ok(results)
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
        // At the deepest cut a cell's own pass could only warn, which a likelihood cannot.
        let is_final = planned <= DEEPEST_CUT && !certified;
        let allowed_misfit = if is_final { f64::INFINITY } else { allowed_misfit(self.tolerance, self.cut, planned) };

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
        Ok(Some(Round { start, cut, allowed_misfit, steps: longest.len(), kinds, matrices, cells: classified }))
    }

    /// Takes the cells through their rows for the likelihood alone. Thin factors have no certificate, so only this has
    /// them.
    fn likelihood_round(&self, workspace: &mut Workspace, round: Round, values: &mut [Option<f64>]) -> Result<()> {
        let Round { start: Belief { law, misfit, .. }, cut, allowed_misfit, steps, kinds, matrices, cells } = round;
        let propagator = &mut workspace.propagator;
        let (accuracy, mut factored) = (0.1 * self.tolerance / steps as f64, Vec::new());
        for (Kind { step, count }, dense) in kinds.iter().zip(matrices) {
            let generator = propagator.generator(&law, conditions(step))?;
            factored.push(dense.map(|dense| {
                let thin = (*count > 8 * dense.members.len())
                    .then(|| LowRank::new(propagator.level, &dense, accuracy, &propagator.meter.monitor));
                FactoredStep::new(&generator, &dense, thin.flatten().as_ref())
            }));
        }
        factored.push(Some(FactoredStep::still(law.space.slots())));
        let valid = &propagator.generator(&law, conditions(&kinds[0].step))?.grid.valid;
        let everywhere = Distribution { mass: valid.iter().map(|&valid| f64::from(valid)).collect(), ..law.site() };
        let cell = |(index, steps): &(usize, Vec<_>)| {
            FactoredCell::new(self.schedules[*index], steps, kinds.len() as u8, misfit.clone())
        };
        let mut states: Vec<FactoredCell> = cells.iter().map(cell).collect();
        BatchLikelihood {
            workspace,
            kinds: &factored,
            everywhere,
            cut,
            allowed_fringe: self.tolerance / 2.0,
            allowed_misfit: misfit.as_ref().map(|_| allowed_misfit),
        }
        .run(&law, &mut states)?;
        cells.iter().zip(states).for_each(|((index, _), cell)| values[*index] = cell.log_likelihood);
        Ok(())
    }

    /// Takes all cells through their first steps, then their second steps, and so on.
    fn filter_round(
        &self,
        workspace: &mut Workspace,
        round: Round,
        request: &'a Request,
        memory: usize,
        finished: &mut [Option<Finished<'a>>],
    ) -> Result<()> {
        let Round { start, cut, allowed_misfit, matrices, cells, .. } = round;
        let memory = memory / cells.len();
        let cell = |(index, kinds)| Cell {
            index,
            kinds,
            belief: start.clone(),
            journal: Journal::new(Some(request), 0, memory),
        };
        let mut cells: Vec<Cell> = cells.into_iter().map(cell).collect();
        let (mut packed, mut products) = <([Vec<f64>; 2], [Vec<f64>; 2])>::default();
        for at in 0.. {
            for cell in cells.extract_if(.., |cell| cell.kinds.len() == at) {
                // Frames that did not fit would be replayed on the sets of a lone pass, which this cell never had.
                let whole = cell.journal.frames.is_some() || (!request.smooth && request.paths == 0);
                finished[cell.index] = whole.then_some((cell.belief, cell.journal));
            }
            if cells.is_empty() {
                break;
            }
            let mut stands = vec![true; cells.len()];
            let kinds = matrices.iter().enumerate().map(|(kind, dense)| (Some(kind as u8), dense.as_deref()));
            for (kind, dense) in kinds.chain([(None, None)]) {
                let members: Vec<usize> = (0..cells.len()).filter(|&member| cells[member].kinds[at] == kind).collect();
                let n = dense.map_or(0, |dense| dense.members.len());
                if let Some(dense) = dense.filter(|_| !members.is_empty()) {
                    packed.iter_mut().for_each(|packed| packed.resize(n * members.len(), 0.0));
                    for (column, &member) in members.iter().enumerate() {
                        dense.pack(&cells[member].belief.law.mass, &mut packed[0][n * column..][..n]);
                        dense.pack(&cells[member].belief.law.fringe, &mut packed[1][n * column..][..n]);
                    }
                    workspace.propagator.meter.monitor.advance(0)?;
                    packed
                        .iter()
                        .zip(&mut products)
                        .for_each(|(packed, products)| dense.multiply(false, packed, products));
                }
                for (column, &member) in members.iter().enumerate() {
                    let Cell { index, belief, journal, .. } = &mut cells[member];
                    let (step, columns) = (self.schedules[*index].step(at), n * column..n * (column + 1));
                    let mut lost = 0.0;
                    // The monitor hears of a cell's rows only once the cell has come through.
                    journal.counted = usize::MAX;
                    let outcome = journal.record(&step, cut, |outputs| {
                        if let Some(dense) = dense {
                            lost = dense.loss(&packed[0][columns.clone()]);
                            let own = products.each_ref().map(|products| &products[columns.clone()]);
                            adopt(&workspace.propagator, belief, dense, own, lost, outputs);
                        }
                        belief.correct(workspace, &step, outputs)
                    });
                    let fits = belief.misfit.as_ref().is_none_or(|misfit| misfit.passes(allowed_misfit).is_none());
                    stands[member] = outcome.is_ok() && fits && lost <= cut && belief.fringe <= self.tolerance / 2.0;
                }
            }
            let mut stands = stands.into_iter();
            cells.retain(|_| stands.next().unwrap_or(false));
        }
        Ok(())
    }
}

/// Gives a belief its product with the dense propagator, in place of a flow of its own.
fn adopt(
    propagator: &Propagator,
    belief: &mut Belief,
    dense: &Dense,
    [mass, fringe]: [&[f64]; 2],
    lost: f64,
    outputs: &mut Outputs,
) {
    let (before, law) = (outputs.copy(&belief.law), &mut belief.law);

    dense.unpack(mass, &mut law.mass);
    dense.unpack(fringe, &mut law.fringe);
    // Nothing is watched, so all but the lost mass is kept. The update that follows normalises the distribution exactly.
    let totals = rescale(propagator.level, &mut law.mass, &mut law.fringe, 1.0, FRINGE * dense.floor);
    belief.fringe = totals.fringe;
    if belief.certificate.is_some() || before.is_some() {
        let (setting, scheme) = (Arc::clone(&dense.setting), Scheme::Dense { floor: dense.floor });
        let flow = Flow {
            setting,
            duration: dense.duration,
            scheme,
            log_kept: (-lost).ln_1p(),
            log_lost: (lost + totals.flushed).ln(),
            fringe: totals.fringe,
        };
        belief.certificate.iter_mut().for_each(|certificate| certificate.flow(&flow, law, &[]));
        outputs.push(before.map(|before| Stage::Flow(flow, before)));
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
