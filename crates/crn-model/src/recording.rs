//! What an instrument does to a noisy value: it rounds, it clips, and at times it gives 0 instead.

use std::f64::consts::SQRT_2;

use libm::erfc;

use crate::counting::LOG_ROOT_TWO_PI;
use crate::reading::{Family, Reading};

/// The keys `resolution`, `below`, `above` and `dropout`. One that is not given is 0, −∞, ∞ and 0.
#[derive(Clone, Copy, Debug, PartialEq)]
#[doc(hidden)]
pub struct Recording<T = f64> {
    pub resolution: T,
    pub below: T,
    pub above: T,
    pub dropout: T,
}

/// What a recorded value says of the noisy value behind it, unless it is a dropout.
#[derive(Clone, Copy, Debug, PartialEq)]
#[doc(hidden)]
pub enum Recorded {
    /// That it is this very value.
    Point,
    /// That it lies in this range. The ends are shifted a little, so that no count or exact signal is on one.
    Between(f64, f64),
    /// Nothing, since the value is no multiple of the resolution.
    Impossible,
}

impl<T> Recording<T> {
    pub fn parts(&self) -> [&T; 4] {
        [&self.resolution, &self.below, &self.above, &self.dropout]
    }

    pub fn from_parts([resolution, below, above, dropout]: [T; 4]) -> Self {
        Self { resolution, below, above, dropout }
    }

    pub fn map<U>(&self, f: impl FnMut(&T) -> U) -> Recording<U> {
        Recording::from_parts(self.parts().map(f))
    }
}

/// An edge moved by more than rounding could have, up for a positive `side` and down for a negative one.
fn shifted(edge: f64, side: f64) -> f64 {
    edge + (1e-12 * edge.abs()).max(1e-300).copysign(side)
}

impl Recording {
    /// The recording that changes nothing.
    pub const FAITHFUL: Self = Self { resolution: 0.0, below: f64::NEG_INFINITY, above: f64::INFINITY, dropout: 0.0 };

    /// What is wrong with the numbers.
    pub fn fault(&self) -> Option<&'static str> {
        if !(self.resolution.is_finite() && self.resolution >= 0.0) {
            Some("`resolution` must be a positive number")
        } else if self.below.partial_cmp(&self.above) != Some(std::cmp::Ordering::Less) {
            Some("`below` must be less than `above`")
        } else if !(0.0..=1.0).contains(&self.dropout) {
            Some("`dropout` must be a probability, from 0 to 1")
        } else {
            None
        }
    }

    /// The value that is saved for a noisy one. `uniform`, from 0 to 1, decides on a dropout.
    pub fn record(&self, noisy: f64, uniform: f64) -> f64 {
        let h = self.resolution;
        let rounded = match () {
            () if h == 0.0 => noisy,
            // Three tenths are 3 / 10, and not 3 × 0.1.
            () if h.recip().fract() == 0.0 => (noisy / h).round() / h.recip(),
            () => (noisy / h).round() * h,
        };
        if uniform < self.dropout { 0.0 } else { rounded.max(self.below).min(self.above) + 0.0 }
    }

    pub fn cell(&self, value: f64) -> Recorded {
        let h = self.resolution;
        // A half belongs to the multiple that is further from zero.
        let edge = |multiple: f64| shifted(multiple * h, -multiple);
        if value <= self.below {
            let top = if h > 0.0 { edge((self.below / h + 1e-9).floor() + 0.5) } else { shifted(self.below, 1.0) };
            Recorded::Between(f64::NEG_INFINITY, top)
        } else if value >= self.above {
            let bottom = if h > 0.0 { edge((self.above / h - 1e-9).ceil() - 0.5) } else { shifted(self.above, -1.0) };
            Recorded::Between(bottom, f64::INFINITY)
        } else if h == 0.0 {
            Recorded::Point
        } else if (value / h - (value / h).round()).abs() <= 1e-3 {
            Recorded::Between(edge((value / h).round() - 0.5), edge((value / h).round() + 0.5))
        } else {
            Recorded::Impossible
        }
    }

    /// Whether a dropout, which is saved as 0, looks like this value.
    pub fn may_be_dropout(&self, value: f64) -> bool {
        value == 0.0 || value.max(0.0) <= self.below || value.min(0.0) >= self.above
    }

    /// The log of the probability of a recorded value, or of its density where nothing makes it discrete.
    pub fn log_density(&self, reading: &Reading, value: f64) -> f64 {
        let cell = self.cell(value);
        let log = match cell {
            Recorded::Point => reading.log_density(value),
            Recorded::Between(low, high) => reading.log_between(low, high),
            Recorded::Impossible => f64::NEG_INFINITY,
        };
        if self.dropout == 0.0 {
            return log;
        }
        if !self.may_be_dropout(value) {
            return if self.dropout == 1.0 { f64::NEG_INFINITY } else { log + (-self.dropout).ln_1p() };
        }
        let is_density = cell == Recorded::Point && !reading.has_atoms();
        (self.dropout + if is_density { 0.0 } else { (1.0 - self.dropout) * log.min(0.0).exp() }).ln()
    }

    /// The probabilities that a recorded value is below `value`, and that it is at most `value`.
    pub fn distribution(&self, reading: &Reading, value: f64) -> (f64, f64) {
        self.distribution_from(value, |edge| reading.log_tails(edge).0.exp(), || reading.distribution(value))
    }

    /// The same from the distribution function of the noisy value, and from those two probabilities for it.
    pub(crate) fn distribution_from(
        &self,
        value: f64,
        at_most: impl Fn(f64) -> f64,
        noisy: impl FnOnce() -> (f64, f64),
    ) -> (f64, f64) {
        let (less, at_most) = match self.cell(value) {
            Recorded::Between(low, high) => (at_most(low), at_most(high)),
            Recorded::Point | Recorded::Impossible => noisy(),
        };
        let (same, kept) = (self.may_be_dropout(value), 1.0 - self.dropout);
        let dropped = |counts: bool| if counts { self.dropout } else { 0.0 };
        (kept * less + dropped(!same && value > 0.0), kept * at_most + dropped(same || value > 0.0))
    }

    /// The mean and the variance of the recorded value.
    pub fn moments(&self, reading: &Reading) -> (f64, f64) {
        self.with_dropouts(self.moments_without_dropout(reading))
    }

    /// The same from those of the values that are kept.
    pub(crate) fn with_dropouts(&self, (mean, variance): (f64, f64)) -> (f64, f64) {
        let kept = 1.0 - self.dropout;
        (kept * mean, kept * variance + kept * self.dropout * mean * mean)
    }

    fn moments_without_dropout(&self, reading: &Reading) -> (f64, f64) {
        let faithful = Self { dropout: 0.0, ..*self };
        let ((mean, variance), h) = (reading.moments(), self.resolution);
        let sd = if variance.is_finite() { variance.sqrt() } else { 20.0 * reading.arguments[1] };
        if sd == 0.0 {
            return (faithful.record(mean, 1.0), 0.0);
        }
        // Fine rounding of a smooth density adds a uniform error (Sheppard's correction).
        let is_fine = h == 0.0 || (h <= sd && !reading.has_atoms()) || h <= 0.05 * sd;
        let rounding = if reading.has_atoms() && h <= 1.0 { 0.0 } else { h * h / 12.0 };
        let (low, high) = (mean - 12.0 * sd, mean + 24.0 * sd);
        if is_fine && self.below < low && self.above > high {
            return (mean, variance + rounding);
        }
        if is_fine && reading.family == Family::Normal {
            return clipped_normal(mean, (variance + rounding).sqrt(), self.below, self.above);
        }
        // Otherwise the distribution function is summed over a grid, which is exact where the grid has every value.
        let unit = if h > 0.0 { h } else { f64::from(reading.has_atoms()) };
        let (low, high) = (low.clamp(self.below, self.above), high.clamp(self.below, self.above));
        let fine = ((high - low) / 400.0).max(1e-6 * sd);
        let spacing = if unit > 0.0 { unit * (fine / unit).ceil() } else { fine };
        let (first, last) = ((low / spacing).floor() as i64, (high / spacing).ceil() as i64);
        let (mut reached, mut sums, centre) = (0.0, (0.0, 0.0), faithful.record(mean, 1.0));
        for k in first..=last {
            let edge = shifted((k as f64 + 0.5) * spacing, -(k as f64 + 0.5));
            let total = if k == last { 1.0 } else { reading.log_tails(edge).0.exp() };
            let gap = faithful.record(k as f64 * spacing, 1.0) - centre;
            sums = (sums.0 + (total - reached) * gap, sums.1 + (total - reached) * gap * gap);
            reached = total;
        }
        (centre + sums.0, (sums.1 - sums.0 * sums.0).max(0.0))
    }
}

/// The mean and variance of a normal value that is moved to the nearest point between two limits.
fn clipped_normal(mean: f64, sd: f64, below: f64, above: f64) -> (f64, f64) {
    let [a, b] = [below, above].map(|limit| ((limit - mean) / sd).clamp(-40.0, 40.0));
    let (under, over) = (0.5 * erfc(-a / SQRT_2), 0.5 * erfc(b / SQRT_2));
    let density = |z: f64| (-0.5 * z * z - LOG_ROOT_TWO_PI).exp();
    let first = a * under + b * over + density(a) - density(b);
    let second = a * a * under + b * b * over + (1.0 - under - over) + a * density(a) - b * density(b);
    ((mean + sd * first).clamp(below, above), sd * sd * (second - first * first).max(0.0))
}
