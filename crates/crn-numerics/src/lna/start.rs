//! The Gaussian law of the species at the start of a cell.

use std::sync::Arc;

use crn_model::Result;
use crn_model::engine::{InitialLaw, Kinetics, Origin};

use super::Design;
use super::stationary::Stationary;
use crate::gaussian::{Gaussian, Update};

/// Works out initial laws, and keeps the last one, since most cells start alike.
#[derive(Clone, Debug)]
pub struct Start {
    design: Arc<Design>,
    stationary: Option<Box<Stationary>>,
    kinetics: Kinetics,
    law: Gaussian,
    /// What `law` was worked out for: the parameters, the inputs of the reactions and the counts. Empty if it is not valid.
    key: Vec<f64>,
    scratch: Vec<f64>,
}

impl Start {
    /// Starts cells as the model says.
    pub fn new(design: &Arc<Design>) -> Self {
        let model = &design.model;
        Self {
            design: design.clone(),
            stationary: model.starts_stationary().then(|| Box::new(Stationary::new(design.rest()))),
            kinetics: Kinetics::new(model),
            law: Gaussian::zero(model.species().len()),
            key: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Starts cells from the stationary law, whatever the model says.
    pub fn stationary(design: &Arc<Design>) -> Self {
        Self { stationary: Some(Box::new(Stationary::new(design.rest()))), ..Self::new(design) }
    }

    /// The mean and covariance of the species at `origin`.
    pub fn law(&mut self, parameters: &[f64], origin: &Origin) -> Result<&Gaussian> {
        let design = self.design.clone();
        let inputs = design.equations.slopes.inputs().map(|k| origin.inputs[k]);
        let counts = origin.counts.iter().map(|&(_, count)| count as f64);
        let key = parameters.iter().copied().chain(inputs).chain(counts).chain([1.0]);
        self.scratch.clear();
        self.scratch.extend(key);
        if self.scratch != self.key {
            std::mem::swap(&mut self.scratch, &mut self.key);
            self.work_out(parameters, origin).inspect_err(|_| self.key.clear())?;
        }
        Ok(&self.law)
    }

    fn work_out(&mut self, parameters: &[f64], origin: &Origin) -> Result<()> {
        let (model, n) = (&self.design.model, self.law.mean.len());
        self.design.check_rates(parameters, &origin.inputs)?;
        let counts = if self.stationary.is_some() { &[] } else { &origin.counts[..] };
        let initial = InitialLaw { model, parameters, counts };
        initial.moments(&mut self.law.mean, &mut self.law.covariance)?;
        let Some(stationary) = &mut self.stationary else {
            // A start that is certain and whole is a state that the network does reach.
            if (0..n).all(|i| self.law.variance(i) == 0.0 && self.law.mean[i].fract() == 0.0) {
                self.scratch.resize(model.reactions().len(), 0.0);
                self.kinetics.bind(parameters, &origin.inputs);
                self.kinetics.propensities(&self.law.mean, &mut self.scratch)?;
            }
            return Ok(());
        };
        stationary.solve(parameters, &origin.inputs, &mut self.law)?;
        for &(species, count) in &origin.counts {
            let mut update = Update::new(n, 1);
            (update.value[0], update.mean[0]) = (count as f64, self.law.mean[species]);
            update.covariance[0] = self.law.variance(species);
            update.cross.copy_from_slice(&self.law.covariance[species * n..][..n]);
            update
                .apply(&mut self.law)
                .map_err(|_| InitialLaw { counts: &origin.counts, ..initial }.contradiction())?;
        }
        if !origin.counts.is_empty() {
            self.design.conservation().clamp(&mut self.law.mean);
        }
        Ok(())
    }
}
