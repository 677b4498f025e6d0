//! What a method reports of the measurements of one step, from their predictive distributions.

use super::{Measurement, Readings, Step};
use crate::predictive::{NEGLIGIBLE, Predictive};
use crate::{Estimate, Forecast, Marginal, Model, Prediction, Request, Result};

/// The components of a distribution that are kept for mixing it with others.
const KEPT_COMPONENTS: usize = 512;

/// The predictions of a step's measurements, or the forecasts of those that it could make.
#[derive(Clone, Debug, Default)]
pub struct Predictions {
    /// The method sets the fitted signal in each.
    pub measured: Vec<Prediction>,
    pub forecasts: Vec<Forecast>,
    /// If the request `is_mixed`, the distribution behind each of those.
    pub predictives: Vec<Predictive>,
}

impl Predictions {
    /// Adds one of the step's measurements or forecasts. After a measurement, the method calls [`score`](Self::score).
    pub fn add(&mut self, request: &Request, step: &Step, measurement: &Measurement, predictive: Predictive) {
        self.add_mixture(request, step, measurement, predictive, false);
    }

    /// The same from its distribution at weighted states, which may be a Monte Carlo `sample`.
    pub fn add_states(
        &mut self,
        (model, request): (&Model, &Request),
        step: &Step,
        measurement: &Measurement,
        (readings, weights): (&Readings, &[f64]),
        sample: bool,
    ) -> Result<()> {
        // The least likely states may be those that explain the value.
        let least = if step.measurements.len() > 1 { 0.0 } else { NEGLIGIBLE };
        let predictive = readings.mixture(weights, least);
        match predictive.check(model.observations()[measurement.observation].name()) {
            Ok(()) => self.add_mixture(request, step, measurement, predictive, sample),
            // The update comes next, and names the state.
            Err(_) if !step.measurements.is_empty() => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn add_mixture(
        &mut self,
        request: &Request,
        step: &Step,
        &Measurement { observation, value, .. }: &Measurement,
        mut predictive: Predictive,
        sample: bool,
    ) {
        let log_likelihood = if step.measurements.len() > 1 { predictive.log_density(value) } else { 0.0 };
        let (mean, sd) = predictive.summarise(sample);
        let quantiles = if request.is_mixed { [mean; 3] } else { predictive.quantiles(request.level) };
        if step.measurements.is_empty() {
            self.forecasts.push(Forecast { observation, marginal: Marginal::new(mean, sd, quantiles) });
        } else {
            let ((below, at_most), [lower, median, upper]) = (predictive.distribution(value), quantiles);
            let ranked = Prediction { observation, value, below, at_most, log_likelihood, ..Prediction::default() };
            self.measured.push(Prediction { mean, sd, lower, median, upper, ..ranked });
        }
        if request.is_mixed {
            predictive.compact(KEPT_COMPONENTS);
            self.predictives.push(predictive);
        }
    }

    /// Takes the log-likelihood of the step's measurements together, which for a lone one is its own.
    pub fn score(&mut self, log_likelihood: f64) {
        if let [only] = &mut self.measured[..] {
            only.log_likelihood = log_likelihood;
        }
    }

    /// Takes them out of an estimate.
    pub fn take_from(estimate: &mut Estimate) -> Self {
        let Estimate { predictions, forecasts, predictives, .. } = estimate;
        let (measured, forecasts) = (std::mem::take(predictions), std::mem::take(forecasts));
        Self { measured, forecasts, predictives: std::mem::take(predictives) }
    }

    /// Puts them in an estimate.
    pub fn put_in(self, estimate: &mut Estimate) {
        (estimate.predictions, estimate.forecasts) = (self.measured, self.forecasts);
        estimate.predictives = self.predictives;
    }
}
