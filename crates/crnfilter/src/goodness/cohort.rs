//! The measured and the simulated cells of one design, side by side.

use crn_model::engine::{normal_quantile, stream_seed};
use crn_model::{Model, Monitor, ObservationKind, Parameters, Record, Result, Row};
use ssa::Simulator;
use ssa::engine::{Replicas, Stream, planned_rows, refilled};

use crate::variation::RandomEffects;

/// The most values of the random effects that the runs of one design take.
const MOST_NODES: usize = 64;
/// The evenly spaced times at which events are compared.
const EVENT_ROWS: usize = 64;

/// One observation of the cells with one design.
pub(super) struct Cohort {
    pub condition: String,
    pub times: Vec<f64>,
    /// At each time, the limit `below`. A value there counts as a zero.
    pub floors: Vec<f64>,
    pub cells: usize,
    pub runs: usize,
    /// At each time, the values of the cells and then those of the runs.
    pub values: Vec<f64>,
}

impl Cohort {
    pub(super) fn members(&self) -> usize {
        self.cells + self.runs
    }

    pub(super) fn at(&self, time: usize) -> &[f64] {
        &self.values[time * self.members()..][..self.members()]
    }
}

/// What the cells of one condition are simulated with.
pub(super) struct Source<'a> {
    pub model: &'a Model,
    pub simulator: &'a Simulator,
    pub parameters: Parameters,
    pub effects: Option<&'a RandomEffects>,
    pub seed: u64,
    pub monitor: &'a Monitor,
}

impl Source<'_> {
    /// A cohort for each observation, from cells whose design is that of the first `rows` of the first.
    pub(super) fn cohorts(&self, cells: &[&Record], rows: usize, runs: usize) -> Result<Vec<Cohort>> {
        let (design, condition) = (cells[0].head(rows), crn_report::checks::condition(self.model, cells[0]));
        let batches = self.batches(&design, runs)?;
        let cohort = |(k, observation): (usize, &crn_model::Observation)| {
            let Replicas { rows, limits, .. } = &batches[0][k];
            let mut values = Vec::with_capacity(rows.len() * (cells.len() + runs));
            for (time, (&row, &[below, above])) in rows.iter().zip(limits).enumerate() {
                let is_stream = observation.kind() == ObservationKind::Stream;
                let baseline = is_stream.then(|| (0..row).rfind(|&row| !design.values(row)[k].is_nan())).flatten();
                let measured = |cell: &&Record| cell.values(row)[k] - baseline.map_or(0.0, |row| cell.values(row)[k]);
                let simulated = batches.iter().flat_map(|batch| {
                    let size = batch[k].values.len() / rows.len();
                    batch[k].values[time * size..][..size].iter().copied()
                });
                values.extend(cells.iter().map(measured).chain(simulated).map(|value| value.max(below).min(above)));
            }
            let times = rows.iter().map(|&row| design.times()[row]).collect();
            let floors = limits.iter().map(|limits| limits[0]).collect();
            Cohort { condition: condition.clone(), times, floors, cells: cells.len(), runs, values }
        };
        Ok(self.model.observations().iter().enumerate().map(cohort).collect())
    }

    /// The runs, in batches that share their values of the random effects. Those form a Latin hypercube.
    fn batches(&self, design: &Record, runs: usize) -> Result<Vec<Vec<Replicas>>> {
        let Some(effects) = self.effects else {
            return Ok(vec![self.simulator.replicas(&self.parameters, design, (self.seed, runs), self.monitor)?]);
        };
        effects.check(&self.parameters)?;
        let (nodes, mut random) = (runs.min(MOST_NODES), Stream::new(stream_seed(!self.seed, design.cell(), 0)));
        let mut axis = || {
            let stratum = |node: usize| (node as f64 + random.uniform().clamp(0.01, 0.99)) / nodes as f64;
            let mut axis: Vec<f64> = (0..nodes).map(stratum).map(normal_quantile).collect();
            (1..nodes).for_each(|node| axis.swap(node, below(&mut random, node + 1)));
            axis
        };
        let axes: Vec<Vec<f64>> = self.model.variations().iter().map(|_| axis()).collect();
        let batch = |node: usize| {
            let own = effects.scaled(&self.parameters, |axis| axes[axis][node]);
            let size = (node + 1) * runs / nodes - node * runs / nodes;
            self.simulator.replicas(&own, design, (stream_seed(self.seed, "", node as u64), size), self.monitor)
        };
        (0..nodes).map(batch).collect()
    }
}

/// A whole number from 0 to under `end`, each as likely.
#[inline]
pub(super) fn below(random: &mut Stream, end: usize) -> usize {
    ((random.uniform() * end as f64) as usize).min(end - 1)
}

/// A record of events as their counts at even times, since the times of the events are no part of the design.
///
/// Windows that run from row to row have no meaning then, and are left blank.
pub(super) fn at_even_times(model: &Model, record: &Record) -> Result<Record> {
    let (observations, times) = (model.observations(), record.times());
    let mut rows = planned_rows(model, record);
    let (start, span, blank) = (times[0], times[times.len() - 1] - times[0], vec![f64::NAN; observations.len()]);
    let even = (1..EVENT_ROWS).map(|k| start + span * k as f64 / EVENT_ROWS as f64);
    let even: Vec<f64> = even.filter(|time| rows.binary_search_by(|row| row.time().total_cmp(time)).is_err()).collect();
    rows.extend(even.into_iter().map(|time| Row::new(time, &blank)));
    rows.sort_by(|a, b| a.time().total_cmp(&b.time()));
    let mut sampled = record.head(0);
    for row in rows {
        let past = times.partition_point(|&time| time <= row.time());
        let value = |(k, observation): (usize, &crn_model::Observation)| match observation.kind() {
            ObservationKind::Events => {
                (0..past).rev().map(|row| record.values(row)[k]).find(|count| !count.is_nan()).unwrap_or(f64::NAN)
            }
            kind if kind.accumulates() && observation.width().is_none() => f64::NAN,
            _ => row.values()[k],
        };
        sampled.push(&refilled(&row, &Vec::from_iter(observations.iter().enumerate().map(value)), &sampled))?;
    }
    Ok(sampled)
}
