//! Tells the rows of data from the comments, repeated headers and totals among them.

use std::collections::HashSet;

use crn_model::Result;

use super::grid::{Field, Line};
use super::header::Header;
use super::layout::Layout;
use super::names;
use crate::limits;
use crate::message::{counted, listed};

pub(super) struct Body {
    time: usize,
    headers: Vec<String>,
    cells: Vec<usize>,
    unused: Vec<usize>,
    hashed_rows: bool,
    /// Rows that are a footer if no data follow them, each with its label.
    held: Vec<(String, Line<'static>)>,
    /// Labels such as `Total` that turned out to belong to data.
    genuine: HashSet<String>,
    has_data: bool,
    /// How many comments would pass for data, and the line of the first.
    disabled: Option<(usize, usize)>,
}

impl Body {
    pub(super) fn new(header: &Header, layout: &Layout) -> Self {
        Self {
            time: layout.time,
            headers: layout.headers.clone(),
            unused: layout.unused.clone(),
            cells: layout.cells.clone(),
            hashed_rows: header.hashed_rows,
            held: Vec::new(),
            genuine: HashSet::new(),
            has_data: false,
            disabled: None,
        }
    }

    /// Whether a row is to be passed over whatever follows it.
    pub(super) fn is_skipped(&mut self, line: &Line) -> bool {
        if line.commented && !self.hashed_rows {
            if line.fields.len() > 1
                && (line.get(self.time).is_number() || line.fields[1..].iter().all(Field::is_number))
            {
                self.disabled.get_or_insert((0, line.number)).0 += 1;
            }
            return true;
        }
        let is_header =
            matches!(line.get(self.time), Field::Text(text) if !text.is_empty() && *text == self.headers[self.time]);
        is_header && self.repeats_header(line)
            || matches!(&line.fields[..], [Field::Text(text)] if text.starts_with("```"))
    }

    fn repeats_header(&self, line: &Line) -> bool {
        line.fields.len() <= self.headers.len()
            && self.headers.iter().enumerate().all(|(column, header)| line.get(column).text() == *header)
    }

    /// Passes `line` to `take` if it is data, after any rows that it shows not to have been a footer.
    pub(super) fn offer(&mut self, line: &Line, take: &mut dyn FnMut(&Line) -> Result<()>) -> Result<()> {
        if self.is_skipped(line) {
            return Ok(());
        }
        if let Some(label) = self.footer_label(line) {
            if self.held.len() < limits::TITLE_ROWS && self.held.iter().all(|(held, _)| held != label) {
                self.held.push((label.to_owned(), line.to_owned()));
                return Ok(());
            }
            self.genuine.insert(label.to_owned());
        }
        for (label, held) in self.held.drain(..) {
            self.genuine.insert(label);
            take(&held)?;
        }
        self.has_data = true;
        take(line)
    }

    fn footer_label<'a>(&self, line: &'a Line) -> Option<&'a str> {
        let (column, Field::Text(label)) = line.fields.iter().enumerate().find(|(_, field)| !field.is_blank())? else {
            return None;
        };
        if !self.has_data || label.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)) {
            return None;
        }
        // A lone word where a time belongs is more likely a slip than a closing remark.
        let is_remark =
            line.fields.len() == 1 && (column != self.time || label.contains(' ')) && !line.fields[0].is_time();
        let may_be_total = column == self.time
            || self.cells.contains(&column)
            || !line.get(self.time).is_time()
            || self.unnamed(column)
            || self.unused.contains(&column) && label.to_lowercase().contains("total");
        (is_remark || may_be_total && names::is_summary(label) && !self.genuine.contains(label.as_ref()))
            .then_some(label)
    }

    fn unnamed(&self, column: usize) -> bool {
        self.headers.get(column).is_none_or(|header| header.is_empty() || names::is_index_header(header))
    }

    pub(super) fn report(&self, warnings: &mut Vec<String>) {
        if let Some((_, first)) = self.held.first() {
            let labels = listed(self.held.iter().map(|(label, _)| label));
            warnings.push(format!(
                "left out {} below the data, from line {}: {labels}",
                counted(self.held.len(), "row"),
                first.number
            ));
        }
        if let Some((count, first)) = self.disabled {
            let rows = counted(count, "row");
            warnings.push(format!(
                "left out {rows} marked as a comment, from line {first}; put quotes around a name that starts with `#`"
            ));
        }
    }
}
