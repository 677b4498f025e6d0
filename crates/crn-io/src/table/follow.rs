//! Reads a table as it arrives.

use std::collections::VecDeque;
use std::io::{self, BufRead};

use crn_model::{Error, ErrorKind, Result, Row};
use encoding_rs::{Decoder, UTF_8};

use super::body::Body;
use super::convert::Converter;
use super::delimited::{Fault, Splitter};
use super::gather::Cells;
use super::grid::Line;
use super::{TableReader, header, names};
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

/// The rows of a table in the order of their arrival, from [`TableReader::follow`].
///
/// Rows are not sorted, and what is ambiguous is settled by the rows so far. A wide table gives a row for each cell at
/// each time. After an error in a row of data the next one can still be read; any other error ends the iteration.
pub struct Follow<R> {
    reader: TableReader,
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
    pub(super) fn new(reader: TableReader, source: R, name: &str) -> Self {
        let lines = Lines {
            source,
            decoder: None,
            started: false,
            bytes: Vec::new(),
            searched: 0,
            after_return: false,
            number: 0,
        };
        let (ready, notes, warnings) = Default::default();
        Self { reader, name: name.to_owned(), lines, table: None, ready, notes, warnings, finished: false }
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
        self.lines.next(self.reader.options.encoding.as_deref())
    }

    /// Reads up to the first row of data, which shows where the header is.
    fn open(&mut self) -> Result<()> {
        let mut text = String::new();
        let (delimiter, header) = loop {
            let line = self.next_line()?;
            let is_last = line.is_none() || self.lines.number > limits::TITLE_ROWS || text.len() > limits::LINE_BYTES;
            text.extend(line.iter().flat_map(|line| [line, "\n"]));
            if is_last || line.is_some_and(|line| line.contains(char::is_numeric) && !line.starts_with('#')) {
                match header::sniff(&text, &self.reader.clues()) {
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
        let converter = Converter::new(&self.reader, &header, Some(delimiter))?;
        converter.layout.describe(&self.reader.model, &mut self.notes, &mut self.warnings);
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
        if self.body.is_aside(line) {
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
    /// For encodings other than UTF-8.
    decoder: Option<Decoder>,
    started: bool,
    /// What has arrived and is not returned yet. Its first `searched` bytes hold no line end.
    bytes: Vec<u8>,
    searched: usize,
    after_return: bool,
    number: usize,
}

impl<R: BufRead> Lines<R> {
    fn next(&mut self, encoding: Option<&str>) -> Result<Option<String>> {
        loop {
            let end = memchr::memchr2(b'\n', b'\r', &self.bytes[self.searched..]).map(|at| at + self.searched);
            self.searched = if end.is_some() { 0 } else { self.bytes.len() };
            let end = match end {
                Some(end) => end,
                None if self.fill(encoding)? => continue,
                None if self.bytes.is_empty() => return Ok(None),
                None => {
                    self.bytes.push(b'\n');
                    continue;
                }
            };
            let completes_crlf =
                std::mem::replace(&mut self.after_return, self.bytes[end] == b'\r') && self.bytes[0] == b'\n';
            let line = decode::decode_line(&self.bytes[..end]).trim_start_matches('\u{feff}').to_owned();
            self.bytes.drain(..=end);
            if !completes_crlf {
                self.number += 1;
                return Ok(Some(line));
            }
        }
    }

    /// Waits for more, and says whether there was any.
    fn fill(&mut self, encoding: Option<&str>) -> Result<bool> {
        if self.bytes.len() > limits::LINE_BYTES {
            return Err(Fault::TooLong.to_error(self.number + 1));
        }
        let chunk = match self.source.fill_buf() {
            Ok(chunk) => &chunk[..chunk.len().min(4096)],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(true),
            Err(error) => return Err(Error::new(ErrorKind::Io, format!("cannot read the table: {error}"))),
        };
        let (length, mut chunk) = (chunk.len(), chunk.to_vec());
        self.source.consume(length);
        if !self.started {
            self.bytes.append(&mut chunk);
            // Two bytes show the encoding, and no table is shorter.
            if self.bytes.len() < 2 && length > 0 && !self.bytes.contains(&b'\n') && !self.bytes.contains(&b'\r') {
                return Ok(true);
            }
            (self.started, self.searched, chunk) = (true, 0, std::mem::take(&mut self.bytes));
            decode::refuse_binary(&chunk)?;
            let declared = encoding.map(decode::encoding_named).transpose()?;
            let encoding = decode::evident_encoding(&chunk).map(|evident| evident.0).or(declared);
            self.decoder = encoding.filter(|&encoding| encoding != UTF_8).map(|encoding| encoding.new_decoder());
        }
        if let Some(decoder) = &mut self.decoder {
            let mut text = String::with_capacity(3 * chunk.len() + 16);
            let _ = decoder.decode_to_string(&chunk, &mut text, false);
            chunk = text.into_bytes();
        }
        self.bytes.append(&mut chunk);
        Ok(length > 0)
    }
}
