//! Parsers for the values of options.

use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};

pub(crate) fn finite(text: &str) -> Result<f64, String> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(|| "expected a number".into())
}

pub(crate) fn positive(text: &str) -> Result<f64, String> {
    finite(text).ok().filter(|&value| value > 0.0).ok_or_else(|| "expected a positive number".into())
}

pub(crate) fn fraction(text: &str) -> Result<f64, String> {
    positive(text).ok().filter(|&value| value < 1.0).ok_or_else(|| "expected a number between 0 and 1".into())
}

/// A whole number from 1 up, which may be written as `1e6` or `1_000_000`.
pub(crate) fn count(text: &str) -> Result<usize, String> {
    let value = positive(&text.replace('_', "")).ok().filter(|value| value.fract() == 0.0 && *value <= 1e18);
    value.map(|value| value as usize).ok_or_else(|| "expected a whole number from 1 to 1e18".into())
}

pub(crate) fn mapping(text: &str) -> Result<(String, String), String> {
    let pair = text.split_once('=').filter(|(name, value)| !name.trim().is_empty() && !value.is_empty());
    pair.map(|(name, value)| (name.trim().into(), value.into()))
        .ok_or_else(|| "expected a name, `=` and a value".into())
}

pub(crate) fn assignment(text: &str) -> Result<(String, f64), String> {
    let (name, value) = mapping(text)?;
    Ok((name, finite(&value).map_err(|_| "expected a number after the `=`")?))
}

/// One of a list of names, which help and completions then show. `auto`, if listed, parses to nothing.
pub(crate) fn names<T>(names: impl IntoIterator<Item = &'static str>) -> impl TypedValueParser<Value = Named<T>>
where
    T: FromStr + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).map(|name| Named(name.parse().ok()))
}

#[derive(Clone, Copy)]
pub(crate) struct Named<T>(pub Option<T>);

/// A value that the library parses, with its advice in the message.
pub(crate) fn parsed<T: FromStr<Err = crnfilter::Error>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error: crnfilter::Error| match error.help() {
        Some(help) => format!("{error}; {help}"),
        None => error.to_string(),
    })
}
