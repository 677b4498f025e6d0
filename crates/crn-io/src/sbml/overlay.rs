//! The entries of a TOML model that replace those of its SBML network.

use std::collections::{HashMap, HashSet};

/// The names that a TOML model declares on top of the network. What the SBML says of them is not read, so a parameter
/// can become an input, and a rule or a law that is not supported can be replaced.
#[derive(Clone, Default)]
pub(crate) struct Overlay {
    pub(super) species: HashSet<String>,
    pub(super) definitions: HashSet<String>,
    pub(super) reactions: HashSet<String>,
    parameters_and_inputs: HashSet<String>,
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
        self.parameters_and_inputs.extend(keys("parameters").chain(keys("inputs")));
        self.words.extend(toml.split(|c: char| !c.is_alphanumeric() && c != '_').map(str::to_owned));
        self
    }

    pub(super) fn replaces(&self, id: &str) -> bool {
        self.parameters_and_inputs.contains(id) || self.definitions.contains(id)
    }

    /// The same names as the SBML spells them.
    pub(super) fn with_identifiers(mut self, names: &HashMap<&str, &str>) -> Self {
        for set in [&mut self.species, &mut self.definitions, &mut self.reactions, &mut self.parameters_and_inputs] {
            let ids: Vec<String> =
                names.iter().filter(|(_, name)| set.contains(**name)).map(|(id, _)| id.to_string()).collect();
            set.retain(|name| !names.contains_key(name.as_str()));
            set.extend(ids);
        }
        self
    }
}
