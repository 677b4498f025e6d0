//! The initial distribution of a model whose initial values use no input.

use super::{Draw, InitialDistribution, Support};
use crate::{Error, Model, Result};

#[derive(Clone, Copy)]
pub struct InitialLaw<'a> {
    pub model: &'a Model,
    pub parameters: &'a [f64],
    pub counts: &'a [(usize, i64)],
}

impl<'a> From<&InitialLaw<'a>> for InitialDistribution<'a> {
    fn from(&InitialLaw { model, parameters, counts }: &InitialLaw<'a>) -> Self {
        Self { model, parameters, inputs: &[], counts }
    }
}

impl InitialLaw<'_> {
    pub fn observed(&self, species: usize) -> Option<f64> {
        InitialDistribution::from(self).observed(species)
    }

    pub fn conditional(&self, species: usize, above: &[f64]) -> Result<Draw> {
        InitialDistribution::from(self).conditional(species, above)
    }

    pub fn whole_conditional(&self, species: usize, above: &[f64]) -> Result<Draw> {
        InitialDistribution::from(self).whole_conditional(species, above)
    }

    pub fn contradiction(&self) -> Error {
        InitialDistribution::from(self).contradiction()
    }

    pub fn support(&self, least: f64, limit: usize) -> Result<Support> {
        InitialDistribution::from(self).support(least, limit)
    }

    pub fn moments(&self, mean: &mut [f64], covariance: &mut [f64]) -> Result<()> {
        InitialDistribution::from(self).moments(mean, covariance)
    }
}
