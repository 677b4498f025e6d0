//! Judges the truncation given all the data so far, and redoes rows on a wider one when it falls short.
//!
//! A small loss before an update is not a small error after it: one datum far in the tail multiplies what was cut off,
//! and so do many mild ones in a row. So the distribution carries its fringe, the mass that a narrower truncation would
//! have lost, through every update. When the fringe passes the tolerance, the filter goes back and cuts deeper.

use std::sync::Arc;

use cme_fsp::engine::DEEPEST_CUT;
use crn_model::engine::{Origin, Schedule, Step};
use crn_model::{Error, ErrorKind, Result};

use crate::belief::{Belief, Workspace};
use crate::journal::Journal;
use crate::modes::ModeSearch;

const CHECKPOINT_SPACING: usize = 16;

/// How many steps a first attempt goes back.
const FIRST_REACH: usize = 48;

/// A deeper cut stays in force for this many steps after the one that called for it.
const DEEP_CUT_STEPS: usize = 128;

/// The search for a state that could explain a row may cost this much work, beyond ten times the work so far.
const SEARCH_WORK: f64 = 2e9;

/// Where no truncation meets the tolerance, a fringe up to this is reported with a warning, and a greater one refused.
const TOLERABLE_FRINGE: f64 = 1e-4;

/// The share of the mass that one step may lose. The fringe is some hundred times that, and adds up over the steps.
pub(crate) fn usual_cut(tolerance: f64, steps: f64) -> f64 {
    (1e-4 * tolerance / steps.max(1.0)).max(DEEPEST_CUT)
}

/// One cell's forward pass, with its warnings.
pub(crate) fn forward_pass(
    workspace: &mut Workspace,
    schedule: &Schedule,
    cut: f64,
    journal: &mut Journal,
) -> Result<(Belief, Vec<String>)> {
    Widening::new(workspace, cut, schedule.len()).finish(workspace, schedule, journal)
}

/// A pass with a given cut for each step, and with no fringe. It fails unless the certificate meets the tolerance.
pub(crate) fn proven_pass(
    workspace: &mut Workspace,
    schedule: &Schedule,
    cuts: Vec<f64>,
    journal: &mut Journal,
) -> Result<(Belief, Vec<String>)> {
    Widening { proven_cuts: Some(cuts), ..Widening::new(workspace, 1.0, schedule.len()) }
        .finish(workspace, schedule, journal)
}

/// A step that has failed and is being redone.
#[derive(Clone)]
struct Retry {
    step: usize,
    attempts: u32,
    reach: usize,
    /// The error of a row that no state has explained so far.
    impossible: Option<Error>,
    work_limit: f64,
}

/// A forward pass that can go back.
#[derive(Clone)]
pub(crate) struct Widening {
    /// `None` before the start.
    pub belief: Option<Belief>,
    pub next: usize,
    /// The first step that can still be redone.
    pub oldest: usize,
    pub warnings: Vec<String>,
    /// The time of that step's start.
    earliest: f64,
    allowed_fringe: f64,
    modes: ModeSearch,
    deep_cut: f64,
    deep_until: usize,
    /// Each with the number of steps that it has taken.
    checkpoints: Vec<(usize, Arc<Belief>)>,
    retry: Option<Retry>,
    /// The cut of each step, if the certificate judges the pass.
    proven_cuts: Option<Vec<f64>>,
}

impl Widening {
    /// A pass over about so many steps.
    pub(crate) fn new(workspace: &Workspace, cut: f64, steps: usize) -> Self {
        let (cut, tolerance) = (cut.max(DEEPEST_CUT), workspace.propagator.network.limits.tolerance);
        Self {
            belief: None,
            next: 0,
            oldest: 0,
            warnings: Vec::new(),
            allowed_fringe: tolerance / 2.0,
            earliest: f64::NEG_INFINITY,
            modes: ModeSearch::new(workspace, cut, steps),
            deep_cut: cut,
            deep_until: 0,
            checkpoints: Vec::new(),
            retry: None,
            proven_cuts: None,
        }
    }

    fn finish(
        mut self,
        workspace: &mut Workspace,
        schedule: &Schedule,
        journal: &mut Journal,
    ) -> Result<(Belief, Vec<String>)> {
        let before = workspace.propagator.meter.spent;
        let outcome = self.run(workspace, &schedule.origin, |index| schedule.step(index), schedule.len(), journal);
        let updates = workspace.propagator.meter.spent - before;
        workspace.tally.update(|work| (work.passes, work.updates) = (work.passes + 1, work.updates + updates));
        outcome?;
        Ok((self.belief.ok_or_else(|| Error::new(ErrorKind::Numerical, "the filter did not start"))?, self.warnings))
    }

    fn cut(&self) -> f64 {
        if let Some(&cut) = self.proven_cuts.as_ref().and_then(|cuts| cuts.get(self.next)) {
            return cut;
        }
        if self.next < self.deep_until { self.deep_cut.min(self.modes.cut) } else { self.modes.cut }
    }

    /// Takes the steps before `end`.
    pub(crate) fn run<'a>(
        &mut self,
        workspace: &mut Workspace,
        origin: &Origin,
        steps: impl Fn(usize) -> Step<'a>,
        end: usize,
        journal: &mut Journal,
    ) -> Result<()> {
        while self.belief.is_none() || self.next < end {
            let step = (self.next < end).then(|| steps(self.next));
            let locate = |error| match &step {
                Some(step) => step.locate(error),
                None => origin.locate(error),
            };
            let outcome = self.take(workspace, origin, step.as_ref(), journal);
            if self.oldest > 0 {
                let oldest = steps(self.oldest);
                self.earliest = oldest.time - oldest.duration;
            }
            if self.stands(workspace, outcome, step.as_ref()).map_err(locate)? {
                self.go_on();
            } else {
                journal.rewind(self.next);
            }
        }
        Ok(())
    }

    /// Takes the next step, and returns the fringe after it.
    fn take(
        &mut self,
        workspace: &mut Workspace,
        origin: &Origin,
        step: Option<&Step>,
        journal: &mut Journal,
    ) -> Result<f64> {
        let (cut, by_proof) = (self.cut(), self.proven_cuts.is_some());
        let belief = match &mut self.belief {
            Some(belief) => belief,
            empty => empty.insert(Belief::start(workspace, origin, cut, by_proof || journal.reports())?),
        };
        if let Some(step) = step {
            if by_proof {
                belief.law.fringe.clear()
            } else {
                self.modes.prepare(workspace, belief, step)
            }
            journal.record(step, cut, |outputs| belief.step(workspace, step, cut, outputs))?;
        }
        Ok(belief.fringe)
    }

    fn go_on(&mut self) {
        self.next += 1;
        if let Some(belief) = self.belief.as_ref().filter(|_| self.next.is_multiple_of(CHECKPOINT_SPACING)) {
            self.checkpoints.push((self.next, Arc::new(belief.clone())));
            // Older checkpoints lie further apart, so their number grows with the logarithm of the record.
            let (now, oldest) = (self.next, self.oldest);
            self.checkpoints.retain(|&(at, _)| {
                at == oldest || at.is_multiple_of((now - at).next_power_of_two() / 2 + usize::from(at == now))
            });
        }
    }

    /// Gives up the power to redo more than about `steps` steps.
    pub(crate) fn forget(&mut self, steps: usize) {
        if let Some(first) = self.checkpoints.iter().rposition(|checkpoint| checkpoint.0 + steps <= self.next) {
            self.checkpoints.drain(..first);
            self.oldest = self.checkpoints[0].0;
        }
    }

    /// Whether the step stands. If not, the pass has gone back to try again.
    fn stands(&mut self, workspace: &mut Workspace, outcome: Result<f64>, step: Option<&Step>) -> Result<bool> {
        if self.proven_cuts.is_some() {
            let worst =
                outcome.map(|_| self.belief.as_ref().and_then(|belief| Some(belief.certificate.as_ref()?.worst)))?;
            let holds = worst.is_some_and(|worst| worst <= workspace.propagator.network.limits.tolerance.ln());
            return if holds {
                Ok(true)
            } else {
                Err(Error::new(ErrorKind::Numerical, "the proof misses the tolerance"))
            };
        }
        let starts_again = match self.review(workspace, outcome) {
            Ok(false) => return Ok(false),
            // The steps before a retry's own are judged once it has come through.
            Ok(true) if self.retry.as_ref().is_some_and(|retry| retry.step > self.next) => false,
            Ok(true) => {
                self.end_retry(workspace);
                let (Some(belief), Some(step)) = (&self.belief, step) else { return Ok(true) };
                self.modes.deepens(workspace, belief, (step, self.next + 1), self.earliest, &mut self.warnings)?
            }
            Err(error) if self.modes.retreats(&error, &mut workspace.propagator.meter, &mut self.warnings) => true,
            Err(error) => return Err(error),
        };
        if starts_again {
            self.retry = None;
            self.go_back(self.oldest);
        }
        Ok(!starts_again)
    }

    fn end_retry(&mut self, workspace: &mut Workspace) {
        if let Some(retry) = self.retry.take() {
            workspace.propagator.meter.max_work = retry.work_limit;
        }
    }

    /// Returns to the last checkpoint at or before a step.
    fn go_back(&mut self, target: usize) {
        self.checkpoints.retain(|checkpoint| checkpoint.0 <= target);
        (self.next, self.belief) =
            self.checkpoints.last().map_or((0, None), |(at, belief)| (*at, Some(Belief::clone(belief))));
    }

    /// The same, by the fringe alone.
    fn review(&mut self, workspace: &mut Workspace, outcome: Result<f64>) -> Result<bool> {
        let (meter, cut) = (&mut workspace.propagator.meter, self.cut());
        let (fringe, impossible) = match outcome {
            Ok(fringe) if fringe <= self.allowed_fringe => return Ok(true),
            Ok(fringe) => (fringe, None),
            Err(error) if error.is_zero_likelihood() && self.belief.as_ref().is_some_and(|belief| belief.is_whole) => {
                return Err(error);
            }
            Err(error) if error.is_zero_likelihood() => (1.0, Some(error)),
            Err(error) => return Err(self.explain_limit(error)),
        };
        let fresh =
            Retry { step: self.next, attempts: 0, reach: FIRST_REACH, impossible: None, work_limit: meter.max_work };
        let retry = self.retry.get_or_insert(fresh);
        meter.max_work = match (&impossible, &retry.impossible) {
            (Some(_), None) => retry.work_limit.min(SEARCH_WORK + 11.0 * meter.spent),
            (Some(_), Some(_)) => meter.max_work,
            (None, _) => retry.work_limit,
        };
        retry.impossible = impossible
            .map(|error| if self.belief.is_some() || cut > DEEPEST_CUT { improbable(&error, cut) } else { error });
        let reaches_oldest = self.next <= self.oldest + retry.reach && (retry.attempts > 0 || cut <= DEEPEST_CUT);
        // Past the rows that are kept, a fringe that two deeper cuts have not cleared is one that was inherited.
        let inherited = self.oldest > 0 && fringe < TOLERABLE_FRINGE && retry.attempts >= 5;
        let fixed = !workspace.propagator.network.limits.walls.is_empty();
        if fixed || (reaches_oldest && (cut <= DEEPEST_CUT || inherited)) {
            return self.give_up(fringe);
        }
        if !reaches_oldest && (retry.attempts % 2 == 1 || cut <= DEEPEST_CUT) {
            retry.reach *= 16;
        } else {
            let wanted = if fringe < 0.1 { cut * 1e-3 * self.allowed_fringe / fringe } else { cut * cut };
            self.deep_cut = wanted.min(if cut < self.modes.cut { cut.powf(1.25) } else { cut }).max(DEEPEST_CUT);
        }
        retry.attempts += 1;
        self.deep_until = retry.step + DEEP_CUT_STEPS;
        let target = self.next.saturating_sub(retry.reach).max(self.oldest);
        self.go_back(target);
        Ok(false)
    }

    /// No truncation within reach does better.
    fn give_up(&mut self, fringe: f64) -> Result<bool> {
        if let Some(error) = self.retry.as_mut().and_then(|retry| retry.impossible.take()) {
            return Err(error);
        }
        let (cause, help) = if self.oldest > 0 {
            (
                "the rows that are kept for replay are too few to widen the truncation enough",
                "filter the whole table at once",
            )
        } else {
            (
                "the data lie too far in the tail of the model for any truncation",
                "look for an outlier, a wrong unit or a wrong rate",
            )
        };
        if fringe > TOLERABLE_FRINGE {
            return Err(Error::new(ErrorKind::Numerical, cause).with_help(help));
        }
        let warning = format!("`leak` misses the tolerance: {cause}");
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
        self.allowed_fringe = (10.0 * fringe).min(TOLERABLE_FRINGE);
        Ok(true)
    }

    /// The error to give when a limit is met during a redo.
    fn explain_limit(&mut self, error: Error) -> Error {
        match self.retry.take().filter(|_| error.kind() == ErrorKind::Limit) {
            Some(Retry { impossible: Some(impossible), .. }) => impossible,
            Some(_) => {
                let help = format!(
                    "the data lie far in the tail of the model, so check the rates; {}",
                    error.help().unwrap_or("")
                );
                error.with_help(help)
            }
            None => error,
        }
    }
}

/// On a truncated set, impossible means no more than less probable than the cut.
fn improbable(error: &Error, cut: f64) -> Error {
    let help = format!("{} (the search went down to a probability of about {cut:.0e})", error.help().unwrap_or(""));
    error.clone().with_help(help)
}
