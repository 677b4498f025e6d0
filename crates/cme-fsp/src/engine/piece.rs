//! A stretch of time over which the generator is a polynomial: A(s) = Σ fᵢ(s) Aᵢ, for s from 0 to 1.
//!
//! Where each propensity is a function of time times one of the state, the Aᵢ are built once for a set of states.
//! Otherwise they are the whole generator at some moments, and the fᵢ interpolate between those.

use std::sync::Arc;

use super::{Conditions, Generator, chebyshev};

/// The mean number of terms in a series, which keeps its weights within the range of doubles.
const LONGEST_SERIES: f64 = 600.0;

/// Coefficients of both signs cancel in the series. These limit the logarithm of what that can cost: at worst over all
/// states, and at the rarest states that count.
pub(super) const CANCELLATION: (f64, f64) = (26.0, 16.0);

/// One term of the generator.
pub(super) struct Part {
    pub generator: Arc<Generator>,
    /// By the powers of s.
    pub factor: Vec<f64>,
    /// About the greatest factor on the generator's rates.
    pub scale: f64,
}

pub(super) struct Piece {
    /// The factor of the first is 1.
    pub parts: Vec<Part>,
    pub duration: f64,
    /// At least the greatest rate at which a state is left.
    pub rate: f64,
    /// For each power of s, about its greatest coefficient in that rate.
    pub variation: Vec<f64>,
    /// An estimate of the relative error that the polynomials cause.
    pub error: f64,
}

/// What a piece is to cover. The inputs are those of its start.
#[derive(Clone, Copy)]
pub(super) struct Span<'a> {
    pub conditions: Conditions<'a>,
    pub duration: f64,
    /// Whether s runs from the end to the start.
    pub backward: bool,
    pub floor: f64,
    pub accuracy: f64,
}

/// A piece, or the factor by which to shorten its span.
pub(super) type Fit = std::result::Result<Piece, f64>;

impl Piece {
    pub(super) fn add_variation(&mut self, power: usize, size: f64) {
        self.variation.resize(self.variation.len().max(power + 1), 0.0);
        self.variation[power] += size;
    }

    /// The piece, unless its series would be too long or cancel too much.
    pub(super) fn checked(mut self) -> Fit {
        self.variation[0] = 0.0;
        let swing = 2.0 * self.duration * chebyshev::integral(&self.variation, 1.0);
        let excess = (self.rate * self.duration / LONGEST_SERIES).max((swing / CANCELLATION.0).sqrt());
        self.rate = self.rate.max(self.duration.recip());
        if excess > 1.0 {
            Err((0.9 / excess).max(0.25_f64.min(LONGEST_SERIES / (self.rate * self.duration))))
        } else {
            Ok(self)
        }
    }

    /// The integral of a rate that each generator has.
    pub(super) fn integral(&self, end: f64, rate: impl Fn(&Generator) -> f64) -> f64 {
        let share = |part: &Part| rate(&part.generator) * chebyshev::integral(&part.factor, end);
        self.duration * self.parts.iter().map(share).sum::<f64>()
    }
}
