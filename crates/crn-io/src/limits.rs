//! The sizes past which a file is refused.
//!
//! Each is far above real use, and is checked before the memory that it guards is taken.

/// Bytes in an SBML file.
pub const SBML_BYTES: usize = 64 << 20;
/// Bytes in a TOML model, whose parser can need 150 times as many.
pub const TOML_BYTES: usize = 8 << 20;
/// Bytes in a table.
pub const TABLE_BYTES: usize = 1 << 30;
/// Bytes in a workbook once it is unpacked.
pub const WORKBOOK_BYTES: usize = 512 << 20;
/// Bytes in one row of a table.
pub const LINE_BYTES: usize = 16 << 20;
/// Rows in a table. A row of a wide table counts once for each cell.
pub const ROWS: usize = 25_000_000;
/// Values in a table: its rows times the observations and inputs of the model.
pub const VALUES: usize = 75_000_000;
/// Columns in a table.
pub const COLUMNS: usize = 200_000;
/// Cells in a table.
pub const CELLS: usize = 1_000_000;
/// Fields in a table that comes in blocks, or has its times across a row.
pub const BLOCK_FIELDS: usize = 10_000_000;
/// Rows that are searched for the header.
pub const TITLE_ROWS: usize = 500;
/// Levels of nesting in an XML file.
pub const XML_DEPTH: usize = 256;
/// Elements, comments and runs of text in an XML file.
pub const XML_NODES: usize = 4_000_000;
/// Attributes on one XML element.
pub const XML_ATTRIBUTES: usize = 256;
/// Compartments, species, parameters and reactions in an SBML file, together.
pub const SBML_DECLARATIONS: usize = 250_000;
/// Terms in the formulas of an SBML file, once its function calls are written out.
pub const SBML_TERMS: usize = 2_000_000;
