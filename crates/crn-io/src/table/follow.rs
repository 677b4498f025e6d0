//! Reads a table as it arrives.

use std::collections::VecDeque;
use std::io::{self, BufRead};

use crn_model::{Error, ErrorKind, Model, Result, Row};
use encoding_rs::Decoder;

use super::body::Body;
use super::convert::Converter;
use super::delimited::{Fault, Splitter};
use super::gather::Cells;
use super::grid::Line;
use super::header::{self, HeaderHints};
use super::names;
use super::options::Options;
use crate::message::{refusal, shown};
use crate::{decode, limits};

/// A row, and the cell that it belongs to.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CellRow {
    /// The name of the cell: `1` where the table has none.
    pub cell: String,
    /// The row, as an online filter takes it.
    pub row: Row,
}

/// The rows of a table in the order of their arrival, from [`TableReader::follow`](crate::TableReader::follow).
///
/// Rows are not sorted, and what is ambiguous is settled by the rows so far. A wide table gives a row for each cell at
/// each time. After an error in a row of data the next one can still be read; any other error ends the iteration.
pub struct Follow<R> {
    model: Model,
    options: Options,
    name: String,
    lines: Lines<R>,
    table: Option<Reading>,
    ready: VecDeque<Result<CellRow>>,
    notes: Vec<String>,
    warnings: Vec<String>,
    finished: bool,
}

struct Reading {
    delimiter: u8,
    converter: Converter,
    body: Body,
    cells: Cells,
    /// The last warning about decimal marks, so that it is given once.
    warned: Option<String>,
}

impl<R: BufRead> Follow<R> {
    pub(super) fn new(model: &Model, options: &Options, source: R, name: &str) -> Self {
        let lines = Lines { source, decoder: None, text: String::new(), after_return: false, number: 0 };
        let (model, options, (ready, notes, warnings)) = (model.clone(), options.clone(), Default::default());
        Self { model, options, name: name.to_owned(), lines, table: None, ready, notes, warnings, finished: false }
    }

    /// Whether the table can hold more than one cell: it has a cell column, or is wide with several. This is known
    /// once the header is read.
    pub fn has_cells(&self) -> bool {
        let layout = self.table.as_ref().map(|table| &table.converter.layout);
        layout.is_some_and(|layout| layout.cell.is_some() || layout.wide && layout.measured.len() > 1)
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
        let converter = Converter::new(&self.model, &self.options, &header, Some(delimiter))?;
        converter.layout.describe(&self.model, &mut self.notes, &mut self.warnings);
        header.report(&mut self.notes, &mut self.warnings);
        let body = Body::new(&header, &converter.layout);
        self.table = Some(Reading { delimiter, converter, body, cells: Cells::default(), warned: None });
        header.sample.iter().for_each(|line| self.take(line));
        Ok(())
    }

    fn advance(&mut self) -> Result<()> {
        let Some(delimiter) = self.table.as_ref().map(|table| table.delimiter) else {
            return self.open();
        };
        let Some(text) = self.next_line()? else {
            self.table.iter().for_each(|table| table.body.report(&mut self.warnings));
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

impl Reading {
    fn rows(&mut self, line: &Line, notes: &mut Vec<String>, warnings: &mut Vec<String>) -> Result<Vec<CellRow>> {
        if self.body.is_skipped(line) {
            return Ok(Vec::new());
        }
        let mut values = Vec::new();
        let mut reading = self.converter.row(line, &mut values)?;
        if let Some((text, earlier)) = self.converter.settle()? {
            if earlier < line.number {
                let message = format!("this row shows that {} on line {earlier} was misread", shown(&text));
                return Err(refusal(ErrorKind::Data, message, "start again with `--decimal` or `--date-order`")
                    .at_line(line.number));
            }
            values.clear();
            reading = self.converter.row(line, &mut values)?;
        }
        if self.warned.is_none() {
            self.warned = self.converter.marks.warning.take().inspect(|warning| warnings.push(warning.clone()));
        }
        let Some(reading) = reading else {
            return Ok(Vec::new());
        };
        self.converter.timeline.anchor(notes, warnings)?;
        let (layout, time) = (&self.converter.layout, self.converter.timeline.time(reading));
        let (measured, inputs) = values.split_at(layout.measured.len());
        let row = |cell: String, values: &[f64]| CellRow {
            cell,
            row: Row::new(time, values).with_inputs(inputs).on_line(line.number),
        };
        if layout.wide {
            let cells =
                layout.measured.iter().flatten().enumerate().filter(|&(index, _)| self.converter.may_be_cell(index));
            return Ok(cells
                .map(|(index, &column)| row(names::cell_name(&layout.label(column)).into(), &measured[index..=index]))
                .collect());
        }
        let cell = self.cells.number(&self.converter.cell(line)?)?;
        Ok(vec![row(self.cells.names[cell as usize].clone(), measured)])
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

/// Decoded lines, each returned as soon as its end has arrived.
struct Lines<R> {
    source: R,
    decoder: Option<Decoder>,
    /// What has arrived and is not returned yet.
    text: String,
    after_return: bool,
    number: usize,
}

impl<R: BufRead> Lines<R> {
    fn next(&mut self, encoding: Option<&str>, warnings: &mut Vec<String>) -> Result<Option<String>> {
        let (mut searched, mut taken) = (0, 0);
        let end = loop {
            if !self.text.is_empty() && std::mem::take(&mut self.after_return) && self.text.starts_with('\n') {
                self.text.remove(0);
            }
            if let Some(at) = self.text[searched..].find(['\n', '\r']) {
                break searched + at;
            } else if taken > limits::LINE_BYTES {
                return Err(Fault::TooLong.to_error(self.number + 1));
            }
            searched = self.text.len();
            let chunk = match self.source.fill_buf() {
                Ok([]) if self.text.is_empty() => return Ok(None),
                Ok([]) => break searched,
                Ok(chunk) => &chunk[..chunk.len().min(4096)],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(Error::new(ErrorKind::Io, format!("cannot read the table: {error}"))),
            };
            let decoder = match &mut self.decoder {
                Some(decoder) => decoder,
                none => none.insert(decode::encoding(encoding, chunk, false)?.new_decoder()),
            };
            let mut text = String::with_capacity(3 * chunk.len() + 16);
            let (_, length, replaced) = decoder.decode_to_string(chunk, &mut text, false);
            warnings.extend(replaced.then(|| decode::REPLACED.into()));
            self.text.extend(text.split('\0'));
            self.source.consume(length);
            taken += length;
        };
        (self.after_return, self.number) = (self.text[end..].starts_with('\r'), self.number + 1);
        let line = self.text[..end].trim_start_matches('\u{feff}').to_owned();
        self.text.drain(..self.text.len().min(end + 1));
        Ok(Some(line))
    }
}
