//! Parsers for the values of options.

use crnfilter::arguments::Kind;

/// A finite number of this kind. A whole one may be written as `1e6` or `1_000_000`.
pub(crate) fn number(kind: Kind, text: &str) -> Result<f64, String> {
    let text = if matches!(kind, Kind::Whole(_)) { &text.replace('_', "") } else { text };
    let number = text.trim().parse().ok().filter(|value: &f64| value.is_finite()).unwrap_or(f64::NAN);
    kind.objection(number).map_or(Ok(number), Err)
}

pub(crate) fn finite(text: &str) -> Result<f64, String> {
    number(Kind::Number, text)
}

pub(crate) fn positive(text: &str) -> Result<f64, String> {
    number(Kind::Positive, text)
}

pub(crate) fn count(text: &str) -> Result<usize, String> {
    number(Kind::Whole(1), text).map(|count| count as usize)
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
