//! The options for reading a table, and the ways in.

use std::io::BufRead;
use std::path::Path;

use crn_model::{ErrorKind, Model, Record, Result};

use super::columns::{Column, Columns};
use super::gather::Gathered;
use super::header::{self, Clues};
use super::{DateOrder, Decimal, Follow, TimeUnit, workbook};
use crate::message::{listed, refusal, shown};
use crate::{decode, limits};

/// The data of a table, and how it was understood.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Table {
    /// One for each cell, in the order of their first appearance.
    pub records: Vec<Record>,
    /// Which columns were used for what, and which were left out.
    pub notes: Vec<String>,
    /// Choices that the reader had to make, and that could be wrong.
    pub warnings: Vec<String>,
}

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
    pub(super) model: Model,
    pub(super) options: Options,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Options {
    pub time_column: Option<String>,
    pub cell_column: Option<String>,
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

impl TableReader {
    /// A reader that finds the model's observations and inputs by name.
    pub fn new(model: &Model) -> Self {
        Self { model: model.clone(), options: Options::default() }
    }

    fn with(mut self, change: impl FnOnce(&mut Options)) -> Self {
        change(&mut self.options);
        self
    }

    /// Picks the column that holds the time.
    #[must_use]
    pub fn time_column(self, header: impl Into<String>) -> Self {
        self.with(|options| options.time_column = Some(header.into()))
    }

    /// Picks the column that names the cell of each row.
    #[must_use]
    pub fn cell_column(self, header: impl Into<String>) -> Self {
        self.with(|options| options.cell_column = Some(header.into()))
    }

    /// Takes an observation from a column. If the model has no other, a pattern picks the cells of a wide table.
    #[must_use]
    pub fn observe(self, observation: impl Into<String>, header: impl Into<String>) -> Self {
        self.with(|options| options.observed.push((observation.into(), header.into())))
    }

    /// Takes an input from a column, or from the mean of all the columns that `header` picks.
    #[must_use]
    pub fn input(self, input: impl Into<String>, header: impl Into<String>) -> Self {
        self.with(|options| options.inputs.push((input.into(), header.into())))
    }

    /// Leaves columns out. The name of an observation lets the table do without it.
    #[must_use]
    pub fn ignore(self, header: impl Into<String>) -> Self {
        self.with(|options| options.ignored.push(header.into()))
    }

    /// Lets the table do without any of the observations, which are then missing in every row. It is never read as wide.
    #[must_use]
    pub fn allow_absent_observations(self, allow: bool) -> Self {
        self.with(|options| options.allow_absent = allow)
    }

    /// Reads one more text or number, such as `OVRFLW` or `-999`, as a missing value.
    #[must_use]
    pub fn missing(self, text: impl Into<String>) -> Self {
        self.with(|options| options.missing.push(text.into()))
    }

    /// Multiplies every time, after any conversion of units.
    #[must_use]
    pub fn time_scale(self, factor: f64) -> Self {
        self.with(|options| options.time_scale = Some(factor))
    }

    /// Adds to every time, after scaling.
    #[must_use]
    pub fn time_shift(self, shift: f64) -> Self {
        self.with(|options| options.time_shift = shift)
    }

    /// States the model's unit of time. Dates, clock times and a column such as `Time (min)` are converted to it.
    #[must_use]
    pub fn time_unit(self, unit: TimeUnit) -> Self {
        self.with(|options| options.time_unit = Some(unit))
    }

    /// The date or clock time that becomes time 0. By default it is the earliest date, or the clock time 0:00.
    #[must_use]
    pub fn time_origin(self, moment: impl Into<String>) -> Self {
        self.with(|options| options.time_origin = Some(moment.into()))
    }

    /// Settles dates such as `01/02/2024`, where the table does not.
    #[must_use]
    pub fn date_order(self, order: DateOrder) -> Self {
        self.with(|options| options.date_order = Some(order))
    }

    /// Settles numbers such as `1,234`, where the table does not.
    #[must_use]
    pub fn decimal(self, decimal: Decimal) -> Self {
        self.with(|options| options.decimal = Some(decimal))
    }

    /// Picks the sheet of a workbook. By default it is the first one that suits the model.
    #[must_use]
    pub fn sheet(self, name: impl Into<String>) -> Self {
        self.with(|options| options.sheet = Some(name.into()))
    }

    /// Says on which line the header stands, counted from 1.
    #[must_use]
    pub fn header_line(self, line: usize) -> Self {
        self.with(|options| options.header_line = Some(line))
    }

    /// Names the encoding of text that is neither Unicode nor Windows-1252, such as `shift_jis`.
    #[must_use]
    pub fn encoding(self, label: impl Into<String>) -> Self {
        self.with(|options| options.encoding = Some(label.into()))
    }

    /// Reads a text file or an `.xlsx` workbook, told apart by content. The path `-` is standard input.
    pub fn read_path(&self, path: impl AsRef<Path>) -> Result<Table> {
        let path = path.as_ref();
        self.read_bytes(decode::read_file(path, "table", limits::TABLE_BYTES)?, &decode::source_name(path))
    }

    /// Reads the content of such a file. `name` stands for it in messages.
    pub fn read_bytes(&self, bytes: impl Into<Vec<u8>>, name: &str) -> Result<Table> {
        let bytes = bytes.into();
        if bytes.len() > limits::TABLE_BYTES {
            return Err(decode::too_large(name, "table", limits::TABLE_BYTES));
        }
        let gathered =
            if workbook::is_workbook(&bytes) { self.gather_workbook(bytes) } else { self.gather_text(bytes) };
        gathered.and_then(|gathered| gathered.into_table(&self.model, name)).map_err(|error| error.in_file(name))
    }

    /// Reads columns of equal length, such as those of a data frame. Messages count its rows as lines, from 1.
    pub fn read_columns(&self, columns: &[Column], name: &str) -> Result<Table> {
        let read = || {
            let columns = Columns::new(columns)?;
            let header = columns.header(&self.clues())?;
            Gathered::from_grid(self, &columns, header, columns.rows())?.into_table(&self.model, name)
        };
        read().map_err(|error| error.in_file(name))
    }

    /// Reads text one row at a time, and never waits for more than the row that it returns.
    pub fn follow<R: BufRead>(&self, source: R, name: &str) -> Follow<R> {
        Follow::new(self.clone(), source, name)
    }

    pub(super) fn clues(&self) -> Clues<'_> {
        let Self { model, options } = self;
        let mapped = options.observed.iter().chain(&options.inputs).map(|(_, header)| header.as_str());
        let names = model.observations().iter().map(|observation| observation.name());
        let names = names.chain(model.inputs().iter().map(|input| input.name())).chain(mapped).collect();
        Clues { names, time_column: options.time_column.as_deref(), line: options.header_line }
    }

    fn gather_text(&self, bytes: Vec<u8>) -> Result<Gathered> {
        if self.options.sheet.is_some() {
            return Err(refusal(ErrorKind::Data, "the table is text, and has no sheets", "leave out `--sheet`"));
        }
        let decoded = decode::decode(bytes, self.options.encoding.as_deref().map(decode::encoding_named).transpose()?)?;
        let (grid, header) = header::sniff(&decoded.text, &self.clues())?;
        let lines = 1 + memchr::memchr_iter(b'\n', decoded.text.trim_end().as_bytes()).count();
        let rows = (lines + 1).saturating_sub(header.body);
        let mut gathered = Gathered::from_grid(self, &grid, header, rows)?;
        if decoded.guessed {
            gathered
                .table
                .notes
                .push("the text is not UTF-8, and was read as Windows-1252; `--encoding` picks another".into());
        }
        Ok(gathered)
    }

    fn gather_workbook(&self, bytes: Vec<u8>) -> Result<Gathered> {
        let (sheet, header) = workbook::open(&bytes, self.options.sheet.as_deref(), &self.clues())?;
        let mut gathered = Gathered::from_grid(self, &sheet, header, 0)?;
        let name = shown(&sheet.name);
        if sheet.rivals.is_empty() {
            gathered.table.notes.push(format!("read the sheet {name}"));
        } else {
            let rivals = listed(&sheet.rivals);
            gathered.table.warnings.push(format!("read the sheet {name}, and not {rivals}; `--sheet` picks another"));
        }
        Ok(gathered)
    }
}
