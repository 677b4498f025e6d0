//! Synthetic records, with the hidden truth behind them.
//!
//! The rows are laid out first, with placeholder values, and the same [`Schedule`] that the filters use then says where
//! each window opens and which inputs a measurement sees. So the data mean exactly what a filter takes them to mean.

use crn_model::ObservationKind::{Events, Snapshot, Stream as StreamKind};
use crn_model::engine::{Column, Origin, Readings, Schedule, Sensors, Step, output_times, stream_seed};
use crn_model::{Error, ErrorKind, Model, Monitor, Parameters, Path, Record, Request, Result, Row, Start};

use crate::advance::Limits;
use crate::dynamics::Dynamics;
use crate::lanes::Stream;
use crate::layout::Layout;
use crate::leap_grid::next_cut;
use crate::measure::{Deviates, measure};
use crate::memory::Reservation;
use crate::parallel::{Abandoned, concatenate, try_join};
use crate::population::Population;
use crate::simulator::Simulator;
use crate::step_size::check_step;

/// The most rows of data, over all cells.
const MOST_ROWS: usize = 50_000_000;

/// With no spacing given and no window of fixed width, the measurements divide the time into this many parts.
const DEFAULT_ROWS: f64 = 100.0;

/// How long and how often some cells are observed.
#[derive(Clone, Debug)]
pub struct Experiment {
    until: f64,
    every: Option<f64>,
    cells: usize,
    seed: u64,
    monitor: Monitor,
}

impl Experiment {
    /// One cell, observed from the model's start to `time`.
    pub fn until(time: f64) -> Self {
        Self { until: time, every: None, cells: 1, seed: 0, monitor: Monitor::default() }
    }

    /// Sets the spacing of the rows. Events add a row at each change, and one at the end.
    ///
    /// The default is the least `width` of a window or count, or else a hundredth of the time. A model that observes
    /// only events has no default.
    #[must_use]
    pub fn every(mut self, spacing: f64) -> Self {
        self.every = Some(spacing);
        self
    }

    /// Sets the number of cells. They are named `1`, `2` and so on, and a cell's data do not depend on their number.
    #[must_use]
    pub fn cells(mut self, cells: usize) -> Self {
        self.cells = cells;
        self
    }

    /// Sets the seed. The default is 0.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Sets a handle that counts the cells that are done, and can stop the simulation.
    #[must_use]
    pub fn monitor(mut self, monitor: Monitor) -> Self {
        self.monitor = monitor;
        self
    }

    #[doc(hidden)]
    pub fn cells_and_seed(&self) -> (usize, u64) {
        (self.cells, self.seed)
    }

    /// The rows that every cell has, with 0 for each value that will be measured.
    fn template(&self, model: &Model) -> Result<Record> {
        let start = if let Some(Start::At(time)) = model.start() { time } else { 0.0 };
        if !(self.until > start && self.until.is_finite()) {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("the end, {}, must be after the start, {start}", self.until),
            ));
        }
        let observations = model.observations();
        let only_events = !observations.is_empty() && observations.iter().all(|o| o.kind() == Events);
        let width = observations.iter().filter_map(|observation| observation.width()).reduce(f64::min);
        let mut request = Request::new().until(self.until);
        request.every = self.every.or(width).or((!only_events).then_some((self.until - start) / DEFAULT_ROWS));
        let mut times = output_times(&request.at(&[start]), start, start)?;
        let spacing = self.every.or(width).unwrap_or(0.0);
        // An end that is off the grid would cut the last exposure short. Only events need a row there.
        let short_end = matches!(times[..], [.., _, before, end] if end - before < spacing * (1.0 - 1e-6));
        if short_end && !model.observes(Events) {
            times.pop();
        }
        if times.len().saturating_mul(self.cells) > MOST_ROWS {
            return Err(too_many_rows());
        }

        let (mut record, mut closed) = (Record::new(model, ""), vec![start; observations.len()]);
        for time in times {
            let values = observations.iter().zip(&mut closed).map(|(observation, closed)| {
                let due = match observation.width() {
                    _ if matches!(observation.kind(), Events | Snapshot | StreamKind) => true,
                    Some(width) => time - *closed >= width * (1.0 - 1e-9) - 4.0 * f64::EPSILON * time.abs(),
                    None => time > start,
                };
                *closed = if due { time } else { *closed };
                if due { 0.0 } else { f64::NAN }
            });
            let values: Vec<f64> = values.collect();
            let blank = !values.is_empty() && values.iter().all(|value| value.is_nan());
            if time > start || !blank || model.start() == Some(Start::FirstRow) {
                record.push(&Row::new(time, &values))?;
            }
        }
        Ok(record)
    }
}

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
        let schedule = Schedule::observed(model, parameters, &experiment.template(model.declared())?, &Request::new())?;
        let origin = Origin { counts: Vec::new(), ..schedule.origin.clone() };
        let limits = Limits::new(self.max_events, &experiment.monitor);
        // A list that grows row by row may hold twice its length.
        let row = 16.0 * (2 + model.species().len() + model.observations().len() + model.inputs().len()) as f64;
        let bytes = experiment.cells as f64 * (400.0 + row * schedule.len() as f64);
        let _memory = Reservation::new(bytes, &|| format!("{} cells", experiment.cells), "use fewer cells or rows")?;
        let mut dynamics = Dynamics::new(model, &Layout::new(model).with_sums(model), &[]);
        dynamics.set_leaps(self.leaps(parameters, &schedule, limits)?);
        let mut at_start = dynamics.clone();
        let start = self.initial.prepare(&mut at_start, parameters, &origin, limits)?;
        let (sensors, deviates) = (Sensors::new(model), Deviates::new(model.observations()));

        let observe = |index: usize, _: &mut (), abandoned: Abandoned| {
            let (name, limits) = ((index + 1).to_string(), Limits { abandoned, ..limits });
            let mut cell = ObservedCell {
                model,
                layout: dynamics.layout(),
                parameters,
                sensors: sensors.clone(),
                deviates: &deviates,
                noise: Stream::new(stream_seed(experiment.seed, &name, NOISE_STREAM)),
                data: SyntheticCell {
                    record: Record::new(model.declared(), &name),
                    truth: Path::default(),
                    warnings: start.diagnostics.warnings.clone(),
                },
                last: vec![0.0; model.observations().len()],
                room: MOST_ROWS / experiment.cells,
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
            experiment.monitor.advance(1).map(|()| vec![cell.data])
        };
        let cells = try_join(&mut vec![(); experiment.cells], observe, concatenate);
        cells.unwrap_or_else(|| Err(Error::new(ErrorKind::Usage, "an experiment needs at least one cell")))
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
        self.push(time.max(earliest), vec![f64::NAN; observations.len()], columns)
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
        let baseline = |kind| if kind == StreamKind { 0.0 } else { f64::NAN };
        let mut values: Vec<f64> = observations.iter().map(|observation| baseline(observation.kind())).collect();
        let (deviates, mut readings) = (self.deviates.draw(&mut self.noise), Readings::default());
        for measurement in step.measurements {
            let k = measurement.observation;
            self.sensors.read(self.parameters, step, measurement, &state, 1, &mut readings);
            values[k] = measure(&readings, deviates[k], &mut self.noise).map_err(|fault| {
                let (name, state) = (observations[k].name(), self.model.declared().describe_state(|i| columns[i]));
                let signal = readings.get(0).signal;
                let message = format!("observation `{name}` is not valid at {state}: {fault} (the signal is {signal})");
                let error = Error::new(ErrorKind::Model, message).at_time(step.time);
                error.with_help("check its `signal` and `noise`, and the parameters that they use")
            })?;
            if observations[k].kind() == StreamKind {
                self.last[k] += values[k];
                values[k] = self.last[k];
            }
        }
        self.push(step.time, values, columns)
    }

    /// Adds a row with the given measurements and the counts that are observed through events.
    fn push(&mut self, time: f64, mut values: Vec<f64>, columns: &[f64]) -> Result<()> {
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
        self.data.truth.push(time, &counts);
        self.data.record.push(&Row::new(time, &values))
    }
}

fn too_many_rows() -> Error {
    Error::new(ErrorKind::Limit, format!("the data would pass the limit of {MOST_ROWS} rows")).with_help(
        "use fewer cells, a wider spacing or a shorter time; with events, check that the network does not explode",
    )
}
