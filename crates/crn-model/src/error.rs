//! The one error type of the workspace: what went wrong, where, and what to do next.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::{Deserialize, Serialize};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller can do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The model is malformed, or invalid at these parameter values.
    Model,
    /// The data are malformed, or do not fit the model's declarations.
    Data,
    /// The model cannot produce these data: the likelihood is zero.
    Impossible,
    /// The method does not apply to this model or request.
    Unsupported,
    /// The work would pass a stated limit.
    Limit,
    /// The method broke down numerically, or could not reach the accuracy that was demanded.
    Numerical,
    /// An option or argument is out of range.
    Usage,
    /// A file could not be read or written.
    Io,
    /// The run was stopped through its [`Monitor`](crate::Monitor).
    Cancelled,
}

/// An error with its place and, usually, advice.
///
/// `Display` gives one line. [`Error::render`] adds the offending text and the advice.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Error(Box<Details>);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Details {
    kind: ErrorKind,
    message: String,
    help: Option<String>,
    cell: Option<String>,
    time: Option<f64>,
    file: Option<String>,
    line: Option<usize>,
    excerpt: Option<Excerpt>,
}

/// The offending line, with the byte range to underline.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Excerpt {
    text: String,
    span: Range<usize>,
    column: usize,
}

impl Error {
    /// An error with no place yet.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        let details =
            Details { kind, message, help: None, cell: None, time: None, file: None, line: None, excerpt: None };
        Self(Box::new(details))
    }

    /// Says what to do next.
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    /// Names the cell, unless one is named already.
    #[must_use]
    pub fn in_cell(mut self, cell: &str) -> Self {
        self.0.cell.get_or_insert_with(|| cell.to_owned());
        self
    }

    /// Names the time, unless one is named already.
    #[must_use]
    pub fn at_time(mut self, time: f64) -> Self {
        self.0.time.get_or_insert(time);
        self
    }

    /// Names the file, unless one is named already.
    #[must_use]
    pub fn in_file(mut self, file: &str) -> Self {
        self.0.file.get_or_insert_with(|| file.to_owned());
        self
    }

    /// Names the line, counted from 1, unless one is named already.
    #[must_use]
    pub fn at_line(mut self, line: usize) -> Self {
        self.0.line.get_or_insert(line);
        self
    }

    /// Points at the bytes `span` of `source`, which sets the line and the column.
    #[must_use]
    pub fn at_span(mut self, source: &str, span: Range<usize>) -> Self {
        let start = source.floor_char_boundary(span.start);
        let first = source[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let last = source[start..].find(['\n', '\r']).map_or(source.len(), |length| start + length);
        let end = source.ceil_char_boundary(span.end.clamp(start, last));
        // A machine-written file may be one long line, of which only the neighbourhood is worth keeping.
        let first_kept =
            if end - first > 2000 { source.floor_char_boundary(start.saturating_sub(60).max(first)) } else { first };
        let last_kept = source.ceil_char_boundary(last.min(start + 2000));
        self.0.line = Some(1 + source[..start].matches('\n').count());
        self.0.excerpt = Some(Excerpt {
            text: source[first_kept..last_kept].to_owned(),
            span: start - first_kept..end.min(last_kept) - first_kept,
            column: 1 + source[first..start].chars().count(),
        });
        self
    }

    /// The class of the error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Whether the data are impossible under the model, which a sampler can read as a log-likelihood of −∞.
    pub fn is_zero_likelihood(&self) -> bool {
        self.0.kind == ErrorKind::Impossible
    }

    /// What went wrong, without the place.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What to do next.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The cell whose data were being read or filtered.
    pub fn cell(&self) -> Option<&str> {
        self.0.cell.as_deref()
    }

    /// The time on the data's clock.
    pub fn time(&self) -> Option<f64> {
        self.0.time
    }

    /// The file at fault.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The line at fault, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.line
    }

    /// The column at fault, in characters counted from 1.
    pub fn column(&self) -> Option<usize> {
        self.0.excerpt.as_ref().map(|excerpt| excerpt.column)
    }

    /// The whole report for a person: `error: …`, the offending line if there is one, and `help: …`.
    pub fn render(&self) -> String {
        let mut text = match (&self.0.excerpt, self.0.line) {
            (Some(excerpt), Some(line)) => {
                let whole = excerpt.text[..excerpt.span.start].chars().count() + 1 == excerpt.column;
                let snippet = Snippet::source(&excerpt.text)
                    .line_start(line)
                    .path(self.file().filter(|_| whole))
                    .annotation(AnnotationKind::Primary.span(excerpt.span.clone()));
                let title = if whole && self.file().is_some() { self.0.message.clone() } else { self.to_string() };
                Renderer::plain().render(&[Level::ERROR.primary_title(title).element(snippet)])
            }
            _ => format!("error: {self}"),
        };
        if let Some(help) = self.help() {
            text.push_str("\nhelp: ");
            text.push_str(help);
        }
        text
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line().map(|line| match self.column() {
            Some(column) => format!("line {line}, column {column}"),
            None => format!("line {line}"),
        });
        let source = match (self.file(), line) {
            (Some(file), Some(line)) => Some(format!("{file} {line}")),
            (file, line) => file.map(str::to_owned).or(line),
        };
        let cell = self.cell().map(|cell| format!("cell {cell}"));
        let time = self.time().map(|time| format!("time {time}"));
        let place: Vec<String> = [cell, time, source].into_iter().flatten().collect();
        f.write_str(self.message())?;
        if place.is_empty() { Ok(()) } else { write!(f, " ({})", place.join(", ")) }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render())
    }
}

impl std::error::Error for Error {}

/// The candidate that `name` is most likely a slip for.
pub fn nearest_name<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let lower = name.to_lowercase();
    let allowed = name.chars().count().div_ceil(3).min(4);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len() <= 200 && candidate.len().abs_diff(name.len()) <= 4 * allowed)
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed && distance < name.chars().count())
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// An error for an unknown `name`, which suggests the nearest of `candidates` or else lists them.
pub fn unknown_name<'a>(
    kind: ErrorKind,
    what: &str,
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Error {
    let candidates: Vec<&str> = candidates.into_iter().collect();
    let help = match nearest_name(name, candidates.iter().copied()) {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None if candidates.is_empty() => format!("the model declares no {what}"),
        None => {
            let more = if candidates.len() > 12 { ", …" } else { "" };
            format!("expected one of `{}`{more}", candidates[..candidates.len().min(12)].join("`, `"))
        }
    };
    Error::new(kind, format!("unknown {what} `{name}`")).with_help(help)
}
