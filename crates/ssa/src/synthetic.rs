//! Synthetic records, with the hidden truth behind them.
//!
//! The rows are laid out first, with placeholder values, and the same [`Schedule`] that the filters use then says where
//! each window opens and which inputs a measurement sees. So the data mean exactly what a filter takes them to mean.

use crn_model::ObservationKind::{Events, Stream as StreamKind};
use crn_model::engine::{Column, Origin, Readings, Schedule, Sensors, Step, stream_seed};
use crn_model::{Error, ErrorKind, Model, Parameters, Path, Record, Request, Result, Row};

use crate::advance::Limits;
use crate::design::refilled;
use crate::dynamics::Dynamics;
use crate::experiment::{Experiment, MOST_ROWS, too_many_rows};
use crate::lanes::Stream;
use crate::layout::Layout;
use crate::leap_grid::next_cut;
use crate::measure::{Deviates, invalid_measurement, measure};
use crate::memory::Reservation;
use crate::parallel::{Abandoned, concatenate, try_join};
use crate::population::Population;
use crate::simulator::Simulator;
use crate::step_size::check_step;

/// One simulated cell.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SyntheticCell {
    /// What was observed, ready for a filter.
    pub record: Record,
    /// The count of every species at each row of the record.
    pub truth: Path,
    /// Reasons to doubt the simulation. They are the same for every cell.
    pub warnings: Vec<String>,
}

impl Simulator {
    /// Synthetic data for the model's observations, with the hidden truth behind them.
    pub fn simulate(&self, parameters: &Parameters, experiment: &Experiment) -> Result<Vec<SyntheticCell>> {
        let model = &self.model;
        model.check_parameters(parameters)?;
        check_step(self.step, model, true)?;
        let mut templates = experiment.templates(model.declared())?;
        let rows: usize = templates.iter().map(|(template, cells)| template.len() * cells.len()).sum();
        // A list that grows row by row may hold twice its length.
        let row = 16.0 * (2 + model.species().len() + model.observations().len() + model.inputs().len()) as f64;
        let bytes = 400.0 * experiment.cells as f64 + row * rows as f64;
        let _memory = Reservation::new(bytes, &|| format!("{} cells", experiment.cells), "use fewer cells or rows")?;
        let longest = templates.iter().map(|(template, _)| template).max_by_key(|template| template.len());
        let Some(longest) = longest.filter(|_| experiment.cells > 0) else {
            return Err(Error::new(ErrorKind::Usage, "an experiment needs at least one cell"));
        };
        let mut dynamics = Dynamics::new(model, &Layout::new(model).with_sums(model), &[]);
        let schedule = Schedule::observed(model, parameters, longest, &Request::new())?;
        dynamics.set_leaps(self.leaps(parameters, &schedule, Limits::new(self.max_events, &experiment.monitor))?);

        let observe = |_, (template, cells): &mut (Record, Vec<usize>), _: Abandoned| {
            self.observe(parameters, experiment, &dynamics, template, cells)
        };
        let mut cells = try_join(&mut templates, observe, concatenate).transpose()?.unwrap_or_default();
        cells.sort_unstable_by_key(|(position, _)| *position);
        Ok(cells.into_iter().map(|(_, cell)| cell).collect())
    }

    /// The cells at some positions of the experiment, which share their rows.
    fn observe(
        &self,
        parameters: &Parameters,
        experiment: &Experiment,
        dynamics: &Dynamics,
        template: &Record,
        positions: &mut [usize],
    ) -> Result<Vec<(usize, SyntheticCell)>> {
        let (model, like) = (&self.model, experiment.records());
        let schedule = Schedule::observed(model, parameters, template, &Request::new())?;
        let counts = if like.is_some() { schedule.origin.counts.clone() } else { Vec::new() };
        let (origin, rows) = (Origin { counts, ..schedule.origin.clone() }, Vec::from_iter(template.rows()));
        let limits = Limits::new(self.max_events, &experiment.monitor);
        let mut at_start = dynamics.clone();
        let start = self.initial.prepare(&mut at_start, parameters, &origin, limits)?;
        let (sensors, deviates) = (Sensors::new(model), Deviates::new(model.observations()));

        let observe = |_, &mut position: &mut usize, abandoned: Abandoned| {
            let numbered = || Record::new(model.declared(), (position + 1).to_string());
            let record = like.map_or_else(numbered, |records| records[position].head(0));
            let (name, limits) = (record.cell().to_owned(), Limits { abandoned, ..limits });
            let mut cell = ObservedCell {
                model,
                layout: dynamics.layout(),
                parameters,
                sensors: sensors.clone(),
                deviates: &deviates,
                noise: Stream::new(stream_seed(experiment.seed, &name, NOISE_STREAM)),
                data: SyntheticCell { record, truth: Path::default(), warnings: start.diagnostics.warnings.clone() },
                planned: rows.iter(),
                last: vec![0.0; model.observations().len()],
                room: rows.len().max(MOST_ROWS / experiment.cells),
            };
            let observed =
                start.draw(experiment.seed, &name, TRUTH_STREAM..TRUTH_STREAM + 1, limits).and_then(|mut run| {
                    let mut dynamics = dynamics.clone();
                    schedule.steps().enumerate().try_for_each(|(index, step)| {
                        dynamics.enter(parameters, &step, &[], &|| next_cut(&schedule, index));
                        cell.take(&mut run, &mut dynamics, &step, limits)
                    })
                });
            observed.map_err(|error| error.in_cell(&name))?;
            experiment.monitor.advance(1).map(|()| vec![(position, cell.data)])
        };
        try_join(positions, observe, concatenate).unwrap_or(Ok(Vec::new()))
    }
}

// No particle has these indices, so a filter with the seed of the data does not contain the truth.
const TRUTH_STREAM: usize = usize::MAX - 2;
const NOISE_STREAM: u64 = u64::MAX - 1;

/// One cell while it is being observed.
struct ObservedCell<'a> {
    model: &'a Model,
    layout: &'a Layout,
    parameters: &'a Parameters,
    sensors: Sensors,
    deviates: &'a Deviates,
    noise: Stream,
    data: SyntheticCell,
    /// The rows of the template that are still to come.
    planned: std::slice::Iter<'a, Row>,
    /// For a stream or events, the last value. For a window or count, the sum that an event's row has cut off.
    last: Vec<f64>,
    room: usize,
}

impl ObservedCell<'_> {
    fn take(&mut self, run: &mut Population, dynamics: &mut Dynamics, step: &Step, limits: Limits) -> Result<()> {
        limits.monitor.advance(0)?;
        let layout = self.layout;
        if self.model.observes(Events) {
            let mut outcome = Ok(());
            let advanced = run.follow(dynamics, step, limits, &mut |time, columns| {
                if outcome.is_ok() {
                    outcome = self.event(time.min(step.time.next_down()), columns, layout);
                }
                outcome.is_ok()
            });
            outcome.and(advanced)?;
        } else {
            run.advance(dynamics, step, limits)?;
        }
        run.intervene(dynamics, step, limits)?;
        if step.is_row {
            self.row(step, &run.columns(0), layout)?;
        }
        for &k in step.resets {
            run.end_period(layout, k);
            self.last[k] = 0.0;
        }
        Ok(())
    }

    /// Adds a row if an observed count has changed.
    fn event(&mut self, time: f64, columns: &[f64], layout: &Layout) -> Result<()> {
        let observations = self.model.observations();
        if observations.iter().zip(&self.last).all(|(o, &last)| o.species().is_none_or(|i| columns[i] == last)) {
            return Ok(());
        }
        // Any row closes a window that has no width.
        for (k, column) in layout.sums.iter().enumerate().filter(|&(k, _)| observations[k].width().is_none()) {
            column.iter().for_each(|&column| self.last[k] = columns[column]);
        }
        let earliest = self.data.record.times().last().map_or(time, |last| last.next_up());
        self.push(&Row::new(time.max(earliest), &[]), vec![f64::NAN; observations.len()], columns)
    }

    /// Adds a row of the grid.
    fn row(&mut self, step: &Step, columns: &[f64], layout: &Layout) -> Result<()> {
        let observations = self.model.observations();
        let sums = layout
            .sums
            .iter()
            .zip(&self.last)
            .map(|(column, last)| column.map_or(0.0, |column| columns[column] - last));
        let earlier = layout.earlier.iter().cloned().flatten().map(|column| columns[column]);
        let state: Vec<Column> =
            columns[..layout.species].iter().copied().chain(sums).chain(earlier).map(Column::Constant).collect();
        let planned = self.planned.next().expect("the schedule was made from these rows");
        let total = |k: usize| if planned.values()[k].is_nan() { f64::NAN } else { self.last[k] };
        let baseline = |k: usize| if observations[k].kind() == StreamKind { total(k) } else { f64::NAN };
        let mut values: Vec<f64> = (0..observations.len()).map(baseline).collect();
        let (mut deviates, mut readings) = (vec![0.0; observations.len()], Readings::default());
        self.deviates.fill(&mut self.noise, &mut deviates);
        for measurement in step.measurements {
            let k = measurement.observation;
            self.sensors.read(self.parameters, step, measurement, &state, 1, &mut readings);
            values[k] = measure(&readings, deviates[k], &mut self.noise).map_err(|fault| {
                invalid_measurement(self.model, k, columns, readings.get(0).signal, fault).at_time(step.time)
            })?;
            if observations[k].kind() == StreamKind {
                self.last[k] += values[k];
                values[k] = self.last[k];
            }
        }
        self.push(planned, values, columns)
    }

    /// Adds a row with the given measurements and the counts that are observed through events.
    fn push(&mut self, row: &Row, mut values: Vec<f64>, columns: &[f64]) -> Result<()> {
        if self.data.record.len() >= self.room {
            return Err(too_many_rows());
        }
        for (k, observation) in self.model.observations().iter().enumerate() {
            if let Some(species) = observation.species() {
                (values[k], self.last[k]) = (columns[species], columns[species]);
            }
        }
        let counts: Vec<i64> =
            columns[..self.model.declared().species().len()].iter().map(|&count| count as i64).collect();
        self.data.truth.push(row.time(), &counts);
        self.data.record.push(&refilled(row, &values, &self.data.record))
    }
}
