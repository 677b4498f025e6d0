//! Reasons for caution, in words.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Something that a reader of the estimates should know. `Display` gives the message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    /// What sort of thing it is.
    pub kind: FindingKind,
    /// The parameters that it concerns; none if it concerns the whole fit.
    pub parameters: Vec<String>,
    /// What was found, and what to do about it.
    pub message: String,
}

impl Finding {
    /// One that concerns the whole fit.
    pub(crate) fn general(kind: FindingKind, message: impl Into<String>) -> Self {
        Self { kind, parameters: Vec::new(), message: message.into() }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// The sorts of [`Finding`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FindingKind {
    /// R-hat is above 1.01.
    ChainsDisagree,
    /// An effective sample size is below the target.
    FewDraws,
    /// The search did not reach a maximum.
    Unfinished,
    /// The fit was cancelled.
    Interrupted,
    /// An estimate is at an end of its range, or far in the tail of its prior.
    AtEdge,
    /// The data identify only a combination of some parameters.
    Combination,
    /// The data say little about a parameter: it is not identifiable, or only weakly.
    Uninformed,
    /// The starts led to different maxima.
    SeveralMaxima,
    /// The likelihood could not be computed at some points.
    Failures,
    /// A particle likelihood is noisy enough to matter.
    Noise,
    /// A starting value was not inside its prior.
    StartMoved,
    /// A posterior has so long a tail that its mean and standard deviation are not known well.
    HeavyTail,
    /// Trajectories of the No-U-Turn sampler diverged, so it may have missed a part of the posterior.
    Divergences,
}
