//! Reads a table as it arrives.

use std::collections::VecDeque;
use std::io::BufRead;

use crn_model::{Model, Result};

use super::arrivals::{Arrivals, CellRow};
use super::delimited::{Fault, Splitter};
use super::grid::Line;
use super::header::{self, HeaderHints};
use super::lines::Lines;
use super::options::Options;
use crate::limits;
use crate::message::fault;

/// The rows of a table in the order of their arrival, from [`TableReader::follow`](crate::TableReader::follow).
///
/// Rows are not sorted, and what is ambiguous is settled by the rows so far. A wide table gives a row for each cell at
/// each time. After an error in a row of data the next one can still be read; any other error ends the iteration.
pub struct Follow<R> {
    model: Model,
    options: Options,
    name: String,
    lines: Lines<R>,
    table: Option<Arrivals>,
    ready: VecDeque<Result<CellRow>>,
    notes: Vec<String>,
    warnings: Vec<String>,
    finished: bool,
}

impl<R: BufRead> Follow<R> {
    pub(super) fn new(model: &Model, options: &Options, source: R, name: &str) -> Self {
        let lines = Lines::new(source);
        let (model, options, (ready, notes, warnings)) = (model.clone(), options.clone(), Default::default());
        Self { model, options, name: name.to_owned(), lines, table: None, ready, notes, warnings, finished: false }
    }

    /// Whether the table can hold more than one cell: it has a cell column, or is wide with several. This is known
    /// once the header is read.
    pub fn has_cells(&self) -> bool {
        let layout = self.table.as_ref().map(|table| &table.converter.layout);
        layout.is_some_and(|layout| {
            !layout.cells.is_empty() || layout.fixed_cells || layout.wide && layout.measured.len() > 1
        })
    }

    /// The notes that have not been taken yet: which columns are used, and which are left out.
    pub fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }

    /// The warnings that have not been taken yet.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    fn next_line(&mut self) -> Result<Option<String>> {
        self.lines.next(self.options.encoding.as_deref(), &mut self.warnings)
    }

    /// Reads up to the first row of data, which shows where the header is.
    fn open(&mut self) -> Result<()> {
        let mut text = String::new();
        let (delimiter, header) = loop {
            let line = self.next_line()?;
            let is_last = line.is_none() || self.lines.number > limits::TITLE_ROWS || text.len() > limits::LINE_BYTES;
            text.extend(line.iter().flat_map(|line| [line, "\n"]));
            if is_last || line.is_some_and(|line| line.contains(char::is_numeric) && !line.starts_with('#')) {
                match header::sniff(&text, &HeaderHints::new(&self.model, &self.options)) {
                    Ok((grid, header))
                        if is_last
                            || header.sideways && self.lines.number > header.line + 2
                            || !header.sample.is_empty() && (header.score.has_data || header.score.names_found > 0) =>
                    {
                        break (grid.delimiter, header);
                    }
                    // Waiting for a header that will never come would look like a hang.
                    Err(error) if is_last || header::rows_of_numbers(&text) >= 3 => return Err(error),
                    _ => {}
                }
            }
        };
        if header.sideways {
            let message = "the times run across a row, so the table cannot be read as it arrives";
            return Err(fault(message, "leave out `--follow`, or write a row for each time").at_line(header.line));
        }
        let table = Arrivals::new(&self.model, &self.options, &header, delimiter)?;
        table.converter.layout.describe(&self.model, &mut self.notes, &mut self.warnings);
        header.report(&mut self.notes, &mut self.warnings);
        self.table = Some(table);
        header.sample.iter().for_each(|line| self.take(line));
        Ok(())
    }

    fn advance(&mut self) -> Result<()> {
        let Some(delimiter) = self.table.as_ref().map(|table| table.delimiter) else {
            return self.open();
        };
        let Some(text) = self.next_line()? else {
            if let Some(table) = &mut self.table {
                self.ready.extend(table.remaining().into_iter().map(Ok));
                table.report(&mut self.notes, &mut self.warnings)?;
            }
            self.finished = true;
            return Ok(());
        };
        // A quoted field cannot span lines here, or one stray quote would hold back every later row.
        let mut line = Line::default();
        match Splitter::new(&text, delimiter, self.lines.number).next(&mut line) {
            Ok(_) if line.fields.is_empty() => {}
            Ok(_) => self.take(&line),
            Err(fault) => self.ready.push_back(Err(Fault::to_error(fault, self.lines.number))),
        }
        Ok(())
    }

    fn take(&mut self, line: &Line) {
        if let Some(table) = &mut self.table {
            match table.rows(line, &mut self.notes, &mut self.warnings) {
                Ok(rows) => self.ready.extend(rows.into_iter().map(Ok)),
                Err(error) => self.ready.push_back(Err(error)),
            }
        }
    }
}

impl<R: BufRead> Iterator for Follow<R> {
    type Item = Result<CellRow>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() && !self.finished {
            if let Err(error) = self.advance() {
                self.finished = true;
                self.ready.push_back(Err(error));
            }
        }
        Some(self.ready.pop_front()?.map_err(|error| error.in_file(&self.name)))
    }
}
