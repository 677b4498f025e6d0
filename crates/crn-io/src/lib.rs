//! Models and tables as people have them, and results as files.
//!
//! - [`read_model`] reads TOML and SBML, and [`to_sbml`] writes SBML.
//! - [`TableReader`] turns long and wide tables and plate readers' blocks, in text, workbooks or memory, into records.
//! - [`EstimateWriter`] and its kin write CSV, and [`Outputs`] puts files in place whole or not at all.
//!
//! ```
//! let toml = r#"
//!     species.X = 2
//!     reactions.decay = { equation = "X ->", rate = 1 }
//!     observations.y = { kind = "snapshot", signal = "X", noise = "normal(1)" }
//! "#;
//! let model = crn_io::parse_model(toml, "decay.toml")?.model;
//! let table = crn_io::TableReader::new(&model).read_bytes("Plate 3\r\nTime (h);Y\r\n1,5;NA\r\n0,5;2\r\n", "plate.csv")?;
//! let mut clean = Vec::new();
//! crn_io::write_records(&mut clean, &model, &table.records)?;
//! assert_eq!(clean, b"cell,time,y\n1,0.5,2\n1,1.5,\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod decode;
mod file;
pub mod limits;
mod message;
mod model_file;
mod sbml;
mod table;
mod write;

pub use model_file::{LoadedModel, ModelFormat, parse_model, read_model};
pub use sbml::{annotated_parts, to_sbml};
pub use table::{CellRow, Column, DateOrder, Decimal, Follow, InputTable, Table, TableReader, TimeUnit};
pub use write::{
    CsvWriter, EstimateWriter, FiringWriter, OutputFile, Outputs, PathWriter, PmfWriter, PredictionWriter,
    RecordWriter, write_records,
};

/// The model, data and result types that this crate works with.
pub use crn_model as model;
