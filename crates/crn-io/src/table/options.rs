//! What the caller says about a table.

use std::sync::Arc;

use super::calendar::{DateOrder, TimeUnit};
use super::inputs::InputTable;
use super::names;
use super::number::Decimal;

#[derive(Clone, Debug, Default)]
pub(super) struct Options {
    pub time_column: Option<String>,
    pub cell_columns: Vec<String>,
    pub fixed_cells: bool,
    pub replicates: bool,
    /// Pairs of a header and a value that a row must have.
    pub kept: Vec<(String, String)>,
    pub observed: Vec<(String, String)>,
    pub inputs: Vec<(String, String)>,
    pub ignored: Vec<String>,
    pub allow_absent: bool,
    pub missing: Vec<String>,
    pub time_scale: Option<f64>,
    pub time_shift: f64,
    pub time_unit: Option<TimeUnit>,
    pub time_origin: Option<String>,
    pub date_order: Option<DateOrder>,
    pub decimal: Option<Decimal>,
    pub sheet: Option<String>,
    pub header_line: Option<usize>,
    pub encoding: Option<String>,
    pub input_table: Option<Arc<InputTable>>,
    /// If the table is only the design of a simulation, the levels that replace its own, each with its column.
    pub design: Option<Vec<(String, String)>>,
    /// Whether these options were meant for the data, and this is the table of inputs that goes with them.
    pub is_for_inputs: bool,
}

impl Options {
    /// The options for a table of inputs, which is read as if it observed them.
    pub(super) fn for_inputs(&self) -> Self {
        // A position means a column of the data.
        let by_name = |choice: &String| !choice.starts_with('@');
        Self {
            time_column: self.time_column.clone().filter(by_name),
            cell_columns: if self.cell_columns.iter().all(by_name) { self.cell_columns.clone() } else { Vec::new() },
            kept: self.kept.iter().filter(|pair| by_name(&pair.0)).cloned().collect(),
            observed: self.inputs.iter().filter(|pair| by_name(&pair.1)).cloned().collect(),
            allow_absent: true,
            is_for_inputs: true,
            missing: self.missing.clone(),
            time_origin: self.time_origin.clone(),
            encoding: self.encoding.clone(),
            time_scale: self.time_scale,
            time_shift: self.time_shift,
            time_unit: self.time_unit,
            date_order: self.date_order,
            decimal: self.decimal,
            ..Self::default()
        }
    }

    /// Without the choices that were meant for the other of the two tables.
    pub(super) fn restricted_to(&self, headers: &[String]) -> Self {
        let (mut options, exists) = (self.clone(), |choice: &String| !names::select(headers, choice).is_empty());
        options.inputs.retain(|(name, choice)| exists(choice) || !self.is_supplied(name));
        if self.is_for_inputs {
            options.observed.retain(|pair| exists(&pair.1));
            options.kept.retain(|pair| exists(&pair.0));
            options.cell_columns.retain(|_| self.cell_columns.iter().all(exists));
        }
        options
    }

    /// Whether the table of inputs has this one.
    pub(super) fn is_supplied(&self, input: &str) -> bool {
        self.input_table.as_ref().is_some_and(|table| table.has_input(input))
    }
}
