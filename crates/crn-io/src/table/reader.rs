//! The options for reading a table, and the ways in.

use std::io::BufRead;
use std::path::Path;
use std::sync::Arc;

use crn_model::{Error, ErrorKind, Model, ModelBuilder, Observe, Result};

use super::calendar::{DateOrder, TimeUnit};
use super::columns::{Column, Columns};
use super::follow::Follow;
use super::gather::{ParsedTable, Table};
use super::header::{self, HeaderHints};
use super::inputs::InputTable;
use super::number::Decimal;
use super::options::Options;
use super::workbook;
use crate::message::{fault, listed, refusal, shown};
use crate::{decode, file, limits};

/// Reads long and wide tables, as labs save them, into the records of a model.
///
/// An option that takes a `header` ignores case and units if it must. It also takes a pattern in which `*` stands for
/// anything, or a position such as `@3`.
///
/// ```
/// # use crn_model::{Model, Observe};
/// # let model = Model::builder().species("X", 3).observe("y", Observe::snapshot("X", "normal(1)")).build()?;
/// let plate = "Plate 3\nTime (min);A1;A2;Blank\n30;2,5;4;0\n60;3,5;;0\n";
/// let reader = crn_io::TableReader::new(&model).ignore("Blank").time_unit(crn_io::TimeUnit::Hours);
/// let table = reader.read_bytes(plate, "plate.csv")?;
/// assert_eq!(table.records[0].cell(), "A1");
/// assert_eq!(table.records[0].times(), [0.5, 1.0]);
/// assert_eq!(table.records[1].len(), 1);
/// # Ok::<(), crn_model::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct TableReader {
    model: Model,
    options: Options,
}

/// Builder calls, each from its arguments and the change that it makes to the options.
macro_rules! setters {
    ($options:ident: $($(#[$doc:meta])+ $name:ident($($argument:ident: $type:ty),+) => $change:expr;)+) => {$(
        $(#[$doc])+
        #[must_use]
        pub fn $name(mut self, $($argument: $type),+) -> Self {
            let $options = &mut self.options;
            $change;
            self
        }
    )+};
}

impl TableReader {
    /// A reader that finds the model's observations and inputs by name.
    pub fn new(model: &Model) -> Self {
        Self { model: model.clone(), options: Options::default() }
    }

    setters! {
        options:
        /// Picks the column that holds the time.
        time_column(header: impl Into<String>) => options.time_column = Some(header.into());
        /// Picks the column that names the cell of each row.
        cell_column(header: impl Into<String>) => options.cell_columns = vec![header.into()];
        /// Picks the columns that together name a cell, such as a replicate and a well. The name is like `2|A1`.
        cell_columns(headers: impl IntoIterator<Item = impl Into<String>>) => options.cell_columns = headers.into_iter().map(Into::into).collect();
        /// Makes each row a cell of its own, measured once, and named by its row from 1.
        fixed_cells(fixed: bool) => options.fixed_cells = fixed;
        /// Lets rows of one cell share a time. They are independent measurements of one state, or of one window.
        replicates(allow: bool) => options.replicates = allow;
        /// Takes inputs from a table of their own, and gives each record its schedules.
        input_table(table: InputTable) => options.input_table = Some(Arc::new(table));
        /// Keeps only the rows with this value in a column. Values for one column are alternatives.
        keep_where(header: impl Into<String>, value: impl Into<String>) => options.kept.push((header.into(), value.into()));
        /// Takes an observation from a column. If the model has no other, a pattern picks the cells of a wide table.
        observe(observation: impl Into<String>, header: impl Into<String>) => options.observed.push((observation.into(), header.into()));
        /// Takes an input from a column, or from the mean of all the columns that `header` picks.
        input(input: impl Into<String>, header: impl Into<String>) => options.inputs.push((input.into(), header.into()));
        /// Leaves columns out. The name of an observation lets the table do without it.
        ignore(header: impl Into<String>) => options.ignored.push(header.into());
        /// Lets the table do without any of the observations, which are then missing in every row. It is never read as wide.
        allow_absent_observations(allow: bool) => options.allow_absent = allow;
        /// Reads one more text or number, such as `OVRFLW` or `-999`, as a missing value.
        missing(text: impl Into<String>) => options.missing.push(text.into());
        /// Multiplies every time, after any conversion of units.
        time_scale(factor: f64) => options.time_scale = Some(factor);
        /// Adds to every time, after scaling.
        time_shift(shift: f64) => options.time_shift = shift;
        /// States the model's unit of time. Dates, clock times and a column such as `Time (min)` are converted to it.
        time_unit(unit: TimeUnit) => options.time_unit = Some(unit);
        /// The date or clock time that becomes time 0. By default it is the earliest date, or the clock time 0:00.
        time_origin(moment: impl Into<String>) => options.time_origin = Some(moment.into());
        /// Settles dates such as `01/02/2024`, where the table does not.
        date_order(order: DateOrder) => options.date_order = Some(order);
        /// Settles numbers such as `1,234`, where the table does not.
        decimal(decimal: Decimal) => options.decimal = Some(decimal);
        /// Picks the sheet of a workbook. By default it is the first one that suits the model.
        sheet(name: impl Into<String>) => options.sheet = Some(name.into());
        /// Says on which line the header stands, counted from 1.
        header_line(line: usize) => options.header_line = Some(line);
        /// Names the encoding of the text, such as `shift_jis`. By default it is detected.
        encoding(label: impl Into<String>) => options.encoding = Some(label.into());
        /// Reads the design of a simulation, in which every cell has these levels. With no column of measurements, all
        /// are made at each time.
        #[doc(hidden)]
        design(levels: &[(String, String)]) => options.design = Some(levels.to_vec());
    }

    /// Reads a text file or an `.xlsx` workbook, told apart by content. The path `-` is standard input.
    pub fn read_path(&self, path: impl AsRef<Path>) -> Result<Table> {
        let path = path.as_ref();
        self.read_bytes(file::read_file(path, "table", limits::TABLE_BYTES)?, &file::source_name(path))
    }

    /// Reads the content of such a file. `name` stands for it in messages.
    pub fn read_bytes(&self, bytes: impl Into<Vec<u8>>, name: &str) -> Result<Table> {
        let parsed = self.parse_bytes(bytes.into(), name);
        parsed
            .and_then(|parsed| parsed.into_table(&self.model, &self.options, name))
            .map_err(|error| error.in_file(name))
    }

    /// Reads columns of equal length, such as those of a data frame. Messages count its rows as lines, from 1.
    pub fn read_columns(&self, columns: &[Column], name: &str) -> Result<Table> {
        let parsed = self.parse_columns(columns);
        parsed
            .and_then(|parsed| parsed.into_table(&self.model, &self.options, name))
            .map_err(|error| error.in_file(name))
    }

    /// Reads a table of inputs: a time, a column for each of some inputs, and perhaps a cell.
    ///
    /// The options about times and numbers hold for it too, and so do those that name a column which it has.
    pub fn read_inputs_path(&self, path: impl AsRef<Path>) -> Result<InputTable> {
        let path = path.as_ref();
        self.read_inputs_bytes(file::read_file(path, "table", limits::TABLE_BYTES)?, &file::source_name(path))
    }

    /// Reads the content of such a file. `name` stands for it in messages.
    pub fn read_inputs_bytes(&self, bytes: impl Into<Vec<u8>>, name: &str) -> Result<InputTable> {
        let reader = self.for_inputs()?;
        self.inputs_of(&reader, reader.parse_bytes(bytes.into(), name), name).map_err(|error| error.in_file(name))
    }

    /// Reads a table of inputs from columns of equal length.
    pub fn read_inputs_columns(&self, columns: &[Column], name: &str) -> Result<InputTable> {
        let reader = self.for_inputs()?;
        self.inputs_of(&reader, reader.parse_columns(columns), name).map_err(|error| error.in_file(name))
    }

    /// Reads text one row at a time, and never waits for more than the row that it returns.
    pub fn follow<R: BufRead>(&self, source: R, name: &str) -> Follow<R> {
        Follow::new(&self.model, &self.options, source, name)
    }

    fn hints(&self) -> HeaderHints<'_> {
        HeaderHints::new(&self.model, &self.options)
    }

    /// A reader for a model that observes each input.
    fn for_inputs(&self) -> Result<Self> {
        if self.model.inputs().is_empty() {
            let help = "declare each one under [inputs], such as `light = {}`";
            return Err(refusal(ErrorKind::Model, "there is a table of inputs, but the model has no inputs", help));
        }
        let observe = |builder: ModelBuilder, name| builder.observe(name, Observe::snapshot("X", "normal(1)"));
        let names = self.model.inputs().iter().map(|input| input.name());
        Ok(Self {
            model: names.fold(Model::builder().species("X", 0), observe).build()?,
            options: self.options.for_inputs(),
        })
    }

    fn inputs_of(&self, reader: &Self, parsed: Result<ParsedTable>, name: &str) -> Result<InputTable> {
        let parsed = parsed?;
        let has_cells = !parsed.converter.layout.cells.is_empty() || parsed.converter.layout.wide;
        let table = parsed.into_table(&reader.model, &reader.options, name)?;
        let mut inputs = InputTable::new(&self.model, &table.records, has_cells, name)?;
        (inputs.notes, inputs.warnings) = (table.notes, table.warnings);
        Ok(inputs)
    }

    fn parse_bytes(&self, bytes: Vec<u8>, name: &str) -> Result<ParsedTable> {
        if bytes.len() > limits::TABLE_BYTES {
            return Err(file::too_large(name, "table", limits::TABLE_BYTES));
        }
        if workbook::is_workbook(&bytes) { self.parse_workbook(bytes) } else { self.parse_text(bytes) }
    }

    fn parse_columns(&self, columns: &[Column]) -> Result<ParsedTable> {
        let columns = Columns::new(columns)?;
        ParsedTable::new(&self.model, &self.options, &columns, columns.header(&self.hints())?, columns.rows())
    }

    fn parse_text(&self, bytes: Vec<u8>) -> Result<ParsedTable> {
        if self.options.sheet.is_some() {
            return Err(fault("the table is text, and has no sheets", "leave out `--sheet`"));
        }
        let decoded = decode::decode(bytes, self.options.encoding.as_deref())?;
        let explain = |error: Error| match (decoded.mixed, error.help()) {
            (true, help) => {
                let help = help.map_or(decode::MIXED.into(), |help| format!("{help}; {}", decode::MIXED));
                error.with_help(help)
            }
            _ => error,
        };
        let (grid, header) = header::sniff(&decoded.text, &self.hints()).map_err(explain)?;
        let lines = 1 + memchr::memchr_iter(b'\n', decoded.text.trim_end().as_bytes()).count();
        let rows = (lines + 1).saturating_sub(header.body);
        let mut parsed = ParsedTable::new(&self.model, &self.options, &grid, header, rows).map_err(explain)?;
        if decoded.encoding != encoding_rs::UTF_8 && self.options.encoding.is_none() {
            let name = decoded.encoding.name();
            parsed.table.notes.push(format!("the text was read as {name}; `--encoding` picks another"));
        }
        parsed.table.warnings.extend(decoded.replaced.then(|| decode::REPLACED.into()));
        parsed.table.warnings.extend(decoded.mixed.then(|| decode::MIXED.into()));
        Ok(parsed)
    }

    fn parse_workbook(&self, bytes: Vec<u8>) -> Result<ParsedTable> {
        let (sheet, header) = workbook::open(&bytes, self.options.sheet.as_deref(), &self.hints())?;
        let mut parsed = ParsedTable::new(&self.model, &self.options, &sheet, header, 0)?;
        let (layout, in_place) = (&parsed.converter.layout, parsed.in_place);
        let used = |column: usize| {
            if in_place { layout.reads(column).then(|| layout.label(column)) } else { Some(format!("@{}", column + 1)) }
        };
        sheet.formulas.borrow().check(used, &mut parsed.table.warnings)?;
        let name = shown(&sheet.name);
        if sheet.alternatives.is_empty() {
            parsed.table.notes.push(format!("read the sheet {name}"));
        } else {
            let alternatives = listed(&sheet.alternatives);
            parsed
                .table
                .warnings
                .push(format!("read the sheet {name}, and not {alternatives}; `--sheet` picks another"));
        }
        Ok(parsed)
    }
}
