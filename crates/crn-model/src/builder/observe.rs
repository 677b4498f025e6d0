//! Observations as declarations.

use super::Formula;
use crate::ObservationKind::{self, Count, Events, Snapshot, Stream, Window};
use crate::recording::Recording;

/// What a column of the data measures, for [`ModelBuilder::observe`](crate::ModelBuilder::observe).
///
/// A noise distribution is written as in a model file: `normal(sd)`, `laplace(sd)`, `student(nu, scale)`, `lognormal(sd)`,
/// `poisson`, `negbinomial(size)`, `binomial(p)` or `none`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Observe {
    pub(crate) kind: ObservationKind,
    pub(crate) signal: Option<Formula>,
    pub(crate) noise: Option<Formula>,
    pub(crate) reactions: Vec<Formula>,
    pub(crate) width: Option<Formula>,
    pub(crate) offset: Option<Formula>,
    pub(crate) lags: Vec<Formula>,
    pub(crate) correlations: Vec<(Formula, Formula)>,
    pub(crate) recording: Recording<Option<Formula>>,
}

/// The keys of a recording, in the order of its parts.
pub(crate) const RECORDING: [&str; 4] = ["resolution", "below", "above", "dropout"];

impl Observe {
    pub(crate) fn of_kind(kind: ObservationKind) -> Self {
        Self {
            kind,
            signal: None,
            noise: None,
            reactions: Vec::new(),
            width: None,
            offset: None,
            lags: Vec::new(),
            correlations: Vec::new(),
            recording: Recording::from_parts([None, None, None, None]),
        }
    }

    fn measuring(kind: ObservationKind, signal: Formula, noise: &str) -> Self {
        Self { signal: Some(signal), noise: Some(noise.into()), ..Self::of_kind(kind) }
    }

    /// The exact count of the species that the column is named after, at every change.
    pub fn events() -> Self {
        Self::of_kind(Events)
    }

    /// A signal at the time of each row.
    pub fn snapshot(signal: impl Into<Formula>, noise: &str) -> Self {
        Self::measuring(Snapshot, signal.into(), noise)
    }

    /// The integral of a signal since the previous row.
    pub fn window(signal: impl Into<Formula>, noise: &str) -> Self {
        Self::measuring(Window, signal.into(), noise)
    }

    /// How often the named reactions fired since the previous row.
    pub fn count(reactions: &[&str], noise: &str) -> Self {
        Self {
            reactions: reactions.iter().map(|&name| name.into()).collect(),
            noise: Some(noise.into()),
            ..Self::of_kind(Count)
        }
    }

    /// A running total of a signal. The noise must be `normal(sd)`.
    pub fn stream(signal: impl Into<Formula>, noise: &str) -> Self {
        Self::measuring(Stream, signal.into(), noise)
    }

    /// Makes a window or count cover this much time before each row that has a value.
    pub fn width(mut self, width: f64) -> Self {
        self.width = Some(width.into());
        self
    }

    /// Adds an expression in parameters and inputs to a window's integral.
    pub fn offset(mut self, offset: impl Into<Formula>) -> Self {
        self.offset = Some(offset.into());
        self
    }

    /// Makes a window or count a weighted sum of this period and those before it. The weights may use parameters.
    pub fn lags<T: Into<Formula>>(mut self, weights: impl IntoIterator<Item = T>) -> Self {
        self.lags = weights.into_iter().map(Into::into).collect();
        self
    }

    /// Replaces the signal. That of a count is an expression in `firings`, parameters and inputs.
    pub fn signal(mut self, signal: impl Into<Formula>) -> Self {
        self.signal = Some(signal.into());
        self
    }

    /// Rounds the noisy value to a multiple of `step`.
    pub fn resolution(mut self, step: impl Into<Formula>) -> Self {
        self.recording.resolution = Some(step.into());
        self
    }

    /// Sets a detection limit: a value at or under it says only "at most this".
    pub fn below(mut self, limit: impl Into<Formula>) -> Self {
        self.recording.below = Some(limit.into());
        self
    }

    /// Sets a saturation limit: a value at or over it says only "at least this".
    pub fn above(mut self, limit: impl Into<Formula>) -> Self {
        self.recording.above = Some(limit.into());
        self
    }

    /// Makes the value 0 with this probability, which may use `signal`.
    pub fn dropout(mut self, probability: impl Into<Formula>) -> Self {
        self.recording.dropout = Some(probability.into());
        self
    }

    /// Correlates a snapshot's normal noise with that of another column, in place of any coefficient given before.
    pub fn correlation(mut self, column: &str, coefficient: f64) -> Self {
        self.correlations.retain(|(name, _)| name.text() != column);
        self.correlations.push((column.into(), coefficient.into()));
        self
    }
}

/// The keys that a kind of observation takes beside `kind`: first those that it needs, then the optional ones.
pub(crate) fn keys(kind: ObservationKind) -> (&'static [&'static str], &'static [&'static str]) {
    match kind {
        Events => (&[], &[]),
        Snapshot => (&["signal", "noise"], &["correlation", "resolution", "below", "above", "dropout"]),
        Window => (&["signal", "noise"], &["width", "lags", "offset", "resolution", "below", "above", "dropout"]),
        Count => (&["reactions", "noise"], &["width", "lags", "signal", "resolution", "below", "above", "dropout"]),
        Stream => (&["signal", "noise"], &[]),
    }
}
