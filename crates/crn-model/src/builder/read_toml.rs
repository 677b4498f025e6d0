//! Reads a model file into declarations.

use std::collections::HashMap;
use std::sync::Arc;

use toml::de::DeTable;

use super::formula::Source;
use super::toml_values::{Reader, Value, check_keys, field, list};
use super::{
    Formula, InputDeclaration, Intervene, ModelBuilder, Observe, ParameterDeclaration, ReactionDeclaration, observe,
};
use crate::error::unknown_name;
use crate::recording::Recording;
use crate::{Error, ErrorKind, ObservationKind, Result, Start};

const SETTINGS: [&str; 5] = ["name", "description", "start", "initial", "network"];
const TABLES: [&str; 9] = [
    "species",
    "parameters",
    "definitions",
    "inputs",
    "reactions",
    "interventions",
    "observations",
    "outputs",
    "priors",
];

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
            "parameters" => merge(&mut model.parameters, self.each(value, Self::parameter)?, |entry| &entry.name),
            "outputs" => merge(&mut model.outputs, self.formulas(value)?, |entry| &entry.0),
            "interventions" => merge(&mut model.interventions, self.each(value, Self::intervention)?, |entry| &entry.0),
            "definitions" => merge(&mut model.definitions, self.formulas(value)?, |entry| &entry.0),
            "priors" => merge(&mut model.priors, self.formulas(value)?, |entry| &entry.0),
            "inputs" => merge(&mut model.inputs, self.each(value, Self::input)?, |entry| &entry.name),
            "reactions" => merge(&mut model.reactions, self.each(value, Self::reaction)?, |entry| &entry.name),
            "observations" => merge(&mut model.observations, self.each(value, Self::observation)?, |entry| &entry.0),
            _ => {}
        }
        Ok(())
    }

    fn parameter(&self, name: Formula, value: &Value) -> Result<ParameterDeclaration> {
        let Some(table) = value.get_ref().as_table() else {
            return self.entry(name, value).map(|(name, value)| ParameterDeclaration::plain(name, value));
        };
        let fields = self.entries(table);
        check_keys(&fields, &["value", "by", "spread"])?;
        let has_levels = field(&fields, "value").is_some_and(|value| value.get_ref().is_table());
        Ok(ParameterDeclaration {
            name,
            value: if has_levels { None } else { self.optional(&fields, "value")? },
            levels: if has_levels { self.named(&fields, "value")? } else { Vec::new() },
            by: field(&fields, "by").map(|column| self.string(column)).transpose()?,
            spread: self.optional(&fields, "spread")?,
        })
    }

    fn intervention(&self, name: Formula, value: &Value) -> Result<(Formula, Intervene)> {
        let fields = self.table(value, "{ at = 10, set = { X = \"X + 5\" } }")?;
        check_keys(&fields, &["at", "every", "when", "draw", "set"])?;
        let intervention = Intervene {
            at: list(field(&fields, "at")).iter().map(|time| self.formula(time)).collect::<Result<_>>()?,
            every: self.optional(&fields, "every")?,
            when: self.optional(&fields, "when")?,
            draws: self.named(&fields, "draw")?,
            set: self.named(&fields, "set")?,
        };
        Ok((name, intervention))
    }

    fn input(&self, name: Formula, value: &Value) -> Result<InputDeclaration> {
        let fields = self.table(value, "{ times = [0, 30], values = [1, 0] }, or {} for a column of the data")?;
        check_keys(&fields, &["times", "values", "period", "interpolate"])?;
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
        let interpolation = field(&fields, "interpolate");
        if let Some(other) = interpolation.filter(|value| value.get_ref().as_str() != Some("linear")) {
            let error = self.fault(other, "`interpolate` can only be \"linear\"");
            return Err(error.with_help("leave it out for values that hold until the next"));
        }
        let (changes, period) = (times.into_iter().zip(values).collect(), self.optional(&fields, "period")?);
        Ok(InputDeclaration { name, changes, period, linear: interpolation.is_some() })
    }

    fn reaction(&self, name: Formula, value: &Value) -> Result<ReactionDeclaration> {
        let example = "{ equation = \"A -> B\", rate = \"k\" }";
        let fields = self.table(value, example)?;
        check_keys(&fields, &["equation", "rate", "propensity", "stages", "draw", "noise"])?;
        let (rate, propensity) = (field(&fields, "rate"), field(&fields, "propensity"));
        let (Some(equation), true) = (field(&fields, "equation"), rate.is_some() != propensity.is_some()) else {
            let error = name
                .fault(format!("reaction `{}` needs an `equation`, and one of `rate` and `propensity`", name.text()));
            return Err(error.with_help(format!("write {example}")));
        };
        let laws = list(rate.or(propensity)).iter().map(|law| self.formula(law)).collect::<Result<_>>()?;
        Ok(ReactionDeclaration {
            name,
            equation: self.string(equation)?,
            mass_action: rate.is_some(),
            laws,
            noise: self.optional(&fields, "noise")?,
            stages: self.optional(&fields, "stages")?,
            draws: self.named(&fields, "draw")?,
        })
    }

    fn observation(&self, name: Formula, value: &Value) -> Result<(Formula, Observe)> {
        let fields = self.table(value, "{ kind = \"snapshot\", signal = \"X\", noise = \"normal(1)\" }")?;
        let keys = ["kind", "signal", "noise", "reactions", "width", "lags", "offset", "correlation"];
        check_keys(&fields, &[&keys[..], &observe::RECORDING].concat())?;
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
        let formula = |key| self.optional(&fields, key);
        let [resolution, below, above, dropout] = observe::RECORDING.map(formula);
        let observe = Observe {
            kind,
            signal: formula("signal")?,
            noise: formula("noise")?,
            reactions: list(field(&fields, "reactions")).iter().map(|name| self.string(name)).collect::<Result<_>>()?,
            width: formula("width")?,
            offset: formula("offset")?,
            lags: list(field(&fields, "lags")).iter().map(|weight| self.formula(weight)).collect::<Result<_>>()?,
            correlations: self.named(&fields, "correlation")?,
            recording: Recording::from_parts([resolution?, below?, above?, dropout?]),
        };
        Ok((name, observe))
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
