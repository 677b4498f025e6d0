//! From the fields of one row to a time and values.

use crn_model::{Error, ErrorKind, Model, Result};

use super::grid::{Example, Field, Line};
use super::header::Header;
use super::layout::Layout;
use super::marks::DecimalMarks;
use super::options::Options;
use super::timeline::Timeline;
use super::{calendar, names, number};
use crate::message::{counted, refusal, shown};

pub(super) struct Converter {
    pub layout: Layout,
    pub timeline: Timeline,
    pub marks: DecimalMarks,
    delimiter: Option<u8>,
    missing_texts: Vec<String>,
    missing_numbers: Vec<f64>,
    /// For each column of a wide table, what it has held. One that only ever holds text is a remark, not a cell.
    contents: Vec<Contents>,
}

#[derive(Clone, Default)]
struct Contents {
    has_numbers: bool,
    first_text: Option<Example>,
}

impl Converter {
    pub(super) fn new(model: &Model, options: &Options, header: &Header, delimiter: Option<u8>) -> Result<Self> {
        let layout = Layout::new(model, options, header)?;
        let below =
            header.subheaders.iter().find_map(|row| names::time_unit(&format!("time {}", row.get(layout.time).text())));
        Ok(Self {
            timeline: Timeline::new(options, names::time_unit(&layout.headers[layout.time]).or(below))?,
            marks: DecimalMarks::new(options.decimal, delimiter, layout.headers.len()),
            delimiter,
            missing_texts: options.missing.clone(),
            missing_numbers: options.missing.iter().filter_map(|text| number::parse_plain(text)).collect(),
            contents: vec![Contents::default(); if layout.wide { layout.measured.len() } else { 0 }],
            layout,
        })
    }

    /// Values in a row: the measured ones, then the inputs.
    pub(super) fn width(&self) -> usize {
        self.layout.measured.len() + self.layout.inputs.len()
    }

    /// Appends the row's values and returns the reading of its time. A row with neither gives nothing.
    pub(super) fn row(&mut self, line: &Line, values: &mut Vec<f64>) -> Result<Option<f64>> {
        let start = values.len();
        let time = self.convert(line, values).map_err(|error| error.at_line(line.number))?;
        if time.is_none() && values.drain(start..).any(|value| !value.is_nan()) {
            let message =
                format!("the row has values but no time in column {}", shown(&self.layout.label(self.layout.time)));
            return Err(refusal(ErrorKind::Data, message, "fill in the time, or remove the row").at_line(line.number));
        }
        Ok(time)
    }

    fn convert(&mut self, line: &Line, values: &mut Vec<f64>) -> Result<Option<f64>> {
        self.check_width(line)?;
        let time = self.time(line)?;
        for index in 0..self.layout.measured.len() {
            let Some(column) = self.layout.measured[index] else {
                values.push(f64::NAN);
                continue;
            };
            let value = self.value(line, column)?;
            if let Some(contents) = self.contents.get_mut(index) {
                contents.has_numbers |= value.is_some_and(|value| !value.is_nan());
                if value.is_none() {
                    contents.first_text.get_or_insert_with(|| (line.get(column).text().into_owned(), line.number));
                }
                let is_error = |text: &str| contents.has_numbers || text.starts_with('=') || is_decorated_number(text);
                if let Some((text, line)) = contents.first_text.as_ref().filter(|(text, _)| is_error(text)) {
                    return Err(not_a_number(&self.layout, text, column).at_line(*line));
                }
                values.push(value.unwrap_or(f64::NAN));
            } else {
                values.push(value.ok_or_else(|| not_a_number(&self.layout, &line.get(column).text(), column))?);
            }
        }
        for input in 0..self.layout.inputs.len() {
            let (mut sum, mut count) = (0.0, 0.0);
            for index in 0..self.layout.inputs[input].len() {
                let column = self.layout.inputs[input][index];
                let value = self
                    .value(line, column)?
                    .ok_or_else(|| not_a_number(&self.layout, &line.get(column).text(), column))?;
                if !value.is_nan() {
                    (sum, count) = (sum + value, count + 1.0);
                }
            }
            values.push(if count > 0.0 { sum / count } else { f64::NAN });
        }
        Ok(time)
    }

    fn check_width(&self, line: &Line) -> Result<()> {
        let (found, expected) = (line.fields.len(), self.layout.headers.len());
        let help = match self.delimiter {
            Some(b',') if found > expected => {
                "a decimal comma or a comma in a name needs quotes around its field, or semicolons between fields"
            }
            Some(_) if found > expected => {
                "give every column a header, and put quotes around a field that holds the separator"
            }
            Some(b' ') if found < expected => "between columns that spaces separate, write NA for a missing value",
            _ => return Ok(()),
        };
        Err(refusal(
            ErrorKind::Data,
            format!("the row has {}, but the header has {expected}", counted(found, "field")),
            help,
        ))
    }

    fn time(&mut self, line: &Line) -> Result<Option<f64>> {
        let column = self.layout.time;
        let text = match line.get(column) {
            &Field::Number(value) if value.is_finite() => return self.timeline.number(value, line.number).map(Some),
            field => field.text(),
        };
        if let Some(value) = self.marks.read(&text, column, line.number)? {
            return self.timeline.number(value, line.number).map(Some);
        }
        if number::is_missing(&text) {
            return Ok(None);
        }
        let text = self.layout.date.map_or(text.clone(), |date| format!("{} {text}", line.get(date).text()).into());
        let reading = self.timeline.moment(&text, line.number)?.ok_or_else(|| {
            let message = format!("{} in column {} is not a time", shown(&text), shown(&self.layout.label(column)));
            refusal(
                ErrorKind::Data,
                message,
                "write a finite number with no unit, a date such as 2024-03-01 14:30, or a clock time",
            )
        })?;
        Ok(Some(reading))
    }

    /// NaN for a missing value, and nothing for text.
    fn value(&mut self, line: &Line, column: usize) -> Result<Option<f64>> {
        let value = match line.get(column) {
            Field::Number(value) => Some(*value).filter(|value| value.is_finite()),
            Field::Text(text) if text.is_empty() || self.missing_texts.iter().any(|mark| mark == text) => {
                Some(f64::NAN)
            }
            Field::Text(text) => self.marks.read(text, column, line.number)?.or_else(|| number::word_value(text)),
        };
        Ok(value.map(|value| if self.missing_numbers.contains(&value) { f64::NAN } else { value }))
    }

    /// The name in the cell column, as it is written.
    pub(super) fn cell<'a>(&self, line: &'a Line) -> Result<std::borrow::Cow<'a, str>> {
        let Some(column) = self.layout.cell else {
            return Ok("1".into());
        };
        if line.get(column).is_blank() || number::is_spreadsheet_error(&line.get(column).text()) {
            let message = format!("the row names no cell in column {}", shown(&self.layout.label(column)));
            let help = "name the cell on every row (unmerge merged fields), or leave the column out with `--ignore`";
            return Err(refusal(ErrorKind::Data, message, help).at_line(line.number));
        }
        Ok(line.get(column).text())
    }

    /// Whether a column of a wide table has held no text so far, by its position among the measured ones.
    pub(super) fn may_be_cell(&self, index: usize) -> bool {
        self.contents[index].first_text.is_none()
    }

    /// The first text in a wide table, as an error.
    pub(super) fn first_text(&self) -> Option<Error> {
        let mut columns = self.contents.iter().zip(self.layout.measured.iter().flatten());
        columns.find_map(|(contents, &column)| {
            contents.first_text.as_ref().map(|(text, line)| not_a_number(&self.layout, text, column).at_line(*line))
        })
    }

    /// Decides what was ambiguous. Returns the earliest field that was misread, if the rows must be read again.
    pub(super) fn settle(&mut self) -> Result<Option<Example>> {
        let overturned = [self.marks.settle(&self.layout)?, self.timeline.settle()?];
        Ok(overturned.into_iter().flatten().min_by_key(|example| example.1))
    }
}

/// Whether text is a number with something stuck to it, such as `12 RLU`, `<5` or `(3)`.
fn is_decorated_number(text: &str) -> bool {
    text.trim_start_matches(['(', '<', '>', '-', '+', '~', ' ']).starts_with(char::is_numeric)
        && !calendar::is_moment(text)
}

fn not_a_number(layout: &Layout, text: &str, column: usize) -> Error {
    refusal(
        ErrorKind::Data,
        format!("{} in column {} is not a number", shown(text), shown(&layout.label(column))),
        number::advice(text),
    )
}
