//! Tables in a page.

use super::{Html, prose};
use crate::engine::put;
use crate::engine::text::Escaped;

/// One entry of a table.
#[derive(Clone, Debug)]
pub(crate) enum Field {
    Text(String),
    Code(String),
    Number(String),
    /// A number that the reader should worry about.
    Doubtful(String),
    Blank,
}

/// A table that leaves out the columns in which every entry is blank.
pub(crate) struct Table {
    headers: Vec<String>,
    rows: Vec<Vec<Field>>,
}

impl Table {
    pub(crate) fn new<S: Into<String>>(headers: impl IntoIterator<Item = S>) -> Self {
        Self { headers: headers.into_iter().map(Into::into).collect(), rows: Vec::new() }
    }

    /// Adds a row, with an entry for each header.
    pub(crate) fn row(&mut self, fields: impl IntoIterator<Item = Field>) {
        self.rows.push(fields.into_iter().collect());
    }
}

impl Html {
    pub(crate) fn table(&mut self, table: &Table) {
        if table.rows.is_empty() {
            return;
        }
        let first = |c: usize| table.rows.iter().map(|row| &row[c]).find(|field| !matches!(field, Field::Blank));
        let columns: Vec<usize> = (0..table.headers.len()).filter(|&c| first(c).is_some()).collect();
        self.0.push_str("<div class=\"table\"><table><thead><tr>");
        for &c in &columns {
            let class = if matches!(first(c), Some(Field::Number(_) | Field::Doubtful(_))) { "number" } else { "" };
            put!(self.0, "<th class=\"{class}\">{}</th>", Escaped(&table.headers[c]));
        }
        self.0.push_str("</tr></thead><tbody>\n");
        for row in &table.rows {
            self.0.push_str("<tr>");
            for &c in &columns {
                let (class, text) = match &row[c] {
                    Field::Text(text) => ("", text.as_str()),
                    Field::Code(text) => ("code", text.as_str()),
                    Field::Number(text) => ("number", text.as_str()),
                    Field::Doubtful(text) => ("number doubt", text.as_str()),
                    Field::Blank => ("", ""),
                };
                put!(self.0, "<td class=\"{class}\">{}</td>", prose(text));
            }
            self.0.push_str("</tr>\n");
        }
        self.0.push_str("</tbody></table></div>\n");
    }
}
