//! What one column of the data measures.

use std::fmt;

use crate::expr::Binary;
use crate::noise::Noise;
use crate::{Expr, Symbol};

/// The ways in which a network is observed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ObservationKind {
    /// The exact count of a species, at every change.
    Events,
    /// A signal at one instant, with noise.
    Snapshot,
    /// The integral of a signal over an exposure, plus an offset, with noise.
    Window,
    /// How often some reactions fired over a stretch of time, with noise.
    Count,
    /// A running total Y with dY = signal dt + sd dW.
    Stream,
}

impl ObservationKind {
    pub(crate) const ALL: [Self; 5] = [Self::Events, Self::Snapshot, Self::Window, Self::Count, Self::Stream];

    /// Its name in a model file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Events => "events",
            Self::Snapshot => "snapshot",
            Self::Window => "window",
            Self::Count => "count",
            Self::Stream => "stream",
        }
    }

    /// Whether it measures something summed over time: windows and counts.
    #[doc(hidden)]
    pub fn accumulates(self) -> bool {
        matches!(self, Self::Window | Self::Count)
    }
}

impl fmt::Display for ObservationKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A compiled observation.
#[derive(Clone, Debug, PartialEq)]
pub struct Observation {
    pub(crate) name: String,
    pub(crate) kind: ObservationKind,
    pub(crate) species: Option<usize>,
    pub(crate) signal: Option<Expr>,
    pub(crate) reactions: Vec<usize>,
    pub(crate) width: Option<f64>,
    pub(crate) offset: Expr,
    pub(crate) response: Expr,
    pub(crate) lags: Vec<Expr>,
    pub(crate) noise: Noise,
    pub(crate) correlations: Vec<(usize, f64)>,
}

impl Observation {
    /// The name of its column in the data.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its kind.
    pub fn kind(&self) -> ObservationKind {
        self.kind
    }

    /// For events, the position of the observed species.
    pub fn species(&self) -> Option<usize> {
        self.species
    }

    /// For a snapshot, window or stream, the quantity that is measured or integrated.
    pub fn signal(&self) -> Option<&Expr> {
        self.signal.as_ref()
    }

    /// For a count, the positions of the reactions that are counted.
    pub fn reactions(&self) -> &[usize] {
        &self.reactions
    }

    /// For a window or count, its length, unless it runs from row to row.
    pub fn width(&self) -> Option<f64> {
        self.width
    }

    /// For a window or count, the weights of this period and of those before it, in parameters. Empty without `lags`.
    pub fn lags(&self) -> &[Expr] {
        &self.lags
    }

    /// What is added to a window's integral, in parameters and inputs. 0 for the other kinds.
    #[doc(hidden)]
    pub fn offset(&self) -> &Expr {
        &self.offset
    }

    /// The noiseless measurement of a window or count, in terms of its integral or firings as `Symbol::Signal`.
    #[doc(hidden)]
    pub fn response(&self) -> &Expr {
        &self.response
    }

    /// The number of earlier periods that its `lags` reach back to.
    #[doc(hidden)]
    pub fn earlier_periods(&self) -> usize {
        self.lags.len().saturating_sub(1)
    }

    /// The noiseless measurement, where `Symbol::Species(column(n))` is the sum over the period n before this one.
    #[doc(hidden)]
    pub fn lagged_response(&self, column: impl Fn(usize) -> usize) -> Expr {
        let period = |back: usize| Expr::from(Symbol::Species(column(back)));
        let terms: Vec<Expr> =
            self.lags.iter().enumerate().map(|(back, lag)| lag.binary(Binary::Mul, &period(back))).collect();
        let sum = if terms.is_empty() { period(0) } else { Expr::weighted_sum(terms.iter().map(|term| (1.0, term))) };
        self.response.substitute(|symbol| (symbol == Symbol::Signal).then(|| sum.clone()))
    }

    /// The limit at or under which a value says only "at most this".
    pub fn below(&self) -> Option<&Expr> {
        self.noise.recording.as_ref().map(|recording| &recording.below).filter(|limit| is_limit(limit))
    }

    /// The limit at or over which a value says only "at least this".
    pub fn above(&self) -> Option<&Expr> {
        self.noise.recording.as_ref().map(|recording| &recording.above).filter(|limit| is_limit(limit))
    }

    #[doc(hidden)]
    pub fn noise(&self) -> &Noise {
        &self.noise
    }

    /// The other snapshots whose normal noise is correlated with this one's. Each pair is listed on both sides.
    #[doc(hidden)]
    pub fn correlations(&self) -> &[(usize, f64)] {
        &self.correlations
    }
}

fn is_limit(limit: &Expr) -> bool {
    !limit.as_number().is_some_and(f64::is_infinite)
}
