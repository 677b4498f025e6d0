//! The filter, one step at a time, in memory that does not grow with the record.

use std::collections::VecDeque;
use std::sync::Arc;

use cme_fsp::engine::DEEPEST_CUT;
use crn_model::engine::{Origin, Schedule, Step, Stepper};
use crn_model::{Diagnostics, Estimate, Request, Result};

use crate::belief::{Belief, Workspace};
use crate::journal::Journal;
use crate::verdict::{diagnostics, unproven};
use crate::widening::{Widening, usual_cut};

/// At least this many steps can be redone on a wider truncation.
const REPLAY_STEPS: usize = 256;

/// The cut is chosen as for a record of this many steps. Longer ones rely on the filter forgetting its errors.
const HORIZON: usize = 1000;

#[derive(Clone)]
pub(crate) struct OnlineStepper {
    workspace: Workspace,
    request: Request,
    origin: Origin,
    widening: Widening,
    /// The steps from `widening.oldest` on, in runs so that a copy of the filter is cheap.
    steps: VecDeque<Arc<Schedule>>,
    first: usize,
}

/// The steps in a run.
const RUN: usize = 16;

impl OnlineStepper {
    pub(crate) fn new(workspace: Workspace, request: &Request) -> Self {
        let limits = &workspace.propagator.network.limits;
        // A certificate cannot be repaired once its rows are gone, so it starts as deep as it can.
        let deepest = workspace.propagator.proves || !limits.walls.is_empty();
        let cut = if deepest { DEEPEST_CUT } else { usual_cut(limits.tolerance, HORIZON as f64) };
        let (widening, request) =
            (Widening::new(&workspace, cut, HORIZON), request.clone().smooth(false).paths(0).firings(false));
        Self { workspace, request, origin: Origin::default(), widening, steps: VecDeque::new(), first: 0 }
    }
}

/// Takes out of the fringe the multiple of the distribution that it holds, which moves no estimate.
fn forget_uniform_fringe(belief: &mut Belief) {
    let law = &mut belief.law;
    let shares = law.fringe.iter().zip(&law.mass).filter(|(_, mass)| **mass > 0.0).map(|(fringe, mass)| fringe / mass);
    let least = shares.fold(1.0, f64::min);
    if least < 0.5 {
        law.fringe
            .iter_mut()
            .zip(&law.mass)
            .for_each(|(fringe, mass)| *fringe = ((*fringe - least * mass) / (1.0 - least)).max(0.0));
    }
}

impl Stepper for OnlineStepper {
    fn start(&mut self, origin: &Origin) -> Result<()> {
        self.origin = origin.clone();
        Ok(())
    }

    fn step(&mut self, step: &Step) -> Result<Option<Estimate>> {
        let index = self.widening.next;
        if index.is_multiple_of(RUN) {
            self.steps.push_back(Arc::new(Schedule::starting(self.origin.clone())));
        }
        if let Some(run) = self.steps.back_mut() {
            Arc::make_mut(run).push(step);
        }
        // The limit on work holds for each step, since the record has no end.
        self.workspace.propagator.meter.spent = 0.0;
        let mut journal = Journal::new(Some(&self.request), index, 0);
        let steps = |index: usize| self.steps[(index - self.first) / RUN].step(index % RUN);
        self.widening.run(&mut self.workspace, &self.origin, steps, index + 1, &mut journal)?;

        self.widening.forget(REPLAY_STEPS);
        while self.first + RUN <= self.widening.oldest {
            self.steps.pop_front();
            self.first += RUN;
        }
        if let Some(belief) = &mut self.widening.belief {
            forget_uniform_fringe(belief);
            let (propagator, bound) =
                (&self.workspace.propagator, belief.certificate.as_ref().and_then(|certificate| certificate.bound()));
            if propagator.proves && bound.is_none_or(|bound| bound > propagator.network.limits.tolerance) {
                return Err(unproven(
                    &propagator.network,
                    bound,
                    None,
                    None,
                    Some("a drift function needs the whole record at once"),
                ));
            }
        }
        Ok(journal.estimates.pop().filter(|_| step.report))
    }

    fn log_likelihood(&self) -> f64 {
        self.widening.belief.as_ref().map_or(0.0, |belief| belief.log_likelihood)
    }

    fn diagnostics(&self) -> Diagnostics {
        let Widening { belief, warnings, .. } = &self.widening;
        belief.as_ref().map(|belief| diagnostics(belief, warnings.clone())).unwrap_or_default()
    }
}
