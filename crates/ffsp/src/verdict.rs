//! What a run says of its own accuracy: its diagnostics, and its refusals.

use cme_fsp::engine::{DEEPEST_CUT, Network, bound_of};
use crn_model::{Diagnostics, Error, ErrorKind};

use crate::belief::Belief;

pub(crate) fn diagnostics(belief: &Belief, warnings: Vec<String>) -> Diagnostics {
    let mut diagnostics = Diagnostics::default();
    diagnostics.error_bound = belief.certificate.as_ref().and_then(|certificate| bound_of(certificate.worst));
    diagnostics.leak = (!belief.law.fringe.is_empty()).then_some(2.0 * belief.worst_fringe + belief.stepping_error);
    (diagnostics.states, diagnostics.warnings) = (Some(belief.states), warnings);
    diagnostics
}

/// The error for a certificate that misses the tolerance: why, and up to which time it does hold. `no_drift` says why
/// the drift bound did not help, if it was tried.
pub(crate) fn unproven(
    network: &Network,
    bound: Option<f64>,
    reach: Option<f64>,
    limit: Option<&Error>,
    no_drift: Option<&str>,
) -> Error {
    let cause = match (bound, limit) {
        (None, _) if network.model.clock().is_smooth() => "no bound exists where rates are smooth in time".into(),
        (None, _) if network.model.starts_stationary() => "no bound exists, since a truncated stationary distribution has none".into(),
        (None, _) => "no bound exists, since the rate of an observed reaction or the density of a measurement has no upper limit over the hidden states".into(),
        (Some(bound), Some(limit)) => format!("the best bound is {bound:.1e}, and for a better one {}", limit.message()),
        (Some(bound), None) if !network.limits.walls.is_empty() => format!("on this fixed truncation the bound is {bound:.1e}"),
        (Some(bound), None) => format!("each row loosens the bound, which reaches {bound:.1e} even when the tails are kept down to {DEEPEST_CUT:e}"),
    };
    let reach = reach.map_or(String::new(), |time| format!("; the proof holds for the filter up to time {time}"));
    let no_drift = no_drift.map_or(String::new(), |reason| format!("{reason}; by the plain argument "));
    let message =
        format!("the tolerance of {:e} cannot be certified: {no_drift}{cause}{reach}", network.limits.tolerance);
    let other = match bound {
        Some(_) => "; or certify a shorter record",
        None if network.model.starts_stationary() => "; or give the starting counts under [species]",
        None => "",
    };
    Error::new(ErrorKind::Numerical, message)
        .with_help(format!("run without --certify and judge by `leak`, which is an estimate{other}"))
}

pub(crate) fn out_of_range() -> Error {
    Error::new(ErrorKind::Numerical, "the earlier and the later rows disagree by more than floating point can hold")
        .with_help("look for an outlier, a wrong unit or a wrong rate")
}
