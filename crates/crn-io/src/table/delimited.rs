//! Splits text into rows and fields.
//!
//! This is RFC 4180, with what hand-made files add to it: spaces around quotes, comment lines, and columns lined up
//! with spaces. General CSV parsers let a stray quote swallow the rest of the file in silence; this one refuses it.

use std::borrow::Cow;

use crn_model::Error;

use super::grid::{Field, Grid, Line, Visit, opens_comment};
use crate::limits;
use crate::message::{amount, fault, past_limit};

/// The separators that are tried. A space stands for any run of spaces and tabs.
pub(super) const DELIMITERS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];

/// Text whose lines end in `\n`.
#[derive(Clone, Copy)]
pub(super) struct Delimited<'a> {
    pub text: &'a str,
    pub delimiter: u8,
}

impl Grid for Delimited<'_> {
    fn scan(&self, from: usize, visit: &mut Visit) -> Result<(), Error> {
        // Title lines are skipped unparsed, since they need not be well-formed.
        let start = match from.checked_sub(2) {
            Some(skipped) => {
                memchr::memchr_iter(b'\n', self.text.as_bytes()).nth(skipped).map_or(self.text.len(), |at| at + 1)
            }
            None => 0,
        };
        let mut splitter = Splitter::new(&self.text[start..], self.delimiter, from.max(1));
        let mut line = Line::default();
        while splitter.next(&mut line).map_err(|fault| fault.to_error(line.number))? {
            if !line.fields.is_empty() && !visit(&line)? {
                break;
            }
        }
        Ok(())
    }

    fn delimiter(&self) -> Option<u8> {
        Some(self.delimiter)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    UnclosedQuote,
    StrayQuote,
    TooManyColumns,
    TooLong,
}

impl Fault {
    pub(super) fn to_error(self, line: usize) -> Error {
        match self {
            Self::TooLong => past_limit(
                format!("the row is longer than {}", amount(limits::LINE_BYTES)),
                "end each row with a line break",
            ),
            Self::TooManyColumns => past_limit(
                format!("the row has more than {} columns", limits::COLUMNS),
                "use a long table, with the columns `cell`, `time` and one for each observation",
            ),
            _ => fault(
                "a field opens with a quotation mark that does not close it",
                "remove the mark, or close it; inside a quoted field a quotation mark is written twice",
            ),
        }
        .at_line(line)
    }
}

pub(super) struct Splitter<'a> {
    rest: &'a str,
    delimiter: u8,
    line: usize,
}

impl<'a> Splitter<'a> {
    pub(super) fn new(text: &'a str, delimiter: u8, first_line: usize) -> Self {
        Self { rest: text, delimiter, line: first_line }
    }

    /// Reads a row into `line`, and says whether there was one. After a fault, reading resumes on the next line.
    pub(super) fn next(&mut self, line: &mut Line<'a>) -> Result<bool, Fault> {
        if self.rest.is_empty() {
            return Ok(false);
        }
        let start = self.rest;
        line.number = self.line;
        let fits =
            |rest: &str| if start.len() - rest.len() > limits::LINE_BYTES { Err(Fault::TooLong) } else { Ok(()) };
        let outcome = self.fields(line).and_then(|()| fits(self.rest));
        if outcome.is_err() {
            self.rest = start.split_once('\n').map_or("", |(_, rest)| rest);
            self.line = line.number;
        }
        line.breaks = self.line - line.number;
        self.line += 1;
        line.trim();
        outcome.map(|()| true)
    }

    fn fields(&mut self, line: &mut Line<'a>) -> Result<(), Fault> {
        line.fields.clear();
        self.skip_padding();
        line.opens_quoted = self.rest.starts_with('"');
        line.commented =
            self.rest.starts_with(['#', '%', '/']) && opens_comment(self.rest[..self.field_end()].trim_end());
        loop {
            let text = if self.rest.starts_with('"') && !line.commented { self.quoted()? } else { self.bare() };
            if line.fields.len() == limits::COLUMNS {
                return Err(Fault::TooManyColumns);
            }
            line.fields.push(Field::Text(text));
            let Some(&end) = self.rest.as_bytes().first() else {
                return Ok(());
            };
            self.rest = &self.rest[1..];
            if end == b'\n' {
                return Ok(());
            }
            self.skip_padding();
        }
    }

    fn ends_field(&self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || (byte == b'\t' && self.delimiter == b' ')
    }

    fn field_end(&self) -> usize {
        self.rest.bytes().position(|byte| self.ends_field(byte)).unwrap_or(self.rest.len())
    }

    fn skip_padding(&mut self) {
        let padding =
            self.rest.bytes().take_while(|&byte| byte == b' ' || (byte == b'\t' && self.delimiter != b'\t')).count();
        self.rest = &self.rest[padding..];
    }

    fn bare(&mut self) -> Cow<'a, str> {
        let (text, rest) = self.rest.split_at(self.field_end());
        self.rest = rest;
        Cow::Borrowed(trim(text))
    }

    fn quoted(&mut self) -> Result<Cow<'a, str>, Fault> {
        let inside = &self.rest[1..];
        let mut end = 0;
        loop {
            end += memchr::memchr(b'"', &inside.as_bytes()[end..]).ok_or(Fault::UnclosedQuote)?;
            if !inside[end + 1..].starts_with('"') {
                break;
            }
            end += 2;
        }
        let text = &inside[..end];
        self.rest = &inside[end + 1..];
        let breaks = text.bytes().filter(|&byte| byte == b'\n').count();
        self.line += breaks;
        let after = self.bare();
        if !after.is_empty() {
            // `"fast" cells` is plain text, but a quote that closes mid-field on a later line has swallowed rows.
            return if breaks == 0 { Ok(Cow::Owned(format!("\"{text}\" {after}"))) } else { Err(Fault::StrayQuote) };
        }
        Ok(if text.contains('"') { Cow::Owned(trim(text).replace("\"\"", "\"")) } else { Cow::Borrowed(trim(text)) })
    }
}

/// Removes space of any kind, and the byte-order marks that joining files leaves behind.
pub(super) fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')),
    }
}
