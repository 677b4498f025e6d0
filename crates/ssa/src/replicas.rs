//! Many simulated repeats of one record's measurements, side by side in the lanes.

use crn_model::engine::{Column, Readings, Schedule, Sensors, stream_seed};
use crn_model::{Monitor, Parameters, Record, Request, Result};

use crate::advance::Limits;
use crate::design::template;
use crate::dynamics::Dynamics;
use crate::lanes::Stream;
use crate::layout::Layout;
use crate::leap_grid::next_cut;
use crate::measure::{Deviates, invalid_measurement, measure_at};
use crate::simulator::Simulator;
use crate::step_size::check_step;

const NOISE_STREAM: u64 = u64::MAX - 3;

/// What one observation gave in each run.
#[derive(Clone, Debug, Default)]
pub struct Replicas {
    /// The rows at which it was measured.
    pub rows: Vec<usize>,
    /// At each of them, the limits `below` and `above`.
    pub limits: Vec<[f64; 2]>,
    /// At each of them, the value of every run. That of a stream is its increment.
    pub values: Vec<f64>,
}

impl Simulator {
    /// For each observation, `runs` repeats of what `record` holds. A species with events is read at each row.
    #[doc(hidden)]
    pub fn replicas(
        &self,
        parameters: &Parameters,
        record: &Record,
        (seed, runs): (u64, usize),
        monitor: &Monitor,
    ) -> Result<Vec<Replicas>> {
        let (model, limits) = (&self.model, Limits::new(self.max_events, monitor));
        model.check_parameters(parameters)?;
        check_step(self.step, model, false)?;
        let template = template(model.declared(), record, &record.rows().collect::<Vec<_>>())?;
        let schedule = Schedule::observed(model, parameters, &template, &Request::new())?;
        let layout = Layout::new(model).with_sums(model);
        let mut dynamics = Dynamics::new(model, &layout, &[]);
        dynamics.set_leaps(self.leaps(parameters, &schedule, limits)?);
        let (mut cells, _) =
            self.initial.populate(&mut dynamics, parameters, &schedule.origin, (seed, runs), limits)?;

        let (mut sensors, deviates) = (Sensors::new(model), Deviates::new(model.observations()));
        let mut noise = Stream::new(stream_seed(seed, record.cell(), NOISE_STREAM));
        let earlier = layout.earlier.iter().cloned().flatten().map(Some);
        let sources: Vec<_> = (0..layout.species).map(Some).chain(layout.sums.iter().copied()).chain(earlier).collect();
        let (mut columns, mut readings) = (vec![vec![0.0; runs]; sources.len()], Readings::default());
        let count = model.observations().len();
        let (mut all, mut normals, mut row) = (vec![Replicas::default(); count], vec![0.0; count * runs], 0);
        for (index, step) in schedule.steps().enumerate() {
            monitor.advance(0)?;
            dynamics.enter(parameters, &step, &[], &|| next_cut(&schedule, index));
            cells.advance(&mut dynamics, &step, limits)?;
            cells.intervene(&dynamics, &step, limits)?;
            if step.is_row {
                for (source, column) in sources.iter().zip(&mut columns) {
                    source.iter().for_each(|&source| cells.gather(source, 0..runs, column));
                }
                let states: Vec<Column> = columns.iter().map(|column| Column::Values(column)).collect();
                normals.chunks_mut(count.max(1)).for_each(|run| deviates.fill(&mut noise, run));
                for measurement in step.measurements {
                    let k = measurement.observation;
                    sensors.read(parameters, &step, measurement, &states, runs, &mut readings);
                    for run in 0..runs {
                        let value = measure_at(&readings, run, normals[run * count + k], &mut noise);
                        all[k].values.push(value.map_err(|fault| {
                            invalid_measurement(model, k, &cells.columns(run), readings.get(run).signal, fault)
                                .at_time(step.time)
                        })?);
                    }
                    let recording = readings.recording(0);
                    all[k].limits.push([recording.below, recording.above]);
                    all[k].rows.push(row);
                }
                for (replicas, observation) in all.iter_mut().zip(model.observations()) {
                    if let Some(species) = observation.species().filter(|_| row > 0) {
                        replicas.values.extend_from_slice(&columns[species]);
                        replicas.limits.push([f64::NEG_INFINITY, f64::INFINITY]);
                        replicas.rows.push(row);
                    }
                }
                row += 1;
            }
            step.resets.iter().for_each(|&k| cells.end_period(&layout, k));
        }
        Ok(all)
    }
}
