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

    /// Refuses a model with a kind of observation that the method lacks, and names the methods that take the model.
    pub fn check(self, model: &Model) -> Result<()> {
        let lacking = |method: Self| model.observations().iter().find(|observation| !method.takes(observation.kind()));
        let Some(observation) = lacking(self) else { return Ok(()) };
        let able: Vec<&str> =
            Self::ALL.iter().filter(|&&method| lacking(method).is_none()).map(|method| method.name()).collect();
        let message =
            format!("method `{self}` cannot use `{}`, which is of kind `{}`", observation.name(), observation.kind());
        Err(Error::new(ErrorKind::Unsupported, message).with_help(format!("use method `{}`", able.join("` or `"))))
    }
}
