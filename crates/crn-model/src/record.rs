//! The data of one cell.

use serde::{Deserialize, Serialize};

use crate::error::unknown_name;
use crate::{Error, ErrorKind, Model, Result, Row};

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
    /// Columns by which parameters differ, each with this cell's level.
    #[serde(default)]
    conditions: Vec<(String, String)>,
    /// Inputs, by position, with this cell's own schedule.
    #[serde(default)]
    input_tables: Vec<(usize, Vec<(f64, f64)>)>,
}

impl Record {
    /// A record with no rows yet, for data under `model`.
    pub fn new(model: &Model, cell: impl Into<String>) -> Self {
        let (observations, inputs) = (model.observations().len(), model.declared().inputs().len());
        Self {
            cell: cell.into(),
            file: None,
            observations,
            inputs,
            times: Vec::new(),
            fields: Vec::new(),
            lines: Vec::new(),
            conditions: Vec::new(),
            input_tables: Vec::new(),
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

    /// Gives the cell's level in a column by which parameters differ.
    pub fn set_condition(&mut self, column: &str, level: &str) {
        self.conditions.retain(|condition| condition.0 != column);
        self.conditions.reserve_exact(1);
        self.conditions.push((column.to_owned(), level.to_owned()));
    }

    /// The cell's level in a column. Unless it is set, that of `cell` is the cell's name.
    pub fn condition(&self, column: &str) -> Option<&str> {
        let level =
            self.conditions.iter().find(|condition| condition.0 == column).map(|condition| condition.1.as_str());
        level.or((column == "cell").then_some(&self.cell))
    }

    /// Gives the cell its own schedule for an input, as pairs of a time and a value, apart from its rows.
    ///
    /// The first value reaches back to the start. A period that the model declares without times repeats the schedule.
    pub fn set_input_table(&mut self, model: &Model, input: &str, changes: &[(f64, f64)]) -> Result<()> {
        let inputs = model.declared().inputs();
        let names = inputs.iter().map(|input| input.name());
        let unknown = || unknown_name(ErrorKind::Data, "input", input, names.clone());
        let k = names.clone().position(|known| known == input).ok_or_else(unknown)?;
        if let Some(fault) = inputs[k].fault(changes, inputs[k].period.filter(|_| inputs[k].changes.is_empty())) {
            return Err(Error::new(ErrorKind::Data, fault).in_cell(&self.cell));
        }
        self.input_tables.retain(|table| table.0 != k);
        self.input_tables.extend((!changes.is_empty()).then(|| (k, changes.to_vec())));
        Ok(())
    }

    /// The cell's own schedule for an input, by position, if [`Record::set_input_table`] gave it one.
    pub fn input_table(&self, input: usize) -> Option<&[(f64, f64)]> {
        self.input_tables.iter().find(|table| table.0 == input).map(|table| &table.1[..])
    }

    /// Adds a row, which must be later than the last, or a [replicate](Row::replicate) of it.
    pub fn push(&mut self, row: &Row) -> Result<()> {
        row.check(self.observations, self.inputs, self.times.last().copied())
            .map_err(|error| self.locate(error, row.time, row.line))?;
        if self.is_empty() {
            // A fixed cell has one row, and a table may have millions of those.
            self.times.reserve_exact(1);
            self.fields.reserve_exact(self.observations + self.inputs);
        }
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
            replicate: i > 0 && self.times[i - 1] == self.times[i],
        };
        (0..self.len()).map(row)
    }

    /// The same cell with only its first rows.
    #[doc(hidden)]
    pub fn head(&self, rows: usize) -> Self {
        let mut head = self.clone();
        head.times.truncate(rows);
        head.lines.truncate(rows);
        head.fields.truncate(head.times.len() * (self.observations + self.inputs));
        head
    }

    /// The same rows under another name.
    #[doc(hidden)]
    pub fn renamed(self, cell: impl Into<String>) -> Self {
        Self { cell: cell.into(), ..self }
    }

    fn fields(&self, row: usize) -> &[f64] {
        let width = self.observations + self.inputs;
        &self.fields[row * width..][..width]
    }

    pub(crate) fn line(&self, row: usize) -> Option<usize> {
        Some(self.lines[row] as usize).filter(|&line| line > 0)
    }

    pub(crate) fn fits(&self, model: &Model) -> bool {
        (self.observations, self.inputs) == (model.observations().len(), model.declared().inputs().len())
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
            && (&self.conditions, &self.input_tables) == (&other.conditions, &other.input_tables)
            && self.fields.iter().zip(&other.fields).all(|(a, b)| a == b || (a.is_nan() && b.is_nan()))
    }
}
