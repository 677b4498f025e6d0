//! From an SBML file to the declarations of a model.

use std::collections::{HashMap, HashSet};

use crn_model::{ErrorKind, Model, ModelBuilder, Result};

use super::annotation::Annotation;
use super::declarations::{Declarations, Kind};
use super::kinetics::Side;
use super::math::Math;
use super::quantities::{Quantities, Quantity};
use super::reactions::{Reaction, Reactions};
use super::xml::{self, attribute};
use crate::message::refusal;
use crate::{decode, limits};

/// The names that a TOML model declares on top of the network. What the SBML says of them is not read, so a parameter
/// can become an input, and a rule or a law that is not supported can be replaced.
#[derive(Clone, Default)]
pub(crate) struct Overlay {
    pub(super) species: HashSet<String>,
    pub(super) definitions: HashSet<String>,
    pub(super) reactions: HashSet<String>,
    parameters_and_inputs: HashSet<String>,
    /// Every word of the TOML.
    words: HashSet<String>,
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
    fn with_identifiers(mut self, names: &HashMap<&str, &str>) -> Self {
        for set in [&mut self.species, &mut self.definitions, &mut self.reactions, &mut self.parameters_and_inputs] {
            let ids: Vec<String> =
                names.iter().filter(|(_, name)| set.contains(**name)).map(|(id, _)| id.to_string()).collect();
            set.retain(|name| !names.contains_key(name.as_str()));
            set.extend(ids);
        }
        self
    }
}

/// Reads the text of an SBML file. `file` names it in messages.
pub(crate) fn read(text: &str, file: &str, overlay: &Overlay, warnings: &mut Vec<String>) -> Result<ModelBuilder> {
    let document = xml::parse(text)?;
    let declarations = Declarations::new(document.root_element(), warnings)?;
    let annotation = Annotation::of(declarations.model);
    if annotation.toml.as_ref().is_some_and(|toml| toml.len() > limits::TOML_BYTES) {
        return Err(decode::too_large("the annotation", "TOML model", limits::TOML_BYTES));
    }
    let overlay =
        overlay.clone().with(annotation.toml.as_deref().unwrap_or_default()).with_identifiers(&annotation.names);
    let quantities = Quantities::new(&declarations, &overlay, warnings)?;
    let reactions = Reactions::new(&quantities, &overlay, warnings)?;
    quantities.report(warnings);
    if !quantities.values.values().any(|quantity| matches!(quantity, Quantity::Species(_)))
        && overlay.species.is_empty()
    {
        return Err(refusal(
            ErrorKind::Model,
            "the model has no species that reactions can change",
            "export a reaction network",
        ));
    }

    let mut builder = Model::builder();
    if let Some(name) = attribute(declarations.model, "name").or(attribute(declarations.model, "id")) {
        builder = builder.name(name);
    }
    builder = declare_quantities(builder, &quantities, &reactions, &overlay, &annotation.names);
    builder = declare_reactions(builder, &reactions.list, &annotation.names);
    let Some(toml) = annotation.toml else {
        return Ok(builder);
    };
    // An annotation extends its own file, and can name no other.
    ModelBuilder::from_toml_with_network(
        &format!("network = \"\"\n{toml}"),
        Some(&format!("the annotation of {file}")),
        |_| Ok(builder),
    )
}

fn declare_quantities(
    mut builder: ModelBuilder,
    quantities: &Quantities,
    reactions: &Reactions,
    overlay: &Overlay,
    names: &HashMap<&str, &str>,
) -> ModelBuilder {
    let mut used: HashSet<&str> = HashSet::new();
    let formulas = quantities.values.values().filter_map(|quantity| match quantity {
        Quantity::Species(math) | Quantity::Definition(math) => Some(math),
        _ => None,
    });
    // Half of a reversible reaction is declared by its rate only if the other half has one too.
    let all_rates = reactions.list.iter().all(|reaction| reaction.rate.is_some());
    let laws =
        reactions.list.iter().map(|reaction| reaction.rate.as_ref().filter(|_| all_rates).unwrap_or(&reaction.law));
    for math in formulas.chain(laws) {
        math.visit_names(&mut |name| used.extend([name]));
    }
    for declared in &quantities.declarations.all {
        let is_needed = matches!(declared.kind, Kind::Species | Kind::Parameter)
            || used.contains(declared.id)
            || overlay.words.contains(declared.id);
        let name = names.get(declared.id).copied().unwrap_or(declared.id);
        builder = match quantities.values.get(declared.id).filter(|_| is_needed) {
            Some(Quantity::Species(initial)) => builder.species(name, initial.renamed(names).to_string()),
            Some(Quantity::Parameter(value)) => builder.parameter(name, *value),
            Some(Quantity::Definition(math)) => builder.definition(name, math.renamed(names).to_string()),
            Some(Quantity::Input(changes)) => builder.input(name, changes),
            None => builder,
        };
    }
    reactions.parameters.iter().fold(builder, |builder, (name, value)| builder.parameter(name, *value))
}

fn declare_reactions(mut builder: ModelBuilder, reactions: &[Reaction], names: &HashMap<&str, &str>) -> ModelBuilder {
    let name_of = |id: &str| names.get(id).map_or(id, |name| name).to_owned();
    let text = |math: &Math| math.renamed(names).to_string();
    let side = |side: &Side| {
        let term =
            |(id, count): &(String, u32)| if *count == 1 { name_of(id) } else { format!("{count} {}", name_of(id)) };
        side.iter().map(term).collect::<Vec<_>>().join(" + ")
    };
    let mut reactions = reactions.iter().peekable();
    while let Some(reaction) = reactions.next() {
        let name = name_of(&reaction.name);
        let equation = |arrow: &str| {
            format!("{} {arrow} {}", side(&reaction.reactants), side(&reaction.products)).trim().to_owned()
        };
        let pair = name.strip_suffix(".forward").and_then(|stem| {
            let is_reverse = |next: &&Reaction| {
                name_of(&next.name) == format!("{stem}.reverse")
                    && (&next.reactants, &next.products) == (&reaction.products, &reaction.reactants)
            };
            Some((stem, reactions.next_if(is_reverse)?))
        });
        builder = match (pair, &reaction.rate) {
            (Some((stem, Reaction { rate: Some(reverse), .. })), Some(rate)) => {
                builder.reversible(stem, &equation("<->"), text(rate), text(reverse))
            }
            (Some((stem, reverse)), _) => {
                builder.reversible_with_propensities(stem, &equation("<->"), text(&reaction.law), text(&reverse.law))
            }
            (None, Some(rate)) => builder.reaction(&name, &equation("->"), text(rate)),
            (None, None) => builder.reaction_with_propensity(&name, &equation("->"), text(&reaction.law)),
        };
    }
    builder
}
