//! The passes that prove a tolerance: with the plain bound where a deeper cut is enough, and else with the drift bound.

use std::sync::Arc;

use cme_fsp::engine::{DEEPEST_CUT, bound_of};
use crn_model::engine::Schedule;
use crn_model::{ErrorKind, Result};

use crate::belief::{Belief, Workspace};
use crate::drift::{DriftProblem, DriftTerm, Effort, find};
use crate::journal::Journal;
use crate::verdict::unproven;
use crate::widening::forward_pass;

/// A plain bound that needs no deeper cut than this is cheaper than a drift bound.
const SHALLOW_CUT: f64 = 1e-60;

/// The first cut for a drift bound, over the usual one.
const DRIFT_CUT: f64 = 1e-9;

/// λ over the growth of the plain bound, and the level over the usual one, for each attempt.
const EFFORTS: [(f64, f64); 3] = [(1.5, 1.0), (2.5, 1.4), (5.0, 2.5)];

/// A drift bound with set margins, which is reported whatever it comes to. It serves `cargo xtask bounds`.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct DriftTrial {
    /// λ over the rate at which the plain bound grows.
    pub rate: f64,
    /// The level of the region over the usual one.
    pub level: f64,
    /// A term to drop, which breaks the proof.
    pub omitted: Option<DriftTerm>,
}

type Pass = (Belief, Vec<String>);

pub(crate) struct Prover<'a, 'r> {
    pub workspace: &'a mut Workspace,
    pub schedule: &'a Schedule,
    pub journal: &'a mut Journal<'r>,
    /// The usual cut.
    pub cut: f64,
}

/// The logarithm of the greatest lost mass over the kept mass.
fn worst(pass: &Pass) -> f64 {
    pass.0.certificate.as_ref().map_or(f64::INFINITY, |certificate| certificate.worst)
}

impl Prover<'_, '_> {
    fn tolerance(&self) -> f64 {
        self.workspace.propagator.network.limits.tolerance
    }

    fn pass(&mut self, cut: f64) -> Result<Pass> {
        self.journal.rewind(0);
        forward_pass(self.workspace, self.schedule, cut, self.journal)
    }

    fn proves(&self, pass: &Pass) -> bool {
        bound_of(worst(pass)).is_some_and(|bound| bound <= self.tolerance())
    }

    /// The cut that should bring the bound of a pass at `cut` below the tolerance.
    fn deeper(&self, cut: f64, pass: &Pass) -> f64 {
        (cut.ln() + (1e-4 * self.tolerance()).ln() - worst(pass)).exp().max(DEEPEST_CUT)
    }

    /// The last time up to which the last pass has proved the tolerance.
    fn reach(&self) -> Option<f64> {
        let holds = |bound: Option<f64>| bound.is_some_and(|bound| bound <= self.tolerance());
        self.journal.estimates.iter().take_while(|estimate| holds(estimate.error_bound)).last().map(|last| last.time)
    }

    /// Has the later passes carry a drift bound, or says why they cannot.
    fn plan(&mut self, plain: &Belief, effort: Effort) -> std::result::Result<(), String> {
        let outset =
            plain.certificate.as_ref().map(|certificate| &certificate.outset).ok_or("the pass has no bound")?;
        let problem = DriftProblem::new(&self.workspace.propagator, &self.schedule.origin, outset, &plain.law)?;
        self.workspace.drift = Some(Arc::new(find(problem, self.schedule, plain.log_likelihood, effort)?));
        Ok(())
    }

    pub(crate) fn trial(mut self, DriftTrial { rate, level, omitted }: DriftTrial) -> Result<Pass> {
        let plain = self.pass(self.cut)?.0;
        if let Err(reason) = self.plan(&plain, Effort { rate, level, omitted }) {
            return Err(crn_model::Error::new(ErrorKind::Unsupported, reason));
        }
        self.pass(self.cut)
    }

    /// The pass that proves the tolerance by a drift bound, or the reason why none does.
    fn by_drift(&mut self, plain: &Belief) -> Result<std::result::Result<Pass, String>> {
        let mut cut = (self.cut * DRIFT_CUT).max(DEEPEST_CUT);
        let mut reason = "the drift bound grows too, as it does when the data fit the model badly".to_owned();
        'efforts: for (attempt, (rate, level)) in EFFORTS.into_iter().enumerate() {
            match self.plan(plain, Effort { rate, level, omitted: None }) {
                Err(reason) if attempt == 0 => return Ok(Err(format!("no drift function was found, since {reason}"))),
                Err(_) => break,
                Ok(()) => {}
            }
            for _ in 0..2 {
                let pass = match self.pass(cut) {
                    Ok(pass) if self.proves(&pass) => return Ok(Ok(pass)),
                    Err(error) if error.kind() == ErrorKind::Limit => {
                        reason = format!("for the drift bound {}", error.message());
                        break 'efforts;
                    }
                    outcome => outcome?,
                };
                if let Some(failure) = self.workspace.drift.as_ref().and_then(|plan| plan.failure()) {
                    reason = format!("the drift bound failed, since {failure}");
                    break 'efforts;
                }
                // A bound that has diverged needs more room, and not only a deeper cut.
                let has_diverged = worst(&pass) > 100.0 || cut <= DEEPEST_CUT;
                cut = if has_diverged { (cut * 1e-20).max(DEEPEST_CUT) } else { self.deeper(cut, &pass) };
                if has_diverged {
                    break;
                }
            }
        }
        Ok(Err(reason))
    }

    pub(crate) fn prove(mut self) -> Result<Pass> {
        let (mut cut, mut pass, mut no_drift) = (self.cut, self.pass(self.cut)?, None);
        while !self.proves(&pass) {
            let (bound, reach, deeper) = (bound_of(worst(&pass)), self.reach(), self.deeper(cut, &pass));
            if no_drift.is_none() && deeper < SHALLOW_CUT {
                let spent = self.workspace.propagator.meter.spent;
                match self.by_drift(&pass.0)? {
                    Ok(pass) => return Ok(pass),
                    Err(reason) => no_drift = Some(reason),
                }
                (self.workspace.drift, self.workspace.propagator.meter.spent) = (None, spent);
            }
            let limit = if bound.is_none() || cut <= DEEPEST_CUT {
                None
            } else {
                match self.pass(deeper) {
                    Err(error) if error.kind() == ErrorKind::Limit => Some(error),
                    outcome => {
                        (cut, pass) = (deeper, outcome?);
                        continue;
                    }
                }
            };
            let error = unproven(&self.workspace.propagator.network, bound, reach, limit.as_ref(), no_drift.as_deref());
            return Err(error.in_cell(&self.schedule.origin.cell));
        }
        Ok(pass)
    }
}
