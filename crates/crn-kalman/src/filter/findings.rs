//! What a filter notes as it goes.

use std::f64::consts::TAU;

use crn_linalg::packed;
use crn_model::engine::{Predictions, Step};
use crn_model::{Error, ErrorKind, Model, Request, Result};

use crate::gaussian::{Gaussian, Innovations};
use crate::lna::Readout;

/// An update keeps about thirteen digits of a variance, so from here on its error may exceed one molecule.
pub(crate) const WIDE_VARIANCE: f64 = 1e13;

/// The joint distribution of the states at the two ends of a step, given the data before the step's measurements.
#[derive(Clone, Debug, Default)]
pub struct Link {
    /// The state at the start of the step.
    pub earlier: Gaussian,
    /// The state at its end.
    pub predicted: Gaussian,
    /// Cov(earlier, predicted), by rows.
    pub cross: Vec<f64>,
}

/// The running account of one cell.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    /// The log-likelihood so far.
    pub log_likelihood: f64,
    /// The standardised innovations so far.
    pub innovations: Innovations,
    /// How many updates left a negative mean.
    pub repaired_means: usize,
    /// How many covariances were not positive semidefinite.
    pub repaired_covariances: usize,
    /// An observation of counts whose normal density has been above 1.
    pub(super) overstated: Option<usize>,
    /// Whether the stiff solver was needed.
    pub stiff: bool,
    /// For a smoother: the link that the step under way is to fill.
    pub link: Option<Link>,
    /// The request, if it is for `predictions`.
    pub(super) predicts: Option<Request>,
    /// The measurements of the latest step, beside their predictions.
    pub(super) predictions: Predictions,
}

impl Findings {
    /// Applies the update that `readout` has predicted to a mean and its packed covariance.
    /// Returns the log density of the measurements.
    pub fn condition(
        &mut self,
        model: &Model,
        step: &Step,
        readout: &mut Readout,
        mean: &mut [f64],
        triangle: &mut [f64],
    ) -> Result<f64> {
        if let Some(request) = &self.predicts {
            for measurement in step.measurements {
                self.predictions.add(request, step, measurement, readout.predictive(step, measurement)?);
            }
        }
        let variances = (0..model.species().len()).map(|i| (i, triangle[packed(i, i)]));
        let widest = variances.filter(|&(_, variance)| variance > WIDE_VARIANCE).max_by(|a, b| a.1.total_cmp(&b.1));
        let log_density = readout.condition(step, mean, triangle, &mut self.innovations)?;
        let is_overstated = |&(_, residual, precision): &(usize, f64, f64)| {
            precision > TAU && (precision / TAU).ln() > residual * residual * precision
        };
        self.overstated = self.overstated.or_else(|| readout.counts().find(is_overstated).map(|count| count.0));
        if let Some((i, variance)) = widest.filter(|&(i, _)| triangle[packed(i, i)] == 0.0) {
            let (name, sd) = (&model.species()[i], variance.sqrt());
            let message =
                format!("`{name}` is predicted with sd {sd:.1e}, so widely that the update is lost in rounding");
            return Err(Error::new(ErrorKind::Numerical, message).with_help(
                "look for growth that nothing limits, and check that rates and times are in the same unit",
            ));
        }
        log_density.inspect(|&log| self.predictions.score(log)).ok_or_else(|| step.impossible_measurements(model))
    }
}
