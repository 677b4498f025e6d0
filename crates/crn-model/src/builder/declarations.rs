//! Parameters and reactions as they are declared.

use super::Formula;
use crate::variation::same_level;

#[derive(Clone, Debug)]
pub(crate) struct ParameterDeclaration {
    pub name: Formula,
    /// The one value, or that of any level that is not listed.
    pub value: Option<Formula>,
    pub levels: Vec<(Formula, Formula)>,
    pub by: Option<Formula>,
    pub spread: Option<Formula>,
}

impl ParameterDeclaration {
    pub(crate) fn plain(name: Formula, value: Formula) -> Self {
        Self { name, value: Some(value), levels: Vec::new(), by: None, spread: None }
    }

    /// How many values it has.
    pub(crate) fn width(&self) -> usize {
        self.levels.len().max(1)
    }

    /// Gives a level the declared value if it has none. False if the levels are a closed list without it.
    pub(crate) fn admit(&mut self, level: &str) -> bool {
        let known = self.levels.iter().any(|entry| same_level(entry.0.text(), level));
        if let Some(value) = self.value.as_ref().filter(|_| !known) {
            self.levels.push((level.into(), value.clone()));
        }
        known || self.value.is_some()
    }

    pub(crate) fn values_mut(&mut self) -> Vec<&mut Formula> {
        match &mut self.levels[..] {
            [] => self.value.iter_mut().collect(),
            levels => levels.iter_mut().map(|entry| &mut entry.1).collect(),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct ReactionDeclaration {
    pub name: Formula,
    pub equation: Formula,
    pub mass_action: bool,
    /// One for each direction.
    pub laws: Vec<Formula>,
    pub stages: Option<Formula>,
    pub noise: Option<Formula>,
    pub draws: Vec<(Formula, Formula)>,
}
