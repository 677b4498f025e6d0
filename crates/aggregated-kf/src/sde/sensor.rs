//! How a linear SDE is measured.

use crn_model::{Error, ErrorKind, Result};

use super::process::{Coefficients, flatten};

/// Readings of weighted sums of the variables of a [`LinearSde`](super::LinearSde), with normal noise.
///
/// A sensor has one or more channels, which are read at the same times.
#[derive(Clone, Debug)]
pub struct Sensor {
    pub(super) integrates: bool,
    width: Option<f64>,
    pub(super) weights: Vec<Vec<f64>>,
    pub(super) offsets: Vec<f64>,
    pub(super) noise: Vec<f64>,
}

/// The way from one reading to the next: unobserved for `dead`, then exposed for `exposure`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Frame {
    pub(super) dead: f64,
    pub(super) exposure: f64,
}

impl Sensor {
    /// Reads `weights`·X at each time, with no noise unless [`noise`](Self::noise) adds it.
    pub fn snapshot(weights: &[f64]) -> Self {
        Self { integrates: false, ..Self::window(weights) }
    }

    /// Reads the integral of `weights`·X since the previous time, or since the start.
    pub fn window(weights: &[f64]) -> Self {
        Self { integrates: true, width: None, weights: vec![], offsets: vec![], noise: vec![] }.channel(weights)
    }

    /// Integrates over only the last `width` before each time, which leaves dead time between exposures.
    #[must_use]
    pub fn width(mut self, width: f64) -> Self {
        self.width = Some(width);
        self
    }

    /// Adds a channel that reads another weighted sum.
    #[must_use]
    pub fn channel(mut self, weights: &[f64]) -> Self {
        self.weights.push(weights.to_vec());
        self.offsets.push(0.0);
        self.noise.push(0.0);
        self
    }

    /// Sets the standard deviation of the noise of the channel added last.
    #[must_use]
    pub fn noise(mut self, sd: f64) -> Self {
        self.noise[self.weights.len() - 1] = sd;
        self
    }

    /// Adds a constant to each reading of the channel added last.
    #[must_use]
    pub fn offset(mut self, offset: f64) -> Self {
        self.offsets[self.weights.len() - 1] = offset;
        self
    }

    pub(super) fn check(&self, variables: usize) -> Result<()> {
        flatten("the weights of the sensor", &self.weights, self.weights.len(), variables)?;
        if !self.noise.iter().all(|sd| sd.is_finite() && *sd >= 0.0) || !self.offsets.iter().all(|x| x.is_finite()) {
            return Err(Error::new(
                ErrorKind::Model,
                "the noise and the offset of a sensor must be finite, and the noise not negative",
            ));
        }
        match self.width {
            Some(_) if !self.integrates => {
                Err(Error::new(ErrorKind::Model, "a snapshot has no width").with_help("use a window"))
            }
            Some(width) if !(width > 0.0 && width.is_finite()) => {
                Err(Error::new(ErrorKind::Model, format!("the width of a window must be positive, but is {width}")))
            }
            _ => Ok(()),
        }
    }

    /// The frame that ends at `times[index]`.
    pub(super) fn frame(&self, process: &Coefficients, times: &[f64], index: usize) -> Result<Frame> {
        let time = times[index];
        let previous = if index == 0 { process.start } else { times[index - 1] };
        let gap = time - previous;
        if !(gap >= 0.0 && gap.is_finite()) {
            return Err(Error::new(ErrorKind::Data, format!("time {time} does not follow {previous}"))
                .with_help("give finite times in increasing order, none before the start"));
        }
        let rounding = 1e-9 * gap + 4.0 * f64::EPSILON * time.abs();
        match self.width {
            None if self.integrates && gap == 0.0 => {
                Err(Error::new(ErrorKind::Data, format!("the window at time {time} has no length"))
                    .with_help("start the process earlier, or give the sensor a width"))
            }
            None => Ok(Frame { dead: 0.0, exposure: gap }),
            Some(width) if width <= gap + rounding || (index == 0 && process.stationary) => {
                Ok(Frame { dead: if gap - width > rounding { gap - width } else { 0.0 }, exposure: width })
            }
            Some(width) => Err(Error::new(
                ErrorKind::Data,
                format!("the window of width {width} at time {time} reaches before {previous}"),
            )
            .with_help("windows may not overlap, nor begin before a start that is not stationary")),
        }
    }
}
