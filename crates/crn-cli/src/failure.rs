//! How a command fails, and with which exit status.

use std::io;

use crnfilter::{Error, ErrorKind};

/// The status of a run that a signal has stopped.
pub(crate) const INTERRUPTED: u8 = 130;

pub(crate) type Outcome = Result<(), Failure>;

pub(crate) enum Failure {
    Error(Error),
    /// Whatever there was to say has been said, and this is the exit status.
    Reported(u8),
}

impl Failure {
    pub(crate) fn usage(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self::Error(Error::new(ErrorKind::Usage, message).with_help(help))
    }

    pub(crate) fn status(&self) -> u8 {
        match self {
            Self::Reported(status) => *status,
            Self::Error(error) => match error.kind() {
                ErrorKind::Usage => 2,
                ErrorKind::Cancelled => INTERRUPTED,
                _ => 1,
            },
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// Reading reports its own errors, so this one comes from writing. A reader that has gone away is no fault.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::Reported(0),
            _ => Self::Error(Error::new(ErrorKind::Io, format!("cannot write the results: {error}"))),
        }
    }
}
