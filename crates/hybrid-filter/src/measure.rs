//! Conditions each component on the measurements of a row.
//!
//! A measurement reads only a few quantities: some species, and the lagged sums. A component is projected onto those, and
//! conditioned there as in any Gaussian filter. Each quantity has a companion, whose covariance with it is 1 and with all
//! else 0. The companions come out with the score and the curvature of the row, which update all the variables, so no
//! matrix is inverted.

use std::f64::consts::TAU;
use std::sync::Arc;

use crn_kalman::gaussian::{Gaussian, Innovations};
use crn_kalman::lna::{Readout, ReadoutCode};
use crn_linalg::{add_scaled, packed, packed_len};
use crn_model::engine::{Column, Predictive, Readings, Sensors, Step};
use crn_model::{Expr, ObservationKind, Prediction, Result};

use crate::dense::{add_outer, add_rows};
use crate::layout::{Layout, read_by};
use crate::mixture::Component;
use crate::space::Space;

#[derive(Clone, Debug)]
pub(crate) struct Measurer {
    layout: Arc<Layout>,
    /// The measurements with their noise, and without.
    readouts: [Readout; 2],
    sensors: Sensors,
    /// Whether each observation is a snapshot of exact species alone, whose likelihood needs no approximation.
    is_exact: Vec<bool>,
    parameters: Vec<f64>,
    /// The sums and the abundant species that are read: the position of each in the readout, and its weights on the
    /// variables.
    pub quantities: Vec<(usize, Vec<(usize, f64)>)>,
    /// The variables of the readout: the species, the sums and the companions.
    size: usize,
    /// Their mean and packed covariance, before a row and after.
    pub prior: Vec<f64>,
    posterior: Vec<f64>,
    /// The covariance of each quantity with the variables.
    pub cross: Vec<f64>,
    work: [Vec<f64>; 2],
    innovations: Innovations,
}

impl Measurer {
    pub(crate) fn new(layout: &Arc<Layout>) -> Self {
        let (model, species) = (&layout.model, layout.model.species().len());
        let position = |k: usize| layout.sums.iter().position(|sum| sum.observation == k).map(|at| species + at);
        let sums: Vec<Option<usize>> = (0..model.observations().len()).map(position).collect();
        let read: Vec<usize> = model.observations().iter().flat_map(read_by).flat_map(Expr::species).collect();
        let read = layout.abundant.iter().enumerate().filter(|(_, i)| read.contains(i));
        let summed = (species..species + layout.sums.len()).map(|position| (position, Vec::new()));
        let quantities: Vec<_> = summed.chain(read.map(|(variable, &i)| (i, vec![(variable, 1.0)]))).collect();
        let size = species + layout.sums.len() + quantities.len();
        let readout = |noisy| Readout::new(&ReadoutCode::new(model, size, &sums, noisy));
        let is_exact = model.observations().iter().map(|observation| {
            observation.kind() == ObservationKind::Snapshot
                && read_by(observation).flat_map(Expr::species).all(|i| layout.is_exact[i])
        });
        Self {
            layout: layout.clone(),
            readouts: [readout(true), readout(false)],
            sensors: Sensors::new(model),
            is_exact: is_exact.collect(),
            parameters: Vec::new(),
            quantities,
            size,
            prior: Vec::new(),
            posterior: Vec::new(),
            cross: Vec::new(),
            work: Default::default(),
            innovations: Innovations::default(),
        }
    }

    pub(crate) fn set_parameters(&mut self, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.readouts.iter_mut().for_each(|readout| readout.set_parameters(parameters));
        for (sum, (_, weights)) in self.layout.sums.iter().zip(&mut self.quantities) {
            let lags = self.layout.model.observations()[sum.observation].lags();
            let values = lags.iter().map(|lag| lag.evaluate(&[], parameters, &[])).chain([1.0]);
            *weights = sum.periods().zip(values).collect();
        }
    }

    /// Where `prior` has the mean of a quantity.
    pub(crate) fn mean_at(&self, i: usize) -> usize {
        self.quantities[i].0
    }

    /// Where it has the covariance of two.
    pub(crate) fn covariance_at(&self, i: usize, j: usize) -> usize {
        self.size + packed(self.mean_at(i), self.mean_at(j))
    }

    fn companion(&self, i: usize) -> usize {
        self.size - self.quantities.len() + i
    }

    /// Fills `prior` and `cross` from a component.
    pub(crate) fn project(&mut self, space: &Space, Component { state, gaussian, .. }: &Component) {
        let (size, n) = (self.size, gaussian.mean.len());
        self.layout.join(&space.states[*state], &gaussian.mean, &mut self.prior);
        self.prior.resize(size + packed_len(size), 0.0);
        self.cross.clear();
        self.cross.resize(self.quantities.len() * n, 0.0);
        let weighed = |weights: &[(usize, f64)], values: &[f64]| {
            weights.iter().map(|&(v, weight)| weight * values[v]).sum::<f64>()
        };
        for (i, (position, weights)) in self.quantities.iter().enumerate() {
            let (companion, cross) = (self.companion(i), &mut self.cross[i * n..][..n]);
            add_rows(weights.iter().copied(), &gaussian.covariance, cross);
            self.prior[*position] = weighed(weights, &gaussian.mean);
            self.prior[size + packed(companion, *position)] = 1.0;
            for (other, weights) in &self.quantities[..=i] {
                self.prior[size + packed(*position, *other)] = weighed(weights, cross);
            }
        }
    }

    /// The mean of a sum with its lags, by its position in the layout.
    pub(crate) fn lagged_mean(&self, sum: usize, components: &[Component]) -> f64 {
        let weights = &self.quantities[sum].1;
        let of =
            |component: &Component| weights.iter().map(|&(v, weight)| weight * component.gaussian.mean[v]).sum::<f64>();
        components.iter().map(|component| component.weight * of(component)).sum()
    }

    /// Whether a row has only snapshots of exact species.
    pub(crate) fn is_exact_row(&self, step: &Step) -> bool {
        step.measurements.iter().all(|measurement| self.is_exact[measurement.observation])
    }

    /// Writes the log density of such a row at the state of each component.
    pub(crate) fn exact_logs(
        &mut self,
        space: &Space,
        components: &[Component],
        step: &Step,
        logs: &mut Vec<f64>,
    ) -> Result<()> {
        let column = |i: usize| components.iter().map(|component| space.states[component.state][i]).collect();
        let counts: Vec<Vec<f64>> = (0..self.layout.is_exact.len()).map(column).collect();
        let columns: Vec<Column> = counts.iter().map(|counts| Column::Values(counts)).collect();
        logs.resize(components.len(), 0.0);
        self.sensors.log_likelihoods(&self.parameters, step, &columns, &vec![1.0; logs.len()], logs)
    }

    /// Conditions each component, and writes the log density that it gave to the measurements.
    pub(crate) fn condition(
        &mut self,
        space: &Space,
        components: &mut [Component],
        step: &Step,
        logs: &mut Vec<f64>,
    ) -> Result<()> {
        logs.clear();
        if self.is_exact_row(step) {
            return self.exact_logs(space, components, step, logs);
        }
        for component in components {
            self.project(space, component);
            logs.push(self.weigh(step)?);
            self.update(&mut component.gaussian);
        }
        Ok(())
    }

    /// The log density of a row under `prior`. It leaves the row's score and curvature.
    pub(crate) fn weigh(&mut self, step: &Step) -> Result<f64> {
        self.readouts[0].predict(step, &self.prior)?;
        self.posterior.clone_from(&self.prior);
        let (mean, triangle) = self.posterior.split_at_mut(self.size);
        let log = self.readouts[0].condition(step, mean, triangle, &mut self.innovations)?.unwrap_or(f64::NEG_INFINITY);
        let excess = |(_, residual, precision)| log_sum_over_counts(residual, precision);
        Ok(log - self.readouts[0].counts().map(excess).sum::<f64>())
    }

    /// A variable's mean gains its covariance with each quantity times this.
    pub(crate) fn score(&self, i: usize) -> f64 {
        self.posterior[self.companion(i)]
    }

    /// The covariance of two variables loses the product of theirs with two quantities times this.
    pub(crate) fn curvature(&self, i: usize, j: usize) -> f64 {
        -self.posterior[self.size + packed(self.companion(i), self.companion(j))]
    }

    fn update(&mut self, Gaussian { mean, covariance }: &mut Gaussian) {
        let (k, n, [mut loss, mut variances]) = (self.quantities.len(), mean.len(), std::mem::take(&mut self.work));
        variances.clear();
        variances.extend((0..n).map(|v| covariance[v * (n + 1)]));
        for (i, cross) in self.cross.chunks_exact(n.max(1)).enumerate() {
            add_scaled(self.score(i), cross, mean);
            loss.clear();
            loss.resize(n, 0.0);
            (0..k).for_each(|j| add_scaled(self.curvature(i, j), &self.cross[j * n..], &mut loss));
            add_outer(-1.0, cross, &loss, covariance);
        }
        // What a measurement without noise leaves of a variance is rounding error.
        for v in 0..n {
            if variances[v] > 0.0 && covariance[v * (n + 1)] < 1e-13 * variances[v] {
                (0..n).for_each(|other| (covariance[v * n + other], covariance[other * n + v]) = (0.0, 0.0));
            }
        }
        self.work = [loss, variances];
    }

    /// The distribution of each measurement of a step: the mixture of the components' own.
    pub(crate) fn predict(&mut self, space: &Space, components: &[Component], step: &Step) -> Result<Vec<Predictive>> {
        let mut each = vec![Vec::with_capacity(components.len()); step.measurements.len()];
        if self.is_exact_row(step) {
            let mut own = Readings::default();
            for component in components {
                let state: Vec<Column> = space.states[component.state].iter().copied().map(Column::Constant).collect();
                for (list, measurement) in each.iter_mut().zip(step.measurements) {
                    self.sensors.read(&self.parameters, step, measurement, &state, 1, &mut own);
                    list.push((component.weight, own.get(0), own.recording(0)));
                }
            }
            let predictives: Vec<Predictive> = each.into_iter().map(Predictive::new).collect();
            let mut pairs = predictives.iter().zip(step.measurements);
            pairs.try_for_each(|(predictive, measurement)| {
                predictive.check(self.layout.model.observations()[measurement.observation].name())
            })?;
            return Ok(predictives);
        }
        for component in components {
            self.project(space, component);
            self.readouts[0].predict(step, &self.prior)?;
            for (list, measurement) in each.iter_mut().zip(step.measurements) {
                let (reading, recording) = self.readouts[0].reading(step, measurement)?;
                list.push((component.weight, reading, recording));
            }
        }
        Ok(step
            .measurements
            .iter()
            .zip(each)
            .map(|(one, list)| self.readouts[0].mixture(one.observation, list))
            .collect())
    }

    /// Sets the mean and sd of the noiseless measurement in each prediction.
    pub(crate) fn fit(
        &mut self,
        space: &Space,
        components: &[Component],
        step: &Step,
        predictions: &mut [Prediction],
    ) -> Result<()> {
        let mut each = vec![(Vec::new(), Vec::new()); predictions.len()];
        for component in components.iter().filter(|_| !predictions.is_empty()) {
            self.project(space, component);
            self.readouts[1].predict(step, &self.prior)?;
            for ((means, sds), prediction) in each.iter_mut().zip(&*predictions) {
                means.push(self.readouts[1].update.mean[prediction.observation]);
                sds.push(self.readouts[1].update.variance(prediction.observation).sqrt());
            }
        }
        let weights: Vec<f64> = components.iter().map(|component| component.weight).collect();
        for (prediction, (means, sds)) in predictions.iter_mut().zip(each) {
            (prediction.fitted, prediction.fitted_sd) = mixed_moments(&weights, &means, &sds);
        }
        Ok(())
    }
}

/// The logarithm of the sum of a normal density over all whole numbers, one of which lies `residual` from its mean.
///
/// Dividing by that sum makes the density of a count a probability. It matters where the count is nearly sure.
fn log_sum_over_counts(residual: f64, precision: f64) -> f64 {
    let nearest = residual - residual.round();
    if precision < TAU {
        // The same sum by Poisson's formula, which converges fast where the density is wide.
        let wave = |k: f64| (-0.5 * (TAU * k).powi(2) / precision).exp() * (TAU * k * nearest).cos();
        return if precision < 0.5 { 0.0 } else { (2.0 * [1.0, 2.0, 3.0].map(wave).iter().sum::<f64>()).ln_1p() };
    }
    let relative = |k: f64| (-0.5 * precision * k * (k + 2.0 * nearest)).exp();
    let others: f64 = [-3.0, -2.0, -1.0, 1.0, 2.0, 3.0].map(relative).iter().sum();
    0.5 * ((precision / TAU).ln() - precision * nearest * nearest) + others.ln_1p()
}

/// The mean and sd of a mixture whose weights sum to 1.
pub(crate) fn mixed_moments(weights: &[f64], means: &[f64], sds: &[f64]) -> (f64, f64) {
    let mean = means[0] + weights.iter().zip(means).map(|(weight, mean)| weight * (mean - means[0])).sum::<f64>();
    let squares = means.iter().zip(sds).map(|(own, sd)| sd * sd + (own - mean).powi(2));
    (mean, squares.zip(weights).map(|(square, weight)| weight * square).sum::<f64>().sqrt())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sum_over_counts_is_that_of_all_its_terms() {
        for precision in [0.3, 0.6, 2.0, 6.2, 6.4, 40.0, 900.0] {
            for residual in [0.0, 0.2, -0.5, 3.7] {
                let term = |k: i32| (-0.5 * precision * (residual + f64::from(k)).powi(2)).exp();
                let sum = (precision / TAU).sqrt() * (-50..50).map(term).sum::<f64>();
                assert!((log_sum_over_counts(residual, precision) - sum.ln()).abs() < 1e-12, "{precision} {residual}");
            }
        }
    }
}
