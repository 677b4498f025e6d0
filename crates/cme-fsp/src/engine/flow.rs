//! What is known of one stretch of time, once it has been propagated.

use std::sync::Arc;

use crn_model::{Error, ErrorKind};

use super::{Generator, Setting};

/// A state belongs to the fringe below this many times the probability at which the set stops growing. The fringe is
/// thus the outer shell of the set, measured in probability rather than in counts.
pub const FRINGE: f64 = 300.0;

/// A flow is cut short so that it keeps at least this share of its mass from the observable reactions.
pub(super) const LEAST_KEPT: f64 = 1e-20;

/// How a flow was computed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    /// No hidden reaction can fire, so each state only decays.
    Still,
    Series {
        rate: f64,
        floor: f64,
    },
    Dense {
        floor: f64,
    },
    Krylov,
    /// The rates vary in time. The polynomials that stand for them aim at `accuracy`, and cause about `error`.
    Varying {
        floor: f64,
        accuracy: f64,
        error: f64,
        /// The expected number of observable firings whose propensity is the same in every state.
        steady: f64,
    },
}

/// One stretch of time on one set of states.
#[derive(Clone, Debug)]
pub struct Flow {
    pub setting: Arc<Setting>,
    pub duration: f64,
    pub scheme: Scheme,
    /// The logarithm of the mass that is left of a normalised distribution.
    pub log_kept: f64,
    /// The logarithm of an upper bound on the mass that was lost, on the same scale. Infinite if there is no proof.
    pub log_lost: f64,
    /// The distribution's fringe at the end.
    pub fringe: f64,
}

pub(super) enum Trial {
    /// The result is in the sums of the series.
    Done { duration: f64, kept: f64, lost: f64, scheme: Scheme, generator: Arc<Generator> },
    /// The set or the step has changed, and the choice of propagator is open again.
    Reconsider,
}

pub(super) fn out_of_range() -> Error {
    Error::new(ErrorKind::Numerical, "the rates and the times lie too far apart for floating point")
        .with_help("check that they are in the same unit")
}
