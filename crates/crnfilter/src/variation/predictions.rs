//! The predictions and forecasts of a mixture of runs.

use crn_model::engine::{Predictions, Predictive, log_mean};
use crn_model::{Estimate, Marginal, Request};

use super::mixture::{Weighted, moments};

/// The components of a distribution that is kept for further mixing.
const KEPT_COMPONENTS: usize = 1024;

/// Whether the data move the weights of the runs.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Weighing {
    Fixed,
    ByLikelihood,
}

/// The predictions of a row, weighted as `before` it was seen. The fitted signal and the forecasts are weighted as the
/// estimate is, `after` it.
pub(super) fn mix(
    before: &Weighted<&Estimate>,
    after: &Weighted<&Estimate>,
    weighing: Weighing,
    request: &Request,
) -> Predictions {
    let (first, mut predictives) = (after[0].1, Vec::new());
    let mut quantiles = |parts: &Weighted<&Estimate>, k: usize| {
        let mut mixed = Predictive::mixed(parts.iter().map(|(weight, part)| (*weight, &part.predictives[k])));
        if !request.is_mixed {
            return mixed.quantiles(request.level);
        }
        mixed.compact(KEPT_COMPONENTS);
        predictives.push(mixed);
        [f64::NAN; 3]
    };
    let (mut measured, mut forecasts) = (first.predictions.clone(), first.forecasts.clone());
    let (mut before, mut row) = (before.to_vec(), 0);
    for (k, mixed) in measured.iter_mut().enumerate() {
        // A replicate comes after the row before it.
        if weighing == Weighing::ByLikelihood && k > 0 && mixed.observation <= first.predictions[k - 1].observation {
            let log = |part: &Estimate| part.predictions[row..k].iter().map(|each| each.log_likelihood).sum::<f64>();
            let total = log_mean(before.iter().map(|(weight, part)| (*weight, log(part))));
            before.iter_mut().for_each(|(weight, part)| *weight *= (log(part) - total).exp());
            row = k;
        }
        [mixed.lower, mixed.median, mixed.upper] = quantiles(&before, k);
        let [before, after] =
            [&before, after].map(|parts| parts.iter().map(move |(w, part)| (*w, &part.predictions[k])));
        (mixed.mean, mixed.sd) = moments(before.clone().map(|(weight, part)| (weight, part.mean, part.sd)));
        mixed.below = before.clone().map(|(weight, part)| weight * part.below).sum::<f64>().min(1.0);
        mixed.at_most = before.clone().map(|(weight, part)| weight * part.at_most).sum::<f64>().min(1.0);
        mixed.log_likelihood = log_mean(before.map(|(weight, part)| (weight, part.log_likelihood)));
        (mixed.fitted, mixed.fitted_sd) = moments(after.map(|(weight, part)| (weight, part.fitted, part.fitted_sd)));
    }
    for (k, mixed) in forecasts.iter_mut().enumerate() {
        let each = after.iter().map(|(weight, part)| (*weight, part.forecasts[k].marginal));
        let (mean, sd) = moments(each.map(|(weight, part)| (weight, part.mean, part.sd)));
        mixed.marginal = Marginal::new(mean, sd, quantiles(after, k));
    }
    Predictions { measured, forecasts, predictives }
}
