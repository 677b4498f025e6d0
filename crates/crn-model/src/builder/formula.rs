//! A piece of a model's text that remembers where it stood.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::expr::number_text;
use crate::{Error, ErrorKind};

/// The text of a model file.
pub(crate) struct Source {
    pub file: Option<String>,
    pub text: String,
}

impl Source {
    pub(crate) fn locate(&self, error: Error, span: Range<usize>) -> Error {
        let error = error.at_span(&self.text, span);
        match &self.file {
            Some(file) => error.in_file(file),
            None => error,
        }
    }
}

/// An expression that is not compiled yet. Strings and numbers convert to it.
#[derive(Clone)]
pub struct Formula {
    text: String,
    place: Option<(Arc<Source>, Range<usize>)>,
}

impl Formula {
    pub(crate) fn placed(text: String, source: &Arc<Source>, span: Range<usize>) -> Self {
        Self { text, place: Some((Arc::clone(source), span)) }
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// A fault in the model, pointing at this text.
    pub(crate) fn fault(&self, message: impl Into<String>) -> Error {
        self.blame(Error::new(ErrorKind::Model, message))
    }

    pub(crate) fn blame(&self, error: Error) -> Error {
        match &self.place {
            Some(_) => self.blame_part(error, 0..self.text.len()),
            None => error,
        }
    }

    /// Points an error at some bytes of this text.
    pub(crate) fn blame_part(&self, error: Error, part: Range<usize>) -> Error {
        let Some((source, span)) = &self.place else { return error.at_span(&self.text, part) };
        // Quotes shift the text within the file, and escapes make it differ from what the file has.
        match source.text.get(span.clone()).and_then(|written| written.find(&self.text)) {
            Some(shift) => source.locate(error, span.start + shift + part.start..span.start + shift + part.end),
            None => source.locate(error, span.clone()),
        }
    }
}

impl fmt::Debug for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

impl From<String> for Formula {
    fn from(text: String) -> Self {
        Self { text, place: None }
    }
}

impl From<&str> for Formula {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<&String> for Formula {
    fn from(text: &String) -> Self {
        text.clone().into()
    }
}

impl From<f64> for Formula {
    fn from(value: f64) -> Self {
        number_text(value).into()
    }
}

macro_rules! from_integers {
    ($($type:ty),*) => {$(
        impl From<$type> for Formula {
            fn from(value: $type) -> Self {
                value.to_string().into()
            }
        }
    )*};
}
from_integers!(i32, i64, u32, u64, usize);
