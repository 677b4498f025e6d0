//! Tables that are already in memory.

use std::borrow::Cow;

use crn_model::Result;

use super::delimited::trim;
use super::grid::{BLANK, Field, Grid, Line, Visit};
use super::header::{Header, HeaderHints};
use crate::limits;
use crate::message::{fault, shown};

/// A named column for [`TableReader::read_columns`](crate::TableReader::read_columns).
#[derive(Clone, Debug)]
pub struct Column<'a> {
    header: String,
    values: Values<'a>,
}

#[derive(Clone, Debug)]
enum Values<'a> {
    Numbers(Cow<'a, [f64]>),
    Texts(Cow<'a, [String]>),
}

impl<'a> Column<'a> {
    /// A column of numbers, borrowed or owned. NaN is a blank.
    pub fn numbers(header: impl Into<String>, values: impl Into<Cow<'a, [f64]>>) -> Self {
        Self { header: header.into(), values: Values::Numbers(values.into()) }
    }

    /// A column of text, read as the fields of a file are: names of cells, dates, or numbers.
    pub fn texts(header: impl Into<String>, values: impl Into<Cow<'a, [String]>>) -> Self {
        Self { header: header.into(), values: Values::Texts(values.into()) }
    }

    fn len(&self) -> usize {
        match &self.values {
            Values::Numbers(values) => values.len(),
            Values::Texts(values) => values.len(),
        }
    }

    fn field(&self, row: usize) -> Field<'_> {
        match &self.values {
            Values::Numbers(values) if values[row].is_nan() => BLANK.clone(),
            Values::Numbers(values) => Field::Number(values[row]),
            Values::Texts(values) => Field::Text(trim(&values[row]).into()),
        }
    }
}

pub(super) struct Columns<'a>(&'a [Column<'a>]);

impl<'a> Columns<'a> {
    pub(super) fn new(columns: &'a [Column<'a>]) -> Result<Self> {
        if columns.len() > limits::COLUMNS {
            return Err(super::delimited::Fault::TooManyColumns.to_error(1));
        }
        let Some(odd) = columns.iter().find(|column| column.len() != columns[0].len()) else {
            return Ok(Self(columns));
        };
        let length = |column: &Column| format!("{} has {} values", shown(&column.header), column.len());
        Err(fault(format!("column {} but {}", length(odd), length(&columns[0])), "pad the shorter one with NaN"))
    }

    pub(super) fn rows(&self) -> usize {
        self.0.first().map_or(0, Column::len)
    }

    pub(super) fn header(&self, hints: &HeaderHints) -> Result<Header> {
        Header::given(self.0.iter().map(|column| trim(&column.header).to_owned()).collect(), self, hints)
    }
}

impl Grid for Columns<'_> {
    fn scan(&self, from: usize, visit: &mut Visit) -> Result<()> {
        let mut line = Line::default();
        for row in from.saturating_sub(1)..self.rows() {
            line.number = row + 1;
            line.fields.clear();
            line.fields.extend(self.0.iter().map(|column| column.field(row)));
            line.trim();
            if !line.fields.is_empty() && !visit(&line)? {
                break;
            }
        }
        Ok(())
    }
}
