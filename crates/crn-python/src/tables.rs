//! Results as rows of little-endian doubles, which NumPy reads in place. Names appear as positions.

use crnfilter::model::Path;
use crnfilter::{Estimate, Inference, Marginal};
use pyo3::prelude::*;

#[derive(Default, IntoPyObject)]
pub(crate) struct Packed(pub Vec<u8>);

impl Packed {
    pub(crate) fn add(&mut self, values: &[f64]) -> &mut Self {
        self.0.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        self
    }

    /// Adds a row of `head`, the time and the counts for each state of a path.
    pub(crate) fn add_path(&mut self, head: &[f64], path: &Path) {
        for (time, state) in path.iter() {
            state.iter().fold(self.add(head).add(&[time]), |table, &count| table.add(&[count as f64]));
        }
    }
}

/// The marginals of an estimate, in the order of `Model.reported`.
pub(crate) fn reported(estimate: &Estimate) -> impl Iterator<Item = &Marginal> {
    [&estimate.species, &estimate.outputs, &estimate.spreads, &estimate.parameters].into_iter().flatten()
}

/// The tables of some cells, with the columns that `crnfilter._estimates` names. Python sees a dictionary.
#[derive(Default, IntoPyObject)]
pub(crate) struct Tables {
    estimates: Packed,
    pmf: Packed,
    paths: Packed,
    predictions: Packed,
    forecasts: Packed,
    firings: Packed,
}

impl Tables {
    pub(crate) fn add(&mut self, position: usize, inference: &Inference) {
        let cell = position as f64;
        for estimate in &inference.estimates {
            let head = |name: usize| [cell, estimate.time, name as f64];
            for (name, m) in reported(estimate).enumerate() {
                self.estimates.add(&head(name)).add(&[m.mean, m.sd, m.lower, m.median, m.upper]);
            }
            for (name, pmf) in estimate.pmfs.iter().enumerate() {
                for (count, probability) in pmf.iter().filter(|&(_, probability)| probability != 0.0) {
                    self.pmf.add(&head(name)).add(&[count as f64, probability]);
                }
            }
            for seen in &estimate.predictions {
                let values = [seen.value, seen.mean, seen.sd, seen.below, seen.at_most, seen.fitted, seen.fitted_sd];
                self.predictions.add(&head(seen.observation)).add(&values);
                self.predictions.add(&[seen.lower, seen.median, seen.upper, seen.pit(), seen.log_likelihood]);
            }
            for forecast in &estimate.forecasts {
                let m = forecast.marginal;
                self.forecasts.add(&head(forecast.observation)).add(&[m.mean, m.sd, m.lower, m.median, m.upper]);
            }
            for (reaction, &mean) in estimate.firings.iter().enumerate() {
                self.firings.add(&head(reaction)).add(&[mean]);
            }
        }
        for (index, path) in inference.paths.iter().enumerate() {
            self.paths.add_path(&[cell, (index + 1) as f64], path);
        }
    }
}
