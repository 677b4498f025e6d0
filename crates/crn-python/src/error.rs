//! Errors as Python exceptions.

use crnfilter::{Error, ErrorKind};
use pyo3::prelude::*;

/// A result that `?` builds from either side's error.
pub(crate) type Outcome<T> = Result<T, Failure>;

pub(crate) enum Failure {
    Library(Error),
    Python(PyErr),
}

pub(crate) fn usage(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Usage, message)
}

/// The exception that `crnfilter._errors` makes of an error.
pub(crate) fn exception<'py>(py: Python<'py>, error: &Error) -> PyResult<Bound<'py, PyAny>> {
    let (kind, text) = (format!("{:?}", error.kind()), error.render());
    let parts = (error.message(), error.help(), error.cell(), error.time(), error.file(), error.line());
    py.import("crnfilter._errors")?.call_method1("from_native", (kind, text, parts))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self::Python(error)
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Python(error) => error,
            Failure::Library(error) => {
                Python::attach(|py| exception(py, &error).map_or_else(|other| other, PyErr::from_value))
            }
        }
    }
}
