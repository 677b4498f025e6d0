//! The two encodings: JSON for options, and MessagePack between processes, since it keeps NaN and every bit of a double.

use crnfilter::arguments::Arguments;
use crnfilter::{Error, ErrorKind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::usage;

pub(crate) fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    // By way of a value, so that a message does not point into text that the caller never saw.
    serde_json::from_str(text).and_then(serde_json::from_value).map_err(|error| usage(format!("bad option: {error}")))
}

pub(crate) fn arguments<T: Arguments>(text: &str) -> Result<T> {
    T::from_values(from_json(text)?)
}

pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("all keys are text")
}

pub(crate) fn pack<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    rmp_serde::to_vec_named(value).expect("writing to memory cannot fail")
}

pub(crate) fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes).map_err(|error| {
        Error::new(ErrorKind::Io, format!("cannot read what another process wrote: {error}"))
            .with_help("install the same version of crnfilter everywhere")
    })
}
