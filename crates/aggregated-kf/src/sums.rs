//! The species of a network, together with the sums over time that its windows and counts measure.
//!
//! Folia and Rattray (2017) integrate every species, in their equations (9) to (15). Only each observed signal is
//! integrated here, which gives the same filter with fewer equations and allows a signal that is not linear. The linear
//! noise approximation of the joint process then holds their (10), (13) and (14) as blocks.

use crn_kalman::lna::Process;
use crn_model::{Expr, Model, ObservationKind};

/// The joint process, and for each observation the variable that sums it. With `lags`, the sums of the earlier
/// periods follow that variable, the latest first, and stand still between rows.
pub(crate) fn with_sums(model: &Model) -> (Process, Vec<Option<usize>>) {
    let mut process = Process::of(model);
    let sums = model.observations().iter().map(|observation| {
        let sum = match (observation.kind(), observation.signal()) {
            (ObservationKind::Window, Some(signal)) => add_integral(&mut process, signal),
            (ObservationKind::Count, _) => process.add_counter(observation.reactions()),
            _ => return None,
        };
        process.drift.resize(sum + 1 + observation.earlier_periods(), 0.0.into());
        Some(sum)
    });
    let sums = sums.collect();
    process.sums = process.drift.len() - model.species().len();
    (process, sums)
}

/// An integral drifts with its signal, and has no noise of its own.
fn add_integral(process: &mut Process, signal: &Expr) -> usize {
    process.drift.push(signal.clone());
    process.drift.len() - 1
}
