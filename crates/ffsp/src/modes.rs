//! The search for modes that the truncation never reached.
//!
//! Two nested truncations agree whenever both miss the same mode behind a valley, so the fringe cannot show one. The
//! data can: lost mass gains on the kept mass only while the kept states predict the rows badly. Where a model can have
//! such a mode, the pass runs the tests of [`Misfit`], and starts again with a deeper cut whenever they pass what its
//! cut allows.

use cme_fsp::engine::{DEEPEST_CUT, Lattice, Meter, is_affine};
use crn_model::engine::{Family, Step};
use crn_model::{Error, ErrorKind, Reaction, Result};

use crate::belief::{Belief, Workspace};
use crate::jump::conditions;
use crate::misfit::Misfit;

/// The logarithm of what lost mass gains is taken to be at most this many times that of the best test.
const INEFFICIENCY: f64 = 2.5;

/// The first test is this much, as a logarithm, stricter than the usual cut. Chance then fails one record in a hundred.
const MARGIN: f64 = 4.0;

/// Reactions that are together less likely than this over a record may be cut off before they show.
const RARE: f64 = 1e-6;

/// The search may cost so much work, beyond so many times that of the plain pass: for estimates, and for a likelihood.
const BUDGETS: [(f64, f64); 2] = [(1e10, 30.0), (2e8, 10.0)];

pub(crate) const TOO_DEEP: &str = "the data fit the model so badly that they may call for a mode behind a valley deeper than 1e-280, \
                        which `leak` would not show; check the rates and the noise";
const TOO_COSTLY: &str = "the data fit the model badly, and the search for a mode beyond the truncation had to stop, so \
                          `leak` may be too low; check the rates and the noise, or use --certify";
const TOO_LATE: &str = "the data have fitted the model badly for more rows than are kept for replay, so a mode beyond the \
                        truncation may be missed; filter the whole table at once";

/// The level of [`Misfit::passes`] up to which a pass at `cut` stands, when `usual` is the cut for data that fit.
pub(crate) fn allowed_misfit(tolerance: f64, usual: f64, cut: f64) -> f64 {
    let inefficiency = if cut > DEEPEST_CUT { INEFFICIENCY } else { 1.0 };
    (tolerance / usual).ln() - MARGIN + (usual / cut).ln() / inefficiency
}

/// Whether a valley can part the likely histories from others, under some inputs and over a time of `horizon`.
///
/// With affine propensities the cost of a large deviation is convex in the path, so data that pull far also pull at the
/// edge of the set, where the fringe shows it. That fails for a noise with heavy tails, for a rare reaction, and, on a
/// set that `shrinks`, for states that cannot be entered again once they are dropped.
pub(crate) fn may_hide_modes(
    workspace: &Workspace,
    lattice: &Lattice,
    inputs: &[f64],
    horizon: f64,
    shrinks: bool,
) -> bool {
    let (model, parameters) = (&workspace.propagator.network.model, &workspace.propagator.parameters);
    let species = model.species().len();
    let varies = |i: usize| i >= species || lattice.varies(i);
    let is_convex = model.reactions().iter().all(|reaction| is_affine(reaction.propensity(), &varies))
        && model.observations().iter().enumerate().all(|(k, observation)| {
            observation.noise().family != Family::Student && is_affine(&workspace.updater.sensors.law(k)[0], &varies)
        });
    // A burst or an intervention can leap a valley, and a 0 can be a dropout.
    let mut recordings = model.observations().iter().filter_map(|observation| observation.noise().recording.as_ref());
    let drops_out = recordings.any(|recording| recording.dropout.as_number() != Some(0.0));
    if !is_convex || drops_out || !model.interventions().is_empty() || !workspace.propagator.network.is_all_regular {
        return true;
    }
    let (ones, mut chance) = (vec![1.0; species], 1.0);
    // Whether a molecule of one species can become one of another. The last entry stands for nothing at all.
    let mut leads = vec![vec![false; species + 1]; species + 1];
    let side = |reaction: &Reaction, sign: i64| {
        let changed = reaction.change().iter().filter(|change| change.1.signum() == sign && varies(change.0));
        let side: Vec<usize> = changed.map(|change| change.0).collect();
        if side.is_empty() { vec![species] } else { side }
    };
    let rates = model.reactions().iter().map(|one| (one, one.propensity().evaluate(&ones, parameters, inputs)));
    let (active, mut exits): (Vec<_>, _) = (rates.filter(|one| one.1 > 0.0).collect(), vec![0.0; species + 1]);
    active.iter().for_each(|&(reaction, rate)| side(reaction, -1).into_iter().for_each(|from| exits[from] += rate));
    for (reaction, rate) in active {
        let (used, made) = (side(reaction, -1), side(reaction, 1));
        // A molecule waits for this reaction only until another one takes it.
        let rivals =
            used.iter().filter(|&&from| from < species).fold(0.0, |most, &from| f64::max(most, exits[from] - rate));
        chance *= if made == [species] { 1.0 } else { (rate * horizon.min(rivals.recip())).min(1.0) };
        used.into_iter().for_each(|from| made.iter().for_each(|&to| leads[from][to] = true));
    }
    if chance < RARE || !shrinks {
        return chance < RARE;
    }
    for via in 0..=species {
        let onward = leads[via].clone();
        for row in leads.iter_mut().filter(|row| row[via]) {
            row.iter_mut().zip(&onward).for_each(|(leads, onward)| *leads |= onward);
        }
    }
    let returns = |i: usize| leads[i][i] && (0..=species).all(|to| !leads[i][to] || leads[to][i]);
    (0..species).any(|i| varies(i) && !leads[species][i] && !returns(i))
}

/// What to go back to if a deeper pass fails.
#[derive(Clone, Copy)]
struct Fallback {
    cut: f64,
    spent: f64,
    max_work: f64,
    budget: f64,
}

/// The state of the search in one forward pass.
#[derive(Clone)]
pub(crate) struct ModeSearch {
    /// The cut of every step, unless the fringe asks for a deeper one.
    pub cut: f64,
    usual_cut: f64,
    steps: usize,
    /// The last inputs under which the model was found to have no valley.
    cleared: Option<Vec<f64>>,
    tests: bool,
    fallback: Option<Fallback>,
    is_over: bool,
}

impl ModeSearch {
    /// For a record of about so many steps. A pass that proves its bound, or that may not widen, needs no search.
    pub(crate) fn new(workspace: &Workspace, cut: f64, steps: usize) -> Self {
        let is_over = workspace.propagator.proves || !workspace.propagator.network.limits.walls.is_empty();
        Self { cut, usual_cut: cut, steps, cleared: None, tests: false, fallback: None, is_over }
    }

    /// Starts the belief's tests before a step, if the model calls for them.
    pub(crate) fn prepare(&mut self, workspace: &Workspace, belief: &mut Belief, step: &Step) {
        let network = &workspace.propagator.network;
        if self.is_over || belief.misfit.is_some() {
            return;
        }
        let is_cleared = self.cleared.as_ref().is_some_and(|held| network.same_inputs(held, step.held));
        if !self.tests && !is_cleared && (step.duration > 0.0 || !step.measurements.is_empty()) {
            let horizon = if step.duration > 0.0 { step.duration * self.steps as f64 } else { f64::INFINITY };
            self.tests = step.smooth || may_hide_modes(workspace, belief.law.space.lattice(), step.held, horizon, true);
            self.cleared = (step.duration > 0.0).then(|| step.held.to_vec());
        }
        belief.misfit = self.tests.then(|| Misfit::new(&network.model, step.time - step.duration));
    }

    /// Whether the pass must start again from the time `earliest`, at a deeper [`ModeSearch::cut`]. It has taken
    /// `taken` steps, of which `step` was the last.
    pub(crate) fn deepens(
        &mut self,
        workspace: &mut Workspace,
        belief: &Belief,
        (step, taken): (&Step, usize),
        earliest: f64,
        warnings: &mut Vec<String>,
    ) -> Result<bool> {
        let Some(misfit) = belief.misfit.as_ref().filter(|_| !self.is_over) else { return Ok(false) };
        let propagator = &mut workspace.propagator;
        let tolerance = propagator.network.limits.tolerance;
        let Some(since) = misfit.passes(allowed_misfit(tolerance, self.usual_cut, self.cut)) else { return Ok(false) };
        if belief.certificate.as_ref().and_then(|proof| proof.bound()).is_some_and(|bound| bound <= tolerance) {
            return Ok(false);
        }
        if self.cut <= DEEPEST_CUT {
            let has_shrunk = belief.law.space.slots() < belief.states;
            if has_shrunk || propagator.generator(&belief.law, conditions(step))?.exits().next().is_some() {
                warnings.push(TOO_DEEP.into());
                self.is_over = true;
            }
            return Ok(false);
        }
        if since < earliest && !warnings.iter().any(|known| known == TOO_LATE) {
            warnings.push(TOO_LATE.into());
        }
        let (meter, (base, times)) = (&mut propagator.meter, BUDGETS[usize::from(belief.certificate.is_none())]);
        let budget = base + times * meter.spent * (self.steps as f64 / taken as f64).max(1.0);
        let first = Fallback { cut: self.cut, spent: meter.spent, max_work: meter.max_work, budget };
        let fallback = self.fallback.insert(Fallback { cut: self.cut, ..self.fallback.unwrap_or(first) });
        meter.max_work = fallback.max_work.min(fallback.budget);
        self.cut = self.cut.min(1e-10).powi(2).max(DEEPEST_CUT);
        Ok(true)
    }

    /// Whether an error ends the search, and not the run. The pass must then start again at the cut from before.
    pub(crate) fn retreats(&mut self, error: &Error, meter: &mut Meter, warnings: &mut Vec<String>) -> bool {
        let is_own = |fallback: &mut Fallback| match error.kind() {
            ErrorKind::Cancelled => false,
            ErrorKind::Limit => fallback.budget < fallback.max_work,
            _ => !error.is_zero_likelihood(),
        };
        let Some(fallback) = self.fallback.take_if(is_own) else { return false };
        (self.cut, meter.spent, meter.max_work, self.is_over) = (fallback.cut, fallback.spent, fallback.max_work, true);
        warnings.push(TOO_COSTLY.into());
        true
    }
}
