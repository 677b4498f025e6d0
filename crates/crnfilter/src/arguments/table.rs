//! The options that say how to read a table.

use crn_io::{DateOrder, Decimal, TableReader, TimeUnit};

use super::spec::Kind::{Flag, Number, Pairs, Positive, Text, Texts, Whole};
use super::spec::command::{CHECK, FILTERING, SIMULATE, SOLVE};
use super::spec::{by_name, options};

const READING: u8 = FILTERING | CHECK;
/// Commands that take no data can still take a table of inputs.
const ANY: u8 = READING | SOLVE | SIMULATE;

options! {
    /// How to read a table. A header may hold `*`, or be a position such as `@3`.
    pub struct TableOptions {
        /// The column that holds the time.
        time_column: Option<String> = Text, "HEADER", ANY, [];
        /// The column that names the cell of each row, or those that do so together.
        cell_column: Vec<String> = Texts, "HEADER", READING, [];
        /// Make each row a cell of its own, measured once.
        fixed_cells: bool = Flag, "", READING, [];
        /// Let rows of one cell share a time, as independent measurements.
        replicates: bool = Flag, "", READING, [];
        /// Keep only the rows with this value in a column.
        r#where: Vec<(String, String)> = Pairs, "HEADER=VALUE", ANY, [];
        /// Take an observation from this column, or the cells of a wide table from these.
        observe: Vec<(String, String)> = Pairs, "NAME=HEADER", READING, [];
        /// Take an input from this column, or from the mean of those that share the header.
        input: Vec<(String, String)> = Pairs, "NAME=HEADER", ANY, [];
        /// Leave these columns out.
        ignore: Vec<String> = Texts, "HEADER", READING, [];
        /// Read this text or number as a missing value.
        missing: Vec<String> = Texts, "TEXT", ANY, [];
        /// Multiply every time by this.
        time_scale: Option<f64> = Positive, "X", ANY, [];
        /// Add this to every time, after scaling.
        time_shift: Option<f64> = Number, "X", ANY, [];
        /// The model's unit of time, to which dates and clock times are converted: s, min, h, d or week.
        #[serde(deserialize_with = "by_name::deserialize")]
        time_unit: Option<TimeUnit> = Text, "UNIT", ANY, [];
        /// The date or clock time that becomes time 0.
        time_origin: Option<String> = Text, "DATE", ANY, [];
        /// How to read a date such as 01/02/2024: dmy or mdy.
        #[serde(deserialize_with = "by_name::deserialize")]
        date_order: Option<DateOrder> = Text, "ORDER", ANY, [];
        /// The decimal mark: point or comma.
        #[serde(deserialize_with = "by_name::deserialize")]
        decimal: Option<Decimal> = Text, "MARK", ANY, [];
        /// The sheet of a workbook.
        sheet: Option<String> = Text, "NAME", READING, [];
        /// The line on which the header stands, counted from 1.
        header_line: Option<usize> = Whole(1), "N", READING, [];
        /// The encoding of the text, where it is not detected rightly.
        encoding: Option<String> = Text, "LABEL", ANY, [];
    }
}

impl TableOptions {
    /// The reader, set up as the options say.
    pub fn configure(&self, mut reader: TableReader) -> TableReader {
        macro_rules! pass_on {
            ($($option:ident),*) => {$(
                reader = self.$option.iter().cloned().fold(reader, TableReader::$option);
            )*};
        }
        pass_on!(time_column, ignore, missing, time_scale, time_shift, time_unit, time_origin);
        pass_on!(date_order, decimal, sheet, header_line, encoding);
        reader = reader.cell_columns(&self.cell_column).replicates(self.replicates);
        if self.fixed_cells {
            reader = reader.fixed_cells(true);
        }
        reader = self.r#where.iter().fold(reader, |reader, (header, value)| reader.keep_where(header, value));
        reader = self.observe.iter().fold(reader, |reader, (name, header)| reader.observe(name, header));
        self.input.iter().fold(reader, |reader, (name, header)| reader.input(name, header))
    }
}
