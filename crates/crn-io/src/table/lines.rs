//! Lines of text from a pipe.

use std::io::{self, BufRead};

use crn_model::{Error, ErrorKind, Result};
use encoding_rs::Decoder;

use super::delimited::Fault;
use crate::{decode, limits};

/// Decoded lines, each returned as soon as its end has arrived.
pub(super) struct Lines<R> {
    source: R,
    decoder: Option<Decoder>,
    /// What has arrived and is not returned yet.
    text: String,
    after_return: bool,
    pub number: usize,
}

impl<R: BufRead> Lines<R> {
    pub(super) fn new(source: R) -> Self {
        Self { source, decoder: None, text: String::new(), after_return: false, number: 0 }
    }

    pub(super) fn next(&mut self, encoding: Option<&str>, warnings: &mut Vec<String>) -> Result<Option<String>> {
        let (mut searched, mut taken) = (0, 0);
        let end = loop {
            if !self.text.is_empty() && std::mem::take(&mut self.after_return) && self.text.starts_with('\n') {
                self.text.remove(0);
            }
            if let Some(at) = self.text[searched..].find(['\n', '\r']) {
                break searched + at;
            } else if taken > limits::LINE_BYTES {
                return Err(Fault::TooLong.to_error(self.number + 1));
            }
            searched = self.text.len();
            let chunk = match self.source.fill_buf() {
                Ok([]) if self.text.is_empty() => return Ok(None),
                Ok([]) => break searched,
                Ok(chunk) => &chunk[..chunk.len().min(4096)],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(Error::new(ErrorKind::Io, format!("cannot read the table: {error}"))),
            };
            let decoder = match &mut self.decoder {
                Some(decoder) => decoder,
                none => none.insert(decode::encoding(encoding, chunk, false)?.new_decoder()),
            };
            let mut text = String::with_capacity(3 * chunk.len() + 16);
            let (_, length, replaced) = decoder.decode_to_string(chunk, &mut text, false);
            warnings.extend(replaced.then(|| decode::REPLACED.into()));
            self.text.extend(text.split('\0'));
            self.source.consume(length);
            taken += length;
        };
        (self.after_return, self.number) = (self.text[end..].starts_with('\r'), self.number + 1);
        let line = self.text[..end].trim_start_matches('\u{feff}').to_owned();
        self.text.drain(..self.text.len().min(end + 1));
        Ok(Some(line))
    }
}
