//! The true counts behind a table, where they are known.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use crn_io::TableReader;
use crn_model::{Error, ErrorKind, Model, ModelBuilder, Observe, Record, Result};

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
        let name = path.as_ref().display().to_string();
        let unreadable = |error| Error::new(ErrorKind::Io, format!("cannot read the truth: {error}")).in_file(&name);
        let size = std::fs::metadata(&path).map_err(unreadable)?.len();
        if size > crn_io::limits::TABLE_BYTES as u64 {
            return Err(Error::new(ErrorKind::Limit, "the truth is larger than a table may be").in_file(&name));
        }
        Self::read_bytes(model, &std::fs::read(&path).map_err(unreadable)?, &name)
    }

    /// Reads the content of such a file. `name` stands for it in messages.
    pub fn read_bytes(model: &Model, bytes: &[u8], name: &str) -> Result<Self> {
        // The table reader does the work, on a model that observes each species.
        let names = model.species().iter().map(String::as_str);
        let observe =
            |builder: ModelBuilder, name| builder.species(name, 0).observe(name, Observe::snapshot(name, "none"));
        let observed = names.clone().fold(Model::builder(), observe).build()?;
        let head = String::from_utf8_lossy(&bytes[..bytes.len().min(1 << 16)]).to_lowercase();
        let words: HashSet<&str> = head.split(|c: char| !(c.is_alphanumeric() || c == '_')).collect();
        let absent: Vec<&str> = names.filter(|name| !words.contains(name.to_lowercase().as_str())).collect();
        // Where no name shows, the file is a workbook or in another encoding, and every species is expected.
        let absent = if absent.len() < model.species().len() { absent } else { Vec::new() };
        let table =
            absent.into_iter().fold(TableReader::new(&observed), TableReader::ignore).read_bytes(bytes, name)?;
        Ok(Self { cells: table.records.into_iter().map(|record| (record.cell().to_owned(), record)).collect() })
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
