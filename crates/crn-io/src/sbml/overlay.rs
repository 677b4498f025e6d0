//! The entries of a TOML model that replace those of its SBML network.

use std::collections::{HashMap, HashSet};

/// The names that a TOML model declares on top of the network. What the SBML says of them is not read, so a parameter
/// can become an input, and a rule or a law that is not supported can be replaced.
#[derive(Clone, Default)]
pub(crate) struct Overlay {
    pub(super) species: HashSet<String>,
    pub(super) definitions: HashSet<String>,
    pub(super) reactions: HashSet<String>,
    pub(super) interventions: HashSet<String>,
    /// Each with its value, or with that of its first level.
    pub(super) parameters: HashMap<String, f64>,
    pub(super) inputs: HashSet<String>,
    /// Every word of the TOML.
    pub(super) words: HashSet<String>,
}

impl Overlay {
    /// Adds the names of a model file. One that is malformed adds none, and is refused when it is read in earnest.
    pub(crate) fn with(mut self, toml: &str) -> Self {
        let document = toml.parse::<toml::Table>().unwrap_or_default();
        let keys = |table: &str| {
            document.get(table).and_then(toml::Value::as_table).into_iter().flat_map(|table| table.keys().cloned())
        };
        self.species.extend(keys("species"));
        self.definitions.extend(keys("definitions"));
        self.reactions.extend(keys("reactions"));
        self.interventions.extend(keys("interventions"));
        let parameters = document.get("parameters").and_then(toml::Value::as_table).into_iter().flatten();
        self.parameters.extend(parameters.map(|(name, value)| (name.clone(), first_number(value))));
        self.inputs.extend(keys("inputs"));
        self.words.extend(toml.split(|c: char| !c.is_alphanumeric() && c != '_').map(str::to_owned));
        self
    }

    pub(super) fn replaces(&self, id: &str) -> bool {
        self.parameters.contains_key(id) || self.inputs.contains(id) || self.definitions.contains(id)
    }

    /// The same names as the SBML spells them.
    pub(super) fn with_identifiers(mut self, names: &HashMap<&str, &str>) -> Self {
        let Self { species, definitions, reactions, interventions, parameters, inputs, .. } = &mut self;
        let values: Vec<_> =
            names.iter().filter_map(|(id, name)| Some((id.to_string(), *parameters.get(*name)?))).collect();
        parameters.retain(|name, _| !names.contains_key(name.as_str()));
        parameters.extend(values);
        for set in [species, definitions, reactions, interventions, inputs] {
            let ids: Vec<String> = names
                .iter()
                .filter(|(_, name)| set.contains(**name) || set.contains(whole_reaction(name)))
                .map(|(id, _)| id.to_string())
                .collect();
            set.retain(|name| !names.contains_key(name.as_str()));
            set.extend(ids);
        }
        self
    }
}

/// A parameter that is given as a formula counts as 1 where only its presence matters, and is read in earnest later.
fn first_number(value: &toml::Value) -> f64 {
    match value {
        toml::Value::Table(table) => table.get("value").or(table.values().next()).map_or(1.0, first_number),
        toml::Value::String(text) => text.parse().unwrap_or(1.0),
        _ => value.as_float().or(value.as_integer().map(|whole| whole as f64)).unwrap_or(1.0),
    }
}

/// The name of a reversible reaction, from that of either half.
pub(super) fn whole_reaction(name: &str) -> &str {
    name.strip_suffix(".forward").or(name.strip_suffix(".reverse")).unwrap_or(name)
}
