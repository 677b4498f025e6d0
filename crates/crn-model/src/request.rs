//! What a run should report.

use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Monitor, Result, setters};

/// What to report, for any method. The default is the filtered estimate at each row, with 90% intervals.
///
/// ```
/// let request = crn_model::Request::new().smooth(true).every(0.5).level(0.95);
/// assert!(request.smooth);
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Request {
    /// Condition each estimate on the whole record, not only on the rows up to its time.
    pub smooth: bool,
    /// Also report at this spacing, from the start to the last row or to `until`.
    pub every: Option<f64>,
    /// Also report at this time, and carry the spacing of `every` on to it.
    pub until: Option<f64>,
    /// Also report at these times. Those after the last row are forecasts.
    pub at: Vec<f64>,
    /// The probability between `lower` and `upper`.
    pub level: f64,
    /// Give the marginal distribution of each species.
    pub pmf: bool,
    /// Give the joint distribution, or the covariance where a method has only that.
    pub joint: bool,
    /// Compare each measurement with its one-step prediction, and give the fitted signal.
    pub predictions: bool,
    /// Give the distribution of each measurement at the output times after the last row.
    pub forecasts: bool,
    /// Give the expected firings of each reaction between rows, given the whole record.
    pub firings: bool,
    /// Draw this many hidden paths given the whole record.
    pub paths: usize,
    /// The seed of all randomness.
    pub seed: u64,
    /// Counts the work done, and can stop the run.
    #[serde(skip)]
    pub monitor: Monitor,
    /// Whether the result will be mixed with others, so that a prediction keeps its distribution in place of quantiles.
    #[serde(skip)]
    #[doc(hidden)]
    pub is_mixed: bool,
}

impl Default for Request {
    fn default() -> Self {
        Self {
            smooth: false,
            every: None,
            until: None,
            at: Vec::new(),
            level: 0.9,
            pmf: false,
            joint: false,
            predictions: false,
            forecasts: false,
            firings: false,
            paths: 0,
            seed: 0,
            monitor: Monitor::default(),
            is_mixed: false,
        }
    }
}

impl Request {
    /// The default request.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(smooth: bool, every: f64, until: f64, at: &[f64], level: f64, pmf: bool, joint: bool);
    setters!(predictions: bool, forecasts: bool, firings: bool, paths: usize, seed: u64, monitor: Monitor);

    /// Refuses options that are out of range.
    pub fn check(&self) -> Result<()> {
        let fault = |message: String| Err(Error::new(ErrorKind::Usage, message));
        if !(self.level > 0.0 && self.level < 1.0) {
            return fault(format!("the level must lie between 0 and 1, not {}", self.level));
        }
        if let Some(every) = self.every.filter(|every| !(every.is_finite() && *every > 0.0)) {
            return fault(format!("the spacing of the output times must be positive, not {every}"));
        }
        match self.at.iter().chain(&self.until).find(|time| !time.is_finite()) {
            Some(time) => fault(format!("an output time must be finite, not {time}")),
            None => Ok(()),
        }
    }
}
