//! Summaries of samples, with their standard errors.

use std::fmt;

use xtask::significant;

/// A standard error below this is rounding, and is not shown.
pub(crate) const NEGLIGIBLE: f64 = 1e-9;

/// An estimate with its standard error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sampled {
    pub(crate) value: f64,
    pub(crate) error: f64,
}

impl Sampled {
    pub(crate) fn new(value: f64, error: f64) -> Self {
        Self { value, error }
    }

    pub(crate) fn exact(value: f64) -> Self {
        Self::new(value, 0.0)
    }

    /// The difference from an independent estimate.
    pub(crate) fn minus(self, other: Self) -> Self {
        Self::new(self.value - other.value, self.error.hypot(other.error))
    }

    /// The median of values that are near normal, and the standard deviation of one of them. Outliers move neither.
    pub(crate) fn median_and_spread(values: &[f64]) -> (Self, f64) {
        let [low, median, high] = quartiles(values);
        (Self::from_quartiles([low, median, high], values.len()), (high - low) / 1.349)
    }

    /// A standard error to two digits.
    pub(crate) fn show_error(error: f64) -> String {
        format!("{error:.*}", decimals(error))
    }

    /// From the median and quartiles of `count` values that are near normal.
    pub(crate) fn from_quartiles([low, median, high]: [f64; 3], count: usize) -> Self {
        Self::new(median, 1.2533 * (high - low) / 1.349 / (count as f64).sqrt())
    }

    pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Self {
        let values = Vec::from_iter(values);
        let (centre, count) = (mean(values.iter().copied()), values.len() as f64);
        Self::new(centre, rms(values.iter().map(|value| value - centre)) / (count - 1.0).sqrt())
    }

    /// The root mean square, with its error by the delta method.
    pub(crate) fn rms(values: &[f64]) -> Self {
        let square = Self::mean(values.iter().map(|value| value * value));
        Self::new(square.value.sqrt(), 0.5 * square.error / square.value.sqrt())
    }
}

impl fmt::Display for Sampled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !(self.error > NEGLIGIBLE && self.error.is_finite()) {
            return f.write_str(&significant(self.value));
        }
        write!(f, "{:.*} ± {}", decimals(self.error), self.value, Self::show_error(self.error))
    }
}

fn decimals(error: f64) -> usize {
    (1.0 - error.log10().floor()).max(0.0) as usize
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

pub(crate) fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(|value| value * value)).sqrt()
}

/// The largest value, or NaN if there is none or any is NaN.
pub(crate) fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().reduce(|a, b| if a.is_nan() || a > b { a } else { b }).unwrap_or(f64::NAN)
}

pub(crate) fn correlation(pairs: &[(f64, f64)]) -> f64 {
    let (x, y) = (mean(pairs.iter().map(|pair| pair.0)), mean(pairs.iter().map(|pair| pair.1)));
    let spread = rms(pairs.iter().map(|pair| pair.0 - x)) * rms(pairs.iter().map(|pair| pair.1 - y));
    mean(pairs.iter().map(|pair| (pair.0 - x) * (pair.1 - y))) / spread
}

/// The lower quartile, median and upper quartile of at least one value.
pub(crate) fn quartiles(values: &[f64]) -> [f64; 3] {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    [0.25, 0.5, 0.75].map(|share| {
        let place = share * (sorted.len() - 1) as f64;
        let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
        below + place.fract() * (above - below)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn summaries_of_a_small_sample() {
        let values = [4.0, 1.0, 3.0, 2.0];
        assert_eq!(quartiles(&values), [1.75, 2.5, 3.25]);
        assert_eq!(Sampled::mean(values).to_string(), "2.50 ± 0.65");
        assert_eq!(Sampled::rms(&values).to_string(), "2.74 ± 0.60");
        assert!((correlation(&values.map(|value| (value, 1.0 - 2.0 * value))) + 1.0).abs() < 1e-12);
        assert!(largest([1.0, f64::NAN, 2.0]).is_nan() && largest(values) == 4.0);
    }
}
