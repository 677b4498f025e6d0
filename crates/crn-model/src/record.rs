//! The data of one cell.

use serde::{Deserialize, Serialize};

use crate::error::unknown_name;
use crate::{Error, ErrorKind, Model, Result};

/// One row of data: a time, and values for some of the observations and inputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub(crate) time: f64,
    /// The observations, then the inputs. NaN is a blank.
    pub(crate) fields: Vec<f64>,
    pub(crate) observations: usize,
    pub(crate) line: Option<usize>,
}

impl Row {
    /// A row from a value for each observation, in the model's order. NaN is a missing value.
    pub fn new(time: f64, values: &[f64]) -> Self {
        Self { time, fields: values.to_vec(), observations: values.len(), line: None }
    }

    /// A row from pairs of a column name and a value. A name is that of an observation or of an input.
    pub fn named(model: &Model, time: f64, values: &[(&str, f64)]) -> Result<Self> {
        let observations = model.observations().iter().map(|observation| observation.name());
        let names = observations.chain(model.inputs().iter().map(|input| input.name()));
        let mut fields = vec![f64::NAN; names.clone().count()];
        for &(name, value) in values {
            let at = names.clone().position(|known| known == name);
            fields[at.ok_or_else(|| unknown_name(ErrorKind::Data, "column", name, names.clone()))?] = value;
        }
        Ok(Self { time, fields, observations: model.observations().len(), line: None })
    }

    /// Adds a value for each input, in the model's order. NaN leaves an input as it was.
    #[must_use]
    pub fn with_inputs(mut self, inputs: &[f64]) -> Self {
        self.fields.truncate(self.observations);
        self.fields.extend_from_slice(inputs);
        self
    }

    /// Notes the line of the file that the row came from, for messages.
    #[must_use]
    pub fn on_line(mut self, line: usize) -> Self {
        self.line = Some(line);
        self
    }

    /// Its time.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// The value of each observation. NaN is a missing value.
    pub fn values(&self) -> &[f64] {
        &self.fields[..self.observations]
    }

    /// The value of each input, or nothing if the row sets none. NaN leaves an input as it was.
    pub fn inputs(&self) -> &[f64] {
        &self.fields[self.observations..]
    }

    /// The line of the file that it came from.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// Checks the row against the shape of a model and the time of the row before it.
    pub(crate) fn check(&self, observations: usize, inputs: usize, previous: Option<f64>) -> Result<()> {
        let fault = |message: String| Err(Error::new(ErrorKind::Data, message));
        if self.observations != observations || ![0, inputs].contains(&self.inputs().len()) {
            let found = format!("{} values and {} inputs", self.observations, self.inputs().len());
            return fault(format!(
                "the row has {found}, but the model has {observations} observations and {inputs} inputs"
            ));
        }
        if !self.time.is_finite() || self.fields.iter().any(|value| value.is_infinite()) {
            return fault("the row has a time or a value that is not finite".into());
        }
        match previous {
            Some(previous) if self.time == previous => fault("two rows have the same time".into())
                .map_err(|error| error.with_help("merge the rows, or give each cell its own name in a `cell` column")),
            Some(previous) if self.time < previous => {
                fault(format!("the row comes after one at the later time {previous}"))
                    .map_err(|error| error.with_help("give the rows of a cell in the order of time"))
            }
            _ => Ok(()),
        }
    }
}

/// The rows of one cell, in the order of time.
///
/// ```
/// # use crn_model::{Model, Observe, Record};
/// # let model = Model::builder().species("X", 3).observe("y", Observe::snapshot("X", "normal(1)")).build()?;
/// let record = Record::from_columns(&model, "c1", &[1.0, 2.0], &[("y", &[3.2, f64::NAN])])?;
/// assert_eq!(record.values(0), [3.2]);
/// # Ok::<(), crn_model::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    cell: String,
    file: Option<String>,
    observations: usize,
    inputs: usize,
    times: Vec<f64>,
    /// For each row, the observations and then the inputs.
    fields: Vec<f64>,
    /// For each row, its line or 0.
    lines: Vec<u32>,
}

impl Record {
    /// A record with no rows yet, for data under `model`.
    pub fn new(model: &Model, cell: impl Into<String>) -> Self {
        let (observations, inputs) = (model.observations().len(), model.inputs().len());
        Self {
            cell: cell.into(),
            file: None,
            observations,
            inputs,
            times: Vec::new(),
            fields: Vec::new(),
            lines: Vec::new(),
        }
    }

    /// A record from times and named columns of observations or inputs. NaN is a blank.
    pub fn from_columns(
        model: &Model,
        cell: impl Into<String>,
        times: &[f64],
        columns: &[(&str, &[f64])],
    ) -> Result<Self> {
        let mut record = Self::new(model, cell);
        if let Some((name, values)) = columns.iter().find(|column| column.1.len() != times.len()) {
            let message = format!("column `{name}` has {} values for {} times", values.len(), times.len());
            return Err(Error::new(ErrorKind::Data, message).in_cell(&record.cell));
        }
        for (i, &time) in times.iter().enumerate() {
            let values: Vec<(&str, f64)> = columns.iter().map(|&(name, values)| (name, values[i])).collect();
            record.push(&Row::named(model, time, &values)?)?;
        }
        Ok(record)
    }

    /// Notes the file that the rows came from, for messages.
    #[must_use]
    pub fn in_file(mut self, file: impl Into<String>) -> Self {
        self.file = Some(file.into());
        self
    }

    /// Adds a row, which must be later than the last.
    pub fn push(&mut self, row: &Row) -> Result<()> {
        row.check(self.observations, self.inputs, self.times.last().copied())
            .map_err(|error| self.locate(error, row.time, row.line))?;
        self.times.push(row.time);
        self.fields.extend_from_slice(&row.fields);
        self.fields.resize(self.times.len() * (self.observations + self.inputs), f64::NAN);
        self.lines.push(row.line.and_then(|line| u32::try_from(line).ok()).unwrap_or(0));
        Ok(())
    }

    /// The name of the cell.
    pub fn cell(&self) -> &str {
        &self.cell
    }

    /// The file that the rows came from.
    pub fn file(&self) -> Option<&str> {
        self.file.as_deref()
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// The time of each row.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The value of each observation in a row. NaN is a missing value. Panics if there is no such row.
    pub fn values(&self, row: usize) -> &[f64] {
        &self.fields(row)[..self.observations]
    }

    /// The value of each input in a row. NaN is a blank. Panics if there is no such row.
    pub fn inputs(&self, row: usize) -> &[f64] {
        &self.fields(row)[self.observations..]
    }

    /// A copy of each row, as an [`OnlineFilter`](crate::OnlineFilter) takes them.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row> + '_ {
        let row = |i| Row {
            time: self.times[i],
            fields: self.fields(i).to_vec(),
            observations: self.observations,
            line: self.line(i),
        };
        (0..self.len()).map(row)
    }

    fn fields(&self, row: usize) -> &[f64] {
        let width = self.observations + self.inputs;
        &self.fields[row * width..][..width]
    }

    pub(crate) fn line(&self, row: usize) -> Option<usize> {
        Some(self.lines[row] as usize).filter(|&line| line > 0)
    }

    pub(crate) fn fits(&self, model: &Model) -> bool {
        (self.observations, self.inputs) == (model.observations().len(), model.inputs().len())
    }

    pub(crate) fn locate(&self, error: Error, time: f64, line: Option<usize>) -> Error {
        locate(error.in_cell(&self.cell), self.file(), time, line)
    }
}

/// Adds the place in the data to an error, unless it points into another file.
pub(crate) fn locate(error: Error, file: Option<&str>, time: f64, line: Option<usize>) -> Error {
    let error = error.at_time(time);
    match (file, line) {
        _ if error.file().is_some() => error,
        (Some(file), Some(line)) => error.in_file(file).at_line(line),
        (None, Some(line)) => error.at_line(line),
        (_, None) => error,
    }
}

/// Blanks are equal, and the place that the rows came from does not count.
impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        (&self.cell, &self.times, self.observations, self.inputs)
            == (&other.cell, &other.times, other.observations, other.inputs)
            && self.fields.iter().zip(&other.fields).all(|(a, b)| a == b || (a.is_nan() && b.is_nan()))
    }
}
