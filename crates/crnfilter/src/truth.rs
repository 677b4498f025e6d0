//! The true counts behind a table, where they are known.

use std::collections::HashMap;
use std::path::Path;

use crn_io::{Column, Table, TableReader};
use crn_model::{Model, ModelBuilder, Observe, Record, Result};

/// The true counts of some or all species, for some cells and times.
///
/// As a table it is `cell,time` and a column for each species, which is what `crn simulate --truth` writes.
#[derive(Clone, Debug)]
pub struct Truth {
    cells: HashMap<String, Record>,
}

impl Truth {
    /// Reads a table from a file.
    pub fn read_path(model: &Model, path: impl AsRef<Path>) -> Result<Self> {
        reader(model)?.read_path(path).map(Self::of_table)
    }

    /// Reads the content of such a file. `name` stands for it in messages.
    pub fn read_bytes(model: &Model, bytes: &[u8], name: &str) -> Result<Self> {
        reader(model)?.read_bytes(bytes, name).map(Self::of_table)
    }

    /// Reads columns of equal length, such as those of a data frame.
    pub fn read_columns(model: &Model, columns: &[Column], name: &str) -> Result<Self> {
        reader(model)?.read_columns(columns, name).map(Self::of_table)
    }

    fn of_table(table: Table) -> Self {
        Self { cells: table.records.into_iter().map(|record| (record.cell().to_owned(), record)).collect() }
    }

    /// The times and counts that are listed for a species, given by its position in the model.
    pub fn series(&self, cell: &str, species: usize) -> Vec<(f64, f64)> {
        let Some(record) = self.cells.get(cell) else { return Vec::new() };
        let points = record
            .times()
            .iter()
            .enumerate()
            .filter_map(|(row, &time)| Some((time, *record.values(row).get(species)?)));
        points.filter(|point| !point.1.is_nan()).collect()
    }
}

/// A table reader for a model that observes each species.
fn reader(model: &Model) -> Result<TableReader> {
    let observe = |builder: ModelBuilder, name| builder.species(name, 0).observe(name, Observe::snapshot(name, "none"));
    let observed = model.species().iter().map(String::as_str).fold(Model::builder(), observe).build()?;
    Ok(TableReader::new(&observed).allow_absent_observations(true))
}
