//! Inputs from a table of their own.

use std::collections::HashMap;

use crn_model::{Model, Record, Result};

use crate::message::{fault, listed, shown};

/// For each input that has values, its name and its pairs of a time and a value.
type Schedules = Vec<(String, Vec<(f64, f64)>)>;

/// The schedules of inputs, from [`TableReader::read_inputs_path`](crate::TableReader::read_inputs_path).
///
/// Its times are its own, so its rows close no window. With a cell column, each cell has its own schedules.
///
/// ```
/// # use crn_model::Model;
/// let model = Model::from_toml("species.X = 0\ninputs.light = {}")?;
/// let inputs = crn_io::TableReader::new(&model).read_inputs_bytes("time,light\n0,1\n12,0\n", "lamp.csv")?;
/// assert_eq!(inputs.model(&model, None)?.inputs()[0].changes(), [(0.0, 1.0), (12.0, 0.0)]);
/// # Ok::<(), crn_model::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InputTable {
    /// Which columns were used for what, and which were left out.
    pub notes: Vec<String>,
    /// Choices that the reader had to make, and that could be wrong.
    pub warnings: Vec<String>,
    file: String,
    /// Empty if the table has no cell column.
    cells: Vec<String>,
    schedules: HashMap<String, Schedules>,
    /// The inputs that any cell has values of.
    inputs: Vec<String>,
}

impl InputTable {
    /// From records whose observations are the model's inputs.
    pub(super) fn new(model: &Model, records: &[Record], has_cells: bool, file: &str) -> Result<Self> {
        let of_record = |record: &Record| -> Schedules {
            let changes = |input: usize| {
                let values = record.times().iter().enumerate().map(|(row, &time)| (time, record.values(row)[input]));
                values.filter(|change| !change.1.is_nan()).collect::<Vec<_>>()
            };
            let all = model.inputs().iter().enumerate().map(|(index, input)| (input.name().to_owned(), changes(index)));
            all.filter(|schedule| !schedule.1.is_empty()).collect()
        };
        let key = |record: &Record| if has_cells { record.cell().to_owned() } else { String::new() };
        let schedules: HashMap<_, _> = records.iter().map(|record| (key(record), of_record(record))).collect();
        let is_given = |name: &String| schedules.values().flatten().any(|schedule| schedule.0 == *name);
        let inputs: Vec<String> = model.inputs().iter().map(|input| input.name().to_owned()).filter(is_given).collect();
        if inputs.is_empty() {
            return Err(fault("the table holds no values of an input", "check that the export is complete"));
        }
        let cells = records.iter().filter(|_| has_cells).map(key).collect();
        Ok(Self { notes: Vec::new(), warnings: Vec::new(), file: file.to_owned(), cells, schedules, inputs })
    }

    /// The cells that it names, or none if its schedules hold for all.
    pub fn cells(&self) -> &[String] {
        &self.cells
    }

    /// Whether it has values of an input.
    pub fn has_input(&self, name: &str) -> bool {
        self.inputs.iter().any(|input| input == name)
    }

    fn of_cell(&self, model: &Model, cell: Option<&str>) -> Result<&Schedules> {
        let key = match (cell, &self.cells[..]) {
            (_, []) => "",
            (Some(cell), _) => cell,
            (None, [only]) => only,
            (None, _) => {
                let message =
                    format!("the table of inputs has several cells, {}, and this run has one", listed(&self.cells));
                return Err(fault(message, "pick one with `--where cell=NAME`").in_file(&self.file));
            }
        };
        let lacks = |what: String| {
            let help = format!("add rows for it; {} has the cells {}", self.file, listed(&self.cells));
            fault(format!("the table of inputs has no {what} for the cell {}", shown(key)), help)
        };
        let schedules = self.schedules.get(key).ok_or_else(|| lacks("rows".into()))?;
        let required = model.inputs().iter().filter(|input| input.changes().is_empty() && self.has_input(input.name()));
        match required.map(|input| input.name()).find(|name| schedules.iter().all(|schedule| schedule.0 != *name)) {
            Some(name) => Err(lacks(format!("values of `{name}`"))),
            None => Ok(schedules),
        }
    }

    /// The model with the schedules of a cell in place of its own. A table with at most one cell needs no name.
    pub fn model(&self, model: &Model, cell: Option<&str>) -> Result<Model> {
        let schedules = self.of_cell(model, cell)?.iter();
        let builder =
            schedules.fold(model.to_builder(), |builder, (name, changes)| builder.input_values(name, changes));
        builder.build().map_err(|error| error.in_file(&self.file))
    }

    /// Gives a record those of its schedules that the model does not have already.
    pub(super) fn attach(&self, model: &Model, record: &mut Record) -> Result<()> {
        for (name, changes) in self.of_cell(model, Some(record.cell()))? {
            if !model.inputs().iter().any(|input| input.name() == name && input.changes() == changes) {
                record.set_input_table(model, name, changes).map_err(|error| error.in_file(&self.file))?;
            }
        }
        Ok(())
    }
}
