//! The likelihood of many different values under one distribution.
//!
//! States that the measurements cannot tell apart are merged first. Where a measurement has no noise they are also
//! sorted by it, so that a value costs a search.

use cme_fsp::engine::{Distribution, Grid, Propagator, observation_expressions};
use crn_model::engine::{Column, Family, Readings, Sensors, Step};
use crn_model::{Expr, Result};

pub(crate) struct Lookup {
    /// The counts of each merged state, in the columns that [`Sensors`] expects. A column that nothing reads is empty.
    counts: Vec<Vec<f64>>,
    mass: Vec<f64>,
    fringe: Vec<f64>,
    /// The observation that the states are sorted by, with its signal at each.
    sorted_by: Option<(usize, Vec<f64>)>,
    /// The log-likelihoods of the last cell, from this merged state on.
    logs: Vec<f64>,
    first: usize,
    /// Each slot with its merged state, and a sum of likelihoods at each of those.
    members: Vec<(usize, usize)>,
    source: Vec<f64>,
}

fn columns(counts: &[Vec<f64>], states: std::ops::Range<usize>) -> Vec<Column<'_>> {
    counts.iter().map(|counts| counts.get(states.clone()).map_or(Column::Constant(0.0), Column::Values)).collect()
}

impl Lookup {
    /// `step` has the measurements of one of the cells.
    pub(crate) fn new(propagator: &Propagator, sensors: &mut Sensors, dist: &Distribution, step: &Step) -> Self {
        let (network, grid) = (&propagator.network, Grid::new(&dist.space, &dist.base, &propagator.network.limits));
        let (model, entries) = (&network.model, grid.columns(&dist.base));
        let read: Vec<usize> =
            model.observations().iter().flat_map(observation_expressions).flat_map(Expr::species).collect();
        let species = (0..model.species().len()).map(|i| read.contains(&i).then_some(entries[i]));
        let counters = (0..model.observations().len()).map(|k| network.counter(k).map(|entry| entries[entry]));
        let sources: Vec<Option<Column>> = species.chain(counters).collect();
        let keys: Vec<Column> = sources.iter().flatten().copied().collect();
        let compare = |&a: &usize, &b: &usize| {
            keys.iter()
                .map(|key| key.get(a).total_cmp(&key.get(b)))
                .find(|order| order.is_ne())
                .unwrap_or(std::cmp::Ordering::Equal)
        };
        let mut slots: Vec<usize> = (0..dist.mass.len()).filter(|&slot| dist.mass[slot] > 0.0).collect();
        slots.sort_by(compare);
        let mut merged: Vec<&[usize]> = slots.chunk_by(|a, b| compare(a, b).is_eq()).collect();
        let counts_of = |merged: &[&[usize]]| {
            let column = |source: &Option<Column>| {
                source.iter().flat_map(|source| merged.iter().map(|slots| source.get(slots[0]))).collect()
            };
            sources.iter().map(column).collect::<Vec<Vec<f64>>>()
        };
        let is_exact = |observation: usize| {
            let noise = model.observations()[observation].noise();
            noise.family == Family::None && noise.recording.is_none()
        };
        let sorted_by = step.measurements.iter().find(|one| is_exact(one.observation)).and_then(|measurement| {
            let (mut readings, counts) = (Readings::default(), counts_of(&merged));
            sensors.read(
                &propagator.parameters,
                step,
                measurement,
                &columns(&counts, 0..merged.len()),
                merged.len(),
                &mut readings,
            );
            let mut order: Vec<(f64, usize)> = readings.signals().iter().copied().zip(0..).collect();
            order.sort_by(|a, b| a.0.total_cmp(&b.0));
            merged = order.iter().map(|entry| merged[entry.1]).collect();
            let signals = order.iter().map(|entry| entry.0);
            signals.clone().all(f64::is_finite).then(|| (measurement.observation, signals.collect()))
        });
        let total = |values: &[f64]| {
            merged.iter().map(|slots| slots.iter().filter_map(|&slot| values.get(slot)).sum()).collect()
        };
        Self {
            counts: counts_of(&merged),
            mass: total(&dist.mass),
            fringe: total(&dist.fringe),
            sorted_by,
            logs: Vec::new(),
            first: 0,
            members: merged
                .iter()
                .enumerate()
                .flat_map(|(at, slots)| slots.iter().map(move |&slot| (slot, at)))
                .collect(),
            source: vec![0.0; merged.len()],
        }
    }

    /// Adds the last cell's likelihood at each state, times exp(`log_weight`), to the source.
    pub(crate) fn add_to_source(&mut self, log_weight: f64) {
        self.source[self.first..].iter_mut().zip(&self.logs).for_each(|(sum, log)| *sum += (log + log_weight).exp());
    }

    /// The source in each of so many slots.
    pub(crate) fn source(&self, slots: usize) -> Vec<f64> {
        let mut source = vec![0.0; slots];
        self.members.iter().for_each(|&(slot, at)| source[slot] = self.source[at]);
        source
    }

    /// The log-likelihood of a step's measurements, and the share of it that the fringe gives.
    pub(crate) fn log_likelihood(
        &mut self,
        sensors: &mut Sensors,
        parameters: &[f64],
        step: &Step,
    ) -> Result<(f64, f64)> {
        let narrowed = self.sorted_by.as_ref().and_then(|(observation, signals)| {
            let value = step.measurements.iter().find(|one| one.observation == *observation)?.value;
            let slack = 1e-8 * value.abs().max(1e-3);
            Some(
                signals.partition_point(|&signal| signal < value - slack)
                    ..signals.partition_point(|&signal| signal <= value + slack),
            )
        });
        let states = narrowed.unwrap_or(0..self.mass.len());
        if states.is_empty() {
            return Ok((f64::NEG_INFINITY, 0.0));
        }
        let (mass, fringe) = (&self.mass[states.clone()], &self.fringe[states.clone()]);
        self.logs.resize(states.len(), 0.0);
        self.first = states.start;
        sensors.log_likelihoods(parameters, step, &columns(&self.counts, states), mass, &mut self.logs)?;
        let peak = self.logs.iter().copied().fold(f64::MIN, f64::max);
        let weigh = |(total, outer): (f64, f64), (log, (mass, fringe)): (&f64, (&f64, &f64))| {
            let factor = (log - peak).exp();
            (total + factor * mass, outer + factor * fringe)
        };
        let (total, outer) = self.logs.iter().zip(mass.iter().zip(fringe)).fold((0.0, 0.0), weigh);
        Ok((total.ln() + peak, outer / total.max(f64::MIN_POSITIVE)))
    }
}
