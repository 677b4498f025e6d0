//! Conditions each component on the measurements of a row.
//!
//! A measurement reads only the species and the lagged sums. A component is projected onto those, conditioned there as
//! in any Gaussian filter, and the change is then carried back to all its variables by regression.

use std::sync::Arc;

use crn_kalman::gaussian::Innovations;
use crn_kalman::lna::{Readout, ReadoutCode};
use crn_linalg::{Cholesky, add_scaled, dot, packed, packed_len};
use crn_model::engine::{Column, Sensors, Step};
use crn_model::{ObservationKind, Prediction, Result};

use crate::layout::Layout;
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
    /// Each uncertain quantity that can be read: its position in the readout, and its weights on the variables.
    quantities: Vec<(usize, Vec<(usize, f64)>)>,
    /// The mean and packed covariance of all that can be read, before a row and after.
    prior: Vec<f64>,
    posterior: Vec<f64>,
    /// The covariance of each quantity with the variables, and later its regression coefficients.
    cross: Vec<f64>,
    work: [Vec<f64>; 2],
    cholesky: Cholesky,
}

impl Measurer {
    pub(crate) fn new(layout: &Arc<Layout>) -> Self {
        let (model, species) = (&layout.model, layout.model.species().len());
        let position = |k: usize| layout.sums.iter().position(|sum| sum.observation == k).map(|at| species + at);
        let sums: Vec<Option<usize>> = (0..model.observations().len()).map(position).collect();
        let readout = |noisy| Readout::new(&ReadoutCode::new(model, species + layout.sums.len(), &sums, noisy));
        let is_exact = model.observations().iter().map(|observation| {
            let noise = observation.noise();
            let parts = observation
                .signal()
                .into_iter()
                .chain(&noise.arguments)
                .chain(noise.recording.iter().map(|each| &each.dropout));
            observation.kind() == ObservationKind::Snapshot
                && parts.flat_map(|part| part.species()).all(|i| layout.is_exact[i])
        });
        Self {
            layout: layout.clone(),
            readouts: [readout(true), readout(false)],
            sensors: Sensors::new(model),
            is_exact: is_exact.collect(),
            parameters: Vec::new(),
            quantities: Vec::new(),
            prior: Vec::new(),
            posterior: Vec::new(),
            cross: Vec::new(),
            work: Default::default(),
            cholesky: Cholesky::default(),
        }
    }

    pub(crate) fn set_parameters(&mut self, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.readouts.iter_mut().for_each(|readout| readout.set_parameters(parameters));
        let (layout, model) = (&self.layout, &self.layout.model);
        let species = layout.abundant.iter().enumerate().map(|(variable, &i)| (i, vec![(variable, 1.0)]));
        let sums = (model.species().len()..).zip(&layout.sums).map(|(position, sum)| {
            let lags = model.observations()[sum.observation].lags();
            let weights =
                lags.iter().map(|lag| lag.evaluate(&[], parameters, &[])).chain(lags.is_empty().then_some(1.0));
            (position, [sum.variable].into_iter().chain(sum.earlier.clone()).zip(weights).collect())
        });
        self.quantities = species.chain(sums).collect();
    }

    /// Fills `prior` and `cross` from a component.
    fn project(&mut self, space: &Space, Component { state, gaussian, .. }: &Component) {
        let (size, n) = (space.states[*state].len() + self.layout.sums.len(), gaussian.mean.len());
        space.states[*state].clone_into(&mut self.prior);
        self.prior.resize(size + packed_len(size), 0.0);
        self.cross.clear();
        self.cross.resize(self.quantities.len() * n, 0.0);
        let weighed = |weights: &[(usize, f64)], values: &[f64]| {
            weights.iter().map(|&(v, weight)| weight * values[v]).sum::<f64>()
        };
        for (k, ((position, weights), cross)) in
            self.quantities.iter().zip(self.cross.chunks_exact_mut(n.max(1))).enumerate()
        {
            weights.iter().for_each(|&(v, weight)| add_scaled(weight, &gaussian.covariance[v * n..][..n], cross));
            self.prior[*position] = weighed(weights, &gaussian.mean);
            for (other, weights) in &self.quantities[..=k] {
                self.prior[size + packed(*position, *other)] = weighed(weights, cross);
            }
        }
    }

    /// The mean of a sum with its lags, by its position in the layout.
    pub(crate) fn lagged_mean(&self, sum: usize, components: &[Component]) -> f64 {
        let weights = &self.quantities[self.layout.abundant.len() + sum].1;
        let of =
            |component: &Component| weights.iter().map(|&(v, weight)| weight * component.gaussian.mean[v]).sum::<f64>();
        components.iter().map(|component| component.weight * of(component)).sum()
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
        if step.measurements.iter().all(|measurement| self.is_exact[measurement.observation]) {
            let column = |i: usize| components.iter().map(|component| space.states[component.state][i]).collect();
            let counts: Vec<Vec<f64>> = (0..self.layout.is_exact.len()).map(column).collect();
            let columns: Vec<Column> = counts.iter().map(|counts| Column::Values(counts)).collect();
            logs.resize(components.len(), 0.0);
            return self.sensors.log_likelihoods(&self.parameters, step, &columns, &vec![1.0; logs.len()], logs);
        }
        let (size, mut unused) = (self.layout.is_exact.len() + self.layout.sums.len(), Innovations::default());
        for component in components {
            self.project(space, component);
            self.readouts[0].predict(step, &self.prior)?;
            self.posterior.clone_from(&self.prior);
            let (mean, triangle) = self.posterior.split_at_mut(size);
            logs.push(self.readouts[0].condition(step, mean, triangle, &mut unused)?.unwrap_or(f64::NEG_INFINITY));
            self.regress(component, size);
        }
        Ok(())
    }

    /// Carries the change from `prior` to `posterior` over to all the variables of a component.
    fn regress(&mut self, component: &mut Component, size: usize) {
        let (k, n, [small, change]) = (self.quantities.len(), component.gaussian.mean.len(), &mut self.work);
        let positions = || self.quantities.iter().map(|quantity| quantity.0);
        if k == 1 {
            let variance = self.prior[size + packed(self.quantities[0].0, self.quantities[0].0)];
            let inverse = if variance > 0.0 { variance.recip() } else { 0.0 };
            self.cross.iter_mut().for_each(|entry| *entry *= inverse);
        } else {
            small.clear();
            small.extend(
                positions().flat_map(|i| positions().map(move |j| size + packed(i, j))).map(|at| self.prior[at]),
            );
            self.cholesky.factor(small, k);
            for v in 0..n {
                small.clear();
                small.extend(self.cross[v..].iter().step_by(n));
                self.cholesky.solve(small);
                self.cross[v..].iter_mut().step_by(n).zip(&*small).for_each(|(entry, slope)| *entry = *slope);
            }
        }
        let (slopes, moved) = (|| self.cross.chunks_exact(n.max(1)), |at: usize| self.posterior[at] - self.prior[at]);
        for (i, own) in positions().zip(slopes()) {
            add_scaled(moved(i), own, &mut component.gaussian.mean);
            change.clear();
            change.resize(n, 0.0);
            positions().zip(slopes()).for_each(|(j, other)| add_scaled(moved(size + packed(i, j)), other, change));
            component
                .gaussian
                .covariance
                .chunks_exact_mut(n)
                .zip(own)
                .for_each(|(row, &slope)| add_scaled(slope, change, row));
        }
    }

    /// Each measurement of a step beside the mixture of the components' predictions.
    pub(crate) fn predict(&mut self, space: &Space, components: &[Component], step: &Step) -> Result<Vec<Prediction>> {
        let mut each = vec![Vec::new(); step.measurements.len()];
        for component in components {
            self.project(space, component);
            self.readouts[0].predict(step, &self.prior)?;
            for (list, measurement) in each.iter_mut().zip(step.measurements) {
                list.push(self.readouts[0].describe(step, measurement)?);
            }
        }
        let weights: Vec<f64> = components.iter().map(|component| component.weight).collect();
        let mix = |list: Vec<Prediction>| {
            let (mut mixed, part) = (list[0], |of: fn(&Prediction) -> f64| list.iter().map(of).collect::<Vec<_>>());
            (mixed.mean, mixed.sd) = mixed_moments(&weights, &part(|each| each.mean), &part(|each| each.sd));
            mixed.below = dot(&weights, &part(|each| each.below)).min(1.0);
            mixed.at_most = dot(&weights, &part(|each| each.at_most)).min(1.0);
            mixed
        };
        Ok(each.into_iter().map(mix).collect())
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

/// The mean and sd of a mixture whose weights sum to 1.
pub(crate) fn mixed_moments(weights: &[f64], means: &[f64], sds: &[f64]) -> (f64, f64) {
    let mean = means[0] + weights.iter().zip(means).map(|(weight, mean)| weight * (mean - means[0])).sum::<f64>();
    let squares = means.iter().zip(sds).map(|(own, sd)| sd * sd + (own - mean).powi(2));
    (mean, squares.zip(weights).map(|(square, weight)| weight * square).sum::<f64>().sqrt())
}
