//! What the caller says about a table.

use super::calendar::{DateOrder, TimeUnit};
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
}
