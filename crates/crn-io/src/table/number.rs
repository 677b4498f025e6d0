//! Numbers as spreadsheets write them: either decimal mark, and any of the usual thousands separators.

use std::borrow::Cow;
use std::str::FromStr;

use crn_model::{Error, ErrorKind};

/// The mark between the whole part of a number and its fraction. The other mark may then group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.to_ascii_lowercase().as_str() {
            "point" | "dot" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err(Error::new(ErrorKind::Usage, "expected `point` or `comma`")),
        }
    }
}

/// What a field is worth under each decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reading {
    /// The mark makes no difference: `12`.
    Plain(f64),
    /// Only one mark gives a number: `0,5`.
    Only(Decimal, f64),
    /// The marks give different numbers: `1,234`.
    Either {
        point: f64,
        comma: f64,
    },
    NotANumber,
}

pub(super) fn read(text: &str) -> Reading {
    match (parse(text, Decimal::Point), parse(text, Decimal::Comma)) {
        (Some(point), Some(comma)) if point == comma => Reading::Plain(point),
        (Some(point), Some(comma)) => Reading::Either { point, comma },
        (Some(value), None) => Reading::Only(Decimal::Point, value),
        (None, Some(value)) => Reading::Only(Decimal::Comma, value),
        (None, None) => Reading::NotANumber,
    }
}

/// A finite number in the form that programs write.
pub(super) fn parse_plain(text: &str) -> Option<f64> {
    text.parse().ok().filter(|value: &f64| value.is_finite())
}

/// A finite number under the given mark. Thousands must be grouped in threes.
pub(super) fn parse(text: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    if (decimal == Decimal::Point || !text.contains('.'))
        && let Some(value) = parse_plain(text)
    {
        return Some(value);
    }
    let text = to_ascii(text)?;
    let digits = text.strip_prefix(['-', '+']).unwrap_or(&text);
    let (whole, rest) = digits.split_at(digits.find([mark, 'e', 'E']).unwrap_or(digits.len()));
    if rest.contains(other) {
        return None;
    }
    let mut plain = String::with_capacity(text.len());
    plain.push_str(&text[..text.len() - digits.len()]);
    match whole.chars().find(|c| !c.is_ascii_digit()) {
        None => plain.push_str(whole),
        Some(separator) if [other, ' ', '\''].contains(&separator) && !rest.contains(['e', 'E']) => {
            for (index, group) in whole.split(separator).enumerate() {
                let sized = if index == 0 {
                    (1..=3).contains(&group.len()) && !group.starts_with('0')
                } else {
                    group.len() == 3
                };
                if !sized || !group.bytes().all(|b| b.is_ascii_digit()) {
                    return None;
                }
                plain.push_str(group);
            }
        }
        Some(_) => return None,
    }
    plain.extend(rest.chars().map(|c| if c == mark { '.' } else { c }));
    parse_plain(&plain)
}

/// Replaces typographic signs and spaces, and full-width digits. Superscripts are not digits: `10²` is not 102.
pub(super) fn to_ascii(text: &str) -> Option<Cow<'_, str>> {
    if text.is_ascii() {
        return Some(Cow::Borrowed(text));
    }
    let plain = |c: char| match c {
        '\u{2212}' | '\u{2013}' => Some('-'),
        '\u{2019}' => Some('\''),
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(c as u32 - 0xfee0),
        c if c.is_whitespace() => Some(' '),
        c => c.is_ascii().then_some(c),
    };
    text.chars().map(plain).collect::<Option<String>>().map(Cow::Owned)
}

/// The ways in which R, pandas, databases and spreadsheets write that there is no value.
pub(super) fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 13] =
        ["", "na", "n/a", "n.a.", "nan", "-nan", "#n/a", "#na", "#nv", "<na>", "nat", "null", "none"];
    MARKS.iter().any(|mark| text.eq_ignore_ascii_case(mark))
}

pub(super) fn is_spreadsheet_error(text: &str) -> bool {
    ["#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"].contains(&text)
}

/// The value of a word: NaN for a missing value, and 1 or 0 for a switch that is on or off.
pub(super) fn word_value(text: &str) -> Option<f64> {
    let switch = [("true", 1.0), ("false", 0.0)].into_iter().find(|(word, _)| text.eq_ignore_ascii_case(word));
    switch.map(|(_, value)| value).or(is_missing(text).then_some(f64::NAN))
}

/// What to do about a field that is not a number.
pub(super) fn advice(text: &str) -> &'static str {
    let is_number = |text: &str| read(text) != Reading::NotANumber;
    let bracketed = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
    if bracketed.or(text.strip_suffix('-')).is_some_and(is_number) {
        "write a negative number with the minus sign in front"
    } else if text.strip_suffix('%').is_some_and(|text| is_number(text.trim())) {
        "write a percentage as a plain number"
    } else if text.parse::<f64>().is_ok() {
        "values must be finite; leave the field blank if nothing was measured"
    } else if text.starts_with('=') {
        "this is a formula that was never calculated: open the file in a spreadsheet, and save it again"
    } else if text.starts_with('#') {
        "this is a spreadsheet error: mend the formula, or leave the field blank"
    } else if is_number(text) {
        "its decimal mark differs from the one in use; check `--decimal`"
    } else {
        "correct it or leave it blank; if this text stands for a missing value, pass it to `--missing`"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_read_under_both_marks() {
        use {Decimal::*, Reading::*};
        for (text, reading) in [
            ("12", Plain(12.0)),
            ("\u{2212}１２", Plain(-12.0)),
            ("1\u{a0}234", Plain(1234.0)),
            ("0,125", Only(Comma, 0.125)),
            ("1,5E-3", Only(Comma, 0.0015)),
            ("1,234E+03", Only(Comma, 1234.0)),
            ("1.234,5", Only(Comma, 1234.5)),
            ("1.234.567", Only(Comma, 1234567.0)),
            ("1'234.5", Only(Point, 1234.5)),
            ("1234.567", Only(Point, 1234.567)),
            ("-1,234", Either { point: -1234.0, comma: -1.234 }),
        ] {
            assert_eq!(read(text), reading, "{text}");
        }
        for text in ["", "-", "1,2,3", "1 2", "10²", "inf", "1e999", "0x10", "1_000", "(3)", "--1", "1.2.3", "e5"] {
            assert_eq!(read(text), NotANumber, "{text}");
        }
    }
}
