//! The likelihood of a short record on a large set, judged by the certificate instead of the fringe.
//!
//! A row loosens the certificate about threefold, so over a few rows the proof asks for a smaller set than the fringe
//! does, and it needs no second vector. The true likelihood lies between the truncated one and 1 + d times that.

use crn_model::engine::Schedule;
use crn_model::{ErrorKind, Model, Result};

use crate::belief::{Belief, Outputs, Workspace};

/// A cell that takes less work than this is not worth a second way.
pub(crate) const WORTHWHILE: f64 = 2e6;

const MAX_MEASUREMENTS: usize = 20;
const LOOSENING: f64 = 3.0;

pub(crate) fn applies(model: &Model, schedule: &Schedule) -> bool {
    let mut measurements = schedule.steps().flat_map(|step| step.measurements);
    schedule.origin.counts.is_empty()
        && !model.starts_stationary()
        && !model.clock().is_smooth()
        && measurements.nth(MAX_MEASUREMENTS).is_none()
}

/// The log-likelihood, if it can be proven to be within the tolerance.
pub(crate) fn log_likelihood(workspace: &mut Workspace, schedule: &Schedule) -> Result<Option<f64>> {
    match attempt(workspace, schedule) {
        // The usual pass will look deeper, and word the error.
        Err(error) if !matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Limit) => Ok(None),
        outcome => outcome,
    }
}

fn attempt(workspace: &mut Workspace, schedule: &Schedule) -> Result<Option<f64>> {
    let tolerance = workspace.propagator.network.limits.tolerance;
    let mut ahead: usize = schedule.steps().map(|step| step.measurements.len()).sum();
    let cut = |ahead: usize| tolerance / LOOSENING.powi(ahead as i32);
    let mut belief = Belief::start(workspace, &schedule.origin, cut(ahead), true)?;
    belief.law.fringe.clear();
    for step in schedule.steps() {
        let outputs = &mut Outputs { request: None, stages: None };
        belief.step(workspace, &step, cut(ahead), outputs).map_err(|error| step.locate(error))?;
        ahead -= step.measurements.len();
        if belief.certificate.as_ref().is_none_or(|certificate| certificate.worst > tolerance.ln()) {
            return Ok(None);
        }
    }
    Ok(Some(belief.log_likelihood))
}
