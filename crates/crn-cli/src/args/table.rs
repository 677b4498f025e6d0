//! How to read the data table.

use clap::Args;
use crnfilter::io::{DateOrder, Decimal, TableReader, TimeUnit};

use super::values::{count, finite, mapping, parsed, positive};

const TABLE: &str = "Reading the table (a HEADER may hold `*`, or be a position such as @3)";

#[derive(Args)]
pub(crate) struct TableArgs {
    /// The column that holds the time
    #[arg(long, value_name = "HEADER", help_heading = TABLE)]
    time_column: Option<String>,
    /// The column that names the cell of each row
    #[arg(long, value_name = "HEADER", help_heading = TABLE)]
    cell_column: Option<String>,
    /// Take an observation from this column, or the cells of a wide table from these (repeatable)
    #[arg(long, value_name = "NAME=HEADER", value_parser = mapping, help_heading = TABLE)]
    observe: Vec<(String, String)>,
    /// Take an input from this column, or from the mean of those that share the header (repeatable)
    #[arg(long, value_name = "NAME=HEADER", value_parser = mapping, help_heading = TABLE)]
    input: Vec<(String, String)>,
    /// Leave these columns out (repeatable)
    #[arg(long, value_name = "HEADER", help_heading = TABLE)]
    ignore: Vec<String>,
    /// Read this text or number as a missing value (repeatable)
    #[arg(long, value_name = "TEXT", allow_negative_numbers = true, help_heading = TABLE)]
    missing: Vec<String>,
    /// Multiply every time by this
    #[arg(long, value_name = "X", value_parser = positive, help_heading = TABLE)]
    time_scale: Option<f64>,
    /// Add this to every time, after scaling
    #[arg(long, value_name = "X", value_parser = finite, allow_hyphen_values = true, help_heading = TABLE)]
    time_shift: Option<f64>,
    /// The model's unit of time, to which dates and clock times are converted: s, min, h, d or week
    #[arg(long, value_name = "UNIT", value_parser = parsed::<TimeUnit>, help_heading = TABLE)]
    pub time_unit: Option<TimeUnit>,
    /// The date or clock time that becomes time 0
    #[arg(long, value_name = "DATE", help_heading = TABLE)]
    time_origin: Option<String>,
    /// How to read a date such as 01/02/2024: dmy or mdy
    #[arg(long, value_name = "ORDER", value_parser = parsed::<DateOrder>, help_heading = TABLE)]
    date_order: Option<DateOrder>,
    /// The decimal mark: point or comma
    #[arg(long, value_name = "MARK", value_parser = parsed::<Decimal>, help_heading = TABLE)]
    decimal: Option<Decimal>,
    /// The sheet of a workbook
    #[arg(long, value_name = "NAME", help_heading = TABLE)]
    sheet: Option<String>,
    /// The line on which the header stands, counted from 1
    #[arg(long, value_name = "N", value_parser = count, help_heading = TABLE)]
    header_line: Option<usize>,
    /// The encoding of text that is neither Unicode nor Windows-1252
    #[arg(long, value_name = "LABEL", help_heading = TABLE)]
    encoding: Option<String>,
}

impl TableArgs {
    pub(crate) fn configure(&self, mut reader: TableReader) -> TableReader {
        macro_rules! pass_on {
            ($($option:ident),*) => {$(
                reader = self.$option.iter().cloned().fold(reader, TableReader::$option);
            )*};
        }
        pass_on!(time_column, cell_column, ignore, missing, time_scale, time_shift, time_unit, time_origin);
        pass_on!(date_order, decimal, sheet, header_line, encoding);
        reader = self.observe.iter().fold(reader, |reader, (name, header)| reader.observe(name, header));
        self.input.iter().fold(reader, |reader, (name, header)| reader.input(name, header))
    }

    pub(crate) fn changes_clock(&self) -> bool {
        self.time_scale.is_some() || self.time_shift.is_some() || self.time_unit.is_some()
    }
}
