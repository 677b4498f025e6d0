//! The methods, and the kinds of observation that each takes.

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
    /// The filter that holds scarce species exactly, and abundant ones as Gaussians.
    Hybrid,
}

crate::choices!(
    Method,
    "method",
    Ffsp = "ffsp",
    Particle = "particle",
    Lna = "lna",
    Aggregated = "aggregated",
    Moments = "moments",
    Hybrid = "hybrid"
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
            Self::Hybrid => kind != Events,
        }
    }

    /// Refuses a model with a kind of observation or a feature that the method lacks, and names the methods that take the model.
    pub fn check(self, model: &Model) -> Result<()> {
        let Some(message) = self.objection(model) else { return Ok(()) };
        let able = Self::ALL.iter().filter(|method| method.objection(model).is_none());
        let help = match able.map(|method| method.name()).collect::<Vec<_>>().join("` or `") {
            able if able.is_empty() => "no method takes all of this model, so leave something out".into(),
            able => format!("use method `{able}`"),
        };
        Err(Error::new(ErrorKind::Unsupported, message).with_help(help))
    }

    fn objection(self, model: &Model) -> Option<String> {
        let takes_lags = matches!(self, Self::Particle | Self::Aggregated | Self::Hybrid);
        let mut observations = model.observations().iter();
        let unusable = observations.find_map(|observation| match (observation.name(), observation.kind()) {
            (name, kind) if !self.takes(kind) => {
                Some(format!("method `{self}` cannot use `{name}`, which is of kind `{kind}`"))
            }
            (name, _) if !(takes_lags || observation.lags().is_empty()) => {
                Some(format!("method `{self}` cannot use the `lags` of `{name}`"))
            }
            _ => None,
        });
        let trigger = trigger(model).filter(|_| !matches!(self, Self::Ffsp | Self::Particle));
        unusable.or(trigger.map(|name| cannot_trigger(self.name(), name)))
    }
}

/// The name of the first intervention with `when`.
fn trigger(model: &Model) -> Option<&str> {
    model.interventions().iter().find(|intervention| intervention.test().is_some()).map(|found| found.name())
}

fn cannot_trigger(method: &str, intervention: &str) -> String {
    format!(
        "method `{method}` does not follow every count exactly, so it cannot use the `when` of intervention `{intervention}`"
    )
}

/// Refuses a model with `when`, for a solver that follows only moments.
pub fn refuse_triggers(model: &Model, method: &str) -> Result<()> {
    let Some(name) = trigger(model) else { return Ok(()) };
    Err(Error::new(ErrorKind::Unsupported, cannot_trigger(method, name)).with_help("use method `fsp` or `ssa`"))
}
