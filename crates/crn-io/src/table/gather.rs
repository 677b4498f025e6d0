//! Collects the rows of a table, and sees them through to records.

use crn_model::{Error, Model, Record, Result};

use super::body::Body;
use super::convert::Converter;
use super::grid::Grid;
use super::header::Header;
use super::options::Options;
use super::records::Records;
use super::rows::Rows;
use super::{cells, order, stack};
use crate::message::{counted, fault};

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

/// A table whose fields have been read.
pub(super) struct ParsedTable {
    pub converter: Converter,
    rows: Rows,
    /// Whether its columns are those of the grid that it came from.
    pub in_place: bool,
    pub table: Table,
}

impl ParsedTable {
    /// Reads the rows below the header. `expected` is their number, if that is known.
    pub(super) fn new(
        model: &Model,
        options: &Options,
        grid: &dyn Grid,
        header: Header,
        expected: usize,
    ) -> Result<Self> {
        let (stacked, header) =
            stack::stack(model, options, grid, &header)?.map_or((None, header), |(a, b)| (Some(a), b));
        let (options, grid, expected) =
            stacked.as_ref().map_or((options, grid, expected), |stacked| (&stacked.options, stacked, 0));
        let mut converter = Converter::new(model, options, &header, grid.delimiter())?;
        let selection = converter.layout.selection.clone();
        let read = |converter: &mut Converter| {
            converter.layout.selection = selection.clone();
            let expected = if options.kept.is_empty() { expected } else { 0 };
            let (mut rows, mut body) = (Rows::new(model, converter, expected)?, Body::new(&header, &converter.layout));
            grid.scan(header.body, &mut |line| {
                body.offer(line, &mut |line| rows.take(line, converter)).map(|()| true)
            })?;
            Ok::<_, Error>((rows, body))
        };
        let mut first = Some(read(&mut converter)?);
        if converter.layout.observables.as_mut().is_some_and(|names| names.adopt_the_only_one(model, options)) {
            first = Some(read(&mut converter)?);
        }
        if converter.settle()?.is_some() {
            first = None;
        }
        let (rows, body) = first.map_or_else(|| read(&mut converter), Ok)?;
        let (mut table, layout) = (Table::default(), &converter.layout);
        layout.selection.report(&layout.headers, &mut table.notes, &mut table.warnings)?;
        if let Some(observables) = &layout.observables {
            observables.report(model, &layout.label(observables.column), &mut table.notes, &mut table.warnings)?;
        }
        if rows.keys.is_empty() {
            let help = if options.kept.is_empty() {
                "check that the export is complete"
            } else {
                "no row meets all of `--where`"
            };
            return Err(fault("the table has a header but no rows of data", help));
        }
        header.report(&mut table.notes, &mut table.warnings);
        body.report(&mut table.warnings);
        table.warnings.extend(converter.marks.warning.take());
        converter.timeline.anchor(&mut table.notes, &mut table.warnings)?;
        let in_place = stacked.is_none();
        if let Some(stacked) = stacked {
            table.notes.extend(stacked.notes);
            table.warnings.extend(stacked.warnings);
        }
        Ok(Self { converter, rows, in_place, table })
    }

    pub(super) fn into_table(self, model: &Model, options: &Options, file: &str) -> Result<Table> {
        let Self { mut converter, mut rows, mut table, .. } = self;
        let Table { notes, warnings, .. } = &mut table;
        order::set_times(&mut rows, &mut converter, notes, warnings)?;
        if !converter.layout.fixed_cells {
            order::sort(&mut rows, &converter, options.replicates, notes, warnings)?;
            order::refuse_lookalikes(&rows)?;
            warnings.append(&mut rows.cells.warnings);
            if !options.is_for_inputs
                && cells::numbers_restart(&rows.cells.names.list, rows.keys.iter().map(|key| (key.time, key.cell)))
            {
                warnings.push(
                    "the cells seem to be numbered afresh at each time, and rows with one number are joined as one \
                     cell; if each row is a cell of its own, say `--fixed-cells`"
                        .into(),
                );
            }
        }
        rows.try_room_for_records()?;
        let maker = Records { model, rows: &rows, file, options };
        let records = if converter.layout.wide {
            maker.wide(&mut converter, warnings)?
        } else {
            maker.long(&converter.layout, warnings)?
        };
        let length = records.iter().map(Record::len).sum();
        let mut first = vec![format!("read {file}: {}, {}", counted(records.len(), "cell"), counted(length, "row"))];
        converter.layout.describe(model, &mut first, warnings);
        notes.splice(..0, first);
        Ok(Table { records, ..table })
    }
}
