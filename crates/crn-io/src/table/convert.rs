//! From the fields of one row to a time and values.

use std::borrow::Cow;

use crn_model::{Error, Model, Result};

use super::clipped::{Clipped, Limits};
use super::grid::{Example, Field, Line};
use super::header::Header;
use super::layout::Layout;
use super::marks::DecimalMarks;
use super::options::Options;
use super::periods::{Period, Periods};
use super::timeline::Timeline;
use super::{calendar, names, number};
use crate::message::{counted, fault, shown};

pub(super) struct Converter {
    pub layout: Layout,
    pub timeline: Timeline,
    pub marks: DecimalMarks,
    pub periods: Periods,
    /// Whether `20240301` is a date, as it is under the header `date`.
    compact_dates: bool,
    limits: Limits,
    delimiter: Option<u8>,
    missing_texts: Vec<String>,
    missing_numbers: Vec<f64>,
    /// For each column of a wide table, what it has held. One that only ever holds text is a remark, not a cell.
    contents: Vec<Contents>,
}

/// Where the values of a row belong.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// The time as it was read, before [`Timeline::time`].
    pub reading: f64,
    /// See [`Periods::key`].
    pub period: f64,
    /// See [`Observables`](super::observables::Observables).
    pub slot: usize,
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
        let time_header = &layout.headers[layout.time];
        let stated = names::time_unit(time_header).or(below);
        let first = header.sample.first().and_then(|row| calendar::parse_any(&row.get(layout.time).text()));
        let unit = first.map(|_| Period::Second).or(Period::named(time_header)).or(stated.and_then(Period::of_unit));
        let is_placed = layout.timeless || layout.date.is_some() || first.is_some_and(|moment| moment.day.is_some());
        let named = |&column: &usize| Some((Period::named(&layout.headers[column]).filter(|_| !is_placed)?, column));
        Ok(Self {
            periods: Periods::new(unit, layout.unused.iter().filter_map(named).collect()),
            limits: Limits::new(model),
            compact_dates: names::fold(time_header) == "date",
            timeline: Timeline::new(options, stated)?,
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

    /// Appends the row's values and says where they belong. A row that is left out, or has neither, gives nothing.
    pub(super) fn row(&mut self, line: &Line, values: &mut Vec<f64>) -> Result<Option<Place>> {
        self.place(line, values).map_err(|error| error.at_line(line.number))
    }

    fn place(&mut self, line: &Line, values: &mut Vec<f64>) -> Result<Option<Place>> {
        self.check_width(line)?;
        if !self.layout.selection.keeps(line) {
            return Ok(None);
        }
        if let Some(column) = self.layout.observables.as_ref().map(|observables| observables.column)
            && line.get(column).is_blank()
            && self.layout.measured.iter().flatten().any(|&column| line.get(column).is_number())
        {
            let message = format!("the row names no observable in column {}", shown(&self.layout.label(column)));
            return Err(fault(
                message,
                "name it on every row (unmerge merged fields), or leave the column out with `--ignore`",
            ));
        }
        let Some(slot) = self.layout.observables.as_mut().map_or(Some(0), |observables| observables.slot(line)) else {
            return Ok(None);
        };
        let text = || line.get(self.layout.time).text();
        let packed = (self.periods.unit == Some(Period::Week)).then(|| Periods::unpack(&text())).flatten();
        self.periods.packed |= packed.is_some();
        let reading = match packed {
            _ if self.layout.timeless => Some(self.timeline.number(0.0, line.number)?),
            Some((_, week)) => Some(self.timeline.number(week, line.number)?),
            None => self.time(line)?,
        };
        let start = values.len();
        self.convert(line, slot, values)?;
        let Some(reading) = reading else {
            if values.drain(start..).all(|value| value.is_nan()) {
                return Ok(None);
            }
            let message =
                format!("the row has values but no time in column {}", shown(&self.layout.label(self.layout.time)));
            return Err(fault(message, "fill in the time, or remove the row"));
        };
        let year = packed.map(|(year, _)| year);
        let period = if self.periods.is_empty() { f64::NAN } else { self.periods.key(line, year, reading) };
        Ok(Some(Place { reading, period, slot }))
    }

    fn convert(&mut self, line: &Line, slot: usize, values: &mut Vec<f64>) -> Result<()> {
        let (start, mut clipped) = (values.len(), Vec::new());
        for index in 0..self.layout.measured.len() {
            let Some(column) = self.layout.measured[index] else {
                values.push(f64::NAN);
                continue;
            };
            let mut value = self.value(line, column)?;
            if let (None, Field::Text(text)) = (value, line.get(column))
                && let Some(field) = Clipped::read(text)
            {
                let written = field.number.map(|number| self.marks.read(number, column, line.number)).transpose()?;
                if written != Some(None) {
                    clipped.push((index, text, field, written.flatten()));
                    value = Some(0.0);
                }
            }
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
        let (measured, inputs) = values[start..].split_at_mut(self.layout.measured.len());
        for (index, text, field, written) in clipped {
            let observation = if self.layout.wide || self.layout.observables.is_some() { slot } else { index };
            measured[index] = self.limits.value(observation, text, &field, written, inputs)?;
        }
        Ok(())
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
        Err(fault(format!("the row has {}, but the header has {expected}", counted(found, "field")), help))
    }

    fn time(&mut self, line: &Line) -> Result<Option<f64>> {
        let column = self.layout.time;
        if self.compact_dates
            && let text = line.get(column).text()
            && text.len() == 8
            && text.bytes().all(|byte| byte.is_ascii_digit())
            && let date = format!("{}-{}-{}", &text[..4], &text[4..6], &text[6..])
            && let Some(reading) = self.timeline.moment(&date, line.number)?
        {
            return Ok(Some(reading));
        }
        let text = match line.get(column) {
            &Field::Number(value) if value.is_finite() => return self.timeline.number(value, line.number).map(Some),
            field => field.text(),
        };
        let week = text.strip_prefix(['W', 'w']).filter(|_| self.periods.unit == Some(Period::Week));
        if let Some(value) = self.marks.read(week.unwrap_or(&text), column, line.number)? {
            return self.timeline.number(value, line.number).map(Some);
        }
        if number::is_missing(&text) {
            return Ok(None);
        }
        let text = self.layout.date.map_or(text.clone(), |date| format!("{} {text}", line.get(date).text()).into());
        let reading = self.timeline.moment(&text, line.number)?.ok_or_else(|| {
            let message = format!("{} in column {} is not a time", shown(&text), shown(&self.layout.label(column)));
            fault(message, "write a finite number with no unit, a date such as 2024-03-01 14:30, or a clock time")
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

    /// The name in the cell column, as it is written. Those of several columns are joined by `|`.
    pub(super) fn cell<'a>(&self, line: &'a Line) -> Result<Cow<'a, str>> {
        let part = |&column: &usize| {
            if line.get(column).is_blank() || number::is_spreadsheet_error(&line.get(column).text()) {
                let message = format!("the row names no cell in column {}", shown(&self.layout.label(column)));
                let help =
                    "name the cell on every row (unmerge merged fields), or leave the column out with `--ignore`";
                return Err(fault(message, help).at_line(line.number));
            }
            Ok(line.get(column).text())
        };
        match &self.layout.cells[..] {
            [] => Ok("1".into()),
            [column] => part(column),
            columns => {
                let escaped = |column| Ok(names::level(&part(column)?).replace('\\', "\\\\").replace('|', "\\|"));
                Ok(columns.iter().map(escaped).collect::<Result<Vec<_>>>()?.join("|").into())
            }
        }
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
    fault(format!("{} in column {} is not a number", shown(text), shown(&layout.label(column))), number::advice(text))
}
