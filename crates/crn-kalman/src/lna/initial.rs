//! The Gaussian distribution of the species at the start of a cell.

use std::sync::Arc;

use crn_model::engine::{InitialDistribution, Kinetics, Origin};
use crn_model::{Monitor, Result};

use super::Design;
use super::stationary::Stationary;
use crate::gaussian::{Conservation, Gaussian, Update};

/// Works out initial distributions, and keeps the last one, since most cells start alike.
#[derive(Clone, Debug)]
pub struct InitialGaussian {
    design: Arc<Design>,
    stationary: Option<Box<Stationary>>,
    kinetics: Kinetics,
    gaussian: Gaussian,
    /// What `gaussian` was worked out for: the parameters, the inputs that matter and the counts. Empty if it is
    /// not valid.
    key: Vec<f64>,
    scratch: Vec<f64>,
}

impl InitialGaussian {
    /// Starts cells as the model says, or from the stationary distribution in any case if `stationary`.
    pub fn new(design: &Arc<Design>, stationary: bool, monitor: &Monitor) -> Self {
        let model = &design.model;
        Self {
            design: design.clone(),
            stationary: (stationary || model.starts_stationary())
                .then(|| Box::new(Stationary::new(design.stationary(), monitor))),
            kinetics: Kinetics::new(model),
            gaussian: Gaussian::zero(model.species().len()),
            key: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// The mean and covariance of the species at `origin`.
    pub fn at(&mut self, parameters: &[f64], origin: &Origin) -> Result<&Gaussian> {
        let design = self.design.clone();
        let of_initial_values = if design.model.initial().uses_inputs() { &origin.inputs[..] } else { &[] };
        let inputs =
            design.equations.slopes.inputs().map(|k| origin.inputs[k]).chain(of_initial_values.iter().copied());
        let counts = origin.counts.iter().map(|&(_, count)| count as f64);
        let key = parameters.iter().copied().chain(inputs).chain(counts).chain([1.0]);
        self.scratch.clear();
        self.scratch.extend(key);
        if self.scratch != self.key {
            std::mem::swap(&mut self.scratch, &mut self.key);
            self.compute(parameters, origin).inspect_err(|_| self.key.clear())?;
        }
        Ok(&self.gaussian)
    }

    fn compute(&mut self, parameters: &[f64], origin: &Origin) -> Result<()> {
        let (model, n) = (&self.design.model, self.gaussian.mean.len());
        self.design.check_rates(parameters, &origin.inputs)?;
        self.scratch.resize(model.reactions().len(), 0.0);
        let counts = if self.stationary.is_some() { &[] } else { &origin.counts[..] };
        let initial = InitialDistribution { model, parameters, inputs: &origin.inputs, counts };
        initial.moments(&mut self.gaussian.mean, &mut self.gaussian.covariance)?;
        let Some(stationary) = &mut self.stationary else {
            return check_certain_start(&mut self.kinetics, parameters, origin, &self.gaussian, &mut self.scratch);
        };
        stationary.solve(parameters, &origin.inputs, &mut self.gaussian)?;
        for &(species, count) in &origin.counts {
            let mut update = Update::new(n, 1);
            (update.value[0], update.mean[0]) = (count as f64, self.gaussian.mean[species]);
            update.covariance[0] = self.gaussian.variance(species);
            update.cross.copy_from_slice(&self.gaussian.covariance[species * n..][..n]);
            update
                .apply(&mut self.gaussian)
                .map_err(|_| InitialDistribution { counts: &origin.counts, ..initial }.contradiction())?;
        }
        if !origin.counts.is_empty() {
            Conservation::of(model).clamp(&mut self.gaussian.mean);
        }
        Ok(())
    }
}

/// Refuses an invalid propensity at a start that is certain and whole, since the network does reach that state.
pub fn check_certain_start(
    kinetics: &mut Kinetics,
    parameters: &[f64],
    origin: &Origin,
    start: &Gaussian,
    propensities: &mut [f64],
) -> Result<()> {
    if start.mean.iter().enumerate().all(|(i, mean)| start.variance(i) == 0.0 && mean.fract() == 0.0) {
        kinetics.bind(parameters, &origin.inputs);
        kinetics.propensities(&start.mean, propensities)?;
    }
    Ok(())
}
