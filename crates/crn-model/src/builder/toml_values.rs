//! Reads the values of a TOML document as formulas, numbers and tables that remember their place.

use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::formula::{Formula, Source};
use crate::error::unknown_name;
use crate::expr::number_text;
use crate::{Error, ErrorKind, Result};

pub(crate) type Value<'a> = Spanned<DeValue<'a>>;

pub(crate) struct Reader(pub Arc<Source>);

impl Reader {
    /// The entries of a table, in the order of the file.
    pub(crate) fn entries<'v, 'a>(&self, table: &'v DeTable<'a>) -> Vec<(Formula, &'v Value<'a>)> {
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        entries
            .into_iter()
            .map(|(key, value)| (Formula::placed(key.get_ref().to_string(), &self.0, key.span()), value))
            .collect()
    }

    pub(crate) fn table<'v, 'a>(&self, value: &'v Value<'a>, example: &str) -> Result<Vec<(Formula, &'v Value<'a>)>> {
        let table = value
            .get_ref()
            .as_table()
            .ok_or_else(|| self.mistyped(value, "a table").with_help(format!("write {example}")))?;
        Ok(self.entries(table))
    }

    pub(crate) fn each<T>(&self, value: &Value, read: impl Fn(&Self, Formula, &Value) -> Result<T>) -> Result<Vec<T>> {
        self.table(value, "one `name = value` for each entry")?
            .into_iter()
            .map(|(key, value)| read(self, key, value))
            .collect()
    }

    pub(crate) fn formulas(&self, value: &Value) -> Result<Vec<(Formula, Formula)>> {
        self.each(value, Self::entry)
    }

    pub(crate) fn entry(&self, key: Formula, value: &Value) -> Result<(Formula, Formula)> {
        if matches!(
            (key.text(), value.get_ref().as_str()),
            ("initial", Some("stationary")) | ("start", Some("first-row"))
        ) {
            let error = key.fault(format!("`{}` stands inside a table", key.text()));
            return Err(error.with_help("move it to the top of the file, above every [table]"));
        }
        Ok((key, self.formula(value)?))
    }

    pub(crate) fn optional(&self, fields: &[(Formula, &Value)], key: &str) -> Result<Option<Formula>> {
        field(fields, key).map(|value| self.formula(value)).transpose()
    }

    /// The entries of a field that is a table, if it is there.
    pub(crate) fn named(&self, fields: &[(Formula, &Value)], key: &str) -> Result<Vec<(Formula, Formula)>> {
        field(fields, key).map_or(Ok(Vec::new()), |table| self.formulas(table))
    }

    pub(crate) fn formula(&self, value: &Value) -> Result<Formula> {
        match value.get_ref() {
            DeValue::String(_) => self.string(value),
            DeValue::Integer(_) | DeValue::Float(_) => {
                Ok(Formula::placed(number_text(self.number(value)?), &self.0, value.span()))
            }
            _ => Err(self.mistyped(value, "a number or an expression in quotes")),
        }
    }

    pub(crate) fn string(&self, value: &Value) -> Result<Formula> {
        let text = value.get_ref().as_str().ok_or_else(|| self.mistyped(value, "text in quotes"))?;
        Ok(Formula::placed(text.to_owned(), &self.0, value.span()))
    }

    pub(crate) fn number(&self, value: &Value) -> Result<f64> {
        let number = match value.get_ref() {
            DeValue::Integer(integer) => i128::from_str_radix(integer.as_str(), integer.radix()).ok().map(|n| n as f64),
            DeValue::Float(float) => float.as_str().parse().ok(),
            _ => return Err(self.mistyped(value, "a number")),
        };
        number.filter(|number: &f64| number.is_finite()).ok_or_else(|| self.fault(value, "expected a finite number"))
    }

    fn mistyped(&self, value: &Value, expected: &str) -> Error {
        self.fault(value, &format!("expected {expected}, found a value of type {}", value.get_ref().type_str()))
    }

    pub(crate) fn fault(&self, value: &Value, message: &str) -> Error {
        self.0.locate(Error::new(ErrorKind::Model, message), value.span())
    }

    pub(crate) fn syntax_error(&self, error: &toml::de::Error) -> Error {
        let span = error.span().unwrap_or(0..0);
        let at = self.0.text.floor_char_boundary(span.start);
        let line =
            self.0.text[self.0.text[..at].rfind('\n').map_or(0, |newline| newline + 1)..].lines().next().unwrap_or("");
        let decimal_comma =
            line.as_bytes().windows(3).any(|w| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit());
        let help = match () {
            () if line.contains(['“', '”', '‘', '’']) => "replace the curly quotes with straight ones",
            () if decimal_comma => "write decimals with a point",
            () => "a model file is TOML, in which equations and expressions stand in quotes",
        };
        self.0.locate(
            Error::new(ErrorKind::Model, format!("invalid TOML: {}", error.message().trim())).with_help(help),
            span,
        )
    }
}

pub(crate) fn check_keys(entries: &[(Formula, &Value)], allowed: &[&str]) -> Result<()> {
    match entries.iter().find(|(key, _)| !allowed.contains(&key.text())) {
        Some((key, _)) => Err(key.blame(unknown_name(ErrorKind::Model, "key", key.text(), allowed.iter().copied()))),
        None => Ok(()),
    }
}

pub(crate) fn field<'v, 'a>(fields: &[(Formula, &'v Value<'a>)], key: &str) -> Option<&'v Value<'a>> {
    fields.iter().find(|entry| entry.0.text() == key).map(|entry| entry.1)
}

/// The items of an array. A lone value is a list of one.
pub(crate) fn list<'v, 'a>(value: Option<&'v Value<'a>>) -> Vec<&'v Value<'a>> {
    match value.map(Spanned::get_ref) {
        Some(DeValue::Array(items)) => items.iter().collect(),
        _ => value.into_iter().collect(),
    }
}
