//! CSV that reads back exactly, and that a spreadsheet does not run.

use std::io::{self, Write};

/// Writes CSV one field at a time.
///
/// Numbers get the fewest digits that read back as the same double. Text that a spreadsheet would take for a formula
/// gets an apostrophe in front, which [`TableReader`](crate::TableReader) removes again.
///
/// ```
/// let mut bytes = Vec::new();
/// let mut csv = crn_io::CsvWriter::new(&mut bytes);
/// csv.text("=A1").number(0.1).blank().number(3.0).end_row()?;
/// csv.flush()?;
/// # drop(csv);
/// assert_eq!(bytes, b"'=A1,0.1,,3\n");
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct CsvWriter<W: Write> {
    out: W,
    buffer: Vec<u8>,
    in_row: bool,
}

impl<W: Write> CsvWriter<W> {
    /// A writer with a buffer of its own. Call [`flush`](Self::flush) at the end to learn of any failure.
    pub fn new(out: W) -> Self {
        Self { out, buffer: Vec::new(), in_row: false }
    }

    /// Adds an empty field.
    pub fn blank(&mut self) -> &mut Self {
        if std::mem::replace(&mut self.in_row, true) {
            self.buffer.push(b',');
        }
        self
    }

    /// Adds a name or other text.
    pub fn text(&mut self, text: &str) -> &mut Self {
        self.blank();
        let quoted = text.starts_with(['#', '%', '/', ' ']) || text.bytes().any(|byte| b",;\"\t\r\n".contains(&byte));
        let quote = quoted.then_some(b'"');
        self.buffer.extend(quote);
        self.buffer.extend(needs_guard(text).then_some(b'\''));
        for byte in text.bytes() {
            self.buffer.extend((byte == b'"').then_some(b'"'));
            self.buffer.push(byte);
        }
        self.buffer.extend(quote);
        self
    }

    /// Adds a number. NaN, which stands for a missing value, leaves the field empty.
    pub fn number(&mut self, value: f64) -> &mut Self {
        self.blank();
        if !value.is_nan() {
            self.buffer.extend_from_slice(digits(value, &mut ryu::Buffer::new()).as_bytes());
        }
        self
    }

    /// Writes a whole row of text, such as a header.
    pub fn row<S: AsRef<str>>(&mut self, fields: impl IntoIterator<Item = S>) -> io::Result<()> {
        for field in fields {
            self.text(field.as_ref());
        }
        self.end_row()
    }

    /// Ends the row.
    pub fn end_row(&mut self) -> io::Result<()> {
        self.buffer.push(b'\n');
        self.in_row = false;
        if self.buffer.len() >= 1 << 16 { self.drain() } else { Ok(()) }
    }

    /// Passes on everything written so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.drain()?;
        self.out.flush()
    }

    fn drain(&mut self) -> io::Result<()> {
        let written = self.out.write_all(&self.buffer);
        self.buffer.clear();
        written
    }
}

impl<W: Write> Drop for CsvWriter<W> {
    fn drop(&mut self) {
        // As with `BufWriter`, only `flush` can report a failure.
        let _ = self.drain();
    }
}

/// The shortest text that reads back as `value`, with no `.0` and no sign on zero.
pub(crate) fn digits(value: f64, buffer: &mut ryu::Buffer) -> &str {
    let text = buffer.format(value + 0.0);
    text.strip_suffix(".0").unwrap_or(text)
}

/// Names that already start with apostrophes get one more, so that the guard can always be told from the name.
fn needs_guard(text: &str) -> bool {
    let bare = text.trim_start_matches('\'').trim_start();
    bare.starts_with(['=', '+', '-', '@']) && !bare.parse::<f64>().is_ok_and(f64::is_finite)
}

/// Undoes the apostrophe that [`CsvWriter::text`] adds.
pub(crate) fn unguard(text: &str) -> &str {
    text.strip_prefix('\'').filter(|name| needs_guard(name)).unwrap_or(text)
}
