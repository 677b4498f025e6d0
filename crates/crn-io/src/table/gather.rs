//! Collects the rows of a table, and sorts them into one record for each cell.

use std::collections::HashMap;

use crn_model::{Error, ErrorKind, Model, ObservationKind, Record, Result, Row, Start};

use super::body::Body;
use super::convert::Converter;
use super::grid::{Grid, Line};
use super::header::Header;
use super::names;
use super::options::Options;
use crate::file::out_of_memory;
use crate::limits;
use crate::message::{counted, refusal, shown};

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

/// The numbers of a table, once its text is no longer needed.
pub(super) struct ParsedTable {
    converter: Converter,
    rows: Rows,
    pub table: Table,
}

#[derive(Default)]
struct Rows {
    keys: Vec<Key>,
    /// For each row in the order of the file, the measured values and then the inputs.
    values: Vec<f64>,
    cells: Cells,
}

#[derive(Clone, Copy)]
struct Key {
    time: f64,
    cell: u32,
    line: u32,
    /// The position of the row's values.
    row: u32,
}

/// Numbers the cells in the order of their first appearance.
#[derive(Default)]
pub(super) struct Cells {
    pub names: Vec<String>,
    by_name: HashMap<String, u32>,
    /// The last name as it was written, since the rows of a cell mostly stand together.
    last: (String, u32),
}

impl Cells {
    pub(super) fn number(&mut self, written: &str) -> Result<u32> {
        if self.names.is_empty() || self.last.0 != written {
            let name = names::cell_name(written);
            let number = match self.by_name.get(name.as_ref()) {
                Some(&number) => number,
                None if self.names.len() == limits::CELLS => return Err(too_many("cells", limits::CELLS)),
                None => {
                    self.names.push(name.to_string());
                    *self.by_name.entry(name.into_owned()).or_insert(self.names.len() as u32 - 1)
                }
            };
            written.clone_into(&mut self.last.0);
            self.last.1 = number;
        }
        Ok(self.last.1)
    }
}

fn too_many(what: &str, limit: usize) -> Error {
    let message = format!("the table has more than {limit} {what}, which is the limit");
    refusal(
        ErrorKind::Limit,
        message,
        "split it by cell into several tables, or feed one long record to `crn filter --follow`",
    )
}

fn check_size(rows: usize, converter: &Converter) -> Result<()> {
    let layout = &converter.layout;
    let (cells, width) =
        if layout.wide { (layout.measured.len(), 1 + layout.inputs.len()) } else { (1, converter.width()) };
    match rows.saturating_mul(cells) {
        rows if rows > limits::ROWS => {
            Err(too_many(if layout.wide { "rows times cells" } else { "rows" }, limits::ROWS))
        }
        rows if rows.saturating_mul(width) > limits::VALUES => Err(too_many("values", limits::VALUES)),
        _ => Ok(()),
    }
}

impl Rows {
    fn take(&mut self, line: &Line, converter: &mut Converter) -> Result<()> {
        self.reserve(1, converter.width())?;
        if let Some(time) = converter.row(line, &mut self.values)? {
            let cell = self.cells.number(&converter.cell(line)?)?;
            self.keys.push(Key { time, cell, line: line.number as u32, row: self.keys.len() as u32 });
        }
        check_size(self.keys.len(), converter)
    }

    fn reserve(&mut self, rows: usize, width: usize) -> Result<()> {
        self.keys.try_reserve(rows).and_then(|()| self.values.try_reserve(rows * width)).map_err(|_| out_of_memory())
    }
}

impl ParsedTable {
    /// Reads the rows below the header. `expected` is their number, if that is known.
    pub(super) fn from_grid(
        model: &Model,
        options: &Options,
        grid: &dyn Grid,
        header: Header,
        expected: usize,
    ) -> Result<Self> {
        let mut converter = Converter::new(model, options, &header, grid.delimiter())?;
        check_size(expected, &converter)?;
        let read = |converter: &mut Converter| {
            let (mut rows, mut body) = (Rows::default(), Body::new(&header, &converter.layout));
            rows.reserve(expected, converter.width())?;
            grid.scan(header.body, &mut |line| {
                body.offer(line, &mut |line| rows.take(line, converter)).map(|()| true)
            })?;
            Ok::<_, Error>((rows, body))
        };
        let mut first = Some(read(&mut converter)?);
        if converter.settle()?.is_some() {
            first = None;
        }
        let (rows, body) = first.map_or_else(|| read(&mut converter), Ok)?;
        if rows.keys.is_empty() {
            return Err(refusal(
                ErrorKind::Data,
                "the table has a header but no rows of data",
                "check that the export is complete",
            ));
        }
        let mut table = Table::default();
        header.report(&mut table.notes, &mut table.warnings);
        body.report(&mut table.warnings);
        table.warnings.extend(converter.marks.warning.take());
        converter.timeline.anchor(&mut table.notes, &mut table.warnings)?;
        Ok(Self { converter, rows, table })
    }

    pub(super) fn into_table(mut self, model: &Model, file: &str) -> Result<Table> {
        self.sort()?;
        self.refuse_lookalikes()?;
        // Records cannot report a lack of memory as they grow, so the room that they need is tried first.
        let bytes = 12 * self.rows.keys.len() + 8 * self.rows.values.len();
        Vec::<u8>::new().try_reserve_exact(2 * bytes).map_err(|_| out_of_memory())?;
        let records = if self.converter.layout.wide { self.wide_records(model)? } else { self.long_records(model)? };
        let Self { mut table, converter, .. } = self;
        let rows = records.iter().map(Record::len).sum();
        let mut notes = vec![format!("read {file}: {}, {}", counted(records.len(), "cell"), counted(rows, "row"))];
        converter.layout.describe(model, &mut notes, &mut table.warnings);
        table.notes.splice(..0, notes);
        table.records = records.into_iter().map(|record| record.in_file(file)).collect();
        Ok(table)
    }

    /// Puts the rows on the model's clock, and in the order of cell and time.
    fn sort(&mut self) -> Result<()> {
        let Self { rows: Rows { keys, cells, .. }, converter: Converter { layout, timeline, .. }, table } = self;
        let locate = |error: Error, key: &Key| {
            let error = if layout.cell.is_some() { error.in_cell(&cells.names[key.cell as usize]) } else { error };
            error.at_line(key.line as usize)
        };
        let mut latest = vec![f64::NEG_INFINITY; cells.names.len()];
        let mut step_back = None;
        for key in keys.iter_mut() {
            key.time = timeline.time(key.time) + 0.0;
            if key.time < std::mem::replace(&mut latest[key.cell as usize], key.time) {
                step_back.get_or_insert(*key);
            }
        }
        keys.sort_unstable_by(|a, b| a.cell.cmp(&b.cell).then(a.time.total_cmp(&b.time)).then(a.line.cmp(&b.line)));
        if let Some([first, second]) =
            keys.array_windows().filter(|[a, b]| (a.cell, a.time) == (b.cell, b.time)).min_by_key(|[_, b]| b.line)
        {
            let message = format!("duplicate time {}: line {} has the same time", second.time, first.line);
            let help = match layout.possible_cell_column().or(layout
                .unused
                .first()
                .copied()
                .filter(|_| layout.cell.is_none()))
            {
                Some(column) => format!(
                    "merge the rows or, if they belong to different cells, say `--cell-column '{}'`",
                    layout.label(column)
                ),
                None => "merge the rows or, if they belong to different cells, name those in a `cell` column".into(),
            };
            return Err(locate(refusal(ErrorKind::Data, message, help), second));
        }
        match step_back {
            Some(key) if timeline.is_clock() => {
                let message =
                    "the clock time is earlier than the one before it, which may mean midnight or rows out of order";
                return Err(locate(
                    refusal(ErrorKind::Data, message, "add a `date` column, count hours past 24, or sort the rows"),
                    &key,
                ));
            }
            Some(key) => table
                .notes
                .push(format!("the rows were out of order (first on line {}), and are sorted by time", key.line)),
            None => {}
        }
        Ok(())
    }

    /// Refuses `Well A` beside `well a` unless they share a time, which shows that they are two cells.
    fn refuse_lookalikes(&self) -> Result<()> {
        let names = &self.rows.cells.names;
        let mut seen: HashMap<String, &[Key]> = HashMap::new();
        for keys in self.rows.keys.chunk_by(|a, b| a.cell == b.cell) {
            let name = &names[keys[0].cell as usize];
            if let Some(other) = seen.insert(names::cell_likeness(name), keys)
                && !keys.iter().any(|key| other.binary_search_by(|known| known.time.total_cmp(&key.time)).is_ok())
            {
                let (other_name, line) = (shown(&names[other[0].cell as usize]), other[0].line);
                let message =
                    format!("{} and {other_name} on line {line} look like one cell spelt in two ways", shown(name));
                let help = "spell them alike or, if they are two cells, more differently";
                return Err(refusal(ErrorKind::Data, message, help).at_line(keys[0].line as usize));
            }
        }
        Ok(())
    }

    /// The measured values and the inputs of a row.
    fn values(&self, key: &Key) -> (&[f64], &[f64]) {
        let width = self.converter.width();
        self.rows.values[key.row as usize * width..][..width].split_at(self.converter.layout.measured.len())
    }

    fn long_records(&mut self, model: &Model) -> Result<Vec<Record>> {
        let record = |keys: &[Key]| {
            let mut record = Record::new(model, &self.rows.cells.names[keys[0].cell as usize]);
            for key in keys {
                let (measured, inputs) = self.values(key);
                record.push(&Row::new(key.time, measured).with_inputs(inputs).on_line(key.line as usize))?;
            }
            Ok(record)
        };
        let records = self.rows.keys.chunk_by(|a, b| a.cell == b.cell).map(record).collect();
        for (index, observation) in model.observations().iter().enumerate() {
            if self.converter.layout.measured[index].is_some()
                && self.rows.keys.iter().all(|key| self.values(key).0[index].is_nan())
            {
                self.table.warnings.push(format!("the column of `{}` holds no values", observation.name()));
            }
        }
        records
    }

    /// A cell ends at its last value. It begins at its first if that is where the model starts.
    fn wide_records(&mut self, model: &Model) -> Result<Vec<Record>> {
        let own_start = model.start() == Some(Start::FirstRow) || model.observes(ObservationKind::Events);
        let (layout, keys) = (&self.converter.layout, &self.rows.keys);
        let (mut records, mut empty) = (Vec::new(), Vec::new());
        for (index, &column) in layout.measured.iter().flatten().enumerate() {
            let has_value = |key: &Key| !self.values(key).0[index].is_nan();
            let (Some(first), Some(last)) = (keys.iter().position(has_value), keys.iter().rposition(has_value)) else {
                empty.push(column);
                continue;
            };
            let first = if own_start { first } else { 0 };
            let mut record = Record::new(model, names::cell_name(&layout.label(column)));
            for (position, key) in keys.iter().enumerate().take(last + 1).skip(first) {
                let (measured, inputs) = self.values(key);
                let mut row = Row::new(key.time, &measured[index..=index]).with_inputs(inputs);
                if position == first && first > 0 {
                    let held = |input: usize| {
                        keys[..=first].iter().rev().map(|key| self.values(key).1[input]).find(|value| !value.is_nan())
                    };
                    row = row.with_inputs(
                        &(0..inputs.len()).map(|input| held(input).unwrap_or(f64::NAN)).collect::<Vec<_>>(),
                    );
                }
                record.push(&row.on_line(key.line as usize))?;
            }
            records.push(record);
        }
        if records.is_empty() {
            let message = format!("no column holds values of the observation `{}`", model.observations()[0].name());
            return Err(self
                .converter
                .first_text()
                .unwrap_or_else(|| refusal(ErrorKind::Data, message, "check that the export is complete")));
        }
        let layout = &mut self.converter.layout;
        layout.measured.retain(|column| column.is_some_and(|column| empty.binary_search(&column).is_err()));
        if !empty.is_empty() {
            let labels = crate::message::listed(empty.iter().map(|&column| layout.label(column)));
            self.table.warnings.push(format!("not taken for a cell, for want of numbers: {labels}"));
        }
        layout.unused.extend(empty);
        Ok(records)
    }
}
