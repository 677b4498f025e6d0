//! Reads a model file into declarations.

use std::collections::HashMap;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::formula::Source;
use super::{Formula, ModelBuilder, Observe, ReactionDeclaration, observe};
use crate::error::unknown_name;
use crate::expr::number_text;
use crate::{Error, ErrorKind, ObservationKind, Result, Start};

const SETTINGS: [&str; 5] = ["name", "description", "start", "initial", "network"];
const TABLES: [&str; 7] = ["species", "parameters", "definitions", "inputs", "reactions", "observations", "priors"];

type Value<'a> = Spanned<DeValue<'a>>;

impl ModelBuilder {
    /// Reads the text of a model file. `file` names it in messages.
    pub fn from_toml(text: &str, file: Option<&str>) -> Result<Self> {
        Self::from_toml_with_network(text, file, |_| {
            let error = Error::new(ErrorKind::Unsupported, "this reader does not open the file that `network` names");
            Err(error.with_help("read the model with the crate `crn-io` or `crnfilter`"))
        })
    }

    /// The same, where `load` opens the file that the key `network` names. An entry of the text replaces the network's
    /// entry of the same name.
    #[doc(hidden)]
    pub fn from_toml_with_network(
        text: &str,
        file: Option<&str>,
        load: impl FnOnce(&str) -> Result<Self>,
    ) -> Result<Self> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let reader = Reader(Arc::new(Source { file: file.map(str::to_owned), text: text.to_owned() }));
        let document = DeTable::parse(text).map_err(|error| reader.syntax_error(&error))?;
        let entries = reader.entries(document.get_ref());
        check_keys(&entries, &[&SETTINGS[..], &TABLES[..]].concat())?;
        let mut model = match entries.iter().find(|entry| entry.0.text() == "network") {
            Some((_, value)) => {
                let path = reader.string(value)?;
                load(path.text()).map_err(|error| if error.file().is_none() { path.blame(error) } else { error })?
            }
            None => Self::default(),
        };
        model.file = file.map(str::to_owned);
        for (key, value) in &entries {
            reader.read(&mut model, key.text(), value)?;
        }
        Ok(model)
    }
}

struct Reader(Arc<Source>);

impl Reader {
    fn read(&self, model: &mut ModelBuilder, key: &str, value: &Value) -> Result<()> {
        match key {
            "name" => model.name = Some(self.string(value)?.text().to_owned()),
            "description" => model.description = Some(self.string(value)?.text().to_owned()),
            "start" if value.get_ref().as_str() == Some("first-row") => model.start = Some(Start::FirstRow),
            "start" => {
                let time =
                    self.number(value).map_err(|_| self.fault(value, "`start` must be a number or \"first-row\""))?;
                model.start = Some(Start::At(time));
            }
            "initial" if value.get_ref().as_str() == Some("stationary") => model.stationary = true,
            "initial" => {
                let error = self.fault(value, "`initial` can only be \"stationary\"");
                return Err(error.with_help("leave it out to start from the values under [species]"));
            }
            "species" => merge(&mut model.species, self.formulas(value)?, |entry| &entry.0),
            "parameters" => merge(&mut model.parameters, self.formulas(value)?, |entry| &entry.0),
            "definitions" => merge(&mut model.definitions, self.formulas(value)?, |entry| &entry.0),
            "priors" => merge(&mut model.priors, self.formulas(value)?, |entry| &entry.0),
            "inputs" => merge(&mut model.inputs, self.each(value, Self::input)?, |entry| &entry.0),
            "reactions" => merge(&mut model.reactions, self.each(value, Self::reaction)?, |entry| &entry.name),
            "observations" => merge(&mut model.observations, self.each(value, Self::observation)?, |entry| &entry.0),
            _ => {}
        }
        Ok(())
    }

    fn input(&self, name: Formula, value: &Value) -> Result<(Formula, Vec<(f64, f64)>)> {
        let fields = self.table(value, "{ times = [0, 30], values = [1, 0] }, or {} for a column of the data")?;
        check_keys(&fields, &["times", "values"])?;
        let numbers =
            |key| list(field(&fields, key)).iter().map(|item| self.number(item)).collect::<Result<Vec<f64>>>();
        let (times, values) = (numbers("times")?, numbers("values")?);
        if times.len() != values.len() {
            return Err(name.fault(format!(
                "input `{}` has {} times but {} values",
                name.text(),
                times.len(),
                values.len()
            )));
        }
        Ok((name, times.into_iter().zip(values).collect()))
    }

    fn reaction(&self, name: Formula, value: &Value) -> Result<ReactionDeclaration> {
        let example = "{ equation = \"A -> B\", rate = \"k\" }";
        let fields = self.table(value, example)?;
        check_keys(&fields, &["equation", "rate", "propensity"])?;
        let (rate, propensity) = (field(&fields, "rate"), field(&fields, "propensity"));
        let (Some(equation), true) = (field(&fields, "equation"), rate.is_some() != propensity.is_some()) else {
            let error = name
                .fault(format!("reaction `{}` needs an `equation`, and one of `rate` and `propensity`", name.text()));
            return Err(error.with_help(format!("write {example}")));
        };
        let laws = list(rate.or(propensity)).iter().map(|law| self.formula(law)).collect::<Result<_>>()?;
        Ok(ReactionDeclaration { name, equation: self.string(equation)?, mass_action: rate.is_some(), laws })
    }

    fn observation(&self, name: Formula, value: &Value) -> Result<(Formula, Observe)> {
        let fields = self.table(value, "{ kind = \"snapshot\", signal = \"X\", noise = \"normal(1)\" }")?;
        check_keys(&fields, &["kind", "signal", "noise", "reactions", "width", "offset", "correlation"])?;
        let kinds = ObservationKind::ALL.map(ObservationKind::name);
        let Some(kind) = field(&fields, "kind").map(|kind| self.string(kind)).transpose()? else {
            let error = name.fault(format!("observation `{}` needs a `kind`", name.text()));
            return Err(error.with_help(format!("the kinds are {}", kinds.join(", "))));
        };
        let unknown = || kind.blame(unknown_name(ErrorKind::Model, "kind of observation", kind.text(), kinds));
        let kind = ObservationKind::ALL.into_iter().find(|known| known.name() == kind.text()).ok_or_else(unknown)?;
        let (needed, optional) = observe::keys(kind);
        let allowed = [&["kind"], needed, optional].concat();
        if let Some((key, _)) = fields.iter().find(|(key, _)| !allowed.contains(&key.text())) {
            let error = key.fault(format!("an observation of kind `{kind}` takes no `{}`", key.text()));
            return Err(error.with_help(format!("its keys are: {}", allowed.join(", "))));
        }
        let formula = |key| field(&fields, key).map(|value| self.formula(value)).transpose();
        let observe = Observe {
            kind,
            signal: formula("signal")?,
            noise: formula("noise")?,
            reactions: list(field(&fields, "reactions")).iter().map(|name| self.string(name)).collect::<Result<_>>()?,
            width: formula("width")?,
            offset: formula("offset")?,
            correlations: field(&fields, "correlation")
                .map(|table| self.formulas(table))
                .transpose()?
                .unwrap_or_default(),
        };
        Ok((name, observe))
    }

    /// The entries of a table, in the order of the file.
    fn entries<'v, 'a>(&self, table: &'v DeTable<'a>) -> Vec<(Formula, &'v Value<'a>)> {
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        entries
            .into_iter()
            .map(|(key, value)| (Formula::placed(key.get_ref().to_string(), &self.0, key.span()), value))
            .collect()
    }

    fn table<'v, 'a>(&self, value: &'v Value<'a>, example: &str) -> Result<Vec<(Formula, &'v Value<'a>)>> {
        let table = value
            .get_ref()
            .as_table()
            .ok_or_else(|| self.mistyped(value, "a table").with_help(format!("write {example}")))?;
        Ok(self.entries(table))
    }

    fn each<T>(&self, value: &Value, read: impl Fn(&Self, Formula, &Value) -> Result<T>) -> Result<Vec<T>> {
        self.table(value, "one `name = value` for each entry")?
            .into_iter()
            .map(|(key, value)| read(self, key, value))
            .collect()
    }

    fn formulas(&self, value: &Value) -> Result<Vec<(Formula, Formula)>> {
        self.each(value, |reader, key, value| {
            let misplaced = matches!(
                (key.text(), value.get_ref().as_str()),
                ("initial", Some("stationary")) | ("start", Some("first-row"))
            );
            if misplaced {
                let error = key.fault(format!("`{}` stands inside a table", key.text()));
                return Err(error.with_help("move it to the top of the file, above every [table]"));
            }
            Ok((key, reader.formula(value)?))
        })
    }

    fn formula(&self, value: &Value) -> Result<Formula> {
        match value.get_ref() {
            DeValue::String(_) => self.string(value),
            DeValue::Integer(_) | DeValue::Float(_) => {
                Ok(Formula::placed(number_text(self.number(value)?), &self.0, value.span()))
            }
            _ => Err(self.mistyped(value, "a number or an expression in quotes")),
        }
    }

    fn string(&self, value: &Value) -> Result<Formula> {
        let text = value.get_ref().as_str().ok_or_else(|| self.mistyped(value, "text in quotes"))?;
        Ok(Formula::placed(text.to_owned(), &self.0, value.span()))
    }

    fn number(&self, value: &Value) -> Result<f64> {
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

    fn fault(&self, value: &Value, message: &str) -> Error {
        self.0.locate(Error::new(ErrorKind::Model, message), value.span())
    }

    fn syntax_error(&self, error: &toml::de::Error) -> Error {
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

fn check_keys(entries: &[(Formula, &Value)], allowed: &[&str]) -> Result<()> {
    match entries.iter().find(|(key, _)| !allowed.contains(&key.text())) {
        Some((key, _)) => Err(key.blame(unknown_name(ErrorKind::Model, "key", key.text(), allowed.iter().copied()))),
        None => Ok(()),
    }
}

fn field<'v, 'a>(fields: &[(Formula, &'v Value<'a>)], key: &str) -> Option<&'v Value<'a>> {
    fields.iter().find(|entry| entry.0.text() == key).map(|entry| entry.1)
}

/// The items of an array. A lone value is a list of one.
fn list<'v, 'a>(value: Option<&'v Value<'a>>) -> Vec<&'v Value<'a>> {
    match value.map(Spanned::get_ref) {
        Some(DeValue::Array(items)) => items.iter().collect(),
        _ => value.into_iter().collect(),
    }
}

/// Adds entries to a list, each in the place of an earlier one of its name.
fn merge<T>(list: &mut Vec<T>, entries: Vec<T>, name: impl Fn(&T) -> &Formula) {
    let known: HashMap<String, usize> =
        list.iter().enumerate().map(|(i, entry)| (name(entry).text().to_owned(), i)).collect();
    for entry in entries {
        match known.get(name(&entry).text()) {
            Some(&i) => list[i] = entry,
            None => list.push(entry),
        }
    }
}
