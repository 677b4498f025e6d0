//! A model with its records.

use std::path::{Path, PathBuf};

use bench_harness::Result;
use crn_io::TableReader;
use crn_model::{Model, Record};
use ssa::{Experiment, Simulator};

/// The names of the cases.
pub const CASES: [&str; 5] = ["feedback-published", "gene-switch", "mrna-from-protein", "two-state", "yeast"];

/// A model under `xtask/models/`, with data.
#[derive(Clone, Debug)]
pub struct Case {
    /// The model.
    pub model: Model,
    /// A record for each cell.
    pub records: Vec<Record>,
}

impl Case {
    /// The case with the project's own data.
    ///
    /// The records of D'Ambrosio et al. are not ours to ship, so those two cases are simulated in the same shape.
    pub fn own(name: &str) -> Result<Self> {
        match name {
            "feedback-published" => {
                // Its paths range from no event to hundreds. The published one has 38 rows.
                let Self { model, mut records } = Self::simulate(name, &Experiment::until(1.0).cells(200).seed(1))?;
                records.sort_by_key(|record| record.len().abs_diff(38));
                records.truncate(1);
                Ok(Self { model, records })
            }
            "yeast" => Self::simulate(name, &Experiment::until(240.0).every(2.0).cells(130).seed(1)),
            _ => Self::read(name, &table(name)),
        }
    }

    /// The case's model with the data of a table.
    pub fn read(name: &str, table: &Path) -> Result<Self> {
        let model = Model::from_file(xtask::root().join(format!("xtask/models/{name}.toml")))?;
        Ok(Self { records: TableReader::new(&model).read_path(table)?.records, model })
    }

    /// The case's model with simulated data.
    pub fn simulate(name: &str, experiment: &Experiment) -> Result<Self> {
        let model = Model::from_file(xtask::root().join(format!("xtask/models/{name}.toml")))?;
        let cells = Simulator::new(&model)?.simulate(&model.parameters(), experiment)?;
        Ok(Self { records: cells.into_iter().map(|cell| cell.record).collect(), model })
    }

    /// The number of rows in all records.
    pub fn rows(&self) -> usize {
        self.records.iter().map(Record::len).sum()
    }
}

fn table(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("cases").join(name).with_extension("csv")
}
