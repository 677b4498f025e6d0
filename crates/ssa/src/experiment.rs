//! Which cells are simulated, and when they are measured.

use std::sync::Arc;

use crn_model::ObservationKind::{Events, Snapshot, Stream as StreamKind};
use crn_model::engine::output_times;
use crn_model::{Error, ErrorKind, Model, Monitor, Record, Request, Result, Row, Start};

use crate::design::{designs, planned_rows, template};

/// The most rows of data, over all cells.
pub(crate) const MOST_ROWS: usize = 50_000_000;

/// With no spacing given and no window of fixed width, the measurements divide the time into this many parts.
const DEFAULT_ROWS: f64 = 100.0;

/// How long and how often some cells are observed.
#[derive(Clone, Debug)]
pub struct Experiment {
    until: f64,
    every: Option<f64>,
    pub(crate) cells: usize,
    like: Option<Arc<[Record]>>,
    pub(crate) seed: u64,
    pub(crate) monitor: Monitor,
}

impl Experiment {
    /// One cell, observed from the model's start to `time`.
    pub fn until(time: f64) -> Self {
        Self { until: time, every: None, cells: 1, like: None, seed: 0, monitor: Monitor::default() }
    }

    /// The cells of some data again, with their names, times, blanks, inputs and conditions.
    ///
    /// Events start from the first row's counts and end at the last row. [`every`](Self::every) and
    /// [`cells`](Self::cells) have no effect.
    pub fn like(records: &[Record]) -> Self {
        Self { cells: records.len(), like: Some(records.into()), ..Self::until(f64::NAN) }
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
        self.cells = self.like.as_ref().map_or(cells, |records| records.len());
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

    #[doc(hidden)]
    pub fn records(&self) -> Option<&[Record]> {
        self.like.as_deref()
    }

    /// The same experiment on some other cells.
    #[doc(hidden)]
    pub fn on(&self, records: &[Record]) -> Self {
        Self::like(records).seed(self.seed).monitor(self.monitor.clone())
    }

    /// The rows of the cells, with 0 for each value that will be measured, and the positions of the cells that have them.
    pub(crate) fn templates(&self, model: &Model) -> Result<Vec<(Record, Vec<usize>)>> {
        let Some(records) = self.records() else { return Ok(vec![(self.grid(model)?, (0..self.cells).collect())]) };
        if let Some(empty) = records.iter().find(|record| record.is_empty()) {
            return Err(Error::new(ErrorKind::Data, "the cell has no rows to simulate").in_cell(empty.cell()));
        }
        let of_group = |cells: Vec<usize>| {
            let first = &records[cells[0]];
            Ok((template(model, first, &planned_rows(model, first))?, cells))
        };
        designs(model, records, |_| ()).into_iter().map(of_group).collect()
    }

    fn grid(&self, model: &Model) -> Result<Record> {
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

pub(crate) fn too_many_rows() -> Error {
    Error::new(ErrorKind::Limit, format!("the data would pass the limit of {MOST_ROWS} rows")).with_help(
        "use fewer cells, a wider spacing or a shorter time; with events, check that the network does not explode",
    )
}
