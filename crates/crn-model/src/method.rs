//! The five methods, and the kinds of observation that each takes.

use serde::{Deserialize, Serialize};

use crate::ObservationKind::{self, Count, Events, Snapshot, Stream, Window};
use crate::{Error, ErrorKind, Model, Result};

/// A filtering method.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// The exact filter, by filtered finite state projection.
    Ffsp,
    /// The particle filter.
    Particle,
    /// Kalman filters on the linear noise approximation.
    Lna,
    /// The Kalman filter for data that are summed over time.
    Aggregated,
    /// The moment-closure filter.
    Moments,
}

crate::choices!(
    Method,
    "method",
    Ffsp = "ffsp",
    Particle = "particle",
    Lna = "lna",
    Aggregated = "aggregated",
    Moments = "moments"
);

impl Method {
    /// Whether it takes observations of this kind.
    pub fn takes(self, kind: ObservationKind) -> bool {
        match self {
            Self::Ffsp => kind != Window,
            Self::Particle => true,
            Self::Lna => matches!(kind, Events | Snapshot | Stream),
            Self::Aggregated => matches!(kind, Snapshot | Window | Count),
            Self::Moments => kind == Snapshot,
        }
    }

    /// Refuses a model with a kind of observation or a feature that the method lacks, and names the methods that take the model.
    pub fn check(self, model: &Model) -> Result<()> {
        let lacking = |method: Self| model.observations().iter().find(|observation| !method.takes(observation.kind()));
        let misses_trigger = |method: Self| trigger(model).filter(|_| !matches!(method, Self::Ffsp | Self::Particle));
        let message = match (lacking(self), misses_trigger(self)) {
            (Some(observation), _) => {
                format!(
                    "method `{self}` cannot use `{}`, which is of kind `{}`",
                    observation.name(),
                    observation.kind()
                )
            }
            (None, Some(name)) => cannot_trigger(self.name(), name),
            (None, None) => return Ok(()),
        };
        let able = Self::ALL.iter().filter(|&&method| lacking(method).is_none() && misses_trigger(method).is_none());
        let able: Vec<&str> = able.map(|method| method.name()).collect();
        Err(Error::new(ErrorKind::Unsupported, message).with_help(format!("use method `{}`", able.join("` or `"))))
    }
}

/// The name of the first intervention with `when`.
fn trigger(model: &Model) -> Option<&str> {
    model.interventions().iter().find(|intervention| intervention.test().is_some()).map(|found| found.name())
}

fn cannot_trigger(method: &str, intervention: &str) -> String {
    format!(
        "method `{method}` has no whole counts to test, so it cannot use the `when` of intervention `{intervention}`"
    )
}

/// Refuses a model with `when`, for a solver that follows only moments.
pub fn refuse_triggers(model: &Model, method: &str) -> Result<()> {
    let Some(name) = trigger(model) else { return Ok(()) };
    Err(Error::new(ErrorKind::Unsupported, cannot_trigger(method, name)).with_help("use method `fsp` or `ssa`"))
}
