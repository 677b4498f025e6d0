//! Tables on their way in, and the records that they become.

use std::path::PathBuf;
use std::sync::Arc;

use crnfilter::arguments::TableOptions;
use crnfilter::io::{Column, InputTable, TableReader};
use crnfilter::{Options, Record, Result, Truth};
use pyo3::prelude::*;

use crate::error::{Outcome, usage};
use crate::model::Model;
use crate::tables::Packed;
use crate::wire::{arguments, pack, unpack};

/// What stands for a table in memory, in messages.
const IN_MEMORY: &str = "<data>";

/// A table that is not yet read.
#[pyclass(frozen, module = "crnfilter._native")]
pub(crate) struct Source(Content);

enum Content {
    Path(PathBuf),
    Bytes(Vec<u8>),
    Columns(Vec<Column<'static>>),
}

#[pymethods]
impl Source {
    #[staticmethod]
    fn path(path: PathBuf) -> Self {
        Self(Content::Path(path))
    }

    #[staticmethod]
    fn content(bytes: &[u8]) -> Self {
        Self(Content::Bytes(bytes.to_vec()))
    }

    /// Each column is packed doubles, or a list of text.
    #[staticmethod]
    fn columns(columns: Vec<(String, Bound<'_, PyAny>)>) -> PyResult<Self> {
        let column = |(header, values): (String, Bound<'_, PyAny>)| match values.extract::<&[u8]>() {
            Ok(bytes) => {
                let numbers: Vec<f64> = bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect();
                Ok(Column::numbers(header, numbers))
            }
            Err(_) => values.extract::<Vec<String>>().map(|texts| Column::texts(header, texts)),
        };
        Ok(Self(Content::Columns(columns.into_iter().map(column).collect::<PyResult<_>>()?)))
    }
}

impl Source {
    pub(crate) fn inputs(&self, reader: &TableReader) -> Result<InputTable> {
        match &self.0 {
            Content::Path(path) => reader.read_inputs_path(path),
            Content::Bytes(bytes) => reader.read_inputs_bytes(bytes.as_slice(), "<inputs>"),
            Content::Columns(columns) => reader.read_inputs_columns(columns, "<inputs>"),
        }
    }

    pub(crate) fn truth(&self, model: &crnfilter::Model) -> Result<Truth> {
        match &self.0 {
            Content::Path(path) => Truth::read_path(model, path),
            Content::Bytes(bytes) => Truth::read_bytes(model, bytes, "<truth>"),
            Content::Columns(columns) => Truth::read_columns(model, columns, "<truth>"),
        }
    }
}

/// The model with the schedules of a table of inputs, and the warnings.
#[pyfunction]
pub(crate) fn with_input_table(model: &Model, inputs: &Source, options: &str) -> Outcome<(Model, Vec<String>)> {
    let inputs = inputs.inputs(&arguments::<TableOptions>(options)?.configure(TableReader::new(&model.model)))?;
    Ok((Model { model: inputs.model(&model.model, None)?, parameters: model.parameters.clone() }, inputs.warnings))
}

/// The cells of a table.
#[pyclass(frozen, module = "crnfilter._native")]
pub(crate) struct Records(pub Arc<Vec<Record>>);

impl Records {
    pub(crate) fn of(records: Vec<Record>) -> Self {
        Self(Arc::new(records))
    }
}

#[pymethods]
impl Records {
    /// The inverse of `__getnewargs__`.
    #[new]
    fn new(py: Python<'_>, packed: &[u8]) -> Outcome<Self> {
        Ok(Self::of(py.detach(|| unpack(packed))?))
    }

    fn __getnewargs__(&self, py: Python<'_>) -> (Vec<u8>,) {
        (py.detach(|| pack(self.0.as_slice())),)
    }

    /// The records, the notes and the warnings. With the options of a `simulation`, the table is only its design.
    #[staticmethod]
    fn read(
        py: Python<'_>,
        model: &Model,
        source: &Source,
        options: &str,
        inputs: Option<&Source>,
        simulation: Option<&str>,
    ) -> Outcome<(Self, Vec<String>, Vec<String>)> {
        // A detection limit may be a parameter.
        let model = model.model.with_parameters(&model.parameters)?;
        let mut reader = arguments::<TableOptions>(options)?.configure(TableReader::new(&model));
        if let Some(options) = simulation {
            reader = reader.design(&arguments::<Options>(options)?.condition);
        }
        let (mut notes, mut warnings) = (Vec::new(), Vec::new());
        if let Some(inputs) = py.detach(|| inputs.map(|inputs| inputs.inputs(&reader)).transpose())? {
            (notes, warnings) = (inputs.notes.clone(), inputs.warnings.clone());
            reader = reader.input_table(inputs);
        }
        let table = py.detach(|| match &source.0 {
            Content::Path(path) => reader.read_path(path),
            Content::Bytes(bytes) => reader.read_bytes(bytes.as_slice(), IN_MEMORY),
            Content::Columns(columns) => reader.read_columns(columns, IN_MEMORY),
        })?;
        Ok((Self::of(table.records), [notes, table.notes].concat(), [warnings, table.warnings].concat()))
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn cells(&self) -> Vec<&str> {
        self.0.iter().map(Record::cell).collect()
    }

    /// The level of each cell in a column by which a parameter differs.
    fn levels(&self, column: &str) -> Vec<Option<&str>> {
        self.0.iter().map(|record| record.condition(column)).collect()
    }

    fn select(&self, positions: Vec<usize>) -> Outcome<Self> {
        let records: Option<Vec<Record>> =
            positions.into_iter().map(|position| self.0.get(position).cloned()).collect();
        Ok(Self::of(records.ok_or_else(|| usage("there is no cell at that position"))?))
    }

    /// Rows of the cell's position, the time, the observations and the inputs.
    fn table(&self) -> Vec<u8> {
        let mut table = Packed::default();
        for (cell, record) in self.0.iter().enumerate() {
            for (row, &time) in record.times().iter().enumerate() {
                table.add(&[cell as f64, time]).add(record.values(row)).add(record.inputs(row));
            }
        }
        table.0
    }
}
