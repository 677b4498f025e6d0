//! E[∂ log g]: the part of the gradient that the measurements' own likelihood gives.

use std::sync::Arc;

use cme_fsp::engine::{Distribution, LANES, Propagator, observation_expressions};
use crn_model::engine::{Readings, Step, long_dot};
use crn_model::{Error, ErrorKind, Model, Result};

use super::difference::slope;
use super::rates::read_by;
use crate::update::{NormalTable, Updater};

/// States with less of the smoothed probability than this are not differentiated.
const NEGLIGIBLE: f64 = 1e-18;

/// The rows that share one table of a normal noise.
struct NormalSums {
    table: Arc<NormalTable>,
    /// For each entry of the gradient that the observation reads, the derivative of each mean and then of each sd.
    slopes: Vec<(usize, Vec<f64>)>,
    /// The derivatives of the log-likelihood by those.
    sums: Vec<f64>,
}

#[derive(Default)]
pub(super) struct NoiseScore {
    /// For each observation, the entries of the gradient that it reads.
    pub entries: Vec<Vec<usize>>,
    normal: Option<NormalSums>,
}

impl NoiseScore {
    pub(super) fn new(model: &Model, wrt: &[usize]) -> Self {
        let entries = model.observations().iter().map(|observation| read_by(wrt, observation_expressions(observation)));
        Self { entries: entries.collect(), normal: None }
    }

    /// Adds a row, given the smoothed distribution at it over the set of `site`. Its total is the cell's weight.
    pub(super) fn add(
        &mut self,
        (propagator, updater): (&Propagator, &mut Updater),
        (site, smoothed): (&Distribution, &[f64]),
        step: &Step,
        wrt: &[usize],
        gradient: &mut [f64],
    ) -> Result<()> {
        if step.measurements.iter().all(|one| self.entries[one.observation].is_empty()) {
            return Ok(());
        }
        let (counts, slots) = (updater.counts(propagator, site), smoothed.len());
        let Some(table) = updater.normal_table(propagator, &counts, step) else {
            let weights: Vec<f64> = smoothed.iter().map(|&mass| if mass > NEGLIGIBLE { mass } else { 0.0 }).collect();
            let (columns, mut logs) = (counts.columns(propagator), vec![0.0; slots]);
            let mut mean_log = |parameters: &[f64]| {
                updater.sensors.log_likelihoods(parameters, step, &columns, &weights, &mut logs)?;
                let mean: f64 =
                    weights.iter().zip(&logs).filter(|one| *one.0 > 0.0).map(|(weight, log)| weight * log).sum();
                if mean.is_finite() {
                    Ok(vec![mean])
                } else {
                    Err(Error::new(ErrorKind::Impossible, "the row is impossible"))
                }
            };
            let reads =
                |entry: &usize| step.measurements.iter().any(|one| self.entries[one.observation].contains(entry));
            for entry in (0..wrt.len()).filter(reads) {
                gradient[entry] += slope(&propagator.parameters, wrt[entry], &mut mean_log)?[0];
            }
            return Ok(());
        };
        let measurement = &step.measurements[0];
        if !self.normal.as_ref().is_some_and(|known| Arc::ptr_eq(&known.table, &table)) {
            self.read_out(gradient);
            let (columns, mut readings) = (counts.columns(propagator), Readings::default());
            let mut moments = |parameters: &[f64]| {
                updater.sensors.read(parameters, step, measurement, &columns, slots, &mut readings);
                let both = readings.signals().iter().chain(readings.spreads()).zip(counts.grid.valid.iter().cycle());
                Ok(both.map(|(&value, &valid)| if valid { value } else { 0.0 }).collect())
            };
            let by = |&entry: &usize| Ok((entry, slope(&propagator.parameters, wrt[entry], &mut moments)?));
            let slopes = self.entries[measurement.observation].iter().map(by).collect::<Result<_>>()?;
            self.normal = Some(NormalSums { table, slopes, sums: vec![0.0; 2 * slots] });
        }
        let Some(NormalSums { table, sums, .. }) = &mut self.normal else { return Ok(()) };
        let (by_mean, by_sd) = sums.split_at_mut(slots);
        let sums = by_mean.as_chunks_mut::<LANES>().0.iter_mut().zip(by_sd.as_chunks_mut::<LANES>().0);
        for (((by_mean, by_sd), [means, precisions, _]), mass) in
            sums.zip(&table.normals).zip(smoothed.as_chunks::<LANES>().0)
        {
            for lane in 0..LANES {
                let (z, weight) = ((measurement.value - means[lane]) * precisions[lane], mass[lane] * precisions[lane]);
                by_mean[lane] += weight * z;
                by_sd[lane] += weight * (z * z - 1.0);
            }
        }
        Ok(())
    }

    pub(super) fn read_out(&mut self, gradient: &mut [f64]) {
        if let Some(NormalSums { slopes, sums, .. }) = self.normal.take() {
            slopes.iter().for_each(|(entry, slopes)| gradient[*entry] += long_dot(slopes, &sums));
        }
    }
}
