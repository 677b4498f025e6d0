//! Rows of fields: what text files, workbooks and columns in memory have in common.

use std::borrow::Cow;

use crn_model::Error;

use super::{calendar, number};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Field<'a> {
    /// Without surrounding space, and empty for a blank.
    Text(Cow<'a, str>),
    Number(f64),
}

pub(super) static BLANK: Field<'static> = Field::Text(Cow::Borrowed(""));

impl Field<'_> {
    pub(super) fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Text(text) => Cow::Borrowed(text),
            Self::Number(value) => Cow::Owned(value.to_string()),
        }
    }

    pub(super) fn is_blank(&self) -> bool {
        matches!(self, Self::Text(text) if text.is_empty())
    }

    pub(super) fn is_number(&self) -> bool {
        match self {
            Self::Text(text) => number::read(text) != number::Reading::NotANumber,
            Self::Number(_) => true,
        }
    }

    pub(super) fn is_time(&self) -> bool {
        self.is_number() || calendar::is_moment(&self.text())
    }

    pub(super) fn to_owned(&self) -> Field<'static> {
        match self {
            Self::Text(text) => Field::Text(Cow::Owned(text.to_string())),
            Self::Number(value) => Field::Number(*value),
        }
    }
}

/// One row. It has no blank fields at its end, so an empty row has none at all.
#[derive(Clone, Debug, Default)]
pub(super) struct Line<'a> {
    /// Counted from 1, as an editor or a spreadsheet does.
    pub number: usize,
    /// Line breaks inside its quoted fields.
    pub breaks: usize,
    pub fields: Vec<Field<'a>>,
    /// The number of fields, with the blank ones at the end.
    pub width: usize,
    /// Whether the row opens with the mark of a comment, outside quotes.
    pub commented: bool,
    pub opens_quoted: bool,
}

impl<'a> Line<'a> {
    pub(super) fn get(&self, column: usize) -> &Field<'a> {
        self.fields.get(column).unwrap_or(&BLANK)
    }

    pub(super) fn trim(&mut self) {
        self.width = self.fields.len();
        while self.fields.pop_if(|field| field.is_blank()).is_some() {}
    }

    pub(super) fn to_owned(&self) -> Line<'static> {
        Line { fields: self.fields.iter().map(Field::to_owned).collect(), ..*self }
    }
}

/// A field and its line.
pub(super) type Example = (String, usize);

/// Says whether to go on to the next row.
pub(super) type Visit<'v> = dyn FnMut(&Line) -> Result<bool, Error> + 'v;

/// A table that can be read more than once.
pub(super) trait Grid {
    /// Visits the rows that are not empty, from line `from` on.
    fn scan(&self, from: usize, visit: &mut Visit) -> Result<(), Error>;

    /// The separator, if the table is text.
    fn delimiter(&self) -> Option<u8> {
        None
    }
}

/// Whether a first field makes its row a comment. Spreadsheet errors such as `#N/A` do not.
pub(super) fn opens_comment(first: &str) -> bool {
    first.starts_with('#') && !first.ends_with(['!', '?']) && !number::is_missing(first)
        || ["# ", "% ", "//"].iter().any(|mark| first.starts_with(mark))
}
