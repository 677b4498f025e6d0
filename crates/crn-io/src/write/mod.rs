//! Results as CSV, and the files that they go to.

mod csv;
mod files;
mod predictions;
mod results;

pub use csv::CsvWriter;
pub(crate) use csv::{digits, unguard};
pub use files::{OutputFile, Outputs};
pub use predictions::{FiringWriter, PredictionWriter};
pub use results::{EstimateWriter, PathWriter, PmfWriter, RecordWriter, write_records};
